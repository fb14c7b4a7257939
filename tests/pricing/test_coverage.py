"""A measure that was fitted to quotes: their forwards and maturities, and an index beside them."""

import json

import jsonschema
import numpy as np
import pandas as pd
import pytest
from cases import ROOT
from measures import FAMILIES
from numpy.testing import assert_allclose

import jumpest as je

HESTON = FAMILIES["heston"]
MARKET = je.RiskNeutral(HESTON, rate=0.03, dividend=0.015)
YEARS = [0.5, 1.0, 2.0]


@pytest.fixture(scope="module")
def quotes():
    rows = pd.MultiIndex.from_product([np.linspace(80, 120, 9), YEARS, ["call", "put"]])
    frame = rows.to_frame(index=False, name=["strike", "maturity", "kind"])
    return frame.assign(price=[MARKET.price(je.European(*row), spot=100) for row in rows])


@pytest.fixture(scope="module")
def fit(quotes):
    return je.calibrate(quotes, "heston", spot=100, rate=0.03)


def bridged(quotes, physical=HESTON, **options):
    return je.RiskNeutral.from_physical(physical, rate=0.03, quotes=quotes, **options)


def test_a_rate_leaves_the_forwards_to_the_quotes(quotes, fit):
    for q in fit.to_risk_neutral(), bridged(quotes, spot=100):
        assert_allclose(q.forward(YEARS, spot=100), MARKET.forward(YEARS, spot=100))
        assert (q.rate, q.dividend) == pytest.approx((0.03, 0.015))


def test_a_dividend_of_zero_is_kept(fit):
    with pytest.warns(je.DataWarning, match="will not reprice them"):
        assert bridged(fit.quotes, spot=100, dividend=0.0).dividend == 0


def test_forwards_that_the_measure_does_not_have_warn(quotes, fit):
    with pytest.warns(je.DataWarning, match="will not reprice them. Leave out dividend"):
        bridged(fit.quotes, spot=100, dividend=0.04)
    with pytest.warns(je.DataWarning, match="another pace.*Pass spot="):
        bridged(quotes)
    assert bridged(quotes, dividend=0.015).dividend == 0.015


@pytest.mark.parametrize(
    "ask",
    [
        lambda q: q.vix(),
        lambda q: q.variance_swap_rate(0.1),
        lambda q: q.price(je.European(100, [0.1, 1]), spot=100),
        lambda q: q.price(je.European(100, 5), spot=100),
        lambda q: q.implied_volatility(100, 0.1, spot=100),
        lambda q: q.greeks(je.European(100, 0.1), spot=100),
        lambda q: q.density(0.0, 0.1),
        lambda q: q.monte_carlo(je.European(100, 0.1), spot=100, paths=100, rng=0),
    ],
)
def test_maturities_far_from_the_quotes_warn(fit, ask):
    with pytest.warns(je.IdentificationWarning, match="from 182 days to 2 years.*extrapolated"):
        ask(fit.to_risk_neutral())


def test_nearer_maturities_and_the_summary_do_not_warn(fit):
    q = fit.to_risk_neutral()
    option = je.European(100, [0, 0.3, 1.5])
    assert_allclose(q.price(option, spot=100), MARKET.price(option, spot=100), atol=1e-4)
    assert "extrapolated" in str(q.summary())


def test_the_bridge_remembers_the_maturities_in_its_file(quotes, tmp_path):
    bridged(quotes, spot=100).save(tmp_path / "q.json")
    schema = json.loads((ROOT / "docs" / "risk-neutral.schema.json").read_text("utf-8"))
    jsonschema.validate(json.loads((tmp_path / "q.json").read_text("utf-8")), schema)
    with pytest.warns(je.IdentificationWarning, match=r"vix=\{30: level\}"):
        je.load(tmp_path / "q.json").vix()


def test_an_index_beside_the_quotes_is_met(quotes, fit):
    assert MARKET.vix() > 17.5
    assert fit.to_risk_neutral(vix=15.0).vix() == pytest.approx(15.0)
    assert bridged(quotes, spot=100, vix=15.0).vix() == pytest.approx(15.0)
    swapped = bridged(quotes, spot=100, variance_swaps={0.1: 0.0225})
    assert swapped.variance_swap_rate(0.1) == pytest.approx(0.0225)
    assert_allclose(fit.to_risk_neutral(vix=MARKET.vix()).process.v0, HESTON.v0, rtol=1e-4)


def test_an_index_is_met_by_the_tilt_where_there_is_no_state(quotes):
    kou = FAMILIES["kou"]
    market = je.RiskNeutral.from_physical(kou, rate=0.03, esscher=-2)
    smile = quotes[["strike", "maturity"]].drop_duplicates()
    smile["implied_volatility"] = market.implied_volatility(smile.strike, smile.maturity, spot=100)
    level = market.vix() + 1
    assert bridged(smile, kou, spot=100, vix=level).vix() == pytest.approx(level, abs=0.02)
    with pytest.warns(je.AccuracyWarning, match="misses the quotes"):
        bridged(smile, kou, spot=100, vix=40.0)


def test_an_index_that_cannot_be_met_says_so(quotes, fit):
    with pytest.warns(je.AccuracyWarning, match="at 184 days is 35.00"):
        fit.to_risk_neutral(vix={30: 18.0, 184: 35.0})
    with pytest.warns(je.AccuracyWarning, match="at 30 days is 4.00"):
        bridged(quotes, spot=100, vix=4.0)
    with pytest.raises(je.ParameterError, match="no state"):
        je.calibrate(quotes, "black_scholes", spot=100).to_risk_neutral(vix=15.0)
    with pytest.raises(je.ParameterError, match="no history"):
        fit.to_risk_neutral(vix=je.datasets.vix())
