"""Train a surrogate of the posterior around one mode.

In each round, the true density is evaluated at draws from the current surrogate. They measure the
surrogate's error. Those at which it was most wrong join its training set, with their gradients.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats, Ints
from jumpest.estimation.bayes._density import LogPosterior
from jumpest.estimation.bayes._modes import Mode
from jumpest.estimation.bayes._proposals import HamiltonianSampler
from jumpest.estimation.bayes._settings import Settings, UnsuitableError
from jumpest.estimation.bayes._surrogate import Surrogate, TrainingSet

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
# The last round adds only this share of its points, where the errors are largest.
_LAST_ROUND_SHARE = 0.5
# However small `tune` is, it allows this many times the points of the first round.
_MIN_ROUNDS = 3
# The Gaussian process is fitted to at most this many values and partial derivatives.
_MAX_EQUATIONS = 4500
# Training points are drawn from the surrogate at this temperature, so that they cover the tails.
_TEMPERATURE = 1.2
# A log density further below the mode's than this is too extreme to train on.
_MAX_DROP = 150.0
# The value imputed for it is at least this far below the mode's, plus the number of coordinates.
_MIN_IMPUTED_DROP = 15.0
# At least this many particles represent the surrogate's law.
_MIN_PARTICLES = 256
# The Hamiltonian transitions that adapt the particles to a new surrogate.
_TRANSITIONS_PER_ROUND = 4
# A log density within this of the mode's, plus the number of coordinates, is a typical draw's.
_TYPICAL_DROP = 2.0
# The leapfrog steps of a trajectory at first.
_INITIAL_LEAPFROG_STEPS = 6
# Their number grows to at most this.
_MAX_LEAPFROG_STEPS = 64
# Each coordinate's tails are probed at these numbers of standard deviations.
_PROBE_DISTANCES = 3.0, 6.0, 12.0
# Probing stops once the log density has fallen by this much.
_NEGLIGIBLE_DROP = 9.0
# A tail is heavy if it is not negligible at the last probe, and falls by less than this at twice
# the distance. An exponential one falls by about 12, and Student's with four degrees by 3.5.
_HEAVY_TAIL_DROP = 4.0
# A correlation below this may be sampling noise.
_MIN_CORRELATION = 0.25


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


def _equilibrate(
    sampler: HamiltonianSampler, particles: Floats, settings: Settings, rng: np.random.Generator
) -> tuple[HamiltonianSampler, Floats]:
    """Move the `particles` toward the surrogate's tempered law, and shorten steps that fail."""
    for _ in range(_TRANSITIONS_PER_ROUND):
        particles, acceptance, _, diverged = sampler.transition(particles, rng, _TEMPERATURE)
        # A shorter step costs little, so only half the allowed share may be rejected.
        if diverged.any() or 1 - acceptance.mean() > (1 - settings.target_accept) / 2:
            steps = min(sampler.leapfrog_steps * 4 // 3, _MAX_LEAPFROG_STEPS)
            sampler = sampler._replace(leapfrog_steps=steps)
    return sampler, particles


def _adapt_mass_matrix(sampler: HamiltonianSampler, points: Floats) -> HamiltonianSampler:
    """`sampler`, with the mean and the covariance estimated from `points` of the tempered law."""
    cholesky = np.linalg.cholesky(np.atleast_2d(np.cov(points.T)) / _TEMPERATURE)
    return sampler._replace(mean=points.mean(axis=0), cholesky=cholesky.astype(float))


def _rejection_rate(log_true: Floats, log_surrogate: Floats) -> float:
    """The rate for independent proposals, from both log densities at draws of the tempered law.

    With w the ratio of the densities, the acceptance is about E min(w' / w, 1). Importance weights
    undo the tempering.
    """
    importance = np.exp((log_surrogate - log_surrogate.max()) * (1 - 1 / _TEMPERATURE))
    importance = importance / importance.sum()
    log_ratios = log_true - log_surrogate
    start_weights = importance * np.isfinite(log_ratios)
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


def _probe_directions(cholesky: Floats) -> Floats:
    """A standard deviation either way in each coordinate, with the others regressed on it."""
    covariance = cholesky @ cholesky.T
    deviations = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(deviations, deviations)
    steps = np.where(np.abs(correlation) > _MIN_CORRELATION, correlation, 0.0) * deviations
    return np.vstack([steps, -steps])


def _tail_points(density: LogPosterior, mode: Mode, other_modes: list[Mode]) -> Floats:
    """Points out along each coordinate whose density is not negligible."""
    points = []
    for direction in _probe_directions(mode.cholesky):
        for point in mode.point + np.outer(_PROBE_DISTANCES, direction):
            is_negligible = density.log_density(point) < mode.log_density - _NEGLIGIBLE_DROP
            if is_negligible or any(other.is_near(point) for other in other_modes):
                break
            points.append(point)
    return np.reshape(points, (-1, len(mode.point)))


def _has_heavy_tail(density: LogPosterior, mode: Mode, direction: Floats) -> bool:
    """Whether the density falls only as a power of the distance."""
    log_densities = []
    for doublings, distance in enumerate(_PROBE_DISTANCES[-1] * np.array([0.5, 1.0, 2.0])):
        log_density = density.log_density(mode.point + distance * direction)
        if log_density < mode.log_density - _NEGLIGIBLE_DROP - _HEAVY_TAIL_DROP * doublings:
            return False
        log_densities.append(log_density)
    _, far, farthest = log_densities
    return 0 < far - farthest < _HEAVY_TAIL_DROP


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
    tail_points = _tail_points(density, mode, other_modes)
    if len(tail_points):
        training = training.extended(_evaluate(density, mode, tail_points))
    surrogate = Surrogate(mode, training)
    sampler = HamiltonianSampler(surrogate, mode.point, mode.cholesky, _INITIAL_LEAPFROG_STEPS)

    spent = first_round
    rejection_rate = 1.0
    is_worth_training = True
    while is_worth_training and spent < budget:
        sampler, particles = _equilibrate(sampler, particles, settings, rng)
        count = min(max(first_round, int(_ROUND_GROWTH * spent)), budget - spent)
        candidates = rng.permutation(particles)[: per_point * max(count, first_round)]
        log_true = np.array([density.log_density(point) for point in candidates])
        log_surrogate, _ = sampler.surrogate(candidates)
        rejection_rate = _rejection_rate(log_true, log_surrogate)
        extra_steps = share * settings.draws * settings.chains * (thinning(rejection_rate) - 1)
        is_worth_training = extra_steps > count * (per_point + _GRADIENT_COST)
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
            sampler = _adapt_mass_matrix(sampler, typical)

    sampler, particles = _equilibrate(sampler, particles, settings, rng)
    directions = _probe_directions(sampler.cholesky)
    if any(_has_heavy_tail(density, mode, direction) for direction in directions):
        raise UnsuitableError("the posterior has heavy tails")
    return TrainedSurrogate(mode, training, sampler, particles, rejection_rate)
