"""`log_returns` of a table of prices."""

import numpy as np
import pandas as pd
import pytest

import jumpest as je

DATES = pd.bdate_range("2020-01-06", periods=300, name="date")
DRAWS = np.random.default_rng(0).normal(0, 0.01, (300, 3))
TABLE = pd.DataFrame(100 * np.exp(DRAWS.cumsum(axis=0)), DATES, ["C", "LOW", "OPEN"])


def test_each_column_is_treated_as_a_series():
    table = TABLE.copy()
    table.iloc[:100, 1] = np.nan
    table.iloc[[50, 51], 2] = np.nan
    with pytest.warns(je.DataWarning, match="In the column 'OPEN': .* span 3 sessions"):
        returns = je.log_returns(table)
    assert returns.index.equals(DATES[1:])
    pd.testing.assert_series_equal(returns["LOW"].dropna(), je.log_returns(table["LOW"]))
    np.testing.assert_allclose(returns.sum(), np.log(table.iloc[-1] / table.bfill().iloc[0]))


def test_another_market_s_holidays_are_silent():
    stocks = 100 * np.exp(je.datasets.sp500_returns("2015", "2019").cumsum())
    table = pd.DataFrame({"stocks": stocks, "coin": stocks.asfreq("D").interpolate()})
    returns = je.log_returns(table)
    np.testing.assert_array_equal(returns["stocks"].dropna(), je.log_returns(stocks))


def test_one_column_gives_a_series_and_polars_a_frame():
    assert isinstance(je.log_returns(TABLE[["C"]]), pd.Series)
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({name: each.to_numpy() for name, each in TABLE.reset_index().items()})
    pd.testing.assert_frame_equal(je.log_returns(frame), je.log_returns(TABLE), check_freq=False)


@pytest.mark.parametrize(
    "names",
    [
        ["High", "Low", "Close"],
        ["h", "l", "c"],
        ["Close", "Adj Close", "Volume"],
        pd.MultiIndex.from_product([["Open", "High", "Close"], ["AAPL"]]),
    ],
)
def test_a_bar_is_not_taken_for_several_assets(names):
    with pytest.raises(je.DataError, match="parts of a bar"):
        je.log_returns(TABLE.set_axis(names, axis=1))


def test_an_error_names_its_column():
    with pytest.raises(je.DataError, match="In the column 'LOW': The price at 2020-01-06 is 0"):
        je.log_returns(TABLE.assign(LOW=0.0))
