"""Objects that only one or two raters of a small panel clicked.

In a crowd such clicks are stray. In a small panel they are often on objects that the others missed,
and the clicks that more raters share say how often.
"""

import numpy as np

import fusion

MOST_FOR_ONE, _MOST_FOR_TWO = 3, 5  # raters, of whom one or two may be enough
# Of three raters, for each object that exactly two found, about this many are found by only one.
# That is 0.5 on exact_eiph and 0.8 on exact_mitoses, but far less if all objects are equally clear.
_FOUND_ONCE = 0.55
# Of four or five, likewise for each that three found: 1.0 and 0.7 on those sets, in panels of five.
_FOUND_TWICE = 0.7
# Imagined stray clicks, so that a handful of shared ones vouches for nothing.
_IMAGINED_STRAYS, _IMAGINED_BETWEEN_TWO = 3, 1
_SUREST = 0.9  # the most that these rules of thumb may claim


def viewers_of(clicks: fusion.Clicks) -> np.ndarray:
    """(images,) How many raters looked at each."""
    return np.bincount(clicks.looks[:, 0], minlength=len(clicks.images))


def with_lone_candidates(clusters: fusion.DetectionResult) -> fusion.DetectionResult:
    """Each stray click of a small panel becomes a candidate."""
    from fusion_clicks.batches import pass_on_identities  # imports scipy

    clicks = clusters.clicks
    lone = (clusters.assignment < 0) & (viewers_of(clicks)[clicks.image] <= MOST_FOR_ONE)
    if not (size := int(lone.sum())):
        return clusters
    scatter = clusters.details["scatter"]
    covariance = np.tile(scatter**2 * np.eye(clicks.coordinates.shape[1]), (size, 1, 1))
    new = fusion.Candidates(
        clicks.image[lone], clicks.coordinates[lone], covariance, np.ones(size), np.full(size, -1)
    )
    result = fusion.DetectionResult(
        clicks=clicks,
        candidates=fusion.Candidates.join([clusters.candidates, new]),
        assignment=np.where(
            lone, len(clusters.candidates) + np.cumsum(lone) - 1, clusters.assignment
        ),
        inlier=clusters.inlier,
    )
    if clicks.earlier is not None:
        pass_on_identities(clicks.earlier.candidates, result, np.full(len(clicks.images), scatter))
    return result


def lone_chances(clusters: fusion.DetectionResult, chance: np.ndarray) -> np.ndarray:
    """(candidates,) The probability of each that one rater of a small panel clicked; else 0.

    `chance` holds the probabilities of the shared candidates.
    """
    clicks, support, raters = clusters.clicks, clusters.support, len(clusters.clicks.raters)
    viewers, assigned = viewers_of(clicks), clusters.assignment >= 0
    panel, rater = viewers[clusters.candidates.image], np.zeros(len(support), int)
    rater[clusters.assignment[assigned]] = clicks.rater[assigned]
    confirmed = np.append(chance, 0)[clusters.assignment]

    def confirmed_share(counted: np.ndarray, imagined: int) -> np.ndarray:
        """(candidates,) Among these clicks of the rater who clicked each."""
        made = np.bincount(clicks.rater, counted, raters) + imagined
        return (np.bincount(clicks.rater, counted * confirmed, raters) / made)[rater]

    # A rater alone is as good as on the images that others saw too.
    alone = confirmed_share(viewers[clicks.image] > 1, _IMAGINED_STRAYS)
    # Two raters who are each right with probability q share q² of their clicks.
    of_two = np.sqrt(confirmed_share(viewers[clicks.image] == 2, _IMAGINED_BETWEEN_TWO))
    of_three = _FOUND_ONCE * _next_over_own(support[panel == 3], 1)
    chances = np.select([panel == 1, panel == 2, panel == 3], [alone, of_two, of_three])
    return np.where(support == 1, chances.clip(max=_SUREST), 0)


def least_chances(clusters: fusion.DetectionResult) -> np.ndarray:
    """(candidates,) The least probability of what all clicked, or two of four or five; else 0."""
    support, panel = clusters.support, viewers_of(clusters.clicks)[clusters.candidates.image]
    is_small = (panel > MOST_FOR_ONE) & (panel <= _MOST_FOR_TWO)
    of_two = min(_FOUND_TWICE * _next_over_own(support[is_small], 2), _SUREST)
    is_unanimous = (support == panel) & (panel > 1)
    return np.select([is_unanimous, is_small & (support == 2)], [_SUREST, of_two])


def _next_over_own(support: np.ndarray, raters: int) -> float:
    """For each candidate of so many raters, how many there are of one rater more."""
    return np.sum(support == raters + 1) / (np.sum(support == raters) + _IMAGINED_STRAYS)
