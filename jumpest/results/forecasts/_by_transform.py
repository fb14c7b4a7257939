"""Predictive distributions from the characteristic function. Nothing is simulated."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._threads import one_thread
from jumpest._core._typing import Complexes, Floats, Ints
from jumpest.filters.core._state_laws import Rows, StateLaw
from jumpest.processes._base import Process
from jumpest.results.forecasts._fourier_series import FourierSeries, fourier_expansions
from jumpest.results.forecasts._predictive import (
    DistributionAtPoint,
    Horizon,
    LowerTail,
    MeanAndVariance,
)

ALL_ORIGINS = slice(None)
# The cumulants come from the characteristic function at these multiples of a small frequency.
_MULTIPLES = np.array([1.0, 2.0, 3.0])
# Richardson's weights, which extrapolate those three to zero in the square of the frequency.
_RICHARDSON = np.array([1.5, -0.6, 0.1])
# That frequency is this constant divided by the scale of a return.
_SMALL_FREQUENCY = 0.01
# There, a log characteristic function beyond this size means that the process has exploded.
_EXPLODED = 0.1
# For a stationary process, the frequency is then divided by this, up to this many times in all.
_REDUCTION = 30.0
_MAX_REDUCTIONS = 3
# A series spans at least this many standard deviations and this many jump sizes on each side.
_DEVIATIONS = 12
_JUMP_SIZES = 10
# It also spans this multiple of the distance to a return at which it is evaluated.
_MARGIN = 1.5
# So many origins find their exponential moments at once.
_CHUNK = 128
# A moment whose imaginary part is a larger share of it has passed a pole of the transform.
_MAX_IMAGINARY_SHARE = 1e-6


class FourierPredictive(ABC):
    """Moments, quantiles and densities of whatever has a characteristic function.

    The long-run variance of `process` sets the scale of the frequencies.
    """

    def __init__(self, horizon: Horizon, process: Process) -> None:
        self.horizon = horizon
        self.process = process

    @abstractmethod
    def characteristic_function(
        self, step: int, u: Floats, origins: Rows = ALL_ORIGINS, no_jumps: bool = False
    ) -> Complexes:
        """E exp(iuX), as (origins, u). With `no_jumps`, paths with a jump count for nothing."""

    @abstractmethod
    def end_step(self) -> None:
        """Drop whatever was cached for one step, and the next cannot use."""

    @property
    @abstractmethod
    def jump_tail_scale(self) -> float:
        """The size of a large jump."""

    def _steps(self) -> Iterator[int]:
        for step in self.horizon.each_step:
            with one_thread():
                yield step
            self.end_step()

    def moments(self) -> MeanAndVariance:
        return self._moments

    @cached_property
    def _moments(self) -> MeanAndVariance:
        """The first two cumulants: ln φ(u) = i mean u - variance u² / 2 + ..."""
        process = self.process
        intensity, variance = process._rate_moments.long_run_rates()
        # The scale rests on the parameters alone, so that no date's forecast moves another's.
        if math.isfinite(intensity):
            yearly_variance = process._rate_moments.total_variance(intensity, variance)
        else:
            yearly_variance = process._rate_moments.minimum_variance
        means = []
        variances = []
        for step in self._steps():
            length = self.horizon.length(step)
            scale = max(
                math.sqrt(yearly_variance * length), self.jump_tail_scale, abs(process.mu) * length
            )
            cumulants = self._cumulants(step, _SMALL_FREQUENCY / scale)
            means.append(cumulants.mean)
            variances.append(cumulants.variance)
        return MeanAndVariance(np.array(means), np.array(variances))

    def _cumulants(self, step: int, unit: float) -> MeanAndVariance:
        """Those of one step, from the characteristic function at multiples of `unit`."""
        branching_ratio = self.process._rate_moments.branching_ratio
        means, variances = np.empty((2, len(self.horizon.origins)))
        waiting = np.ones(len(means), bool)
        # A state far above the long run needs a smaller frequency. So would an explosion.
        for _ in range(_MAX_REDUCTIONS if branching_ratio < 1 else 1):
            with np.errstate(all="ignore"):
                logs = np.log(self.characteristic_function(step, unit * _MULTIPLES))
            done = waiting & (np.abs(logs) < _EXPLODED).all(axis=1)
            means[done] = logs[done].imag @ (_RICHARDSON / _MULTIPLES) / unit
            variances[done] = -2 * logs[done].real @ (_RICHARDSON / _MULTIPLES**2) / unit**2
            waiting &= ~done
            if not waiting.any():
                return MeanAndVariance(means, variances)
            unit /= _REDUCTION
        raise ParameterError(
            f"The forecast explodes by step {step}: the branching ratio is {branching_ratio:.3g}. "
            "Use a shorter horizon."
        )

    def lower_tail(self, probability: float) -> LowerTail:
        quantiles, means = np.empty((2, *self._moments.mean.shape))
        for step in self._steps():
            for origins, series in self._series(step):
                tail = series.lower_tail(probability)
                quantiles[step - 1, origins] = tail.quantile
                means[step - 1, origins] = tail.mean
        return LowerTail(quantiles, means)

    @one_thread()
    def distribution(self, step: int, returns: Floats) -> DistributionAtPoint:
        values = np.empty((len(DistributionAtPoint._fields), len(returns)))
        distances = np.abs(returns - self._moments.mean[step - 1])
        for origins, series in self._series(step, _MARGIN * distances):
            values[:, origins] = series.at(returns[origins])
        return DistributionAtPoint(*values)

    @one_thread()
    def put(self, step: int, returns: Floats, orders: Floats) -> Floats:
        puts = np.empty(len(returns))
        distances = np.abs(returns - self._moments.mean[step - 1])
        for origins, series in self._series(step, _MARGIN * distances):
            puts[origins] = series.put(returns[origins], orders[origins])
        return puts

    def jump_probability(self) -> Floats:
        zero = np.zeros(1)
        no_jump = [
            self.characteristic_function(step, zero, no_jumps=True)[:, 0].real
            for step in self._steps()
        ]
        return (1 - np.array(no_jump)).clip(0.0, 1.0)

    def _series(
        self, step: int, least_reach: Floats | float = 0.0
    ) -> Iterator[tuple[Ints, FourierSeries]]:
        def at_multiples(spacing: float, first: int, last: int, origins: Ints) -> Complexes:
            u = spacing * np.arange(first, last + 1).astype(float)
            return self.characteristic_function(step, u, origins)

        deviation = np.sqrt(self._moments.variance[step - 1])
        reach = _DEVIATIONS * deviation + _JUMP_SIZES * self.jump_tail_scale
        return fourier_expansions(
            at_multiples, self._moments.mean[step - 1], np.maximum(reach, least_reach)
        )


class TransformPredictive(FourierPredictive):
    """The distributions under `process`, mixed over the law of its state at each origin."""

    def __init__(self, horizon: Horizon, process: Process, states: StateLaw) -> None:
        super().__init__(horizon, process)
        self._states = states
        # By frequencies, length and `no_jumps`, and for the second also by the wait.
        self._exponents: dict[tuple[bytes, float, bool], Complexes] = {}
        self._transforms: dict[tuple[bytes, float, bool, float], Callable[[Rows], Complexes]] = {}

    def characteristic_function(
        self, step: int, u: Floats, origins: Rows = ALL_ORIGINS, no_jumps: bool = False
    ) -> Complexes:
        length = self.horizon.length(step)
        wait = self.horizon.wait(step)
        key = u.tobytes(), length, no_jumps
        if key not in self._exponents:
            s = np.asarray(1j * u, complex)
            self._exponents[key] = self.process._return_transform.transform_exponents(
                s, length, no_jumps
            )
        if (*key, wait) not in self._transforms:
            transform = self._states.transform(self.process, self._exponents[key], wait)
            self._transforms[*key, wait] = transform
        return self._transforms[*key, wait](origins)

    @one_thread()
    def exponential_moment(self, step: int, orders: Floats) -> Floats:
        transform = self.process._return_transform
        length = self.horizon.length(step)
        wait = self.horizon.wait(step)
        moments = np.full(len(orders), np.inf)
        # A jump may lack the moment, or the variance may make it explode within the horizon.
        rows = np.flatnonzero(orders < transform.strip[1])
        s = orders.astype(np.complex128)
        for first in range(0, len(rows), _CHUNK):
            chunk = rows[first : first + _CHUNK]
            with np.errstate(all="ignore"):
                finite = chunk[np.isfinite(transform.evaluate(s[chunk], wait + length))]
                if len(finite):
                    exponents = transform.transform_exponents(s[finite], length)
                    by_order = self._states.transform(self.process, exponents, wait)(finite)
                    moments[finite] = _real_or_infinite(by_order.diagonal())
        return moments

    def end_step(self) -> None:
        self._transforms.clear()
        if self.horizon.cumulative:
            self._exponents.clear()

    @cached_property
    def jump_tail_scale(self) -> float:
        law = self.process._jump_law
        if law is None:
            return 0.0
        # A tail that falls as exp(-rate x) has the mean 1 / rate, and a transform up to that rate.
        return max(law._jump_sizes.second_moment**0.5, *(1 / abs(end) for end in law.strip))

    def intensity(self) -> Floats:
        times = (step * self.horizon.period for step in self._steps())
        return np.array([self._states.expected_rates(self.process, time)[0] for time in times])

    def from_last_origin(self) -> "TransformPredictive":
        horizon = self.horizon._replace(origins=self.horizon.origins[-1:])
        return TransformPredictive(horizon, self.process, self._states[-1:])


def _real_or_infinite(moments: Complexes) -> Floats:
    is_real = np.abs(moments.imag) < _MAX_IMAGINARY_SHARE * moments.real
    return np.where(is_real, moments.real, np.inf)
