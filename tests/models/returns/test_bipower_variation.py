"""The running quantiles of the gap between realised variance and bipower variation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jumpest.models.returns._bipower_variation import _running_centre_and_scale, _running_quantile


@pytest.mark.parametrize("level", [0.5, 0.9])
@pytest.mark.parametrize("count", [0, 1, 2, 300])
def test_running_quantiles_are_those_of_pandas(count, level):
    # Rounding makes ties.
    values = np.random.default_rng(0).normal(size=count).round(1)
    for each in values, np.sort(values), -np.sort(values):
        order = each.argsort()
        expected = pd.Series(each).expanding().quantile(level)
        assert_allclose(
            _running_quantile(each[order], order.argsort(), level), expected, atol=1e-15
        )


def test_a_missing_gap_leaves_the_centre_and_the_scale_as_they_were():
    gaps = np.array([np.nan, 0.3, 0.1, np.nan, 0.2])
    seen = np.array(_running_centre_and_scale(gaps[~np.isnan(gaps)]))
    assert_allclose(np.array(_running_centre_and_scale(gaps))[:, 1:], seen[:, [0, 1, 1, 2]])
