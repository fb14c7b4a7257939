"""Stationary laws of the Brownian variance, as SciPy's distributions."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

# A frozen distribution of `scipy.stats`, which is slow to import and has no public type for them.
ScipyDistribution: TypeAlias = Any


def discrete_distribution(values: ArrayLike, probabilities: ArrayLike = 1.0) -> ScipyDistribution:
    """The law on these `values`, which may repeat."""
    from scipy import stats

    distinct, positions = np.unique(np.ravel(values), return_inverse=True)
    masses = np.bincount(positions, np.ravel(probabilities))
    return stats.rv_discrete(values=(distinct, masses))()


def gamma_distribution(shape: float, lowest: float, scale: float) -> ScipyDistribution:
    """The law of `lowest` plus a gamma variable."""
    from scipy import stats

    return stats.gamma(shape, loc=lowest, scale=scale)
