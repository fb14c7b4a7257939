"""The families that `calibrate` knows by name: where their searches start, and how far they go."""

import math
from collections.abc import Callable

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
_PACES = (0.03, 2.0), (0.3, 1.0), (2.0, 4.0), (15.0, 12.0)

# A search stays inside these, which lie far beyond any market and keep the transforms tractable.
LIMITS = dict.fromkeys(["sigma", "std"], (1e-3, 5.0))
LIMITS |= dict.fromkeys(
    ["v0", "theta", "v0_slow", "theta_slow", "variance_floor", "variance_jump"], (1e-6, 100.0)
)
LIMITS |= dict.fromkeys(["kappa", "kappa_slow", "decay", "speed"], (1e-3, 500.0))
LIMITS |= dict.fromkeys(["sigma_v", "sigma_v_slow", "vol"], (1e-3, 50.0))
LIMITS |= dict.fromkeys(
    ["jump_rate", "baseline", "intensity", "alpha_plus", "alpha_minus", "C"], (1e-5, 1e4)
)
LIMITS |= dict.fromkeys(["rate_down", "lambda_minus", "G", "size_rate"], (0.02, 1e4))
LIMITS |= dict.fromkeys(["rate_up", "lambda_plus", "M"], (1.02, 1e4))
LIMITS |= {
    "rho": (-0.999, 0.999),
    "rho_slow": (-0.999, 0.999),
    "cojump": (1e-5, 100.0),
    "p_up": (1e-4, 1 - 1e-4),
    "Y": (-5.0, 1.98),
    "mean": (-10.0, 3.0),
}
LIMITS |= {"excitation": (1e-4, 1e6), "a1": (1e-3, 1e3)}


class _Start:
    """Processes of a given annual variance, half of which comes from jumps that lean downward."""

    def __init__(self, variance: float, rate: float, speed: float) -> None:
        self.variance = variance
        self.rate = rate
        self.speed = speed
        self.sigma = math.sqrt(variance / 2)
        self.size = min(math.sqrt(variance / 4 / rate), 0.6)
        self.normal = NormalJumps(-self.size, self.size)
        self.double = DoubleExponentialJumps(0.3, 2 / self.size, 1 / self.size)

    def levy(self, jumps: JumpLaw) -> JumpDiffusionProcess:
        return JumpDiffusionProcess(sigma=self.sigma, jump_rate=self.rate, jumps=jumps)

    def heston(self, jumps: JumpLaw | None) -> Process:
        level = self.variance / (2 if jumps else 1)
        return HestonProcess(
            v0=level, kappa=self.speed, theta=level, sigma_v=math.sqrt(4 * self.speed * level),
            rho=-0.5, jump_rate=self.rate if jumps else 0.0, jumps=jumps,
        )  # fmt: skip

    def gamma(self) -> BilateralGammaProcess:
        return BilateralGammaProcess(
            sigma=self.sigma, alpha_plus=self.rate, lambda_plus=2 / self.size,
            alpha_minus=2 * self.rate, lambda_minus=1 / self.size,
        )  # fmt: skip

    def cgmy(self) -> CGMYProcess:
        activity = self.rate * math.sqrt(self.size)
        return CGMYProcess(sigma=self.sigma, C=activity, G=1 / self.size, M=3 / self.size, Y=0.5)

    def clock(self, levy: JumpDiffusionProcess | BilateralGammaProcess | CGMYProcess) -> Process:
        return TimeChangedProcess(
            levy=levy, v0=1.0, speed=self.speed, vol=2 * self.speed**0.5, rho=-0.5
        )

    @property
    def exciting(self) -> dict:  # type: ignore[type-arg]
        rates = {"baseline": self.rate / 2, "excitation": self.speed / 2, "decay": self.speed}
        return rates | {"sigma": self.sigma, "jumps": self.double}

    def carma(self) -> Process:
        # The kernel is the sum of a slow and a fast exponential, each with a branching ratio of
        # 1/4.
        slow = self.speed / 2
        fast = 4 * self.speed
        return CARMAHawkesProcess(
            sigma=self.sigma, baseline=self.rate / 2, jumps=self.double,
            a=(slow + fast, slow * fast), b=(slow * fast / 2, (slow + fast) / 4),
            state=(self.rate / (slow * fast), 0.0),
        )  # fmt: skip

    def heston_hawkes(self) -> Process:
        # As in a fit to daily returns, the smallest jump is two standard deviations of a day.
        jumps = ThresholdJumps(
            2 * math.sqrt(self.variance / 252), 0.3, 2 / self.size, 1 / self.size
        )
        level = self.variance / 3
        return HestonHawkesProcess(
            v0=level, kappa=self.speed, theta=level, sigma_v=math.sqrt(4 * self.speed * level),
            rho=-0.5, variance_floor=level / 4, baseline=self.rate / 2, excitation=self.speed,
            decay=2 * self.speed, jumps=jumps, cojump=level / self.size / 2, intensity=self.rate,
        )  # fmt: skip

    def gamma_ou(self) -> Process:
        size_rate = self.rate / (self.speed * self.variance / 4)
        return GammaOUHawkesProcess(
            v0=self.variance / 4, baseline=self.rate / 2, excitation=size_rate * self.speed / 2,
            decay=self.speed, size_rate=size_rate, leverage=self.size * size_rate,
            variance_floor=self.variance / 4,
        )  # fmt: skip


FAMILIES: dict[str, Callable[[_Start], Process]] = {
    "black_scholes": lambda s: JumpDiffusionProcess(sigma=math.sqrt(s.variance)),
    "merton": lambda s: s.levy(s.normal),
    "kou": lambda s: s.levy(s.double),
    "bilateral_gamma": _Start.gamma,
    "cgmy": _Start.cgmy,
    "heston": lambda s: s.heston(None),
    "bates": lambda s: s.heston(s.normal),
    "hkde": lambda s: s.heston(s.double),
    "merton_cir": lambda s: s.clock(s.levy(s.normal)),
    "kou_cir": lambda s: s.clock(s.levy(s.double)),
    "bilateral_gamma_cir": lambda s: s.clock(s.gamma()),
    "cgmy_cir": lambda s: s.clock(s.cgmy()),
    "sesjd": lambda s: SESJDProcess(**s.exciting, m=1, n=20)._parameter_set.replace(
        {"intensity": s.rate}
    ),
    "hawkes": lambda s: HawkesJumpProcess(**s.exciting, intensity=s.rate),
    "heston_hawkes": _Start.heston_hawkes,
    "carma_hawkes": _Start.carma,
    "gamma_ou_hawkes": _Start.gamma_ou,
}
ALIASES = {"gaussian": "black_scholes", "bgm": "bilateral_gamma", "gamma_ou": "gamma_ou_hawkes"}


def starts(family: str, variance: float) -> list[Process]:
    """Where the searches start, for a market with this variance at the money."""
    return [FAMILIES[family](_Start(variance, *pace)) for pace in _PACES]
