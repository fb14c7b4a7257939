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

# The parameters that have closed forms.
STAGES = "mu", "sigma", "p_up", "rate_up", "rate_down"
# The mean of fewer exponential sizes is far from normal.
_FEW = 5
# The excess of one jump is at least this share of a detected return's.
_LEAST_EXCESS = 0.25


@dataclass(frozen=True)
class ThresholdSearch:
    """Fit the `timing` of the flags, and apart from that, the diffusion and the jump law."""

    timing: KernelSearch

    def estimate(self, model: Any, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""
        model._require_jumps()
        names = self.timing.names
        held, begin = ({n: v for n, v in d.items() if n in names} for d in (fixed, start or {}))
        _, values, block, findings = self.timing.estimate(model, held, begin, cov_type)
        kernel = self.timing.form.kernel(values)
        if model.scheme == "paper" and model._run(values).hazard.max() > 0.99:
            message = (
                "The paper's recursion has reached a jump probability of 1, where its likelihood "
                "has no proper maximum. Use the default scheme."
            )
            findings = [Finding(Code.UNBOUNDED, message, tuple(names))]
        elif kernel.integral(1 / model.periods_per_year) > 0.9 * kernel.branching_ratio > 0.01:
            message = (
                "Nearly all the excitation is over within a period, where flags cannot resolve "
                "it. Use more frequent returns."
            )
            findings = [*findings, Finding(Code.UNRESOLVED, message)]
        stages = estimate_stages(model, fixed, values)
        matrix = np.pad(block, (2, 3))
        places = [0, 1, -3, -2, -1]
        matrix[np.ix_(places, places)] = stages.covariance
        values = {name: (values | stages.values)[name] for name in model.param_names}
        return Estimate(model, values, matrix, findings + stages.findings)


def stage_evidence(model: Any, values: dict[str, Any]) -> Any:
    """The normal approximation to the log density of the closed forms, by arithmetic alone."""
    stages = estimate_stages(model, {}, None)
    known = [at for at, name in enumerate(STAGES) if stages.covariance[at, at] > 1e-20]
    whitening = np.linalg.inv(np.linalg.cholesky(stages.covariance[np.ix_(known, known)]))
    errors = [values[STAGES[at]] - stages.values[STAGES[at]] for at in known]
    scores = (sum(w * e for w, e in zip(row, errors, strict=True)) for row in whitening.tolist())
    return -sum(score**2 for score in scores) / 2


def estimate_stages(model: Any, fixed: Values, timing: Values | None) -> Estimate:
    """The diffusion and the jump law, given the `timing` of the jumps, or else its fit.

    Each estimate's error is, to first order, a sum of one term for each return. The
    covariance is that of those sums, so it does not assume that the sizes are exponential.
    """
    returns = model._sample.returns
    flags = model._flags
    periods = model.periods_per_year
    upper, lower = model.thresholds
    if not lower < 0 < upper:
        raise DataError(
            f"The thresholds {lower:.3g} and {upper:.3g} lie on one side of zero, so a jump's sign "
            "is not its side. Pass higher levels."
        )
    calm = np.where(flags, 0.0, returns - returns[~flags].mean())
    up = returns > upper
    findings = []
    variance = float((calm**2).sum() / (~flags).sum())
    share = float(up.sum() / flags.sum())
    values = {"sigma": math.sqrt(variance * periods), "p_up": share}
    terms = {
        "sigma": (calm**2 / variance - 1) * ~flags / (~flags).sum() * values["sigma"] / 2,
        "p_up": (up - share) * flags / flags.sum(),
    }
    least = model._least_jump
    per_flag = 1.0
    if least:
        timing = timing or model._search.timing.estimate(model, {}, {}, "hessian").values
        per_flag = float(model._run(timing).hazard.sum() / flags.sum())
    for name, side, edge in ("rate_up", up, upper), ("rate_down", flags & ~up, lower):
        count = int(side.sum())
        size = abs(float(returns[side].mean()) if count else edge)
        shares = np.abs(returns) - size
        if least and count:
            size, shares = _mean_excess(returns, side, least, variance, per_flag)
        values[name] = 1 / size
        terms[name] = -shares / size**2 * side / max(count, 1)
        if count < _FEW and name not in fixed:
            basis = (
                f"rests on only {count}" if count else "is one over the threshold, for want of any"
            )
            message = f"{name} {basis} jumps on that side, and has no standard error."
            findings.append(Finding(Code.FLAT, message, (name,)))
    values |= {name: value for name, value in fixed.items() if name in STAGES}
    if values["rate_up"] <= 1:
        raise DataError(
            f"The upward jumps average {1 / values['rate_up']:.3g}, so an exponential law gives "
            "the price no mean. Check the data for a split, or hold rate_up with fixed=."
        )
    law = model._family.jumps._parameter_set.replace(values)
    convexity = law._jump_sizes.compensator - law._jump_sizes.mean
    growth = (returns + convexity * per_flag * flags) * periods
    values.setdefault("mu", float(growth.mean()) + values["sigma"] ** 2 / 2)
    terms["mu"] = (growth - growth.mean()) / len(returns)
    stacked = np.array([terms[name] * (name not in fixed) for name in STAGES])
    return Estimate(model, values, stacked @ stacked.T, findings)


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
    floor = _LEAST_EXCESS * float(excess[side].mean())
    size = (math.sqrt(max(2 * square - least**2, 0.0)) - least) / 2
    if size < floor:
        return floor, _LEAST_EXCESS * excess - floor
    return size, (squares - square) / (2 * least + 4 * size)
