"""Find a study's cases in a table that says which file holds which rater's work on which case."""

from collections import defaultdict
from pathlib import Path

from fusion.core import notices
from fusion.core.errors import FusionError, InputError, OptionError
from fusion.core.text import counted, natural_key
from fusion.files.names import UNNAMED
from fusion.files.reading import Reading, refuse_other_roles
from fusion.formats.tables.account import note_reading
from fusion.formats.tables.image_lists import found_paths
from fusion.formats.tables.table import Table
from fusion.kinds.studies.cases import Case, CaseList, Sources
from fusion.kinds.studies.scan_columns import scan_columns, scan_flags

#: For each rater of a case, the files in the table's order. A missing file is its error.
_FilesByRater = dict[str, list[Path | InputError]]


def cases_in_table(table: Table, reading: Reading) -> CaseList:
    """List the cases of a table of image,rater,path. Without `image` there is one case."""
    flags = reading.flags
    if flags.rater_entity:
        raise OptionError("--rater-entity does not apply to a study table.")
    scan_roles = scan_columns(table, flags.columns or {})
    stated = {**(flags.columns or {}), **scan_roles}
    roles = table.roles(["path", "rater"], ["image", *scan_roles], stated)
    refuse_other_roles(reading, ["image", "rater", "path", "target", "scan"], "a study table")

    names = table.ids(roles["image"]).cells() if "image" in roles else [UNNAMED] * len(table)
    raters = table.ids(roles["rater"]).cells()
    paths = found_paths(table, roles["path"], reading)
    files: dict[str, _FilesByRater] = defaultdict(lambda: defaultdict(list))
    for name, rater, path in zip(names, raters, paths, strict=True):
        files[name][rater].append(path)
    note_reading(reading, table, roles, files=len(table), images=len(files), raters=len({*raters}))
    _warn_of_repeats(table, files, flags.repeats)
    flags_by_case = scan_flags(table, roles, names, reading) if scan_roles else {}

    cases = {}
    failed: dict[str, FusionError] = {}
    for name in sorted(files, key=natural_key):
        sources = _sources_of(files[name], flags.repeats)
        case_flags = flags_by_case.get(name, {})
        if isinstance(sources, InputError):
            failed[name] = sources
        elif isinstance(case_flags, InputError):
            failed[name] = case_flags
        else:
            cases[name] = Case(name, sources, case_flags)
    return CaseList(cases, flags.changed(columns=None, repeats=None), failed)


def _warn_of_repeats(table: Table, files: dict[str, _FilesByRater], repeats: str | None) -> None:
    distinct_rows = sum(len(by_rater) for by_rater in files.values())
    repeated_rows = len(table) - distinct_rows
    if repeated_rows:
        outcome = "All count" if repeats in (None, "all") else f"Kept the {repeats} of each"
        notices.warn(
            f"{table.name} has {counted(repeated_rows, 'repeat')} of an image by one rater. "
            f"{outcome}."
        )


def _sources_of(files: _FilesByRater, repeats: str | None) -> Sources | InputError:
    """Return the files of one case that --repeats keeps, or the error of one that is missing."""
    sources = []
    for rater in sorted(files, key=natural_key):
        kept = files[rater]
        if repeats == "first":
            kept = kept[:1]
        elif repeats == "last":
            kept = kept[-1:]
        for path in sorted(kept, key=str):
            if isinstance(path, InputError):
                return path
            sources.append((rater, path))
    return sources
