"""Tell whether some inputs are a study, and list its cases."""

from pathlib import Path

from fusion.core.errors import InputError, OptionError
from fusion.files.reading import is_folder
from fusion.kinds.inputs import Inputs
from fusion.kinds.studies.cases import CaseList
from fusion.kinds.studies.from_bids import cases_in_bids, is_bids
from fusion.kinds.studies.from_folders import cases_in_folders


def is_study(inputs: Inputs) -> bool:
    """Tell whether the inputs are a study table, a folder for each rater, or BIDS folders."""
    if inputs.internal.has_roles("rater", "path"):
        return True
    has_several = len(inputs.sources) > 1
    if has_several and all(is_folder(source) for _, source in inputs.sources):
        return True
    return _are_bids(inputs)


def find_cases(inputs: Inputs) -> CaseList:
    """List the cases of inputs that `is_study` has accepted."""
    table = inputs.internal.table
    if table is not None:
        from fusion.kinds.studies.from_table import cases_in_table  # imports pandas

        if {"target", "scans"} & inputs.reading.flags.given().keys():
            raise OptionError("A study table names its scans in the columns target and scan.")
        return cases_in_table(table, inputs.reading)

    folders = [(name, Path(folder)) for name, folder in inputs.sources]
    if len({folder.resolve() for _, folder in folders}) < len(folders):
        raise InputError("A folder is given twice. Give each once.")
    if _are_bids(inputs):
        return cases_in_bids(folders, inputs.reading)
    return cases_in_folders(folders, inputs)


def _are_bids(inputs: Inputs) -> bool:
    # The BIDS files that we look for hold labels, so they are not what --soft asks for.
    if inputs.reading.flags.soft:
        return False
    return all(is_bids(source) for _, source in inputs.sources)
