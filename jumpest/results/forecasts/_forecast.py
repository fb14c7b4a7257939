"""Forecasts of returns, from the continuous-time process and the filtered law of its state."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from jumpest._core._docs import documented
from jumpest._core._domains import Domain, as_count, as_number
from jumpest._core._drawing import figures
from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._threads import one_thread
from jumpest._core._typing import Complexes, Floats, Ints
from jumpest.data._series import place
from jumpest.processes._base import Process
from jumpest.results.forecasts._fourier_series import Series, expand

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def tail_chance(level: Any) -> float:
    """The chance of a worse loss: 1% for a `level` of either 0.99 or 0.01."""
    level = as_number("level", level, Domain(1e-4, 1 - 1e-4, closed=True))
    return min(level, round(1 - level, 15))


@documented
class Forecast:
    """Forecasts of decimal log returns. They take the parameters as known.

    Each is a frame with a row for each date that it is made on, after that date's return,
    and a column for each step ahead. Step h describes the h-th period alone, or if
    `cumulative`, the first h periods together.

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
    the filtered law of its state. Nothing is simulated.

    Examples
    --------
    {sample}
    >>> future = je.Heston(returns).fix([0.05, 5.0, 0.04, 0.7, -0.75]).forecast(5)
    >>> (100 * future.expected_shortfall(0.975).iloc[0]).round(1).tolist()
    [1.2, 1.3, 1.4, 1.5, 1.6]
    """

    # By origin, the realised variance to be expected for each unit of the Brownian one.
    _realized_ratio: Floats | None = None

    def __init__(
        self,
        process: Process,
        laws: tuple[Floats | None, Any],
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
        self._steps = pd.RangeIndex(
            1, horizon + 1, name="periods summed" if cumulative else "period ahead"
        )
        self._known: dict[Any, Complexes] = {}
        self._tails: dict[float, Floats] = {}

    def __repr__(self) -> str:
        columns = {"mean": self.mean, "variance": self.variance, "intensity": self.intensity}
        table = pd.DataFrame({name: frame.iloc[-1] for name, frame in columns.items()})
        others = f", the last of {len(self._origins):,} dates" if len(self._origins) > 1 else ""
        return f"Forecast from {place(self._origins[-1])}{others}:\n{table}"

    def _last(self) -> "Forecast":
        """The forecast from the last date alone."""
        weights = self._weights
        states = self._states
        laws = (None, states[-1:]) if weights is None else (weights[-1:], states)
        return Forecast(
            self._process, laws, self._origins[-1:], self._period, len(self._steps), self.cumulative
        )

    def _frame(self, columns: Any) -> pd.DataFrame:
        return pd.DataFrame(np.transpose(columns), self._origins, self._steps, copy=True)

    def _mixed(self, values: Any) -> Any:
        """`values` by state, as values by origin."""
        return values if self._weights is None else self._weights @ values

    def _transform(
        self, step: int, u: Any, rows: Any = slice(None), quiet: bool = False
    ) -> Complexes:
        """The characteristic function at `step`, as (origins, frequencies)."""
        length = self._period * (step if self.cumulative else 1)
        wait = 0.0 if self.cumulative else (step - 1) * self._period
        key = u.tobytes(), length, quiet
        if key not in self._known:
            self._known[key] = self._process._over(1j * u, length, quiet)
        if self._weights is None:
            return self._process._from(self._known[key], wait, self._states[rows]).T
        if (key, wait) not in self._known:
            self._known[key, wait] = self._process._from(self._known[key], wait, self._states)
        return self._weights[rows] @ self._known[key, wait].T

    def _each_step(self) -> Iterator[int]:
        """The steps, forgetting after each what the next cannot use."""
        for step in self._steps:
            with one_thread():
                yield step
            self._forget()

    def _forget(self) -> None:
        self._known = {k: v for k, v in self._known.items() if len(k) == 3 and not self.cumulative}

    @cached_property
    def _jump_size(self) -> float:
        law = self._process._law
        return max(law._second_moment**0.5, *(1 / abs(end) for end in law.strip)) if law else 0.0

    @cached_property
    def _moments(self) -> Floats:
        """The first two cumulants, from the characteristic function near zero."""
        process = self._process
        moments = []
        intensity, variance = process._long_run()
        # The scale rests on the parameters alone, so that no date's forecast moves another's.
        stationary = math.isfinite(intensity)
        yearly = process._with_jumps(intensity, variance) if stationary else process._least_variance
        for step in self._each_step():
            length = self._period * (step if self.cumulative else 1)
            unit = 0.01 / max(math.sqrt(yearly * length), self._jump_size, abs(process.mu) * length)
            points = np.arange(1.0, 4.0)
            with np.errstate(all="ignore"):
                logs = np.log(self._transform(step, unit * points))
            if not (np.abs(logs) < 0.1).all():
                raise ParameterError(
                    f"The forecast explodes by step {step}: the branching ratio is "
                    f"{process._branching_ratio:.3g}. Use a shorter horizon."
                )
            # Richardson's extrapolation to zero, in the square of the frequency.
            weights = np.array([1.5, -0.6, 0.1])
            mean = logs.imag @ (weights / points) / unit
            moments.append([mean, -2 * logs.real @ (weights / points**2) / unit**2])
        return np.array(moments).transpose(1, 0, 2)

    @property
    def mean(self) -> pd.DataFrame:
        """The mean of the log return."""
        return self._frame(self._moments[0])

    @property
    def variance(self) -> pd.DataFrame:
        """Its variance. It is not annualised."""
        return self._frame(self._moments[1])

    @property
    def intensity(self) -> pd.DataFrame:
        """The expected jumps per year, at the end of the step."""
        rates = (
            self._process._rates(self._states, step * self._period)[0] for step in self._each_step()
        )
        return self._frame([self._mixed(rate) for rate in rates])

    @property
    def realized_variance(self) -> pd.DataFrame:
        """The expected realised variance, not annualised, for a model that has `realized=`."""
        if self._realized_ratio is None:
            raise ParameterError(
                "This model has no realised variance. Fit HestonHawkes(returns, realized=...)."
            )
        middles = ((step - 0.5) * self._period for step in self._each_step())
        rates = np.array(
            [self._mixed(self._process._rates(self._states, time)[1]) for time in middles]
        )
        return self._frame(
            self._period
            * self._realized_ratio
            * (rates.cumsum(axis=0) if self.cumulative else rates)
        )

    @property
    def jump_probability(self) -> pd.DataFrame:
        """The chance of at least one jump."""
        none = [
            self._transform(step, np.zeros(1), quiet=True)[:, 0].real for step in self._each_step()
        ]
        return self._frame((1 - np.array(none)).clip(0.0, 1.0))

    def value_at_risk(self, level: float = 0.99) -> pd.DataFrame:
        """The loss, as minus a log return, that is exceeded with a chance of 1 - `level`.

        0.99 and 0.01 both ask for the worst 1%. As a share of the price, the loss is
        ``1 - exp(-value_at_risk)``.
        """
        return self._frame(-self._tail(tail_chance(level))[0])

    def expected_shortfall(self, level: float = 0.99) -> pd.DataFrame:
        """The mean loss, as minus a log return, when `value_at_risk` is exceeded."""
        return self._frame(-self._tail(tail_chance(level))[1])

    def plot(self) -> "Figure":
        """Plot the forecast from the last date: the volatility, and the losses at 99%."""
        last = self._last()
        years = self._period * (self._steps if self.cumulative else 1)
        table = {
            "volatility": np.sqrt(last.variance.iloc[0] / years),
            "value at risk": last.value_at_risk().iloc[0],
            "expected shortfall": last.expected_shortfall().iloc[0],
        }
        title = f"Forecast from {place(self._origins[-1])}"
        return figures("returns").forecast(title, pd.DataFrame(table))

    def _series(
        self, step: int, moments: Floats, least: Floats | float = 0.0
    ) -> Iterator[tuple[Ints, Series]]:
        def transform(spacing: float, first: int, last: int, rows: Ints) -> Complexes:
            return self._transform(step, spacing * np.arange(first, last + 1), rows)

        mean, variance = moments[:, step - 1]
        return expand(
            transform, mean, np.maximum(12 * np.sqrt(variance) + 10 * self._jump_size, least)
        )

    def _tail(self, chance: float) -> Floats:
        if chance not in self._tails:
            moments = self._moments
            found = np.empty_like(moments)
            for step in self._each_step():
                for rows, series in self._series(step, moments):
                    found[:, step - 1, rows] = series.quantile(chance)
            self._tails[chance] = found
        return self._tails[chance]

    @one_thread()
    def _at(self, returns: Floats) -> tuple[Floats, Floats]:
        """The first step's density and distribution function, at a return for each origin."""
        found = np.empty((2, len(returns)))
        moments = self._moments
        for rows, series in self._series(1, moments, 1.5 * np.abs(returns - moments[0, 0])):
            found[:, rows] = series.at(returns[rows])[:2]
        return found[0], found[1]

    def _judged(self, returns: Floats) -> tuple[Floats, Floats]:
        """The first step's log scores and residuals, at a return for each origin."""
        density, tail = self._at(returns)
        if not density.min() > 1e-7 * np.median(density):
            warn(
                "Some returns are so far out that their log scores are only rough.", AccuracyWarning
            )
        scores = np.log(np.maximum(density, 1e-9 * np.median(density)))
        return scores, special.ndtri(tail.clip(1e-9, 1 - 1e-9))
