"""Climb a network's likelihood by Newton's method, within limits.

A mass of 0 is a common estimate, and a limit that the search must reach exactly. So each step
maximises the quadratic model within the limits and a trust region, which is bounded least squares.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from jumpest._core._typing import Flags, Floats, Ints
from jumpest.estimation.search._optimiser import positive_definite
from jumpest.estimation.search.network._network import Local, Network

# The least curvature of coordinates that are scaled to a curvature near 1.
_FLATTEST = 1e-9
_MOST_STEPS = 100
_MOST_FAILURES = 12


class Box(NamedTuple):
    """The limits of each coordinate, and its longest step.

    `held` are the excitations that are fixed at a value above 0, whose masses follow their decays.
    """

    lower: Floats
    upper: Floats
    reach: Floats
    held: dict[int, float]


class Peak(NamedTuple):
    """The end of a climb. `gain` is what a further step promises."""

    point: Floats
    llf: float
    gain: float


def following(network: Network, box: Box, point: Floats) -> Floats:
    """`point`, with the masses of held excitations at excitation / decay."""
    point = point.copy()
    layout = network.layout
    for at, excitation in box.held.items():
        point[at] = excitation * np.exp(-point[layout.rate[layout.mass == at][0]])
    return point


def constrained(network: Network, box: Box, point: Floats, local: Local) -> tuple[Local, Floats]:
    """`local` as those masses follow, and the derivative of the point by its free coordinates."""
    carry = np.eye(len(point))
    layout = network.layout
    bends = np.zeros(len(point))
    if not box.held:
        return local, carry
    for at in box.held:
        rate = layout.rate[layout.mass == at][0]
        carry[at, rate] = -point[at]
        bends[rate] += point[at] * local.gradient[at]
    information, outer = (carry.T @ matrix @ carry for matrix in local[2:])
    return Local(local.llf, local.gradient @ carry, information - np.diag(bends), outer), carry


def targets_of(network: Network, free: Flags) -> Ints:
    """The targets whose likelihood depends on any `free` coordinate."""
    return np.flatnonzero([free[network.layout.own(at)].any() for at in range(network.layout.size)])


def climb(network: Network, box: Box, point: Floats, free: Flags, tolerance: float) -> Peak:
    """Go up in the `free` coordinates. The height is that of the targets that they touch."""
    targets = targets_of(network, free)
    trust = 1.0
    gain = 0.0
    failures = 0
    point = following(network, box, point)
    local = constrained(network, box, point, network.at(point, targets))[0]
    for _ in range(_MOST_STEPS if np.isfinite(local.llf) else 0):
        step, gain = _step(local, box, point, free, trust)
        if gain < tolerance * trust or failures >= _MOST_FAILURES:
            break
        trial = following(network, box, (point + step).clip(box.lower, box.upper))
        found = network.at(trial, targets)
        if found.llf > local.llf:
            trust = min(2 * trust, 1.0) if found.llf - local.llf > gain / 2 else trust
            point = trial
            local = constrained(network, box, trial, found)[0]
            failures = 0
        else:
            trust = trust / 3
            failures = failures + 1
    return Peak(point, local.llf, gain)


def _step(local: Local, box: Box, point: Floats, free: Flags, trust: float) -> tuple[Floats, float]:
    # The decay of a term with no mass has no effect, and a limit that is pressed holds.
    pressed = ((point <= box.lower) & (local.gradient <= 0)) | (
        (point >= box.upper) & (local.gradient >= 0)
    )
    sizes = np.sqrt(local.outer.diagonal())
    step = np.zeros(len(point))
    # A feature that is 0 at every event only costs, so its mass goes.
    useless = free & (sizes == 0) & (local.gradient < 0) & ~pressed
    step[useless] = trust * (box.lower - point)[useless]
    if (moving := free & ~pressed & (sizes > 0)).any():
        sizes = sizes[moving]
        block = np.ix_(moving, moving)
        scaled = local.information[block] / np.outer(sizes, sizes)
        root = linalg.cholesky(positive_definite(scaled, _FLATTEST))
        slopes = local.gradient[moving] / sizes
        wanted = linalg.solve_triangular(root, slopes, trans="T")
        # A baseline or a mass may fall to its limit at once, while steps go well.
        low = sizes * trust * np.maximum(box.lower - point, -box.reach)[moving]
        high = sizes * trust * np.minimum(box.upper - point, box.reach)[moving]
        move = linalg.solve_triangular(root, wanted)
        if (move < low).any() or (move > high).any():
            found = optimize.lsq_linear(root, wanted, (low, high), "bvls")
            move = np.where(found.active_mask < 0, low * (1 + 1e-12), found.x)
        step[moving] = move / sizes
        return step, float(local.gradient @ step - np.sum((root @ move) ** 2) / 2)
    return step, float(local.gradient @ step)
