"""The built-in registration engines. Their libraries are imported only when they run."""

import importlib.util

import numpy as np

import fusion

NEEDS_GREEDY = (
    "--register needs picsl_greedy, which is in the `atlas` extra. Install it with: "
    "pip install picsl_greedy. Or do without the deformable step: --registration affine."
)


class Affine(fusion.RegistrationEngine):
    """Move, rotate, scale and shear each atlas, with no deformable step."""

    name = "affine"

    def align(
        self, target: fusion.Volume, atlas: fusion.Volume, context: fusion.Context
    ) -> np.ndarray:
        from fusion_atlas.affine import fit_affine
        from fusion_atlas.pyramid import Scan

        fitted = fit_affine(Scan.of(target), Scan.of(atlas))
        if len(fitted) == 4:
            return fitted
        transform = np.eye(4)
        in_plane = [0, 1, 3]
        transform[np.ix_(in_plane, in_plane)] = fitted
        return transform


class Greedy(Affine):
    """The affine step, and then greedy diffeomorphic registration by local correlation.

    Yushkevich, Pluta, Wang, Wisse, Das and Wolk (2016), Fast automatic segmentation of hippocampal
    subfields and medial temporal lobe subregions in 3 Tesla and 7 Tesla T2-weighted MRI,
    Alzheimer's & Dementia 12, P126-P127.
    """

    name = "greedy"

    def check_installed(self) -> None:
        if importlib.util.find_spec("picsl_greedy") is None:
            raise fusion.OptionError(NEEDS_GREEDY)

    def deform(
        self, target: fusion.Volume, aligned: fusion.Volume, context: fusion.Context
    ) -> np.ndarray:
        from fusion_atlas.deforming import greedy_displacement
        from fusion_atlas.pyramid import Scan

        return greedy_displacement(Scan.of(target), Scan.of(aligned), context.seed)
