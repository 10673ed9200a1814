"""What a user should be told about fused labels before trusting them, whatever the method."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from fusion.core.ratings import BACKGROUND
from fusion.core.text import listed
from fusion.formats.images.legend import label_text
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.ratings.overlaps import Overlaps
from fusion.kinds.ratings.performance import inverted_raters

# Two raters who differ on this share of an image, of at least so many voxels, are each other's
# negative.
_OPPOSED, _FEWEST_VOXELS = 0.9, 20


def image_doubts(
    maps: LabelMaps,
    overlaps: Overlaps,
    has_undecided: bool,
    check_volumes: bool,
    rests_on_votes: bool,
) -> Iterator[str]:
    """Warnings about an image's raters, and about its result's volumes.

    Args:
        has_undecided: The user has asked for a result that leaves the ties out.
        check_volumes: The method means to stay within the raters' volumes. One that corrects for
            their errors often does not.
        rests_on_votes: There were no scans to settle an even split.
    """
    is_marked = np.array(overlaps.classes) != BACKGROUND
    times = Counter(maps.votes.raters)  # a rater who labelled twice has the mean of both
    drawn, fused, _ = overlaps.sizes() / np.array([times[r] for r in overlaps.raters])[:, None]
    is_whole = np.allclose(drawn.sum(axis=1), maps.votes.counts.sum())
    marked, names = drawn @ is_marked, np.array(overlaps.raters, object)

    # One who labelled only a part may have had nothing to draw in it.
    is_empty = (marked == 0) & (marked.any() if is_whole else fused @ is_marked > 0)
    if is_empty.any():
        yield f"These raters drew nothing, and count as votes against: {listed(names[is_empty])}."
    if inverted := _inverted(maps, overlaps, is_marked, marked):
        yield (
            f"These raters look inverted, marking what the others leave blank: {listed(inverted)}. "
            "Mend their files, or leave them out."
        )
    if has_undecided:
        return
    if rests_on_votes:
        yield from _tie_doubts(maps)
    volumes = overlaps.volumes
    if marked.all() and not volumes @ is_marked:
        yield "The result is empty, although every rater drew something. Do their images line up?"
        return
    labels = [label_text(int(label), maps.legends) for label in overlaps.classes]
    is_lost = is_marked & (volumes == 0) & (2 * (drawn > 0).sum(axis=0) > len(names))
    if is_lost.any():
        lost = listed(labels[index] for index in np.flatnonzero(is_lost))
        yield f"Most raters drew these labels, but the result lacks them: {lost}."
    least, most = drawn.min(axis=0), drawn.max(axis=0)
    is_odd = is_whole & is_marked & ~is_lost & ((volumes < least) | (volumes > most))
    if check_volumes and is_odd.any():
        gaps = np.maximum(least - volumes, volumes - most) / most.clip(min=1)
        odd = [
            f"{labels[i]} ({volumes[i]:,} voxels against {least[i]:,.0f} to {most[i]:,.0f})"
            for i in np.argsort(-gaps, kind="stable")
            if is_odd[i]
        ]
        yield f"These labels' volumes are outside every rater's: {listed(odd, 3)}."


def _inverted(
    maps: LabelMaps, overlaps: Overlaps, is_marked: np.ndarray, marked: np.ndarray
) -> list[str]:
    votes = maps.votes
    if len(overlaps.raters) == len(votes.raters) == 2 and votes.unlabelled is None:
        # The result cannot tell which of two is right, but the background is seldom the lesser.
        one, other = (votes.votes != BACKGROUND).T
        total, opposed = votes.counts.sum(), votes.counts[one != other].sum()
        is_opposed = marked.all() and total >= _FEWEST_VOXELS and opposed >= _OPPOSED * total
        return [overlaps.raters[marked.argmax()]] if is_opposed else []
    rater, fused, said, voxels = overlaps.cells.T
    counts = np.zeros((len(overlaps.raters), 2, 2))
    np.add.at(counts, (rater, is_marked[fused] * 1, is_marked[said] * 1), voxels)
    return inverted_raters(overlaps.raters, counts)


def _tie_doubts(maps: LabelMaps) -> Iterator[str]:
    """A warning where most of what was drawn rests on the rule for ties."""
    votes = maps.votes
    if len(votes.raters) % 2 or votes.unlabelled is not None:
        return
    blank = (votes.votes == BACKGROUND).sum(axis=1)
    split = votes.counts[2 * blank == len(votes.raters)].sum()
    marked = votes.counts[blank < len(votes.raters)].sum()
    if split >= _FEWEST_VOXELS and 2 * split > marked:
        yield (
            f"Raters split evenly on {split:,} of the {marked:,} voxels that anyone marked, so "
            "much of the result rests on ties. -m local-vote -p foreground=100 gives them all to "
            "the foreground."
        )
