"""What every price process offers to models and to pricing engines."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize

from jumpest._domains import NON_NEGATIVE, POSITIVE, as_count, as_number
from jumpest._errors import ParameterError
from jumpest._typing import Complexes, Floats, Ints, Seed
from jumpest.processes._declarations import declaration
from jumpest.processes._jumps import JumpLaw
from jumpest.processes._record import Record

MAX_SIMULATED = 200_000_000


class Activity(NamedTuple):
    """All that a period's return depends on, as (steps, paths).

    `intensity` is the value at the end of the period. `exposure` and `variance` are
    the integrals over the period of the intensity and of the Brownian variance. `shock` is a part
    of the return that the state's own noise has settled, and `sums` the jumps, if it has too.
    """

    jumps: Ints
    intensity: Floats
    exposure: Floats
    variance: Floats
    shock: Floats | float = 0.0
    sums: Floats | None = None


class Paths(NamedTuple):
    """Simulated paths: frames with a row for each period and a column for each path.

    Attributes
    ----------
    returns
        Log returns.
    jumps
        The number of jumps in the period.
    intensity
        Jumps per year, at the end of the period.
    """

    returns: pd.DataFrame
    jumps: pd.DataFrame
    intensity: pd.DataFrame


@dataclass(frozen=True, kw_only=True)
class Process(Record, ABC):
    """A price with expected rate of return `mu`, a Brownian part and compensated jumps."""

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
        """
        s, years = np.broadcast_arrays(1j * np.asarray(u), np.asarray(maturity, dtype=float))
        low, high = (-math.inf, math.inf) if self._law is None else self._law._strip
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

        Heston's variance is drawn exactly too, but is integrated over short pieces of a period.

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
        steps, paths = as_count("steps", steps), as_count("paths", paths)
        as_count("steps times paths", steps * paths, most=MAX_SIMULATED)
        period = 1 / as_number("periods_per_year", periods_per_year, POSITIVE)
        generator = np.random.default_rng(rng)
        activity = self._activity(steps, paths, period, generator)
        drift = self.mu * period - activity.variance / 2 + activity.shock
        returns = generator.normal(drift, np.sqrt(activity.variance))
        if self._law is not None:
            drawn = activity.sums is not None
            returns += activity.sums if drawn else self._law._sums(activity.jumps, generator)  # type: ignore[arg-type]
            returns -= self._law._compensator * activity.exposure
        index, columns = pd.RangeIndex(1, steps + 1, name="step"), pd.RangeIndex(paths, name="path")
        arrays = (returns, activity.jumps, activity.intensity)
        return Paths(*(pd.DataFrame(array, index, columns) for array in arrays))

    @abstractmethod
    def _transform(self, s: Complexes, maturity: float) -> Complexes:
        """E exp(s ln(S_T / S_0)) for a vector `s`."""

    @abstractmethod
    def _activity(
        self, steps: int, paths: int, period: float, rng: np.random.Generator
    ) -> Activity:
        """Simulate everything but the Brownian motion and the sizes of the jumps."""

    @abstractmethod
    def _long_run(self) -> tuple[float, float]:
        """The long-run means of the intensity and of the Brownian variance."""

    @abstractmethod
    def _tilted(self, tilt: float) -> Self:
        """The process with its jump measure multiplied by exp(tilt J)."""

    @property
    def _branching_ratio(self) -> float:
        """The mean number of jumps that one jump triggers directly."""
        return 0.0

    @property
    def _law(self) -> JumpLaw | None:
        """The law of a jump in the log price."""
        return getattr(self, "jumps", None)

    @property
    def _least_variance(self) -> float:
        """The lowest Brownian variance."""
        return float(getattr(self, "sigma", 0.0)) ** 2

    def _unit(self, name: str) -> str:
        return declaration(name).unit

    def _values(self) -> dict[str, float]:
        return {n: v for n, v in super()._values().items() if n != "jump_rate" or self._law}

    # The next three describe the future from each of `states`, whose form is the process's own.
    # These versions suit a process that has no state.

    def _rates(self, states: Any, time: float = 0.0) -> tuple[Floats, Floats]:
        """The expected intensity and Brownian variance after `time`."""
        intensity, variance = self._long_run()
        return np.array([intensity]), np.array([variance])

    def _over(self, s: Complexes, length: float, quiet: bool = False) -> Complexes:
        """What `_from` needs for a return over `length`. With `quiet`, a jump voids a path."""
        return (
            self._transform(s, length)
            if not quiet
            else np.full(len(s), math.exp(-length * self._long_run()[0]) + 0j)
        )

    def _from(self, over: Complexes, wait: float, states: Any) -> Complexes:
        """E exp(sX), as (s, states), for that return if it starts after `wait`."""
        return over[:, None]

    def _started(self, law: Floats, nodes: Any = None) -> Self:
        """The process whose latent state has this law now."""
        return self

    def _tilt_range(self) -> tuple[float, float]:
        """The open interval of tilts that leave the price a finite mean."""
        low, high = (-math.inf, math.inf) if self._law is None else self._law._strip
        return low, high - 1

    def _default_tilt(self, growth: float) -> float:
        """The tilt that, at the long-run state, alone turns `mu` into `growth`."""
        intensity, variance = self._long_run()
        law = self._law
        if law is None or intensity == 0:
            return (growth - self.mu) / variance
        if math.isnan(intensity):
            raise ParameterError(
                f"The branching ratio is {self._branching_ratio:.3g}, so there is no long-run "
                "intensity to take the default tilt from. Pass esscher=."
            )

        def excess(tilt: float) -> float:
            premium = law._transform(tilt + 1) - law._transform(tilt) - law._compensator
            return float(self.mu + tilt * variance + intensity * premium - growth)

        # The excess rises with the tilt. Walk from 0 toward the end that holds the root.
        low, high = self._tilt_range()
        end, near = (low if excess(0.0) > 0 else high), 0.0
        for step in range(50):
            far = math.copysign(min(2.0**step, abs(end) * (1 - 0.5 ** (step + 1))), end)
            if excess(near) * excess(far) <= 0:
                return float(optimize.brentq(excess, near, far, xtol=1e-13))
            near = far
        raise ParameterError(
            f"No Esscher tilt between {low:g} and {high:g} turns mu = {self.mu:g} into "
            f"{growth:g}. Pass esscher= with a value in that range."
        )
