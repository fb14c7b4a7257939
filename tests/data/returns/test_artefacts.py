"""Faults of the data that would pass for jumps."""

import numpy as np
import pandas as pd
import pytest
from cases import KOU, allowing, process

import jumpest as je

PRICES = je.datasets.sp500()["2003":"2010"]


def bars(days, overnight, per_day=13):
    opens = pd.bdate_range("2021-01-04", periods=days) + pd.Timedelta("10h")
    index = pd.DatetimeIndex(
        [t + pd.Timedelta(minutes=30 * k) for t in opens for k in range(per_day)]
    )
    scale = np.where(np.arange(len(index)) % per_day, 1, overnight)
    return pd.Series(0.002 * scale * np.random.default_rng(0).standard_normal(len(index)), index)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.mask(p.index >= "2005-06-01", p / 2), "2005-06-01.*falls.*unadjusted split"),
        (lambda p: p.mask(p.index >= "2005-06-01", p / 1.5), "factor of 1.49.*unadjusted split"),
        (lambda p: p.mask(p.index >= "2008-10-13", p / 20), "2008-10-13.*unadjusted split"),
        (lambda p: p.mask(p.index >= "2005-06-01", p * 8), "rises.*unadjusted reverse split"),
        (lambda p: p.mask(p.index == "2005-06-01", p * 1.1), "2005-06-01 reverses at once"),
        (lambda p: p.mask(p.index == "2005-06-01", p / 10), "2005-06-01 reverses at once"),
        (lambda p: p.drop(p["2005-06":"2005-08"].index), "93 days, from 2005-05-31 to 2005-09-01"),
        (lambda p: p.mask(p.index.isin(p["2005-06":"2005-08"].index)), "gap of 93 days"),
    ],
)
def test_one_warning_names_the_date_and_nothing_is_changed(spoil, message):
    prices = spoil(PRICES)
    with pytest.warns(je.DataWarning, match=message) as caught:
        returns = je.log_returns(prices).dropna()
    assert len(caught) == 1
    assert returns.sum() == pytest.approx(np.log(prices.iloc[-1] / prices.iloc[0]))
    fit = je.Gaussian(returns[:"2004"]).fit()
    for use in (je.Kou, fit.apply, lambda r: fit.append(r["2005":]), je.detect_jumps):
        with pytest.warns(je.DataWarning, match=message):
            use(returns)


def test_an_old_fault_is_not_repeated_for_new_returns():
    returns = allowing(
        je.DataWarning, je.log_returns, PRICES.mask(PRICES.index >= "2005-06-01", PRICES / 2)
    )
    fit = allowing(je.DataWarning, je.Gaussian, returns[:"2009"]).fit()
    assert fit.append(returns["2010":]).nobs == len(returns)


def test_overnight_gaps():
    # Sixty days of 13 bars have 59 nights between them.
    with pytest.warns(je.DataWarning, match="59 returns across overnight gaps.*2021-01-05 10:00"):
        assert je.Gaussian(bars(60, 3)).periods_per_year == 13 * 252
    assert je.Gaussian(bars(60, 1)).periods_per_year == 13 * 252


def test_real_crashes_holidays_and_jumps_pass():
    series = [je.datasets.sp500(), je.datasets.vix()]
    series += [je.datasets.sp500().resample(rule).last() for rule in ("W", "ME")]
    series += [np.exp(path.cumsum()) for _, path in process(KOU).simulate(500, 5, rng=0).items()]
    for prices in series:
        assert len(je.log_returns(prices)) == len(prices) - 1


def test_a_real_crash_is_not_called_a_split():
    prices = PRICES.mask(PRICES.index >= "2005-06-01", PRICES / 1.5)
    with pytest.warns(je.DataWarning, match="That is a crash, or a split.*right for a crash"):
        je.log_returns(prices)


def test_increments_in_other_units_show_no_split(recwarn):
    je.detect_jumps((je.datasets.vix() ** 2).diff(), method="iterative")
    je.detect_jumps(100 * je.datasets.sp500_returns())
    assert not recwarn
