"""Partial fractions for a large network, against the matrix exponential."""

import numpy as np
import pytest

from jumpest.processes.kernels import _linear_system
from jumpest.processes.kernels._future import Excitation, Stretches, count_moments

TYPES = 4


def network(masses, rates):
    targets, sources = np.nonzero(masses)
    rates = rates[targets, sources]
    heights = masses[targets, sources] * rates
    weights = [np.array([0.5, 1.5])] * TYPES
    return Excitation.of_terms(rates, heights, targets, sources, np.ones(len(rates)), weights)


RNG = np.random.default_rng(0)
SHAPE = TYPES, TYPES
NETWORKS = {
    "stiff": network(RNG.uniform(0.05, 0.3, SHAPE), 10 ** RNG.uniform(-3, 4, SHAPE)),
    # Each type excites only the next, so the intensities oscillate.
    "ring": network(0.99 * np.roll(np.eye(TYPES), 1, axis=0), np.full(SHAPE, 3.0)),
    "explosive": network(np.full(SHAPE, 0.4), RNG.uniform(0.5, 2, SHAPE)),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_the_moments_are_those_of_the_matrix_exponential(name, monkeypatch):
    # The baselines step at 3 while the market is open, and it is closed from 5 to 6.
    baselines = np.outer([1.0, 20.0, 0.5], [0.1, 1.0, 0.0, 3.0])
    stretches = Stretches(np.array([0.0, 3, 6]), np.array([3.0, 5, 20]), baselines)
    expected = count_moments(NETWORKS[name], stretches, 20.0)
    monkeypatch.setattr(_linear_system, "_MAX_DENSE_STATES", 0)
    assert count_moments(NETWORKS[name], stretches, 20.0) == pytest.approx(expected, rel=1e-9)
