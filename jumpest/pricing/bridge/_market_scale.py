"""How the market sets a moving scale, on one day and along a history.

The fit's scale is a power of its level of absolute returns. The market's volatility is such a level
too, so the same power of it gives the market's scale. A short tenor mostly shows the latent state,
and so the fit's own scale keeps some weight.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._typing import Floats
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.data.scale._level import POWER
from jumpest.pricing.bridge import _esscher
from jumpest.pricing.bridge._esscher import Premia
from jumpest.pricing.bridge._sample import FittedSample
from jumpest.pricing.bridge._scale import MovingScale
from jumpest.pricing.bridge._state import state_coordinates
from jumpest.pricing.bridge._targets import Targets, nearest_by_date
from jumpest.pricing.engines._variance import VIX_MATURITY
from jumpest.processes._base import Process
from jumpest.processes.affine._process import AffineProcess

# If there are several tenors, the one nearest to so many years sets the scale.
_MATURITY = 0.25


class ScaledDates(NamedTuple):
    """A scale on each date of a history, as `multiples` of the process's own.

    `states` has the filtered state on each date, for the returns divided by that multiple.
    """

    multiples: Floats
    states: Floats


class ScaleHistory(NamedTuple):
    """The fit's scale and the market's along a history.

    `doubled` doubles the part of a process's long-run variance that no scale multiplies.
    """

    fitted: ScaledDates
    market: ScaledDates
    doubled: Callable[[Process], Process]

    @classmethod
    def fixed(cls, states: Floats) -> "ScaleHistory":
        """That of a fixed scale, with these filtered `states`."""
        dates = ScaledDates(np.ones(len(states)), states)
        return cls(dates, dates, lambda process: process)


class MarketScale:
    """The scale that the market suggests for a process, `held` in the units of today's `scale`."""

    def __init__(self, held: Process, scale: MovingScale) -> None:
        self._held = held
        self._scale = scale
        self._state = state_coordinates(held)
        typical = scale.process_at(held, 1.0)
        premia = Premia(size=_esscher.default_size_premium(typical, Premia()))
        self._typical_variance = _esscher.long_run_variance(_esscher.to_pricing(typical, premia))

    def _suggested(self, fitted: Floats, variance: Floats, maturity: Floats) -> Floats:
        """The scale, given the fit's own and the market's variance to a maturity."""
        if math.isinf(self._typical_variance):
            return fitted
        relative_level = np.sqrt(variance / self._typical_variance)
        if self._state is None:
            return relative_level
        weight = maturity / (maturity + VIX_MATURITY)
        return fitted ** (1 - weight) * relative_level ** (weight * POWER)

    def on_one_day(self, targets: Targets) -> float:
        """The scale for today's market."""
        maturity, variance, _ = targets.level_nearest(_MATURITY)
        return self._suggested(*np.array([[self._scale.today], [variance], [maturity]])).item()

    def by_date(self, levels: pd.DataFrame) -> Floats:
        """The scale for each row of an index's `levels`, whose labels are rows of the returns."""
        maturities = levels.columns.to_numpy() / DAYS_PER_YEAR
        variances = (levels.to_numpy() / 100) ** 2
        tenors = nearest_by_date(variances, maturities, _MATURITY)
        chosen = variances[np.arange(len(tenors)), tenors]
        return self._suggested(self._scale.history[levels.index], chosen, maturities[tenors])

    def history(self, levels: pd.DataFrame, sample: FittedSample, start: float) -> ScaleHistory:
        """Both scales on the dates of `levels`, for the process whose scale is `start`."""
        scale = self._scale
        fitted = scale.history[levels.index]
        states = sample.filtered_coordinates(self._state, levels.index)

        def dates(scales: Floats) -> ScaledDates:
            multiples = scales / start
            return ScaledDates(
                multiples, self._states(states, fitted / scale.today / multiples, start)
            )

        return ScaleHistory(
            dates(fitted),
            dates(self.by_date(levels)),
            lambda process: scale.with_typical_variance_doubled(process, self._held, start),
        )

    def _states(self, states: Floats, multiples: Floats, start: float) -> Floats:
        """The held process's `states` for returns times `multiples`, with any slow factor."""
        held = self._held
        if not isinstance(held, AffineProcess) or not states.size:
            return states
        form = held._affine_form
        is_variance = np.array(form.variance.row(form.factor_count)[:-1]) != 0
        if not is_variance.any():
            return states
        states = states * np.where(is_variance, multiples[:, None] ** 2, 1.0)
        if not hasattr(held, "weights"):
            return states
        in_all = held._latent_state.with_distribution(states, np.full(len(states), 1 / len(states)))
        return np.asarray(self._scale.process_at(in_all, start)._latent_state.distribution()[0])
