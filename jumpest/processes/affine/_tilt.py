"""The Esscher transform of any affine process, as another member of its own family.

Weighting paths by exp(tilt X) adds tilt cov(X, Y) to the drift of the factors Y, by Girsanov's
theorem. It multiplies the jump measure by exp(tilt J), so the exponential variable Z gets the mean
1 / (1 - tilt price_rise), and the independent part of J is tilted by itself. The result is affine
again. The family's parameters are then solved for, so that they give those dynamics.

A variance premium shifts the Brownian motion of each square-root factor, in proportion to the root,
so that the factor's drift gains the premium times the factor.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.processes._jumps import JumpLaw
from jumpest.processes._matching import match_coefficients
from jumpest.processes._record import ROUNDING, Numeric
from jumpest.processes._tilt import EsscherTilt
from jumpest.processes.affine._form import AffineForm
from jumpest.processes.affine._linear import Linear
from jumpest.processes.affine._state import A_co, AffineProtocol


class _Change(NamedTuple):
    """The tilts of the Brownian motion and the jumps, the intensity's multiplier, and a premium."""

    brownian_tilt: float = 0.0
    jump_tilt: float = 0.0
    multiplier: float = 1.0
    variance_premium: float = 0.0


_NO_CHANGE = _Change()
# The price's index, in a list that has an entry for each factor and then one for the price.
_PRICE = -1


class AffineTilt(EsscherTilt[A_co]):
    """The tilt that solves for the parameters. Built-in processes replace it by closed forms."""

    def tilted(self, tilt: float, premium: float | None = None) -> A_co:
        return self._solve(_Change(tilt, tilt, self.intensity_multiplier(tilt, premium)))

    def with_variance_premium(self, premium: float) -> A_co:
        return self._solve(_Change(variance_premium=premium))

    def with_size_premium(self, premium: float) -> A_co:
        law = self.process._jump_law
        if law is not None and law is getattr(self.process, "jumps", None):
            return super().with_size_premium(premium)
        return self._solve(_Change(jump_tilt=premium))

    def variance_reversion(self, tilt: float) -> float:
        form = self.process._affine_form
        slopes = form.drift_rows + tilt * form.brownian_covariances[:, 0, 1:]
        return min((-float(slopes[i, i]) for i in form.square_root_factors), default=math.inf)

    def admissible_range(self, variance_premium: float = 0.0) -> tuple[float, float]:
        # The tilt acts on the price's Brownian motion too, and each factor must still revert.
        form = self.process._affine_form
        low, high = super().admissible_range()
        for factor in range(form.factor_count):
            if price_covariance := form.brownian_covariances[factor, 0, factor + 1]:
                limit = (-form.drift_rows[factor, factor] - variance_premium) / price_covariance
                if price_covariance < 0:
                    low = max(low, limit)
                else:
                    high = min(high, limit)
        return low, high

    def _solve(self, change: _Change) -> A_co:
        """The member of the family that has the changed dynamics."""
        if change == _NO_CHANGE:
            return self.process
        equations = _TiltEquations(self.process, change)
        solved, log_units = equations.solve_by_newton() or equations.solve_by_trust_region()
        if len(log_units):
            states, weights = self.process._latent_state.distribution()
            solved = solved._latent_state.with_distribution(states * np.exp(log_units), weights)
        return cast(A_co, solved)


class _TiltEquations:
    """The conditions on a member of the family, for it to be `process` after the `change`.

    A family may be closed only if its factors change their unit, as an intensity does. So each
    solver tries without that first, and then with the logs of the units as further unknowns.
    """

    def __init__(self, process: AffineProtocol, change: _Change) -> None:
        self._process = process
        self._form = process._affine_form
        self._law = self._form.jump_terms.law
        self._jump_tilt = change.jump_tilt
        self._wanted = np.array(_coefficients(self._form, (), change), float)
        scale = np.maximum(np.abs(self._wanted), np.abs(_coefficients(self._form, ())))
        self._scale = np.where(scale > 0, scale, 1.0)
        if self._law is not None:
            sizes = self._law._jump_sizes
            self._jump_size = math.sqrt(sizes.second_moment) or 1.0
            self._wanted_samples = sizes.transform_samples(self._jump_size, change.jump_tilt)

    def residuals(self, trial: AffineProtocol, log_units: Floats) -> Floats:
        """The relative errors of the coefficients, and then those of the law's transform."""
        form = trial._affine_form
        errors = (_coefficients(form, log_units.tolist()) - self._wanted) / self._scale
        if self._law is None or form.jump_terms.law is None:
            return errors
        samples = form.jump_terms.law._jump_sizes.transform_samples(self._jump_size)
        return np.append(errors, samples - self._wanted_samples)

    def solve_by_trust_region(self) -> tuple[AffineProtocol, Floats]:
        """This asks nothing of the family, and is far slower than Newton's method."""
        parameters = self._process._parameter_set
        try:
            return parameters.solve(self.residuals)
        except ParameterError:
            return parameters.solve(self.residuals, self._form.factor_count)

    def solve_by_newton(self) -> tuple[AffineProtocol, Floats] | None:
        """None if it finds no solution, or if `dynamics` cannot take dual numbers."""
        if not isinstance(self._law, JumpLaw | None):
            return None
        for unit_count in 0, self._form.factor_count:
            try:
                with np.errstate(all="ignore"):
                    solution = self._match(unit_count)
            except (ArithmeticError, AttributeError, TypeError, ValueError):
                continue
            if solution and np.abs(self.residuals(*solution)).max() < ROUNDING:
                return solution
        return None

    def _match(self, unit_count: int) -> tuple[AffineProtocol, Floats] | None:
        """Match the coefficients, and the parameters of the tilted law."""
        law = self._law
        if isinstance(law, JumpLaw) and self._jump_tilt:
            law = law._jump_sizes.tilted(self._jump_tilt)
        of_law = law._parameter_set.values() if law else {}

        def coefficients(trial: AffineProtocol, log_units: Sequence[Numeric]) -> list[Numeric]:
            form = trial._affine_form
            of_trial_law = [getattr(form.jump_terms.law, name) for name in of_law]
            return _coefficients(form, log_units) + of_trial_law

        wanted = np.append(self._wanted, list(of_law.values()))
        guess = of_law if self._law is getattr(self._process, "jumps", None) else {}
        parameters = self._process._parameter_set
        return match_coefficients(parameters, coefficients, wanted, guess, unit_count)


def _covariances(form: AffineForm) -> dict[tuple[int, int], Linear]:
    """The Brownian covariance of each pair i <= j of the price and the factors.

    Unlike `brownian_covariances`, this works with dual numbers.
    """
    pairs = list(itertools.combinations_with_replacement(range(_PRICE, form.factor_count), 2))
    covariances = dict.fromkeys(pairs, Linear())
    for diffusion in form.factor_diffusions:
        loadings = [*diffusion.volatility, diffusion.correlation * diffusion.price]  # type: ignore[misc]
        for i, j in pairs[1:]:
            if loadings[i] and loadings[j]:
                covariances[i, j] += Linear.of(diffusion.variance) * (loadings[i] * loadings[j])
    covariances[_PRICE, _PRICE] = form.variance
    return covariances


def _coefficients(
    form: AffineForm, log_units: Sequence[Numeric], change: _Change = _NO_CHANGE
) -> list[Numeric]:
    """All the numbers in the dynamics after the `change`, but the law's.

    With `log_units`, they are those of the factors divided by these units.
    """
    size = form.factor_count
    covariances = _covariances(form)
    drifts = [Linear.of(drift) for drift in form.drift]
    intensity = form.intensity
    shift, rise, per_fall = form.factor_jumps()
    rises = [*rise, form.jump_terms.price_rise]
    if change != _NO_CHANGE:
        intensity = intensity * change.multiplier
        rises = [mean / (1 - change.jump_tilt * rises[_PRICE]) for mean in rises]
        for j in range(size):
            drifts[j] += covariances[_PRICE, j] * change.brownian_tilt
    if change.variance_premium:
        for i, j in itertools.product(form.square_root_factors, range(size)):
            slopes = form.brownian_covariances[i, i + 1, 1:].tolist()
            drifts[j] += Linear(0.0, {i: change.variance_premium * slopes[j] / slopes[i]})
    if len(log_units):
        # The price and the constant, which come last, keep their unit.
        inverses = [*(np.exp(-log_unit) for log_unit in log_units), 1.0]

        def rescaled(line: Linear, multiple: Numeric) -> Linear:
            slopes = {i: slope / inverses[i] for i, slope in line.slopes.items()}
            return Linear(line.constant, slopes) * multiple

        drifts = list(map(rescaled, drifts, inverses))
        covariances = {
            (i, j): rescaled(line, inverses[i] * inverses[j])
            for (i, j), line in covariances.items()
        }
        intensity = rescaled(intensity, 1.0)
        shift, per_fall, rises = (
            [move * inverse for move, inverse in zip(moves, inverses, strict=False)]
            for moves in (shift, per_fall, rises)
        )
    lines = [*drifts, *covariances.values(), intensity]
    return [*(number for line in lines for number in line.row(size)), *shift, *per_fall, *rises]
