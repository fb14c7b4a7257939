"""Distribution functions of rescaled jumps, which follow the diagonal if the null holds.

The plain versions put each jump at the end of its period. That bends them even under
the null, by an amount that depends on how the intensity reacts to the jumps, which a
test cannot know. The corrected versions have the diagonal as their mean for any
intensity that is known in advance. Each function takes one sample, or one in each row.
"""

from typing import NamedTuple

import numpy as np

from jumpest._core._typing import Floats, Ints

# A probability of 1 would have an infinite hazard.
_MAX_PROBABILITY = 1 - 1e-9
# A narrower interval would make the running sum of the densities inaccurate.
_MIN_INTERVAL_WIDTH = 1e-7


# Pickles of a `KSResult` name this class and its module.
class Curve(NamedTuple):
    """The corners of a piecewise linear distribution function on [0, 1], of `size` values."""

    points: Floats
    heights: Floats
    size: int

    @property
    def scaled_distance(self) -> Floats:
        """Kolmogorov's statistic: √`size` times the largest distance from the diagonal."""
        return self.size**0.5 * np.abs(self.heights - self.points).max(axis=-1)


def empirical_cdf(uniforms: Floats) -> Curve:
    """The empirical distribution function, with two corners at each step."""
    size = uniforms.shape[-1]
    points = np.sort(uniforms).repeat(2, axis=-1)
    heights = np.arange(1, 2 * size + 1) // 2 / size
    return Curve(points, heights, size)


def exponential_pit(values: Floats) -> Floats:
    """The probability integral transforms under the exponential law that has each row's mean."""
    return -np.expm1(-values / values.mean(axis=-1, keepdims=True))


def hazards(intensity: Floats, count: int) -> Floats:
    """Each period's integrated hazard -ln(1 - p), where p is its probability of a jump.

    The probabilities are proportional to `intensity`, are capped at 1, and sum to `count`.
    """
    probability = intensity * (count / intensity.sum())
    while probability.max() > 1:
        is_capped = probability >= 1
        rescaled = probability * (count - is_capped.sum()) / probability[~is_capped].sum()
        probability = np.where(is_capped, 1.0, rescaled)
    return -np.log1p(-np.minimum(probability, _MAX_PROBABILITY))


def plain_arrivals(intensity: Floats, periods: Ints) -> Curve:
    """The distribution of the integrated intensity at each jump, as a share of its total."""
    return empirical_cdf(intensity.cumsum()[periods] / intensity.sum())


def corrected_arrivals(hazard: Floats, periods: Ints) -> Curve:
    """`plain_arrivals` with each jump in the middle of its period, and no probability above 1."""
    probability = -np.expm1(-hazard)
    at_midpoints = probability.cumsum() - probability / 2
    return empirical_cdf(at_midpoints[periods] / probability.sum())


def plain_gaps(intensity: Floats, periods: Ints) -> Curve:
    """The distribution of the integrated intensity between jumps, after `exponential_pit`."""
    gaps = np.diff(intensity.cumsum()[periods], prepend=0.0)
    return empirical_cdf(exponential_pit(gaps))


def corrected_gaps(hazard: Floats, periods: Ints) -> Curve:
    """`plain_gaps` with each gap spread evenly over the probabilities that its last period covers.

    This is the non-randomised transform of Czado, Gneiting and Held, "Predictive Model
    Assessment for Count Data".
    """
    size = periods.shape[-1]
    gaps = np.diff(hazard.cumsum()[periods], prepend=0.0)
    upper = -np.expm1(-gaps)
    lower = -np.expm1(hazard[periods] - gaps)
    width = np.maximum(upper - lower, _MIN_INTERVAL_WIDTH)
    # The density steps up by 1 / width where an interval begins, and down where it ends.
    points = np.concatenate([upper - width, upper], axis=-1)
    steps = np.concatenate([1 / width, -1 / width], axis=-1)
    order = points.argsort(axis=-1)
    points = np.take_along_axis(points, order, -1)
    steps = np.take_along_axis(steps, order, -1)
    density = (steps.cumsum(axis=-1) - steps) / size
    heights = (density * np.diff(points, prepend=0.0)).cumsum(axis=-1)
    return Curve(points, heights, size)
