"""Look after a study's folder: one run at a time, safe names, and what earlier runs have left."""

import json
import shutil
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fusion.core import errors
from fusion.core.notices import warn, warn_in_passing
from fusion.core.text import listed
from fusion.files import sidecar
from fusion.files.names import names_a_file
from fusion.files.outputs import Outputs
from fusion.files.study_sidecar import STUDY_SIDECAR
from fusion.kinds.output_checks import RATERS, check_extras, check_output_files
from fusion.kinds.studies import bids_output
from fusion.kinds.studies.cache import CACHE, RECEIPT, UNFINISHED, replacing
from fusion.kinds.studies.plan import RESULT, StudyPlan

SUMMARY = "summary.csv"
SUMMARY_COLUMNS = ("image", "status", "file", "raters", "fused", "disputed", "ties", "error")

_LOCK = "lock"
_WRITTEN = "written.json"
_REFUSALS = (errors.InputError, errors.OptionError, errors.OutputError, errors.PluginError)
# The folders that each thread has locked. A run locks its folder to read, and again to save.
_claims: set[tuple[int, Path]] = set()


def is_saved_as_one_file(plan: StudyPlan, path: Path) -> bool:
    """Tell whether the study has a single case, and `path` names a file for it."""
    return names_a_file(path) and len(plan.cases) == 1 and not plan.failed


def check_study_outputs(
    plan: StudyPlan, path: Path, extras: dict[str, Path], inputs: list[Path]
) -> None:
    """Raise unless every file of a study could be written.

    Args:
        plan: The study.
        path: Its folder, or the file of its only case.
        extras: The folder of each extra output, and the raters' table.
        inputs: The files that no output may replace.
    """
    result_type = plan.kind.result
    if is_saved_as_one_file(plan, path):
        check_output_files(result_type, path, extras, inputs)
        return
    check_extras(result_type, extras)
    folders = case_folders(path, extras)
    for folder in folders:
        if names_a_file(folder):
            raise errors.OutputError(f"{folder}: a study's images go in a folder. Name one.")
        if plan.bids_datasets:
            bids_output.check_derivative_folder(folder)

    files: list[Path] = []
    new_folders = set(folders)
    for case in plan.cases:
        targets = plan.targets(case, path, extras)
        files += targets.values()
        subfolders = Path(plan.file_names[case][RESULT]).parents
        new_folders.update(folder / subfolder for folder in folders for subfolder in subfolders)
        result_type.check_names(targets.pop(RESULT), targets)
    if RATERS in extras:
        files.append(extras[RATERS])
    if plan.bids_datasets:
        files += [folder / bids_output.LABEL_TABLE for folder in folders]
    Outputs(inputs).check([*files, path / STUDY_SIDECAR, path / SUMMARY], new_folders)
    sidecar.check_replaceable(path / STUDY_SIDECAR)
    _check_summary_is_ours(path / SUMMARY)


def case_folders(path: Path, extras: dict[str, Path]) -> list[Path]:
    """Return the distinct folders that get a file for each case."""
    extra_folders = [folder for output, folder in extras.items() if output != RATERS]
    return list(dict.fromkeys([path, *extra_folders]))


def _check_summary_is_ours(path: Path) -> None:
    with suppress(OSError):
        if not path.read_bytes().startswith(",".join(SUMMARY_COLUMNS).encode()):
            raise errors.OutputError(
                f"{path} would be replaced, but Fusion did not write it. Move it."
            )


def cache_of(output: Path | None) -> Path | None:
    """Return the cache inside a study's folder, or None if `output` could not be such a folder."""
    if output is None or names_a_file(output):
        return None
    return output / CACHE


@contextmanager
def claimed(output: Path | None) -> Iterator[None]:
    """Wait until no other run is using a study's folder, and keep others out during the block.

    The folder and its cache are made if need be. A run that is refused leaves neither behind.
    """
    cache = cache_of(output)
    if output is None or cache is None:
        yield
        return
    claim = threading.get_ident(), output.resolve()
    if claim in _claims:
        yield
        return

    had_folder = output.exists()
    with _locked(output):
        _claims.add(claim)
        had_cache = any(cache.glob("*.*"))  # This is asked only now, as another run may have ended.
        try:
            with suppress(OSError, ValueError):
                for unfinished in cache.glob(f"{UNFINISHED}*"):
                    unfinished.unlink()
            yield
        except _REFUSALS:
            if not had_cache and not any(cache.glob(f"*{RECEIPT}")):
                shutil.rmtree(cache, ignore_errors=True)
            if not had_folder:
                with suppress(OSError):
                    output.rmdir()
            raise
        finally:
            _claims.discard(claim)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the lock in a folder's cache. If another run has it, say so and wait."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / CACHE / _LOCK)
    with ExitStack() as held:
        # If the folder cannot be made or written to, the check of the outputs says so.
        with suppress(OSError, ValueError, NotImplementedError):
            folder.mkdir(exist_ok=True)
            (folder / CACHE).mkdir(exist_ok=True)
            try:
                held.enter_context(lock.acquire(timeout=0))
            except Timeout:
                warn_in_passing(f"Another run is writing to {folder}. Waiting for it to end.")
                held.enter_context(lock.acquire())
        yield


def files_of_earlier_runs(folder: Path) -> set[Path]:
    """Return the files that earlier runs wrote, or meant to write, in a study's folder."""
    files: set[Path] = set()
    with suppress(errors.InputError, KeyError):
        record = sidecar.read_sidecar(folder / STUDY_SIDECAR)
        files.update(folder / about["file"] for about in record["images"].values())
    with suppress(OSError, ValueError, TypeError):
        names = json.loads((folder / CACHE / _WRITTEN).read_bytes())
        files.update(folder / name for name in names)
    return files


def note_files(folder: Path, files: Iterable[Path]) -> None:
    """Note which of a folder's files are Fusion's, for `files_of_earlier_runs`."""
    inside = [file for file in files if file.is_relative_to(folder)]
    names = sorted(file.relative_to(folder).as_posix() for file in inside)
    with suppress(OSError), replacing(folder / CACHE / _WRITTEN) as notes:
        notes.write(json.dumps(names).encode())


def warn_of_stale_files(files: Iterable[Path]) -> None:
    """Warn of files that this run has not renewed, since they would pass for part of its result."""
    stale = sorted(file for file in files if file.exists())
    if stale:
        warn(f"These files are from an earlier run, and are not renewed: {listed(stale)}.")
