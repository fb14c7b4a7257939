"""The search for a power-law kernel. It moves in the branching ratio, in place of the scale."""

import math
from typing import Any

import numpy as np

from jumpest._core._declarations import Parameter
from jumpest._core._domains import POSITIVE
from jumpest._core._typing import Values
from jumpest.estimation._findings import Code, Finding
from jumpest.estimation.search._optimum import covariance, polish
from jumpest.estimation.search._problem import Problem
from jumpest.estimation.search._space import Side, Substitution
from jumpest.estimation.search._strategy import ROUGH_TOLERANCE, Estimate
from jumpest.estimation.search.kernels._arrivals import fastest_decay
from jumpest.estimation.search.kernels._charts import HESSIAN_STEP, NOTHING
from jumpest.estimation.search.kernels._fit import (
    EXPLOSIVE,
    against_poisson,
    check_enough,
    tied_kernel,
)
from jumpest.estimation.search.kernels._orders import TOLERANCE
from jumpest.processes.kernels._power_law import HIGHEST_EXPONENT

# The starts have offsets this factor apart, and so many of the highest are climbed.
_SPACING = 10.0
_CLIMBED = 2
_USUAL = {"exponent": 1.2, "mark_weight": 0.0, "scale": 1.0}
_ADVICE = {
    ("exponent", Side.UPPER): "So steep a power law is an exponential: use Hawkes.",
    ("offset", Side.LOWER): "The power law holds down to the shortest gap.",
}
# A standard deviation of the marks multiplies the weight by at most exp of this.
_MOST_MARK_EFFECT = 10.0


class _InMass:
    """The likelihood of `model`, with the region to search."""

    def __init__(self, model: Any, least_baseline: float) -> None:
        self._parameters = model._parameters
        self._evaluate = model._evaluate
        events = model._events
        limits = {"baseline": (least_baseline, math.inf), "branching_ratio": (NOTHING, 1e3)}
        limits |= {"offset": (0.1 / fastest_decay(events), 10 * events.spans.longest)}
        limits |= {"exponent": (0.05, 0.95 * HIGHEST_EXPONENT)}
        unit = 1 / model._marks.spread if model._marks else 1.0
        limits["mark_weight"] = -_MOST_MARK_EFFECT * unit, _MOST_MARK_EFFECT * unit
        substitution = Substitution(
            {"scale": Parameter("branching_ratio", POSITIVE)},
            lambda v: v | {"branching_ratio": model._mass(v)},
            lambda v: v | {"scale": v["branching_ratio"] / model._mass(v | {"scale": 1.0})},
        )
        self._region = model._regressors.region.extended(
            limits=limits, scales={"mark_weight": unit}, advice=_ADVICE, substitution=substitution,
            hessian_step=HESSIAN_STEP,
        )  # fmt: skip


class PowerLawSearch:
    """Climb from the best of offsets at every time scale."""

    def estimate(self, model: Any, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""
        events = model._events
        regressors = model._regressors
        check_enough(events)
        rate, shape, poisson = regressors.poisson(model._background.event_rows)
        problem = Problem(_InMass(model, 1e-3 * rate / len(events.times)), fixed)
        given = (
            _USUAL
            | {"baseline": rate / 2}
            | dict(zip(regressors.names, shape.tolist(), strict=True))
        )
        given |= (start or {}) | fixed
        low = 10 / fastest_decay(events)
        high = max(_SPACING * model._mean_gap, events.spans.longest / 100)
        offsets = np.geomspace(low, high, math.ceil(abs(math.log(high / low, _SPACING))) + 1)
        starts = []
        for offset in [given["offset"]] if "offset" in given else offsets.tolist():
            values = given | {"offset": offset}
            if "scale" not in (start or {}) | fixed:
                values["scale"] = 0.5 / model._mass(values)
            starts.append(problem.start(values))
        starts.sort(key=lambda position: -problem.height(position.point, None))
        best = problem.best_of(
            problem.ascend(at, None, ROUGH_TOLERANCE) for at in starts[:_CLIMBED]
        )
        optimum = polish(problem, problem.ascend(best, None, TOLERANCE))
        values = optimum.values
        matrix, findings = covariance(optimum, cov_type)
        own = [n for n in model.param_names[1:] if n not in (*regressors.names, *fixed)]
        if "scale" in own and fixed.keys() <= {"offset", "exponent", "mark_weight"}:
            findings = against_poisson(
                optimum.position.llf - poisson, findings, own, bool(regressors.names)
            )
        findings += tied_kernel(
            events, lambda time: model._mass(values, time), model._mass(values) or 1.0
        )
        if model._explodes(values) and not any(f.code is Code.NO_BETTER for f in findings):
            findings.append(Finding(Code.EXPLOSIVE, EXPLOSIVE))
        return Estimate(model, values, matrix, findings)
