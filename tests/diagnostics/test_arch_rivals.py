"""The forecasts of `arch` models over several days, and on other kinds of label."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose

import jumpest as je
from jumpest.diagnostics._arch_rivals import arch_forecasts

# As wild as a small share's, so that a model of simple returns simulates losses beyond 100%.
RETURNS = 3 * je.datasets.sp500_returns("2007", "2008-10-31")
FITTED = len(RETURNS) - 40
# mu, omega, alpha, beta and the degrees of freedom, for returns in percent
GARCH_T = [0.0, 0.5, 0.12, 0.87, 3.0]


def forecasts(fit, horizon):
    return arch_forecasts([fit], RETURNS, FITTED, horizon, 0.05, np.random.default_rng(0))[0]


def test_ruined_paths_do_not_set_the_variance_of_a_model_of_simple_returns():
    simple = 100 * np.expm1(RETURNS)
    found = forecasts(arch_model(simple[:FITTED], dist="t").fix(GARCH_T), 10)
    future = arch_model(simple, dist="t").fix(GARCH_T).forecast(horizon=10, start=FITTED - 1)
    wanted = future.variance.sum(axis=1)[: len(found)] / 100**2
    assert_allclose(found["variance"], wanted, rtol=1e-6)
    assert np.isfinite(found["value_at_risk"]).all()


def test_the_variance_of_a_sum_includes_the_autoregression():
    fit = arch_model(100 * RETURNS[:FITTED], mean="AR", lags=1, vol="constant").fix([0.0, 0.5, 4.0])
    # The three shocks add 1.75, 1.5 and 1 times themselves to the sum.
    assert_allclose(forecasts(fit, 3)["variance"], 4e-4 * (1.75**2 + 1.5**2 + 1))


def test_a_value_at_risk_of_everything_is_refused():
    simple = 100 * np.expm1(RETURNS[:FITTED])
    with pytest.raises(je.DataError, match="loss of everything.*Fit it to the log returns"):
        forecasts(arch_model(simple, vol="constant").fix([0.0, 70.0**2]), 1)


def test_a_variance_that_a_few_paths_set_warns():
    model = arch_model(100 * RETURNS[:FITTED], vol="EGARCH", dist="t")
    with pytest.warns(je.AccuracyWarning, match="set by a few simulated paths"):
        found = forecasts(model.fix([0.0, 0.1, 0.5, 0.95, 2.5]), 10)
    assert (found["variance"] < 1).all()


@pytest.mark.parametrize(
    "relabel",
    [
        lambda dates: dates.to_period("D"),
        lambda dates: dates.date,
        lambda dates: dates.strftime("%Y-%m-%d"),
        lambda dates: (dates + pd.Timedelta(hours=16)).tz_localize("America/New_York"),
    ],
)
def test_a_rival_that_starts_later_is_matched_by_its_labels(relabel):
    data = 100 * RETURNS[100:FITTED]
    wanted = forecasts(arch_model(data, dist="t").fix(GARCH_T), 1)
    relabelled = data.set_axis(relabel(data.index))
    assert_allclose(forecasts(arch_model(relabelled, dist="t").fix(GARCH_T), 1), wanted)
