"""The state of online fusion, and the file that carries it from run to run.

The file is versioned JSON, and never a pickle. Its keys are a released format, so each is spelt out
here and does not follow the name of an attribute.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.interfaces import run_fields
from fusion.files.reading import damage_reported
from fusion.files.sidecar import plain, read_versioned, to_json
from fusion.kinds.clicks.internals import DetectionInternals, FusedClasses
from fusion.kinds.clicks.observation import Candidates, Clicks, ClicksInternals, Marks
from fusion.kinds.clicks.result import DetectionResult

FORMAT = "fusion-online-state"
FORMAT_VERSION = 2
# Version 2 adds `marks` and `classes`. Plain clicks are still written as version 1.
_PLAIN_VERSION = 1


@dataclass(frozen=True)
class OnlineState:
    """Everything that online fusion remembers between updates.

    Attributes:
        method: The method's name.
        options: The options that the user gave it.
        seed: The seed of every update.
        patience: An image has settled once this many raters have changed none of its detections.
        result: The latest result, which holds all the clicks. It is None before the first update.
        raters_since_change: For each image, by name, how many raters have come since its
            detections last changed.
        next_identity: The identity of the next new candidate. No identity is used twice.
    """

    method: str
    options: dict[str, Any]
    seed: int
    patience: int
    result: DetectionResult | None = None
    raters_since_change: dict[str, int] = field(default_factory=dict)
    next_identity: int = 0

    def settled_images(self) -> tuple[str, ...]:
        """Return the names of the images that need no more raters."""
        counts = self.raters_since_change
        return tuple(image for image, n_raters in counts.items() if n_raters >= self.patience)


# Writing


def write_state(path: Path, state: OnlineState) -> None:
    """Write a state, in the oldest version of the format that can hold it."""
    result = state.result
    has_marks = result is not None and result.clicks.internal.marks is not None
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION if has_marks else _PLAIN_VERSION,
        "method": state.method,
        "options": state.options,
        "seed": state.seed,
        "patience": state.patience,
        "result": None if result is None else _result_record(result),
        "quiet": state.raters_since_change,
        "born": state.next_identity,
    }
    path.write_text(to_json(plain(record)) + "\n", encoding="ascii")


def _result_record(result: DetectionResult) -> dict[str, Any]:
    """Return what the file holds of a result and its clicks."""
    clicks = result.clicks
    candidates = result.candidates
    record: dict[str, Any] = {
        "run": run_fields(result),
        "clicks": {
            "images": clicks.images,
            "raters": clicks.raters,
            "looks": clicks.looks,
            "look": clicks.look,
            "coordinates": clicks.coordinates,
            "sizes": clicks.sizes,
        },
        "candidates": {
            "image": candidates.image,
            "position": candidates.position,
            "covariance": candidates.covariance,
            "probability": candidates.probability,
            "identity": candidates.identity,
        },
        "assignment": result.assignment,
        "inlier": result.inlier,
        "threshold": result.threshold,
        "rates": result.rates,
    }
    if clicks.internal.marks is not None:
        record["marks"] = _marks_record(clicks.internal.marks)
        record["classes"] = _classes_record(result.internal.classes)
    return record


def _marks_record(marks: Marks) -> dict[str, Any]:
    return {
        "classes": marks.classes,
        "label": marks.label,
        "extents": marks.extents,
        "carried": marks.carried,
    }


def _classes_record(classes: FusedClasses | None) -> dict[str, Any] | None:
    if classes is None:
        return None
    return {"label": classes.label, "confidence": classes.confidence, "accuracy": classes.accuracy}


# Reading. Any exception that these functions raise is reported as damage to the file.


def read_state(path: Path) -> OnlineState:
    """Read a state of either version. Raise `InputError` if it is damaged or is not a state."""
    record = read_versioned(path, FORMAT, FORMAT_VERSION, "online state")
    with damage_reported(path, "a whole online state"):
        return OnlineState(
            method=str(record["method"]),
            options=dict(record["options"]),
            seed=int(record["seed"]),
            patience=int(record["patience"]),
            result=None if record["result"] is None else _read_result(record["result"]),
            raters_since_change={image: int(count) for image, count in record["quiet"].items()},
            next_identity=int(record["born"]),
        )


def _read_result(record: dict[str, Any]) -> DetectionResult:
    """Rebuild a result from its record, and check that its arrays fit each other."""
    clicks = _read_clicks(record["clicks"])
    candidates = _read_candidates(record["candidates"], clicks)
    n_clicks = len(clicks.look)

    marks = None
    classes = None
    if "marks" in record:
        marks = _read_marks(record["marks"], n_clicks)
        if marks.classes:
            classes = _read_classes(record["classes"], len(marks.classes), len(candidates))

    return DetectionResult(
        clicks=replace(clicks, internal=ClicksInternals(marks)),
        candidates=candidates,
        assignment=_optional_indices(record["assignment"], n_clicks, limit=len(candidates)),
        inlier=_finite(record["inlier"], n_clicks),
        threshold=float(record["threshold"]),
        rates={rater: (rates[0], rates[1]) for rater, rates in record["rates"].items()},
        internal=DetectionInternals(classes=classes),
        **record["run"],
    )


def _read_clicks(record: dict[str, Any]) -> Clicks:
    """Rebuild clicks, without their marks. Their rows are all 0, since none are stored."""
    images = tuple(str(name) for name in record["images"])
    raters = tuple(str(name) for name in record["raters"])
    sizes = np.array(record["sizes"], float).reshape(len(images), -1)
    n_clicks = len(record["look"])
    looks = np.array(record["looks"], int).reshape(-1, 2)
    image_of_look = _indices(looks[:, 0], limit=len(images))
    rater_of_look = _indices(looks[:, 1], limit=len(raters))
    return Clicks(
        images=images,
        raters=raters,
        looks=np.column_stack([image_of_look, rater_of_look]),
        look=_indices(record["look"], limit=len(looks)),
        coordinates=_finite(record["coordinates"], n_clicks, sizes.shape[1]),
        sizes=sizes,
        rows=np.zeros(n_clicks, int),
    )


def _read_candidates(record: dict[str, Any], clicks: Clicks) -> Candidates:
    n_candidates = len(record["image"])
    dimensions = clicks.coordinates.shape[1]
    return Candidates(
        image=_indices(record["image"], limit=len(clicks.images)),
        position=_finite(record["position"], n_candidates, dimensions),
        covariance=_finite(record["covariance"], n_candidates, dimensions, dimensions),
        probability=_finite(record["probability"], n_candidates),
        identity=_finite(record["identity"], n_candidates).astype(int),
    )


def _read_marks(record: dict[str, Any], n_clicks: int) -> Marks:
    classes = tuple(str(name) for name in record["classes"])
    return Marks(
        classes=classes,
        label=_optional_indices(record["label"], n_clicks, limit=len(classes)),
        extents={
            name: np.array(values, float).reshape(n_clicks)
            for name, values in record["extents"].items()
        },
        carried={name: dict(texts) for name, texts in record["carried"].items()},
    )


def _read_classes(record: dict[str, Any], n_classes: int, n_candidates: int) -> FusedClasses:
    return FusedClasses(
        label=_optional_indices(record["label"], n_candidates, limit=n_classes),
        confidence=np.array(record["confidence"], float).reshape(n_candidates),
        accuracy=dict(record["accuracy"]),
    )


def _finite(values: Any, *shape: int) -> np.ndarray:
    """Convert values to an array of this shape, and check that they are all finite."""
    array = np.array(values, float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a number is missing")
    return array


def _indices(values: Any, limit: int) -> np.ndarray:
    """Convert values to integers, and check that each is at least 0 and below the limit."""
    array = np.array(values, int)
    if np.any((array < 0) | (array >= limit)):
        raise ValueError("an index is out of range")
    return array


def _optional_indices(values: Any, length: int, limit: int) -> np.ndarray:
    """Convert values to (length,) indices below the limit, in which -1 stands for none."""
    return _indices(_finite(values, length) + 1, limit + 1) - 1
