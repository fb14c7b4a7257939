"""Forecasts and simulations after a given shock."""

import numpy as np
import pandas as pd
import pytest
from cases import RARE
from scale_cases import calendar_returns

import jumpest as je

RETURNS, EVENTS = calendar_returns(1150)


def test_a_shock_is_the_next_return(sample):
    early = sample[:"2017-01-13"]
    result = je.HestonHawkes(early, 0.027, scale="moving").fix(RARE)
    shocks = pd.Series([-0.07, 0.02], pd.to_datetime(["2017-01-17", "2017-01-18"]))
    appended = result.append(shocks)
    forecast = result.forecast(3, shock=shocks.tolist())
    assert forecast.value_at_risk().index.tolist() == [shocks.index[-1]]
    assert forecast.value_at_risk().to_numpy() == pytest.approx(
        appended.forecast(3).value_at_risk()
    )
    assert result.simulate(3, 2, rng=0, shock=shocks).equals(appended.simulate(3, 2, rng=0))
    after_fall = result.forecast(shock=-0.07).value_at_risk().iloc[0, 0]
    assert after_fall > 2 * result.forecast().value_at_risk().iloc[0, 0]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(100),
        pd.period_range("2000", periods=100, freq="M"),
        pd.date_range("2000-01-07", periods=100, freq="W-FRI"),
        pd.bdate_range("2024-01-01 16:00", periods=100, tz="America/New_York", normalize=False),
        pd.date_range("2024-01-01", periods=100, freq="h", tz="UTC"),
    ],
)
def test_the_shock_gets_the_next_label(index):
    returns = pd.Series(RETURNS.to_numpy()[:99] / 3, index[:-1])
    result = je.Gaussian(returns, scale="moving").fit()
    assert result.forecast(shock=-0.01).mean.index.tolist() == [index[-1]]


def test_the_index_rises_after_a_fall_whatever_it_did_later():
    returns = je.datasets.sp500_returns("2014-01-06", "2017")
    vix = je.datasets.vix()
    results = [je.Gaussian(returns, implied=index).fit() for index in (vix, vix[:"2017"])]
    risks = [
        [r.forecast(shock=shock).value_at_risk().iloc[0, 0] for shock in (0.01, -0.03)]
        for r in results
    ]
    assert risks[0] == pytest.approx(risks[1])
    assert risks[0][1] > 1.3 * risks[0][0]


def test_an_event_comes_a_step_nearer_and_a_mixture_takes_the_shock():
    result = je.Gaussian(RETURNS, events={"e": EVENTS}).fit()
    mixture = je.combine([result, je.Gaussian(RETURNS).fit()])
    for each in result, mixture:
        assert each.forecast(6).variance.iloc[0].idxmax() == 5
        assert each.forecast(6, shock=-0.02).variance.iloc[0].idxmax() == 4


@pytest.mark.parametrize("shock", [-7, np.nan, [], "crash", [[0.1], [0.1, 0.2]]])
def test_refusals(shock):
    result = je.Gaussian(RETURNS).fit()
    with pytest.raises(je.ParameterError, match="shock must be a decimal log return"):
        result.forecast(shock=shock)
    with pytest.raises(je.ParameterError, match="start= cannot go with shock="):
        result.forecast(start=0, shock=0.01)
