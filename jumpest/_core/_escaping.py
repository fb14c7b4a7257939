"""Keep text from a user, such as the name of a series, plain in each format of output."""

import re

_LATEX = {mark: f"\\{mark}" for mark in "#$%&_{}"}
# These are not set between dollar signs, since statsmodels deletes any two of those in a row.
_LATEX |= {mark: rf"\ensuremath{{{mark}}}" for mark in "<>|"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
# Whole escape sequences are matched first, so that none leaves its tail behind.
_CONTROLS = re.compile(
    r"(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)"
    r"|[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]"
)
# A number or a lone sign is harmless, although it may start as a formula does.
_NUMBER = re.compile(r"\s*[-+]?([\d.]+(e[-+]?\d+)?%?|inf)?")


def escape_latex(text: str) -> str:
    """`text` with LaTeX's special characters escaped."""
    return text.translate(str.maketrans(_LATEX))


def escape_formula(value: object) -> object:
    """`value`, after an apostrophe if it is text that a spreadsheet would run."""
    if isinstance(value, tuple):
        return tuple(map(escape_formula, value))
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return f"'{value}" if re.match(r"\s*[-+=@]", value) else value


def csv_field(text: str) -> str:
    """`text` as one field of a CSV file, which a spreadsheet will not take for a formula."""
    field = str(escape_formula(text.strip()))
    if re.search(r'[",;\t\r\n]', field):
        return '"' + field.replace('"', '""') + '"'
    return field


def without_controls(text: str) -> str:
    """`text` without the characters that control a terminal or reorder its output."""
    return _CONTROLS.sub("", text)


def printable(text: str) -> str:
    """`without_controls`, on one line."""
    return without_controls(re.sub(r"\s*[\t\n\r\u2028\u2029]\s*", " ", text))
