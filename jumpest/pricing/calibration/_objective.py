"""What a calibration minimises: the mean squared error, times one plus a penalty.

With e the weighted errors and z the deviations from the prior, in its standard deviations, the
objective is |e|² (1 + |z|² / n). To first order, that is the posterior mode for n independent
errors of unknown variance. The penalty fades with the errors, so exact quotes are fitted exactly.
"""

import math
from collections.abc import Sequence

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._progress import tick
from jumpest._core._typing import Floats
from jumpest.pricing.calibration._errors import Errors
from jumpest.pricing.calibration._unknowns import Unknowns
from jumpest.processes._base import Process

# The errors of neighbouring quotes are mostly the model's. However many quotes a date has, they
# count as this many independent ones.
INDEPENDENT_ERRORS = 50
# One more deviation keeps the process stationary: the branching ratio's excess over this value, in
# units of this standard deviation.
_HIGH_BRANCHING_RATIO = 0.9
_BRANCHING_STD = 0.02
# The step of a finite difference, in the units of the search.
_DIFFERENCE_STEP = 1e-5

# For each date, the errors of each kind of quote.
Market = Sequence[Sequence[Errors]]


class Objective:
    """The residuals at one `point`: the errors, the penalty and then the constraints.

    It raises a `ParameterError` if a date's process cannot be built or priced there.
    """

    def __init__(self, unknowns: Unknowns, market: Market, point: Floats) -> None:
        tick()
        self._unknowns = unknowns
        self._point = point
        with np.errstate(all="ignore"):
            processes = [unknowns.process(self._inputs(date)) for date in range(len(market))]
            self._evaluations = [
                [errors.evaluate(process) for errors in kinds]
                for process, kinds in zip(processes, market, strict=True)
            ]
        self.errors = np.concatenate([part.values for day in self._evaluations for part in day])
        self._weight = 1 / math.sqrt(INDEPENDENT_ERRORS * len(market))
        deviations = unknowns.precision * (point - unknowns.centre)
        self._excess = self._branching_excess(processes[0])
        self._deviations = self._weight * np.append(deviations, self._excess)
        self.error = float(np.linalg.norm(self.errors))
        self.residuals = np.concatenate(
            [self.errors, self.error * self._deviations, unknowns.constraints @ point]
        )

    def jacobian(self) -> Floats:
        """The derivatives of `residuals`, by each coordinate in its unit."""
        units = self._unknowns.units
        precision = self._unknowns.precision
        try:
            with np.errstate(all="ignore"):
                slopes = np.vstack([self._slopes(date) for date in range(len(self._evaluations))])
                prior_slopes = np.vstack([np.diag(precision * units), self._excess_slopes()])
        except ParameterError:  # The search stands at the very edge of what can be priced.
            return np.zeros((len(self.residuals), len(units)))
        error_slopes = self.errors @ slopes / (self.error or 1.0)
        penalty = np.outer(self._deviations, error_slopes)
        penalty += self.error * self._weight * prior_slopes
        return np.vstack([slopes, penalty, self._unknowns.constraints * units])

    def _branching_excess(self, process: Process) -> float:
        excess = max(process._rate_moments.branching_ratio - _HIGH_BRANCHING_RATIO, 0.0)
        return math.sqrt(self._unknowns.shrinkage) * excess / _BRANCHING_STD

    def _excess_slopes(self) -> Floats:
        if not self._excess:
            return np.zeros(len(self._point))
        processes, chain_rule = self._nearby_processes(0)
        excesses = np.array([self._branching_excess(process) for process in processes])
        return (excesses - self._excess) @ chain_rule

    def _slopes(self, date: int) -> Floats:
        """The derivatives of one date's errors."""
        processes, chain_rule = self._nearby_processes(date)
        changes = np.vstack([part.changes(processes) for part in self._evaluations[date]])
        return np.where(np.isfinite(changes), changes, 0.0) @ chain_rule

    def _inputs(self, date: int) -> Floats:
        return self._unknowns.input_matrix(date) @ self._point

    def _nearby_processes(self, date: int) -> tuple[list[Process], Floats]:
        """A process a small step along each input, and the matrix from changes to derivatives."""
        unknowns = self._unknowns
        inputs = self._inputs(date)
        nearby = [self._nearby_process(inputs, axis) for axis in np.diag(unknowns.input_units)]
        processes, steps = zip(*nearby, strict=True)
        lengths = unknowns.input_units * steps
        return list(processes), unknowns.input_matrix(date) * unknowns.units / lengths[:, None]

    def _nearby_process(self, inputs: Floats, axis: Floats) -> tuple[Process, float]:
        """The process a small step along `axis`, and that step."""
        # A kernel on the edge of turning negative can move one way only.
        for step in _DIFFERENCE_STEP, -_DIFFERENCE_STEP:
            try:
                return self._unknowns.process(inputs + step * axis), step
            except ParameterError:
                continue
        return self._unknowns.process(inputs), _DIFFERENCE_STEP
