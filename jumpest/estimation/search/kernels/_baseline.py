"""The coefficients of a baseline that changes through time, and their fit with no excitation."""

import math
from functools import cached_property

import numpy as np
from scipy import optimize, special

from jumpest._core._declarations import Parameter, Prior
from jumpest._core._domains import REAL
from jumpest._core._errors import DataError
from jumpest._core._typing import Floats, Ints, Values
from jumpest.data.events._events import Events
from jumpest.data.events._seasons import Season, cells_of
from jumpest.estimation.search._space import Region

# No regressor's usual change multiplies the rate by more than exp of this.
_WIDEST = 30.0
_PRIOR_SPREAD = 2.0


class Regressors:
    """Those of the log baseline of `events`: a season's, and then the covariates."""

    def __init__(self, events: Events, season: Season | None) -> None:
        self.season = season
        self.cells = cells_of(events, season)
        self.names = [] if season is None else season.names
        covariates = [] if events.covariates is None else list(events.covariates.columns)
        self._seasonal = len(self.names)
        self.names = self.names + [f"effect_{name}" for name in covariates]

    @cached_property
    def scales(self) -> Floats:
        """The size of a large change in each coefficient."""
        design = self.cells.design
        times = self.cells.time_by_row
        centred = design - np.average(design, axis=0, weights=times)
        spreads = np.sqrt(np.average(centred**2, axis=0, weights=times))
        spreads[: self._seasonal] = 1.0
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
        return Region({name: (-_WIDEST * s, _WIDEST * s) for name, s in scales.items()}, scales)

    def of(self, values: Values, suffix: str = "") -> Floats:
        """The coefficients among `values`."""
        return np.array([values[name + suffix] for name in self.names], dtype=float)

    def mean_shape(self, coefficients: Floats) -> float:
        """The mean of the baseline over the time observed, as a multiple of `baseline`."""
        return float(
            np.average(np.exp(self.cells.design @ coefficients), weights=self.cells.time_by_row)
        )

    def check_varied(self) -> None:
        """Refuse covariates whose effects the data cannot tell apart."""
        design = np.column_stack([np.ones(len(self.cells.design)), self.cells.design * self.scales])
        products = design.T @ design
        for count in range(self._seasonal + 2, len(products) + 1):
            if np.linalg.matrix_rank(products[:count, :count], hermitian=True) < count:
                raise DataError(
                    f"While events are observed, the covariate {self.names[count - 2][7:]!r} is "
                    "constant, or follows from the other regressors. Leave it out."
                )

    def poisson(self, rows: Ints) -> tuple[float, Floats, float]:
        """The best baseline, coefficients and log-likelihood for events in these rows."""
        count = len(rows)
        times = self.cells.time_by_row
        found = np.zeros(len(self.names))
        design = self.cells.design * self.scales
        totals = np.bincount(rows, minlength=len(design)) @ design

        def loss(point: Floats) -> tuple[float, Floats]:
            """Minus the log-likelihood for each event, at the best baseline, less a constant."""
            logs = design @ point
            whole = special.logsumexp(logs, b=times)
            return whole - totals @ point / count, (
                times * np.exp(logs - whole)
            ) @ design - totals / count

        if len(found):
            self.check_varied()
            bounds = [(-_WIDEST / 2, _WIDEST / 2)] * len(found)
            exact = {"ftol": 1e-14, "gtol": 1e-9}
            found = optimize.minimize(loss, found, jac=True, bounds=bounds, options=exact).x
        baseline = count / float(times @ np.exp(design @ found))
        return (
            baseline,
            found * self.scales,
            count * (math.log(baseline) - 1) + float(totals @ found),
        )
