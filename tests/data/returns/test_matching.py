"""Matching the rows of a table to the returns."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jumpest as je
from jumpest.data.returns._matching import RowMatcher

MATCHER = RowMatcher(
    argument="table", noun="rows", remedy_for_days="Pick one.", remedy_for_periods="Sum them."
)
DAYS = pd.date_range("2020-01-01", periods=70)
HOURS = pd.date_range("2020-01-01", periods=70, freq="h")


@pytest.mark.parametrize(
    ("labels", "index"),
    [
        (DAYS[1:].tz_localize("Asia/Tokyo").shift(15, "h"), DAYS),
        (DAYS[1:].to_period("D"), DAYS),
        (HOURS[1:].tz_localize("UTC").tz_convert("Asia/Tokyo"), HOURS.tz_localize("UTC")),
        (pd.RangeIndex(1, 70), pd.RangeIndex(70)),
    ],
)
def test_rows(labels, index):
    assert MATCHER.rows(labels, index).tolist() == list(range(-1, 69))


@pytest.mark.parametrize(
    ("labels", "index", "message"),
    [
        (pd.RangeIndex(70), DAYS, "Only one of table and the returns has dates"),
        (HOURS.tz_localize("UTC"), HOURS, "has a time zone"),
        (HOURS, DAYS, "several rows on a day.*Pick one"),
        (DAYS, DAYS[::7], "64 rows in the span of 10 returns. Sum them"),
    ],
)
def test_refusals(labels, index, message):
    with pytest.raises(je.DataError, match=message):
        MATCHER.rows(labels, index)


def test_empty_rows_do_not_make_a_table_more_frequent():
    has_value = np.arange(70) % 7 == 0
    assert MATCHER.rows(DAYS, DAYS[::7], has_value).tolist() == list(range(0, 70, 7))


def test_a_lone_return_is_matched_by_its_time_stamp_only_on_request():
    assert replace(MATCHER, tries_time_stamps=True).rows(HOURS, HOURS[-1:]).tolist() == [69]
    with pytest.raises(je.DataError, match="several rows on a day"):
        MATCHER.rows(HOURS, HOURS[-1:])
