"""`apply` and `append` on event times keep the model's trading hours, season and time zone."""

import json

import numpy as np
import pandas as pd
import pytest
from cases import ROOT
from numpy.testing import assert_allclose

import jumpest as je

HOURS, ZONE = ("09:30", "16:00"), "America/New_York"
PLAIN = {"baseline": 0.3, "excitation": 0.1, "decay": 1.0}
SEASON = {"season1": -0.8, "season2": -0.5, "season3": 0.4}


def trades(start, days, count=120, seed=0, zone=ZONE):
    rng = np.random.default_rng(seed)
    found = [
        day + pd.to_timedelta(np.sort(rng.uniform(570, 960, count)), "min")
        for day in pd.bdate_range(start, periods=days)
    ]
    return found[0].append(found[1:]).tz_localize(zone)


def seasonal(times, sessions=HOURS, cycle="day"):
    model = je.Hawkes(times, unit="min", sessions=sessions, seasonality=(cycle, 3))
    return model.fix(PLAIN | SEASON)


# The clocks change between the two, and the second lacks a holiday.
OLD, NEW = trades("2024-02-26", 10), trades("2024-03-25", 10, seed=1)
NEW = NEW[NEW.day != 29]


@pytest.mark.parametrize("zone", [ZONE, "UTC", "Asia/Tokyo", None])
def test_apply_keeps_the_hours_and_the_season_in_any_zone(zone):
    new = NEW.tz_convert(zone) if zone else NEW.tz_localize(None)
    applied, direct = seasonal(OLD).apply(new), seasonal(NEW)
    assert applied.llf == pytest.approx(direct.llf, abs=1e-6)
    assert_allclose(applied.forecast("4D"), direct.forecast("4D"), rtol=1e-6)


@pytest.mark.parametrize("hours", [HOURS, ("13:30", "20:00")])
def test_given_hours_may_be_in_either_zone(hours):
    applied = seasonal(OLD).apply(NEW.tz_convert("UTC"), sessions=hours)
    assert applied.llf == pytest.approx(seasonal(NEW).llf, abs=1e-6)


def test_apply_to_its_own_events_changes_nothing():
    sessions = pd.DataFrame({"open": OLD.normalize().unique() + pd.Timedelta("9.5h")})
    sessions["close"] = sessions["open"] + pd.Timedelta("6.5h")
    sessions.loc[3, "close"] -= pd.Timedelta("3h")
    times = OLD[(OLD.day != 29) | (OLD.hour < 13)]
    result = seasonal(times, sessions)
    assert result.apply(times).llf == pytest.approx(result.llf)


def test_append_continues_the_hours():
    later = trades("2024-03-11", 3, seed=2)
    whole = seasonal(OLD.append(later))
    assert seasonal(OLD).append(later.tz_convert("UTC")).llf == pytest.approx(whole.llf)
    # From the middle of one day to the middle of another.
    noon, end = (pd.Timestamp(f"2024-03-{day} 12:00", tz=ZONE) for day in (11, 13))
    morning = seasonal(OLD).append(later[later <= noon], noon)
    longer = morning.append(later[(later > noon) & (later <= end)], end).append(later[later > end])
    assert longer.llf == pytest.approx(whole.llf)
    assert morning.append([]) is morning


def test_overnight_sessions_and_thin_markets():
    night = trades("2024-01-01", 60, 2) + pd.Timedelta("11h")
    old, new = night[:80], night[80:]
    result = je.Hawkes(old, unit="min", sessions=("20:30", "03:00")).fix(PLAIN)
    direct = je.Hawkes(new, unit="min", sessions=("20:30", "03:00")).fix(PLAIN)
    assert result.apply(new).llf == pytest.approx(direct.llf)


def test_sessions_that_are_numbers_repeat():
    sessions = [(24.0 * day + 9, 24.0 * day + 16) for day in range(20)]
    times = je.Hawkes.simulate(PLAIN | {"baseline": 5}, 480, rng=0, sessions=sessions)
    result = je.Hawkes(times[times < 240], sessions=sessions[:10]).fix(PLAIN)
    direct = je.Hawkes(times[times > 240], sessions=sessions[10:]).fix(PLAIN)
    assert result.apply(times[times > 240]).llf == pytest.approx(direct.llf)


def test_several_types_and_realisations_keep_the_hours():
    types = np.resize(["buy", "sell"], len(OLD))
    model = je.MultivariateHawkes(OLD, types, decay="shared", unit="min", sessions=HOURS)
    applied = model.fix(dict.fromkeys(model.param_names, 0.1) | {"decay": 1}).apply(
        NEW, types[: len(NEW)]
    )
    assert applied.model._observed.window[0] == pytest.approx(9 * 390)
    days = [NEW[NEW.day == day].tz_convert("UTC") for day in (25, 26)]
    assert seasonal(OLD).apply(days).model._observed.window == pytest.approx(2 * 390)


def test_other_hours_and_irregular_ones_must_be_given():
    late = NEW + pd.Timedelta("2h")
    with pytest.raises(je.DataError, match="outside the model's trading hours.*sessions="):
        seasonal(OLD).apply(late)
    assert seasonal(OLD).apply(late, sessions=("11:30", "18:00")).nobs == len(late)
    days = pd.Series(OLD).groupby(OLD.date).agg(["min", "max"])
    with pytest.raises(je.DataError, match="no regular pattern.*sessions="):
        seasonal(OLD, days).apply(NEW)


def test_a_season_with_no_zone_says_which_clock_it_reads():
    result = seasonal(OLD.tz_localize(None))
    with pytest.warns(je.DataWarning, match="season is read on the clock of the new ones"):
        applied = result.apply(NEW)
    assert applied.llf == pytest.approx(result.apply(NEW.tz_localize(None)).llf)


def test_a_cycle_that_is_no_day_keeps_its_phase(tmp_path):
    minutes = np.sort(np.random.default_rng(0).uniform(0, 20 * 1440, 400))
    times = pd.Timestamp("2024-03-04") + pd.to_timedelta(minutes, "min")
    result = seasonal(times, None, "72h")
    later = times[times > "2024-03-11 05:00"]
    result.apply(later).save(tmp_path / "applied.json")
    assert_allclose(je.load(tmp_path / "applied.json").baseline(later), result.baseline(later))
    assert json.loads((tmp_path / "applied.json").read_text("utf-8"))["version"] == 3


def test_a_file_of_version_3_opens():
    path = ROOT / "tests" / "fixtures" / "v3-season.json"
    content = json.loads(path.read_text("utf-8"))
    assert (je.load(path).llf, content["version"]) == pytest.approx((content["llf"], 3))


def test_a_gap_in_the_record_warns():
    times = je.Hawkes.simulate(PLAIN, 500, rng=0)
    result = je.Hawkes(times, end=500).fix(PLAIN)
    with pytest.warns(je.DataWarning, match="after a silence.*sessions="):
        result.append(times + 5000)
    parted = result.append(times + 5000, sessions=[(5000, 5500)])
    assert parted.llf == pytest.approx(2 * result.llf)


def test_a_covariate_of_another_name_warns():
    vix = pd.Series([1.0, 2.0, 3.0], [0.0, 2.0, 4.0], name="vix")
    result = je.Hawkes([1.0, 3.0, 5.0], covariates=vix).fix(PLAIN | {"effect_vix": 0.1})
    with pytest.warns(je.DataWarning, match="named 'volume', and the model's 'vix'"):
        result.forecast(1, covariates=pd.Series([9.0], [5.0], name="volume"))
    assert len(result.forecast(1, covariates=pd.Series([9.0], [5.0]))) == 1


@pytest.mark.parametrize("cycle", ["day", "week"])
@pytest.mark.parametrize("kind", [je.Hawkes, je.PowerLawHawkes, je.MultivariateHawkes])
def test_nothing_happens_in_closed_hours(kind, cycle):
    types = {"types": np.resize(["a", "b"], len(OLD))} if kind is je.MultivariateHawkes else {}
    model = kind(OLD, unit="min", sessions=HOURS, seasonality=cycle, **types)
    result = model.fix(dict.fromkeys(model.param_names, 0.1))
    assert not result.forecast(["1h", "2D"]).to_numpy().any()
    assert [len(path) for path in result.simulate("1h", 2, rng=0)] == [0, 0]
    assert result.append([], **dict.fromkeys(types, ()), end="2024-03-09").llf == result.llf
