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
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jumpest._core._dual import Dual, value_of
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest._core.formulas._numbers import Monomial
from jumpest.processes._jump_sizes import NO_FALL
from jumpest.processes.affine._dynamics import MOVES
from jumpest.processes.affine._linear import Linear
from jumpest.processes.affine._process import AffineProcess

# The mixture doubles its components with each pair of factors, which limits their number.
MAX_FACTORS = 3
# A factor that no jump moves would stay at zero, where it has no gamma law. One that is moved by
# this little has the same likelihood, and a derivative that rounding does not yet spoil. A
# diffusion coefficient divides the closed form, so it is at least the square of this.
_MIN_JUMP_SIZE = 1e-9
_MINIMA = dict.fromkeys(MOVES, _MIN_JUMP_SIZE) | {"diffusion": _MIN_JUMP_SIZE**2}

# A coefficient's name, and then its indices.
Key = tuple[Any, ...]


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


class Coefficients:
    """The `values` of those of `process`. Its family's `structure` is found if it is not given."""

    def __init__(self, process: AffineProcess, structure: Structure | None = None) -> None:
        self.process = process
        by_key = _coefficients_by_key(process)
        if structure is None:
            keys = [key for key, c in self._duals.items() if isinstance(c, Dual) or c != 0]
            structure = Structure(process._latent_state.factor_count, tuple(keys))
        self.structure = structure
        self.values = np.array(
            [max(by_key.get(key, 0.0), _MINIMA.get(key[0], -math.inf)) for key in structure.keys]
        )
        if not (ratio := process._affine_form.checked().branching_ratio) < 1:
            raise ParameterError(
                f"The branching ratio is {ratio:.6g}. The filter starts from the long-run law of "
                "the state, which exists only below 1."
            )

    @functools.cached_property
    def dual(self) -> AffineProcess:
        """The process, with parameters that carry their derivatives."""
        parameters = self.process._parameter_set
        duals = {name: Dual(value, {name: 1.0}) for name, value in parameters.values().items()}
        return parameters.replace_unchecked(duals)

    @functools.cached_property
    def _duals(self) -> dict[Key, Any]:
        return _coefficients_by_key(self.dual)

    def pull_back(self, adjoints: Floats, gradient: defaultdict[str, float]) -> None:
        """Add to the `gradient` by the process's parameters, given the `adjoints` of `values`."""
        for key, adjoint in zip(self.structure.keys, adjoints.tolist(), strict=True):
            if isinstance(coefficient := self._duals[key], Dual):
                for name, slope in coefficient.slopes.items():
                    gradient[name] += adjoint * slope

    def __getitem__(self, key: Key) -> float:
        keys = self.structure.keys
        return float(self.values[keys.index(key)]) if key in keys else 0.0

    def deviation(self, period: float) -> float:
        """The standard deviation of the Brownian part of a period's return, in the long run."""
        return math.sqrt(self.process._rate_moments.long_run_rates()[1] * period)


def _coefficients_by_key(process: AffineProcess) -> dict[Key, Any]:
    dynamics = process._affine_form
    size = dynamics.factor_count
    jumps = dynamics.jump_terms
    by_key: dict[Key, Any] = {("price_rise",): jumps.price_rise}
    drifts = [Linear.of(drift).row(size) for drift in dynamics.drift]
    variances = dynamics.variance.row(size)
    intensities = dynamics.intensity.row(size)
    for r in range(size + 1):
        by_key |= {("drift", r, i): drift[r] for i, drift in enumerate(drifts)}
        by_key["variance", r] = variances[r]
        by_key["intensity", r] = intensities[r]
    for move, sizes in zip(MOVES, dynamics.factor_jumps(), strict=True):
        by_key |= {(move, i): sizes[i] for i in range(size)}
    if (fall := dynamics.fall) is not NO_FALL:
        by_key |= {(field,): value for field, value in fall._asdict().items()}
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
            f"{dynamics.name} can be simulated and priced, but not fitted."
        )
    by_key["mu",] = process.mu
    return by_key


def taylor_terms(structure: Structure, means: NDArray[Any], products: NDArray[Any]) -> NDArray[Any]:
    """By row, those of E exp(ψ'Y), from E Y and E YY'. A square comes with a half."""
    halved = products * (1 - np.eye(structure.size) / 2)
    by_order: list[Any] = [np.ones(len(means)), means, halved]
    return np.column_stack([by_order[len(m)][:, *m] for m in structure.monomials()])
