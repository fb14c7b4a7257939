"""Closed hours inside the declared sessions draw a warning, whose remedy removes the excitation."""

import numpy as np
import pandas as pd
import pytest
from cases import allowing, outside_file
from hypothesis import given
from hypothesis import strategies as st

import jumpest as je

HOURS = "09:30", "16:00"
DAYS = pd.bdate_range("2024-03-04", periods=10)


def trades(spans=((570, 960),), days=DAYS, rate=0.5, seed=0):
    """Poisson trades, at `rate` a minute, in spans of minutes after midnight."""
    rng = np.random.default_rng(seed)
    parts = []
    for day in days:
        for start, end in spans:
            minutes = rng.uniform(start, end, rng.poisson(rate * (end - start)))
            parts.append(day + pd.to_timedelta(np.sort(minutes), "min"))
    return parts[0].append(parts[1:])


def branching_ratio(times, sessions):
    model = je.Hawkes(times, unit="min", sessions=sessions)
    return allowing(je.IdentificationWarning, model.fit).derived()["value"][
        "branching_ratio_in_hours"
    ]


def test_a_lunch_break():
    # The trades are Poisson, so the true branching ratio is 0.
    times = trades([(570, 690), (780, 900)])
    with pytest.warns(je.DataWarning, match="from 11:30 to 13:00 on each of 10 days"):
        assert branching_ratio(times, ("09:30", "15:00")) > 0.5
    assert branching_ratio(times, [("09:30", "11:30"), ("13:00", "15:00")]) < 0.15


def test_a_clock_change():
    times = trades().tz_localize("America/New_York").tz_convert("UTC")
    with pytest.warns(je.DataWarning, match="from 13:30 to 14:30 on each of 5 days.*tz_convert"):
        je.Hawkes(times, sessions=("13:30", "21:00"))
    assert branching_ratio(times.tz_convert("America/New_York"), HOURS) < 0.15


def test_sessions_that_are_too_wide():
    with pytest.warns(je.DataWarning, match="from 16:00 to 17:00"):
        je.Hawkes(trades(), sessions=("09:30", "17:00"))


def test_a_break_shows_in_a_thin_market_given_enough_days():
    times = trades([(570, 720), (780, 960)], pd.bdate_range("2023-01-02", periods=250), 0.01)
    with pytest.warns(je.DataWarning, match="from 12:00 to 13:0"):
        je.Hawkes(times, sessions=HOURS)


def test_an_early_close_and_holidays():
    times = trades()
    sessions = [(day + pd.Timedelta("9.5h"), day + pd.Timedelta("16h")) for day in DAYS]
    early = times[(times.day != 8) | (times.hour < 13)]
    with pytest.warns(je.DataWarning, match="to 16:00 on 2024-03-08"):
        je.Hawkes(early, sessions=HOURS)
    closed = times[~times.day.isin([5, 6, 7])]
    with pytest.warns(je.DataWarning, match="from 09:30 to 16:00 on .*2024-03-0[567]"):
        je.Hawkes(closed, sessions=sessions)
    assert je.Hawkes(closed, sessions=HOURS).times.equals(closed)


def test_a_break_in_numbers_and_in_realisations():
    times = trades([(570, 690), (780, 900)])
    minutes = ((times - DAYS[0]) / pd.Timedelta("1min")).to_numpy()
    sessions = [(1440 * day + 570, 1440 * day + 900) for day in (DAYS - DAYS[0]).days]
    with pytest.warns(je.DataWarning, match="from 1(19|20).* after the start of each of 10"):
        je.Hawkes(minutes, sessions=sessions)
    days = [minutes[minutes // 1440 == day] % 1440 for day in (DAYS - DAYS[0]).days]
    with pytest.warns(je.DataWarning, match="as if the market were closed") as caught:
        je.Hawkes(days, start=570, end=900)
    assert len(caught) == 1


@pytest.mark.parametrize("dated", [True, False])
def test_nights_inside_one_long_session(dated):
    times = trades()
    times = times if dated else (times - DAYS[0]) / pd.Timedelta("1min")
    with pytest.warns(je.DataWarning, match="as if the market were closed"):
        je.Hawkes(times, sessions=[(times[0], times[-1])])


@given(st.integers(0, 1000), st.sampled_from([0.05, 1.0, 20.0]), st.sampled_from([0.0, 0.6, 0.95]))
def test_clusters_within_the_hours_draw_no_warning(seed, decay, ratio):
    sessions = [(1440.0 * day, 1440.0 * day + 390) for day in range(12)]
    values = {"baseline": 0.5 * (1 - ratio), "excitation": ratio * decay, "decay": decay}
    times = je.Hawkes.simulate(values, sessions[-1][1], rng=seed, sessions=sessions)
    assert len(je.Hawkes(times, sessions=sessions).times) == len(times)


@pytest.mark.parametrize("grid", ["1min", "30min", "1h"])
def test_times_on_a_coarse_grid_draw_no_warning(grid):
    times = (trades(days=pd.bdate_range("2024-01-01", periods=100))).ceil(grid).unique()
    assert len(je.Hawkes(times, sessions=HOURS).times) == len(times)


@pytest.mark.parametrize("stock", ["AMZN", "GOOG"])
def test_real_trades_warn_only_with_a_halt(stock):
    times = pd.read_csv(outside_file("events", f"{stock}_trades.csv"))["time"]
    je.Hawkes(times, sessions=[(34200, 57600)], ties="merge")
    with pytest.warns(je.DataWarning, match="as if the market were closed"):
        je.Hawkes(times[~times.between(43200, 45000)], sessions=[(34200, 57600)], ties="merge")
