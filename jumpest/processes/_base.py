"""What every price process offers to models and to pricing engines."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, as_count, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats, Seed, Values
from jumpest.processes._jumps import JumpLaw, JumpMeasure
from jumpest.processes._record import Record

MAX_SIMULATED = 200_000_000
PRICE_EQUATION = (
    "d ln S = (mu - v / 2 - lambda E[exp(J) - 1]) dt + sqrt(v) dW + J dN, and N has intensity "
    "lambda"
)
# A path forgets where it began in so many of the state's time scales, or at most so many years.
_FORGETTING = 6
_LONGEST_MEMORY = 20
_DAYS = 365


class Activity(NamedTuple):
    """All that a period's return depends on, as (steps, paths).

    `intensity` is the value at the end of the period. `exposure` and `variance` are
    the integrals over the period of the intensity and of the Brownian variance. `shock` is a part
    of the return that the state's own noise has settled, and `sums` and `squares` are those of the
    jumps, if it has settled them too. `variance` is then what is left of `whole_variance`.
    """

    jumps: Any
    intensity: Floats
    exposure: Floats
    variance: Floats
    shock: Floats | float = 0.0
    sums: Floats | None = None
    squares: Floats | None = None
    whole_variance: Floats | None = None

    @property
    def brownian_variance(self) -> Floats:
        """The integral of the whole Brownian variance."""
        return self.variance if self.whole_variance is None else self.whole_variance


@documented
class Paths(NamedTuple):
    """Simulated paths: frames with a row for each period and a column for each path.

    Attributes
    ----------
    returns
        Log returns.
    jumps
        The number of jumps in the period. Infinite for a process with no smallest jump.
    intensity
        Jumps per year, at the end of the period.

    Examples
    --------
    {import}
    >>> je.JumpDiffusionProcess(sigma=0.2).simulate_paths(5, 3, rng=0).jumps.shape
    (5, 3)
    """

    returns: pd.DataFrame
    jumps: pd.DataFrame
    intensity: pd.DataFrame


@documented
@dataclass(frozen=True, kw_only=True)
class Process(Record, ABC):
    """The type of all price processes: dynamics with values, and no data.

    A process is immutable. `dataclasses.replace` gives one with other values. To define your own,
    see `jumpest.extend.AffineProcess`.

    Parameters
    ----------
    {mu}

    Notes
    -----
    {price}

    Examples
    --------
    {sample}
    >>> process = je.Kou(returns).fit().process
    >>> isinstance(process, je.Process), process.simulate(10, paths=2, rng=0).shape
    (True, (10, 2))
    """

    _when_explosive: ClassVar[str] = (
        "The intensity grows without bound, so distrust long-dated prices."
    )

    mu: float = 0.0

    @property
    def params(self) -> pd.Series:
        """The parameters of the process and of its jump law, by name."""
        return pd.Series(self._values())

    def characteristic_function(self, u: ArrayLike, maturity: ArrayLike) -> Complexes:
        """E exp(iu ln(S_T / S_0)), from the process's own state.

        Parameters
        ----------
        u : array_like
            Real or complex frequencies.
        maturity : array_like
            T in years. It broadcasts against `u`.

        Raises
        ------
        ParameterError
            Where the function is infinite, which needs a complex `u`.
        """
        s, years = np.broadcast_arrays(1j * np.asarray(u), np.asarray(maturity, dtype=float))
        low, high = self._strip
        if not np.all(np.isfinite(s) & (s.real > low) & (s.real < high)):
            raise ParameterError(
                f"u must be finite, with its imaginary part between {-high:g} and {-low:g}; "
                "outside that strip the characteristic function is infinite."
            )
        values = np.empty(s.shape, dtype=complex)
        for year in np.unique(years):
            chosen = years == year
            values[chosen] = self._transform(s[chosen], as_number("maturity", year, NON_NEGATIVE))
        if not np.isfinite(values).all():
            first = ~np.isfinite(values)
            raise ParameterError(
                f"The moment of order {s[first][0].real:g} is infinite at maturity "
                f"{years[first][0]:g}. An imaginary part of u between -1 and 0 is always safe."
            )
        return values[()]

    def simulate(
        self, steps: int, paths: int = 1, *, periods_per_year: float = 252, rng: Seed = None
    ) -> pd.DataFrame:
        """Draw log returns of the continuous-time process, with no discretisation error.

        A square-root variance or clock is drawn exactly too, but is integrated over short pieces
        of a period. The smallest jumps of CGMY are drawn as one normal variable. A process of your
        own moves in short steps.

        Parameters
        ----------
        steps, paths : int
            The number of periods and of independent paths.
        periods_per_year : float
            One over the length of a period.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        pandas.DataFrame
            A row for each period, numbered from 1, and a column for each path.
        """
        return self.simulate_paths(steps, paths, periods_per_year=periods_per_year, rng=rng).returns

    def simulate_paths(
        self, steps: int, paths: int = 1, *, periods_per_year: float = 252, rng: Seed = None
    ) -> Paths:
        """Like `simulate`, but gives the frames `returns`, `jumps` and `intensity`."""
        steps = as_count("steps", steps)
        paths = as_count("paths", paths)
        as_count("steps times paths", steps * paths, most=MAX_SIMULATED)
        period = 1 / as_number("periods_per_year", periods_per_year, POSITIVE)
        generator = np.random.default_rng(rng)
        activity = self._activity(np.full(steps, period), paths, generator)
        returns = generator.normal(
            self._drift(activity, period), np.sqrt(np.maximum(activity.variance, 0.0))
        )
        returns += self._jump_part(activity, generator)
        index = pd.RangeIndex(1, steps + 1, name="step")
        columns = pd.RangeIndex(paths, name="path")
        arrays = [returns, activity.jumps, activity.intensity]
        if not self._countable:
            arrays[1:] = np.full((2, steps, paths), math.inf)
        return Paths(*(pd.DataFrame(array, index, columns) for array in arrays))

    def _drift(self, activity: Activity, periods: Any) -> Floats:
        """The mean of the returns without their jumps, given the activity."""
        return self.mu * periods - activity.variance / 2 + activity.shock

    def _jump_part(self, activity: Activity, rng: np.random.Generator) -> Floats | float:
        """Draw the compensated jumps."""
        if self._law is None:
            return 0.0
        sums = self._law._drawn(activity.jumps, rng) if activity.sums is None else activity.sums
        return sums - self._law._compensator * activity.exposure

    def _transform(self, s: Complexes, maturity: float) -> Complexes:
        """E exp(s ln(S_T / S_0)) for a vector `s`. Infinite where the moment is."""
        return self._transforms(s, np.array([maturity]))[0]

    @abstractmethod
    def _transforms(self, s: Complexes, times: Floats) -> Complexes:
        """The same as (`times`, `s`), for rising `times` and moments that are finite."""

    def _rough_transforms(self, s: Complexes, times: Floats) -> Complexes:
        """The same where `mu` is 0, to a small error that is nearly that of a nearby process."""
        return self._transforms(s, times)

    @abstractmethod
    def _activity(
        self, periods: Floats, paths: int, rng: np.random.Generator, quick: bool = False
    ) -> Activity:
        """Simulate everything but the Brownian motion and the sizes of the jumps.

        With `quick`, a square-root process moves by Andersen's scheme.
        """

    def _simulation_steps(self, periods: Floats) -> float:
        """About how many steps `_activity` takes for one path."""
        return len(periods)

    @abstractmethod
    def _long_run(self) -> tuple[float, float]:
        """The long-run means of the intensity and of the Brownian variance."""

    @abstractmethod
    def _tilted(self, tilt: float, premium: float | None = None) -> Self:
        """The process with its jump measure multiplied by exp(tilt J).

        With a `premium`, the intensity is multiplied by that, and not by E exp(tilt J).
        """

    def _variance_reversion(self, tilt: float) -> float:
        """The slowest reversion, after a tilt, of a variance that has Brownian shocks, if any."""
        return math.inf

    def _slowed(self, premium: float) -> Self:
        """The process in which each such variance reverts more slowly by `premium`."""
        return self

    @property
    def _tilt_moves_variance(self) -> bool:
        """Whether such a variance is correlated with the price."""
        return self._variance_reversion(-1.0) != self._variance_reversion(0.0)

    def _factor(self, tilt: float, premium: float | None) -> float:
        """What `_tilted` multiplies the intensity by."""
        if premium is not None:
            return premium
        return float(self._law.transform(tilt)) if isinstance(self._law, JumpLaw) else 1.0

    @property
    def _branching_ratio(self) -> float:
        """The mean number of jumps that one jump triggers directly."""
        return 0.0

    @property
    def _law(self) -> JumpMeasure | None:
        """The law of a jump in the log price."""
        return getattr(self, "jumps", None)

    @property
    def _countable(self) -> bool:
        """Whether the jumps, if any, come at a finite rate."""
        return isinstance(self._law, JumpLaw | None)

    @property
    def _strip(self) -> tuple[float, float]:
        """The open interval of orders for which a jump has an exponential moment."""
        return (-math.inf, math.inf) if self._law is None else self._law.strip

    def _with_jumps(self, intensity: Any, variance: Any) -> Any:
        """A Brownian variance plus that of jumps at an intensity."""
        return variance + intensity * (self._law._second_moment if self._law else 0.0)

    @property
    def _least_variance(self) -> float:
        """The lowest Brownian variance."""
        return float(getattr(self, "sigma", 0.0)) ** 2

    @property
    def _has_squares(self) -> bool:
        """Whether `_over_squares` has a formula."""
        return self._law is None or self._law._has_squares

    def _declared(self) -> dict[str, Parameter]:
        found = super()._declared()
        if getattr(self, "jumps", True) is None:
            found.pop("jump_rate", None)
        return found

    def _state_declared(self) -> dict[str, Parameter]:
        """The declarations of `_state_values`."""
        return {}

    def _state_values(self) -> Values:
        """The mean of the state now, under the names that `_with` takes."""
        return {}

    def _unit(self, name: str) -> str:
        return (self._declared() | self._state_declared())[name].unit

    def _at_rest(self) -> Self:
        """The process in the state that a model starts it in, before it has seen any data."""
        return self

    @property
    def _reversion(self) -> float:
        """The slowest rate at which the state fades between jumps."""
        return math.inf

    def _burn_in(self, periods_per_year: float) -> int:
        """The periods after which a path has forgotten where it began."""
        years = _FORGETTING / (self._reversion * (1 - min(self._branching_ratio, 0.999)))
        return int(min(years, _LONGEST_MEMORY) * periods_per_year)

    def _more_volatile(self, step: float) -> Self:
        """The process whose volatility is higher by `step`, for a vega."""
        return self._with({"sigma": self._values()["sigma"] + step})

    def _as_chain(self) -> tuple[Floats, Floats] | None:
        """The generator and the rates of jumping between states, if these are finitely many."""
        return None

    # The next ones describe the future from each of `states`, whose form is the process's own.
    # These versions suit a process that has no state.

    def _now(self) -> tuple[Any, Floats]:
        """The possible states now, and their probabilities."""
        return None, np.ones(1)

    def _linear(self) -> tuple[Floats, Floats]:
        """G and R such that `_rows` exp(Gt) R holds the expected intensity and variance."""
        return np.zeros((1, 1)), np.array([self._long_run()])

    def _rows(self, states: Any, columns: Floats) -> Floats:
        """The product of each state's row with `columns`."""
        return columns

    def _rates(self, states: Any, time: float = 0.0) -> Floats:
        """The expected intensity and Brownian variance after `time`, as (2, states)."""
        flow, rates = self._linear()
        return self._rows(states, linalg.expm(flow * time) @ rates if time else rates).T

    def _totals(self, time: float) -> Floats:
        """The integrals of those two up to `time`, from the state now."""
        states, weights = self._now()
        return weights @ self._rows(states, self._total_columns(np.array([time]))[0])

    def _total_columns(self, times: Floats) -> Floats:
        """For each of `times`, what `_rows` turns into those integrals."""
        flow, rates = self._linear()
        sizes = np.abs(rates).max(axis=0) + 1e-300
        joined = np.vstack([np.hstack([flow, rates / sizes]), np.zeros((2, len(flow) + 2))])
        days = times * _DAYS
        if len(times) == 1 or not (
            np.allclose(days, days.round(), 1e-13, 0) and days.max() <= _DAYS
        ):
            return np.array([linalg.expm(joined * time)[:-2, -2:] * sizes for time in times])
        # For a long chain, steps of a day cost far less than an exponential for each time.
        step = linalg.expm(joined / _DAYS)
        columns = [np.eye(len(joined))[:, -2:]]
        for _ in range(round(days.max())):
            columns.append(step @ columns[-1])
        return np.array([columns[round(day)][:-2] * sizes for day in days])

    def _over(
        self, s: Complexes, length: float, quiet: bool = False, then: Complexes | None = None
    ) -> Complexes:
        """What `_from` needs for a return over `length`, with `s` on the last axis.

        With `quiet`, a jump voids a path. `then` is another such result, for what follows.
        """
        if quiet:
            return np.full(len(s), math.exp(-length * self._long_run()[0]) + 0j)
        return self._transform(s, length) * (1.0 if then is None else then)

    @abstractmethod
    def _over_squares(self, z: Complexes, length: float) -> Complexes:
        """The same for E exp(-z Q), where Q is the quadratic variation of the log price."""

    def _from(self, over: Complexes, wait: float, states: Any) -> Complexes:
        """E exp(sX), as (s, states), for that return if it starts after `wait`."""
        return over[:, None]

    def _from_now(self, over: Complexes, wait: float = 0.0) -> Complexes:
        """The same from the state now."""
        states, weights = self._now()
        return self._from(over, wait, states) @ weights

    def _from_each(self, over: Complexes, first: float, period: float, count: int) -> Complexes:
        """`_from_now` after each of `count` equally spaced waits, as (waits, s)."""
        return np.broadcast_to(over, (count, len(over)))

    def _occupied(self, times: Floats) -> tuple[Any, Floats]:
        """States and weights that cover the law of the state at `times`, tails included."""
        return self._now()

    def _least_squares(self, start: float, end: float) -> float:
        """The least quadratic variation between two times."""
        return self._least_variance * (end - start)

    def _at(self, states: Any, weights: Floats) -> Self:
        """The inverse of `_now`: the process whose state has this law."""
        return self

    def _tilt_range(self, variance_premium: float = 0.0) -> tuple[float, float]:
        """The open interval of tilts that leave the price a mean, and the state reverting."""
        low, high = self._strip
        return low, high - 1
