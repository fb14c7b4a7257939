"""The families that `calibrate` knows by name: where their searches start, and how far they go."""

import math
from collections.abc import Callable
from typing import TypedDict

from jumpest.processes._base import Process
from jumpest.processes._gamma_ou import GammaOUHawkesProcess
from jumpest.processes._hawkes import CARMAHawkesProcess, HawkesJumpProcess
from jumpest.processes._heston import HestonProcess
from jumpest.processes._heston_hawkes import HestonHawkesProcess
from jumpest.processes._jumps import DoubleExponentialJumps, JumpLaw, NormalJumps
from jumpest.processes._levy import BilateralGammaProcess, CGMYProcess, JumpDiffusionProcess
from jumpest.processes._sesjd import SESJDProcess
from jumpest.processes._threshold_jumps import ThresholdJumps
from jumpest.processes._time_changed import TimeChangedProcess

# Jumps a year, and the rate of reversion, at each start: from rare and slow to frequent and fast.
_JUMP_RATES_AND_SPEEDS = (0.03, 2.0), (0.3, 1.0), (2.0, 4.0), (15.0, 12.0)
_TRADING_DAYS = 252

# A search stays inside these, which lie far beyond any market and keep the transforms tractable.
SEARCH_BOUNDS = dict.fromkeys(["sigma", "std"], (1e-3, 5.0))
SEARCH_BOUNDS |= dict.fromkeys(
    ["v0", "theta", "v0_slow", "theta_slow", "variance_floor", "variance_jump"], (1e-6, 100.0)
)
SEARCH_BOUNDS |= dict.fromkeys(["kappa", "kappa_slow", "decay", "speed"], (1e-3, 500.0))
SEARCH_BOUNDS |= dict.fromkeys(["sigma_v", "sigma_v_slow", "vol"], (1e-3, 50.0))
SEARCH_BOUNDS |= dict.fromkeys(
    ["jump_rate", "baseline", "intensity", "alpha_plus", "alpha_minus", "C"], (1e-5, 1e4)
)
SEARCH_BOUNDS |= dict.fromkeys(["rate_down", "lambda_minus", "G", "size_rate"], (0.02, 1e4))
SEARCH_BOUNDS |= dict.fromkeys(["rate_up", "lambda_plus", "M"], (1.02, 1e4))
SEARCH_BOUNDS |= {
    "rho": (-0.999, 0.999),
    "rho_slow": (-0.999, 0.999),
    "cojump": (1e-5, 100.0),
    "p_up": (1e-4, 1 - 1e-4),
    "Y": (-5.0, 1.98),
    "mean": (-10.0, 3.0),
}
SEARCH_BOUNDS |= {"excitation": (1e-4, 1e6), "a1": (1e-3, 1e3)}


class _HawkesArguments(TypedDict):
    """The arguments that `SESJDProcess` and `HawkesJumpProcess` share."""

    sigma: float
    baseline: float
    excitation: float
    decay: float
    jumps: JumpLaw


class _StartingProcesses:
    """Processes of a given annual variance, half of which comes from jumps that lean downward."""

    def __init__(self, variance: float, jump_rate: float, speed: float) -> None:
        self.variance = variance
        self.jump_rate = jump_rate
        self.speed = speed
        self.sigma = math.sqrt(variance / 2)
        self.jump_size = min(math.sqrt(variance / 4 / jump_rate), 0.6)
        self.normal_jumps = NormalJumps(-self.jump_size, self.jump_size)
        self.double_exponential_jumps = DoubleExponentialJumps(
            0.3, 2 / self.jump_size, 1 / self.jump_size
        )

    def jump_diffusion(self, jumps: JumpLaw) -> JumpDiffusionProcess:
        return JumpDiffusionProcess(sigma=self.sigma, jump_rate=self.jump_rate, jumps=jumps)

    def heston(self, jumps: JumpLaw | None) -> Process:
        level = self.variance / (2 if jumps else 1)
        return HestonProcess(
            v0=level,
            kappa=self.speed,
            theta=level,
            sigma_v=math.sqrt(4 * self.speed * level),
            rho=-0.5,
            jump_rate=self.jump_rate if jumps else 0.0,
            jumps=jumps,
        )

    def bilateral_gamma(self) -> BilateralGammaProcess:
        return BilateralGammaProcess(
            sigma=self.sigma,
            alpha_plus=self.jump_rate,
            lambda_plus=2 / self.jump_size,
            alpha_minus=2 * self.jump_rate,
            lambda_minus=1 / self.jump_size,
        )

    def cgmy(self) -> CGMYProcess:
        activity = self.jump_rate * math.sqrt(self.jump_size)
        return CGMYProcess(
            sigma=self.sigma, C=activity, G=1 / self.jump_size, M=3 / self.jump_size, Y=0.5
        )

    def time_changed(
        self, levy: JumpDiffusionProcess | BilateralGammaProcess | CGMYProcess
    ) -> Process:
        return TimeChangedProcess(
            levy=levy, v0=1.0, speed=self.speed, vol=2 * self.speed**0.5, rho=-0.5
        )

    def _hawkes_arguments(self) -> _HawkesArguments:
        return _HawkesArguments(
            sigma=self.sigma,
            baseline=self.jump_rate / 2,
            excitation=self.speed / 2,
            decay=self.speed,
            jumps=self.double_exponential_jumps,
        )

    def sesjd(self) -> Process:
        process = SESJDProcess(**self._hawkes_arguments(), m=1, n=20)
        return process._parameter_set.replace({"intensity": self.jump_rate})

    def hawkes(self) -> Process:
        return HawkesJumpProcess(**self._hawkes_arguments(), intensity=self.jump_rate)

    def carma_hawkes(self) -> Process:
        # The kernel is a slow plus a fast exponential, each with a branching ratio of 1/4.
        slow = self.speed / 2
        fast = 4 * self.speed
        return CARMAHawkesProcess(
            sigma=self.sigma,
            baseline=self.jump_rate / 2,
            jumps=self.double_exponential_jumps,
            a=(slow + fast, slow * fast),
            b=(slow * fast / 2, (slow + fast) / 4),
            state=(self.jump_rate / (slow * fast), 0.0),
        )

    def heston_hawkes(self) -> Process:
        # As in a fit to daily returns, the smallest jump is two standard deviations of a day.
        threshold = 2 * math.sqrt(self.variance / _TRADING_DAYS)
        jumps = ThresholdJumps(threshold, 0.3, 2 / self.jump_size, 1 / self.jump_size)
        level = self.variance / 3
        return HestonHawkesProcess(
            v0=level,
            kappa=self.speed,
            theta=level,
            sigma_v=math.sqrt(4 * self.speed * level),
            rho=-0.5,
            variance_floor=level / 4,
            baseline=self.jump_rate / 2,
            excitation=self.speed,
            decay=2 * self.speed,
            jumps=jumps,
            cojump=level / self.jump_size / 2,
            intensity=self.jump_rate,
        )

    def gamma_ou_hawkes(self) -> Process:
        size_rate = self.jump_rate / (self.speed * self.variance / 4)
        return GammaOUHawkesProcess(
            v0=self.variance / 4,
            baseline=self.jump_rate / 2,
            excitation=size_rate * self.speed / 2,
            decay=self.speed,
            size_rate=size_rate,
            leverage=self.jump_size * size_rate,
            variance_floor=self.variance / 4,
        )


FAMILIES: dict[str, Callable[[_StartingProcesses], Process]] = {
    "black_scholes": lambda start: JumpDiffusionProcess(sigma=math.sqrt(start.variance)),
    "merton": lambda start: start.jump_diffusion(start.normal_jumps),
    "kou": lambda start: start.jump_diffusion(start.double_exponential_jumps),
    "bilateral_gamma": _StartingProcesses.bilateral_gamma,
    "cgmy": _StartingProcesses.cgmy,
    "heston": lambda start: start.heston(None),
    "bates": lambda start: start.heston(start.normal_jumps),
    "hkde": lambda start: start.heston(start.double_exponential_jumps),
    "merton_cir": lambda start: start.time_changed(start.jump_diffusion(start.normal_jumps)),
    "kou_cir": lambda start: start.time_changed(
        start.jump_diffusion(start.double_exponential_jumps)
    ),
    "bilateral_gamma_cir": lambda start: start.time_changed(start.bilateral_gamma()),
    "cgmy_cir": lambda start: start.time_changed(start.cgmy()),
    "sesjd": _StartingProcesses.sesjd,
    "hawkes": _StartingProcesses.hawkes,
    "heston_hawkes": _StartingProcesses.heston_hawkes,
    "carma_hawkes": _StartingProcesses.carma_hawkes,
    "gamma_ou_hawkes": _StartingProcesses.gamma_ou_hawkes,
}
ALIASES = {"gaussian": "black_scholes", "bgm": "bilateral_gamma", "gamma_ou": "gamma_ou_hawkes"}


def starts(family: str, variance: float) -> list[Process]:
    """Where the searches start, for a market with this variance at the money."""
    return [
        FAMILIES[family](_StartingProcesses(variance, jump_rate, speed))
        for jump_rate, speed in _JUMP_RATES_AND_SPEEDS
    ]
