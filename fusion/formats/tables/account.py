"""The account of how a table was read, which the terminal and the sidecar show.

An account is a mapping with these keys:

- `export`: the program that wrote the table, or None.
- `columns`: for each role, the name of the column that played it, or a list of several.
- `derived`: for each role whose column Fusion made, what it was made from.
- `counts`: how many things were read, by plural noun.
"""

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
    """Record the account of a table in the reading.

    Args:
        reading: Where the account is kept.
        table: The table that was read.
        roles: The number of the column that played each role, or the numbers of several.
        **counts: How many things were read, by plural noun, as in `raters=3`.
    """
    columns: dict[str, Any] = {}
    derived: dict[str, str] = {}
    for role, played_by in roles.items():
        if isinstance(played_by, list):
            columns[role] = [table.header[number] for number in played_by]
            continue
        name = table.header[played_by]
        if name in table.origins:
            derived[role] = table.origins[name]
        else:
            columns[role] = name
    reading.internal.table_account.update(
        export=table.export or None, columns=columns, derived=derived, counts=counts
    )


def account_sentence(account: Mapping[str, Any]) -> str:
    """Put an account into words, as in "Read 9 ratings, from the column label; 'who' as rater"."""
    counts = [counted(count, noun.removesuffix("s")) for noun, count in account["counts"].items()]
    export = f", as {account['export']} writes them" if account["export"] else ""
    return f"Read {', '.join(counts)}{export}, from {'; '.join(_source_phrases(account))}."


def _source_phrases(account: Mapping[str, Any]) -> list[str]:
    """Say where the roles came from. Columns that have their role's name share the first phrase."""
    named_for_role = []
    roles_by_source = defaultdict(list)
    for role, played_by in account["columns"].items():
        if played_by == role:
            named_for_role.append(role)
            continue
        names = [played_by] if isinstance(played_by, str) else played_by
        source = listed([f"'{name}'" for name in names], 5)
        roles_by_source[source].append(role)
    for role, source in account["derived"].items():
        roles_by_source[source].append(role)

    phrases = []
    if named_for_role:
        noun = "columns" if len(named_for_role) > 1 else "column"
        phrases.append(f"the {noun} {', '.join(named_for_role)}")
    for source, roles in roles_by_source.items():
        phrases.append(f"{source} as {', '.join(roles)}")
    return phrases
