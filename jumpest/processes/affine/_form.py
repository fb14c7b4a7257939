"""The coefficients of an affine process as arrays, and the moments that follow from them.

The transform (`_riccati`), the tilt (`_tilt`), the simulation (`_simulation`) and the filters all
read a process's `Dynamics` through its `AffineForm`. A *row* holds the slopes of a linear function
by each factor, and then its constant.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats
from jumpest.processes._combined_jumps import CombinedJumps
from jumpest.processes._jump_sizes import (
    NO_FALL,
    Fall,
    FiniteActivitySizes,
    Tail,
    squared_exponential,
)
from jumpest.processes._jumps import JumpLaw
from jumpest.processes._record import Numeric
from jumpest.processes.affine._dynamics import MOVES, NO_JUMPS, Diffusion, Dynamics
from jumpest.processes.affine._linear import Linear


@dataclass(frozen=True)
class PriceJump(JumpLaw):
    """The law of J0 + `size` Z, for a J0 of the law `base` or 0, and a standard exponential Z."""

    base: JumpLaw | None
    size: Numeric

    def transform(self, s: Numeric) -> Numeric:
        return (self.base.transform(s) if self.base else 1.0) / (1 - s * self.size)

    @property
    def strip(self) -> tuple[float, float]:
        low, high = self.base.strip if self.base else super().strip
        pole = 1 / self.size if self.size else math.inf
        return (max(low, pole), high) if pole < 0 else (low, min(high, pole))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        base = self.base.draw(count, rng) if self.base else 0.0
        return base + self.size * rng.standard_exponential(count)

    @property
    def _jump_sizes(self) -> "PriceJumpSizes":
        return PriceJumpSizes(self)


class PriceJumpSizes(FiniteActivitySizes[PriceJump]):
    """The moments of that sum, from those of its two terms."""

    @property
    def mean(self) -> float:
        base = self.law.base
        return self.law.size + (base._jump_sizes.mean if base else 0.0)

    @property
    def second_moment(self) -> float:
        base = self.law.base
        return 2 * self.law.size * self.mean + (base._jump_sizes.second_moment if base else 0.0)

    @property
    def compensator(self) -> Numeric:
        # In this form tiny jumps do not cancel.
        base = self.law.base
        size = self.law.size
        return (size + (base._jump_sizes.compensator if base else 0.0)) / (1 - size)

    def tails(self) -> list[Tail]:
        base = self.law.base
        tails = base._jump_sizes.tails() if base else [Tail(1.0)]
        return [tail._replace(exponential=tail.exponential + abs(self.law.size)) for tail in tails]


class AffineForm:
    """The `Dynamics` of the process that is called `name`. Its numbers may be dual numbers."""

    def __init__(self, dynamics: Dynamics, name: str) -> None:
        self.dynamics = dynamics
        self.name = name
        self.drift = dynamics.drift
        self.diffusions = dynamics.diffusions
        self.jumps = dynamics.jumps
        # The jumps, with an intensity of 0 if there are none.
        self.jump_terms = dynamics.jumps or NO_JUMPS
        # Of combined jumps, which then have a rate of 1, only the Poisson ones move the factors.
        self.marked_law = self.jump_terms.law
        self.unmarked_jumps = None
        if isinstance(self.marked_law, CombinedJumps) and self.jumps_move_state:
            self.unmarked_jumps = self.marked_law.tempered
            self.marked_law = self.marked_law.law
        self.factor_count = len(dynamics.drift)
        self._is_checked = False

    def checked(self) -> Self:
        """This form, if its factors revert and its price has a mean."""
        if self._is_checked:
            return self
        slopes = self.drift_rows[:-1]
        # A root far slower than the rest may come out as a rounding error of either sign.
        roots = slopes[0] if self.factor_count == 1 else np.linalg.eigvals(slopes).real
        if not roots.max() < 1e-12 * -roots.min():
            raise ParameterError(f"The drift of {self.name} does not pull its factors to a level.")
        if self.jump_law and not self.jump_law.strip[1] > 1:
            raise ParameterError(
                f"The upward jumps of {self.name} are so large that the price has no mean."
            )
        if not all(abs(diffusion.correlation) <= 1 for diffusion in self.diffusions):
            raise ParameterError(f"A correlation of {self.name} lies outside -1 to 1.")
        self._is_checked = True
        return self

    @property
    def intensity(self) -> Linear:
        """The rate of jumps."""
        return Linear.of(self.jump_terms.intensity)

    @cached_property
    def variance(self) -> Linear:
        """The Brownian variance of the price."""
        return sum((Linear.of(d.variance) * d.price**2 for d in self.diffusions), Linear())

    @property
    def factor_diffusions(self) -> list[Diffusion]:
        """The diffusions that move a factor."""
        return [diffusion for diffusion in self.diffusions if diffusion.volatility is not None]

    @property
    def jumps_move_state(self) -> bool:
        """Whether a jump changes any factor."""
        return any(getattr(self.jump_terms, name) is not None for name in MOVES)

    @property
    def is_self_exciting(self) -> bool:
        """Whether jumps move the state, and the state sets the intensity."""
        return self.jumps_move_state and bool(self.intensity.slopes)

    @cached_property
    def jump_law(self) -> Any:
        """The law of the price's whole jump, or None if there are no jumps."""
        jumps = self.jump_terms
        if not self.jumps or self.unmarked_jumps or (jumps.law is not None and jumps.rise is None):
            return jumps.law
        return PriceJump(jumps.law, jumps.price_rise)  # type: ignore[arg-type]

    def factor_jumps(self) -> list[Sequence[Numeric]]:
        """`shift`, `rise` and `per_fall`, with zeros for what is absent."""
        given = (getattr(self.jump_terms, name) for name in MOVES)
        return [[0.0] * self.factor_count if move is None else move for move in given]

    @property
    def fall(self) -> Fall:
        """The law of max(-J0, 0), if the factors depend on it."""
        jumps = self.jump_terms
        if jumps.per_fall is None or jumps.law is None:
            return NO_FALL
        return jumps.law._jump_sizes.fall or NO_FALL

    @property
    def mean_factor_jumps(self) -> list[Numeric]:
        """What a jump adds to each factor, on average."""
        fall = self.fall.mean
        return [
            shift + rise + per_fall * fall
            for shift, rise, per_fall in zip(*self.factor_jumps(), strict=True)
        ]

    def squared_jump_transform(self, z: Complexes, rise: Numeric, per_fall: Numeric) -> Numeric:
        """E exp(`rise` Z + `per_fall` fall - z J^2), if `has_squared_jump_transform`.

        It leaves out the `unmarked_jumps`.
        """
        jumps = self.jump_terms
        law = self.marked_law
        if law is None:
            return squared_exponential(z, jumps.price_rise, rise)
        if jumps.per_fall is not None:
            return law._jump_sizes.squared_jump_and_fall_transform(z, per_fall)
        return law._jump_sizes.squared_jump_transform(z) / (1 - rise)

    @property
    def has_squared_jump_transform(self) -> bool:
        """Whether `squared_jump_transform` has a formula."""
        jumps = self.jump_terms
        return jumps.law is None or (
            jumps.law._jump_sizes.has_squared_jump_transform and not jumps.price_rise
        )

    @cached_property
    def drift_rows(self) -> Floats:
        """The row of each factor's drift, as a column."""
        rows = [Linear.of(drift).row(self.factor_count) for drift in self.drift]
        return np.array(rows, float).reshape(self.factor_count, self.factor_count + 1).T

    @cached_property
    def drift_speed(self) -> float:
        """A bound on the rate at which the drift moves the state."""
        return float(np.abs(self.drift_rows[:-1]).sum(axis=0).max())

    @cached_property
    def brownian_covariances(self) -> Floats:
        """The Brownian covariance of (price, factors), with a row on the first axis."""
        covariance = np.zeros((self.factor_count + 1,) * 3)
        covariance[:, 0, 0] = self.variance.row(self.factor_count)
        for diffusion in self.factor_diffusions:
            loadings = np.append(diffusion.correlation * diffusion.price, diffusion.volatility)  # type: ignore[arg-type]
            block = np.outer(loadings, loadings)
            block[0, 0] = 0.0
            row = Linear.of(diffusion.variance).row(self.factor_count)
            covariance += np.multiply.outer(row, block)
        return covariance

    @property
    def square_root_factors(self) -> list[int]:
        """The factors whose Brownian variance rises with the factor itself."""
        return [
            factor
            for factor in range(self.factor_count)
            if self.brownian_covariances[factor, factor + 1, factor + 1] > 0
        ]

    def _equilibrium(self, forcing: Sequence[Numeric]) -> Sequence[Numeric]:
        """The state x at which the drift's slopes K balance `forcing`: K x + forcing = 0."""
        rows = [Linear.of(drift).slopes for drift in self.drift]
        # If each drift involves one factor, division is enough, and dual numbers can do that.
        if all(row.keys() == {factor} for factor, row in enumerate(rows)):
            return [forcing[factor] / -row[factor] for factor, row in enumerate(rows)]
        try:
            return np.linalg.solve(self.drift_rows[:-1].T, np.negative(forcing)).tolist()
        except np.linalg.LinAlgError:
            raise ParameterError("The drift does not pull the factors to a level.") from None

    @cached_property
    def resting_state(self) -> Sequence[float]:
        """Where the state settles if nothing disturbs it."""
        return self._equilibrium([Linear.of(drift).constant for drift in self.drift])

    @cached_property
    def jump_response(self) -> Sequence[Numeric]:
        """The integral over all time of what one jump adds to the state."""
        return self._equilibrium(self.mean_factor_jumps)

    @property
    def branching_ratio(self) -> Numeric:
        """The jumps that one jump triggers directly: the intensity's slopes times the response."""
        return Linear(0.0, self.intensity.slopes)(self.jump_response)

    @cached_property
    def long_run_mean(self) -> list[float]:
        """The long-run mean of the state. It is NaN if the branching ratio is 1 or more."""
        ratio = self.branching_ratio
        rate = self.intensity(self.resting_state) / (1 - ratio) if ratio < 1 else math.nan
        return [
            rest + rate * response if response else rest
            for rest, response in zip(self.resting_state, self.jump_response, strict=True)
        ]

    @cached_property
    def mean_generator(self) -> Floats:
        """G such that the mean of the row (state, 1) is multiplied by exp(Gt)."""
        jumping = np.outer(self.intensity.row(self.factor_count), self.mean_factor_jumps)
        return np.pad(self.drift_rows + jumping, ((0, 0), (0, 1)))

    def long_run_covariation(self) -> Floats:
        """The long-run covariance per year of the changes in (price, factors), jumps included."""
        _, rise, per_fall = self.factor_jumps()
        fall = self.fall
        covariance = np.tensordot([*self.long_run_mean, 1.0], self.brownian_covariances, 1)
        if self.jumps is not None:
            law = self.jump_law
            # E[xy] is the product of the means, plus the covariances through Z and the fall.
            means = np.append(law._jump_sizes.mean, self.mean_factor_jumps)
            loadings = np.append(self.jumps.price_rise, rise)
            products = np.outer(means, means) + np.outer(loadings, loadings)
            products[1:, 1:] += np.outer(per_fall, per_fall) * (fall.second_moment - fall.mean**2)
            products[0, 1:] -= np.multiply(per_fall, fall.second_moment + fall.mean * means[0])
            products[1:, 0] = products[0, 1:]
            products[0, 0] = law._jump_sizes.second_moment
            covariance += self.intensity(self.long_run_mean) * products
        return covariance
