"""Multi-atlas segmentation: methods that weigh each atlas by how its scan matches the target.

The two methods are in `joint` and `corrective`. Both lay the atlases out in a `stack`, and then
`patches` runs three compiled steps on it: `matching`, `weighing` and `voting`. Corrective fusion
goes on to train a classifier (`learning`) on `features` of each voxel.

The plugin also has the `engines` for --register. They fit an `affine` transform on a `pyramid`, and
then go on to `deforming`.
"""

import fusion


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    """Import this plugin's methods, which most commands do not need, and return them."""
    from fusion_atlas.corrective import Corrective
    from fusion_atlas.joint import Joint

    return [Corrective(), Joint()]


@fusion.hookimpl
def fusion_registration_engines() -> "list[fusion.RegistrationEngine]":
    """Import the engines for --register, and return them."""
    from fusion_atlas.engines import Affine, Greedy

    return [Affine(), Greedy()]
