"""The filter of the peaks-over-threshold method, which takes its jumps as seen."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from jumpest._core._typing import Flags, Floats, Values
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.core._interface import (
    ByInformation,
    Evaluation,
    Filter,
    FilteredStates,
    Latent,
    normal_scores,
)
from jumpest.filters.core._state_laws import PointLaw
from jumpest.filters.events import _flags
from jumpest.filters.events._flags import FilterPass, Transition, probability
from jumpest.processes._hawkes import CARMAHawkesProcess, HawkesJumpProcess
from jumpest.processes._jumps import DoubleExponentialJumps
from jumpest.processes._threshold_jumps import ThresholdJumps
from jumpest.processes.kernels._kernel import KernelForm

ThresholdProcess = HawkesJumpProcess | CARMAHawkesProcess

# The parameters before and after those of the intensity. The flags do not depend on them.
DIFFUSION_NAMES = "mu", "sigma"
JUMP_LAW_NAMES = "p_up", "rate_up", "rate_down"


@dataclass(frozen=True, kw_only=True)
class ThresholdFilter(Filter[None]):
    """The likelihood of the `flags` on some `returns`. `euler` selects the paper's recursion."""

    processes: ProcessFamily[ThresholdProcess]
    form: KernelForm
    returns: Floats
    flags: Flags
    period: float
    euler: bool

    def evaluate(
        self, values: Values, *, gradient: bool = False, accuracy: None = None, joint: bool = False
    ) -> Evaluation:
        kernel = self.form.kernel(values).checked()
        evaluation = _flags.evaluate(
            values["baseline"], kernel, self.flags, self.period, self.euler, gradient
        ).select(self.form.positions)
        if evaluation.gradient is None:
            return evaluation
        padding = len(DIFFUSION_NAMES), len(JUMP_LAW_NAMES)
        return evaluation._replace(gradient=np.pad(evaluation.gradient, padding))

    def transition(self, values: Values, gradient: bool = False) -> Transition:
        """One period's maps of the state."""
        kernel = self.form.kernel(values)
        return _flags.transition(values["baseline"], kernel, self.period, self.euler, gradient)

    def run(self, values: Values) -> FilterPass:
        """The hazard and the state in each period."""
        return _flags.run(self.transition(values), self.flags)

    def latent(self, values: Values) -> Latent:
        run = self.run(values)
        return _latent(run, self.processes.at_rest(values), self.returns, self.period, self.euler)

    def last_state(self, values: Values) -> FilteredStates:
        jump_vector = self.processes.at_rest(values)._latent_state.jump_increment
        return FilteredStates(PointLaw(jump_vector * self.run(values).states[-1:]), None)


def _latent(
    run: FilterPass, process: ThresholdProcess, returns: Floats, period: float, euler: bool
) -> Latent:
    """The process's states, and residuals under the method's own law of a return.

    That law is one jump with the flag's chance, and otherwise a normal move.
    """
    law = process.jumps
    assert isinstance(law, DoubleExponentialJumps | ThresholdJumps)
    assert law._jump_sizes.fall is not None
    chance = probability(run.hazard, euler)
    drift = (process.mu - process.sigma**2 / 2) * period - law._jump_sizes.compensator * chance
    scores = (returns - drift) / (process.sigma * math.sqrt(period))
    with np.errstate(divide="ignore"):
        excess = np.maximum(np.abs(returns) - law._jump_sizes.fall.threshold, 0.0)
        above = np.log(law.p_up) - law.rate_up * excess
        beyond = np.where(returns > 0, above, np.log1p(-law.p_up) - law.rate_down * excess)
        within = np.log(-np.expm1(beyond))
        tails = [
            np.logaddexp(
                np.log1p(-chance) + special.log_ndtr(side * scores),
                np.log(chance) + np.where((returns > 0) == (side < 0), beyond, within),
            )
            for side in (1, -1)
        ]
    seen = run.flags.astype(float)
    jump_vector = process._latent_state.jump_increment
    states = jump_vector * run.expected, jump_vector * run.states, jump_vector * run.states
    return Latent(
        states=ByInformation(*map(PointLaw, states)),
        jump_probability=ByInformation(chance, seen, seen),
        resid=normal_scores(*tails),
        log_scores=None,
    )
