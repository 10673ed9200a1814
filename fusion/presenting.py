"""Turning a categorical fuser's estimate into the result for the user's kind of input."""

import numbers
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fusion import notices
from fusion.errors import ConvergenceWarning, OptionError, PluginError
from fusion.interfaces import Observation
from fusion.io.classes import class_key
from fusion.io.reading import Reading, describe_source
from fusion.observations.audio_visual import AudioVisual
from fusion.observations.label_maps import LabelMaps
from fusion.observations.points import Clicks, Points
from fusion.observations.rating_table import RatingTable
from fusion.observations.ratings import Ratings
from fusion.observations.study import Study
from fusion.per_image import fuse_separately
from fusion.results.base import Provenance, Result
from fusion.results.clusters import ClusterResult
from fusion.results.detections import DetectionResult
from fusion.results.estimate import LabelEstimate
from fusion.results.images import ImageResult
from fusion.results.speakers import SpeakerResult
from fusion.results.study import StudyResult
from fusion.results.study_files import check_study_outputs
from fusion.results.tables import TableResult
from fusion.running import Context, ratings_of
from fusion.text import as_text, counted

_RESULTS: dict[type, type[Result]] = {
    LabelMaps: ImageResult,
    RatingTable: TableResult,
    Clicks: DetectionResult,
    Points: ClusterResult,
    AudioVisual: SpeakerResult,
}


def check_seed(seed: Any) -> None:
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise OptionError(f"The seed must be a whole number from 0, not {seed!r}.")


def check_outputs(
    observation: Observation, path: Path, extras: dict[str, Path], inputs: list[Path]
) -> None:
    """What `save` would object to, found before the work is done."""
    if isinstance(observation, Study):
        check_study_outputs(observation, path, extras, inputs)
    elif type(observation) in _RESULTS:
        _RESULTS[type(observation)]._check_outputs(path, extras, inputs)


def fuse_observation(
    observation: Observation,
    method: str,
    settings: dict[str, Any],
    context: Context,
    reading: Reading,
) -> Result:
    ratings = ratings_of(observation)
    if ratings is not None:
        _check_size(ratings, reading)
        if settings.get("undecided") is not None:
            _check_undecided(str(settings["undecided"]), observation, ratings)
    if isinstance(observation, Study) and reading.flags.per_image:
        return fuse_separately(observation, method, settings, context)
    outcome = context.run(method, observation, **settings)
    if isinstance(outcome, DetectionResult):
        outcome._number_candidates()
    if isinstance(outcome, Result):
        return outcome
    if ratings is None or not isinstance(outcome, LabelEstimate):
        raise PluginError(f"{outcome.method} must return a Result for {observation.kind}.")
    parts = {"_ratings": ratings, "_estimate": outcome, **outcome._run()}
    if isinstance(observation, LabelMaps):
        return ImageResult(_maps=observation, **parts)
    if isinstance(observation, Study):
        return StudyResult(_study=observation, **parts)
    if not isinstance(observation, RatingTable):
        size = ratings.n_items
        observation = RatingTable(np.arange(size), np.ones(size, bool), np.full(size, -1), ratings)
    return TableResult(_table=observation, **parts)


def finish(
    result: Result,
    warnings: list[str],
    method: str,
    seed: int,
    sources: list[tuple[str, Any]],
    reading: Reading,
) -> None:
    """Record where a result came from, and warn if it did not converge."""
    if not result.converged:
        cap = result.options.get("max_iter")
        advice = f" Add -p max_iter={10 * (cap or result.iterations)}."
        notices.warn(
            f"{result.method} stopped after {counted(result.iterations, 'iteration')} without "
            f"converging.{advice if 'max_iter' in result.options else ''}",
            ConvergenceWarning,
        )
    result.warnings = warnings
    result._provenance = Provenance(
        requested_method=method,
        seed=seed,
        inputs=[describe_source(source) for _, source in sources],
        flags={name: _recorded(value) for name, value in reading.flags.given().items()},
        files=reading.files,
    )


def _recorded(flag: Any) -> Any:
    """A flag as the sidecar shows it: data given in memory is named, not copied."""
    if isinstance(flag, Mapping) and len(flag) <= 100:
        return {key: _recorded(value) for key, value in flag.items()}
    is_names = isinstance(flag, list) and all(isinstance(name, str) for name in flag)
    return flag if is_names or isinstance(flag, numbers.Number) else describe_source(flag)


def _check_size(ratings: Ratings, reading: Reading) -> None:
    raters, classes = len(ratings.raters), len(ratings.classes)
    reading.check_limit("labels", classes, "Labels")
    subject = f"The size of the model, {raters:,} raters × {classes:,}² labels"
    reading.check_limit("model", raters * classes**2, subject, "Are the labels free text?")


def _check_undecided(value: str, observation: Observation, ratings: Ratings) -> None:
    taken: set[Any] = {*ratings.classes}
    if isinstance(observation, LabelMaps | Study):
        if not re.fullmatch(r"-?(0|[1-9][0-9]{0,14})", value):
            raise OptionError(f"undecided must be a whole number for images, not {value!r}.")
        tables = (
            observation.tables.values() if isinstance(observation, Study) else [observation.votes]
        )
        taken.update(label for table in tables for label in table.fixed)
    if class_key(value) in {class_key(as_text(label)) for label in taken}:
        raise OptionError(f"undecided={value} is already a label. Choose an unused value.")
