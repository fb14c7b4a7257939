"""Read delimited text as rows, in the encoding and with the separator that fit it."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

from jumpest._core._errors import DataError, ParameterError
from jumpest.data.readers._bulk import FEWEST_LINES, Bulk
from jumpest.data.readers._date_parts import starts_with_date_parts
from jumpest.data.readers._dates import looks_like_date
from jumpest.data.readers._numbers import looks_like_number
from jumpest.data.readers._rows import MAX_CELLS, Row, Rows, check_size
from jumpest.data.readers._words import known_words

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", "~": "tildes"}
_SEPARATORS |= {"^": "carets", ":": "colons", " ": "spaces"}
_MARKS = (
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


def read_text(raw: bytes, encoding: str | None, most_rows: int | None, in_bulk: bool) -> Rows:
    """The rows of a text file. Its size is checked before they are made."""
    text, encoding = _decoded(raw, encoding)
    if re.match(r"\s*(<(!doctype|html|\?xml|table)|\[?\s*\{)", text, re.IGNORECASE):
        raise DataError("This is a web page or JSON, not a table. The download may have failed.")
    separator = max(_SEPARATORS, key=lambda mark: _fitness(text[:200_000], mark))
    lines = _checked_size(text, separator, most_rows)
    bulk = None
    try:
        if in_bulk and lines > FEWEST_LINES:
            same = encoding == "utf-8" and text.isascii() and len(text) == len(raw)
            bulk = Bulk(
                raw if same else text.encode(errors="surrogatepass"),
                separator,
                lambda part: _split(part, separator),
            )
        rows = bulk.excerpt if bulk else _split(text, separator)
    except csv.Error as error:
        raise DataError(f"A quotation mark is left open: {error}.") from None
    form = f"{encoding} text separated by {_SEPARATORS[separator]}"
    return Rows(rows, separator, form, ended=text.endswith(("\n", "\r")), bulk=bulk)


def _checked_size(text: str, separator: str, most_rows: int | None) -> int:
    """The number of lines. Only a file that quick counts would refuse is counted with care."""

    def matches(pattern: str, most: int) -> int:
        return sum(1 for _ in islice(re.finditer(pattern, text), most + 1))

    lines = max(text.count(end) if end in text else 0 for end in "\n\r")
    rows = lines + (not text.endswith(("\n", "\r")))
    cells = rows + text.count(separator)
    if separator == " " and cells > MAX_CELLS:
        # A run of spaces is one separator.
        cells = matches(r"\S+", MAX_CELLS)
    if most_rows is not None and rows > most_rows:
        # Headers and blank lines have no digits.
        rows = matches(r"\d[^\r\n]*", most_rows)
    check_size(cells, rows, most_rows)
    return lines


def _decoded(raw: bytes, encoding: str | None) -> tuple[str, str]:
    """The text and its encoding. Among code pages, the one that shows most known words wins."""
    head = raw[:4000]
    stated = encoding
    encoding = encoding or next(
        (name for name, *marks in _MARKS if raw.startswith(tuple(marks))), None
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
        encoding = max(_CODE_PAGES, key=lambda page: known_words(head.decode(page, "replace")))
        text = raw.decode(encoding, "replace")
    except UnicodeError:
        raise ParameterError(f"encoding={stated!r} is no encoding of text files.") from None
    if "\0" in text.rstrip("\0"):
        raise DataError("This is not text. Save it as CSV or xlsx.")
    return text.lstrip("\ufeff").rstrip("\0\x1a"), encoding


def _split(text: str, separator: str, most: int | None = None) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows = []
    line = 1
    for cells in islice(reader, most):
        # A quoted header may span lines. A cell that holds lines of figures has swallowed rows.
        if (
            reader.line_num > line
            and most is None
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


def _fitness(text: str, separator: str) -> tuple[int, int]:
    """How many rows a separator cuts into a date and more, and else into several numbers."""
    try:
        rows = [row.cells for row in _split(text, separator, 300) if len(row.cells) > 1]
    except csv.Error:
        return 0, 0
    dated = sum(any(map(looks_like_date, c[:12])) or starts_with_date_parts(c) for c in rows)
    widths = Counter(len(cells) for cells in rows if any(map(looks_like_number, cells)))
    if separator in " :":
        # These are inside dates too, so they count only where nothing else separates.
        return min(dated, 1) * (not re.search(r"[\t;|]|,.*\n.*,.*,", text[-400:])), -1
    return dated, max(widths.values(), default=0)
