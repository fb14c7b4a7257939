"""A search on the moment filter gives up an accuracy soon after it has become inadequate."""

from collections import Counter

import numpy as np
import pytest
from cases import allowing

import jumpest as je
from jumpest.estimation.search._moments import _STEPS_PER_CHECK
from jumpest.filters.moments._accuracy import COARSE, ROUGH
from jumpest.filters.moments._filter import MomentPass


@pytest.fixture
def gradients(monkeypatch):
    """Counts those of the ascents, by the fineness of their passes."""
    counts = Counter()
    gradient = MomentPass.gradient

    def counted(run, joint):
        counts[run.accuracy.fineness] += not run.accuracy.held
        return gradient(run, joint)

    monkeypatch.setattr(MomentPass, "gradient", counted)
    return counts


def search(returns, factors):
    model = allowing(je.DataWarning, je.HestonHawkes, returns, factors=factors)
    return model._search.estimate({}, None, "hessian").optimum


@pytest.mark.slow
def test_the_rough_search_goes_on_from_the_coarse_one_after_a_broken_peg(sample, gradients):
    peg = sample.copy()
    peg.iloc[1000:1900] *= 0.1
    peg.iloc[1900] = -0.2
    assert search(peg, factors=1).gain < 0.005
    assert 0 < gradients[ROUGH.fineness] < _STEPS_PER_CHECK
    assert gradients[COARSE.fineness] < 1.5 * _STEPS_PER_CHECK


@pytest.mark.slow
def test_a_search_that_is_lost_on_a_spike_ends_early(sample, gradients):
    whole_ticks = np.log((60 * np.exp(1.5 * sample.cumsum())).round()).diff().dropna()
    assert search(whole_ticks, factors=2).gain == np.inf
    assert gradients.total() < 4 * _STEPS_PER_CHECK
