"""A pricing measure with where it came from, and the forms that it is shown and exported in."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core import _tables
from jumpest._core._docs import documented
from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._drawing import figures
from jumpest._core._errors import DataError, DataWarning, ParameterError, collected, warn
from jumpest._core._escaping import printable
from jumpest._core._saving import Saved
from jumpest._core._threads import one_thread
from jumpest._core._typing import Floats
from jumpest.data._series import format_label
from jumpest.data.options._curves import OMITTED_DIVIDEND, Carry, Rates
from jumpest.data.options._event_moves import checked_move, event_table, read_moves
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.data.readers._quote_time import as_timestamp
from jumpest.pricing._contracts import Contract, European
from jumpest.pricing._coverage import Coverage
from jumpest.pricing._hedging import HedgingMeasure
from jumpest.pricing._implied import option_volatilities
from jumpest.pricing._index_record import IndexRecord
from jumpest.pricing._measure import checked_process, contract_terms
from jumpest.pricing._summary import events_table, parameter_table, premia_table
from jumpest.pricing._terms import as_numbers
from jumpest.pricing.bridge import _esscher
from jumpest.pricing.bridge._bridge import Bridge
from jumpest.pricing.bridge._esscher import Premia
from jumpest.pricing.bridge._result import specify_measure
from jumpest.pricing.bridge._specification import MeasureSpecification
from jumpest.pricing.engines import _variance
from jumpest.pricing.engines._european import volatilities
from jumpest.pricing.export import _quantlib
from jumpest.processes._base import Process
from jumpest.processes._record import record_from_dict

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

# What an exported measure says about itself, so that a reader needs no other document.
_CONVENTIONS = {
    "time": "years",
    "rates": "annual, continuously compounded decimals",
    "drift": "mu is the expected arithmetic growth rate of the price: rate - dividend in process",
    "jumps": "J is a jump in the log price, and jumps are compensated",
    "state": "where weights is not null, v0 or intensity lists values with those probabilities",
}
_CURVES_CONVENTION = (
    "zero rates by maturity, which replace rate, dividend and mu. Between maturities, the rate "
    "times the maturity is linear, and beyond them the rate is constant"
)
_EVENTS_CONVENTION = (
    "at each time in years, the log price makes an independent normal move, with the standard "
    "deviation move and the mean -move^2 / 2. A period holds the events after its start, up to "
    "and including its end"
)
# The number of tenors at which the model's volatility index is plotted.
_PLOTTED_TENORS = 60


@documented
class RiskNeutral(HedgingMeasure, Saved):
    """A process whose discounted price, with dividends reinvested, is a martingale.

    Parameters
    ----------
    process : Process
        The dynamics under the pricing measure. Its `mu` is replaced by ``rate - dividend``.
    {rates}
    events : dict or DataFrame, optional
        Scheduled moves of the price. Each name maps to ``(dates, move)``, to
        ``(dates, timing, move)``, or to a list of such tuples. Times in years may replace the
        dates. A move is the standard deviation of a normal step in the log price. A frame has
        `date` or `years`, and `move`, and may have `timing` and `name`.
    as_of : date, optional
        When the prices are for, which events with dates need. A date alone means its close.

    Attributes
    ----------
    process : Process
        The dynamics, with the martingale drift.
    rate, dividend : float
        The constant rates, or with curves, those for one year. `curves` has them all.
    esscher : float or None
        The tilt that led here from a physical process, if one did.
    intensity_premium : float or None
        The factor that multiplied the intensity, if the tilt did not decide that.
    variance_premium : float
        The reduction in the variance's rate of reversion, beyond that due to the tilt.
    size_premium : float
        The tilt of the jumps' sizes, beyond `esscher`.
    physical : Process or None
        The process before the tilt, in the state and with the `mu` that the bridge gave it.
    as_of : str or None
        The date to which the state belongs.

    Raises
    ------
    ParameterError
        If `process` is no process, or a rate is no number.
    DataError
        If an event has no move, or has a date and there is no `as_of`.

    Notes
    -----
    A payoff at the time T is worth ``exp(-rate T) E[payoff]``, where the expected price is
    ``spot exp((rate - dividend) T)``, and both rates are those for T.

    Examples
    --------
    {black_scholes}
    >>> round(q.implied_volatility(110, 0.5, spot=100), 6)
    0.2
    """

    _kind = "risk_neutral"
    _restored: ClassVar[tuple[str, ...]] = (
        "rate", "dividend", "process", "physical", "as_of",
        "esscher", "intensity_premium", "variance_premium", "size_premium",
    )  # fmt: skip
    variance_premium = 0.0
    size_premium = 0.0
    # The volatility index that the bridge was given.
    _index: IndexRecord | None = None

    def __init__(
        self,
        process: Process,
        *,
        rate: Rates,
        dividend: Rates = 0.0,
        events: object = None,
        as_of: object = None,
    ) -> None:
        super().__init__(process, rate=rate, dividend=dividend)
        self.esscher: float | None = None
        self.intensity_premium: float | None = None
        self.physical: Process | None = None
        now = None if as_of is None else as_timestamp("as_of", as_of)
        self.as_of = None if now is None else format_label(now)
        if events is not None:
            self._set_events(read_moves(events, now, "Pass as_of="))
        # Standard errors of the physical parameters, and of the risk-neutral ones and the premia.
        self._errors: dict[str, dict[str, float]] = {"physical": {}, "process": {}}
        self._notes: list[str] = []

    def _set_events(self, table: pd.DataFrame) -> None:
        if table["move"].isna().any():
            name = table["name"][table["move"].isna()].iloc[0]
            raise DataError(
                f"The events {name!r} need a move, as in events={{{name!r}: (dates, 0.04)}}. To "
                "imply it from option quotes, use calibrate(quotes, events=...)."
            )
        if len(table):
            self._event_table = table

    def __repr__(self) -> str:
        rate = self.rate
        dividend = self.dividend
        if self._curves is not None:
            rate, dividend = self.curves.to_dict().values()
        events = ""
        if self._event_table is not None:
            by_name = {
                name: dict(zip(rows["years"], rows["move"], strict=True))
                for name, rows in self._event_table.groupby("name", sort=False)
            }
            events = f", events={by_name}"
        return f"RiskNeutral({self.process!r}, {rate=}, {dividend=}{events})"

    @classmethod
    @documented
    def from_physical(
        cls,
        process: Process,
        *,
        rate: Rates,
        dividend: Rates = OMITTED_DIVIDEND,
        esscher: float | None = None,
        intensity_premium: float | str | None = None,
        quotes: object = None,
        spot: float | None = None,
        vix: object = None,
        variance_swaps: Mapping[float, float] | None = None,
        variance_premium: float | str | None = None,
        equity_premium: float | None = None,
        state: str = "market",
        size_premium: float | str | None = None,
    ) -> "RiskNeutral":
        """Change a physical process to a pricing measure by an Esscher transform.

        Parameters
        ----------
        process : Process
            The physical dynamics, with the expected return as `mu`.
        {bridge}

        Examples
        --------
        {import}
        >>> jumps = je.NormalJumps(mean=-0.02, std=0.05)
        >>> physical = je.JumpDiffusionProcess(mu=0.08, sigma=0.15, jump_rate=3, jumps=jumps)
        >>> round(je.RiskNeutral.from_physical(physical, rate=0.02).esscher, 3)
        -1.909
        """
        bridge = Bridge(
            rate=rate, dividend=dividend, esscher=esscher, intensity_premium=intensity_premium,
            quotes=quotes, spot=spot, vix=vix, variance_swaps=variance_swaps,
            variance_premium=variance_premium, equity_premium=equity_premium, state=state,
            size_premium=size_premium,
        )  # fmt: skip
        physical = checked_process(process)
        with one_thread():
            return cls._from_specification(specify_measure(bridge, bridge.solve(physical)))

    @classmethod
    def _from_specification(cls, specification: MeasureSpecification) -> "RiskNeutral":
        measure = cls(specification.process, rate=0.0)
        measure._set_carry(specification.carry, specification.quoted_for)
        measure.physical = specification.physical
        measure.as_of = specification.as_of
        measure._index = specification.index
        measure._notes = list(specification.notes)
        measure._errors = {
            "physical": specification.physical_errors,
            "process": specification.pricing_errors,
        }
        if specification.premia is not None:
            measure._set_premia(specification.premia)
        if specification.coverage is not None:
            measure._coverage = specification.coverage
        if specification.events is not None:
            measure._set_events(specification.events)
        return measure

    def _set_premia(self, premia: Premia) -> None:
        self.esscher = premia.tilt
        self.intensity_premium = premia.intensity
        self.variance_premium = premia.variance
        self.size_premium = premia.size

    def to_physical(
        self,
        *,
        esscher: float | None = None,
        intensity_premium: float | None = None,
        mu: float | None = None,
        variance_premium: float | None = None,
        size_premium: float | None = None,
    ) -> Process:
        """The physical process that an Esscher transform turns into this one.

        With no arguments, the transform that led here is undone. With any, a premium that you leave
        out is taken to be absent, even if this measure has one.

        Parameters
        ----------
        esscher, intensity_premium : float, optional
            The tilt that led from the physical measure, and the factor on its intensity.
        mu : float, optional
            The expected return. Either it or the tilt gives the other, by the default tilt's rule.
        variance_premium : float, optional
            The reduction in the variance's rate of reversion from the physical measure to this one.
        size_premium : float, optional
            The tilt of the jumps' sizes, beyond `esscher`.

        Returns
        -------
        Process

        Raises
        ------
        ParameterError
            If neither is given for a measure that was never tilted, or no tilt gives `mu`.
        """
        given = esscher, intensity_premium, mu, variance_premium, size_premium
        if self.physical is not None and all(value is None for value in given):
            return self.physical
        if self.size_premium and size_premium is None:
            warn(
                "This measure has a size premium, which is not undone unless you pass it. To undo "
                f"it, add size_premium={self.size_premium:.6g}, and "
                f"variance_premium={self.variance_premium or 0:.6g} for that of the variance.",
                DataWarning,
            )
        premia = _esscher.checked_premia(
            self.process, 0.0, intensity_premium, variance_premium, size_premium
        )
        return _esscher.to_physical(self.process, esscher, premia, mu)

    @property
    def bse(self) -> pd.Series:
        """Standard errors of `params` after a fit, by the delta method. NaN where there is none."""
        return pd.Series(self._errors["process"], self.params.index, dtype=float)

    @property
    def premia(self) -> pd.DataFrame:
        """The `value` and `bse` of the tilt and of what it charges for each risk.

        The row `reversion_premium` is the argument `variance_premium`. The row `variance_premium`
        is what all the premia together add to the 30-day variance.
        """
        if self.physical is None or self.esscher is None:
            raise ParameterError(
                "This measure was not tilted from a physical one, so it has no premia."
            )
        premia = Premia(
            self.esscher, self.intensity_premium, self.variance_premium, self.size_premium
        )
        values = _esscher.risk_premia(self.physical, self.process, premia)
        return pd.DataFrame(
            {"value": values, "bse": self._errors["process"]}, list(values), dtype=float
        )

    @one_thread()
    @documented
    def implied_volatility(
        self,
        strike: ArrayLike | Contract,
        maturity: ArrayLike | None = None,
        *,
        spot: ArrayLike | None = None,
    ) -> Any:
        """The volatility at which Black's formula gives the model's price.

        Parameters
        ----------
        strike : array_like or Contract
            The strikes of European options, or else a `European`, a `VIXOption` or a
            `VarianceOption`. The forward of a `VIXOption` is the future with its maturity, and
            that of a `VarianceOption` is the fair strike of the swap with its dates.
        maturity : array_like, optional
            In years. A contract has its own.
        spot : array_like, optional
            The price of the asset now. Only European options need it.

        Returns
        -------
        float, ndarray or Series
            Annual decimals. The arguments broadcast. Where the time value is lost in the pricing
            error, the result is NaN, with an `AccuracyWarning`.

        Raises
        ------
        ParameterError
            If the contract is of another kind, or an argument is missing.

        Examples
        --------
        {black_scholes}
        >>> round(q.implied_volatility(je.European(110, 0.5), spot=100), 6)
        0.2
        """
        if isinstance(strike, Contract):
            contract = strike
            if maturity is not None:
                raise ParameterError("A contract has its own maturity, so leave out maturity=.")
            if not isinstance(contract, European):
                terms = contract_terms(contract, 1.0 if spot is None else spot)
                request = self._request_for(contract, terms)
                self._check_coverage(terms)
                return terms.shaped(option_volatilities(request), "implied_volatility")
            strike = contract.strike
            maturity = contract.maturity
        if maturity is None or spot is None:
            raise ParameterError(
                "The implied volatility of a European option needs its strike, its maturity and "
                "spot=, as in implied_volatility(110, 0.5, spot=100)."
            )
        return super().implied_volatility(strike, maturity, spot=spot)

    def summary(self) -> "Summary":
        """The parameters under the pricing measure, beside those they were tilted from."""
        left = [
            ("Process:", type(self.process).__name__),
            ("Interest rate:", _tables.number(self.rate)),
            ("Dividend yield:", _tables.number(self.dividend)),
        ]
        right = [
            ("Date of the state:", self.as_of or "-"),
            ("Model VIX:", f"{_variance.vix(self.process, events=self._events):.2f}"),
            ("Long-run volatility:", f"{math.sqrt(_esscher.long_run_variance(self.process)):.1%}"),
        ]
        tables = [parameter_table(self.physical, self.process, self._errors)]
        if self.physical is not None:
            tables.append(premia_table(self.premia))
        if self._event_table is not None:
            tables.append(events_table(self._event_table))
        return _tables.summary(
            "Risk-Neutral Parameters", left, right, tables, self._summary_notes()
        )

    def _summary_notes(self) -> list[str]:
        notes = list(self._notes)
        _, weights = self.process._latent_state.distribution()
        if np.count_nonzero(weights) > 1:
            notes.append(
                "The table shows the mean of the state. Prices use its whole distribution."
            )
        if self._event_table is not None:
            notes.append(
                "An event's move is the standard deviation of its step in the log price. The model "
                "VIX counts the events, and the long-run volatility does not."
            )
        if self._coverage is not None:
            message = self._coverage.extrapolation_message(_variance.VIX_MATURITY)
            if message is not None:
                notes.append(message)
        if self._curves is not None:
            years = self.curves.index
            notes.append(
                f"The interest rate and the dividend yield follow `curves`, which has {len(years)} "
                f"maturities up to {years[-1]:.3g} years. The values shown, and mu, are for the "
                f"{self._quoted_for:.3g}-year maturity."
            )
        return notes

    def plot(
        self,
        maturities: ArrayLike = (1 / 12, 0.25, 0.5, 1.0),
        strikes: ArrayLike | None = None,
        *,
        spot: float = 100.0,
    ) -> "Figure":
        """Plot the implied volatility by strike, for each maturity."""
        years, grid, spot = _plot_axes(maturities, strikes, spot, min_maturities=1)
        smiles = {}
        for maturity in years:
            plotted = self._plotted_strikes(maturity, spot) if grid is None else grid
            smiles[maturity] = pd.Series(
                self.implied_volatility(plotted, maturity, spot=spot), plotted
            )
        return figures("smiles").smiles(type(self.process).__name__, smiles, spot)

    def _plotted_strikes(self, maturity: float, spot: float) -> Floats:
        """Strikes from three standard deviations below the forward to two and a half above."""
        volatility = volatilities(self.process, np.zeros(1), np.array([maturity]), self._events)[0]
        deviation = volatility * maturity**0.5
        logs = min(deviation, 0.5) * np.linspace(-3, 2.5, 81)
        return spot * np.exp(self._carry.growth(maturity) + logs)

    def plot_surface(
        self,
        maturities: ArrayLike | None = None,
        strikes: ArrayLike | None = None,
        *,
        spot: float = 100.0,
    ) -> "Figure":
        """Plot the implied volatility by strike and maturity, by default up to 2 years."""
        years = np.geomspace(1 / 12, 2, 16) if maturities is None else maturities
        years, grid, spot = _plot_axes(years, strikes, spot, min_maturities=2)
        grid = self._plotted_strikes(years.max() / 4, spot) if grid is None else grid
        table = self.implied_volatility(grid, years[:, None], spot=spot)
        return figures("smiles").surface(type(self.process).__name__, grid, years, table)

    def plot_vix(self) -> "Figure":
        """Plot the model's volatility index against the market's.

        After a history of `vix=`, it also shows both through time, and the variance premium.
        """
        record = self._index or IndexRecord(pd.Series(dtype=float), None)
        shortest = min([7, *record.levels.index])
        longest = max([DAYS_PER_YEAR, *record.levels.index])
        days = np.geomspace(shortest, longest, _PLOTTED_TENORS)
        sides = {"Model": self.process, "Expected, with no premia": self.physical}
        curves = {
            label: [_variance.vix(process, tenor / DAYS_PER_YEAR, self._events) for tenor in days]
            for label, process in sides.items()
            if process is not None
        }
        name = type(self.process).__name__
        return figures("vix").index(name, self.as_of, pd.DataFrame(curves, days), *record)

    def to_quantlib(
        self,
        *,
        spot: float = 100.0,
        strikes: ArrayLike | None = None,
        maturities: ArrayLike | None = None,
    ) -> _quantlib.QuantLibExport:
        """Build QuantLib objects that price as this measure does.

        Black-Scholes, Merton, Heston and Bates go over as dynamics. Any other process goes over as
        a surface of implied volatilities, and so do those four if a grid is given, or if there
        are scheduled events.

        Parameters
        ----------
        spot : float
            The price of the asset now.
        strikes, maturities : array_like, optional
            Where the surface is exact. Maturities are rounded to whole days. The surface runs from
            one day to the last of them, by default 30 years.

        Returns
        -------
        QuantLibExport
            With `process`, `engine`, `spot` and `surface`.
        """
        if self._coverage is not None and maturities is not None:
            self._coverage.check(as_numbers("maturities", maturities, POSITIVE))
        spot = as_number("spot", spot, POSITIVE)
        return _quantlib.export(self, self._carry, self._events, spot, strikes, maturities)

    def to_dict(self) -> dict[str, Any]:
        """What `save` writes, as plain data. `docs/file-formats.md` describes it."""
        return self._document()

    def _content(self) -> dict[str, Any]:
        parameters = self.process._parameter_set
        latent = self.process._latent_state
        names = [*self.params.index, *latent.values()]
        states, weights = latent.distribution()
        intensity, variance = (latent.rates(states) @ weights).tolist()
        content: dict[str, Any] = {
            "rate": self.rate,
            "dividend": self.dividend,
            "as_of": self.as_of,
            "process": parameters.to_dict(),
            "dynamics": parameters.equations(),
            "units": {name: parameters.unit(name) for name in names},
            "conventions": dict(_CONVENTIONS),
            "state": {
                "intensity": intensity if self.process._rate_moments.has_finite_activity else None,
                "variance": variance,
            },
            "esscher": self.esscher,
            "intensity_premium": self.intensity_premium,
            "physical": None if self.physical is None else self.physical._parameter_set.to_dict(),
            "standard_errors": {side: dict(errors) for side, errors in self._errors.items()},
            "notes": list(self._notes),
        }
        if self._curves is not None:
            content["curves"] = self.curves.reset_index().to_dict("list")
            content["curves"]["quoted_for"] = self._quoted_for
            content["conventions"]["curves"] = _CURVES_CONVENTION
        if self._event_table is not None:
            content["events"] = [
                {
                    "name": name,
                    "date": None if pd.isna(date) else f"{date:%Y-%m-%d}",
                    "years": years,
                    "move": move,
                }
                for name, date, years, move in self._event_table.itertuples(index=False)
            ]
            content["conventions"]["events"] = _EVENTS_CONVENTION
        if self._coverage is not None:
            content["fitted_maturities"] = list(self._coverage)
        if self.variance_premium:
            content["variance_premium"] = self.variance_premium
        if self.size_premium:
            content["size_premium"] = self.size_premium
        if self._index is not None:
            content["vix"] = self._index.to_dict()
        return content

    @property
    def _version(self) -> int:
        # Release 0.2 would ignore the size premium and the events, and give other values.
        if self.size_premium or self._event_table is not None:
            return 3
        # Release 0.1 would ignore the curves, and give other prices.
        for_curves = 1 if self._curves is None else 2
        return max(for_curves, self.process._parameter_set.format_version)

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> "RiskNeutral":
        process = record_from_dict(content["process"])
        if (curves := content.get("curves")) is None:
            measure = cls(process, rate=content["rate"], dividend=content["dividend"])
        else:
            measure = cls(process, rate=0.0)
            frame = pd.DataFrame(curves).set_index("maturity")
            with collected():
                carry = Carry.of(frame["rate"], frame["dividend"])
            measure._set_carry(carry, as_number("quoted_for", curves["quoted_for"], POSITIVE))
        measure._index = IndexRecord.from_dict(content["vix"]) if "vix" in content else None
        measure.as_of = None if content["as_of"] is None else printable(str(content["as_of"]))
        measure._set_events(_saved_events(content.get("events", [])))
        measure._notes = [printable(str(note)) for note in content.get("notes", [])]
        if (fitted := content.get("fitted_maturities")) is not None:
            measure._coverage = Coverage.of(as_numbers("fitted_maturities", fitted, POSITIVE))
        if content["physical"] is not None:
            measure.physical = checked_process(record_from_dict(content["physical"]))
            tilt = as_number("esscher", content["esscher"])
            intensity = content.get("intensity_premium")
            variance = content.get("variance_premium")
            size = content.get("size_premium")
            measure._set_premia(_esscher.checked_premia(process, tilt, intensity, variance, size))
        for side, errors in measure._errors.items():
            saved = content.get("standard_errors", {}).get(side, {})
            errors |= {name: as_number(name, value, POSITIVE) for name, value in saved.items()}
        return measure


def build_measure(specification: MeasureSpecification) -> RiskNeutral:
    """The measure that the bridge or a calibration has specified."""
    # This constructor is private only because `RiskNeutral` shows its other members to users.
    return RiskNeutral._from_specification(specification)  # noqa: SLF001


def _saved_events(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return event_table(
        [row["name"] for row in rows],
        [row["date"] for row in rows],
        [as_number("The years of an event", row["years"], POSITIVE) for row in rows],
        [checked_move(row["move"], row["name"]) for row in rows],
    )


def _plot_axes(
    maturities: ArrayLike, strikes: ArrayLike | None, spot: float, min_maturities: int
) -> tuple[Floats, Floats | None, float]:
    """Check a plot's arguments, and return the sorted maturities and strikes, and the spot."""
    years = np.unique(as_numbers("maturities", maturities, POSITIVE))
    grid = None if strikes is None else np.unique(as_numbers("strikes", strikes, POSITIVE))
    if len(years) < min_maturities or (grid is not None and len(grid) < 2):
        raise ParameterError(
            f"The plot needs at least two strikes, and {min_maturities} of the maturities."
        )
    return years, grid, as_number("spot", spot, POSITIVE)
