"""Read delimited text as rows, in the encoding and with the separator that fit it."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

from jumpest._core._errors import DataError, ParameterError
from jumpest.data.readers._bulk import MIN_BULK_LINES, Bulk
from jumpest.data.readers._content import MAX_CELLS, FileContent, check_size
from jumpest.data.readers._date_parts import starts_with_date_parts
from jumpest.data.readers._numbers import looks_like_number
from jumpest.data.readers._row import Row
from jumpest.data.readers._stamps import looks_like_date
from jumpest.data.readers._words import count_header_words

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", "~": "tildes"}
_SEPARATORS |= {"^": "carets", ":": "colons", " ": "spaces"}
_BYTE_ORDER_MARKS = (
    ("utf-32", codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    ("utf-16", codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1254",
    "cp1253",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
    "mac_roman",
    "cp850",
    "cp866",
)
# The encoding is inferred from this many bytes.
_ENCODING_SAMPLE_BYTES = 4000
# The separator is inferred from this many characters, rows and cells of a row.
_SEPARATOR_SAMPLE_CHARACTERS = 200_000
_SEPARATOR_SAMPLE_ROWS = 300
_SEPARATOR_SAMPLE_CELLS = 12
# Spaces and colons lose to any other separator in this many characters at the sample's end.
_TAIL_CHARACTERS = 400


def read_text(
    raw: bytes, encoding: str | None, max_rows: int | None, in_bulk: bool, is_dated: bool
) -> FileContent:
    """The rows of a text file. Its size is checked before they are made."""
    text, encoding = _decoded(raw, encoding)
    if re.match(r"\s*(<(!doctype|html|\?xml|table)|\[?\s*\{)", text, re.IGNORECASE):
        raise DataError("This is a web page or JSON, not a table. The download may have failed.")
    separator = max(
        _SEPARATORS,
        key=lambda candidate: _separator_score(
            text[:_SEPARATOR_SAMPLE_CHARACTERS], candidate, is_dated
        ),
    )
    lines = _checked_size(text, separator, max_rows)
    bulk = None
    try:
        if in_bulk and lines > MIN_BULK_LINES:
            raw_is_text = encoding == "utf-8" and text.isascii() and len(text) == len(raw)
            bulk = Bulk(
                raw if raw_is_text else text.encode(errors="surrogatepass"),
                separator,
                lambda part: _split_rows(part, separator),
            )
        rows = bulk.excerpt if bulk else _split_rows(text, separator)
    except csv.Error as error:
        raise DataError(f"A quotation mark is left open: {error}.") from None
    form = f"{encoding} text separated by {_SEPARATORS[separator]}"
    return FileContent(rows, separator, form, ended=text.endswith(("\n", "\r")), bulk=bulk)


def _checked_size(text: str, separator: str, max_rows: int | None) -> int:
    """Refuse a text that is too large, and return its number of lines.

    Quick upper bounds come first. Only a text that exceeds them is counted exactly.
    """

    def count_matches(pattern: str, limit: int) -> int:
        return sum(1 for _ in islice(re.finditer(pattern, text), limit + 1))

    lines = max(text.count(end) if end in text else 0 for end in "\n\r")
    rows = lines if text.endswith(("\n", "\r")) else lines + 1
    cells = rows + text.count(separator)
    if separator == " " and cells > MAX_CELLS:
        # A run of spaces is one separator.
        cells = count_matches(r"\S+", MAX_CELLS)
    if max_rows is not None and rows > max_rows:
        # Headers and blank lines have no digits.
        rows = count_matches(r"\d[^\r\n]*", max_rows)
    check_size(cells, rows, max_rows)
    return lines


def _decoded(raw: bytes, encoding: str | None) -> tuple[str, str]:
    """The text and its encoding. Among code pages, the one that shows most known words wins."""
    head = raw[:_ENCODING_SAMPLE_BYTES]
    stated = encoding
    encoding = encoding or next(
        (name for name, *marks in _BYTE_ORDER_MARKS if raw.startswith(tuple(marks))), None
    )
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
        encoding = encoding or "utf-8"
    except LookupError:
        raise ParameterError(f"encoding={stated!r} is not a known encoding.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise DataError(f"The file is not whole {encoding} text: {error.reason}.") from None
        encoding = max(
            _CODE_PAGES, key=lambda page: count_header_words(head.decode(page, "replace"))
        )
        text = raw.decode(encoding, "replace")
    except UnicodeError:
        raise ParameterError(f"encoding={stated!r} is no encoding of text files.") from None
    if "\0" in text.rstrip("\0"):
        raise DataError("This is not text. Save it as CSV or xlsx.")
    return text.lstrip("\ufeff").rstrip("\0\x1a"), encoding


def _split_rows(text: str, separator: str, max_rows: int | None = None) -> list[Row]:
    """The rows of `text` that are not blank."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows = []
    line = 1
    for cells in islice(reader, max_rows):
        # A quoted header may span lines. A cell that holds lines of figures has swallowed rows.
        if (
            reader.line_num > line
            and max_rows is None
            and re.search(r"\n\W*\d.*\d.*\d", "".join(cells))
        ):
            raise DataError(f"Line {line} opens a quotation mark, which takes in the lines below.")
        # Spreadsheets protect text as ="text".
        cells = [cell[2:-1] if cell[:2] == '="' else cell.strip() for cell in cells]
        # A first line such as sep=; is a note to Excel.
        if any(cells) and not (line == 1 and re.fullmatch("sep=.?", "".join(cells))):
            rows.append(Row(line, cells))
        line = reader.line_num + 1
    return rows


def _separator_score(text: str, separator: str, is_dated: bool) -> tuple[int, int]:
    """Score a separator by the rows that it cuts into a date and more, and then into numbers."""
    try:
        rows = [
            row.cells
            for row in _split_rows(text, separator, _SEPARATOR_SAMPLE_ROWS)
            if len(row.cells) > 1
        ]
    except csv.Error:
        return 0, 0
    dated = sum(
        any(map(looks_like_date, cells[:_SEPARATOR_SAMPLE_CELLS])) or starts_with_date_parts(cells)
        for cells in rows
    )
    widths = Counter(len(cells) for cells in rows if any(map(looks_like_number, cells)))
    if not is_dated:
        # Names and titles hold spaces and colons too.
        return bool(widths) * (1 if separator in " :" else 2), widths.total()
    if separator in " :":
        # These are inside dates too, so they count only where nothing else separates.
        if re.search(r"[\t;|]|,.*\n.*,.*,", text[-_TAIL_CHARACTERS:]):
            return 0, -1
        return min(dated, 1), -1
    return dated, max(widths.values(), default=0)
