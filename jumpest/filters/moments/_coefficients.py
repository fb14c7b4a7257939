"""The numbers that an affine process comes to, and which of them it has at all.

Factors that may not turn negative can have no other diffusion than their own square root's (Duffie,
Filipović and Schachermayer, "Affine Processes and Applications in Finance"). So with r a factor, or
r = n for the constant term, these are all the coefficients:

    drift (r, i)          of factor i
    variance (r)          the Brownian variance of the price
    intensity (r)         jumps per year
    diffusion (i)         var(Y_i) / Y_i
    leverage (i)          cov(X, Y_i) / Y_i
    shift, rise, per_fall (i), and price_rise, as in `Jumps`
    chance, threshold, rate, as in `Fall`
    mu, and the compensator E exp(J) - 1
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jumpest._core._dual import Dual, value_of
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats
from jumpest._core.formulas._numbers import Monomial
from jumpest.processes._jump_sizes import NO_FALL, Fall
from jumpest.processes.affine._dynamics import MOVES
from jumpest.processes.affine._form import AffineForm
from jumpest.processes.affine._linear import Linear
from jumpest.processes.affine._process import AffineProcess

# The mixture doubles its components with each pair of factors, which limits their number.
MAX_FACTORS = 3
# A factor that no jump moves would stay at zero, where it has no gamma law. One that is moved by
# this little has the same likelihood, and a derivative that rounding does not yet spoil. A
# diffusion coefficient divides the closed form, so it is at least the square of this.
_MIN_JUMP_SIZE = 1e-9
# Im f(x + ih) / h is f'(x) to rounding for so small an h.
_COMPLEX_STEP = 1e-60

# A coefficient's name, and then its indices.
Key = tuple[Any, ...]
_ComplexArray = NDArray[np.complexfloating]


class Structure(NamedTuple):
    """What is known of a family before any values: its `size`, and the `keys` that it has."""

    size: int
    keys: tuple[Key, ...]

    def jumping_factors(self) -> list[int]:
        """The factors that jump."""
        return [i for i in range(self.size) if any((move, i) in self.keys for move in MOVES)]

    def coupled_factors(self, row: int) -> set[int]:
        """The other factors whose B the equation of `row` holds."""
        jumping = self.jumping_factors() if ("intensity", row) in self.keys else []
        drifting = {i for i in range(self.size) if i != row and ("drift", row, i) in self.keys}
        return drifting | set(jumping)

    def confounded_pairs(self) -> list[tuple[int, int]]:
        """The factors of which a return shows only a sum, and so sets against each other."""
        return [
            pair
            for pair in itertools.combinations(range(self.size), 2)
            if any(all((rate, i) in self.keys for i in pair) for rate in ("variance", "intensity"))
        ]

    def cojump_links(self) -> list[tuple[int, int]]:
        """Each factor that jumps, with each intensity that jumps with it."""
        excited = [j for j in self.jumping_factors() if ("intensity", j) in self.keys]
        others = [i for i in self.jumping_factors() if i not in excited]
        return [
            (i, j)
            for i in others
            for j in excited
            if (min(i, j), max(i, j)) not in self.confounded_pairs()
        ]

    @functools.cache  # noqa: B019
    def monomials(self, row: int | None = None) -> list[Monomial]:
        """The Taylor terms in ψ that are carried, or those of them that the B of `row` can have."""
        reached = set(range(self.size)) if row is None or row == self.size else {row}
        for _ in range(self.size):
            reached = reached.union(*map(self.coupled_factors, reached))
        factors = range(self.size)
        carried = [
            (),
            *((i,) for i in factors),
            *((i, i) for i in factors),
            *self.confounded_pairs(),
        ]
        carried += [(min(link), max(link)) for link in self.cojump_links()]
        return [monomial for monomial in carried if reached.issuperset(monomial)]


class LongRun(NamedTuple):
    """The long-run Taylor terms of E exp(ψ'Y), and their `jacobian` as (parameters, terms)."""

    terms: Floats
    jacobian: Floats


class Coefficients:
    """Those of `process`: their `values`, and their `jacobian` by its parameters."""

    def __init__(self, process: AffineProcess) -> None:
        self.process = process
        values = process._parameter_set.values()
        self.names = list(values)
        self.dual = process._parameter_set.replace_unchecked(
            {name: Dual(v, {name: 1.0}) for name, v in values.items()}
        )
        by_key = _coefficients_by_key(self.dual._affine_form, type(process).__name__)
        by_key["mu",] = self.dual.mu
        by_key = {key: c for key, c in by_key.items() if isinstance(c, Dual) or c != 0}
        self.structure = Structure(process._latent_state.factor_count, tuple(by_key))
        minimum = dict.fromkeys(MOVES, _MIN_JUMP_SIZE) | {"diffusion": _MIN_JUMP_SIZE**2}
        self.values = np.array(
            [max(value_of(c), minimum.get(key[0], -math.inf)) for key, c in by_key.items()]
        )
        self.jacobian = np.array([self._derivatives(c) for c in by_key.values()])
        if not (ratio := process._affine_form.checked().branching_ratio) < 1:
            raise ParameterError(
                f"The branching ratio is {ratio:.6g}. The filter starts from the long-run law of "
                "the state, which exists only below 1."
            )

    def _derivatives(self, number: float | Dual) -> list[float]:
        """The derivatives that `number` carries."""
        slopes = Dual.of(number).slopes
        return [slopes.get(name, 0.0) for name in self.names]

    def __getitem__(self, key: Key) -> float:
        keys = self.structure.keys
        return float(self.values[keys.index(key)]) if key in keys else 0.0

    @functools.cached_property
    def long_run(self) -> LongRun:
        """The law that the filter starts from."""
        terms = _long_run(self.structure, self.values + 1j * _COMPLEX_STEP * self.jacobian.T)
        if not (terms[0, 1 : 1 + self.structure.size].real > 0).all():
            raise ParameterError(
                f"A factor of {type(self.process).__name__} has no positive long-run mean, so it "
                "cannot be filtered."
            )
        return LongRun(terms[0].real, terms.imag / _COMPLEX_STEP)

    def deviation(self, period: float) -> float:
        """The standard deviation of the Brownian part of a period's return, in the long run."""
        return math.sqrt(self.process._rate_moments.long_run_rates()[1] * period)


def _coefficients_by_key(dynamics: AffineForm, name: str) -> dict[Key, Any]:
    size = dynamics.factor_count
    jumps = dynamics.jump_terms
    by_key: dict[Key, Any] = {("price_rise",): jumps.price_rise}
    for r in range(size + 1):
        by_key |= {("drift", r, i): Linear.of(d).row(size)[r] for i, d in enumerate(dynamics.drift)}
        by_key["variance", r] = dynamics.variance.row(size)[r]
        by_key["intensity", r] = dynamics.intensity.row(size)[r]
    for move, sizes in zip(MOVES, dynamics.factor_jumps(), strict=True):
        by_key |= {(move, i): sizes[i] for i in range(size)}
    if dynamics.fall is not NO_FALL:
        by_key |= {(field,): value for field, value in dynamics.fall._asdict().items()}
    if dynamics.jumps:
        by_key["compensator",] = dynamics.jump_law._jump_sizes.compensator
    nonnegative = [c for key, c in by_key.items() if key[0] in (*MOVES, "variance", "intensity")]
    nonnegative += [c for key, c in by_key.items() if key[0] == "drift" and key[1] != key[2]]
    positive = min(map(value_of, nonnegative)) >= 0
    for diffusion in dynamics.factor_diffusions:
        variance = Linear.of(diffusion.variance)
        for i, volatility in enumerate(diffusion.volatility):  # type: ignore[arg-type]
            if isinstance(volatility, Dual) or volatility:
                positive &= variance.slopes.keys() == {i} and not value_of(variance.constant)
                loading = variance.slopes.get(i, 0.0) * volatility
                covariance = loading * diffusion.correlation * diffusion.price
                by_key["diffusion", i] = by_key.get(("diffusion", i), 0.0) + loading * volatility
                by_key["leverage", i] = by_key.get(("leverage", i), 0.0) + covariance
    if size > MAX_FACTORS or not positive:
        raise ParameterError(
            f"The filter follows up to {MAX_FACTORS} factors that cannot turn negative. Each may "
            "push the others up, jump up, and diffuse in proportion to its own square root. "
            f"{name} can be simulated and priced, but not fitted."
        )
    return by_key


def _long_run(structure: Structure, values: Complexes) -> Complexes:
    """By row of `values`. The mean solves K m + b = 0, and the covariance KP + PK' + Q = 0."""
    size = structure.size
    count = len(values)
    rows = count, size + 1
    square = count, size, size
    table: dict[str, Complexes] = {
        name: np.zeros(rows, complex) for name in ("intensity", "diffusion", *MOVES)
    }
    table["drift"] = np.zeros((*rows, size), complex)
    table |= {name: np.full(count, v, complex) for name, v in NO_FALL._asdict().items()}
    for (name, *place), column in zip(structure.keys, values.T, strict=True):
        if name in table:
            table[name][:, *place] = column
    fall = Fall(*(table[name][:, None] for name in Fall._fields))
    shift, rise, per_fall, diffusion = (table[name][:, :size] for name in (*MOVES, "diffusion"))

    def outer(left: _ComplexArray, right: _ComplexArray) -> _ComplexArray:
        return left[:, :, None] * right[:, None, :]

    move = shift + rise + per_fall * fall.mean
    flow = (table["drift"] + outer(table["intensity"], move)).transpose(0, 2, 1)
    drift_matrix = flow[:, :, :size]
    identity = np.eye(size)
    mean = np.linalg.solve(drift_matrix, -flow[:, :, size:])[:, :, 0]
    rate = (table["intensity"][:, :size] * mean).sum(axis=1) + table["intensity"][:, size]
    jump = (
        outer(move, move)
        + outer(rise, rise)
        + outer(per_fall, per_fall * (fall.second_moment - fall.mean**2))
    )
    covariation = rate[:, None, None] * jump + (diffusion * mean)[:, :, None] * identity
    lyapunov = (
        drift_matrix[:, :, None, :, None] * identity[:, None, :]
        + identity[:, None, :, None] * drift_matrix[:, None, :, None, :]
    )
    covariance = np.linalg.solve(
        lyapunov.reshape(count, size**2, -1), -covariation.reshape(count, -1, 1)
    )
    terms = taylor_terms(structure, mean, covariance.reshape(square) + outer(mean, mean))
    return np.asfortranarray(terms)


def taylor_terms(structure: Structure, means: NDArray[Any], products: NDArray[Any]) -> NDArray[Any]:
    """By row, those of E exp(ψ'Y), from E Y and E YY'. A square comes with a half."""
    halved = products * (1 - np.eye(structure.size) / 2)
    by_order: list[Any] = [np.ones(len(means)), means, halved]
    return np.column_stack([by_order[len(m)][:, *m] for m in structure.monomials()])
