"""Simulate any affine process, in short steps that end at each jump.

In a step the factors follow their drift, by a Taylor series, and a jump comes when the integral of
the intensity along that path uses up a standard exponential clock. The diffusion is then added,
by Andersen's scheme where a factor sets its own variance and so may not turn negative.

Nearly all steps have the length of the one before, so they share the matrix of that series.
"""

import math
from typing import Any, NamedTuple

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
# Steps whose lengths differ by less than this share differ only by rounding.
_SAME_LENGTH = 1e-12
# The kernel fills so many tables before those of the factors.
_TABLES = 5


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


class _PathCoefficients(NamedTuple):
    """An `AffineForm` as the kernel reads it.

    The rows are tuples, so that the kernel is compiled for each number of factors, without loops
    over them.
    """

    # By order k: the matrix that gives the row (state, 1) its term in t^k.
    series: Floats
    # By diffusion: the row of its variance, its volatilities, and its loading on the price.
    variances: Floats
    volatilities: Floats
    loadings: Floats
    # By diffusion: the factor that sets its own variance through it, or -1.
    root_factors: Ints
    # That factor's rate of reversion, or 0.
    reversions: Floats
    intensity: tuple[float, ...]
    # Jumps that leave the state alone are drawn afterwards, so they do not end a step.
    stopping_intensity: tuple[float, ...]
    # The price's Brownian variance, and the part of it that the factors' shocks explain.
    whole_variance: tuple[float, ...]
    explained_variance: tuple[float, ...]
    # What a jump adds to each factor: a constant, and a multiple of the jump's mark.
    shift: Floats
    per_mark: Floats
    # The law of a fall, if the factors depend on it. Otherwise it is empty.
    fall: Floats


def _coefficients(form: AffineForm) -> _PathCoefficients:
    size = form.factor_count
    variances, volatilities = _diffusion_rows(form)
    loadings = np.array([d.correlation * d.price for d in form.factor_diffusions], float)
    is_square_root = (variances[:, :-1] > 0) & (volatilities != 0)
    root_factors = np.where(is_square_root.any(axis=1), is_square_root.argmax(axis=1), -1)
    drift = np.pad(form.drift_rows, ((0, 0), (0, 1))).T
    powers = [np.linalg.matrix_power(drift, k) / math.factorial(k) for k in range(_TERMS + 1)]
    intensity = tuple(map(float, form.intensity.row(size)))
    shift, rise, per_fall = np.array(form.factor_jumps(), float)
    return _PathCoefficients(
        series=np.array(powers, order="C"),
        variances=variances,
        volatilities=volatilities,
        loadings=loadings,
        root_factors=root_factors,
        reversions=-drift.diagonal()[root_factors],
        intensity=intensity,
        stopping_intensity=intensity if form.jumps_move_state else (0.0,) * (size + 1),
        whole_variance=tuple(map(float, form.variance.row(size))),
        explained_variance=tuple(map(float, loadings**2 @ variances)),
        shift=shift,
        per_mark=rise + per_fall,
        fall=np.array(() if form.jump_terms.per_fall is None else form.fall, float),
    )


def simulate(
    form: AffineForm, states: Floats, periods: Floats, rng: np.random.Generator
) -> Activity:
    """A path from each of `states`."""
    jumps = form.jump_terms
    shape = len(periods), len(states)
    tables = np.empty((_TABLES + form.factor_count, *shape))
    longest = 1 / step_rate(form, periods)
    cells, marks = _paths(
        _coefficients(form), np.array(states, order="C"), periods, longest, rng, tables
    )
    if len(cells) >= MAX_EVENTS:
        raise ParameterError(
            f"The simulation passed {MAX_EVENTS:,} jumps; the branching ratio is "
            f"{form.branching_ratio:.3g}. Ask for a shorter time or fewer paths."
        )
    intensity, exposure, variance, shock, whole = tables[:_TABLES]
    ends = np.moveaxis(tables[_TABLES:], 0, -1)
    counts = np.bincount(cells, minlength=whole.size).reshape(shape)
    activity = Activity(
        counts, intensity, exposure, variance, shock, whole_variance=whole, states=ends
    )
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

    def by_period(weights: Floats) -> Floats:
        # With no jumps at all, the sums would be integers.
        return np.bincount(cells, weights, whole.size).reshape(shape).astype(float, copy=False)

    sums = by_period(sizes)
    squares = by_period(sizes**2)
    if form.unmarked_jumps:
        sums += form.unmarked_jumps._jump_sizes.draw_sums(exposure, rng)
        squares += form.unmarked_jumps._jump_sizes.draw_sums(exposure, rng, squares=True)
    return activity._replace(sums=sums, squares=squares)


@inlined
def _dot(row: tuple[float, ...], values: Floats) -> float:
    total = 0.0
    for i in range(len(row)):
        total += row[i] * values[i]
    return total


@inlined
def _tabulate_drift(series: Floats, time: float, size: int, flow: Floats) -> None:
    """Fill `flow` with the matrices that give the state after `time` of drift, and its integral."""
    for i in range(size):
        for j in range(size + 1):
            end = 0.0
            area = 0.0
            for order in range(_TERMS, -1, -1):
                end = end * time + series[order, i, j]
                area = (area + series[order, i, j] / (order + 1)) * time
            flow[0, i, j] = end
            flow[1, i, j] = area


@inlined
def _follow_drift(flow: Floats, state: Floats, size: int, end: Floats, area: Floats) -> None:
    """Apply those matrices to the row (state, 1)."""
    for i in range(size):
        to_end = flow[0, i, size]
        to_area = flow[1, i, size]
        for j in range(size):
            to_end += flow[0, i, j] * state[j]
            to_area += flow[1, i, j] * state[j]
        end[i] = to_end
        area[i] = to_area


@kernel
def _paths(
    coefficients: _PathCoefficients, states: Floats, periods: Floats, longest: float,
    rng: np.random.Generator, tables: Floats,
) -> tuple[Ints, Floats]:  # fmt: skip
    """Fill `tables`, by period and path, with the `intensity`, `exposure`, `variance`, `shock` and
    `whole_variance` of an `Activity`, and then with each factor.

    Return each jump's place in such a table, and its mark: its Z, or its fall if the factors depend
    on that.
    """
    series = coefficients.series
    variances = coefficients.variances
    volatilities = coefficients.volatilities
    loadings = coefficients.loadings
    root_factors = coefficients.root_factors
    reversions = coefficients.reversions
    stopping_intensity = coefficients.stopping_intensity
    fall = coefficients.fall
    size = len(stopping_intensity) - 1
    paths = len(states)
    cells = [0][:0]
    marks = [0.0][:0]
    # These are rows (state, 1), or their integrals over the step and over the period.
    state = np.ones(size + 1)
    end = np.ones(size + 1)
    area = np.zeros(size + 1)
    period_area = np.zeros(size + 1)
    flow = np.zeros((2, size, size + 1))
    dampings = np.ones(len(root_factors))
    tabulated_time = -1.0
    for path in range(paths):
        for i in range(size):
            state[i] = states[path, i]
        clock = rng.standard_exponential()
        for step in range(len(periods)):
            left = periods[step]
            shock = 0.0
            exposure = 0.0
            for i in range(size + 1):
                period_area[i] = 0.0
            while left > 0:
                time = left if left < longest else left / math.ceil(left / longest)
                jumped = False
                # The step is taken again, up to the jump, if one comes.
                while True:
                    if abs(time - tabulated_time) > _SAME_LENGTH * time:
                        tabulated_time = time
                        _tabulate_drift(series, time, size, flow)
                        # By the step's end, reversion has undone a part of the shocks.
                        for source in range(len(root_factors)):
                            dampings[source] = math.exp(-reversions[source] * time / 2)
                    _follow_drift(flow, state, size, end, area)
                    area[size] = time
                    used = clock if jumped else max(_dot(stopping_intensity, area), 0.0)
                    if not clock < used:
                        break
                    # The exposure is close to rate t + curvature t^2.
                    rate = max(_dot(stopping_intensity, state), 0.0)
                    curvature = (used - rate * time) / time**2
                    time = 2 * clock / (rate + math.sqrt(max(rate**2 + 4 * curvature * clock, 0.0)))
                    jumped = True
                for source in range(len(root_factors)):
                    root = root_factors[source]
                    variance = 0.0
                    for i in range(size + 1):
                        variance += variances[source, i] * area[i]
                    if root < 0:
                        noise = math.sqrt(max(variance, 0.0)) * rng.standard_normal()
                    elif variance > 0 and end[root] > 0:
                        scale = volatilities[source, root]
                        variance *= (scale * dampings[source]) ** 2
                        new = quadratic_exponential(end[root], variance, rng)
                        noise = (new - end[root]) / scale
                    else:
                        continue
                    shock += loadings[source] * noise / dampings[source]
                    for i in range(size):
                        end[i] += volatilities[source, i] * noise
                        area[i] += volatilities[source, i] * noise * time / 2
                exposure += used
                clock = clock - used
                left = left - time
                for i in range(size + 1):
                    state[i] = end[i]
                    period_area[i] += area[i]
                if jumped:
                    mark = rng.standard_exponential()
                    if len(fall):
                        mark = (fall[1] + mark / fall[2]) * (rng.random() < fall[0])
                    cells.append(step * paths + path)
                    marks.append(mark)
                    if len(cells) >= MAX_EVENTS:
                        return np.array(cells, np.int64), np.array(marks)
                    clock = rng.standard_exponential()
                    for i in range(size):
                        state[i] += coefficients.shift[i] + coefficients.per_mark[i] * mark
            whole = _dot(coefficients.whole_variance, period_area)
            explained = _dot(coefficients.explained_variance, period_area)
            if stopping_intensity != coefficients.intensity:
                exposure = _dot(coefficients.intensity, period_area)
            tables[0, step, path] = _dot(coefficients.intensity, state)
            tables[1, step, path] = exposure
            tables[2, step, path] = whole - explained
            tables[3, step, path] = shock - explained / 2
            tables[4, step, path] = whole
            for i in range(size):
                tables[_TABLES + i, step, path] = state[i]
    return np.array(cells, np.int64), np.array(marks)
