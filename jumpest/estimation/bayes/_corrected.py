"""Chains whose proposals come from a surrogate, and are corrected by the true density.

A proposal y is the end of moves from x that are reversible under the surrogate's density q. It is
accepted with the chance min(1, p(y) q(x) / (p(x) q(y))), so the chain's law is exactly the
posterior p. This is the surrogate transition method of Liu, "Monte Carlo Strategies in Scientific
Computing". Each proposal costs one plain likelihood, and is nearly independent of x.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._progress import counting, progress
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats
from jumpest.estimation.bayes import _arviz
from jumpest.estimation.bayes._density import Density
from jumpest.estimation.bayes._landscape import Landscape
from jumpest.estimation.bayes._learning import MOST_REPEATS, learn
from jumpest.estimation.bayes._modes import Mode
from jumpest.estimation.bayes._pool import workers
from jumpest.estimation.bayes._settings import (
    FEWEST_EFFECTIVE,
    HIGHEST_R_HAT,
    Chains,
    Settings,
    UnsuitableError,
)

# If more proposals than this are rejected, NUTS is the safer way.
_MOST_REJECTED = 0.7
# The steps that a chain discards. It starts from a law that is a little wider than the posterior.
_BURN_IN = 10
# Chains that have not mixed are made so many times as long, at most so often.
_LENGTHENING, _MOST_LENGTHENINGS = 1.4, 6
# The steps between two reports of progress.
_BLOCK = 50
# The length of chain for which `HIGHEST_R_HAT` is meant. The noise in R-hat grows as it shrinks.
_FULL_LENGTH = 400


class _Step(NamedTuple):
    """Where a chain is after a step, and then the statistics under PyMC's names."""

    point: Floats
    diverging: bool
    energy: float
    lp: float
    n_steps: int
    tree_depth: int
    step_size: float
    acceptance_rate: float


class _Walker(NamedTuple):
    """A chain's point, the true log density there, and its random numbers."""

    point: Floats
    height: float
    rng: np.random.Generator


def _walk(
    density: Density, landscape: Landscape, walker: _Walker, count: int
) -> tuple[_Walker, list[_Step]]:
    (point, height, rng), steps = walker, []
    with one_thread(), np.errstate(all="ignore"):
        error = height - landscape.heights(point[None])[0]
        for _ in range(count):
            move = landscape.move(point, rng)
            found = density.height(move.point)
            missed = found - landscape.heights(move.point[None])[0]
            if rng.random() < (chance := math.exp(min(missed - error, 0.0))):
                point, height, error = move.point, found, missed
            energy = move.kinetic - height
            steps.append(
                _Step(point, move.diverged, energy, height, move.n_steps, 0, move.step_size, chance)
            )
    return _Walker(point, height, rng), steps


def _start(density: Density, mode: Mode, cloud: Floats, rng: np.random.Generator) -> _Walker:
    """At the first point of the `cloud` that is not hopeless."""
    for point in rng.permutation(cloud):
        if (height := density.height(point)) > mode.height - len(point) - 4:
            return _Walker(point, height, rng)
    return _Walker(mode.point, mode.height, rng)


def _thinned(
    density: Density, chains: list[list[_Step]], count: int
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """`count` evenly spaced draws of each chain, and their statistics."""
    kept = np.arange(1, count + 1) * len(chains[0]) // count - 1
    columns = {
        name: np.array([[step[at] for step in chain] for chain in chains])
        for at, name in enumerate(_Step._fields)
    }
    # A draw answers for the divergences since the one before it.
    diverged = np.diff(columns["diverging"].cumsum(axis=1)[:, kept], prepend=0) > 0
    statistics = {name: values[:, kept] for name, values in columns.items()}
    rows = [[density.values(point) for point in chain] for chain in statistics.pop("point")]
    draws = {n: np.array([[row[n] for row in chain] for chain in rows]) for n in rows[0][0]}
    return draws, statistics | {"diverging": diverged}


def _have_mixed(draws: dict[str, Floats], settings: Settings) -> bool:
    table, total = _arviz.convergence(draws), settings.chains * settings.draws
    excess = (HIGHEST_R_HAT - 1) * max(_FULL_LENGTH / settings.draws, 1.0)
    enough = min(FEWEST_EFFECTIVE, total / 4)
    return bool(table["r_hat"].max() <= 1 + excess and table["ess_bulk"].min() >= enough)


def sample(
    density: Density, modes: list[Mode], settings: Settings, rng: np.random.Generator
) -> Chains:
    """The chains, or an `UnsuitableError`."""
    with counting("Tuning", settings.progress):
        lessons = [
            learn(density, mode, [other for other in modes if other is not mode], settings, rng)
            for mode in modes
        ]
    shares = np.exp([mode.log_mass - modes[0].log_mass for mode in modes])
    rejected = float(np.average([lesson.rejected for lesson in lessons], weights=shares))
    if rejected > _MOST_REJECTED:
        raise UnsuitableError("the posterior is too irregular for a surrogate")
    per_draw = math.log(MOST_REPEATS) / math.log(max(rejected, MOST_REPEATS))
    walkers = []
    for at, seed in enumerate(rng.integers(2**63, size=settings.chains)):
        own = at % len(modes)
        walkers.append(_start(density, modes[own], lessons[own].cloud, np.random.default_rng(seed)))
    landscape = Landscape([lesson.patch for lesson in lessons])
    chains: list[list[_Step]] = [[] for _ in walkers]
    with workers(_walk, (density, landscape), settings) as run:
        walkers = [walker for walker, _ in run([(walker, _BURN_IN) for walker in walkers])]
        for lengthening in range(_MOST_LENGTHENINGS + 1):
            length = math.ceil(settings.draws * per_draw * _LENGTHENING**lengthening)
            blocks = range(len(chains[0]), length, _BLOCK)
            for done in progress(blocks, "Sampling", settings.progress):
                found = run([(walker, min(_BLOCK, length - done)) for walker in walkers])
                for at, (walkers[at], steps) in enumerate(found):
                    chains[at] += steps
            draws, statistics = _thinned(density, chains, settings.draws)
            if _have_mixed(draws, settings):
                method = f"Sampled exactly through a surrogate, in {length:,} steps of each chain."
                method += f" They move between {len(modes)} modes." * (len(modes) > 1)
                return Chains(draws, statistics, density.gradients, method)
    raise UnsuitableError("chains on a surrogate did not mix")
