"""Contracts on the quadratic variation, and perpetual binaries."""

import math

import numpy as np
import pytest
from cases import TABLE_2, allowing, process
from measures import DOUBLE, FAMILIES
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jumpest as je


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_forward_variance_agrees_with_simulation(family):
    q = je.RiskNeutral(FAMILIES[family], rate=0.03)
    strikes = q.variance_swap_rate(0.75, 0.25) * np.array([0.7, 1.0, 1.5])
    for contract in (
        je.VarianceSwap(strikes, 0.75, 0.25),
        je.VarianceOption(strikes, 0.75, 0.25),
        je.VarianceOption(strikes, 0.5, kind="put"),
    ):
        value, error = q.monte_carlo(contract, spot=100, paths=30_000, rng=0)
        assert (np.abs(q.price(contract, spot=100) - value) < 4 * error + 1e-9).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_the_vix_is_the_strip_of_options(family):
    q = je.RiskNeutral(FAMILIES[family], rate=0.0)
    logs = np.linspace(0, 4, 2001)
    strip = sum(
        integrate.simpson(q.price(je.European(k, 0.25, kind), spot=1) / k, x=logs)
        for k, kind in ((np.exp(logs), "call"), (np.exp(-logs), "put"))
    )
    assert q.vix(0.25) == pytest.approx(100 * math.sqrt(8 * strip), rel=1e-6)


def test_variance_puts_by_mertons_series():
    jumps = je.NormalJumps(0.0, 0.1)
    q = je.RiskNeutral(je.JumpDiffusionProcess(sigma=0.2, jump_rate=3, jumps=jumps), rate=0.0)
    strikes = np.array([0.03, 0.045, 0.07, 0.2])
    k = np.arange(1, 60)[:, None]
    room = np.maximum(strikes - 0.04, 0)
    puts = room * stats.chi2.cdf(room / 0.01, k) - 0.01 * k * stats.chi2.cdf(room / 0.01, k + 2)
    expected = room * math.exp(-3) + (stats.poisson.pmf(k, 3) * puts).sum(axis=0)
    assert_allclose(q.price(je.VarianceOption(strikes, 1, kind="put"), spot=1), expected, atol=1e-9)


def kou_and_wang(sigma, rate, jumps, interest, distance):
    """E exp(-interest T) for the first time T that the log price has risen by `distance`."""
    p = jumps.p_up
    up = jumps.rate_up
    down = jumps.rate_down
    x = np.polynomial.Polynomial([0, 1])
    drift = interest - sigma**2 / 2 - rate * (p / (up - 1) - (1 - p) / (down + 1))
    quartic = (drift * x + sigma**2 * x**2 / 2 - rate - interest) * (up - x) * (down + x)
    quartic += rate * (p * up * (down + x) + (1 - p) * down * (up - x))
    a, b = np.sort(quartic.roots())[2:]
    return ((up - a) * b * np.exp(-a * distance) + (b - up) * a * np.exp(-b * distance)) / (
        up * (b - a)
    )


@pytest.mark.parametrize("n", [1, 100])
def test_without_excitation_a_binary_is_kou_and_wangs(n):
    still = {"sigma": 0.15, "baseline": 5.0, "excitation": 1e-10, "decay": 20.0, "jumps": DOUBLE}
    barriers = np.array([100.5, 110, 300])
    expected = kou_and_wang(0.15, 5.0, DOUBLE, 0.04, np.log(barriers / 100))
    for dynamics in (je.SESJDProcess(**still, m=1, n=n), FAMILIES["kou"]):
        found = je.RiskNeutral(dynamics, rate=0.04).price(je.PerpetualBinary(barriers), spot=100)
        assert_allclose(found, expected, atol=1e-9)


def test_a_binary_under_black_and_scholes():
    q = je.RiskNeutral(FAMILIES["black_scholes"], rate=0.05)
    found = q.price(je.PerpetualBinary([80, 100, 125], 2), spot=100)
    # A low binary is worth (barrier / spot)^(2 rate / sigma^2), and a high one spot / barrier.
    assert_allclose(found, [2 * 0.8**2.5, 2, 2 * 0.8])


@pytest.mark.parametrize("barrier", [93.0, 106.0])
@pytest.mark.slow
def test_a_binary_on_a_hundred_states_agrees_with_simulation(barrier):
    # A high rate makes late passages worthless, and a Brownian bridge fills in each period.
    dynamics = process(TABLE_2, m=10, n=100, state=20)
    q, steps = allowing(je.DataWarning, je.RiskNeutral, dynamics, rate=0.95, dividend=0.95), 2500
    logs = q.process.simulate(steps, 4000, periods_per_year=400, rng=0).cumsum().to_numpy()
    room = np.maximum((math.log(barrier / 100) - logs) * np.sign(barrier - 100), 0)
    room = np.vstack([np.full(4000, abs(math.log(barrier / 100))), room])
    # 800 is 2 over the length of a period, and 0.1084 is the sigma of TABLE_2.
    alive = np.cumprod(-np.expm1(-800 * room[1:] * room[:-1] / 0.1084**2), axis=0)
    paid = np.exp(-0.95 * (np.arange(steps) + 0.5) / 400) @ -np.diff(alive, axis=0, prepend=1)
    assert abs(q.price(je.PerpetualBinary(barrier), spot=100) - paid.mean()) < 3 * stats.sem(paid)
