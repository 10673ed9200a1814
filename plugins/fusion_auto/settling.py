"""How the voxels round them settle those that the votes leave open."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

import fusion
from fusion_auto import voices
from fusion_auto.ballot import Ballot
from fusion_auto.distances import distances_to_labels
from fusion_auto.even_splits import share_out, typical_volumes
from fusion_auto.speckle import find_speckle
from fusion_auto.tempering import powered

# The log-odds that a label gains when all of a voxel's neighbours have it. On the oasis atlases,
# a fifth as much loses 0.015 of Dice. docs/constants.md has more such figures.
_USUAL_STRENGTH = 8.0
# The log-odds that a label loses for each voxel's width between here and where it is settled. The
# field reaches only a few voxels, and this orders the rest of a wide dispute, so that a contour
# comes to lie between the raters' own. From 0.05 to 1, Dice on real pairs moves by under 0.003.
_DISTANCE_COST = 0.4
# Voxels that nothing else tells apart are taken in order along this direction in the world. No two
# voxels of a grid are level along it, and it is too short to outweigh any evidence.
_LAST_RESORT = 1e-9 * np.sqrt([2, 3, 5])


@dataclass(frozen=True, eq=False)
class Settling:
    """A `LabelEstimate.refine`.

    Attributes:
        weights: (raters,) The log-odds that each one's vote is worth.
        careless: (raters,) Those whom outside evidence shows to be so.
        strength, foreground: The options `mrf` and `foreground` of local-vote.
        tempering: The power that lowers the model's confidence.
    """

    weights: np.ndarray
    careless: np.ndarray
    strength: Literal["auto"] | float
    foreground: Literal["auto"] | float
    tempering: float

    def __call__(
        self, maps: fusion.LabelMaps, ratings: fusion.Ratings, posterior: Any
    ) -> tuple[np.ndarray, Any]:
        from fusion import em

        nothing = np.zeros(0, int), posterior[:0]
        if maps.grid.on_surface and self.strength != "auto":
            raise fusion.OptionError("mrf needs a grid, and surface labels come without a mesh.")
        ratings = voices.one_voice_each(ratings)
        if maps.grid.on_surface or not ratings.disputed.any():
            return nothing
        speckle = find_speckle(maps, ratings, em.decide(em.vote_shares(ratings))[0])
        ballot = Ballot(ratings, self.careless | speckle.careless)
        if not (is_open := ballot.settled < 0).any():
            return nothing

        image = maps.paint(np.where(is_open, np.arange(ratings.n_items), -1).astype(np.int32), -1)
        voxels = np.flatnonzero(image >= 0)
        items = image.flat[voxels]
        shares = ballot.shares[items]
        smoothed = self._smoothed(maps, ballot, items, speckle.patchiness)
        scores = np.log(smoothed.data.clip(min=1e-300))
        # Among random errors, neither the settled voxels nor the raters' volumes can be trusted.
        if not speckle.is_present:
            scores -= _DISTANCE_COST * distances_to_labels(maps, ballot, voxels, shares)
        scores[~voices.with_values(ballot.shares, ballot.allowed)[items].data] = -np.inf
        chosen = em.decide(em.softmax(voices.with_values(shares, scores)))[0]
        trust = voices.model_share(shares, ratings.sizes[items])
        is_tie = ballot.is_tie[items]
        if self.foreground == "auto" and not speckle.is_present and is_tie.any():
            pairs = shares.indptr[:-1][is_tie, None] + [0, 1]
            lead = (scores[pairs] @ [1, -1]).round(5) + _last_resort(maps, voxels[is_tie])
            wanted = _shortfalls(ballot, chosen[~is_tie])
            chosen[is_tie] = share_out(shares.indices[pairs], lead, wanted)
            trust[is_tie] = 1 / 2

        row = voices.row_of_entries(shares)
        model = powered(smoothed, self.tempering).data
        chances = (trust[row] * model + (1 - trust[row]) * shares.data).clip(min=1e-300)
        is_chosen = shares.indices == chosen[row]
        return voxels, voices.held_to(voices.with_values(shares, chances), is_chosen)

    def _smoothed(
        self, maps: fusion.LabelMaps, ballot: Ballot, items: np.ndarray, patchiness: float
    ) -> Any:
        """(voxels, classes) The weighted vote at the open voxels, under a Markov field."""
        from fusion import em

        strength = _USUAL_STRENGTH * patchiness if self.strength == "auto" else self.strength
        lift = 0 if self.foreground == "auto" else self.foreground
        field = em.markov_field(ballot.ratings, strength, lift)
        evidence = ballot.evidence(self.weights)
        if field is None:
            return evidence[items]
        # The field leaves known items alone, and so it does those that the votes have settled.
        return field(maps, replace(ballot.ratings, known=ballot.settled), evidence)[1]


def _last_resort(maps: fusion.LabelMaps, voxels: np.ndarray) -> np.ndarray:
    places = np.column_stack(np.unravel_index(voxels, maps.grid.shape3))
    world = (places - places.mean(axis=0)) @ maps.grid.to_world[:3, :3].T
    return world @ _LAST_RESORT / maps.grid.spacing.max()


def _shortfalls(ballot: Ballot, chosen: np.ndarray) -> np.ndarray:
    """(classes,) How many more voxels each class needs; NaN for the background."""
    ratings, is_settled = ballot.ratings, ballot.settled >= 0
    classes = len(ratings.classes)
    held = np.bincount(ballot.settled[is_settled], ratings.counts[is_settled], classes)
    wanted = typical_volumes(ratings) - held - np.bincount(chosen, minlength=classes)
    return np.where(np.array(ratings.classes) == 0, np.nan, wanted)
