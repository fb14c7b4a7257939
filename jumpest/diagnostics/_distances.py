"""Distribution functions of rescaled jumps, which follow the diagonal if the null holds.

The plain versions put each jump at the end of its period. That bends them even under
the null, by an amount that depends on how the intensity reacts to the jumps, which a
test cannot know. The corrected versions have the diagonal as their mean for any
intensity that is known in advance. Each function takes one sample, or one in each row.
"""

from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats, Ints


class Curve(NamedTuple):
    """The corners of a distribution function on [0, 1], made from `size` values."""

    points: Floats
    heights: Floats
    size: int

    @property
    def scaled_distance(self) -> Floats:
        """The root of `size` times the largest distance from the diagonal."""
        return self.size**0.5 * np.abs(self.heights - self.points).max(axis=-1)


def steps(uniforms: Floats) -> Curve:
    """The empirical distribution function."""
    size = uniforms.shape[-1]
    return Curve(np.sort(uniforms).repeat(2, axis=-1), np.arange(1, 2 * size + 1) // 2 / size, size)


def exponential(values: Floats) -> Floats:
    """The distribution function of the exponential law that has each row's mean."""
    return -np.expm1(-values / values.mean(axis=-1, keepdims=True))


def hazards(rates: Floats, count: int) -> Floats:
    """-ln(1 - chance), for chances in proportion to `rates`, up to 1, that sum to `count`."""
    chance = rates * (count / rates.sum())
    while chance.max() > 1:
        full = chance >= 1
        chance = np.where(full, 1.0, chance * (count - full.sum()) / chance[~full].sum())
    return -np.log1p(-np.minimum(chance, 1 - 1e-9))


def plain_arrivals(rates: Floats, periods: Ints) -> Curve:
    """Each jump's share of the integrated intensity."""
    return steps(rates.cumsum()[periods] / rates.sum())


def corrected_arrivals(hazard: Floats, periods: Ints) -> Curve:
    """The same with each jump in mid-period, and no chance above 1."""
    chance = -np.expm1(-hazard)
    return steps((chance.cumsum() - chance / 2)[periods] / chance.sum())


def plain_gaps(rates: Floats, periods: Ints) -> Curve:
    """The integrated intensity between jumps, under the exponential law of its mean."""
    return steps(exponential(np.diff(rates.cumsum()[periods], prepend=0.0)))


def corrected_gaps(hazard: Floats, periods: Ints) -> Curve:
    """The same, with each gap spread over the probabilities that its last period covers.

    This is the non-randomised transform of Czado, Gneiting and Held, "Predictive Model
    Assessment for Count Data".
    """
    through = np.diff(hazard.cumsum()[periods], prepend=0.0)
    size = periods.shape[-1]
    high = -np.expm1(-through)
    # A least width keeps the running sum of the slopes accurate.
    width = np.maximum(high + np.expm1(hazard[periods] - through), 1e-7)
    points = np.concatenate([high - width, high], axis=-1)
    order = points.argsort(axis=-1)
    points = np.take_along_axis(points, order, -1)
    bends = np.take_along_axis(np.concatenate([1 / width, -1 / width], axis=-1), order, -1)
    slopes = (bends.cumsum(axis=-1) - bends) / size
    return Curve(points, (slopes * np.diff(points, prepend=0.0)).cumsum(axis=-1), size)
