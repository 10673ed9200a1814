"""Parquet files, through pyarrow."""

from typing import Any

from fusion.core.errors import OptionError
from fusion.files.reading import Reading

SIGNATURE = b"PAR1"


def parquet_frame(raw: bytes, name: str, reading: Reading) -> Any:
    try:
        from pyarrow import BufferReader, parquet
    except ImportError:
        raise OptionError(
            f"{name} is a Parquet file, which needs pyarrow, in the `parquet` extra. Install it "
            "with: pip install pyarrow"
        ) from None

    file = parquet.ParquetFile(BufferReader(raw))
    # However well a cell packs, it takes eight bytes in memory.
    cells = file.metadata.num_rows * file.metadata.num_columns
    reading.check_limit("bytes", 8 * cells, f"Bytes in {name}")
    # Or a column of ids with one blank would become floats, which round long ones.
    return file.read().to_pandas(integer_object_nulls=True)
