"""Excel and OpenDocument sheets, through calamine."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from python_calamine import CalamineWorkbook

from fusion.core.errors import InputError
from fusion.core.text import as_text, listed
from fusion.formats.tables.table_text import header_row

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@contextmanager
def _panics_as_errors() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if type(error).__name__ == "PanicException":
            raise ValueError(str(error)) from None
        raise


def sheet_cells(
    raw: bytes, name: str, chosen: str | None
) -> tuple[list[str], list[np.ndarray], int]:
    """The header, the columns below it, and the header's row number."""
    with _panics_as_errors():
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
        filled = [title for title, sheet in sheets.items() if sheet.height]
        # The flag names a sheet of one workbook, and a second workbook may have only one.
        if len(filled) != 1 and chosen not in filled:
            raise InputError(
                f"{name} has these sheets with data: {listed(filled, 20) or 'none'}. Choose with "
                "--sheet NAME."
            )
        sheet = sheets[chosen if chosen in filled else filled[0]]
        rows = [list(map(as_text, row)) for row in sheet.to_python(skip_empty_area=False)]
    at = header_row(rows[:100])
    return rows[at], list(np.array(rows, object)[at + 1 :].T), at + 1
