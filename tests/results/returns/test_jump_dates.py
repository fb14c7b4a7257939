"""The list of jumps."""

import numpy as np
import pandas as pd
import pytest

import jumpest as je


@pytest.fixture(scope="module")
def fit():
    model = je.HestonHawkes(je.datasets.sp500_returns(), scale="moving")
    with pytest.warns(je.BoundaryWarning, match="rho stopped"):
        return model.fit()


def test_it_has_the_days_that_people_remember(fit):
    days = pd.to_datetime(["2007-02-27", "2008-09-29", "2016-06-24", "2018-02-05"])
    assert days.isin(fit.jump_dates().index).all()


def test_a_return_below_its_days_threshold_is_listed_on_request_alone(fit):
    every = fit.jump_dates(0.05, below_threshold=True)
    threshold = fit.model.threshold * fit.scale["total"][every.index]
    is_large = every["return"].abs() >= threshold
    assert not is_large.all()
    assert fit.jump_dates(0.05).index.equals(every.index[is_large])


def test_sizes_and_episodes():
    returns = pd.Series(np.random.default_rng(0).normal(0, 0.01, 300))
    returns[[0, 100, 110, 121]] = -0.1, 0.1, -0.2, 0.1
    table = je.Merton(returns).fix([0.0, 0.16, 1.0, 0.0, 0.1]).jump_dates()
    assert table["episode"].to_dict() == {0: 1, 100: 2, 110: 2, 121: 3}
    deviation = np.sqrt((0.16**2 + 0.1**2) / 252)
    assert table["deviations"].to_numpy() == pytest.approx(table["return"] / deviation)
    assert je.Gaussian(returns).fit().jump_dates().columns.equals(table.columns)
