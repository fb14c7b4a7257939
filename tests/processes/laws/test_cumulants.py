"""Cumulants, against closed forms and simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from measures import DOUBLE, FAMILIES, table_1
from scipy import stats

import jumpest as je

ORDERS = np.arange(1, 9)
FACTORIALS = np.cumprod(ORDERS)


def of_exponential_jumps(rate, law):
    """A year's cumulants of Kou's jumps, as in section 2.3 of Agazzotti et al., compensated."""
    sides = law.p_up / law.rate_up**ORDERS + (1 - law.p_up) / (-law.rate_down) ** ORDERS
    return rate * (FACTORIALS * sides - (ORDERS == 1) * (law.transform(1.0) - 1))


@pytest.mark.parametrize("maturity", [1e-4, 1 / 252, 1.0, 30.0])
def test_kous_cumulants(maturity):
    process = replace(FAMILIES["kou"], mu=0.07)
    yearly = of_exponential_jumps(5.0, DOUBLE)
    yearly[:2] += 0.07 - 0.15**2 / 2, 0.15**2
    cumulants = process.cumulants(maturity)
    assert cumulants.index.tolist() == [1, 2, 3, 4]
    assert cumulants.to_numpy() == pytest.approx(maturity * yearly[:4], rel=1e-8)


def test_high_orders_of_cgmy():
    expected = [0.5 * math.gamma(n - 0.7) * (12 ** (0.7 - n) + (-1) ** n * 6 ** (0.7 - n))
                for n in range(3, 9)]  # fmt: skip
    assert FAMILIES["cgmy"].cumulants(1.0, 8)[2:].tolist() == pytest.approx(expected, rel=1e-8)


def test_hestons_mean_and_variance():
    """X = -I / 2 + M, for the integrated variance I, and I is a weighted sum of v's shocks."""
    v0, kappa, theta, sigma_v, rho, years = 0.03, 3.0, 0.05, 0.8, -0.6, 2.0
    nodes, weights = np.polynomial.legendre.leggauss(60)
    times = years * (nodes + 1) / 2
    masses = years / 2 * weights * (theta + (v0 - theta) * np.exp(-kappa * times))
    loading = sigma_v * -np.expm1(-kappa * (years - times)) / kappa
    expected = [-masses.sum() / 2, masses @ (1 - rho * loading + loading**2 / 4)]
    assert FAMILIES["heston"].cumulants(years, 2).tolist() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("ticker", ["AMZN", "NFLX", "SHOP", "SPOT"])
def test_the_jumps_of_table_1_add_their_cumulants_to_hestons(ticker):
    hkde = table_1("HKDE", ticker).process
    heston = replace(hkde, jump_rate=0.0, jumps=None)
    expected = heston.cumulants(0.5) + 0.5 * of_exponential_jumps(hkde.jump_rate, hkde.jumps)[:4]
    assert hkde.cumulants(0.5).tolist() == pytest.approx(expected.tolist(), rel=1e-5)


@pytest.mark.parametrize("name", ["sesjd", "hawkes", "gamma_ou_hawkes", "heston_hawkes"])
def test_cumulants_agree_with_simulation(name):
    returns = FAMILIES[name].simulate(1, 80_000, periods_per_year=4, rng=1).to_numpy()
    for order, value in FAMILIES[name].cumulants(0.25).items():
        batches = stats.kstat(returns.reshape(40, -1), order, axis=1)
        assert abs(batches.mean() - value) < 4 * stats.sem(batches)


def test_a_cumulant_that_is_lost_in_rounding_warns():
    with pytest.warns(je.AccuracyWarning, match="accurate only to"):
        table_1("HKDE", "SPOT").process.cumulants(0.01, 8)


@pytest.mark.parametrize("arguments", [(0.0,), (-1.0,), ([1.0, 2.0],), (1.0, 0), (1.0, 9)])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(je.ParameterError, match="(maturity|order) must be"):
        FAMILIES["kou"].cumulants(*arguments)
