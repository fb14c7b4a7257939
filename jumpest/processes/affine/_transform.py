"""The transform of an affine process: exp(A + B'Y), with the exponents that `_riccati` gives."""

import math
from functools import cached_property

import numpy as np

from jumpest._core._typing import Complexes, Flags, Floats
from jumpest.processes._state import States
from jumpest.processes._transform import ReturnTransform
from jumpest.processes.affine import _riccati
from jumpest.processes.affine._gamma_mixture import GammaMixture
from jumpest.processes.affine._state import A_co

# An explosion is sought between these times in years. Each round divides the interval that holds it
# into this many parts, equal in their logarithm.
_EARLIEST_EXPLOSION = 1e-12
_LATEST_EXPLOSION = 1000.0
_PARTS = 64
_ROUNDS = 6


class AffineTransform(ReturnTransform[A_co]):
    """Exponents have a row for the B of each factor, and then one for A."""

    def evaluate(self, s: Complexes, maturity: float) -> Complexes:
        # Only a moment outside [0, 1] can explode, and its real part decides.
        orders = np.unique(s.real[(s.real < 0) | (s.real > 1)])
        infinite = [
            order
            for order in orders
            if not np.isfinite(self.transform_exponents(order[None] + 0j, maturity)).all()
        ]
        finite = ~np.isin(s.real, infinite)
        values = np.full(len(s), complex(math.inf))
        if finite.any():
            values[finite] = super().evaluate(s[finite], maturity)
        return values

    def evaluate_by_maturity(self, s: Complexes, times: Floats) -> Complexes:
        return self.process._latent_state.exponential_moments(self.exponents_by_time(s, times))

    def approximate_by_maturity(self, s: Complexes, times: Floats) -> Complexes:
        form = self.process._affine_form.checked()
        exponents = _riccati.return_exponents(
            form, self._state_size, s, times, tolerance=_riccati.DIFFERENCE_TOLERANCE
        )
        return self.process._latent_state.exponential_moments(exponents)

    def transform_exponents(
        self,
        s: Complexes,
        length: float,
        no_jumps: bool = False,
        followed_by: Complexes | None = None,
    ) -> Complexes:
        return self.exponents_by_time(s, np.array([length]), followed_by, no_jumps)[0]

    def transform_given_state(self, exponents: Complexes, wait: float, states: States) -> Complexes:
        if wait:
            zeros = np.zeros(exponents.shape[1], complex)
            exponents = self.transform_exponents(zeros, wait, followed_by=exponents)
        if isinstance(states, GammaMixture):
            return states.transform(exponents)
        return np.exp(exponents[-1, :, None] + exponents[:-1].T @ states.T)

    def transform_by_period(
        self, exponents: Complexes, first_wait: float, period: float, count: int
    ) -> Complexes:
        waits = first_wait + period * np.arange(count)
        delayed = self.exponents_by_time(np.zeros(exponents.shape[1], complex), waits, exponents)
        return self.process._latent_state.exponential_moments(delayed)

    def rate_exponents(self, orders: Complexes) -> Complexes:
        return self.process._latent_state.mean_dynamics()[1] @ orders

    def evaluate_jointly(self, s: Complexes, orders: Complexes, maturity: float) -> Complexes:
        # The real parts decide whether the transform is finite.
        real_parts, positions = np.unique(np.vstack([s, orders]).real, axis=1, return_inverse=True)
        times = np.array([0.0, maturity])
        is_finite = [
            not maturity or self._is_finite(column[0], times, column[1:]).all()
            for column in real_parts.T
        ]
        finite = np.array(is_finite)[positions.ravel()]
        values = np.full(len(s), complex(math.inf))
        if finite.any():
            values[finite] = super().evaluate_jointly(s[finite], orders[:, finite], maturity)
        return values

    def count_generating_function(self, z: Complexes, maturity: float) -> Complexes:
        form = self.process._affine_form.checked()
        exponents = _riccati.count_exponents(form, self._state_size, z, maturity)
        return self.transform_given_current_state(exponents)

    def explosion_time(self, order: float) -> float:
        if 0 <= order <= 1:
            return math.inf
        early = _EARLIEST_EXPLOSION
        late = min(_LATEST_EXPLOSION, _riccati.longest_time(self.process._affine_form.checked()))
        for refinement in range(_ROUNDS):
            times = np.geomspace(early, late, _PARTS + 1)
            finite = self._is_finite(order, times, np.zeros(2))
            if finite.all():
                return late if refinement else math.inf
            first = int(finite.argmin())
            if not first:
                return early if refinement else 0.0
            early, late = times[first - 1 : first + 1].tolist()
        return late

    def _is_finite(self, order: float, times: Floats, rate_orders: Floats) -> Flags:
        """Whether the joint moment of these real orders is finite, at each of `times`."""
        start = self.rate_exponents(rate_orders[:, None].astype(complex))
        with np.errstate(all="ignore"):
            exponents = self.exponents_by_time(np.array([order], complex), times, start)
        return np.asarray(np.isfinite(exponents).all(axis=(1, 2)))

    @property
    def has_quadratic_variation(self) -> bool:
        return self.process._affine_form.has_squared_jump_transform

    def quadratic_variation_exponents(self, z: Complexes, length: float) -> Complexes:
        form = self.process._affine_form.checked()
        return _riccati.quadratic_variation_exponents(form, self._state_size, z, length)

    @cached_property
    def _state_size(self) -> float:
        return self.process._latent_state.typical_size()

    def exponents_by_time(
        self, s: Complexes, times: Floats, start: Complexes | None = None, no_jumps: bool = False
    ) -> Complexes:
        """The exponents after each of the rising `times`, from `start` or zero."""
        form = self.process._affine_form.checked()
        exponents = _riccati.return_exponents(form, self._state_size, s, times, start, no_jumps)
        exponents[:, -1] += np.outer(times, s * self.process.mu)
        return exponents
