"""The estimate that both methods return: a majority vote, to be refined by the scans."""

import importlib.util
from collections.abc import Callable
from functools import partial
from typing import Any

import fusion
from fusion_atlas.options import JointOptions

NEEDS_NUMBA = (
    "Fusing with scans needs numba, which is in the `atlas` extra. Install it with: "
    "pip install numba"
)


def refined_vote(
    atlases: fusion.Atlases,
    options: JointOptions,
    context: fusion.Context,
    refine: Callable[..., tuple[Any, ...]],
) -> fusion.LabelEstimate:
    """Return the majority vote, with `refine` attached to decide the disputed voxels.

    `refine` takes the options and the context, and then the arguments of `LabelEstimate.refine`.
    All the heavy work is left to it, because a study calls it only for images that are out of date.

    Raises:
        OptionError: numba is not installed, or a radius does not suit the image.
    """
    from fusion import em

    if importlib.util.find_spec("numba") is None:
        raise fusion.OptionError(NEEDS_NUMBA)
    ratings = atlases.ratings
    patch_radii, search_radii = options.radii(atlases.grid)
    # Only the winners are kept. Otherwise ties would be reported, although the scans settle them.
    winners = em.decide(em.vote_shares(ratings))[0]
    posterior = em.one_hot(winners, len(ratings.classes))
    return fusion.LabelEstimate(
        em.with_known(ratings, posterior),
        refine=partial(refine, options, context),
        details={"patch_radii": patch_radii.tolist(), "search_radii": search_radii.tolist()},
    )
