import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import outside_file, quietly
from measures import FAMILIES
from numpy.testing import assert_allclose

import jumpest as je
from jumpest.pricing.calibration._families import starts

MARKET = {"spot": 100, "rate": 0.03}


SLOW = "sesjd", "hawkes", "carma_hawkes", "gamma_ou_hawkes", "heston_hawkes"


def market(family):
    return FAMILIES[family]._with(FAMILIES[family]._state_values())


def surface(family):
    q = je.RiskNeutral(market(family), rate=0.03)
    maturity, spread = (a.ravel() for a in np.meshgrid([0.1, 0.4, 1.2], np.linspace(-2, 1.5, 9)))
    frame = pd.DataFrame({"maturity": maturity, "strike": 100 * np.exp(spread * maturity**0.5 / 4)})
    return frame.assign(
        implied_volatility=q.implied_volatility(frame["strike"], frame["maturity"], spot=100)
    )


@pytest.mark.parametrize("family", [name for name in FAMILIES if name not in SLOW])
@pytest.mark.slow
def test_each_family_fits_its_own_surface(family):
    fit = quietly(je.calibrate, surface(family), family, **MARKET)
    assert fit.rmse < 2e-4
    assert fit.to_risk_neutral().rate == pytest.approx(0.03)


@pytest.mark.parametrize("family", SLOW)
@pytest.mark.slow
def test_the_self_exciting_families_find_their_way_back(family):
    truth = market(family)
    free = ["baseline", "b0" if family == "carma_hawkes" else "excitation"]
    start = truth._with({name: 1.3 * truth.params[name] for name in free})
    held = [
        name for name in [*truth.params.index, *truth._state_values()] if name not in ["mu", *free]
    ]
    fit = je.calibrate(surface(family), start=start, fixed=held, **MARKET)
    assert_allclose(fit.params[free], truth.params[free], rtol=1e-4)
    assert all(
        np.isfinite(process._transform(np.array([0.5j]), 1.0)) for process in starts(family, 0.04)
    )


def test_parameters_are_recovered_and_reported():
    fit = je.calibrate(surface("heston"), "Heston", **MARKET)
    assert_allclose(
        fit.params[["kappa", "theta", "sigma_v", "rho", "v0"]],
        [3, 0.05, 0.8, -0.6, 0.03],
        rtol=1e-4,
    )
    assert all(part in str(fit.summary()) for part in ("MAPE", "RMSE", "sigma_v"))
    assert len(fit.plot().axes) == 3
    plt.close("all")


def test_a_historical_fit_is_the_start_and_holds_what_is_fixed(sample):
    history = je.Kou(sample).fit()
    fit = je.calibrate(surface("kou"), start=history, fixed=["sigma", "p_up"], **MARKET)
    held = ["sigma", "p_up"]
    assert fit.params[held].equals(history.params[held])
    assert fit.params["jump_rate"] != history.params["jump_rate"]
    errors = fit.quotes["model_volatility"] - fit.quotes["implied_volatility"]
    assert fit.rmse == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert fit.mape == pytest.approx((errors / fit.quotes["implied_volatility"]).abs().mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "sabr"}, "model must be one of"),
        ({"model": "kou", "fixed": ["kappa"]}, "not among the parameters"),
        ({"model": "kou", "fixed": ["sigma"]}, "no value to hold"),
        ({"model": "kou", "weights": "spread"}, "weights must be"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(je.ParameterError, match=message):
        je.calibrate(surface("kou"), **options, **MARKET)


@pytest.mark.slow
def test_heston_on_a_real_chain():
    chain = je.read_option_chain(outside_file("spx_2024-01-05_quotedata.csv"))
    fit = je.calibrate(chain, "heston")
    assert len(fit.quotes) + len(fit.excluded) == len(chain.quotes) + len(chain.excluded)
    calls = fit.quotes["kind"] == "call"
    assert (calls == (fit.quotes["strike"] >= fit.quotes["forward"])).all()
    assert fit.converged
    assert fit.params["rho"] < -0.5


@pytest.mark.parametrize(
    ("maturities", "remedy"), [([0.4], {"kappa": 3.0, "theta": 0.05}), ([0.1, 1.2], {"kappa": 3.0})]
)
def test_few_expiries_leave_the_dynamics_open(maturities, remedy):
    quotes = surface("heston").query("maturity in @maturities")
    advice = f"kappa, theta, sigma_v.*undetermined.*hold {' and '.join(remedy)} with fixed="
    with pytest.warns(je.IdentificationWarning, match=advice):
        assert "undetermined" in str(je.calibrate(quotes, "heston", **MARKET).summary())
    fit = je.calibrate(quotes, "heston", fixed=remedy, **MARKET)
    assert_allclose(fit.params[["sigma_v", "rho", "v0"]], [0.8, -0.6, 0.03], rtol=1e-4)


def test_jumps_that_the_quotes_do_not_have_are_undetermined():
    with pytest.warns(je.JumpestWarning) as caught:
        je.calibrate(surface("black_scholes"), "merton", **MARKET)
    assert any(warning.category is je.IdentificationWarning for warning in caught)


@pytest.mark.slow
def test_one_real_expiry_leaves_the_dynamics_open():
    quotes = je.read_option_chain(outside_file("spx_2024-01-05_quotedata.csv")).quotes
    with pytest.warns(je.IdentificationWarning, match="1 distinct expiry leave kappa"):
        je.calibrate(quotes[quotes["expiry"] == "2024-03-15"], "heston")
