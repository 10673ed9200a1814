"""`fuse`: from whatever the user has to a result."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from fusion.core import notices, registry
from fusion.core.errors import OptionError
from fusion.core.flags import Flags, split_flags
from fusion.core.interfaces import Fuser, Observation
from fusion.core.options import build_options, option_names
from fusion.core.running import Context, Run, check_seed, merged_options
from fusion.core.text import choices, listed
from fusion.core.workers import working
from fusion.files.names import image_ending
from fusion.files.outputs import Outputs
from fusion.files.reading import PathLike, Reading
from fusion.files.sidecar import sidecar_path
from fusion.formats.images.collections import by_image, note_inputs
from fusion.keywords import with_flags
from fusion.kinds.inputs import is_folder, name_sources, read_inputs
from fusion.kinds.result import Result, finish
from fusion.report import check_background, check_report_path, render, write_page


@with_flags("fuse")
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
        inputs: Label images, one a rater, as a sequence or as a mapping from raters' names.
            Each is a path, a nibabel or SimpleITK image, or an array. Or tables, as paths or data
            frames: one of all raters, or one for each. Or BIDS folders. They are not changed.
        method: A name from `fusion methods`, or a `Fuser`, which need not be installed.
        options: The method's options, for names that are not free to use as keywords.
        flags: Likewise for flags, if a plugin's has the name of one of the method's options.
        seed: For methods that draw random numbers.
        output: Save the result here. The path is checked before the work starts.
        extra_outputs: With `output`, further files by name, as `Result.save` takes them.
        report, background: Write a page too, as `Result.report` does.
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
    target = None if output is None else Path(output)
    extras = {name: Path(path) for name, path in (extra_outputs or {}).items() if path is not None}
    if extras and target is None:
        raise OptionError("extra_outputs needs output.")
    if background is not None and report is None:
        raise OptionError("--background needs --report.")
    warnings: list[str] = []
    with notices.recording(warnings), ExitStack() as held:
        fuser = registry.get_fuser(method)
        described, settings = _sorted_keywords(fuser, keywords, flags or {}, options)
        _check_options(fuser, settings)
        if target is not None and not is_folder(target):
            Outputs().check([target])
        workers = held.enter_context(working(jobs, scheduler, executor))
        reading = Reading(described, _workers=workers, _output=target, _held=held)
        if target is not None and not is_folder(target):
            reading._outputs = [target, sidecar_path(target), *extras.values()]
        run = Run(fuser, settings, Context(seed, _workers=workers), reading)
        sources = name_sources(inputs)
        note_option_files(run)
        note_inputs(background, reading)

        observation = read_inputs(sources, reading, [fuser])
        kind = registry.kind_of(observation)
        if target is not None:
            kind.check_outputs(observation, target, extras, reading.files)
        if report is not None:
            folders = [target] if target and kind.writes_folder and not image_ending(target) else []
            check_report_path(Path(report), reading.files, folders)
            check_background(kind, background)
        if images := kind.image_names(observation):
            by_image(background, images, reading)  # raises if it has none of them

        result = fuse_observation(observation, run)
        finish(result, warnings, fuser, seed, sources, reading)
        # What a folder's files hold is known only once they have been written. Anything else is
        # reviewed and drawn first, so that a bad background leaves nothing behind.
        if target is not None and kind.writes_folder:
            result.save(target, **extras)
        result._review()
        page = None if report is None else render(result, background)
        if target is not None and not kind.writes_folder:
            result.save(target, **extras)
        if report is not None and page is not None:
            write_page(page, Path(report), reading.files)
    return result


def _check_options(fuser: Fuser, settings: Mapping[str, Any]) -> None:
    """Before any file is read. A user who left out -m is told which methods have an option."""
    for name in sorted({name.replace("-", "_") for name in settings} - set(option_names(fuser))):
        if owners := [other.name for other in registry.fusers() if name in option_names(other)]:
            raise OptionError(
                f"{fuser.name} has no option '{name}'. {choices(name, option_names(fuser))} "
                f"Or choose a method that has it, with -m: {listed(owners)}."
            )
    build_options(fuser.Options, settings, fuser.name)


def note_option_files(run: Run) -> None:
    """Keep any output from replacing a file that an option names."""
    run.reading.files += run._files()
    for source in run._images().values():
        note_inputs(source, run.reading)


def fuse_observation(observation: Observation, run: Run) -> Result:
    kind = registry.kind_of(observation)
    for name in () if kind.takes_images else run._images():
        raise OptionError(
            f"{run.fuser.name}: {name} is an image, which {observation.kind} cannot use."
        )
    return kind.fuse(observation, run)


def _sorted_keywords(
    fuser: Fuser,
    keywords: Mapping[str, Any],
    flags: Mapping[str, Any],
    options: Mapping[str, Any] | None,
) -> tuple[Flags, dict[str, Any]]:
    """The flags and the method's options.

    If no input that the method takes has a flag, as oem-dem's have no `threshold`, then that name
    can only mean the method's option.
    """
    taken = [
        kind
        for kind in registry.kinds()
        if any(issubclass(form, fuser.accepts) for form in (kind.observation, *kind.reduces_to))
    ]
    only_options = set(option_names(fuser)) - registry.flags_of(taken, "fuse").keys()
    own = {k: v for k, v in {**flags, **keywords}.items() if k in only_options and v is not None}
    keywords, flags = (
        {k: v for k, v in d.items() if k not in only_options} for d in (keywords, flags)
    )
    described, rest = split_flags(keywords, flags, option_names(fuser))
    return described, merged_options(options, {**rest, **own})
