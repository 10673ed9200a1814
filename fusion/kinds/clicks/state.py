"""The file that carries online fusion from run to run: versioned JSON, never a pickle."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.interfaces import run_fields
from fusion.files.reading import damage_reported
from fusion.files.sidecar import plain, read_versioned, to_json
from fusion.kinds.clicks.classes import FusedClasses
from fusion.kinds.clicks.observation import Candidates, Clicks, Marks
from fusion.kinds.clicks.result import DetectionResult

FORMAT = "fusion-online-state"
FORMAT_VERSION = 2
# Version 2 adds `marks` and `classes`. Plain clicks are still written as version 1.
_PLAIN_VERSION = 1


@dataclass(frozen=True)
class OnlineState:
    method: str
    options: dict[str, Any]
    seed: int
    patience: int
    result: DetectionResult | None = None
    # For each image, how many raters have come since its detections last changed.
    quiet: dict[str, int] = field(default_factory=dict)
    born: int = 0  # candidates so far, so that no identity is used twice


def write_state(path: Path, state: OnlineState) -> None:
    record: dict[str, Any] = {"format": FORMAT, "format_version": _PLAIN_VERSION, **vars(state)}
    if result := state.result:
        clicks = ("images", "raters", "looks", "look", "coordinates", "sizes")
        record["result"] = {
            "run": run_fields(result),
            "clicks": {name: getattr(result.clicks, name) for name in clicks},
            "candidates": vars(result.candidates),
            **{
                name: getattr(result, name)
                for name in ("assignment", "inlier", "threshold", "rates")
            },
        }
        if marks := result.clicks._marks:
            record["format_version"] = FORMAT_VERSION
            record["result"]["marks"] = vars(marks)
            record["result"]["classes"] = result._classes and vars(result._classes)
    path.write_text(to_json(plain(record)) + "\n", encoding="ascii")


def read_state(path: Path) -> OnlineState:
    record = read_versioned(path, FORMAT, FORMAT_VERSION, "online state")
    with damage_reported(path, "a whole online state"):
        return OnlineState(
            str(record["method"]),
            dict(record["options"]),
            int(record["seed"]),
            int(record["patience"]),
            None if record["result"] is None else _result(record["result"]),
            {name: int(raters) for name, raters in record["quiet"].items()},
            int(record["born"]),
        )


def _result(record: dict[str, Any]) -> DetectionResult:
    stored, found = record["clicks"], record["candidates"]
    images, raters = tuple(map(str, stored["images"])), tuple(map(str, stored["raters"]))
    sizes = np.array(stored["sizes"], float).reshape(len(images), -1)
    axes, clicks, candidates = sizes.shape[1], len(stored["look"]), len(found["image"])
    looks = np.array(stored["looks"], int).reshape(-1, 2)
    marks = _marks(record["marks"], clicks) if "marks" in record else None
    return DetectionResult(
        clicks=Clicks(
            images,
            raters,
            np.column_stack(
                [_indices(looks[:, 0], len(images)), _indices(looks[:, 1], len(raters))]
            ),
            _indices(stored["look"], len(looks)),
            _finite(stored["coordinates"], clicks, axes),
            sizes,
            np.zeros(clicks, int),
            _marks=marks,
        ),
        candidates=Candidates(
            _indices(found["image"], len(images)),
            _finite(found["position"], candidates, axes),
            _finite(found["covariance"], candidates, axes, axes),
            _finite(found["probability"], candidates),
            _finite(found["identity"], candidates).astype(int),
        ),
        assignment=_indices(_finite(record["assignment"], clicks) + 1, candidates + 1) - 1,
        inlier=_finite(record["inlier"], clicks),
        threshold=float(record["threshold"]),
        rates={name: (rates[0], rates[1]) for name, rates in record["rates"].items()},
        _classes=_classes(record["classes"], marks, candidates)
        if marks and marks.classes
        else None,
        **record["run"],
    )


def _marks(record: dict[str, Any], clicks: int) -> Marks:
    classes = tuple(map(str, record["classes"]))
    return Marks(
        classes,
        _indices(_finite(record["label"], clicks) + 1, len(classes) + 1) - 1,
        {name: np.array(own, float).reshape(clicks) for name, own in record["extents"].items()},
        {name: dict(own) for name, own in record["carried"].items()},
    )


def _classes(record: dict[str, Any], marks: Marks, candidates: int) -> FusedClasses:
    return FusedClasses(
        _indices(_finite(record["label"], candidates) + 1, len(marks.classes) + 1) - 1,
        np.array(record["confidence"], float).reshape(candidates),
        dict(record["accuracy"]),
    )


def _finite(values: Any, *shape: int) -> np.ndarray:
    array = np.array(values, float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a number is missing")
    return array


def _indices(values: Any, size: int) -> np.ndarray:
    array = np.array(values, int)
    if np.any((array < 0) | (array >= size)):
        raise ValueError("an index is out of range")
    return array
