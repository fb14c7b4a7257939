"""The transform of an affine process, from its Riccati equations.

Let X be the log price less its growth, and Y the factors. Put f = exp(sX + B'Y + A) in the backward
equation of the process. Each of its terms is f times a linear function of Y, so the slopes and the
constant must balance separately. With the rows of `_form`, that is

    d(B, A)/dt = drift B + variance (s^2 - s)/2 + s cov(X, Y) B + B' cov(Y, Y) B / 2 + intensity g,
    g = E exp(sJ + B' (shift + rise Z + per_fall fall)) - 1 - s E[exp(J) - 1].

For exp(-zQ), with Q the quadratic variation, -z replaces (s^2 - s)/2, -zJ^2 replaces sJ, and the
other terms in s go. This is Proposition 1 of Duffie, Pan and Singleton, "Transform Analysis and
Asset Pricing for Affine Jump-Diffusions". Exponents are stacked as (times, B and then A, s).
"""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple, cast

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._jit import COMPILES
from jumpest._core._typing import Complexes, Floats
from jumpest._core.formulas._formula import Formula, Inputs
from jumpest._core.formulas._numbers import Complex
from jumpest.processes._jump_sizes import NO_FALL, Fall
from jumpest.processes._record import Numeric
from jumpest.processes.affine import _runge_kutta
from jumpest.processes.affine._form import AffineForm
from jumpest.processes.affine._square_root import square_roots

# An explicit method needs about a step for each e-folding of the fastest rate.
_MAX_STEPS = 1e6
# Relative errors of a step. Prices are wanted to 1e-11, and the errors of the steps add up. The
# second serves differences between nearby processes, whose errors nearly cancel.
PRICE_TOLERANCE = 1e-12
DIFFERENCE_TOLERANCE = 1e-7
# The absolute error of A, as a share of that.
_ABSOLUTE = 0.1

# The term g, as a function of B' shift, B' rise and B' per_fall.
JumpFunction = Callable[[Numeric, Numeric, Numeric], Numeric]
# Numbers, rows or expressions, each under a name that indices may follow: ("drift", 0, 1).
_NamedInputs = dict[Hashable, Numeric]
# The names of `SquareRoot.solution_terms`.
_SOLUTION_TERMS = "root", "rest", "gap", "curvature"


class _RiccatiStructure(NamedTuple):
    """Which terms the equations have. Each structure is compiled once."""

    factor_count: int
    has_diffusion: bool
    # The factors that jump, and whose B has a closed form.
    jumping_roots: tuple[int, ...]
    jumps_move_state: bool
    has_rise: bool
    has_fall: bool


class _ReturnJumps(NamedTuple):
    """What g needs for E exp(sX): three rows by frequency, and the law of a fall."""

    # E exp(s J0), without the falls if the factors depend on them.
    transform: Numeric
    # s price_rise.
    price_exponent: Complexes
    # s E[exp(J) - 1].
    compensation: Numeric
    fall: Fall


class _RiccatiProblem(NamedTuple):
    """The initial values, the times, and the tolerances of an integration."""

    start: Complexes
    times: Floats
    relative: float
    absolute: Floats


def _exp(z: Numeric) -> Numeric:
    return z.exp() if isinstance(z, Complex) else np.exp(z)


def _derivatives(
    structure: _RiccatiStructure,
    shared: _NamedInputs | Inputs,
    by_frequency: _NamedInputs,
    jump_function: JumpFunction | None = None,
) -> list[Numeric]:
    """d(B, A)/dt, for arrays or expressions. Without `jump_function`, g is that of the return.

    `shared` has the time and the coefficients. `by_frequency` has the exponents, and whatever else
    depends on s. `_solve` gives both their names.
    """

    def dot(values: list[Numeric], *name: Hashable) -> Numeric:
        return sum(value * shared[*name, i] for i, value in enumerate(values))

    rows = range(structure.factor_count + 1)
    b = [by_frequency["exponent", factor] for factor in range(structure.factor_count)]
    s = by_frequency["s"]
    derivatives = []
    for row in rows:
        derivative = by_frequency["source", row] + dot(b, "drift", row)
        if structure.has_diffusion:
            derivative += sum(
                value * dot([s, *b], "covariance", row, factor) for factor, value in enumerate(b)
            )
        derivatives.append(derivative)
    for factor in structure.jumping_roots:
        # `SquareRoot.exponents` derives this solution.
        root, rest, gap, curvature = (by_frequency[term, factor] for term in _SOLUTION_TERMS)
        decayed = _exp(root * -shared["time"])
        b[factor] = rest + gap * decayed / (1 + curvature * (decayed - 1))
    if not structure.jumps_move_state:
        return derivatives
    shift = dot(b, "shift")
    rise = dot(b, "rise")
    per_fall = dot(b, "per_fall")
    if jump_function is not None:
        g = jump_function(shift, rise, per_fall)
    else:
        transform = by_frequency["transform"]
        if structure.has_fall:
            rate = shared["fall_rate"]
            at_threshold = _exp((per_fall - s) * shared["fall_threshold"])
            falls = at_threshold * (shared["fall_chance"] * rate) / (s - per_fall + rate)
            transform = transform + falls
        g = transform * _exp(shift) - 1
        if structure.has_rise:
            # E exp(uZ) = 1 / (1 - u), in a form that tiny jumps do not cancel.
            u = by_frequency["price_exponent"] + rise
            g = (g + u) / (1 - u)
        g = g - by_frequency["compensation"]
    return [derivatives[row] + g * shared["intensity", row] for row in rows]


def _formula(structure: _RiccatiStructure, shared: Inputs, parts: Inputs) -> list[Numeric]:
    """`_derivatives`, with each complex number as its real and its imaginary part."""
    layout = cast(Iterable[tuple[Hashable, str]], parts.layout)
    by_frequency = {name: Complex(parts[name, "real"], parts[name, "imag"]) for name, _ in layout}
    return [part for slope in _derivatives(structure, shared, by_frequency) for part in slope]


def return_exponents(
    form: AffineForm, state_size: float, s: Complexes, times: Floats,
    start: Complexes | None = None, no_jumps: bool = False, tolerance: float = PRICE_TOLERANCE,
) -> Complexes:  # fmt: skip
    """The exponents of E exp(sX), from `start` or zero. They are infinite if the moment is.

    `state_size` is that of a typical state. With `no_jumps`, paths with a jump count for nothing.
    """
    jumps = form.jump_terms
    law = form.jump_law
    fall = form.fall
    compensation = s * law._jump_sizes.compensator if law else 0.0
    transform = form.marked_law.transform(s) if form.marked_law else 1.0
    if form.unmarked_jumps and not no_jumps:
        # Their part of g does not depend on B either.
        compensation = compensation - (form.unmarked_jumps.transform(s) - 1)
    price_exponent = s * jumps.price_rise
    g: Numeric
    if no_jumps:
        g = -1.0 - compensation
    elif form.jumps_move_state:
        without_falls = transform if fall is NO_FALL else transform - fall.transform(s)
        g = _ReturnJumps(without_falls, price_exponent, compensation, fall)
    else:
        # At s = 0 and 1, jumps that leave the state alone add nothing but rounding.
        g = (transform - 1 - compensation) * (s * (s - 1) != 0)

    exponents = _solve(form, state_size, s, s * (s - 1) / 2, g, times, start, tolerance)
    if (jumps.rise is None and fall is NO_FALL) or no_jumps:
        return exponents
    # The transform of an exponential variable has a pole, beyond which the moment is infinite.
    _, rise, per_fall = form.factor_jumps()
    b = exponents[:, :-1]
    with np.errstate(invalid="ignore"):
        if fall is NO_FALL:
            argument = price_exponent + np.array(rise) @ b
        else:
            argument = (np.array(per_fall) @ b - s) / fall.rate
        finite = (argument.real < 1) | (fall is not NO_FALL and fall.chance == 0)
    return np.where(finite[:, None], exponents, math.inf)


def quadratic_variation_exponents(
    form: AffineForm, state_size: float, z: Complexes, length: float
) -> Complexes:
    """The exponents of E exp(-zQ) over one `length` of time."""
    only_shifts = form.jump_terms.rise is None and form.jump_terms.per_fall is None
    constant: Numeric = form.squared_jump_transform(z, 0.0, 0.0) if only_shifts else None
    unmarked = form.unmarked_jumps
    unmarked_term = unmarked._jump_sizes.squared_jump_transform(z) - 1 if unmarked else 0.0

    def jump_function(shift: Numeric, rise: Numeric, per_fall: Numeric) -> Numeric:
        transform = constant if only_shifts else form.squared_jump_transform(z, rise, per_fall)
        return transform * np.exp(shift) - 1 + unmarked_term

    g = jump_function if form.jumps_move_state else constant - 1
    return _solve(form, state_size, 0 * z, -z, g, np.array([length]), None, PRICE_TOLERANCE)[0]


def count_exponents(form: AffineForm, state_size: float, z: Complexes, length: float) -> Complexes:
    """The exponents of E z^N for the number N of jumps. Each jump multiplies f by z."""
    fall = form.fall

    def jump_function(shift: Numeric, rise: Numeric, per_fall: Numeric) -> Numeric:
        of_fall = 1 - fall.chance + fall.transform(-per_fall)
        return z * np.exp(shift) * of_fall / (1 - rise) - 1

    g = jump_function if form.jumps_move_state else z - 1
    return _solve(form, state_size, 0 * z, 0 * z, g, np.array([length]), None, PRICE_TOLERANCE)[0]


def longest_time(form: AffineForm) -> float:
    """How far the equations can be followed."""
    return (_MAX_STEPS - 1) / form.drift_speed


def _solve(
    form: AffineForm, state_size: float, s: Complexes, per_variance: Complexes,
    g: JumpFunction | _ReturnJumps | Complexes, times: Floats, start: Complexes | None,
    tolerance: float,
) -> Complexes:  # fmt: skip
    """Solve the Riccati equations. `g` is an array if it does not depend on B."""
    count = form.factor_count
    g_varies = callable(g) or isinstance(g, _ReturnJumps)
    intensity = np.array(form.intensity.row(count), float)
    # The source holds the terms that do not depend on B. Those of A need no integration.
    source = np.array(form.variance.row(count), float)[:, None] * per_variance
    if form.jumps and not g_varies:
        source += intensity[:, None] * g
    constant_rate = source[-1].copy()
    source[-1] = 0.0
    start = np.zeros(source.shape, complex) if start is None else start

    # A factor whose equation stands alone has a closed form. At a high frequency it is stiff, and
    # would hold up the integration of the others, in which its row stays zero.
    roots = square_roots(form)
    others = start.copy()
    others[list(roots)] = 0.0
    if (len(roots) == count and not g_varies) or times[-1] == 0 or not len(s):
        exponents = np.array([others] * len(times))
    else:
        integrated = np.array([row not in roots for row in range(count + 1)], float)
        drift = form.drift_rows * np.outer(integrated, integrated[:-1])
        # For each row of the result and each B: its covariances with (s, B / 2).
        halves = np.append(1.0, np.full(count, 0.5))
        covariances = form.brownian_covariances[:, 1:] * integrated[:, None, None] * halves
        moves = np.array(form.factor_jumps(), float)
        # The first variance always counts as jumping, so that a cojump of 0 is the same formula.
        jumping_roots = tuple(i for i in roots if g_varies and (moves[:, i].any() or i == 0))
        structure = _RiccatiStructure(
            factor_count=count,
            has_diffusion=bool(covariances.any()),
            jumping_roots=jumping_roots,
            jumps_move_state=g_varies,
            has_rise=form.jump_terms.rise is not None,
            has_fall=form.jump_terms.per_fall is not None,
        )
        shared = _entries(drift=drift, covariance=covariances, intensity=intensity)
        shared |= _entries(shift=moves[0], rise=moves[1], per_fall=moves[2])
        by_frequency: _NamedInputs = {"s": s}
        for row in range(count + 1):
            by_frequency["source", row] = source[row] * integrated[row]
        for factor in jumping_roots:
            terms = roots[factor].solution_terms(source[factor], s, start[factor])
            for name, term in zip(_SOLUTION_TERMS, terms, strict=True):
                by_frequency[name, factor] = term
        if isinstance(g, _ReturnJumps):
            shared["fall_chance"], shared["fall_threshold"], shared["fall_rate"] = g.fall
            by_frequency["transform"] = g.transform
            by_frequency["price_exponent"] = g.price_exponent
            by_frequency["compensation"] = g.compensation
        _check_speed(form.drift_speed, times[-1])
        # An error in B counts as many times as the state is large.
        absolute = _ABSOLUTE * tolerance / np.append(np.full(count, state_size), 1.0)
        problem = _RiccatiProblem(others, times, tolerance, absolute)
        exponents = _integrate(structure, shared, by_frequency, g if callable(g) else None, problem)
    for factor, root in roots.items():
        initial = np.array([start[factor], 0 * start[factor]])
        exponents[:, [factor, -1]] += root.exponents(source[factor], s, times, initial)
    exponents[:, -1] += np.outer(times, constant_rate)
    return exponents


def _entries(**arrays: Floats) -> _NamedInputs:
    """Each entry of the `arrays`, under the array's name followed by its indices."""
    return {
        (name, *indices): value
        for name, array in arrays.items()
        for indices, value in zip(
            itertools.product(*map(range, array.shape)), array.ravel().tolist(), strict=True
        )
    }


def _check_speed(speed: float, time: float) -> None:
    if speed * time > _MAX_STEPS:
        raise ParameterError(
            f"The process has a rate of {speed:.3g} a year, too fast to follow over {time:g} "
            "years. A lower order or a slower decay describes much the same process."
        )


def _integrate(
    structure: _RiccatiStructure,
    shared: _NamedInputs,
    by_frequency: _NamedInputs,
    jump_function: JumpFunction | None,
    problem: _RiccatiProblem,
) -> Complexes:
    """Integrate `_derivatives`. A `jump_function` is Python, so with one nothing is compiled."""
    exponents = [("exponent", row) for row in range(structure.factor_count + 1)]
    if COMPILES and jump_function is None:
        parts = tuple(itertools.product([*exponents, *by_frequency], ("real", "imag")))
        formula = Formula(_formula, structure, shared=("time", *shared), varying=parts)
        numbers = np.array(list(shared.values()), float)
        rows = np.array(np.broadcast_arrays(*by_frequency.values()), complex)
        return _runge_kutta.compiled(formula, numbers, rows, *problem)

    def slope(time: float, rows: Complexes) -> Complexes:
        shared["time"] = time
        by_frequency.update(zip(exponents, rows, strict=True))
        return np.array(_derivatives(structure, shared, by_frequency, jump_function))

    return _runge_kutta.interpreted(slope, *problem)
