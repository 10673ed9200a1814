"""Who is speaking in each time segment."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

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
    """Each segment's clusters, of which those that are both seen and heard are active speakers.

    A cluster's relevance is the smaller of its numbers of audio and visual points, as a share of
    all its segment's points.

    Attributes:
        points: The points that were clustered.
        segment: (clusters,) Each cluster's segment, as an index into `points.segments`. The
            clusters are sorted by it.
        proportions: (clusters,) Each cluster's mixing proportion in its segment.
        means: (clusters, dimensions) The clusters' means.
        covariances: (clusters, dimensions, dimensions) The covariance of a typical point in each.
        assignment: (points,) Each point's cluster, or -1 for an outlier.
        weights: (points,) How much each point counts, after the fit.
        threshold: The least relevance of an active speaker.

    Example:
        >>> import fusion
        >>> from fusion import simulate
        >>> tables = simulate.audiovisual("fake-speaker", segments=3)
        >>> speakers = fusion.fuse(tables["points"]).to_frame()
        >>> speakers["segment"].tolist()
        ['0', '1', '2']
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

    def to_frame(self, silent: bool = False) -> "pd.DataFrame":
        """Return a data frame with a row for each active speaker in each segment.

        Args:
            silent: Include the other clusters too, and add the columns `kind` and `accepted`.
        """
        return as_frame(self._columns(silent))

    def summary(self) -> dict[str, Any]:
        """Return each segment's number of active speakers, and its clusters."""
        activity = cluster_activity(self)
        kinds = activity.kinds()
        # Segment i has the clusters from starts[i] up to starts[i + 1].
        starts = np.searchsorted(self.segment, np.arange(len(self.points.segments) + 1))
        segments = {}
        for index, name in enumerate(self.points.segments):
            clusters = slice(starts[index], starts[index + 1])
            segments[name] = {
                "speakers": activity.is_active[clusters].sum(),
                "kind": kinds[clusters],
                "relevance": activity.relevance[clusters],
                "proportions": self.proportions[clusters],
                "means": self.means[clusters],
                "covariances": self.covariances[clusters],
            }
        return {"kind": "speakers", "segments": segments}

    def write(self, path: Path, **extras: Path) -> None:
        write_table(path, self._columns(silent=False))
        if "candidates" in extras:
            write_table(extras["candidates"], self._columns(silent=True))

    def _columns(self, silent: bool) -> dict[str, np.ndarray]:
        """Return the table of active speakers, or with `silent` the table of all clusters."""
        activity = cluster_activity(self)
        columns = {
            "segment": np.array(self.points.segments, object)[self.segment],
            **dict(zip("xyz", self.means.T, strict=False)),
            "relevance": activity.relevance,
            "audio": activity.n_audio,
            "visual": activity.n_visual,
        }
        if silent:
            return {**columns, "kind": activity.kinds(), "accepted": activity.is_active}
        return {name: values[activity.is_active] for name, values in columns.items()}


class ClusterActivity(NamedTuple):
    """How much each cluster is heard and seen. Each array has the shape (clusters,).

    Attributes:
        n_audio: Its number of audio points.
        n_visual: Its number of visual points.
        relevance: The smaller of those two, as a share of all its segment's points.
        is_active: Whether it is an active speaker.
    """

    n_audio: np.ndarray
    n_visual: np.ndarray
    relevance: np.ndarray
    is_active: np.ndarray

    def kinds(self) -> np.ndarray:
        """Call each active speaker audio-visual, and name any other cluster by its majority."""
        by_majority = np.where(self.n_audio > self.n_visual, "audio-only", "visual-only")
        return np.where(self.is_active, "audio-visual", by_majority).astype(object)


def cluster_activity(result: SpeakerResult) -> ClusterActivity:
    """Count each cluster's audio and visual points, and decide which are active speakers."""
    points = result.points
    n_clusters = len(result.segment)
    is_inlier = result.assignment >= 0
    n_audio = np.bincount(result.assignment[is_inlier & points.is_audio], minlength=n_clusters)
    n_visual = np.bincount(result.assignment[is_inlier & ~points.is_audio], minlength=n_clusters)
    n_in_segment = np.bincount(points.segment)[result.segment]
    relevance = np.minimum(n_audio, n_visual) / n_in_segment.clip(min=1)
    return ClusterActivity(n_audio, n_visual, relevance, is_active=relevance >= result.threshold)


@presenter_of.register(SpeakerResult)
class SpeakerPresenter(Presenter[SpeakerResult]):
    """Gives the numbers of active speakers and segments."""

    def headline(self) -> list[str]:
        return [
            counted(cluster_activity(self.result).is_active.sum(), "active speaker"),
            counted(len(self.result.points.segments), "segment"),
        ]
