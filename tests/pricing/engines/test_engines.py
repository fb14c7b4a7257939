"""Every European engine on every family of processes."""

import math

import numpy as np
import pandas as pd
import pytest
from cases import allowing
from hypothesis import given, settings
from hypothesis import strategies as st
from measures import DOUBLE, FAMILIES, NORMAL, REFERENCE, pairs, published
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jumpest as je
from jumpest.pricing.engines._black import implied_deviation, log_time_value

STRIKES = np.array([80.0, 100.0, 120.0])
every_family = pytest.mark.parametrize("family", FAMILIES)


def measure(family):
    return je.RiskNeutral(FAMILIES[family], rate=0.03, dividend=0.01)


@pytest.mark.parametrize(
    ("method", "allowed"), [(None, 1e-9), ("cos", 1e-6), ("proj", 1e-6), ("fft", 1e-6)]
)
def test_the_reference_table(method, allowed):
    for row in pd.read_csv(REFERENCE / "vanilla_reference.csv").itertuples():
        q = je.RiskNeutral(published(row.model, pairs(row.parameters)), rate=row.rate)
        for kind in ("call", "put"):
            contract = je.European(row.strike, row.maturity, kind)
            price = q.price(contract, spot=row.spot, method=method)
            assert price == pytest.approx(getattr(row, kind), abs=allowed), row


@pytest.mark.parametrize(
    ("values", "maturity", "expected"),
    [
        ((3.9, 90, 1, 0.02, 6, 0.05), 0.25, (20.6435825, 5.6907539, 0.5385601, 0.02262897)),
        ((3.9, 90, 1, 0.02, 6, 0.05), 1, (24.3952874, 12.5090519, 5.5521004, 0.10668221)),
        ((0.05, 50, 200, 8, 1.5, 0.04), 0.25, (20.6255316, 5.1889552, 0.2204814, 0.01935079)),
        ((0.05, 50, 200, 8, 1.5, 0.04), 1, (23.6208463, 10.8056518, 3.5646313, 0.08266227)),
    ],
)
def test_reference_values_of_gamma_ou_hawkes(values, maturity, expected):
    """Three calls and the expected quadratic variation, from a separate implementation.

    It solved the Riccati equation and took Lewis's integral by quadrature, and a simulation
    confirmed its values.
    """
    names = "baseline", "size_rate", "excitation", "decay", "leverage", "v0"
    given = dict(zip(names, values, strict=True))
    given["baseline"] *= given["excitation"]
    q = je.RiskNeutral(je.GammaOUHawkesProcess(**given), rate=0.0)
    found = *q.price(je.European(STRIKES, maturity), spot=100), q.variance_swap_rate(maturity)
    assert_allclose(np.multiply(found, [1, 1, 1, maturity]), expected, atol=1e-7, rtol=0)


@pytest.mark.parametrize(
    ("maturity", "state", "premium", "tilt", "expected"),
    [
        (0.25, (0, 0), 1, 0, (21.40094301, 5.98792430, 0.61575036)),
        (1, (2, 1.5), 1, 0, (27.31935906, 15.16963875, 7.54850463)),
        (1, (3, 0), 1.25, -2, (28.90456037, 17.38014883, 9.69049514)),
    ],
)
def test_reference_calls_of_carma_hawkes(maturity, state, premium, tilt, expected):
    """Two separate implementations agree on these values within 1e-9.

    One solved an integral equation for the transform, and inverted it by Gil-Pelaez's formula.
    """
    physical = je.CARMAHawkesProcess(
        sigma=0.2, baseline=3, a=(3, 2), b=(1, 0.3), jumps=NORMAL, state=state
    )
    q = je.RiskNeutral.from_physical(physical, rate=0.05, esscher=tilt, intensity_premium=premium)
    assert_allclose(q.price(je.European(STRIKES, maturity), spot=100), expected, atol=1e-8, rtol=0)


def test_mertons_model_on_a_clock():
    levy = je.JumpDiffusionProcess(sigma=0.2, jump_rate=0.5, jumps=NORMAL)
    clock = {"v0": 0.9, "speed": 0.3, "vol": 0.2, "rho": -0.5}
    q = je.RiskNeutral(je.TimeChangedProcess(levy=levy, **clock), rate=0.03)
    # The value was computed separately, and an independent simulation gave 4.78880 +- 0.00012.
    assert q.price(je.European(50, 1), spot=50) == pytest.approx(4.7886330641, abs=1e-9)


def test_a_brownian_motion_on_a_clock_is_hestons_process():
    clock = {"v0": 0.9, "speed": 0.3, "vol": 0.2, "rho": -0.5}
    plain = je.TimeChangedProcess(levy=je.JumpDiffusionProcess(sigma=0.2), **clock)
    heston = je.HestonProcess(v0=0.036, kappa=0.3, theta=0.04, sigma_v=0.04, rho=-0.5)
    assert_allclose(*(p.characteristic_function([1, 7], 2) for p in (plain, heston)))


@every_family
def test_the_engines_agree(family):
    q = measure(family)
    calls = je.European(STRIKES, [[0.05], [1.5]])
    for method in ("cos", "proj", "fft"):
        assert_allclose(
            q.price(calls, spot=100, method=method), q.price(calls, spot=100), atol=1e-6, rtol=0
        )


@every_family
def test_conditional_monte_carlo(family):
    q = measure(family)
    calls = je.European(STRIKES, 0.5)
    value, error = q.monte_carlo(calls, spot=100, paths=60_000, rng=0)
    assert (np.abs(value - q.price(calls, spot=100)) < 4 * error + 1e-9).all()
    assert error.max() < 0.06


@pytest.mark.slow
@every_family
def test_simulation_has_the_characteristic_function(family):
    returns = FAMILIES[family].simulate(2, 30_000, periods_per_year=8, rng=1).sum().to_numpy()
    waves = np.exp(1j * np.outer(returns, [2, 6, 15]))
    gaps = waves.mean(axis=0) - FAMILIES[family].characteristic_function([2, 6, 15], 0.25)
    assert (np.abs(gaps) < 3.5 * waves.std(axis=0) / math.sqrt(len(returns))).all()


@every_family
@settings(max_examples=6)
@given(maturity=st.floats(-5.9, 3.4).map(math.exp), data=st.data())
def test_no_arbitrage_over_wide_ranges(family, maturity, data):
    values = FAMILIES[family]._parameter_set.values()
    for name in sorted(values.keys() - {"mu", "a1", "a2", "b0", "b1"}):
        ends = {"rho": (-0.99, 0.99), "p_up": (0, 1), "Y": (-1, 1.5), "mean": (-0.4, 0.2)}
        draw = data.draw(st.floats(*ends.get(name, (-1.5, 1.5))), label=name)
        values[name] = draw if name in ends else values[name] * math.exp(draw)
    if (
        "excitation" in values
        and FAMILIES[family]._parameter_set.replace(values)._rate_moments.branching_ratio > 1
    ):
        values["excitation"] /= (
            FAMILIES[family]._parameter_set.replace(values)._rate_moments.branching_ratio
        )
    q = allowing(
        je.StationarityWarning,
        je.RiskNeutral,
        FAMILIES[family]._parameter_set.replace(values),
        rate=0.03,
        dividend=0.01,
    )
    strikes = np.linspace(40, 200, 33)
    carry = 100 * math.exp(-0.01 * maturity)
    assert q.characteristic_function(-1j, maturity) == pytest.approx(math.exp(0.02 * maturity))
    calls, puts = (q.price(je.European(strikes, maturity, k), spot=100) for k in ("call", "put"))
    assert_allclose(calls - puts, carry - strikes * math.exp(-0.03 * maturity), atol=1e-9)
    assert 0 <= calls.min() <= calls.max() <= carry + 1e-8
    assert np.diff(calls).max() < 1e-8
    assert np.diff(calls, 2).min() > -1e-8


@pytest.mark.parametrize("method", [None, "cos", "proj", "fft"])
def test_eight_hundred_jumps_do_not_underflow(method):
    jumps = je.NormalJumps(0.0, 0.01)
    many = je.JumpDiffusionProcess(sigma=0.1, jump_rate=400, jumps=jumps)
    # Merton's series: 800 jumps are expected, each with variance 1e-4 and ln E exp(J) = 5e-5.
    k = np.arange(2000)[:, None]
    forwards = 100 * np.exp(k * 5e-5 - 800 * math.expm1(5e-5))
    deviation = np.sqrt(0.02 + k * 1e-4)
    d = np.log(forwards / STRIKES) / deviation + deviation / 2
    black = forwards * stats.norm.cdf(d) - STRIKES * stats.norm.cdf(d - deviation)
    still = {"sigma": 0.1, "baseline": 400, "excitation": 0.0, "decay": 5, "jumps": jumps}
    for process in (many, je.HawkesJumpProcess(**still), je.SESJDProcess(**still, m=1, n=3)):
        found = je.RiskNeutral(process, rate=0).price(
            je.European(STRIKES, 2), spot=100, method=method
        )
        assert_allclose(found, (stats.poisson.pmf(k, 800) * black).sum(axis=0), atol=1e-6)


@every_family
def test_greeks_and_density_are_slopes_of_the_price(family):
    q = measure(family)
    put = je.European(95, 0.5, "put")
    found = q.greeks(put, spot=100)
    low, here, high = q.price(put, spot=np.array([99.99, 100, 100.01]))
    assert found["delta"] == pytest.approx((high - low) / 0.02, abs=1e-6)
    assert found["gamma"] == pytest.approx((high - 2 * here + low) / 1e-4, rel=1e-4)
    rates = [je.RiskNeutral(q.process, rate=0.03 + h, dividend=0.01) for h in (-1e-5, 1e-5)]
    assert found["rho"] == pytest.approx(np.diff([r.price(put, spot=100) for r in rates])[0] / 2e-5)
    # Breeden and Litzenberger's formula gives the density from gamma.
    density = math.exp(0.015) * found["gamma"] * 100**2 / 95
    assert q.density(math.log(0.95), 0.5) == pytest.approx(density)
    x = np.linspace(-5, 3, 2001)
    assert integrate.simpson(q.density(x, 0.5) * np.exp(x), x=x) == pytest.approx(math.exp(0.01))


def test_the_greeks_of_black_and_scholes():
    found = je.RiskNeutral(FAMILIES["black_scholes"], rate=0.05).greeks(
        je.European([100, 110], 1), spot=100
    )
    # The price, delta, gamma, vega, theta and rho by the closed forms, at a volatility of 20%.
    expected = [10.450584, 0.636831, 0.018762, 37.524035, -6.414028, 53.232482]
    assert_allclose(found.loc[100], expected, atol=2e-6)


def test_implied_volatility_in_far_wings():
    strikes = [20, 50, 200, 400]
    flat = je.RiskNeutral(FAMILIES["black_scholes"], rate=0.0)
    assert_allclose(flat.implied_volatility(strikes, 0.1, spot=100), 0.2, rtol=1e-7)
    # Merton's series for the parameters of FAMILIES["merton"], summed in logs.
    k = np.arange(200)[:, None]
    growth = -0.05 + 0.005
    shift = k * growth - 0.1 * 2 * math.expm1(growth)
    moneyness = np.log(100 / np.array([300.0, 600.0]))
    deviation = np.sqrt(0.00324 + 0.01 * k)
    logs = stats.poisson.logpmf(k, 0.2) + shift / 2 + log_time_value(deviation, moneyness + shift)
    expected = implied_deviation(np.logaddexp.reduce(logs), moneyness) / math.sqrt(0.1)
    found = je.RiskNeutral(FAMILIES["merton"], rate=0).implied_volatility([300, 600], 0.1, spot=100)
    assert_allclose(found, expected, rtol=1e-7)


def test_a_law_with_an_atom_is_priced_or_warns():
    pure = je.BilateralGammaProcess(
        sigma=0, alpha_plus=0.5, lambda_plus=20, alpha_minus=0.5, lambda_minus=10
    )
    q = je.RiskNeutral(pure, rate=0.0)
    call = je.European(STRIKES, 0.1)
    value, error = q.monte_carlo(call, spot=100, rng=0)
    assert (np.abs(q.price(call, spot=100) - value) < 4 * error).all()
    with pytest.warns(je.AccuracyWarning, match="accurate only to about"):
        q.price(call, spot=100, method="cos")


def test_self_excitation_lifts_the_right_wing_and_the_variance_smile_rises():
    values = {"v0": 0.05, "baseline": 3.9, "decay": 0.02, "size_rate": 90, "leverage": 6}
    hawkes, plain = (
        je.RiskNeutral(je.GammaOUHawkesProcess(**values, excitation=e), rate=0) for e in (1, 0)
    )
    lift = np.subtract(*(q.implied_volatility([110, 130], 0.25, spot=100) for q in (hawkes, plain)))
    assert (lift > 0).all()
    rate = hawkes.variance_swap_rate(1 / 3, 0.25)
    strikes = rate * np.array([1.0, 1.2, 1.5, 2.0])
    calls = hawkes.price(je.VarianceOption(strikes, 1 / 3, 0.25), spot=100)
    smile = implied_deviation(np.log(calls / np.sqrt(rate * strikes)), np.log(rate / strikes))
    assert (np.diff(smile) > 0).all()


def test_a_clock_refuses_what_is_no_levy_process():
    with pytest.raises(je.ParameterError, match="levy must be"):
        je.TimeChangedProcess(levy=DOUBLE, v0=1, speed=1, vol=1, rho=0)
