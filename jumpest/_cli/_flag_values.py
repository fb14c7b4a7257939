"""Parse the value of one flag."""

import argparse
import contextlib
import os
import re
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jumpest._cli._flags import COMPARABLE_MODELS

# One comma before three digits may be a decimal mark, but no position is stated so finely.
_GROUPED_AMOUNT = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


class EventFile(NamedTuple):
    """A file of events, and the name that the user gave them, if any."""

    name: str | None
    path: str


def parse_column(text: str | None) -> str | int | None:
    """A number from 1 to 999 is a column's position, and anything else is its header."""
    if text and re.fullmatch(r"(?!0)\d{1,3}", text):
        return int(text)
    return text


def parse_amount(text: str) -> float:
    """The value of --position, which is easily typed for --positions."""
    try:
        return float(text.replace(",", "") if _GROUPED_AMOUNT.fullmatch(text) else text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not an amount such as 1000000. For a file of amounts, use --positions"
        ) from None


def parse_event_file(text: str) -> EventFile:
    name, equals, path = text.partition("=")
    # A path may hold the sign too, as symbol=AAPL/dates.parquet does.
    if not equals or re.search(r"[/\\]", name) or os.path.exists(text):
        return EventFile(None, parse_path(text))
    if not name.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not FILE or NAME=FILE")
    return EventFile(name.strip(), parse_path(path))


def parse_cycle(text: str) -> str:
    if text.lower() in ("day", "daily", "week", "weekly"):
        return text.lower()
    # pandas would take a number with no unit for nanoseconds.
    with contextlib.suppress(ValueError, OverflowError):
        if re.search(r"\d\s*[A-Za-z]", text) and pd.Timedelta(text) > pd.Timedelta(0):
            return text
    raise argparse.ArgumentTypeError(f"{text!r} is not day, week or a length such as 8h")


def parse_models(text: str) -> list[str]:
    names = text.lower().replace(",", " ").split()
    if not names or set(names) - set(COMPARABLE_MODELS):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list from {','.join(COMPARABLE_MODELS)}"
        )
    return names


def parse_share(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 <= float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0 to below 1, such as 0.3")


def parse_number_or_fit(text: str) -> float | str:
    try:
        return text if text == "fit" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'fit'") from None


def parse_assignment(text: str) -> tuple[str, float]:
    # The name of an event may hold the sign too.
    name, equals, value = text.rpartition("=")
    with contextlib.suppress(ValueError):
        if equals:
            return name.strip(), float(value)
    raise argparse.ArgumentTypeError(f"{text!r} is not like sigma=0.1")


def parse_date(text: str) -> str:
    # pandas would take words too, such as "now" and "NaT".
    date = pd.to_datetime(text, format="ISO8601", errors="coerce")
    if pd.isna(date) or not text.strip()[:1].isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a date like 2020-01-31")
    if not pd.Timestamp.min.year < date.year < pd.Timestamp.max.year:
        raise argparse.ArgumentTypeError(f"{text!r} is centuries away: leave the flag out")
    return text


def parse_path(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("the name of the file is empty")
    try:
        is_folder = Path(text).expanduser().resolve().is_dir()
    except (RuntimeError, OSError, ValueError) as error:
        raise argparse.ArgumentTypeError(f"{text!r} leads to no file: {error}") from None
    if is_folder:
        raise argparse.ArgumentTypeError(f"{text!r} is a folder, not a file")
    return text
