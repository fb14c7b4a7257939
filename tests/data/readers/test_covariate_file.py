import numpy as np
import pandas as pd
import pytest

import jumpest as je
from jumpest.data.readers._covariate_file import read_covariate_file
from jumpest.data.readers._prices import FileOptions

TABLE = pd.DataFrame(
    {
        "volume": [900.0, 0, 910, 905, 907],
        "prc": [-55.0, 0, 1.5, np.nan, -2],
        "permno": 14593,
        "note": "text",
    },
    pd.bdate_range("2024-05-20", periods=5, name="date"),
)


def test_zeros_and_negative_numbers_stand_for_themselves(tmp_path):
    TABLE[::-1].to_csv(tmp_path / "x.csv", sep=";", decimal=",")
    frame = read_covariate_file(tmp_path / "x.csv", [], FileOptions())
    assert list(frame) == ["volume", "prc"]
    np.testing.assert_array_equal(frame, TABLE[["volume", "prc"]])
    assert "Not used: 'permno', 'note'." in frame.attrs["reading"]
    assert list(read_covariate_file(tmp_path / "x.csv", [3, "Volume"], FileOptions())) == [
        "prc",
        "volume",
    ]


def test_a_likely_code_for_a_missing_value_is_kept_with_a_warning(tmp_path):
    TABLE.fillna(-999).to_csv(tmp_path / "x.csv")
    with pytest.warns(je.DataWarning, match="'prc' is -999 on line 5"):
        frame = read_covariate_file(tmp_path / "x.csv", ["prc"], FileOptions())
    assert frame["prc"].min() == -999
