"""Atlas libraries: atlases that are still to be registered to the target, or chosen among.

The work has these steps:

1. `reading` loads the target, and later one atlas at a time, each in the form that `frames` gives.
2. `steps` has an `engine` register one atlas, first by an affine transform and then by a
   deformation. After each step it measures the atlas's similarity to the target.
3. `registering` shares those steps among workers, leaves out the `failures` and keeps the best.
   For atlases that are registered already, `choosing` only ranks them.
4. The chosen atlases are fused like any that the user has registered: see `fusion.kinds.atlases`.
"""
