"""Join a date that a file spreads over columns for the year, the month and the day."""

import re

from jumpest.data.readers._numbers import looks_like_number
from jumpest.data.readers._row import Row
from jumpest.data.readers._stamps import looks_like_date
from jumpest.data.readers._words import month, plain

# The `plain` headers of each part.
_PART_HEADERS = {
    "year": "year|yr|yyyy|yy?|jahr|annee|an|ano|anno|jaar|rok|год|年|년|연도",
    "month": "month|mon|mo|mm?|monat|mois|mes|mese|maand|miesiac|месяц|月|월",
    "day": "day|dd?|dy|day of month|tag|jour|dia|giorno|dag|dzien|день|日|일",
    "hour": "hour|hr|hh?|stunde|heure",
    # The minute is sought only once an hour was found, so "min" is not a minimum.
    "minute": "minute|mi|min",
    "second": "second|sec|ss",
}
_SAMPLE_ROWS = 40


def starts_with_date_parts(cells: list[str]) -> bool:
    """Whether the first three cells could be a year, a month and a day, with a value to follow."""
    form = r"(18|19|20)\d\d (0?[1-9]|1[0-2]) (0?[1-9]|[12]\d|3[01])"
    return len(cells) > 3 and bool(re.fullmatch(form, " ".join(cells[:3])))


def join_date_parts(rows: list[Row]) -> list[Row]:
    """The rows with the date in the year's column, and nothing in those of its other parts.

    The columns keep their numbers. A file that has whole dates too is left as it is.
    """
    header_row, columns = _find_part_headers(rows[:_SAMPLE_ROWS])
    below = rows[header_row + 1 : header_row + 1 + _SAMPLE_ROWS]
    dated = sum(any(map(looks_like_date, row.cells)) for row in below)
    if not columns or 2 * dated > len(below):
        return rows
    joined = rows[: max(header_row, 0)]
    for row in rows[max(header_row, 0) :]:
        if header_row >= 0 and row.cells == rows[header_row].cells:
            text = f"Date from {', '.join(row.cell(column) for column in columns.values())}"
        elif re.fullmatch(r"\d{2,4}(\.0)?", row.cell(columns["year"])):
            text = _joined(
                {part: row.cell(column).removesuffix(".0") for part, column in columns.items()}
            )
        else:
            joined.append(row)
            continue
        cells = [
            "" if column in columns.values() else cell for column, cell in enumerate(row.cells)
        ]
        cells[columns["year"]] = text
        joined.append(Row(row.line, cells))
    return joined


def _find_part_headers(rows: list[Row]) -> tuple[int, dict[str, int]]:
    """The position of the header, or -1 if there is none, and the column of each part."""
    for position, row in enumerate(rows):
        names = [plain(cell) for cell in row.cells]
        columns = {}
        for part, pattern in _PART_HEADERS.items():
            if not (
                matches := [
                    column for column, name in enumerate(names) if re.fullmatch(pattern, name)
                ]
            ):
                break
            columns[part] = matches[0]
        # An H or a D beside the month may be a high or a dividend.
        for part in reversed(list(columns)[2:]):
            cells = [other.cell(columns[part]) for other in rows[position + 1 :]]
            if any(
                looks_like_number(cell) and not re.fullmatch(r"\d\d?(\.0)?", cell) for cell in cells
            ):
                del columns[part]
        if len(columns) > 1:
            return position, columns
    if rows and all(starts_with_date_parts(row.cells) for row in rows):
        return -1, {"year": 0, "month": 1, "day": 2}
    return -1, {}


def _joined(parts: dict[str, str]) -> str:
    """The date, with any time, that the cells of its parts give."""
    year = parts["year"]
    month_cell = parts["month"]
    month_part = month(plain(month_cell)) or month_cell
    day = parts.get("day", "1")
    date = f"{year}-{month_part}-{day}"
    if "hour" not in parts:
        return date
    return f"{date} " + ":".join(
        parts.get(part, "0").zfill(2) for part in ("hour", "minute", "second")
    )
