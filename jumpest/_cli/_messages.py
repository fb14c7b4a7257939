"""Reword the library's errors and warnings, so that their advice names the command's flags."""

import re

from jumpest._cli._arguments import BAR_COLUMNS, EXPORT_OPTIONS, READER_OPTIONS
from jumpest._core._escaping import printable

# These arguments of the library have a flag of the same name.
_ARGUMENTS_WITH_FLAGS = (
    "missing",
    "column",
    "periods_per_year",
    "fixed",
    "levels",
    "scheme",
    "timing",
    "jumps",
    "threshold",
    *BAR_COLUMNS,
    *READER_OPTIONS,
    *EXPORT_OPTIONS,
)
# This matches such an argument, with any text or number that it is set to.
_ARGUMENT = re.compile(
    rf"\b(?P<name>{'|'.join(_ARGUMENTS_WITH_FLAGS)})="
    r"(?:'(?P<text>[^']*)'|(?P<number>-?\d+(?:\.\d+)?))?"
)
# Each remedy in the library's terms maps to what a user of the command does instead.
_REMEDIES = {
    "Pass log_returns(prices), or the differences of the levels.": "If so, leave out --returns.",
    "pass realized.shift(1).": "move each of its values to the next day.",
    "pass realized.shift(-1).": "move each of its values to the day before.",
    "read the closes alone with read_prices": "leave out --bars",
    "start_params has": "The fit in --start-params has",
    ", vix= and variance_swaps=": " and vix=",
}


def reword_with_flags(message: str) -> str:
    """`message` on one line, with the command's flags in place of the library's arguments."""
    for in_library, in_command in _REMEDIES.items():
        message = message.replace(in_library, in_command)
    message = re.sub(r"\b(dayfirst|percent)=True", r"--\1", message)
    message = re.sub(r"\b(dayfirst|percent)=False", r"--no-\1", message)
    return printable(_ARGUMENT.sub(_as_flag, message))


def _as_flag(argument: re.Match[str]) -> str:
    value = argument["text"] or argument["number"] or ""
    if not re.fullmatch(r"[\w.,%/-]*", value):
        # Double quotes serve in every shell.
        value = f'"{value}"'
    return f"--{argument['name'].replace('_', '-')} {value}".rstrip()


def reword_without_flags(message: str) -> str:
    """An error of `read_option_chain`, reworded so that no argument in it becomes a flag.

    The command's flags describe the file of prices, so they are no remedy for an option chain.
    """
    message, advised_count = re.subn(r"\b([a-z_]+)=", r"the argument \1 ", message)
    message = re.sub(r" ([,. ])", r"\1", message)
    if advised_count:
        message += " The command cannot pass that: use read_option_chain in Python."
    return message
