"""Read the sheet of an xlsx workbook that holds the dated rows."""

import functools
import io
import re
import warnings
import zipfile
from typing import TYPE_CHECKING

from jumpest._core._errors import DataError
from jumpest.data.readers._content import MAX_BYTES, FileContent, as_text, check_size
from jumpest.data.readers._numbers import Stored, StoredPercent
from jumpest.data.readers._row import Row
from jumpest.data.readers._stamps import looks_like_date

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet.worksheet import Worksheet

# XML is about twice as long as the same table in CSV.
_MAX_UNPACKED_BYTES = 2 * MAX_BYTES
# Strict Open XML is the usual form under other namespaces, which openpyxl does not know.
_STRICT = b"http://purl.oclc.org/ooxml/"
_STRICT_NAMESPACE = re.compile(re.escape(_STRICT) + rb"(\w+)/")
_FORMULA_WITHOUT_VALUE = re.compile(rb"(f>|<(\w+:)?f [^>]*/>)\s*(<(\w+:)?v ?(/>|></)|</(\w+:)?c>)")
_SAMPLE_ROWS = 300


def is_workbook(raw: bytes) -> bool:
    """Whether a zip archive is a spreadsheet's. One that is damaged may be."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))
    except zipfile.BadZipFile:
        return True


def read_workbook(raw: bytes, sheet: str | None, is_dated: bool) -> FileContent:
    """The sheet that is named, or else the only one with rows, which may have to be dated."""
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which do not bear on the values.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            return _read(raw, sheet, is_dated)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook can fail anywhere inside its parser.
        raise DataError(
            f"This is no whole xlsx workbook or zip archive ({error}). Save it as CSV."
        ) from None


def _read(raw: bytes, sheet: str | None, is_dated: bool) -> FileContent:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise DataError(
                f"The workbook unpacks to over {_MAX_UNPACKED_BYTES // 10**6} MB. Split it."
            )
        if _STRICT in archive.read("_rels/.rels"):
            raw = _from_strict(archive)
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        has_bare_formulas = any(
            _FORMULA_WITHOUT_VALUE.search(archive.read(member)) for member in sheets
        )
    book = _open_workbook(raw, values=True)
    if sheet is not None and sheet not in book.sheetnames:
        raise DataError(f"No sheet is named {sheet!r}. The sheets are {book.sheetnames}.")
    rows_by_sheet: dict[str, list[Row]] = {}
    cell_count = 0
    for worksheet in book.worksheets if sheet is None else [book[sheet]]:
        rows_by_sheet[worksheet.title] = []
        for line, cells in enumerate(worksheet.iter_rows(), 1):
            cell_count += len(cells)
            check_size(cell_count)
            if any(texts := [_cell_text(cell) for cell in cells]):
                rows_by_sheet[worksheet.title].append(Row(line, texts))
    name = _dated_sheet(rows_by_sheet) if is_dated else _filled_sheet(rows_by_sheet)
    uncalculated = (
        _uncalculated_cells(book[name], _open_workbook(raw, values=False)[name])
        if has_bare_formulas
        else ()
    )
    return FileContent(
        rows_by_sheet[name], "", f"the sheet {name!r} of a workbook", uncalculated=uncalculated
    )


def _open_workbook(raw: bytes, values: bool) -> "Workbook":
    """The workbook, with the values of its formulas or with their text."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
    for worksheet in book.worksheets:
        # Some writers state a wrong size.
        worksheet.reset_dimensions()
    return book


def _from_strict(archive: zipfile.ZipFile) -> bytes:
    """A workbook in Strict Open XML, rewritten under the usual namespaces."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as converted:
        for name in archive.namelist():
            part = archive.read(name)
            converted.writestr(
                name, _STRICT_NAMESPACE.sub(rb"http://schemas.openxmlformats.org/\1/2006/", part)
            )
    return copy.getvalue()


def _cell_text(cell: "ReadOnlyCell") -> str:
    text = as_text(cell.value)
    if not isinstance(text, Stored) or "%" not in (style := cell.number_format or ""):
        return text
    # The format 0.0% shows 0.012 as 1.2%. The format 0.0"%" only writes the sign after 1.2.
    return StoredPercent(text if _multiplies_by_100(style) else cell.value / 100)


@functools.cache
def _multiplies_by_100(number_format: str) -> bool:
    """Whether a number format multiplies by 100, as a percent sign outside quotes does."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*\]', "", number_format)


def _dated_sheet(sheets: dict[str, list[Row]]) -> str:
    """The name of the only sheet with dated rows, or else of the longest."""
    dated = [
        name
        for name, rows in sheets.items()
        if sum(any(map(looks_like_date, row.cells)) for row in rows[:_SAMPLE_ROWS]) > 1
    ]
    if len(dated) > 1:
        raise DataError(f"Several sheets hold dated rows: {dated}. Name one with sheet=.")
    return dated[0] if dated else max(sheets, key=lambda name: len(sheets[name]))


def _filled_sheet(sheets: dict[str, list[Row]]) -> str:
    """The name of the only sheet with rows."""
    filled = [name for name, rows in sheets.items() if rows]
    if len(filled) > 1:
        raise DataError(f"Several sheets hold rows: {filled}. Name one with sheet=.")
    return (filled or list(sheets))[0]


def _uncalculated_cells(values: "Worksheet", formulas: "Worksheet") -> tuple[tuple[int, int], ...]:
    """The line and the column of each formula that was saved with no value.

    A formula whose value is an empty string has the type of text, and does not count.
    """
    return tuple(
        (line, column)
        for line, pair in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1)
        for column, (value, formula) in enumerate(zip(*pair, strict=True))
        if formula.data_type == "f" and value.value is None and value.data_type == "n"
    )
