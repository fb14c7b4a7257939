"""Estimate a network, say what is doubtful about it, and test each of its links."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from jumpest._core._typing import Flags, Floats, Ints, Values
from jumpest.estimation._findings import Code, Finding, with_code
from jumpest.estimation._inference import MAX_INFORMATIVE_ERROR
from jumpest.estimation._nested import NestedTest
from jumpest.estimation.search._optimiser import make_positive_definite
from jumpest.estimation.search._optimum import (
    CONVERGED_GAIN,
    convergence_findings,
    covariance_from_scores,
)
from jumpest.estimation.search._strategy import Estimate
from jumpest.estimation.search.network._network import NetworkLikelihood
from jumpest.estimation.search.network._newton import Bounds, Maximum, constrained_derivatives
from jumpest.estimation.search.network._search import DecaySearch, with_given

# The note for a network that is not stationary.
EXPLOSIVE_NETWORK = (
    "The branching matrix has a spectral radius of at least 1, so the intensities have no long-run "
    "mean. A trend or a season in the rate of events often causes this."
)
# A decay slower than this many per length of the sample cannot be told from a trend.
SLOWEST_DECAY = 3.0
# A step may multiply a decay by exp of this.
_MAX_STEP = 1.5
# The range of a regressor's or a mark's coefficient is this many of its prior's deviations.
_MAX_PRIOR_DEVIATIONS = 30.0
# A mass within this many standard errors of 0 is no evidence, after a search over its decay.
_SIGNIFICANT_Z = 3.0
# A message lists at most this many names.
_MAX_LISTED = 6


def spectral_radius(matrix: Floats) -> float:
    """The largest size of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(matrix)).max())


@dataclass(frozen=True, kw_only=True)
class NetworkSearch:
    """The fit of a model's network.

    Attributes
    ----------
    poisson
        The point that fits best with no excitation.
    decay_range
        The slowest and the fastest decay that the data can show.
    outer_product
        The outer product of the observations' scores, at a point.
    is_explosive
        Whether the intensities have no long-run mean, at some values.
    screening
        The likelihood of the first events, if there are very many.
    """

    likelihood: NetworkLikelihood
    poisson: Floats
    decay_range: tuple[float, float]
    outer_product: Callable[[Floats], Floats]
    is_explosive: Callable[[Values], bool]
    screening: NetworkLikelihood | None = None

    def _decay_search(self, fixed: Values) -> DecaySearch:
        layout = self.likelihood.layout
        size = len(layout.parameters)
        lower = np.zeros(size)
        upper = np.full(size, np.inf)
        longest_step = np.full(size, np.inf)
        counts = [len(receiver.event_rows) for receiver in self.likelihood.receivers]
        lower[layout.baseline] = 1e-3 * self.poisson[layout.baseline] / counts
        lower[layout.rate], upper[layout.rate] = np.log(self.decay_range)
        longest_step[layout.rate] = _MAX_STEP
        for position in np.append(layout.mark, layout.shape):
            prior = layout.parameters[position].prior
            assert prior is not None
            longest_step[position] = prior.second
            lower[position] = -_MAX_PRIOR_DEVIATIONS * longest_step[position] / 2
            upper[position] = _MAX_PRIOR_DEVIATIONS * longest_step[position] / 2
        free = np.array([parameter.name not in fixed for parameter in layout.parameters])
        lower[~free] = -np.inf
        upper[~free] = np.inf
        excitations = {
            position: fixed.get(layout.parameters[position].name)
            for position in layout.mass.ravel().tolist()
        }
        bounds = Bounds(
            lower,
            upper,
            longest_step,
            {position: value for position, value in excitations.items() if value},
        )
        return DecaySearch(self.likelihood, bounds, free, self.decay_range)

    def estimate(self, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""
        likelihood = self.likelihood
        layout = self.likelihood.layout
        search = self._decay_search(fixed)
        bounds = search.bounds
        given = (start or {}) | fixed
        starts = search.starts(self.poisson, self.screening or likelihood)
        points = (
            with_given(likelihood, point, given).clip(bounds.lower, bounds.upper)
            for point in starts
        )
        best = max(
            (search.ascend(point, CONVERGED_GAIN) for point in points),
            key=lambda maximum: maximum.llf,
        )
        # A single decay has been tried all along the grid already.
        if not start and (layout.decay != "shared" or layout.scales > 1):
            best = search.improved(best)
        best = search.ascend(best.point if fixed else layout.sorted_by_decay(best.point))
        of_coordinates, active = self._covariance(search, best.point, cov_type)
        jacobian = layout.jacobian(best.point) * search.free[:, None]
        findings = self._findings(search, best, np.sqrt(of_coordinates.diagonal()), active)
        values = layout.values(best.point) | fixed
        if self.is_explosive(values) and not with_code(findings, Code.NO_BETTER):
            findings.append(Finding(Code.EXPLOSIVE, EXPLOSIVE_NETWORK))
        return Estimate(values, jacobian @ of_coordinates @ jacobian.T, findings)

    def _covariance(
        self, search: DecaySearch, point: Floats, cov_type: str
    ) -> tuple[Floats, Flags]:
        """The covariance of `point` given the coordinates at limits, and which the others are."""
        likelihood = self.likelihood
        bounds = search.bounds
        derivatives, constraint_jacobian = constrained_derivatives(
            likelihood, bounds, point, likelihood.evaluate(point)
        )
        score_sizes = np.sqrt(derivatives.outer.diagonal())
        active = search.free & (point > bounds.lower) & (point < bounds.upper) & (score_sizes > 0)
        block = np.ix_(active, active)
        scale = np.outer(score_sizes[active], score_sizes[active])

        def invert(matrix: Floats) -> Floats:
            return np.linalg.inv(make_positive_definite(matrix / scale, 1e-12)) / scale

        covariance = invert(derivatives.information[block])
        if cov_type != "hessian":
            outer = constraint_jacobian.T @ self.outer_product(point) @ constraint_jacobian
            covariance = covariance_from_scores(cov_type, covariance, outer[block], invert)
        by_active = constraint_jacobian[:, active]
        return by_active @ covariance @ by_active.T, active

    def _findings(
        self, search: DecaySearch, best: Maximum, errors: Floats, active: Flags
    ) -> list[Finding]:
        layout = self.likelihood.layout
        point = best.point
        free = search.free
        findings = convergence_findings(best.gain)
        kernels = np.intersect1d(np.append(layout.mass, layout.rate), np.flatnonzero(free))
        if free[layout.mass].all() and free[layout.baseline].all():
            gain = best.llf - self.likelihood.evaluate(self.poisson).llf
            if NestedTest(gain, len(kernels)).pvalue > 0.1:
                message = (
                    "The fit is no better than the baselines alone, so the decays are unidentified "
                    "and the excitations may all be 0. They have no standard errors."
                )
                return [
                    *findings,
                    Finding(Code.NO_BETTER, message, tuple(layout.names_at(kernels))),
                ]
        masses = point[layout.mass]
        significant = (masses > _SIGNIFICANT_Z * errors[layout.mass]) | (
            ~free[layout.mass] & (masses > 0)
        )
        weak = np.setdiff1d(layout.rate[masses > 0], layout.rate[significant])
        weak = weak[free[weak]]
        unidentified = np.unique(layout.rate[errors[layout.rate] > MAX_INFORMATIVE_ERROR])
        invalid_errors = tuple(
            layout.names_at(
                np.append(unidentified, layout.mass[np.isin(layout.rate, unidentified)])
            )
        )
        zero = layout.mass[(masses == 0) & free[layout.mass]]
        remarks = (
            ("These are 0, so they have no standard errors, nor has a decay of their own", zero),
            (
                "These decays are of links that may well be 0, so they mean little",
                np.append(weak, unidentified),
            ),
        )
        for remark, positions in remarks:
            if len(positions):
                message = (
                    f"{remark}: {listed_names(layout.names_at(positions))}. See test_excitation()."
                )
                findings.append(Finding(Code.REMARK, message, invalid_errors))
        others = np.concatenate(
            [layout.baseline, layout.rate[significant], layout.mark, layout.shape.ravel()]
        )
        at_limit = (
            free & ~active & ((point <= search.bounds.lower) | (point >= search.bounds.upper))
        )
        if len(pinned := others[at_limit[others]]):
            message = (
                "At a limit of the search, with no standard error: "
                f"{listed_names(layout.names_at(pinned))}. The others are conditional on that. "
                "A decay that is too slow to measure stands in for a trend or a season, and one "
                "that is too fast for ties."
            )
            findings.append(Finding(Code.LOWER_LIMIT, message))
        return findings

    def link_test(
        self, values: Values, fixed: Values, target: int, source: int
    ) -> tuple[float, float]:
        """The likelihood ratio against no excitation of `target` by `source`, and its p-value.

        The null lies on a boundary, so half of its samples give 0. Where the link has a decay of
        its own, the null leaves that unidentified, and the ratio is a maximum over all decays. The
        chance of so high a maximum is from Davies, "Hypothesis Testing when a Nuisance Parameter is
        Present Only Under the Alternative".
        """
        from scipy import stats

        layout = self.likelihood.layout
        search = self._decay_search(fixed)
        point = layout.point(values)
        link_masses = layout.mass[target, layout.sources == source]
        if not search.free[link_masses].all():
            return math.nan, math.nan
        if not point[link_masses].any():
            return 0.0, 1.0

        def llf_without(positions: Ints) -> float:
            removed = np.isin(range(len(point)), positions)
            return search.ascend(np.where(removed, 0.0, point), 1e-4, search.free & ~removed).llf

        link_decays = layout.rate[target, layout.sources == source]
        are_decays_searched = search.free[link_decays].all() and np.isin(
            layout.rate, link_decays
        ).sum() == len(link_masses)
        # Searched decays are judged by the best one scale.
        full_llf = (
            max(llf_without(link_masses[link_masses != kept]) for kept in link_masses)
            if are_decays_searched
            else llf_without(np.zeros(0, int))
        )
        statistic = max(2 * (full_llf - llf_without(link_masses)), 0.0)
        if not are_decays_searched:
            counts = np.arange(1, len(link_masses) + 1)
            return statistic, float(
                stats.binom.pmf(counts, len(link_masses), 0.5) @ special.chdtrc(counts, statistic)
            )
        # Features whose decays differ by the factor exp(u) lie at an angle of u / 2. A decay so
        # fast that no two events are expected within its time adds nothing.
        events = [len(self.likelihood.receivers[kind].event_rows) for kind in (target, source)]
        fastest = min(
            self.decay_range[1],
            math.prod(events) / self.likelihood.receivers[target].time_by_row.sum(),
        )
        length = max(math.log(fastest / self.decay_range[0]), 0.0) / 2
        crossings = length / (2 * math.pi) * math.exp(-statistic / 2)
        return statistic, 1 - float(special.ndtr(math.sqrt(statistic))) * math.exp(-crossings)


def listed_names(names: Sequence[str]) -> str:
    """The first few `names`, and how many more there are."""
    more = len(names) - _MAX_LISTED
    listed = ", ".join(names[:_MAX_LISTED])
    return f"{listed} and {more} more" if more > 0 else listed
