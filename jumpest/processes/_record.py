"""What processes and jump laws share: declared parameters and a plain-data form."""

import copy
import functools
from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, ClassVar, Generic, Protocol, Self, TypeAlias, TypeVar, cast

import numpy as np

from jumpest._core._declarations import DECLARED, Parameter
from jumpest._core._dual import Dual
from jumpest._core._errors import ParameterError
from jumpest._core._saving import Cached, Named, class_named
from jumpest._core._scipy import optimize
from jumpest._core._typing import Floats, Values

# A float, an array, a dual number or a symbolic expression: anything that does arithmetic.
Numeric: TypeAlias = Any

# `ParameterSet.solve` takes a residual or a step below this to be zero.
ROUNDING = 1e-10
# Pickles of release 0.1 may hold caches under these names.
_OLD_CACHES = "_dynamics", "_valid", "_state_size", "_kernel"
# The version of the file format that has the fields of `added_field`.
_ADDED_FIELDS_VERSION = 3


def declare(parameter: Parameter, **changes: Any) -> Any:
    """A dataclass field that is `parameter` with some `changes`."""
    return field(metadata={"parameter": replace(parameter, **changes)})


def added_field(*equations: str, parameter: Parameter | None = None) -> dict[str, Any]:
    """The metadata of a field that older releases lack.

    While it has its default, the record is described and saved as those releases did it: without
    the field, its `equations` and its `parameter`.
    """
    return {"equations": equations, "parameter": parameter}


@functools.cache
def _added_fields(cls: Any) -> list[Field[Any]]:
    return [field for field in fields(cls) if "equations" in field.metadata]


@functools.cache
def _field_names(cls: Any) -> list[str]:
    return [field.name for field in fields(cls)]


@functools.cache
def _declared_fields(cls: Any) -> dict[str, Parameter]:
    known = {f.name: f.metadata.get("parameter") or DECLARED.get(f.name) for f in fields(cls)}
    return {name: replace(parameter, name=name) for name, parameter in known.items() if parameter}


class RecordProtocol(Protocol):
    """What a `ParameterSet` reads of its record."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    @property
    def _parameter_set(self) -> "ParameterSet[Self]": ...


R_co = TypeVar("R_co", bound=RecordProtocol, covariant=True)


class ParameterSet(Generic[R_co]):
    """The parameters of a process or a jump law, by name.

    They include those of its *parts*, which are the records in its fields, such as a jump law.
    """

    def __init__(self, record: R_co) -> None:
        self.record = record

    def declared_fields(self) -> dict[str, Parameter]:
        """The fields that `declare` made, or that have a name in `DECLARED`."""
        cls: type = type(self.record)
        return _declared_fields(cls)

    def direct_declarations(self) -> dict[str, Parameter]:
        """The declarations of the parameters that belong to the record and not to a part."""
        return self.declared_fields()

    def direct_values(self) -> Values:
        """The values of those parameters."""
        return {name: getattr(self.record, name) for name in self.direct_declarations()}

    def declarations(self) -> dict[str, Parameter]:
        """The declarations of all parameters, in the order of `DECLARED` and then any new ones."""
        declared = dict(self.direct_declarations())
        for unused in self._added_fields(in_use=False):
            if unused.metadata["parameter"]:
                del declared[unused.name]
        for part in self._parts().values():
            declared |= {name: p for name, p in part.declarations().items() if name not in declared}
        return {name: declared[name] for name in DECLARED if name in declared} | declared

    def values(self) -> Values:
        """The values of all parameters, in the same order."""
        values: Values = {}
        for part in self._parts().values():
            values |= part.values()
        values |= self.direct_values()
        return {name: values[name] for name in self.declarations()}

    def replace(self, values: Mapping[str, Any]) -> R_co:
        """A copy of the record with those of `values` that name a field of it or of a part."""
        changes = {name: values[name] for name in self._field_names() if name in values}
        remaining = {name: value for name, value in values.items() if name not in changes}
        for name, part in self._parts().items():
            changes[name] = part.replace(remaining)
        return replace(self.record, **changes)

    def replace_unchecked(self, values: Mapping[str, Numeric]) -> R_co:
        """A copy with other parameters, which are not validated and so may be dual numbers."""
        other = copy.copy(self.record)
        direct = self.direct_declarations()
        vars(other).update({name: values[name] for name in direct if name in values})
        remaining = {name: value for name, value in values.items() if name not in direct}
        for name, part in self._parts().items():
            vars(other)[name] = part.replace_unchecked(remaining)
        return other

    def solve(
        self, residuals: Callable[[R_co, Floats], Floats], extra_unknowns: int = 0
    ) -> tuple[R_co, Floats]:
        """The member of the family, and the extra unknowns, at which the `residuals` vanish.

        The search starts from this record, with the extra unknowns at 0. A parameter at an end of
        its domain stays there.
        """
        values = self.values()
        domains = {
            name: parameter.domain
            for name, parameter in self.declarations().items()
            if parameter.domain.slope(values[name]) > 0
        }

        def values_after(steps: Floats) -> Values:
            return {
                name: domain.from_unconstrained(domain.to_unconstrained(values[name]) + step)
                for (name, domain), step in zip(domains.items(), steps, strict=False)
                if step
            }

        def residuals_after(steps: Floats) -> Floats:
            return residuals(self.replace_unchecked(values_after(steps)), steps[len(domains) :])

        start = np.zeros(len(domains) + extra_unknowns)
        solution = optimize.least_squares(
            residuals_after, start, xtol=1e-15, ftol=1e-15, gtol=1e-15, max_nfev=200
        )
        if not np.abs(solution.fun).max() < ROUNDING:
            raise ParameterError(
                f"No {type(self.record).__name__} has the tilted dynamics: the family is not "
                "closed under the Esscher transform. Give it parameters for all that the tilt "
                "changes."
            )
        steps = np.where(np.abs(solution.x) > ROUNDING, solution.x, 0.0)
        return self.replace(values_after(steps)), steps[len(domains) :]

    def direct_equations(self) -> list[str]:
        """The equations that an exported file gives for the record's class."""
        # The attribute is private only to keep it out of the public class.
        return list(cast(Record, self.record)._equations)  # noqa: SLF001

    def equations(self) -> dict[str, list[str]]:
        """The equations of the record and of each part, by the name of the class."""
        in_use = self._added_fields(in_use=True)
        added = [equation for field in in_use for equation in field.metadata["equations"]]
        equations = {type(self.record).__name__: self.direct_equations() + added}
        for part in self._parts().values():
            equations |= part.equations()
        return equations

    def to_dict(self) -> dict[str, Any]:
        """The record as plain data, which `record_from_dict` reads."""
        # The method is private only to keep it out of the public class.
        class_name = cast(Record, self.record)._saved_name()  # noqa: SLF001
        content: dict[str, Any] = {"type": class_name}
        for name in self._field_names():
            value = getattr(self.record, name)
            content[name] = list(value) if isinstance(value, tuple) else value
        for unused in self._added_fields(in_use=False):
            del content[unused.name]
        return content | {name: part.to_dict() for name, part in self._parts().items()}

    @property
    def format_version(self) -> int:
        """The oldest version of the file format that holds `to_dict`."""
        own = _ADDED_FIELDS_VERSION if self._added_fields(in_use=True) else 1
        return max([own, *(part.format_version for part in self._parts().values())])

    def _added_fields(self, in_use: bool) -> list[Field[Any]]:
        """The fields of `added_field` that differ from their defaults, or else the others."""
        cls: type = type(self.record)
        return [
            field
            for field in _added_fields(cls)
            if (getattr(self.record, field.name) != field.default) == in_use
        ]

    def _field_names(self) -> list[str]:
        cls: type = type(self.record)
        return _field_names(cls)

    def _parts(self) -> dict[str, "ParameterSet[Record]"]:
        """The parameters of each part, by the field that holds it."""
        return {
            name: value._parameter_set
            for name in self._field_names()
            if isinstance(value := getattr(self.record, name), Record)
        }


@dataclass(frozen=True)
class Record(Named, Cached):
    """A frozen dataclass whose parameters are checked when it is built."""

    # What an exported file says of this class.
    _equations: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name, parameter in self._parameter_set.direct_declarations().items():
            if not isinstance(value := getattr(self, name), Dual):
                self._set_field(name, parameter.check(value))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for name in _OLD_CACHES:
            vars(self).pop(name, None)

    @property
    def _parameter_set(self) -> ParameterSet[Self]:
        """The parameters by name: their values, their declarations, and copies with others."""
        return ParameterSet(self)

    def _set_field(self, name: str, value: object) -> None:
        """Set a field of the frozen record while it is being built."""
        object.__setattr__(self, name, value)


def record_from_dict(content: dict[str, Any]) -> Any:
    """The process or jump law that `ParameterSet.to_dict` described."""
    arguments = {
        name: record_from_dict(value) if isinstance(value, dict) else value
        for name, value in content.items()
        if name != "type"
    }
    return class_named(content["type"], "process or jump law", "_equations")(**arguments)
