"""What the bridge or a calibration hands over to build a `RiskNeutral`."""

from dataclasses import dataclass, field

import pandas as pd

from jumpest._core._typing import Values
from jumpest.data.options._curves import REFERENCE_MATURITY, Carry
from jumpest.pricing._coverage import Coverage
from jumpest.pricing._index_record import IndexRecord
from jumpest.pricing.bridge._esscher import Premia
from jumpest.processes._base import Process


@dataclass(frozen=True)
class MeasureSpecification:
    """A pricing measure, and how it was obtained.

    Attributes
    ----------
    process, carry
        The risk-neutral dynamics, whose `mu` is ignored, and the curves that give the drift.
    quoted_for
        The maturity for which the measure reports its `rate` and `dividend`.
    physical, premia
        The physical process and the change of measure, if the measure came from one.
    as_of
        The date of the state.
    index, coverage
        The volatility index and the range of option maturities that were fitted, if any.
    physical_errors, pricing_errors
        The standard errors of the physical parameters, and of the risk-neutral ones and the premia.
    notes
        The notes under the summary.
    events
        The future events, as `event_table` gives them, if there are any.
    """

    process: Process
    carry: Carry
    quoted_for: float = REFERENCE_MATURITY
    physical: Process | None = None
    premia: Premia | None = None
    as_of: str | None = None
    index: IndexRecord | None = None
    coverage: Coverage | None = None
    physical_errors: Values = field(default_factory=dict)
    pricing_errors: Values = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    events: pd.DataFrame | None = None
