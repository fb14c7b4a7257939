"""Which calibrated parameters the quotes leave open."""

import re

import numpy as np

from jumpest._core._typing import Flags, Floats

# The variance at the money runs from a state now, at some speed, to a long-run level. Each
# expiry gives one point of that curve, so each of the three that is free needs an expiry.
_STATE = r"v0|intensity|state\d*"
_SPEED = r"kappa|speed|decay|a\d"
_LEVEL = r"theta|baseline"
# One smile shows only the ratio of these to the speed.
_WITH_SPEED = r"sigma_v|vol|excitation|b\d"
# Expiries within this ratio of each other count as one.
_SAME_EXPIRY = 1.1
# No quote is closer to the truth than this, in volatility.
_LEAST_ERROR = 0.001
# A parameter is open if a large step in it, with the rest refitted, adds less than this share of
# the error in quadrature. The root mean square error then rises by under 0.5%.
_UNSEEN = 0.1


def undetermined(
    names: list[str], inside: Flags, slopes: Floats, error: float, maturities: Floats
) -> str | None:
    """A message on the free parameters `names` that the quotes do not determine, if any.

    `slopes` has the change in each quote's error for a large step in each parameter, such as a
    factor of e. Its scale is that of `error`, the root mean square error in volatility. The errors
    of neighbouring quotes are mostly the model's, so their number does not enter. `inside` is
    false for a parameter at a limit of the search, which has a warning of its own.
    """
    flat = [
        name
        for at, name in enumerate(names)
        if inside[at] and _unexplained(slopes, at) < _UNSEEN * max(error, _LEAST_ERROR)
    ]
    state, speed, level, partners = (
        [name for name in names if re.fullmatch(role, name)]
        for role in (_STATE, _SPEED, _LEVEL, _WITH_SPEED)
    )
    # A clock has a mean rate of 1, so its level is in the other parameters.
    needed = bool(state) + bool(speed) + bool(level or "speed" in names)
    count = _distinct(maturities)
    if count >= needed and not flat:
        return None
    if count >= needed:
        return (
            f"The quotes leave {', '.join(flat)} undetermined: quite different values fit as well. "
            "Hold some with fixed=, or choose a simpler model."
        )
    loose = {*flat, *state, *speed, *level, *(partners if speed else ())}
    roles = [role for role in (speed, level, state) if role]
    held = [name for role in roles[: needed - count] for name in role]
    return (
        f"Quotes at {count} distinct expir{'y' if count == 1 else 'ies'} leave "
        f"{', '.join(name for name in names if name in loose)} undetermined, and with them the "
        f"prices at other expiries. Use {needed} or more that are well apart, or hold "
        f"{' and '.join(held)} with fixed=."
    )


def _unexplained(slopes: Floats, at: int) -> float:
    """The length of the part of one column that the others cannot make up for."""
    column = slopes[:, at]
    others = np.delete(slopes, at, axis=1)
    return float(np.linalg.norm(column - others @ np.linalg.lstsq(others, column, rcond=None)[0]))


def _distinct(maturities: Floats) -> int:
    count = 0
    last = 0.0
    for years in np.unique(maturities):
        if years > _SAME_EXPIRY * last:
            count = count + 1
            last = years
    return count
