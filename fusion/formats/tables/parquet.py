"""Reading Parquet files, through pyarrow."""

from typing import Any

from fusion.core.errors import OptionError
from fusion.files.reading import Reading

_SIGNATURE = b"PAR1"
# However well a cell packs in the file, it takes this many bytes in memory.
_BYTES_PER_CELL = 8


def is_parquet(raw: bytes) -> bool:
    """Tell whether a file is Parquet. A text file could start alike, but has no null bytes."""
    return raw.startswith(_SIGNATURE) and b"\0" in raw


def parquet_frame(raw: bytes, name: str, reading: Reading) -> Any:
    """Read a Parquet file's bytes as a data frame, if it is within the limit on size."""
    try:
        from pyarrow import BufferReader, parquet
    except ImportError:
        raise OptionError(
            f"{name} is a Parquet file, which needs pyarrow, in the `parquet` extra. Install it "
            "with: pip install pyarrow"
        ) from None

    file = parquet.ParquetFile(BufferReader(raw))
    n_cells = file.metadata.num_rows * file.metadata.num_columns
    reading.check_limit("bytes", _BYTES_PER_CELL * n_cells, f"Bytes in {name}")
    # Without this option, integer ids with one blank would become floats, which round long ids.
    return file.read().to_pandas(integer_object_nulls=True)
