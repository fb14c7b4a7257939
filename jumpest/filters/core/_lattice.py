"""Where to tabulate a function of the return, and how to read it back.

Common returns are interpolated from an even lattice by Lagrange's formula. A return
outside the lattice's range is rare, and may lie where the function is steep, so it
becomes a node of its own and is evaluated exactly. How a return is treated depends on
its value alone, never on the other returns, so a filter stays causal to the last bit.
"""

from typing import NamedTuple

import numpy as np

from jumpest._core._jit import kernel
from jumpest._core._typing import Flags, Floats, Ints

POINTS = 6
_LEFT = POINTS // 2 - 1
_DENOMINATORS = np.array(
    [np.prod([c - d for d in range(POINTS) if d != c]) for c in range(POINTS)], dtype=float
)


class Lattice(NamedTuple):
    """Nodes at the multiples of `spacing`, used for returns between `low` and `high`."""

    spacing: float
    low: float
    high: float


NO_LATTICE = Lattice(1.0, 0.0, 0.0)


class Stencil(NamedTuple):
    """f(x[t]) is the sum over c of weights[t, c] f(nodes[taps[t, c]]). Nodes ascend."""

    nodes: Floats
    taps: Ints
    weights: Floats


def stencil(returns: Floats, lattice: Lattice) -> Stencil:
    """The nodes that `returns` need, and each return's weights on them."""
    spacing, low, high = lattice
    inside = (returns > low) & (returns < high)
    origin = int(np.floor(low / spacing)) - _LEFT
    used = np.zeros(int(np.floor(high / spacing)) - origin + POINTS, dtype=np.int64)
    index, weights = _lagrange(returns / spacing, inside, origin, used)
    cells = np.flatnonzero(used)
    regular = (cells + origin) * spacing
    rare = returns[~inside]
    nodes = np.union1d(regular, rare).astype(float)
    used[cells] = nodes.searchsorted(regular)
    index = used[index]
    index[~inside] = nodes.searchsorted(rare)[:, None]
    return Stencil(nodes, index, weights)


@kernel
def _lagrange(position: Floats, inside: Flags, origin: int, used: Ints) -> tuple[Ints, Floats]:
    index = np.zeros((len(position), POINTS), dtype=np.int64)
    weights = np.zeros((len(position), POINTS))
    for t in range(len(position)):
        if not inside[t]:
            weights[t, 0] = 1.0
            continue
        start = int(np.floor(position[t])) - _LEFT
        for c in range(POINTS):
            weight = 1.0 / _DENOMINATORS[c]
            for d in range(POINTS):
                if d != c:
                    weight *= position[t] - (start + d)
            weights[t, c] = weight
            index[t, c] = start - origin + c
            used[start - origin + c] = 1
    return index, weights
