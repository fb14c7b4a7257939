"""Contracts that observe the price on dates that are not equally spaced."""

import numpy as np
import pandas as pd
import pytest

import jumpest as je

TIMES = [0.05, 0.5, 0.55, 1.0]
# The positions of those times on a grid of 20 equal steps.
ON_GRID = [0, 1, 10, 11, 20]
HESTON = je.HestonProcess(v0=0.16, kappa=3, theta=0.02, sigma_v=0.4, rho=-0.7)
Q = je.RiskNeutral(HESTON, rate={0.1: 0.01, 1.0: 0.06}, dividend=0.01)


def squares(prices):
    return (np.diff(np.log(prices)) ** 2).sum(axis=1)


CASES = [
    (je.Asian(100, 1.0, TIMES), lambda s: np.maximum(s.mean(axis=1) - 100, 0)),
    (
        je.Barrier(100, 1.0, TIMES, lower=92),
        lambda s: (s > 92).all(axis=1) * np.maximum(s[:, -1] - 100, 0),
    ),
    (
        je.Cliquet(1.0, TIMES, -0.03, 0.08, 0.0, None),
        lambda s: np.maximum((s[:, 1:] / s[:, :-1] - 1).clip(-0.03, 0.08).sum(axis=1), 0),
    ),
    (je.VarianceOption(0.06, 1.0, steps=TIMES), lambda s: np.maximum(squares(s) - 0.06, 0)),
    (je.VarianceSwap(0.0, 1.0, 0.05, TIMES[1:]), lambda s: squares(s[:, 1:]) / 0.95),
    (je.PathPayoff(lambda s: s[:, 1:].max(axis=1), 1.0, TIMES), lambda s: s[:, 1:].max(axis=1)),
]


@pytest.mark.parametrize(("contract", "payoff"), CASES)
def test_the_price_is_that_of_the_payoff_on_a_finer_even_grid(contract, payoff):
    twin = je.PathPayoff(lambda prices: payoff(prices[:, ON_GRID]), 1.0, 20)
    expected = Q.monte_carlo(twin, spot=100, paths=60_000, rng=0)
    value, error = Q.monte_carlo(contract, spot=100, paths=60_000, rng=1)
    assert value == pytest.approx(expected.value, abs=4 * np.hypot(error, expected.stderr))


def test_a_variance_swap_has_its_closed_form():
    q = je.RiskNeutral(je.JumpDiffusionProcess(sigma=0.3), rate=0.2)
    periods = np.diff(TIMES, prepend=0)
    expected = np.exp(-0.2) * (0.09 + ((0.2 - 0.045) ** 2 * periods**2).sum())
    assert q.price(je.VarianceSwap(0.0, 1.0, steps=TIMES), spot=100) == pytest.approx(expected)
    swap = CASES[4][0]
    value, error = Q.monte_carlo(swap, spot=100, paths=60_000, rng=0)
    assert Q.price(swap, spot=100) == pytest.approx(value, abs=4 * error)


def test_equally_spaced_times_are_a_count_and_others_are_simulated():
    q = je.RiskNeutral(je.JumpDiffusionProcess(sigma=0.3), rate=0.02)
    by_times = q.price(je.Asian(100, 0.9, [0.3, 0.6, 0.9]), spot=100)
    assert by_times == q.price(je.Asian(100, 0.9, 3), spot=100)
    with pytest.warns(je.AccuracyWarning, match="equally spaced dates"):
        assert q.price(je.Asian(100, 0.9, [0.8, 0.85, 0.9]), spot=100) > by_times


@pytest.mark.parametrize(
    ("maturity", "steps", "message"),
    [
        (1.0, [0.5, 0.9], "must be the maturity"),
        (1.0, [0.0, 0.5, 1.0], "leave that time out"),
        (1.0, [0.6, 0.5, 1.0], "must rise"),
        ([1.0, 2.0], [0.5, 1.0], "one maturity"),
        (1.0, [], "number of times"),
        (1.0, pd.to_datetime(["2024-05-31"]), "For dates, pass"),
    ],
)
def test_refusals(maturity, steps, message):
    with pytest.raises(je.ParameterError, match=message):
        je.Asian(100, maturity, steps)


def test_theta_brings_every_given_date_nearer():
    q = je.RiskNeutral(je.JumpDiffusionProcess(sigma=0.2), rate=0.0)
    times = np.array([0.05, 0.1, 0.5])
    earlier, later = (
        q.monte_carlo(je.Asian(100, 0.5 + days, times + days), spot=100, rng=0).value
        for days in (-0.002, 0.002)
    )
    greeks = q.monte_carlo_greeks(je.Asian(100, 0.5, times), spot=100, rng=0)
    assert greeks.value["theta"].item() == pytest.approx((earlier - later) / 0.004, rel=0.03)
