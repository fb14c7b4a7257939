"""A process under a pricing measure."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest import _files, _tables
from jumpest._domains import POSITIVE, as_choice, as_number
from jumpest._errors import AccuracyWarning, DataWarning, ParameterError, StationarityWarning, warn
from jumpest._threads import one_thread
from jumpest._typing import Complexes, Floats, PathLike
from jumpest.pricing._black import implied_deviation
from jumpest.pricing._contracts import European, as_numbers, broadcast
from jumpest.pricing._lewis import time_values
from jumpest.processes._base import Process
from jumpest.processes._record import Record

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class RiskNeutral:
    """A process whose discounted price, with dividends reinvested, is a martingale.

    Parameters
    ----------
    process : process
        The dynamics under the pricing measure. Its `mu` is replaced by ``rate - dividend``.
    rate, dividend : float
        The interest rate and the dividend yield: annual, continuously compounded decimals.

    Attributes
    ----------
    process : process
        The dynamics, with the martingale drift.
    esscher : float or None
        The tilt that led here from a fit, if one did.
    physical : process or None
        The fitted process before the tilt.
    as_of : str or None
        The date of the last return of that fit, to which the state belongs.
    """

    def __init__(self, process: Process, *, rate: float, dividend: float = 0.0) -> None:
        if not isinstance(process, Process):
            raise ParameterError(
                "RiskNeutral needs a process, such as SESJDProcess; received "
                f"{type(process).__name__}. For a fitted model, call "
                "result.to_risk_neutral(rate=...)."
            )
        self.rate, self.dividend = as_number("rate", rate), as_number("dividend", dividend)
        for name, value in (("rate", self.rate), ("dividend", self.dividend)):
            if abs(value) >= 1:
                warn(f"{name}={value:g} means {value:.0%} a year. Rates are decimals.", DataWarning)
        self.process = replace(process, mu=self.rate - self.dividend)
        self.esscher: float | None = None
        self.physical: Process | None = None
        self.as_of: str | None = None

    @classmethod
    def _from_physical(
        cls,
        process: Process,
        rate: float,
        dividend: float,
        esscher: float | None,
        as_of: str | None,
    ) -> "RiskNeutral":
        if esscher is None:
            esscher = process._default_tilt(
                as_number("rate", rate) - as_number("dividend", dividend)
            )
        esscher, (low, high) = as_number("esscher", esscher), process._tilt_range()
        if not low < esscher < high:
            raise ParameterError(
                f"esscher must lie strictly between {low:g} and {high:g}, or the tilted jumps give "
                f"the price no mean; received {esscher:g}."
            )
        measure = cls(process._tilted(esscher), rate=rate, dividend=dividend)
        measure.esscher, measure.physical, measure.as_of = esscher, process, as_of
        if measure.process._branching_ratio >= 1:
            warn(
                "Under the pricing measure the branching ratio is "
                f"{measure.process._branching_ratio:.3f}. {process._when_explosive}",
                StationarityWarning,
            )
        return measure

    def __repr__(self) -> str:
        return f"RiskNeutral({self.process!r}, rate={self.rate!r}, dividend={self.dividend!r})"

    @property
    def params(self) -> pd.Series:
        """The parameters under the pricing measure. `mu` is ``rate - dividend``."""
        return self.process.params

    @one_thread()
    def characteristic_function(self, u: ArrayLike, maturity: ArrayLike) -> Complexes:
        """E exp(iu ln(S_T / S_0)) under the pricing measure. The arguments broadcast."""
        return self.process.characteristic_function(u, maturity)

    def price(self, contract: European, *, spot: ArrayLike, method: str | None = None) -> Any:
        """The present value of a contract.

        Parameters
        ----------
        contract : European
        spot : array_like
            The price of the asset now. It broadcasts with strikes and maturities.
        method : {None, "lewis"}
            The engine. By default Lewis's integral, refined to about 1e-11 of the spot.

        Returns
        -------
        float, ndarray or Series
            A Series if a strike, maturity or spot is one.
        """
        if not isinstance(contract, European):
            raise ParameterError(
                f"contract must be a European; received {type(contract).__name__}."
            )
        if method is not None:
            as_choice("method", method, "lewis")
        strike, maturity, forward = self._market(contract, spot)
        time_value, _ = self._time_values(np.log(forward / strike), maturity)
        intrinsic = np.maximum(
            forward - strike if contract.kind == "call" else strike - forward, 0.0
        )
        value = np.exp(-self.rate * maturity) * (intrinsic + np.sqrt(forward * strike) * time_value)
        return _like_inputs(value, "price", contract.strike, contract.maturity, spot)

    def implied_volatility(self, strike: ArrayLike, maturity: ArrayLike, *, spot: ArrayLike) -> Any:
        """The Black-Scholes volatility that gives the same European price.

        The arguments broadcast. Where an option's time value is too small to tell from
        the pricing error, the result is NaN, with an `AccuracyWarning`.
        """
        as_numbers("maturity", maturity, POSITIVE)
        strikes, years, forward = self._market(European(strike, maturity), spot)
        moneyness = np.log(forward / strikes)
        time_value, error = self._time_values(moneyness, years)
        usable = np.where(time_value > 1000 * error, time_value, np.nan)
        volatility = implied_deviation(usable, moneyness) / np.sqrt(years)
        lost = np.isnan(volatility)
        if lost.any():
            warn(
                f"{lost.sum()} implied volatilities are NaN, the first at strike "
                f"{strikes[lost][0]:g} and maturity {years[lost][0]:g}: the time value is lost in "
                "the pricing error.",
                AccuracyWarning,
            )
        return _like_inputs(volatility, "implied_volatility", strike, maturity, spot)

    def _market(self, contract: European, spot: ArrayLike) -> tuple[Floats, Floats, Floats]:
        strike, maturity, now = broadcast(
            **contract._terms(), spot=as_numbers("spot", spot, POSITIVE)
        )
        return strike, maturity, now * np.exp(self.process.mu * maturity)

    @one_thread()
    def _time_values(self, moneyness: Floats, maturity: Floats) -> tuple[Floats, Floats]:
        values, errors = np.zeros(maturity.shape), np.zeros(maturity.shape)
        for years in np.unique(maturity[maturity > 0]):
            chosen = maturity == years
            values[chosen], errors[chosen] = time_values(
                self.process, moneyness[chosen], float(years)
            )
        return values, errors

    def summary(self) -> "Summary":
        """The parameters under the pricing measure, beside those they were tilted from."""
        facts = [
            ("Process:", type(self.process).__name__),
            ("Rate:", _tables.number(self.rate)),
            ("Dividend yield:", _tables.number(self.dividend)),
            ("Esscher tilt:", "-" if self.esscher is None else _tables.number(self.esscher)),
            ("State as of:", self.as_of or "-"),
        ]
        columns = {"risk-neutral": self.params}
        if self.physical is not None:
            columns = {"physical": self.physical.params, **columns}
        frame = pd.DataFrame(columns).map(_tables.number)
        frame["unit"] = [self.process._unit(name) for name in frame.index]
        return _tables.summary("Risk-Neutral Parameters", facts[:3], facts[3:], [frame], [])

    def to_dict(self) -> dict[str, Any]:
        """What `save` writes, as plain data. `docs/file-formats.md` describes it."""
        content = {
            "rate": self.rate,
            "dividend": self.dividend,
            "esscher": self.esscher,
            "as_of": self.as_of,
            "units": {name: self.process._unit(name) for name in self.params.index},
            "process": self.process._to_dict(),
            "physical": None if self.physical is None else self.physical._to_dict(),
        }
        return _files.envelope("risk_neutral", content)

    def save(self, path: PathLike) -> None:
        """Write the measure as JSON, which `jumpest.load` reads back."""
        _files.write(path, self.to_dict())

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> "RiskNeutral":
        process = Record._from_dict(content["process"])
        measure = cls(process, rate=content["rate"], dividend=content["dividend"])
        measure.esscher, measure.as_of = content["esscher"], content["as_of"]
        if content["physical"] is not None:
            measure.physical = Record._from_dict(content["physical"])
        return measure


def _like_inputs(values: Floats, name: str, *inputs: Any) -> Any:
    """A float for scalars, and a Series on the index that the inputs share."""
    indexes = [item.index for item in inputs if isinstance(item, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise ParameterError("Strikes, maturities and spots given as Series must share one index.")
    if indexes and values.shape == (len(indexes[0]),):
        return pd.Series(values, indexes[0], name=name)
    return float(values) if values.ndim == 0 else values
