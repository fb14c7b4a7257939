"""Processes with independent returns: Black-Scholes, Merton, Kou, bilateral gamma and CGMY."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jumpest._core._declarations import DECLARED
from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats
from jumpest.processes._base import PRICE_EQUATION, Activity, Process
from jumpest.processes._jumps import JumpLaw, checked_law
from jumpest.processes._record import declare
from jumpest.processes._tempered import OneSided, TemperedJumps

_EQUATION = "d ln S = (mu - sigma^2 / 2 - ln E exp(L_1)) dt + sigma dW + dL"


@dataclass(frozen=True, kw_only=True)
class LevyProcess(Process):
    """A constant volatility, and jumps at a constant rate."""

    sigma: float

    def _transforms(self, s: Complexes, times: Floats) -> Complexes:
        exponent = 0.5 * self.sigma**2 * s * (s - 1)
        law = self._law
        if law is not None:
            exponent += self._long_run()[0] * (law.transform(s) - 1 - s * law._compensator)
        # At s = 0 and 1 the terms cancel, but for rounding.
        return np.exp(np.outer(times, s * self.mu + exponent * (s * (s - 1) != 0)))

    def _over_squares(self, z: Complexes, length: float) -> Complexes:
        jumping = 0.0 if self._law is None else self._law._squared(z) - 1
        return np.exp(length * (self._long_run()[0] * jumping - z * self.sigma**2))

    def _activity(
        self, periods: Floats, paths: int, rng: np.random.Generator, quick: bool = False
    ) -> Activity:
        times = np.broadcast_to(periods[:, None], (len(periods), paths))
        rate, variance = self._long_run()
        law = self._law
        counts = law._counts(rate * times, rng) if law else np.zeros(times.shape, int)
        return Activity(counts, np.full(times.shape, rate), rate * times, variance * times)

    @abstractmethod
    def _hastened(self, factor: float) -> Self:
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

    def _long_run(self) -> tuple[float, float]:
        return self.jump_rate, self.sigma**2

    def _as_chain(self) -> tuple[Floats, Floats]:
        return np.zeros((1, 1)), np.array([[self.jump_rate]])

    def _tilted(self, tilt: float, premium: float | None = None) -> Self:
        jump_rate = self.jump_rate * self._factor(tilt, premium)
        return replace(self, jump_rate=jump_rate, jumps=self.jumps and self.jumps._tilted(tilt))

    def _hastened(self, factor: float) -> Self:
        return replace(self, sigma=self.sigma * factor**0.5, jump_rate=self.jump_rate * factor)


@dataclass(frozen=True, kw_only=True)
class _Tempered(LevyProcess):
    """Jumps so many that the process needs no Brownian part."""

    sigma: float = declare(DECLARED["sigma"], domain=NON_NEGATIVE)

    def _long_run(self) -> tuple[float, float]:
        return 1.0, self.sigma**2


@documented
@dataclass(frozen=True, kw_only=True)
class BilateralGammaProcess(_Tempered):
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
    def _law(self) -> TemperedJumps:
        up = OneSided(self.alpha_plus, self.lambda_plus)
        return TemperedJumps(up, OneSided(self.alpha_minus, self.lambda_minus), 0.0)

    def _tilted(self, tilt: float, premium: float | None = None) -> Self:
        return replace(
            self, lambda_plus=self.lambda_plus - tilt, lambda_minus=self.lambda_minus + tilt
        )

    def _hastened(self, factor: float) -> Self:
        return replace(
            self,
            sigma=self.sigma * factor**0.5,
            alpha_plus=self.alpha_plus * factor,
            alpha_minus=self.alpha_minus * factor,
        )


@documented
@dataclass(frozen=True, kw_only=True)
class CGMYProcess(_Tempered):
    """Brownian motion plus the jumps of Carr, Geman, Madan and Yor.

    Parameters
    ----------
    sigma : float
        Annual volatility of the Brownian part. It may be 0.
    C, G, M, Y : float
        C and G are positive, M exceeds 1, and Y lies below 2.
    {mu}

    {refuses_values}

    Notes
    -----
    The log price is ``sigma W + L``, plus the drift that makes the price grow at `mu`. L has
    jumps of size x at the rate::

        C exp(-M x) / x^(1 + Y) above 0,   C exp(-G |x|) / |x|^(1 + Y) below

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

    @property
    def _law(self) -> TemperedJumps:
        return TemperedJumps(OneSided(self.C, self.M), OneSided(self.C, self.G), self.Y)

    def _tilted(self, tilt: float, premium: float | None = None) -> Self:
        return replace(self, M=self.M - tilt, G=self.G + tilt)

    def _hastened(self, factor: float) -> Self:
        return replace(self, sigma=self.sigma * factor**0.5, C=self.C * factor)
