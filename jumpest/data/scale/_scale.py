"""The parts of a scale, with all that a fit has settled about them."""

from dataclasses import dataclass, field, replace

from jumpest._core._declarations import Parameter
from jumpest._core._typing import Values
from jumpest.data.scale._events import ScheduledEvents
from jumpest.data.scale._level import MovingLevel
from jumpest.data.scale._part import ScalePart
from jumpest.data.scale._periods import TradingCalendar
from jumpest.data.scale._regressors import Regressor
from jumpest.data.scale._season import VolatilitySeason
from jumpest.data.scale._sessions import MissingSessions

LEVEL = "level"
SESSIONS = "missing_sessions"
TOTAL = "total"


@dataclass(frozen=True, eq=False)
class Scale:
    """A rule that gives any returns their scale.

    Attributes
    ----------
    level
        The level of the returns, once they are deflated by the regressors. The sizes of events are
        measured against it. It is a part of the scale only if that `is_moving`.
    calendar
        None if the level is the only part.
    regressors
        Any volatility index, and then the covariates.
    coefficients
        A value for each of the `parameters`.
    missing_sessions
        The days whose moves are part of the next return.
    """

    level: MovingLevel
    is_moving: bool = True
    calendar: TradingCalendar | None = None
    regressors: tuple[Regressor, ...] = ()
    season: VolatilitySeason | None = None
    events: tuple[ScheduledEvents, ...] = ()
    coefficients: Values = field(default_factory=dict)
    missing_sessions: MissingSessions = ()

    @property
    def calendar_parts(self) -> list[ScalePart]:
        """The parts that are known for every future period."""
        return [*([] if self.season is None else [self.season]), *self.events]

    @property
    def parts(self) -> list[ScalePart]:
        """All but the level."""
        return [*self.regressors, *self.calendar_parts]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The coefficients' declarations, part by part."""
        return tuple(parameter for part in self.parts for parameter in part.parameters)

    @property
    def implied(self) -> Regressor | None:
        """The volatility index, if there is one."""
        return next((regressor for regressor in self.regressors if regressor.is_index), None)

    @property
    def covariates(self) -> list[Regressor]:
        """The other regressors."""
        return [regressor for regressor in self.regressors if not regressor.is_index]

    def coefficients_of(self, part: ScalePart) -> list[float]:
        """Those of one part, in the order of its design."""
        return [self.coefficients[parameter.name] for parameter in part.parameters]

    def at(self, values: Values) -> "Scale":
        """The same scale, with any of its coefficients that `values` has."""
        coefficients = {name: values.get(name, old) for name, old in self.coefficients.items()}
        return (
            self if coefficients == self.coefficients else replace(self, coefficients=coefficients)
        )


# The scale of returns that have none. Its level is never used.
UNIT_SCALE = Scale(MovingLevel(1.0, 1.0, 1.0), is_moving=False)
