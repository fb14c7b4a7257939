"""The transform engine for monitored contracts, against tables, closed forms and simulation."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from measures import FAMILIES, exotics
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jumpest as je

STRIKES = np.array([80.0, 100.0, 125.0])
BLACK = je.RiskNeutral(je.JumpDiffusionProcess(sigma=0.3), rate=0.04, dividend=0.01)
CONTRACTS = [
    je.Asian(STRIKES, 0.75, 12),
    je.Asian(STRIKES, 0.75, 12, kind="put"),
    je.Barrier(STRIKES, 0.75, 12, upper=135),
    je.Barrier(STRIKES, 0.75, 12, lower=85),
    je.Barrier(STRIKES, 0.75, 12, lower=75, upper=130, knock="in", kind="put"),
    je.Cliquet(0.75, 12, -0.02, 0.03, [-0.05, 0.02], 0.15, notional=10),
    je.Cliquet(0.75, 12, 0.0, None, None, None),
    je.VarianceSwap(0.04, 0.75, steps=12),
    je.VarianceOption([0.02, 0.06], 0.75, steps=12),
    je.VarianceOption(0.05, 0.75, 0.25, steps=12, kind="put"),
]


def measure(family):
    return je.RiskNeutral(FAMILIES[family], rate=0.03, dividend=0.01)


@pytest.mark.slow
def test_a_spread_of_the_reference_table():
    rows = list(exotics())[::5]
    assert {row.table for row, _, _ in rows} == {4, 5, 6, 7, 8, 9}
    for row, q, contract in rows:
        allowed = row.test_tolerance + 1e-3 * row.mc_value
        assert q.price(contract, spot=100) == pytest.approx(row.mc_value, abs=allowed), row


@pytest.mark.parametrize(
    "family", ["kou", "bilateral_gamma", "hkde", "merton_cir", "sesjd", "hawkes", "gamma_ou_hawkes"]
)
@pytest.mark.slow
def test_the_two_engines_agree(family):
    q = measure(family)
    for contract in CONTRACTS:
        value, error = q.monte_carlo(contract, spot=100, paths=40_000, rng=1)
        assert np.all(np.abs(q.price(contract, spot=100) - value) < 4 * error + 1e-7), contract


@pytest.mark.parametrize(
    "process",
    [
        je.HestonProcess(v0=0.0, kappa=1, theta=0.02, sigma_v=1, rho=0.7),
        je.GammaOUHawkesProcess(
            v0=0.04, baseline=3, excitation=150, decay=8, size_rate=50, leverage=1.5
        ),
    ],
)
def test_daily_variance_options_where_the_variance_lies_near_zero(process):
    q = je.RiskNeutral(process, rate=0.03)
    contract = je.VarianceOption(0.01, 1, steps=252)
    value, error = q.monte_carlo(contract, spot=100, paths=20_000, rng=0)
    assert q.price(contract, spot=100, tolerance=1e-4) == pytest.approx(value, abs=4 * error)


@pytest.mark.parametrize("family", ["merton", "hkde", "sesjd"])
def test_one_date_makes_european_options(family):
    q = measure(family)

    def call(strike):
        return q.price(je.European(strike, 0.5), spot=100)

    assert_allclose(
        q.price(je.Asian(STRIKES, 0.5, 1), spot=100), call(2 * STRIKES - 100) / 2, 0, 1e-3
    )
    digital = (call(129.99) - call(130.01)) / 0.02
    expected = call(STRIKES) - call(130) - (130 - STRIKES) * digital
    assert_allclose(q.price(je.Barrier(STRIKES, 0.5, 1, upper=130), spot=100), expected, 0, 1e-3)
    spread = (call(95) - call(108)) / 100 - 0.05 * math.exp(-0.015)
    cliquet = je.Cliquet(0.5, 1, -0.05, 0.2, None, 0.08)
    assert q.price(cliquet, spot=100) == pytest.approx(spread, abs=1e-5)


@pytest.mark.parametrize(("barrier", "steps"), [(95, 25), (99.5, 25), (95, 125)])
def test_barriers_under_black_and_scholes_by_quadrature(barrier, steps):
    nodes, weights = np.polynomial.legendre.leggauss(300)
    edges = np.log([barrier / 100, 1, 4])
    half = np.diff(edges)[:, None] / 2
    x, weights = (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
    law = stats.norm(0.08 * 0.5 / steps, 0.2 * math.sqrt(0.5 / steps))
    moved = np.linalg.matrix_power(law.pdf(x - x[:, None]) * weights, steps - 1)
    expected = math.exp(-0.05) * (law.pdf(x) * weights) @ moved @ np.maximum(100 * np.expm1(x), 0)
    q = je.RiskNeutral(je.JumpDiffusionProcess(sigma=0.2), rate=0.1)
    found = q.price(je.Barrier(100, 0.5, steps, lower=barrier), spot=100, tolerance=1e-7)
    assert found == pytest.approx(expected, abs=1e-5)


def test_an_asian_of_two_dates_by_quadrature():
    def given_the_first(z):
        first = 100 * math.exp((0.03 - 0.045) / 2 + 0.3 * math.sqrt(0.5) * z)
        left = 3 * 105 - 100 - first
        last = BLACK.price(je.European(left, 0.5, "put"), spot=first) if left > 0 else 0.0
        return last / 3 * stats.norm.pdf(z)

    expected = math.exp(-0.02) * integrate.fixed_quad(np.vectorize(given_the_first), -7, 4, n=80)[0]
    found = BLACK.price(je.Asian(105, 1, 2, "put"), spot=100, tolerance=1e-7)
    assert found == pytest.approx(expected, abs=1e-5)


def test_realised_variance_under_black_and_scholes_is_a_chi_square():
    # The log return of BLACK has the annual mean 0.03 - 0.045, and the variance 0.09.
    law = stats.ncx2(20, (0.03 - 0.045) ** 2 / 0.09, scale=0.09 / 20)
    for strike in (0.05, 0.09, 0.15):
        expected = math.exp(-0.04) * integrate.quad(law.cdf, 0, strike)[0]
        found = BLACK.price(je.VarianceOption(strike, 1, steps=20, kind="put"), spot=100)
        assert found == pytest.approx(expected, abs=1e-5 * strike)
    swap = BLACK.price(je.VarianceSwap(0.0, 1, steps=20), spot=100)
    assert swap == pytest.approx(math.exp(-0.04) * law.mean(), rel=1e-7)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    family=st.sampled_from(["kou", "heston", "sesjd", "hawkes"]),
    kind=st.sampled_from(["call", "put"]),
    lower=st.floats(50, 99),
    upper=st.floats(101, 200),
    maturity=st.floats(0.05, 3),
    steps=st.integers(1, 20),
)
@pytest.mark.slow
def test_barriers_are_ordered(family, kind, lower, upper, maturity, steps):
    q = measure(family)
    terms = (STRIKES, maturity, steps)
    vanilla = q.price(je.European(STRIKES, maturity, kind), spot=100)
    both, knocked_in, up, down, far = (
        q.price(je.Barrier(*terms, kind=kind, **barriers), spot=100, tolerance=1e-4)
        for barriers in (
            {"lower": lower, "upper": upper},
            {"lower": lower, "upper": upper, "knock": "in"},
            {"upper": upper},
            {"lower": lower},
            {"lower": 0.01, "upper": 1e5},
        )
    )
    assert_allclose(both + knocked_in, vanilla, atol=1e-9)
    assert_allclose(far, vanilla, atol=1e-2)
    assert (both < np.minimum(up, down) + 2e-2).all() and (both > up + down - vanilla - 3e-2).all()


def test_a_breached_barrier():
    q = measure("hkde")
    spots = np.array([120.0, 150.0])
    vanilla = q.price(je.European(100, 1), spot=spots)
    for knock, expected in (("out", 0.0), ("in", vanilla)):
        contract = je.Barrier(100, 1, 12, upper=120, knock=knock)
        assert_allclose(q.price(contract, spot=spots), expected, atol=1e-12)
        assert_allclose(q.monte_carlo(contract, spot=spots, paths=100).value, expected, atol=1e-12)


@pytest.mark.parametrize("method", [None, "monte_carlo"])
@pytest.mark.parametrize(
    ("contract", "expected"),
    [
        (je.Asian(90, 0, 5), 10),
        (je.Barrier(90, 0, 5, upper=120), 10),
        (je.Barrier(90, 0, 5, upper=120, knock="in"), 0),
        (je.Barrier(110, 0, 5, lower=100, kind="put"), 0),
        (je.Cliquet(0, 5, 0.01, 0.02, None, None, 100), 5),
    ],
)
def test_at_expiry(contract, expected, method):
    assert BLACK.price(contract, spot=100, method=method) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: je.Asian(100, 1, 0), "steps must be"),
        (lambda: je.Asian(100, 1, 2.5), "steps must be"),
        (lambda: je.Asian(100, 1, 10**9), "steps must be"),
        (lambda: je.Asian(100, -1, 5), "maturity must be"),
        (lambda: je.Barrier(100, 1, 5), "needs upper=, lower= or both"),
        (lambda: je.Barrier(100, 1, 5, upper=90, lower=110), "upper must be above lower"),
        (lambda: je.Barrier(100, 1, 5, upper=120, knock="up"), "knock must be"),
        (lambda: je.Cliquet(1, 5, 0.02, 0.01, 0, 1), "local_cap must be at least local_floor"),
        (lambda: je.Cliquet(1, 5, 0, 0.01, 1, 0), "global_cap must be at least global_floor"),
        (lambda: je.VarianceOption(0.04, 0, steps=5), "maturity must be above start"),
        (lambda: BLACK.price(je.Asian(100, 1, 5), spot=100, method="cos"), "method must be"),
    ],
)
def test_bad_terms(make, message):
    with pytest.raises(je.ParameterError, match=message):
        make()


def test_a_tolerance_out_of_reach_warns():
    with pytest.warns(je.AccuracyWarning, match="accurate only to about"):
        BLACK.price(je.VarianceOption(0.09, 1, steps=4), spot=100, tolerance=1e-15)


def test_greeks_of_a_barrier_that_is_never_reached_are_the_vanillas():
    q = measure("heston")
    found = q.greeks(je.Barrier(100, 0.5, 6, lower=20), spot=100)
    assert_allclose(found, q.greeks(je.European(100, 0.5), spot=100), rtol=5e-3)
