"""Turn the values that the data hold into log returns, and say what was done to them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jumpest._auto._columns import ColumnRequest, Columns, find_columns
from jumpest._auto._kinds import PRICES, RETURNS, is_in_percent, too_few
from jumpest._core._domains import as_choice
from jumpest._core._errors import DataError, DataWarning, ParameterError, collected, warn
from jumpest.data._lookup import rows_between
from jumpest.data._series import format_label, trim_missing
from jumpest.data._units import MIN_RETURNS
from jumpest.data.returns._log_returns import log_returns
from jumpest.data.returns._returns import stated_or_inferred_periods

# More prices than this that are not positive are no accident.
_MAX_NONPOSITIVE_PRICES = 5


class ReadingOptions(NamedTuple):
    """The arguments of `auto` that say how to read the data."""

    kind: str | None = None
    column: Any = None
    start: Any = None
    end: Any = None
    periods_per_year: float | None = None
    percent: bool | None = None
    simple: bool = False
    missing: str | None = None
    bar_columns: Mapping[str, str | int] = {}
    realized_columns: Mapping[str, str | int] = {}
    file_options: Mapping[str, Any] = {}


class Contents(NamedTuple):
    """Log returns, the arguments with which a model is to read them, and the data's `columns`.

    `came_in_percent` holds even if they have since been converted. `remarks` are for the summary.
    """

    returns: pd.Series
    periods_per_year: float | None
    percent: bool | None
    came_in_percent: bool
    missing: str
    columns: Columns
    remarks: list[str]


def read_contents(data: Any, options: ReadingOptions) -> Contents:
    """The returns in a file, a frame, a series or an array, and all that lies beside them."""
    request = ColumnRequest(
        _stated_kind(options),
        options.column,
        options.percent,
        options.bar_columns,
        options.realized_columns,
        options.file_options,
    )
    columns = find_columns(data, request)
    rows = _chosen_rows(columns.values.index, options)
    may_drop = options.missing != "raise"
    faults: list[str] = []
    if columns.kind == PRICES:
        returns, faults = _from_prices(columns.values, rows, may_drop)
    else:
        returns = trim_missing(columns.values.iloc[rows])
    if returns.count() < MIN_RETURNS:
        raise too_few(returns.count(), "returns")
    is_missing = returns.isna()
    if may_drop and is_missing.any():
        faults.append(_missing_message(is_missing, columns.kind))
    if options.missing is None:
        for fault in faults:
            warn(f"{fault} To accept that, pass missing='drop'.", DataWarning)
    missing = options.missing or ("drop" if is_missing.any() else "raise")
    contents = Contents(returns, options.periods_per_year, None, False, missing, columns, faults)
    return contents if columns.kind == PRICES else _in_known_units(contents, options)


def _stated_kind(options: ReadingOptions) -> str | None:
    """Whether the user's options say that the data are prices, or returns, or neither."""
    if options.percent not in (None, True, False):
        raise ParameterError(f"percent must be True, False or None; received {options.percent!r}.")
    if options.missing is not None:
        as_choice("missing", options.missing, "raise", "drop")
    kind = None if options.kind is None else as_choice("kind", options.kind, PRICES, RETURNS)
    if not (options.percent or options.simple):
        return kind
    if kind == PRICES:
        raise ParameterError("percent= and simple= describe returns. Leave them out for prices.")
    return RETURNS


def _chosen_rows(index: pd.Index, options: ReadingOptions) -> slice:
    if options.start is None and options.end is None:
        return slice(0, len(index))
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        raise ParameterError("start= and end= need data with dates. Slice the data instead.")
    try:
        rows = rows_between(index, options.start, options.end)
    except (TypeError, ValueError, KeyError):
        raise ParameterError(
            f"start and end must be dates such as '2020-01-31'; received {options.start!r} and "
            f"{options.end!r}."
        ) from None
    if rows.start >= rows.stop:
        raise DataError(
            f"The chosen dates leave no data, which start on {format_label(index[0])} and end on "
            f"{format_label(index[-1])}."
        )
    return rows


def _from_prices(prices: pd.Series, rows: slice, may_drop: bool) -> tuple[pd.Series, list[str]]:
    """The log returns of these `rows`, and a message if some prices had to be left out."""
    earlier = np.flatnonzero(prices.iloc[: rows.start] > 0)
    needed = prices.iloc[earlier[-1] if len(earlier) else rows.start : rows.stop]
    is_invalid = needed <= 0
    messages = []
    if may_drop and 0 < is_invalid.sum() <= _MAX_NONPOSITIVE_PRICES:
        label = is_invalid.idxmax()
        messages.append(
            f"The price at {format_label(label)} is {needed.loc[label]:g}, which has no logarithm "
            f"({is_invalid.sum()} like it in all). It counts as missing. If it is real, the model "
            "does not see that fall, and understates the risk."
        )
        needed = needed.mask(is_invalid)
    # The model gives the same warnings, and knows whether it has a season.
    with collected():
        returns = log_returns(needed)
    return trim_missing(returns.loc[prices.index[rows.start] :]), messages


def _missing_message(is_missing: pd.Series, kind: str) -> str:
    outcome = "Those periods are left out."
    if kind == PRICES:
        outcome = "The next return spans each gap."
    return (
        f"{is_missing.sum():,} of the {kind} {'is' if is_missing.sum() == 1 else 'are'} missing, "
        f"first at {format_label(is_missing.idxmax())}. {outcome}"
    )


def _in_known_units(contents: Contents, options: ReadingOptions) -> Contents:
    """`contents`, whose returns may be simple or in percent, as a model can read them."""
    returns = contents.returns
    is_file = contents.columns.reading is not None
    percent = options.percent
    remark = None
    if percent is None:
        with collected():
            periods = stated_or_inferred_periods(options.periods_per_year, returns.dropna().index)
        percent = is_in_percent(returns, periods) or None
        law = "simple" if options.simple else "log"
        remark = f"The data are taken for {law} returns in {'percent' if percent else 'decimals'}."
    came_in_percent = bool(percent)
    # Further returns of a file come from a reader, in decimals. Those in memory come as these did.
    if percent and (is_file or options.simple):
        was_converted = is_file and options.percent
        returns = returns if was_converted else returns / 100
        percent = False
    if options.simple:
        if (total_loss := returns <= -1).any():
            raise DataError(
                f"The simple return at {format_label(total_loss.idxmax())} is "
                f"{returns[total_loss].iloc[0]:.0%}, a loss of everything. Correct it, or use the "
                "dates before it."
            )
        returns = returns.transform(np.log1p)
    return contents._replace(
        returns=returns,
        percent=percent,
        came_in_percent=came_in_percent,
        remarks=[remark, *contents.remarks] if remark else contents.remarks,
    )
