"""Monte Carlo in blocks of paths.

Each block has a random stream of its own and is reduced to its means and covariances, in a fixed
order. So memory is bounded, and the result for a seed does not depend on the number of threads.
The kernels that draw the paths release the interpreter's lock.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._docs import documented
from jumpest._core._progress import progress
from jumpest._core._typing import Floats
from jumpest.processes._base import Process
from jumpest.processes._simulator import Activity

MAX_PATHS = 1_000_000_000
# A block holds at most so many returns, and so many paths. It also takes at most so many steps,
# about a second's work, since neither the progress bar nor an interruption reaches inside it.
_BLOCK_RETURNS = 100_000
_BLOCK_PATHS = 8192
_BLOCK_STEPS = 20_000_000
_FEWEST_BLOCK_PATHS = 16
_BLOCKS_QUEUED = 32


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


class Block(NamedTuple):
    """Some paths of a process: their activity in each period, and a source of more randomness."""

    process: Process
    periods: Floats
    activity: Activity
    rng: np.random.Generator

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each return, given all but the Brownian motion."""
        mean = self.process._path_simulator.conditional_drift(self.activity, self.periods[:, None])
        jumps = self.process._path_simulator.draw_compensated_jumps(self.activity, self.rng)
        return mean + jumps, np.maximum(self.activity.variance, 0.0)

    def returns(self) -> Floats:
        """The log returns, as (periods, paths)."""
        mean, variance = self.moments()
        return mean + np.sqrt(variance) * self.rng.standard_normal(mean.shape)

    def logs(self) -> Floats:
        """The log of the price over the spot, now and after each period."""
        return np.pad(self.returns(), ((1, 0), (0, 0))).cumsum(axis=0)


class Plan(NamedTuple):
    """How to simulate contracts that share their dates.

    `summarise` reduces a block to what the payoffs need. For each contract, `pay` turns that into
    rows: a payoff, and then controls of mean zero. `exact` is added to the payoff's mean.
    """

    periods: Floats
    summarise: Callable[[Block], tuple[Floats, ...]]
    pay: Callable[[tuple[Floats, ...], int], list[Floats]]
    exact: Floats


def estimate(
    process: Process, plan: Plan, paths: int, rng: np.random.Generator, threads: int
) -> tuple[Floats, Floats]:
    """The undiscounted value of each contract in `plan`, and its standard error."""
    size = _block_paths(process, plan.periods)
    entropy = rng.integers(2**63, size=2).tolist()

    def run(first: int) -> tuple[int, Floats, Floats]:
        count = min(size, paths - first)
        stream = np.random.default_rng([*entropy, first])
        activity = process._path_simulator.draw_activity(
            plan.periods, count, stream, approximate=True
        )
        summary = plan.summarise(Block(process, plan.periods, activity, stream))
        means = []
        squares = []
        for at in range(len(plan.exact)):
            rows = np.array(plan.pay(summary, at))
            means.append(rows.mean(axis=1))
            rows -= means[-1][:, None]
            squares.append(rows @ rows.T)
        return count, np.array(means), np.array(squares)

    done = 0
    mean = np.zeros((1, 1))
    square = np.zeros((1, 1, 1))
    firsts = range(0, paths, size)
    waves = (firsts[at : at + _BLOCKS_QUEUED] for at in range(0, len(firsts), _BLOCKS_QUEUED))
    with ThreadPoolExecutor(threads) as pool:
        blocks = (block for wave in waves for block in pool.map(run, wave))
        for count, means, squares in progress(blocks, "Blocks of paths", total=len(firsts)):
            gap = means - mean
            share = count / (done + count)
            square = square + squares + gap[:, :, None] * gap[:, None, :] * done * share
            done = done + count
            mean = mean + gap * share
    # Regress each payoff on its controls, if there are paths enough to do that without bias.
    slopes = np.zeros_like(mean[:, 1:])
    if paths >= 200 * slopes.shape[1] > 0:
        slopes = np.array([_slopes(square[at]) for at in range(len(square))])
    left = np.maximum(square[:, 0, 0] - (slopes * square[:, 0, 1:]).sum(axis=1), 0.0)
    value = plan.exact + mean[:, 0] - (slopes * mean[:, 1:]).sum(axis=1)
    return value, np.sqrt(left / (paths * (paths - 1.0)))


def _block_paths(process: Process, periods: Floats) -> int:
    by_work = int(_BLOCK_STEPS / process._path_simulator.step_count(periods))
    return max(min(_BLOCK_RETURNS // len(periods), _BLOCK_PATHS, by_work), _FEWEST_BLOCK_PATHS)


def _slopes(square: Floats) -> Floats:
    """A control that is constant, or repeats others, gets no weight of its own."""
    sizes = np.sqrt(square.diagonal()[1:])
    sizes = np.where(sizes > 1e-9 * np.sqrt(square[0, 0]), sizes, np.inf)
    scaled = square[1:, 1:] / sizes / sizes[:, None]
    return np.linalg.lstsq(scaled, square[1:, 0] / sizes, rcond=1e-8)[0] / sizes
