"""Reading the full report of CrowdFlower, which later became Figure Eight and then Appen.

The platform's own columns start with an underscore. A question's column may have a twin that ends
in "_gold", which holds the right answers to the test questions.
"""

from fusion.core.errors import InputError
from fusion.files.reading import Reading
from fusion.formats.tables.exports import shared
from fusion.formats.tables.table import Table

_ROLES = {"item": "_unit_id", "rater": "_worker_id"}
_GOLD = "_gold"
_GOLD_REASON = "_gold_reason"


def is_export(table: Table) -> bool:
    """Tell whether a table is the full report or the aggregated one, which `read` refuses."""
    header = table.header
    return "_unit_id" in header and ("_worker_id" in header or "_trusted_judgments" in header)


def read(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """Return the trusted judgements, with flags that say what their columns mean."""
    if "_worker_id" not in table.header:
        raise InputError(
            f"{table.name} is CrowdFlower's aggregated report, which has no raters. Download the "
            "full report."
        )
    # The platform taints the judgements of those who went on to fail its test questions.
    table = shared.without_rows(table, "_tainted", "true", described_as="tainted")
    if shared.has_stated_coordinates(reading):
        return table, shared.with_roles(reading, _ROLES)

    question = shared.stated_answer_column(table, reading)
    if not question:
        question = shared.only_answer_column(_likely_questions(table), table)
    gold = question + _GOLD
    if reading.flags.known is None and gold in table.header and any(table.named(gold).texts):
        shared.suggest_golden_answers(table)

    roles = {**_ROLES, "label": question}
    if _has_check_boxes(table, question):
        return _with_lines_as_sets(table, question), shared.with_roles(reading, roles, "sets")
    return table, shared.with_roles(reading, roles)


def has_golden_answers(table: Table) -> bool:
    return is_export(table) and any(name.endswith(_GOLD) for name in table.header)


def golden_answers(table: Table, stated: dict[str, str]) -> tuple[Table, dict[str, str]]:
    """Return the rows of test questions, and the columns that hold their items and answers."""
    gold_columns = [name for name in table.header if name.endswith(_GOLD)]
    question = stated.get("label")
    if not question:
        question = shared.only_answer_column(gold_columns, table).removesuffix(_GOLD)
    gold = question.removesuffix(_GOLD) + _GOLD  # The user may have named either twin.
    if gold not in gold_columns:
        raise InputError(f"{table.name} has no golden answers to '{question}'.")

    are_sets = question in table.header and _has_check_boxes(table, question)
    answers = table.named(gold)
    usable = [text for text in answers.texts if text]
    if not are_sets:
        # Here several lines are several answers that would each pass, so none is the truth.
        usable = [text for text in usable if "\n" not in text]
    table = table.keep(answers.rows_with(usable))
    if are_sets:
        table = _with_lines_as_sets(table, gold)
    return table, {"item": _ROLES["item"], **stated, "label": gold}


def _likely_questions(table: Table) -> list[str]:
    """Return the columns that have a golden twin, or else those in which raters differ."""
    job_columns = [name for name in table.header if name and not name.startswith("_")]
    with_twin = [name for name in job_columns if name + _GOLD in job_columns]
    if with_twin:
        return with_twin
    candidates = [name for name in job_columns if not name.endswith((_GOLD, _GOLD_REASON))]
    return shared.where_raters_differ(table, _ROLES["item"], candidates)


def _has_check_boxes(table: Table, question: str) -> bool:
    """Tell whether a question has check boxes. Each box that was ticked is on a line of its own."""
    return any("\n" in text for text in table.named(question).texts)


def _with_lines_as_sets(table: Table, name: str) -> Table:
    sets = [text.splitlines() for text in table.named(name).cells()]
    return shared.with_sets(table, name, sets)
