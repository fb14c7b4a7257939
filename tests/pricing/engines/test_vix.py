import math
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from measures import FAMILIES
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jumpest as je
from jumpest.extend import AffineProcess, Diffusion, Dynamics, Jumps

MONTH = 30 / 365


@dataclass(frozen=True, kw_only=True)
class MovingLevel(AffineProcess):
    """A user's process with no closed form: a jumping variance that reverts to another factor."""

    factors = ("fast", "level")
    fast: float
    level: float

    def dynamics(self, fast, level):
        return Dynamics(
            [6 * (level - fast), 0.04 - level],
            [Diffusion(fast, [0.5, 0], -0.7), Diffusion(level, [0, 0.2], price=0.0)],
            Jumps(1 + 20 * fast, je.NormalJumps(-0.03, 0.02), rise=[0.02, 0]),
        )


WITH_STATE = {
    name: FAMILIES[name]
    for name in (
        "bates", "cgmy_cir", "sesjd", "hawkes", "carma_hawkes", "gamma_ou_hawkes", "heston_hawkes"
    )
} | {"users": MovingLevel(fast=0.03, level=0.05)}  # fmt: skip


def heston_put(process, strike, maturity):
    """By the noncentral chi-squared law of the variance: the integral of P(VIX < k) over k."""
    kappa = process.kappa
    slope = -math.expm1(-kappa * MONTH) / (kappa * MONTH)
    constant = process.theta * (1 - slope)
    scale = process.sigma_v**2 * -math.expm1(-kappa * maturity) / (4 * kappa)
    degrees = 4 * kappa * process.theta / process.sigma_v**2
    centre = process.v0 * math.exp(-kappa * maturity) / scale

    def below(level):
        return stats.ncx2.cdf(((level / 100) ** 2 - constant) / (slope * scale), degrees, centre)

    lowest = min(100 * math.sqrt(constant), strike)
    return integrate.tanhsinh(below, lowest, strike, minlevel=8, atol=1e-10).integral


def black_volatility(put, forward, strike, maturity):
    def excess(volatility):
        deviation = volatility * math.sqrt(maturity)
        d = math.log(strike / forward) / deviation + deviation / 2
        return strike * stats.norm.cdf(d) - forward * stats.norm.cdf(d - deviation) - put

    return optimize.brentq(excess, 1e-3, 20)


@pytest.mark.parametrize(
    ("sigma_v", "maturity"), [(0.5, 0.25), (2.5, 1), (0.3, 1 / 365), (0.02, 1)]
)
def test_heston_has_the_prices_of_its_noncentral_chi_squared_law(sigma_v, maturity):
    process = je.HestonProcess(v0=0.03, kappa=2, theta=0.05, sigma_v=sigma_v, rho=-0.7)
    q = je.RiskNeutral(process, rate=0.05)
    future = q.price(je.VIXFuture(maturity), spot=100)
    assert future == pytest.approx(900 - heston_put(process, 900, maturity), abs=1e-6)
    strikes = future * np.array([0.2, 0.5, 0.9, 0.99, 1.0, 1.1, 2, 5])
    puts = np.array([heston_put(process, strike, maturity) for strike in strikes])
    discount = math.exp(-0.05 * maturity)
    found = q.price(je.VIXOption(strikes, maturity, "put"), spot=100)
    assert_allclose(found, discount * puts, atol=1e-5)
    calls = q.price(je.VIXOption(strikes, maturity), spot=100)
    assert_allclose(calls, discount * (puts + future - strikes), atol=1e-5)
    expected = [black_volatility(puts[i], future, strikes[i], maturity) for i in (3, 4)]
    assert_allclose(q.implied_volatility(je.VIXOption(strikes[3:5], maturity)), expected, rtol=1e-4)


@pytest.mark.parametrize("name", WITH_STATE)
@pytest.mark.slow
def test_the_transform_agrees_with_simulation(name):
    q = je.RiskNeutral(WITH_STATE[name], rate=0.03)
    future = je.VIXFuture(0.2)
    strikes = q.price(future, spot=100) * np.array([0.97, 1.0, 1.08])
    for contract in future, je.VIXOption(strikes, 0.2), je.VIXOption(strikes, 0.2, "put"):
        value, error = q.monte_carlo(contract, spot=100, paths=20_000, rng=1)
        assert np.all(np.abs(value - q.price(contract, spot=100)) <= 4 * error)
        assert np.all(error < 0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_STATE)
def test_the_strip_of_options_gives_the_forward_variance(name):
    """E VIX^2 is twice the integral of the calls, and also follows from today's term structure."""
    q = je.RiskNeutral(WITH_STATE[name], rate=0.0)
    strikes = np.linspace(0.1, 150, 1500)
    calls = q.price(je.VIXOption(strikes, 0.2), spot=100)
    future = q.price(je.VIXFuture(0.2), spot=100)
    forward = ((0.2 + MONTH) * q.vix(0.2 + MONTH) ** 2 - 0.2 * q.vix(0.2) ** 2) / MONTH
    assert 2 * np.trapezoid(np.append(future, calls), dx=0.1) == pytest.approx(forward, rel=2e-5)


@pytest.mark.parametrize("name", ["black_scholes", "kou", "cgmy"])
def test_a_process_with_no_state_gives_the_constant(name):
    q = je.RiskNeutral(FAMILIES[name], rate=0.03)
    assert_allclose(q.price(je.VIXFuture([0, 0.5]), spot=100), q.vix())
    option = je.VIXOption([10, 50], 0.5)
    assert_allclose(q.price(option, spot=100), [(q.vix() - 10) * q.discount(0.5), 0], atol=1e-12)
    assert q.implied_volatility(option).tolist() == [0, 0]


def test_a_state_with_no_noise_gives_its_forward_index():
    process = replace(FAMILIES["hawkes"], excitation=0.0, intensity=20.0, weights=None)
    later = process.baseline + (20 - process.baseline) * math.exp(-process.decay * 0.1)
    expected = je.RiskNeutral(replace(process, intensity=later), rate=0).vix()
    found = je.RiskNeutral(process, rate=0).price(je.VIXFuture(0.1), spot=1)
    assert found == pytest.approx(expected)


def test_an_uncertain_state_mixes_the_prices():
    option = je.VIXOption([18, 21, 24, 30], 0.05)

    def price(**state):
        return je.RiskNeutral(replace(FAMILIES["hawkes"], **state), rate=0).price(option, spot=1)

    parts = [price(intensity=intensity, weights=None) for intensity in (3.0, 12.0)]
    assert_allclose(price(), 0.6 * parts[0] + 0.4 * parts[1], atol=1e-4)


def test_labels_curves_and_expiry():
    q = je.RiskNeutral(FAMILIES["heston"], rate={0.25: 0.01, 1: 0.05})
    flat = je.RiskNeutral(FAMILIES["heston"], rate=0.0)
    option = je.VIXOption(pd.Series({"a": 15.0, "b": 25.0}), pd.Series({"b": 0.5, "a": 0.0}))
    prices = q.price(option, spot=100)
    assert prices["a"] == pytest.approx(q.vix() - 15)
    assert prices["b"] == pytest.approx(q.discount(0.5) * flat.price(option, spot=1)["b"])
    assert q.monte_carlo(option, spot=100, paths=100, rng=0).value["a"] == prices["a"]


@pytest.mark.parametrize("steps", [None, 4])
def test_the_implied_volatility_of_a_variance_option_reprices_it(steps):
    q = je.RiskNeutral(FAMILIES["bates"], rate=0.04)
    forward = q.price(je.VarianceSwap(0, 0.5, 0.25, steps), spot=1) / q.discount(0.5)
    strikes = forward * np.array([0.8, 1.5])
    puts = q.price(je.VarianceOption(strikes, 0.5, 0.25, steps, "put"), spot=1) / q.discount(0.5)
    expected = [black_volatility(p, forward, k, 0.5) for p, k in zip(puts, strikes, strict=True)]
    assert_allclose(q.implied_volatility(je.VarianceOption(strikes, 0.5, 0.25, steps)), expected)


def test_the_smile_of_variance_rises_as_in_figure_5_of_bernis_scotti_and_sgarra():
    values = {"v0": 0.05, "baseline": 3.9, "decay": 0.02, "size_rate": 90, "leverage": 6}
    q = je.RiskNeutral(je.GammaOUHawkesProcess(**values, excitation=1), rate=0)
    strikes = q.variance_swap_rate(1 / 3, 0.25) * np.array([0.7, 2])
    smile = q.implied_volatility(je.VarianceOption(strikes, 1 / 3, 0.25))
    assert_allclose(smile, [1.09, 1.82], atol=0.005)


def test_bad_input_is_explained():
    q = je.RiskNeutral(FAMILIES["heston"], rate=0.03)
    with pytest.warns(je.DataWarning, match="index points.*pass 20"):
        je.VIXOption(0.2, 0.5)
    with pytest.warns(je.AccuracyWarning, match="NaN, the first at strike 2 "):
        assert np.isnan(q.implied_volatility(je.VIXOption([2, 20], 0.5))).tolist() == [True, False]
    for arguments, message in [
        ((je.VIXFuture(1),), "VIXFuture has no implied"),
        ((je.VIXOption(20, 0),), "maturity above 0"),
        ((je.VIXOption(20, 1), 1), "its own maturity"),
        ((je.European(100, 1),), "spot="),
    ]:
        with pytest.raises(je.ParameterError, match=message):
            q.implied_volatility(*arguments)
    by_contract = q.implied_volatility(je.European(90, 1, "put"), spot=100)
    assert by_contract == q.implied_volatility(90, 1, spot=100)


@pytest.mark.parametrize("name", ["kou", *WITH_STATE])
def test_simulated_variances_have_the_expected_mean(name):
    process = (FAMILIES | WITH_STATE)[name]
    paths = process.simulate_paths(2, 2000, periods_per_year=20, rng=0)
    states, weights = process._latent_state.distribution()
    expected = process._rate_moments.expected_rates(states, 0.1)[1] @ weights
    last = paths.variance.loc[2]
    assert last.mean() == pytest.approx(expected, abs=4 * last.sem() + 1e-12)


def test_paths_still_unpack_into_three_frames():
    paths = FAMILIES["gamma_ou_hawkes"].simulate_paths(50, 2, rng=0)
    _, _, intensity = paths
    assert_allclose(intensity, 3 + 150 * (paths.variance - 0.005))
    assert pickle.loads(pickle.dumps(paths)).variance.equals(paths.variance)
