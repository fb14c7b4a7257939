"""One day's market: index levels, variance swaps and option quotes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._typing import Floats, Ints
from jumpest.data.options._index_names import VIX_DAYS
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing._market import Quotes
from jumpest.pricing.engines._events import NO_EVENTS, EventSchedule
from jumpest.pricing.engines._variance import index_weights
from jumpest.processes._base import Process

# A fit gets a warning if its root mean square error is above this share of the market's volatility.
MAX_RELATIVE_RMSE = 0.15
# A level that is given beside quotes gets a warning if its relative error is above this.
MAX_RELATIVE_LEVEL_ERROR = 0.05
# A search starts from an ordinary variance of at least this share of the events'.
_MIN_ORDINARY_SHARE = 0.1


class VarianceLevel(NamedTuple):
    """An annual variance to a maturity in years: a squared index, or a variance swap's rate."""

    maturity: float
    variance: float
    is_swap: bool = False

    def without(self, events: EventSchedule) -> "VarianceLevel":
        """What the `events` leave of this level for the process."""
        total = float(events.variance_by(self.maturity))
        if self.is_swap:
            total = events.quadratic_variation(0.0, self.maturity)
        of_events = total / self.maturity
        if of_events and of_events >= self.variance:
            raise ParameterError(
                f"The {'variance swap' if self.is_swap else 'index'} at "
                f"{self.maturity * DAYS_PER_YEAR:.0f} days is {100 * self.variance**0.5:.2f} "
                f"points, but the scheduled events alone give {100 * of_events**0.5:.2f}. Check "
                "that it is this asset's, or imply the moves with calibrate(quotes, events=...)."
            )
        return self._replace(variance=self.variance - of_events)

    def error(self, pricing: Process) -> float:
        """The process's volatility less this one."""
        rates = pricing._rate_moments.integrated_rates(self.maturity)
        variance = rates @ index_weights(pricing, self.is_swap) / self.maturity
        return float(np.sqrt(variance) - np.sqrt(self.variance))


def nearest_to_vix(days: Floats) -> int:
    """The position of the tenor that is nearest to 30 days."""
    return int(np.abs(np.log(days / VIX_DAYS)).argmin())


def nearest_by_date(levels: Floats, maturities: Floats, maturity: float) -> Ints:
    """In each row of `levels`, the column with a value whose maturity is nearest to `maturity`."""
    distance = np.abs(np.log(maturities / maturity))
    return np.asarray(np.where(np.isnan(levels), np.inf, distance).argmin(axis=1))


class Targets:
    """The volatilities to match. The index levels and swaps have `maturities` and `variances`.

    Among thousands of quotes, one level would have no weight. So if there are quotes, the index
    level nearest to 30 days, or else the nearest swap, is the `anchor`, which a fit must match.
    The `variances` are what any scheduled events leave for the process.
    """

    def __init__(
        self,
        levels: pd.Series,
        swaps: pd.Series,
        quotes: Quotes | None,
        events: EventSchedule = NO_EVENTS,
    ) -> None:
        self.maturities = np.array([*levels.index / DAYS_PER_YEAR, *swaps.index])
        self._whole_variances = np.array([*(levels / 100) ** 2, *swaps])
        self.is_swap = np.arange(len(self.maturities)) >= len(levels)
        given = map(VarianceLevel, self.maturities, self._whole_variances, self.is_swap)
        self.variances = np.array([level.without(events).variance for level in given])
        self.quotes = None if quotes is None else quotes._replace(events=events)
        self.quote_count = 0 if quotes is None else len(quotes.time_value)
        self.anchor: int | None = None
        if quotes is not None and len(self.maturities):
            candidates = self.maturities[: len(levels)] if len(levels) else self.maturities
            self.anchor = nearest_to_vix(candidates * DAYS_PER_YEAR)
        counts = {
            "option quote": self.quote_count,
            "VIX level": len(levels),
            "variance swap": len(swaps),
        }
        self.count = sum(counts.values())
        self.kinds = [kind for kind in counts if counts[kind]]
        self.description = " and ".join(
            f"{counts[kind]:,} {kind}s" if counts[kind] > 1 else f"1 {kind}" for kind in self.kinds
        )

    def level(self, position: int) -> VarianceLevel:
        """One of the index levels or swaps."""
        return VarianceLevel(
            self.maturities[position], self.variances[position], self.is_swap[position]
        )

    @property
    def typical_level(self) -> VarianceLevel:
        """The median maturity and variance of the quotes, or else of the levels."""
        quotes = self.quotes
        if quotes is None:
            return VarianceLevel(
                float(np.median(self.maturities)), float(np.median(self.variances))
            )
        of_events = quotes.events.variance_by(quotes.maturity) / quotes.maturity
        ordinary = np.maximum(quotes.volatility**2 - of_events, _MIN_ORDINARY_SHARE * of_events)
        volatility = float(np.median(np.sqrt(ordinary)))
        return VarianceLevel(float(np.median(quotes.maturity)), volatility**2)

    def level_nearest(self, maturity: float) -> VarianceLevel:
        """The index level or swap that is nearest to `maturity`, or else the typical quote."""
        if not len(self.maturities):
            return self.typical_level
        return self.level(int(np.abs(np.log(self.maturities / maturity)).argmin()))

    def errors(self, pricing: Process) -> Floats:
        """The process's volatilities less the market's: for the quotes, and then for the levels."""
        level_errors = self._level_errors(pricing)
        if self.quotes is None:
            return level_errors
        quote_errors = self.quotes.time_value_errors(pricing) / self.quotes.vega
        return np.append(quote_errors, level_errors)

    def _level_errors(self, pricing: Process) -> Floats:
        return np.array([self.level(i).error(pricing) for i in range(len(self.maturities))])

    def check_levels(self, pricing: Process) -> list[str]:
        """Warn if a joint fit to quotes and levels misses a level, and return that as a note."""
        if self.anchor is None:
            return []
        levels = np.sqrt(self._whole_variances)
        of_process = (np.sqrt(self.variances) + self._level_errors(pricing)) ** 2
        errors = np.sqrt(of_process + self._whole_variances - self.variances) - levels
        worst = np.abs(errors / levels).argmax()
        if abs(errors[worst]) < MAX_RELATIVE_LEVEL_ERROR * levels[worst]:
            return []
        note = (
            f"The {'variance swap' if self.is_swap[worst] else 'VIX level'} at "
            f"{self.maturities[worst] * DAYS_PER_YEAR:.0f} days is {100 * levels[worst]:.2f} "
            f"points, and the measure gives {100 * (levels[worst] + errors[worst]):.2f}. The model "
            "cannot match it together with the quotes. Check that both are from the same day, or "
            "leave one of them out."
        )
        warn(note, AccuracyWarning)
        return [note]
