"""The simulation engine: its errors, its seeds, and payoffs that users write."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from measures import FAMILIES
from numpy.testing import assert_allclose, assert_array_equal

import jumpest as je

ASIAN = je.Asian([90, 110], 0.5, 10)


def measure(family):
    return je.RiskNeutral(FAMILIES[family], rate=0.03)


@pytest.mark.parametrize("family", ["hkde", "sesjd", "hawkes", "carma_hawkes", "gamma_ou_hawkes"])
def test_the_thread_count_changes_nothing(family):
    one, three, other = (
        measure(family).monte_carlo(ASIAN, spot=100, paths=30_000, rng=seed, threads=threads)
        for seed, threads in ((7, 1), (7, 3), (8, 1))
    )
    assert_array_equal(one, three)
    assert (one.value != other.value).all()


@pytest.mark.parametrize("contract", [je.Asian(100, 0.5, 6), je.Barrier(95, 0.5, 6, upper=125)])
@pytest.mark.slow
def test_standard_errors_are_the_scatter_of_the_estimates(contract):
    q = measure("kou")
    runs = np.array([q.monte_carlo(contract, spot=100, paths=3000, rng=k) for k in range(150)])
    scores = (runs[:, 0] - q.price(contract, spot=100)) / runs[:, 1]
    assert abs(scores.mean()) < 0.3 and 0.8 < scores.std() < 1.2


def test_progress_is_reported_more_often_where_paths_are_costly(monkeypatch):
    totals = []

    def progress(items, _, total):
        totals.append(total)
        return items

    monkeypatch.setattr("jumpest.pricing.engines._monte_carlo.progress", progress)
    monkeypatch.setattr("jumpest.pricing.engines._monte_carlo._MAX_BLOCK_STEPS", 200_000)
    for kappa in 2, 2000:
        q = je.RiskNeutral(replace(FAMILIES["heston_hawkes"], kappa=kappa), rate=0.03)
        option = je.European(100, 0.05)
        value, error = q.monte_carlo(option, spot=100, paths=1500, rng=0)
        assert value == pytest.approx(q.price(option, spot=100), abs=4 * error)
    assert totals[0] == 1 and totals[1] > 10


def test_memory_does_not_grow_with_the_paths():
    q = measure("kou")
    peaks = []
    for paths in (30_000, 600_000):
        tracemalloc.start()
        q.monte_carlo(ASIAN, spot=100, paths=paths, rng=0, threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize("family", ["hkde", "sesjd"])
def test_a_payoff_function_reproduces_the_contracts(family):
    def knocked_in(prices):
        return np.maximum(prices[:, -1] - 95, 0) * (prices.min(axis=1) <= 90)

    def asian(prices):
        return np.maximum(prices.mean(axis=1) - 100, 0)

    q = measure(family)
    for function, contract in (
        (knocked_in, je.Barrier(95, 0.5, 10, lower=90, knock="in")),
        (asian, je.Asian(100, 0.5, 10)),
    ):
        value, error = q.monte_carlo(je.PathPayoff(function, 0.5, 10), spot=100, rng=0)
        assert value == pytest.approx(q.price(contract, spot=100), abs=4 * error)


def test_strikes_priced_together_are_priced_as_alone():
    q = measure("kou")
    strikes = [30.0, 100.0, 125.0]
    together, *alone = (
        q.monte_carlo(je.Barrier(k, 0.5, 6, upper=130), spot=100, paths=5000, rng=0).value
        for k in (strikes, *strikes)
    )
    assert_allclose(together, alone)


def test_price_says_when_it_simulates():
    q = measure("carma_hawkes")
    with pytest.warns(je.AccuracyWarning, match="by Monte Carlo, with a standard error"):
        found = q.price(ASIAN, spot=100)
    assert_array_equal(found, q.monte_carlo(ASIAN, spot=100, rng=0).value)
    with pytest.raises(je.ParameterError, match="Use monte_carlo"):
        q.price(ASIAN, spot=100, method="transform")


@pytest.mark.parametrize(
    ("function", "message"), [(np.sum, r"shape \(\)"), (lambda p: p[:, 0] * np.nan, "NaN")]
)
def test_a_bad_payoff_function(function, message):
    with pytest.raises(je.ParameterError, match=message):
        measure("kou").monte_carlo(je.PathPayoff(function, 1, 4), spot=100, paths=100)


@pytest.mark.parametrize("family", ["kou", "sesjd"])
def test_a_simulated_perpetual_binary_is_within_its_stated_bias(family):
    q = measure(family)
    contract = je.PerpetualBinary([70, 95, 105, 150])
    with pytest.warns(je.AccuracyWarning, match="half a percent"):
        value, error = q.monte_carlo(contract, spot=100, paths=5000, rng=0)
    assert (np.abs(value - q.price(contract, spot=100)) < 0.005 + 3 * error).all()


def with_idle_intensity():
    """A process of two factors, and one with the same law that the transform engine can price."""
    jumps = je.DoubleExponentialJumps(0.3, 40, 25)
    variance = {"v0": 0.04, "kappa": 6.0, "theta": 0.05, "sigma_v": 0.7, "rho": -0.8}
    intensity = {"baseline": 3.0, "excitation": 0.0, "decay": 40.0}
    return (
        je.HestonHawkesProcess(**variance, **intensity, jumps=jumps),
        je.HestonProcess(**variance, jump_rate=3.0, jumps=jumps),
    )


@pytest.mark.parametrize(
    "contract",
    [
        je.Barrier(100, 0.1, 5, lower=[92, 100]),
        je.Barrier(100, 0.1, 5, lower=90, upper=108, knock="in", kind="put"),
    ],
)
def test_stopped_martingales_cut_the_error_and_leave_the_price(contract):
    market = {"rate": pd.Series({0.05: 0.01, 0.1: 0.05}), "events": {0.05: 0.03}}
    two, one = (je.RiskNeutral(process, **market) for process in with_idle_intensity())
    value, error = two.monte_carlo(contract, spot=100, paths=50_000, rng=0)
    assert np.all(np.abs(value - one.price(contract, spot=100)) <= 3 * error + 1e-9)
    # With one path fewer, they are left out.
    without = two.monte_carlo(contract, spot=100, paths=49_999, rng=0).stderr
    assert np.all(error <= 0.75 * without + 1e-9)


def test_a_barrier_that_few_paths_reach_warns_and_more_paths_give_its_price():
    q = je.RiskNeutral(je.JumpDiffusionProcess(sigma=0.2), rate=0.03)
    distant = je.Barrier(100, 1.0, steps=4, lower=53, kind="put", knock="in")
    with pytest.warns(je.AccuracyWarning, match=r"Only \d+ of 5,000 paths reach a barrier"):
        q.monte_carlo(distant, spot=100, paths=5000, rng=0)
    value, error = q.monte_carlo(distant, spot=100, paths=200_000, rng=0)
    assert value == pytest.approx(q.price(distant, spot=100), abs=3 * error)
