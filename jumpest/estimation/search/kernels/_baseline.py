"""The coefficients of a baseline that changes through time, and their fit with no excitation."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._declarations import Parameter, Prior
from jumpest._core._domains import REAL
from jumpest._core._errors import DataError
from jumpest._core._scipy import optimize
from jumpest._core._typing import Floats, Ints, Values
from jumpest.data.events._events import Events
from jumpest.data.events._seasons import Season, baseline_cells
from jumpest.estimation.search._space import Region

# No regressor's usual change multiplies the rate by more than exp of this.
_MAX_LOG_EFFECT = 30.0
# The standard deviation of a coefficient's prior, in units of its scale.
_PRIOR_SPREAD = 2.0
# A covariate's coefficient has its name after this.
_EFFECT_PREFIX = "effect_"


class PoissonFit(NamedTuple):
    """The best `baseline` and `coefficients` with no excitation, and their log-likelihood."""

    baseline: float
    coefficients: Floats
    llf: float


class Regressors:
    """The regressors of the log baseline of `events`: a season's, and then the covariates."""

    def __init__(self, events: Events, season: Season | None) -> None:
        self.season = season
        self.cells = baseline_cells(events, season)
        seasonal = [] if season is None else season.names
        covariates = [] if events.covariates is None else list(events.covariates.columns)
        self._seasonal_count = len(seasonal)
        self.names = seasonal + [f"{_EFFECT_PREFIX}{name}" for name in covariates]

    @cached_property
    def scales(self) -> Floats:
        """The size of a large change in each coefficient."""
        design = self.cells.design
        times = self.cells.time_by_row
        centred = design - np.average(design, axis=0, weights=times)
        spreads = np.sqrt(np.average(centred**2, axis=0, weights=times))
        spreads[: self._seasonal_count] = 1.0
        # Parameters may be carried to a stretch in which a covariate stands still.
        return 1 / np.where(spreads > 1e-12 * np.abs(design).max(axis=0), spreads, 1.0)

    def parameters(self, suffix: str = "") -> tuple[Parameter, ...]:
        """The declarations of the coefficients."""
        meaning = "of a regressor of the log baseline"
        return tuple(
            Parameter(
                name + suffix, REAL, "log", meaning, Prior("Normal", 0.0, _PRIOR_SPREAD * scale)
            )
            for name, scale in zip(self.names, self.scales.tolist(), strict=True)
        )

    @property
    def region(self) -> Region:
        """Where a search may take them."""
        scales = dict(zip(self.names, self.scales.tolist(), strict=True))
        return Region(
            {name: (-_MAX_LOG_EFFECT * s, _MAX_LOG_EFFECT * s) for name, s in scales.items()},
            scales,
        )

    def coefficients(self, values: Values, suffix: str = "") -> Floats:
        """The coefficients among `values`."""
        return np.array([values[name + suffix] for name in self.names], dtype=float)

    def mean_shape(self, coefficients: Floats) -> float:
        """The mean of the baseline over the time observed, as a multiple of `baseline`."""
        return float(
            np.average(np.exp(self.cells.design @ coefficients), weights=self.cells.time_by_row)
        )

    def require_full_rank(self) -> None:
        """Refuse covariates whose effects the data cannot tell apart."""
        design = np.column_stack([np.ones(len(self.cells.design)), self.cells.design * self.scales])
        products = design.T @ design
        for position in range(self._seasonal_count, len(self.names)):
            # The constant, the earlier regressors and this one.
            count = position + 2
            if np.linalg.matrix_rank(products[:count, :count], hermitian=True) < count:
                name = self.names[position].removeprefix(_EFFECT_PREFIX)
                raise DataError(
                    f"While events are observed, the covariate {name!r} is constant, or follows "
                    "from the other regressors. Leave it out."
                )

    def fit_poisson(self, rows: Ints) -> PoissonFit:
        """The Poisson regression of events that lie in these rows of the design."""
        count = len(rows)
        times = self.cells.time_by_row
        design = self.cells.design * self.scales
        totals = np.bincount(rows, minlength=len(design)) @ design

        def loss(point: Floats) -> tuple[float, Floats]:
            """Minus the log-likelihood for each event, at the best baseline, less a constant."""
            log_shape = design @ point
            log_integral = special.logsumexp(log_shape, b=times)
            gradient = (times * np.exp(log_shape - log_integral)) @ design - totals / count
            return log_integral - totals @ point / count, gradient

        scaled = np.zeros(len(self.names))
        if self.names:
            self.require_full_rank()
            bounds = [(-_MAX_LOG_EFFECT / 2, _MAX_LOG_EFFECT / 2)] * len(scaled)
            tolerances = {"ftol": 1e-14, "gtol": 1e-9}
            scaled = optimize.minimize(loss, scaled, jac=True, bounds=bounds, options=tolerances).x
        baseline = count / float(times @ np.exp(design @ scaled))
        llf = count * (math.log(baseline) - 1) + float(totals @ scaled)
        return PoissonFit(baseline, scaled * self.scales, llf)
