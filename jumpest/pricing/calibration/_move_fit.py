"""The moves of events that fit option prices best, for a given process.

The moves only multiply the process's transform, so they cost little to fit. A search over the
process therefore fits them afresh at each of its points. This is Golub and Pereyra's variable
projection, with Kaufman's approximation of its Jacobian.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._scipy import optimize
from jumpest._core._typing import Flags, Floats
from jumpest.pricing._market import Quotes
from jumpest.pricing.engines._events import EventSchedule
from jumpest.pricing.engines._lewis import TimeValues

# The variance of a move: where its search starts, and the most that it may be.
_TYPICAL_VARIANCE = 0.03**2
_MAX_VARIANCE = 0.9**2
_TOLERANCE = 1e-9


class MoveFit(NamedTuple):
    """The fitted `events`, and the errors' `slopes` by the variance of each group of them.

    `is_interior` is false for a group whose variance is at a limit. `error` is the errors' norm.
    """

    events: EventSchedule
    slopes: Floats
    is_interior: Flags
    error: float

    def projected(self, changes: Floats) -> Floats:
        """What is left of `changes` in the errors once the moves have been fitted again."""
        slopes = self.slopes[:, self.is_interior]
        return changes - slopes @ (np.linalg.pinv(slopes) @ changes)


def fit_moves(prices: TimeValues, market: Quotes, weighted: Callable[[Floats], Floats]) -> MoveFit:
    """Fit the market's `move_groups`, and add all its events to the `prices`.

    `weighted` turns columns of errors in the time values into those that are squared.
    """
    given = market.events
    membership = market.move_groups
    assert membership is not None
    counts = np.pad(membership.cumsum(axis=0), ((1, 0), (0, 0)))[given.count_by(market.maturity)]

    def events_at(variances: Floats) -> EventSchedule:
        return given._replace(variances=given.variances + membership @ variances)

    def errors(variances: Floats) -> Floats:
        prices.add_events(events_at(variances))
        return weighted((prices.values - market.time_value)[:, None])[:, 0]

    def slopes(variances: Floats) -> Floats:
        prices.add_events(events_at(variances))
        return weighted(prices.event_slopes()[:, None] * counts)

    start = np.where(counts.any(axis=0), _TYPICAL_VARIANCE, 0.0)
    if not np.isfinite(errors(start)).all():
        raise ParameterError("The process gives some quotes no price.")
    result = optimize.least_squares(
        errors, start, slopes, (0.0, _MAX_VARIANCE), "dogbox",
        ftol=_TOLERANCE, xtol=_TOLERANCE, gtol=None, x_scale=_TYPICAL_VARIANCE,
    )  # fmt: skip
    error = float(np.linalg.norm(result.fun))
    return MoveFit(events_at(result.x), slopes(result.x), result.active_mask == 0, error)
