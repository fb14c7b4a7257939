"""Group a long column's cells by their pattern, which is the cell with its digits disguised.

The readers' rules hardly depend on which digit stands where, so one cell can answer for its group.
"""

from typing import Any

import numpy as np

from jumpest._core._typing import Ints


def text_of(cells: Any) -> tuple[bytes, Ints]:
    """The bytes of an Arrow array of strings, and where each cell starts and the last one ends."""
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int32)[cells.offset : cells.offset + len(cells) + 1]
    return data[starts[0] : starts[-1]].to_pybytes(), starts - starts[0]


def grouped(text: bytes, starts: Ints) -> tuple[Ints, Ints]:
    """For the pieces of `text`: the number of each among those that differ, and their firsts."""
    import pyarrow

    buffers = [None, pyarrow.py_buffer(starts.astype(np.int32)), pyarrow.py_buffer(text)]
    pieces = pyarrow.Array.from_buffers(pyarrow.binary(), len(starts) - 1, buffers)
    numbers = pieces.dictionary_encode().indices.to_numpy()
    # They are numbered as they first appear.
    return numbers, np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=-1))


def patterns(cells: Any, digits: bytes) -> tuple[Ints, Ints]:
    """The same for an Arrow array of `cells`, whose digits 0 to 9 count as those `digits`."""
    text, starts = text_of(cells)
    return grouped(text.translate(bytes.maketrans(b"0123456789", digits)), starts)
