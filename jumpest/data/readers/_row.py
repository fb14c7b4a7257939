"""One row of a file, as text."""

from typing import NamedTuple


class Row(NamedTuple):
    """The cells of a line that is not blank."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """A cell, which is empty beyond the end of a short row."""
        return self.cells[column] if column < len(self.cells) else ""
