import math
from dataclasses import replace

import numpy as np
import pytest
from measures import FAMILIES
from numpy.testing import assert_allclose
from scipy import stats

import jumpest as je

CALL = je.European(103, 0.5)
CALL_ON_PATHS = je.PathPayoff(lambda prices: np.maximum(prices[:, -1] - 103, 0), 0.5, 2)


def measure(name, **changes):
    return je.RiskNeutral(replace(FAMILIES[name], **changes), rate=0.03, dividend=0.01)


def assert_within_errors(simulated, expected):
    assert ((simulated.value - expected).abs() <= 4 * simulated.stderr).all(axis=None)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_implied_vega_at_the_forward_is_blacks_in_every_model(family):
    q = measure(family)
    forward = q.forward(0.5, spot=100)
    deviation = q.implied_volatility(forward, 0.5, spot=100) * math.sqrt(0.5)
    expected = q.discount(0.5) * forward * stats.norm.pdf(deviation / 2) * math.sqrt(0.5)
    found = q.greeks(je.European([forward, 85], 0.5), spot=100, vega="implied")
    assert found["vega"].iloc[0] == pytest.approx(expected, rel=1e-5)
    # An independent Brownian variance solves the heat equation, so vega is in proportion to gamma.
    assert_allclose(found["vega"] / expected, found["gamma"] / found["gamma"].iloc[0], rtol=1e-4)


def test_one_model_written_in_two_ways_has_one_implied_vega():
    black = je.JumpDiffusionProcess(sigma=0.2)
    clocked = je.TimeChangedProcess(levy=black, v0=1, speed=2, vol=2.5, rho=-0.7)
    heston = je.HestonProcess(v0=0.04, kappa=2, theta=0.04, sigma_v=0.5, rho=-0.7)
    for contract in CALL, je.VIXOption(22, 0.3), je.VarianceSwap(0.04, 1):
        first, second = (
            je.RiskNeutral(process, rate=0.03).greeks(contract, spot=100, vega="implied")["vega"]
            for process in (clocked, heston)
        )
        assert first == pytest.approx(second, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("vega", ["parameter", "implied"])
@pytest.mark.parametrize("name", ["black_scholes", "bates", "heston_hawkes"])
def test_simulated_greeks_are_the_exact_ones(name, vega):
    q = measure(name)
    simulated = q.monte_carlo_greeks(CALL_ON_PATHS, spot=100, vega=vega, paths=8000, rng=0)
    assert_within_errors(simulated, q.greeks(CALL, spot=100, vega=vega))
    assert simulated.stderr["delta"] < 0.004


@pytest.mark.slow
def test_simulated_greeks_do_not_depend_on_threads_and_step_away_from_a_barrier():
    q = measure("black_scholes")
    contract = je.Barrier(100, 0.25, 3, lower=[80, 99.9])
    one, two = (q.monte_carlo_greeks(contract, spot=100, rng=0, threads=n) for n in (1, 2))
    assert one.value.equals(two.value)
    assert_within_errors(one, q.greeks(contract, spot=100))


@pytest.mark.slow
def test_the_standard_errors_match_the_spread_between_seeds():
    q = measure("bates")
    runs = [q.monte_carlo_greeks(CALL_ON_PATHS, spot=100, paths=2000, rng=i) for i in range(25)]
    values, errors = np.array(runs).transpose(1, 0, 2)
    assert_allclose(values.std(axis=0, ddof=1) / errors.mean(axis=0), 1, atol=0.45)


@pytest.mark.slow
def test_a_contract_with_no_engine_is_simulated_with_a_warning():
    q = measure("black_scholes")
    with pytest.warns(je.AccuracyWarning, match="delta 0.00.*Call monte_carlo_greeks"):
        found = q.greeks(CALL_ON_PATHS, spot=100)
    assert_allclose(found, q.greeks(CALL, spot=100), rtol=0.03)
    with pytest.warns(je.AccuracyWarning, match="sigma .*Call monte_carlo_sensitivities"):
        by_sigma = q.sensitivities(CALL_ON_PATHS, spot=[100, 101])
    assert by_sigma.loc[100, "sigma"] == pytest.approx(found["vega"], rel=0.01)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_parameter_has_a_sensitivity(family):
    q = measure(family)
    found = q.sensitivities(CALL, spot=100)
    assert set(q.params.index) - set(found.index) == {"mu"}
    assert np.isfinite(found).all()
    if "sigma" in found:
        assert found["sigma"] == pytest.approx(q.greeks(CALL, spot=100)["vega"], rel=1e-5)


@pytest.mark.parametrize("contract", [CALL, je.VIXOption(25, 0.3)])
def test_sensitivities_are_those_of_a_bump(contract):
    found = measure("hawkes").sensitivities(contract, spot=100, parameters=["intensity", "decay"])
    process = FAMILIES["hawkes"]
    for name in found.index:
        up, down = (
            measure("hawkes", **{name: np.add(getattr(process, name), h)}).price(contract, spot=100)
            for h in (0.05, -0.05)
        )
        assert found[name] == pytest.approx((up - down) / 0.1, rel=2e-3)


def test_a_parameter_at_its_limit_has_a_one_sided_sensitivity():
    found = measure("heston", rho=-1.0).sensitivities(CALL, spot=100, parameters=["rho"])
    here, near = (measure("heston", rho=rho).price(CALL, spot=100) for rho in (-1.0, -0.9999))
    assert found["rho"] == pytest.approx((near - here) / 1e-4, rel=2e-3)


@pytest.mark.slow
def test_simulated_sensitivities_are_the_exact_ones():
    q = measure("bates")
    simulated = q.monte_carlo_sensitivities(CALL_ON_PATHS, spot=100, paths=8000, rng=0)
    assert_within_errors(simulated, q.sensitivities(CALL, spot=100))


@pytest.mark.parametrize("kind", ["call", "put"])
def test_the_minimum_variance_delta_of_a_diffusion(kind):
    option = je.European([80, 100, 115], [[0.02], [2]], kind)
    q = je.RiskNeutral(FAMILIES["black_scholes"], rate={0.1: 0.01, 2: 0.05}, dividend=0.02)
    delta = q.greeks(option, spot=100)["delta"]
    assert_allclose(q.minimum_variance_delta(option, spot=100).ravel(), delta, atol=1e-5)
    q = measure("heston")
    by_variance = q.sensitivities(option, spot=100, parameters=["v0"])["v0"]
    leverage = q.process.rho * q.process.sigma_v / 100
    expected = q.greeks(option, spot=100)["delta"] + leverage * by_variance
    assert_allclose(q.minimum_variance_delta(option, spot=100).ravel(), expected, atol=2e-5)


def test_the_minimum_variance_delta_averages_over_jumps():
    q = measure("merton")
    process = q.process
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    moves = 100 * np.expm1(process.jumps.mean + process.jumps.std * nodes)
    rates = process.jump_rate * weights / weights.sum()
    greeks = q.greeks(CALL, spot=100)
    gains = q.price(CALL, spot=100 + moves) - greeks["price"]
    brownian = (100 * process.sigma) ** 2
    expected = (brownian * greeks["delta"] + rates @ (gains * moves)) / (
        brownian + rates @ moves**2
    )
    assert q.minimum_variance_delta(CALL, spot=100) == pytest.approx(expected, abs=1e-5)


def test_the_minimum_variance_delta_is_the_best_in_a_simulated_hedge():
    q = measure("sesjd")
    horizon = 0.05
    paths = q.process.simulate_paths(1, 40_000, periods_per_year=1 / horizon, rng=0)
    spots = 100 * np.exp(paths.returns.loc[1].to_numpy())
    rise = q.process.excitation / q.process.m
    states = ((paths.intensity.loc[1].to_numpy() - q.process.baseline) / rise).round().astype(int)
    values = np.zeros(len(spots))
    for state in np.unique(states):
        later = measure("sesjd", state=int(state))
        option = je.European(103, 0.5 - horizon)
        values[states == state] = later.price(option, spot=spots[states == state])
    best = np.polyfit(spots * math.exp(0.01 * horizon), values, 1)[0]
    assert q.minimum_variance_delta(CALL, spot=100, horizon=horizon) == pytest.approx(
        best, abs=0.01
    )
    assert q.greeks(CALL, spot=100)["delta"] > best + 0.05


def test_a_hedge_held_to_maturity_is_the_regression_of_the_payoff():
    q = measure("heston_hawkes")
    spots = 100 * np.exp(q.process.simulate(1, 40_000, periods_per_year=2, rng=0).loc[1])
    best = np.polyfit(spots * math.exp(0.005), np.maximum(spots - 103, 0), 1)[0]
    assert q.minimum_variance_delta(CALL, spot=100, horizon=0.5) == pytest.approx(best, abs=0.01)


def test_bad_input_is_explained():
    q = measure("kou")
    heavy = measure("kou", jumps=je.DoubleExponentialJumps(0.4, 1.9, 10))
    for call, message in [
        (lambda: q.greeks(CALL, spot=100, vega="black"), "vega must be one of"),
        (lambda: q.sensitivities(CALL, spot=100, parameters=["v0"]), "one of 'sigma'"),
        (lambda: q.monte_carlo_greeks(je.European(100, 0), spot=100), "maturity above 0"),
        (lambda: q.monte_carlo_greeks(CALL, spot=100, paths=10), "paths must be from 64"),
        (lambda: q.minimum_variance_delta(je.VIXFuture(1), spot=100), "needs a European"),
        (lambda: q.minimum_variance_delta(CALL, spot=100, horizon=1), "at least the horizon"),
        (lambda: heavy.minimum_variance_delta(CALL, spot=100), "finite"),
    ]:
        with pytest.raises(je.ParameterError, match=message):
            call()
