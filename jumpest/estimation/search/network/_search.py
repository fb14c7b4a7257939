"""Find the highest maximum of a network's likelihood.

Given the decays the likelihood is concave, so its maxima differ only in those. The search starts
from the best of a grid of decays, and ascends. It then looks along that grid for a better value of
each decay in turn, and ascends from any that shows promise, until none gains.
"""

import math
from dataclasses import dataclass

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Flags, Floats, Values
from jumpest.estimation.search._optimiser import make_positive_definite
from jumpest.estimation.search.kernels._orders import is_local_maximum
from jumpest.estimation.search.network._network import NetworkLikelihood
from jumpest.estimation.search.network._newton import Bounds, Maximum, newton_ascent, targets_of

# The gain that the last ascent may leave, and the gain that a trial may leave.
_TOLERANCE = 1e-6
_ROUGH_TOLERANCE = 0.02
# Neighbours in the grid of decays differ by this factor, unless that would make too many.
_SPACING = 4.0
_MAX_RATES = 20
# The steps of the EM algorithm that rank the decays of the grid.
_EM_STEPS = 15
# The most passes in which every decay may be moved.
_MAX_SWEEPS = 6
# Another decay is tried if a quadratic model gives it this share of the present one's gain.
_PROMISING_SHARE = 0.1
# The search also ascends from a start that has this share of the best one's gain.
_RUNNER_UP_SHARE = 0.7


@dataclass(frozen=True)
class DecaySearch:
    """The search among the `free` coordinates, with decays in `decay_range`."""

    likelihood: NetworkLikelihood
    bounds: Bounds
    free: Flags
    decay_range: tuple[float, float]

    @property
    def grid(self) -> Floats:
        """The logs of the decays that are tried."""
        low, high = np.log(self.decay_range)
        count = min(math.ceil((high - low) / math.log(_SPACING)), _MAX_RATES)
        return low + (high - low) * (np.arange(max(count, 2)) + 0.5) / max(count, 2)

    def ascend(
        self, point: Floats, tolerance: float = _TOLERANCE, free: Flags | None = None
    ) -> Maximum:
        """Ascend in all that is `free`, one target at a time if they share nothing."""
        layout = self.likelihood.layout
        free = self.free if free is None else free
        blocks = [
            np.isin(range(len(point)), layout.of_target(target)) & free
            for target in range(layout.size)
        ]
        gain = 0.0
        for block in blocks if np.sum(blocks, axis=0).max() < 2 else [free]:
            maximum = newton_ascent(self.likelihood, self.bounds, point, block, tolerance)
            point = maximum.point
            gain += maximum.gain
        return Maximum(point, self.likelihood.evaluate(point).llf, gain)

    def starts(self, poisson: Floats, screening: NetworkLikelihood) -> list[Floats]:
        """From the fit with no excitation: points with one decay, for all or for each target.

        `screening` may hold the first events alone.
        """
        layout = self.likelihood.layout
        grid = self.grid
        fits = [
            [_fit_with_one_decay(screening, poisson, target, u) for u in grid]
            for target in range(layout.size)
        ]
        gains = np.array([[gain for gain, _ in row] for row in fits])
        if layout.decay in ("pair", "target"):
            choices = [gains.argmax(axis=1)]
        else:
            total = gains.sum(axis=0)
            peaks = sorted(np.flatnonzero(is_local_maximum(total)), key=lambda node: -total[node])
            runners_up = [
                node for node in peaks[1:3] if total[node] > _RUNNER_UP_SHARE * total[peaks[0]]
            ]
            choices = [np.full(layout.size, node) for node in (peaks[0], *runners_up)]
        points = []
        for choice in choices:
            point = poisson.copy()
            for target, node in enumerate(choice):
                _, (baseline, *masses) = fits[target][node]
                point[layout.baseline[target]] = baseline
                # Further scales start empty, and find their places afterwards.
                point[layout.mass[target, : layout.size]] = masses
                scale_of_term = np.arange(len(layout.sources)) // layout.size
                point[layout.rate[target]] = grid[(node + 2 * scale_of_term) % len(grid)]
            points.append(point)
        return points

    def improved(self, best: Maximum) -> Maximum:
        """`best`, or a higher maximum that moving one decay at a time leads to."""
        layout = self.likelihood.layout
        tried = set()
        to_revisit = set(range(layout.size))
        gains = np.zeros((*layout.mass.shape, 2, len(self.grid)))
        for _ in range(_MAX_SWEEPS):
            present_gains = np.zeros(layout.mass.shape)
            for target in to_revisit:
                gains[target], present_gains[target] = self._profile_gains(best.point, target)
            moved = set[int]()
            for rate in np.unique(layout.rate[sorted(to_revisit)]):
                terms = layout.rate == rate
                profile = gains[terms][:, 0].sum(axis=0)
                masses = gains[terms][:, 1]
                node = self._other_peak(profile, best.point[rate], present_gains[terms].sum())
                if node is None or not self.free[rate] or (rate, node) in tried:
                    continue
                tried.add((rate, node))
                trial = best.point.copy()
                touched = np.flatnonzero(terms.any(axis=1))
                trial[rate] = self.grid[node]
                positions = layout.mass[terms]
                trial[positions] = np.where(self.free[positions], masses[:, node], trial[positions])
                # What other targets share stays, but for this decay.
                others = [layout.of_target(t) for t in range(layout.size) if t not in touched]
                free = self.free & ~np.isin(range(len(trial)), others)
                before = self.likelihood.evaluate(best.point, targets_of(self.likelihood, free)).llf
                maximum = newton_ascent(self.likelihood, self.bounds, trial, free, _ROUGH_TOLERANCE)
                if maximum.llf > before + _ROUGH_TOLERANCE / 10:
                    best = maximum
                    moved = moved | set(touched.tolist())
            if not moved:
                break
            best = self.ascend(best.point, _ROUGH_TOLERANCE / 10)
            to_revisit = moved
        return best

    def _profile_gains(self, point: Floats, target: int) -> tuple[Floats, Floats]:
        """By a quadratic model in the masses, were each term taken out and put in anew.

        For each term, the gain and the mass at each decay of the grid, and its present gain.
        """
        likelihood = self.likelihood
        layout = self.likelihood.layout
        columns, _ = likelihood.linear_terms(point, target)
        coefficients = point[np.append(layout.baseline[target], layout.mass[target])]
        slope, root_curvature = likelihood.receivers[target].event_term_derivatives(
            coefficients @ columns
        )
        present = np.flatnonzero(coefficients > 0)
        columns = columns[present] * root_curvature
        sizes = np.linalg.norm(columns, axis=1) + 1e-300
        scaled = make_positive_definite(columns @ columns.T / np.outer(sizes, sizes), 1e-9)
        covariance = np.linalg.inv(scaled) / np.outer(sizes, sizes)
        profiles = np.zeros((len(layout.sources), 2, len(self.grid)))
        variances = np.full(len(coefficients), np.inf)
        variances[present] = covariance.diagonal()
        for source in range(layout.size):
            terms = np.flatnonzero(layout.sources == source)
            for node, rate in enumerate(np.exp(self.grid).tolist()):
                feature, total = likelihood.feature(point, target, source, rate)
                score = feature @ slope - total
                feature = feature * root_curvature
                # The regression of the new feature on the present ones.
                overlap = columns @ feature
                regression = np.zeros(len(coefficients))
                regression[present] = covariance @ overlap
                residual_variance = feature @ feature - overlap @ regression[present]
                term_regression = regression[terms + 1]
                mass = coefficients[terms + 1]
                variance = variances[terms + 1]
                scores = np.maximum(score + term_regression * mass / variance, 0.0)
                masses = scores / np.maximum(
                    residual_variance + term_regression**2 / variance, 1e-300
                )
                profiles[terms, :, node] = np.column_stack([scores * masses / 2, masses])
        present_gains = coefficients**2 / variances / 2
        return profiles, present_gains[1:]

    def _other_peak(self, profile: Floats, log_decay: float, present_gain: float) -> int | None:
        """The highest promising peak of `profile`, but for the one that the decay is on."""
        peaks = is_local_maximum(profile) & (
            profile > max(_PROMISING_SHARE * present_gain, _ROUGH_TOLERANCE / 10)
        )
        if present_gain:
            peaks &= np.abs(self.grid - log_decay) > self.grid[1] - self.grid[0]
        return int(np.where(peaks, profile, 0.0).argmax()) if peaks.any() else None


def _fit_with_one_decay(
    likelihood: NetworkLikelihood, poisson: Floats, target: int, log_rate: float
) -> tuple[float, Floats]:
    """The rough gain, baseline and masses if all the target's sources share one decay, by EM."""
    layout = likelihood.layout
    receiver = likelihood.receivers[target]
    shape, areas = likelihood.baseline_shape(poisson, target)
    terms = [likelihood.feature(poisson, target, j, math.exp(log_rate)) for j in range(layout.size)]
    columns = np.array([shape, *(feature for feature, _ in terms)])
    totals = np.maximum([areas.sum(), *(integral for _, integral in terms)], 1e-9)
    count = max(len(shape), 1)
    poisson_llf = receiver.event_term(count / totals[0] * shape).sum() - count
    coefficients = count / totals * np.append(0.5, np.full(layout.size, 0.5 / layout.size))
    for _ in range(_EM_STEPS if len(shape) else 0):
        coefficients *= (
            columns @ receiver.event_term_derivatives(coefficients @ columns)[0] / totals
        )
    return float(
        receiver.event_term(coefficients @ columns).sum() - coefficients @ totals - poisson_llf
    ), coefficients


def with_given(likelihood: NetworkLikelihood, point: Floats, given: Values) -> Floats:
    """`point` with the `given` parameters. Where only a decay is given, its masses stay."""
    layout = likelihood.layout
    values = likelihood.layout.values(point)
    if not given:
        return point
    for mass, rate in zip(layout.mass.ravel(), layout.rate.ravel(), strict=True):
        excitation = layout.parameters[mass].name
        decay = layout.parameters[rate].name
        values[excitation] *= given.get(decay, values[decay]) / values[decay]
    moved = layout.point(values | given)
    if not np.isfinite(likelihood.evaluate(moved).llf):
        raise ParameterError(f"The data are impossible at the start values {given}.")
    return moved
