"""Read a Parquet file as the rows that the same table would have in a CSV file."""

import re
from typing import Any

from jumpest._core._errors import DataError
from jumpest.data.readers._rows import MAX_BYTES, Row, Rows, as_text, check_size, too_large

_ROWS_AT_ONCE = 4096


def read_parquet(raw: bytes, most_rows: int | None) -> Rows:
    """The names of the columns as line 1, and then a line for each record."""
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(raw))
        facts, names = file.metadata, file.schema_arrow.names
        check_size(facts.num_rows * facts.num_columns, facts.num_rows, most_rows)
        order = _index_first(names, file.schema_arrow.pandas_metadata or {})
        header = [re.sub(r"__index_level_\d+__", "", names[at]) for at in order]
        rows, line, size = [Row(1, header)], 1, 0
        for batch in file.iter_batches(_ROWS_AT_ONCE, use_threads=False):
            if (size := size + batch.nbytes) > 2 * MAX_BYTES:
                raise too_large("Unpacked, the file is")
            for record in zip(*(_values(batch.column(at)) for at in order), strict=True):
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


def _values(column: Any) -> list[Any]:
    """A pandas period is stored as a count, so it goes back through pandas."""
    if getattr(column.type, "extension_name", "") == "pandas.period":
        return column.to_pandas().dt.to_timestamp().tolist()
    return column.to_pylist()
