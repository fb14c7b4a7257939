"""The bundled series."""

import datetime

import pytest

import jumpest as je


def test_bundled_data(sample):
    assert len(sample) == 2500
    # The counts are those of datasets/README.md, and the closes are rows of the files beside it.
    assert len(je.datasets.sp500()) == 5031
    assert len(je.datasets.vix()) == 1259
    assert je.datasets.sp500()["2008-10-13"] == pytest.approx(1003.35, abs=0.005)
    assert je.datasets.vix()["2018-02-05"] == 37.32
    assert len(je.datasets.sp500_returns(end=datetime.date(1999, 1, 8))) == 4
    with pytest.raises(je.DataError, match="1999 to 2018"):
        je.datasets.sp500_returns("2020")
    with pytest.raises(je.DataError, match="must be dates"):
        je.datasets.sp500_returns("soon")
