"""How accurately a pass of the moment filter inverts its transforms."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jumpest._core._typing import Complexes, Floats, Ints
from jumpest.filters.moments._contours import Contour


class SaddleNodes(NamedTuple):
    """One return's own `contour`, of which it uses the first `blocks`.

    `log_transform` is that at the contour's tilt, and `steps` are those of Runge and Kutta.
    """

    contour: Contour
    blocks: int
    log_transform: float
    steps: int


@dataclass(frozen=True, eq=False)
class HeldNodes:
    """The nodes that one pass chose. On them, the likelihood is smooth in the parameters.

    Attributes
    ----------
    s, log_weights, steps
        Those of the common table.
    spans
        Each return's blocks of that table. They are none for a return that is among the `saddles`.
    saddles
        By the position of the return.
    """

    s: Complexes
    log_weights: Floats
    steps: int
    spans: NDArray[np.unsignedinteger]
    saddles: Mapping[int, SaddleNodes]

    @cached_property
    def in_use(self) -> tuple[Complexes, Floats, Ints]:
        """`s`, `log_weights` and `spans`, without the blocks that no return uses."""
        count = len(self.s)
        started, ended = (np.bincount(ends, minlength=count + 1).cumsum() for ends in self.spans.T)
        is_used = (started > ended)[:-1]
        used_before = np.append(0, is_used.cumsum())
        return self.s[is_used], self.log_weights[is_used], used_before[self.spans]


class Accuracy(NamedTuple):
    """How accurately to invert.

    Attributes
    ----------
    fineness
        Multiplies the number of nodes.
    tolerance
        A sum ends where its terms fall below this share of it.
    depth
        A density below this share of its terms gets a contour of its own.
    reach
        The highest frequency, in units of one over `deviation`.
    deviation
        By default, that of the Brownian part of a return. A search holds it still.
    extrapolates
        Whether a sum also ends where its terms are only predicted to fall below the `tolerance`.
    held
        Nodes to use as they are, in place of those that the other fields would choose.
    """

    fineness: float
    tolerance: float
    depth: float
    reach: float
    deviation: float | None = None
    extrapolates: bool = False
    held: HeldNodes | None = None


# For the steps of a search and for its Hessian, wherever a finer pass agrees with it.
COARSE = Accuracy(0.75, 3e-4, 1e-4, 60.0, extrapolates=True)
# For the same elsewhere, and for sampling.
ROUGH = Accuracy(1.0, 1e-4, 1e-5, 60.0)
# For the end of a search, and the first of the checked passes.
FINE = Accuracy(1.5, 1e-6, 1e-6, 120.0)
# For a reported log-likelihood.
EXACT = Accuracy(3.0, 1e-9, 1e-6, 240.0)
