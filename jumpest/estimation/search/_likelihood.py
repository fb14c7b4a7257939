"""All that a search needs of a model: a likelihood, its starts, and the region to look in."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple, Protocol

from jumpest._core._declarations import Parameter
from jumpest._core._typing import Values
from jumpest.estimation._penalty import Penalty
from jumpest.filters.core._outputs import Evaluation

Limits = dict[str, tuple[float, float]]


class Side(StrEnum):
    """An end of the range of a parameter."""

    LOWER = "lower"
    UPPER = "upper"


class Substitution(NamedTuple):
    """Quantities to search in, by the parameter that each replaces, and the maps to and fro.

    It is not used if one of those parameters is fixed.
    """

    replaced: dict[str, Parameter]
    into: Callable[[Values], Values]
    back: Callable[[Values], Values]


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
        tables = {name: getattr(self, name) | v for name, v in more.items() if isinstance(v, dict)}
        return replace(self, **more | tables)


class Likelihood(Protocol):
    """A function of named parameters."""

    @property
    def _parameters(self) -> tuple[Parameter, ...]: ...

    @property
    def _region(self) -> Region: ...

    def _evaluate(self, values: Values, gradient: bool, grid: Any) -> Evaluation:
        """The likelihood, with the gradient in the order of `_parameters`.

        Without a `grid`, the model chooses one that is accurate at these values.
        """
