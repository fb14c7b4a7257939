"""`auto` reads what it is given, chooses by rule, and prints a call that builds the same model."""

import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from arch.data import nasdaq
from cases import allowing

import jumpest as je

BARS = nasdaq.load().loc["2012":"2017"]
PRICES = BARS["Adj Close"]
RETURNS = je.log_returns(PRICES)
REALIZED = RETURNS.pow(2).rolling(5, min_periods=1, center=True).mean().rename("rv5")
CLOSES = "<HestonHawkes(scale='moving') on 1,508 returns>"
RANGED = "<HestonHawkes(bars, scale='moving') on 1,508 returns>"
MEASURED = "<HestonHawkes(realized, scale='moving') on 1,508 returns>"


def at_start(model):
    return model.fix(model._estimator.starts({})[0])


def reasons(model):
    return " ".join(model._data.choice)


def printed_call(result):
    return re.search(r"\] (je\..*(\n    .*)*)", str(result.summary()))[1]


def noise(index):
    return pd.Series(0.01 * np.random.default_rng(1).standard_t(6, len(index)), index)


def yfinance(*tickers):
    frame = pd.concat(dict.fromkeys(tickers, BARS), axis=1, names=["Ticker", "Price"])
    return frame.swaplevel(axis=1)


@pytest.mark.parametrize(
    ("data", "options", "expected"),
    [
        (PRICES, {}, CLOSES),
        (PRICES.tolist(), {}, CLOSES),
        (1e-9 * PRICES, {}, CLOSES),
        (1e-9 * PRICES.to_numpy(), {"kind": "prices"}, CLOSES),
        (pl.Series(PRICES.to_numpy()), {}, CLOSES),
        (RETURNS, {}, CLOSES),
        (100 * RETURNS.to_numpy(), {}, CLOSES),
        (PRICES.pct_change(), {"simple": True}, CLOSES),
        (100 * PRICES.pct_change(), {"simple": True}, CLOSES),
        (BARS, {}, RANGED),
        (BARS, {"bars": False}, CLOSES),
        (BARS.reset_index(), {}, RANGED),
        (BARS.reset_index().astype({"Date": str}), {}, RANGED),
        (pl.from_pandas(BARS.reset_index()), {}, RANGED),
        (BARS.to_numpy()[:, :4], {}, RANGED),
        (yfinance("LOW"), {}, RANGED),
        (yfinance("A", "B"), {"symbol": "B"}, RANGED),
        (BARS.assign(ticker="A").reset_index(), {"symbol": "A"}, RANGED),
        (pd.DataFrame({"A": PRICES**2, "B": PRICES}), {"column": "B"}, CLOSES),
        (PRICES, {"bars": BARS}, RANGED),
        (BARS.join(REALIZED), {}, MEASURED),
        (BARS.join(REALIZED), {"realized": False}, RANGED),
        (BARS.join(REALIZED), {"bars": True}, RANGED),
        (BARS, {"realized": REALIZED}, MEASURED),
        (BARS.assign(kernel=REALIZED), {"realized": "kernel"}, MEASURED),
        (pd.DataFrame({"return": 100 * RETURNS, "rv": 1e4 * REALIZED}), {}, MEASURED),
    ],
)
def test_every_form_of_the_data_gives_the_same_returns(data, options, expected):
    model = allowing(je.DataWarning, je.auto, data, **options)
    assert repr(model) == expected
    np.testing.assert_allclose(model.returns, RETURNS, atol=1e-12)


@pytest.mark.parametrize(
    ("frame", "options", "expected"),
    [
        (BARS, {}, RANGED),
        (BARS[["Open", "Adj Close"]], {}, CLOSES),
        (BARS.assign(High=np.nan), {}, CLOSES),
        (BARS.join(REALIZED), {}, MEASURED),
        (RETURNS.rename("x"), {}, CLOSES),
        (100 * RETURNS, {"percent": True}, CLOSES),
        (pd.DataFrame({"return": 100 * RETURNS, "rv5": 1e4 * REALIZED}), {}, MEASURED),
    ],
)
def test_a_file_gives_decimal_returns(tmp_path, frame, options, expected):
    frame.to_csv(tmp_path / "data.csv")
    model = allowing(je.DataWarning, je.auto, tmp_path / "data.csv", **options)
    assert repr(model) == expected
    np.testing.assert_allclose(model.returns, RETURNS, atol=1e-12)
    assert not model._data.percent


def test_a_file_with_no_header_is_read_only_if_it_holds_bars(tmp_path):
    path = tmp_path / "data.csv"
    BARS.iloc[:, :4].to_csv(path, header=False)
    assert repr(allowing(je.DataWarning, je.auto, path)) == RANGED
    pd.concat([PRICES * k for k in (1, 2, 3, 4)], axis=1).to_csv(path, header=False)
    with pytest.raises(je.DataError, match="column="):
        je.auto(path)
    assert repr(je.auto(path, column=2)) == CLOSES


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.exp(RETURNS), {}, "kind='prices' or kind='returns'"),
        (RETURNS.cumsum() - 0.3, {}, "many are not positive"),
        (np.log(PRICES).rename("log_price"), {}, "logarithms"),
        (REALIZED, {}, "as small as"),
        (30 * RETURNS, {}, "percent=True"),
        (1e4 * RETURNS, {}, "basis points"),
        (PRICES, {"kind": "returns"}, "look like prices"),
        (RETURNS, {"kind": "prices"}, "positive, finite prices"),
        (yfinance("A", "B"), {}, "symbol="),
        (pd.DataFrame({"A": PRICES, "B": PRICES}), {}, "column="),
        (np.random.default_rng(0).normal(size=(100, 4)), {}, "four columns"),
        (PRICES[::-1], {}, "sort_index"),
        (PRICES.iloc[:10], {}, "Too few"),
        (PRICES, {"start": "2017-12-20"}, "Too few"),
        (PRICES, {"start": "2030"}, "leave no data"),
        (PRICES, {"bars": True}, "no columns headed high"),
        (BARS.assign(High=BARS["Close"], Low=BARS["Close"]), {"bars": True}, "bars"),
        (BARS, {"realized": "rv"}, "must name one of the columns"),
    ],
)
def test_doubtful_data_are_refused_with_a_remedy(data, options, message):
    with pytest.raises(je.DataError, match=message):
        je.auto(data, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "levels"},
        {"scale": "auto"},
        {"sheet": "A"},
        {"column": "A"},
        {"start": "soon"},
        {"kind": "prices", "percent": True},
    ],
)
def test_options_that_cannot_apply_are_refused(options):
    with pytest.raises(je.ParameterError):
        je.auto(PRICES, **options)


@pytest.mark.parametrize(
    "frame",
    [
        BARS.assign(High=BARS["Close"], Low=BARS["Close"]),
        BARS.assign(High=BARS["Low"], Low=BARS["High"]),
        BARS.assign(High=BARS["High"].loc["2017":]),
        BARS.assign(High="n/a"),
    ],
)
def test_unusable_highs_and_lows_are_left_out_with_the_reason(frame):
    model = je.auto(frame)
    assert repr(model) == CLOSES
    assert "The highs and lows are not used. " in reasons(model)


def test_unusable_realised_variance_gives_way_to_the_range():
    model = allowing(je.DataWarning, je.auto, BARS.assign(rv=np.log(REALIZED)))
    assert repr(model) == RANGED
    assert "The realised variances are not used. " in reasons(model)


@pytest.mark.parametrize("value", [np.nan, -3.0])
def test_a_missing_price_is_reported_and_no_move_is_lost(value):
    prices = PRICES.mask(PRICES.index == "2015-03-03", value)
    with pytest.warns(je.DataWarning) as caught:
        model = je.auto(prices)
    assert "2015-03-03" in str(caught[0].message)
    assert model.returns.sum() == pytest.approx(RETURNS.sum())
    assert "2015-03-03" in reasons(allowing(je.DataWarning, je.auto, prices, missing="drop"))
    with pytest.raises(je.DataError, match="2015-03-03"):
        je.auto(prices, missing="raise")


def test_start_is_the_date_of_the_first_return():
    model = je.auto(PRICES, start="2013", end="2017-06")
    np.testing.assert_allclose(model.returns, RETURNS["2013":"2017-06"])


HOURS = pd.date_range("2024-01-01", periods=4000, freq="h")


@pytest.mark.parametrize(
    ("index", "options", "expected"),
    [
        (pd.bdate_range("2015", periods=1200), {}, None),
        (pd.bdate_range("2015", periods=1200), {"seasonality": "week"}, '"week"'),
        (pd.bdate_range("2015", periods=2500), {}, '"week"'),
        (pd.bdate_range("2015", periods=2500), {"seasonality": False}, None),
        (pd.date_range("2015", periods=1200), {}, '"week"'),
        (pd.date_range("2015", periods=1200), {"seasonality": False}, None),
        (pd.date_range("1990", periods=1200, freq="W-FRI"), {}, None),
        (HOURS[HOURS.day_of_week < 5], {}, '"day"'),
        (HOURS[:1200], {}, '"day"'),
        (HOURS, {}, '"week"'),
        (HOURS, {"seasonality": "8h"}, '"8h"'),
        (HOURS, {"seasonality": ("day", 4)}, '("day", 4)'),
        (pd.RangeIndex(1200), {"seasonality": 5}, "5"),
    ],
)
def test_seasons_follow_the_dates(index, options, expected):
    model = je.auto(noise(index) / 10, **options)
    call = model._description.remarks(model._estimator.starts({})[0])[1]
    season = f", seasonality={expected}" if expected else ""
    assert call == f'je.HestonHawkes(returns, scale="moving"{season})'


def test_an_index_replaces_the_moving_scale_unless_that_is_asked_for():
    prices = je.datasets.sp500()["2014-01-06":"2018"]
    vix = je.datasets.vix()
    assert "(implied)" in repr(je.auto(prices, implied=vix))
    assert "(scale='moving', implied)" in repr(je.auto(prices, implied=vix, scale="moving"))
    assert repr(je.auto(prices, scale="fixed")).startswith("<HestonHawkes on")


@pytest.mark.slow
def test_the_printed_call_reproduces_the_fit_and_outlasts_it(tmp_path):
    bars = BARS.copy()
    bars.loc["2015-03-03"] = np.nan
    events = {"meetings": RETURNS.index[30::40]}
    returns = allowing(je.DataWarning, je.log_returns, bars["Adj Close"])
    model = allowing(je.DataWarning, je.auto, bars, events=events, end="2017-11")
    result = allowing(je.JumpestWarning, model.fit)
    call = printed_call(result)
    assert " ".join(call.split()) == (
        'je.HestonHawkes(returns, scale="moving", bars=bars, events=events, missing="drop")'
    )
    names = {"je": je, "returns": returns[:"2017-11"], "bars": bars, "events": events}
    pinned = allowing(je.DataWarning, eval, call, names)
    assert pinned.loglike(result.params) == pytest.approx(result.llf, abs=1e-8)
    assert "auto()" not in str(pinned.fix(result.params)._remarks())

    result.save(tmp_path / "fit.json")
    later = allowing(je.DataWarning, result.append, returns["2017-12":], bars=bars)
    for other in je.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(result)), later:
        assert other._remarks()[:2] == result._remarks()[:2]


def test_the_call_names_the_options_for_reading():
    model = je.auto(100 * RETURNS, periods_per_year=250)
    assert at_start(model)._remarks()[1] == (
        'je.HestonHawkes(returns, scale="moving", periods_per_year=250, percent=True)'
    )


def test_short_and_monthly_samples_fit_and_say_what_they_cannot_show():
    months = je.datasets.sp500().resample("ME").last()
    with pytest.warns(je.DataWarning, match="too few to estimate the tails"):
        monthly = je.auto(months)
    daily = je.auto(PRICES.iloc[-301:])
    assert "300 returns hold too few jumps" in reasons(daily)
    for model in monthly, daily:
        result = allowing(je.IdentificationWarning, model.fit)
        assert result.converged
        assert len(result.jump_dates()) < 0.03 * result.nobs
        assert np.mean(result.resid < -2.33) < 0.03


def test_the_log_returns_of_a_wild_price_are_not_taken_for_percent():
    prices = np.exp(60 * (RETURNS - RETURNS.mean()).cumsum())
    returns = allowing(je.DataWarning, je.log_returns, prices)
    for data in prices, returns:
        np.testing.assert_allclose(allowing(je.DataWarning, je.auto, data).returns, returns)


def test_a_download_that_pandas_left_as_text_is_sent_to_the_reader(tmp_path):
    # The values alone would be taken in the file's order, which is the newest first.
    path = tmp_path / "prices.csv"
    PRICES[::-1].to_csv(path, date_format="%m/%d/%y")
    with pytest.raises(je.DataError, match=r"sort it. For a file, auto\(path\)"):
        je.auto(pd.read_csv(path))
    np.testing.assert_allclose(je.auto(path).returns, RETURNS)


def test_a_path_for_events_is_told_to_be_read(tmp_path):
    path = tmp_path / "earnings.csv"
    pd.DataFrame({"date": PRICES.index[30::63]}).to_csv(path, index=False)
    for events in path, {"earnings": str(path)}:
        with pytest.raises(je.DataError, match=r"pandas.read_csv\(path\)"):
            je.auto(PRICES, events=events)
    assert "events" in repr(je.auto(PRICES, events={"earnings": pd.read_csv(path)}))


def test_a_price_that_is_appended_is_told_to_become_a_return():
    result = je.Gaussian(RETURNS[:-1]).fit()
    with pytest.raises(je.DataError, match="If these are prices, take their log returns"):
        allowing(je.DataWarning, result.append, PRICES[-1:])
