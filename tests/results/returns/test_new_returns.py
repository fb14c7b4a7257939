"""What `append` refuses or warns of, and which returns a result remembers having been fitted to."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jumpest as je

RETURNS = je.datasets.sp500_returns("2014", "2017")
# The fit ends on a Friday.
EARLY, LATE = RETURNS["2015":"2016"], RETURNS["2017":]
FIT = je.Gaussian(EARLY).fit()
FORMS = {
    "dates": lambda r: r,
    "zone": lambda r: r.tz_localize("Asia/Tokyo"),
    "periods": lambda r: r.to_period("D"),
    "array": lambda r: r.to_numpy(),
}


def in_sample(backtest):
    assert backtest.out_of_sample == backtest._in_sample.empty
    return len(backtest._in_sample)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_result_remembers_the_returns_of_its_fit(form, tmp_path):
    fit = je.Gaussian(form(EARLY)).fit()
    assert in_sample(fit.backtest(form(LATE))) == 0
    assert in_sample(fit.apply(form(LATE)).backtest()) == 0
    assert in_sample(fit.apply(form(EARLY)).backtest()) == len(EARLY) - 1
    assert in_sample(fit.apply(form(RETURNS)).backtest()) == len(EARLY)
    assert in_sample(fit.apply(form(RETURNS["2016":])).backtest()) == len(EARLY["2016":]) - 1
    fit.append(form(LATE[:100])).save(tmp_path / "fit.json")
    longer = pickle.loads(pickle.dumps(je.load(tmp_path / "fit.json")))
    assert in_sample(longer.backtest()) == len(EARLY) - 1
    assert in_sample(longer.backtest(form(LATE[100:]))) == 0


def test_the_dates_outlast_any_chain_of_other_series():
    assert in_sample(FIT.apply(LATE).apply(RETURNS).backtest()) == len(EARLY)
    assert in_sample(FIT.apply(EARLY[:100]).backtest(EARLY[100:])) == len(EARLY) - 100
    assert in_sample(FIT.apply(RETURNS["2014":"2014"]).backtest()) == 0
    assert in_sample(FIT.apply(100 * EARLY.to_numpy(), percent=True).backtest()) == len(EARLY) - 1
    assert in_sample(FIT.append(LATE).backtest(horizon=50)) == len(EARLY) - 1
    assert in_sample(FIT.model.fix(FIT.params).append(LATE).backtest()) == 0


@given(st.integers(0, len(RETURNS) - 20), st.integers(20, 600))
def test_values_find_the_rows_that_dates_do(start, count):
    part = RETURNS[start : start + count]
    by_date = FIT.apply(part)._forecast_source.was_fitted
    by_value = FIT.apply(part.to_numpy())._forecast_source.was_fitted
    assert by_date.tolist() == part.index.isin(EARLY.index).tolist()
    assert by_value.tolist() == by_date.tolist() or by_date.sum() < 5


def test_refits_are_out_of_sample():
    assert in_sample(FIT.backtest(LATE, refit=100)) == 0
    assert in_sample(FIT.apply(EARLY[:300]).backtest(EARLY[300:], refit=50)) == 50


def test_summaries_and_comparisons_say_what_is_in_sample():
    longer = FIT.append(LATE)
    text = " ".join(str(longer.backtest().summary()).split())
    assert "Out of sample: no" in text
    assert "503 of these forecasts, from 2015-01-05 to 2016-12-30" in text
    mixture = je.combine([FIT, FIT.model.fix([0.0, 0.2])]).append(LATE)
    with pytest.warns(je.DataWarning, match="in the fit of one, mixture"):
        je.compare_forecasts({"one": longer.backtest(), "mixture": mixture.backtest()})


def test_a_file_of_release_two_is_known_by_its_moments(tmp_path):
    for result, expected in (FIT.append(LATE), len(EARLY) - 1), (FIT.apply(LATE), 0):
        content = result._document()
        del content["inference"]["fitted"]
        (tmp_path / "old.json").write_text(json.dumps(content), encoding="utf-8")
        assert in_sample(je.load(tmp_path / "old.json").backtest()) == expected


def one(stamp, name="sp500", zone=None):
    return pd.Series([0.001], pd.DatetimeIndex([stamp], tz=zone), name=name)


@pytest.mark.parametrize(
    ("rule", "stamp", "period"),
    [
        ("B", "2016-12-30 16:00", "day"),
        ("W-FRI", "2016-12-31", "week"),
        ("MS", "2016-12-31", "month"),
    ],
)
def test_the_last_period_cannot_come_again_at_a_later_stamp(rule, stamp, period):
    returns = EARLY if rule == "B" else EARLY.resample(rule).sum()
    with pytest.raises(je.DataError, match=f"same {period} as its last"):
        je.Gaussian(returns).fix([0.0, 0.2]).append(one(stamp))


def test_the_next_day_may_have_any_stamp_or_zone():
    assert FIT.append(one("2017-01-03 16:00")).append(one("2017-01-04")).nobs == FIT.nobs + 2
    zoned = je.Gaussian(EARLY.tz_localize("America/New_York")).fit()
    longer = zoned.append(one("2017-01-03", zone="UTC")).model.returns
    assert longer.index[-1] == pd.Timestamp("2017-01-03", tz="America/New_York")


def test_a_day_or_an_hour_when_the_market_is_closed_warns():
    with pytest.warns(je.DataWarning, match="2016-12-31 falls on a Saturday"):
        FIT.append(one("2016-12-31"))
    rng = np.random.default_rng(0)
    coin = pd.Series(rng.normal(0, 0.02, 100), pd.date_range(end="2016-12-30", periods=100))
    assert je.Gaussian(coin).fit().append(one("2016-12-31")).nobs == 101
    bars = pd.date_range("2024-03-04", "2024-03-16", freq="30min")
    bars = bars[bars.indexer_between_time("10:00", "16:00")]
    bars = bars[bars.day_of_week < 5]
    intraday = je.Gaussian(pd.Series(rng.normal(0, 0.002, len(bars)), bars)).fit()
    with pytest.warns(je.DataWarning, match="19:30:00 falls at a time of day"):
        intraday.append(one("2024-03-15 19:30"))
    assert intraday.append(one("2024-03-18 09:00")).nobs == len(bars) + 1


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("AAPL", "MSFT"),
        ("EUR/USD", "GBP/USD"),
        (("Close", "AAPL"), ("Close", "MSFT")),
        ("7203", "6758"),
    ],
)
def test_another_ticker_warns(old, new):
    fit = je.Gaussian(EARLY.rename(old)).fix([0.0, 0.2])
    with pytest.warns(je.DataWarning, match="If they are of the same thing, say so with .rename"):
        fit.append(LATE.rename(new))
    assert fit.append(LATE.rename(old)).model.returns.name == old


@pytest.mark.parametrize("new", [None, 0, "Adj Close", "return", "4. close", "Close ^GSPC", "gspc"])
def test_a_name_that_tells_of_no_other_asset_passes(new):
    fit = je.Gaussian(EARLY.rename("^GSPC")).fix([0.0, 0.2])
    assert fit.append(LATE.rename(new)).nobs == len(EARLY) + len(LATE)


@pytest.mark.parametrize("nothing", [LATE[:0], [], np.zeros(0), one("2017-01-02") * np.nan])
def test_a_holiday_adds_nothing(nothing):
    assert FIT.append(nothing) is FIT
    assert je.combine([FIT, FIT]).append(nothing).weights.index.equals(EARLY.index)
    with pytest.raises(je.DataError, match="no returns to forecast"):
        FIT.backtest(nothing)
    with pytest.raises(je.DataError, match="received none. Check the dates"):
        FIT.apply(nothing)


def markets(returns):
    return pd.DataFrame({"a": returns, "b": returns.to_numpy()[::-1]})


@pytest.fixture(scope="module")
def contagion():
    return je.Contagion(markets(EARLY), decay="shared").fit()


def test_several_assets_are_held_to_the_same_rules(contagion):
    weekly = markets(LATE).resample("W-FRI").sum()
    for method in contagion.append, contagion.apply:
        with pytest.raises(je.DataError, match="7 times as long"):
            method(weekly)
    with pytest.warns(je.DataWarning, match="gap of 2,9"):
        contagion.append(markets(LATE).shift(8 * 52, "7D"))
    with pytest.warns(je.DataWarning, match="Saturday"):
        contagion.append(markets(one("2016-12-31")))
    with pytest.raises(je.DataError, match="same day"):
        contagion.append(markets(one("2016-12-30 16:00")))
    assert contagion.append(markets(LATE)[:0]) is contagion


def test_a_market_may_be_closed_on_the_days_appended(contagion):
    new = markets(LATE)[:3].assign(b=np.nan)
    for given_as in new, new[["b", "a"]], {"a": new["a"], "b": []}:
        longer = contagion.append(given_as).model.returns
        pd.testing.assert_frame_equal(longer, pd.concat([markets(EARLY), new]), check_names=False)


@pytest.mark.parametrize("tails", ["common", "separate"])
def test_thresholds_do_not_carry_to_other_bars(tails):
    model = je.POTHawkes(EARLY, 0.95, tails=tails)
    result = model.fit()
    with pytest.warns(je.DataWarning, match="7 times as long as the model's, whose thresholds"):
        result.apply(LATE.resample("W-FRI").sum())
    assert result.apply(LATE).nobs == len(LATE)
