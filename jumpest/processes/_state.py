"""The latent state of a process: its law now, and copies of the process in other states."""

import math
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

import numpy as np

from jumpest._core._declarations import Parameter
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Floats, Values
from jumpest.processes._jumps import JumpMeasure
from jumpest.processes._record import RecordProtocol

# Several states, in the form that the process's filter gives them: an array with a row for each, a
# `GammaMixture`, or None for all the states of a Markov chain and for a process with no state.
States: TypeAlias = Any

# A path forgets where it began in this many of the state's time scales, or at most this many years.
_BURN_IN_TIME_SCALES = 6
_MAX_BURN_IN = 20
# The cap on the branching ratio that sets the burn-in.
_MAX_BRANCHING_RATIO = 0.999


def missing_capability(process: object, capability: str) -> ParameterError:
    """The error for asking more of a process than its simulation."""
    return ParameterError(
        f"{type(process).__name__} can only be simulated: it has no {capability}. Characteristic "
        "functions, prices and changes of measure need a process such as HestonProcess."
    )


class ProcessProtocol(RecordProtocol, Protocol):
    """What the interface objects read of the process that holds them."""

    @property
    def mu(self) -> float:
        """The expected arithmetic rate of return."""

    @property
    def _jump_law(self) -> JumpMeasure | None: ...

    @property
    def _latent_state(self) -> "LatentState[ProcessProtocol]": ...


P_co = TypeVar("P_co", bound=ProcessProtocol, covariant=True)


class LatentState(Generic[P_co]):
    """The state that the future of a process depends on.

    The default methods suit a process with no such state. A process that can only be simulated
    overrides `with_state`, `rates`, `at_rest` and `reversion_rate`.
    """

    def __init__(self, process: P_co) -> None:
        self.process = process

    def with_state(self, row: Floats) -> P_co:
        """The process in the state that these numbers describe."""
        return self.process

    def rates(self, states: States) -> Floats:
        """The intensity and the Brownian variance in each of `states`, as (2, states)."""
        return self.linear_functions(states, self.mean_dynamics()[1]).T

    def distribution(self) -> tuple[States, Floats]:
        """The possible states now, and their probabilities."""
        return None, np.ones(1)

    def with_distribution(self, states: States, weights: Floats | None = None) -> P_co:
        """The process whose state has this law, or its mean if the process holds only one state.

        Without `weights`, there is one state.
        """
        if states is None:
            return self.process
        return self.with_state(states[0] if weights is None else weights @ states)

    def at_rest(self) -> P_co:
        """The process in the state that a model starts it in, before it has seen any data."""
        return self.process

    def with_higher_volatility(self, step: float) -> P_co:
        """The process whose volatility now is higher by `step`, for a vega."""
        parameters = self.process._parameter_set
        return parameters.replace({"sigma": parameters.values()["sigma"] + step})

    def values(self) -> Values:
        """The mean of the state now, under the names that `ParameterSet.replace` takes."""
        return {}

    def declarations(self) -> dict[str, Parameter]:
        """The declarations of `values`."""
        return {}

    @property
    def reversion_rate(self) -> float:
        """The slowest rate at which the mean of the state reverts, with self-excitation."""
        return math.inf

    def burn_in(self, periods_per_year: float) -> int:
        """The number of periods after which a path has forgotten where it began."""
        years = _BURN_IN_TIME_SCALES / self.reversion_rate
        return int(min(years, _MAX_BURN_IN) * periods_per_year)

    def mean_dynamics(self) -> tuple[Floats, Floats]:
        """G and R, such that exp(Gt) R holds the coefficients of the expected rates after t.

        R has a column for the intensity and one for the Brownian variance.
        """
        raise missing_capability(self.process, "formula for its expected intensity and variance")

    def linear_functions(self, states: States, coefficients: Floats) -> Floats:
        """The function in each column of `coefficients`, as (states, columns)."""
        return coefficients

    def covering_distribution(self, times: Floats) -> tuple[States, Floats]:
        """States and weights that cover the law of the state at `times`, tails included."""
        return self.distribution()

    def as_markov_chain(self) -> tuple[Floats, Floats] | None:
        """The generator and the rates of jumping between states, if these are finitely many."""
        return None


def excited_reversion(decay: float, branching_ratio: float) -> float:
    """The rate at which a state reverts, if it fades at `decay` and its jumps excite others."""
    return decay * (1 - min(branching_ratio, _MAX_BRANCHING_RATIO))
