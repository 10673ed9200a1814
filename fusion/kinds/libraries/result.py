"""A label image that was fused from a library, with what became of each atlas."""

from dataclasses import asdict, dataclass
from typing import Any

from fusion.core.interfaces import run_fields
from fusion.core.result import internal_field
from fusion.kinds.atlases.result import AtlasFit, weight_table
from fusion.kinds.images.result import ImagePresenter, ImageResult
from fusion.kinds.libraries.observation import AFFINE, DEFORMABLE, GIVEN, AtlasRecord, Choice
from fusion.report.presenter import ShownTable, presenter_of

_STEP_HEADINGS = {GIVEN: "similarity", AFFINE: "after affine", DEFORMABLE: "after deformable"}


@dataclass(kw_only=True, eq=False)
class LibraryResult(ImageResult):
    """An `ImageResult` whose summary says how each atlas was registered, and which were fused."""

    choice: Choice = internal_field()

    def summary(self) -> dict[str, Any]:
        atlases = {rater: asdict(record) for rater, record in self.choice.records.items()}
        return {
            **super().summary(),
            "registration": {"engine": self.choice.engine, "atlases": atlases},
        }


def library_result(fused: ImageResult, choice: Choice) -> LibraryResult:
    """Add the account of the library to the result of fusing its chosen atlases."""
    return LibraryResult(internal=fused.internal, choice=choice, **run_fields(fused))


@presenter_of.register(LibraryResult)
class LibraryPresenter(ImagePresenter):
    """Adds each atlas's similarity to the target, and whether it was used."""

    result: LibraryResult

    def remarks(self) -> list[str]:
        return [_choice_sentence(self.result.choice), *super().remarks()]

    def parts_table(self) -> ShownTable:
        """Return a row for each atlas: those that failed, then those used, and then the rest."""
        records = self.result.choice.records
        completed = {step for record in records.values() for step in record.similarity}
        steps = [step for step in _STEP_HEADINGS if step in completed]
        rows = [
            [rater, *(record.similarity.get(step) for step in steps), _status(record)]
            for rater, record in sorted(records.items(), key=lambda pair: _rank(pair[1]))
        ]
        caption = (
            "Similarity is the local correlation with the target near the labels. A perfect match "
            "has 1."
        )
        header = ["atlas", *(_STEP_HEADINGS[step] for step in steps), "used"]
        return ShownTable(header, rows, caption)

    def raters_table(self) -> ShownTable:
        table = super().raters_table()
        has_weights = isinstance(self.result.internal, AtlasFit)
        return weight_table(table, self.result.raters) if has_weights else table

    def rater_records(self) -> dict[str, dict[str, Any]]:
        """Add each fused atlas's similarities to its figures, so that a study averages them."""
        records = super().rater_records()
        for rater, figures in records.items():
            for step, value in self.result.choice.records[rater].similarity.items():
                figures[f"{step}_similarity"] = value
        return records


def _choice_sentence(choice: Choice) -> str:
    records = choice.records.values()
    library = "1 atlas" if len(records) == 1 else f"{len(records):,} atlases"
    n_used = sum(record.used for record in records)
    n_failed = sum(record.failure is not None for record in records)
    fused = str(n_used) if n_used + n_failed == len(records) else f"the best {n_used}"
    if choice.engine is None:
        return f"Ranked {library}, and fused {fused}."
    if n_failed:
        library = f"{len(records) - n_failed} of {library}"
    return f"Registered {library} with the engine {choice.engine}, and fused {fused}."


def _status(record: AtlasRecord) -> str:
    if record.failure is not None:
        return "no, it failed"
    return "yes" if record.used else "no"


def _rank(record: AtlasRecord) -> tuple[bool, bool, float]:
    return record.failure is None, not record.used, -record.latest_similarity
