"""The Gamma-OU Hawkes process of Bernis, Scotti and Sgarra, with a floor under its variance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jumpest._core._declarations import DECLARED
from jumpest._core._docs import documented
from jumpest._core._errors import ParameterError
from jumpest._core._jit import kernel
from jumpest._core._typing import Floats, Ints
from jumpest.processes._base import PRICE_EQUATION
from jumpest.processes._record import declare
from jumpest.processes._simulator import Activity, PathSimulator
from jumpest.processes.affine._dynamics import Diffusion, Dynamics, Jumps
from jumpest.processes.affine._process import AffineProcess
from jumpest.processes.affine._state import AffineMoments
from jumpest.processes.affine._tilt import AffineTilt
from jumpest.processes.kernels._thinning import MAX_EVENTS

# These jumps are not stored, so more are allowed than of event times.
_MAX_JUMPS = 20 * MAX_EVENTS


@documented
@dataclass(frozen=True, kw_only=True)
class GammaOUHawkesProcess(AffineProcess):
    """A variance that decays, and rises by jumps that also move the price and raise their own rate.

    Parameters
    ----------
    v0 : float or sequence of float
        y now, or its possible values.
    baseline, excitation, decay : float
        The lowest intensity, its rise per unit of y, and the rate at which y decays. With
        no excitation, this is the model of Barndorff-Nielsen and Shephard.
    size_rate : float
        One over the mean of Z.
    leverage : float
        Positive if the price falls when the variance jumps.
    variance_floor : float
        0 in the paper.
    weights : sequence of float, optional
        The probabilities of the values of `v0`.
    {mu}

    {refuses_values}

    Notes
    -----
    {price}
    With Z exponential at the rate `size_rate`, and y starting from `v0`::

        v = variance_floor + y,   λ = baseline + excitation y
        dy = -decay y dt + Z dN,   J = -leverage Z

    References
    ----------
    {bernis}

    Examples
    --------
    {import}
    >>> process = je.GammaOUHawkesProcess(
    ...     v0=0.04, baseline=3, excitation=150, decay=8, size_rate=50, leverage=1.5
    ... )
    >>> round(je.RiskNeutral(process, rate=0.03).vix(), 2)
    22.22
    """

    _equations = (
        PRICE_EQUATION,
        "v = variance_floor + y, lambda = baseline + excitation y, dy = -decay y dt + Z dN from v0",
        "Z is exponential with rate size_rate, and J = -leverage Z",
    )

    v0: float | Sequence[float]
    baseline: float
    excitation: float = declare(DECLARED["excitation"], unit="per year and variance")
    decay: float
    size_rate: float
    leverage: float
    variance_floor: float = 0.0
    weights: Sequence[float] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.leverage > -self.size_rate:
            raise ParameterError(
                f"leverage must exceed -size_rate = {-self.size_rate:g}, or the price has no mean; "
                f"received {self.leverage:g}."
            )

    def dynamics(self, *factors: Any) -> Dynamics:
        (y,) = factors
        rise = 1 / self.size_rate
        intensity = self.baseline + self.excitation * y
        return Dynamics(
            drift=[-self.decay * y],
            diffusions=[Diffusion(self.variance_floor + y)],
            jumps=Jumps(intensity, rise=[rise], price_rise=-self.leverage / self.size_rate),
        )

    @property
    def _rate_moments(self) -> "GammaOUMoments":
        return GammaOUMoments(self)

    @property
    def _esscher_tilt(self) -> "GammaOUTilt":
        return GammaOUTilt(self)

    @property
    def _path_simulator(self) -> "GammaOUSimulator":
        return GammaOUSimulator(self)


class GammaOUMoments(AffineMoments[GammaOUHawkesProcess]):
    """With no jump, the variance decays from its value now, which bounds its integral."""

    def minimum_quadratic_variation(self, start: float, end: float) -> float:
        decay = self.process.decay
        decayed = math.exp(-decay * start) - math.exp(-decay * end)
        above_floor = float(np.min(self.process.v0)) * decayed / decay
        return super().minimum_quadratic_variation(start, end) + above_floor


class GammaOUTilt(AffineTilt[GammaOUHawkesProcess]):
    """The tilt scales the intensity, and shifts the rate of the exponential jumps."""

    def tilted(self, tilt: float, premium: float | None = None) -> GammaOUHawkesProcess:
        process = self.process
        factor = self.intensity_multiplier(tilt, premium)
        return replace(
            process,
            baseline=process.baseline * factor,
            excitation=process.excitation * factor,
            size_rate=process.size_rate + tilt * process.leverage,
        )

    def with_size_premium(self, premium: float) -> GammaOUHawkesProcess:
        return self.tilted(premium, 1.0)


class GammaOUSimulator(PathSimulator[GammaOUHawkesProcess]):
    """The exact simulation, by thinning."""

    def draw_activity(
        self, periods: Floats, paths: int, rng: np.random.Generator, approximate: bool = False
    ) -> Activity:
        process = self.process
        start = process._latent_state.draw(paths, rng)[:, 0]
        rates = process.baseline, process.excitation, process.decay, process.size_rate
        counts, (ends, integral, sums, squares) = _paths(start, rates, periods, rng, _MAX_JUMPS)
        if counts[0, 0] < 0:
            raise ParameterError(
                f"The simulation passed {_MAX_JUMPS:,} jumps; the branching ratio is "
                f"{process._rate_moments.branching_ratio:.3g}. Ask for a shorter time or fewer "
                "paths."
            )
        return Activity(
            jumps=counts,
            intensity=process.baseline + process.excitation * ends,
            exposure=process.baseline * periods[:, None] + process.excitation * integral,
            variance=process.variance_floor * periods[:, None] + integral,
            sums=-process.leverage * sums,
            squares=process.leverage**2 * squares,
            states=ends[..., None],
        )


@kernel
def _paths(
    start: Floats,
    rates: tuple[float, float, float, float],
    periods: Floats,
    rng: np.random.Generator,
    jumps_allowed: int,
) -> tuple[Ints, Floats]:
    """For each period: the number of jumps, v at its end, its integral, and the sums of Z, Z^2.

    The intensity only falls between jumps, so its last value bounds it. The counts are -1 if
    there are more than `jumps_allowed`.
    """
    baseline, excitation, decay, size_rate = rates
    counts = np.zeros((len(periods), len(start)), np.int64)
    results = np.zeros((4, len(periods), len(start)))
    ends, integral, sums, squares = results
    for path in range(len(start)):
        v = start[path]
        for step, left in enumerate(periods):
            while left > 0:
                bound = baseline + excitation * v
                wait = rng.standard_exponential() / bound
                decayed = -v * math.expm1(-decay * min(wait, left))
                v = v - decayed
                left = left - wait
                integral[step, path] += decayed / decay
                if left > 0 and rng.random() * bound < baseline + excitation * v:
                    size = rng.standard_exponential() / size_rate
                    v = v + size
                    jumps_allowed = jumps_allowed - 1
                    sums[step, path] += size
                    squares[step, path] += size * size
                    counts[step, path] += 1
                    if jumps_allowed < 0:
                        return -np.ones_like(counts), results
            ends[step, path] = v
    return counts, results
