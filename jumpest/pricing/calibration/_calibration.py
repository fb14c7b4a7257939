"""What `calibrate` returns."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core import _tables
from jumpest._core._docs import documented
from jumpest._core._domains import POSITIVE
from jumpest._core._drawing import figures
from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._typing import Floats, Values
from jumpest.data.options import _index
from jumpest.data.options._chain import OptionChain
from jumpest.data.options._curves import Rates
from jumpest.data.options._event_moves import event_table
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing._market import Quotes, intrinsic_values
from jumpest.pricing._risk_neutral import RiskNeutral
from jumpest.pricing._summary import events_table
from jumpest.pricing._terms import as_numbers
from jumpest.pricing.calibration._implied_moves import ChainEvents
from jumpest.pricing.calibration._to_index import match_index
from jumpest.pricing.calibration._to_measure import Target
from jumpest.pricing.calibration._unknowns import calibrated_values
from jumpest.pricing.engines._events import EventSchedule
from jumpest.processes._base import Process

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

# The longest maturity in each row of the summary's table of errors, in years.
_MATURITY_BUCKETS = {
    "Maturities up to 1 month": 31 / DAYS_PER_YEAR,
    "Maturities of 1 to 3 months": 0.252,
    "Maturities of 3 to 12 months": 1.0,
    "Maturities over 1 year": np.inf,
}
_PLOTTED_MATURITIES = 6


class Outcome(NamedTuple):
    """How a calibration was set up, and how its search ended. `centre` is None with no pull."""

    name: str
    weights: str
    held: list[str]
    centre: Values | None
    converged: bool
    notes: list[str]

    def calibration(
        self, process: Process, chain: OptionChain, market: Quotes, events: ChainEvents | None
    ) -> "Calibration":
        """The result for one date."""
        return Calibration(
            process=process, chain=chain, market=market, events=events, **self._asdict()
        )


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
    centre : pandas.Series or None
        The values that the parameters were pulled toward. None with ``shrinkage=0``.
    vix_quotes : pandas.DataFrame or None
        Any options on the VIX that were fitted, with `model_forward` and `model_volatility`.
    converged : bool

    Examples
    --------
    {quotes}
    >>> fit = je.calibrate(quotes, "black_scholes", spot=100, rate=0.03)
    >>> round(fit.rmse, 3), round(float(fit.to_risk_neutral().rate), 6)
    (0.021, 0.03)
    """

    centre: pd.Series | None = None
    vix_quotes: pd.DataFrame | None = None
    _implied_moves: pd.DataFrame | None = None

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
        centre: Values | None = None,
        events: ChainEvents | None = None,
    ) -> None:
        self._set_outcome(Outcome(name, weights, held, centre, converged, notes), process)
        self.excluded = chain.excluded
        self._chain = chain
        if events is not None:
            self._implied_moves, market, event_notes = events.implied(process, market, held)
            self._notes += event_notes
        is_call = (chain.quotes["kind"] == "call").to_numpy()
        price = market.price_unit * (
            market.time_value + intrinsic_values(is_call, market.moneyness)
        )
        self.quotes = chain.quotes.assign(
            price=price,
            implied_volatility=market.volatility,
            model_price=price + market.price_unit * market.time_value_errors(process),
            model_volatility=market.volatilities(process),
        )
        if nan_count := self.quotes["model_volatility"].isna().sum():
            self._notes.append(
                f"The model gives {nan_count} quotes no measurable time value. Their model "
                "volatility counts as 0 in the errors."
            )
            warn(self._notes[-1], AccuracyWarning)

    def _set_outcome(self, outcome: Outcome, process: Process) -> None:
        self.process = process
        self.converged = outcome.converged
        self._name = outcome.name
        self._weights = outcome.weights
        self._notes = list(outcome.notes)
        if outcome.held:
            self._notes.insert(0, f"These parameters were held fixed: {', '.join(outcome.held)}.")
        if outcome.centre is not None:
            free = self.params.index.drop(outcome.held)
            self.centre = pd.Series(outcome.centre, dtype=float).reindex(free).dropna()

    def __repr__(self) -> str:
        return (
            f"<{self._name} calibration: {len(self.quotes):,} quotes, RMSE {100 * self.rmse:.2f} "
            "points>"
        )

    @property
    def params(self) -> pd.Series:
        """The parameters, and the state now."""
        return pd.Series(calibrated_values(self.process))

    @property
    def events(self) -> pd.DataFrame:
        """Each event's `name`, `date`, time in `years`, implied `move` and that move's `bse`.

        `basis` says whether the move is the event's "own", or is "pooled" with others, or where
        else it comes from. If `start` was a fit with events, `historical` has its forecasts.
        """
        if self._implied_moves is None:
            return event_table().assign(bse=np.nan, basis="")
        return self._implied_moves.copy()

    @property
    def mape(self) -> float:
        """The mean absolute error of the implied volatilities, as a share of each."""
        return _volatility_mape(self.quotes)

    @property
    def rmse(self) -> float:
        """The root mean square error of the implied volatilities, as a decimal."""
        return volatility_rmse(self.quotes)

    def summary(self) -> "Summary":
        """The parameters, and the errors overall and by maturity."""
        quotes = self.quotes
        date = self._chain.date
        left = [
            ("Model:", self._name),
            ("Date of the quotes:", "-" if date is None else f"{date:%Y-%m-%d}"),
            ("Quotes fitted:", f"{len(quotes):,}"),
            ("Maturities fitted:", f"{quotes['maturity'].nunique()}"),
            ("Error weights:", self._weights),
        ]
        price_rmse = ((quotes["model_price"] - quotes["price"]) ** 2).mean() ** 0.5
        right = [
            ("Volatility MAPE:", f"{self.mape:.2%}"),
            ("Volatility RMSE:", f"{100 * self.rmse:.2f} points"),
            ("Price RMSE:", _tables.number(price_rmse)),
            ("Converged:", "yes" if self.converged else "no"),
        ]
        if self.vix_quotes is not None:
            futures = self.vix_quotes.groupby("maturity")[["forward", "model_forward"]].first()
            futures_rmse = ((futures["model_forward"] - futures["forward"]) ** 2).mean() ** 0.5
            left.append(("VIX options fitted:", f"{len(self.vix_quotes):,}"))
            right.append(
                ("VIX options' RMSE:", f"{100 * volatility_rmse(self.vix_quotes):.2f} points")
            )
            right.append(("VIX futures' RMSE:", f"{futures_rmse:.2f} points"))
        notes = list(self._notes)
        if len(self.excluded):
            counts = self.excluded["reason"].value_counts()
            reasons = "; ".join(f"{reason} ({count:,})" for reason, count in counts.items())
            notes.insert(0, f"Quotes were left out for these reasons: {reasons}.")
        tables = [self._parameter_table(), _errors_by_maturity(quotes)]
        if self._implied_moves is not None:
            tables.insert(1, events_table(self.events.rename(columns={"bse": "std err"})))
        return _tables.summary("Calibration Results", left, right, tables, notes)

    def _parameter_table(self) -> pd.DataFrame:
        table = self.params.map(_tables.number).to_frame("value")
        if self.centre is not None:
            centre = self.centre.map(_tables.number)
            table["pulled toward"] = centre.reindex(table.index, fill_value="-")
        table["unit"] = [self.process._parameter_set.unit(name) for name in table.index]
        return table

    def plot(self, maturities: ArrayLike | None = None) -> "Figure":
        """Plot the market's and the model's smiles at the nearest `maturities`, by default six."""
        quoted = np.unique(self.quotes["maturity"])
        if maturities is None:
            positions = np.linspace(0, len(quoted) - 1, _PLOTTED_MATURITIES)
            maturities = quoted[positions.round().astype(int)]
        plotted = self._nearest_maturities(self.quotes, maturities)
        return figures("smiles").fits(f"Calibration: {self._name}", self.quotes, plotted)

    @staticmethod
    def _nearest_maturities(quotes: pd.DataFrame, maturities: ArrayLike) -> Floats:
        quoted = np.unique(quotes["maturity"])
        requested = as_numbers("maturities", maturities, POSITIVE).ravel()
        return np.unique(quoted[np.abs(quoted[:, None] - requested).argmin(axis=0)])

    def to_risk_neutral(
        self,
        maturity: float = 1.0,
        *,
        spot: float | None = None,
        vix: object = None,
        rate: Rates | None = None,
        dividend: Rates | None = None,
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
            meet it, and the parameters stay as they were fitted. The index includes the events.
        rate, dividend : float, dict or Series, optional
            Another day's interest rate and dividend yield, in place of the quotes' curves. With
            `rate` alone, the dividend yields stay those of the quotes.

        Returns
        -------
        RiskNeutral
            It warns when it is asked for a maturity far outside those of the quotes and `vix`.
        """
        target = Target.of(self._chain, maturity, spot, rate, dividend)
        process = self.process
        notes = [f"The process was calibrated to {len(self.quotes):,} quotes."]
        levels = pd.Series(dtype=float)
        events = self.events.dropna(subset="move", ignore_index=True)[event_table().columns]
        if len(events) and rate is not None:
            notes.append("The times of the events count from the date of the quotes.")
        if vix is not None:
            levels = one_day_levels(vix)
            process, index_notes = match_index(
                process, levels, self.quotes, EventSchedule.of(events)
            )
            notes += index_notes
        maturities = pd.concat([self.quotes, self.vix_quotes])["maturity"].to_numpy()
        return target.measure(process, maturities, levels, notes, events)


def one_day_levels(vix: object) -> pd.Series:
    """The levels of a user's `vix`, by tenor in days."""
    vix = _index.in_pandas(vix)
    if _index.is_history(vix):
        raise ParameterError(
            "A calibration takes one day's vix=, and no history. Pass that day's row, as "
            "vix.loc[date]."
        )
    return _index.term_structure(vix)


def _volatility_errors(quotes: pd.DataFrame) -> pd.Series:
    return quotes["model_volatility"].fillna(0.0) - quotes["implied_volatility"]


def _volatility_mape(quotes: pd.DataFrame) -> float:
    return float((_volatility_errors(quotes) / quotes["implied_volatility"]).abs().mean())


def volatility_rmse(quotes: pd.DataFrame) -> float:
    """The root mean square error of the model's volatilities. NaN if there is no quote."""
    return float((_volatility_errors(quotes) ** 2).mean() ** 0.5)


def _errors_by_maturity(quotes: pd.DataFrame) -> pd.DataFrame:
    """The summary's table of errors, as text."""
    edges = [0, *_MATURITY_BUCKETS.values()]
    buckets = pd.cut(quotes["maturity"].to_numpy(), edges, labels=list(_MATURITY_BUCKETS))
    rows = {
        label: {
            "quotes": f"{len(bucket):,}",
            "volatility MAPE": f"{_volatility_mape(bucket):.2%}",
            "RMSE in points": f"{100 * volatility_rmse(bucket):.2f}",
        }
        for label, bucket in quotes.groupby(buckets, observed=True)
    }
    return pd.DataFrame(rows).T
