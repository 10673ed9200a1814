"""Noting how a table was read, for the terminal and the sidecar."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fusion.core.text import counted, listed
from fusion.files.reading import Reading

if TYPE_CHECKING:
    from fusion.formats.tables.table import Table


def note_reading(
    reading: Reading, table: Table, roles: Mapping[str, int | list[int]], **counts: int
) -> None:
    """`roles` gives each role's column or columns, and `counts` what was found, by plural noun."""
    columns: dict[str, Any] = {}
    made: dict[str, str] = {}
    for role, at in roles.items():
        if isinstance(at, list):
            columns[role] = [table.header[number] for number in at]
        elif table.header[at] in table.origins:
            made[role] = table.origins[table.header[at]]
        else:
            columns[role] = table.header[at]
    reading.internal.table_account.update(
        export=table.export or None, columns=columns, derived=made, counts=counts
    )


def account_sentence(account: Mapping[str, Any]) -> str:
    counts = ", ".join(counted(n, noun.removesuffix("s")) for noun, n in account["counts"].items())
    export = f", as {account['export']} writes them" if account["export"] else ""
    own, roles = [], defaultdict(list)
    for role, names in account["columns"].items():
        if names == role:
            own.append(role)
        else:
            quoted = (f"'{name}'" for name in ([names] if isinstance(names, str) else names))
            roles[listed(quoted, 5)].append(role)
    for role, source in account["derived"].items():
        roles[source].append(role)
    parts = [f"{source} as {', '.join(played)}" for source, played in roles.items()]
    if own:
        parts.insert(0, f"the column{'s' if own[1:] else ''} {', '.join(own)}")
    return f"Read {counts}{export}, from {'; '.join(parts)}."
