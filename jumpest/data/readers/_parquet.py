"""Read a Parquet file as the rows that the same table would have in a CSV file."""

import json
import re
import warnings
from typing import TYPE_CHECKING, Any

import pandas as pd

from jumpest._core._errors import DataError
from jumpest.data.readers._rows import MAX_BYTES, Row, Rows, as_text, check_size, too_large

if TYPE_CHECKING:
    import pyarrow

_ROWS_AT_ONCE = 4096


def read_parquet(raw: bytes, most_rows: int | None) -> Rows:
    """The names of the columns as line 1, and then a line for each record."""
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(raw))
        facts = file.metadata
        names = file.schema_arrow.names
        check_size(facts.num_rows * facts.num_columns, facts.num_rows, most_rows)
        from_pandas = file.schema_arrow.pandas_metadata or {}
        order = _index_first(names, from_pandas)
        frequencies = [_period_frequency(field, from_pandas) for field in file.schema_arrow]
        header = [re.sub(r"__index_level_\d+__", "", names[at]) for at in order]
        rows = [Row(1, header)]
        line = 1
        size = 0
        for batch in file.iter_batches(_ROWS_AT_ONCE, use_threads=False):
            if (size := size + batch.nbytes) > 2 * MAX_BYTES:
                raise too_large("Unpacked, the file is")
            columns = [_values(batch.column(at), frequencies[at]) for at in order]
            for record in zip(*columns, strict=True):
                line += 1
                if any(cells := [as_text(value) for value in record]):
                    rows.append(Row(line, cells))
    except (DataError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise DataError(f"This is no whole Parquet file ({error}). Write it again.") from None
    return Rows(rows, "", "a Parquet file")


def _index_first(names: list[str], pandas_metadata: dict[str, Any]) -> list[int]:
    """pandas stores its index last."""
    index = pandas_metadata.get("index_columns", [])
    return sorted(range(len(names)), key=lambda at: names[at] not in index)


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
    notes = field.metadata or {}
    if notes.get(b"ARROW:extension:name") == b"pandas.period":
        return json.loads(notes[b"ARROW:extension:metadata"])["freq"]
    for column in pandas_metadata.get("columns", []):
        found = re.fullmatch(r"period\[(.+)\]", str(column.get("numpy_type")))
        if found and column.get("field_name") == field.name:
            return found[1]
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
