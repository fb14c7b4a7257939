import math

import numpy as np
import pandas as pd
import pytest
from cases import BUSY, KOU, MERTON, TABLE_2, process
from measures import REFERENCE
from numpy.testing import assert_allclose
from scipy import stats

import jumpest as je

STRIKES = np.array([50.0, 90.0, 100.0, 110.0, 200.0])


def black(forward, strike, variance):
    d = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return forward * stats.norm.cdf(d) - strike * stats.norm.cdf(d - np.sqrt(variance))


def test_reference_calls_of_the_switching_process():
    """The values come from a separate quadrature of Lewis's integral, confirmed by simulation."""
    q = je.RiskNeutral(process(TABLE_2, m=5, n=35, state=5), rate=0.02)
    prices = q.price(je.European([90, 100, 110], [[1 / 12], [1 / 2]]), spot=100)
    assert_allclose(
        prices,
        [[10.2311268, 1.8983936, 0.0921695], [11.8355966, 4.8850835, 1.4612274]],
        atol=1e-6,
        rtol=0,
    )


@pytest.mark.parametrize("maturity", [1 / 365, 0.5, 30.0])
@pytest.mark.parametrize(
    "values",
    [MERTON, MERTON | {"jump_rate": 0.0}, MERTON | {"sigma": 0.02, "std": 0.0, "mean": -0.1}],
)
def test_mertons_series(values, maturity):
    _, sigma, rate, mean, std = values.values()
    k = np.arange(1500)[:, None]
    growth = mean + std**2 / 2
    forwards = 100 * np.exp((0.03 - 0.01 - rate * math.expm1(growth)) * maturity + k * growth)
    terms = stats.poisson.pmf(k, rate * maturity) * black(
        forwards, STRIKES, sigma**2 * maturity + k * std**2
    )
    q = je.RiskNeutral(process(values), rate=0.03, dividend=0.01)
    assert_allclose(
        q.price(je.European(STRIKES, maturity), spot=100),
        math.exp(-0.03 * maturity) * terms.sum(axis=0),
        atol=1e-8,
        rtol=0,
    )


def test_kous_published_call():
    """The example in Kou, "A Jump-Diffusion Model for Option Pricing"."""
    jumps = je.DoubleExponentialJumps(p_up=0.4, rate_up=10, rate_down=5)
    q = je.RiskNeutral(je.JumpDiffusionProcess(sigma=0.16, jump_rate=1, jumps=jumps), rate=0.05)
    assert q.price(je.European(98, 0.5), spot=100) == pytest.approx(9.14732, abs=5e-6)


@pytest.mark.parametrize(
    "dynamics",
    [
        process(TABLE_2, m=5, n=35, scheme="paper", state=9),
        process(BUSY, m=1, n=160, variance_jump=0.001, state=20),
    ],
)
def test_prices_agree_with_simulation(dynamics):
    q = je.RiskNeutral(dynamics, rate=0.02, dividend=0.01)
    final = 100 * np.exp(q.process.simulate(1, 100_000, periods_per_year=12, rng=0).to_numpy().T)
    payoffs = np.maximum(STRIKES[1:4] - final, 0) * math.exp(-0.02 / 12)
    prices = q.price(je.European(STRIKES[1:4], 1 / 12, "put"), spot=100)
    assert (np.abs(prices - payoffs.mean(axis=0)) < 4 * stats.sem(payoffs)).all()


def test_implied_volatility_inverts_blacks_formula():
    q = je.RiskNeutral(process(KOU), rate=0.03, dividend=0.01)
    maturities = np.array([[0.25], [5.0]])
    volatility = q.implied_volatility(STRIKES[:4], maturities, spot=100)
    repriced = np.exp(-0.03 * maturities) * black(
        100 * np.exp(0.02 * maturities), STRIKES[:4], volatility**2 * maturities
    )
    assert_allclose(
        repriced, q.price(je.European(STRIKES[:4], maturities), spot=100), atol=1e-10, rtol=0
    )
    flat = je.RiskNeutral(je.JumpDiffusionProcess(sigma=0.25), rate=0.03)
    assert_allclose(flat.implied_volatility(STRIKES, 0.5, spot=100), 0.25, rtol=1e-7)


def test_a_volatility_lost_in_rounding_is_nan_with_a_warning():
    with pytest.warns(je.AccuracyWarning, match="strike 1000"):
        volatility = je.RiskNeutral(process(KOU | {"sigma": 3.0}), rate=0.0).implied_volatility(
            [100, 1000], [1.0, 30.0], spot=100
        )
    assert np.isnan(volatility).tolist() == [False, True]


def test_strikes_far_beyond_a_tiny_volatility_are_intrinsic():
    values = BUSY | {"sigma": 1e-5, "rate_up": 2e6, "rate_down": 3e6}
    q = je.RiskNeutral(process(values, m=1, n=160), rate=0.0)
    prices = q.price(je.European([90, 100, 110], 0.25), spot=100)
    assert_allclose(prices, [10, q.price(je.European(100, 0.25), spot=100), 0], atol=1e-12)
    # With no jumps, the call at the money would be worth spot sigma sqrt(T / (2 pi)).
    assert prices[1] > 100 * 0.39 * 1e-5 * 0.5


def test_shapes_and_expiry():
    q = je.RiskNeutral(process(KOU), rate=0.03)
    assert isinstance(q.price(je.European(100, 1), spot=100), float)
    assert q.price(je.European([90, 110], 0, "put"), spot=100).tolist() == [0, 10]
    assert q.price(je.European([], 1), spot=100).shape == (0,)
    strikes = pd.Series([90.0, 110.0], ["low", "high"])
    assert q.price(je.European(strikes, 1), spot=100).index.equals(strikes.index)
    assert_allclose(
        q.price(je.European([100, 200], 1), spot=[100, 200]) / [1, 2],
        q.price(je.European(100, 1), spot=100),
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda q: je.European(-1, 1), "strike must be above 0"),
        (lambda q: je.European([100, np.nan], 1), "strike must be"),
        (lambda q: je.European(100, "2027-01-01"), "maturity must be a number"),
        (lambda q: je.European(100, 1, "straddle"), "'call', 'put'"),
        (lambda q: je.European([1, 2, 3], [1, 2]), "do not broadcast"),
        (lambda q: q.price(je.European(100, 1), spot=0), "spot must be above 0"),
        (lambda q: q.price(100, spot=100), "must be a European"),
        (lambda q: q.price(je.European(100, 1), spot=100, method="tree"), "method"),
        (lambda q: q.implied_volatility(100, 0, spot=100), "maturity must be above 0"),
        (lambda q: je.RiskNeutral(q, rate=0.0), "needs a process"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(je.ParameterError, match=message):
        call(je.RiskNeutral(process(KOU), rate=0.03))


def test_a_rate_in_percent_warns():
    with pytest.warns(je.DataWarning, match="200% a year"):
        je.RiskNeutral(process(KOU), rate=2)


def test_the_published_carma_hawkes_calls():
    """Table 2 of Mercuri, Perchiazzo and Rroji, arXiv 2412.15172."""
    table = pd.read_csv(REFERENCE / "carma_hawkes_calls.csv", dtype={"a": str, "b": str})
    assert len(table) == 72
    for kernel, rows in table.groupby(["a", "b"]):
        a, b = (np.array(text.split(), float) for text in kernel)
        process = je.CARMAHawkesProcess(
            sigma=0.2, baseline=3, a=a, b=b, jumps=je.NormalJumps(0, 0.45)
        )
        calls = je.European(rows["strike"], rows["maturity"])
        assert_allclose(
            je.RiskNeutral(process, rate=0.05).price(calls, spot=100), rows["call"], atol=0.0015
        )
