"""What every price process offers to models and to pricing engines."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, as_count, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._threads import one_thread
from jumpest._core._typing import Complexes, Floats, Seed
from jumpest.processes._distributions import ScipyDistribution
from jumpest.processes._jumps import JumpMeasure
from jumpest.processes._moments import RateMoments
from jumpest.processes._record import ParameterSet, Record
from jumpest.processes._simulator import PathArrays, PathSimulator
from jumpest.processes._state import LatentState, P_co, missing_capability
from jumpest.processes._tilt import EsscherTilt
from jumpest.processes._transform import ReturnTransform
from jumpest.processes.laws import _counts, _cumulants, _hitting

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

    def characteristic_function(
        self,
        u: ArrayLike,
        maturity: ArrayLike,
        *,
        intensity: ArrayLike = 0.0,
        variance: ArrayLike = 0.0,
    ) -> Complexes:
        """E exp(iu ln(S_T / S_0)), from the process's own state.

        Parameters
        ----------
        u : array_like
            Real or complex frequencies.
        maturity : array_like
            T in years. It broadcasts against `u`.
        intensity, variance : array_like
            Frequencies of the intensity λ and of the Brownian variance v at T, which broadcast
            too. They give the joint transform, ``E exp(iu ln(S_T / S_0) + i intensity λ_T +
            i variance v_T)``.

        Raises
        ------
        ParameterError
            Where the function is infinite, which needs a complex frequency.
        """
        orders = (1j * np.asarray(frequency) for frequency in (u, intensity, variance))
        years, s, *of_rates = np.broadcast_arrays(np.asarray(maturity, dtype=float), *orders)
        rate_orders = np.array(of_rates)
        transform = self._return_transform
        if not np.isfinite(rate_orders).all():
            raise ParameterError("The frequencies intensity and variance must be finite.")
        if rate_orders[0].any():
            self._check_finite_activity("intensity")
        low, high = transform.strip
        if not np.all(np.isfinite(s) & (s.real > low) & (s.real < high)):
            raise ParameterError(
                f"u must be finite, with its imaginary part between {-high:g} and {-low:g}; "
                "outside that strip the characteristic function is infinite."
            )
        values = np.empty(s.shape, dtype=complex)
        for year in np.unique(years):
            chosen = years == year
            length = as_number("maturity", year, NON_NEGATIVE)
            if rate_orders.any():
                values[chosen] = transform.evaluate_jointly(
                    s[chosen], rate_orders[:, chosen], length
                )
            else:
                values[chosen] = transform.evaluate(s[chosen], length)
        if not np.isfinite(values).all():
            infinite = ~np.isfinite(values)
            if (rate_orders[:, infinite].real > 0).any():
                raise ParameterError(
                    f"The joint transform is infinite at maturity {years[infinite][0]:g}. It is "
                    "finite if the imaginary part of u is between -1 and 0, and those of "
                    "intensity and variance are at least 0."
                )
            raise ParameterError(
                f"The moment of order {s[infinite][0].real:g} is infinite at maturity "
                f"{years[infinite][0]:g}. An imaginary part of u between -1 and 0 is always safe."
            )
        return values[()]

    @one_thread()
    @documented
    def cumulants(self, maturity: float, order: int = 4) -> pd.Series:
        """The cumulants of ln(S_T / S_0), from the process's own state.

        The first two are the mean and the variance. The skewness is ``c[3] / c[2]**1.5``, and the
        excess kurtosis is ``c[4] / c[2]**2``.

        Parameters
        ----------
        maturity : float
            T in years.
        order : int
            The highest order, at most 8.

        Returns
        -------
        pandas.Series
            By order, from 1.

        Examples
        --------
        {import}
        >>> jumps = je.NormalJumps(mean=-0.1, std=0.0)
        >>> merton = je.JumpDiffusionProcess(sigma=0.2, jump_rate=2, jumps=jumps)
        >>> merton.cumulants(1.0).round(6).tolist()
        [-0.029675, 0.06, -0.002, 0.0002]
        """
        years = as_number("maturity", maturity, POSITIVE)
        order = as_count("order", order, most=_cumulants.MAX_ORDER)
        values = _cumulants.cumulants(self._return_transform, years, order)
        return pd.Series(values, pd.RangeIndex(1, order + 1, name="order"), name="cumulant")

    @one_thread()
    @documented
    def count_probabilities(self, maturity: float) -> pd.Series:
        """The probability of each number of jumps up to `maturity`, from the process's own state.

        Parameters
        ----------
        maturity : float
            In years.

        Returns
        -------
        pandas.Series
            By the number of jumps, from 0 until less than 1e-10 is left. That is also about the
            absolute error of each probability.

        Raises
        ------
        ParameterError
            If the process has infinitely many jumps, as CGMY does.

        Examples
        --------
        {import}
        >>> jumps = je.NormalJumps(mean=-0.03, std=0.04)
        >>> calm = je.HawkesJumpProcess(sigma=0.15, baseline=2, excitation=6, decay=10, jumps=jumps)
        >>> print(f"{calm.count_probabilities(0.5)[0]:.4f}")
        0.3679
        """
        years = as_number("maturity", maturity, NON_NEGATIVE)
        transform = self._return_transform
        self._check_finite_activity("number of jumps")
        mean = self._rate_moments.integrated_rates(years)[0]
        values = _counts.count_probabilities(transform, years, mean)
        return pd.Series(values, pd.RangeIndex(len(values), name="jumps"), name="probability")

    @one_thread()
    @documented
    def hitting_probability(
        self,
        barrier: ArrayLike,
        maturity: ArrayLike,
        *,
        paths: int | None = None,
        steps: int | None = None,
        rng: Seed = 0,
    ) -> Any:
        """The probability that the price reaches a barrier by `maturity`.

        The barrier is watched continuously, and a jump over it counts. As a function of the
        maturity, this is the distribution function of the hitting time.

        A `SESJDProcess` or a `JumpDiffusionProcess` has an exact transform if its jumps are double
        exponential or absent. Any other process is simulated, with an `AccuracyWarning` that gives
        the standard error.

        Parameters
        ----------
        barrier : array_like
            A multiple of the price now: 0.9 is a fall of 10%, and 1.1 a rise of 10%.
        maturity : array_like
            In years. It broadcasts against `barrier`.
        paths : int, optional
            Simulate this many paths, without that warning. The standard error is at most
            ``0.5 / sqrt(paths)``. By default there are 40,000, if any are needed.
        steps : int, optional
            The least number of simulated steps up to each maturity. Brownian bridges watch the
            barrier within them. By default 128, or 512 if those leave a bias above the standard
            error. There is a warning if such a bias remains.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        float, ndarray or Series
            A Series if an argument is one.

        Examples
        --------
        {import}
        >>> black = je.JumpDiffusionProcess(sigma=0.2, mu=0.02)
        >>> black.hitting_probability(0.9, [0.25, 1.0]).round(4).tolist()
        [0.2921, 0.5983]
        """
        simulator = self._path_simulator
        return _hitting.hitting_probability(simulator, barrier, maturity, paths, steps, rng)

    @documented
    def explosion_time(self, order: float) -> float:
        """The maturity in years from which the moment ``E (S_T / S_0)**order`` is infinite.

        It is 0 if a single jump has no such moment. It is infinite if the moment is still finite
        after 1,000 years, or after a million of the state's shortest time scale if that is sooner.

        Parameters
        ----------
        order : float
            Any real number. No moment of an order from 0 to 1 explodes.

        Examples
        --------
        {import}
        >>> heston = je.HestonProcess(v0=0.04, kappa=2, theta=0.04, sigma_v=0.5, rho=-0.7)
        >>> round(heston.explosion_time(-5), 3), heston.explosion_time(2)
        (1.219, inf)
        """
        order = as_number("order", order)
        transform = self._return_transform
        law = self._jump_law
        has_jumps = self._rate_moments.long_run_rates()[0] != 0
        if law is not None and has_jumps and not law._jump_sizes.has_moment(order):
            return 0.0
        return transform.explosion_time(order)

    @documented
    def stationary_variance(self) -> ScipyDistribution:
        """The long-run law of the annual Brownian variance, as a frozen SciPy distribution.

        It is a gamma law for Heston's and the Gamma-OU variance, and for a clock with no jumps.
        It is discrete for a Markov chain, and for a constant variance.

        Raises
        ------
        ParameterError
            If the variance has no stationary law, or one with no closed form.

        Examples
        --------
        {import}
        >>> heston = je.HestonProcess(v0=0.09, kappa=2, theta=0.04, sigma_v=0.4, rho=-0.7)
        >>> law = heston.stationary_variance()
        >>> print(f"{law.mean():.2f} {law.ppf(0.99):.4f}")
        0.04 0.1842
        """
        return self._rate_moments.stationary_variance()

    def _check_finite_activity(self, quantity: str) -> None:
        if not self._rate_moments.has_finite_activity:
            raise ParameterError(
                f"This {type(self).__name__} has infinitely many small jumps in any period, so its "
                f"{quantity} has no law. Use a process whose jumps come at a finite rate, such as "
                "JumpDiffusionProcess."
            )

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
