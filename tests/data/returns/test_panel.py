"""The returns of several assets are matched by their dates."""

import pytest

import jumpest as je


def test_assets_need_dates_to_be_matched_by(sample):
    with pytest.raises(je.DataError, match="cannot be matched"):
        je.Contagion({"a": sample, "b": sample.to_numpy()})
    with pytest.raises(je.DataError, match="no dates to match them by"):
        je.Contagion({"a": sample.to_numpy(), "b": sample.to_numpy()[5:]})
