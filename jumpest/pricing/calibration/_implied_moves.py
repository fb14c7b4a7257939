"""The events of one date's calibration, and the moves that its quotes imply for them.

The process is fitted together with the moves, to whole smiles. The moves are then fitted once more,
to the volatilities at the money. A real move is not normal, and the market quotes it by the
straddle, so the normal move is the one that gives the straddles their prices.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import DataWarning, IdentificationWarning, warn
from jumpest._core._typing import Floats
from jumpest.data.options._chain import OptionChain
from jumpest.data.options._event_moves import event_table, quote_time, read_moves
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing._market import Quotes
from jumpest.pricing.bridge._fitted_events import FittedEvents
from jumpest.pricing.calibration._errors import OptionErrors
from jumpest.pricing.calibration._identification import MIN_ERROR, residual_norm
from jumpest.pricing.calibration._move_groups import MoveGroups
from jumpest.pricing.calibration._objective import INDEPENDENT_ERRORS, Objective
from jumpest.pricing.calibration._unknowns import Unknowns, calibrated_values
from jumpest.pricing.engines._events import EventSchedule
from jumpest.processes._base import Process

# A move gets a warning if its standard error is above this share of it, and above this size.
_MAX_RELATIVE_ERROR = 0.25
_NEGLIGIBLE_ERROR = 0.002
# A standard error is reported as at most this.
_MAX_ERROR = 1.0
_STRIKES_AT_THE_MONEY = 2
_DATE_REMEDY = "Read the quotes with date=, or give a frame the column expiry beside maturity"


class ImpliedMoves(NamedTuple):
    """The `table` that `Calibration.events` shows, the `market` with its moves, and `notes`."""

    table: pd.DataFrame
    market: Quotes
    notes: list[str]


class ChainEvents(NamedTuple):
    """The events after a chain's date. Their `table` has NaN for a move that is to be fitted.

    It has the column `historical` too, if a fit to returns gives that. Price errors are divided by
    vega to this `power`.
    """

    table: pd.DataFrame
    groups: MoveGroups
    power: float

    @classmethod
    def of(
        cls, events: object, fitted: FittedEvents | None, chain: OptionChain, power: float
    ) -> "ChainEvents | None":
        """Read a user's `events`, which are by default those of the `fitted` returns."""
        now = quote_time(chain)
        if events is not None:
            table = read_moves(events, now, _DATE_REMEDY)
        else:
            table = event_table() if fitted is None else _events_of_fit(fitted, now)
        if table.empty:
            return None
        if fitted is not None:
            table["historical"] = fitted.moves_of(table, fitted.years_until(now))
        return cls(table, MoveGroups.of(table, chain.quotes["maturity"].to_numpy()), power)

    def added_to(self, market: Quotes) -> Quotes:
        """The quotes, with the moves that were given and the groups that are to be fitted."""
        given = EventSchedule.of(self.table.fillna({"move": 0.0}))
        membership = self.groups.membership
        return market._replace(events=given, move_groups=membership if membership.size else None)

    def implied(self, process: Process, market: Quotes, held: list[str]) -> ImpliedMoves:
        """Fit the moves for a calibrated `process`, and warn of any that are doubtful."""
        table = self.table.copy()
        membership = self.groups.membership
        is_fitted = membership.any(axis=1)
        historical = table.pop("historical") if "historical" in table else None
        table["bse"] = np.nan
        basis = np.select(
            [table["move"].notna(), ~is_fitted, ~self.groups.is_quoted, self.groups.is_shared],
            ["given", "unknown", "extrapolated", "pooled"],
            "own",
        ).astype(object)
        if is_fitted.any():
            spread = membership @ _variance_errors(process, market, held, self.power)
            at_the_money = OptionErrors.weighted(_nearest_the_money(market), power=1.0)
            events = at_the_money.fit_moves(at_the_money.prices(process)).events
            market = market._replace(events=events, move_groups=None)
            moves = np.sqrt(events.variances)
            table.loc[is_fitted, "move"] = moves[is_fitted]
            table.loc[is_fitted, "bse"] = (np.sqrt(moves**2 + spread) - moves)[is_fitted]
        if historical is not None:
            table["historical"] = historical
            basis[(basis == "unknown") & historical.notna().to_numpy()] = "historical"
            table["move"] = table["move"].fillna(historical)
        table["basis"] = basis
        return ImpliedMoves(table, market, self._notes(table))

    def _notes(self, table: pd.DataFrame) -> list[str]:
        notes = []
        if self.groups.confounded:
            notes.append(
                f"No expiry separates the events {_listed(self.groups.confounded)}, so they share "
                "one move. Give all but one of them a move, as in events={name: (dates, 0.01)}."
            )
        allowed = np.maximum(_MAX_RELATIVE_ERROR * table["move"], _NEGLIGIBLE_ERROR)
        if len(doubtful := table[table["bse"] > allowed]):
            name, _, years, move, error = doubtful.iloc[0, :5]
            notes.append(
                f"The quotes hardly tell the move of {name!r} in {years * DAYS_PER_YEAR:.0f} days "
                f"from ordinary variance: it is {move:.1%}, with a standard error of {error:.1%}. "
                "Add expiries just before and after it, or give its move."
            )
        if len(unknown := table["name"][table["basis"] == "unknown"].unique()):
            notes.append(
                f"No expiry follows the events {_listed(list(unknown))}, so they have no implied "
                "move, and the pricing measure leaves them out. Add later expiries, or give moves."
            )
        for note in notes:
            warn(note, IdentificationWarning)
        if (table["basis"] == "pooled").any():
            notes.append("Pooled events share one move, since the expiries do not separate them.")
        return notes


def _listed(names: list[str]) -> str:
    return " and ".join(map(repr, names))


def _events_of_fit(fitted: FittedEvents, now: pd.Timestamp | None) -> pd.DataFrame:
    """A fit's events after the quotes' time, with no moves."""
    if now is None or fitted.end is None:
        warn(
            "The fit in start= has events, and it or the quotes have no dates. So the quotes are "
            "taken to be of its last return. Otherwise, pass events= with times in years.",
            DataWarning,
        )
    years = fitted.years_until(now)
    fitted.missing_dates_notes(years)
    return fitted.after(years).assign(move=np.nan)


def _nearest_the_money(market: Quotes) -> Quotes:
    """The quotes of each expiry that are nearest to its forward."""
    ranks = pd.Series(np.abs(market.moneyness)).groupby(market.maturity).rank(method="first")
    return market.subset(ranks.to_numpy() <= _STRIKES_AT_THE_MONEY)


def _variance_errors(process: Process, market: Quotes, held: list[str], power: float) -> Floats:
    """The standard error of each group's variance, with the process and other groups refitted."""
    errors = OptionErrors.weighted(market, power)
    fit = errors.fit_moves(errors.prices(process))
    errors = errors._replace(market=market._replace(events=fit.events, move_groups=None))
    unknowns = Unknowns(process, held, calibrated_values(process), shrinkage=1.0)
    if unknowns.names:
        by_process = Objective(unknowns, [[errors]], unknowns.start).jacobian()
    else:
        by_process = np.zeros((len(fit.slopes), 0))
    by_moves = np.pad(fit.slopes, ((0, len(by_process) - len(fit.slopes)), (0, 0)))
    jacobian = np.hstack([by_moves, by_process])
    noise = max(fit.error, MIN_ERROR) / math.sqrt(INDEPENDENT_ERRORS)
    effects = [residual_norm(jacobian, group) for group in range(by_moves.shape[1])]
    return noise / np.maximum(effects, noise / _MAX_ERROR**2)
