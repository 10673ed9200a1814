"""Settle the labels' names and numbers before any image is read, so that all images share them."""

from collections.abc import Collection, Iterable
from functools import partial
from pathlib import Path

from fusion.core.errors import FusionError, InputError
from fusion.core.flags import Flags
from fusion.core.workers import Workers
from fusion.files.reading import Reading
from fusion.formats.images.access import read_file_legends
from fusion.formats.images.label_names import add_to_shared_numbering, check_renames, read_legends
from fusion.formats.images.legend import Legend, name_key
from fusion.kinds.studies.cases import Case

Legends = dict[int, Legend]


def take_bids_names(cases: Iterable[Case], reading: Reading) -> dict[str, Legends]:
    """Take the names in BIDS folders' dseg.tsv files into the reading, if all the files agree.

    Returns:
        Nothing if they do. Otherwise, the names of each seg- entity, since tables may differ
        between segmentations. Within one, they must agree.
    """
    if reading.flags.label_names is not None:
        return {}
    tables_by_seg: dict[str, list[Path]] = {}
    for case in cases:
        if case.bids is not None:
            tables_by_seg.setdefault(case.bids.segmentation, []).extend(case.bids.label_tables)
    try:
        all_tables = [table for tables in tables_by_seg.values() for table in tables]
        reading.internal.legends.update(_agreed_names(all_tables, reading))
    except InputError:
        return {seg: _agreed_names(tables_by_seg[seg], reading) for seg in sorted(tables_by_seg)}
    return {}


def _agreed_names(tables: list[Path], reading: Reading) -> Legends:
    """Join the names in some dseg.tsv files, which must agree on what each number means."""
    agreed: Legends = {}
    for table in dict.fromkeys(tables):
        legends = read_legends(table, reading)
        names_so_far = {name_key(legend.name) for legend in agreed.values()}
        for value, legend in legends.items():
            if value in agreed:
                contradicts = name_key(agreed[value].name) != name_key(legend.name)
            else:
                contradicts = name_key(legend.name) in names_so_far
            if value and contradicts:  # The background may be called anything.
                raise InputError(
                    f"{table} gives '{legend.name}' the number {value}, but the other dseg.tsv "
                    "files do not. Renumber the images alike or, if the numbers do mean the same, "
                    "choose the names with --label-names."
                )
        agreed = {**legends, **agreed}
    return agreed


def take_files_names(
    cases: Collection[Case], reading: Reading, workers: Workers
) -> dict[str, FusionError]:
    """Give a number to each name in the files' headers. Return the cases whose headers are bad."""
    failures: dict[str, FusionError] = {}
    for case, reply in zip(cases, _headers_of_cases(cases, reading, workers), strict=True):
        if isinstance(reply, FusionError):
            failures[case.name] = reply
            continue
        try:
            for legends in reply:
                add_to_shared_numbering(legends, reading)
                reading.internal.names_seen.update(legend.name for legend in legends.values())
        except InputError as error:
            failures[case.name] = error
    check_renames(reading.internal.names_seen, reading)
    return failures


def _headers_of_cases(
    cases: Collection[Case], reading: Reading, workers: Workers
) -> Iterable[Iterable[Legends] | FusionError]:
    """Return, for each case, the names in each of its files' headers."""
    if reading.flags.label_names is not None:
        # A header is then judged against the names so far, so each is read only in its turn.
        return [(read_file_legends(path, reading) for _, path in case.sources) for case in cases]
    jobs = ([workers.path_for_them(path) for _, path in case.sources] for case in cases)
    # Flags that may hold an array are not sent along. None of them bears on a header.
    flags = reading.flags.changed(mask=None, known=None, reference=None, rater_prior=None)
    return workers.attempt(partial(_read_headers, flags), jobs, "Reading headers", len(cases))


def _read_headers(flags: Flags, paths: list[Path]) -> list[Legends]:
    reading = Reading(flags)
    return [read_file_legends(path, reading) for path in paths]
