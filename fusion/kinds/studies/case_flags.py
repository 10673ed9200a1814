"""Settle which flags each case is read with, in a study whose cases are each fused alone."""

from dataclasses import replace

from fusion.core import notices, registry
from fusion.core.flags import as_typed
from fusion.core.text import listed
from fusion.files.reading import Reading
from fusion.kinds.kind import BuiltInKind, Kind
from fusion.kinds.recognising import take_flags
from fusion.kinds.studies.cases import CaseList
from fusion.kinds.studies.known import known_by_case
from fusion.kinds.studies.plan import case_stems


def with_flags_for(kind: Kind, case_list: CaseList, reading: Reading) -> CaseList:
    """Refuse the flags that a study of this kind cannot honour, and hand the rest to its cases."""
    # Each case is fitted alone anyway, so --per-image has nothing to change.
    shared_flags = case_list.shared_flags.changed(per_image=None)
    if "repeats" in registry.flags_of([kind], "fuse"):
        # It has chosen among a study table's rows, and also applies inside each case's tables.
        shared_flags = shared_flags.changed(repeats=reading.flags.repeats)

    case_list = _with_flags_of_each_case(replace(case_list, shared_flags=shared_flags), kind)
    shared_flags = case_list.shared_flags

    subject = f"studies of {kind.name}"
    shared = Reading(shared_flags, reading.files)
    take_flags(kind, "fuse", shared, subject=subject)
    # The flags that `compare` lacks are about one single run, such as the state that it updates.
    flags_for_many_runs = registry.flags_of([kind], "compare")
    shared.refuse_other_flags(flags_for_many_runs, subject)

    case_list = _without_unusable_columns(case_list, kind)
    return _with_known_truths(case_list, reading)


def _with_flags_of_each_case(case_list: CaseList, kind: Kind) -> CaseList:
    """Replace the shared flags that the kind gives each case its own value of."""
    if not isinstance(kind, BuiltInKind):
        return case_list
    stems = case_stems(case_list)
    shared_flags = case_list.shared_flags
    cases = {}
    for name, case in case_list.cases.items():
        own_flags = kind.flags_of_case(case_list.shared_flags, stems[name])
        cases[name] = replace(case, flags={**case.flags, **own_flags})
        shared_flags = shared_flags.changed(**dict.fromkeys(own_flags))
    return replace(case_list, cases=cases, shared_flags=shared_flags)


def _without_unusable_columns(case_list: CaseList, kind: Kind) -> CaseList:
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


def _with_known_truths(case_list: CaseList, reading: Reading) -> CaseList:
    """Give each training case its own --known, since one case's truth is not another's."""
    with notices.about("--known, which in a study is a table of image,path"):
        known = known_by_case([*case_list.cases, *case_list.failed], reading)
    cases = dict(case_list.cases)
    for name, case in case_list.cases.items():
        if name in known:
            cases[name] = replace(case, flags={**case.flags, "known": known[name]})
    return replace(case_list, cases=cases, shared_flags=case_list.shared_flags.changed(known=None))
