"""Forecasts of returns, as frames, from a process and the filtered law of its state."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import as_count, as_number
from jumpest._core._drawing import figures
from jumpest._core._errors import ParameterError
from jumpest._core._saving import Cached
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats
from jumpest.data._series import format_label
from jumpest.diagnostics._losses import (
    PROBABILITIES,
    checked_position,
    losing_probability,
    loss_of,
    tail_chance,
)
from jumpest.filters.core._state_laws import StateLaw, States, state_law
from jumpest.processes._base import Process
from jumpest.results.forecasts._by_simulation import SimulatedPredictive
from jumpest.results.forecasts._by_transform import TransformPredictive
from jumpest.results.forecasts._positions import shortfall_of
from jumpest.results.forecasts._predictive import Horizon, LowerTail, Predictive

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Beyond this many standard deviations from the mean, the distribution function is 0 or 1.
_MAX_DEVIATIONS = 300


@documented
class Forecast(Cached):
    """Forecasts of decimal log returns. They take the parameters as known.

    Each is a frame with a row for each date that it is made on, after that date's return,
    and a column for each step ahead. Step h describes the h-th period alone, or if
    `cumulative`, the first h periods together. A method that is given a list of levels has a
    group of such columns for each.

    Attributes
    ----------
    cumulative : bool

    Raises
    ------
    ParameterError
        From its members, if the process explodes within the horizon.

    Notes
    -----
    Every figure comes from the characteristic function of the continuous-time process, mixed over
    the filtered law of its state. Nothing is simulated, unless a process of your own has no
    characteristic function. Its figures then come from 50,000 paths with a fixed seed.

    Examples
    --------
    {sample}
    >>> future = je.Heston(returns).fix([0.05, 5.0, 0.04, 0.7, -0.75]).forecast(5)
    >>> (100 * future.expected_shortfall(0.975).iloc[0]).round(1).tolist()
    [1.2, 1.3, 1.4, 1.5, 1.6]
    """

    # By origin, the realised variance to be expected for each unit of the Brownian one.
    _realized_ratio: Floats | None = None
    # How many of the model's periods one step spans.
    _substeps = 1

    def __init__(
        self,
        process: Process,
        laws: tuple[Floats | None, States],
        origins: pd.Index,
        period: float,
        horizon: int,
        cumulative: bool,
        realized_ratio: Floats | None = None,
    ) -> None:
        as_count("The number of dates times the horizon", len(origins) * horizon, most=100_000_000)
        self._process = process
        self._weights, self._states = laws
        self._origins = origins
        self._period = period
        self.cumulative = cumulative
        self._realized_ratio = realized_ratio
        self._steps = pd.RangeIndex(1, horizon + 1)

    def __repr__(self) -> str:
        columns = {"mean": self.mean, "variance": self.variance, "intensity": self.intensity}
        table = pd.DataFrame({name: frame.iloc[-1] for name, frame in columns.items()})
        origins = self._predictive.horizon.origins
        others = f", the last of {len(origins):,} dates" if len(origins) > 1 else ""
        return f"Forecast from {format_label(origins[-1])}{others}:\n{table}"

    @cached_property
    def _predictive(self) -> Predictive:
        """The distributions behind the frames. It is all that other objects use of a forecast."""
        horizon = Horizon(
            self._origins, self._period, len(self._steps), self.cumulative, self._substeps
        )
        states = state_law(self._weights, self._states)
        if self._process._has_transform:
            return TransformPredictive(horizon, self._process, states)
        return SimulatedPredictive(horizon, self._process, states)

    @cached_property
    def _tails(self) -> dict[float, LowerTail]:
        """The lower tails that have been computed, by their probability."""
        return {}

    def _lower_tail(self, probability: float) -> LowerTail:
        if probability not in self._tails:
            self._tails[probability] = self._predictive.lower_tail(probability)
        return self._tails[probability]

    def _for_each(self, name: str, given: Any, by_step: Callable[[Any], Floats]) -> pd.DataFrame:
        """The frame for one number, or for a list of them a group of columns for each."""
        if np.ndim(given) == 0:
            return self._frame(by_step(given))
        if np.ndim(given) > 1 or not len(given):
            raise ParameterError(f"{name} must be a number or a list of them; received {given!r}.")
        frames = [self._frame(by_step(number)) for number in given]
        return pd.concat(frames, axis=1, keys=list(given), names=[name])

    def _frame(self, by_step: Floats) -> pd.DataFrame:
        horizon = self._predictive.horizon
        return pd.DataFrame(by_step.T, horizon.origins, _step_labels(horizon), copy=True)

    @property
    def mean(self) -> pd.DataFrame:
        """The mean of the log return."""
        return self._frame(self._predictive.moments().mean)

    @property
    def variance(self) -> pd.DataFrame:
        """Its variance. It is not annualised."""
        return self._frame(self._predictive.moments().variance)

    @property
    def intensity(self) -> pd.DataFrame:
        """The expected jumps per year, at the end of the step."""
        return self._frame(self._predictive.intensity())

    @property
    def realized_variance(self) -> pd.DataFrame:
        """The expected realised variance, not annualised, for a model that has `realized=`."""
        if self._realized_ratio is None:
            raise ParameterError(
                "This model has no realised variance. Fit HestonHawkes(returns, realized=...)."
            )
        states = state_law(self._weights, self._states)
        midpoints = [(step - 0.5) * self._period for step in self._steps]
        with one_thread():
            rates = np.array([states.expected_rates(self._process, time)[1] for time in midpoints])
        if self.cumulative:
            rates = rates.cumsum(axis=0)
        return self._frame(self._period * self._realized_ratio * rates)

    @property
    def jump_probability(self) -> pd.DataFrame:
        """The chance of at least one jump."""
        return self._frame(self._predictive.jump_probability())

    def quantile(self, p: Any) -> pd.DataFrame:
        """The log return that has the chance `p` below it, in either tail. `p` may be a list."""

        def by_step(probability: float) -> Floats:
            return self._lower_tail(as_number("p", probability, PROBABILITIES)).quantile

        return self._for_each("p", p, by_step)

    def cdf(self, x: Any) -> pd.DataFrame:
        """The chance of a log return of at most `x`.

        `x` is a number, a list, or a frame with the labels of `mean` that has one for each entry.
        """
        if not isinstance(x, pd.DataFrame):
            return self._for_each("x", x, lambda value: self._cdf(as_number("x", value)))
        like = self.mean
        values = x.reindex_like(like).to_numpy(float)
        if np.isnan(values).any():
            raise ParameterError(
                "x lacks a value for some date or step. Give it the rows and the columns of `mean`."
            )
        return self._frame(self._cdf(values.T))

    def _cdf(self, x: Floats | float) -> Floats:
        mean, variance = self._predictive.moments()
        reach = _MAX_DEVIATIONS * np.sqrt(variance)
        is_far = np.abs(x - mean) > reach
        near = np.where(is_far, mean, x)
        steps = self._predictive.horizon.each_step
        chances = np.array([self._predictive.distribution(h, near[h - 1]).cdf for h in steps])
        return np.where(is_far, x > mean, chances.clip(0.0, 1.0))

    def value_at_risk(self, level: Any = 0.99, *, position: float | None = None) -> pd.DataFrame:
        """The loss that is exceeded with a chance of 1 - `level`.

        Parameters
        ----------
        level : float or list of float
            0.99 and 0.01 both ask for the worst 1%.
        position : float, optional
            The amount held when the step's return begins, which is negative if short. The loss is
            then in that money, so 1 gives it as a share of the price. By default, the loss is
            minus a log return.
        """
        amount = checked_position(position)

        def by_step(one: float) -> Floats:
            probability = losing_probability(tail_chance(one), amount)
            return loss_of(amount, self._lower_tail(probability).quantile)

        return self._for_each("level", level, by_step)

    def expected_shortfall(
        self, level: Any = 0.99, *, position: float | None = None
    ) -> pd.DataFrame:
        """The mean loss when `value_at_risk`, with the same arguments, is exceeded.

        Warns
        -----
        AccuracyWarning
            If that of a short position is infinite, as a long upper tail can make it.
        """
        amount = checked_position(position)

        def by_step(one: float) -> Floats:
            chance = tail_chance(one)
            tail = self._lower_tail(losing_probability(chance, amount))
            if amount is None:
                return -tail.mean
            return shortfall_of(amount, self._predictive, tail.quantile, chance)

        return self._for_each("level", level, by_step)

    def plot(self) -> "Figure":
        """Plot the forecast from the last date: the volatility, and the losses at 99%."""
        last = self._predictive.from_last_origin()
        horizon = last.horizon
        years = np.array([horizon.length(step) for step in horizon.each_step])
        tail = last.lower_tail(tail_chance(0.99))
        columns = {
            "volatility": np.sqrt(last.moments().variance[:, 0] / years),
            "value at risk": -tail.quantile[:, 0],
            "expected shortfall": -tail.mean[:, 0],
        }
        title = f"Forecast from {format_label(horizon.origins[-1])}"
        return figures("returns").forecast(title, pd.DataFrame(columns, _step_labels(horizon)))


class AggregatedForecast(Forecast):
    """A forecast of one step, which is the sum of the next `count` returns of `period` years."""

    def __init__(
        self, process: Process, states: StateLaw, origins: pd.Index, period: float, count: int
    ) -> None:
        super().__init__(process, states.as_arrays(), origins, count * period, 1, False)
        self._substeps = count


def _step_labels(horizon: Horizon) -> pd.RangeIndex:
    name = "periods summed" if horizon.cumulative else "period ahead"
    return pd.RangeIndex(1, horizon.steps + 1, name=name)
