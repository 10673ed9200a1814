"""The interface of a registration engine."""

import numpy as np

from fusion.core import registry
from fusion.core.declarations import EngineDeclaration
from fusion.core.running import Context
from fusion.formats.images.volume import Volume


class RegistrationEngine(EngineDeclaration):
    """Finds where each point of the target lies in an atlas, for `--register`.

    An engine sets `name`, and overrides `align`, `deform` or both. Fusion reads the files, warps
    the scans and labels, measures the result and chooses among the atlases. If a step raises an
    exception, that atlas is left out and named. An engine keeps no state, and is sent to workers.

    Each scan is a `Volume` whose data is a float32 array of (x, y, z, channels), scaled from 0 to
    1. A 2-D scan has one slice along z, and lies in the plane z = 0.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> class TrustHeaders(fusion.RegistrationEngine):
        ...     '''Leave each atlas where its header puts it.'''
        ...     name = "trust-headers"
        ...     def align(self, target, atlas, context):
        ...         return np.eye(4)
        >>> TrustHeaders().name
        'trust-headers'
    """

    def check_installed(self) -> None:
        """Raise `OptionError` if a program is missing. Fusion asks before it reads any scan."""

    def align(self, target: Volume, atlas: Volume, context: Context) -> np.ndarray:
        """Fit an affine transform. By default, the built-in `affine` engine does so.

        Args:
            target: The scan to be labelled.
            atlas: One atlas's scan, on its own grid.
            context: Gives the seed, and takes warnings.

        Returns:
            The (4, 4) matrix that takes a position in the target to the same place in the atlas.
            Positions are RAS millimetres, as in each volume's `grid.affine`.
        """
        return registry.get_engine("affine").align(target, atlas, context)

    def deform(self, target: Volume, aligned: Volume, context: Context) -> np.ndarray | None:
        """Fit the deformation that remains after `align`. By default there is no such step.

        Args:
            target: The part of the target that is near the atlas's labels.
            aligned: The atlas's scan after the affine transform, on the same grid.
            context: Gives the seed, and takes warnings.

        Returns:
            An (x, y, z, 3) displacement, in voxels along the grid's axes. The target's voxel `v`
            matches the point `v + displacement[v]` in `aligned`.
        """
        return None
