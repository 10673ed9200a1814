"""Working out from its name which role a column plays, such as the item, the rater or the label.

Throughout, `stated` maps roles to the columns that the user named with --columns, and `table` is
what messages call the table.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from fusion.core.errors import FusionError, InputError, OptionError
from fusion.core.text import choices, listed

# Each role's synonyms, in groups. A role's own name is the best match, and each group is a weaker
# match than the one before it.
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
# A name also matches with one of these endings, as worker_id, labels and x_px do.
_IGNORED_ENDING = r"(id|name|s|px|pixels|mm|coord|coordinate|pos|position)$"

#: The roles that several columns may play together, as in item=scan+side.
JOINABLE = ("item", "image")

# The roles whose names mark a row as a header. y is left out so that x and y count only once,
# since they are common labels too.
_HEADER_ROLES = ("item", "rater", "label", "path", "x", "width", "segment", "modality")
# In judging a row, cells of more characters than this are not taken for names.
_LONGEST_NAME = 39
# Only this many of a row's names are tried, which keeps very wide tables quick to judge.
_MOST_NAMES = 50


def plain_name(name: str) -> str:
    """Return a name in lower case, with only its letters and digits: "Worker ID" is "workerid"."""
    return re.sub(r"[\W_]+", "", name.casefold())


def _match_rank(name: str, role: str) -> int | None:
    """Rank how well a column's name suits a role, or return None if it does not.

    The role's own name has rank 0, and rank 1 with an ending such as "id". Synonyms rank from 2.
    """
    name = plain_name(name)
    if name == plain_name(role):
        return 0
    stems = {name, re.sub(_IGNORED_ENDING, "", name)}
    groups = (role, *_SYNONYMS.get(role, ()))
    for rank, group in enumerate(groups, 1):
        if not stems.isdisjoint(group.split()):
            return rank
    return None


def _any_suits(names: Iterable[str], role: str) -> bool:
    return any(_match_rank(name, role) is not None for name in names)


def count_roles(cells: Iterable[str]) -> int:
    """Count the main roles that a row's cells name, as a measure of how like a header it is."""
    names = [cell for cell in cells if 0 < len(cell) <= _LONGEST_NAME][:_MOST_NAMES]
    return sum(_any_suits(names, role) for role in _HEADER_ROLES)


def has_roles(header: Sequence[str], roles: Iterable[str], stated: Mapping[str, str]) -> bool:
    """Tell whether each of these roles is stated, or suits the name of some column."""
    return all(role in stated or _any_suits(header, role) for role in roles)


def columns_like(header: Sequence[str], role: str) -> dict[int, int]:
    """Return a rank for each column whose name suits a role, by the column's number.

    The rank is 0 for the role's own name, and higher for weaker synonyms.
    """
    ranks = {}
    for number, name in enumerate(header):
        rank = _match_rank(name, role)
        if rank is not None:
            ranks[number] = rank
    return ranks


def columns_called(header: Sequence[str], name: str) -> list[int]:
    """Return the numbers of the columns with this name: exactly, or else in any case or spacing."""
    exact = [number for number, title in enumerate(header) if title == name]
    if exact:
        return exact
    plain = plain_name(name)
    return [number for number, title in enumerate(header) if plain_name(title) == plain]


def column_number(header: Sequence[str], name: str, table: str) -> int:
    """Return the number of the column that the user named, in any case and spacing.

    Raises:
        InputError: No column has that name, or several have.
    """
    numbers = columns_called(header, name)
    if not numbers:
        # For a name that joins columns, such as scan+side, point to the part that is missing.
        missing_parts = [part for part in name.split("+") if not columns_called(header, part)]
        missing = missing_parts[0] if missing_parts else name
        titles = [title for title in header if title]
        raise InputError(f"{table} has no column '{missing}'. {choices(missing, titles)}")
    if len(numbers) > 1:
        raise InputError(f"{table} has {len(numbers)} columns called '{name}'. Rename all but one.")
    return numbers[0]


def find_roles(
    header: Sequence[str],
    needed: Sequence[str],
    optional: Sequence[str],
    stated: Mapping[str, str],
    table: str,
) -> dict[str, int]:
    """Return the number of the column that plays each role, for the roles that have one.

    Stated roles get their columns first. Then each of the others, in order, takes the column whose
    name suits it best among those that are left.

    Raises:
        FusionError: A needed role has no column, several columns suit a role equally, or --columns
            has a mistake. One error tells of every problem, so that the user need not find them
            run by run.
    """
    roles = [*needed, *optional]
    columns, problems = _stated_columns(header, roles, stated, table)

    missing_roles = []
    for role in roles:
        if role in stated:
            continue
        best = _best_columns(header, role, taken=columns.values())
        if len(best) > 1:
            problems.append(_ambiguous_role_error(role, [header[number] for number in best], table))
        elif best:
            columns[role] = best[0]
        elif role in needed:
            missing_roles.append(role)
    if missing_roles:
        problems.append(_missing_roles_error(missing_roles, header, table))

    if problems:
        error_type = type(problems[0])
        raise error_type(" ".join(str(problem) for problem in problems))
    return columns


def _stated_columns(
    header: Sequence[str], roles: Sequence[str], stated: Mapping[str, str], table: str
) -> tuple[dict[str, int], list[FusionError]]:
    """Return the column of each of these roles that is stated, and the mistakes in --columns."""
    problems: list[FusionError] = []
    known_roles = {*_SYNONYMS, *roles}  # A plugin's kind has roles of its own.
    for role in sorted(stated.keys() - known_roles):
        problems.append(
            OptionError(f"--columns has no role '{role}'. {choices(role, known_roles)}")
        )

    columns = {}
    for role in roles:
        if role not in stated:
            continue
        try:
            columns[role] = column_number(header, stated[role], table)
        except InputError as error:
            problems.append(error)
    if len(set(columns.values())) < len(columns):
        problems.append(OptionError("--columns gives one column two roles."))
    return columns, problems


def _best_columns(header: Sequence[str], role: str, taken: Collection[int]) -> list[int]:
    """Return the columns that suit a role best, and equally well, among those not yet taken."""
    ranks = columns_like(header, role)
    free = [number for number in ranks if number not in taken]
    best_rank = min((ranks[number] for number in free), default=None)
    return [number for number in free if ranks[number] == best_rank]


def _ambiguous_role_error(role: str, names: list[str], table: str) -> InputError:
    or_join = f", or join them with {role}={'+'.join(names)}" if role in JOINABLE else ""
    return InputError(
        f"{table}: the {role} could be in any of the columns {listed(names)}. Choose with "
        f"--columns {role}=NAME{or_join}."
    )


def _missing_roles_error(roles: list[str], header: Sequence[str], table: str) -> InputError:
    flag_value = ",".join(f"{role}=NAME" for role in roles)
    return InputError(
        f"{table} has no column for the {' or the '.join(roles)}: it has {listed(header, 12)}. "
        f"Rename one, or add --columns {flag_value}."
    )
