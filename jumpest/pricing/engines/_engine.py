"""What an engine declares, and what it is asked. Terms are flat arrays, the spot among them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import AccuracyWarning, warn
from jumpest._core._typing import Floats, Ints
from jumpest.data.options._curves import Carry
from jumpest.pricing._contracts import Contract, VIXFuture, is_monitored, step_count, uneven_shares
from jumpest.pricing.engines._events import NO_EVENTS, EventSchedule
from jumpest.pricing.engines._intrinsic import payoff_at_expiry
from jumpest.processes._base import Process

# A tenth of a basis point of the spot, which is far inside any quote for an exotic option.
DEFAULT_TOLERANCE = 1e-5


class Request(NamedTuple):
    """Contracts to price. The user may have chosen a `method` and a `tolerance`.

    The process grows at one rate, `mu`. Where `carry` has curves, the price is that process times
    a known function of time, so each return is the process's own plus a known shift. The
    `events` add their moves to the returns that span them.
    """

    process: Process
    carry: Carry
    contract: Contract
    terms: dict[str, Floats]
    method: str | None = None
    tolerance: float | None = None
    events: EventSchedule = NO_EVENTS

    def grouped_by_dates(self) -> Iterator[tuple[Ints, "Request"]]:
        """The positions of each group of contracts that share their dates, and its request.

        The process of a group reaches the forward at its maturity.
        """
        given = [self.terms[name] for name in ("maturity", "start") if name in self.terms]
        dates = np.column_stack([np.zeros(len(self.terms["spot"])), *given])
        for row in np.unique(dates, axis=0):
            positions = np.flatnonzero((dates == row).all(axis=1))
            group = self._replace(
                terms={name: values[positions] for name, values in self.terms.items()}
            )
            if "maturity" in self.terms and not self.carry.is_flat:
                drift = float(self.carry.drift(group.maturity))
                group = group._replace(process=replace(self.process, mu=drift))
            yield positions, group

    @property
    def maturity(self) -> float:
        """The maturity that the contracts of a group share."""
        return float(self.terms["maturity"][0])

    @property
    def start(self) -> float:
        """The start that the contracts of a group share. It is 0 unless they start later."""
        return float(self.terms.get("start", [0.0])[0])

    @property
    def steps(self) -> int:
        """The number of periods from start to maturity. It is 1 with no monitoring."""
        return step_count(self.contract)

    @property
    def period(self) -> float:
        """Their mean length, in years."""
        return (self.maturity - self.start) / self.steps

    @property
    def periods(self) -> Floats:
        """The length of each."""
        shares = uneven_shares(self.contract)
        if shares is None:
            return np.full(self.steps, self.period)
        return shares * (self.maturity - self.start)

    @property
    def times(self) -> Floats:
        """The start, and the end of each period."""
        if uneven_shares(self.contract) is None:
            return np.linspace(self.start, self.maturity, self.steps + 1)
        return np.array([self.start, *self.start + self.periods[:-1].cumsum(), self.maturity])

    @property
    def discount(self) -> Floats:
        """The discount factors to maturity, if there is one. A futures price is not discounted."""
        if isinstance(self.contract, VIXFuture):
            return np.ones(len(self.terms["spot"]))
        return self.carry.discount(self.terms.get("maturity", 0.0))

    @property
    def shifts(self) -> Floats:
        """What the curves add to each return that a group's contract observes."""
        return np.diff(self.carry.excess_growth(self.times, self.process.mu))

    @property
    def event_variances(self) -> Floats:
        """The variance of the events in each return that a group's contract observes."""
        return self.events.by_period(self.periods, self.start)


class Engine(NamedTuple):
    """A deterministic way to price one class of contract.

    Attributes
    ----------
    contract
        The class of contract.
    price
        Gives the present values.
    accepts
        Whether the engine can price under a process.
    requirement
        What `accepts` asks of a process, as the end of "The transform engine for ...".
    monitored
        Whether the contract must have `steps` or must have none. None allows both.
    methods
        The names by which a user may ask for the engine.
    delta_and_gamma
        Gives the first two derivatives of `price` with respect to the spot, if they have a formula.
    supports_curves
        Whether rates may depend on the maturity.
    supports_events
        Whether the price may have scheduled events.
    needs_equal_periods
        Whether a contract's dates must be equally spaced.
    """

    contract: type[Contract]
    price: Callable[[Request], Floats]
    accepts: Callable[[Process], bool] = lambda process: True
    requirement: str = ""
    monitored: bool | None = None
    methods: tuple[str, ...] = ("transform",)
    delta_and_gamma: Callable[[Request], Floats] | None = None
    supports_curves: bool = True
    supports_events: bool = True
    needs_equal_periods: bool = False

    def handles(self, contract: Contract) -> bool:
        """Whether this is the engine for `contract`."""
        return isinstance(contract, self.contract) and self.monitored in (
            None,
            is_monitored(contract),
        )


def price_by_dates(
    solve: Callable[[Request, float], tuple[Floats, float]], unit: str
) -> Callable[[Request], Floats]:
    """Build an engine's `price` from a function that prices contracts with the same dates.

    `solve` takes such a group and a tolerance. It gives undiscounted prices, and their largest
    error as a share of `unit`.
    """

    def price(request: Request) -> Floats:
        prices = np.zeros(len(request.terms["spot"]))
        tolerance = request.tolerance or DEFAULT_TOLERANCE
        for positions, group in request.grouped_by_dates():
            if group.maturity == 0:
                prices[positions] = payoff_at_expiry(
                    group.process, group.contract, group.terms, group.events
                )
                continue
            prices[positions], error = solve(group, tolerance)
            if not error <= tolerance:
                warn(
                    f"Prices at maturity {group.maturity:g} are accurate only to about {error:.0e} "
                    f"of the {unit}, on the finest grid that the engine allows. Check them with "
                    "monte_carlo.",
                    AccuracyWarning,
                )
        return request.discount * prices

    return price
