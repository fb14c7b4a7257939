"""What `calibrate` returns for several dates."""

import math
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from jumpest._core import _tables
from jumpest._core._docs import documented
from jumpest._core._drawing import figures
from jumpest._core._errors import DataWarning, warn
from jumpest._core._threads import one_thread
from jumpest.data._series import format_label
from jumpest.data.options._curves import Rates
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing._risk_neutral import RiskNeutral
from jumpest.pricing.calibration._calibration import (
    Calibration,
    Outcome,
    one_day_levels,
    volatility_rmse,
)
from jumpest.pricing.calibration._dates import DatedQuotes, find_date
from jumpest.pricing.calibration._from_index import SharedDynamics
from jumpest.pricing.calibration._thinning import without_shortest
from jumpest.pricing.calibration._to_measure import Target
from jumpest.pricing.calibration._unknowns import calibrated_values
from jumpest.pricing.engines._events import NO_EVENTS, EventSchedule
from jumpest.pricing.engines._variance import vix as model_vix

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

# The central quotes have these maturities in years, and deltas at least this far from 0 and 1.
_CENTRAL_MATURITIES = 14 / DAYS_PER_YEAR, 1.0
_MIN_CENTRAL_DELTA = 0.05
# The plot shows each date's smile at the maturity nearest to this, in years.
_PLOTTED_MATURITY = 0.25


@documented
class JointCalibration(Calibration):
    """Dynamics that the option quotes of several dates share, with a state and a scale for each.

    Attributes
    ----------
    process : Process
        The risk-neutral dynamics of a typical date, whose scale is 1. `params` has its values.
    centre : pandas.Series or None
        The values that the parameters were pulled toward.
    converged : bool

    Examples
    --------
    {quotes}
    >>> calm = quotes.assign(implied_volatility=0.1)
    >>> wild = quotes.assign(implied_volatility=0.4)
    >>> fit = je.calibrate([calm, wild], "black_scholes", spot=100, rate=0.03)
    >>> fit.daily["scale"].round(3).tolist()
    [0.5, 2.0]
    >>> q = fit.to_risk_neutral(vix=25.0, rate=0.04)
    >>> round(q.implied_volatility(100, 0.5, spot=100), 4)
    0.25
    """

    def __init__(
        self, outcome: Outcome, dynamics: SharedDynamics, dates: dict[Hashable, DatedQuotes]
    ) -> None:
        self._set_outcome(outcome, dynamics.process(np.zeros(dynamics.dates.shape[1])))
        self._outcome = outcome
        self._dynamics = dynamics
        self._dates = dates
        self._processes = dict(zip(dates, map(dynamics.process, dynamics.dates), strict=True))
        self._calibrations: dict[Hashable, Calibration] = {}

    def __repr__(self) -> str:
        return f"<{self._name} calibration to {len(self._dates)} dates>"

    def on(self, date: object) -> Calibration:
        """The calibration of one `date`, with its own process, quotes, summary and plot."""
        label = find_date(date, list(self._dates))
        if label not in self._calibrations:
            note = f"The dynamics were calibrated to {len(self._dates)} dates together."
            if self._outcome.held:
                note += " Fixed parameters were held at a scale of 1, so this date's may differ."
            outcome = self._outcome._replace(notes=[note, *self._outcome.notes])
            with one_thread():
                calibration = outcome.calibration(self._processes[label], *self._dates[label])
            self._calibrations[label] = calibration
        return self._calibrations[label]

    @cached_property
    def quotes(self) -> pd.DataFrame:  # type: ignore[override]
        """The quotes of all dates with the model's values, indexed by date and row."""
        return pd.concat({date: self.on(date).quotes for date in self._dates}, names=["date"])

    @cached_property
    def excluded(self) -> pd.DataFrame:  # type: ignore[override]
        """Every other quote, with the `reason`."""
        frames = {date: quotes.chain.excluded for date, quotes in self._dates.items()}
        return pd.concat(frames, names=["date"])

    @property
    def events(self) -> pd.DataFrame:
        """The events after each date with their implied moves, indexed by date and row."""
        return pd.concat({date: self.on(date).events for date in self._dates}, names=["quoted"])

    @property
    def daily(self) -> pd.DataFrame:
        """By date: the model's 30-day `vix`, the `scale`, the state and what follows it."""
        unknowns = self._dynamics.unknowns
        rows = []
        for (date, process), offsets in zip(
            self._processes.items(), self._dynamics.dates, strict=True
        ):
            events = NO_EVENTS
            if self._dates[date].events is not None:
                events = EventSchedule.of(self.on(date).events.dropna(subset="move"))
            values = calibrated_values(process)
            scale = math.exp(offsets[-1]) if unknowns.has_scale else 1.0
            own = {name: values[name] for name in unknowns.daily_names}
            rows.append({"vix": model_vix(process, events=events), "scale": scale, **own})
        return pd.DataFrame(rows, self._index)

    @property
    def errors(self) -> pd.DataFrame:
        """By date: the number of `quotes`, their `mape` and `rmse`, and the `central_rmse`.

        The last is that of maturities from two weeks to a year, with deltas from 5% to 95%.
        """
        rows = [
            {
                "quotes": len(day.quotes),
                "mape": day.mape,
                "rmse": day.rmse,
                "central_rmse": volatility_rmse(_central(day.quotes)),
            }
            for day in map(self.on, self._dates)
        ]
        return pd.DataFrame(rows, self._index)

    @property
    def _index(self) -> pd.Index:
        return pd.Index(list(self._dates), name="date")

    def summary(self) -> "Summary":
        """The shared parameters, and each date's scale, state and errors."""
        errors = self.errors
        labels = [_date_text(date) for date in self._dates]
        left = [
            ("Model:", self._name),
            ("Dates:", f"{len(labels)}"),
            ("First date:", labels[0]),
            ("Last date:", labels[-1]),
        ]
        right = [
            ("Quotes:", f"{errors['quotes'].sum():,}"),
            ("Error weights:", self._weights),
            ("Median central RMSE:", f"{_points(errors['central_rmse'].median())} points"),
            ("Converged:", "yes" if self.converged else "no"),
        ]
        daily = self.daily.map(_tables.number)
        daily["vix"] = self.daily["vix"].map("{:.2f}".format)
        by_date = pd.DataFrame(
            {
                "quotes": errors["quotes"].map("{:,}".format),
                "volatility MAPE": errors["mape"].map("{:.2%}".format),
                "RMSE in points": errors["rmse"].map(_points),
                "central RMSE": errors["central_rmse"].map(_points),
            }
        )
        notes = [
            "The parameters are those of a typical date, whose scale is 1.",
            "The central quotes have maturities from two weeks to a year, and deltas from 5% to "
            "95%. Each date's state was fitted to its own quotes, so expect larger errors on a "
            "date that is priced from vix= alone.",
            *self._notes,
        ]
        tables = [self._parameter_table(), daily.set_axis(labels), by_date.set_axis(labels)]
        return _tables.summary("Joint Calibration Results", left, right, tables, notes)

    def plot(self, maturities: ArrayLike | None = None) -> "Figure":
        """Plot each date's smiles at the nearest `maturities`, by default three months."""
        requested = _PLOTTED_MATURITY if maturities is None else maturities
        panels = {}
        for date in self._dates:
            quotes = self.on(date).quotes
            plotted = self._nearest_maturities(quotes, requested)
            panels[_date_text(date)] = quotes[quotes["maturity"].isin(plotted)]
        return figures("smiles").fits_by_date(f"Calibration: {self._name}", panels)

    def to_risk_neutral(
        self,
        maturity: float = 1.0,
        *,
        spot: float | None = None,
        vix: object = None,
        rate: Rates | None = None,
        dividend: Rates | None = None,
    ) -> RiskNeutral:
        """The pricing measure of any day, from its volatility index.

        Parameters
        ----------
        maturity : float
            The one that the measure's `rate` and `dividend` are quoted for. It changes no price.
        spot : float, optional
            The price of the asset on the last date, if its quotes did not give it.
        vix : float, dict or Series, optional
            The day's 30-day index in points, or its levels by days. They set the state and the
            scale. Without them, the measure is that of the last date. For another of the
            calibrated dates, use ``on(date).to_risk_neutral()``.
        rate, dividend : float, dict or Series, optional
            That day's interest rate and dividend yield, or their curves by maturity.

        Returns
        -------
        RiskNeutral

        Warns
        -----
        DataWarning
            If `vix` comes without `rate`. The curves are then those of the last date.
        IdentificationWarning
            If the index is far outside its range on the calibrated dates.
        AccuracyWarning
            If the model cannot match the index at some tenor.
        """
        last = list(self._dates)[-1]
        if vix is None:
            return self.on(last).to_risk_neutral(maturity, spot=spot, rate=rate, dividend=dividend)
        levels = one_day_levels(vix)
        target = Target.of(self._dates[last].chain, maturity, spot, rate, dividend)
        notes = [f"The dynamics were calibrated to {len(self._dates)} dates together."]
        if rate is None:
            notes.append(
                f"The rates and dividend yields are those of the last date, {_date_text(last)}. "
                "Pass rate= and dividend= for the day of vix=."
            )
            warn(notes[-1], DataWarning)
        if any(quotes.events is not None for quotes in self._dates.values()):
            notes.append(
                "The day of vix= is not known, so the measure has no events, and takes the index "
                "for ordinary variance. Use on(date).to_risk_neutral() for a calibrated date."
            )
            warn(notes[-1], DataWarning)
        with one_thread():
            process, index_notes = self._dynamics.match_index(levels)
        fitted = [without_shortest(quotes.market).maturity for quotes in self._dates.values()]
        undated = target._replace(date=None)
        return undated.measure(process, np.concatenate(fitted), levels, notes + index_notes)


def _central(quotes: pd.DataFrame) -> pd.DataFrame:
    deviation = quotes["implied_volatility"] * np.sqrt(quotes["maturity"])
    delta = special.ndtr(np.log(quotes["forward"] / quotes["strike"]) / deviation + deviation / 2)
    is_near = delta.between(_MIN_CENTRAL_DELTA, 1 - _MIN_CENTRAL_DELTA)
    return quotes[is_near & quotes["maturity"].between(*_CENTRAL_MATURITIES)]


def _points(volatility: float) -> str:
    return "-" if math.isnan(volatility) else f"{100 * volatility:.2f}"


def _date_text(date: Hashable) -> str:
    return format_label(date) if isinstance(date, pd.Timestamp) else f"chain {date}"
