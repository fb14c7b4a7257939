"""Read a long, regular text file by columns, with the same outcome as row by row.

Lines that differ only in their digits are split and classed alike. So an excerpt, with the file's
head, its tail and one line of each pattern, goes through the usual reader, which finds the table
and anything odd. If the excerpt shows nothing odd, Arrow splits the whole body. Otherwise the
caller starts again row by row.
"""

import re
import string
from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

import numpy as np

from jumpest._core._typing import Flags, Ints
from jumpest.data.readers._patterns import grouped

# A shorter file takes under a second row by row.
FEWEST_LINES = 20_000
# The lines of the excerpt at each end: more than any rule of the reader looks at.
_HEAD = 1000
_TAIL = 100
_MOST_PATTERNS = 5000
# Line breaks are sought in so many bytes at a time, which bounds the memory.
_CHUNK = 1 << 20

Split = Callable[[str], list[Any]]


class IrregularError(Exception):
    """The file has to be read row by row."""


class Columns(Sequence[Any]):
    """Rows of one width, held by column. `excerpt` has those of them that stand for all."""

    def __init__(self, table: Any, lines: Ints, excerpt: list[Any]) -> None:
        self.table = table
        self.lines = lines
        self.excerpt = excerpt
        self._columns = table.columns
        self._rows = dict[int, Any]()

    def __len__(self) -> int:
        return len(self.lines)

    @overload
    def __getitem__(self, at: int) -> Any: ...

    @overload
    def __getitem__(self, at: slice) -> list[Any]: ...

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return [self[place] for place in range(len(self))[at]]
        if (at := int(at)) not in self._rows:
            cells = [column[at].as_py().strip() for column in self._columns]
            self._rows[at] = type(self.excerpt[0])(int(self.lines[at]), cells)
        return self._rows[at]

    def __iter__(self) -> Iterator[Any]:
        # Whatever needs every row is no quicker here.
        raise IrregularError

    def column(self, at: int) -> Any:
        """Its cells, as a chunked Arrow array."""
        import pyarrow
        from pyarrow import compute

        # Arrow would hold on to what the work on the last column has freed.
        pyarrow.default_memory_pool().release_unused()
        if at >= self.table.num_columns:
            return pyarrow.chunked_array([pyarrow.repeat("", len(self))])
        return compute.utf8_trim_whitespace(self._columns[at])

    def among(self, kept: Flags) -> "Columns":
        """The rows that are `kept`."""
        return (
            self if kept.all() else Columns(self.table.filter(kept), self.lines[kept], self.excerpt)
        )


def _line_starts(data: bytes) -> Ints:
    """With the end of the last line."""
    codes = np.frombuffer(data, np.uint8)[:-1]
    breaks = [
        np.flatnonzero(codes[at : at + _CHUNK] == ord("\n")) + (at + 1)
        for at in range(0, len(codes), _CHUNK)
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
        self.excerpt = split(self._text(0, _HEAD))
        if not self.excerpt or self.excerpt[-1].line != _HEAD:
            raise IrregularError
        for at in sorted({*self._one_of_each(), *range(count - _TAIL, count)} - {*range(_HEAD)}):
            line = self._text(at, at + 1)
            rows = split(line)
            if line.count('"') % 2 or not (rows or at >= count - _TAIL):
                raise IrregularError
            self.excerpt += [row._replace(line=at + 1) for row in rows]

    def _text(self, first: int, last: int) -> str:
        return self._data[self._starts[first] : self._starts[last]].decode(errors="surrogatepass")

    def _one_of_each(self) -> list[int]:
        """A line of each pattern after the head."""
        # The letter keeps a last line of digits alone from vanishing.
        text = self._data.translate(None, string.digits.encode()) + b"x" * self._data[-1:].isdigit()
        starts = _line_starts(text)[_HEAD:]
        firsts = grouped(text, starts)[1].tolist()
        patterns = (text[starts[at] : starts[at + 1]] for at in firsts)
        # Whether a row is a dividend depends on which of its other cells are empty.
        if len(firsts) > _MOST_PATTERNS or re.search(b"(?i)divid|split", b"".join(patterns)):
            raise IrregularError
        return [_HEAD + at for at in firsts]

    def body(self, known: list[Any], width: int) -> Columns:
        """All the rows from the first of those `known` to the last. It gives up the text."""
        import pyarrow
        from pyarrow import csv

        first = known[0].line
        last = known[-1].line
        if len(known) != sum(first <= row.line <= last for row in self.excerpt):
            raise IrregularError
        names = [str(at) for at in range(len(known[0].cells))]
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
        found = Columns(table, np.arange(first, last + 1), known)
        if table.num_rows != len(found) or any(found[row.line - first] != row for row in known):
            raise IrregularError
        if any(found.column(at).unique().to_pylist() != [""] for at in range(width, len(names))):
            raise IrregularError
        return found
