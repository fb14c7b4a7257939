"""Predictive distributions of returns r = s z, from those of the standardised returns z.

The next period's scale is known, so its distribution is exact. Later scales differ by the calendar,
and depend on the returns before them. Paths of z then give pairs: X, the forecast quantity with a
scale of 1, and Y, the same with the scale moving. The law of X is known, and that of Y is taken to
be the law of g(X), where the increasing, piecewise linear g maps the paths' quantiles of X to those
of Y. This is a control variate: X and Y are so alike that few paths are needed.

Every origin uses the same random numbers, so a forecast is the same at each call.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jumpest._core._progress import progress
from jumpest._core._typing import Floats, Ints
from jumpest.data.scale._path import ScalePath
from jumpest.filters.core._state_laws import StateLaw
from jumpest.processes._base import Process
from jumpest.results.forecasts._predictive import (
    DistributionAtPoint,
    Horizon,
    LowerTail,
    MeanAndVariance,
    Predictive,
)

# X and Y drift apart with time, so the number of paths grows with the periods, within these limits.
_PATHS_PER_PERIOD = 200
_MIN_PATHS = 2_000
_MAX_PATHS = 20_000
# Those numbers suit this correlation of X and Y. The paths grow in proportion to 1 less a lower
# one, as when an event lies within a sum.
_USUAL_CORRELATION = 0.995
# A very long horizon has fewer paths again, so that one origin simulates at most this many returns.
_MAX_RETURNS = 20_000_000
_SEED = 0
# A knot of g is the mean of X and of Y between two neighbours among these quantiles.
_BIN_EDGES = np.array([0.0, 0.01, 0.04, 0.15, 0.5, 0.85, 0.96, 0.99, 1.0])


class ScaleOrigins(NamedTuple):
    """What the future scale depends on: each origin's row of the `path`, and the state of z."""

    path: ScalePath
    rows: Ints
    process: Process
    states: StateLaw


class _Draws(NamedTuple):
    """X and Y as (steps, paths), and the `scales` of each period."""

    held: Floats
    moving: Floats
    scales: Floats

    @property
    def lowest_correlation(self) -> float:
        """That of X and Y, over the steps."""
        return min(np.corrcoef(x, y)[0, 1] for x, y in zip(self.held, self.moving, strict=True))


class _Effect(NamedTuple):
    """What the scale does to each step from each origin. Arrays start with (steps, origins).

    g passes through `inputs` and `outputs`, which have a last axis of knots. The mean of Y is
    `shift` plus `stretch` times that of X, and its standard deviation is `stretch` times X's.
    `mean_square` is the mean of s² in the step's last period.
    """

    inputs: Floats
    outputs: Floats
    shift: Floats
    stretch: Floats
    mean_square: Floats


class _QuantileMap(NamedTuple):
    """g for one step: through `inputs` and `outputs`, as (origins, knots), and linear beyond."""

    inputs: Floats
    outputs: Floats

    @property
    def slopes(self) -> Floats:
        return np.diff(self.outputs) / np.diff(self.inputs)

    def inverse(self) -> "_QuantileMap":
        return _QuantileMap(self.outputs, self.inputs)

    def exponential(self, segment: int, orders: Floats) -> tuple[Floats, Floats]:
        """On one segment, e^(b g(x)) is a factor times e^(order x). These are the two, for b."""
        slopes = self.slopes[:, segment]
        intercepts = self.outputs[:, segment] - slopes * self.inputs[:, segment]
        return np.exp(orders * intercepts), orders * slopes

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """The value and the slope, at one `x` for each origin."""
        origins = np.arange(len(x))
        segment = (x[:, None] > self.inputs[:, 1:-1]).sum(axis=1)
        slope = self.slopes[origins, segment]
        return self.outputs[origins, segment] + slope * (x - self.inputs[origins, segment]), slope


class ScaledPredictive:
    """The distributions of the returns, given those of the `standardised` returns."""

    def __init__(self, standardised: Predictive, origins: ScaleOrigins) -> None:
        self.horizon: Horizon = standardised.horizon
        self._standardised = standardised
        self._origins = origins
        # By step and knot: E (knot - X)⁺.
        self._knot_moments: dict[tuple[int, int], Floats] = {}

    @cached_property
    def _effect(self) -> _Effect:
        scales = self._origins.path.total[self._origins.rows + 1][None]
        if self.horizon.steps * self.horizon.substeps == 1:
            inputs = np.broadcast_to([0.0, 1.0], (*scales.shape, 2))
            return _Effect(inputs, inputs * scales[..., None], 0 * scales, scales, scales**2)
        origins = progress(range(len(self.horizon.origins)), "Forecasts")
        by_origin = [self._simulated_effect(origin) for origin in origins]
        return _Effect(*(np.stack(field, axis=1) for field in zip(*by_origin, strict=True)))

    def _draws(self, origin: int, wanted: int) -> _Draws:
        """Those from one origin, on as many of the `wanted` paths as the limits allow."""
        horizon = self.horizon
        path, rows, process, states = self._origins
        periods = horizon.steps * horizon.substeps
        paths = min(wanted, _MAX_PATHS, _MAX_RETURNS // periods)
        process = states[origin : origin + 1].process_at_last_date(process)
        periods_per_year = horizon.substeps / horizon.period
        rng = np.random.default_rng(_SEED)
        z = process.simulate(periods, paths, periods_per_year=periods_per_year, rng=rng).to_numpy()
        scales = path.scales_after(rows[origin], z, rng)

        def by_step(returns: Floats) -> Floats:
            sums = returns.reshape(horizon.steps, horizon.substeps, paths).sum(axis=1)
            return sums.cumsum(axis=0) if horizon.cumulative else sums

        return _Draws(by_step(z), by_step(scales * z), scales)

    def _simulated_effect(self, origin: int) -> _Effect:
        """The effect from one origin, without that axis."""
        horizon = self.horizon
        wanted = max(_PATHS_PER_PERIOD * horizon.steps * horizon.substeps, _MIN_PATHS)
        draws = self._draws(origin, wanted)
        multiple = round((1 - draws.lowest_correlation) / (1 - _USUAL_CORRELATION))
        if wanted < _MAX_PATHS and multiple > 1:
            draws = self._draws(origin, multiple * wanted)
        held, moving, scales = draws
        stretch = moving.std(axis=1) / held.std(axis=1)
        last_periods = slice(horizon.substeps - 1, None, horizon.substeps)
        return _Effect(
            inputs=_bin_means(held),
            outputs=_bin_means(moving),
            shift=moving.mean(axis=1) - stretch * held.mean(axis=1),
            stretch=stretch,
            mean_square=(scales[last_periods] ** 2).mean(axis=1),
        )

    def _quantile_map(self, step: int) -> _QuantileMap:
        return _QuantileMap(self._effect.inputs[step - 1], self._effect.outputs[step - 1])

    def mean_square_scale(self) -> Floats:
        """The mean of s² in each step."""
        return self._effect.mean_square

    def moments(self) -> MeanAndVariance:
        mean, variance = self._standardised.moments()
        effect = self._effect
        return MeanAndVariance(effect.shift + effect.stretch * mean, effect.stretch**2 * variance)

    def lower_tail(self, probability: float) -> LowerTail:
        tail = self._standardised.lower_tail(probability)
        quantiles = []
        means = []
        for step, x, mean in zip(self.horizon.each_step, *tail, strict=True):
            quantile, _ = self._quantile_map(step).at(x)
            partial_moment = self._partial_moment(step, x, probability * (x - mean))
            quantiles.append(quantile)
            means.append(quantile - partial_moment / probability)
        return LowerTail(np.array(quantiles), np.array(means))

    def distribution(self, step: int, returns: Floats) -> DistributionAtPoint:
        x, jacobian = self._quantile_map(step).inverse().at(returns)
        at_x = self._standardised.distribution(step, x)
        partial_moment = self._partial_moment(step, x, at_x.lower_partial_moment)
        return DistributionAtPoint(at_x.density * jacobian, at_x.cdf, partial_moment)

    def _partial_moment(self, step: int, x: Floats, unscaled: Floats) -> Floats:
        """E (g(x) - g(X))⁺, from the `unscaled` S(x) = E (x - X)⁺.

        It is the integral of g' times the distribution function, up to x. So it is the first slope
        times S(x), plus each change of slope at a knot k below x times S(x) - S(k).
        """
        quantile_map = self._quantile_map(step)
        slopes = quantile_map.slopes
        total = slopes[:, 0] * unscaled
        for knot in range(1, slopes.shape[1]):
            position = quantile_map.inputs[:, knot]
            change = np.where(position < x, slopes[:, knot] - slopes[:, knot - 1], 0.0)
            if not change.any():
                continue
            if (step, knot) not in self._knot_moments:
                at_knot = self._standardised.distribution(step, position)
                self._knot_moments[step, knot] = at_knot.lower_partial_moment
            total = total + change * (unscaled - self._knot_moments[step, knot])
        return total

    def put(self, step: int, returns: Floats, orders: Floats) -> Floats:
        """It is the integral of the cdf against e^(bg), so each segment of g adds a part."""
        quantile_map = self._quantile_map(step)
        x, _ = quantile_map.inverse().at(returns)
        count = quantile_map.slopes.shape[1]
        total = np.zeros(len(x))
        for segment in range(count):
            start = quantile_map.inputs[:, segment]
            if segment > 0 and not (start < x).any():
                break
            factors, own_orders = quantile_map.exponential(segment, orders)
            end = x if segment == count - 1 else np.minimum(x, quantile_map.inputs[:, segment + 1])
            part = self._standardised.put(step, end, own_orders)
            if segment > 0:
                part -= self._standardised.put(step, np.minimum(start, end), own_orders)
            total += factors * part
        return total

    def exponential_moment(self, step: int, orders: Floats) -> Floats:
        """By parity at the start of g's last segment, beyond which g is linear."""
        quantile_map = self._quantile_map(step)
        last = quantile_map.slopes.shape[1] - 1
        factors, own_orders = quantile_map.exponential(last, orders)
        linear = factors * self._standardised.exponential_moment(step, own_orders)
        if last == 0:
            return linear
        linear_put = factors * self._standardised.put(
            step, quantile_map.inputs[:, last], own_orders
        )
        return linear + linear_put - self.put(step, quantile_map.outputs[:, last], orders)

    def intensity(self) -> Floats:
        return self._standardised.intensity()

    def jump_probability(self) -> Floats:
        return self._standardised.jump_probability()

    def from_last_origin(self) -> "ScaledPredictive":
        origins = self._origins
        last = origins._replace(rows=origins.rows[-1:], states=origins.states[-1:])
        return ScaledPredictive(self._standardised.from_last_origin(), last)


def _bin_means(draws: Floats) -> Floats:
    """For each row of `draws`, the means between its quantiles at `_BIN_EDGES`."""
    edges = np.round(_BIN_EDGES * draws.shape[1]).astype(int)
    return np.add.reduceat(np.sort(draws, axis=1), edges[:-1], axis=1) / np.diff(edges)
