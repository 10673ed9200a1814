"""`fuse`: from whatever the user has to a result."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fusion.core import notices, registry
from fusion.core.errors import OptionError
from fusion.core.execution import Execution
from fusion.core.flags import Flags, names_of, split_flags
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Observation
from fusion.core.options import build_options, merged_options, option_names
from fusion.core.running import Context, check_seed
from fusion.core.text import choices, listed
from fusion.core.workers import working
from fusion.files.names import names_a_file
from fusion.files.outputs import Outputs
from fusion.files.reading import PathLike, Reading, is_folder
from fusion.files.sidecar import sidecar_path
from fusion.formats.images.image_sources import by_image, note_inputs
from fusion.keywords import showing_flags
from fusion.kinds.fusing import finish, fuse_observation, note_option_files
from fusion.kinds.inputs import Purpose
from fusion.kinds.kind import Kind, declared_kinds, kind_of, kind_of_cases_in, load_kind
from fusion.kinds.rater_names import name_sources
from fusion.kinds.recognising import read_inputs
from fusion.kinds.reporting import check_background, check_report_path, render_report, write_report
from fusion.kinds.result import Result, given_paths
from fusion.kinds.run import Run
from fusion.report.presenter import presenter_of


@dataclass(frozen=True)
class _Destinations:
    """What the caller wants written: the arguments of `fuse` that concern outputs."""

    output: Path | None
    extras: dict[str, Path]
    report: Path | None
    background: Any

    def __post_init__(self) -> None:
        if self.extras and self.output is None:
            raise OptionError("extra_outputs needs output.")
        if self.background is not None and self.report is None:
            raise OptionError("--background needs --report.")


@showing_flags("fuse")
def fuse(
    inputs: Any,
    method: str | Fuser = "auto",
    *,
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    seed: int = 0,
    output: PathLike | None = None,
    extra_outputs: Mapping[str, PathLike | None] | None = None,
    report: PathLike | None = None,
    background: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Any = None,
    **keywords: Any,
) -> Result:
    """Estimate the truth, its certainty and each rater's performance.

    Args:
        inputs: A label image for each rater, as a sequence or as a mapping from raters' names.
            Each is a path, a nibabel or SimpleITK image, or an array. Or tables, as paths or data
            frames: one of all raters, or one for each. Or a study: a folder for each rater, a
            table of image,rater,path, or BIDS folders. The inputs are not changed.
        method: A name from `fusion methods`, or a `Fuser`, which need not be installed.
        options: The method's options. Use this for names that are not free to be keywords.
        flags: The flags. Use this if a plugin's flag has the name of one of the method's options.
        seed: The seed, for methods that draw random numbers.
        output: Where to save the result. The path is checked before the work starts.
        extra_outputs: More files to save, by name, as `Result.save` takes them. They need `output`.
        report: Where to write an HTML report, as `Result.report` does.
        background: A scan or photograph for the report to draw on.
        jobs: How many local processes share a study's cases, or batches of clicks or segments.
        scheduler: The address of a Dask scheduler, to use instead of local processes.
        executor: Your own `concurrent.futures` executor or Dask client. It is left open.
        **keywords: The command line's flags that describe the data, such as `mask`, and the
            method's options, such as `max_iter`.

    Returns:
        The `Result` subclass for this kind of input.

    Raises:
        FusionError: The input, an option or an output path is unusable.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> masks = {
        ...     "ann": np.array([[0, 1, 1, 0]]),
        ...     "bo": np.array([[0, 1, 1, 1]]),
        ...     "cy": np.array([[0, 0, 1, 0]]),
        ... }
        >>> result = fusion.fuse(masks, method="vote", output="consensus.nii.gz")
        >>> result.labels.tolist()
        [[0, 1, 1, 0]]
        >>> result.raters["cy"].sensitivity
        0.5
    """
    check_seed(seed)
    destinations = _Destinations(
        output=None if output is None else Path(output),
        extras=given_paths(extra_outputs or {}),
        report=None if report is None else Path(report),
        background=background,
    )
    warnings: list[str] = []
    with notices.recording(warnings), ExitStack() as until_saved:
        fuser = registry.get_fuser(method)
        given_flags, given_options = _flags_and_options(fuser, keywords, flags or {}, options)
        _check_options(fuser, given_options)
        output_files = _output_files(destinations)
        workers = until_saved.enter_context(working(jobs, scheduler, executor))
        workers.warm_up("fusion.api")  # They start while this process finds the work.
        execution = Execution(
            workers, destinations.output, output_files, list(destinations.extras), until_saved
        )
        reading = Reading(given_flags)
        run = Run(fuser, given_options, Context(seed, internal=execution), reading)
        sources = name_sources(inputs)
        note_option_files(run)
        note_inputs(background, reading)

        observation = read_inputs(sources, reading, Purpose([fuser], execution, seed=seed))
        kind = kind_of(observation)
        _check_destinations(destinations, kind, observation, reading)
        result = fuse_observation(observation, run)
        finish(result, run, sources, warnings)
        _review_and_save(result, destinations, kind, reading)
    return result


def _flags_and_options(
    fuser: Fuser,
    keywords: Mapping[str, Any],
    flags: Mapping[str, Any],
    options: Mapping[str, Any] | None,
) -> tuple[Flags, dict[str, Any]]:
    """Sort a call's arguments into the flags and the method's options.

    A name may be both. `threshold` is a flag of label images, and an option of oem-dem. But oem-dem
    takes no input that has that flag, so there the name can only mean the option.
    """
    only_options = {name for name in option_names(fuser) if not _is_flag_for(fuser, name)}
    certain_options = {
        name: value
        for name, value in {**flags, **keywords}.items()
        if name in only_options and value is not None
    }
    given_flags, other_options = split_flags(
        {name: value for name, value in keywords.items() if name not in only_options},
        {name: value for name, value in flags.items() if name not in only_options},
        option_names(fuser),
    )
    return given_flags, merged_options(options, {**other_options, **certain_options})


def _is_flag_for(fuser: Fuser, name: str) -> bool:
    """Tell whether any kind of input that a method takes has a flag of this name."""
    if name in names_of(registry.FILE_FLAGS):
        return True
    for declared in declared_kinds():
        if name in registry.flags_of([declared], "fuse"):
            kind = load_kind(declared)
            forms = (kind.observation, *kind.reduces_to)
            if any(issubclass(form, fuser.accepts) for form in forms):
                return True
    return False


def _check_options(fuser: Fuser, options: Mapping[str, Any]) -> None:
    """Check the method's options before any file is read.

    If one belongs to another method, the error names that method, since -m may have been forgotten.
    """
    valid_names = option_names(fuser)
    unknown_names = {name.replace("-", "_") for name in options} - set(valid_names)
    for name in sorted(unknown_names):
        owners = [other.name for other in registry.fusers() if name in option_names(other)]
        if owners:
            raise OptionError(
                f"{fuser.name} has no option '{name}'. {choices(name, valid_names)} "
                f"Or choose a method that has it, with -m: {listed(owners)}."
            )
    build_options(fuser.Options, options, fuser.name)


def _output_files(destinations: _Destinations) -> list[Path]:
    """List the files that will be written, and check the first before any input is read."""
    output = destinations.output
    if output is None or is_folder(output):
        return []
    Outputs().check([output])
    return [output, sidecar_path(output), *destinations.extras.values()]


def _check_destinations(
    destinations: _Destinations, kind: Kind, observation: Observation, reading: Reading
) -> None:
    """Check every output and the background, so that no work is wasted."""
    output = destinations.output
    if output is not None:
        kind.check_outputs(observation, output, destinations.extras, reading.files)
    if destinations.report is not None:
        is_new_folder = output is not None and kind.writes_folder and not names_a_file(output)
        new_folders = [output] if output is not None and is_new_folder else []
        check_report_path(destinations.report, reading.files, new_folders)
        check_background(kind_of_cases_in(observation), destinations.background)
    images = kind.image_names(observation)
    if images:
        by_image(destinations.background, images, reading)  # This raises if it has none of them.


def _review_and_save(
    result: Result, destinations: _Destinations, kind: Kind, reading: Reading
) -> None:
    """Warn of anything doubtful in the result, and write it and its report.

    A result is reviewed and drawn before it is saved, so that a bad background leaves nothing
    behind. But a folder is saved first, since its cases are fused only as they are written.
    """
    output = destinations.output
    if output is not None and kind.writes_folder:
        result.save(output, **destinations.extras)
    presenter_of(result).review()
    page = None if destinations.report is None else render_report(result, destinations.background)
    if output is not None and not kind.writes_folder:
        result.save(output, **destinations.extras)
    if destinations.report is not None and page is not None:
        write_report(page, destinations.report, reading.files)
