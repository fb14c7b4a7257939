"""Join a date that a file spreads over columns for the year, the month and the day."""

import re

from jumpest.data.readers._dates import looks_like_date
from jumpest.data.readers._numbers import looks_like_number
from jumpest.data.readers._rows import Row
from jumpest.data.readers._words import month, plain

# The `plain` headers of each part.
_PARTS = {
    "year": "year|yr|yyyy|yy?|jahr|annee|an|ano|anno|jaar|rok|год|年|년|연도",
    "month": "month|mon|mo|mm?|monat|mois|mes|mese|maand|miesiac|месяц|月|월",
    "day": "day|dd?|dy|day of month|tag|jour|dia|giorno|dag|dzien|день|日|일",
    "hour": "hour|hr|hh?|stunde|heure",
    "minute": "minute|mi",
    "second": "second|sec|ss",
}
_ROWS_TO_JUDGE = 40


def starts_with_date_parts(cells: list[str]) -> bool:
    """Whether the first three cells could be a year, a month and a day, with a value to follow."""
    form = r"(18|19|20)\d\d (0?[1-9]|1[0-2]) (0?[1-9]|[12]\d|3[01])"
    return len(cells) > 3 and bool(re.fullmatch(form, " ".join(cells[:3])))


def with_whole_dates(rows: list[Row]) -> list[Row]:
    """The rows with the date in the year's column, and nothing in those of its other parts.

    The columns keep their numbers. A file that has whole dates too is left as it is.
    """
    top, columns = _header(rows[:_ROWS_TO_JUDGE])
    below = rows[top + 1 : top + 1 + _ROWS_TO_JUDGE]
    dated = sum(any(map(looks_like_date, row.cells)) for row in below)
    if not columns or 2 * dated > len(below):
        return rows
    joined = rows[: max(top, 0)]
    for row in rows[max(top, 0) :]:
        if top >= 0 and row.cells == rows[top].cells:
            text = f"Date from {', '.join(row.cell(at) for at in columns.values())}"
        elif re.fullmatch(r"\d{2,4}(\.0)?", row.cell(columns["year"])):
            text = _joined({part: row.cell(at).removesuffix(".0") for part, at in columns.items()})
        else:
            joined.append(row)
            continue
        cells = ["" if at in columns.values() else cell for at, cell in enumerate(row.cells)]
        cells[columns["year"]] = text
        joined.append(Row(row.line, cells))
    return joined


def _header(rows: list[Row]) -> tuple[int, dict[str, int]]:
    """The position of the header, or -1 if there is none, and the column of each part."""
    for top, row in enumerate(rows):
        names = [plain(cell) for cell in row.cells]
        columns = {}
        for part, pattern in _PARTS.items():
            # After an hour, "min" is no minimum.
            pattern += "|min" if part == "minute" else ""
            if not (found := [at for at, name in enumerate(names) if re.fullmatch(pattern, name)]):
                break
            columns[part] = found[0]
        # An H or a D beside the month may be a high or a dividend.
        for part in reversed(list(columns)[2:]):
            cells = [other.cell(columns[part]) for other in rows[top + 1 :]]
            if any(looks_like_number(c) and not re.fullmatch(r"\d\d?(\.0)?", c) for c in cells):
                del columns[part]
        if len(columns) > 1:
            return top, columns
    if rows and all(starts_with_date_parts(row.cells) for row in rows):
        return -1, {"year": 0, "month": 1, "day": 2}
    return -1, {}


def _joined(parts: dict[str, str]) -> str:
    year = parts["year"]
    named = parts["month"]
    number = month(plain(named)) or named
    day = parts.get("day", "1")
    date = f"{year}-{number}-{day}"
    if "hour" not in parts:
        return date
    return f"{date} " + ":".join(parts.get(p, "0").zfill(2) for p in ("hour", "minute", "second"))
