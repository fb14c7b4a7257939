"""Find the calibrated parameters that the quotes do not identify."""

import re

import numpy as np

from jumpest._core._typing import Flags, Floats

# The variance at the money runs from a state now, at some speed, to a long-run level. Each
# expiry gives one point of that curve, so each of the three that is free needs an expiry.
_STATE = r"v0|intensity|state\d*"
_SPEED = r"kappa|speed|decay|a\d"
_LEVEL = r"theta|baseline"
# One smile shows only the ratio of these to the speed.
_SCALED_BY_SPEED = r"sigma_v|vol|excitation|b\d"
# Expiries within this ratio of each other count as one.
_MIN_EXPIRY_RATIO = 1.1
# No quote is closer to the truth than this, in volatility.
MIN_ERROR = 0.001
# A parameter is unidentified if a large step in it, with the rest refitted, adds less than this
# share of the error in quadrature. The root mean square error then rises by under 0.5%.
_MIN_EFFECT = 0.1


def identification_message(
    names: list[str], is_interior: Flags, jacobian: Floats, error: float, maturities: Floats
) -> str | None:
    """A message on the free parameters `names` that the quotes do not determine, if any.

    `jacobian` has the change in each quote's error for a large step in each parameter, such as a
    factor of e. Its scale is that of `error`, the root mean square error in volatility. The errors
    of neighbouring quotes are mostly the model's, so their number does not enter. `is_interior` is
    false for a parameter at a limit of the search, which has a warning of its own.
    """
    threshold = _MIN_EFFECT * max(error, MIN_ERROR)
    insensitive = [
        name
        for position, name in enumerate(names)
        if is_interior[position] and residual_norm(jacobian, position) < threshold
    ]
    if (message := few_expiries_message(names, insensitive, maturities)) or not insensitive:
        return message
    return (
        f"The quotes leave {', '.join(insensitive)} undetermined: quite different values fit "
        "as well. Hold some with fixed=, or choose a simpler model."
    )


def few_expiries_message(
    names: list[str], insensitive: list[str], maturities: Floats
) -> str | None:
    """A message if the expiries are too few for `names`. It also lists the `insensitive` ones."""
    state, speed, level, scaled_by_speed = (
        [name for name in names if re.fullmatch(role, name)]
        for role in (_STATE, _SPEED, _LEVEL, _SCALED_BY_SPEED)
    )
    # A clock has a mean rate of 1, so its level is in the other parameters.
    needed = bool(state) + bool(speed) + bool(level or "speed" in names)
    count = _count_distinct_expiries(maturities)
    if count >= needed:
        return None
    unidentified = {*insensitive, *state, *speed, *level, *(scaled_by_speed if speed else ())}
    roles = [role for role in (speed, level, state) if role]
    held = [name for role in roles[: needed - count] for name in role]
    return (
        f"Quotes at {count} distinct expir{'y' if count == 1 else 'ies'} leave "
        f"{', '.join(name for name in names if name in unidentified)} undetermined, and with "
        f"them the prices at other expiries. Use {needed} or more that are well apart, or hold "
        f"{' and '.join(held)} with fixed=."
    )


def residual_norm(jacobian: Floats, position: int) -> float:
    """The norm of the residual when one column is regressed on the others."""
    column = jacobian[:, position]
    others = np.delete(jacobian, position, axis=1)
    return float(np.linalg.norm(column - others @ np.linalg.lstsq(others, column, rcond=None)[0]))


def _count_distinct_expiries(maturities: Floats) -> int:
    count = 0
    last = 0.0
    for years in np.unique(maturities):
        if years > _MIN_EXPIRY_RATIO * last:
            count += 1
            last = years
    return count
