"""The latest jumps of the assets that a portfolio holds, shared or their own."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jumpest._core._errors import collected
from jumpest._report._dates import PeriodWords
from jumpest._report._jumps import jump_history
from jumpest._report.portfolio._holdings import Holdings
from jumpest.diagnostics._risk_tests import BASEL_DAYS
from jumpest.portfolio._results import PortfolioResults

_TABLE_ROWS = 8


class JumpDate(NamedTuple):
    """The jumps of one kind on a date: by asset, the price `changes`, and the `profit` on them."""

    label: object
    is_shared: bool
    event: str
    changes: dict[str, float]
    profit: float


class BookJumps(NamedTuple):
    """The `latest` jumps, and how many were `shared` or `own` in the last so many `periods`.

    The jumps of the assets with `too_many` are left out. The `jumpless` assets' models have none.
    """

    latest: list[JumpDate]
    periods: int
    shared: int
    own: int
    too_many: list[str]
    jumpless: list[str]


def book_jumps(result: PortfolioResults, holdings: Holdings, words: PeriodWords) -> BookJumps:
    """Those of the assets with a position."""
    margins = result.assets
    histories = {name: jump_history(margins[name], words) for name in holdings.held}
    too_many = [name for name, history in histories.items() if history.too_many]
    jumpless = [name for name, history in histories.items() if not history.per_period]
    # The page itself names the assets that this warns of.
    with collected():
        table = result.jump_dates()
    table = table[table["asset"].isin(holdings.held) & ~table["asset"].isin(too_many)]
    changes = np.expm1(table["return"].to_numpy(float))
    table = table.assign(
        event=table.get("event", ""),
        change=changes,
        profit=changes * holdings.net[table["asset"]].to_numpy(),
    )
    recent_dates = holdings.profits.index[-BASEL_DAYS:]
    recent = table[table.index.isin(recent_dates) & (table["event"] == "")]
    shared = int(recent["shared"].sum())
    own = len(recent) - shared
    return BookJumps(_latest(table), len(recent_dates), shared, own, too_many, jumpless)


def _latest(table: pd.DataFrame) -> list[JumpDate]:
    """The last few dates' jumps. In each row, the largest gain or loss comes first."""
    table = table[table.index.isin(table.index.unique()[-_TABLE_ROWS:])]
    table = table.sort_values("profit", key=abs, ascending=False, kind="stable")
    rows = []
    for (label, is_shared, event), jumps in table.groupby([table.index, "shared", "event"]):
        # A coin may jump twice within one of the book's dates.
        changes = np.expm1(jumps.groupby("asset", sort=False)["return"].sum())
        rows.append(JumpDate(label, is_shared, event, changes.to_dict(), jumps["profit"].sum()))
    return rows[::-1][:_TABLE_ROWS]
