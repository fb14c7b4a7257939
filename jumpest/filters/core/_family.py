"""The map from a model's parameters to its process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar, cast

import numpy as np

from jumpest._core._typing import Floats, Values
from jumpest.processes._base import Process

P = TypeVar("P", bound=Process, covariant=True)


@dataclass(frozen=True)
class ProcessFamily(Generic[P]):
    """The processes that differ from `prototype` only in their parameters.

    Each key of `tied` is one parameter of the model that sets several of the process.
    """

    prototype: P
    tied: Mapping[str, list[str]] = field(default_factory=dict)

    def with_values(self, values: Values) -> P:
        """The process at the model's `values`, in the state of the prototype."""
        untied = {name: value for key, value in values.items() for name in self._set_by(key)}
        return self.prototype._parameter_set.replace(untied)

    def at_rest(self, values: Values) -> P:
        """The same process in the state that it has before it has seen any data."""
        return cast(P, self.with_values(values)._latent_state.at_rest())

    def gradient(self, by_process: Values, values: Values) -> Floats:
        """A gradient by the process's parameters, as one by the model's `values` in order."""
        return np.array([sum(by_process[name] for name in self._set_by(key)) for key in values])

    def simulate_stationary(
        self, values: Values, steps: int, periods_per_year: float, rng: np.random.Generator
    ) -> Floats:
        """One path of returns, after the process has had time to forget its initial state."""
        process = self.at_rest(values)
        burn_in = process._latent_state.burn_in(periods_per_year)
        path = process.simulate(steps + burn_in, periods_per_year=periods_per_year, rng=rng)[0]
        return path.to_numpy()[burn_in:]

    def _set_by(self, name: str) -> list[str]:
        return self.tied.get(name, [name])
