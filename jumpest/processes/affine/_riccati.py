"""The transform of an affine process, from its Riccati equations.

Let X be the log price less its growth, and Y the factors. Put f = exp(sX + B'Y + A) in the backward
equation of the process. Each of its terms is f times a linear function of Y, so the slopes and the
constant must balance separately. With the rows of `_dynamics`, that is

    d(B, A)/dt = drift B + variance (s^2 - s)/2 + s cov(X, Y) B + B' cov(Y, Y) B / 2 + intensity g,
    g = E exp(sJ + B' (shift + rise Z + per_fall fall)) - 1 - s E[exp(J) - 1].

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
from jumpest.processes._jumps import NO_FALL
from jumpest.processes.affine._dynamics import Dynamics
from jumpest.processes.affine._square_root import square_roots

# An explicit method needs about a step for each e-folding of the fastest rate.
_MOST_STEPS = 1e6
# Prices are wanted to 1e-11, and the errors of the steps add up.
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 1e-12, 1e-13

# Steps shrink to this share of the time elapsed only at a pole, which the solver might step over.
_BLOWN_UP = 1e-11

# g, from B' shift, B' rise and B' per_fall. Each is 0 if the jumps have no such part.
Jumping = Callable[[Any, Any, Any], Any]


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

    fall = dynamics._fall
    rises = sizes if fall is NO_FALL else sizes - fall.transform(s)

    def jumping(shift: Any, rise: Any, per_fall: Any) -> Any:
        if quiet:
            return -1.0 - compensation
        both = sizes if fall is NO_FALL else rises + fall.transform(s - per_fall)
        gain = both * np.exp(shift) - 1 if jumps.shift is not None else both - 1
        if jumps.rise is None:
            return (gain - compensation) * unsettled
        # E exp(uZ) = 1 / (1 - u), in a form that tiny jumps do not cancel.
        return (gain + (exponential + rise)) / (1 - (exponential + rise)) - compensation

    found = _exponents(dynamics, size, s, s * (s - 1) / 2, jumping, times, start)
    if (jumps.rise is None and fall is NO_FALL) or quiet:
        return found
    # The transform of an exponential variable has a pole, beyond which the moment is infinite.
    with np.errstate(invalid="ignore"):
        _, rise, per_fall = (np.array(move) @ found[:, :-1] for move in dynamics._moves())
        finite = (exponential + rise if fall is NO_FALL else (per_fall - s) / fall.rate).real < 1
    return np.where(finite[:, None], found, math.inf)


def of_squares(dynamics: Dynamics, size: float, z: Complexes, length: float) -> Complexes:
    """The exponents of E exp(-zQ) over one `length` of time."""
    steady = dynamics._jumps.rise is None and dynamics._jumps.per_fall is None
    fixed = dynamics._squared_jump(z, 0.0, 0.0) if steady else None

    def jumping(shift: Any, *sized: Any) -> Any:
        return (fixed if steady else dynamics._squared_jump(z, *sized)) * np.exp(shift) - 1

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
        source += intensity * jumping(0.0, 0.0, 0.0)
    steady, source[-1] = source[-1].copy(), 0.0
    start = np.zeros(source.shape, complex) if start is None else start

    # A factor whose equation stands alone has a closed form. At a high frequency it is stiff, and
    # would hold up the integration of the others, in which its row stays zero.
    roots = square_roots(dynamics)
    alone = {at: np.array([start[at], 0 * start[at]]) for at in roots}
    others = start.copy()
    others[list(roots)] = 0.0
    if len(roots) == count and not moving:
        found = np.array([others] * len(times))
    else:
        kept = np.array([at not in roots for at in range(count + 1)], float)
        drift = dynamics._drift_rows * np.outer(kept, kept[:-1]) + 0j
        covariances = dynamics._covariances * kept[:, None, None]
        moves = [np.array(part, complex) if np.any(part) else None for part in dynamics._moves()]
        struck = [at for at in roots if any(move is not None and move[at] for move in moves)]
        shaken, rest = covariances[:, 1:].any(), source * kept[:, None]

        def slope(time: float, b: Complexes) -> Complexes:
            change = drift @ b + rest
            if shaken:
                halfway = covariances[:, 1:, 1:] @ b / 2 + covariances[:, 1:, :1] * s
                change += (halfway * b).sum(axis=1)
            if struck:
                b = b.copy()
                b[struck] = [paths[at](time) for at in struck]
            if moving:
                change += intensity * jumping(*(0.0 if m is None else m @ b for m in moves))
            return change

        paths = {at: roots[at].path(source[at], s, start[at]) for at in struck}
        found = _integrate(slope, others, times, size, dynamics._speed)
    for at, root in roots.items():
        found[:, [at, -1]] += root.exponents(source[at], s, times, alone[at])
    found[:, -1] += np.outer(times, steady)
    return found


def _integrate(
    slope: Callable[[float, Complexes], Complexes],
    start: Complexes,
    times: Floats,
    size: float,
    speed: float,
) -> Complexes:
    """Follow d(B, A) = `slope`(t, B) dt. After the solution has blown up, it is infinite."""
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
            lambda t, flat: slope(t, flat.reshape(start.shape)[:-1]).ravel(),
            0.0, start.ravel(), time, rtol=_RELATIVE_ERROR, atol=tolerance.ravel(),
        )  # fmt: skip
        while solver.status == "running":
            solver.step()
            if solver.status == "running" and solver.step_size < _BLOWN_UP * solver.t:
                solver.status = "failed"
            passed = int(times.searchsorted(solver.t))
            if passed > done and solver.status != "failed":
                found[done:passed], done = solver.dense_output()(times[done:passed]).T, passed
    if solver.status != "failed":
        found[done:] = solver.y
    return found.reshape(len(times), *start.shape)
