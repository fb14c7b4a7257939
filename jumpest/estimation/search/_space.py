"""All that a search needs of a model: a likelihood, its starts, and the region to look in."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, Generic, NamedTuple, TypeVar

from jumpest._core._declarations import Parameter
from jumpest._core._typing import Values
from jumpest.estimation._penalty import Penalty
from jumpest.filters.core._interface import AnyLikelihood

L = TypeVar("L", bound=AnyLikelihood)

Limits = dict[str, tuple[float, float]]


class Side(StrEnum):
    """An end of the range of a parameter."""

    LOWER = "lower"
    UPPER = "upper"


class Substitution(NamedTuple):
    """Quantities to search in, by the parameter that each replaces, and the maps both ways.

    It is not used if one of those parameters is fixed.
    """

    replaced: dict[str, Parameter]
    from_parameters: Callable[[Values], Values]
    to_parameters: Callable[[Values], Values]


@dataclass(frozen=True)
class Region:
    """Where a search may go. The names may be those of a substitution.

    Attributes
    ----------
    limits
        The lowest and highest values that it tries.
    scales
        The size of a large change, for each parameter that may have either sign.
    advice
        What it means that a parameter ended at a limit.
    ceiling
        A bound that a parameter must stay below, given the fixed ones and those before it.
    hessian_step
        In standard errors. A shorter step has less bias, but needs a gradient with less noise.
    penalty
        Priors whose log density the search adds to the log-likelihood.
    """

    limits: Limits = field(default_factory=dict)
    scales: Values = field(default_factory=dict)
    advice: dict[tuple[str, Side], str] = field(default_factory=dict)
    substitution: Substitution | None = None
    ceiling: Callable[[str, Values], float | None] | None = None
    hessian_step: float = 0.01
    penalty: Penalty | None = None

    def extended(self, **more: Any) -> "Region":
        """This region with further entries in its tables, or other values of its other fields."""
        merged = {
            name: getattr(self, name) | entries
            for name, entries in more.items()
            if isinstance(entries, dict)
        }
        return replace(self, **more | merged)


def _no_starts(given: Values) -> list[Values]:
    return []


@dataclass(frozen=True)
class SearchSpace(Generic[L]):
    """A `likelihood` of some `parameters`, and the `region` in which to look for its maximum.

    `starts` gives values to search from, given those that the user has chosen.
    """

    likelihood: L
    parameters: tuple[Parameter, ...]
    region: Region
    starts: Callable[[Values], list[Values]] = _no_starts
