"""A model that is not affine takes one file, `support/jump_garch.py`, and gets all the rest."""

import numpy as np
import pandas as pd
import pytest
from jump_garch import JumpGarch, JumpGarchProcess
from scipy import optimize, stats

import jumpest as je

PERIOD = 1 / 252
TRUTH = JumpGarchProcess(
    mu=0.08,
    theta=0.01,
    persistence=0.95,
    news=0.07,
    jump_rate=8,
    jumps=je.NormalJumps(mean=-0.02, std=0.03),
)
PATH = TRUTH.simulate(2560, rng=1)[0].to_numpy()
RETURNS = pd.Series(PATH, pd.bdate_range("2010-01-01", periods=len(PATH)))
EARLY = RETURNS[:2500]
LATE = RETURNS[2500:]


@pytest.fixture(scope="module")
def fit():
    return JumpGarch(EARLY, periods_per_year=252).fit()


def next_return_cdf(process, x):
    """The closed form: a Poisson mixture of normal laws."""
    counts = np.arange(12)
    mean = process.drift(process.variance) * PERIOD + counts * process.jumps.mean
    std = np.sqrt(process.variance * PERIOD + counts * process.jumps.std**2)
    return stats.poisson.pmf(counts, process.jump_rate * PERIOD) @ stats.norm.cdf(x, mean, std)


def test_it_fits_and_summarises(fit):
    assert fit.converged
    assert ((fit.params - TRUTH.params).abs() < 3 * fit.bse).all()
    assert stats.kstest(fit.resid, "norm").pvalue > 0.01
    summary = str(fit.summary())
    assert "JumpGarch Model Results" in summary
    assert "persistence" in summary
    assert "nan" not in summary
    assert EARLY.idxmin() in fit.jump_dates().index


def test_its_forecasts_match_the_closed_forms(fit):
    process = fit.process
    forecast = fit.forecast(5)
    quantile = -forecast.value_at_risk(0.99).iloc[0, 0]
    # The share of 50,000 paths below a 1% quantile has a standard error of 0.00044.
    assert next_return_cdf(process, quantile) == pytest.approx(0.01, abs=0.0015)
    jump_variance = process.jump_rate * (process.jumps.mean**2 + process.jumps.std**2)
    variance = process.variance
    for step in range(1, 6):
        expected = (variance + jump_variance) * PERIOD
        # With a kurtosis of about 20, a sample variance has a relative error of 2%.
        assert forecast.variance.iloc[0][step] == pytest.approx(expected, rel=0.07)
        variance = process.next_variance(variance, variance + jump_variance)
    chance = fit.forecast(5, cumulative=True).jump_probability.iloc[0, -1]
    assert chance == pytest.approx(-np.expm1(-5 * process.jump_rate * PERIOD), abs=0.005)


def test_it_backtests(fit):
    test = fit.backtest(LATE)
    assert test.out_of_sample
    assert test.frame["log_score"].to_numpy() == pytest.approx(fit.append(LATE).llf_obs[2500:])
    assert test.frame["value_at_risk"].iloc[0] == fit.forecast().value_at_risk().iloc[0, 0]


def test_a_backtest_of_several_periods_simulates_each_of_them(fit):
    first = fit.backtest(LATE[:12], horizon=5).frame.iloc[0]
    week = fit.forecast(5, cumulative=True)
    assert first["value_at_risk"] == pytest.approx(week.value_at_risk().iloc[0, -1], rel=1e-12)


def test_it_mixes_with_a_model_that_has_a_transform(fit):
    normal = je.Gaussian(EARLY, periods_per_year=252).fit()
    forecast = je.combine([fit, normal], [0.7, 0.3]).forecast()
    mu, sigma = normal.params
    normal_law = stats.norm((mu - sigma**2 / 2) * PERIOD, sigma * np.sqrt(PERIOD))

    def miss(x):
        return 0.7 * next_return_cdf(fit.process, x) + 0.3 * normal_law.cdf(x) - 0.025

    exact = -optimize.brentq(miss, -0.2, 0.0)
    assert forecast.value_at_risk(0.975).iloc[0, 0] == pytest.approx(exact, rel=0.03)
    variances = fit.forecast().variance.iloc[0, 0], normal_law.var()
    assert forecast.variance.iloc[0, 0] == pytest.approx(np.dot([0.7, 0.3], variances), rel=1e-3)


def test_it_saves_and_refuses_to_price(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    assert je.load(tmp_path / "fit.json").llf == fit.llf
    with pytest.raises(je.ParameterError, match="can only be simulated"):
        fit.to_risk_neutral(rate=0.02)


def test_a_parameter_may_be_held_at_the_end_of_its_domain(fit):
    with pytest.warns(je.JumpestWarning, match="persistence"):
        constant = fit.model.fit(fixed={"news": 0.0})
    assert constant.llf < fit.llf
