"""Reading a result and its truth, and lining them up."""

from typing import Any

from fusion.errors import InputError
from fusion.evaluators.pairs import ImagePair, LabelPair
from fusion.io.alignment import on_grid
from fusion.io.images import load_image
from fusion.io.inputs import is_table
from fusion.io.label_images import IMAGE_FLAGS, read_mask
from fusion.io.label_values import as_labels
from fusion.io.reading import Reading
from fusion.io.volume import Volume
from fusion.notices import warn
from fusion.results.detections import DetectionResult
from fusion.results.images import ImageResult
from fusion.results.study import StudyResult
from fusion.results.tables import TableResult
from fusion.text import listed


def pair_up(result: Any, truth: Any, reading: Reading) -> tuple[Any, tuple[str, ...]]:
    """The pair, and the evaluators that are usual for its kind."""
    if isinstance(result, StudyResult) and len(result.images) == 1:
        result = result[result.images[0]]
    if isinstance(result, TableResult | DetectionResult) or is_table(result):
        return _pair_tables(result, truth, reading)
    return _image_pair(result, truth, reading), ("dice", "jaccard", "hausdorff-95")


def _pair_tables(result: Any, truth: Any, reading: Reading) -> tuple[Any, tuple[str, ...]]:
    # These import pandas.
    from fusion.io.roles import has_roles
    from fusion.io.tables import read_table
    from fusion.scoring.points import point_pair
    from fusion.scoring.tables import table_pair

    source = result.to_frame() if isinstance(result, TableResult | DetectionResult) else result
    ours = read_table(source, reading, "The result", may_be_empty=True)
    if has_roles(ours.header, ["x"], ours.stated(reading)):
        true = read_table(truth, reading, "The truth", may_be_empty=True)
        fused = result.clicks.images if isinstance(result, DetectionResult) else ()
        points = point_pair(ours, true, reading, fused)
        return points, ("count-error",) if points.truth is None else ("f-score", "count-error")
    pair = table_pair(ours, truth, reading)
    _warn_if_no_shared_label(pair, "Check that they are spelt alike.")
    return pair, ("accuracy", "f-score")


def _image_pair(result: Any, truth: Any, reading: Reading) -> ImagePair:
    reading.allow_only(IMAGE_FLAGS, "scoring label images")
    if isinstance(result, ImageResult):
        ours = Volume("the result", result.labels, result._maps.grid)
    else:
        ours = load_image(result, "the result", reading)
    ours = as_labels(ours, reading)
    true = as_labels(load_image(truth, "The truth", reading), reading)
    first = true if ours.grid.affine is None else ours
    mask, unlabelled = reading.flags.mask, reading.unlabelled_value()
    labels, expected = on_grid(ours, first), on_grid(true, first)
    scored = None if mask is None else read_mask(mask, first, reading) != 0
    if unlabelled is not None:
        scored = (expected != unlabelled) & (True if scored is None else scored)
        if not scored.any():
            raise InputError(f"{true.name} is unlabelled everywhere, so there is nothing to score.")
    pair = ImagePair(labels, expected, scored, grid=first.grid, unlabelled=unlabelled)
    _warn_if_no_shared_label(pair, "If they mean the same, add --binarize or --remap.")
    return pair


def _warn_if_no_shared_label(pair: LabelPair, remedy: str) -> None:
    ours = [label for label, overlap in pair.overlaps.items() if overlap.result]
    true = [label for label, overlap in pair.overlaps.items() if overlap.truth]
    if ours and true and set(ours).isdisjoint(true):
        warn(f"The result has the labels {listed(ours)}, but the truth {listed(true)}. {remedy}")
