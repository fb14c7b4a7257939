"""Choose a model's options from what the data hold, and give a reason for each.

The rules look at the form of the data, and never at a fit. docs/benchmarks.md has their evidence.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from jumpest._auto._contents import Contents
from jumpest._core._errors import DataError, DataWarning, collected, warn
from jumpest.data._calendar import gaps_in_days
from jumpest.data.returns._returns import Returns, checked_returns
from jumpest.data.scale._options import ScaleOptions
from jumpest.data.scale._periods import DAY, DAYS_PER_WEEK, TradingCalendar
from jumpest.models.returns._base import ReturnsModel
from jumpest.models.returns._heston_hawkes import BOTH_MEASURES, HestonHawkes

# About one return in a hundred is a jump, so these many hold two or three, and ten.
_MIN_RETURNS_FOR_TAILS = 250
_MIN_RETURNS_FOR_JUMPS = 1000
# A season is estimated from at least this many of its cycles. So many days hold five nights.
_MIN_DAYS = 8
_MIN_WEEKS = 8
_WORKING_DAYS = 5
# The weekdays of a five-day market differ so little that it takes years to estimate them.
_MIN_WORKING_DAYS = 2000
# A measure is used if at least this share of the periods have one.
_MIN_MEASURED_SHARE = 0.5
_NOT_FOUND = {
    "bars": "The data have no columns headed high and low beside prices. Leave out bars=True.",
    "realized": "The data have no column headed rv. Name the one to use with realized=.",
}


def choose_model(
    contents: Contents, scale: ScaleOptions, bars: Any = None, realized: Any = None
) -> ReturnsModel[Any]:
    """The model for `contents`. An option that is None is chosen, and one that is False is off."""
    reasons = list(contents.remarks)
    may_choose_season = scale.seasonality is None
    scale = _with_season(scale, contents.returns.dropna().index, reasons)
    data = checked_returns(
        contents.returns,
        contents.periods_per_year,
        contents.percent,
        contents.missing,
        has_season=scale.seasonality is not None,
    )
    scale = _with_level(scale, reasons)
    data = _with_measures(data, contents, bars, realized, reasons)
    if may_choose_season and _gains_from_working_days(data, scale):
        reasons.append("Many years of closes show a volatility for each weekday.")
        scale = scale._replace(seasonality="week")
    _judge_length(len(data.series), reasons)
    return HestonHawkes(replace(data.with_scale(scale), choice=tuple(reasons)))


def _judge_length(count: int, reasons: list[str]) -> None:
    """Say what so many returns cannot show. No simpler model does better on them."""
    if count < _MIN_RETURNS_FOR_TAILS:
        message = (
            f"{count} returns are too few to estimate the tails. The jumps and the value at risk "
            "rest mostly on the model's priors. Use a longer history or shorter bars: "
            f"{_MIN_RETURNS_FOR_JUMPS:,} returns or more."
        )
        warn(message, DataWarning)
        reasons.append(message)
    elif count < _MIN_RETURNS_FOR_JUMPS:
        reasons.append(
            f"{count} returns hold too few jumps to tell how large they are or whether they "
            "cluster, so the model's priors decide much of that."
        )


def _with_level(scale: ScaleOptions, reasons: list[str]) -> ScaleOptions:
    if scale.scale is not None:
        return scale
    if scale.implied is not None:
        reasons.append("The volatility index takes the place of a moving scale.")
        return scale._replace(scale="fixed")
    reasons.append("A moving scale follows slow changes of the volatility.")
    return scale._replace(scale="moving")


def _with_season(scale: ScaleOptions, index: pd.Index, reasons: list[str]) -> ScaleOptions:
    if scale.seasonality is False:
        return scale._replace(seasonality=None)
    calendar = TradingCalendar.of(index)
    if scale.seasonality is not None or not calendar.is_dated or calendar.bar > DAY:
        return scale
    days = gaps_in_days(index).sum()
    cycle = None
    if len(calendar.weekdays) > _WORKING_DAYS and days >= _MIN_WEEKS * DAYS_PER_WEEK:
        cycle = "week"
        reasons.append("The market trades at weekends, so each weekday has its own volatility.")
    if calendar.is_intraday and days >= _MIN_DAYS:
        cycle = cycle or "day"
        reasons.append("The bars are intraday, so volatility follows the time of day and breaks.")
    elif calendar.is_intraday:
        reasons.append(f"Under {_MIN_DAYS} days of bars are too few to show the time of day.")
    return scale._replace(seasonality=cycle)


def _gains_from_working_days(data: Returns, scale: ScaleOptions) -> bool:
    """Whether these are many daily closes alone. Beside other inputs, weekdays gain nothing."""
    others = data.ranges, data.realized, *scale[1:]
    if any(other is not None for other in others) or len(data.series) < _MIN_WORKING_DAYS:
        return False
    calendar = TradingCalendar.of(data.series.index)
    return calendar.is_dated and calendar.bar == DAY and len(calendar.weekdays) == _WORKING_DAYS


def _with_measures(
    data: Returns, contents: Contents, bars: Any, realized: Any, reasons: list[str]
) -> Returns:
    """`data` with the measures of variance that the user gave, or else the best that was found.

    True asks for the one that the data hold.
    """
    found = contents.columns

    def with_realized(measures: object) -> Returns:
        # Beside returns in percent, they may be in percent squared.
        percent = contents.came_in_percent or data.percent
        return replace(replace(data, percent=percent).with_realized(measures), percent=data.percent)

    gives_realized = realized is not None and realized is not False
    gives_bars = bars is not None and bars is not False
    if gives_realized:
        data = with_realized(
            _required(found.realized, "realized") if realized is True else realized
        )
    if gives_bars:
        data = data.with_bars(_required(found.bars, "bars") if bars is True else bars)
    if gives_realized and gives_bars:
        warn(BOTH_MEASURES, DataWarning)
    if gives_realized or gives_bars:
        return data
    if realized is None and (
        measured := _if_usable(with_realized, found.realized, "realised variances", reasons)
    ):
        assert isinstance(found.realized, pd.DataFrame)
        headers = " and ".join(map(repr, found.realized.attrs["headers"]))
        instead = "" if found.bars is None else ", in place of the highs and lows"
        reasons.append(f"The realised measures in {headers} show each period's variance{instead}.")
        return measured
    if bars is None and (
        ranged := _if_usable(data.with_bars, found.bars, "highs and lows", reasons)
    ):
        reasons.append("The highs and lows show each period's variance.")
        return ranged
    return data


def _required(found: pd.DataFrame | DataError | None, option: str) -> pd.DataFrame:
    if isinstance(found, DataError):
        raise found
    if found is None:
        raise DataError(_NOT_FOUND[option])
    return found


def _if_usable(
    add: Callable[[object], Returns],
    found: pd.DataFrame | DataError | None,
    what: str,
    reasons: list[str],
) -> Returns | None:
    """What `add` makes of the measures that were `found`, or None with the reason."""
    if found is None:
        return None
    try:
        with collected() as messages:
            data = add(_required(found, what))
    except DataError as error:
        # The later sentences are remedies for a user who asked for the measures.
        cause = re.split(r"(?<=\.) (?=[A-Z])", str(error))[0]
    else:
        measures = data.ranges if data.realized is None else data.realized["rv"]
        assert measures is not None
        if measures.notna().mean() >= _MIN_MEASURED_SHARE:
            for message in messages:
                warn(message, DataWarning)
            return data
        cause = f"Only {measures.count():,} of {len(measures):,} periods have usable ones."
    reasons.append(f"The {what} are not used. {cause[0].upper()}{cause[1:]}")
    return None
