"""What every price process offers to models and to pricing engines."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, as_count, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats, Seed
from jumpest.processes._jumps import JumpMeasure
from jumpest.processes._moments import RateMoments
from jumpest.processes._record import ParameterSet, Record
from jumpest.processes._simulator import PathArrays, PathSimulator
from jumpest.processes._state import LatentState, P_co, missing_capability
from jumpest.processes._tilt import EsscherTilt
from jumpest.processes._transform import ReturnTransform

# The most returns that one call simulates.
MAX_SIMULATED = 200_000_000
# The first equation that an exported file gives for most processes.
PRICE_EQUATION = (
    "d ln S = (mu - v / 2 - lambda E[exp(J) - 1]) dt + sqrt(v) dW + J dN, and N has intensity "
    "lambda"
)


class ProcessParameters(ParameterSet[P_co]):
    """The parameters of a process. One with no jump law has no `jump_rate` among them."""

    def declarations(self) -> dict[str, Parameter]:
        declared = super().declarations()
        if getattr(self.record, "jumps", True) is None:
            declared.pop("jump_rate", None)
        return declared

    def unit(self, name: str) -> str:
        """The unit of a parameter, or of a component of the state."""
        return (self.declarations() | self.record._latent_state.declarations())[name].unit


class _PathFrames(NamedTuple):
    returns: pd.DataFrame
    jumps: pd.DataFrame
    intensity: pd.DataFrame


@documented
class Paths(_PathFrames):
    """Simulated paths: frames with a row for each period and a column for each path.

    Attributes
    ----------
    returns
        Log returns.
    jumps
        The number of jumps in the period. Infinite for a process with no smallest jump.
    intensity
        Jumps per year, at the end of the period.
    variance
        The annual Brownian variance at the end of the period, or None for a process in discrete
        time. It is an attribute only: the tuple unpacks into the other three.

    Examples
    --------
    {import}
    >>> je.JumpDiffusionProcess(sigma=0.2).simulate_paths(5, 3, rng=0).jumps.shape
    (5, 3)
    """

    variance: pd.DataFrame | None = None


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

    mu: float = 0.0

    @property
    def params(self) -> pd.Series:
        """The parameters of the process and of its jump law, by name."""
        return pd.Series(self._parameter_set.values())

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
        transform = self._return_transform
        low, high = transform.strip
        if not np.all(np.isfinite(s) & (s.real > low) & (s.real < high)):
            raise ParameterError(
                f"u must be finite, with its imaginary part between {-high:g} and {-low:g}; "
                "outside that strip the characteristic function is infinite."
            )
        values = np.empty(s.shape, dtype=complex)
        for year in np.unique(years):
            chosen = years == year
            values[chosen] = transform.evaluate(
                s[chosen], as_number("maturity", year, NON_NEGATIVE)
            )
        if not np.isfinite(values).all():
            infinite = ~np.isfinite(values)
            raise ParameterError(
                f"The moment of order {s[infinite][0].real:g} is infinite at maturity "
                f"{years[infinite][0]:g}. An imaginary part of u between -1 and 0 is always safe."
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
        """Like `simulate`, but gives the frames `returns`, `jumps`, `intensity` and `variance`."""
        steps = as_count("steps", steps)
        paths = as_count("paths", paths)
        as_count("steps times paths", steps * paths, most=MAX_SIMULATED)
        period = 1 / as_number("periods_per_year", periods_per_year, POSITIVE)
        arrays = self._draw_paths(np.full(steps, period), paths, np.random.default_rng(rng))
        index = pd.RangeIndex(1, steps + 1, name="step")
        columns = pd.RangeIndex(paths, name="path")
        frames = Paths(*(pd.DataFrame(array, index, columns) for array in arrays[:3]))
        if arrays.variance is not None:
            frames.variance = pd.DataFrame(arrays.variance, index, columns)
        return frames

    @abstractmethod
    def _draw_paths(self, periods: Floats, paths: int, rng: np.random.Generator) -> PathArrays:
        """Simulate `paths` paths from the state now, over `periods` of these lengths in years.

        A subclass must define this method alone. If it has a state, it also gives `_latent_state`.
        """

    # Other layers use the attributes below, and no other private member. Each is built when it is
    # asked for, and neither a copy nor a pickle of the process carries one over.

    @property
    def _parameter_set(self) -> ProcessParameters[Self]:
        """The parameters by name: their values, their declarations, and copies with others."""
        return ProcessParameters(self)

    @property
    def _jump_law(self) -> JumpMeasure | None:
        """The law of a jump in the log price. Its `_jump_sizes` has the moments and the draws."""
        return getattr(self, "jumps", None)

    @property
    def _latent_state(self) -> LatentState["Process"]:
        """The law of the state now, the rates in any state, and copies in other states."""
        return LatentState(self)

    @property
    def _rate_moments(self) -> RateMoments["Process"]:
        """The long-run and the expected intensity and variance, and the branching ratio."""
        return RateMoments(self)

    @property
    def _has_transform(self) -> bool:
        """Whether the process has the first of the three optional capabilities that follow."""
        return type(self)._return_transform is not Process._return_transform

    @property
    def _return_transform(self) -> ReturnTransform["Process"]:
        """E exp(sX) for a log return X, from any state."""
        raise missing_capability(self, "characteristic function")

    @property
    def _esscher_tilt(self) -> EsscherTilt["Process"]:
        """The process under another measure."""
        raise missing_capability(self, "Esscher transform")

    @property
    def _path_simulator(self) -> PathSimulator["Process"]:
        """The two stages of a simulation in continuous time, for Monte Carlo prices."""
        raise missing_capability(self, "dynamics in continuous time")


@dataclass(frozen=True, kw_only=True)
class ContinuousTimeProcess(Process):
    """A process that draws its paths through its `_path_simulator`."""

    @property
    @abstractmethod
    def _path_simulator(self) -> PathSimulator[Process]: ...

    def _draw_paths(self, periods: Floats, paths: int, rng: np.random.Generator) -> PathArrays:
        return self._path_simulator.draw_paths(periods, paths, rng)
