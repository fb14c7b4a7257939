"""The generator of each affine model, acting on exp(s x) f(v).

v is the one latent state: a variance, or the intensity above its baseline. For each
model, E[exp(s X) f(v')] over a time t is exp(t `scalar`) exp(t L) f, where L is a sum of
operators on f, each times a constant plus a multiple of v.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from jumpest._errors import ParameterError
from jumpest._typing import Floats
from jumpest.filters._dual import Dual


class Terms(NamedTuple):
    """A generator at the frequencies s.

    Attributes
    ----------
    operators
        For each operator, the constant and the multiple of v. "value" is f and "curve" f''.
        "slope", "rise", "fall" and "offset" are f', and "mend" is 0: see `_stencils`. "shift"
        is f(v + `leap`), "shift_slope" f'(v + `leap`), and "resolvent" the integral of
        exp(-`pole` z) f(v + z) over z > 0.
    """

    scalar: Dual
    operators: dict[str, tuple[Any, Any]]
    leap: float = 0.0
    pole: Dual | None = None


class Spread(NamedTuple):
    """The scales that a grid is chosen from. Rates and variances are annual.

    Attributes
    ----------
    mean, variance, reversion
        Of the state in the long run.
    leap
        The size of one jump of the state.
    knee
        The likelihood varies with the logarithm of the state plus this.
    brownian, total
        The return's variance without and with the jumps, as (constant, multiple of the state).
    tails
        For each kind of jump: its rate, the distance of its centre, its standard deviation if
        it is normal, and its mean size if it is exponential.
    sway
        If jumps move the state too, how far they can shift a period's return from its centre.
    """

    mean: float
    variance: float
    reversion: float
    leap: float
    knee: float
    brownian: tuple[float, float]
    total: tuple[float, float]
    tails: list[tuple[float, float, float, float]]
    sway: float = 0.0


class Generator(ABC):
    """A model at `values`."""

    def __init__(self, values: dict[str, float]) -> None:
        self.values = values

    @property
    def _duals(self) -> dict[str, Dual]:
        return {name: Dual(value, {name: 1.0}) for name, value in self.values.items()}

    @abstractmethod
    def terms(self, s: Any, quiet: bool) -> Terms:
        """The generator. If `quiet`, paths with a jump count for nothing."""

    @abstractmethod
    def spread(self, period: float) -> Spread:
        """The scales, or a `ParameterError` if the state has no long-run law."""

    def echo(self, states: Floats, frequency: float, period: float) -> Any:
        """A bound on how far a transform that has faded by `frequency` can come back."""
        return 0.0

    def _jump_transform(self, s: Any) -> Dual:
        p = self._duals
        if "std" in p:
            return (s * p["mean"] + s * s / 2 * p["std"] * p["std"]).exp()
        up, down = p["rate_up"] / (p["rate_up"] - s), p["rate_down"] / (p["rate_down"] + s)
        return p["p_up"] * up + (1 - p["p_up"]) * down

    def _jump_sizes(self, rate: float) -> tuple[float, list[tuple[float, float, float, float]]]:
        """The second moment of a jump, and `Spread.tails`."""
        v = self.values
        if "std" in v:
            return v["mean"] ** 2 + v["std"] ** 2, [(rate, abs(v["mean"]), v["std"], 0.0)]
        sides = (v["p_up"], 1 / v["rate_up"]), (1 - v["p_up"], 1 / v["rate_down"])
        return sum(2 * p * size**2 for p, size in sides), [
            (rate * p, 0, 0, size) for p, size in sides
        ]


def _stationary(ratio: float, formula: str) -> None:
    if not ratio < 1:
        raise ParameterError(
            f"The branching ratio, {formula}, is {ratio:.6g}. The filter starts from the long-run "
            "law of the state, which exists only below 1."
        )


class HawkesGenerator(Generator):
    """A Hawkes jump diffusion. The state is the intensity minus the baseline."""

    def terms(self, s: Any, quiet: bool) -> Terms:
        p = self._duals
        jump, loss = self._jump_transform(s) * (not quiet), 1 + s * (self._jump_transform(1.0) - 1)
        # With no excitation at all, the filter would skip the states that its derivative needs.
        leap = max(self.values["excitation"], 1e-13 * self.values["baseline"])
        feedback = p["excitation"] * (not quiet)
        moved = jump * Dual(0.0, {"excitation": 1.0})
        operators = {
            "value": (-p["baseline"] * loss, -loss),
            "fall": (0.0, feedback - p["decay"]),
            "offset": (0.0, -feedback),
            "shift": (p["baseline"] * jump, jump),
            "shift_slope": (p["baseline"] * moved, moved),
        }
        return Terms(s * p["mu"] + s * (s - 1) / 2 * p["sigma"] * p["sigma"], operators, leap)

    def echo(self, states: Floats, frequency: float, period: float) -> Any:
        # Jumps of nearly one size cancel at some frequencies, and agree again at higher ones.
        if not self.values.get("mean"):
            return 0.0
        spent = max(frequency, 1.5 * math.pi / abs(self.values["mean"])) * self.values["std"]
        return np.exp((self.values["baseline"] + states) * period * math.expm1(-(spent**2) / 2))

    def spread(self, period: float) -> Spread:
        baseline, excitation, decay = (self.values[n] for n in ("baseline", "excitation", "decay"))
        _stationary(excitation / decay, "excitation / decay")
        reversion, calm = decay - excitation, self.values["sigma"] ** 2
        rate = baseline * decay / reversion
        size, tails = self._jump_sizes(rate)
        mean, variance = rate * excitation / decay, rate * excitation**2 / (2 * reversion)
        # Beyond five jumps a period, the chance of none is too small to leave a sharp peak.
        busiest = min((rate + 10 * (excitation + variance**0.5)) * period, 5.0)
        sway = abs(self._jump_transform(1.0).value - 1) * busiest + 3 * tails[0][1]
        knee, total = max(baseline, rate / 30), (calm + baseline * size, size)
        return Spread(mean, variance, reversion, excitation, knee, (calm, 0.0), total, tails, sway)


class GammaGenerator(Generator):
    """The Gamma-OU Hawkes model. The state is the variance above its floor."""

    def terms(self, s: Any, quiet: bool) -> Terms:
        p = self._duals
        loss = 1 - s * (p["leverage"] / (p["size_rate"] + p["leverage"]))
        jump, convexity = p["size_rate"] * (not quiet), s * (s - 1) / 2
        pole, feedback = (
            p["size_rate"] + s * p["leverage"],
            p["excitation"] / p["size_rate"] * (not quiet),
        )
        second = jump / (pole * pole * pole)
        operators = {
            "value": (-p["baseline"] * loss, convexity - p["excitation"] * loss),
            "fall": (0.0, feedback - p["decay"]),
            "offset": (0.0, -feedback),
            "mend": (p["baseline"] * second, p["excitation"] * second),
            "resolvent": (p["baseline"] * jump, p["excitation"] * jump),
        }
        scalar = s * p["mu"] + convexity * p["variance_floor"]
        return Terms(scalar, operators, pole=pole)

    def spread(self, period: float) -> Spread:
        v = self.values
        baseline, excitation, floor, leap = (
            v["baseline"],
            v["excitation"],
            v["variance_floor"],
            1 / v["size_rate"],
        )
        _stationary(excitation * leap / v["decay"], "excitation / (size_rate * decay)")
        if not v["size_rate"] + v["leverage"] > 0:
            raise ParameterError("leverage must exceed -size_rate, or the price has no mean.")
        reversion, drop = v["decay"] - excitation * leap, abs(v["leverage"]) * leap
        mean = baseline * leap / reversion
        rate, size = baseline + excitation * mean, 2 * drop**2
        total = floor + baseline * size, 1 + excitation * size
        variance = rate * leap**2 / reversion
        sway = drop * min(3 * rate * period, 5.0)
        return Spread(
            mean,
            variance,
            reversion,
            leap,
            total[0] / total[1],
            (floor, 1.0),
            total,
            [(rate, 0, 0, drop)],
            sway,
        )


class HestonGenerator(Generator):
    """Heston's model, with or without jumps at a constant rate. The state is the variance."""

    def terms(self, s: Any, quiet: bool) -> Terms:
        p = self._duals
        scalar = s * p["mu"]
        if "jump_rate" in p:
            loss = 1 + s * (self._jump_transform(1.0) - 1)
            scalar = scalar + p["jump_rate"] * (self._jump_transform(s) * (not quiet) - loss)
        operators = {
            "value": (0.0, s * (s - 1) / 2),
            "rise": (p["kappa"] * p["theta"], 0.0),
            "fall": (0.0, -p["kappa"]),
            "slope": (0.0, s * p["rho"] * p["sigma_v"]),
            "curve": (0.0, p["sigma_v"] * p["sigma_v"] / 2),
        }
        return Terms(scalar, operators)

    def spread(self, period: float) -> Spread:
        kappa, theta, rate = (
            self.values["kappa"],
            self.values["theta"],
            self.values.get("jump_rate"),
        )
        size, tails = (0.0, []) if rate is None else self._jump_sizes(rate)
        # Even from zero, a period gathers this much variance.
        inflow = -theta * math.expm1(-kappa * period)
        variance = theta * self.values["sigma_v"] ** 2 / (2 * kappa)
        return Spread(
            theta, variance, kappa, 0.0, inflow, (0.0, 1.0), ((rate or 0.0) * size, 1.0), tails
        )
