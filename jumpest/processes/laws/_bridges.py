"""The chance of reaching a barrier, from simulated paths that are joined by Brownian bridges.

Within a step, the jumps come together at a uniformly random time, and a bridge runs on each side of
them. That is exact for a constant variance and at most one jump in a step. The same paths are also
watched in longer steps, and the difference shows whether the steps were short enough.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._core._progress import progress
from jumpest._core._typing import Floats, Ints
from jumpest.processes._simulator import PathSimulator
from jumpest.processes._state import ProcessProtocol

# This many steps make one of the longer steps.
_COARSENING = 4
# The most returns that are held at a time.
_MAX_BLOCK_RETURNS = 200_000
# A variance of 0 is replaced by this, so that it can be divided by.
_MIN_VARIANCE = 1e-200
# A difference is real if it exceeds this many of its standard errors.
_SIGNIFICANT = 3


class HitEstimate(NamedTuple):
    """Probabilities, their standard errors, and what longer steps change beyond their noise.

    Each is (barriers, maturities).
    """

    probability: Floats
    stderr: Floats
    step_effect: Floats


def simulate_hits(
    simulator: PathSimulator[ProcessProtocol],
    levels: Floats,
    maturities: Floats,
    paths: int,
    steps: int,
    rng: np.random.Generator,
) -> HitEstimate:
    """For log barriers other than 0 and rising positive `maturities`, with `steps` up to each."""
    lengths = np.diff(maturities, prepend=0.0)
    counts = _COARSENING * np.ceil(steps / _COARSENING * lengths / maturities).astype(int)
    periods = np.repeat(lengths / counts, counts)
    ends = counts.cumsum()
    block = max(_MAX_BLOCK_RETURNS // len(periods), 1)
    # The sums of the first and second powers, of the chance of a hit and of the steps' effect.
    sums = np.zeros((2, 2, len(levels), len(maturities)))
    for first in progress(range(0, paths, block), "Blocks of paths"):
        moves = _draw_moves(simulator, periods, min(block, paths - first), rng)
        merged = moves.reshape(len(moves), -1, _COARSENING, moves.shape[-1]).sum(axis=2)
        fine = _hit_chances(moves, levels, ends, rng)
        coarse = _hit_chances(merged, levels, ends // _COARSENING, rng)
        draws = np.array([fine, coarse - fine])
        sums += [draws.sum(axis=-1), (draws**2).sum(axis=-1)]
    means, squares = sums / paths
    errors = np.sqrt(np.maximum(squares - means**2, 0.0) / (paths - 1))
    effect = np.maximum(np.abs(means[1]) - _SIGNIFICANT * errors[1], 0.0)
    # A barrier that no path came near may still be hit about once in as many paths.
    return HitEstimate(means[0], np.maximum(errors[0], 1 / paths), effect)


def _draw_moves(
    simulator: PathSimulator[ProcessProtocol], periods: Floats, paths: int, rng: np.random.Generator
) -> Floats:
    """The continuous move, its Brownian variance and the sum of the jumps, by period and path."""
    activity = simulator.draw_activity(periods, paths, rng, approximate=True)
    law = simulator.process._jump_law
    compensator = law._jump_sizes.compensator * activity.exposure if law else 0.0
    drift = simulator.conditional_drift(activity, periods[:, None]) - compensator
    continuous = rng.normal(drift, np.sqrt(np.maximum(activity.variance, 0.0)))
    jumps = simulator.draw_compensated_jumps(activity, rng) + compensator
    variance = np.maximum(activity.brownian_variance, _MIN_VARIANCE)
    return np.array(np.broadcast_arrays(continuous, variance, jumps))


def _hit_chances(moves: Floats, levels: Floats, ends: Ints, rng: np.random.Generator) -> Floats:
    """The chance that a path has hit each level after each of `ends` steps."""
    continuous, variance, jumps = moves
    end = (continuous + jumps).cumsum(axis=0)
    start = end - continuous - jumps
    share = rng.uniform(np.finfo(float).eps, 1.0, start.shape)
    before_jump = rng.normal(start + share * continuous, np.sqrt(share * (1 - share) * variance))
    points = np.array([start, before_jump, before_jump + jumps, end])
    variances = np.array([share * variance, (1 - share) * variance])
    chances = []
    for level in levels:
        distance = np.maximum((level - points) * math.copysign(1.0, level), 0.0)
        # A bridge between the distances a and b touches with probability exp(-2 a b / variance).
        survival = -np.expm1(-2 * distance[::2] * distance[1::2] / variances)
        chances.append(1 - survival.prod(axis=0).cumprod(axis=0)[ends - 1])
    return np.array(chances)
