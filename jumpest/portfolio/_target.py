"""The long-run correlation of the risk factors."""

import numpy as np

from jumpest._core._errors import DataError
from jumpest._core._typing import Floats
from jumpest.portfolio._inputs import listed
from jumpest.portfolio._market import market_loadings, market_weights

# With more factors than this for each date, the sample correlation is shrunk.
_MAX_FACTORS_PER_DATE = 0.02
# A smaller eigenvalue is rounding. One of a matrix made pair by pair is raised to the second.
_SINGULAR = 1e-7
_MIN_PAIRWISE_EIGENVALUE = 1e-3
# A factor takes part in a singular direction if its loading is this share of the largest.
_MIN_LOADING_SHARE = 0.2


def to_correlation(matrix: Floats) -> Floats:
    """`matrix` with ones on its diagonal."""
    deviations = np.sqrt(matrix.diagonal())
    correlation = matrix / np.outer(deviations, deviations)
    # Rounding may leave a diagonal above 1.
    np.fill_diagonal(correlation, 1.0)
    return correlation


def second_moments(x: Floats) -> Floats:
    """The mean of x x' over the dates. With NaN, each pair's correlation takes the dates it has."""
    is_seen = ~np.isnan(x)
    if is_seen.all():
        return x.T @ x / len(x)
    filled = np.nan_to_num(x)
    # Entry (i, j) is the sum of squares of i, on the dates that have j.
    squares = (filled**2).T @ is_seen
    correlation = filled.T @ filled / np.sqrt(squares * squares.T)
    eigenvalues, axes = np.linalg.eigh(correlation)
    # Two assets that move almost as one truly give an eigenvalue of 1 less their correlation.
    least = min(_MIN_PAIRWISE_EIGENVALUE, (1 - np.abs(np.triu(correlation, 1)).max()) / 2)
    if eigenvalues[0] < least:
        correlation = to_correlation((axes * eigenvalues.clip(least)) @ axes.T)
    deviations = np.sqrt(squares.diagonal() / is_seen.sum(axis=0))
    return correlation * np.outer(deviations, deviations)


def needs_shrinkage(x: Floats) -> bool:
    """Whether the factors are too many for the dates that they have."""
    return x.shape[1] > 2 and x.shape[1] > _MAX_FACTORS_PER_DATE * np.isfinite(x).sum(axis=0).mean()


def target_of(x: Floats) -> Floats:
    """The long-run matrix of the dynamic correlation.

    For many factors it is shrunk toward that of one common factor. The intensity is the sum of the
    correlations' variances over that of their squared distances from there, as in Ledoit and Wolf,
    "Improved Estimation of the Covariance Matrix of Stock Returns".
    """
    moments = second_moments(x)
    if not needs_shrinkage(x):
        return moments
    correlation = to_correlation(moments)
    loadings = market_loadings(correlation, market_weights(correlation))
    one_factor = np.outer(loadings, loadings)
    np.fill_diagonal(one_factor, 1.0)
    is_seen = 1.0 * ~np.isnan(x)
    variances = (1 - correlation**2) ** 2 / (is_seen.T @ is_seen)
    intensity = min(variances.sum() / ((correlation - one_factor) ** 2).sum(), 1.0)
    deviations = np.sqrt(moments.diagonal())
    return (correlation + intensity * (one_factor - correlation)) * np.outer(deviations, deviations)


def refuse_singular(scores: Floats, names: list[str]) -> None:
    """Raise a `DataError` if some factors move as one."""
    correlation = to_correlation(second_moments(scores))
    pairs = np.abs(np.triu(correlation, 1)) > 1 - _SINGULAR
    eigenvalues, axes = np.linalg.eigh(to_correlation(target_of(scores)))
    if not pairs.any() and eigenvalues[0] > _SINGULAR:
        return
    sizes = np.abs(axes[:, 0])
    involved = (
        np.argwhere(pairs)[0]
        if pairs.any()
        else np.flatnonzero(sizes > _MIN_LOADING_SHARE * sizes.max())
    )
    raise DataError(
        f"The correlation is singular, since {listed([names[k] for k in involved])} move as one. "
        "Keep one of them, and give it their combined position."
    )
