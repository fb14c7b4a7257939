"""Returns that span missing sessions: when they are reported, and what a scale does about them."""

import numpy as np
import pandas as pd
import pytest
from cases import allowing

import jumpest as je

RETURNS = je.datasets.sp500_returns("2010", "2019")
PRICES = 100 * np.exp(RETURNS.cumsum())
VALUES = [0.05, 0.15]
SPANS_THREE = "2018-03-15 seems to span 3 sessions"


def with_hole(dropped):
    """The returns when the prices of 13 and 14 March 2018 are blank, or `dropped`."""
    prices = PRICES.mask(PRICES.index.isin(pd.to_datetime(["2018-03-13", "2018-03-14"])))
    returns = allowing(je.DataWarning, je.log_returns, prices)
    return returns.dropna() if dropped else returns


def noise(dates):
    return pd.Series(np.random.default_rng(0).normal(0, 0.01, len(dates)), dates)


def test_a_skip_is_reported_and_scaled_however_it_arrives(tmp_path):
    returns = with_hole(dropped=True)
    start = je.Gaussian(returns[:"2018-03-12"], scale="moving").fix(VALUES)
    assert "missing_sessions" not in start.scale
    with pytest.warns(je.DataWarning, match=SPANS_THREE):
        today = start.append(returns["2018-03-15":"2018-03-15"])
    with pytest.warns(je.DataWarning, match=SPANS_THREE):
        whole = start.apply(returns)
    today.save(tmp_path / "fit.json")
    result = je.load(tmp_path / "fit.json").append(returns["2018-03-16":])
    for other in whole, result.apply(returns):
        pd.testing.assert_frame_equal(result.scale, other.scale)
    lengths = result.scale["missing_sessions"]
    assert lengths[lengths != 1].to_dict() == {pd.Timestamp("2018-03-15"): np.sqrt(3)}

    # The level, and so the forecast, sees the size of one session.
    shrunk = returns[:"2018-03-15"] / lengths[:"2018-03-15"]
    alike = je.Gaussian(shrunk, scale="moving")._data.scale_path.levels[-1]
    assert today._data.scale_path.levels[-1] == pytest.approx(alike)
    assert result.filtered["volatility"]["2018-03-09":"2018-03-19"].pct_change().abs().max() < 0.05


def test_supplying_the_days_undoes_the_gap():
    start = je.Gaussian(RETURNS[:"2018-03-12"], scale="moving").fix(VALUES)
    with pytest.warns(je.DataWarning, match=SPANS_THREE):
        result = start.append(with_hole(dropped=True)["2018-03-15":"2018-03-20"])
    mended = result.append(RETURNS["2018-03-13":"2018-03-15"], revise=True)
    pd.testing.assert_frame_equal(mended.scale, start.apply(RETURNS[:"2018-03-20"]).scale)


def test_a_missing_price_is_reported_and_only_a_scale_changes_the_numbers():
    with pytest.warns(je.DataWarning, match=SPANS_THREE):
        je.log_returns(PRICES.mask(with_hole(dropped=False).isna().reindex(PRICES.index) == 1))
    with pytest.warns(je.DataWarning, match=SPANS_THREE):
        plain = je.Gaussian(with_hole(dropped=False), missing="drop").fix(VALUES)
    assert plain.llf == je.Gaussian(with_hole(dropped=True)).fix(VALUES).llf
    assert list(plain.scale) == ["total"]
    with pytest.warns(je.DataWarning, match=SPANS_THREE):
        scaled = je.Gaussian(with_hole(dropped=False), missing="drop", seasonality="week").fit()
    scale = scaled.scale
    assert scale.loc["2018-03-15", "missing_sessions"] == np.sqrt(3)
    # The season takes it for an ordinary Thursday, and not for the day after a holiday.
    assert scale.loc["2018-03-15", "season"] == scale.loc["2018-03-22", "season"]
    data = scaled._data
    np.testing.assert_allclose(data.from_standardised(data.standardised).series, data.series)
    assert data.scale_path.lacks_measure.sum() == 1
    row = data.series.index.get_loc("2018-03-15")
    for first in row - 1, row, row + 1:
        part = data.rows(first, row + 5).scale_path.length_factor[:-1]
        np.testing.assert_array_equal(part, scale["missing_sessions"].iloc[first : row + 5])


@pytest.mark.parametrize("frequency", ["B", "D"])
def test_blank_holidays_and_closures_are_no_sessions(frequency):
    returns = je.log_returns(PRICES.asfreq(frequency))
    model = je.Gaussian(returns, missing="drop", scale="moving")
    assert model.fix(VALUES).llf == je.Gaussian(returns.dropna(), scale="moving").fix(VALUES).llf


def test_new_york_raises_no_false_alarm():
    returns = je.datasets.sp500_returns()
    result = je.Gaussian(returns[:300], scale="moving").fix(VALUES).append(returns[300:])
    assert "missing_sessions" not in result.scale


def test_one_day_counts_only_where_all_holidays_are_known():
    with pytest.warns(je.DataWarning, match="span 2 sessions"):
        je.Gaussian(RETURNS[:"2018-03-12"]).fix(VALUES).append(RETURNS["2018-03-14":])
    coin = noise(pd.date_range("2020", periods=500))
    with pytest.warns(je.DataWarning, match="span 2 sessions"):
        je.Gaussian(coin[:490]).fix(VALUES).append(coin[491:])
    other = noise(pd.bdate_range("2020", periods=500))
    je.Gaussian(other[:490]).fix(VALUES).append(other[491:])


def test_a_lunar_holiday_is_told_from_a_hole_at_another_time_of_year():
    new_years = ["2015-02-18", "2016-02-08", "2017-01-27", "2018-02-15", "2019-02-04"]
    closed = [day for first in new_years for day in pd.date_range(first, periods=7)]
    returns = noise(pd.bdate_range("2015", "2019-08-30").difference(closed))
    result = je.Gaussian(returns[:"2017-06"]).fix(VALUES).append(returns["2017-07":"2019-07-15"])
    with pytest.warns(je.DataWarning, match="span 3 sessions"):
        result.append(returns["2019-07-18":])


def test_a_long_gap_is_scaled_only_if_its_days_are_blank():
    start = je.Gaussian(RETURNS[:"2017"], scale="moving").fix(VALUES)
    with pytest.warns(je.DataWarning, match="gap of 34 days"):
        assert "missing_sessions" not in start.append(RETURNS["2018-02":]).scale
    blank = RETURNS["2018":].mask(RETURNS["2018":].index < "2018-02")
    with pytest.warns(je.DataWarning, match="gap of 34 days"):
        scale = start.append(blank, missing="drop").scale
    assert scale["missing_sessions"].max() == np.sqrt(22)
