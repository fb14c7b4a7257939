"""The moves of scheduled events: carried over from a fit, and implied by quotes."""

import numpy as np
import pandas as pd
import pytest

import jumpest as je

HESTON = je.HestonProcess(mu=0.0, v0=0.04, kappa=3.0, theta=0.05, sigma_v=0.5, rho=-0.6)
BLACK_SCHOLES = je.JumpDiffusionProcess(mu=0.0, sigma=0.2)
MARKET = {"spot": 100, "rate": 0.0, "dividend": 0.0}
DAYS = pd.bdate_range("2019-01-01", "2024-04-25")
REPORTS = pd.date_range("2019-01-01", "2024-12-31", freq="WOM-1THU")[1::3]
EARNINGS = {"earnings": (REPORTS, "after")}
# The return of each report's next day is four times as large.
NOISE = pd.Series(np.random.default_rng(0).normal(0, 0.012, len(DAYS)), DAYS)
RETURNS = NOISE.mask(DAYS.isin(REPORTS + pd.Timedelta(days=1)), 4 * NOISE)


def quotes_of(measure, days):
    days, strikes = np.meshgrid(days, [94.0, 97.0, 100.0, 103.0, 106.0])
    quotes = pd.DataFrame({"maturity": days.ravel() / 365, "strike": strikes.ravel()})
    volatilities = measure.implied_volatility(quotes["strike"], quotes["maturity"], spot=100)
    return quotes.assign(implied_volatility=volatilities)


def dated_quotes(measure, days):
    quotes = quotes_of(measure, days)
    lives = pd.to_timedelta((365 * quotes["maturity"]).round(), unit="D")
    return quotes.assign(expiry=pd.Timestamp(measure.as_of) + lives, forward=100.0, discount=1.0)


def quotes_with(events, days, process=BLACK_SCHOLES):
    return quotes_of(je.RiskNeutral(process, rate=0.0, events=events), days)


@pytest.fixture(scope="module")
def result():
    return je.Gaussian(RETURNS, events=EARNINGS).fit()


def test_a_measure_has_the_variance_that_its_fit_forecasts(result):
    q = result.to_risk_neutral(rate=0.0)
    assert q.events["date"].dt.strftime("%m-%d").tolist() == ["05-03", "08-02", "11-08"]
    assert np.ceil(365 * q.events["years"][0]) == 8
    ordinary, on_report = result.forecast(6).variance.iloc[0, -2:]
    assert q.events["move"][0] ** 2 == pytest.approx(on_report - ordinary, rel=0.01)


def test_events_of_returns_with_no_dates_are_timed_by_their_rows():
    rows = [*np.flatnonzero(RETURNS != NOISE), len(DAYS) + 5]
    model = je.Gaussian(RETURNS.to_numpy(), periods_per_year=252, events={"earnings": rows})
    (years,) = model.fit().to_risk_neutral(rate=0.0).events["years"]
    assert 5 < 252 * years < 6


def test_a_fit_with_no_future_date_warns():
    fit = je.Gaussian(RETURNS, events={"earnings": (REPORTS[:-3], "after")}).fit()
    with pytest.warns(je.DataWarning, match="no future date of 'earnings'"):
        assert fit.to_risk_neutral(rate=0.0).events.empty


def test_the_market_is_matched_with_the_events_in_it():
    fit = je.Gaussian(RETURNS, scale="moving", events=EARNINGS).fit()
    history = pd.Series(np.linspace(35.0, 30.0, 100), DAYS[-100:])
    with pytest.warns(je.AccuracyWarning, match="holds the scale still"):
        by_index = fit.to_risk_neutral(rate=0.0, vix=30.0)
        by_history = fit.to_risk_neutral(rate=0.0, vix=history)
        by_swap = fit.to_risk_neutral(rate=0.0, variance_swaps={0.5: 0.09})
        with pytest.raises(je.ParameterError, match="the scheduled events alone give"):
            fit.to_risk_neutral(rate=0.0, vix=5.0)
        # These quotes are two days later than the fit, and the report is that much nearer.
        later = je.RiskNeutral(BLACK_SCHOLES, rate=0.0, events=by_index.events, as_of="2024-04-27")
        chain = dated_quotes(later, [5, 6, 30])
        by_quotes = fit.to_risk_neutral(rate=0.0, quotes=chain)
    assert by_index.vix() == pytest.approx(30)
    assert by_history.vix() == pytest.approx(30)
    assert by_history._index.history["market"].to_numpy().ravel() == pytest.approx(
        history.to_numpy()
    )
    assert by_swap.variance_swap_rate(0.5) == pytest.approx(0.09)
    assert by_quotes.params["sigma"] == pytest.approx(0.2, rel=1e-3)


def test_exact_quotes_give_back_the_moves_and_the_process():
    moves = {0.02: 0.045, 0.27: 0.05, 0.52: 0.06, 0.77: 0.06}
    quotes = quotes_with(moves, [4, 8, 22, 50, 85, 113, 150, 320], HESTON)
    fit = je.calibrate(quotes, "heston", events=[*moves, 1.02], **MARKET)
    assert fit.events["move"].tolist() == pytest.approx([*moves.values(), 0.06], abs=1e-4)
    assert fit.events["basis"].tolist() == ["own", "own", "pooled", "pooled", "extrapolated"]
    assert fit.params["theta"] == pytest.approx(HESTON.theta, rel=0.01)
    assert fit.rmse < 1e-4
    q = fit.to_risk_neutral()
    repriced = q.implied_volatility(quotes["strike"], quotes["maturity"], spot=100)
    assert repriced.tolist() == pytest.approx(quotes["implied_volatility"].tolist(), abs=1e-4)
    assert fit.to_risk_neutral(vix=35.0).vix() == pytest.approx(35)


def test_implied_moves_stand_beside_those_of_a_fit(result):
    q = je.RiskNeutral(BLACK_SCHOLES, rate=0, events=(REPORTS, "after", 0.07), as_of=DAYS[-1])
    chain = dated_quotes(q, [7, 8, 30])
    historical = result.to_risk_neutral(rate=0.0).events["move"].tolist()
    for events in None, EARNINGS:
        fit = je.calibrate(chain, "black_scholes", start=result, events=events)
        assert fit.events["move"].tolist() == pytest.approx([0.07] * 3, abs=1e-5)
        assert fit.events["historical"].tolist() == pytest.approx(historical)
    assert "historical" in str(fit.summary())
    early = dated_quotes(q, [7])
    fit = je.calibrate(early, "black_scholes", start=result)
    assert set(fit.events["basis"]) == {"historical"}
    assert fit.to_risk_neutral(spot=100).events["move"].tolist() == pytest.approx(historical)


def test_events_that_no_expiry_separates_are_pooled_and_reported():
    quotes = quotes_with({"a": (0.05, 0.03), "b": (0.06, 0.04)}, [7, 30, 60])
    with pytest.warns(je.IdentificationWarning, match="separates the events 'a' and 'b'"):
        fit = je.calibrate(quotes, "black_scholes", events={"a": 0.05, "b": 0.06}, **MARKET)
    assert fit.events["move"].tolist() == pytest.approx([0.05 / 2**0.5] * 2, abs=1e-5)
    fit = je.calibrate(quotes, "black_scholes", events={"a": (0.05, 0.03), "b": 0.06}, **MARKET)
    assert fit.events["move"].tolist() == pytest.approx([0.03, 0.04], abs=1e-5)
    assert fit.events["basis"].tolist() == ["given", "own"]


def test_moves_that_the_quotes_do_not_show_are_reported():
    quotes = quotes_with({0.05: 0.04}, [30])
    with pytest.warns(je.IdentificationWarning, match="hardly tell the move"):
        je.calibrate(quotes, "black_scholes", events=[0.05], **MARKET)
    with pytest.warns(je.IdentificationWarning, match="No expiry follows"):
        fit = je.calibrate(quotes, "black_scholes", events=[0.5], **MARKET)
    assert fit.events["move"].isna().all()
    assert fit.to_risk_neutral().events.empty
    with pytest.raises(je.DataError, match="date="):
        je.calibrate(quotes, "black_scholes", events=["2024-05-02"], **MARKET)


def test_options_on_the_vix_count_the_given_moves():
    events = {0.12: 0.05}
    q = je.RiskNeutral(HESTON, rate=0.0, events=events)
    vix = pd.DataFrame({"strike": [26.0, 30.0], "maturity": 0.1})
    vix["forward"] = q.price(je.VIXFuture(0.1), spot=100)
    vix["implied_volatility"] = q.implied_volatility(je.VIXOption(vix["strike"], 0.1))
    quotes = quotes_of(q, [30, 60, 120])
    options = {"start": HESTON, "fixed": ["v0", "kappa", "theta"], "vix_quotes": vix, **MARKET}
    fit = je.calibrate(quotes, events=events, **options)
    assert fit.params["sigma_v"] == pytest.approx(HESTON.sigma_v, rel=1e-3)
    assert fit.vix_quotes["model_forward"].tolist() == pytest.approx(list(vix["forward"]), rel=1e-4)
    with pytest.raises(je.ParameterError, match="every event needs its move"):
        je.calibrate(quotes, events=list(events), **options)


def test_each_of_several_dates_has_its_own_move():
    chains = {
        date: quotes_with({years: move}, [2, 9, 30])
        for date, years, move in [("2024-04-25", 8 / 365, 0.04), ("2024-04-30", 3 / 365, 0.06)]
    }
    fit = je.calibrate(chains, "black_scholes", events=("2024-05-02", "after"), **MARKET)
    assert fit.events["move"].tolist() == pytest.approx([0.04, 0.06], abs=1e-4)
    assert fit.daily["vix"].iloc[-1] == pytest.approx(fit.to_risk_neutral().vix())
    with pytest.warns(je.DataWarning, match="has no events"):
        fit.to_risk_neutral(vix=20.0, rate=0.0)
