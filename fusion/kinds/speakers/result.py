"""Who is speaking in each time segment."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fusion.core.text import counted
from fusion.formats.tables.writing import write_table
from fusion.kinds.result import TableFiles, as_frame
from fusion.kinds.speakers.observation import AudioVisual
from fusion.report.presenter import Presenter, presenter_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(kw_only=True, eq=False)
class SpeakerResult(TableFiles):
    """Each segment's clusters. Those whose relevance reaches `threshold` are active speakers.

    Attributes:
        segment, proportions, means, covariances: One for each cluster; the covariance is that
            of a typical point in it.
        assignment: (points,) Each point's cluster, or -1 for an outlier.
        weights: (points,) How much each point counts, after the fit.
    """

    extra_outputs: ClassVar[tuple[str, ...]] = ("candidates",)

    points: AudioVisual = field(repr=False)
    segment: np.ndarray = field(repr=False)
    proportions: np.ndarray = field(repr=False)
    means: np.ndarray = field(repr=False)
    covariances: np.ndarray = field(repr=False)
    assignment: np.ndarray = field(repr=False)
    weights: np.ndarray = field(repr=False)
    threshold: float

    def _columns(self, silent: bool) -> dict[str, np.ndarray]:
        points, size = self.points, len(self.segment)
        audio, visual = (
            np.bincount(self.assignment[(self.assignment >= 0) & modality], minlength=size)
            for modality in (points.is_audio, ~points.is_audio)
        )
        relevance = np.minimum(audio, visual) / np.bincount(points.segment)[self.segment].clip(
            min=1
        )
        active = relevance >= self.threshold
        columns = {
            "segment": np.array(points.segments, object)[self.segment],
            **dict(zip("xyz", self.means.T, strict=False)),
            "relevance": relevance,
            "audio": audio,
            "visual": visual,
        }
        if not silent:
            return {name: values[active] for name, values in columns.items()}
        kind = np.where(
            active, "audio-visual", np.where(audio > visual, "audio-only", "visual-only")
        )
        return {**columns, "kind": kind.astype(object), "accepted": active}

    def to_frame(self, silent: bool = False) -> "pd.DataFrame":
        """The active speakers; with `silent`, every cluster and its `kind`."""
        return as_frame(self._columns(silent))

    def summary(self) -> dict[str, Any]:
        columns = self._columns(silent=True)
        parts = {
            **{name: columns[name] for name in ("kind", "relevance")},
            **{name: getattr(self, name) for name in ("proportions", "means", "covariances")},
        }
        edges = np.searchsorted(self.segment, np.arange(len(self.points.segments) + 1))
        segments = {
            name: {
                "speakers": columns["accepted"][low:high].sum(),
                **{key: values[low:high] for key, values in parts.items()},
            }
            for name, low, high in zip(self.points.segments, edges, edges[1:], strict=False)
        }
        return {"kind": "speakers", "segments": segments}

    def write(self, path: Path, **extras: Path) -> None:
        write_table(path, self._columns(silent=False))
        if "candidates" in extras:
            write_table(extras["candidates"], self._columns(silent=True))


@presenter_of.register(SpeakerResult)
class SpeakerPresenter(Presenter[SpeakerResult]):
    def headline(self) -> list[str]:
        speakers = len(self.result._columns(False)["segment"])
        return [
            counted(speakers, "active speaker"),
            counted(len(self.result.points.segments), "segment"),
        ]
