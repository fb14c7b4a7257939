"""The Esscher transform between the physical measure P and a pricing measure Q.

The jump measure is multiplied by exp(tilt J), or by that rescaled so that the intensity is
multiplied by a given premium. The Brownian motion's premium takes up the rest of the drift. A
variance premium shifts the part of a variance's own Brownian motion that the price does not share.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from scipy import optimize

from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._errors import ParameterError
from jumpest.pricing.engines._variance import VIX_MATURITY, swap_rate
from jumpest.processes._base import Process
from jumpest.processes._jumps import JumpLaw

# A default tilt that rests on a sample's mean multiplies the long-run variance by at most this.
_MOST_RISE = 2.0


class Premia(NamedTuple):
    """A change of measure: the tilt, what multiplies the intensity, and what `kappa` loses."""

    tilt: float = 0.0
    intensity: float | None = None
    variance: float = 0.0

    def inverse(self) -> "Premia":
        """The change that undoes this one."""
        return Premia(-self.tilt, self.intensity and 1 / self.intensity, -self.variance)


def checked_premia(process: Process, tilt: float, intensity: object, variance: object) -> Premia:
    """The premia, if the process has the risks that they pay for."""
    if intensity is not None and not isinstance(process._jump_law, JumpLaw):
        raise ParameterError(
            "intensity_premium needs jumps at a finite rate, and this process has "
            f"{'none' if process._jump_law is None else 'infinitely many'}."
        )
    slowing = 0.0 if variance is None else as_number("variance_premium", variance)
    if slowing:
        check_has_variance(process)
    factor = None if intensity is None else as_number("intensity_premium", intensity, POSITIVE)
    return Premia(tilt, factor, slowing)


def check_has_variance(process: Process) -> None:
    """Refuse a process that no variance premium changes."""
    if math.isinf(process._esscher_tilt.variance_reversion(0.0)):
        remedy = " Its variance comes with its jumps, so use intensity_premium."
        raise ParameterError(
            "variance_premium needs a variance with Brownian shocks of its own, and this "
            f"{type(process).__name__} has none.{remedy * isinstance(process._jump_law, JumpLaw)}"
        )


def _checked_tilt(tilt: object, low: float, high: float) -> float:
    tilt = as_number("esscher", tilt)
    if not low < tilt < high:
        raise ParameterError(
            f"esscher must lie strictly between {low:g} and {high:g}, or the price would have no "
            f"mean, or its variance would not revert; received {tilt:g}."
        )
    return tilt


def _changed(process: Process, premia: Premia) -> Process:
    """Whichever step speeds the variance up comes first, so that it reverts after each."""
    if premia.variance < 0:
        process = process._esscher_tilt.with_variance_premium(premia.variance)
    process = process._esscher_tilt.tilted(premia.tilt, premia.intensity)
    return (
        process._esscher_tilt.with_variance_premium(premia.variance)
        if premia.variance > 0
        else process
    )


def _check_reverts(process: Process, premia: Premia) -> None:
    reversion = process._esscher_tilt.variance_reversion(premia.tilt)
    if premia.variance and 0 < reversion <= premia.variance:
        raise ParameterError(
            f"variance_premium must be below {reversion:g} at a tilt of {premia.tilt:g}, or the "
            f"variance would not revert; received {premia.variance:g}."
        )


def to_pricing(physical: Process, premia: Premia) -> Process:
    """The process under Q, but for its drift."""
    _check_reverts(physical, premia)
    _checked_tilt(premia.tilt, *physical._esscher_tilt.admissible_range(premia.variance))
    try:
        return _changed(physical, premia)
    except OverflowError:
        raise ParameterError(
            f"esscher={premia.tilt:g} makes the jumps too frequent to hold."
        ) from None


def long_run_variance(process: Process) -> float:
    """The annual variance of the return in the long run. Infinite if there is no long run."""
    variance = process._rate_moments.total_variance(*process._rate_moments.long_run_rates())
    return (
        math.inf if math.isnan(variance) or process._rate_moments.branching_ratio >= 1 else variance
    )


def _jump_premium(physical: Process, tilt: float, premium: float | None) -> float:
    """The part of the expected return that pays for the jumps, at the long-run intensity."""
    law = physical._jump_law
    intensity = physical._rate_moments.long_run_rates()[0]
    if law is None or intensity == 0:
        return 0.0
    level = law.transform(tilt)
    tilted = (law.transform(tilt + 1) - level) * (1.0 if premium is None else premium / level)
    return float(intensity * (law._jump_sizes.compensator - tilted))


def _implied_premium(physical: Process, tilt: float, premium: float | None) -> float:
    """mu less the growth under Q, if the Brownian motion is tilted as the jumps are."""
    intensity, variance = physical._rate_moments.long_run_rates()
    if math.isnan(intensity):
        raise ParameterError(
            f"The branching ratio is {physical._rate_moments.branching_ratio:.3g}, so there is "
            "no long-run "
            "intensity to relate mu and the tilt by. Pass esscher=, and to go back, mu= too."
        )
    return _jump_premium(physical, tilt, premium) - tilt * variance


def _root(excess: Callable[[float], float], low: float, high: float, what: str) -> float:
    """The zero of a rising function, found by walking from 0 toward the end that holds it."""
    # A variance premium may put 0 itself out of range.
    start = 0.0 if low < 0 < high else low + 1e-3 if low >= 0 else high - 1e-3
    room = (low if excess(start) > 0 else high) - start
    near = start
    for step in range(50):
        far = start + math.copysign(min(2.0**step, abs(room) * (1 - 0.5 ** (step + 1))), room)
        if excess(near) * excess(far) <= 0:
            return float(optimize.brentq(excess, near, far, xtol=1e-13))
        near = far
    raise ParameterError(
        f"No Esscher tilt between {low:g} and {high:g} turns {what}. Pass esscher= with a value "
        "in that range."
    )


def default_tilt(physical: Process, growth: float, given: Premia, restrained: bool) -> float:
    """The tilt that, at the long-run state, alone turns `mu` into `growth`.

    If `restrained`, it stops where the long-run variance has risen by the factor `_MOST_RISE`.
    """
    _check_reverts(physical, given)

    def excess(tilt: float) -> float:
        return physical.mu - growth - _implied_premium(physical, tilt, given.intensity)

    def variance(tilt: float) -> float:
        return long_run_variance(_changed(physical, given._replace(tilt=tilt)))

    def spare(tilt: float) -> float:
        """Above 0 while the variance may rise further. It is continuous at an explosion."""
        return _MOST_RISE * least / variance(tilt) - 1

    least = variance(0.0) if restrained else math.inf
    side = math.copysign(1.0, excess(0.0))
    return _root(
        excess if math.isinf(least) else lambda t: side * min(side * excess(t), spare(t)),
        *physical._esscher_tilt.admissible_range(given.variance),
        f"mu = {physical.mu:g} into {growth:g}",
    )


def to_physical(pricing: Process, tilt: float | None, given: Premia, mu: float | None) -> Process:
    """The process that `to_pricing` turns into this one. The tilt or `mu` gives the other."""
    high, low = (-end for end in pricing._esscher_tilt.admissible_range(-given.variance))

    def back(tilt: float) -> Process:
        return _changed(pricing, given._replace(tilt=tilt).inverse())

    def implied(tilt: float) -> float:
        return pricing.mu + _implied_premium(back(tilt), tilt, given.intensity)

    if tilt is None:
        if mu is None:
            raise ParameterError(
                "This measure was not tilted from a fit. Pass esscher=, or the expected return mu=."
            )
        target = as_number("mu", mu)
        tilt = _root(lambda t: target - implied(t), low, high, f"mu = {mu:g} into {pricing.mu:g}")
    tilt = _checked_tilt(tilt, low, high)
    return replace(back(tilt), mu=implied(tilt) if mu is None else mu)


def charges(physical: Process, pricing: Process, premia: Premia) -> dict[str, float]:
    """What the change of measure charges for each risk."""
    tilt, premium, slowing = premia
    equity = physical.mu - pricing.mu
    jumps = _jump_premium(physical, tilt, premium)
    found = {
        "esscher": tilt,
        "intensity_premium": physical._esscher_tilt.intensity_multiplier(tilt, premium),
    }
    found |= {"reversion_premium": slowing} if slowing else {}
    found |= {"equity_premium": equity, "jump_premium": jumps, "brownian_premium": equity - jumps}
    found["variance_premium"] = swap_rate(pricing, VIX_MATURITY) - swap_rate(physical, VIX_MATURITY)
    if not isinstance(physical._jump_law, JumpLaw):
        del found["intensity_premium"]
    return found
