"""Types and marks are matched to the event times by their labels, and never by position."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import jumpest as je

RNG = np.random.default_rng(0)
EVENTS = pd.DataFrame(
    {
        "time": np.sort(RNG.uniform(0, 100, 60)),
        "type": RNG.choice(["buy", "sell"], 60),
        "mark": RNG.random(60),
    }
)
STAMPS = pd.Timestamp("2024-03-04", tz="UTC") + pd.to_timedelta(EVENTS["time"], "min")


def assert_in_order(model, rows=slice(None)):
    events = model._events
    assert_array_equal(np.array(events.names)[events.types], EVENTS["type"][rows])
    assert_array_equal(events.marks, EVENTS["mark"][rows])


def shuffled(frame, seed=0):
    return frame.sample(frac=1, random_state=seed)


@given(st.integers(0, 10_000))
def test_sorting_the_times_alone_is_safe(seed):
    raw = shuffled(EVENTS, seed).reset_index(drop=True)
    with pytest.raises(je.DataError, match="Sort them"):
        je.MultivariateHawkes(raw["time"], raw["type"])
    times = raw["time"].sort_values()
    marks = shuffled(raw["mark"], seed + 1)
    assert_in_order(je.MultivariateHawkes(times, raw["type"], marks=marks))
    assert_array_equal(je.PowerLawHawkes(times, marks=marks)._events.marks, EVENTS["mark"])


def test_rows_without_an_event_are_no_types():
    types = EVENTS["type"].mask(EVENTS.index >= 40, "cancel")
    model = je.MultivariateHawkes(EVENTS["time"][:40], types, marks=EVENTS["mark"])
    assert model.types == ["buy", "sell"]
    assert_in_order(model, slice(40))


@pytest.mark.parametrize("times", [EVENTS["time"], STAMPS], ids=["numbers", "timestamps"])
@pytest.mark.parametrize("wrap", [pd.Index, pd.Series])
def test_a_series_may_be_indexed_by_the_times(times, wrap):
    frame = shuffled(EVENTS.set_axis(pd.Index(times)))
    if times is STAMPS:
        frame = frame.tz_convert("Asia/Tokyo")
    assert_in_order(je.MultivariateHawkes(wrap(times), frame["type"], marks=frame["mark"]))


def test_tied_times_keep_their_order():
    frame = pd.DataFrame({"type": list("abab"), "mark": [3, 4, 1, 2]}, [2.0, 2.0, 1.0, 1.0])
    model = je.MultivariateHawkes(frame.index.sort_values(), frame["type"], marks=frame["mark"])
    assert model._events.marks.tolist() == [1, 2, 3, 4]


def test_realisations_and_dicts_are_matched_part_by_part():
    parts = EVENTS[:30], EVENTS[30:]
    times, types, marks = (
        [part[name] if name == "time" else shuffled(part[name]) for part in parts]
        for name in EVENTS
    )
    assert_in_order(je.MultivariateHawkes(times, types, start=[0, 54], marks=marks))
    by_type = dict(list(EVENTS.groupby("type")))
    times = {name: part["time"] for name, part in by_type.items()}
    marks = {name: shuffled(part["mark"]) for name, part in by_type.items()}
    assert_in_order(je.MultivariateHawkes(times, marks=marks))


def test_new_events_are_matched_too():
    early = EVENTS[:40]
    late = EVENTS[40:]
    model = je.MultivariateHawkes(early["time"], early["type"], marks=early["mark"])
    result = model.fix(dict.fromkeys(model.param_names, 0.5))
    types = shuffled(late["type"])
    marks = shuffled(late["mark"], 1)
    assert_in_order(result.append(late["time"], types, marks=marks).model)
    assert_in_order(result.apply(late["time"], types, start=0, marks=marks).model, slice(40, None))


def test_row_numbers_beside_other_labels_go_by_position_and_say_so():
    times = EVENTS["time"].set_axis(EVENTS.index + 100)
    with pytest.warns(je.DataWarning, match="such as 100.*matched by position"):
        model = je.MultivariateHawkes(times, EVENTS["type"], marks=EVENTS["mark"].to_numpy())
    assert_in_order(model)


@pytest.mark.parametrize(
    ("times", "marks", "message"),
    [
        (EVENTS["time"], EVENTS["mark"].set_axis(EVENTS.index + 5), "no row with the label 0"),
        (EVENTS["time"][:30], EVENTS["mark"].set_axis(EVENTS.index % 30), "labels repeat"),
        (EVENTS["time"].to_numpy(), shuffled(EVENTS["mark"]), "labels in different orders"),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(times, marks, message):
    with pytest.raises(je.DataError, match=message):
        je.MultivariateHawkes(times, EVENTS["type"], marks=marks)
