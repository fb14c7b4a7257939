"""Estimate a baseline and a kernel, and say what is doubtful about them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jumpest._core._declarations import Parameter
from jumpest._core._errors import DataError, ParameterError
from jumpest._core._scipy import optimize
from jumpest._core._typing import Floats, Values
from jumpest.data.events._events import Events
from jumpest.estimation._findings import Code, Finding, with_code
from jumpest.estimation._nested import NestedTest
from jumpest.estimation.search._optimum import LIMIT_CODES, Optimum, covariance
from jumpest.estimation.search._problem import Problem, SearchState
from jumpest.estimation.search._space import SearchSpace, Side
from jumpest.estimation.search._strategy import Estimate, MultiStart
from jumpest.estimation.search.kernels._carma_intensity import CARMAIntensity, gradient_order
from jumpest.estimation.search.kernels._charts import HESSIAN_STEP, NEGLIGIBLE, Chart
from jumpest.estimation.search.kernels._orders import TOLERANCE, OrderFits
from jumpest.filters.core._interface import Evaluation, ExactLikelihood
from jumpest.processes.kernels._kernel import KernelForm

# The note for a kernel that is not stationary.
EXPLOSIVE = (
    "The branching ratio is at least 1: each event triggers one or more, and the intensity has "
    "no long-run mean. A trend in the rate of events often causes this."
)
# A gain in log-likelihood below this is none.
_NEGLIGIBLE_GAIN = 0.05
# What it means that a coordinate of a chart is at its lower or its upper limit.
_MEANING_OF_LIMITS = {
    "baseline": ("the baseline is all but zero", ""),
    "rate1": ("the excitation does not fade within the sample", "the decay is too fast to measure"),
    "rate": ("a root is too slow to measure", "a root is infinitely fast"),
    "gap": ("two roots coincide", "a root is infinitely fast"),
    "mass": ("one of its components has no weight", "the excitation has no bound"),
    "damping": ("its swings never die away", "two roots are infinitely fast"),
    "frequency": ("two roots coincide", "it swings too fast to measure"),
    "share": ("a term of b(z) is zero", "it touches zero, or a root cancels"),
    "angle": ("a term of b(z) is zero",) * 2,
    "shape": ("the baseline vanishes at some times",) * 2,
}


@dataclass(frozen=True)
class KernelSearch:
    """The search for a kernel of one `form`. It works in a chart, unless a coefficient is fixed."""

    fits: OrderFits
    form: KernelForm

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The baseline, the kernel's coefficients and those of the baseline's shape."""
        return *self.form.parameters, *self.fits.arrivals.shape_parameters

    @property
    def names(self) -> list[str]:
        """The names of the `parameters`."""
        return [parameter.name for parameter in self.parameters]

    @property
    def kernel_names(self) -> list[str]:
        """The names of the kernel's coefficients alone."""
        return [p.name for p in self.form.parameters if p.name != "baseline"]

    @property
    def _gradient_order(self) -> list[int]:
        return gradient_order(self.form, len(self.fits.arrivals.shape_parameters))

    def evaluate(self, values: Values, gradient: bool) -> Evaluation:
        """The likelihood, with the gradient in the order of `names`."""
        kernel = self.form.kernel(values).checked()
        evaluation = self.fits.arrivals.evaluate(values, kernel, gradient, None)
        return evaluation.select(self._gradient_order)

    def estimate(self, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""
        form = self.form
        kernel_names = self.kernel_names
        _, q = form.order
        if q > 0 and fixed.get(kernel_names[-1]) == 0:
            return self._estimate_without_last_term(fixed, start, cov_type)

        fixed_baseline = {name: value for name, value in fixed.items() if name not in kernel_names}
        fits = OrderFits(self.fits.arrivals, fixed_baseline) if fixed_baseline else self.fits
        if start:
            whole_start = start
            if len(start) < len(self.names):
                whole_start = self._nearest_admissible(fits.best(form.order), start)
            best = fits.from_start(whole_start, form.kernel(whole_start).checked())
        else:
            best = fits.best(form.order)
        if len(fixed) > len(fixed_baseline):
            space = self._coefficient_space(self._nearest_admissible(best, fixed))
            estimate = _PreciseAscent(space=space).estimate(fixed, None, cov_type)
            values = estimate.values
            matrix = estimate.covariance
            findings = estimate.findings
        else:
            chart = best.problem.likelihood
            matrix, findings = covariance(best, cov_type)
            jacobian = chart.jacobian(best.values)[self._gradient_order]
            values = self._values_at(chart, best.values)
            matrix = jacobian @ matrix @ jacobian.T
            findings = _in_terms_of_coefficients(best, findings, kernel_names)
            if not fixed and not start:
                findings = _against_lower_orders(fits, best, findings, kernel_names)
        if not fixed:
            gain = best.position.llf - fits.arrivals.poisson_llf
            has_shape = bool(fits.arrivals.shape_parameters)
            findings = against_poisson(gain, findings, kernel_names, has_shape)
        is_unidentified = any(
            {"baseline", *kernel_names} <= set(f.invalid_errors) for f in findings
        )
        if form.kernel(values).branching_ratio >= 1 and not is_unidentified:
            findings.append(Finding(Code.EXPLOSIVE, EXPLOSIVE))
        return Estimate(values | fixed, (matrix + matrix.T) / 2, findings)

    def _estimate_without_last_term(
        self, fixed: Values, start: Values | None, cov_type: str
    ) -> Estimate:
        """With bq fixed at 0, the kernel is of the order (p, q - 1)."""
        p, q = self.form.order
        last = self.kernel_names[-1]
        smaller = KernelSearch(self.fits, KernelForm((p, q - 1)))
        estimate = smaller.estimate(_without(fixed, last), _without(start or {}, last), cov_type)
        position = self.names.index(last)
        matrix = np.insert(estimate.covariance, position, 0.0, axis=0)
        matrix = np.insert(matrix, position, 0.0, axis=1)
        values = estimate.values | fixed
        return Estimate({name: values[name] for name in self.names}, matrix, estimate.findings)

    def _coefficient_space(self, start: Values) -> SearchSpace[ExactLikelihood]:
        """The likelihood by the kernel's own coefficients, with one `start`."""
        arrivals = self.fits.arrivals
        p, q = self.form.order
        names = [parameter.name for parameter in self.form.coefficients]
        limits = {}
        if p == 1:
            decay, excitation = names
            limits[decay] = arrivals.slowest_decay, arrivals.fastest_decay
            limits[excitation] = NEGLIGIBLE * arrivals.slowest_decay, math.inf
        rates = np.abs(self.form.kernel(start).roots)
        scales = {names[p + j]: 0.5 * float(rates[j:].prod()) for j in range(1, q + 1)}
        region = arrivals.region.extended(limits=limits, scales=scales, hessian_step=HESSIAN_STEP)
        return SearchSpace(
            ExactLikelihood(self.evaluate), self.parameters, region, lambda _: [start]
        )

    def _values_at(self, chart: Chart, coordinates: Values) -> Values:
        shape = {name: coordinates[name] for name in self.fits.arrivals.poisson_shape}
        return self.form.named(coordinates["baseline"], chart.kernel(coordinates)) | shape

    def _nearest_admissible(self, best: Optimum[Chart], wanted: Values) -> Values:
        """An admissible kernel near `best` that has the `wanted` values."""
        problem = best.problem
        fitted = self._values_at(best.problem.likelihood, best.values)
        if self.form.order == (1, 0):
            decay, excitation = (parameter.name for parameter in self.form.coefficients)
            # Keep the branching ratio, if only the decay is given.
            scaled = fitted[excitation] / fitted[decay] * wanted.get(decay, fitted[decay])
            return fitted | {excitation: scaled} | wanted

        # Away from the limits, where a coordinate would have no effect.
        interior = best.position.point.copy()
        log_rate = math.log(best.values["rate1"])
        for index, name in enumerate(problem.names):
            if name in problem.likelihood.param_names[1:] and (
                not best.position.active[index] or abs(interior[index]) > 5
            ):
                ends = (log_rate - 1, log_rate + 5) if name.startswith(("gap", "rate")) else (-2, 2)
                interior[index] = np.clip(interior[index], *ends)

        def named(point: Floats) -> Values:
            return self._values_at(problem.likelihood, problem.values(point))

        sizes = {name: abs(wanted[name] or named(interior)[name]) for name in wanted}

        def residuals(point: Floats) -> Floats:
            values = named(point)
            errors = [math.asinh((values[n] - wanted[n]) / sizes[n]) for n in wanted]
            return np.append(errors, 1e-4 * (point - interior))

        box = interior - 25, interior + 25
        values = named(optimize.least_squares(residuals, interior, bounds=box).x) | wanted
        try:
            self.form.kernel(values).checked()
        except ParameterError as error:
            raise ParameterError(f"No admissible kernel with {wanted} was found. {error}") from None
        return values


@dataclass(frozen=True)
class EventSearch:
    """The search for the kernel of event times, whose ties can pass for excitation."""

    fits: OrderFits
    intensity: CARMAIntensity

    def estimate(self, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""
        intensity = self.intensity
        require_two_events(intensity.events)
        estimate = KernelSearch(self.fits, intensity.form).estimate(fixed, start, cov_type)
        findings = estimate.findings
        # Closed hours may cut off enough of the offspring.
        if with_code(findings, Code.EXPLOSIVE) and not intensity.is_explosive(estimate.values):
            findings = [finding for finding in findings if finding.code is not Code.EXPLOSIVE]
        kernel = intensity.form.kernel(estimate.values)
        ties = tie_findings(intensity.events, kernel.integral, kernel.branching_ratio)
        return estimate._replace(findings=findings + ties)


def excitation_names(form: KernelForm) -> list[str]:
    """The parameters of a kernel that must be free for a test of clustering."""
    if form.exponential:
        return ["excitation"]
    return [parameter.name for parameter in form.coefficients]


def require_two_events(events: Events) -> None:
    """Refuse to fit a single event."""
    if len(events.times) < 2:
        raise DataError("Too few events: there is 1, and a fit needs at least 2.")


def tie_findings(events: Events, integral: Callable[[float], float], mass: float) -> list[Finding]:
    """A finding if half of a kernel's `mass` lies at delays that only ties have."""
    if not mass:
        return []
    if events.resolution and integral(events.resolution) > mass / 2:
        message = (
            f"Most of the excitation is over within the resolution, {events.resolution:g}, so "
            "the kernel's shape describes the jitter. Use finer times, or ties='merge'."
        )
    elif integral(1e-6 * events.spans.total / len(events.times)) > mass / 2:
        message = (
            "Most of the excitation is over within a millionth of the mean gap. If those are "
            "ties that rounding has parted, round the times and pass ties=."
        )
    else:
        return []
    return [Finding(Code.TIES, message)]


class _PreciseAscent(MultiStart[ExactLikelihood]):
    """A search that ascends as closely as the fits in a chart do."""

    def best_of_starts(
        self, problem: Problem[ExactLikelihood], start: Values | None
    ) -> SearchState:
        return problem.ascend(super().best_of_starts(problem, start), None, TOLERANCE)


def _without(values: Values, name: str) -> Values:
    return {other: value for other, value in values.items() if other != name}


def _in_terms_of_coefficients(
    best: Optimum[Chart], findings: list[Finding], names: list[str]
) -> list[Finding]:
    """A chart's findings, in terms of the kernel's coefficients, `names`."""
    translated = with_code(findings, Code.UNFINISHED)
    pinned = best.binding_limits
    shape = best.problem.likelihood.arrivals.poisson_shape
    meanings: dict[str, None] = {}
    for name, side in pinned.items():
        kind = "shape" if name in shape else name
        at_lower, at_upper = _MEANING_OF_LIMITS[
            kind if kind in _MEANING_OF_LIMITS else kind.rstrip("0123456789")
        ]
        meanings[at_upper if side is Side.UPPER else at_lower] = None
    if meanings:
        message = (
            f"The kernel stopped at a limit of the search: {'; '.join(meanings)}. The standard "
            "errors are conditional on that."
        )
        invalid_errors = tuple(names) if "rate1" in pinned else ()
        translated.append(Finding(LIMIT_CODES[max(pinned.values())], message, invalid_errors))
    if unidentified := {name for finding in findings for name in finding.invalid_errors}:
        of_kernel = names if unidentified - {"baseline", *shape} else []
        moved = [n for n in ("baseline", *names, *shape) if n in unidentified or n in of_kernel]
        message = (
            f"The likelihood is nearly flat in a direction that moves {', '.join(moved)}, so "
            "there is no standard error. Use more data, or a lower order."
        )
        translated.append(Finding(Code.FLAT, message, tuple(moved)))
    return translated


def _against_lower_orders(
    fits: OrderFits, best: Optimum[Chart], findings: list[Finding], names: list[str]
) -> list[Finding]:
    """`findings`, in the light of the gain over each order that this one contains."""
    fitted_order = best.problem.likelihood.order
    gains = {
        order: best.position.llf - fits.best(order).position.llf
        for order in fits.contained(fitted_order)
    }
    for order, gain in gains.items():
        if gain < _NEGLIGIBLE_GAIN:
            message = (
                f"The order {order} fits as well, so the coefficients are unidentified and "
                f"have no standard errors. Use order={order}."
            )
            return [Finding(Code.NO_BETTER, message, tuple(names))]
    for order, gain in gains.items():
        if gain < sum(fitted_order) - sum(order):
            message = (
                f"The order {order} has the better AIC, with a log-likelihood only {gain:.2f} "
                "lower, so the coefficients' standard errors are only rough."
            )
            return [*findings, Finding(Code.WEAK_EVIDENCE, message)]
    return findings


def against_poisson(
    gain: float, findings: list[Finding], names: list[str], has_shape: bool
) -> list[Finding]:
    """`findings`, in the light of the `gain` that the kernel's parameters, `names`, bring."""
    null = "the baseline alone" if has_shape else "a constant intensity"
    of_test = NestedTest(gain, len(names)).findings(
        f"The fit is no better than {null}, so the kernel is unidentified, and so is "
        "the baseline's share of the events. They have no standard errors.",
        f"The evidence of clustering is weak (p is about {{p:.2f}} against {null}), so "
        "the standard errors are only rough.",
        ("baseline", *names),
    )
    return with_code(of_test, Code.NO_BETTER) or findings + of_test
