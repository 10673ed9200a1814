"""List a study's cases, in whichever way the user has given them."""

from pathlib import Path

from fusion.core.errors import InputError, OptionError
from fusion.kinds.inputs import Inputs
from fusion.kinds.studies.cases import CaseList
from fusion.kinds.studies.declaration import are_bids
from fusion.kinds.studies.from_bids import cases_in_bids
from fusion.kinds.studies.from_folders import cases_in_folders


def find_cases(inputs: Inputs) -> CaseList:
    """List the cases of inputs that have been recognised as a study."""
    table = inputs.internal.table
    if table is not None:
        from fusion.kinds.studies.from_table import cases_in_table  # imports pandas

        if {"target", "scans"} & inputs.reading.flags.given().keys():
            raise OptionError("A study table names its scans in the columns target and scan.")
        return cases_in_table(table, inputs.reading)

    folders = [(name, Path(folder)) for name, folder in inputs.sources]
    if len({folder.resolve() for _, folder in folders}) < len(folders):
        raise InputError("A folder is given twice. Give each once.")
    if are_bids(inputs):
        return cases_in_bids(folders, inputs.reading)
    return cases_in_folders(folders, inputs)
