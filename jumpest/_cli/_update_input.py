"""Read the file of `jumpest update`, and set it beside the data of a saved fit."""

import argparse
import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jumpest as je
from jumpest._cli._flag_values import parse_column
from jumpest._cli._flags import BAR_COLUMNS, READER_OPTIONS, given_flags
from jumpest._core._errors import collected, warn
from jumpest.data._series import format_label, trim_missing
from jumpest.data.returns._continuation import in_zone_of, restamped
from jumpest.data.returns._log_returns import unchecked_log_returns
from jumpest.data.returns._revision import is_another_asset, rounding_of

# Without --revise, a return may differ by this share of the mean absolute one, besides what the
# file's decimals explain. The fit's own prices were rounded too.
_TOLERANCE_SHARE = 0.02
# One corrected price changes two returns. A short file is doubted if this many differ, and most do.
_MIN_RETURNS_OF_ANOTHER = 4
# Prices are taken to have from two to six decimals.
_TICKS = 10.0 ** -np.arange(2, 7)
# A column holds returns of some kind, though no flag says so, if they match the fit's this well.
_EXACT = 1e-9
# These are the usual headers of realised measures.
_MEASURE_HEADERS = {"realized": ("rv", "rv5", "RV", "RV5"), "bipower": ("bv", "bv5", "BV", "BV5")}
_MEASURE_COLUMNS = {"realized": "rv", "bipower": "bv"}
# A variance in percent squared is 10,000 times the decimal one, so this ratio tells them apart.
_PERCENT_SQUARED_RATIO = 100.0


class FileReturns(NamedTuple):
    """The `returns` of a file, on the fit's clock, and the `values` that they come from."""

    returns: pd.Series
    values: pd.Series
    are_prices: bool
    is_percent: bool = False


def _on_clock_of(old: pd.Index, stamps: pd.Index) -> pd.Index:
    """A file's `stamps` as labels of the kind that the `old` returns have."""
    if isinstance(old, pd.PeriodIndex):
        return stamps.tz_localize(None).to_period(old.freq)
    if not isinstance(old, pd.DatetimeIndex):
        raise je.DataError(
            "The fit's returns have no dates, so a file cannot be matched to them. Fit a Series "
            "with dates, or use append() in Python."
        )
    if stamps.tz is None and old.tz is not None:
        stamps = stamps.tz_localize(old.tz, ambiguous=True, nonexistent="shift_forward")
    return in_zone_of(old, stamps)


def _read_column(
    read: Callable[..., pd.Series], args: argparse.Namespace, old: pd.Series, **options: Any
) -> pd.Series:
    """The column that --column names, or else the fit's own, or else the reader's choice."""
    options |= given_flags(args, READER_OPTIONS)
    values = None
    if args.column is None and isinstance(old.name, str):
        with contextlib.suppress(je.DataError):
            values = read(args.file, old.name, **options)
    if values is None:
        values = read(args.file, parse_column(args.column), **options)
    return values.set_axis(_on_clock_of(old.index, values.index))


def day_order_like(args: argparse.Namespace, old: pd.Series) -> bool | None:
    """Whether the day comes first in a file that leaves it open, if the `old` dates settle that.

    A few days at the start of a month read either way, but in only one do they continue the fit.
    """
    fitting = []
    for dayfirst in True, False:
        flags = argparse.Namespace(**vars(args) | {"dayfirst": dayfirst})
        try:
            with collected():
                dates = _read_column(je.read_prices, flags, old).dropna().index
        except je.DataError:
            continue
        shared = dates[dates <= old.index[-1]]
        if len(shared) and shared.equals(old.index[-len(shared) :]):
            fitting.append(dayfirst)
    return fitting[0] if len(fitting) == 1 else None


def _as_prices(args: argparse.Namespace, old: pd.Series) -> FileReturns:
    prices = _read_column(je.read_prices, args, old)
    # Only the prices that the fit's returns and the later ones need have to be valid.
    earlier = prices[prices.index < restamped(old.index, prices.index)[0]]
    prices = trim_missing(prices.loc[earlier.last_valid_index() :])
    return FileReturns(unchecked_log_returns(prices), prices, are_prices=True)


def _as_returns(
    args: argparse.Namespace, old: pd.Series, simple: bool, percent: bool
) -> FileReturns:
    returns = _read_column(je.read_returns, args, old, simple=simple, percent=percent)
    returns = trim_missing(returns)
    return FileReturns(returns, returns, are_prices=False, is_percent=percent)


def _differences(returns: pd.Series, old: pd.Series) -> pd.Series:
    """The file's `returns` less the `old` ones, where both have one."""
    return (returns - old.set_axis(restamped(old.index, returns.index))).dropna()


def _readings(args: argparse.Namespace) -> Iterator[tuple[bool, bool]]:
    """The values of --simple and --percent that the flags leave open."""
    for simple in (False, True) if args.simple is None else (True,):
        for percent in (False, True) if args.percent is None else (args.percent,):
            yield simple, percent


def read_returns_like(args: argparse.Namespace, old: pd.Series) -> FileReturns:
    """The file's returns. The days that it shares with the `old` ones show what it holds."""

    def read_as_flags_say() -> FileReturns:
        if args.returns:
            return _as_returns(args, old, bool(args.simple), bool(args.percent))
        return _as_prices(args, old)

    readers: list[Callable[[], FileReturns]] = [read_as_flags_say]
    readers += [partial(_as_returns, args, old, *reading) for reading in _readings(args)]
    for read in readers:
        try:
            with collected() as messages:
                file = read()
        except je.DataError:
            continue
        differences = _differences(file.returns, old).abs()
        if len(differences) and differences.median() < _EXACT:
            for message in messages:
                warn(message, je.DataWarning)
            return file
    return read_as_flags_say()


def _tolerances(file: FileReturns, old: pd.Series) -> pd.Series:
    """For each of the file's returns, how far it may lie from the fit's by rounding."""
    tolerances = pd.Series(_TOLERANCE_SHARE * old.abs().mean(), file.returns.index)
    if not file.are_prices:
        return tolerances
    prices = file.values.dropna()
    fitting = (tick for tick in _TICKS if np.allclose(prices / tick, (prices / tick).round(), 0))
    # Each of two prices may be off by half a tick, here and in the fit's file.
    errors = next(fitting, 0.0) / prices
    return tolerances.add(errors + errors.shift(), fill_value=0.0)


def returns_to_append(file: FileReturns, old: pd.Series, revise: bool) -> tuple[pd.Series, int]:
    """The returns to pass to `append`, and how many old ones they change by more than rounding."""
    index = restamped(old.index, file.values.index)
    dates = file.values.dropna().index
    if dates[0] > index[-1]:
        raise je.DataError(
            f"The file starts on {format_label(dates[0])}, after the fit's last day, "
            f"{format_label(old.index[-1])}. Give a file that includes that day, so that no move "
            "is lost."
        )
    if dates[-1] < index[-1]:
        warn(
            f"The file ends on {format_label(dates[-1])}, before the fit's last day, "
            f"{format_label(old.index[-1])}. Check that it is the latest file.",
            je.DataWarning,
        )
    differences = _differences(file.returns, old)
    if is_another_asset(differences, old):
        raise je.DataError(
            f"Most of the {len(differences):,} returns that the file shares with the fit differ "
            "from the fit's, so it seems to hold another asset or column. Choose the right one "
            "with --column or --symbol, and pass --returns if it holds returns. For another asset, "
            "run jumpest fit."
        )
    differs = differences.abs() > rounding_of(old)
    if differs.sum() >= _MIN_RETURNS_OF_ANOTHER and 2 * differs.sum() > len(differs):
        raise je.DataError(
            f"Of the {len(differs)} returns that the file shares with the fit, {differs.sum()} "
            "differ, so it seems to hold another asset or column. Choose the right one with "
            "--column or --symbol, and pass --returns if it holds returns. If those are "
            "corrections, give a file that starts a month earlier, and pass --revise."
        )
    returns = file.returns[file.returns.index >= index[0]]
    present = returns.dropna().index
    removed = index[(index > dates[0]) & (index < dates[-1]) & ~index.isin(present)]
    added = present[(present <= index[-1]) & ~present.isin(index)]
    is_changed = differences.abs() > _tolerances(file, old).reindex(differences.index)
    changed = differences.index[is_changed].union(removed).union(added)
    if revise:
        # A day that the file no longer has is a missing value, which must follow a known one.
        if len(removed) and not (present < removed[0]).any():
            returns = old.set_axis(index)[index < removed[0]].iloc[-1:].combine_first(returns)
        return returns.reindex(returns.index.union(removed)), len(changed)
    if len(changed):
        raise je.DataError(
            f"The file disagrees with the fit on {len(changed):,} of the days that both cover. "
            f"{_disagreement(changed[-1], returns, old.set_axis(index))} If the file has "
            "corrections, or completes a partial bar, pass --revise. If it is of another asset, "
            "choose the right file, --column or --symbol."
        )
    return returns[returns.index > index[-1]], 0


def later_labels(index: pd.Index, old: pd.Index) -> pd.Index:
    """The labels of `index` that are of later periods than the `old` ones."""
    return index[index > restamped(old, index)[-1]]


def _disagreement(label: object, returns: pd.Series, old: pd.Series) -> str:
    in_file, in_fit = (
        "no return" if np.isnan(value := series.get(label, np.nan)) else f"{value:+.5f}"
        for series in (returns, old)
    )
    return f"On {format_label(label)} the file has {in_file}, and the fit {in_fit}."


def read_bars_like(args: argparse.Namespace, old: pd.Index) -> pd.DataFrame:
    """The file's bars, on the clock of the `old` returns."""
    columns = {name: parse_column(text) for name, text in given_flags(args, BAR_COLUMNS).items()}
    options: dict[str, Any] = columns | given_flags(args, READER_OPTIONS)
    try:
        bars = je.read_bars(args.file, parse_column(args.column), **options)
    except je.DataError as error:
        cause = str(error).replace("read the closes alone with read_prices", "pass --no-bars")
        remedy = "" if "--no-bars" in cause else " To add the returns alone, pass --no-bars."
        raise je.DataError(f"The fit uses highs and lows. {cause}{remedy}") from None
    return bars.set_axis(_on_clock_of(old, bars.index))


def read_measures_like(
    args: argparse.Namespace, file: FileReturns, old: pd.DataFrame
) -> pd.DataFrame:
    """The file's realised measures, of the kinds that the `old` ones are."""
    measures = pd.DataFrame(
        {kind: _read_measure(args, flag) for flag, kind in _MEASURE_COLUMNS.items() if kind in old}
    )
    if file.is_percent and measures["rv"].median() > _PERCENT_SQUARED_RATIO * old["rv"].median():
        measures = measures / 100**2
    return measures.set_axis(_on_clock_of(old.index, measures.index))


def _read_measure(args: argparse.Namespace, flag: str) -> pd.Series:
    options = given_flags(args, READER_OPTIONS)
    if (column := getattr(args, flag)) is not None:
        try:
            return je.read_prices(args.file, parse_column(column), **options)
        except je.DataError as error:
            raise je.DataError(str(error).replace("column=", f"--{flag} ")) from None
    for header in _MEASURE_HEADERS[flag]:
        with contextlib.suppress(je.DataError):
            return je.read_prices(args.file, header, **options)
    raise je.DataError(
        f"The fit uses realised measures, and the file has no column headed "
        f"{_MEASURE_COLUMNS[flag]}. Name that column with --{flag} COLUMN."
    )
