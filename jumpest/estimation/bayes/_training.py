"""Train a surrogate of the posterior around one mode.

In each round, the true density is evaluated at draws from the current surrogate. They measure the
surrogate's error. Those at which it was most wrong join its training set, with their gradients.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats, Ints
from jumpest.estimation.bayes._adaptation import (
    INITIAL_LEAPFROG_STEPS,
    TEMPERATURE,
    adapt_mass_matrix,
    adapt_move_length,
    equilibrate,
)
from jumpest.estimation.bayes._density import LogPosterior
from jumpest.estimation.bayes._modes import Mode
from jumpest.estimation.bayes._proposals import HamiltonianSampler
from jumpest.estimation.bayes._settings import Settings, UnsuitableError
from jumpest.estimation.bayes._surrogate import Surrogate, TrainingSet
from jumpest.estimation.bayes._tails import has_heavy_tail, tail_points

# A kept draw may repeat the one before at most this often. R-hat then stays below 1.01.
_MAX_REPEAT_RATE = 0.12
# The first round has this many training points, times the number of coordinates plus one.
_POINTS_PER_DIMENSION = 5
# A later round adds this share of the points so far.
_ROUND_GROWTH = 0.5
# For each point that it adds, a round evaluates the density at this many.
_CANDIDATES_PER_POINT = 2
# It evaluates this many if the equations limit the points, which then have to be the best ones.
_CANDIDATES_PER_SCARCE_POINT = 5
# The points are scarce if the equations allow fewer than this many times those of the first round.
_MIN_AMPLE_ROUNDS = 6
# A log density with its gradient costs about this many plain ones.
_GRADIENT_COST = 3
# Above this rate the training goes on however short the chains are, or NUTS might take over.
_POOR_REJECTION_RATE = 0.5
# The last round adds only this share of its points, where the errors are largest.
_LAST_ROUND_SHARE = 0.5
# However small `tune` is, it allows this many times the points of the first round.
_MIN_ROUNDS = 3
# The Gaussian process is fitted to at most this many values and partial derivatives.
_MAX_EQUATIONS = 4500
# Importance weights are truncated at this quantile, so that no single draw decides an estimate.
_WEIGHT_QUANTILE = 0.95
# A log density further below the mode's than this is too extreme to train on.
_MAX_DROP = 150.0
# The value imputed for it is at least this far below the mode's, plus the number of coordinates.
_MIN_IMPUTED_DROP = 15.0
# At least this many particles represent the surrogate's law.
_MIN_PARTICLES = 256
# A log density within this of the mode's, plus the number of coordinates, is a typical draw's.
_TYPICAL_DROP = 2.0


class TrainedSurrogate(NamedTuple):
    """A sampler of the surrogate, draws from it, and the share that a chain would reject."""

    mode: Mode
    training: TrainingSet
    sampler: HamiltonianSampler
    particles: Floats
    rejection_rate: float

    def retrained(self, density: LogPosterior, points: Floats) -> "TrainedSurrogate":
        """The same, with these `points` in its training set too."""
        if not len(points):
            return self
        training = self.training.extended(_evaluate(density, self.mode, points))
        sampler = self.sampler._replace(surrogate=Surrogate(self.mode, training))
        return self._replace(training=training, sampler=sampler)


def thinning(rejection_rate: float) -> float:
    """The steps to a kept draw. It repeats the previous one with the chance rate ** steps."""
    if rejection_rate >= 1:
        return math.inf
    return math.log(_MAX_REPEAT_RATE) / math.log(max(rejection_rate, _MAX_REPEAT_RATE))


def _evaluate(density: LogPosterior, mode: Mode, points: Floats) -> TrainingSet:
    """A training set at `points`.

    Where the true value is missing or extreme, the set has that of the mode's normal law, clipped.
    """
    evaluations = [density(point) for point in points]
    log_densities = np.array([value for value, _ in evaluations])
    gradients = np.array([gradient for _, gradient in evaluations])
    unusable = ~(log_densities > mode.log_density - _MAX_DROP)
    offsets = points - mode.point
    imputed_gradients = np.linalg.solve(mode.covariance, -offsets.T).T
    normal_drop = -(offsets * imputed_gradients).sum(axis=1) / 2
    imputed_drop = np.clip(normal_drop, _MIN_IMPUTED_DROP + len(mode.point), _MAX_DROP)
    imputed_gradients *= (imputed_drop / np.maximum(normal_drop, 1.0))[:, None]
    return TrainingSet(
        points=points,
        log_densities=np.where(unusable, mode.log_density - imputed_drop, log_densities),
        gradients=np.where(unusable[:, None], imputed_gradients, gradients),
    )


def _rejection_rate(log_true: Floats, log_surrogate: Floats) -> float:
    """The rate for independent proposals, from both log densities at draws of the tempered law.

    With w the ratio of the densities, the acceptance is E min(w' / w, 1), where w is at a draw of
    the true law and w' at one of the surrogate's. Importance weights give both from these draws.
    """
    importance = np.exp((log_surrogate - log_surrogate.max()) * (1 - 1 / TEMPERATURE))
    importance = importance / importance.sum()
    log_ratios = log_true - log_surrogate
    limit = np.quantile(log_ratios, _WEIGHT_QUANTILE, method="lower")
    start_weights = importance * np.exp(np.minimum(log_ratios - limit, 0.0))
    acceptance = np.nan_to_num(np.exp(np.minimum(log_ratios - log_ratios[:, None], 0.0)))
    rate = 1 - float(start_weights @ acceptance @ importance / start_weights.sum())
    return rate if math.isfinite(rate) else 1.0


def _worst(log_true: Floats, log_surrogate: Floats, count: int) -> Ints:
    """The `count` draws at which the surrogate is most wrong.

    Half are those where it is lowest against the true density, since a chain would stick there.
    The others are where it is highest, among the draws that it takes to be typical.
    """
    by_ratio = np.argsort(log_surrogate - log_true, kind="stable")
    too_low = by_ratio[: math.ceil(count / 2)]
    others = by_ratio[len(too_low) :][::-1]
    is_typical = log_surrogate[others] >= np.median(log_surrogate)
    return np.concatenate([too_low, others[is_typical]])[:count]


def train_surrogate(
    density: LogPosterior,
    mode: Mode,
    other_modes: list[Mode],
    share: float,
    settings: Settings,
    rng: np.random.Generator,
) -> TrainedSurrogate:
    """Train for a mode that has this `share` of the posterior.

    The training ends when the gradients that `tune` allows run out, or when another round would
    cost more than a perfect surrogate would save the chains.
    """
    dimension = len(mode.point)
    first_round = _POINTS_PER_DIMENSION * (dimension + 1)
    budget = max(settings.tune * settings.chains, _MIN_ROUNDS * first_round)
    capacity = max(_MAX_EQUATIONS // (dimension + 1), 2 * first_round)
    is_scarce = capacity < budget and capacity < _MIN_AMPLE_ROUNDS * first_round
    per_point = _CANDIDATES_PER_SCARCE_POINT if is_scarce else _CANDIDATES_PER_POINT
    budget = min(budget, capacity)
    particle_count = max(_MIN_PARTICLES, per_point * max(first_round, budget // 3))
    normals = rng.standard_normal((particle_count, dimension))
    particles = mode.point + normals @ mode.cholesky.T
    training = _evaluate(density, mode, np.vstack([mode.point, particles[:first_round]]))
    tails = tail_points(density, mode, other_modes)
    if len(tails):
        training = training.extended(_evaluate(density, mode, tails))
    surrogate = Surrogate(mode, training)
    sampler = HamiltonianSampler(surrogate, mode.point, mode.cholesky, INITIAL_LEAPFROG_STEPS)

    spent = first_round
    rejection_rate = 1.0
    is_worth_training = True
    while is_worth_training and spent < budget:
        sampler, particles = equilibrate(sampler, particles, settings, rng)
        count = min(max(first_round, int(_ROUND_GROWTH * spent)), budget - spent)
        candidates = rng.permutation(particles)[: per_point * max(count, first_round)]
        log_true = np.array([density.log_density(point) for point in candidates])
        log_surrogate, _ = sampler.surrogate(candidates)
        rejection_rate = _rejection_rate(log_true, log_surrogate)
        extra_steps = share * settings.draws * settings.chains * (thinning(rejection_rate) - 1)
        is_poor = share * rejection_rate > _POOR_REJECTION_RATE
        is_worth_training = is_poor or extra_steps > count * (per_point + _GRADIENT_COST)
        if not is_worth_training:
            count = math.ceil(count * _LAST_ROUND_SHARE)
        points = candidates[_worst(log_true, log_surrogate, count)]
        training = training.extended(_evaluate(density, mode, points))
        sampler = sampler._replace(surrogate=Surrogate(mode, training))
        spent += len(points)
        # A wrong surrogate may have misled the particles, so they restart from typical points.
        typical = training.points[
            training.log_densities >= mode.log_density - dimension - _TYPICAL_DROP
        ]
        particles = rng.choice(typical, len(particles))
        if len(typical) > 2 * dimension:
            sampler = adapt_mass_matrix(sampler, typical)

    sampler, particles = equilibrate(sampler, particles, settings, rng)
    if has_heavy_tail(density, mode, other_modes, sampler.cholesky):
        raise UnsuitableError("the posterior has heavy tails")
    sampler = adapt_move_length(sampler, particles, rng)
    return TrainedSurrogate(mode, training, sampler, particles, rejection_rate)
