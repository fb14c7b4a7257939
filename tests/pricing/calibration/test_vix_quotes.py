"""Calibration to options on an index and on its VIX together."""

import numpy as np
import pandas as pd
import pytest

import jumpest as je

TRUTH = {"kappa": 3.0, "theta": 0.05, "sigma_v": 0.5, "rho": -0.7, "v0": 0.03}
CHAIN = pd.DataFrame({"strike": [85.0, 95, 100, 110] * 3, "maturity": np.repeat([0.2, 0.5, 1], 4)})
MARKET = {"spot": 100, "rate": 0.0, "dividend": 0.0}


def quotes_of(**changes):
    q = je.RiskNeutral(je.HestonProcess(**TRUTH | changes), rate=0.0)
    chain = CHAIN.assign(
        implied_volatility=q.implied_volatility(CHAIN.strike, CHAIN.maturity, spot=100)
    )
    vix = pd.DataFrame({"strike": [16.0, 20, 26] * 2, "maturity": np.repeat([0.1, 0.3], 3)})
    vix["forward"] = q.price(je.VIXFuture(vix.maturity), spot=100)
    vix["implied_volatility"] = q.implied_volatility(je.VIXOption(vix.strike, vix.maturity))
    return chain, vix


def test_exact_quotes_give_their_process():
    chain, vix = quotes_of()
    fit = je.calibrate(chain, "heston", vix_quotes=vix, **MARKET)
    assert fit.params.to_dict() == pytest.approx(TRUTH, rel=1e-3)
    assert fit.vix_quotes["model_forward"].to_numpy() == pytest.approx(vix["forward"], rel=1e-4)
    assert "VIX options' RMSE: 0.00 points" in " ".join(str(fit.summary()).split())
    assert fit.to_risk_neutral().price(je.VIXFuture(0.1), spot=100) == pytest.approx(
        vix["forward"][0], rel=1e-4
    )


def test_a_family_with_no_state_is_refused():
    chain, vix = quotes_of()
    with pytest.raises(je.ParameterError, match="the VIX never moves"):
        je.calibrate(chain, "kou", vix_quotes=vix, **MARKET)


def test_another_rate_keeps_the_dividend_yield_of_the_quotes():
    fit = je.calibrate(quotes_of()[0], "black_scholes", spot=100, rate=0.03, dividend=0.04)
    assert fit.to_risk_neutral(rate=0.05).forward(1.0, spot=100) == pytest.approx(
        100 * np.exp(0.01)
    )


def test_markets_that_disagree_give_a_compromise():
    chain, _ = quotes_of()
    _, vix = quotes_of(sigma_v=0.7)
    held = {name: value for name, value in TRUTH.items() if name != "sigma_v"}
    fit = je.calibrate(chain, "heston", fixed=held, vix_quotes=vix, **MARKET)
    assert fit.converged
    # Options on the VIX say much more about this parameter, so it ends nearer to theirs.
    assert 0.6 < fit.params["sigma_v"] < 0.699


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda vix: vix.drop(columns="forward"), "with the columns"),
        (lambda vix: vix.assign(implied_volatility=90.0), "as a decimal"),
        (lambda vix: vix.assign(implied_volatility=0.1), "no market quotes"),
        (lambda vix: vix.assign(strike=0.2), "in index points"),
        (lambda vix: vix.assign(forward=vix["strike"]), "several forwards"),
    ],
)
def test_refusals(spoil, message):
    chain, vix = quotes_of()
    with pytest.raises(je.DataError, match=message):
        je.calibrate(chain, "heston", vix_quotes=spoil(vix), **MARKET)
