"""One day's market: index levels, variance swaps and option quotes."""

import numpy as np
import pandas as pd

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Floats
from jumpest.data.options._index_names import VIX_DAYS
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing._market import Quotes
from jumpest.pricing.engines._variance import index_weights
from jumpest.processes._base import Process

# A fit that misses by this share of the market's volatility is no fit.
POOR_FIT = 0.15
# A level that is given beside quotes counts as missed beyond this share of it.
MISSED_LEVEL = 0.05


def nearest_to_vix(days: Floats) -> int:
    """The position of the tenor that is nearest to 30 days."""
    return int(np.abs(np.log(days / VIX_DAYS)).argmin())


class Targets:
    """Volatilities to match. Those of the index and of swaps have `years` and `variances`.

    Beside thousands of quotes, a level would have no say as one number among them. So the index
    level nearest to 30 days, or else the swap, is then the `anchor`, which a fit must meet.
    """

    def __init__(self, levels: pd.Series, swaps: pd.Series, quotes: Quotes | None) -> None:
        self.years = np.array([*levels.index / DAYS_PER_YEAR, *swaps.index])
        self.variances = np.array([*(levels / 100) ** 2, *swaps])
        self.swaps = np.arange(len(self.years)) >= len(levels)
        self.quotes = quotes
        self.quote_count = 0 if quotes is None else len(quotes.value)
        self.anchor: int | None = None
        if quotes is not None and len(self.years):
            self.anchor = nearest_to_vix(self.years[: len(levels) or None] * DAYS_PER_YEAR)
        counts = {"option quote": self.quote_count}
        counts |= {"VIX level": len(levels), "variance swap": len(swaps)}
        self.count = sum(counts.values())
        self.kinds = [kind for kind in counts if counts[kind]]
        self.words = " and ".join(
            f"{counts[kind]:,} {kind}{'s' * (counts[kind] > 1)}" for kind in self.kinds
        )

    def gaps(self, pricing: Process) -> Floats:
        """The process's volatilities less the market's: for the quotes, and then for the levels."""
        gaps = self.level_gaps(pricing)
        if self.quotes is None:
            return gaps
        return np.append(self.quotes.gaps(pricing, 1e-11) / self.quotes.vega, gaps)

    def level_gaps(self, pricing: Process) -> Floats:
        """The same for the index and the swaps alone."""
        rows = zip(self.years, self.swaps, strict=True)
        ours = [
            pricing._rate_moments.integrated_rates(time) @ index_weights(pricing, swap) / time
            for time, swap in rows
        ]
        return np.sqrt(ours) - np.sqrt(self.variances)

    def missed_levels(self, pricing: Process) -> list[str]:
        """Warn of a level that a fit to it and to quotes has missed, and return that as a note."""
        if self.anchor is None:
            return []
        gaps = self.level_gaps(pricing)
        levels = np.sqrt(self.variances)
        worst = np.abs(gaps / levels).argmax()
        if abs(gaps[worst]) < MISSED_LEVEL * levels[worst]:
            return []
        note = (
            f"The {'variance swap' if self.swaps[worst] else 'VIX level'} at "
            f"{self.years[worst] * DAYS_PER_YEAR:.0f} days is {100 * levels[worst]:.2f} points, "
            f"and the measure gives {100 * (levels[worst] + gaps[worst]):.2f}. The model cannot "
            "meet it together with the quotes. Check that they are of one day, or leave out either."
        )
        warn(note, AccuracyWarning)
        return [note]
