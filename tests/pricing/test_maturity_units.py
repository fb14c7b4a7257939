"""A maturity is in years, and one in another unit is noticed."""

import datetime

import pandas as pd
import pytest

import jumpest as je


def test_a_count_of_days_is_warned_of():
    with pytest.warns(je.DataWarning, match="For days, pass 30 / 365"):
        je.European(100, [7, 30])
    je.European(100, 30.0)
    je.European(100, 10)


@pytest.mark.parametrize(
    "maturity",
    ["2024-06-21", datetime.date(2024, 6, 21), pd.Timedelta(days=30), pd.to_datetime(["2024"])],
)
def test_a_date_is_refused_with_its_conversion(maturity):
    with pytest.raises(je.ParameterError, match=r"\(expiry - today\).days / 365"):
        je.European(100, maturity)
