"""Group a long column's cells by their pattern, which is the cell with its digits masked.

The readers' rules hardly depend on which digit stands where, so one cell can answer for its group.
"""

from typing import TYPE_CHECKING

import numpy as np

from jumpest._core._typing import Ints

if TYPE_CHECKING:
    import pyarrow


def bytes_and_offsets(cells: "pyarrow.Array") -> tuple[bytes, Ints]:
    """The bytes of an Arrow array of strings, and where each cell starts and the last one ends."""
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int32)[cells.offset : cells.offset + len(cells) + 1]
    return data[starts[0] : starts[-1]].to_pybytes(), starts - starts[0]


def group_pieces(text: bytes, starts: Ints) -> tuple[Ints, Ints]:
    """Group equal pieces of `text`. Return each piece's group, and each group's first piece."""
    import pyarrow

    buffers = [None, pyarrow.py_buffer(starts.astype(np.int32)), pyarrow.py_buffer(text)]
    pieces = pyarrow.Array.from_buffers(pyarrow.binary(), len(starts) - 1, buffers)
    groups = pieces.dictionary_encode().indices.to_numpy()
    # Arrow numbers the groups in the order in which they first appear.
    return groups, np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1))


def group_by_pattern(cells: "pyarrow.Array", mask: bytes) -> tuple[Ints, Ints]:
    """As `group_pieces`, for `cells` whose digits 0 to 9 are replaced by those of `mask`."""
    text, starts = bytes_and_offsets(cells)
    return group_pieces(text.translate(bytes.maketrans(b"0123456789", mask)), starts)
