"""Reading Excel and OpenDocument sheets, through calamine."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from python_calamine import CalamineWorkbook

from fusion.core.errors import InputError
from fusion.core.text import as_text, listed
from fusion.formats.tables.delimited import SAMPLE_ROWS, Grid, find_header

#: The first bytes of a zip archive, which .xlsx and .ods files are.
ZIP_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
SIGNATURES = (ZIP_SIGNATURE, _XLS_SIGNATURE)


def sheet_cells(raw: bytes, name: str, chosen: str | None) -> Grid:
    """Read one sheet of a workbook as text.

    Args:
        raw: The file's bytes.
        name: What messages call the file.
        chosen: The value of --sheet.
    """
    with _panics_as_errors():
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
        filled_titles = [title for title, sheet in sheets.items() if sheet.height]
        sheet = sheets[_choose_sheet(filled_titles, chosen, name)]
        rows = [[as_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]

    header_index = find_header(rows[:SAMPLE_ROWS])
    body = np.array(rows, object)[header_index + 1 :]
    return Grid(rows[header_index], list(body.T), header_index + 1)


def _choose_sheet(filled_titles: list[str], chosen: str | None, name: str) -> str:
    """Return the title of the sheet to read, from those of the sheets that hold data."""
    if chosen is not None and chosen in filled_titles:
        return chosen
    # The flag may name a sheet of another workbook in the same run, so a lone sheet is always read.
    if len(filled_titles) == 1:
        return filled_titles[0]
    raise InputError(
        f"{name} has these sheets with data: {listed(filled_titles, 20) or 'none'}. Choose with "
        "--sheet NAME."
    )


@contextmanager
def _panics_as_errors() -> Iterator[None]:
    """Turn a panic in calamine's Rust code into a `ValueError`.

    A panic is not an `Exception`, so it would otherwise not be reported as a damaged file.
    """
    try:
        yield
    except BaseException as error:
        if type(error).__name__ == "PanicException":
            raise ValueError(str(error)) from None
        raise
