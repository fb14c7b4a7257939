"""Scheduled events in a pricing measure, against Black-Scholes and against simulation."""

import json
import pickle
from dataclasses import replace

import jsonschema
import numpy as np
import pandas as pd
import pytest
from cases import ROOT
from scipy import stats

import jumpest as je

RATE = 0.03
SIGMA = 0.2
# The second event is on a monitoring date, and the third shares a period with the fourth.
MOVES = {0.03: 0.06, 0.25: 0.04, 0.4: 0.05, 0.45: 0.03, 0.53: 0.08}
TIMES = np.array(list(MOVES))
VARIANCES = np.array(list(MOVES.values())) ** 2
JUMPS = je.NormalJumps(mean=-0.04, std=0.05)
BLACK_SCHOLES = je.JumpDiffusionProcess(mu=0.0, sigma=SIGMA)
BATES = je.HestonProcess(
    mu=0.0, v0=0.03, kappa=3.0, theta=0.04, sigma_v=0.4, rho=-0.6, jump_rate=1.0, jumps=JUMPS
)
CHAIN = je.SESJDProcess(
    mu=0.0, sigma=0.15, baseline=2.0, excitation=6.0, decay=12.0, jumps=JUMPS, m=2, n=8
)
FIXTURE = ROOT / "tests" / "fixtures" / "v3-event-measure.json"
STRIKES = np.array([85.0, 100.0, 115.0])


def measure(process=BLACK_SCHOLES, events=MOVES, rate=RATE):
    return je.RiskNeutral(process, rate=rate, events=events)


def total_variance(maturity):
    return SIGMA**2 * maturity + VARIANCES @ np.less_equal.outer(TIMES, maturity)


def black_call(spot, strike, maturity, variance):
    upper = (np.log(spot / strike) + RATE * maturity + variance / 2) / np.sqrt(variance)
    lower = upper - np.sqrt(variance)
    return spot * stats.norm.cdf(upper) - strike * np.exp(-RATE * maturity) * stats.norm.cdf(lower)


@pytest.mark.parametrize("method", ["lewis", "cos", "proj", "fft", "monte_carlo"])
def test_a_european_price_is_blacks_with_the_total_variance(method):
    years = np.array([0.029, 0.03, 0.2499, 0.25, 1.0])[:, None]
    prices = measure().price(je.European(STRIKES, years), spot=100, method=method)
    variances = total_variance(years[:, 0])[:, None]
    assert prices == pytest.approx(black_call(100, STRIKES, years, variances), abs=1e-6)


def test_the_laws_and_the_indices_have_the_total_variance():
    q = measure()
    variance = total_variance(0.25)
    law = stats.norm(RATE * 0.25 - variance / 2, np.sqrt(variance))
    far_strikes = [25.0, 100.0, 400.0]
    volatility = np.sqrt(variance / 0.25)
    assert q.implied_volatility(far_strikes, 0.25, spot=100) == pytest.approx(volatility)
    assert q.vix(0.25) == pytest.approx(100 * volatility)
    assert q.density([-0.2, 0.1], 0.25) == pytest.approx(law.pdf([-0.2, 0.1]))
    assert q.characteristic_function(3.0, 0.25) == pytest.approx(
        np.exp(3j * law.mean() - 9 * variance / 2)
    )
    squares = (VARIANCES + VARIANCES**2 / 4)[2:4].sum()
    assert q.variance_swap_rate(0.5, 0.25) == pytest.approx(SIGMA**2 + squares / 0.25)
    variances = np.diff(total_variance(np.array([0.25, 0.375, 0.5])))
    realised = (variances + (RATE / 8 - variances / 2) ** 2).sum() / 0.25
    swap = q.price(je.VarianceSwap(0.0, 0.5, 0.25, steps=2), spot=100)
    assert swap == pytest.approx(realised * q.discount(0.5), rel=1e-8)


def test_a_vix_future_counts_the_events_of_the_thirty_days_after_it():
    years = np.array([0.0, 0.03, 0.2, 0.38, 0.5])
    window = 30 / 365
    expected = 100 * np.sqrt((total_variance(years + window) - total_variance(years)) / window)
    assert measure().price(je.VIXFuture(years), spot=100) == pytest.approx(expected)


def test_a_cliquet_with_no_global_limit_is_a_sum_of_call_spreads():
    variances = np.diff(total_variance(np.linspace(0, 0.5, 5)))
    spreads = black_call(1, 0.97, 1 / 8, variances) - black_call(1, 1.05, 1 / 8, variances)
    expected = (np.exp(RATE / 8) * spreads - 0.03).sum() * np.exp(-RATE / 2)
    cliquet = je.Cliquet(
        0.5, steps=4, local_floor=-0.03, local_cap=0.05, global_floor=None, global_cap=None
    )
    assert measure().price(cliquet, spot=100) == pytest.approx(expected, abs=1e-5)


def squared_returns(prices):
    return (np.diff(np.log(prices), axis=1) ** 2).sum(axis=1) / 0.5


# Each contract has a half-year and four steps, and its payoff is written out beside it.
MONITORED = {
    "asian": (je.Asian(100, 0.5, steps=4), lambda s: np.maximum(s.mean(axis=1) - 100, 0)),
    "knock-out": (
        je.Barrier(100, 0.5, steps=4, upper=120, lower=90),
        lambda s: np.maximum(s[:, -1] - 100, 0) * ((s < 120) & (s > 90)).all(axis=1),
    ),
    "knock-in": (
        je.Barrier(95, 0.5, steps=4, lower=92, knock="in"),
        lambda s: np.maximum(s[:, -1] - 95, 0) * (s <= 92).any(axis=1),
    ),
    "cliquet": (
        je.Cliquet(
            0.5, steps=4, local_floor=-0.05, local_cap=0.08, global_floor=0.0, global_cap=None
        ),
        lambda s: (s[:, 1:] / s[:, :-1] - 1).clip(-0.05, 0.08).sum(axis=1).clip(0),
    ),
    "variance": (
        je.VarianceOption(0.06, 0.5, steps=4),
        lambda s: np.maximum(squared_returns(s) - 0.06, 0),
    ),
}


@pytest.mark.parametrize("name", MONITORED)
def test_monitored_prices_are_those_of_paths_that_are_drawn_here(name):
    contract, payoff = MONITORED[name]
    variances = np.diff(total_variance(np.linspace(0, 0.5, 5)))
    rng = np.random.default_rng(0)
    returns = rng.normal(RATE / 8 - variances / 2, np.sqrt(variances), (500_000, 4))
    values = payoff(100 * np.exp(np.pad(returns, ((0, 0), (1, 0))).cumsum(axis=1)))
    values = values * np.exp(-RATE / 2)
    q = measure()
    price = q.price(contract, spot=100)
    assert abs(price - values.mean()) < 4 * stats.sem(values)
    for simulated in contract, je.PathPayoff(payoff, 0.5, steps=4):
        value, error = q.monte_carlo(simulated, spot=100, paths=50_000, rng=0)
        assert abs(price - value) < 4 * error


@pytest.mark.slow
@pytest.mark.parametrize("process", [BATES, CHAIN], ids=["bates", "chain"])
def test_each_transform_engine_agrees_with_simulation(process):
    q = measure(process, rate={0.1: 0.01, 0.5: 0.05})
    contracts = [
        je.European(STRIKES, 0.25),
        *(contract for contract, _ in MONITORED.values()),
        je.VarianceOption(0.07, 0.5, start=0.25),
        je.VarianceOption(0.07, 0.5, start=0.25, steps=5),
        je.VarianceSwap(0.0, 0.5, start=0.1),
        je.VarianceSwap(0.0, 0.5, start=0.1, steps=4),
        je.VIXFuture(0.2),
        je.VIXOption(26.0, 0.2),
    ]
    for contract in contracts:
        value, error = q.monte_carlo(contract, spot=100, paths=100_000, rng=1, threads=1)
        assert np.all(np.abs(q.price(contract, spot=100) - value) < 4 * error), contract


def test_given_dates_hold_their_own_events():
    dates = [0.03, 0.3, 0.42, 0.5]
    variances = np.diff(total_variance(np.array([0, *dates])))
    means = RATE * np.diff([0, *dates]) - variances / 2
    q = measure()
    swap = q.price(je.VarianceSwap(0.0, 0.5, steps=dates), spot=100)
    assert swap == pytest.approx((variances + means**2).sum() / 0.5 * q.discount(0.5), rel=1e-8)
    returns = np.random.default_rng(0).normal(means, np.sqrt(variances), (500_000, 4))
    prices = 100 * np.exp(np.pad(returns, ((0, 0), (1, 0))).cumsum(axis=1))
    for name in "asian", "cliquet":
        contract, payoff = MONITORED[name]
        values = payoff(prices) * q.discount(0.5)
        value, error = q.monte_carlo(replace(contract, steps=dates), spot=100, rng=0)
        assert abs(value - values.mean()) < 4 * np.hypot(error, stats.sem(values))


def test_an_option_on_the_quadratic_variation_has_a_chi_squared_law():
    law = stats.ncx2(1, 0.06**2 / 4, loc=SIGMA**2, scale=0.06**2 / 0.2)
    expected = law.expect(lambda variance: variance - 0.06, lb=0.06) * np.exp(-0.2 * RATE)
    price = measure().price(je.VarianceOption(0.06, 0.2), spot=100)
    assert price == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("maturity", [0.2499, 0.25, 0.250001])
def test_greeks_are_blacks_and_theta_steps_over_no_event(maturity):
    variance = total_variance(maturity)

    def slope(spot=0.0, years=0.0, extra=0.0, step=1e-5):
        up, down = (
            black_call(100 + h * spot, 100, maturity + h * years, variance + h * extra)
            for h in (step, -step)
        )
        return (up - down) / (2 * step)

    q = measure()
    option = je.European(100, maturity)
    greeks = q.greeks(option, spot=100, vega="implied")
    assert greeks["delta"] == pytest.approx(slope(spot=1))
    assert greeks["theta"] == pytest.approx(-slope(years=1, extra=SIGMA**2), rel=1e-5)
    assert greeks["vega"] == pytest.approx(slope(extra=2 * np.sqrt(variance * maturity)), rel=1e-5)
    moves = np.sqrt(VARIANCES[maturity >= TIMES])
    by_move = q.sensitivities(option, spot=100)["move_event"]
    assert by_move == pytest.approx(slope(extra=2 * moves.sum()), rel=1e-5)


def test_theta_keeps_events_in_their_periods():
    q = measure()
    swaps = je.VarianceSwap(0.0, [0.25, 0.45], [0.0, 0.25], steps=2)
    # Time to a later start changes only the discount factor.
    greeks = q.greeks(swaps, spot=100)
    assert greeks["theta"].iloc[1] == pytest.approx(RATE * greeks["price"].iloc[1], rel=1e-4)
    assert q.greeks(je.VIXFuture(0.03), spot=100)["theta"] == pytest.approx(0, abs=1e-8)
    option = je.European(100, [0.03, 0.25])
    simulated, _ = q.monte_carlo_greeks(option, spot=100, paths=640, rng=0)
    exact = q.greeks(option, spot=100)["theta"].tolist()
    assert simulated["theta"].tolist() == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("horizon", [0.02, 0.03, 0.25])
def test_the_minimum_variance_delta_is_the_regression_by_quadrature(horizon):
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    held = total_variance(horizon)
    ratios = np.exp(np.sqrt(held) * nodes - held / 2)
    later = black_call(100 * ratios, 105, 0.5, total_variance(0.5) - held)
    expected = weights @ (later * (ratios - 1)) / weights.sum() / (100 * np.expm1(held))
    delta = measure().minimum_variance_delta(je.European(105, 0.5), spot=100, horizon=horizon)
    assert delta == pytest.approx(expected, abs=1e-6)


def test_a_perpetual_binary_is_simulated_and_the_event_is_a_step():
    rate = 0.05
    binary = je.PerpetualBinary(130.0)
    q = measure(events={1e-4: 0.3}, rate=rate)
    with pytest.raises(je.ParameterError, match="cannot take scheduled events"):
        q.price(binary, spot=100, method="transform")
    with pytest.warns(je.AccuracyWarning):
        value, error = q.monte_carlo(binary, spot=100, paths=5000, rng=0)
    # Just after the event, the binary is worth the lesser of 1 and the price over the barrier.
    expected = (100 - black_call(100, 130, 0.0, 0.3**2)) / 130
    assert abs(value - expected) < 4 * error


def test_dates_and_timings_decide_which_expiry_holds_an_event():
    def days(events, as_of="2024-05-01"):
        q = je.RiskNeutral(BLACK_SCHOLES, rate=0.0, events=events, as_of=as_of)
        return np.ceil(365 * q.events["years"]).tolist()

    assert days({"e": ("2024-05-01", "after", 0.04)}) == [1]
    assert days({"e": (["2024-02-01", "2024-05-01", "2024-05-03"], 0.04)}) == [2]
    assert days({"e": [("2024-05-02", "AMC", 0.04), ("2024-05-09", "BMO", 0.05)]}) == [2, 8]
    assert days({"e": (["2024-05-02", "2024-05-09"], "after", [0.04, 0.05])}) == [2, 9]
    assert days({"e": [["2024-05-02", "after", 0.04]]}) == [2]
    assert days({"2024-05-02 14:00": 0.01, "2024-05-02 16:00": 0.01}) == [1, 2]
    assert days({"e": ("2024-05-01 14:00", 0.01)}, as_of="2024-05-01 10:00") == [1]
    frame = pd.DataFrame({"kind": ["a", "b"], "date": "2024-05-02", "timing": ["after", "before"]})
    q = je.RiskNeutral(
        BLACK_SCHOLES, rate=0, events=frame.assign(move=[0.1, 0.2]), as_of="2024-05-01"
    )
    assert q.events[["name", "move"]].to_numpy().tolist() == [["b", 0.2], ["a", 0.1]]
    assert q.events["date"].dt.day.tolist() == [2, 3]
    assert days(q.events, as_of="2024-04-30") == [2, 3]
    assert days(q.events, as_of=None) == [1, 2]
    assert "a on 2024-05-03" in str(q.summary())


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ({"e": ("2024-05-02", 0.04)}, "Pass as_of="),
        ({"e": [0.1, 0.2]}, "need a move"),
        ({"e": ([0.1, 0.2], [0.04])}, "2 dates and 1 moves"),
        ({"e": (0.1, 4.3)}, "pass 0.043"),
        ({"e": (0.1, -0.04)}, "Each move"),
        ({"e": (-0.1, 0.04)}, "Each time"),
        ({"e": (180, 0.04)}, "divide days by 365"),
        ({"e": (0.1, "after", 0.04)}, "leave out their timings"),
        ({"e": [(0.1, 0.04), (0.1, 0.05)]}, "Keep one"),
    ],
)
def test_bad_events_are_refused(events, message):
    with pytest.raises((je.DataError, je.ParameterError), match=message):
        measure(events=events)


def test_events_that_have_all_passed_get_a_warning():
    with pytest.warns(je.DataWarning, match="Add the future dates"):
        q = je.RiskNeutral(BATES, rate=RATE, events=("2024-05-01", 0.04), as_of="2024-05-01")
    assert q.events.empty
    assert q.to_dict()["version"] == 1


def test_a_saved_measure_keeps_its_events():
    events = {"earnings": ("2024-05-02", "after", 0.04), "vote": (0.5, 0.02)}
    q = je.RiskNeutral(BATES, rate=RATE, events=events, as_of="2024-04-25")
    schema = json.loads((ROOT / "docs" / "risk-neutral.schema.json").read_text("utf-8"))
    jsonschema.validate(q.to_dict(), schema)
    assert q.to_dict()["version"] == 3
    for restored in je.load(FIXTURE), pickle.loads(pickle.dumps(q)):
        pd.testing.assert_frame_equal(restored.events, q.events)
        assert restored.vix() == pytest.approx(q.vix())


@pytest.mark.slow
@pytest.mark.parametrize("process", [BLACK_SCHOLES, BATES], ids=["black_scholes", "bates"])
def test_quantlib_gets_a_surface_that_leaps_at_each_event(process):
    ql = pytest.importorskip("QuantLib")
    q = measure(process)
    export = q.to_quantlib() if process is BLACK_SCHOLES else q.to_quantlib(maturities=[0.6])
    today = ql.Settings.instance().evaluationDate
    for days in 10, 11, 12, 50, 91, 92, 150, 193, 194:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, 103.0)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        option.setPricingEngine(export.engine)
        expected = q.price(je.European(103, days / 365), spot=100)
        assert option.NPV() == pytest.approx(expected, abs=1e-3)
