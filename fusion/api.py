"""`fuse`: from whatever the user has to a result."""

import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fusion import notices, registry
from fusion.errors import ConvergenceWarning, OptionError
from fusion.io.inputs import name_sources, read_inputs
from fusion.io.outputs import Outputs
from fusion.io.reading import Reading, describe_source, split_flags
from fusion.options import build_options
from fusion.presenting import check_outputs, fuse_observation
from fusion.results.base import PathLike, Provenance
from fusion.running import Context, merged_options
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
            Each is a path, a nibabel or SimpleITK image, or an array. Or one table, as a path
            or a data frame. They are not changed.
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
        if output is not None:
            check_outputs(observation, Path(output), extras, reading.files)
        result = fuse_observation(observation, method, settings, Context(seed), reading)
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
    """A flag as the sidecar shows it: data given in memory is named, not copied."""
    if isinstance(flag, Mapping) and len(flag) <= 100:
        return {key: _recorded(value) for key, value in flag.items()}
    is_names = isinstance(flag, list) and all(isinstance(name, str) for name in flag)
    return flag if is_names or isinstance(flag, numbers.Number) else describe_source(flag)
