"""A study's plan: its kind, its cases, and the names of the files that each case will get."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from fusion.core.errors import FusionError, OutputError
from fusion.core.flags import Flags
from fusion.files.names import file_stems, image_ending, longest_ending
from fusion.formats.images.access import is_image, is_writable
from fusion.kinds.kind import BuiltInKind, Kind
from fusion.kinds.output_checks import RATERS
from fusion.kinds.studies.cases import Case, CaseList, report_failures

#: The name of a case's main output, beside the names of its extra outputs.
RESULT = "result"

# BIDS has its own suffixes for these outputs. Any other output's suffix is its name.
_BIDS_SUFFIXES = {RESULT: "dseg", "probabilities": "probseg"}


@dataclass(frozen=True)
class StudyPlan:
    """What a study is going to do.

    Attributes:
        kind: The kind of every case.
        cases: The cases that have not failed so far, by name and in order.
        shared_flags: The flags that every case is read with.
        file_names: For each case, the name of each of its outputs inside that output's folder.
        bids_datasets: The BIDS folders that the cases came from, if any.
        failed: Why each case that has failed so far did.
    """

    kind: Kind
    cases: dict[str, Case]
    shared_flags: Flags
    file_names: dict[str, dict[str, str]]
    bids_datasets: dict[str, Path]
    failed: dict[str, str] = field(default_factory=dict)

    def without(self, failures: Mapping[str, FusionError]) -> "StudyPlan":
        """Drop the cases that have failed, with a warning. Raise if none is left."""
        kept = {name: case for name, case in self.cases.items() if name not in failures}
        reasons = report_failures(failures, survivors=len(kept))
        return replace(self, cases=kept, failed={**self.failed, **reasons})

    def targets(self, case: str, folder: Path, extras: Mapping[str, Path]) -> dict[str, Path]:
        """Return the path of each of a case's files, by output.

        Args:
            case: The case's name.
            folder: The study's folder.
            extras: The folder of each extra output. The raters' table is not a file of any case.
        """
        folders = {RESULT: folder, **extras}
        folders.pop(RATERS, None)
        return {output: folders[output] / self.file_names[case][output] for output in folders}


def make_plan(kind: Kind, case_list: CaseList) -> StudyPlan:
    """Name each case's files, and report the cases that are already known to fail."""
    stems = case_stems(case_list)
    outputs = _outputs_of(kind)
    file_names = {}
    for name, case in case_list.cases.items():
        if case.bids is None:
            endings = output_endings(kind, case.first_file)
            file_names[name] = {output: stems[name] + endings[output] for output in outputs}
        else:
            file_names[name] = {output: _bids_name(case.bids.stem, output) for output in outputs}
    plan = StudyPlan(
        kind, case_list.cases, case_list.shared_flags, file_names, case_list.bids_datasets
    )
    return plan.without(case_list.failed)


def case_stems(case_list: CaseList) -> dict[str, str]:
    """Give each case a file name without an ending, which is safe on any file system."""
    parts_by_case = {
        name: name.split("/") if case_list.names_are_paths else [name] for name in case_list.cases
    }
    safe = file_stems({part for parts in parts_by_case.values() for part in parts})
    return {name: "/".join(safe[part] for part in parts) for name, parts in parts_by_case.items()}


def _bids_name(stem: str, output: str) -> str:
    return f"{stem.removesuffix('dseg')}{_BIDS_SUFFIXES.get(output, output)}.nii.gz"


def _outputs_of(kind: Kind) -> list[str]:
    return [RESULT, *(name for name in kind.result.extra_outputs if name != RATERS)]


def output_endings(kind: Kind, source: Path) -> dict[str, str]:
    """Choose each output's ending: the first likely one that the kind's result can write."""
    endings: dict[str, str] = {}
    for output in _outputs_of(kind):
        likely = _likely_endings(kind, output, source)
        usable = (ending for ending in likely if _can_write(kind, {**endings, output: ending}))
        # If none will do, the check of the outputs gives the kind's own reason.
        endings[output] = next(usable, ".out")
    return endings


def _likely_endings(kind: Kind, output: str, source: Path) -> Iterator[str]:
    """Yield endings for an output, beginning with those that are most like the input's."""
    if isinstance(kind, BuiltInKind):
        suggested = kind.case_ending(output, source)
        if suggested:
            yield suggested
    source_ending = longest_ending(source, kind.endings)
    if source_ending:
        yield source_ending
    yield from kind.endings
    if is_writable(source):
        yield image_ending(source)
    if is_image(source):
        yield from (".nii.gz", ".seg.nrrd")
    yield from (".csv", ".json")


def _can_write(kind: Kind, endings: Mapping[str, str]) -> bool:
    paths = {output: Path(f"case{ending}") for output, ending in endings.items()}
    try:
        kind.result.check_names(paths.pop(RESULT), paths)
    except OutputError:
        return False
    return True
