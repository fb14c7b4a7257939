"""Turn a solution of the bridge into the specification of a pricing measure."""

import pandas as pd

from jumpest.data._series import format_label
from jumpest.pricing._index_record import IndexRecord
from jumpest.pricing.bridge._bridge import Bridge
from jumpest.pricing.bridge._esscher import to_pricing
from jumpest.pricing.bridge._sample import FittedSample, check_long_run_volatility
from jumpest.pricing.bridge._solution import Solution
from jumpest.pricing.bridge._specification import MeasureSpecification
from jumpest.pricing.bridge._standard_errors import market_errors


def specify_measure(
    bridge: Bridge, solution: Solution, sample: FittedSample | None = None
) -> MeasureSpecification:
    """The measure that `solution` gives. Its standard errors are those of the market fit alone."""
    physical, premia = solution.change
    pricing = to_pricing(physical, premia)
    as_of = None
    if isinstance(bridge.as_of, pd.Timestamp | pd.Period):
        as_of = format_label(bridge.as_of)
    return MeasureSpecification(
        pricing,
        bridge.carry,
        physical=physical,
        premia=premia,
        as_of=as_of,
        index=IndexRecord.of(bridge.levels, solution.history),
        coverage=bridge.coverage,
        events=bridge.events,
        notes=solution.notes
        + bridge.event_notes
        + check_long_run_volatility(pricing, physical, sample),
        pricing_errors=market_errors(solution, bridge.drift),
    )
