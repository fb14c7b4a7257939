"""Simulate any affine process, in short steps that end at each jump.

In a step the factors follow their drift, by a Taylor series, and a jump comes when the integral of
the intensity along that path uses up a standard exponential clock. The diffusion is then added,
by Andersen's scheme where a factor sets its own variance and so may not turn negative.
"""

import math
from typing import Any

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._jit import inlined, kernel
from jumpest._core._typing import Floats, Ints
from jumpest.processes._base import Activity
from jumpest.processes.affine._dynamics import Dynamics
from jumpest.processes.affine._linear import Linear
from jumpest.processes.affine._square_root import matched, steps_per_year
from jumpest.processes.kernels._thinning import MAX_EVENTS

# With so many steps to the fastest time scale, so many terms leave an error of 3e-7.
_STEPS_PER_SCALE = 4
_TERMS = 5


def step_rate(dynamics: Dynamics, periods: Floats) -> float:
    """The steps that a path takes in a year, beside those that end at a jump."""
    variances, volatilities = _diffusion_rows(dynamics)
    own = (variances[:, :-1] > 0) & (volatilities != 0)
    roughness = (volatilities**2 * variances[:, :-1] / np.maximum(dynamics._rest, 1e-300))[own]
    reversion = np.abs(dynamics._drift_rows[:-1]).sum(axis=0)[volatilities.any(axis=0)]
    rate = steps_per_year(periods, reversion.max(initial=0.0), roughness.max(initial=0.0))
    return max(rate, _STEPS_PER_SCALE * dynamics._speed)


def _diffusion_rows(dynamics: Dynamics) -> tuple[Floats, Floats]:
    """For each diffusion that moves a factor: its variance by (state, 1), and its volatilities."""
    size = dynamics._size
    shaking = dynamics._shaking
    variances = np.array([Linear.of(d.variance).row(size) for d in shaking]).reshape(-1, size + 1)
    return variances, np.array([d.volatility for d in shaking], float).reshape(-1, size)


def simulate(
    dynamics: Dynamics, states: Floats, periods: Floats, rng: np.random.Generator
) -> Activity:
    """A path from each of `states`."""
    size = dynamics._size
    jumps = dynamics._jumps
    shaking = dynamics._shaking
    variances, volatilities = _diffusion_rows(dynamics)
    loadings = np.array([d.correlation * d.price for d in shaking], float)
    own = (variances[:, :-1] > 0) & (volatilities != 0)
    leaders = np.where(own.any(axis=1), own.argmax(axis=1), -1)
    rate = step_rate(dynamics, periods)
    intensity = np.array(dynamics._intensity.row(size))
    moves = np.array(dynamics._moves(), float)
    ends, areas, shocks, exposure, cells, marks = _paths(
        np.array(states, order="C"), periods, 1 / rate, np.ascontiguousarray(dynamics._drift_rows),
        variances, volatilities, leaders, intensity * dynamics._jumps_move_state, moves,
        np.array(() if jumps.per_fall is None else dynamics._fall, float), rng,
    )  # fmt: skip
    if len(cells) >= MAX_EVENTS:
        raise ParameterError(
            f"The simulation passed {MAX_EVENTS:,} jumps; the branching ratio is "
            f"{dynamics._branching_ratio:.3g}. Ask for a shorter time or fewer paths."
        )
    whole = areas @ dynamics._variance.row(size)
    settled = areas @ (loadings**2 @ variances)
    activity = Activity(
        np.zeros(whole.shape, int), ends @ intensity, areas @ intensity, whole - settled,
        shocks @ loadings - settled / 2, whole_variance=whole,
    )  # fmt: skip
    if not dynamics._jumps_move_state:
        own = dynamics._law
        return activity._replace(jumps=own._counts(activity.exposure, rng)) if own else activity
    law: Any = jumps.law
    if jumps.per_fall is None:
        sizes = jumps.price_rise * marks + (law.draw(len(marks), rng) if law else 0.0)
    else:
        sizes = np.where(marks > 0, -marks, law._rises(len(marks), rng))
    counts, sums, squares = (
        np.bincount(cells, weights, whole.size).reshape(whole.shape)
        for weights in (None, sizes, sizes**2)
    )
    return activity._replace(
        jumps=counts, exposure=exposure, sums=1.0 * sums, squares=1.0 * squares
    )


@inlined
def _dot(row: Floats, values: Floats) -> float:
    total = 0.0
    for at in range(len(row)):
        total += row[at] * values[at]
    return total


@inlined
def _follow(drift: Floats, state: Floats, time: float, work: Floats) -> None:
    """Start `work` with the row (state, 1) after `time` of drift, and with its integral."""
    end, area, term, ahead = work
    for at in range(len(state)):
        end[at] = state[at]
        area[at] = state[at] * time
        term[at] = state[at]
    for order in range(1, _TERMS + 1):
        for at in range(len(state) - 1):
            ahead[at] = _dot(drift[:, at], term) * time / order
        term[-1] = 0.0
        for at in range(len(state) - 1):
            term[at] = ahead[at]
            end[at] += term[at]
            area[at] += term[at] * time / (order + 1)


@kernel
def _paths(
    states: Floats, periods: Floats, longest: float, drift: Floats, variances: Floats,
    volatilities: Floats, leaders: Ints, intensity: Floats, moves: Floats, fall: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats, Floats, Ints, Floats]:  # fmt: skip
    """By period and path: the last row (state, 1), its integral, each diffusion's integral of
    √variance dB, and the exposure. Then for each jump, its place in those tables, and its Z,
    or its fall if the factors depend on that.
    """
    paths, size = states.shape
    steps = len(periods)
    ends = np.ones((steps, paths, size + 1))
    areas = np.zeros((steps, paths, size + 1))
    shocks = np.zeros((steps, paths, len(leaders)))
    exposure = np.zeros((steps, paths))
    cells = [0][:0]
    marks = [0.0][:0]
    state = np.ones(size + 1)
    work = np.zeros((4, size + 1))
    end = work[0]
    area = work[1]
    for path in range(paths):
        state[:size] = states[path]
        clock = rng.standard_exponential()
        for step, left in enumerate(periods):
            while left > 0 and len(cells) < MAX_EVENTS:
                time = left / math.ceil(left / longest)
                _follow(drift, state, time, work)
                used = max(_dot(intensity, area), 0.0)
                jumped = clock < used
                if jumped:
                    # The exposure is close to rate t + bend t^2.
                    rate = max(_dot(intensity, state), 0.0)
                    bend = (used - rate * time) / time**2
                    time = 2 * clock / (rate + math.sqrt(max(rate**2 + 4 * bend * clock, 0.0)))
                    _follow(drift, state, time, work)
                    used = clock
                for source, leader in enumerate(leaders):
                    variance = max(_dot(variances[source], area), 0.0)
                    kept = 1.0
                    if leader < 0:
                        noise = math.sqrt(variance) * rng.standard_normal()
                    elif variance > 0 and end[leader] > 0:
                        # By the step's end, reversion has undone a part of the shocks.
                        scale = volatilities[source, leader]
                        kept = math.exp(drift[leader, leader] * time / 2)
                        new = matched(end[leader], variance * (scale * kept) ** 2, rng)
                        noise = (new - end[leader]) / scale
                    else:
                        continue
                    shocks[step, path, source] += noise / kept
                    for at in range(size):
                        end[at] += volatilities[source, at] * noise
                        area[at] += volatilities[source, at] * noise * time / 2
                exposure[step, path] += used
                clock = clock - used
                left = left - time
                for at in range(size + 1):
                    state[at] = ends[step, path, at] = end[at]
                    areas[step, path, at] += area[at]
                if jumped:
                    cells.append(step * paths + path)
                    marks.append(rng.standard_exponential())
                    if len(fall):
                        chance, threshold, excess_rate = fall
                        marks[-1] = (threshold + marks[-1] / excess_rate) * (rng.random() < chance)
                    clock = rng.standard_exponential()
                    for at in range(size):
                        state[at] += moves[0, at] + (moves[1, at] + moves[2, at]) * marks[-1]
    return ends, areas, shocks, exposure, np.array(cells, np.int64), np.array(marks)
