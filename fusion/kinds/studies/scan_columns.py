"""Read the columns `target` and `scan` of a study table, which give each case its own flags."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fusion.core import notices
from fusion.core.errors import InputError
from fusion.core.text import listed, natural_key
from fusion.files.reading import Reading
from fusion.formats.images.image_sources import is_image_or_photograph
from fusion.formats.tables.image_lists import found_paths
from fusion.formats.tables.roles import plain_name
from fusion.formats.tables.table import Table

_ROLES = ("target", "scan")


class _Row(NamedTuple):
    """One row's rater and scans. A file that is missing is its error."""

    rater: str
    target: Path | InputError
    scan: Path | InputError


def scan_columns(table: Table, stated: Mapping[str, str]) -> dict[str, str]:
    """Return the names of the two columns by role, or nothing if the table lacks either.

    A column that --columns does not state counts only if it names images, since a column called
    `scan` may just as well hold the case's id.
    """
    columns = {role: stated[role] for role in _ROLES if role in stated}
    for place, name in enumerate(table.header):
        role = plain_name(name).removesuffix("s")
        is_free = role in _ROLES and role not in columns and name not in stated.values()
        if is_free and any(
            is_image_or_photograph(Path(text)) for text in table.column(place).texts
        ):
            columns[role] = name

    if len(columns) == len(_ROLES):
        return columns
    if not columns:
        _warn_of_unread_columns(table, stated)
        return {}
    present, absent = ("target", "scan") if "target" in columns else ("scan", "target")
    message = f"{table.name} has a column for the {present}, but none for the {absent}"
    if present in stated:
        raise InputError(f"{message}. Add it, or name it with --columns {absent}=NAME.")
    notices.warn(f"{message}, so the files in '{columns[present]}' are not read.")
    return {}


def _warn_of_unread_columns(table: Table, stated: Mapping[str, str]) -> None:
    """Warn if several columns, with names such as `target_path`, seem to hold scans."""
    unread = []
    for place, name in enumerate(table.header):
        is_named_alike = any(role in plain_name(name) for role in _ROLES)
        if name in stated.values() or not is_named_alike:
            continue
        if any(
            "/" in text or is_image_or_photograph(Path(text)) for text in table.column(place).texts
        ):
            unread.append(name)
    if len(unread) > 1:
        notices.warn(
            f"{table.name}: the columns {listed(unread)} are not read. If they name scans, add "
            "--columns scan=NAME,target=NAME."
        )


def scan_flags(
    table: Table, roles: Mapping[str, int], case_names: Sequence[str], reading: Reading
) -> dict[str, dict[str, Any] | InputError]:
    """Return each case's values of the flags `target` and `scans`, or what is wrong with them.

    Args:
        table: The study table.
        roles: The place of each role's column.
        case_names: The case of each row.
        reading: Gains the scans as inputs.
    """
    raters = table.ids(roles["rater"]).cells()
    targets = found_paths(table, roles["target"], reading)
    scans = found_paths(table, roles["scan"], reading)
    rows_by_case = defaultdict(list)
    for name, rater, target, scan in zip(case_names, raters, targets, scans, strict=True):
        rows_by_case[name].append(_Row(rater, target, scan))
    return {name: _flags_of_case(rows, table.name) for name, rows in rows_by_case.items()}


def _flags_of_case(rows: list[_Row], table_name: str) -> dict[str, Any] | InputError:
    """Check that one case's rows have one target, and one scan for each atlas."""
    targets = {}
    scans = {}
    for rater, target, scan in rows:
        if isinstance(target, InputError):
            return target
        if isinstance(scan, InputError):
            return scan
        targets[target.resolve()] = target
        scans[rater] = scan
    if len(targets) > 1:
        return InputError(
            f"{table_name} gives one image several targets: {listed(targets.values())}."
        )
    if len(scans) < len(rows):
        return InputError(
            f"{table_name} lists an atlas twice for one image. Give each its own name."
        )
    (only_target,) = targets.values()
    ordered_scans = {rater: scans[rater] for rater in sorted(scans, key=natural_key)}
    return {"target": only_target, "scans": ordered_scans}
