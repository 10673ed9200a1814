"""`fuse`: from whatever the user has to a result."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from fusion import notices, registry
from fusion.errors import OptionError
from fusion.execution import working
from fusion.interfaces import Fuser
from fusion.io.inputs import name_sources, read_inputs
from fusion.io.label_images import IMAGE_FLAGS
from fusion.io.outputs import Outputs
from fusion.io.reading import Reading, split_flags
from fusion.io.sidecar import sidecar_path
from fusion.io.study_cache import cache_in
from fusion.observations.label_maps import LabelMaps
from fusion.observations.points import Clicks, Points
from fusion.observations.ratings import Ratings
from fusion.observations.study import Study
from fusion.online import resumed
from fusion.options import build_options, describe_options
from fusion.presenting import check_outputs, check_seed, finish, fuse_observation
from fusion.report import check_report_path, render, write_page
from fusion.report.backgrounds import by_image, note_inputs
from fusion.results.base import PathLike, Result
from fusion.results.study import StudyResult
from fusion.running import Context, merged_options


def fuse(
    inputs: Any,
    method: str = "auto",
    *,
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    output: PathLike | None = None,
    extra_outputs: Mapping[str, PathLike | None] | None = None,
    report: PathLike | None = None,
    background: Any = None,
    state: PathLike | None = None,
    patience: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Any = None,
    **keywords: Any,
) -> Any:
    """Estimate the truth, its certainty and each rater's performance.

    Args:
        inputs: Label images, one a rater, as a sequence or as a mapping from raters' names.
            Each is a path, a nibabel or SimpleITK image, or an array. Or one table, as a path
            or a data frame. Or BIDS folders. They are not changed.
        method: A name from `fusion methods`.
        options: The method's options, for names that are not free to use as keywords.
        seed: For methods that draw random numbers.
        output: Save the result here. The path is checked before the work starts.
        extra_outputs: With `output`, further files by name, as `Result.save` takes them.
        report, background: Write a page too, as `Result.report` does.
        state: For clicks, a file that carries earlier clicks and results from run to run.
        patience: With `state`, how many raters must change nothing for an image to settle.
        jobs, scheduler, executor: Where a study's images and batches of clicks or segments go:
            to so many local processes, to the Dask scheduler at an address, or to your own
            `concurrent.futures` executor or Dask client, which is left open.
        **keywords: The command line's flags that describe the data, such as `mask`, and the
            method's options, such as `max_iter`.

    Returns:
        The `Result` subclass for this kind of input.

    Raises:
        FusionError: The input, an option or an output path is unusable.
    """
    check_seed(seed)
    extras = {name: Path(path) for name, path in (extra_outputs or {}).items() if path is not None}
    if extras and output is None:
        raise OptionError("extra_outputs needs output.")
    if patience is not None and state is None:
        raise OptionError("--patience needs --state.")
    if background is not None and report is None:
        raise OptionError("--background needs --report.")
    warnings: list[str] = []
    with notices.recording(warnings), ExitStack() as held:
        fuser = registry.get_fuser(method)
        own = _options_named_as_flags(fuser, keywords)
        flags, rest = split_flags({k: v for k, v in keywords.items() if k not in own})
        settings = merged_options(options, {**rest, **own})
        build_options(fuser.Options, settings, method)
        if output is not None and not os.path.isdir(output):  # noqa: PTH112 (never raises)
            Outputs().check([Path(output)])
        cache = held.enter_context(cache_in(None if output is None else Path(output)))
        workers = held.enter_context(working(jobs, scheduler, executor))
        reading = Reading(flags, wants_points=Points in fuser.accepts, workers=workers, cache=cache)
        sources, context = name_sources(inputs), Context(seed, _workers=workers)
        if background is not None:
            note_inputs(background, reading)
        observation = read_inputs(sources, reading)
        if output is not None:
            check_outputs(observation, Path(output), extras, reading.files)
        if report is not None:
            is_folder = output is not None and isinstance(observation, Study) and cache
            check_report_path(
                Path(report), reading.files, [Path(output or "")] if is_folder else []
            )
        if isinstance(observation, Study | Clicks):
            by_image(background, list(observation.images), reading)  # raises if it has none of them
        if state is None:
            result = fuse_observation(observation, method, settings, context, reading)
        else:
            _check_state_path(Path(state), output, extras)
            online = held.enter_context(resumed(Path(state), method, settings, seed, patience))
            reading.files.append(Path(state).absolute())
            result = online._add(observation, workers)
        finish(result, warnings, method, seed, sources, reading)
        if isinstance(result, StudyResult):
            result._workers = workers
        if output is None or not isinstance(
            result, StudyResult
        ):  # which is reviewed as it is saved
            result._review()
        # Outputs before the state: a run that is killed in between can simply be repeated.
        _write(result, output, extras, report, background)
    return result


def _options_named_as_flags(fuser: Fuser, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """For a method that takes no images, a keyword such as `threshold` can only be its option."""
    if issubclass(Ratings, fuser.accepts) or issubclass(LabelMaps, fuser.accepts):
        return {}
    names = {option.name for option in describe_options(fuser.Options)} & set(IMAGE_FLAGS)
    return {name: keywords[name] for name in names if keywords.get(name) is not None}


def _write(
    result: Result,
    output: PathLike | None,
    extras: dict[str, Path],
    report: PathLike | None,
    background: Any,
) -> None:
    # Drawn first, so that a bad background leaves nothing. A study's must tell how writing went.
    page = render(result, background) if report and not isinstance(result, StudyResult) else None
    if output is not None:
        result.save(output, **extras)
    if report is not None:
        write_page(page or render(result, background), Path(report), result._provenance.files)


def _check_state_path(state: Path, output: PathLike | None, extras: Mapping[str, Path]) -> None:
    if output is not None:
        Outputs().check([state, Path(output), sidecar_path(Path(output)), *extras.values()])
