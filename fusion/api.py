"""`fuse`: from whatever the user has to a result."""

import numbers
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fusion import notices, registry
from fusion.errors import ConvergenceWarning, OptionError, PluginError
from fusion.interfaces import Observation, Outcome
from fusion.io.inputs import name_sources, read_inputs
from fusion.io.outputs import Outputs
from fusion.io.reading import Reading, describe_source, is_path, split_flags
from fusion.observations.label_maps import LabelMaps
from fusion.options import build_options
from fusion.results.base import PathLike, Provenance, Result
from fusion.results.estimate import LabelEstimate
from fusion.results.images import ImageResult
from fusion.running import Context, merged_options, ratings_of
from fusion.text import counted


def fuse(
    inputs: Any,
    method: str = "auto",
    *,
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    output: PathLike | None = None,
    extra_outputs: Mapping[str, PathLike | None] | None = None,
    **keywords: Any,
) -> Any:
    """Estimate the truth, its certainty and each rater's performance.

    Args:
        inputs: Label images, one a rater, as a sequence or as a mapping from raters' names.
            Each is a path, a nibabel or SimpleITK image, or an array. They are not changed.
        method: A name from `fusion methods`.
        options: The method's options, for names that are not free to use as keywords.
        seed: For methods that draw random numbers.
        output: Save the result here. The path is checked before the work starts.
        extra_outputs: With `output`, further files by name, as `Result.save` takes them.
        **keywords: The command line's flags that describe the data, such as `mask`, and the
            method's options, such as `max_iter`.

    Returns:
        The `Result` subclass for this kind of input.

    Raises:
        FusionError: The input, an option or an output path is unusable.
    """
    flags, rest = split_flags(keywords)
    settings = merged_options(options, rest)
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise OptionError(f"The seed must be a whole number from 0, not {seed!r}.")
    extras = {name: Path(path) for name, path in (extra_outputs or {}).items() if path is not None}
    if extras and output is None:
        raise OptionError("extra_outputs needs output.")
    warnings: list[str] = []
    with notices.recording(warnings):
        build_options(registry.get_fuser(method).Options, settings, method)
        if output is not None and not os.path.isdir(output):  # noqa: PTH112 (never raises)
            Outputs().check([Path(output)])
        reading, sources = Reading(flags), name_sources(inputs)
        observation = read_inputs(sources, reading)
        if output is not None and isinstance(observation, LabelMaps):
            ImageResult._check_outputs(Path(output), extras, reading.files)
        _check_labels(observation, settings, reading)
        result = _present(observation, Context(seed).run(method, observation, **settings))
        if not result.converged:
            notices.warn(
                f"{result.method} stopped after {counted(result.iterations, 'iteration')} without "
                "converging. Raise max_iter.",
                ConvergenceWarning,
            )
    result.warnings = warnings
    result._provenance = Provenance(
        requested_method=method,
        seed=seed,
        inputs=[describe_source(source) for _, source in sources],
        flags={name: _recorded(value) for name, value in flags.given().items()},
        files=reading.files,
    )
    if output is not None:
        result.save(output, **extras)
    return result


def _recorded(flag: Any) -> Any:
    is_plain = isinstance(flag, numbers.Number | dict) and not is_path(flag)
    return flag if is_plain else describe_source(flag)


def _check_labels(observation: Observation, settings: dict[str, Any], reading: Reading) -> None:
    if (ratings := ratings_of(observation)) is None:
        return
    raters, classes = len(ratings.raters), len(ratings.classes)
    reading.check_limit("labels", classes, "Labels")
    subject = f"The size of the model, {raters:,} raters × {classes:,}² labels"
    reading.check_limit("model", raters * classes**2, subject)
    if (undecided := settings.get("undecided")) is None:
        return
    if not re.fullmatch(r"-?[0-9]{1,15}", str(undecided)):
        raise OptionError(f"undecided must be a whole number for images, not {undecided!r}.")
    taken = {*ratings.classes}
    if isinstance(observation, LabelMaps):
        taken.update(observation.unfused.tolist())
    if int(undecided) in taken:
        raise OptionError(f"undecided={undecided} is already a label. Choose an unused value.")


def _present(observation: Observation, outcome: Outcome) -> Result:
    if isinstance(outcome, Result):
        return outcome
    run = {name: getattr(outcome, name) for name in Outcome.__dataclass_fields__}
    if isinstance(outcome, LabelEstimate) and isinstance(observation, LabelMaps):
        return ImageResult(
            _maps=observation, _ratings=observation.ratings, _estimate=outcome, **run
        )
    raise PluginError(f"{outcome.method} must return a Result for {observation.kind}.")
