"""Which return each way of writing an event moves, and what is refused or doubted."""

import datetime

import numpy as np
import pandas as pd
import pytest
from cases import allowing
from scale_cases import calendar_returns

import jumpest as je

DAILY, QUARTERLY = calendar_returns()
COIN, _ = calendar_returns(freq="D")
THURSDAY, FRIDAY, SATURDAY, MONDAY = "2016-06-23", "2016-06-24", "2016-06-25", "2016-06-27"
NEW_YORK = "America/New_York"


def intraday(zone=None):
    opens = pd.bdate_range("2016-06-13", periods=12) + pd.Timedelta("9h30min")
    stamps = np.add.outer(opens.values, np.arange(79) * np.timedelta64(5, "m")).ravel()
    values = np.random.default_rng(0).normal(0, 0.001, len(stamps))
    return pd.Series(values, pd.DatetimeIndex(stamps).tz_localize(zone))


def moved(returns, dates):
    """The labels of the returns that hold the event."""
    scale = je.Gaussian(returns, events={"news": dates}).fix([0.0, 0.2, 1.0]).scale
    return scale.index[scale["news"] != 1].tolist()


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        ([THURSDAY], THURSDAY),
        (THURSDAY, THURSDAY),
        ([datetime.date(2016, 6, 23)], THURSDAY),
        (np.array([THURSDAY], "datetime64[D]"), THURSDAY),
        (pd.Series([THURSDAY, THURSDAY]), THURSDAY),
        (pd.Series(DAILY.index == THURSDAY, DAILY.index), THURSDAY),
        (pd.Series(1.0 * (DAILY.index == THURSDAY), DAILY.index), THURSDAY),
        ([SATURDAY], MONDAY),
        ([(THURSDAY, "before")], THURSDAY),
        ([(THURSDAY, "after open")], THURSDAY),
        ([(THURSDAY, "after")], FRIDAY),
        ([(FRIDAY, "AMC")], MONDAY),
        (([THURSDAY], "after"), FRIDAY),
        ({THURSDAY: "After Market Close"}, FRIDAY),
        (pd.Series(["after"], pd.to_datetime([THURSDAY])), FRIDAY),
        (pd.DataFrame({"Date": [THURSDAY], "Timing": ["after"]}), FRIDAY),
        (pd.DataFrame({"date": [THURSDAY], "time": ["16:05"]}), FRIDAY),
        (pd.DataFrame({"reaction_date": [FRIDAY], "timing": ["after"]}), FRIDAY),
        ([f"{THURSDAY} 08:30"], THURSDAY),
        ([f"{THURSDAY} 14:00"], THURSDAY),
        ([f"{THURSDAY} 16:00"], FRIDAY),
        ([pd.Timestamp(f"{THURSDAY} 14:00", tz=NEW_YORK)], THURSDAY),
        ([pd.Timestamp(f"{THURSDAY} 16:30", tz=NEW_YORK)], FRIDAY),
    ],
)
def test_daily_returns(dates, expected):
    assert moved(DAILY, dates) == [pd.Timestamp(expected)]


def test_the_day_of_a_coin_ends_at_midnight_in_utc():
    assert moved(COIN, [f"{THURSDAY} 18:00"]) == [pd.Timestamp(THURSDAY)]
    late = pd.Timestamp(f"{THURSDAY} 21:00", tz=NEW_YORK)
    assert moved(COIN, [late]) == [pd.Timestamp(FRIDAY)]


def test_weekly_and_undated_returns():
    weekly = DAILY.resample("W-FRI").sum()
    assert moved(weekly, [THURSDAY]) == [pd.Timestamp(FRIDAY)]
    assert moved(weekly, [(FRIDAY, "after")]) == [pd.Timestamp("2016-07-01")]
    assert moved(DAILY.to_numpy(), [(7, "before"), (30, "after")]) == [7, 31]


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        ([f"{THURSDAY} 14:00"], f"{THURSDAY} 14:05"),
        ([f"{THURSDAY} 08:30"], f"{THURSDAY} 09:30"),
        ([(THURSDAY, "before")], f"{THURSDAY} 09:30"),
        ([(THURSDAY, "after")], f"{FRIDAY} 09:30"),
        ([pd.Timestamp(f"{THURSDAY} 18:00", tz="UTC")], f"{THURSDAY} 14:05"),
    ],
)
def test_intraday_returns(dates, expected):
    assert moved(intraday(NEW_YORK), dates) == [pd.Timestamp(expected, tz=NEW_YORK)]


def test_a_table_names_its_kinds():
    table = pd.DataFrame({"date": [THURSDAY, FRIDAY], "kind": ["cpi", "fomc"]})
    assert je.Gaussian(DAILY, events=table).param_names[2:] == ["effect_cpi", "effect_fomc"]


@pytest.mark.parametrize(
    ("returns", "dates", "message"),
    [
        (DAILY, [(THURSDAY, "noon")], "the timing 'noon'"),
        (DAILY, ["23/06/2016"], "pandas.to_datetime"),
        (DAILY, [THURSDAY, None], "NaN in row 1"),
        (DAILY, [3, 40], "Only one of"),
        (DAILY.to_numpy(), [THURSDAY], "Only one of"),
        (DAILY, DAILY.index[:900], "90% of the periods"),
        (DAILY, DAILY.iloc[:5], "numbers by date"),
        (DAILY, pd.DataFrame({"day": [THURSDAY], "eps": [1]}), "a column named date"),
        (DAILY, pd.DataFrame({"date": [THURSDAY] * 2, "symbol": ["A", "B"]}), "2 assets"),
        (intraday(), [THURSDAY], "its time of day"),
        (intraday(), [pd.Timestamp(f"{THURSDAY} 18:00", tz="UTC")], "tz_localize"),
    ],
)
def test_refusals(returns, dates, message):
    with pytest.raises(je.DataError, match=message):
        je.Gaussian(returns, events={"news": dates})


def test_names_must_tell_the_parts_apart():
    with pytest.raises(je.ParameterError, match="already names a column"):
        je.Gaussian(DAILY, events={"total": QUARTERLY})
    with pytest.raises(je.DataError, match="'again' follows from the other parts"):
        je.Gaussian(DAILY, events={"earnings": QUARTERLY, "again": QUARTERLY})


def test_dates_that_are_a_day_off_are_noticed_and_the_remedy_mends_them():
    evenings = QUARTERLY - pd.offsets.BDay()
    with pytest.warns(je.DataWarning, match="returns after the events .* timing 'after'"):
        je.Gaussian(DAILY, events={"news": evenings})
    assert moved(DAILY, (evenings, "after")) == moved(DAILY, QUARTERLY)
    with pytest.warns(je.DataWarning, match="returns before the events .* no timing"):
        je.Gaussian(DAILY, events={"news": (QUARTERLY, "after")})


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (QUARTERLY[6:], "Any earlier ones pass for jumps"),
        (QUARTERLY[:9], "their dates end on"),
        ([(THURSDAY, "after"), (MONDAY, None)], "1 of the events 'news' have no timing"),
        ([pd.Timestamp(f"{THURSDAY} 18:00", tz="UTC")], "are in UTC"),
    ],
)
def test_doubts(dates, message):
    with pytest.warns(je.DataWarning, match=message):
        je.Gaussian(DAILY, events={"news": dates})


def test_a_forecast_into_the_next_unlisted_event_warns_until_its_date_is_added():
    past = QUARTERLY[DAILY.index[-1] >= QUARTERLY]
    result = je.Gaussian(DAILY, events={"news": past}).fit()
    result.forecast(5)
    with pytest.warns(je.DataWarning, match="their dates end on"):
        result.forecast(40)
    informed = result.append([], events={"news": QUARTERLY})
    assert informed.forecast(40).variance.iloc[0].idxmax() == 29
    assert informed.llf == result.llf


def test_a_future_event_can_be_rescheduled():
    result = je.Gaussian(DAILY, events={"news": QUARTERLY}).fit()
    with pytest.warns(je.DataWarning, match="rescheduled"):
        later = result.append([], events={"news": [QUARTERLY[16] + pd.Timedelta(days=7)]})
    variance = later.forecast(40).variance.iloc[0]
    assert variance[variance > 2 * variance.median()].index.tolist() == [34]


def test_an_event_that_has_not_yet_occurred_needs_a_multiplier():
    model = je.Gaussian(DAILY, events={"vote": [DAILY.index[-1] + pd.offsets.BDay()]})
    with pytest.warns(je.IdentificationWarning, match="fixed={'effect_vote': 0.69}"):
        unknown = model.fit()
    assert np.isnan(unknown.bse["effect_vote"])
    assumed = model.fit(fixed={"effect_vote": 0.69})
    ratio = assumed.forecast().value_at_risk() / unknown.forecast().value_at_risk()
    assert ratio.iloc[0, 0] == pytest.approx(2, rel=0.01)


def test_new_events_need_a_name_that_was_fitted():
    result = allowing(je.IdentificationWarning, je.Gaussian(DAILY, events={"a": [FRIDAY]}).fit)
    with pytest.raises(je.ParameterError, match="no estimate of the effect of 'b'"):
        result.append([], events={"b": [MONDAY]})
    with pytest.raises(je.ParameterError, match="built without events="):
        je.Gaussian(DAILY).fit().append([], events={"a": [MONDAY]})


def test_time_stamps_are_moved_to_the_zone_of_daily_returns():
    tokyo = DAILY.tz_localize("Asia/Tokyo")
    statement = pd.Timestamp(f"{THURSDAY} 14:00", tz=NEW_YORK)
    assert moved(tokyo, [statement]) == [pd.Timestamp(FRIDAY, tz="Asia/Tokyo")]


def test_a_time_is_not_added_to_a_time_stamp():
    table = pd.DataFrame({"date": [f"{THURSDAY} 08:00"], "time": ["08:00"]})
    assert moved(DAILY, table) == [pd.Timestamp(THURSDAY)]


def test_midnight_is_a_time_for_a_coins_intraday_bars():
    hourly = calendar_returns(240, freq="h")[0].tz_localize("UTC") / 5
    funding = pd.date_range("2015-01-05", periods=30, freq="8h", tz="UTC")
    for stamps in funding, funding[::3]:
        assert moved(hourly, stamps)[:3] == (stamps[:3] + pd.Timedelta(hours=1)).tolist()


def test_an_array_of_flags():
    flags = DAILY.index.isin(QUARTERLY)
    assert moved(DAILY.to_numpy(), 1 * flags) == np.flatnonzero(flags).tolist()
    assert moved(DAILY, flags) == QUARTERLY[:16].tolist()


def test_weeks_that_are_labelled_by_their_start_are_noticed():
    weekly = DAILY.resample("W-MON", label="left", closed="left").sum()
    with pytest.warns(je.DataWarning, match="to_period"):
        moved(weekly, [THURSDAY])
    assert moved(weekly.to_period("W"), [THURSDAY]) == [pd.Period(THURSDAY, "W")]


def test_right_dates_are_seldom_doubted():
    for seed in range(30):
        returns, _ = calendar_returns(300, multiplier=1.0, seed=seed)
        returns *= np.random.default_rng(seed).lognormal(0, 0.5, len(returns))
        assert len(moved(returns, returns.index[10::21])) == 14


def test_a_short_sample_sees_the_event_after_a_holiday():
    returns = je.datasets.sp500_returns("2016", "2017-01-13")
    events = {"news": [("2017-01-17", "before")]}
    result = je.Gaussian(returns, events=events).fix([0.0, 0.2, 1.0])
    assert result.forecast(3).variance.iloc[0].idxmax() == 1
    after_holiday = je.datasets.sp500_returns("2017-01-17", "2017-01-17")
    alone = result.apply(after_holiday, events={"news": [("2017-01-13", "after")]})
    assert alone.scale["news"].iloc[0] == pytest.approx(np.e)


def test_other_returns_do_not_silently_get_the_models_events():
    other, _ = calendar_returns(seed=1)
    dated = je.Gaussian(DAILY, events={"news": QUARTERLY}).fit()
    with pytest.warns(je.DataWarning, match="another asset's"):
        dated.apply(other)
    assert dated.apply(other, events={"news": QUARTERLY}).nobs == 1000
    undated = je.Gaussian(DAILY.to_numpy(), events={"news": np.arange(20, 1100, 63)}).fit()
    with pytest.raises(je.DataError, match="cannot be matched"):
        undated.apply(other.to_numpy())
