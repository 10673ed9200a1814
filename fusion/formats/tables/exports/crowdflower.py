"""The full report of CrowdFlower, later Figure Eight and Appen."""

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.files.reading import Reading
from fusion.formats.tables.exports import shared
from fusion.formats.tables.table import Table

_ROLES = {"item": "_unit_id", "rater": "_worker_id"}
_GOLD = "_gold"


def is_export(table: Table) -> bool:
    return "_unit_id" in table.header and not {"_worker_id", "_trusted_judgments"}.isdisjoint(
        table.header
    )


def read(table: Table, reading: Reading) -> tuple[Table, Reading]:
    if "_worker_id" not in table.header:
        raise InputError(
            f"{table.name} is CrowdFlower's aggregated report, which has no raters. Download the "
            "full report."
        )
    # The platform taints the judgements of those who went on to fail its test questions.
    table = shared.without_rows(table, "_tainted", "true", "tainted")
    if shared.has_plain_points(reading):
        return table, shared.with_roles(reading, _ROLES)
    label = shared.answer_column(table, reading) or shared.only(_answers(table), table)
    gold = label + _GOLD
    if reading.flags.known is None and gold in table.header and any(table.named(gold).texts):
        warn(f"{table.name} has golden answers. To learn from them, add --known {table.name}.")
    roles = {**_ROLES, "label": label}
    if not _are_check_boxes(table, label):
        return table, shared.with_roles(reading, roles)
    sets = [text.splitlines() for text in table.named(label).cells()]
    return shared.with_sets(table, label, sets), shared.with_roles(reading, roles, "sets")


def _answers(table: Table) -> list[str]:
    own = [name for name in table.header if name and not name.startswith("_")]
    questions = [name for name in own if name + _GOLD in own]
    others = [name for name in own if not name.endswith((_GOLD, f"{_GOLD}_reason"))]
    return questions or shared.where_raters_differ(table, "_unit_id", others)


def _are_check_boxes(table: Table, label: str) -> bool:
    """Each box that was ticked is on a line of its own."""
    return any("\n" in text for text in table.named(label).texts)


def has_golden_answers(table: Table) -> bool:
    return is_export(table) and any(name.endswith(_GOLD) for name in table.header)


def golden_answers(table: Table, stated: dict[str, str]) -> tuple[Table, dict[str, str]]:
    golden = [name for name in table.header if name.endswith(_GOLD)]
    question = stated.get("label") or shared.only(golden, table).removesuffix(_GOLD)
    if (label := question.removesuffix(_GOLD) + _GOLD) not in golden:
        raise InputError(f"{table.name} has no golden answers to '{question}'.")
    are_sets = question in table.header and _are_check_boxes(table, question)
    # For other questions, several lines are several answers that would each pass.
    gold = table.named(label)
    table = table.keep(gold.rows_with(t for t in gold.texts if t and (are_sets or "\n" not in t)))
    if are_sets:
        table = shared.with_sets(table, label, map(str.splitlines, table.named(label).cells()))
    return table, {"item": "_unit_id", **stated, "label": label}
