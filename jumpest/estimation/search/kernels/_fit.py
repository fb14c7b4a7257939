"""Estimate a baseline and a kernel, and say what is doubtful about them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from jumpest._core._declarations import Parameter
from jumpest._core._errors import DataError, ParameterError
from jumpest._core._typing import Values
from jumpest.data.events._events import Events
from jumpest.estimation._findings import Code, Finding, having
from jumpest.estimation._nested import NestedTest
from jumpest.estimation.search._optimum import LIMIT_CODES, Optimum, covariance
from jumpest.estimation.search._problem import Position, Problem
from jumpest.estimation.search._space import Side
from jumpest.estimation.search._strategy import Estimate, MultiStart
from jumpest.estimation.search.kernels._charts import HESSIAN_STEP, NOTHING
from jumpest.estimation.search.kernels._orders import TOLERANCE, OrderFits
from jumpest.filters.core._interface import Evaluation
from jumpest.processes.kernels._kernel import KernelForm

EXPLOSIVE = (
    "The branching ratio is at least 1: each event triggers one or more, and the intensity has "
    "no long-run mean. A trend in the rate of events often causes this."
)
# A gain in log-likelihood below this is none.
_SAME = 0.05
# What it means that a coordinate of a chart is at its lower or its upper limit.
_EDGES = {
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
    def names(self) -> list[str]:
        """Those of the baseline, the kernel's coefficients and the baseline's shape."""
        return [parameter.name for parameter in (*self.form.parameters, *self.fits.arrivals.shape)]

    @property
    def kernel_names(self) -> list[str]:
        """Those of the kernel's coefficients alone."""
        return [parameter.name for parameter in self.form.parameters[1:]]

    @property
    def _places(self) -> list[int]:
        return [*self.form.places, *range(len(self.form.places), len(self.names))]

    def evaluate(self, values: Values, gradient: bool) -> Evaluation:
        """The likelihood, with the gradient in the order of `names`."""
        kernel = self.form.kernel(values).checked()
        found = self.fits.arrivals.evaluate(values, kernel, gradient, None)
        return found.select(self._places)

    def estimate(self, model: Any, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""
        form = self.form
        names = self.names
        p, q = self.form.order
        own = self.kernel_names
        if q > 0 and fixed.get(own[-1]) == 0:
            rest, start = (given and _without(given, own[-1]) for given in (fixed, start))  # type: ignore[assignment]
            smaller = KernelSearch(self.fits, KernelForm((p, q - 1)))
            _, values, matrix, findings = smaller.estimate(model, rest or {}, start, cov_type)
            matrix = np.insert(np.insert(matrix, len(own), 0.0, axis=0), len(own), 0.0, axis=1)
            return Estimate(model, {n: (values | fixed)[n] for n in names}, matrix, findings)

        held = {name: value for name, value in fixed.items() if name not in own}
        fits = OrderFits(self.fits.arrivals, held) if held else self.fits
        if start:
            begin = start if len(start) == len(names) else self._near(fits.best(form.order), start)
            best = fits.from_start(begin, form.kernel(begin).checked())
        else:
            best = fits.best(form.order)
        if len(fixed) > len(held):
            direct = _ByCoefficients(self, self._near(best, fixed))
            _, values, matrix, findings = direct.estimate(direct, fixed, None, cov_type)
        else:
            chart = best.problem.model
            matrix, findings = covariance(best, cov_type)
            jacobian = chart.jacobian(best.values)[self._places]
            values = self._named(chart, best.values)
            matrix = jacobian @ matrix @ jacobian.T
            findings = _translated(best, findings, own)
            if not fixed and not start:
                findings = _against_lower_orders(fits, best, findings, own)
        if not fixed:
            gain = best.position.llf - fits.arrivals.poisson
            findings = against_poisson(gain, findings, own, bool(fits.arrivals.shape))
        voided = any({"baseline", *own} <= set(finding.voids) for finding in findings)
        if form.kernel(values).branching_ratio >= 1 and not voided:
            findings.append(Finding(Code.EXPLOSIVE, EXPLOSIVE))
        return Estimate(model, values | fixed, (matrix + matrix.T) / 2, findings)

    def _named(self, chart: Any, coordinates: Values) -> Values:
        shape = {name: coordinates[name] for name in self.fits.arrivals.guess}
        return self.form.named(coordinates["baseline"], chart.kernel(coordinates)) | shape

    def _near(self, best: Optimum, wanted: Values) -> Values:
        """An admissible kernel near `best` that has the `wanted` values."""
        problem = best.problem
        free = self._named(best.problem.model, best.values)
        if self.form.order == (1, 0):
            decay, excitation = (parameter.name for parameter in self.form.coefficients)
            # Keep the branching ratio, if only the decay is given.
            kept = free[excitation] / free[decay] * wanted.get(decay, free[decay])
            return free | {excitation: kept} | wanted

        # Away from the limits, where a coordinate would have no effect.
        inside = best.position.point.copy()
        rate = math.log(best.values["rate1"])
        for at, name in enumerate(problem.names):
            if name in problem.model.param_names[1:] and (
                not best.position.active[at] or abs(inside[at]) > 5
            ):
                ends = (rate - 1, rate + 5) if name.startswith(("gap", "rate")) else (-2, 2)
                inside[at] = np.clip(inside[at], *ends)

        def named(point: Any) -> Values:
            return self._named(problem.model, problem.values(point))

        sizes = {name: abs(wanted[name] or named(inside)[name]) for name in wanted}

        def misses(point: Any) -> Any:
            found = named(point)
            errors = [math.asinh((found[n] - wanted[n]) / sizes[n]) for n in wanted]
            return np.append(errors, 1e-4 * (point - inside))

        box = inside - 25, inside + 25
        values = named(optimize.least_squares(misses, inside, bounds=box).x) | wanted
        try:
            self.form.kernel(values).checked()
        except ParameterError as error:
            raise ParameterError(f"No admissible kernel with {wanted} was found. {error}") from None
        return values


class EventSearch(KernelSearch):
    """The same for event times, whose ties can pass for excitation."""

    def estimate(self, model: Any, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        check_enough(model._events)
        found = super().estimate(model, fixed, start, cov_type)
        kernel = self.form.kernel(found.values)
        ties = tied_kernel(model._events, kernel.integral, kernel.branching_ratio or 1.0)
        # Closed hours may cut off enough of the offspring.
        kept = [
            f
            for f in found.findings
            if f.code is not Code.EXPLOSIVE or model._explodes(found.values)
        ]
        return found._replace(findings=kept + ties)


def check_enough(events: Events) -> None:
    """Refuse to fit a single event."""
    if len(events.times) < 2:
        raise DataError("Too few events: there is 1, and a fit needs at least 2.")


def tied_kernel(events: Events, integral: Callable[[float], float], mass: float) -> list[Finding]:
    """A finding if half of a kernel's `mass` lies at delays that only ties have."""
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


class _ByCoefficients(MultiStart):
    """The likelihood by the kernel's own coefficients, and its search from one `guess`."""

    def __init__(self, search: KernelSearch, guess: Values) -> None:
        self._search = search
        self._guess = guess
        self._parameters: tuple[Parameter, ...] = search.form.parameters
        self._parameters += search.fits.arrivals.shape
        data = search.fits.arrivals
        p, q = search.form.order
        names = [parameter.name for parameter in search.form.coefficients]
        ends = (data.slowest, data.fastest), (NOTHING * data.slowest, math.inf)
        limits = dict(zip(names, ends, strict=True)) if p == 1 else {}
        rates = np.abs(search.form.kernel(guess).roots)
        scales = {names[p + j]: 0.5 * float(rates[j:].prod()) for j in range(1, q + 1)}
        self._region = data.region.extended(limits=limits, scales=scales, hessian_step=HESSIAN_STEP)

    def _evaluate(self, values: Values, gradient: bool, grid: Any) -> Evaluation:
        return self._search.evaluate(values, gradient)

    def _starts(self, given: Values) -> list[Values]:
        return [self._guess]

    def explore(self, problem: Problem, start: Values | None) -> Position:
        return problem.ascend(super().explore(problem, start), None, TOLERANCE)


def _without(values: Values, name: str) -> Values:
    return {other: value for other, value in values.items() if other != name}


def _translated(best: Optimum, findings: list[Finding], names: list[str]) -> list[Finding]:
    """A chart's findings, in terms of the kernel's coefficients, `names`."""
    found = having(findings, Code.UNFINISHED)
    pinned = best.limits_met
    shape = best.problem.model.arrivals.guess
    kinds = {
        n: "shape" if n in shape else n if n in _EDGES else n.rstrip("0123456789") for n in pinned
    }
    edges = dict.fromkeys(_EDGES[kinds[name]][side is Side.UPPER] for name, side in pinned.items())
    if edges:
        message = (
            f"The kernel stopped at a limit of the search: {'; '.join(edges)}. The standard errors "
            "are conditional on that."
        )
        voids = tuple(names) if "rate1" in pinned else ()
        found.append(Finding(LIMIT_CODES[max(pinned.values())], message, voids))
    if vague := {name for finding in findings for name in finding.voids}:
        of_kernel = names if vague - {"baseline", *shape} else []
        moved = [n for n in ("baseline", *names, *shape) if n in vague or n in of_kernel]
        message = (
            f"The likelihood is nearly flat in a direction that moves {', '.join(moved)}, so "
            "there is no standard error. Use more data, or a lower order."
        )
        found.append(Finding(Code.FLAT, message, tuple(moved)))
    return found


def _against_lower_orders(
    fits: OrderFits, best: Optimum, findings: list[Finding], names: list[str]
) -> list[Finding]:
    """`findings`, in the light of the gain over each order that this one contains."""
    own = best.problem.model.order
    gains = {
        order: best.position.llf - fits.best(order).position.llf for order in fits.contained(own)
    }
    for order, gain in gains.items():
        if gain < _SAME:
            message = (
                f"The order {order} fits as well, so the coefficients are unidentified and "
                f"have no standard errors. Use order={order}."
            )
            return [Finding(Code.NO_BETTER, message, tuple(names))]
    for order, gain in gains.items():
        if gain < sum(own) - sum(order):
            message = (
                f"The order {order} has the better AIC, with a log-likelihood only {gain:.2f} "
                "lower, so the coefficients' standard errors are only rough."
            )
            return [*findings, Finding(Code.WEAK_EVIDENCE, message)]
    return findings


def against_poisson(
    gain: float, findings: list[Finding], names: list[str], shaped: bool
) -> list[Finding]:
    """`findings`, in the light of the `gain` that the kernel's parameters, `names`, bring."""
    plain = "the baseline alone" if shaped else "a constant intensity"
    found = NestedTest(gain, len(names)).findings(
        f"The fit is no better than {plain}, so the kernel is unidentified, and so is "
        "the baseline's share of the events. They have no standard errors.",
        f"The evidence of clustering is weak (p is about {{p:.2f}} against {plain}), so "
        "the standard errors are only rough.",
        ("baseline", *names),
    )
    return having(found, Code.NO_BETTER) or findings + found
