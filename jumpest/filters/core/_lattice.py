"""Where to tabulate a function of the return, and how to read it back.

Common returns are interpolated from an even lattice by Lagrange's formula. A return
outside the lattice's range is rare, and may lie where the function is steep, so it
becomes a node of its own and is evaluated exactly. How a return is treated depends on
its value alone, never on the other returns, so a filter stays causal to the last bit.
"""

import itertools
from typing import NamedTuple

import numpy as np

from jumpest._core._jit import kernel
from jumpest._core._typing import Flags, Floats, Ints

# The nodes that a return is interpolated from.
STENCIL_SIZE = 6
# This many of them lie below the return's own cell.
_NODES_BELOW = STENCIL_SIZE // 2 - 1
# The denominators of Lagrange's polynomials on the nodes 0, 1, 2, ...
_DENOMINATORS = np.array(
    [np.prod([c - d for d in range(STENCIL_SIZE) if d != c]) for c in range(STENCIL_SIZE)],
    dtype=float,
)


class Lattice(NamedTuple):
    """Nodes at the multiples of `spacing`, used for returns between `low` and `high`."""

    spacing: float
    low: float
    high: float


# Its range is empty, so every return is evaluated exactly.
NO_LATTICE = Lattice(1.0, 0.0, 0.0)


class Stencil(NamedTuple):
    """f(x[t]) is the sum over c of weights[t, c] f(nodes[node_index[t, c]]). Nodes ascend."""

    nodes: Floats
    node_index: Ints
    weights: Floats


def stencil(returns: Floats, lattice: Lattice) -> Stencil:
    """The nodes that `returns` need, and each return's weights on them."""
    spacing, low, high = lattice
    inside = (returns > low) & (returns < high)
    origin = int(np.floor(low / spacing)) - _NODES_BELOW
    used = np.zeros(int(np.floor(high / spacing)) - origin + STENCIL_SIZE, dtype=np.int64)
    index, weights = _lagrange_weights(returns / spacing, inside, origin, used)
    cells = np.flatnonzero(used)
    lattice_nodes = (cells + origin) * spacing
    nodes, node_of = np.unique(np.append(lattice_nodes, returns[~inside]), return_inverse=True)
    node_of_cell = np.zeros_like(used)
    node_of_cell[cells] = node_of[: len(cells)]
    index = node_of_cell[index]
    index[~inside] = node_of[len(cells) :, None]
    return Stencil(nodes, index, weights)


def slope_weights(returns: Floats, spacing: float) -> Floats:
    """The weights that give the derivative of f, for returns that lie inside their lattice."""
    position = returns / spacing
    distances = (position - np.floor(position) + _NODES_BELOW)[:, None] - np.arange(STENCIL_SIZE)
    weights = np.zeros_like(distances)
    # The derivative of a product is the sum of the products that leave one factor out.
    for node, left_out in itertools.permutations(range(STENCIL_SIZE), 2):
        weights[:, node] += np.delete(distances, [node, left_out], axis=1).prod(axis=1)
    return weights / (_DENOMINATORS * spacing)


@kernel
def _lagrange_weights(
    position: Floats, inside: Flags, origin: int, used: Ints
) -> tuple[Ints, Floats]:
    """Each position's cells, counted from `origin`, and their weights. It marks them as `used`."""
    index = np.zeros((len(position), STENCIL_SIZE), dtype=np.int64)
    weights = np.zeros((len(position), STENCIL_SIZE))
    for t in range(len(position)):
        if not inside[t]:
            weights[t, 0] = 1.0
            continue
        start = int(np.floor(position[t])) - _NODES_BELOW
        for c in range(STENCIL_SIZE):
            weight = 1.0 / _DENOMINATORS[c]
            for d in range(STENCIL_SIZE):
                if d != c:
                    weight *= position[t] - (start + d)
            weights[t, c] = weight
            index[t, c] = start - origin + c
            used[start - origin + c] = 1
    return index, weights
