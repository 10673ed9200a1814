"""What a table's columns mean, by their names."""

import re
from collections.abc import Iterable, Mapping, Sequence

from fusion.core.errors import InputError, OptionError
from fusion.core.text import choices, listed

# A role's own name wins. After it, each string is a weaker set of synonyms than the one before.
_SYNONYMS = {
    "item": (
        "task question object example instance",
        "subject sample case patient image file",
        "id",
    ),
    "rater": (
        "worker annotator coder judge observer reader labeler labeller volunteer",
        "user expert atlas",
    ),
    "label": (
        "answer response rating judgment judgement vote",
        "class category annotation truth gold",
    ),
    "image": ("subject case patient scan picture photo", "task item file"),
    "path": ("filepath", "file segmentation"),
    "x": ("cx centerx centrex xcenter xcentre",),
    "y": ("cy centery centrey ycenter ycentre",),
    "z": ("cz centerz centrez zcenter zcentre",),
    "width": ("w imagewidth",),
    "height": ("h imageheight",),
    "depth": ("d imagedepth",),
    "segment": ("window",),
    "time": ("t seconds second timestamp",),
    "modality": ("sensor",),
    "weight": (),
    "index": ("id label value number no",),
    "name": ("description structure region",),
    "color": ("colour",),
    "count": ("n freq frequency",),
}
ROLES = tuple(_SYNONYMS)
_TELLING = ("item", "rater", "label", "path", "x", "width", "segment", "modality")


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def _strength(name: str, role: str) -> int | None:
    """0 for the role's own name, more for weaker synonyms, None for no match."""
    name = plain_name(name)
    if name == plain_name(role):
        return 0
    stems = {name, re.sub(r"(id|name|s|px|pixels|mm|coord|coordinate|pos|position)$", "", name)}
    for strength, words in enumerate((role, *_SYNONYMS.get(role, ())), 1):
        if stems & set(words.split()):
            return strength
    return None


def count_roles(cells: Iterable[str]) -> int:
    """How much a row looks like a header. x and y count once, since they are common labels too."""
    names = [cell for cell in cells if 0 < len(cell) < 40][:50]
    return sum(any(_strength(name, role) is not None for name in names) for role in _TELLING)


def column_number(header: Sequence[str], name: str, table: str) -> int:
    """The column that the user named, in any case and spacing."""
    exact = [i for i, cell in enumerate(header) if cell == name]
    found = exact or [i for i, cell in enumerate(header) if plain_name(cell) == plain_name(name)]
    if not found:
        raise InputError(f"{table} has no column '{name}'. {choices(name, filter(None, header))}")
    if len(found) > 1:
        raise InputError(f"{table} has {len(found)} columns called '{name}'. Rename all but one.")
    return found[0]


def find_roles(
    header: Sequence[str], roles: Sequence[str], stated: Mapping[str, str], table: str
) -> dict[str, int]:
    """The column of each role that has one. Earlier roles choose first."""
    known = dict.fromkeys([*ROLES, *roles])  # a plugin's kind has roles of its own
    for role in sorted(stated.keys() - known):
        raise OptionError(f"--columns has no role '{role}'. {choices(role, known)}")
    found = {role: column_number(header, stated[role], table) for role in roles if role in stated}
    if len(set(found.values())) < len(found):
        raise OptionError("--columns gives one column two roles.")
    for role in (role for role in roles if role not in found):
        free = (i for i in range(len(header)) if i not in found.values())
        matches = {i: s for i in free if (s := _strength(header[i], role)) is not None}
        best = [i for i, strength in matches.items() if strength == min(matches.values())]
        if len(best) > 1:
            raise InputError(
                f"{table}: the {role} could be in any of the columns "
                f"{listed(header[i] for i in best)}. Choose with --columns {role}=NAME."
            )
        if best:
            found[role] = best[0]
    return found


def has_roles(header: Sequence[str], roles: Iterable[str], stated: Mapping[str, str]) -> bool:
    return all(
        role in stated or any(_strength(name, role) is not None for name in header)
        for role in roles
    )
