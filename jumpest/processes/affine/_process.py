"""The base of every process whose transform is the exponential of a line in its state."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter
from jumpest._core._docs import documented
from jumpest._core._domains import as_number
from jumpest._core._errors import ParameterError
from jumpest.processes._base import ContinuousTimeProcess, ProcessParameters
from jumpest.processes._jumps import JumpMeasure
from jumpest.processes._simulator import PathSimulator
from jumpest.processes.affine._dynamics import Dynamics
from jumpest.processes.affine._form import AffineForm
from jumpest.processes.affine._linear import Linear
from jumpest.processes.affine._simulation import AffineSimulator
from jumpest.processes.affine._state import A_co, AffineMoments, AffineState
from jumpest.processes.affine._tilt import AffineTilt
from jumpest.processes.affine._transform import AffineTransform

# These attributes may hold closed forms, which a subclass with other dynamics must not inherit.
_CLOSED_FORMS = "_esscher_tilt", "_path_simulator", "_rate_moments", "_equations"


class AffineParameters(ProcessParameters[A_co]):
    """The parameters of an affine process. Its factors are not among them, but can be replaced."""

    def direct_declarations(self) -> dict[str, Parameter]:
        factors = self.record.factors
        return {name: p for name, p in self.declared_fields().items() if name not in factors}

    def replace(self, values: Mapping[str, Any]) -> A_co:
        if any(name in values and np.ndim(values[name]) == 0 for name in self.record.factors):
            # If one factor gets a single value, the others get their means.
            values = {**self.record._latent_state.values(), **values, "weights": None}
        return super().replace(values)

    def direct_equations(self) -> list[str]:
        if equations := super().direct_equations():
            return equations
        # A class that states no equations gets its dynamics, with their numbers.
        header = "Dynamics as in jumpest.extend, with the factors " + ", ".join(self.record.factors)
        return [header, repr(self.record._affine_form.dynamics)]


@documented
@dataclass(frozen=True, kw_only=True)
class AffineProcess(ContinuousTimeProcess):
    """The base of a price whose drift, diffusion and jumps are linear in some latent factors.

    A subclass is a frozen dataclass with keyword-only fields. It names in `factors` the fields that
    hold the state now, and defines `dynamics`. Its other fields are parameters, if jumpest knows
    their names or `parameter` declares them, or jump laws. With a field `weights`, the state may be
    several values with those probabilities, as a filter leaves it.

    Parameters
    ----------
    {mu}

    Raises
    ------
    ParameterError
        If a field lies outside its domain, or the dynamics are not affine, do not revert, or give
        the price no mean.

    Notes
    -----
    With X the log return and Y the factors, ``E exp(sX) = exp(A + B'Y)``, where A and B solve
    Riccati equations. Prices, forecasts, the Esscher transform and simulation all follow from
    `dynamics`. Simulation takes short steps that end at each jump, so it is close to exact.

    References
    ----------
    {duffie}

    Examples
    --------
    Two variances that add up:

    {import}
    >>> from dataclasses import dataclass
    >>> from jumpest.extend import AffineProcess, Diffusion, Dynamics
    >>> @dataclass(frozen=True, kw_only=True)
    ... class TwoVariances(AffineProcess):
    ...     factors = ("fast", "slow")
    ...     fast: float
    ...     slow: float
    ...     theta: float
    ...     def dynamics(self, fast, slow):
    ...         drift = [8 * (self.theta - fast), self.theta - slow]
    ...         shocks = [Diffusion(fast, [0.5, 0], -0.7), Diffusion(slow, [0, 0.1])]
    ...         return Dynamics(drift, shocks)
    >>> q = je.RiskNeutral(TwoVariances(fast=0.02, slow=0.02, theta=0.02), rate=0.0)
    >>> round(q.vix(), 6)
    20.0
    """

    factors: ClassVar[tuple[str, ...]] = ("v0",)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "dynamics" not in vars(cls):
            return
        for name in _CLOSED_FORMS:
            if name not in vars(cls):
                setattr(cls, name, getattr(AffineProcess, name))

    def __post_init__(self) -> None:
        super().__post_init__()
        self._match_states_by_label()
        for name in self.factors:
            self._check_state(self._latent_state.declarations()[name])

    @abstractmethod
    def dynamics(self, *factors: Any) -> Dynamics:
        """The drift, diffusion and jumps, with one argument for each factor.

        The arguments stand for any values of the factors: add them, and multiply them by numbers.
        Use arithmetic, and NumPy's exp, expm1, log, log1p and sqrt, on the parameters.
        """

    @cached_property
    def _affine_form(self) -> AffineForm:
        """The coefficients of `dynamics`. Filters use this beside the attributes of `Process`."""
        name = type(self).__name__
        count = self._latent_state.factor_count
        dynamics = self.dynamics(*(Linear(0.0, {factor: 1.0}) for factor in range(count)))
        if not isinstance(dynamics, Dynamics):
            raise ParameterError(f"{name}.dynamics must return a Dynamics; it gave {dynamics!r}.")
        if not len(dynamics.drift) == count > 0:
            raise ParameterError(
                f"{name} needs a drift for each factor, and at least one factor. It has "
                f"{len(dynamics.drift)} and {count}."
            )
        return AffineForm(dynamics, name)

    @property
    def _parameter_set(self) -> AffineParameters[Self]:
        return AffineParameters(self)

    @property
    def _jump_law(self) -> JumpMeasure | None:
        return self._affine_form.jump_law

    @property
    def _latent_state(self) -> AffineState["AffineProcess"]:
        return AffineState(self)

    @property
    def _rate_moments(self) -> AffineMoments["AffineProcess"]:
        return AffineMoments(self)

    @cached_property
    def _return_transform(self) -> AffineTransform["AffineProcess"]:
        return AffineTransform(self)

    @property
    def _esscher_tilt(self) -> AffineTilt["AffineProcess"]:
        return AffineTilt(self)

    @property
    def _path_simulator(self) -> PathSimulator["AffineProcess"]:
        return AffineSimulator(self)

    def _match_states_by_label(self) -> None:
        """Put those of the factors and their `weights` that are Series in one order."""
        given = {name: getattr(self, name, None) for name in (*self.factors, "weights")}
        labelled = {name: series for name, series in given.items() if isinstance(series, pd.Series)}
        if not labelled:
            return
        first, reference = next(iter(labelled.items()))
        for name, series in labelled.items():
            if series.index.equals(reference.index):
                continue
            if not series.index.is_unique or set(series.index) != set(reference.index):
                raise ParameterError(
                    f"{first} and {name} have different labels. Give them the same, or pass lists."
                )
            self._set_field(name, series.reindex(reference.index))

    def _check_state(self, parameter: Parameter) -> None:
        """Make a factor one value, or a tuple that `weights` gives probabilities to."""
        name = parameter.name
        given = getattr(self, name)
        weights = getattr(self, "weights", None)
        if weights is None and np.ndim(given) == 0:
            self._set_field(name, parameter.check(given))
            return
        values = tuple(
            as_number(f"Each entry of {name}", v, parameter.domain) for v in np.ravel(given)
        )
        law = np.asarray(weights, dtype=float)
        if law.shape != (len(values),) or not (law.min() >= 0 and abs(law.sum() - 1) < 1e-8):
            raise ParameterError(
                f"For {len(values)} values of {name}, weights must be as many probabilities that "
                f"sum to 1; received {weights!r}."
            )
        self._set_field(name, values)
        self._set_field("weights", tuple(law.tolist()))
