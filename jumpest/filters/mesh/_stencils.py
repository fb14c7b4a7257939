"""Derivatives and shifts of a function known at uneven nodes, as matrices.

Each row differentiates the polynomial through about eight nodes. A term that carries
the state one way takes one more node on that side, which damps ripples. Stencils shrink
toward an end that the state seldom reaches, and turn one-sided at zero, which it does.
"""

import numpy as np
from scipy import sparse

from jumpest._core._jit import kernel
from jumpest._core._typing import Floats, Ints

_REACH = 4


def operators(nodes: Floats, leap: float) -> dict[str, Floats]:
    """The operators that do not depend on the parameters, for jumps of about the size `leap`.

    A stream of tiny jumps acts through "rise", and a fast decay nearly cancels it. The two
    stencils' errors would add up, so the part of the decay that cancels, "offset", borrows
    the jumps' stencil. Their second-order term, "rise" squared, would feed ripples, and
    "mend" turns it into "curve". Neither applies where a jump spans several nodes.
    """
    leans = {"slope": (1, 0), "fall": (1, -1), "rise": (1, 1), "curve": (2, 0)}
    made = {name: derivative(nodes, *how) for name, how in leans.items()}
    tiny = 1 / (1 + (leap / np.gradient(nodes)[:, None]) ** 4)
    return made | {
        "value": np.eye(len(nodes)),
        "offset": made["fall"] + tiny * (made["rise"] - made["fall"]),
        "mend": tiny * (made["curve"] - made["rise"] @ made["rise"]),
    }


def derivative(nodes: Floats, order: int, lean: int = 0) -> Floats:
    """The first or second derivative. `lean` is -1 or 1 for a state that falls or rises."""
    size = len(nodes)
    rows = np.arange(len(nodes))
    below = _REACH - (lean > 0)
    above = _REACH - (lean < 0)
    first = rows - below
    last = rows + above
    over = np.maximum(last - (size - 1), 0)
    first = first + over
    last = last - over
    if nodes[0] > 0:
        under = np.maximum(-first, 0)
        first = first + under
        last = last - under
    else:
        first = np.maximum(first, 0)
        last = np.maximum(last, _REACH + 1)
    return _weights(nodes, nodes, first, last, order)


def shift(nodes: Floats, distance: float, order: int) -> Floats:
    """The value, or the first derivative, at `distance` above each node, up to the last."""
    targets = np.minimum(nodes + distance, nodes[-1])
    size = len(nodes)
    cells = nodes.searchsorted(targets, "right") - 1
    reach = np.minimum(_REACH, size - 1 - cells)
    if nodes[0] > 0:
        reach = np.minimum(reach, cells + 1)
    first = np.minimum(np.maximum(cells + 1 - reach, 0), size - 1)
    last = np.maximum(cells + reach, (_REACH + 1) * (nodes[0] == 0))
    return _weights(nodes, targets, first, last, order)


@kernel
def _weights(nodes: Floats, targets: Floats, first: Ints, last: Ints, order: int) -> Floats:
    """Lagrange's polynomials on nodes `first` to `last`, differentiated at each target."""
    matrix = np.zeros((len(targets), len(nodes)))
    for row in range(len(targets)):
        for column in range(first[row], last[row] + 1):
            value = 1.0
            slope = 0.0
            curve = 0.0
            for other in range(first[row], last[row] + 1):
                if other != column:
                    rise = 1 / (nodes[column] - nodes[other])
                    level = (targets[row] - nodes[other]) * rise
                    curve = curve * level + 2 * slope * rise
                    slope = slope * level + value * rise
                    value *= level
            matrix[row, column] = (value, slope, curve)[order]
    return matrix


def interpolation(nodes: Floats, targets: Floats, points: int) -> sparse.csr_array:
    """The value at each target of the polynomial through the nearest `points` nodes."""
    points = min(points, len(nodes))
    first = np.clip(nodes.searchsorted(targets) - points // 2, 0, len(nodes) - points)
    columns = first[:, None] + np.arange(points)
    near = nodes[columns]
    other = ~np.eye(points, dtype=bool)
    spans = np.where(other, near[:, :, None] - near[:, None, :], 1.0)
    weights = np.where(other, (targets[:, None] - near)[:, None, :] / spans, 1.0).prod(axis=2)
    rows = np.arange(len(targets) + 1) * points
    return sparse.csr_array((weights.ravel(), columns.ravel(), rows), (len(targets), len(nodes)))
