"""Reword the library's errors and warnings, so that their advice names the command's flags."""

import contextlib
import re
import textwrap
from collections.abc import Iterator

from jumpest._cli._flags import (
    BAR_COLUMNS,
    COLUMN_FLAGS,
    EXPORT_OPTIONS,
    POSITION_OPTIONS,
    READER_OPTIONS,
    SIDE_FILE_OPTIONS,
    flag_of,
)
from jumpest._core._errors import DataError, DataWarning, ParameterError, collected, warn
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
    "scale",
    "seasonality",
    *SIDE_FILE_OPTIONS,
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
    "kind='prices' or kind='returns'": "--prices or --returns",
    "Leave out bars=True.": "Name them with --high and --low, or leave out --bars.",
    "Name another with realized=": "Name another with --realized",
    "Name one with realized=": "Name one with --realized",
    "start_params has": "The fit in --start-params has",
    ", vix= and variance_swaps=": " and vix=",
    "events= with the later dates, to the model or to append().": "events= with the later dates.",
    "Each name is a kind of event, as in events={'earnings': dates}.": (
        "With --events NAME=FILE, a NAME that is one of the file's kinds keeps that kind, and any "
        "other names all its rows."
    ),
    "give one name to events that are alike.": (
        "give one name to events that are alike, with --events NAME=FILE."
    ),
    "Give that event or covariate another name.": (
        "Rename the event with --events NAME=FILE, or the covariate in its file's header."
    ),
    "Convert them to the exchange's time zone, with .tz_convert().": (
        "Write them in the exchange's local time."
    ),
    "Give the returns the exchange's time zone, as returns.tz_convert('America/New_York') does.": (
        "Write the file's times in the exchange's local time, with no offset."
    ),
    "it the timing 'after'.": "it the timing 'after', in a column headed timing.",
    "close the timing 'after'.": "close the timing 'after', in a column headed timing.",
    "Make a missing day NaN.": "Leave a missing day's cell empty.",
    "hardly follows implied,": "hardly follows --implied,",
    ": see result.scale.": ", and --plot draws it.",
}
# These remedies depend on what the message says. Each is a pattern and its replacement.
_PATTERNED_REMEDIES = {
    r"^(implied|events) (is|has) ": r"--\1 \2 ",
    r"Forecast with paths=\d+\.": "Choose a less extreme --level.",
    r"^seasonality must": "--seasonality must",
    r"(starts? on (\d{4}-\d\d-\d\d), .*keep only the later returns)\.": r"\1, with --start \2.",
    r"(starts? on ([\d-]+) ([\d:]+), .*keep only the later returns)\.": r"\1, with --start \2T\3.",
    r"(The covariate .* is constant .* Leave it out)\.": (
        r"\1, by naming the others with --covariate-column."
    ),
}
# This matches a sentence that advises an option which no asset of a portfolio can be given.
_ADVICE_FOR_ONE_ASSET = re.compile(
    r"(?<=\.) [A-Z](?:(?!\. ).)*\b(?:fixed|implied|covariates|threshold)=.*?\.(?= |$)"
)
# A reader says this of a file that holds several assets.
_SEVERAL_ASSETS = re.compile(r"Several columns could hold the values|Choose an asset, as with")
_FIXED_VALUE = re.compile(r"""fixed=\{(['"])(?P<parameter>.+?)\1: (?P<value>-?[\d.]+)\}""")
_ASSUMED_MULTIPLIER = re.compile(r" To assume a multiplier of 2, pass fixed=\{.*\}\.")
# A summary's note starts with its number, and goes on in lines that are indented.
_NOTE_INDENT = "    "
_NOTE = re.compile(rf"^\[\d+\] .*(\n{_NOTE_INDENT}.*)*", re.MULTILINE)
# The note that gives the call of `auto` is Python, and stays so.
_CALL = re.compile(r"\[\d+\] je\.")
_ADVICE_ON_SCALE = re.compile(r"fixed=\{|implied=|scale=|result\.scale|events that are alike")


def reword_with_flags(message: str) -> str:
    """`message` on one line, with the command's flags in place of the library's arguments."""
    for in_library, in_command in _REMEDIES.items():
        message = message.replace(in_library, in_command)
    for pattern, replacement in _PATTERNED_REMEDIES.items():
        message = re.sub(pattern, replacement, message)
    message = re.sub(r"\b(dayfirst|percent)=True", r"--\1", message)
    message = re.sub(r"\b(dayfirst|percent)=False", r"--no-\1", message)
    return printable(re.sub(f"{_FIXED_VALUE.pattern}|{_ARGUMENT.pattern}", _as_flag, message))


def with_pointer_to_positions(message: str) -> str:
    """An error of a command on one asset. If the file holds several, it offers a portfolio."""
    if not _SEVERAL_ASSETS.search(message):
        return message
    return f"{message} For a portfolio of the assets, give their amounts with --positions FILE."


def without_advice_for_one_asset(note: str) -> str:
    """A `note` of the fit of a portfolio's asset, without the remedies that no flag can apply."""
    return _ADVICE_FOR_ONE_ASSET.sub("", note)


def _as_flag(argument: re.Match[str]) -> str:
    if argument["parameter"]:
        return _with_value("--fixed", f"{argument['parameter']}={argument['value']}")
    return _with_value(flag_of(argument["name"]), argument["text"] or argument["number"])


def _with_value(flag: str, value: str | None) -> str:
    if value and not re.fullmatch(r"[\w.,%/=-]*", value):
        # Double quotes serve in every shell.
        value = f'"{value}"'
    return f"{flag} {value}" if value else flag


def _reword_for_side_file(message: str, side: str) -> str:
    """A reader's `message` about the file of `side`, such as "events", with that file's flags."""
    options = POSITION_OPTIONS if side == "positions" else SIDE_FILE_OPTIONS[side]

    def as_flag(argument: re.Match[str]) -> str:
        name = argument["name"]
        if name not in ("column", *options):
            return argument[0]
        flag = flag_of(COLUMN_FLAGS[side] if name == "column" else f"{side}_{name}")
        return _with_value(flag, argument["text"] or argument["number"])

    message = message.replace("dayfirst=True", f"--{side}-dayfirst")
    message = message.replace("dayfirst=False", f"--no-{side}-dayfirst")
    message = message.replace("eave symbol out", f"eave --{side}-symbol out")
    message = message.replace("all the events one name", "all one name with --events NAME=FILE")
    return _ARGUMENT.sub(as_flag, message)


@contextlib.contextmanager
def naming_flags_of(side: str) -> Iterator[None]:
    """Make a reader's errors and warnings advise the flags of the file of `side`."""
    try:
        with collected() as messages:
            yield
    except (DataError, ParameterError) as error:
        raise type(error)(_reword_for_side_file(str(error), side)) from None
    for message in messages:
        warn(_reword_for_side_file(message, side), DataWarning)


def reword_for_comparison(message: str) -> str:
    """A model's warning in the report of `jumpest compare`, which has few of a fit's flags."""
    message = _ASSUMED_MULTIPLIER.sub("", message)
    return reword_with_flags(message) if _ADVICE_ON_SCALE.search(message) else message


def reword_summary(summary: str) -> str:
    """A `summary` whose notes advise the command's flags for the scale and the penalty."""
    width = max(map(len, summary.splitlines()))

    def reworded(note: re.Match[str]) -> str:
        # A line may have been broken after a hyphen, where the text has no space.
        text = re.sub(rf"(?<=\w-)\n{_NOTE_INDENT}", "", note[0]).replace(f"\n{_NOTE_INDENT}", " ")
        if _CALL.match(text) or not _ADVICE_ON_SCALE.search(text):
            return note[0]
        return textwrap.fill(
            reword_with_flags(text),
            width,
            subsequent_indent=_NOTE_INDENT,
            break_long_words=False,
            break_on_hyphens=False,
        )

    return _NOTE.sub(reworded, summary).replace("fit(penalty=False)", "--no-penalty")


def reword_without_flags(message: str) -> str:
    """An error of `read_option_chain`, reworded so that no argument in it becomes a flag.

    The command's flags describe the file of prices, so they are no remedy for an option chain.
    """
    message, advised_count = re.subn(r"\b([a-z_]+)=", r"the argument \1 ", message)
    message = re.sub(r" ([,. ])", r"\1", message)
    if advised_count:
        message += " The command cannot pass that: use read_option_chain in Python."
    return message
