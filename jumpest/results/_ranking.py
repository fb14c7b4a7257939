"""Rank results by their information criteria."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from jumpest._core._docs import documented
from jumpest._core._domains import as_count
from jumpest._core._errors import BoundaryWarning, warn
from jumpest._core._labels import Table
from jumpest.estimation._findings import emit_warnings
from jumpest.estimation._model import ModelInterface
from jumpest.processes.kernels._kernel import MAX_ORDER
from jumpest.results._results import Results, results_of


def ranked(results: Sequence[Results], index: pd.Index) -> pd.DataFrame:
    """A row for each of `results`, best BIC first."""
    columns = "llf", "df_model", "aic", "bic", "hqic", "converged"
    table = Table({c: [getattr(result, c) for result in results] for c in columns}, index)
    table.insert(5, "delta_bic", table["bic"] - table["bic"].min())
    return table.sort_values("bic", kind="stable")


@documented
class OrderSelection(NamedTuple):
    """The order with the best BIC.

    Attributes
    ----------
    order
        (p, q).
    result
        The fit at that order.
    table
        Every order tried, as `compare` would list them.

    Examples
    --------
    {events}
    >>> je.CARMAHawkes(times, end=500).select_order(max_p=2).order
    (1, 0)
    """

    order: tuple[int, int]
    result: Any
    table: pd.DataFrame

    def __repr__(self) -> str:
        return f"BIC chooses the order {self.order}.\n{self.table}"


def select_order(
    of_order: Callable[[tuple[int, int]], ModelInterface], max_p: int
) -> OrderSelection:
    """Fit the model `of_order` at every order up to `max_p`, and warn of the best one alone."""
    top = as_count("max_p", max_p, most=MAX_ORDER)
    orders = [(p, q) for p in range(1, top + 1) for q in range(p)]
    fits = {order: of_order(order)._estimator.fit({}, None, "hessian") for order in orders}
    results = {order: results_of(fit) for order, fit in fits.items()}
    index = pd.MultiIndex.from_tuples(fits, names=["p", "q"])
    table = ranked(list(results.values()), index)
    order = int(table.index[0][0]), int(table.index[0][1])
    emit_warnings(fits[order].findings)
    if order[0] == top > 1:
        warn(
            f"BIC chose the highest p tried, {top}. A larger max_p may do better.", BoundaryWarning
        )
    return OrderSelection(order, results[order], table)


def by_name(things: object, kind: type, label: Callable[[Any], str]) -> dict[str, Any]:
    """A dict as it is, or a list under its labels. It is empty unless all are of that `kind`."""
    named = things if isinstance(things, Mapping) else {}
    listed = list(named.values() or things) if isinstance(things, Iterable) else []
    if not all(isinstance(thing, kind) for thing in listed):
        return {}
    names = list(named) or [label(thing) for thing in listed]
    numbered = (
        name if names.count(name) == 1 else f"{name} #{names[: at + 1].count(name)}"
        for at, name in enumerate(names)
    )
    return dict(zip(numbered, listed, strict=True))
