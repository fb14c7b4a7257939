"""The Esscher transform between the physical measure P and a pricing measure Q.

The jump measure is multiplied by exp(tilt J), or by that rescaled so that the intensity is
multiplied by a given premium. The Brownian motion's premium takes up the rest of the drift. A
variance premium shifts the part of a variance's own Brownian motion that the price does not share.
A size premium tilts the law of a jump further, and changes neither the intensity nor any drift.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._scipy import optimize
from jumpest.pricing.engines._variance import VIX_MATURITY, swap_rate
from jumpest.processes._base import Process
from jumpest.processes._jumps import JumpLaw, strip_of

# A default tilt that rests on a sample's mean multiplies the long-run variance by at most this.
_MAX_VARIANCE_FACTOR = 2.0
# The search for a tilt starts at least this far inside the admissible range.
_START_MARGIN = 1e-3
_MAX_BRACKETING_STEPS = 50
# The default size premium multiplies the mean jump by this. It stops earlier where it earns this
# Sharpe ratio, or multiplies the long-run variance by `_MAX_VARIANCE_FACTOR`.
_MEAN_JUMP_FACTOR = 2.0
_MAX_SIZE_SHARPE_RATIO = 1.0
# It also stays within this share of its admissible range, and so many inverse sizes of a jump.
_MAX_SIZE_SHARE = 0.75
_MAX_SIZE_PREMIUM = 3.0
# The size that measures a tilt if the process has no jumps.
_STAND_IN_JUMP = 0.1


class Premia(NamedTuple):
    """A change of measure.

    It has the tilt, the factor on the intensity, the reduction in `kappa`, and the further tilt of
    the jumps' sizes.
    """

    tilt: float = 0.0
    intensity: float | None = None
    variance: float = 0.0
    size: float = 0.0

    def inverse(self) -> "Premia":
        """The change that undoes this one, once the size premium has been undone."""
        intensity = 1 / self.intensity if self.intensity else self.intensity
        return Premia(-self.tilt, intensity, -self.variance)


def checked_premia(
    process: Process, tilt: float, intensity: object, variance: object, size: object = None
) -> Premia:
    """Check a user's premia, and that the process has the risks that they pay for."""
    if intensity is not None:
        check_has_jump_law(process, "intensity_premium")
    size_premium = 0.0 if size is None else as_number("size_premium", size)
    if size_premium:
        check_has_jump_law(process, "size_premium")
    variance_premium = 0.0 if variance is None else as_number("variance_premium", variance)
    if variance_premium:
        check_has_stochastic_variance(process)
    factor = None if intensity is None else as_number("intensity_premium", intensity, POSITIVE)
    return Premia(tilt, factor, variance_premium, size_premium)


def check_has_jump_law(process: Process, argument: str) -> None:
    """Refuse a process whose jumps have no intensity and no law of their sizes."""
    if not isinstance(process._jump_law, JumpLaw):
        raise ParameterError(
            f"{argument} needs jumps at a finite rate, and this process has "
            f"{'none' if process._jump_law is None else 'infinitely many'}."
        )


def check_has_stochastic_variance(process: Process) -> None:
    """Refuse a process that no variance premium changes."""
    if math.isinf(process._esscher_tilt.variance_reversion(0.0)):
        remedy = ""
        if isinstance(process._jump_law, JumpLaw):
            remedy = " Its variance comes with its jumps, so use intensity_premium."
        raise ParameterError(
            "variance_premium needs a variance with Brownian shocks of its own, and this "
            f"{type(process).__name__} has none.{remedy}"
        )


def _checked_tilt(tilt: object, low: float, high: float) -> float:
    tilt = as_number("esscher", tilt)
    if not low < tilt < high:
        raise ParameterError(
            f"esscher must lie strictly between {low:g} and {high:g}, or the price would have no "
            f"mean, or its variance would not revert; received {tilt:g}."
        )
    return tilt


def jump_tilt_range(process: Process) -> tuple[float, float]:
    """The open interval of tilts of the jumps' sizes that leave the price a mean."""
    low, high = strip_of(process._jump_law)
    return low, high - 1


def typical_jump(process: Process) -> float:
    """The root mean square of a jump, or a stand-in if the process has none."""
    law = process._jump_law
    return math.sqrt(law._jump_sizes.second_moment if law else 0.0) or _STAND_IN_JUMP


def tilt_range(process: Process, variance_premium: float, size: float) -> tuple[float, float]:
    """The open interval of tilts that are admissible beside these two premia."""
    low, high = process._esscher_tilt.admissible_range(variance_premium)
    jump_low, jump_high = jump_tilt_range(process)
    return max(low, jump_low - size), min(high, jump_high - size)


def _with_size_premium(process: Process, premium: float) -> Process:
    if not premium:
        return process
    low, high = jump_tilt_range(process)
    if not low < premium < high:
        raise ParameterError(
            f"At this tilt, the size premium must lie strictly between {low:g} and {high:g}, or "
            f"the price would have no mean; received {premium:g}. Pass a size_premium nearer to 0."
        )
    return process._esscher_tilt.with_size_premium(premium)


def _apply_premia(process: Process, premia: Premia) -> Process:
    """Apply the tilt and the variance premium, and then the size premium.

    The step that speeds up the variance's reversion comes first, so that it reverts after each.
    """
    if premia.variance < 0:
        process = process._esscher_tilt.with_variance_premium(premia.variance)
    process = process._esscher_tilt.tilted(premia.tilt, premia.intensity)
    if premia.variance > 0:
        process = process._esscher_tilt.with_variance_premium(premia.variance)
    return _with_size_premium(process, premia.size)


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
        return _apply_premia(physical, premia)
    except OverflowError:
        raise ParameterError(
            f"esscher={premia.tilt:g} makes the jumps too frequent to hold."
        ) from None


def long_run_variance(process: Process) -> float:
    """The annual variance of the return in the long run. Infinite if there is no long run."""
    moments = process._rate_moments
    variance = moments.total_variance(*moments.long_run_rates())
    if math.isnan(variance) or moments.branching_ratio >= 1:
        return math.inf
    return variance


def _jump_premium(
    physical: Process, tilt: float, intensity_premium: float | None, size_premium: float = 0.0
) -> float:
    """The part of the expected return that pays for the jumps, at the long-run intensity.

    It is the compensator, intensity times E[exp(J) - 1], under P less that under Q.
    """
    law = physical._jump_law
    intensity, _ = physical._rate_moments.long_run_rates()
    if law is None or intensity == 0:
        return 0.0
    normaliser = law.transform(tilt + size_premium)
    scale = (law.transform(tilt) if intensity_premium is None else intensity_premium) / normaliser
    tilted_compensator = (law.transform(tilt + size_premium + 1) - normaliser) * scale
    return float(intensity * (law._jump_sizes.compensator - tilted_compensator))


def _implied_equity_premium(
    physical: Process, tilt: float, intensity_premium: float | None
) -> float:
    """`mu` less the drift under Q, if the Brownian motion is tilted as the jumps are."""
    intensity, variance = physical._rate_moments.long_run_rates()
    if math.isnan(intensity):
        raise ParameterError(
            f"The branching ratio is {physical._rate_moments.branching_ratio:.3g}, so there is "
            "no long-run intensity to relate mu and the tilt by. Pass esscher=, and to go back, "
            "mu= too."
        )
    return _jump_premium(physical, tilt, intensity_premium) - tilt * variance


def _solve_for_tilt(excess: Callable[[float], float], low: float, high: float, goal: str) -> float:
    """The root of the rising function `excess`, bracketed by steps from 0 toward one bound."""
    # A variance premium may put 0 itself out of range.
    if low < 0 < high:
        start = 0.0
    elif low >= 0:
        start = low + _START_MARGIN
    else:
        start = high - _START_MARGIN
    distance = (low if excess(start) > 0 else high) - start
    near = start
    for step in range(_MAX_BRACKETING_STEPS):
        far = start + math.copysign(
            min(2.0**step, abs(distance) * (1 - 0.5 ** (step + 1))), distance
        )
        if excess(near) * excess(far) <= 0:
            return float(optimize.brentq(excess, near, far, xtol=1e-13))
        near = far
    raise ParameterError(
        f"No Esscher tilt between {low:g} and {high:g} turns {goal}. Pass esscher= with a value "
        "in that range."
    )


def default_tilt(physical: Process, drift: float, given: Premia, caps_variance: bool) -> float:
    """The tilt that, at the long-run state, alone turns `mu` into the risk-neutral `drift`.

    If `caps_variance`, it stops where the long-run variance has risen by `_MAX_VARIANCE_FACTOR`.
    A size premium has no part in it.
    """
    given = given._replace(size=0.0)
    _check_reverts(physical, given)

    def excess(tilt: float) -> float:
        return physical.mu - drift - _implied_equity_premium(physical, tilt, given.intensity)

    def variance(tilt: float) -> float:
        return long_run_variance(_apply_premia(physical, given._replace(tilt=tilt)))

    untilted_variance = variance(0.0) if caps_variance else math.inf
    side = math.copysign(1.0, excess(0.0))

    def capped_excess(tilt: float) -> float:
        # The slack is positive while the variance may rise, and is continuous at an explosion.
        slack = _MAX_VARIANCE_FACTOR * untilted_variance / variance(tilt) - 1
        return side * min(side * excess(tilt), slack)

    return _solve_for_tilt(
        excess if math.isinf(untilted_variance) else capped_excess,
        *physical._esscher_tilt.admissible_range(given.variance),
        f"mu = {physical.mu:g} into {drift:g}",
    )


def default_size_premium(physical: Process, given: Premia) -> float:
    """The size premium that alone doubles a negative mean jump, or stops at one of its limits."""
    law = physical._jump_law
    if not isinstance(law, JumpLaw) or not (mean := law._jump_sizes.mean) < 0:
        return 0.0
    tilted = to_pricing(physical, given._replace(size=0.0))
    variance = long_run_variance(tilted)
    intensity, _ = physical._rate_moments.long_run_rates()
    if math.isinf(variance) or not intensity > 0:
        return 0.0
    # The further fall in the mean jump, times the intensity, is a premium on the return.
    fall = min((1 - _MEAN_JUMP_FACTOR) * mean, _MAX_SIZE_SHARPE_RATIO * variance**0.5 / intensity)
    lowest = max(jump_tilt_range(process)[0] for process in (physical, tilted))
    limit = max(_MAX_SIZE_SHARE * lowest, -_MAX_SIZE_PREMIUM / typical_jump(physical))

    def slack(premium: float) -> float:
        tilted_law = _with_size_premium(physical, premium)._jump_law
        assert isinstance(tilted_law, JumpLaw)
        factor = long_run_variance(_with_size_premium(tilted, premium)) / variance
        return min(
            1 - (mean - tilted_law._jump_sizes.mean) / fall, _MAX_VARIANCE_FACTOR / factor - 1
        )

    return limit if slack(limit) >= 0 else float(optimize.brentq(slack, limit, 0.0, xtol=1e-13))


def to_physical(pricing: Process, tilt: float | None, given: Premia, mu: float | None) -> Process:
    """The process that `to_pricing` turns into this one. The tilt or `mu` gives the other."""
    pricing = _with_size_premium(pricing, -given.size)
    high, low = (-end for end in pricing._esscher_tilt.admissible_range(-given.variance))

    def untilted(tilt: float) -> Process:
        return _apply_premia(pricing, given._replace(tilt=tilt).inverse())

    def implied_mu(tilt: float) -> float:
        return pricing.mu + _implied_equity_premium(untilted(tilt), tilt, given.intensity)

    if tilt is None:
        if mu is None:
            raise ParameterError(
                "This measure was not tilted from a fit. Pass esscher=, or the expected return mu=."
            )
        target = as_number("mu", mu)
        tilt = _solve_for_tilt(
            lambda t: target - implied_mu(t), low, high, f"mu = {mu:g} into {pricing.mu:g}"
        )
    tilt = _checked_tilt(tilt, low, high)
    return replace(untilted(tilt), mu=implied_mu(tilt) if mu is None else mu)


def risk_premia(physical: Process, pricing: Process, premia: Premia) -> dict[str, float]:
    """The premium that the change of measure charges for each risk."""
    values = {"esscher": premia.tilt}
    if isinstance(physical._jump_law, JumpLaw):
        esscher = physical._esscher_tilt
        values["intensity_premium"] = esscher.intensity_multiplier(premia.tilt, premia.intensity)
    if premia.variance:
        values["reversion_premium"] = premia.variance
    if premia.size:
        values["size_premium"] = premia.size
    equity_premium = physical.mu - pricing.mu
    jump_premium = _jump_premium(physical, premia.tilt, premia.intensity, premia.size)
    return values | {
        "equity_premium": equity_premium,
        "jump_premium": jump_premium,
        "brownian_premium": equity_premium - jump_premium,
        "variance_premium": swap_rate(pricing, VIX_MATURITY) - swap_rate(physical, VIX_MATURITY),
    }
