"""The tilt of a user's process: Newton's method, against the trust-region search."""

import math
from dataclasses import dataclass, replace

import pytest

import jumpest as je
from jumpest.extend import AffineProcess, Diffusion, Dynamics, Jumps, parameter
from jumpest.processes.affine._tilt import _Change, _TiltEquations


@dataclass(frozen=True, kw_only=True)
class Cojumps(AffineProcess):
    """Every coefficient is a product of parameters."""

    v0: float = 0.04
    kappa: float = 5.0
    theta: float = 0.03
    sigma_v: float = 0.6
    rho: float = -0.7
    jump_rate: float = 3.0
    jumps: je.NormalJumps = je.NormalJumps(0.001, 0.03)  # noqa: RUF009
    mean_rise: float = parameter(0)
    jump_beta: float = parameter()

    def dynamics(self, v):
        price_rise = self.jump_beta * self.mean_rise
        jumps = Jumps(self.jump_rate, self.jumps, rise=[self.mean_rise], price_rise=price_rise)
        shock = Diffusion(v, [self.sigma_v], self.rho)
        return Dynamics([self.kappa * (self.theta - v)], [shock], jumps)


@dataclass(frozen=True, kw_only=True)
class Sums(Cojumps):
    """A coefficient is a sum, and the law is built from the process's own parameters."""

    fall: float = parameter(0)

    def dynamics(self, v):
        drift = self.theta - (1 + self.kappa) * v
        jumps = Jumps(self.jump_rate, je.DoubleExponentialJumps(0.0, 30.0, 1 / self.fall))
        return Dynamics([drift], [Diffusion(v, [self.sigma_v], self.rho)], jumps)


@dataclass(frozen=True, kw_only=True)
class Exciting(AffineProcess):
    """This is closed under the tilt only if the intensity changes its unit."""

    factors = ("intensity",)

    intensity: float = 9.0
    baseline: float = 2.0
    excitation: float = 18.0
    jumps: je.DoubleExponentialJumps

    def dynamics(self, intensity):
        jumps = Jumps(intensity, self.jumps, shift=[self.excitation])
        return Dynamics([30 * (self.baseline - intensity)], [Diffusion(0.02)], jumps)


COJUMPS = Cojumps(mean_rise=0.03, jump_beta=-0.8)
TILT = _Change(-2.0, -2.0, 1.3)


@pytest.mark.parametrize(
    ("process", "change"),
    [
        (COJUMPS, TILT),
        (COJUMPS, _Change(variance_premium=4.9)),
        (COJUMPS, _Change(jump_tilt=3.0)),
        (replace(COJUMPS, mean_rise=1e-9, jump_beta=0.0), TILT),
        (Sums(mean_rise=0.03, jump_beta=0.0, fall=0.04), _Change(-2.0, 0.0, 1.3)),
        (Exciting(jumps=je.DoubleExponentialJumps(0.3, 40, 25)), TILT),
    ],
)
def test_newton_finds_what_the_search_finds(process, change):
    equations = _TiltEquations(process, change)
    found, log_units = equations.solve_by_newton()
    expected, expected_units = equations.solve_by_trust_region()
    assert log_units == pytest.approx(expected_units, rel=1e-8)
    assert abs(equations.residuals(found, log_units)).max() < 1e-12
    if not isinstance(process, Sums):
        # That class has parameters that it does not use, which the search may move.
        assert found.params.to_dict() == pytest.approx(expected.params.to_dict(), rel=1e-8)


def test_what_the_tilt_leaves_alone_keeps_every_digit():
    tilted = COJUMPS._esscher_tilt.tilted(-2.0)
    names = ["mu", "sigma_v", "rho", "std", "jump_beta"]
    assert tilted.params[names].equals(COJUMPS.params[names])


def test_dynamics_that_take_no_dual_numbers_are_still_tilted():
    @dataclass(frozen=True, kw_only=True)
    class WithMath(Cojumps):
        def dynamics(self, v):
            shock = Diffusion(v, [math.fabs(self.sigma_v)], self.rho)
            return replace(super().dynamics(v), diffusions=[shock])

    tilted = WithMath(mean_rise=0.03, jump_beta=-0.8)._esscher_tilt.tilted(-2.0)
    expected = COJUMPS._esscher_tilt.tilted(-2.0)
    assert tilted.params.to_dict() == pytest.approx(expected.params.to_dict(), rel=1e-8)
