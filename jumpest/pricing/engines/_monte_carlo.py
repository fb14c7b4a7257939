"""Monte Carlo in blocks of paths.

Each block has a random stream of its own and is reduced to its means and covariances, in a fixed
order. So memory is bounded, and the result for a seed does not depend on the number of threads.
The kernels that draw the paths release the interpreter's lock.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._docs import documented
from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._progress import progress
from jumpest._core._typing import Floats
from jumpest.pricing.engines._events import NO_EVENTS, EventSchedule
from jumpest.processes._base import Process
from jumpest.processes._simulator import Activity

MAX_PATHS = 1_000_000_000
# The most returns and the most paths in a block. Its steps are limited too, to
# about a second's work, since neither the progress bar nor an interruption reaches inside it.
_MAX_BLOCK_RETURNS = 100_000
_MAX_BLOCK_PATHS = 8192
_MAX_BLOCK_STEPS = 20_000_000
_MIN_BLOCK_PATHS = 16
_BLOCKS_QUEUED = 32
# With fewer paths for each control, estimating the controls' coefficients would bias the price.
_MIN_PATHS_PER_CONTROL = 200
# The paths that shrunk controls need, and the ridge penalty on their coefficients.
_MIN_PATHS_FOR_SHRUNK = 50_000
_RIDGE = 10.0
# The paths that must reach a barrier for its standard error to be estimated.
_MIN_KNOCKS = 50
# The standard error of a difference between prices comes from this many independent batches.
BATCHES = 64


@documented
class MonteCarloPrice(NamedTuple):
    """A Monte Carlo price.

    Attributes
    ----------
    value, stderr
        The estimate and its standard error, in the form that `price` gives.

    Examples
    --------
    {black_scholes}
    >>> value, stderr = q.monte_carlo(je.Asian(100, 1.0, steps=12), spot=100, rng=0)
    >>> print(f"{value:.2f}", stderr < 0.01)
    5.20 True
    """

    value: Any
    stderr: Any


class PathBlock(NamedTuple):
    """Some paths of a process: their activity in each period, and a source of more randomness."""

    process: Process
    periods: Floats
    activity: Activity
    rng: np.random.Generator
    brownian_rng: np.random.Generator
    events: EventSchedule

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each return, given all but its normal parts."""
        simulator = self.process._path_simulator
        mean = simulator.conditional_drift(self.activity, self.periods[:, None])
        jumps = simulator.draw_compensated_jumps(self.activity, self.rng)
        of_events = self.events.by_period(self.periods)[:, None]
        # Working in place matters here: fresh memory costs more than the arithmetic.
        mean += jumps
        mean -= of_events / 2
        variance = np.maximum(self.activity.variance, 0.0)
        variance += of_events
        return mean, variance

    def returns(self) -> Floats:
        """The log returns, as (periods, paths)."""
        mean, variance = self.moments()
        returns = self.brownian_rng.standard_normal(mean.shape)
        returns *= np.sqrt(variance, out=variance)
        returns += mean
        return returns

    def log_prices(self) -> Floats:
        """The log of the price over the spot, now and after each period."""
        returns = self.returns()
        log_prices = np.zeros((len(returns) + 1, returns.shape[1]))
        np.cumsum(returns, axis=0, out=log_prices[1:])
        return log_prices


class SimulationPlan(NamedTuple):
    """How to simulate contracts that share their dates.

    `summarise` reduces a block to the statistics that the payoffs need. For each contract,
    `payoff_and_controls` turns those into rows: a payoff, and then controls of mean zero.
    `exact_part` is added to the payoff's mean. The last `shrunk_controls` have values of about 1,
    and need the care that `_regress` describes. The paths have the moves of the `events`.
    For contracts with barriers, `knocks` counts the paths of a block that reach each one's.
    """

    periods: Floats
    summarise: Callable[[PathBlock], tuple[Floats, ...]]
    payoff_and_controls: Callable[[tuple[Floats, ...], int], list[Floats]]
    exact_part: Floats
    shrunk_controls: int = 0
    events: EventSchedule = NO_EVENTS
    knocks: Callable[[tuple[Floats, ...]], Floats] | None = None


class CommonNumbers(NamedTuple):
    """The seed and the blocks of a simulation. Several simulations may share them."""

    entropy: list[int]
    paths: int
    block_size: int
    threads: int
    # With a stream each for the state, the jumps' sizes and the Brownian motion, a change in how
    # many numbers one of them uses leaves the others as they were.
    separate_streams: bool = False

    @classmethod
    def of(
        cls, paths: int, largest_block: int, rng: np.random.Generator, threads: int
    ) -> "CommonNumbers":
        """At least `paths` paths, in `BATCHES` batches of equal blocks."""
        blocks = BATCHES * math.ceil(paths / (BATCHES * largest_block))
        size = math.ceil(paths / blocks)
        return cls(_entropy(rng), blocks * size, size, threads, separate_streams=True)


def _entropy(rng: np.random.Generator) -> list[int]:
    return rng.integers(2**63, size=2).tolist()


def estimate(
    process: Process, plan: SimulationPlan, paths: int, rng: np.random.Generator, threads: int
) -> tuple[Floats, Floats]:
    """The undiscounted value of each contract in `plan`, and its standard error."""
    numbers = CommonNumbers(_entropy(rng), paths, paths_per_block(process, plan.periods), threads)
    value, error, _ = _simulate(process, plan, numbers)
    return value, error


def estimate_by_batch(process: Process, plan: SimulationPlan, numbers: CommonNumbers) -> Floats:
    """The undiscounted values, as (`BATCHES`, contracts)."""
    return _simulate(process, plan, numbers)[2]


def _simulate(
    process: Process, plan: SimulationPlan, numbers: CommonNumbers
) -> tuple[Floats, Floats, Floats]:
    """The values, their standard errors, and the values by batch if the batches are equal."""
    entropy, paths, size, threads, separate_streams = numbers

    def simulate_block(first: int) -> tuple[int, Floats, Floats, Floats | float]:
        """The number of paths, and each contract's means, scatter matrix and knocks."""
        count = min(size, paths - first)
        stream = np.random.default_rng([*entropy, first])
        activity = process._path_simulator.draw_activity(
            plan.periods, count, stream, approximate=True
        )
        later_streams = stream.spawn(2) if separate_streams else [stream, stream]
        sizes_rng, brownian_rng = later_streams
        block = PathBlock(process, plan.periods, activity, sizes_rng, brownian_rng, plan.events)
        summary = plan.summarise(block)
        means = []
        scatters = []
        for contract in range(len(plan.exact_part)):
            rows = np.array(plan.payoff_and_controls(summary, contract))
            means.append(rows.mean(axis=1))
            rows -= means[-1][:, None]
            scatters.append(rows @ rows.T)
        knocks = plan.knocks(summary) if plan.knocks else math.inf
        return count, np.array(means), np.array(scatters), knocks

    done = 0
    all_knocks = np.zeros(1)
    mean = np.zeros((1, 1))
    scatter = np.zeros((1, 1, 1))
    batch_sums = [np.zeros((1, 1))] * BATCHES
    block_starts = range(0, paths, size)
    queues = (
        block_starts[at : at + _BLOCKS_QUEUED] for at in range(0, len(block_starts), _BLOCKS_QUEUED)
    )
    with ThreadPoolExecutor(threads) as pool:
        blocks = (block for queue in queues for block in pool.map(simulate_block, queue))
        shown = progress(blocks, "Blocks of paths", total=len(block_starts))
        for count, means, scatters, knocks in shown:
            all_knocks = all_knocks + knocks
            batch = done // size % BATCHES
            batch_sums[batch] = batch_sums[batch] + count * means
            # This is the pairwise update of a mean and a scatter matrix.
            deviation = means - mean
            share = count / (done + count)
            between_blocks = deviation[:, :, None] * deviation[:, None, :] * done * share
            scatter = scatter + scatters + between_blocks
            done += count
            mean = mean + deviation * share
    _warn_of_few_knocks(all_knocks.min(), paths)
    coefficients, residual_scatter = _regress(scatter, paths, plan.shrunk_controls)

    def controlled(means: Floats) -> Floats:
        return plan.exact_part + means[..., 0] - (coefficients * means[..., 1:]).sum(axis=-1)

    error = np.sqrt(residual_scatter / (paths * (paths - 1.0)))
    batch_means = np.array(np.broadcast_arrays(*batch_sums)) * (BATCHES / paths)
    return controlled(mean), error, controlled(batch_means)


def _warn_of_few_knocks(knocks: float, paths: int) -> None:
    """All the error is in the paths that knock, and the controls can be fitted to a few of them."""
    if knocks < _MIN_KNOCKS:
        warn(
            f"Only {knocks:.0f} of {paths:,} paths reach a barrier, so its effect on the price is "
            "uncertain, and the standard error may be far too small. Use more paths, until at "
            f"least {_MIN_KNOCKS} do.",
            AccuracyWarning,
        )


def paths_per_block(process: Process, periods: Floats) -> int:
    """The most paths that one block may have."""
    by_work = int(_MAX_BLOCK_STEPS / process._path_simulator.step_count(periods))
    return max(min(_MAX_BLOCK_RETURNS // len(periods), _MAX_BLOCK_PATHS, by_work), _MIN_BLOCK_PATHS)


def _regress(scatter: Floats, paths: int, shrunk: int) -> tuple[Floats, Floats]:
    """Each payoff's coefficients on its controls, and its residual sum of squares.

    The payoff is at position 0 of a scatter matrix, and the controls follow it. The last `shrunk`
    of them are nearly collinear. Least squares would fit them to a few rare paths, and so
    understate the standard error. So they need many paths, and get a ridge penalty, which counts in
    the residuals.
    """
    count = scatter.shape[1] - 1
    used = count if paths >= _MIN_PATHS_FOR_SHRUNK else count - shrunk
    coefficients = np.zeros((len(scatter), count))
    if paths >= _MIN_PATHS_PER_CONTROL * used > 0:
        penalty = np.diag(np.repeat([0.0, _RIDGE], [1 + count - shrunk, shrunk]))
        penalised = (scatter + penalty)[:, : used + 1, : used + 1]
        coefficients[:, :used] = [_control_coefficients(matrix) for matrix in penalised]
    explained_scatter = (coefficients * scatter[:, 0, 1:]).sum(axis=1)
    return coefficients, np.maximum(scatter[:, 0, 0] - explained_scatter, 0.0)


def _control_coefficients(scatter: Floats) -> Floats:
    """Regress a payoff on its controls. One that is constant or redundant gets no weight."""
    norms = np.sqrt(scatter.diagonal()[1:])
    norms = np.where(norms > 1e-9 * np.sqrt(scatter[0, 0]), norms, np.inf)
    scaled = scatter[1:, 1:] / norms / norms[:, None]
    return np.linalg.lstsq(scaled, scatter[1:, 0] / norms, rcond=1e-8)[0] / norms
