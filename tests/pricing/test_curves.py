"""Term structures of rates and dividends, in every engine, in chains and in the export."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import outside_file
from hypothesis import given
from hypothesis import strategies as st
from measures import FAMILIES
from numpy.testing import assert_allclose
from scipy import stats

import jumpest as je

# Far steeper than any market's, so that a flat rate in their place would show.
RATE = {0.25: 0.2, 0.5: 0.12, 1.0: 0.02}
DIVIDEND = {0.1: 0.0, 0.75: 0.06}
CONTRACTS = {
    "asian": je.Asian([95, 105], 1.0, 8),
    "up-and-out": je.Barrier([95, 105], 1.0, 8, upper=125),
    "down-and-out": je.Barrier([95, 105], 1.0, 8, lower=90),
    "down-and-in": je.Barrier([95, 105], 1.0, 8, lower=90, knock="in", kind="put"),
    "cliquet": je.Cliquet(1.0, 8, -0.02, 0.03, [0.0, 0.05], 0.2),
    "open cliquet": je.Cliquet(1.0, 8, -0.02, None, [0.0, 0.2], None),
    "variance swap": je.VarianceSwap([0.0, 0.04], 1.0, 0.0, 4),
    "variance option": je.VarianceOption([0.03, 0.06], 1.0, 0.0, 4),
}


def curved(family):
    return je.RiskNeutral(FAMILIES[family], rate=RATE, dividend=DIVIDEND)


def paid(name, prices):
    """The payoffs, written out."""
    strike = np.array([[95], [105]])
    last = prices[:, -1]
    simple = prices[:, 1:] / prices[:, :-1] - 1
    squares = (np.diff(np.log(prices[:, ::2])) ** 2).sum(axis=1)
    return {
        "asian": np.maximum(prices.mean(axis=1) - strike, 0),
        "up-and-out": np.maximum(last - strike, 0) * (prices.max(axis=1) < 125),
        "down-and-out": np.maximum(last - strike, 0) * (prices.min(axis=1) > 90),
        "down-and-in": np.maximum(strike - last, 0) * (prices.min(axis=1) <= 90),
        "cliquet": simple.clip(-0.02, 0.03).sum(axis=1).clip([[0.0], [0.05]], 0.2),
        "open cliquet": np.maximum(np.maximum(simple, -0.02).sum(axis=1), [[0.0], [0.2]]),
        "variance swap": squares - [[0.0], [0.04]],
        "variance option": np.maximum(squares - [[0.03], [0.06]], 0),
    }[name]


@pytest.fixture(scope="module")
def paths():
    times = np.arange(9) / 8
    logs = FAMILIES["kou"].simulate(8, 300_000, periods_per_year=8, rng=0).to_numpy().T
    # The nodes are RATE and DIVIDEND, each times its maturity.
    growth = np.interp(times, [0, 0.25, 0.5, 1], [0, 0.05, 0.06, 0.02])
    growth -= np.interp(times, [0, 0.1, 0.75, 1], [0, 0, 0.045, 0.06])
    return 100 * np.exp(growth + np.pad(logs.cumsum(axis=1), ((0, 0), (1, 0))))


@pytest.mark.slow
@pytest.mark.parametrize("name", CONTRACTS)
def test_both_engines_agree_with_plain_simulation(paths, name):
    q = curved("kou")
    payoffs = np.exp(-0.02) * paid(name, paths)
    price = q.price(CONTRACTS[name], spot=100)
    assert (np.abs(price - payoffs.mean(axis=1)) < 4 * stats.sem(payoffs, axis=1)).all()
    value, error = q.monte_carlo(CONTRACTS[name], spot=100, rng=0)
    assert (np.abs(price - value) < 4 * error + 1e-7).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", CONTRACTS)
def test_the_engines_agree_with_a_latent_state(name):
    q = curved("bates")
    value, error = q.monte_carlo(CONTRACTS[name], spot=100, rng=0)
    assert (np.abs(q.price(CONTRACTS[name], spot=100) - value) < 4 * error + 1e-6).all()


def test_a_payoff_function_sees_the_forwards():
    q = curved("kou")
    at_half = je.PathPayoff(lambda prices: prices[:, 1], 1.0, 2)
    value, error = q.monte_carlo(at_half, spot=100, rng=0)
    assert abs(value - q.forward(0.5, spot=100) * q.discount(1.0)) < 4 * error


@given(st.floats(0.02, 3), st.floats(70, 140), st.sampled_from(["lewis", "cos"]))
def test_a_european_option_has_the_rates_of_its_maturity(years, strike, method):
    q = curved("bates")
    rate = -np.log(q.discount(years)) / years
    dividend = rate - np.log(q.forward(years, spot=1)) / years
    flat = je.RiskNeutral(q.process, rate=rate, dividend=dividend)
    option = je.European(strike, years)
    for reading in (
        lambda m: m.price(option, spot=100, method=method),
        lambda m: m.implied_volatility(strike, years, spot=100),
        lambda m: m.density(0.05, years),
        lambda m: m.characteristic_function(2.0, years),
        lambda m: m.greeks(option, spot=100).drop("theta").to_numpy(),
    ):
        assert_allclose(reading(q), reading(flat), rtol=1e-5, atol=1e-5)


def test_rho_of_an_exotic_moves_the_whole_curve():
    q = curved("kou")
    option = je.Asian(100, 1.0, 4)
    up, down = (
        je.RiskNeutral(q.process, rate=pd.Series(RATE) + h, dividend=DIVIDEND).price(
            option, spot=100
        )
        for h in (0.01, -0.01)
    )
    assert q.greeks(option, spot=100)["rho"] == pytest.approx((up - down) / 0.02, rel=2e-3)


@pytest.mark.slow
def test_a_perpetual_binary_follows_the_curves():
    # With next to no noise, the price reaches the barrier when its forward does.
    q = je.RiskNeutral(je.JumpDiffusionProcess(sigma=1e-3), rate={1: 0.2, 3: 0.1}, dividend=0.02)
    with pytest.warns(je.AccuracyWarning):
        found = q.price(je.PerpetualBinary(q.forward(2.0, spot=100)), spot=100)
    assert found == pytest.approx(q.discount(2.0), rel=2e-3)
    with pytest.warns(je.AccuracyWarning, match="takes those for one year"):
        curved("kou").greeks(je.PerpetualBinary(120), spot=100)


@pytest.mark.parametrize("family", ["bates", "kou"])
def test_quantlib_gets_the_curves(family):
    ql = pytest.importorskip("QuantLib")
    q = curved(family)
    export = q.to_quantlib(spot=100)
    today = ql.Settings.instance().evaluationDate
    for days in 30, 91, 273, 730:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        option.setPricingEngine(export.engine)
        assert option.NPV() == pytest.approx(q.price(je.European(100, days / 365), spot=100), 1e-6)


def test_curves_are_saved_as_version_2():
    q = curved("heston")
    again = pickle.loads(pickle.dumps(q))
    assert q.to_dict()["version"] == 2
    assert_allclose(again.curves, q.curves)
    assert (again.rate, again.dividend) == pytest.approx((0.02, 0.06))
    assert je.RiskNeutral(q.process, rate={1: 0.03, 2: 0.03}).to_dict()["version"] == 1


def chain_of(q, noise):
    grid = [[1, 7, 14, 30, 91, 365, 730], np.linspace(-1.5, 1.5, 15), ["call", "put"]]
    quotes = pd.MultiIndex.from_product(grid, names=["days", "z", "kind"]).to_frame(index=False)
    quotes["maturity"] = quotes.pop("days") / 365
    quotes["strike"] = 100 * np.exp(0.2 * quotes.pop("z") * np.sqrt(quotes["maturity"]))
    for kind, part in quotes.groupby("kind"):
        option = je.European(part["strike"], part["maturity"], kind)
        quotes.loc[part.index, "price"] = q.price(option, spot=100)
    quotes["price"] += np.random.default_rng(0).uniform(-noise, noise, len(quotes))
    return quotes


@pytest.mark.parametrize(("noise", "tolerance"), [(0.0, 1e-7), (0.01, 0.004)])
def test_a_chain_gives_its_curves_and_a_calibration_reprices_it(noise, tolerance):
    q = je.RiskNeutral(FAMILIES["merton"], rate={0.25: 0.05, 2: 0.035}, dividend={0.1: 0, 1: 0.02})
    fit = je.calibrate(chain_of(q, noise), "merton", spot=100)
    found = fit.to_risk_neutral()
    quotes = fit.quotes[fit.quotes["kind"] == "put"]
    years = found.curves.index
    assert_allclose(found.curves["rate"], -np.log(q.discount(years)) / years, atol=tolerance)
    prices = found.price(je.European(quotes["strike"], quotes["maturity"], "put"), spot=100)
    assert_allclose(prices, quotes["model_price"], atol=1e-7)
    given = je.calibrate(chain_of(q, 0), "merton", spot=100, **q.curves)
    assert given.rmse < 1e-5


@pytest.mark.slow
def test_the_spx_chain_has_the_rates_of_treasury_bills():
    curves = je.read_option_chain(outside_file("spx_2024-01-05_quotedata.csv")).curves
    assert curves["rate"][:0.5].between(0.05, 0.058).all()


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ({}, "empty"),
        ([0.01, 0.02], "dict or Series by maturity"),
        ({30: 0.05, 365: 0.04}, "divide days by 365"),
        ({1: np.nan}, "rate at 1 must be a finite number"),
        (pd.Series([0.01, 0.02], [1, 1]), "two rates for the maturity 1"),
        (pd.Series(0.01, pd.bdate_range("2020", periods=2)), "a maturity in years"),
    ],
)
def test_bad_curves(rate, message):
    with pytest.raises(je.ParameterError, match=message):
        je.RiskNeutral(FAMILIES["kou"], rate=rate)


@pytest.mark.parametrize("rate", [{0.5: 5.1, 1: 4.8}, {30: 0.05, 90: 0.04}])
def test_doubtful_units_warn(rate):
    with pytest.warns(je.DataWarning, match="divide"):
        je.RiskNeutral(FAMILIES["kou"], rate=rate)
