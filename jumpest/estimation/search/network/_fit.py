"""Estimate a network, say what is doubtful about it, and test each of its links."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from jumpest._core._typing import Flags, Floats, Values
from jumpest.estimation._findings import Code, Finding, having
from jumpest.estimation._inference import VAGUEST
from jumpest.estimation._nested import NestedTest
from jumpest.estimation.search._optimiser import positive_definite
from jumpest.estimation.search._strategy import Estimate
from jumpest.estimation.search.network._network import Network
from jumpest.estimation.search.network._newton import Box, Peak, constrained
from jumpest.estimation.search.network._search import Explorer, with_given

EXPLOSIVE_NETWORK = (
    "The branching matrix has a spectral radius of at least 1, so the intensities have no long-run "
    "mean. A trend or a season in the rate of events often causes this."
)
# A further gain below this moves no estimate by more than a tenth of its standard error.
_CONVERGED = 5e-3
# A step may multiply a decay by exp of this, and a coefficient's limit is so many of its scales.
_LONGEST_STEP = 1.5
_WIDEST = 30.0
# A mass within this many standard errors of 0 is no evidence, after a search over its decay.
_CLEAR = 3.0
_MOST_LISTED = 6


def spectral_radius(matrix: Floats) -> float:
    """The largest size of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(matrix)).max())


@dataclass(frozen=True)
class NetworkSearch:
    """The fit of a model's network.

    Attributes
    ----------
    poisson
        The point that fits best with no excitation.
    rates
        The slowest and the fastest decay that the data can show.
    screen
        The network of the first events, if there are very many.
    """

    network: Network
    poisson: Floats
    rates: tuple[float, float]
    screen: Network | None = None

    def _explorer(self, fixed: Values) -> Explorer:
        layout = self.network.layout
        size = len(layout.parameters)
        lower = np.zeros(size)
        upper = np.full(size, np.inf)
        reach = np.full(size, np.inf)
        counts = [len(receiver.event_rows) for receiver in self.network.receivers]
        lower[layout.baseline] = 1e-3 * self.poisson[layout.baseline] / counts
        lower[layout.rate], upper[layout.rate] = np.log(self.rates)
        reach[layout.rate] = _LONGEST_STEP
        for at in np.append(layout.mark, layout.shape):
            reach[at] = layout.parameters[at].prior.second  # type: ignore[union-attr]
            lower[at] = -_WIDEST * reach[at] / 2
            upper[at] = _WIDEST * reach[at] / 2
        free = np.array([parameter.name not in fixed for parameter in layout.parameters])
        lower[~free] = -np.inf
        upper[~free] = np.inf
        values = {at: fixed.get(layout.parameters[at].name) for at in layout.mass.ravel().tolist()}
        box = Box(lower, upper, reach, {at: value for at, value in values.items() if value})
        return Explorer(self.network, box, free, self.rates)

    def estimate(self, model: Any, fixed: Values, start: Values | None, cov_type: str) -> Estimate:
        """Find the maximum, its covariance, and what is doubtful about it."""
        network = self.network
        layout = self.network.layout
        explorer = self._explorer(fixed)
        box = explorer.box
        given = (start or {}) | fixed
        starts = explorer.starts(self.poisson, self.screen or network)
        points = (with_given(network, at, given).clip(box.lower, box.upper) for at in starts)
        best = max(
            (explorer.climb(point, _CONVERGED) for point in points), key=lambda peak: peak.llf
        )
        # A single decay has been tried all along the grid already.
        if not start and (layout.decay != "shared" or layout.scales > 1):
            best = explorer.improved(best)
        best = explorer.climb(best.point if fixed else layout.in_order(best.point))
        on_line, active = self._covariance(explorer, best.point, cov_type, model)
        jacobian = layout.jacobian(best.point) * explorer.free[:, None]
        findings = self._findings(explorer, best, np.sqrt(on_line.diagonal()), active)
        values = layout.values(best.point) | fixed
        if model._explodes(values) and not having(findings, Code.NO_BETTER):
            findings.append(Finding(Code.EXPLOSIVE, EXPLOSIVE_NETWORK))
        return Estimate(model, values, jacobian @ on_line @ jacobian.T, findings)

    def _covariance(
        self, explorer: Explorer, point: Floats, cov_type: str, model: Any
    ) -> tuple[Floats, Flags]:
        """That of the point, given the coordinates at their limits, and which the others are."""
        network = self.network
        box = explorer.box
        local, carry = constrained(network, box, point, network.at(point))
        sizes = np.sqrt(local.outer.diagonal())
        active = explorer.free & (point > box.lower) & (point < box.upper) & (sizes > 0)
        block = np.ix_(active, active)
        scale = np.outer(sizes[active], sizes[active])

        def inverse(matrix: Floats) -> Floats:
            return np.linalg.inv(positive_definite(matrix[block] / scale, 1e-12)) / scale

        found = inverse(local.information)
        if cov_type != "hessian":
            outer = carry.T @ model._outer_product(point) @ carry
            found = inverse(outer) if cov_type == "opg" else found @ outer[block] @ found
        return carry[:, active] @ found @ carry[:, active].T, active

    def _findings(
        self, explorer: Explorer, best: Peak, errors: Floats, active: Flags
    ) -> list[Finding]:
        layout = self.network.layout
        point = best.point
        free = explorer.free
        found = []
        if best.gain >= _CONVERGED:
            message = (
                "The search did not converge: the log-likelihood could rise by about "
                f"{best.gain:.2g} more. Fit again with start_params=result.params, or fix some "
                "parameters."
            )
            found.append(Finding(Code.UNFINISHED, message))
        kernels = np.intersect1d(np.append(layout.mass, layout.rate), np.flatnonzero(free))
        if free[layout.mass].all() and free[layout.baseline].all():
            gain = best.llf - self.network.at(self.poisson).llf
            if NestedTest(gain, len(kernels)).pvalue > 0.1:
                message = (
                    "The fit is no better than the baselines alone, so the decays are unidentified "
                    "and the excitations may all be 0. They have no standard errors."
                )
                return [*found, Finding(Code.NO_BETTER, message, tuple(layout.named(kernels)))]
        masses = point[layout.mass]
        clear = (masses > _CLEAR * errors[layout.mass]) | (~free[layout.mass] & (masses > 0))
        weak = np.setdiff1d(layout.rate[masses > 0], layout.rate[clear])
        weak = weak[free[weak]]
        vague = np.unique(layout.rate[errors[layout.rate] > VAGUEST])
        voids = tuple(layout.named(np.append(vague, layout.mass[np.isin(layout.rate, vague)])))
        zero = layout.mass[(masses == 0) & free[layout.mass]]
        remarks = (
            ("These are 0, so they have no standard errors, nor has a decay of their own", zero),
            (
                "These decays are of links that may well be 0, so they mean little",
                np.append(weak, vague),
            ),
        )
        for words, index in remarks:
            if len(index):
                message = f"{words}: {_listed(layout.named(index))}. See test_excitation()."
                found.append(Finding(Code.REMARK, message, voids))
        others = np.concatenate(
            [layout.baseline, layout.rate[clear], layout.mark, layout.shape.ravel()]
        )
        at_limit = free & ~active & ((point <= explorer.box.lower) | (point >= explorer.box.upper))
        if len(pinned := others[at_limit[others]]):
            message = (
                "At a limit of the search, with no standard error: "
                f"{_listed(layout.named(pinned))}. The others are conditional on that. A decay "
                "that is too slow to measure stands in for a trend or a season, and one that is "
                "too fast for ties."
            )
            found.append(Finding(Code.LOWER_LIMIT, message))
        return found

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

        layout = self.network.layout
        explorer = self._explorer(fixed)
        point = layout.point(values)
        own = layout.mass[target, layout.sources == source]
        if not explorer.free[own].all():
            return math.nan, math.nan
        if not point[own].any():
            return 0.0, 1.0

        def height(without: Any) -> float:
            gone = np.isin(range(len(point)), without)
            return explorer.climb(np.where(gone, 0.0, point), 1e-4, explorer.free & ~gone).llf

        rates = layout.rate[target, layout.sources == source]
        searched = explorer.free[rates].all() and np.isin(layout.rate, rates).sum() == len(own)
        # Searched decays are judged by the best one scale.
        full = max(height(own[own != kept]) for kept in own) if searched else height([])
        statistic = max(2 * (full - height(own)), 0.0)
        if not searched:
            counts = np.arange(1, len(own) + 1)
            return statistic, float(
                stats.binom.pmf(counts, len(own), 0.5) @ special.chdtrc(counts, statistic)
            )
        # Features whose decays differ by the factor exp(u) lie at an angle of u / 2. A decay so
        # fast that no two events are expected within its time adds nothing.
        events = [len(self.network.receivers[at].event_rows) for at in (target, source)]
        fastest = min(
            self.rates[1], math.prod(events) / self.network.receivers[target].time_by_row.sum()
        )
        length = max(math.log(fastest / self.rates[0]), 0.0) / 2
        crossings = length / (2 * math.pi) * math.exp(-statistic / 2)
        return statistic, 1 - float(special.ndtr(math.sqrt(statistic))) * math.exp(-crossings)


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + f" and {more} more" * (more > 0)
