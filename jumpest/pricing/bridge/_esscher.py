"""The Esscher transform between the physical measure P and a pricing measure Q.

The jump measure is multiplied by exp(tilt J), or by that rescaled so that the intensity is
multiplied by a given premium. The Brownian motion's premium takes up the rest of the drift.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from scipy import optimize

from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._errors import ParameterError
from jumpest.pricing.engines._variance import VIX_MATURITY, swap_rate
from jumpest.processes._base import Process
from jumpest.processes._jumps import JumpLaw


def checked_premium(process: Process, premium: object) -> float | None:
    """A multiplier of the intensity, if the process has an intensity to multiply."""
    if premium is None:
        return None
    if not isinstance(process._law, JumpLaw):
        raise ParameterError(
            "intensity_premium needs jumps at a finite rate, and this process has "
            f"{'none' if process._law is None else 'infinitely many'}."
        )
    return as_number("intensity_premium", premium, POSITIVE)


def _checked_tilt(tilt: object, low: float, high: float) -> float:
    tilt = as_number("esscher", tilt)
    if not low < tilt < high:
        raise ParameterError(
            f"esscher must lie strictly between {low:g} and {high:g}, or the price would have no "
            f"mean, or its variance would not revert; received {tilt:g}."
        )
    return tilt


def to_pricing(physical: Process, tilt: float, premium: float | None) -> Process:
    """The process under Q, but for its drift."""
    try:
        return physical._tilted(_checked_tilt(tilt, *physical._tilt_range()), premium)
    except OverflowError:
        raise ParameterError(f"esscher={tilt:g} makes the jumps too frequent to hold.") from None


def _jump_premium(physical: Process, tilt: float, premium: float | None) -> float:
    """The part of the expected return that pays for the jumps, at the long-run intensity."""
    law, intensity = physical._law, physical._long_run()[0]
    if law is None or intensity == 0:
        return 0.0
    level = law.transform(tilt)
    tilted = (law.transform(tilt + 1) - level) * (1.0 if premium is None else premium / level)
    return float(intensity * (law._compensator - tilted))


def _implied_premium(physical: Process, tilt: float, premium: float | None) -> float:
    """mu less the growth under Q, if the Brownian motion is tilted as the jumps are."""
    intensity, variance = physical._long_run()
    if math.isnan(intensity):
        raise ParameterError(
            f"The branching ratio is {physical._branching_ratio:.3g}, so there is no long-run "
            "intensity to relate mu and the tilt by. Pass esscher=, and to go back, mu= too."
        )
    return _jump_premium(physical, tilt, premium) - tilt * variance


def _root(excess: Callable[[float], float], low: float, high: float, what: str) -> float:
    """The zero of a rising function, found by walking from 0 toward the end that holds it."""
    end, near = (low if excess(0.0) > 0 else high), 0.0
    for step in range(50):
        far = math.copysign(min(2.0**step, abs(end) * (1 - 0.5 ** (step + 1))), end)
        if excess(near) * excess(far) <= 0:
            return float(optimize.brentq(excess, near, far, xtol=1e-13))
        near = far
    raise ParameterError(
        f"No Esscher tilt between {low:g} and {high:g} turns {what}. Pass esscher= with a value "
        "in that range."
    )


def default_tilt(physical: Process, growth: float, premium: float | None) -> float:
    """The tilt that, at the long-run state, alone turns `mu` into `growth`."""
    return _root(
        lambda tilt: physical.mu - growth - _implied_premium(physical, tilt, premium),
        *physical._tilt_range(),
        f"mu = {physical.mu:g} into {growth:g}",
    )


def to_physical(
    pricing: Process, tilt: float | None, premium: float | None, mu: float | None
) -> Process:
    """The process that `to_pricing` turns into this one. The tilt or `mu` gives the other."""
    high, low = (-end for end in pricing._tilt_range())

    def back(tilt: float) -> Process:
        return pricing._tilted(-tilt, premium and 1 / premium)

    def implied(tilt: float) -> float:
        return pricing.mu + _implied_premium(back(tilt), tilt, premium)

    if tilt is None:
        if mu is None:
            raise ParameterError(
                "This measure was not tilted from a fit. Pass esscher=, or the expected return mu=."
            )
        target = as_number("mu", mu)
        tilt = _root(lambda t: target - implied(t), low, high, f"mu = {mu:g} into {pricing.mu:g}")
    tilt = _checked_tilt(tilt, low, high)
    return replace(back(tilt), mu=implied(tilt) if mu is None else mu)


def premia(
    physical: Process, pricing: Process, tilt: float, premium: float | None
) -> dict[str, float]:
    """What the change of measure charges for each risk."""
    equity, jumps = physical.mu - pricing.mu, _jump_premium(physical, tilt, premium)
    found = {"esscher": tilt, "intensity_premium": physical._factor(tilt, premium)}
    found |= {"equity_premium": equity, "jump_premium": jumps, "brownian_premium": equity - jumps}
    found["variance_premium"] = swap_rate(pricing, VIX_MATURITY) - swap_rate(physical, VIX_MATURITY)
    if not isinstance(physical._law, JumpLaw):
        del found["intensity_premium"]
    return found
