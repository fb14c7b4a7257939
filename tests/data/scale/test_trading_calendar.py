"""The periods that a calendar expects after a sample."""

import numpy as np
import pandas as pd
import pytest

import jumpest as je
from jumpest.data.scale._periods import TradingCalendar, as_timestamps


def following(index, count):
    ends = TradingCalendar.of(index).periods(index, count).ends
    return as_timestamps(ends[len(index) :])


@pytest.mark.parametrize("year", [2013, 2015, 2016, 2017])
def test_the_holidays_of_the_new_york_stock_exchange_are_learnt(year):
    dates = je.datasets.sp500_returns("2002", str(year)).index
    later = dates[dates.year == year]
    expected = following(dates[dates.year < year], len(later)).normalize()
    assert expected.tolist() == later.tolist()


@pytest.mark.parametrize("freq", ["D", "B", "W-FRI", "ME", "h", "4h"])
def test_regular_bars_go_on(freq):
    dates = pd.date_range("2020-01-01", periods=400, freq=freq)
    expected = following(dates[:-30], 30)
    assert (expected if "h" in freq else expected.normalize()).tolist() == dates[-30:].tolist()


@pytest.mark.parametrize("days", [4, 30])
def test_intraday_bars_go_on_within_their_sessions(days):
    opens = pd.bdate_range("2024-03-04", periods=days + 7) + pd.Timedelta("9h30min")
    stamps = pd.DatetimeIndex(
        np.add.outer(opens.values, np.arange(14) * np.timedelta64(30, "m")).ravel()
    )
    cut = 14 * days - 5
    sample = stamps[:cut].tz_localize("America/New_York")
    assert following(sample, 80).tolist() == stamps[cut : cut + 80].tolist()


def test_numbers_go_on():
    index = pd.RangeIndex(5, 50)
    periods = TradingCalendar.of(index).periods(index, 2)
    assert (periods.starts[0], *periods.ends[-3:]) == (4, 49, 50, 51)
