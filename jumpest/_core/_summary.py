"""statsmodels' `Summary` and table cells, with their text escaped for HTML, LaTeX and CSV."""

import copy
import html
from collections.abc import Callable

from statsmodels.iolib import summary, table

from jumpest._core import _escaping

_ESCAPES: dict[str, Callable[[str], str]] = {
    "html": lambda text: html.escape(text, quote=False),
    "latex": _escaping.escape_latex,
    "csv": _escaping.csv_field,
}


class Cell(table.Cell):
    """A cell that escapes itself."""

    def format(self, width: int, output_format: str = "txt", **style: object) -> str:
        """The cell in one format."""
        # statsmodels writes CSV as text in another style.
        kind = "csv" if style.get("fmt") == "csv" else table.get_output_format(output_format)
        plain = copy.copy(self)
        plain.data = _ESCAPES.get(kind, str)(str(self.data))
        style["replacements"] = {}
        return table.Cell.format(plain, 0 if kind == "csv" else width, output_format, **style)


class Summary(summary.Summary):
    """Tables, and notes that are escaped as their cells are."""

    def _with_escaped_notes(self, kind: str) -> summary.Summary:
        plain = summary.Summary()
        plain.tables = self.tables
        if self.extra_txt is not None:
            plain.add_extra_txt([_ESCAPES[kind](line) for line in self.extra_txt.split("\n")])
        return plain

    def as_html(self) -> str:
        """The summary as HTML."""
        return self._with_escaped_notes("html").as_html()

    def as_latex(self) -> str:
        """The summary as LaTeX."""
        # statsmodels joins the tables first, which fails if a later one has fewer columns.
        tables = [part.as_latex_tabular(center=False) for part in self.tables]
        text = "\n".join([r"\begin{center}", "\n\n".join(tables), r"\end{center}"])
        if self.extra_txt is None:
            return text
        notes = " \\newline\n ".join(map(_escaping.escape_latex, self.extra_txt.split("\n")))
        # A bracket that starts a line would be read as the argument of the break before it.
        return text + "\n\n" + notes.replace("\\newline\n [", "\\newline\n {}[")

    def as_csv(self) -> str:
        """The summary as CSV."""
        return self._with_escaped_notes("csv").as_csv()


class AbridgedSummary(Summary):
    """The tables and exports of the summary `whole`. A terminal or a notebook gets `shown`."""

    def __init__(self, whole: Summary, shown: Summary) -> None:
        super().__init__()
        self.tables = whole.tables
        self.extra_txt = whole.extra_txt
        self._shown = shown

    def add_extra_txt(self, etext: list[str]) -> None:
        """Replace the notes, in every format."""
        super().add_extra_txt(etext)
        self._shown.add_extra_txt(etext)

    def as_text(self) -> str:
        """The abridged summary as text."""
        return self._shown.as_text()

    def _repr_html_(self) -> str:
        return self._shown.as_html()

    def _repr_latex_(self) -> str:
        return self._shown.as_latex()
