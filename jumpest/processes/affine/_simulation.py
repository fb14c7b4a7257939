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
from jumpest.processes._simulator import Activity, PathSimulator
from jumpest.processes.affine._form import AffineForm
from jumpest.processes.affine._linear import Linear
from jumpest.processes.affine._square_root import (
    as_square_root,
    quadratic_exponential,
    steps_per_year,
)
from jumpest.processes.affine._state import A_co
from jumpest.processes.kernels._thinning import MAX_EVENTS

# With this many steps to the fastest time scale, this many terms leave an error of 3e-7.
_STEPS_PER_SCALE = 4
_TERMS = 5


class AffineSimulator(PathSimulator[A_co]):
    """The exact draws of a lone square-root factor, or else the steps of this module."""

    def draw_activity(
        self, periods: Floats, paths: int, rng: np.random.Generator, approximate: bool = False
    ) -> Activity:
        states = self.process._latent_state.draw(paths, rng)
        form = self.process._affine_form.checked()
        if factor := as_square_root(form):
            return factor.simulate(form, states[:, 0], periods, rng, approximate)
        return simulate(form, states, periods, rng)

    def step_count(self, periods: Floats) -> float:
        form = self.process._affine_form.checked()
        if as_square_root(form):
            return super().step_count(periods)
        return len(periods) + periods.sum() * step_rate(form, periods)


def step_rate(form: AffineForm, periods: Floats) -> float:
    """The steps that a path takes in a year, beside those that end at a jump."""
    variances, volatilities = _diffusion_rows(form)
    is_square_root = (variances[:, :-1] > 0) & (volatilities != 0)
    levels = np.maximum(form.resting_state, 1e-300)
    noise_rate = (volatilities**2 * variances[:, :-1] / levels)[is_square_root]
    reversion = np.abs(form.drift_rows[:-1]).sum(axis=0)[volatilities.any(axis=0)]
    rate = steps_per_year(periods, reversion.max(initial=0.0), noise_rate.max(initial=0.0))
    return max(rate, _STEPS_PER_SCALE * form.drift_speed)


def _diffusion_rows(form: AffineForm) -> tuple[Floats, Floats]:
    """For each diffusion that moves a factor: its variance by (state, 1), and its volatilities."""
    size = form.factor_count
    diffusions = form.factor_diffusions
    variances = np.array([Linear.of(d.variance).row(size) for d in diffusions]).reshape(
        -1, size + 1
    )
    return variances, np.array([d.volatility for d in diffusions], float).reshape(-1, size)


def simulate(
    form: AffineForm, states: Floats, periods: Floats, rng: np.random.Generator
) -> Activity:
    """A path from each of `states`."""
    size = form.factor_count
    jumps = form.jump_terms
    diffusions = form.factor_diffusions
    variances, volatilities = _diffusion_rows(form)
    loadings = np.array([d.correlation * d.price for d in diffusions], float)
    is_square_root = (variances[:, :-1] > 0) & (volatilities != 0)
    # For each diffusion, the factor that sets its own variance through it, or -1.
    root_factors = np.where(is_square_root.any(axis=1), is_square_root.argmax(axis=1), -1)
    rate = step_rate(form, periods)
    intensity = np.array(form.intensity.row(size))
    moves = np.array(form.factor_jumps(), float)
    # Jumps that leave the state alone are drawn afterwards, so they do not end a step.
    stopping_intensity = intensity if form.jumps_move_state else 0 * intensity
    ends, areas, shocks, exposure, cells, marks = _paths(
        np.array(states, order="C"), periods, 1 / rate, np.ascontiguousarray(form.drift_rows),
        variances, volatilities, root_factors, stopping_intensity, moves,
        np.array(() if jumps.per_fall is None else form.fall, float), rng,
    )  # fmt: skip
    if len(cells) >= MAX_EVENTS:
        raise ParameterError(
            f"The simulation passed {MAX_EVENTS:,} jumps; the branching ratio is "
            f"{form.branching_ratio:.3g}. Ask for a shorter time or fewer paths."
        )
    whole = areas @ form.variance.row(size)
    explained = areas @ (loadings**2 @ variances)
    activity = Activity(
        np.zeros(whole.shape, int), ends @ intensity, areas @ intensity, whole - explained,
        shocks @ loadings - explained / 2, whole_variance=whole, states=ends[..., :-1],
    )  # fmt: skip
    if not form.jumps_move_state:
        if not form.jump_law:
            return activity
        return activity._replace(
            jumps=form.jump_law._jump_sizes.draw_counts(activity.exposure, rng)
        )
    law: Any = form.marked_law
    if jumps.per_fall is None:
        sizes = jumps.price_rise * marks + (law.draw(len(marks), rng) if law else 0.0)
    else:
        sizes = np.where(marks > 0, -marks, law._jump_sizes.draw_upward(len(marks), rng))

    def by_period(weights: Floats | None) -> Any:
        return np.bincount(cells, weights, whole.size).reshape(whole.shape)

    sums = 1.0 * by_period(sizes)
    squares = 1.0 * by_period(sizes**2)
    if form.unmarked_jumps:
        sums += form.unmarked_jumps._jump_sizes.draw_sums(exposure, rng)
        squares += form.unmarked_jumps._jump_sizes.draw_sums(exposure, rng, squares=True)
    return activity._replace(jumps=by_period(None), exposure=exposure, sums=sums, squares=squares)


@inlined
def _dot(row: Floats, values: Floats) -> float:
    total = 0.0
    for i in range(len(row)):
        total += row[i] * values[i]
    return total


@inlined
def _follow_drift(drift: Floats, state: Floats, time: float, work: Floats) -> None:
    """Start `work` with the row (state, 1) after `time` of drift, and with its integral."""
    end, area, term, next_term = work
    for i in range(len(state)):
        end[i] = state[i]
        area[i] = state[i] * time
        term[i] = state[i]
    for order in range(1, _TERMS + 1):
        for i in range(len(state) - 1):
            next_term[i] = _dot(drift[:, i], term) * time / order
        term[-1] = 0.0
        for i in range(len(state) - 1):
            term[i] = next_term[i]
            end[i] += term[i]
            area[i] += term[i] * time / (order + 1)


@kernel
def _paths(
    states: Floats, periods: Floats, longest: float, drift: Floats, variances: Floats,
    volatilities: Floats, root_factors: Ints, intensity: Floats, moves: Floats, fall: Floats,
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
    shocks = np.zeros((steps, paths, len(root_factors)))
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
                _follow_drift(drift, state, time, work)
                used = max(_dot(intensity, area), 0.0)
                jumped = clock < used
                if jumped:
                    # The exposure is close to rate t + curvature t^2.
                    rate = max(_dot(intensity, state), 0.0)
                    curvature = (used - rate * time) / time**2
                    time = 2 * clock / (rate + math.sqrt(max(rate**2 + 4 * curvature * clock, 0.0)))
                    _follow_drift(drift, state, time, work)
                    used = clock
                for source, root in enumerate(root_factors):
                    variance = max(_dot(variances[source], area), 0.0)
                    damping = 1.0
                    if root < 0:
                        noise = math.sqrt(variance) * rng.standard_normal()
                    elif variance > 0 and end[root] > 0:
                        # By the step's end, reversion has undone a part of the shocks.
                        scale = volatilities[source, root]
                        damping = math.exp(drift[root, root] * time / 2)
                        new = quadratic_exponential(
                            end[root], variance * (scale * damping) ** 2, rng
                        )
                        noise = (new - end[root]) / scale
                    else:
                        continue
                    shocks[step, path, source] += noise / damping
                    for i in range(size):
                        end[i] += volatilities[source, i] * noise
                        area[i] += volatilities[source, i] * noise * time / 2
                exposure[step, path] += used
                clock = clock - used
                left = left - time
                for i in range(size + 1):
                    state[i] = ends[step, path, i] = end[i]
                    areas[step, path, i] += area[i]
                if jumped:
                    cells.append(step * paths + path)
                    marks.append(rng.standard_exponential())
                    if len(fall):
                        chance, threshold, excess_rate = fall
                        marks[-1] = (threshold + marks[-1] / excess_rate) * (rng.random() < chance)
                    clock = rng.standard_exponential()
                    for i in range(size):
                        state[i] += moves[0, i] + (moves[1, i] + moves[2, i]) * marks[-1]
    return ends, areas, shocks, exposure, np.array(cells, np.int64), np.array(marks)
