"""Diebold and Mariano's test and the model confidence set, above all for forecasts that overlap."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jumpest._compare_forecasts import _warn_of_marginal_rejections
from jumpest._core._errors import DataWarning
from jumpest.diagnostics import _risk_tests
from jumpest.diagnostics._loss_tests import diebold_mariano, loss_tests, min_quantile_loss_variances


def overlapping(rng, days, horizon, models):
    """Losses that are equal on average, each a sum over the `horizon`."""
    return pd.DataFrame(rng.standard_normal((days, models))).rolling(horizon).sum().dropna()


def test_the_statistic_by_its_formula():
    differences = np.random.default_rng(0).normal(0.2, 1, 125)
    centred = differences - differences.mean()
    # Two lags overlap, and the cube root of 125 gives five more.
    weights = np.array([1, 1, 5 / 6, 4 / 6, 3 / 6, 2 / 6, 1 / 6])
    products = [centred[lag:] @ centred[:-lag] for lag in range(1, 8)]
    variance = (centred @ centred + 2 * weights @ products) / 125
    correction = np.sqrt((125 + 1 - 2 * 3 + 3 * 2 / 125) / 125)
    statistic = correction * differences.mean() / np.sqrt(variance / 125)
    found = diebold_mariano(differences, 3)
    assert found.statistic == pytest.approx(statistic)
    assert found.pvalue == pytest.approx(
        2 * stats.t.sf(statistic, 125 / (1 + 2 * weights @ weights))
    )


@pytest.mark.slow
@pytest.mark.parametrize(("days", "horizon"), [(250, 1), (250, 10), (500, 20)])
def test_equal_forecasts_are_rejected_at_the_stated_rates(days, horizon):
    rng = np.random.default_rng(0)
    samples = 400
    tables = [
        loss_tests(overlapping(rng, days, horizon, 3), 0, horizon, rng) for _ in range(samples)
    ]
    rejected = sum(table["dm_pvalue"][1] <= 0.05 for table in tables)
    dropped = sum(table["mcs_pvalue"].min() <= 0.1 for table in tables)
    assert stats.binomtest(rejected, samples, 0.05).pvalue > 0.01
    assert stats.binomtest(dropped, samples, 0.1).pvalue > 0.01


def test_a_worse_forecast_is_found_at_a_long_horizon():
    rng = np.random.default_rng(0)
    table = loss_tests(overlapping(rng, 1000, 10, 3).add([0, 0, 2.5]), 0, 10, rng)
    assert table["dm"][2] > 0
    assert table["dm_pvalue"][2] < 0.01
    assert table["mcs_pvalue"][2] < 0.01


def test_a_lower_value_at_risk_is_not_certainly_better_for_want_of_violations():
    rng = np.random.default_rng(0)
    risks = pd.DataFrame(np.full((241, 2), [2.2, 2.5]))
    losses = 0.01 * risks.add(rng.uniform(-1, 1, 241), axis=0)
    floors = min_quantile_loss_variances(risks, 0.01, 10)
    assert loss_tests(losses, 0, 10, rng)["dm_pvalue"][1] < 0.001
    assert loss_tests(losses, 0, 10, rng, floors)["dm_pvalue"][1] > 0.05


def test_a_narrow_rejection_on_few_forecasts_warns():
    table = pd.DataFrame({"qlike_dm_pvalue": [np.nan, 0.04], "qlike_mcs_pvalue": [1.0, 0.01]})
    with pytest.warns(DataWarning, match=r"Only 25 .* in qlike_dm_pvalue\. "):
        _warn_of_marginal_rejections(table, 25, 0.1)
    _warn_of_marginal_rejections(table, 100, 0.1)


def test_berkowitz_has_its_size_on_a_few_scores():
    rng = np.random.default_rng(1)
    pvalues = [_risk_tests.pit_tests(rng.standard_normal(6))["berkowitz"][1] for _ in range(300)]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
