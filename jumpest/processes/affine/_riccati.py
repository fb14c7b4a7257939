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

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._jit import COMPILES
from jumpest._core._typing import Complexes, Floats
from jumpest._core.formulas._formula import Formula, Inputs
from jumpest._core.formulas._numbers import Complex
from jumpest.processes._jumps import NO_FALL
from jumpest.processes.affine import _runge_kutta
from jumpest.processes.affine._dynamics import Dynamics
from jumpest.processes.affine._square_root import square_roots

# An explicit method needs about a step for each e-folding of the fastest rate.
_MOST_STEPS = 1e6
# Relative errors of a step. Prices are wanted to 1e-11, and the errors of the steps add up. The
# second serves differences between nearby processes, whose errors nearly cancel.
EXACT = 1e-12
ROUGH = 1e-7
# The absolute error of A, as a share of that.
_ABSOLUTE = 0.1

# g, from B' shift, B' rise and B' per_fall.
Jumping = Callable[[Any, Any, Any], Any]


class _Form(NamedTuple):
    """Which terms the equations have. `struck` are the factors with a closed form that jump."""

    factors: int
    shaken: bool
    struck: tuple[int, ...]
    moving: bool
    rise: bool
    fall: bool


def _exp(z: Any) -> Any:
    return z.exp() if isinstance(z, Complex) else np.exp(z)


def _slopes(
    form: _Form, shared: Iterator[Any], own: Iterator[Any], jumping: Jumping | None = None
) -> list[Any]:
    """d(B, A)/dt, for arrays or expressions, from inputs in the order that `_exponents` gives.

    Without `jumping`, g is that of the return.
    """

    def dot(values: list[Any]) -> Any:
        return sum(value * next(shared) for value in values)

    time = next(shared)
    *b, _ = itertools.islice(own, form.factors + 1)
    s = next(own)
    change = []
    for _ in range(form.factors + 1):
        change.append(next(own) + dot(b))
        if form.shaken:
            change[-1] += sum(value * dot([s, *b]) for value in b)
    for at in form.struck:
        # As `SquareRoot.exponents` derives it.
        root, rest, gap, bend = itertools.islice(own, 4)
        kept = _exp(root * -time)
        b[at] = rest + gap * kept / (1 + bend * (kept - 1))
    if not form.moving:
        return change
    intensity = [next(shared) for _ in change]
    shift = dot(b)
    rise = dot(b)
    per_fall = dot(b)
    if jumping is not None:
        g = jumping(shift, rise, per_fall)
    else:
        sizes, exponential, compensation = itertools.islice(own, 3)
        if form.fall:
            chance, threshold, rate = itertools.islice(shared, 3)
            sizes = sizes + _exp((per_fall - s) * threshold) * (chance * rate) / (
                s - per_fall + rate
            )
        g = sizes * _exp(shift) - 1
        if form.rise:
            # E exp(uZ) = 1 / (1 - u), in a form that tiny jumps do not cancel.
            g = (g + (exponential + rise)) / (1 - (exponential + rise))
        g = g - compensation
    return [slope + g * rate for slope, rate in zip(change, intensity, strict=True)]


def _formula(form: _Form, shared: Inputs, own: Inputs) -> list[Any]:
    numbers = (Complex(next(own), next(own)) for _ in itertools.count())
    return [part for slope in _slopes(form, shared, numbers) for part in slope]


class _OfReturn(NamedTuple):
    """What g needs for E exp(sX): rows by frequency, and the numbers of a `Fall`."""

    rows: list[Any]
    fall: tuple[float, ...]


def of_return(
    dynamics: Dynamics, size: float, s: Complexes, times: Floats, start: Any, quiet: bool,
    error: float = EXACT,
) -> Complexes:  # fmt: skip
    """The exponents of E exp(sX), from `start` or zero. They are infinite if the moment is.

    `size` is that of a typical state. If `quiet`, paths with a jump count for nothing.
    """
    jumps = dynamics._jumps
    law = dynamics._law
    fall = dynamics._fall
    compensation = s * law._compensator if law else 0.0
    sizes = jumps.law.transform(s) if jumps.law else 1.0
    exponential = s * jumps.price_rise
    jumping: Any
    if quiet:
        jumping = -1.0 - compensation
    elif dynamics._jumps_move_state:
        rises = sizes if fall is NO_FALL else sizes - fall.transform(s)
        jumping = _OfReturn([rises, exponential, compensation], fall)
    else:
        # At s = 0 and 1, jumps that leave the state alone add nothing but rounding.
        jumping = (sizes - 1 - compensation) * (s * (s - 1) != 0)

    found = _exponents(dynamics, size, s, s * (s - 1) / 2, jumping, times, start, error)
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

    g: Any = jumping if dynamics._jumps_move_state else fixed - 1  # type: ignore[operator]
    return _exponents(dynamics, size, 0 * z, -z, g, np.array([length]), None, EXACT)[0]


def _exponents(
    dynamics: Dynamics, size: float, s: Complexes, per_variance: Complexes,
    jumping: Jumping | _OfReturn | Complexes, times: Floats, start: Complexes | None, error: float,
) -> Complexes:  # fmt: skip
    """`jumping` is g itself if that does not depend on B."""
    count = dynamics._size
    moving = callable(jumping) or isinstance(jumping, _OfReturn)
    intensity = np.array(dynamics._intensity.row(count), float)
    # The terms that do not depend on B. Those of A need no integration.
    source = np.array(dynamics._variance.row(count), float)[:, None] * per_variance
    if dynamics.jumps and not moving:
        source += intensity[:, None] * jumping
    steady = source[-1].copy()
    source[-1] = 0.0
    start = np.zeros(source.shape, complex) if start is None else start

    # A factor whose equation stands alone has a closed form. At a high frequency it is stiff, and
    # would hold up the integration of the others, in which its row stays zero.
    roots = square_roots(dynamics)
    others = start.copy()
    others[list(roots)] = 0.0
    if (len(roots) == count and not moving) or times[-1] == 0 or not len(s):
        found = np.array([others] * len(times))
    else:
        kept = np.array([at not in roots for at in range(count + 1)], float)
        # For each row of the result: the drift, and for each B its covariances with (s, B / 2).
        terms = dynamics._drift_rows * np.outer(kept, kept[:-1])
        covariances = dynamics._covariances[:, 1:] * kept[:, None, None] * [1, *[0.5] * count]
        if shaken := bool(covariances.any()):
            terms = np.hstack([terms, covariances.reshape(count + 1, -1)])
        moves = np.array(dynamics._moves(), float)
        # A variance that could jump counts as struck, so that a cojump of 0 is the same formula.
        struck = tuple(at for at in roots if moving and (moves[:, at].any() or not at))
        paths = [row for at in struck for row in roots[at].path(source[at], s, start[at])]
        jumps = dynamics._jumps
        form = _Form(
            count, shaken, struck, moving, jumps.rise is not None, jumps.per_fall is not None
        )
        shared = [terms, intensity, moves]
        own = [s, *(source * kept[:, None]), *paths]
        _check_speed(dynamics._speed, times[-1])
        # An error in B counts as many times as the state is large.
        absolute = _ABSOLUTE * error / np.append(np.full(count, size), 1.0)
        found = _integrate(form, shared, own, jumping, (others, times, error, absolute))
    for at, root in roots.items():
        found[:, [at, -1]] += root.exponents(
            source[at], s, times, np.array([start[at], 0 * start[at]])
        )
    found[:, -1] += np.outer(times, steady)
    return found


def _check_speed(speed: float, time: float) -> None:
    if speed * time > _MOST_STEPS:
        raise ParameterError(
            f"The process has a rate of {speed:.3g} a year, too fast to follow over {time:g} "
            "years. A lower order or a slower decay describes much the same process."
        )


def _integrate(
    form: _Form, shared: list[Any], own: list[Any], jumping: Any, task: Any
) -> Complexes:
    """A law's transform of squares is Python, so with that as `jumping` nothing is compiled."""
    if isinstance(jumping, _OfReturn):
        shared = [*shared, jumping.fall]
        own = [*own, *jumping.rows]
    numbers = np.concatenate([np.ravel(part) for part in shared])
    if COMPILES and not callable(jumping):
        rows = np.array(np.broadcast_arrays(*own), complex)
        return _runge_kutta.compiled(Formula(_formula, form), numbers, rows, *task)
    listed = numbers.tolist()
    given = jumping if callable(jumping) else None

    def slope(time: float, rows: Complexes) -> Complexes:
        return np.array(_slopes(form, iter([time, *listed]), iter([*rows, *own]), given))

    return _runge_kutta.interpreted(slope, *task)
