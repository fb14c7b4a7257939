"""Returns that look like levels or percentages, and the arguments that say what they are."""

import numpy as np
import pandas as pd
import pytest
from cases import KOU

import jumpest as je

DAYS = pd.bdate_range("2022-01-03", periods=500)
NOISE = np.random.default_rng(0).normal(0, 2e-6, 500)
# A fund of Treasury bills, at a steady yield and while yields rise from 1% to 5%.
STEADY = pd.Series(0.05 / 252 + NOISE, DAYS)
RISING = pd.Series(np.linspace(0.01, 0.05, 500) / 252 + NOISE, DAYS)


@pytest.mark.parametrize("accrued", [STEADY, RISING, -RISING])
def test_what_log_returns_gives_is_returns(accrued):
    returns = je.log_returns(100 * np.exp(accrued.cumsum()))
    for part in returns, returns[100:], returns.dropna(), returns.to_frame():
        result = je.Gaussian(part).fit()
        assert result.params["mu"] == pytest.approx(252 * np.mean(part.to_numpy()), rel=1e-3)
    assert result.apply(returns[-50:]).nobs == 50
    assert len(je.fit_rolling(je.Gaussian, returns, 400, 50)["mu"].dropna()) == 3
    for levels in returns.cumsum(), np.exp(returns):
        with pytest.raises(je.DataError, match="look like prices"):
            je.Gaussian(levels)


def test_steady_interest_draws_no_warning():
    assert je.Gaussian(STEADY).fit().params["mu"] == pytest.approx(0.05, rel=1e-3)


def test_rising_interest_is_accepted_once_its_unit_is_stated():
    with pytest.raises(je.DataError, match="money-market.*percent=False"):
        je.Gaussian(RISING)
    # The mean of yields that rise evenly from 1% to 5% is 3%.
    assert je.Gaussian(RISING, percent=False).fit().params["mu"] == pytest.approx(0.03, rel=1e-3)
    with pytest.warns(je.DataWarning, match="taken as returns"):
        model = je.Gaussian(100 * RISING, percent=True)
    assert model.fit().params["mu"] == pytest.approx(0.03, rel=1e-3)


@pytest.mark.parametrize("percent", [False, True])
def test_no_argument_makes_returns_of_prices(sample, percent):
    for levels in je.datasets.sp500(), np.exp(sample):
        with pytest.raises(je.DataError, match="look like prices") as caught:
            je.Gaussian(levels, percent=percent)
        assert "percent=" not in str(caught.value)


def test_sizes_of_returns_are_not_interest(sample):
    moving = sample[sample != 0]
    for sizes in moving**2, moving.abs(), moving.rolling(20).mean():
        with pytest.raises(je.DataError, match="look like prices"):
            je.Gaussian(sizes)


def test_a_tiny_price_is_still_a_price():
    with pytest.raises(je.DataError, match="look like prices"):
        je.Gaussian(1e-8 * je.datasets.sp500())


def test_volatile_log_returns_are_not_percent(sample):
    returns = je.log_returns(np.exp(25 * sample[-500:].cumsum()))
    assert je.Gaussian(returns).fit().params["sigma"] > 3


@pytest.mark.parametrize("method", ["apply", "append", "backtest"])
def test_new_returns_take_the_arguments_that_their_errors_advise(sample, method):
    call = getattr(je.Kou(sample[:2000]).fix(KOU), method)
    new = sample[2000:]

    def score(*arguments, **options):
        result = call(*arguments, **options)
        return result.log_score if method == "backtest" else result.llf

    holed = new.mask(new.index == new.index[9])
    with pytest.raises(je.DataError, match="percent=True"):
        call(100 * new)
    assert score(100 * new, percent=True) == pytest.approx(score(new))
    with pytest.raises(je.DataError, match="missing='drop'"):
        call(holed)
    with pytest.warns(je.DataWarning, match="span 2 sessions"):
        assert score(holed, missing="drop") == score(holed.dropna())


def test_decimals_after_a_fit_in_percent(sample):
    result = je.Kou(100 * sample, percent=True).fix(KOU)
    with pytest.warns(je.DataWarning, match="pass percent=False"):
        result.apply(sample)
    assert result.apply(sample, percent=False).llf == pytest.approx(result.llf)
