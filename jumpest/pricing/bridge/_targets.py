"""One day's market: index levels, variance swaps and option quotes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats
from jumpest.data._index import DAYS_PER_YEAR
from jumpest.pricing._market import Quotes
from jumpest.pricing.engines._variance import index_weights
from jumpest.processes._base import Process


class Targets:
    """Volatilities to match. Those of the index and of swaps have `years` and `variances`."""

    def __init__(self, levels: pd.Series, swaps: Any, quotes: Quotes | None) -> None:
        rates = [] if swaps is None else _checked_swaps(swaps)
        self.years = np.array([*levels.index / DAYS_PER_YEAR, *(years for years, _ in rates)])
        self.variances = np.array([*(levels / 100) ** 2, *(rate for _, rate in rates)])
        self.swaps, self.quotes = np.arange(len(self.years)) >= len(levels), quotes
        counts = {"option quote": 0 if quotes is None else len(quotes.value)}
        counts |= {"VIX level": len(levels), "variance swap": len(rates)}
        self.count, self.kinds = sum(counts.values()), [kind for kind in counts if counts[kind]]
        self.words = " and ".join(
            f"{counts[kind]:,} {kind}{'s' * (counts[kind] > 1)}" for kind in self.kinds
        )

    def gaps(self, pricing: Process) -> Floats:
        """The process's volatilities less the market's."""
        rows = zip(self.years, self.swaps, strict=True)
        ours = [pricing._totals(time) @ index_weights(pricing, swap) / time for time, swap in rows]
        gaps = np.sqrt(ours) - np.sqrt(self.variances)
        if self.quotes is None:
            return gaps
        return np.append(self.quotes.gaps(pricing, 1e-11) / self.quotes.vega, gaps)


def _checked_swaps(swaps: object) -> list[tuple[float, float]]:
    if not isinstance(swaps, Mapping | pd.Series) or not len(swaps):
        raise ParameterError(
            "variance_swaps must map maturities to annual variances, such as {0.25: 0.04}; "
            f"received {swaps!r}."
        )
    return [
        (as_number("A swap's maturity", t, POSITIVE), as_number("A swap's rate", v, POSITIVE))
        for t, v in swaps.items()
    ]
