"""The events to come, for any linear excitation, a baseline in steps, and closed hours.

A state x follows dx = A x dt. An event of type j with the weight w adds w K[j] to it, and the
intensity of type i is its baseline plus L[i] x while the market is open. The means follow a linear
system. The variance of a count is the integral of each type's mean intensity times the mean square
of what one such event adds to the count, itself and its expected offspring.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Ints
from jumpest.processes.kernels import _thinning

# Simpson's rule has so many steps to each doubling of the time from an open or a close.
_STEPS_PER_DOUBLING = 4
# The first step, as a share of the fastest time scale.
_FIRST_STEP = 0.02
# The three linear systems that `count_moments` follows.
_CLOSED = 0
_OPEN = 1
_OPEN_WITHOUT_EVENTS = 2


class Excitation(NamedTuple):
    """A, K (types, states), L (types, states), x now, and the weights that each type has had."""

    matrix: Floats
    kicks: Floats
    loadings: Floats
    state: Floats
    weights: list[Floats]

    @classmethod
    def of_terms(
        cls,
        rates: Floats,
        heights: Floats,
        targets: Ints | int,
        sources: Ints | int,
        state: Floats,
        weights: list[Floats],
    ) -> "Excitation":
        """For terms `heights` exp(-`rates` t), each of which one type adds to one type."""
        types = np.arange(len(weights))[:, None]
        # A state is counted in the events that it will trigger, which keeps the sizes alike.
        kicks = (types == sources) * heights / rates
        loadings = (types == targets) * rates
        return cls(np.diag(-rates), kicks, loadings, state * heights / rates, weights)


class Stretches(NamedTuple):
    """Open stretches of time from 0 on, with constant baselines as (stretches, types)."""

    starts: Floats
    ends: Floats
    baselines: Floats

    def holding(self, times: Floats) -> Ints:
        """The stretch of each time, or -1 in closed hours."""
        stretch = self.ends.searchsorted(times)
        return np.where(np.append(self.starts, np.inf)[stretch] <= times, stretch, -1)

    def in_periods(self, horizon: float) -> tuple[Floats, Floats]:
        """Times that part open from closed hours, and the baselines between. NaN where closed."""
        edges = np.unique(np.concatenate([[0.0, horizon], self.starts, self.ends]).clip(0, horizon))
        return edges, self.between(edges)

    def between(self, edges: Floats) -> Floats:
        """The baselines from each edge to the next."""
        closed = np.full((1, self.baselines.shape[1]), np.nan)
        return np.vstack([self.baselines, closed])[self.holding((edges[1:] + edges[:-1]) / 2)]


def count_moments(system: Excitation, stretches: Stretches, horizon: float) -> Floats:
    """By type: the count's mean and variance, the mean intensity then, and an integral.

    That integral is of the intensity if no event comes.
    """
    types, size = system.kicks.shape
    mean = np.array([np.mean(weights) for weights in system.weights])
    square = np.array([np.mean(weights**2) for weights in system.weights])
    # The vector holds x, the counts and the baselines.
    rates = np.hstack([system.loadings, np.zeros((types, types)), np.eye(types)])
    counts = np.eye(types, size + 2 * types, size)
    kicks = np.pad(system.kicks, ((0, 0), (0, 2 * types)))
    closed = np.pad(system.matrix, (0, 2 * types))
    excited = closed + (counts + mean[:, None] * kicks).T @ rates
    generators = {_CLOSED: closed, _OPEN: excited, _OPEN_WITHOUT_EVENTS: closed + counts.T @ rates}

    @functools.lru_cache(2000)
    def flow(kind: int, length: float) -> Floats:
        return linalg.expm(generators[kind] * length)

    lengths, baselines = _graded_steps(
        stretches, horizon, np.abs(excited[:size, :size]).sum(axis=0).max()
    )
    opens = ~np.isnan(baselines[:, 0])
    vector = np.append(system.state, np.zeros(2 * types))
    without_events = vector.copy()
    intensities = np.zeros((len(lengths), 3, types))
    for step, (length, is_open) in enumerate(zip(lengths.tolist(), opens.tolist(), strict=True)):
        vector[-types:] = without_events[-types:] = baselines[step] if is_open else 0.0
        half_step = flow(_OPEN if is_open else _CLOSED, length / 2)
        middle = half_step @ vector
        end = half_step @ middle
        without_events = flow(_OPEN_WITHOUT_EVENTS if is_open else _CLOSED, length) @ without_events
        if is_open:
            intensities[step] = np.array([vector, middle, end]) @ rates.T
        vector = end
    # What the final counts gain from a change in the vector, going back from the horizon.
    effect = counts
    variance = np.zeros(types)
    for step in range(len(lengths) - 1, -1, -1):
        # Simpson's rule takes the end, the middle and the start of the step.
        for node, weight in (2, 1 / 6), (1, 4 / 6), (0, 1 / 6):
            offspring = effect @ kicks.T
            squares = np.eye(types) * (1 + 2 * mean * offspring) + square * offspring**2
            variance += weight * lengths[step] * squares @ intensities[step, node]
            if node:
                effect = effect @ flow(_OPEN if opens[step] else _CLOSED, float(lengths[step]) / 2)
    return np.array([counts @ vector, variance, intensities[-1, 2], counts @ without_events])


def _graded_steps(stretches: Stretches, horizon: float, speed: float) -> tuple[Floats, Floats]:
    """The lengths and baselines of steps that are short near each open and close."""
    edges, baselines = stretches.in_periods(horizon)
    turns = np.flatnonzero(np.diff(np.isnan(baselines[:, 0]), prepend=True, append=True))
    extra = [edges]
    for start, end in edges[turns].reshape(-1, 2):
        doublings = np.log2(max((end - start) * speed / _FIRST_STEP, 4.0))
        shares = 2 ** -np.arange(1, doublings, 1 / _STEPS_PER_DOUBLING)
        extra += [start + (end - start) * shares, end - (end - start) * shares]
    edges = np.unique(np.concatenate(extra))
    # Steps of one length then share their matrix.
    fraction, power = np.frexp(np.diff(edges))
    return np.ldexp(fraction.round(10), power), stretches.between(edges)


class Drawn(NamedTuple):
    """Events, by path and then by time. `rows` are those of the weights that they drew."""

    paths: Ints
    times: Floats
    types: Ints
    rows: Ints


def simulate(
    system: Excitation, stretches: Stretches, horizon: float, paths: int, rng: np.random.Generator
) -> Drawn:
    """Exact paths for terms that are exponentials, one generation of offspring after another."""
    rates = -system.matrix.diagonal()
    targets = system.loadings.argmax(axis=0)
    sizes = np.array([len(weights) for weights in system.weights])
    total = 0

    def poisson_repeats(means: Floats) -> Ints:
        """Each position, as often as a Poisson variable with its mean."""
        if not total + means.sum() < _thinning.MAX_EVENTS / 5:
            raise ParameterError(
                f"The simulation passed {_thinning.MAX_EVENTS // 5:,} events, as it will if each "
                "triggers one or more. Ask for a shorter time or fewer paths."
            )
        return np.repeat(np.arange(len(means)), rng.poisson(means))

    def offspring(term: int | np.integer, path: Ints, time: Floats, masses: Floats) -> Floats:
        reach = -np.expm1(-rates[term] * (horizon - time))
        parents = poisson_repeats(masses * reach)
        waits = -np.log1p(-reach[parents] * rng.random(len(parents))) / rates[term]
        return np.array(
            [path[parents], time[parents] + waits, np.full(len(parents), targets[term])]
        )

    lengths = stretches.ends - stretches.starts
    every = np.arange(paths)
    cell, kind = np.divmod(
        poisson_repeats(paths * (stretches.baselines.T * lengths).T.ravel()), len(sizes)
    )
    newborn: list[Any] = [
        [
            rng.integers(paths, size=len(cell)),
            stretches.starts[cell] + lengths[cell] * rng.random(len(cell)),
            kind,
        ]
    ]
    newborn += [
        offspring(term, every, np.zeros(paths), mass)
        for term, mass in enumerate(system.state)
        if mass
    ]
    generations = [np.zeros((4, 0))]
    while (generation := np.hstack(newborn)).size:
        path, time, kind = generation[:, stretches.holding(generation[1]) >= 0]
        rows = rng.integers(sizes[kind.astype(int)])
        generations.append(np.array([path, time, kind, rows]))
        total = total + len(time)
        newborn = [np.zeros((3, 0))]
        for source, weights in enumerate(system.weights):
            parents = np.flatnonzero(kind == source)
            if not len(parents):
                continue
            for term in np.flatnonzero(system.kicks[source]):
                masses = system.kicks[source, term] * weights[rows[parents]]
                newborn.append(offspring(term, path[parents], time[parents], masses))
    path, time, kind, rows = np.hstack(generations)
    order = np.lexsort((time, path))
    return Drawn(
        path[order].astype(int), time[order], kind[order].astype(int), rows[order].astype(int)
    )
