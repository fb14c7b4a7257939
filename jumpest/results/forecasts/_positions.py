"""The value at risk and the expected shortfall of a position, in money.

A position of the amount A gains A (e^X - 1), where X is the log return. A long one loses in the
lower tail of X, and a short one in the upper. With q the quantile at which a tail of chance p
begins:

    value at risk      = -A (e^q - 1)
    expected shortfall = value at risk + |A| E|e^X - e^q| [X is in the tail] / p

For the lower tail that expectation is the price of a put. For the upper it is that of a call, which
follows from the put by parity. It is infinite if E e^X is.
"""

import numpy as np

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Floats
from jumpest.diagnostics._losses import loss_of
from jumpest.results.forecasts._predictive import Predictive


def shortfall_of(
    position: float, predictive: Predictive, quantiles: Floats, chance: float
) -> Floats:
    """The expected shortfall, given the `quantiles` at which the losing tail begins."""
    orders = np.ones(quantiles.shape[1])
    options = np.empty(quantiles.shape)
    for step, quantile in zip(predictive.horizon.each_step, quantiles, strict=True):
        options[step - 1] = predictive.put(step, quantile, orders)
        if position < 0:
            options[step - 1] += predictive.exponential_moment(step, orders) - np.exp(quantile)
    if np.isinf(options).any():
        warn(
            "The expected loss of a short position is infinite, since at this scale the model's "
            "upper tail gives the price no finite mean. Its value at risk still holds, and so "
            "does the expected shortfall of a long position.",
            AccuracyWarning,
        )
    return loss_of(position, quantiles) + abs(position) * np.maximum(options, 0.0) / chance
