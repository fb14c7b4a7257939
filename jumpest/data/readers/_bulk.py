"""Read a long, regular text file by columns, with the same outcome as row by row.

Lines that differ only in their digits are split and classed alike. So an excerpt, with the file's
head, its tail and one line of each pattern, goes through the usual reader, which finds the table
and anything odd. If the excerpt shows nothing odd, Arrow splits the whole body. Otherwise the
caller starts again row by row.
"""

import re
import string
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, overload

import numpy as np

from jumpest._core._typing import Flags, Ints
from jumpest.data.readers._patterns import group_pieces
from jumpest.data.readers._row import Row

if TYPE_CHECKING:
    import pyarrow

# A shorter file takes under a second row by row.
MIN_BULK_LINES = 20_000
# The excerpt has this many lines at each end, which is more than any rule of the reader looks at.
_HEAD_LINES = 1000
_TAIL_LINES = 100
_MAX_PATTERNS = 5000
# Line breaks are sought in this many bytes at a time, which bounds the memory.
_CHUNK_BYTES = 1 << 20

Split = Callable[[str], list[Row]]


class IrregularError(Exception):
    """The file has to be read row by row."""


class ColumnarRows(Sequence[Row]):
    """Rows of one width, stored by column. `excerpt` holds a representative subset of them."""

    def __init__(self, table: "pyarrow.Table", lines: Ints, excerpt: list[Row]) -> None:
        self.table = table
        self.lines = lines
        self.excerpt = excerpt
        self._columns = table.columns
        self._rows = dict[int, Row]()

    def __len__(self) -> int:
        return len(self.lines)

    @overload
    def __getitem__(self, at: int) -> Row: ...

    @overload
    def __getitem__(self, at: slice) -> list[Row]: ...

    def __getitem__(self, at: int | slice) -> Row | list[Row]:
        if isinstance(at, slice):
            return [self[place] for place in range(len(self))[at]]
        if (at := int(at)) not in self._rows:
            cells = [column[at].as_py().strip() for column in self._columns]
            self._rows[at] = Row(int(self.lines[at]), cells)
        return self._rows[at]

    def __iter__(self) -> Iterator[Row]:
        # Code that visits every row gains nothing from reading by columns.
        raise IrregularError

    def column(self, index: int) -> "pyarrow.ChunkedArray":
        """The stripped cells of one column."""
        import pyarrow
        from pyarrow import compute

        # Arrow would hold on to what the work on the last column has freed.
        pyarrow.default_memory_pool().release_unused()
        if index >= self.table.num_columns:
            return pyarrow.chunked_array([pyarrow.repeat("", len(self))])
        return compute.utf8_trim_whitespace(self._columns[index])

    def select(self, kept: Flags) -> "ColumnarRows":
        """The rows that are `kept`."""
        if kept.all():
            return self
        return ColumnarRows(self.table.filter(kept), self.lines[kept], self.excerpt)


def _line_starts(data: bytes) -> Ints:
    """The offset at which each line starts, followed by the end of the last line."""
    codes = np.frombuffer(data, np.uint8)[:-1]
    breaks = [
        np.flatnonzero(codes[offset : offset + _CHUNK_BYTES] == ord("\n")) + (offset + 1)
        for offset in range(0, len(codes), _CHUNK_BYTES)
    ]
    return np.concatenate([[0], *breaks, [len(data)]])


class Bulk:
    """The UTF-8 of a long file, and the rows of its `excerpt`. `split` makes rows of a text."""

    def __init__(self, data: bytes, separator: str, split: Split) -> None:
        if separator in " :" or (b"\r" in data and data.count(b"\r") != data.count(b"\r\n")):
            raise IrregularError
        self._data = data
        self._separator = separator
        self._starts = _line_starts(data)
        count = len(self._starts) - 1
        self.excerpt = split(self._text(0, _HEAD_LINES))
        if not self.excerpt or self.excerpt[-1].line != _HEAD_LINES:
            raise IrregularError
        for index in sorted(
            {*self._pattern_examples(), *range(count - _TAIL_LINES, count)} - {*range(_HEAD_LINES)}
        ):
            line = self._text(index, index + 1)
            rows = split(line)
            if line.count('"') % 2 or not (rows or index >= count - _TAIL_LINES):
                raise IrregularError
            self.excerpt += [row._replace(line=index + 1) for row in rows]

    def _text(self, first: int, last: int) -> str:
        return self._data[self._starts[first] : self._starts[last]].decode(errors="surrogatepass")

    def _pattern_examples(self) -> list[int]:
        """The index of the first line of each pattern after the head."""
        text = self._data.translate(None, string.digits.encode())
        if self._data[-1:].isdigit():
            # The letter keeps a last line of digits alone from vanishing.
            text += b"x"
        starts = _line_starts(text)[_HEAD_LINES:]
        firsts = group_pieces(text, starts)[1].tolist()
        patterns = (text[starts[at] : starts[at + 1]] for at in firsts)
        # Whether a row is a dividend depends on which of its other cells are empty.
        if len(firsts) > _MAX_PATTERNS or re.search(b"(?i)divid|split", b"".join(patterns)):
            raise IrregularError
        return [_HEAD_LINES + at for at in firsts]

    def body(self, known_rows: list[Row], width: int) -> ColumnarRows:
        """All rows from the first of `known_rows` to the last. The file's text is then released."""
        import pyarrow
        from pyarrow import csv

        first = known_rows[0].line
        last = known_rows[-1].line
        if len(known_rows) != sum(first <= row.line <= last for row in self.excerpt):
            raise IrregularError
        names = [str(at) for at in range(len(known_rows[0].cells))]
        try:
            table = csv.read_csv(
                pyarrow.BufferReader(
                    pyarrow.py_buffer(self._data)[self._starts[first - 1] : self._starts[last]]
                ),
                csv.ReadOptions(column_names=names, use_threads=False),
                csv.ParseOptions(delimiter=self._separator),
                csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
                pyarrow.system_memory_pool(),
            )
        except pyarrow.ArrowException:
            raise IrregularError from None
        self._data = b""
        rows = ColumnarRows(table, np.arange(first, last + 1), known_rows)
        if table.num_rows != len(rows) or any(rows[row.line - first] != row for row in known_rows):
            raise IrregularError
        if any(rows.column(at).unique().to_pylist() != [""] for at in range(width, len(names))):
            raise IrregularError
        return rows
