"""Event times in every form, and the errors that name what is wrong with them."""

import datetime

import numpy as np
import pandas as pd
import pytest

import jumpest as je

VALUES = [0.5, 0.2, 1.0]
DATES = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-05"])


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([1, 2, 2, 3], {}, r"ties, the first at 2.* \(row 1\).*ties='jitter'.*ties='merge'"),
        ([1, 3, 2], {}, r"not sorted: 2 \(row 2\) follows 3"),
        (DATES[::-1], {}, "not sorted: 2024-01-02"),
        ([1, np.nan, 2], {}, "NaN in row 1"),
        ([1, None, 2], {}, "NaN in row 1"),
        ([1, np.inf], {}, "an infinity in row 1"),
        (DATES.insert(1, pd.NaT), {}, "NaN in row 1"),
        ([-1, 2], {}, "outside the window, before start"),
        ([1, 2, 3], {"end": 2.5}, r"3 \(row 2\) lies outside the window, after end"),
        ([1, 2], {"end": np.nan}, "NaN"),
        ([], {"end": 5}, "Too few events: received 0"),
        ([1], {"end": 5}, "Too few events: received 1"),
        ([1, 1], {"ties": "merge"}, "1 distinct times"),
        ([1, 1], {"ties": "jitter"}, "needs resolution="),
        (np.ones((2, 2)), {}, "one list"),
        (5, {}, "one list"),
        ("times.csv", {}, "one list"),
        (["1/2/2024", "1/3/2024"], {}, "neither numbers nor ISO"),
        ([True, False], {}, "real numbers"),
        (DATES - DATES[0], {}, "durations"),
        (DATES, {"end": 10}, "are timestamps"),
        ([1, 2], {"start": "2024-01-01"}, "are numbers"),
        (DATES, {"end": pd.Timestamp("2024-02-01", tz="UTC")}, "no time zone"),
    ],
)
def test_bad_events(times, options, message):
    with pytest.raises(je.DataError, match=message):
        je.Hawkes(times, **options)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([1, 2], {"ties": "drop"}, "ties must be one of"),
        ([1, 2], {"resolution": 1}, "needs ties='jitter'"),
        ([1, 2], {"unit": "s"}, "unit is for timestamps"),
        (DATES, {"unit": "month"}, "fixed length of time"),
        ([1, 2], {"order": (2, 2)}, "p above q"),
        ([1, 2], {"order": 2}, "pair"),
    ],
)
def test_bad_options(times, options, message):
    with pytest.raises(je.ParameterError, match=message):
        je.CARMAHawkes(times, **options)


def test_events_at_both_ends_of_the_window():
    result = je.Hawkes([0, 2], end=2).fix(VALUES)
    # The intensity is 0.5 + 0.2 exp(-t) after the first event. The log-likelihood is the sum of its
    # logs at both events, less its integral from 0 to 2.
    rates = 0.5 * (0.5 + 0.2 * np.exp(-2))
    assert result.llf == pytest.approx(np.log(rates) - 1 - 0.2 * (1 - np.exp(-2)))
    assert list(result.resid.index) == [2]
    assert result.forecast(1e-9)["intensity"].item() == pytest.approx(0.7 + 0.2 * np.exp(-2))


@pytest.mark.parametrize(
    "times",
    [
        DATES,
        DATES.to_numpy(),
        DATES.to_period("D"),
        DATES.tz_localize("America/New_York"),
        pd.Series(DATES, index=[7, 3, 5]),
        pd.DataFrame({"t": DATES}),
        [date.date() for date in DATES],
        [str(date.date()) for date in DATES],
        (0, 1, 4),
        np.array([0, 1, 4], dtype=np.uint8),
        pd.Series([0, 1, 4], dtype="Int64"),
    ],
)
def test_forms_of_the_same_times(times):
    assert je.Hawkes(times).loglike(VALUES) == je.Hawkes([0.0, 1.0, 4.0]).loglike(VALUES)


@pytest.mark.parametrize("stored", ["s", "us", "ns"])
@pytest.mark.parametrize(("unit", "per_day"), [("D", 1), ("s", 86_400)])
def test_centuries_of_timestamps(tmp_path, stored, unit, per_day):
    dates = [datetime.datetime(year, 1, 1) for year in (1700, 1850, 2020)]
    model = je.Hawkes(pd.DatetimeIndex(dates).as_unit(stored), unit=unit)
    events = model._events
    assert list(events.times) == [(date - dates[0]).days * per_day for date in dates]
    assert list(events.clock.labels(events.times)) == dates
    result = model.fix(VALUES)
    assert "2020-01-01" in str(result.summary())
    result.save(tmp_path / "fit.json")
    assert je.load(tmp_path / "fit.json").llf == result.llf


def test_medieval_timestamps_are_right_or_refused():
    dates = np.array(["1400-01-01", "1401-01-01", "2020-01-01"], "datetime64[s]")
    if pd.__version__.startswith("2."):
        with pytest.raises(je.DataError, match="needs pandas 3"):
            je.Hawkes(dates)
    else:
        # The last is (date(2020, 1, 1) - date(1400, 1, 1)).days.
        assert list(je.Hawkes(dates)._events.times) == [0, 365, 226_450]


def test_ties():
    times = [0, 1, 1, 1, 3]
    assert list(je.Hawkes(times, ties="merge").times) == [0, 1, 3]
    spread = je.Hawkes(times, ties="jitter").times
    assert spread.is_unique
    assert list(np.floor(spread)) == times
    assert spread.equals(je.Hawkes(times, ties="jitter").times)
    assert not spread.equals(je.Hawkes(times, ties="jitter", rng=1).times)


def test_an_end_in_another_unit_warns():
    with pytest.warns(je.DataWarning, match="long after the last event"):
        je.Hawkes(np.arange(20.0), end=20_000)


def test_the_users_array_may_change_afterwards():
    times = np.array([0.0, 1.0, 4.0])
    model = je.Hawkes(times)
    times[1] = 2
    assert list(model.times) == [0, 1, 4]


def test_detected_jumps_are_not_event_times(sample):
    with pytest.raises(je.DataError, match="Use POTHawkes"):
        je.Hawkes(je.detect_jumps(sample))
