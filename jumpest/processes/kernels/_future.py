"""The events to come, for any linear excitation, a baseline in steps, and closed hours.

A state x follows dx = A x dt. An event of type j with the weight w adds w K[j] to it, and the
intensity of type i is its baseline plus L[i] x while the market is open. The means follow a linear
system. The variance of a count is the integral of each type's mean intensity times the mean square
of what one such event adds to the count, itself and its expected offspring.
"""

from typing import Any, NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Ints
from jumpest.processes.kernels import _thinning
from jumpest.processes.kernels._linear_system import linear_system

# Simpson's rule has so many steps to each doubling of the time from an open or a close.
_STEPS_PER_DOUBLING = 4
# The first step, as a share of the fastest time scale.
_FIRST_STEP = 0.02


class Excitation(NamedTuple):
    """A, K (types, states), L (types, states), x now, and the weights that each type has had."""

    matrix: Floats
    jump_vectors: Floats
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
        jump_vectors = (types == sources) * heights / rates
        loadings = (types == targets) * rates
        return cls(np.diag(-rates), jump_vectors, loadings, state * heights / rates, weights)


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
    types, size = system.jump_vectors.shape
    mean = np.array([np.mean(weights) for weights in system.weights])
    square = np.array([np.mean(weights**2) for weights in system.weights])
    # The vector holds x, the counts and the baselines.
    rates = np.hstack([system.loadings, np.zeros((types, types)), np.eye(types)])
    counts = np.eye(types, size + 2 * types, size)
    jump_vectors = np.pad(system.jump_vectors, ((0, 0), (0, 2 * types)))
    # Each column is what an event of one type adds to the vector, on average.
    gains = (counts + mean[:, None] * jump_vectors).T
    excited = linear_system(system.matrix, gains, rates)
    unexcited = linear_system(system.matrix, counts.T, rates)
    closed = linear_system(system.matrix, np.zeros_like(gains), rates)
    speed = np.abs(system.matrix + gains[:size] @ system.loadings).sum(axis=0).max()
    lengths, baselines = _graded_steps(stretches, horizon, speed)
    opens = ~np.isnan(baselines[:, 0])
    vector = np.append(system.state, np.zeros(2 * types))
    without_events = vector.copy()
    intensities = np.zeros((len(lengths), 3, types))
    for step, (length, is_open) in enumerate(zip(lengths.tolist(), opens.tolist(), strict=True)):
        vector[-types:] = without_events[-types:] = baselines[step] if is_open else 0.0
        flow = excited if is_open else closed
        middle = flow.forward(vector, length / 2)
        end = flow.forward(middle, length / 2)
        without_events = (unexcited if is_open else closed).forward(without_events, length)
        if is_open:
            intensities[step] = np.array([vector, middle, end]) @ rates.T
        vector = end
    # What the final counts gain from a change in the vector, going back from the horizon.
    effect = counts
    variance = np.zeros(types)
    for step in range(len(lengths) - 1, -1, -1):
        flow = excited if opens[step] else closed
        # Simpson's rule takes the end, the middle and the start of the step.
        for node, weight in (2, 1 / 6), (1, 4 / 6), (0, 1 / 6):
            offspring = effect @ jump_vectors.T
            squares = np.eye(types) * (1 + 2 * mean * offspring) + square * offspring**2
            variance += weight * lengths[step] * squares @ intensities[step, node]
            if node:
                effect = flow.adjoint(effect, float(lengths[step]) / 2)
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


class SimulatedEvents(NamedTuple):
    """Events, by path and then by time. `rows` are those of the weights that they drew."""

    paths: Ints
    times: Floats
    types: Ints
    rows: Ints


def simulate(
    system: Excitation, stretches: Stretches, horizon: float, paths: int, rng: np.random.Generator
) -> SimulatedEvents:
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
            for term in np.flatnonzero(system.jump_vectors[source]):
                masses = system.jump_vectors[source, term] * weights[rows[parents]]
                newborn.append(offspring(term, path[parents], time[parents], masses))
    path, time, kind, rows = np.hstack(generations)
    order = np.lexsort((time, path))
    return SimulatedEvents(
        path[order].astype(int), time[order], kind[order].astype(int), rows[order].astype(int)
    )
