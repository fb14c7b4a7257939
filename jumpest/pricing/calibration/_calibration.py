"""What `calibrate` returns."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core import _tables
from jumpest._core._docs import documented
from jumpest._core._domains import POSITIVE, as_number, is_usual_rate
from jumpest._core._drawing import figures
from jumpest._core._errors import AccuracyWarning, DataWarning, ParameterError, warn
from jumpest.data.options import _index
from jumpest.data.options._chain import OptionChain
from jumpest.data.options._curves import Carry
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing._coverage import Coverage
from jumpest.pricing._index_record import IndexRecord
from jumpest.pricing._market import Quotes
from jumpest.pricing._risk_neutral import RiskNeutral
from jumpest.pricing._terms import as_numbers
from jumpest.pricing.calibration._to_index import meeting_index
from jumpest.processes._base import Process

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_TERMS = {
    "to 1 month": 31 / 365,
    "1 to 3 months": 0.252,
    "3 to 12 months": 1.0,
    "over 1 year": np.inf,
}


@documented
class Calibration:
    """A process fitted to option quotes.

    Attributes
    ----------
    process : Process
        The risk-neutral dynamics. Its `mu` is 0, as each expiry has a forward of its own.
    quotes : pandas.DataFrame
        The quotes that were fitted, with `implied_volatility`, `model_price` and
        `model_volatility`.
    excluded : pandas.DataFrame
        Every other quote, with the `reason`.
    converged : bool

    Examples
    --------
    {quotes}
    >>> fit = je.calibrate(quotes, "black_scholes", spot=100, rate=0.03)
    >>> round(fit.rmse, 3), round(float(fit.to_risk_neutral().rate), 6)
    (0.021, 0.03)
    """

    def __init__(
        self,
        name: str,
        process: Process,
        chain: OptionChain,
        market: Quotes,
        weights: str,
        held: list[str],
        converged: bool,
        notes: list[str],
    ) -> None:
        self.process = process
        self.excluded = chain.excluded
        self.converged = converged
        self._name = name
        self._chain = chain
        self._weights = weights
        self._notes = [f"Held fixed: {', '.join(held)}."] * bool(held) + notes
        sign = np.where(chain.quotes["kind"] == "call", 2, -2)
        price = market.size * (market.value + np.maximum(sign * np.sinh(market.moneyness / 2), 0))
        self.quotes = chain.quotes.assign(
            price=price,
            implied_volatility=market.volatility,
            model_price=price + market.size * market.gaps(process, 1e-11),
            model_volatility=market.volatilities(process),
        )
        if lost := self.quotes["model_volatility"].isna().sum():
            self._notes.append(
                f"The model gives {lost} quotes no measurable time value. The errors count their "
                "volatility as 0."
            )
            warn(self._notes[-1], AccuracyWarning)

    def __repr__(self) -> str:
        return (
            f"<{self._name} calibration: {len(self.quotes):,} quotes, RMSE {100 * self.rmse:.2f} "
            "points>"
        )

    @property
    def params(self) -> pd.Series:
        """The parameters, and the state now."""
        return pd.Series(
            self.process._parameter_set.values() | self.process._latent_state.values()
        ).drop("mu")

    @property
    def mape(self) -> float:
        """The mean absolute error of the implied volatilities, as a share of each."""
        return _errors(self.quotes)[0]

    @property
    def rmse(self) -> float:
        """The root mean square error of the implied volatilities, as a decimal."""
        return _errors(self.quotes)[1]

    def summary(self) -> "Summary":
        """The parameters, and the errors in all and by maturity."""
        quotes = self.quotes
        date = self._chain.date
        left = [
            ("Model:", self._name),
            ("Date:", "-" if date is None else f"{date:%Y-%m-%d}"),
            ("Quotes:", f"{len(quotes):,}"),
            ("Maturities:", f"{quotes['maturity'].nunique()}"),
            ("Weights:", self._weights),
        ]
        right = [
            ("Volatility MAPE:", f"{self.mape:.2%}"),
            ("Volatility RMSE:", f"{100 * self.rmse:.2f} points"),
            (
                "Price RMSE:",
                _tables.number(((quotes["model_price"] - quotes["price"]) ** 2).mean() ** 0.5),
            ),
            ("Converged:", "yes" if self.converged else "no"),
        ]
        values = self.params.map(_tables.number).to_frame("value")
        values["unit"] = [self.process._parameter_set.unit(name) for name in values.index]
        terms = pd.cut(quotes["maturity"].to_numpy(), [0, *_TERMS.values()], labels=list(_TERMS))
        rows = {
            term: [f"{len(part):,}", f"{_errors(part)[0]:.2%}", f"{100 * _errors(part)[1]:.2f}"]
            for term, part in quotes.groupby(terms, observed=True)
        }
        errors = pd.DataFrame(rows, ["quotes", "MAPE", "RMSE (points)"]).T
        counts = [
            f"{why}, {count:,}" for why, count in self.excluded["reason"].value_counts().items()
        ]
        notes = [f"Quotes left out: {'; '.join(counts)}."] * bool(counts) + self._notes
        return _tables.summary("Calibration Results", left, right, [values, errors], notes)

    def plot(self, maturities: ArrayLike | None = None) -> "Figure":
        """Plot the market's and the model's smiles at the nearest `maturities`, by default six."""
        times = np.unique(self.quotes["maturity"])
        if maturities is None:
            maturities = times[np.linspace(0, len(times) - 1, 6).round().astype(int)]
        wanted = as_numbers("maturities", maturities, POSITIVE).ravel()
        chosen = np.unique(times[np.abs(times[:, None] - wanted).argmin(axis=0)])
        return figures("smiles").fits(f"Calibration: {self._name}", self.quotes, chosen)

    def to_risk_neutral(
        self, maturity: float = 1.0, *, spot: float | None = None, vix: Any = None
    ) -> RiskNeutral:
        """The pricing measure whose curves give each expiry its forward and its discount factor.

        Parameters
        ----------
        maturity : float
            The one that the measure's `rate` and `dividend` are quoted for. It changes no price.
        spot : float, optional
            The price of the asset, if the quotes did not give it.
        vix : float or dict, optional
            The 30-day volatility index in points, or its levels by days. The state is moved to
            meet it, and the parameters stay as they were fitted.

        Returns
        -------
        RiskNeutral
            It warns when it is asked for a maturity far outside those of the quotes and `vix`.
        """
        spot = self._chain.spot if spot is None else as_number("spot", spot, POSITIVE)
        if spot is None:
            raise ParameterError(
                "The quotes give no spot, which the dividend yield needs. Pass spot=."
            )
        carry = Carry.implied(self.quotes, spot)
        years = float(
            np.clip(as_number("maturity", maturity, POSITIVE), *carry.maturities[[0, -1]])
        )
        process = self.process
        notes = [f"Calibrated to {len(self.quotes):,} quotes."]
        levels = pd.Series(dtype=float)
        if vix is not None:
            levels = _one_day(vix)
            process, more = meeting_index(process, levels, self.quotes)
            notes += more
        measure = RiskNeutral(process, rate=0.0)
        measure._follow(carry, years)
        if not is_usual_rate("dividend", measure.dividend):
            warn(
                f"The forward of {measure.forward(years, spot=spot):.6g} at {years:.3g} years and "
                f"the spot of {spot:g} imply a dividend yield of {measure.dividend:.0%}. Check "
                "that spot= is of the quotes' time, and in the strikes' units.",
                DataWarning,
            )
        measure.as_of = None if self._chain.date is None else f"{self._chain.date:%Y-%m-%d}"
        measure._notes = notes
        measure._index = IndexRecord.of(levels, None)
        measure._coverage = Coverage.of([*self.quotes["maturity"], *levels.index / DAYS_PER_YEAR])
        return measure


def _one_day(vix: Any) -> pd.Series:
    vix = _index.in_pandas(vix)
    if _index.is_history(vix):
        raise ParameterError(
            "A calibration takes one day's vix=, and no history. Pass that day's row, as "
            "vix.loc[date]."
        )
    return _index.term_structure(vix)


def _errors(quotes: pd.DataFrame) -> tuple[float, float]:
    gaps = quotes["model_volatility"].fillna(0.0) - quotes["implied_volatility"]
    return float((gaps / quotes["implied_volatility"]).abs().mean()), float((gaps**2).mean() ** 0.5)
