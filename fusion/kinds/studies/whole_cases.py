"""The usual way to run a study: its kind reads and fuses each case on its own."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from fusion.core import notices, registry
from fusion.core.errors import FusionError
from fusion.core.flags import Flags
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Feature, Observation, run_fields
from fusion.core.running import Context
from fusion.files.reading import Reading, damage_reported, is_path
from fusion.kinds.fusing import finish, fuse_observation
from fusion.kinds.inputs import Inputs, Purpose
from fusion.kinds.kind import BuiltInKind, Kind
from fusion.kinds.option_images import option_images_by_case
from fusion.kinds.rater_names import numbered_if_repeated
from fusion.kinds.recognising import given_observation, read_as, through_readers
from fusion.kinds.result import Result
from fusion.kinds.run import Run, converted_options, option_files, option_images
from fusion.kinds.studies.cache import digest, file_digest
from fusion.kinds.studies.case_task import CaseTask
from fusion.kinds.studies.cases import Case, Sources
from fusion.kinds.studies.code_digest import code_digest
from fusion.kinds.studies.plan import StudyPlan
from fusion.kinds.studies.runner import StudyRunner
from fusion.report.presenter import presenter_of


@dataclass(frozen=True)
class CaseReader:
    """All that it takes to read one case. Its paths are absolute, so that any worker can."""

    kind: Kind
    sources: Sources
    flags: Flags

    @classmethod
    def of(cls, kind: Kind, case: Case, shared_flags: Flags) -> "CaseReader":
        """Make a case's reader. A rater's repeats get names of their own, as repeated files do."""
        paths = [path.absolute() for _, path in case.sources]
        raters = numbered_if_repeated([rater for rater, _ in case.sources], paths)
        flags = {**shared_flags.given(), **case.flags}
        absolute_flags = {name: _absolute_if_path(name, value) for name, value in flags.items()}
        return cls(kind, list(zip(raters, paths, strict=True)), Flags(**absolute_flags))

    def inputs(self, fusers: tuple[Fuser, ...] = (), seed: int = 0) -> Inputs:
        """Return the case as the inputs of a call of its own."""
        purpose = Purpose(fusers, is_case_of_study=True, seed=seed)
        return through_readers(list(self.sources), Reading(self.flags), purpose)

    def read(self, inputs: Inputs) -> Observation:
        observation = given_observation(inputs)
        return read_as(self.kind, inputs) if observation is None else observation

    def flag_paths(self) -> list[Path]:
        """Return the paths that the case's flags name."""
        values: list[Any] = []
        for value in self.flags.given().values():
            values += value.values() if isinstance(value, Mapping) else [value]
        return [value for value in values if isinstance(value, Path)]

    def files(self) -> list[Path]:
        """Return the raters' files, and any files beside them that the kind may read."""
        files = [path for _, path in self.sources]
        if isinstance(self.kind, BuiltInKind):
            files += [other for path in files for other in self.kind.companion_files(path)]
        return files


def _absolute_if_path(flag: str, value: Any) -> Any:
    """Make a flag's value absolute if the flag may be a path, and the value names something."""
    may_be_path = registry.flags()[flag].type in (object, Path)
    if may_be_path and isinstance(value, Mapping):
        return {name: _absolute_if_path(flag, item) for name, item in value.items()}
    if may_be_path and is_path(value) and os.path.exists(value):  # noqa: PTH110 (never raises)
        return Path(value).absolute()
    return value


@dataclass(frozen=True, eq=False)
class Study(Observation):
    """Cases of one kind, none of which has been read yet."""

    kind: ClassVar[str] = "studies"

    plan: StudyPlan

    def reader(self, case: str) -> CaseReader:
        return CaseReader.of(self.plan.kind, self.plan.cases[case], self.plan.shared_flags)

    def read(self, case: str) -> Observation:
        """Read one case, without its warnings. Those are given when the case is fused."""
        reader = self.reader(case)
        with notices.muted():
            return reader.read(reader.inputs())

    @cached_property
    def _first_case(self) -> Observation:
        """The first case that can be read."""
        errors = []
        for case in self.plan.cases:
            try:
                return self.read(case)
            except FusionError as error:
                errors.append(error)
        raise errors[0]

    def features(self) -> frozenset[Feature]:
        return self._first_case.features()

    def reduced(self) -> Observation:
        """Return the first case, which stands for all in choosing the methods that fit."""
        return self._first_case


@dataclass(frozen=True)
class WholeCase(CaseTask):
    """The task of reading and fusing one case.

    Attributes:
        reader: Reads the case.
        fuser, options, context: The user's method, with the options for this case.
        option_files: The images that the options name for this case.
        shared_key: A hash of all that the case shares with the others, or None if there is none.
        tests_known_items: As in `Run`.
    """

    reader: CaseReader
    fuser: Fuser
    options: dict[str, Any]
    context: Context
    option_files: list[Path]
    shared_key: str | None
    tests_known_items: bool

    def _known_files(self) -> list[Path]:
        return [*self.reader.files(), *self.option_files]

    def key(self) -> str | None:
        if self.shared_key is None:
            return None
        with damage_reported("One of its files", "readable"):
            contents = [(str(path), file_digest(path)) for path in self._known_files()]
        return digest(self.shared_key, self.reader.sources, self.reader.flags, contents)

    def result(self) -> Result:
        inputs = self.reader.inputs((self.fuser,), self.context.seed)
        observation = self.reader.read(inputs)
        run = Run(self.fuser, self.options, self.context, inputs.reading, self.tests_known_items)
        result = fuse_observation(observation, run)
        finish(result, run, list(self.reader.sources), warnings=[])
        return result

    def figures(self, result: Result) -> dict[str, Any]:
        raters = presenter_of(result).rater_records()
        figures = {**result.summary(), **run_fields(result), "raters": raters}
        if result.internal.provenance.table_account:
            figures["read"] = result.internal.provenance.table_account
        return figures

    def other_inputs(self, result: Result) -> list[Path]:
        files = set(result.internal.provenance.files) - set(self._known_files())
        return sorted(file for file in files if file.is_file())


@dataclass(kw_only=True, eq=False)
class WholeCaseRunner(StudyRunner):
    """Runs a study in which the cases have nothing to learn from each other."""

    study: Study = field(repr=False)
    run: Run = field(repr=False)

    def __post_init__(self) -> None:
        self._images_by_case = option_images_by_case(self.run, list(self.plan.cases))

    def task(self, case: str) -> WholeCase:
        run = self.run
        images = self._images_by_case[case]
        options = {name.replace("-", "_"): value for name, value in run.options.items()}
        options |= self._options_by_rater(case)
        # With a new context, the case cannot send work to the workers that it is itself using.
        context = Context(run.context.seed)
        image_files = [Path(source) for source in images.values() if is_path(source)]
        reader = self.study.reader(case)
        has_data_in_memory = len(image_files) < len(images) or not _is_plain(reader.flags.given())
        key = None if has_data_in_memory else self._shared_key
        return WholeCase(
            reader, run.fuser, options | images, context, image_files, key, run.tests_known_items
        )

    def _options_by_rater(self, case: str) -> dict[str, Any]:
        """Return the options that are given by rater, such as weights, for one case's raters.

        A method refuses a name that it does not know, and a case may lack one of the raters.
        """
        present = {rater for rater, _ in self.plan.cases[case].sources}
        return {
            name: {rater: value for rater, value in by_rater.items() if rater in present}
            for name, by_rater in self._mappings_from_raters.items()
            if not by_rater.keys() <= present
        }

    @cached_property
    def _mappings_from_raters(self) -> dict[str, Mapping[str, Any]]:
        """The options whose values are mappings, all of whose keys are raters of the study."""
        raters = {rater for case in self.plan.cases.values() for rater, _ in case.sources}
        return {
            name: value
            for name, value in converted_options(self.run).items()
            if isinstance(value, Mapping) and value.keys() <= raters
        }

    def case_result(self, case: str) -> Result:
        with notices.muted():
            return self.task(case).result()

    def case_record(self, case: str) -> dict[str, Any]:
        outcome = self.outcomes[case]
        return {**outcome.figures, "warnings": [message for message, _ in outcome.warnings]}

    @cached_property
    def _shared_key(self) -> str | None:
        """A hash of the method, its options, the shared files and the installed plugins' code."""
        run = self.run
        flags = self.plan.shared_flags.given()
        options = {k: v for k, v in run.options.items() if k not in option_images(run)}
        # A method may run any other, and any reader or format may read a file.
        plugins = [*registry.fusers(), *registry.readers(), *registry.formats()]
        code = code_digest([run.fuser, self.plan.kind, [type(plugin) for plugin in plugins]])
        if code is None or not _is_plain(options):
            return None
        flag_values = [_absolute_if_path(name, value) for name, value in flags.items()]
        paths = [value for value in flag_values if isinstance(value, Path)] + option_files(run)
        with damage_reported("A file that a flag or an option names", "readable"):
            contents = [_content_digest(path) for path in paths]
        return digest(code, sorted(options.items()), run.context.seed, contents)


def _is_plain(value: Any) -> bool:
    """Tell whether a value's text says all about it, which is not so for an array or a frame."""
    if isinstance(value, Mapping):
        return _is_plain(list(value.items()))
    if isinstance(value, list | tuple):
        return all(_is_plain(item) for item in value)
    return value is None or isinstance(value, str | int | float | Path)


def _content_digest(path: Path) -> str:
    """Hash a file, or all the files in a folder such as a DICOM series."""
    if not path.is_dir():
        return file_digest(path)
    files = sorted(file for file in path.rglob("*") if file.is_file())
    return digest([(str(file), file_digest(file)) for file in files])
