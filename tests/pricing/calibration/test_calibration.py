import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import allowing, outside_file
from measures import FAMILIES
from numpy.testing import assert_allclose

import jumpest as je
from jumpest.pricing.calibration._families import starts
from jumpest.pricing.engines._lewis import TimeValues

MARKET = {"spot": 100, "rate": 0.03}


SLOW = "sesjd", "hawkes", "carma_hawkes", "gamma_ou_hawkes", "heston_hawkes"


def market(family):
    return FAMILIES[family]._parameter_set.replace(FAMILIES[family]._latent_state.values())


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
    fit = je.calibrate(surface(family), family, **MARKET)
    assert fit.rmse < 2e-4
    assert fit.to_risk_neutral().rate == pytest.approx(0.03)


@pytest.mark.parametrize("family", SLOW)
@pytest.mark.slow
def test_the_self_exciting_families_recover_their_parameters(family):
    truth = market(family)
    free = ["baseline", "b0" if family == "carma_hawkes" else "excitation"]
    start = truth._parameter_set.replace({name: 1.3 * truth.params[name] for name in free})
    held = [
        name
        for name in [*truth.params.index, *truth._latent_state.values()]
        if name not in ["mu", *free]
    ]
    fit = je.calibrate(surface(family), start=start, fixed=held, **MARKET)
    assert_allclose(fit.params[free], truth.params[free], rtol=1e-4)


@pytest.mark.parametrize("family", SLOW)
@pytest.mark.slow
def test_the_starts_of_the_self_exciting_families_have_a_finite_transform(family):
    assert all(
        np.isfinite(process._return_transform.evaluate(np.array([0.5j]), 1.0))
        for process in starts(family, 0.04)
    )


def test_parameters_are_recovered_and_reported():
    fit = je.calibrate(surface("heston"), "Heston", **MARKET)
    # These are the values of FAMILIES["heston"], which made the surface.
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


def cost(fit):
    quotes = fit.quotes
    deviation = quotes["implied_volatility"] * np.sqrt(quotes["maturity"])
    d1 = np.log(quotes["forward"] / quotes["strike"]) / deviation + deviation / 2
    vega = quotes["discount"] * quotes["forward"] * np.exp(-(d1**2) / 2) * quotes["maturity"] ** 0.5
    return ((quotes["model_price"] - quotes["price"]) ** 2 / vega).sum()


def test_a_start_in_another_valley_does_not_decide_the_fit():
    rare = je.JumpDiffusionProcess(sigma=0.3, jump_rate=1e-4, jumps=je.NormalJumps(1.0, 0.01))
    fit = je.calibrate(surface("merton"), start=rare, **MARKET)
    assert fit.rmse < 1e-5
    assert "usual starts reached" in " ".join(str(fit.summary()).split())


@pytest.mark.slow
@pytest.mark.parametrize("form", ["process", "named", "dict", "series", "held"])
def test_no_start_does_worse_than_the_family_by_name(form):
    quotes = je.read_option_chain(outside_file("chains", "SPX_2011-01-24.csv"))
    jumps = {"jump_rate": 30.0, "jumps": je.NormalJumps(0.01, 0.01)}
    poor = je.HestonProcess(v0=0.04, kappa=1.5, theta=0.05, sigma_v=0.5, rho=-0.7, **jumps)
    values = poor.params.drop("mu")
    fixed = {"kappa": 1.5} if form == "held" else {}
    options = {
        "process": {"start": poor},
        "named": {"model": "bates", "start": poor},
        "dict": {"model": "bates", "start": values.to_dict()},
        "series": {"model": "bates", "start": values[::-1]},
        "held": {"start": poor, "fixed": values[["kappa"]]},
    }[form]
    by_name = je.calibrate(quotes, "bates", fixed=fixed)
    assert cost(je.calibrate(quotes, **options)) <= cost(by_name) * (1 + 1e-5)


@pytest.mark.slow
def test_a_search_that_is_stuck_at_an_edge_has_not_converged():
    chain = allowing(
        je.DataWarning, je.read_option_chain, outside_file("chains", "AAPL_2017-10-26.csv")
    )
    with pytest.warns(je.JumpestWarning) as caught:
        fit = je.calibrate(chain, "carma_hawkes", shrinkage=0)
    # The family holds the plain Hawkes process, so no minimum is above that one's.
    doubts = je.BoundaryWarning | je.IdentificationWarning
    if cost(fit) > 1.01 * cost(allowing(doubts, je.calibrate, chain, "hawkes", shrinkage=0)):
        assert not fit.converged
        assert any(warning.category is je.ConvergenceWarning for warning in caught)


def test_a_search_with_no_slopes_has_not_converged(monkeypatch):
    def refuse(*_):
        raise je.ParameterError("no price")

    monkeypatch.setattr(TimeValues, "changes", refuse)
    with pytest.warns(je.JumpestWarning) as caught:
        assert not je.calibrate(surface("kou"), "black_scholes", **MARKET).converged
    assert "at the edge" in str(caught[0].message)
