"""A process with more Brownian variance, which is the same change in every model."""

import math
from dataclasses import dataclass, replace
from typing import Any

from jumpest._core._typing import Floats
from jumpest.processes._base import Process
from jumpest.processes.affine._dynamics import Diffusion, Dynamics
from jumpest.processes.affine._process import AffineProcess
from jumpest.processes.affine._state import AffineState


def with_extra_variance(process: Process, extra: float) -> Process:
    """The process whose log price has a further, independent Brownian motion of this variance."""
    if isinstance(process, AffineProcess):
        return _ExtraVarianceProcess(original=process, extra=extra, mu=process.mu)
    parameters = process._parameter_set
    return parameters.replace({"sigma": math.sqrt(parameters.values()["sigma"] ** 2 + extra)})


@dataclass(frozen=True, kw_only=True)
class _ExtraVarianceProcess(AffineProcess):
    factors = ()

    original: AffineProcess
    extra: float

    def dynamics(self, *factors: Any) -> Dynamics:
        dynamics = self.original.dynamics(*factors)
        return replace(dynamics, diffusions=[*dynamics.diffusions, Diffusion(self.extra)])

    @property
    def _latent_state(self) -> "_OriginalState":
        return _OriginalState(self)


class _OriginalState(AffineState[_ExtraVarianceProcess]):
    @property
    def factor_count(self) -> int:
        return self.process.original._latent_state.factor_count

    def distribution(self) -> tuple[Floats, Floats]:
        return self.process.original._latent_state.distribution()
