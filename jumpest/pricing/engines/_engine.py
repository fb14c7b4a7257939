"""What an engine declares, and what it is asked. Terms are flat arrays, the spot among them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Floats, Ints
from jumpest.data.options._curves import Carry
from jumpest.pricing._contracts import Contract
from jumpest.processes._base import Process

# A tenth of a basis point of the spot, which is far inside any quote for an exotic option.
_TOLERANCE = 1e-5


class Request(NamedTuple):
    """Contracts to price. The user may have chosen a `method` and a `tolerance`.

    The process grows at one rate, `mu`. Where `carry` has curves, the price is that process times
    a known function of time, so each return is the process's own plus a known shift.
    """

    process: Process
    carry: Carry
    contract: Any
    terms: dict[str, Floats]
    method: str | None = None
    tolerance: Any = None

    def by_dates(self) -> Iterator[tuple[Ints, "Request"]]:
        """The positions of each group of contracts that share their dates, and its request.

        The process of a group reaches the forward at its maturity.
        """
        given = [self.terms[name] for name in ("maturity", "start") if name in self.terms]
        dates = np.column_stack([np.zeros(len(self.terms["spot"])), *given])
        for row in np.unique(dates, axis=0):
            chosen = np.flatnonzero((dates == row).all(axis=1))
            group = self._replace(terms={n: v[chosen] for n, v in self.terms.items()})
            if "maturity" in self.terms and not self.carry.is_flat:
                drift = float(self.carry.drift(group.dates[0]))
                group = group._replace(process=replace(self.process, mu=drift))
            yield chosen, group

    @property
    def dates(self) -> tuple[float, float]:
        """The maturity and the start of such a group."""
        return float(self.terms["maturity"][0]), float(self.terms.get("start", [0.0])[0])

    @property
    def discount(self) -> Floats:
        """The discount factors to maturity, if there is one."""
        return self.carry.discount(self.terms.get("maturity", 0.0))

    @property
    def shifts(self) -> Floats:
        """What the curves add to each return that a group's contract looks at."""
        times = np.linspace(*self.dates[::-1], (getattr(self.contract, "steps", None) or 1) + 1)
        return np.diff(self.carry.lead(times, self.process.mu))


class Engine(NamedTuple):
    """A deterministic way to price one class of contract.

    Attributes
    ----------
    contract, monitored
        That class, and if it matters, whether the contract must have `steps` or none.
    price
        The present values.
    accepts, needs
        Whether it can price under a process, and in words, what it needs of one.
    methods
        The names by which a user may ask for it.
    by_spot
        The first two derivatives of `price` by the spot, if they have a formula.
    takes_curves
        Whether rates may depend on the maturity.
    """

    contract: type[Contract]
    price: Callable[[Request], Floats]
    accepts: Callable[[Process], bool] = lambda process: True
    needs: str = ""
    monitored: bool | None = None
    methods: tuple[str, ...] = ("transform",)
    by_spot: Callable[[Request], Floats] | None = None
    takes_curves: bool = True

    def takes(self, contract: Contract) -> bool:
        """Whether this is the engine for `contract`."""
        return isinstance(contract, self.contract) and self.monitored in (None, contract._has_steps)


def date_by_date(
    solve: Callable[[Request], tuple[Floats, float]], unit: str
) -> Callable[[Request], Floats]:
    """An engine's `price`, from undiscounted values of one group and their error in some `unit`."""

    def price(request: Request) -> Floats:
        found = np.zeros(len(request.terms["spot"]))
        tolerance = request.tolerance or _TOLERANCE
        for chosen, group in request._replace(tolerance=tolerance).by_dates():
            if group.dates[0] == 0:
                found[chosen] = group.contract._paid_at_once(group.terms)
                continue
            found[chosen], error = solve(group)
            if not error <= tolerance:
                warn(
                    f"Prices at maturity {group.dates[0]:g} are accurate only to about {error:.0e} "
                    f"of the {unit}, on the finest grid that the engine allows. Check them with "
                    "monte_carlo.",
                    AccuracyWarning,
                )
        return request.discount * found

    return price
