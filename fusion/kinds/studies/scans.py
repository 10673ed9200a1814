"""The columns `target` and `scan` of a study table."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from fusion.core import notices
from fusion.core.errors import InputError
from fusion.core.text import listed, natural_key
from fusion.files.reading import Reading
from fusion.formats.images.collections import is_picture
from fusion.formats.tables.image_lists import found_paths
from fusion.formats.tables.roles import plain_name
from fusion.formats.tables.table import Table
from fusion.kinds.atlases.sources import ScanSources

_ROLES = ("target", "scan")
Found = Path | InputError


def scan_columns(table: Table, stated: Mapping[str, str]) -> dict[str, str]:
    """The two columns' names by role, or nothing.

    A column counts only if it names images, since `scan` may also hold the image's id.
    """
    found = {role: stated[role] for role in _ROLES if role in stated}
    for column, name in enumerate(table.header):
        role = plain_name(name).removesuffix("s")
        is_free = role in _ROLES and role not in found and name not in stated.values()
        if is_free and any(is_picture(Path(text)) for text in table.column(column).texts):
            found[role] = name
    if not found:
        _warn_of_unread(table, stated)
    if len(found) != 1:
        return found
    ((has, name),), (lacks,) = found.items(), set(_ROLES) - found.keys()
    message = f"{table.name} has a column for the {has}, but none for the {lacks}"
    if has in stated:
        raise InputError(f"{message}. Add it, or name it with --columns {lacks}=NAME.")
    notices.warn(f"{message}, so the files in '{name}' are not read.")
    return {}


def _warn_of_unread(table: Table, stated: Mapping[str, str]) -> None:
    unread = [
        name
        for column, name in enumerate(table.header)
        if name not in stated.values() and any(role in plain_name(name) for role in _ROLES)
        if any("/" in text or is_picture(Path(text)) for text in table.column(column).texts)
    ]
    if len(unread) > 1:
        notices.warn(
            f"{table.name}: the columns {listed(unread)} are not read. If they name scans, add "
            "--columns scan=NAME,target=NAME."
        )


def listed_scans(
    table: Table, roles: Mapping[str, int], images: Sequence[str], reading: Reading
) -> dict[str, ScanSources | InputError]:
    """Each image's scans, or what is wrong with them."""
    rows: dict[str, list[tuple[str, Found, Found]]] = defaultdict(list)
    raters = table.ids(roles["rater"]).cells()
    targets, scans = (found_paths(table, roles[role], reading) for role in _ROLES)
    for image, rater, target, scan in zip(images, raters, targets, scans, strict=True):
        rows[image].append((rater, target, scan))
    return {image: _sources(own, table.name) for image, own in rows.items()}


def _sources(rows: list[tuple[str, Found, Found]], table: str) -> ScanSources | InputError:
    for cell in (cell for row in rows for cell in row if isinstance(cell, InputError)):
        return cell
    targets = {Path(str(target)).resolve(): target for _, target, _ in rows}
    if len(targets) > 1:
        return InputError(f"{table} gives one image several targets: {listed(targets.values())}.")
    scans = {rater: (scan,) for rater, _, scan in sorted(rows, key=lambda r: natural_key(r[0]))}
    if len(scans) < len(rows):
        return InputError(f"{table} lists an atlas twice for one image. Give each its own name.")
    return ScanSources((*targets.values(),), scans)
