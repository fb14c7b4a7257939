"""Split the change in the one-period value at risk into parts that sum to it.

The value at risk is L(s q). Here q is the quantile of the standardised return, which depends on the
filtered state alone, s is the product of the scale's parts, and L is the position's loss. The state
gets its Shapley value, which is the mean of its effects at the old and at the new scale:

    state = [L(s0 q1) - L(s0 q0) + L(s1 q1) - L(s1 q0)] / 2

The scale's parts share the rest in proportion to the changes in their logarithms. So no part's
share depends on an order.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpest._report._position import Exposure
from jumpest.data.scale._path import ScalePath
from jumpest.data.scale._scale import LEVEL
from jumpest.results.returns._results import ReturnsResults

# Where the log of the scale changes by less, the slope of the loss is taken over this step.
_MIN_LOG_CHANGE = 1e-7


class Cause(NamedTuple):
    """The `amount` by which one thing moved the value at risk.

    `kind` is "state", "level", "implied", "covariate", "season", or "sessions" if the last return
    spanned several. For an event it is "enters", "leaves" or "repeats". A portfolio has "margins"
    and "correlation".
    """

    kind: str
    name: str
    amount: float


class RiskChange(NamedTuple):
    """The value at risk `before` and `after` the last return, and the `causes` of the difference.

    The last return changed the price by the share `move`, which was so many predicted standard
    `deviations`.
    """

    before: float
    after: float
    causes: list[Cause]
    move: float
    deviations: float

    @property
    def total(self) -> float:
        return self.after - self.before

    @property
    def main_cause(self) -> Cause:
        """The one that pushed hardest in the direction of the change."""
        return max(self.causes, key=lambda cause: cause.amount * self.total)

    @property
    def largest(self) -> float:
        """The size of the largest part, or of their sum."""
        return max(abs(self.total), *(abs(cause.amount) for cause in self.causes))

    def in_steps_of(self, step: float) -> "RiskChange":
        """Rounded amounts that still sum, by the method of largest remainders."""
        before = round(self.before / step)
        after = round(self.after / step)
        exact = np.array([cause.amount for cause in self.causes]) / step
        counts = exact.round()
        while shortfall := np.sign(after - before - counts.sum()):
            # A part that did nothing stays at 0.
            counts[np.where(exact == 0, -np.inf, shortfall * (exact - counts)).argmax()] += (
                shortfall
            )
        pairs = zip(self.causes, counts.tolist(), strict=True)
        causes = [cause._replace(amount=count * step) for cause, count in pairs]
        return self._replace(before=before * step, after=after * step, causes=causes)


def risk_change(result: ReturnsResults, exposure: Exposure) -> RiskChange | None:
    """The change over the last period. None if there is only one return."""
    data = result._data
    if len(data.series) < 2:
        return None
    path = data.scale_path
    forecast = result._forecast_source.forecast(slice(-2, None))
    losses = exposure.value_at_risk(forecast)[:, 0]
    scales = path.total[-2:]
    quantiles = exposure.log_return(losses) / scales
    state = np.diff(exposure.loss(np.outer(scales, quantiles)), axis=1).mean()

    log_changes = {name: math.log(part[-1] / part[-2]) for name, part in path.parts.items()}
    step = sum(log_changes.values())
    if abs(step) < _MIN_LOG_CHANGE:
        step = _MIN_LOG_CHANGE
    old = scales[0] * quantiles
    slope = np.mean(exposure.loss(math.exp(step) * old) - exposure.loss(old)) / step
    causes = [Cause("state", "", float(state))]
    kinds = _kinds(path)
    for name, log_change in log_changes.items():
        if name in kinds or log_change:
            causes.append(Cause(kinds.get(name, "sessions"), name, float(slope * log_change)))

    last = float(data.series.iloc[-1])
    deviations = abs(last) / math.sqrt(forecast.variance.iloc[0, 0])
    return RiskChange(float(losses[0]), float(losses[1]), causes, math.expm1(last), deviations)


def _kinds(path: ScalePath) -> dict[str, str]:
    """By name, the kind of each part of the scale. An event in neither period is left out."""
    scale = path.scale
    kinds = {LEVEL: "level"} if scale.is_moving else {}
    for regressor in scale.regressors:
        kinds[regressor.name] = "implied" if regressor.is_index else "covariate"
    if scale.season is not None:
        kinds[scale.season.name] = "season"
    for events, (was, will_be) in zip(scale.events, path.flags[-2:].T, strict=True):
        if was and will_be:
            kinds[events.name] = "repeats"
        elif was or will_be:
            kinds[events.name] = "leaves" if was else "enters"
    return kinds
