"""The law of a hitting time, against closed forms, a published table and simulation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from measures import FAMILIES
from scipy import special

import jumpest as je

BLACK = je.JumpDiffusionProcess(sigma=0.2, mu=0.08)
BARRIERS = np.array([[0.75], [0.93], [1.04], [1.2]])


def reflection(barrier, maturity, sigma=0.2, mu=0.08):
    """The reflection principle for a Brownian motion with drift."""
    distance = np.abs(np.log(barrier))
    drift = (mu - sigma**2 / 2) * np.sign(np.log(barrier))
    deviation = sigma * np.sqrt(maturity)
    mirrored = special.log_ndtr((-distance - drift * maturity) / deviation)
    direct = special.ndtr((drift * maturity - distance) / deviation)
    return direct + np.exp(2 * drift * distance / sigma**2 + mirrored)


def assert_within_noise(simulated, exact, paths):
    assert np.all(np.abs(simulated - exact) <= 4 * np.sqrt((exact * (1 - exact) + 1e-4) / paths))


def test_a_brownian_motion():
    maturities = [1e-3, 0.1, 1.0, 50.0]
    expected = reflection(BARRIERS, np.array(maturities))
    assert BLACK.hitting_probability(BARRIERS, maturities) == pytest.approx(expected, abs=1e-7)


def test_a_hit_at_a_nearly_certain_time():
    steady = je.JumpDiffusionProcess(sigma=0.003, mu=0.1)
    maturities = np.array([0.5, 0.9, 0.95, 1.0, 2.0, 10.0])
    expected = reflection(1.1, maturities, 0.003, 0.1)
    assert steady.hitting_probability(1.1, maturities) == pytest.approx(expected, abs=1e-5)


def test_the_discounted_law_is_the_perpetual_binary():
    q = je.RiskNeutral(replace(FAMILIES["sesjd"], n=6), rate=0.2)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    roots = 5 * (nodes + 1)
    law = q.process.hitting_probability(0.8, roots**2)
    price = 5 * weights @ (law * 0.2 * np.exp(-0.2 * roots**2) * 2 * roots)
    assert price == pytest.approx(q.price(je.PerpetualBinary(80), spot=100), abs=2e-4)


@pytest.mark.parametrize(
    "name", ["black_scholes", "kou", pytest.param("sesjd", marks=pytest.mark.slow)]
)
def test_the_transform_and_the_simulation_agree(name):
    process = replace(FAMILIES[name], mu=0.05)
    exact = process.hitting_probability(BARRIERS, [0.1, 0.5])
    simulated = process.hitting_probability(BARRIERS, [0.1, 0.5], paths=20_000, steps=32)
    assert_within_noise(simulated, exact, 20_000)


def test_with_no_leverage_hestons_barrier_follows_from_put_call_symmetry():
    q = je.RiskNeutral(replace(FAMILIES["heston"], rho=0.0), rate=0.0)
    below, put, above = q.price(je.European([0.8499, 0.85, 0.8501], 0.5, "put"), spot=1)
    exact = 2 * (above - below) / 0.0002 - put / 0.85
    with pytest.warns(je.AccuracyWarning, match="by Monte Carlo, with a standard error of up to"):
        simulated = q.process.hitting_probability(0.85, 0.5, steps=32)
    assert_within_noise(simulated, exact, 40_000)


@pytest.mark.slow
def test_hestons_barrier_agrees_with_quantlibs_finite_differences():
    exported = je.RiskNeutral(FAMILIES["heston"], rate=0.0).to_quantlib(spot=100)
    expiry = ql.EuropeanExercise(ql.Settings.instance().evaluationDate + 365)
    # A put at so low a strike is worthless, which leaves the rebate of 1.
    worthless = ql.PlainVanillaPayoff(ql.Option.Put, 1.0)
    engine = ql.FdHestonBarrierEngine(ql.HestonModel(exported.process), 100, 200, 60)
    exact = []
    for side, level in (ql.Barrier.DownOut, 95.0), (ql.Barrier.UpOut, 110.0):
        option = ql.BarrierOption(side, level, 1.0, worthless, expiry)
        option.setPricingEngine(engine)
        exact.append(option.NPV())
    simulated = FAMILIES["heston"].hitting_probability([0.95, 1.1], 1.0, paths=40_000)
    assert_within_noise(simulated, np.array(exact), 40_000)


def test_too_few_steps_warn():
    busy = replace(FAMILIES["merton"], jump_rate=50.0, jumps=je.NormalJumps(0.0, 0.03))
    with pytest.warns(je.AccuracyWarning, match="Pass a higher steps"):
        busy.hitting_probability(0.9, 1.0, paths=20_000, steps=4)


@pytest.mark.parametrize("paths", [None, 100])
def test_a_barrier_at_the_price_and_a_maturity_of_zero(paths):
    assert BLACK.hitting_probability([1, 1, 0.9], [0, 1, 0], paths=paths).tolist() == [1, 1, 0]


def test_series_are_matched_by_label():
    barrier = pd.Series({"a": 0.9, "b": 1.3})
    maturity = pd.Series({"b": 2.0, "a": 0.5})
    expected = {"a": reflection(0.9, 0.5), "b": reflection(1.3, 2.0)}
    assert BLACK.hitting_probability(barrier, maturity).to_dict() == pytest.approx(expected)
    with pytest.raises(je.ParameterError, match="different labels"):
        BLACK.hitting_probability(barrier, maturity.rename({"a": "c"}))


def test_a_barrier_that_looks_like_a_price_warns():
    with pytest.warns(je.DataWarning, match="by the spot"):
        BLACK.hitting_probability(90, 1.0)


@pytest.mark.parametrize(
    "arguments", [(0, 1), (-0.1, 1), (np.nan, 1), ("0.9", 1), (0.9, -1), ([0.8, 0.9], [1, 2, 3])]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(je.ParameterError, match="barrier|maturity"):
        BLACK.hitting_probability(*arguments)
