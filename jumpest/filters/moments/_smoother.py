"""The state and the chance of a jump in each period, given all the returns.

Later data bear on the state Y before a return only through the state Y' after it. So Rauch, Tung
and Striebel's smoother goes back by regression, with every moment given that return:

    smoothed Y - E Y = G (smoothed Y' - E Y'),   G = Cov(Y, Y') Var(Y')⁻¹

The factors are positive and very skewed, and a straight line would take them below zero. So a rise
counts by its share of the mean, and a fall by its logarithm.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from jumpest._core._jit import kernel
from jumpest._core._typing import Floats
from jumpest.filters.moments._coefficients import taylor_terms
from jumpest.filters.moments._filter import MomentPass

# Factors that jump together are nearly collinear, and the filter's errors would then swamp a
# regression. So each eigenvalue of their correlations counts as at least this.
_MIN_EIGENVALUE = 0.2
# The log of the deepest fall, which keeps its exponential above zero.
_MIN_LOG_RATIO = -30.0
# The probabilities of a jump and of none are divisors, so each is at least this.
_MIN_PROBABILITY = 1e-12
# From this chance of a jump on, the adjoint pass alone gives it.
_LIKELY = 0.5


class _GivenReturn(NamedTuple):
    """Given each return: the means and covariances of Y and of Y', and Cov(Y, Y')."""

    mean: Floats
    covariance: Floats
    next_mean: Floats
    next_covariance: Floats
    cross_covariance: Floats


def smooth(run: MomentPass, terms: Floats, no_jump_terms: Floats) -> tuple[Floats, Floats]:
    """The Taylor terms of the state after each return, and the probability of a jump in it.

    `terms` are each period's given its return, and `no_jump_terms` their part with no jump.
    """
    structure = run.coefficients.structure
    period = _moments_given_the_return(run, terms)
    root, whiten = _roots(period.covariance)
    next_root, next_whiten = _roots(period.next_covariance)
    # These singular values are correlations. Above 1, the recursion would magnify its errors.
    left, correlations, right = np.linalg.svd(whiten @ period.cross_covariance @ next_whiten.mT)
    gain = root @ (left * np.minimum(correlations, 1.0)[:, None]) @ right @ next_whiten
    explained = gain @ next_root
    unexplained = root @ root.mT - explained @ explained.mT
    # The floor on the eigenvalues added variance, which is no part of the state's.
    unexplained *= _outer(np.sqrt(_diagonal(period.covariance) / _diagonal(root @ root.mT)))

    means = period.next_mean.copy()
    covariances = period.next_covariance.copy()
    last = run.mixtures(run.laws[-1:])
    means[-1] = last.mean()[0]
    covariances[-1] = last.covariance()[0]
    _backward_recursion(period.mean, period.next_mean, gain, unexplained, means, covariances)

    slopes = np.einsum("tji,tjk,tk->ti", next_whiten, next_whiten, means - period.next_mean)
    probabilities = _jump_probabilities(
        no_jump_terms / terms[:, :1],
        period.next_mean,
        slopes,
        run.no_jump_sensitivity(no_jump_terms),
    )
    return taylor_terms(structure, means, covariances + _outer(means)), probabilities


def _moments_given_the_return(run: MomentPass, terms: Floats) -> _GivenReturn:
    """A gamma density times Y is its mean times the gamma density whose shape is higher by 1."""
    before = run.mixtures(run.laws[:-1])
    dates, count, size = before.shapes.shape
    laws = run.laws[:-1].copy()

    def terms_times(*product: int) -> Floats:
        """The Taylor terms of Y', with a product of the gamma variables of Y in each."""
        total = np.zeros(terms.shape)
        for component in range(count):
            shapes = before.shapes[:, component].copy()
            weight = np.full(dates, 1 / count)
            for i in product:
                weight *= shapes[:, i]
                shapes[:, i] += 1
            laws[:, run.equations.law_columns("shape")] = np.tile(shapes, count)
            total += weight[:, None] * run.invert_with_jump_evidence(laws)
        return total / terms[:, :1]

    first = before.scales @ np.stack([terms_times(i) for i in range(size)], axis=1)
    second = np.zeros((dates, size, size))
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        second[:, i, j] = second[:, j, i] = terms_times(i, j)[:, 0]
    mean = first[:, :, 0]
    products = first[:, :, 1 : 1 + size]
    cross_covariance = (
        products - mean[:, :, None] * (terms[:, 1 : 1 + size] / terms[:, :1])[:, None]
    )
    # As laws, both have positive means and true covariances, whatever the inversion's error.
    second = before.scales @ second @ before.scales.mT
    earlier = run.match_moments(taylor_terms(run.coefficients.structure, mean, second))
    later = run.match_moments(terms)
    return _GivenReturn(
        earlier.mean(), earlier.covariance(), later.mean(), later.covariance(), cross_covariance
    )


def _outer(rows: Floats) -> Floats:
    return rows[:, :, None] * rows[:, None]


def _diagonal(matrices: Floats) -> Floats:
    return matrices.diagonal(axis1=1, axis2=2)


def _roots(covariances: Floats) -> tuple[Floats, Floats]:
    """For each, an R with R R' equal to it but for the floor, and the inverse of R."""
    deviations = np.sqrt(_diagonal(covariances))
    values, vectors = np.linalg.eigh(covariances / _outer(deviations))
    sizes = np.sqrt(np.maximum(values, _MIN_EIGENVALUE))[:, None]
    return deviations[:, :, None] * vectors * sizes, (vectors / sizes / deviations[:, :, None]).mT


@kernel
def _backward_recursion(
    mean: Floats, next_mean: Floats, gain: Floats, unexplained: Floats, means: Floats,
    covariances: Floats,
) -> None:  # fmt: skip
    """Fill `means` and `covariances` from their last rows. Row t - 1 is the Y of period t.

    The covariance is the unexplained one plus G Var(Y') G'. On each side, a factor that has fallen
    has its deviation shrunk in proportion.
    """
    size = mean.shape[1]
    change = np.zeros(size)
    next_shrinkage = np.zeros(size)
    shrinkage = np.zeros(size)
    for t in range(len(mean) - 1, 0, -1):
        for i in range(size):
            ratio = means[t, i] / next_mean[t, i]
            change[i] = next_mean[t, i] * (ratio - 1 if ratio > 1 else math.log(ratio))
            next_shrinkage[i] = min(ratio, 1.0)
        for i in range(size):
            share = 0.0
            for j in range(size):
                share += gain[t, i, j] * change[j] / mean[t, i]
            ratio = 1 + share if share > 0 else math.exp(max(share, _MIN_LOG_RATIO))
            means[t - 1, i] = mean[t, i] * ratio
            shrinkage[i] = min(ratio, 1.0)
        for i in range(size):
            for j in range(size):
                total = unexplained[t, i, j]
                for a in range(size):
                    for b in range(size):
                        later = covariances[t, a, b] / (next_shrinkage[a] * next_shrinkage[b])
                        total += gain[t, i, a] * later * gain[t, j, b]
                covariances[t - 1, i, j] = total * shrinkage[i] * shrinkage[j]


def _jump_probabilities(
    no_jump: Floats, next_mean: Floats, slopes: Floats, derivative: Floats
) -> Floats:
    """From two approximations, each where it is the better.

    In the regression, later data weigh a path by 1 + `slopes` (Y' - E Y'). That is stable, but it
    understates a likely jump. The `derivative` of the log-likelihood by the weight of the paths
    with no jump is their probability too. It is sharper, but its error swamps a small one.
    """
    filtered_no_jump = no_jump[:, 0].clip(_MIN_PROBABILITY, 1 - _MIN_PROBABILITY)
    covariance = no_jump[:, 1 : 1 + slopes.shape[1]] - no_jump[:, :1] * next_mean
    change = (covariance * slopes).sum(axis=1)
    without = filtered_no_jump * _positive_ratio(change / filtered_no_jump)
    with_jump = (1 - filtered_no_jump) * _positive_ratio(-change / (1 - filtered_no_jump))
    by_regression = with_jump / (with_jump + without)
    by_adjoint = (1 - derivative).clip(0.0, 1.0)
    return by_regression + np.minimum(by_adjoint / _LIKELY, 1.0) ** 2 * (by_adjoint - by_regression)


def _positive_ratio(share: Floats) -> Floats:
    """1 + `share` for a rise, and its exponential for a fall."""
    return np.maximum(share, 0.0) + np.exp(share.clip(_MIN_LOG_RATIO, 0.0))
