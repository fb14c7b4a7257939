"""What processes and jump laws share: declared parameters and a plain-data form."""

import copy
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import optimize

from jumpest._core._declarations import DECLARED, Parameter
from jumpest._core._dual import Dual
from jumpest._core._errors import ParameterError
from jumpest._core._saving import Cached, Named, class_named
from jumpest._core._typing import Floats, Values

# A solution of `Record._solved` is exact if its gaps are below this, and so small a move is none.
_ROUNDING = 1e-10


def declare(parameter: Parameter, **changes: Any) -> Any:
    """A dataclass field that is `parameter` with some `changes`."""
    return field(metadata={"parameter": replace(parameter, **changes)})


@functools.cache
def _field_names(cls: Any) -> list[str]:
    return [field.name for field in fields(cls)]


@functools.cache
def declarations(cls: Any) -> dict[str, Parameter]:
    """The fields of a class that `declare` made, or that have a name in `DECLARED`."""
    found = {f.name: f.metadata.get("parameter") or DECLARED.get(f.name) for f in fields(cls)}
    return {name: replace(known, name=name) for name, known in found.items() if known}


@dataclass(frozen=True)
class Record(Named, Cached):
    """A frozen dataclass whose parameters are checked when it is built."""

    # What an exported file says of this class.
    _equations: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name, parameter in self._own().items():
            if not isinstance(value := getattr(self, name), Dual):
                self._set(name, parameter.check(value))

    @property
    def _class(self) -> Any:
        return type(self)

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _own(self) -> dict[str, Parameter]:
        """The parameters that are fields of this very record."""
        return declarations(self._class)

    def _parts(self) -> Iterator[tuple[str, "Record"]]:
        """The records inside this one, by field."""
        values = ((name, getattr(self, name)) for name in _field_names(self._class))
        return ((name, value) for name, value in values if isinstance(value, Record))

    def _declared(self) -> dict[str, Parameter]:
        """Those parameters and the parts', in the order of `DECLARED`, and then any new ones."""
        found = dict(self._own())
        for _, part in self._parts():
            found |= {name: p for name, p in part._declared().items() if name not in found}
        return {name: found[name] for name in DECLARED if name in found} | found

    def _own_values(self) -> Values:
        return {name: getattr(self, name) for name in self._own()}

    def _values(self) -> Values:
        """The values of `_declared`."""
        found = {name: value for _, part in self._parts() for name, value in part._values().items()}
        found |= self._own_values()
        return {name: found[name] for name in self._declared()}

    def _with(self, values: dict[str, Any]) -> Self:
        """A copy with those of `values` that name a field, here or in a part."""
        changes = {name: values[name] for name in _field_names(self._class) if name in values}
        rest = {name: value for name, value in values.items() if name not in changes}
        return replace(self, **changes | {name: part._with(rest) for name, part in self._parts()})

    def _unchecked(self, values: dict[str, Any]) -> Self:
        """The same for parameters alone, which may be any objects that do arithmetic."""
        other = copy.copy(self)
        own = self._own()
        vars(other).update({name: values[name] for name in own if name in values})
        rest = {name: value for name, value in values.items() if name not in own}
        vars(other).update({name: part._unchecked(rest) for name, part in self._parts()})
        return other

    def _solved(
        self, gaps: Callable[[Self, Floats], Floats], extra: int = 0
    ) -> tuple[Self, Floats]:
        """The member of this family at which `gaps` vanish, with `extra` more unknowns from 0.

        The search starts here. A parameter at an end of its domain stays there.
        """
        values = self._values()
        domains = {
            n: p.domain for n, p in self._declared().items() if p.domain.slope(values[n]) > 0
        }

        def moved(steps: Floats) -> Values:
            return {
                name: domain.from_line(domain.to_line(values[name]) + step)
                for (name, domain), step in zip(domains.items(), steps, strict=False)
                if step
            }

        found = optimize.least_squares(
            lambda steps: gaps(self._unchecked(moved(steps)), steps[len(domains) :]),
            np.zeros(len(domains) + extra), xtol=1e-15, ftol=1e-15, gtol=1e-15, max_nfev=200,
        )  # fmt: skip
        if not np.abs(found.fun).max() < _ROUNDING:
            raise ParameterError(
                f"No {type(self).__name__} has the tilted dynamics: the family is not closed under "
                "the Esscher transform. Give it parameters for all that the tilt changes."
            )
        steps = np.where(np.abs(found.x) > _ROUNDING, found.x, 0.0)
        return self._with(moved(steps)), steps[len(domains) :]

    def _described(self) -> dict[str, list[str]]:
        """The equations of this record and of each part, by type."""
        found = {type(self).__name__: list(self._equations)}
        return found | {
            n: text for _, part in self._parts() for n, text in part._described().items()
        }

    def _to_dict(self) -> dict[str, Any]:
        plain = {f.name: getattr(self, f.name) for f in fields(self)}
        plain |= {name: list(value) for name, value in plain.items() if isinstance(value, tuple)}
        parts = {name: part._to_dict() for name, part in self._parts()}
        return {"type": self._saved_name()} | plain | parts

    @staticmethod
    def _from_dict(content: dict[str, Any]) -> Any:
        arguments = {
            name: Record._from_dict(value) if isinstance(value, dict) else value
            for name, value in content.items()
            if name != "type"
        }
        return class_named(content["type"], "process or jump law", "_equations")(**arguments)
