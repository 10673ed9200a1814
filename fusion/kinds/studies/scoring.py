"""Score each case of a fused study against its own truth, and take the mean."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from fusion.core import notices
from fusion.core.errors import InputError, OptionError
from fusion.core.flags import Flags
from fusion.core.interfaces import Score
from fusion.core.notices import warn
from fusion.core.text import counted, listed
from fusion.files.names import image_ending, longest_ending
from fusion.files.reading import Reading, is_folder, is_path
from fusion.files.sidecar import read_sidecar
from fusion.files.study_sidecar import STUDY_SIDECAR
from fusion.formats.tables.roles import has_roles
from fusion.kinds.f_score import mean_of
from fusion.kinds.studies.cache import CACHE
from fusion.kinds.studies.listing import TABLE_ENDINGS, image_cases, other_cases, plugin_endings
from fusion.kinds.studies.plan import RESULT
from fusion.kinds.studies.result import BaseStudyResult

#: Scores one case's result against its truth, by evaluator.
CaseScorer = Callable[[Any, Any, Reading], dict[str, Score]]


@dataclass(frozen=True)
class _FusedCases:
    """The results of a study that is to be scored.

    Attributes:
        results: For each case, a function that gives its result or the path of its file.
        are_images: Whether the results are images, and so the truths are too.
        label_names: The names that the study gave its labels, by value, if it is on disk.
    """

    results: dict[str, Callable[[], Any]]
    are_images: bool
    label_names: dict[str, str] | None = None


def is_fused_study(result: Any) -> bool:
    """Tell whether a result that is to be scored is a study, in memory or as a folder."""
    return isinstance(result, BaseStudyResult) or is_folder(result)


def score_study(
    study: Any, truth: Any, reading: Reading, score_case: CaseScorer
) -> dict[str, Score]:
    """Score each case that has a truth, and return each evaluator's mean over those cases.

    A study of one case, scored against one truth, is scored simply as that case.
    """
    is_one_case = isinstance(study, BaseStudyResult) and len(study.images) == 1
    if is_one_case and _is_truth_of_one_case(truth, study, reading):
        return score_case(study[study.images[0]], truth, reading)
    if truth is None:
        raise OptionError("This result is scored against a truth: add --truth.")
    if not _lists_truths(truth):
        raise OptionError("A study's --truth is a folder of images, or a table of image,path.")

    fused = _fused_cases(study, reading)
    truths = _truths(truth, fused.are_images, reading)
    cases = _cases_in_both(fused.results, truths)
    flags = _flags_for_cases(reading.flags, fused, lists_files=not is_folder(truth))
    scores_by_evaluator: dict[str, dict[str, Score]] = {}
    for done, case in enumerate(cases, 1):
        with notices.about(f"Image {case}"), notices.reporting_progress(None):
            scores = score_case(fused.results[case](), truths[case], Reading(flags))
        for evaluator, score in scores.items():
            scores_by_evaluator.setdefault(evaluator, {})[case] = score
        notices.progress("Scoring images", done, len(cases))
    return {name: _mean_score(scores) for name, scores in scores_by_evaluator.items()}


def _is_truth_of_one_case(truth: Any, study: BaseStudyResult, reading: Reading) -> bool:
    """Tell whether a truth is a case's own. A table is, if the case is a table and has no paths."""
    if not _lists_truths(truth):
        return True
    if is_folder(truth) or isinstance(truth, Mapping) or _fused_cases(study, reading).are_images:
        return False
    from fusion.formats.tables.loading import read_table  # imports pandas

    with notices.muted():
        table = read_table(truth, Reading(reading.flags), "The truth")
    return not has_roles(table.header, ["image", "path"], table.stated(reading))


def _lists_truths(truth: Any) -> bool:
    """Tell whether a truth is a folder, a table or a mapping of truths, rather than one truth."""
    if is_path(truth):
        return not (image_ending(truth) or longest_ending(truth, plugin_endings()))
    return isinstance(truth, Mapping) or hasattr(truth, "columns")


def _fused_cases(study: Any, reading: Reading) -> _FusedCases:
    """List a study's results, from memory, from its sidecar, or from any folder of results."""
    if isinstance(study, BaseStudyResult):
        first_file = study.internal.plan.file_names[study.images[0]][RESULT]
        results = {case: partial(study.__getitem__, case) for case in study.images}
        return _FusedCases(dict(results), bool(image_ending(first_file)))

    folder = Path(study)
    label_names = None
    if (folder / STUDY_SIDECAR).exists():
        record = read_sidecar(reading.file(folder / STUDY_SIDECAR))
        files = {case: folder / about["file"] for case, about in record.get("images", {}).items()}
        label_names = {value: about["name"] for value, about in record.get("legend", {}).items()}
    elif (folder / CACHE).exists():
        raise InputError(
            f"{study} has no {STUDY_SIDECAR}, so its run did not finish. Run it again."
        )
    else:
        files = image_cases(folder) or _files_in(folder, are_images=False)
    return _FusedCases(
        {case: partial(Path, file) for case, file in files.items()},
        are_images=all(image_ending(file) for file in files.values()),
        label_names=label_names or None,
    )


def _truths(truth: Any, are_images: bool, reading: Reading) -> Mapping[str, Any]:
    """Return each case's truth, from a mapping, a folder or a table of image,path."""
    if isinstance(truth, Mapping):
        return {str(case): source for case, source in truth.items()}
    if is_folder(truth):
        return _files_in(Path(truth), are_images)
    from fusion.formats.tables.image_lists import read_image_list  # imports pandas

    return read_image_list(truth, "truth", reading)


def _files_in(folder: Path, are_images: bool) -> dict[str, Path]:
    if are_images:
        files = image_cases(folder)
    else:
        files = other_cases(folder, plugin_endings()) or other_cases(folder, TABLE_ENDINGS)
    if not files:
        raise InputError(f"{folder} holds no label images, nor other files that can be scored.")
    return files


def _cases_in_both(results: Mapping[str, Any], truths: Mapping[str, Any]) -> list[str]:
    """Return the cases that have a result and a truth, and warn of those that lack either."""
    if results.keys().isdisjoint(truths):
        raise InputError(
            f"The study has the images {listed(results)}, but the truth {listed(truths)}."
        )
    lacking = {
        "truth": [case for case in results if case not in truths],
        "result": [case for case in truths if case not in results],
    }
    for what, cases in lacking.items():
        if cases:
            warn(f"Left out {counted(len(cases), 'image')} with no {what}: {listed(cases)}.")
    return [case for case in results if case in truths]


def _flags_for_cases(flags: Flags, fused: _FusedCases, lists_files: bool) -> Flags:
    """Drop --columns unless it can be meant for the cases' tables, and add the labels' names."""
    if lists_files or fused.are_images:
        flags = flags.changed(columns=None)
    if flags.label_names is None and fused.are_images:
        flags = flags.changed(label_names=fused.label_names)
    return flags


def _mean_score(scores: dict[str, Score]) -> Score:
    by_case = {case: {"value": score.value, **score.breakdown} for case, score in scores.items()}
    return Score(mean_of(score.value for score in scores.values()), {"images": by_case})
