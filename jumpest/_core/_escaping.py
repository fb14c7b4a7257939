"""Keep text from a user, such as the name of a series, plain in each format of output."""

import re
from typing import Any

_LATEX = {mark: f"\\{mark}" for mark in "#$%&_{}"}
# Not between dollar signs, since statsmodels deletes any two of those in a row.
_LATEX |= {mark: rf"\ensuremath{{{mark}}}" for mark in "<>|"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
# Whole escape sequences first, so that none leaves its tail behind.
_CONTROLS = re.compile(
    r"(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)"
    r"|[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]"
)


def latex(text: str) -> str:
    """`text` with no command in it."""
    return text.translate(str.maketrans(_LATEX))


def no_formula(value: Any) -> Any:
    """`value`, after an apostrophe if it is text that a spreadsheet would run."""
    if isinstance(value, tuple):
        return tuple(map(no_formula, value))
    if not isinstance(value, str) or re.fullmatch(r"\s*[-+]?([\d.]+(e[-+]?\d+)?%?|inf)?", value):
        return value
    return f"'{value}" if re.match(r"\s*[-+=@]", value) else value


def csv_field(text: str) -> str:
    """`text` as one field that is no formula."""
    text = no_formula(text.strip())
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[",;\t\r\n]', text) else text


def without_controls(text: str) -> str:
    """`text` without the characters that steer a terminal or reorder its output."""
    return _CONTROLS.sub("", text)


def printable(text: str) -> str:
    """`without_controls`, on one line."""
    return without_controls(re.sub(r"\s*[\t\n\r\u2028\u2029]\s*", " ", text))
