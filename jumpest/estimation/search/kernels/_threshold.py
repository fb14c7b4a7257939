"""The peaks-over-threshold method: a kernel from the dates of the jumps, and closed forms."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jumpest._core._errors import DataError
from jumpest._core._typing import Flags, Floats, Values
from jumpest.estimation._findings import Code, Finding
from jumpest.estimation.search._strategy import Estimate
from jumpest.estimation.search.kernels._fit import KernelSearch
from jumpest.filters.events._threshold import DIFFUSION_NAMES, JUMP_LAW_NAMES, ThresholdFilter

# The parameters that have closed forms.
CLOSED_FORMS = *DIFFUSION_NAMES, *JUMP_LAW_NAMES
# The mean of fewer exponential sizes is far from normal.
_MIN_JUMPS = 5
# The excess of one jump is at least this share of a detected return's.
_MIN_EXCESS = 0.25


@dataclass(frozen=True)
class ThresholdSearch:
    """Fit the `timing` of the flags, and apart from that, the diffusion and the jump law.

    `thresholds` are the upper and the lower one. The law has no jumps smaller than `least_jump`.
    """

    timing: KernelSearch
    filter: ThresholdFilter
    thresholds: tuple[float, float]
    least_jump: float
    periods_per_year: float

    def estimate(self, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""
        require_jumps(self.filter.returns, self.filter.flags, self.thresholds)
        timing_names = self.timing.names
        timing_fixed = {name: value for name, value in fixed.items() if name in timing_names}
        timing_start = {name: v for name, v in (start or {}).items() if name in timing_names}
        timing = self.timing.estimate(timing_fixed, timing_start, cov_type)
        findings = self._timing_findings(timing)
        closed_forms = self._closed_forms(fixed, timing.values)
        names = [*DIFFUSION_NAMES, *timing_names, *JUMP_LAW_NAMES]
        matrix = np.pad(timing.covariance, (len(DIFFUSION_NAMES), len(JUMP_LAW_NAMES)))
        positions = [names.index(name) for name in CLOSED_FORMS]
        matrix[np.ix_(positions, positions)] = closed_forms.covariance
        values = timing.values | closed_forms.values
        in_order = {name: values[name] for name in names}
        return Estimate(in_order, matrix, findings + closed_forms.findings)

    def closed_form_log_density(self, values: dict[str, Any]) -> Any:
        """The normal approximation to the log density of the closed forms.

        It uses arithmetic alone, so `values` may hold dual numbers or tensors.
        """
        estimate = self._closed_forms({}, None)
        has_error = estimate.covariance.diagonal() > 1e-20
        factor = np.linalg.cholesky(estimate.covariance[np.ix_(has_error, has_error)])
        names = [name for name, has in zip(CLOSED_FORMS, has_error, strict=True) if has]
        errors = [values[name] - estimate.values[name] for name in names]
        scores = (
            sum(weight * error for weight, error in zip(row, errors, strict=True))
            for row in np.linalg.inv(factor).tolist()
        )
        return -sum(score**2 for score in scores) / 2

    def _timing_findings(self, timing: Estimate) -> list[Finding]:
        """The findings of the kernel's fit, with those that are peculiar to flags."""
        if self.filter.euler and self.filter.run(timing.values).hazard.max() > 0.99:
            message = (
                "The paper's recursion has reached a jump probability of 1, where its likelihood "
                "has no proper maximum. Use the default scheme."
            )
            return [Finding(Code.UNBOUNDED, message, tuple(self.timing.names))]
        kernel = self.timing.form.kernel(timing.values)
        if kernel.integral(self.filter.period) > 0.9 * kernel.branching_ratio > 0.01:
            message = (
                "Nearly all the excitation is over within a period, where flags cannot resolve "
                "it. Use more frequent returns."
            )
            return [*timing.findings, Finding(Code.UNRESOLVED, message)]
        return timing.findings

    def _closed_forms(self, fixed: Values, timing: Values | None) -> Estimate:
        """The diffusion and the jump law, given the `timing` of the jumps, or else its fit.

        Each estimate's error is, to first order, a sum of one influence for each return. The
        covariance is that of those sums, so it does not assume that the sizes are exponential.
        """
        returns = self.filter.returns
        flags = self.filter.flags
        upper, lower = self.thresholds
        if not lower < 0 < upper:
            raise DataError(
                f"The thresholds {lower:.3g} and {upper:.3g} lie on one side of zero, so a jump's "
                "sign is not its side. Pass higher levels."
            )
        diffusive = np.where(flags, 0.0, returns - returns[~flags].mean())
        up = returns > upper
        variance = float((diffusive**2).sum() / (~flags).sum())
        p_up = float(up.sum() / flags.sum())
        values = {"sigma": math.sqrt(variance * self.periods_per_year), "p_up": p_up}
        influences = {
            "sigma": (diffusive**2 / variance - 1) * ~flags / (~flags).sum() * values["sigma"] / 2,
            "p_up": (up - p_up) * flags / flags.sum(),
        }
        jumps_per_flag = 1.0
        if self.least_jump:
            timing = timing or self.timing.estimate({}, {}, "hessian").values
            jumps_per_flag = float(self.filter.run(timing).hazard.sum() / flags.sum())
        findings = []
        for name, side, threshold in ("rate_up", up, upper), ("rate_down", flags & ~up, lower):
            count = int(side.sum())
            size = abs(float(returns[side].mean()) if count else threshold)
            errors = np.abs(returns) - size
            if self.least_jump and count:
                size, errors = _mean_excess(
                    returns, side, self.least_jump, variance, jumps_per_flag
                )
            values[name] = 1 / size
            influences[name] = -errors / size**2 * side / max(count, 1)
            if count < _MIN_JUMPS and name not in fixed:
                findings.append(_too_few_jumps(name, count))
        values |= {name: value for name, value in fixed.items() if name in CLOSED_FORMS}
        if values["rate_up"] <= 1:
            raise DataError(
                f"The upward jumps average {1 / values['rate_up']:.3g}, so an exponential law "
                "gives the price no mean. Check the data for a split, or hold rate_up with fixed=."
            )
        law = self.filter.processes.prototype.jumps._parameter_set.replace(values)
        convexity = law._jump_sizes.compensator - law._jump_sizes.mean
        growth = (returns + convexity * jumps_per_flag * flags) * self.periods_per_year
        values.setdefault("mu", float(growth.mean()) + values["sigma"] ** 2 / 2)
        influences["mu"] = (growth - growth.mean()) / len(returns)
        stacked = np.array([influences[name] for name in CLOSED_FORMS])
        stacked[[name in fixed for name in CLOSED_FORMS]] = 0.0
        return Estimate(values, stacked @ stacked.T, findings)


def require_jumps(returns: Floats, flags: Flags, thresholds: tuple[float, float]) -> None:
    """Refuse thresholds that leave too few jumps, or no diffusion."""
    count = int(flags.sum())
    upper, lower = thresholds
    if count < 2:
        raise DataError(
            f"{'No jumps were' if count == 0 else 'Only one jump was'} detected beyond the "
            f"thresholds {lower:.3g} and {upper:.3g}, so there is no clustering to fit. Pass "
            "lower levels, such as levels=0.95, or use Gaussian."
        )
    if count == len(flags) or np.ptp(returns[~flags]) == 0:
        raise DataError(
            f"The returns between the thresholds {lower:.3g} and {upper:.3g} do not vary, so "
            "there is no diffusion to fit. Pass higher levels."
        )


def _too_few_jumps(name: str, count: int) -> Finding:
    basis = f"rests on only {count}" if count else "is one over the threshold, for want of any"
    message = f"{name} {basis} jumps on that side, and has no standard error."
    return Finding(Code.FLAT, message, (name,))


def _mean_excess(
    returns: Floats, side: Flags, least: float, variance: float, per_flag: float
) -> tuple[float, Floats]:
    """The mean excess m of a jump over `least`, and what each return adds to its error.

    A detected return holds a period's diffusion, and `per_flag` jumps on average. Its mean square
    is therefore variance + per_flag (least^2 + 2 least m + 2 m^2).
    """
    squares = (returns**2 - variance) / per_flag
    excess = np.abs(returns) - least
    square = float(squares[side].mean())
    floor = _MIN_EXCESS * float(excess[side].mean())
    size = (math.sqrt(max(2 * square - least**2, 0.0)) - least) / 2
    if size < floor:
        return floor, _MIN_EXCESS * excess - floor
    return size, (squares - square) / (2 * least + 4 * size)
