"""The Esscher transform of any affine process, as another member of its own family.

Weighting paths by exp(tilt X) adds tilt cov(X, Y) to the drift of the factors Y, by Girsanov's
theorem. It multiplies the jump measure by exp(tilt J), so the exponential variable Z gets the mean
1 / (1 - tilt price_rise), and the independent part of J is tilted by itself. The result is affine
again. The family's parameters are then solved for, so that they give those dynamics.

A variance premium shifts the Brownian motion of each square-root factor, in proportion to the root,
so that the factor's drift gains the premium times the factor.
"""

import math
from typing import cast

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.processes._tilt import EsscherTilt
from jumpest.processes.affine._form import AffineForm
from jumpest.processes.affine._state import A_co, AffineProtocol


class AffineTilt(EsscherTilt[A_co]):
    """The tilt that solves for the parameters. Built-in processes replace it by closed forms."""

    def tilted(self, tilt: float, premium: float | None = None) -> A_co:
        return self._solve(tilt, tilt, self.intensity_multiplier(tilt, premium), 0.0)

    def with_variance_premium(self, premium: float) -> A_co:
        return self._solve(0.0, 0.0, 1.0, premium)

    def with_size_premium(self, premium: float) -> A_co:
        law = self.process._jump_law
        if law is not None and law is getattr(self.process, "jumps", None):
            return super().with_size_premium(premium)
        return self._solve(0.0, premium, 1.0, 0.0)

    def variance_reversion(self, tilt: float) -> float:
        form = self.process._affine_form
        slopes = _tilted_drift(form, tilt)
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

    def _solve(
        self, brownian_tilt: float, tilt: float, multiplier: float, variance_premium: float
    ) -> A_co:
        """The process under the tilts and the premium, with its intensity times `multiplier`."""
        form = self.process._affine_form
        law = form.jump_terms.law
        same_units = np.ones(form.factor_count)
        jump_size = (math.sqrt(law._jump_sizes.second_moment) or 1.0) if law else 1.0
        wanted = _coefficients(form, same_units, brownian_tilt, tilt, multiplier, variance_premium)
        scale = np.maximum(np.abs(wanted), np.abs(_coefficients(form, same_units)))

        def residuals(trial: AffineProtocol, log_units: Floats) -> Floats:
            units = np.exp(-log_units) if len(log_units) else same_units
            errors = _coefficients(trial._affine_form, units) - wanted
            errors = errors / np.where(scale > 0, scale, 1.0)
            trial_law = trial._affine_form.jump_terms.law
            if law is None or trial_law is None:
                return errors
            samples = trial_law._jump_sizes.transform_samples(jump_size)
            return np.append(errors, samples - law._jump_sizes.transform_samples(jump_size, tilt))

        parameters = self.process._parameter_set
        try:
            return parameters.solve(residuals)[0]
        except ParameterError:
            # A family may be closed only if its factors change their unit, as an intensity does.
            solved, log_units = parameters.solve(residuals, form.factor_count)
            states, weights = self.process._latent_state.distribution()
            rescaled = solved._latent_state.with_distribution(states * np.exp(log_units), weights)
            return cast(A_co, rescaled)


def _tilted_drift(form: AffineForm, tilt: float) -> Floats:
    """The rows of the factors' drift, plus `tilt` times their covariance with the price."""
    return form.drift_rows + tilt * form.brownian_covariances[:, 0, 1:]


def _coefficients(
    form: AffineForm,
    units: Floats,
    brownian_tilt: float = 0.0,
    tilt: float = 0.0,
    multiplier: float = 1.0,
    variance_premium: float = 0.0,
) -> Floats:
    """All the numbers in the tilted dynamics of the factors times `units`, but the law's."""
    covariances = form.brownian_covariances
    jumps = form.jump_terms
    per_row = 1 / np.append(units, 1.0)
    with_price = np.append(1.0, units)
    exponential_mean = 1 / (1 - tilt * jumps.price_rise)
    shift, rise, per_fall = form.factor_jumps()
    drift = _tilted_drift(form, brownian_tilt)
    if variance_premium:
        for i in form.square_root_factors:
            drift[i] += variance_premium * covariances[i, i + 1, 1:] / covariances[i, i + 1, i + 1]
    parts = (
        drift * np.outer(per_row, units),
        covariances * np.multiply.outer(per_row, np.outer(with_price, with_price)),
        multiplier * per_row * form.intensity.row(form.factor_count),
        units * shift,
        units * per_fall,
        exponential_mean * with_price * np.append(jumps.price_rise, rise),
    )
    return np.concatenate([part.ravel() for part in parts])
