"""From a calibrated process to a pricing measure, with the quotes' curves or with the user's."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._domains import POSITIVE, as_number, is_usual_rate
from jumpest._core._errors import DataWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.data.options._chain import OptionChain
from jumpest.data.options._curves import Carry, Rates
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing._coverage import Coverage
from jumpest.pricing._index_record import IndexRecord
from jumpest.pricing._risk_neutral import RiskNeutral, build_measure
from jumpest.pricing.bridge._specification import MeasureSpecification
from jumpest.processes._base import Process


class Target(NamedTuple):
    """The curves of a measure, the maturity that its rates are quoted for, and its date.

    `spot` is the price from which the dividend yields were implied, if they were.
    """

    carry: Carry
    quoted_for: float
    spot: float | None = None
    date: pd.Timestamp | None = None

    @classmethod
    def of(
        cls,
        chain: OptionChain,
        maturity: float,
        spot: float | None,
        rate: Rates | None,
        dividend: Rates | None,
    ) -> "Target":
        """Read the arguments of `to_risk_neutral`. Without a `rate`, the curves are the chain's."""
        maturity = as_number("maturity", maturity, POSITIVE)
        spot = chain.spot if spot is None else as_number("spot", spot, POSITIVE)
        if rate is not None:
            if dividend is None:
                return cls(Carry.of(rate, _implied_dividend(chain, spot)), maturity, spot)
            return cls(Carry.of(rate, dividend), maturity)
        if dividend is not None:
            raise ParameterError("dividend= needs rate= too. Pass both, or neither.")
        if spot is None:
            raise ParameterError(
                "The quotes give no spot, which the dividend yield needs. Pass spot=."
            )
        carry = Carry.implied(chain.quotes, spot)
        years = float(np.clip(maturity, carry.maturities[0], carry.maturities[-1]))
        return cls(carry, years, spot, chain.date)

    def measure(
        self,
        process: Process,
        maturities: Floats,
        levels: pd.Series,
        notes: list[str],
        events: pd.DataFrame | None = None,
    ) -> RiskNeutral:
        """The measure of a process that was fitted at these `maturities` and index `levels`."""
        years = self.quoted_for
        specification = MeasureSpecification(
            process,
            self.carry,
            quoted_for=years,
            as_of=None if self.date is None else f"{self.date:%Y-%m-%d}",
            index=IndexRecord.of(levels, history=None),
            coverage=Coverage.of(np.append(maturities, levels.index / DAYS_PER_YEAR)),
            notes=notes,
            events=events,
        )
        measure = build_measure(specification)
        if self.spot is not None and not is_usual_rate("dividend", measure.dividend):
            warn(
                f"The forward of {measure.forward(years, spot=self.spot):.6g} at {years:.3g} years "
                f"and the spot of {self.spot:g} imply a dividend yield of {measure.dividend:.0%}. "
                "Check that spot= is of the quotes' time, and in the strikes' units.",
                DataWarning,
            )
        return measure


def _implied_dividend(chain: OptionChain, spot: float | None) -> Rates:
    """The yields that the chain's forwards imply."""
    if spot is None:
        warn(
            "The quotes give no spot, so their dividend yield is unknown, and is taken to be 0. "
            "Pass dividend=, or the quotes' spot=.",
            DataWarning,
        )
        return 0.0
    carry = Carry.implied(chain.quotes, spot)
    return pd.Series(carry.dividend.at(carry.maturities), carry.maturities)
