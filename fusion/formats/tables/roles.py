"""What a table's columns mean, by their names."""

import re
from collections.abc import Iterable, Mapping, Sequence

from fusion.core.errors import FusionError, InputError, OptionError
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
    "left": ("xmin x1",),
    "top": ("ymin y1",),
    "right": ("xmax x2",),
    "bottom": ("ymax y2",),
    "radius": (),
    "frame": (),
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
JOINABLE = ("item", "image")  # roles that several columns may play together, as in item=scan+side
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
    found = columns_called(header, name)
    if not found:
        absent = next((part for part in name.split("+") if not columns_called(header, part)), name)
        raise InputError(
            f"{table} has no column '{absent}'. {choices(absent, filter(None, header))}"
        )
    if len(found) > 1:
        raise InputError(f"{table} has {len(found)} columns called '{name}'. Rename all but one.")
    return found[0]


def columns_called(header: Sequence[str], name: str) -> list[int]:
    exact = [i for i, cell in enumerate(header) if cell == name]
    return exact or [i for i, cell in enumerate(header) if plain_name(cell) == plain_name(name)]


def columns_like(header: Sequence[str], role: str) -> dict[int, int]:
    """The columns whose names suit a role: 0 for its own name, and more for weaker synonyms."""
    return {i: s for i, name in enumerate(header) if (s := _strength(name, role)) is not None}


def find_roles(
    header: Sequence[str],
    needed: Sequence[str],
    optional: Sequence[str],
    stated: Mapping[str, str],
    table: str,
) -> dict[str, int]:
    """The column of each role that has one. Earlier roles choose first.

    One error tells of every problem, so that they need not be found run by run.
    """
    roles = [*needed, *optional]
    known = dict.fromkeys([*ROLES, *roles])  # a plugin's kind has roles of its own
    problems: list[FusionError] = [
        OptionError(f"--columns has no role '{role}'. {choices(role, known)}")
        for role in sorted(stated.keys() - known)
    ]
    found, absent = {}, []
    for role in (role for role in roles if role in stated):
        try:
            found[role] = column_number(header, stated[role], table)
        except InputError as error:
            problems.append(error)
    if len(set(found.values())) < len(found):
        problems.append(OptionError("--columns gives one column two roles."))
    for role in (role for role in roles if role not in stated):
        matches = {i: s for i, s in columns_like(header, role).items() if i not in found.values()}
        best = [i for i, strength in matches.items() if strength == min(matches.values())]
        if len(best) > 1:
            problems.append(_in_doubt(role, [header[i] for i in best], table))
        elif best:
            found[role] = best[0]
        elif role in needed:
            absent.append(role)
    if absent:
        problems.append(
            InputError(
                f"{table} has no column for the {' or the '.join(absent)}: it has "
                f"{listed(header, 12)}. Rename one, or add --columns "
                f"{','.join(f'{role}=NAME' for role in absent)}."
            )
        )
    if problems:
        raise type(problems[0])(" ".join(map(str, problems)))
    return found


def _in_doubt(role: str, names: list[str], table: str) -> InputError:
    together = f", or join them with {role}={'+'.join(names)}" if role in JOINABLE else ""
    return InputError(
        f"{table}: the {role} could be in any of the columns {listed(names)}. Choose with "
        f"--columns {role}=NAME{together}."
    )


def has_roles(header: Sequence[str], roles: Iterable[str], stated: Mapping[str, str]) -> bool:
    return all(
        role in stated or any(_strength(name, role) is not None for name in header)
        for role in roles
    )
