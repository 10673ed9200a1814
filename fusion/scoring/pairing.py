"""Reading a result and its truth, and lining them up."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from fusion import registry
from fusion.errors import InputError, OptionError
from fusion.evaluators.pairs import ImagePair, LabelPair
from fusion.io.alignment import on_grid, reference_of
from fusion.io.inputs import is_table
from fusion.io.label_images import IMAGE_FLAGS, load_labels, read_mask, shown_legends
from fusion.io.legends import start_legends
from fusion.io.reading import Reading, damage_reported, is_path
from fusion.io.sidecar import read_sidecar, sidecar_path
from fusion.io.volume import Volume
from fusion.notices import warn
from fusion.observations.legend import Legend
from fusion.results.base import Result, TableFiles
from fusion.results.clusters import ClusterResult
from fusion.results.images import ImageResult, legend_record
from fusion.results.study import StudyResult
from fusion.text import listed


def pair_up(result: Any, truth: Any, reading: Reading) -> tuple[Any, tuple[str, ...]]:
    """The pair, and the evaluators that are usual for its kind."""
    if isinstance(result, StudyResult) and len(result.images) == 1:
        result = result[result.images[0]]
    if isinstance(result, TableFiles) or is_table(result):
        return _pair_tables(result, truth, reading)
    if isinstance(result, Result) and not isinstance(result, ImageResult):
        reading.allow_only((), "scoring a plugin's own kind of result")
        own = result.paired(truth)
        if usual := tuple(e.name for e in registry.evaluators() if isinstance(own, e.accepts)):
            return own, usual
        raise OptionError(f"No installed evaluator takes a {type(own).__name__}.")
    _require(truth)
    pair = _image_pair(result, truth, reading)
    return pair, ("dice", "jaccard") if pair.grid.on_surface else (
        "dice",
        "jaccard",
        "hausdorff-95",
    )


def _require(truth: Any) -> None:
    if truth is None:
        raise OptionError("This result is scored against a truth: add --truth.")


def _record(result: Any) -> dict[str, Any]:
    """What the sidecar says, if there is one: a table cannot show its model or its empty images."""
    if isinstance(result, TableFiles):
        return result.summary()
    if is_path(result) and sidecar_path(Path(result)).is_file():
        with suppress(InputError):
            return read_sidecar(sidecar_path(Path(result)))
    return {}


def _pair_tables(result: Any, truth: Any, reading: Reading) -> tuple[Any, tuple[str, ...]]:
    # These import pandas.
    from fusion.io.roles import has_roles
    from fusion.io.tables import read_table
    from fusion.scoring.clusters import cluster_pair
    from fusion.scoring.points import point_pair
    from fusion.scoring.tables import table_pair

    source = result.to_frame() if hasattr(result, "sidecar") else result
    ours = read_table(source, reading, "The result", may_be_empty=True)
    if "cluster" in ours.header and not has_roles(ours.header, ["x"], {}):
        data = reading.flags.data
        if data is None and isinstance(result, ClusterResult):
            data = result.points
        usual = ("f-score",) * (truth is not None) + ("davies-bouldin",) * (data is not None)
        return cluster_pair(ours, truth, data, _record(result).get("model"), reading), usual or (
            "f-score",
        )
    _require(truth)
    if has_roles(ours.header, ["x"], ours.stated(reading)):
        true, record = read_table(truth, reading, "The truth", may_be_empty=True), _record(result)
        points = point_pair(
            ours, true, reading, tuple(record.get("images", record.get("segments", ())))
        )
        if "segments" in record:
            return replace(points, models=record["segments"]), ("f-score", "correct-detection-rate")
        return points, ("count-error",) if points.truth is None else ("f-score", "count-error")
    pair = table_pair(ours, truth, reading)
    _warn_if_no_shared_label(pair, "Check that they are spelt alike.")
    return pair, ("accuracy", "f-score")


def _image_pair(result: Any, truth: Any, reading: Reading) -> ImagePair:
    reading.allow_only(IMAGE_FLAGS, "scoring label images")
    start_legends(reading)
    if isinstance(result, ImageResult):
        named = legend_record(result._maps.legends, result.classes)
        result = Volume(
            "the result",
            result.labels,
            result._maps.grid,
            is_cropped=result._maps.grid.header is None and bool(named),
        )
    else:
        named = _record(result).get("legend", {})
    if not reading.legends:
        with damage_reported("The result's sidecar", "whole"):
            reading.legends.update(
                {int(value): Legend(**legend) for value, legend in named.items()}
            )
    ours, true = load_labels([("the result", result), ("The truth", truth)], reading)
    first = reference_of([ours, true], reading)
    mask, unlabelled = reading.flags.mask, reading.unlabelled_value()
    labels, expected = on_grid(ours, first, reading), on_grid(true, first, reading)
    scored = None if mask is None else read_mask(mask, first, reading) != 0
    if unlabelled is not None:
        scored = (expected != unlabelled) & (True if scored is None else scored)
        if not scored.any():
            raise InputError(f"{true.name} is unlabelled everywhere, so there is nothing to score.")
    pair = ImagePair(
        labels,
        expected,
        scored,
        grid=first.grid,
        legends=shown_legends([], reading),
        unlabelled=unlabelled,
    )
    _warn_if_no_shared_label(pair, "If they mean the same, add --binarize or --remap.")
    return pair


def _warn_if_no_shared_label(pair: LabelPair, remedy: str) -> None:
    ours = [label for label, overlap in pair.overlaps.items() if overlap.result]
    true = [label for label, overlap in pair.overlaps.items() if overlap.truth]
    if ours and true and set(ours).isdisjoint(true):
        warn(f"The result has the labels {listed(ours)}, but the truth {listed(true)}. {remedy}")
