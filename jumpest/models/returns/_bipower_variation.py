"""Bipower variation, whose gap to realised variance is an observation of the jumps.

A jump adds its square to realised variance (rv), and little to bipower variation (bv). It shows in
rv with the probability `jump_seen`, as it may come overnight. So the gap ln(rv / bv) multiplies the
weight of the paths with a jump by

    1 + jump_seen (likelihood ratio of the gap - 1).
"""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter, Prior
from jumpest._core._domains import Domain
from jumpest._core._dual import Dual
from jumpest._core._jit import kernel
from jumpest._core._typing import Floats, Ints, Values
from jumpest.data.returns._returns import Returns
from jumpest.filters.moments._update import LOG_FACTOR, Update
from jumpest.models.returns._observation import Observation, SeriesWriter, SimulatedPath

# With no jump, the gap is Student's, with these degrees of freedom and this ninth decile.
_GAP_DEGREES = 4
_GAP_DECILE = 1.533
# Its scale falls as a day's bars grow in number, so the days so far estimate it, and its centre.
# Those of five-minute bars count as this many days.
_GAP_CENTRE = 0.05
_GAP_SCALE = 0.12
_GAP_DAYS = 5
# The estimate of the scale is at least this.
_MIN_GAP_SCALE = 0.03
# A jump that shows in rv adds far more, with this relative error.
_JUMP_ERROR = 0.35
# The likelihood ratio multiplies the inversion's error too, so it saturates here.
_MAX_LIKELIHOOD_RATIO = 200.0
# The ratio is a closed form in each period, so a central difference with this step is good to 1e-9.
_STEP = 1e-5


class BipowerVariation(Observation):
    """The `frame` of rv and bv beside the `returns`, for jumps of at least `threshold`.

    It follows `RealizedVariance` in a model's list, and that describes both columns.
    """

    parameters = (
        Parameter(
            "jump_seen",
            Domain(0.0, 1.0),
            "probability",
            "chance that a jump shows in rv",
            Prior("Beta", 2.0, 2.0),
        ),
    )
    limits: ClassVar = {"jump_seen": (1e-4, 1 - 1e-4)}
    format_version = 2

    def __init__(self, frame: pd.DataFrame, returns: Floats, threshold: float) -> None:
        self._rv = frame["rv"].to_numpy()
        self._bv = frame["bv"].to_numpy()
        self._returns = returns
        self._threshold = threshold

    def start(self) -> Values:
        return {"jump_seen": 0.5}

    @cached_property
    def _likelihood_ratio(self) -> Dual:
        """Multiplying a period's data is the same as dividing its threshold."""
        thresholds = self._threshold * np.exp([[0.0], [-_STEP], [_STEP]])
        ratio, above, below = gap_likelihood_ratio(self._returns, self._rv, self._bv, thresholds)
        return Dual(ratio, {LOG_FACTOR: (above - below) / (2 * _STEP)})

    def rescaled(self, factors: Floats) -> "BipowerVariation":
        frame = pd.DataFrame({"rv": self._rv * factors**2, "bv": self._bv * factors**2})
        return BipowerVariation(frame, self._returns * factors, self._threshold)

    def update(self, values: Values) -> Update:
        seen = Dual(values["jump_seen"], {"jump_seen": 1.0})
        return Update(jump_likelihood_ratio=1 + seen * (self._likelihood_ratio - 1))

    def simulate(
        self, values: Values, path: SimulatedPath, rng: np.random.Generator
    ) -> SeriesWriter:
        """The simulated rv gets the gap of a real day, and the square of any jump that shows."""
        count = len(path.returns)
        real_ratios = self._rv / self._bv
        ratios = rng.choice(np.append(real_ratios[~np.isnan(real_ratios)], 1.0), count)
        squared_jumps = np.where(rng.random(count) < values["jump_seen"], path.jumps**2, 0.0)

        def write(data: Returns, prior_variance: Floats) -> Returns:
            frame = data.realized
            assert frame is not None
            return replace(data, realized=frame.assign(rv=frame["rv"] * ratios + squared_jumps))

        return write


def gap_likelihood_ratio(
    returns: Floats, rv: Floats, bv: Floats, threshold: Floats | float
) -> Floats:
    """How much likelier each gap between rv and bv is if a jump showed in it. 1 if missing.

    A column of thresholds gives a row for each.
    """
    with np.errstate(invalid="ignore"):
        gap = np.log(rv / bv)
        centre, scale = _running_centre_and_scale(gap)
        # A jump lies between the threshold and the whole return, and bv takes up a part of it.
        jump_gap = np.log1p(np.maximum(np.abs(returns), threshold) * threshold / bv / 2)
        jump_scale = np.hypot(scale, _JUMP_ERROR * jump_gap)
        without_jump = _student_kernel((gap - centre) / scale) / scale
        with_jump = _student_kernel((gap - centre - jump_gap) / jump_scale) / jump_scale
        ratio = with_jump / without_jump
    return np.nan_to_num(ratio / (1 + ratio / _MAX_LIKELIHOOD_RATIO), nan=1.0)


def _running_centre_and_scale(gaps: Floats) -> tuple[Floats, Floats]:
    """By date, those of the `gaps` so far.

    With few bars they are skewed, and only the upper side can pass for a jump.
    """
    is_finite = np.isfinite(gaps)
    finite = gaps[is_finite]
    order = finite.argsort()
    running = [_running_quantile(finite[order], order.argsort(), level) for level in (0.5, 0.9)]
    median, ninth_decile = (np.append(np.nan, each)[is_finite.cumsum()] for each in running)
    days = np.cumsum(~np.isnan(gaps))
    weight = days / (days + _GAP_DAYS)
    centre = weight * median + (1 - weight) * _GAP_CENTRE
    scale = weight * (ninth_decile - median) / _GAP_DECILE + (1 - weight) * _GAP_SCALE
    return centre, np.maximum(scale, _MIN_GAP_SCALE)


@kernel
def _running_quantile(ascending: Floats, ranks: Ints, level: float) -> Floats:
    """The quantile of the first value, of the first two, and so on. They are `ascending[ranks]`.

    The values leave a sorted, linked list, last first. Each moves the quantile by a place at most.
    """
    count = len(ranks)
    below = np.arange(-1, count)
    above = np.arange(1, count + 2)
    quantiles = np.empty(count)
    # The quantile lies at or just above the value of this rank, which has this place in the list.
    rank = 0
    place = 0
    for t in range(count - 1, -1, -1):
        position = level * t
        while place < int(position):
            rank = above[rank]
            place += 1
        while place > int(position):
            rank = below[rank]
            place -= 1
        quantiles[t] = ascending[rank]
        if position > place:
            quantiles[t] += (ascending[above[rank]] - ascending[rank]) * (position - place)
        leaving = ranks[t]
        if leaving == rank:
            rank = above[rank]
        elif leaving < rank:
            place -= 1
        below[above[leaving]] = below[leaving]
        if below[leaving] >= 0:
            above[below[leaving]] = above[leaving]
    return quantiles


def _student_kernel(z: Floats) -> Floats:
    """Student's density, but for its constant."""
    return (1 + z**2 / _GAP_DEGREES) ** (-(_GAP_DEGREES + 1) / 2)
