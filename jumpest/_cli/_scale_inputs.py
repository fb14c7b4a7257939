"""Read the files that the scale follows: the events, a volatility index and covariates."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import jumpest as je
from jumpest._cli._flag_values import EventFile, parse_column
from jumpest._cli._flags import SIDE_FILE_OPTIONS
from jumpest._cli._messages import naming_flags_of
from jumpest._core._errors import warn
from jumpest.data._series import format_label
from jumpest.data.readers._covariate_file import read_covariate_file
from jumpest.data.readers._event_columns import listed, symbol_key
from jumpest.data.readers._event_file import read_event_file, read_event_symbols
from jumpest.data.readers._prices import FileOptions
from jumpest.data.scale._options import ScaleOptions
from jumpest.data.scale._periods import DAYS_PER_WEEK, TradingCalendar

_Report = Callable[[str], None]


def read_scale_options(args: argparse.Namespace, index: pd.Index, report: _Report) -> ScaleOptions:
    """The scale that the flags give returns on `index`. `report` is told how each file was read."""
    if not (args.events or args.implied or args.covariates):
        return ScaleOptions(args.scale, seasonality=args.seasonality)
    calendar = TradingCalendar.of(index)
    events = implied = covariates = None
    if args.events:
        events = _read_events(args, index, calendar, report)
    if args.implied:
        with naming_flags_of("implied"):
            column = parse_column(args.implied_column)
            implied = je.read_prices(args.implied, column, **_reader_options(args, "implied"))
        report(f"For --implied: {implied.attrs['reading']}\n")
        implied.index = _on_clock_of_returns(implied.index, index, calendar, args.implied)
    if args.covariates:
        covariates = _read_covariates(args, index, calendar, report)
    return ScaleOptions(args.scale, implied, events, args.seasonality, covariates)


def event_flags_by_asset(
    args: argparse.Namespace, names: list[str], report: _Report, must_match: bool
) -> dict[str, dict[str, Any]]:
    """For each asset of a portfolio, the values of --events and --events-symbol that it has alone.

    A file with no symbols concerns every asset. With `must_match`, any other must name one of them.
    """
    files: dict[str, list[EventFile]] = {name: [] for name in names}
    named = set()
    for file in args.events or []:
        options = _reader_options(args, "events", file.path)
        options.pop("dayfirst", None)
        with naming_flags_of("events"):
            symbols = read_event_symbols(file.path, parse_column(args.events_column), **options)
        owners = names
        if symbols is not None:
            keys = set(map(symbol_key, symbols))
            owners = [name for name in names if symbol_key(name) in keys]
            named.update(owners)
            if must_match and not owners:
                raise je.DataError(
                    f"{file.path} has the events of {listed(symbols)}, and the positions are in "
                    f"{listed(names)}. Spell the symbols alike, or leave the file out."
                )
        if lacking := [name for name in names if name not in owners]:
            report(f"For --events: {file.path} has no row for {listed(lacking)}.\n")
        for name in owners:
            files[name].append(file)
    return {
        name: {"events": own or None, "events_symbol": name if name in named else None}
        for name, own in files.items()
    }


def _reader_options(args: argparse.Namespace, side: str, path: str | None = None) -> dict[str, Any]:
    """How the file of `side` is written. The flags of the prices hold only for their own file."""
    resolved = Path(path or getattr(args, side)).expanduser().resolve()
    is_price_file = args.file and resolved == Path(args.file).expanduser().resolve()
    options = {}
    for name in SIDE_FILE_OPTIONS[side]:
        value = getattr(args, f"{side}_{name}")
        if value is None and (is_price_file or (side, name) == ("events", "symbol")):
            value = getattr(args, name)
        if value is not None:
            options[name] = value
    return options


def _read_events(
    args: argparse.Namespace, index: pd.Index, calendar: TradingCalendar, report: _Report
) -> dict[str, pd.DataFrame]:
    """The dates and timings of each kind of event. Files may share a kind."""
    # A daily return ends at its exchange's close, or in a market that never closes, in UTC.
    wall_clock = len(calendar.weekdays) < DAYS_PER_WEEK
    if calendar.is_intraday:
        wall_clock = getattr(index, "tz", None) is None
    by_kind: dict[str, list[pd.DataFrame]] = {}
    has_symbols = False
    for name, path in args.events:
        options = _reader_options(args, "events", path)
        with naming_flags_of("events"):
            column = parse_column(args.events_column)
            events = read_event_file(path, name, column, wall_clock=wall_clock, **options)
        report(f"For --events: {events.attrs['reading']}\n")
        has_symbols |= events.attrs["has_symbols"]
        events["date"] = _on_clock_of_returns(pd.Index(events["date"]), index, calendar, path)
        for kind, rows in events.groupby("kind", sort=False):
            by_kind.setdefault(str(kind), []).append(rows)
    if args.events_symbol is not None and not has_symbols:
        raise je.DataError(
            f"No file of --events has a column of symbols, or the symbol {args.events_symbol!r}. "
            "Head that column 'symbol', or leave out --events-symbol."
        )
    return {kind: _merged(kind, parts) for kind, parts in by_kind.items()}


def _merged(kind: str, parts: list[pd.DataFrame]) -> pd.DataFrame:
    if len({str(part["date"].dt.tz) for part in parts}) > 1:
        raise je.DataError(
            f"The events {kind!r} are in UTC in one file, and in local time in another. Write them "
            "alike, or give each file its own name with --events NAME=FILE."
        )
    return pd.concat(parts, ignore_index=True)


def _on_clock_of_returns(
    stamps: pd.Index, index: pd.Index, calendar: TradingCalendar, path: str
) -> pd.Index:
    """`stamps`, with a warning if they and intraday returns on `index` do not both have a zone."""
    assert isinstance(stamps, pd.DatetimeIndex)
    zone = getattr(index, "tz", None)
    has_times = (stamps != stamps.normalize()).any()
    if not calendar.is_intraday or not has_times or (stamps.tz is None) == (zone is None):
        return stamps
    zoned, plain = ("the returns", path) if stamps.tz is None else (path, "the returns")
    warn(
        f"The times of {zoned} are in UTC, and those of {plain} have no zone, so they are "
        "taken for UTC too. If they are local times, write both files in local time, or both with "
        "offsets such as -04:00.",
        je.DataWarning,
    )
    return stamps.tz_localize(None)


def _read_covariates(
    args: argparse.Namespace, index: pd.Index, calendar: TradingCalendar, report: _Report
) -> pd.DataFrame:
    columns = [parse_column(text) or text for text in args.covariate_column or []]
    with naming_flags_of("covariates"):
        options = FileOptions(**_reader_options(args, "covariates"))
        covariates = read_covariate_file(args.covariates, columns, options)
    report(f"For --covariates: {covariates.attrs['reading']}\n")
    covariates.index = _on_clock_of_returns(covariates.index, index, calendar, args.covariates)
    return _without_holes(covariates, index, args.missing)


def _without_holes(covariates: pd.DataFrame, index: pd.Index, missing: str | None) -> pd.DataFrame:
    """`covariates` with each value held over a hole. One among the returns needs `missing`."""
    assert isinstance(index, pd.DatetimeIndex)
    days = pd.DatetimeIndex(covariates.index).tz_localize(None).normalize()
    first, last = index[[0, -1]].tz_localize(None).normalize()
    is_hole = covariates.isna() & covariates.ffill(limit_area="inside").notna()
    holes = is_hole[(days >= first) & (days <= last)]
    if missing != "drop" and holes.any(axis=None):
        date = holes.any(axis=1).idxmax()
        raise je.DataError(
            f"The covariate {holes.loc[date].idxmax()!r} is missing at {format_label(date)} "
            f"({holes.sum().sum():,} missing in all). Fill it in, or pass --missing drop to hold "
            "the value before it."
        )
    # Without its empty rows, a long hole shows as a gap, of which the model warns.
    return covariates.dropna(how="all").ffill(limit_area="inside")
