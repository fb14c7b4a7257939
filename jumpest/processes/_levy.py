"""Processes with independent returns: Black-Scholes, Merton, Kou, bilateral gamma and CGMY."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from jumpest._core._declarations import DECLARED
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats
from jumpest.processes._base import PRICE_EQUATION, ContinuousTimeProcess
from jumpest.processes._combined_jumps import CombinedJumps
from jumpest.processes._distributions import ScipyDistribution, discrete_distribution
from jumpest.processes._jumps import JumpLaw, checked_law
from jumpest.processes._moments import RateMoments
from jumpest.processes._record import added_field, declare
from jumpest.processes._simulator import Activity, PathSimulator
from jumpest.processes._state import LatentState, States
from jumpest.processes._tempered import OneSided, TemperedJumps
from jumpest.processes._tilt import EsscherTilt
from jumpest.processes._transform import ReturnTransform

# The equation that an exported file gives for infinitely many jumps.
_EQUATION = "d ln S = (mu - sigma^2 / 2 - ln E exp(L_1)) dt + sigma dW + dL"


@dataclass(frozen=True, kw_only=True)
class LevyProcess(ContinuousTimeProcess):
    """A constant volatility, and jumps at a constant rate."""

    sigma: float

    @property
    def _latent_state(self) -> "LevyState":
        return LevyState(self)

    @property
    def _rate_moments(self) -> "LevyMoments":
        return LevyMoments(self)

    @property
    def _return_transform(self) -> "LevyTransform":
        return LevyTransform(self)

    @property
    @abstractmethod
    def _esscher_tilt(self) -> "LevyTilt[LevyProcess]": ...

    @property
    def _path_simulator(self) -> "LevySimulator":
        return LevySimulator(self)


class LevyState(LatentState[LevyProcess]):
    """The single state of a process with independent returns."""

    def mean_dynamics(self) -> tuple[Floats, Floats]:
        return np.zeros((1, 1)), np.array([self.process._rate_moments.long_run_rates()])

    def as_markov_chain(self) -> tuple[Floats, Floats] | None:
        moments = self.process._rate_moments
        if not moments.has_finite_activity:
            return None
        return np.zeros((1, 1)), np.array([[moments.intensity]])


class LevyMoments(RateMoments[LevyProcess]):
    """Rates that never change."""

    @property
    def intensity(self) -> float:
        """The rate of jumps. A measure of infinitely many jumps counts as a law at a rate of 1."""
        return self.process.jump_rate if isinstance(self.process, JumpDiffusionProcess) else 1.0

    def long_run_rates(self) -> tuple[float, float]:
        return self.intensity, self.process.sigma**2

    def stationary_variance(self) -> ScipyDistribution:
        return discrete_distribution(self.process.sigma**2)


class LevyTransform(ReturnTransform[LevyProcess]):
    """The Lévy-Khintchine formula. With no state, the exponents are the transform itself."""

    def evaluate_by_maturity(self, s: Complexes, times: Floats) -> Complexes:
        process = self.process
        exponent = 0.5 * process.sigma**2 * s * (s - 1)
        law = process._jump_law
        if law is not None:
            compensated = law.transform(s) - 1 - s * law._jump_sizes.compensator
            exponent += process._rate_moments.intensity * compensated
        # At s = 0 and 1 the terms cancel, but for rounding.
        return np.exp(np.outer(times, s * process.mu + exponent * (s * (s - 1) != 0)))

    def transform_exponents(
        self,
        s: Complexes,
        length: float,
        no_jumps: bool = False,
        followed_by: Complexes | None = None,
    ) -> Complexes:
        if no_jumps:
            return np.full(len(s), math.exp(-length * self.process._rate_moments.intensity) + 0j)
        return self.evaluate(s, length) * (1.0 if followed_by is None else followed_by)

    def transform_given_state(self, exponents: Complexes, wait: float, states: States) -> Complexes:
        return exponents[:, None]

    def transform_by_period(
        self, exponents: Complexes, first_wait: float, period: float, count: int
    ) -> Complexes:
        return np.broadcast_to(exponents, (count, len(exponents)))

    def rate_exponents(self, orders: Complexes) -> Complexes:
        return super().rate_exponents(orders)[0]

    def count_generating_function(self, z: Complexes, maturity: float) -> Complexes:
        return np.exp(maturity * self.process._rate_moments.intensity * (z - 1))

    def quadratic_variation_exponents(self, z: Complexes, length: float) -> Complexes:
        law = self.process._jump_law
        per_jump = 0.0 if law is None else law._jump_sizes.squared_jump_transform(z) - 1
        intensity, variance = self.process._rate_moments.long_run_rates()
        return np.exp(length * (intensity * per_jump - z * variance))


class LevySimulator(PathSimulator[LevyProcess]):
    """Independent periods, in which only the number of jumps is random."""

    def draw_activity(
        self, periods: Floats, paths: int, rng: np.random.Generator, approximate: bool = False
    ) -> Activity:
        times = np.broadcast_to(periods[:, None], (len(periods), paths))
        rate, variance = self.process._rate_moments.long_run_rates()
        exposure = rate * times
        law = self.process._jump_law
        counts = law._jump_sizes.draw_counts(exposure, rng) if law else np.zeros(times.shape, int)
        return Activity(counts, np.full(times.shape, rate), exposure, variance * times)


Levy_co = TypeVar("Levy_co", bound=LevyProcess, covariant=True)


class LevyTilt(EsscherTilt[Levy_co]):
    """The tilt of a Lévy process. `TimeChangedProcess` also needs it on a faster clock."""

    @abstractmethod
    def time_scaled(self, factor: float) -> Levy_co:
        """The process on a clock that runs `factor` times as fast."""


@documented
@dataclass(frozen=True, kw_only=True)
class JumpDiffusionProcess(LevyProcess):
    """Geometric Brownian motion with compound Poisson jumps.

    Parameters
    ----------
    sigma : float
        Annual volatility of the Brownian part.
    jump_rate : float
        Jumps per year.
    jumps : NormalJumps or DoubleExponentialJumps, optional
        The law of a jump: Merton's model or Kou's. Without one, Black-Scholes.
    {mu}

    {refuses_values}

    Notes
    -----
    {price}
    Here v is ``sigma²``, and λ is `jump_rate`.

    References
    ----------
    {merton}

    {kou}

    Examples
    --------
    {black_scholes}
    >>> round(q.price(je.European(100, 1.0), spot=100), 4)
    9.4134
    """

    _equations = PRICE_EQUATION, "v = sigma^2, lambda = jump_rate"

    jump_rate: float = 0.0
    jumps: JumpLaw | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.jumps is not None or self.jump_rate > 0:
            checked_law(self.jumps)

    @property
    def _esscher_tilt(self) -> "JumpDiffusionTilt":
        return JumpDiffusionTilt(self)


class JumpDiffusionTilt(LevyTilt[JumpDiffusionProcess]):
    """The tilt changes the rate of the jumps and their law."""

    def tilted(self, tilt: float, premium: float | None = None) -> JumpDiffusionProcess:
        process = self.process
        jump_rate = process.jump_rate * self.intensity_multiplier(tilt, premium)
        jumps = process.jumps and process.jumps._jump_sizes.tilted(tilt)
        return replace(process, jump_rate=jump_rate, jumps=jumps)

    def time_scaled(self, factor: float) -> JumpDiffusionProcess:
        process = self.process
        sigma = process.sigma * factor**0.5
        return replace(process, sigma=sigma, jump_rate=process.jump_rate * factor)


@dataclass(frozen=True, kw_only=True)
class _InfiniteActivityProcess(LevyProcess):
    """Jumps so many that the process needs no Brownian part."""

    sigma: float = declare(DECLARED["sigma"], domain=NON_NEGATIVE)


@documented
@dataclass(frozen=True, kw_only=True)
class BilateralGammaProcess(_InfiniteActivityProcess):
    """Brownian motion plus the difference of two gamma processes.

    Parameters
    ----------
    sigma : float
        Annual volatility of the Brownian part. It may be 0.
    alpha_plus, lambda_plus : float
        The shape per year and the rate of the upward gamma process. The rate exceeds 1.
    alpha_minus, lambda_minus : float
        Those of the downward one.
    {mu}

    {refuses_values}

    Notes
    -----
    The log price is ``sigma W + L``, plus the drift that makes the price grow at `mu`, where::

        L_t = Gamma(alpha_plus t, lambda_plus) - Gamma(alpha_minus t, lambda_minus)

    References
    ----------
    Küchler and Tappe, "Bilateral gamma distributions and processes in financial mathematics".

    Examples
    --------
    {import}
    >>> process = je.BilateralGammaProcess(
    ...     sigma=0.12, alpha_plus=4, lambda_plus=25, alpha_minus=3, lambda_minus=10
    ... )
    >>> round(je.RiskNeutral(process, rate=0.03).vix(), 2)
    22.16
    """

    _equations = (
        _EQUATION,
        "L_t = Gamma(shape alpha_plus t, rate lambda_plus) - Gamma(shape alpha_minus t, rate "
        "lambda_minus)",
    )

    alpha_plus: float
    lambda_plus: float
    alpha_minus: float
    lambda_minus: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.sigma or self.alpha_plus or self.alpha_minus):
            raise ParameterError("One of sigma, alpha_plus and alpha_minus must be above 0.")

    @property
    def _jump_law(self) -> TemperedJumps:
        up = OneSided(self.alpha_plus, self.lambda_plus)
        return TemperedJumps(up, OneSided(self.alpha_minus, self.lambda_minus), 0.0)

    @property
    def _esscher_tilt(self) -> "BilateralGammaTilt":
        return BilateralGammaTilt(self)


class BilateralGammaTilt(LevyTilt[BilateralGammaProcess]):
    """The tilt shifts the rates of the two gamma processes."""

    def tilted(self, tilt: float, premium: float | None = None) -> BilateralGammaProcess:
        process = self.process
        return replace(
            process,
            lambda_plus=process.lambda_plus - tilt,
            lambda_minus=process.lambda_minus + tilt,
        )

    def time_scaled(self, factor: float) -> BilateralGammaProcess:
        process = self.process
        return replace(
            process,
            sigma=process.sigma * factor**0.5,
            alpha_plus=process.alpha_plus * factor,
            alpha_minus=process.alpha_minus * factor,
        )


@documented
@dataclass(frozen=True, kw_only=True)
class CGMYProcess(_InfiniteActivityProcess):
    """Brownian motion plus the jumps of Carr, Geman, Madan and Yor.

    Parameters
    ----------
    sigma : float
        Annual volatility of the Brownian part. It may be 0.
    C, G, M, Y : float
        C and G are positive, M exceeds 1, and Y lies below 2.
    jump_rate : float
        Further jumps per year, which come as a Poisson process.
    jumps : NormalJumps or DoubleExponentialJumps, optional
        The law of one of those. `NormalJumps` gives Merton's and CGMY's jumps together.
    {mu}

    {refuses_values}

    Notes
    -----
    The log price is ``sigma W + L``, plus the drift that makes the price grow at `mu`. L has
    jumps of size x at the rate::

        C exp(-M x) / x^(1 + Y) above 0,   C exp(-G |x|) / |x|^(1 + Y) below

    Any `jumps` are added to L, and are independent of it.

    References
    ----------
    Carr, Geman, Madan and Yor, "The Fine Structure of Asset Returns: An Empirical Investigation".

    Examples
    --------
    {import}
    >>> process = je.CGMYProcess(sigma=0.1, C=0.5, G=6, M=12, Y=0.7)
    >>> round(je.RiskNeutral(process, rate=0.03).vix(), 2)
    26.31
    """

    _equations = (
        _EQUATION,
        "L has Levy density C exp(-M x) / x^(1 + Y) above 0, and C exp(-G |x|) / |x|^(1 + Y) below",
    )

    C: float
    G: float
    M: float
    Y: float
    jump_rate: float = field(default=0.0, metadata=added_field())
    jumps: JumpLaw | None = field(
        default=None, metadata=added_field("L also has independent jumps J at the rate jump_rate")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.jumps is not None or self.jump_rate > 0:
            checked_law(self.jumps)

    @property
    def _jump_law(self) -> TemperedJumps | CombinedJumps:
        tempered = TemperedJumps(OneSided(self.C, self.M), OneSided(self.C, self.G), self.Y)
        if self.jumps is None or not self.jump_rate:
            return tempered
        return CombinedJumps(tempered, self.jump_rate, self.jumps)

    @property
    def _esscher_tilt(self) -> "CGMYTilt":
        return CGMYTilt(self) if self.jumps is None else CombinedTilt(self)


class CGMYTilt(LevyTilt[CGMYProcess]):
    """The tilt shifts the rates of the two tails."""

    def tilted(self, tilt: float, premium: float | None = None) -> CGMYProcess:
        process = self.process
        return replace(process, M=process.M - tilt, G=process.G + tilt)

    def time_scaled(self, factor: float) -> CGMYProcess:
        process = self.process
        return replace(process, sigma=process.sigma * factor**0.5, C=process.C * factor)


class CombinedTilt(CGMYTilt):
    """The Poisson jumps change as those of a jump diffusion do."""

    def tilted(self, tilt: float, premium: float | None = None) -> CGMYProcess:
        process = super().tilted(tilt, premium)
        law = process.jumps
        if law is None or not process.jump_rate:
            return process
        jump_rate = process.jump_rate * float(law.transform(tilt))
        return replace(process, jump_rate=jump_rate, jumps=law._jump_sizes.tilted(tilt))

    def time_scaled(self, factor: float) -> CGMYProcess:
        return replace(super().time_scaled(factor), jump_rate=self.process.jump_rate * factor)
