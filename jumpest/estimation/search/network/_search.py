"""Find the highest maximum of a network's likelihood.

Given the decays the likelihood is concave, so its maxima differ only in those. The search starts
from the best of a grid of decays, and climbs. It then looks along that grid for a better place for
each decay in turn, and climbs from any that shows promise, until none gains.
"""

import math
from dataclasses import dataclass

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Flags, Floats, Values
from jumpest.estimation.search._optimiser import positive_definite
from jumpest.estimation.search.network._network import Network
from jumpest.estimation.search.network._newton import Box, Peak, climb, targets_of

TOLERANCE = 1e-6
_ROUGH = 0.02
# Neighbours in the grid of decays differ by this factor, unless that would make too many.
_SPACING = 4.0
_MOST_RATES = 20
_EM_STEPS = 15
_MOST_SWEEPS = 6
# Another decay is tried if a quadratic model gives it this share of what the present one is worth.
_PROMISING = 0.1
# A start within this share of the best one's gain is climbed too.
_RIVAL = 0.7


@dataclass(frozen=True)
class Explorer:
    """The search on `network`, among the `free` coordinates, with decays between `rates`."""

    network: Network
    box: Box
    free: Flags
    rates: tuple[float, float]

    @property
    def grid(self) -> Floats:
        """The logs of the decays that are tried."""
        low, high = np.log(self.rates)
        count = min(math.ceil((high - low) / math.log(_SPACING)), _MOST_RATES)
        return low + (high - low) * (np.arange(max(count, 2)) + 0.5) / max(count, 2)

    def climb(self, point: Floats, tolerance: float = TOLERANCE, free: Flags | None = None) -> Peak:
        """Climb in all that is `free`, one target at a time if they share nothing."""
        layout = self.network.layout
        free = self.free if free is None else free
        blocks = [np.isin(range(len(point)), layout.own(at)) & free for at in range(layout.size)]
        gain = 0.0
        for block in blocks if np.sum(blocks, axis=0).max() < 2 else [free]:
            point, _, more = climb(self.network, self.box, point, block, tolerance)
            gain += more
        return Peak(point, self.network.at(point).llf, gain)

    def starts(self, poisson: Floats, screen: Network) -> list[Floats]:
        """From the fit with no excitation: points with one decay, for all or for each target.

        `screen` may hold the first events alone.
        """
        layout = self.network.layout
        grid = self.grid
        found = [[_one_decay(screen, poisson, at, u) for u in grid] for at in range(layout.size)]
        gains = np.array([[gain for gain, _ in row] for row in found])
        if layout.decay in ("pair", "target"):
            choices = [gains.argmax(axis=1)]
        else:
            total = gains.sum(axis=0)
            peaks = sorted(np.flatnonzero(_is_peak(total)), key=lambda at: -total[at])
            rivals = [at for at in peaks[1:3] if total[at] > _RIVAL * total[peaks[0]]]
            choices = [np.full(layout.size, at) for at in (peaks[0], *rivals)]
        points = []
        for choice in choices:
            point = poisson.copy()
            for target, at in enumerate(choice):
                point[layout.baseline[target]], *masses = found[target][at][1]
                # Further scales start empty, and find their places afterwards.
                point[layout.mass[target, : layout.size]] = masses
                apart = np.arange(len(layout.sources)) // layout.size
                point[layout.rate[target]] = grid[(at + 2 * apart) % len(grid)]
            points.append(point)
        return points

    def improved(self, best: Peak) -> Peak:
        """`best`, or a higher maximum that moving one decay at a time leads to."""
        layout = self.network.layout
        tried = set()
        stale = set(range(layout.size))
        gains = np.zeros((*layout.mass.shape, 2, len(self.grid)))
        for _ in range(_MOST_SWEEPS):
            worth = np.zeros(layout.mass.shape)
            for target in stale:
                gains[target], worth[target] = self._alternatives(best.point, target)
            moved = set[int]()
            for rate in np.unique(layout.rate[sorted(stale)]):
                terms = layout.rate == rate
                profile = gains[terms][:, 0].sum(axis=0)
                masses = gains[terms][:, 1]
                at = self._other_peak(profile, best.point[rate], worth[terms].sum())
                if at is None or not self.free[rate] or (rate, at) in tried:
                    continue
                tried.add((rate, at))
                trial = best.point.copy()
                touched = np.flatnonzero(terms.any(axis=1))
                trial[rate] = self.grid[at]
                own = layout.mass[terms]
                trial[own] = np.where(self.free[own], masses[:, at], trial[own])
                # What other targets share stays, but for this decay.
                others = [layout.own(t) for t in range(layout.size) if t not in touched]
                free = self.free & ~np.isin(range(len(trial)), others)
                before = self.network.at(best.point, targets_of(self.network, free)).llf
                found = climb(self.network, self.box, trial, free, _ROUGH)
                if found.llf > before + _ROUGH / 10:
                    best = found
                    moved = moved | set(touched.tolist())
            if not moved:
                break
            best = self.climb(best.point, _ROUGH / 10)
            stale = moved
        return best

    def _alternatives(self, point: Floats, target: int) -> tuple[Floats, Floats]:
        """By a quadratic model in the masses, were each term taken out and put in anew.

        For each term, the gain and the mass at each decay of the grid, and what it is worth now.
        """
        network = self.network
        layout = self.network.layout
        columns, _ = network.linear(point, target)
        straight = point[np.append(layout.baseline[target], layout.mass[target])]
        slope, root = network.receivers[target].slopes(straight @ columns)
        present = np.flatnonzero(straight > 0)
        columns = columns[present] * root
        sizes = np.linalg.norm(columns, axis=1) + 1e-300
        scaled = positive_definite(columns @ columns.T / np.outer(sizes, sizes), 1e-9)
        covariance = np.linalg.inv(scaled) / np.outer(sizes, sizes)
        found = np.zeros((len(layout.sources), 2, len(self.grid)))
        variances = np.full(len(straight), np.inf)
        variances[present] = covariance.diagonal()
        for source in range(layout.size):
            terms = np.flatnonzero(layout.sources == source)
            for at, rate in enumerate(np.exp(self.grid).tolist()):
                feature, total = network.term(point, target, source, rate)
                score = feature @ slope - total
                feature = feature * root
                # The regression of the new feature on the present ones.
                overlap = columns @ feature
                shares = np.zeros(len(straight))
                shares[present] = covariance @ overlap
                left = feature @ feature - overlap @ shares[present]
                share = shares[terms + 1]
                mass = straight[terms + 1]
                variance = variances[terms + 1]
                pull = np.maximum(score + share * mass / variance, 0.0)
                masses = pull / np.maximum(left + share**2 / variance, 1e-300)
                found[terms, :, at] = np.column_stack([pull * masses / 2, masses])
        worth = straight**2 / variances / 2
        return found, worth[1:]

    def _other_peak(self, profile: Floats, now: float, worth: float) -> int | None:
        """The highest promising peak of `profile`, but for the one that the decay is on."""
        peaks = _is_peak(profile) & (profile > max(_PROMISING * worth, _ROUGH / 10))
        if worth:
            peaks &= np.abs(self.grid - now) > self.grid[1] - self.grid[0]
        return int(np.where(peaks, profile, 0.0).argmax()) if peaks.any() else None


def _is_peak(heights: Floats) -> Flags:
    around = np.pad(heights, 1, constant_values=-np.inf)
    return (heights >= around[:-2]) & (heights >= around[2:])


def _one_decay(
    network: Network, poisson: Floats, target: int, log_rate: float
) -> tuple[float, Floats]:
    """The rough gain, baseline and masses if all the target's sources share one decay, by EM."""
    layout = network.layout
    receiver = network.receivers[target]
    shape, areas = network.shape(poisson, target)
    terms = [network.term(poisson, target, j, math.exp(log_rate)) for j in range(layout.size)]
    columns, totals = (np.array(part) for part in zip((shape, areas.sum()), *terms, strict=True))
    totals = np.maximum(totals, 1e-9)
    count = max(len(shape), 1)
    plain = receiver.gain(count / totals[0] * shape).sum() - count
    straight = count / totals * np.append(0.5, np.full(layout.size, 0.5 / layout.size))
    for _ in range(_EM_STEPS if len(shape) else 0):
        straight *= columns @ receiver.slopes(straight @ columns)[0] / totals
    return float(receiver.gain(straight @ columns).sum() - straight @ totals - plain), straight


def with_given(network: Network, point: Floats, given: Values) -> Floats:
    """`point` with the `given` parameters. Where only a decay is given, its masses stay."""
    layout = network.layout
    values = network.layout.values(point)
    if not given:
        return point
    for mass, rate in zip(layout.mass.ravel(), layout.rate.ravel(), strict=True):
        excitation = layout.parameters[mass].name
        decay = layout.parameters[rate].name
        values[excitation] *= given.get(decay, values[decay]) / values[decay]
    found = layout.point(values | given)
    if not np.isfinite(network.at(found).llf):
        raise ParameterError(f"The data are impossible at the start values {given}.")
    return found
