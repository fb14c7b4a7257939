"""Read a Parquet file as the rows that the same table would have in a CSV file."""

import json
import re
import warnings
from typing import TYPE_CHECKING, Any

import pandas as pd

from jumpest._core._errors import DataError
from jumpest.data.readers._content import (
    MAX_BYTES,
    FileContent,
    as_text,
    check_size,
    too_large_error,
)
from jumpest.data.readers._row import Row

if TYPE_CHECKING:
    import pyarrow

_BATCH_ROWS = 4096


def read_parquet(raw: bytes, max_rows: int | None) -> FileContent:
    """The names of the columns as line 1, and then a line for each record."""
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(raw))
        metadata = file.metadata
        names = file.schema_arrow.names
        check_size(metadata.num_rows * metadata.num_columns, metadata.num_rows, max_rows)
        pandas_metadata = file.schema_arrow.pandas_metadata or {}
        order = _index_first(names, pandas_metadata)
        frequencies = [_period_frequency(field, pandas_metadata) for field in file.schema_arrow]
        header = [re.sub(r"__index_level_\d+__", "", names[column]) for column in order]
        rows = [Row(1, header)]
        line = 1
        size = 0
        for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
            size += batch.nbytes
            if size > 2 * MAX_BYTES:
                raise too_large_error("Unpacked, the file is")
            columns = [_values(batch.column(column), frequencies[column]) for column in order]
            for record in zip(*columns, strict=True):
                line += 1
                if any(cells := [as_text(value) for value in record]):
                    rows.append(Row(line, cells))
    except (DataError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise DataError(f"This is no whole Parquet file ({error}). Write it again.") from None
    return FileContent(rows, "", "a Parquet file")


def _index_first(names: list[str], pandas_metadata: dict[str, Any]) -> list[int]:
    """The order of the columns that puts pandas's index, which it stores last, first."""
    index = pandas_metadata.get("index_columns", [])
    return sorted(range(len(names)), key=lambda column: names[column] not in index)


def _period_frequency(field: "pyarrow.Field", pandas_metadata: dict[str, Any]) -> str | None:
    """The frequency, if the column holds pandas's periods, which are stored as counts of them.

    Arrow knows that type only once pandas has read or written such a file in this process. Until
    then the column seems to hold plain integers, and only its metadata tell.
    """
    import pyarrow

    if getattr(field.type, "extension_name", "") == "pandas.period":
        return field.type.freq
    if not pyarrow.types.is_integer(field.type):
        return None
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    for column in pandas_metadata.get("columns", []):
        match = re.fullmatch(r"period\[(.+)\]", str(column.get("numpy_type")))
        if match and column.get("field_name") == field.name:
            return match[1]
    return None


def _values(column: "pyarrow.Array", frequency: str | None) -> list[object]:
    """The cells of a column. A period is dated by its start."""
    if frequency is None:
        return column.to_pylist()
    counts = getattr(column, "storage", column).cast("int64").fill_null(pd.NaT.value)
    with warnings.catch_warnings():
        # pandas is retiring periods of business days, and still writes them.
        warnings.filterwarnings("ignore", "Period.*B", FutureWarning)
        starts = pd.PeriodIndex.from_ordinals(counts.to_numpy(), freq=frequency).to_timestamp()
    return [None if start is pd.NaT else start for start in starts]
