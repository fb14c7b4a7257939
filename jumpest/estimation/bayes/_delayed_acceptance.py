"""Delayed acceptance: a surrogate makes the proposals, and the true density corrects them.

A proposal y is the end of moves from x that are reversible under the surrogate's density q. It is
accepted with the chance min(1, p(y) q(x) / (p(x) q(y))), so the chain's law is exactly the
posterior p. This is the surrogate transition method of Liu, "Monte Carlo Strategies in Scientific
Computing". Each proposal costs one plain likelihood, and is nearly independent of x.

A chain sticks at a point where q is far too low. If one does, the surrogate is trained there, and
the chains start again. All the draws that are kept come from one fixed surrogate.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._progress import counting, progress
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats
from jumpest.estimation.bayes import _arviz
from jumpest.estimation.bayes._density import LogPosterior
from jumpest.estimation.bayes._modes import Mode
from jumpest.estimation.bayes._pool import workers
from jumpest.estimation.bayes._proposals import SurrogateProposal
from jumpest.estimation.bayes._settings import (
    MAX_R_HAT,
    MIN_ESS,
    Chains,
    SamplerStatistics,
    Settings,
    UnsuitableError,
)
from jumpest.estimation.bayes._training import TrainedSurrogate, thinning, train_surrogate

# If a larger share of the proposals would be rejected, NUTS is the safer method.
_MAX_REJECTION_RATE = 0.7
# The steps that a chain discards. It starts from a law that is a little wider than the posterior.
_BURN_IN = 10
# A chain starts at most this far below the mode's log density, plus the number of coordinates.
_MAX_START_DROP = 4
# Chains that have not mixed are extended by this factor.
_EXTENSION_FACTOR = 1.4
# They are extended at most this many times.
_MAX_EXTENSIONS = 6
# A chain is stuck if it stays at one point for this share of its length.
_STUCK_SHARE = 0.08
# Chance alone may keep it there for fewer steps than this.
_MIN_STUCK_STEPS = 30
# The surrogate is then trained at this many of the chains' points, where it was lowest.
_RETRAINING_POINTS = 16
# The chains start again at most this many times.
_MAX_RESTARTS = 3
# The steps between two reports of progress.
_STEPS_PER_REPORT = 50
# The length of chain for which `MAX_R_HAT` is meant. The noise in R-hat grows as it shrinks.
_R_HAT_CHAIN_LENGTH = 400


class _Step(NamedTuple):
    """A chain's point after a step, and then the step's statistics under PyMC's names."""

    point: Floats
    diverging: bool
    energy: float
    lp: float
    n_steps: int
    tree_depth: int
    step_size: float
    acceptance_rate: float


class _SamplerState(NamedTuple):
    """A chain's point, the true log density there, and its random numbers."""

    point: Floats
    log_density: float
    rng: np.random.Generator


def _run_chain(
    density: LogPosterior, proposal: SurrogateProposal, state: _SamplerState, count: int
) -> tuple[_SamplerState, list[_Step]]:
    """Take `count` Metropolis-Hastings steps. A point's log weight is ln p - ln q."""
    point, log_density, rng = state
    steps = []
    with one_thread(), np.errstate(all="ignore"):
        log_weight = log_density - proposal.log_densities(point[None])[0]
        for _ in range(count):
            move = proposal.propose(point, rng)
            new_log_density = density.log_density(move.point)
            new_log_weight = new_log_density - proposal.log_densities(move.point[None])[0]
            acceptance = math.exp(min(new_log_weight - log_weight, 0.0))
            if rng.random() < acceptance:
                point = move.point
                log_density = new_log_density
                log_weight = new_log_weight
            step = _Step(
                point=point,
                diverging=move.diverged,
                energy=move.kinetic_energy - log_density,
                lp=log_density,
                n_steps=move.n_steps,
                tree_depth=0,
                step_size=move.step_size,
                acceptance_rate=acceptance,
            )
            steps.append(step)
    return _SamplerState(point, log_density, rng), steps


def _initial_state(
    density: LogPosterior, mode: Mode, particles: Floats, rng: np.random.Generator
) -> _SamplerState:
    """A state at a random one of the `particles` that is not far out in a tail, or at the mode."""
    for point in rng.permutation(particles):
        log_density = density.log_density(point)
        if log_density > mode.log_density - len(point) - _MAX_START_DROP:
            return _SamplerState(point, log_density, rng)
    return _SamplerState(mode.point, mode.log_density, rng)


def _thin(
    density: LogPosterior, chains: list[list[_Step]], count: int
) -> tuple[dict[str, Floats], SamplerStatistics]:
    """`count` evenly spaced draws of each chain, and their statistics."""
    kept = np.arange(1, count + 1) * len(chains[0]) // count - 1
    columns = {
        name: np.array([[getattr(step, name) for step in chain] for chain in chains])
        for name in _Step._fields
    }
    # A kept draw counts as divergent if any step since the previous kept draw was.
    diverged = np.diff(columns["diverging"].cumsum(axis=1)[:, kept], prepend=0) > 0
    statistics = {name: values[:, kept] for name, values in columns.items()}
    rows = [[density.values(point) for point in chain] for chain in statistics.pop("point")]
    draws = {
        name: np.array([[row[name] for row in chain] for chain in rows]) for name in rows[0][0]
    }
    return draws, statistics | {"diverging": diverged}


def _have_mixed(draws: dict[str, Floats], settings: Settings) -> bool:
    table = _arviz.convergence(draws)
    r_hat_excess = (MAX_R_HAT - 1) * max(_R_HAT_CHAIN_LENGTH / settings.draws, 1.0)
    min_effective = min(MIN_ESS, settings.chains * settings.draws / 4)
    return bool(
        table["r_hat"].max() <= 1 + r_hat_excess and table["ess_bulk"].min() >= min_effective
    )


def _longest_stay(chain: list[_Step]) -> int:
    """The most steps in a row that a chain spent at one point."""
    return max(len(list(stay)) for _, stay in itertools.groupby(step.lp for step in chain))


def _retrained(
    density: LogPosterior, trained: list[TrainedSurrogate], chains: list[list[_Step]]
) -> list[TrainedSurrogate]:
    """The surrogates, after training at the points of the `chains` that had the most weight."""
    proposal = SurrogateProposal([each.sampler for each in trained])
    visited = {step.lp: step.point for chain in chains for step in chain}
    points = np.array(list(visited.values()))
    log_weights = np.array(list(visited)) - proposal.log_densities(points)
    worst = points[np.argsort(-log_weights)[:_RETRAINING_POINTS]]
    modes = proposal.modes_of(worst)
    return [each.retrained(density, worst[modes == at]) for at, each in enumerate(trained)]


class _Run(NamedTuple):
    """The steps of each chain and their last states. Only chains that mixed have a `result`."""

    chains: list[list[_Step]]
    states: list[_SamplerState]
    result: tuple[dict[str, Floats], SamplerStatistics] | None


def _run_until_mixed(
    density: LogPosterior,
    proposal: SurrogateProposal,
    states: list[_SamplerState],
    first_length: float,
    stops_if_stuck: bool,
    settings: Settings,
) -> _Run:
    """Extend the chains until they have mixed, or raise an `UnsuitableError`."""
    chains: list[list[_Step]] = [[] for _ in states]
    with workers(_run_chain, (density, proposal), settings) as run:
        states = [state for state, _ in run([(state, _BURN_IN) for state in states])]
        for extensions in range(_MAX_EXTENSIONS + 1):
            length = math.ceil(first_length * _EXTENSION_FACTOR**extensions)
            stuck_steps = max(math.ceil(_STUCK_SHARE * length), _MIN_STUCK_STEPS)
            blocks = range(len(chains[0]), length, _STEPS_PER_REPORT)
            for done in progress(blocks, "Sampling", settings.progress):
                count = min(_STEPS_PER_REPORT, length - done)
                for chain, (state, steps) in enumerate(run([(state, count) for state in states])):
                    states[chain] = state
                    chains[chain] += steps
                stay = max(_longest_stay(chain[-stuck_steps - count :]) for chain in chains)
                if stops_if_stuck and stay >= stuck_steps:
                    return _Run(chains, states, None)
            draws, statistics = _thin(density, chains, settings.draws)
            if _have_mixed(draws, settings):
                return _Run(chains, states, (draws, statistics))
    raise UnsuitableError("chains on a surrogate did not mix")


def sample(
    density: LogPosterior, modes: list[Mode], settings: Settings, rng: np.random.Generator
) -> Chains:
    """Train a surrogate at each mode and run the chains, or raise an `UnsuitableError`."""
    shares = special.softmax([mode.log_mass for mode in modes])
    trained = []
    with counting("Tuning", settings.progress):
        for mode, share in zip(modes, shares, strict=True):
            other_modes = [other for other in modes if other is not mode]
            trained.append(train_surrogate(density, mode, other_modes, share, settings, rng))
    rejection_rate = float(shares @ [each.rejection_rate for each in trained])
    if rejection_rate > _MAX_REJECTION_RATE:
        raise UnsuitableError("the posterior is too irregular for a surrogate")
    first_length = settings.draws * thinning(rejection_rate)

    states = []
    for chain, seed in enumerate(rng.integers(2**63, size=settings.chains)):
        index = chain % len(modes)
        chain_rng = np.random.default_rng(seed)
        states.append(_initial_state(density, modes[index], trained[index].particles, chain_rng))
    restarts = 0
    while True:
        proposal = SurrogateProposal([each.sampler for each in trained])
        may_restart = restarts < _MAX_RESTARTS
        chains, states, result = _run_until_mixed(
            density, proposal, states, first_length, may_restart, settings
        )
        if result is not None:
            break
        trained = _retrained(density, trained, chains)
        restarts += 1
    method = f"Sampled exactly through a surrogate, in {len(chains[0]):,} steps of each chain."
    if len(modes) > 1:
        method += f" They move between {len(modes)} modes."
    return Chains(*result, density.gradient_evaluations, method)
