"""Derivatives and shifts of a function known at uneven nodes, as matrices.

Each row differentiates the polynomial through about eight nodes. A term that carries
the state one way takes one more node on that side, which damps oscillations. Stencils shrink
toward an end that the state seldom reaches, and turn one-sided at zero, which it does.
"""

import numpy as np
from scipy import sparse

from jumpest._core._jit import kernel
from jumpest._core._typing import Floats, Ints

# A central stencil has this many nodes on each side.
_HALF_WIDTH = 4


def operators(nodes: Floats, jump_size: float) -> dict[str, Floats]:
    """The operators that do not depend on the parameters, for jumps of about `jump_size`.

    A stream of tiny jumps acts through the "upward" derivative, and a fast decay nearly cancels it.
    The errors of the two stencils would add up, so the part of the decay that cancels, "matched",
    uses the jumps' stencil. The jumps' second-order term, "upward" squared, would amplify
    oscillations, and "correction" turns it into "second". Neither applies where a jump spans
    several nodes.
    """
    upward = derivative(nodes, 1, direction=1)
    downward = derivative(nodes, 1, direction=-1)
    second = derivative(nodes, 2)
    # This is near 1 where a jump is smaller than the spacing of the nodes, and near 0 elsewhere.
    subgrid = 1 / (1 + (jump_size / np.gradient(nodes)[:, None]) ** 4)
    return {
        "identity": np.eye(len(nodes)),
        "central": derivative(nodes, 1),
        "upward": upward,
        "downward": downward,
        "second": second,
        "matched": downward + subgrid * (upward - downward),
        "correction": subgrid * (second - upward @ upward),
    }


def derivative(nodes: Floats, order: int, direction: int = 0) -> Floats:
    """The first or second derivative. `direction` is -1 or 1 for a state that falls or rises."""
    size = len(nodes)
    rows = np.arange(len(nodes))
    below = _HALF_WIDTH - (direction > 0)
    above = _HALF_WIDTH - (direction < 0)
    first = rows - below
    last = rows + above
    overshoot = np.maximum(last - (size - 1), 0)
    first = first + overshoot
    last = last - overshoot
    if nodes[0] > 0:
        undershoot = np.maximum(-first, 0)
        first = first + undershoot
        last = last - undershoot
    else:
        first = np.maximum(first, 0)
        last = np.maximum(last, _HALF_WIDTH + 1)
    return _lagrange_matrix(nodes, nodes, first, last, order)


def shift(nodes: Floats, distance: float, order: int) -> Floats:
    """The value, or the first derivative, at `distance` above each node, up to the last."""
    targets = np.minimum(nodes + distance, nodes[-1])
    size = len(nodes)
    cells = nodes.searchsorted(targets, "right") - 1
    reach = np.minimum(_HALF_WIDTH, size - 1 - cells)
    if nodes[0] > 0:
        reach = np.minimum(reach, cells + 1)
    first = np.minimum(np.maximum(cells + 1 - reach, 0), size - 1)
    last = np.maximum(cells + reach, _HALF_WIDTH + 1 if nodes[0] == 0 else 0)
    return _lagrange_matrix(nodes, targets, first, last, order)


@kernel
def _lagrange_matrix(nodes: Floats, targets: Floats, first: Ints, last: Ints, order: int) -> Floats:
    """Lagrange's polynomials on nodes `first` to `last`, differentiated at each target."""
    matrix = np.zeros((len(targets), len(nodes)))
    for row in range(len(targets)):
        for column in range(first[row], last[row] + 1):
            value = 1.0
            slope = 0.0
            curvature = 0.0
            for other in range(first[row], last[row] + 1):
                if other != column:
                    inverse_gap = 1 / (nodes[column] - nodes[other])
                    factor = (targets[row] - nodes[other]) * inverse_gap
                    curvature = curvature * factor + 2 * slope * inverse_gap
                    slope = slope * factor + value * inverse_gap
                    value *= factor
            matrix[row, column] = (value, slope, curvature)[order]
    return matrix


def interpolation(nodes: Floats, targets: Floats, points: int) -> sparse.csr_array:
    """The value at each target of the polynomial through the nearest `points` nodes."""
    points = min(points, len(nodes))
    first = np.clip(nodes.searchsorted(targets) - points // 2, 0, len(nodes) - points)
    columns = first[:, None] + np.arange(points)
    stencil_nodes = nodes[columns]
    other = ~np.eye(points, dtype=bool)
    spans = np.where(other, stencil_nodes[:, :, None] - stencil_nodes[:, None, :], 1.0)
    weights = np.where(other, (targets[:, None] - stencil_nodes)[:, None, :] / spans, 1.0).prod(
        axis=2
    )
    rows = np.arange(len(targets) + 1) * points
    return sparse.csr_array((weights.ravel(), columns.ravel(), rows), (len(targets), len(nodes)))
