"""The nodes of the inversion integral, density(x) = (1 / π) ∫ Re exp(-sx) E exp(sX) du.

It runs over s = tilt + iu, u > 0, by the midpoint rule in a stretched variable. Nodes 2π / P apart
add to the density its copies P away. Long tails, as of large jumps, live at low frequencies alone,
so there the nodes are even in ln u, which costs few of them however long the tails are. At high
frequencies they are 2π / `period` apart, which need only clear the return and the density's edges.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jumpest._core._simd import LANES
from jumpest._core._typing import Complexes, Floats

# The weights fade smoothly around this share of `reach`, so that a transform that has not faded by
# then blurs the density and does not ring in it. The second is the steepness of that fall.
_TAPER_CENTRE = 0.7
_TAPER_STEEPNESS = 14.0
# Beyond this argument sinh is an exponential, to rounding.
_SINH_IS_EXPONENTIAL = 40.0


class Contour(NamedTuple):
    """u = (2π `density` / `period`) asinh(c sinh(k / `density`)) at k = 1/2, 3/2, ..., to `reach`.

    `density` is the number of nodes to an e-fold of u. c makes them even again below `corner`,
    which is a distance from `tilt` within which the transform has no pole.
    """

    corner: float
    density: float
    period: float
    reach: float
    tilt: float = 0.0

    @property
    def blocks(self) -> int:
        """The number of blocks of nodes."""
        transition = 2 * math.pi * self.density / self.period
        count = self.density * (
            self.reach / transition + math.log(max(transition / self.corner, 1.0))
        )
        return math.ceil(count / LANES)


@functools.lru_cache(maxsize=64)
def nodes(contour: Contour) -> tuple[Complexes, Floats]:
    """s and the log of its weight, as (blocks, lanes)."""
    corner, density, period, reach, tilt = contour
    transition = 2 * math.pi * density / period
    k = (np.arange(contour.blocks * LANES).reshape(-1, LANES) + 0.5) / density
    clipped = np.minimum(k, _SINH_IS_EXPONENTIAL)
    ratio = min(corner / transition, 1.0)
    inner = ratio * np.sinh(clipped)
    u = transition * (np.arcsinh(inner) + k - clipped)
    spacing = transition / density * ratio * np.cosh(clipped) / np.hypot(1.0, inner)
    taper = special.log_ndtr((_TAPER_CENTRE - u / reach) * _TAPER_STEEPNESS * math.sqrt(2))
    return tilt + 1j * u, np.log(spacing / math.pi) + taper


def nodes_below(contour: Contour, frequency: float) -> tuple[Complexes, Floats]:
    """The first block of `nodes`, and any others that start below this `frequency`."""
    s, log_weights = nodes(contour)
    blocks = 1 + s[1:, 0].imag.searchsorted(frequency)
    return s[:blocks], log_weights[:blocks]


def round_up_to_half_octave(value: float) -> float:
    """The next power of √2. Nearby parameters then share their nodes."""
    return float(2 ** (math.ceil(2 * math.log2(value)) / 2))
