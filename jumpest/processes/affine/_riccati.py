"""The transform of an affine process, from its Riccati equations.

Let X be the log price less its growth, and Y the factors. Put f = exp(sX + B'Y + A) in the backward
equation of the process. Each of its terms is f times a linear function of Y, so the slopes and the
constant must balance separately. With the rows of `_dynamics`, that is

    d(B, A)/dt = drift B + variance (s^2 - s)/2 + s cov(X, Y) B + B' cov(Y, Y) B / 2 + intensity g,
    g = E exp(sJ + B' (shift + rise Z)) - 1 - s E[exp(J) - 1].

For exp(-zQ), with Q the quadratic variation, -z replaces (s^2 - s)/2, -zJ^2 replaces sJ, and the
other terms in s go. This is Proposition 1 of Duffie, Pan and Singleton, "Transform Analysis and
Asset Pricing for Affine Jump-Diffusions". Exponents are stacked as (times, B and then A, s).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats
from jumpest.processes.affine._dynamics import Dynamics
from jumpest.processes.affine._square_root import as_square_root

# An explicit method needs about a step for each e-folding of the fastest rate.
_MOST_STEPS = 1e6
# Prices are wanted to 1e-11, and the errors of the steps add up.
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 1e-12, 1e-13

# g, from B' shift and B' rise. Either is 0 if the jumps have no such part.
Jumping = Callable[[Any, Any], Any]


def of_return(
    dynamics: Dynamics, size: float, s: Complexes, times: Floats, start: Any, quiet: bool
) -> Complexes:
    """The exponents of E exp(sX), from `start` or zero. They are infinite if the moment is.

    `size` is that of a typical state. If `quiet`, paths with a jump count for nothing.
    """
    jumps, law = dynamics._jumps, dynamics._law
    compensation = s * law._compensator if law else 0.0
    sizes, exponential = jumps.law.transform(s) if jumps.law else 1.0, s * jumps.price_rise

    # At s = 0 and 1, jumps that leave the state alone add nothing but rounding.
    unsettled = dynamics._jumps_move_state or s * (s - 1) != 0

    def jumping(shift: Any, rise: Any) -> Any:
        if quiet:
            return -1.0 - compensation
        gain = sizes * np.exp(shift) - 1 if jumps.shift is not None else sizes - 1
        if jumps.rise is None:
            return (gain - compensation) * unsettled
        # E exp(uZ) = 1 / (1 - u), in a form that tiny jumps do not cancel.
        return (gain + (exponential + rise)) / (1 - (exponential + rise)) - compensation

    found = _exponents(dynamics, size, s, s * (s - 1) / 2, jumping, times, start)
    if jumps.rise is None or quiet:
        return found
    with np.errstate(invalid="ignore"):
        finite = (exponential + np.array(jumps.rise) @ found[:, :-1]).real < 1
    return np.where(finite[:, None], found, math.inf)


def of_squares(dynamics: Dynamics, size: float, z: Complexes, length: float) -> Complexes:
    """The exponents of E exp(-zQ) over one `length` of time."""
    fixed = dynamics._squared_jump(z, 0.0) if dynamics._jumps.rise is None else None

    def jumping(shift: Any, rise: Any) -> Any:
        return (dynamics._squared_jump(z, rise) if fixed is None else fixed) * np.exp(shift) - 1

    return _exponents(dynamics, size, 0 * z, -z, jumping, np.array([length]), None)[0]


def _exponents(
    dynamics: Dynamics,
    size: float,
    s: Complexes,
    per_variance: Complexes,
    jumping: Jumping,
    times: Floats,
    start: Complexes | None,
) -> Complexes:
    count, moving = dynamics._size, dynamics._jumps_move_state
    intensity = np.array(dynamics._intensity.row(count), float)[:, None]
    # The terms that do not depend on B. Those of A need no integration.
    source = np.array(dynamics._variance.row(count), float)[:, None] * per_variance
    if dynamics.jumps and not moving:
        source += intensity * jumping(0.0, 0.0)
    steady, source[-1] = source[-1].copy(), 0.0
    start = np.zeros(source.shape, complex) if start is None else start

    if root := as_square_root(dynamics):
        found = root.exponents(source[0], s, times, start)
    else:
        drift, shaken = dynamics._drift_rows + 0j, bool(dynamics._shaking)
        shift, rise = (
            np.array(part, complex) if np.any(part) else None for part in dynamics._moves()
        )
        covariances = dynamics._covariances

        def slope(b: Complexes) -> Complexes:
            change = drift @ b + source
            if moving:
                parts = (0.0 if part is None else part @ b for part in (shift, rise))
                change += intensity * jumping(*parts)
            if shaken:
                halfway = covariances[:, 1:, 1:] @ b / 2 + covariances[:, 1:, :1] * s
                change += (halfway * b).sum(axis=1)
            return change

        found = _integrate(slope, start, times, size, dynamics._speed)
    found[:, -1] += np.outer(times, steady)
    return found


def _integrate(
    slope: Callable[[Complexes], Complexes],
    start: Complexes,
    times: Floats,
    size: float,
    speed: float,
) -> Complexes:
    """Follow d(B, A) = `slope`(B) dt. After the solution has blown up, it is infinite."""
    time, found, done = times[-1], np.full((len(times), start.size), complex(math.inf)), 0
    if speed * time > _MOST_STEPS:
        raise ParameterError(
            f"The process has a rate of {speed:.3g} a year, too fast to follow over {time:g} "
            "years. A lower order or a slower decay describes much the same process."
        )
    if time == 0:
        return np.array([start] * len(times))
    # An error in B counts as many times as the state is large.
    tolerance = np.full(start.shape, _ABSOLUTE_ERROR / size)
    tolerance[-1] = _ABSOLUTE_ERROR
    with np.errstate(all="ignore"):
        solver = integrate.DOP853(
            lambda _, flat: slope(flat.reshape(start.shape)[:-1]).ravel(),
            0.0, start.ravel(), time, rtol=_RELATIVE_ERROR, atol=tolerance.ravel(),
        )  # fmt: skip
        while solver.status == "running":
            solver.step()
            passed = int(times.searchsorted(solver.t))
            if passed > done and solver.status != "failed":
                found[done:passed], done = solver.dense_output()(times[done:passed]).T, passed
    if solver.status != "failed":
        found[done:] = solver.y
    return found.reshape(len(times), *start.shape)
