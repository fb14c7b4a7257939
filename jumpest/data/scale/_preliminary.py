"""Estimates of the scale's coefficients that need no model of the standardised returns.

Those are taken for Student's variables times a local size, which is an exponential average of the
absolute ones before them. Fisher scoring then solves the likelihood equations with the priors. A
model's fit starts from these estimates, and `POTHawkes` keeps them.
"""

import numpy as np
import pandas as pd

from jumpest._core._typing import Floats, Values
from jumpest.data.scale._path import ScalePath

_DEGREES = 8.0
# The Fisher information of Student's law about the log of its scale.
_INFORMATION = 2 * _DEGREES / (_DEGREES + 3)
# The local size has this half-life in periods, and this weight against the mean size.
_HALF_LIFE = 10.0
_LOCAL_WEIGHT = 0.7
# In that average, a return counts as at most so many of the mean size.
_MAX_SIZE = 8.0
_MAX_ITERATIONS = 50
# The scoring ends when a step would gain less than this in log-likelihood.
_TOLERANCE = 0.005
# No step changes the log of any period's scale by more.
_MAX_STEP = 1.0


def preliminary_coefficients(path: ScalePath) -> Values:
    """The estimates for the returns of `path`, from the coefficients that its scale has."""
    parameters = path.scale.parameters
    priors = np.array([parameter.prior[1:] for parameter in parameters if parameter.prior])
    # The first coefficient is a constant, with a flat prior.
    prior_means = np.append(0.0, priors[:, 0])
    prior_precisions = np.append(0.0, priors[:, 1] ** -2.0)
    start = np.append(0.0, [path.scale.coefficients[parameter.name] for parameter in parameters])
    design = np.column_stack([np.ones(len(path.series)), path.design[:-1]])
    information = _INFORMATION * design.T @ design + np.diag(prior_precisions)
    sizes = np.abs(path.series.to_numpy()) / path.total[:-1]

    coefficients = start.copy()
    for _ in range(_MAX_ITERATIONS):
        standardised = sizes * np.exp(design[:, 1:] @ (start - coefficients)[1:])
        squares = (standardised / _local_size(standardised) / np.exp(coefficients[0])) ** 2
        scores = (_DEGREES + 1) * squares / (_DEGREES + squares) - 1
        gradient = design.T @ scores - prior_precisions * (coefficients - prior_means)
        step = np.linalg.solve(information, gradient)
        coefficients += step / max(np.abs(design @ step).max() / _MAX_STEP, 1.0)
        if gradient @ step / 2 < _TOLERANCE:
            break
    return {p.name: value for p, value in zip(parameters, coefficients[1:].tolist(), strict=True)}


def _local_size(sizes: Floats) -> Floats:
    """The size that the earlier ones predict for each period."""
    mean = sizes.mean()
    earlier = pd.Series(np.append(mean, np.minimum(sizes[:-1], _MAX_SIZE * mean)))
    average = earlier.ewm(halflife=_HALF_LIFE, adjust=False).mean().to_numpy()
    return mean + _LOCAL_WEIGHT * (average - mean)
