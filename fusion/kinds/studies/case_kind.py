"""Find out which kind a study's cases are of."""

from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fusion.core import notices
from fusion.core.errors import FusionError, InputError
from fusion.core.fuser import Fuser
from fusion.kinds.kind import BuiltInKind, Kind, kind_of
from fusion.kinds.recognising import given_observation, recognised_kind
from fusion.kinds.studies.cache import replacing
from fusion.kinds.studies.cases import Case, CaseList
from fusion.kinds.studies.whole_cases import CaseReader

# This entry in the cache names the case that decided the study's kind, if the first case did not.
_DECIDING_CASE = "deciding-case.txt"


@dataclass(frozen=True)
class KindFinder:
    """Asks the installed kinds about a study's cases.

    Attributes:
        case_list: The cases.
        fusers: The methods that are going to run.
        extra_outputs: The names of the extra outputs that the user has asked for.
        cache: The study's cache, if it has one.
    """

    case_list: CaseList
    fusers: tuple[Fuser, ...]
    extra_outputs: Collection[str]
    cache: Path | None

    def first_kind(self) -> Kind:
        """Return the kind of the first case that is recognised by a kind which suits the study.

        If no such kind suits the study, the first is returned anyway. It will then say which flag
        or output it cannot honour.

        Raises:
            FusionError: No case is recognised. It is the error of the first.
        """
        errors = list(self.case_list.failed.values())
        unsuited = []
        for case in self._in_order_of_asking():
            try:
                kind = self._kind_of(case)
            except FusionError as error:
                errors.append(error)
                continue
            if self._suits_study(kind):
                return kind
            unsuited.append(kind)
        if unsuited:
            return unsuited[0]
        raise errors[0]

    def subclass_for(self, failed: Iterable[str], kind: Kind) -> Kind | None:
        """Return a subclass of `kind` that suits the study and takes a case which failed, if any.

        A study's first cases may look like label images, and only a later one show that structures
        overlap.
        """
        for name in failed:
            case = self.case_list.cases.get(name)
            if case is None:
                continue
            try:
                other = self._kind_of(case)
            except FusionError:
                continue
            is_subclass = isinstance(other, type(kind)) and type(other) is not type(kind)
            if is_subclass and self._suits_study(other):
                self._note_deciding_case(name)
                return other
        return None

    def _kind_of(self, case: Case) -> Kind:
        """Ask the kinds about one case, as though its files were the inputs of a call."""
        # Gathering a case's inputs does not depend on its kind, so a plain `Kind` stands in.
        reader = CaseReader.of(Kind(), case, self.case_list.shared_flags)
        with notices.muted(), notices.reporting_progress(None):
            inputs = reader.inputs(self.fusers)
            observation = given_observation(inputs)
            kind = recognised_kind(inputs) if observation is None else kind_of(observation)
        if kind.writes_folder or not hasattr(kind, "result"):
            raise InputError(f"{case.first_file} cannot be one image of a study.")
        return kind

    def _suits_study(self, kind: Kind) -> bool:
        if not isinstance(kind, BuiltInKind):
            return True
        first_files = [case.first_file for case in self.case_list.cases.values()]
        # Only a pooled study has any use for --per-image, and every other can ignore it.
        flags = self.case_list.shared_flags.given().keys() - {"per_image"}
        return kind.suits_study(first_files, flags, self.extra_outputs)

    def _in_order_of_asking(self) -> list[Case]:
        """Put first the case that decided last time, and then those with the commonest ending."""
        deciding_case = None
        if self.cache is not None:
            with suppress(OSError, ValueError):
                deciding_case = (self.cache / _DECIDING_CASE).read_text(encoding="utf-8")
        cases = self.case_list.cases.values()
        endings = Counter(case.first_file.suffix for case in cases)
        return sorted(
            cases, key=lambda case: (case.name != deciding_case, -endings[case.first_file.suffix])
        )

    def _note_deciding_case(self, name: str) -> None:
        """Remember which case to ask about first, so that the next run need not read them all."""
        if self.cache is not None:
            with suppress(OSError, ValueError), replacing(self.cache / _DECIDING_CASE) as file:
                file.write(name.encode("utf-8"))
