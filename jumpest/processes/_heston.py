"""Heston's stochastic volatility, alone or with jumps at a constant rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import special

from jumpest._errors import ParameterError
from jumpest._jit import kernel
from jumpest._typing import Complexes, Floats
from jumpest.processes._affine import AffineProcess
from jumpest.processes._base import Activity
from jumpest.processes._jumps import JumpLaw, checked_law


@dataclass(frozen=True, kw_only=True)
class HestonProcess(AffineProcess):
    """A variance v with dv = kappa (theta - v) dt + sigma_v √v dW, and optional jumps in the price.

    Parameters
    ----------
    v0 : float or sequence of float
        The annual variance now, or its possible values.
    kappa, theta, sigma_v : float
        Its rate of reversion, its long-run mean and its volatility.
    rho : float
        The correlation of its shocks with the price's.
    jump_rate : float
        Jumps per year.
    jumps : NormalJumps or DoubleExponentialJumps, optional
        The law of a jump: Bates's model, or HKDE.
    weights : sequence of float, optional
        The probabilities of the values of `v0`.
    mu : float
        Expected arithmetic rate of return.
    """

    v0: float | Sequence[float]
    kappa: float
    theta: float
    sigma_v: float
    rho: float
    jump_rate: float = 0.0
    jumps: JumpLaw | None = None
    weights: Sequence[float] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_state("v0")
        if self.jumps is not None or self.jump_rate > 0:
            checked_law(self.jumps)

    def _now(self) -> tuple[Floats, Floats]:
        return self._mixture("v0")

    def _exponents(
        self, s: Complexes, time: float, start: Complexes | None = None, quiet: bool = False
    ) -> Complexes:
        first, constant = np.zeros((2, len(s)), complex) if start is None else start
        if len(s) == 1 and s[0].imag == 0 and time >= self._explosion(s[0].real):
            return np.full((2, 1), complex(math.inf))
        source, pull = s * (s - 1) / 2, self.kappa - self.rho * self.sigma_v * s
        root = np.where(source == 0, pull, np.sqrt(pull**2 - 2 * self.sigma_v**2 * source))
        # Written around the stable fixed point, nothing is divided by sigma_v.
        with np.errstate(invalid="ignore", divide="ignore"):
            rest = np.where(source == 0, 0.0, 2 * source / (pull + root))
            span = (first - rest) * np.where(root == 0, time, -special.expm1(-root * time) / root)
            bent = -(self.sigma_v**2) / 2 * span
            area = rest * time + span * np.where(bent == 0, 1.0, special.log1p(bent) / bent)
        growth = s * self.mu
        if self.jumps is not None:
            growth = growth + self.jump_rate * (
                self.jumps._transform(s) * (not quiet) - 1 - s * self.jumps._compensator
            )
        slope = rest + (first - rest) * np.exp(-root * time) / (1 + bent)
        return np.array([slope, constant + growth * time + self.kappa * self.theta * area])

    def _explosion(self, order: float) -> float:
        """When a moment becomes infinite.

        From Andersen and Piterbarg, "Moment explosions in stochastic volatility models".
        """
        push = self.rho * self.sigma_v * order - self.kappa
        square = push**2 - self.sigma_v**2 * order * (order - 1)
        if 0 <= order <= 1 or (square >= 0 and push <= 0):
            return math.inf
        root = math.sqrt(abs(square)) or 1e-300
        return 2 * (math.atanh(root / push) if square >= 0 else math.atan2(root, push)) / root

    def _activity(
        self, steps: int, paths: int, period: float, rng: np.random.Generator
    ) -> Activity:
        # The variance is drawn exactly. Its integral is taken over short pieces.
        pieces = math.ceil(max(4, 100 * period * max(self.kappa, self.sigma_v**2 / self.theta)))
        start = self._draw_states(paths, rng)[:, 0]
        integral, shock = _square_root(
            start, self.kappa, self.theta, self.sigma_v, steps, pieces, period / pieces, rng
        )
        intensity = np.full((steps, paths), self.jump_rate)
        counts, shock = (
            rng.poisson(intensity * period),
            self.rho * shock - self.rho**2 * integral / 2,
        )
        return Activity(counts, intensity, intensity * period, (1 - self.rho**2) * integral, shock)

    def _long_run(self) -> tuple[float, float]:
        return self.jump_rate, self.theta

    def _rates(self, states: Any, time: float = 0.0) -> tuple[Floats, Floats]:
        variance = self.theta + (states[:, 0] - self.theta) * math.exp(-self.kappa * time)
        return np.full(len(states), self.jump_rate), variance

    def _tilted(self, tilt: float) -> Self:
        # The tilt acts on the price's Brownian motion too, and so on the variance's.
        kappa = self.kappa - tilt * self.rho * self.sigma_v
        if not kappa > 0:
            raise ParameterError(
                f"With esscher={tilt:.4g} the variance would not revert under the pricing "
                f"measure. Pass esscher= {'above' if self.rho < 0 else 'below'} "
                f"{self.kappa / (self.rho * self.sigma_v):.4g}."
            )
        tilted = replace(self, kappa=kappa, theta=self.kappa * self.theta / kappa)
        if self.jumps is None:
            return tilted
        return replace(
            tilted,
            jump_rate=self.jump_rate * self.jumps._transform(tilt),
            jumps=self.jumps._tilted(tilt),
        )


@kernel
def _square_root(
    start: Floats,
    kappa: float,
    theta: float,
    sigma: float,
    steps: int,
    pieces: int,
    piece: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Over each period: the integrals of v dt and of √v dW."""
    integral, shock = np.zeros((2, steps, len(start)))
    faded = -math.expm1(-kappa * piece)
    scale = sigma**2 * faded / (4 * kappa)
    for path in range(len(start)):
        v = start[path]
        for step in range(steps):
            for _ in range(pieces):
                mean = v + (theta - v) * faded
                if scale > 1e-14 * mean:
                    new = scale * rng.noncentral_chisquare(
                        theta * faded / scale, v * (1 - faded) / scale
                    )
                    noise = (new - mean) / sigma
                else:
                    noise = math.sqrt(mean * faded / kappa) * rng.standard_normal()
                    new = mean + sigma * noise
                integral[step, path] += (
                    theta * piece + (v - theta) * faded / kappa + (new - mean) * piece / 2
                )
                shock[step, path] += noise * (1 + kappa * piece / 2)
                v = new
    return integral, shock
