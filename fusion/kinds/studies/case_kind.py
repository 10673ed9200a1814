"""Find out which kind a study's cases are of."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fusion.core import notices, registry
from fusion.core.errors import FusionError, InputError
from fusion.core.flags import as_typed
from fusion.core.fuser import Fuser
from fusion.core.text import listed
from fusion.kinds.kind import Kind, kind_of
from fusion.kinds.recognising import given_observation, recognised_kind
from fusion.kinds.studies.cache import replacing
from fusion.kinds.studies.cases import Case, CaseList
from fusion.kinds.studies.whole_cases import CaseReader

# This entry in the cache names the case that showed the study's kind, if the first case did not.
_TELLING_CASE = "telling-case.txt"


def kind_of_cases(case_list: CaseList, fusers: tuple[Fuser, ...], cache: Path | None) -> Kind:
    """Return the kind of the first typical case that any kind recognises.

    Raises:
        FusionError: No case is recognised. It is the error of the first.
    """
    errors = list(case_list.failed.values())
    for case in _in_order_of_asking(case_list, cache):
        try:
            return _kind_of_case(case, case_list, fusers)
        except FusionError as error:
            errors.append(error)
    raise errors[0]


def special_kind_among(
    failed: Iterable[str],
    kind: Kind,
    case_list: CaseList,
    fusers: tuple[Fuser, ...],
    cache: Path | None,
) -> Kind | None:
    """Return a special form of `kind` that takes one of the cases that `kind` failed on, if any.

    A study's first cases may look like label images, and only a later one show that structures
    overlap. The special kind must honour all the study's flags.
    """
    given_flags = case_list.shared_flags.given().keys()
    for name in failed:
        case = case_list.cases.get(name)
        if case is None:
            continue
        try:
            other = _kind_of_case(case, case_list, fusers)
        except FusionError:
            continue
        is_special = isinstance(other, type(kind)) and type(other) is not type(kind)
        if is_special and given_flags <= registry.flags_of([other], "fuse").keys():
            _note_telling_case(name, cache)
            return other
    return None


def without_unusable_case_flags(case_list: CaseList, kind: Kind) -> CaseList:
    """Drop the flags from a study table's columns that the kind cannot honour, with a warning."""
    honoured = registry.flags_of([kind], "fuse")
    unusable = {name for case in case_list.cases.values() for name in case.flags} - honoured.keys()
    if not unusable:
        return case_list
    flags = listed(as_typed(name) for name in sorted(unusable))
    notices.warn(f"The study table's columns for {flags} do not apply to {kind.name}.")
    cases = {
        name: replace(case, flags={k: v for k, v in case.flags.items() if k in honoured})
        for name, case in case_list.cases.items()
    }
    return replace(case_list, cases=cases)


def _kind_of_case(case: Case, case_list: CaseList, fusers: tuple[Fuser, ...]) -> Kind:
    """Ask the kinds about one case, as though its files were the inputs of a call of their own."""
    with notices.muted(), notices.reporting_progress(None):
        inputs = CaseReader.of(Kind(), case, case_list.shared_flags).inputs(fusers)
        observation = given_observation(inputs)
        kind = recognised_kind(inputs) if observation is None else kind_of(observation)
    if kind.writes_folder or not hasattr(kind, "result"):
        raise InputError(f"{case.first_file} cannot be one image of a study.")
    return kind


def _in_order_of_asking(case_list: CaseList, cache: Path | None) -> list[Case]:
    """Put first the case that was telling last time, and then those with the commonest ending."""
    telling_case = None
    if cache is not None:
        with suppress(OSError, ValueError):
            telling_case = (cache / _TELLING_CASE).read_text(encoding="utf-8")
    cases = case_list.cases.values()
    endings = Counter(case.first_file.suffix for case in cases)
    return sorted(
        cases, key=lambda case: (case.name != telling_case, -endings[case.first_file.suffix])
    )


def _note_telling_case(name: str, cache: Path | None) -> None:
    """Remember which case to ask about first, so that the next run need not read them all."""
    if cache is not None:
        with suppress(OSError, ValueError), replacing(cache / _TELLING_CASE) as file:
            file.write(name.encode("utf-8"))
