"""The search for a power-law kernel. It moves in the branching ratio, in place of the scale."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from jumpest._core._declarations import Parameter
from jumpest._core._domains import POSITIVE
from jumpest._core._typing import Values
from jumpest.estimation._findings import Code, Finding, with_code
from jumpest.estimation.search._optimum import covariance, refine_optimum
from jumpest.estimation.search._problem import Problem, SearchState
from jumpest.estimation.search._space import Region, SearchSpace, Side, Substitution
from jumpest.estimation.search._strategy import ROUGH_TOLERANCE, Estimate
from jumpest.estimation.search.kernels._arrivals import fastest_decay
from jumpest.estimation.search.kernels._baseline import PoissonFit
from jumpest.estimation.search.kernels._charts import HESSIAN_STEP, NEGLIGIBLE
from jumpest.estimation.search.kernels._fit import (
    EXPLOSIVE,
    against_poisson,
    require_two_events,
    tie_findings,
)
from jumpest.estimation.search.kernels._orders import TOLERANCE
from jumpest.estimation.search.kernels._power_law_intensity import PowerLawIntensity
from jumpest.filters.core._interface import ExactLikelihood
from jumpest.processes.kernels._power_law import MAX_EXPONENT

# The offsets of the starts are this factor apart.
_OFFSET_SPACING = 10.0
# The search ascends from this many of the highest starts.
_ASCENTS = 2
# The start of each parameter that the data do not suggest one for.
_DEFAULT_START = {"exponent": 1.2, "mark_weight": 0.0, "scale": 1.0}
# What it means that a parameter ended at a limit.
_ADVICE = {
    ("exponent", Side.UPPER): "So steep a power law is an exponential: use Hawkes.",
    ("offset", Side.LOWER): "The power law holds down to the shortest gap.",
}
# A standard deviation of the marks multiplies the weight by at most exp of this.
_MAX_MARK_EFFECT = 10.0


@dataclass(frozen=True)
class PowerLawSearch:
    """Ascend from the best of offsets at every time scale."""

    intensity: PowerLawIntensity
    parameters: tuple[Parameter, ...]

    def estimate(self, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""
        intensity = self.intensity
        regressors = intensity.regressors
        require_two_events(intensity.events)
        poisson = regressors.fit_poisson(intensity.baseline_shape.event_rows)
        likelihood = ExactLikelihood(intensity.evaluate)
        problem = Problem(SearchSpace(likelihood, self.parameters, self._region(poisson)), fixed)
        starts = self._starts(problem, poisson, (start or {}) | fixed)
        best = problem.best_of(
            problem.ascend(position, None, ROUGH_TOLERANCE) for position in starts[:_ASCENTS]
        )
        optimum = refine_optimum(problem, problem.ascend(best, None, TOLERANCE))
        values = optimum.values
        matrix, findings = covariance(optimum, cov_type)
        if fixed.keys() <= {"offset", "exponent", "mark_weight"}:
            others = "baseline", *regressors.names, *fixed
            kernel_names = [p.name for p in self.parameters if p.name not in others]
            gain = optimum.position.llf - poisson.llf
            findings = against_poisson(gain, findings, kernel_names, bool(regressors.names))
        findings += tie_findings(
            intensity.events,
            partial(intensity.offspring_within, values),
            intensity.branching_ratio(values),
        )
        if intensity.is_explosive(values) and not with_code(findings, Code.NO_BETTER):
            findings.append(Finding(Code.EXPLOSIVE, EXPLOSIVE))
        return Estimate(values, matrix, findings)

    def _region(self, poisson: PoissonFit) -> Region:
        intensity = self.intensity
        events = intensity.events
        mark_scale = 1 / intensity.marks.spread if intensity.marks else 1.0
        limits = {
            "baseline": (1e-3 * poisson.baseline / len(events.times), math.inf),
            "branching_ratio": (NEGLIGIBLE, 1e3),
            "offset": (0.1 / fastest_decay(events), 10 * events.spans.longest),
            "exponent": (0.05, 0.95 * MAX_EXPONENT),
            "mark_weight": (-_MAX_MARK_EFFECT * mark_scale, _MAX_MARK_EFFECT * mark_scale),
        }

        def with_ratio(values: Values) -> Values:
            return values | {"branching_ratio": intensity.branching_ratio(values)}

        def with_scale(values: Values) -> Values:
            ratio_per_scale = intensity.branching_ratio(values | {"scale": 1.0})
            return values | {"scale": values["branching_ratio"] / ratio_per_scale}

        replaced = {"scale": Parameter("branching_ratio", POSITIVE)}
        return intensity.regressors.region.extended(
            limits=limits,
            scales={"mark_weight": mark_scale},
            advice=_ADVICE,
            substitution=Substitution(replaced, with_ratio, with_scale),
            hessian_step=HESSIAN_STEP,
        )

    def _starts(
        self, problem: Problem[ExactLikelihood], poisson: PoissonFit, given: Values
    ) -> list[SearchState]:
        """A start at each offset, with the highest first. Half of the events are offspring."""
        intensity = self.intensity
        shape = dict(zip(intensity.regressors.names, poisson.coefficients.tolist(), strict=True))
        shared = _DEFAULT_START | {"baseline": poisson.baseline / 2} | shape | given
        shortest = 10 / fastest_decay(intensity.events)
        longest = max(_OFFSET_SPACING * intensity.mean_gap, intensity.events.spans.longest / 100)
        count = math.ceil(abs(math.log(longest / shortest, _OFFSET_SPACING))) + 1
        offsets = np.geomspace(shortest, longest, count).tolist()
        if "offset" in given:
            offsets = [given["offset"]]
        starts = []
        for offset in offsets:
            values = shared | {"offset": offset}
            if "scale" not in given:
                values["scale"] = 0.5 / intensity.branching_ratio(values)
            starts.append(problem.start(values))
        return sorted(starts, key=lambda position: -problem.llf(position.point, None))
