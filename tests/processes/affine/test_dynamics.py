"""What follows from `dynamics`, against the closed forms and exact simulators that override it."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from measures import DOUBLE, FAMILIES
from scipy import stats

import jumpest as je
from jumpest._core._dual import Dual
from jumpest.extend import AffineProcess, Diffusion, Dynamics, Jumps, parameter
from jumpest.processes._simulator import PathSimulator
from jumpest.processes.affine import _riccati, _simulation
from jumpest.processes.affine._tilt import AffineTilt

AFFINE = {name: process for name, process in FAMILIES.items() if isinstance(process, AffineProcess)}
S = np.array([0.5 + 2j, -8j, 0.3, 25j])


@dataclass(frozen=True, kw_only=True)
class ThreeFactors(AffineProcess):
    """Two variances and an intensity, all of which a jump may move."""

    factors = ("fast", "slow", "intensity")

    fast: float
    slow: float
    intensity: float
    kappa: float
    theta: float
    baseline: float
    excitation: float
    jumps: je.DoubleExponentialJumps
    rise: float = parameter(0)

    def dynamics(self, fast, slow, intensity):
        return Dynamics(
            [self.kappa * (self.theta - fast), 0.02 - slow, 30 * (self.baseline - intensity)],
            [Diffusion(fast, [0.8, 0, 0], -0.7), Diffusion(slow, [0, 0.15, 0]), Diffusion(0.003)],
            Jumps(intensity, self.jumps, [0, 0, self.excitation], [self.rise, 0, 0]),
        )


THREE = ThreeFactors(
    fast=0.03, slow=0.01, intensity=9, kappa=8, theta=0.02, baseline=2, excitation=18, jumps=DOUBLE,
    rise=0.01,
)  # fmt: skip


@pytest.mark.parametrize("name", ["heston", "bates", "hkde", "merton_cir", "cgmy_cir"])
def test_the_square_root_formula_solves_the_general_equations(name, monkeypatch):
    process, start = AFFINE[name], np.array([-0.3 + 0.1 * S, 0 * S])
    closed = (
        process._return_transform.transform_exponents(S, 1.5, followed_by=start),
        process._return_transform.quadratic_variation_exponents(3 + S, 0.5),
    )
    monkeypatch.setattr(_riccati, "square_roots", lambda dynamics: {})
    assert process._return_transform.transform_exponents(
        S, 1.5, followed_by=start
    ) == pytest.approx(closed[0], rel=1e-9, abs=1e-11)
    assert process._return_transform.quadratic_variation_exponents(3 + S, 0.5) == pytest.approx(
        closed[1], rel=1e-9, abs=1e-11
    )


@pytest.mark.parametrize("name", ["heston", "bates", "hkde", "hawkes", "gamma_ou_hawkes"])
@given(tilt=st.floats(-4, 3), premium=st.none() | st.floats(0.5, 2))
@pytest.mark.slow
def test_each_closed_tilt_is_the_general_one(name, tilt, premium):
    process = AFFINE[name]
    general, closed = (
        AffineTilt(process).tilted(tilt, premium),
        process._esscher_tilt.tilted(tilt, premium),
    )
    assert general.params.to_dict() == pytest.approx(closed.params.to_dict(), rel=1e-8)
    assert general._latent_state.values() == pytest.approx(closed._latent_state.values(), rel=1e-8)


def test_a_tilt_with_no_state_in_the_jumps_is_esschers_formula():
    """Over a short time, the tilted exponent is K(s + h) - K(h), but for the price's drift."""
    tilted, h, instant = THREE._esscher_tilt.tilted(-2.0), -2.0, 1e-5

    def bend(process, at):
        logs = np.log(process.characteristic_function(-1j * (at + np.array([-1, 0, 1])), instant))
        return (logs @ [1, -2, 1]).real / instant

    assert bend(tilted, 0.5) == pytest.approx(bend(THREE, 0.5 + h), rel=1e-3)
    assert tilted.kappa == pytest.approx(8 - 2 * 0.7 * 0.8)
    assert tilted.intensity == pytest.approx(9 * DOUBLE.transform(h))


@pytest.mark.slow
@pytest.mark.parametrize("name", [*AFFINE, "three"])
def test_the_general_simulator_has_the_transform_and_the_moments(name, monkeypatch):
    process = AFFINE.get(name, THREE)

    class General(PathSimulator):
        def draw_activity(self, periods, paths, rng, approximate=False):
            states = self.process._latent_state.draw(paths, rng)
            return _simulation.simulate(self.process._affine_form, states, periods, rng)

    monkeypatch.setattr(type(process), "_path_simulator", property(General))
    paths = process.simulate_paths(2, 60_000, periods_per_year=4, rng=0)
    total = paths.returns.sum().to_numpy()
    for u in 2.0, 8.0, -0.5j:
        draws, expected = np.exp(1j * u * total), process.characteristic_function(u, 0.5)
        for part in np.real, np.imag:
            assert abs(part(draws).mean() - part(expected)) <= 4 * stats.sem(part(draws)) + 1e-12
    if process._rate_moments.has_finite_activity and process._jump_law:
        counts = paths.jumps.sum()
        assert abs(counts.mean() - process._rate_moments.integrated_rates(0.5)[0]) < 4 * stats.sem(
            counts
        )


@pytest.mark.parametrize("name", [*AFFINE, "three"])
def test_the_moments_are_the_transforms(name):
    process = replace(AFFINE.get(name, THREE), mu=0.0)
    q = je.RiskNeutral(process, rate=0.0)
    # The log contract, -2 E ln(S_T / S_0), is the square of the VIX.
    mean = process.characteristic_function(1e-5, 0.4).imag / 1e-5
    assert -2 * mean / 0.4 == pytest.approx(q.vix(0.4) ** 2 / 1e4, rel=1e-6)
    far = (
        process._rate_moments.expected_rates(process._latent_state.distribution()[0], 80.0)
        @ process._latent_state.distribution()[1]
    )
    assert process._rate_moments.long_run_rates() == pytest.approx(far, rel=1e-9)


@pytest.mark.slow
def test_three_factors_price_as_they_simulate():
    q = je.RiskNeutral(THREE, rate=0.02)
    for contract in je.European([85, 100, 115], 0.5), je.VarianceOption(0.1, 0.5):
        value, error = q.monte_carlo(contract, spot=100, rng=0)
        assert np.all(np.abs(q.price(contract, spot=100) - value) < 4 * error)


@given(x=st.floats(0.1, 3), y=st.floats(0.1, 3))
def test_derivatives_are_carried_through_a_formula(x, y):
    def formula(x, y):
        mixed = np.float64(2) * np.sqrt(x) / y - np.log1p(x**3) * np.expm1(-y)
        return np.array([1.0, 2.0]) * mixed + x**y - 1 / np.exp(np.log(y))

    found = formula(Dual(x, {"x": 1.0}), Dual(y, {"y": 1.0}))
    assert found.value == pytest.approx(formula(x, y))
    assert found.slopes["x"] == pytest.approx(formula(x + 1e-30j, y).imag * 1e30)
    assert found.slopes["y"] == pytest.approx(formula(x, y + 1e-30j).imag * 1e30)


def test_jumps_may_come_in_a_list_of_at_most_one():
    jumps, shock = je.extend.Jumps(2.0, je.NormalJumps(0.0, 0.03)), je.extend.Diffusion(0.04)
    assert je.extend.Dynamics([0.0], [shock], [jumps]).jumps is jumps
    assert je.extend.Dynamics([0.0], [shock], []).jumps is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"jumps": [je.extend.Jumps(1.0), je.extend.Jumps(2.0)]}, "one kind of jump.*lists 2"),
        ({"jumps": je.NormalJumps(0.0, 0.03)}, "jumps must be a Jumps"),
        ({"jumps": je.extend.Jumps(1.0, [je.NormalJumps(0.0, 0.03)])}, "one jump law"),
        ({"jumps": je.extend.Jumps(1.0, shift=0.1)}, "shift must be a list"),
        ({"diffusions": je.extend.Diffusion(0.04)}, "list of Diffusion"),
        ({"diffusions": [je.extend.Diffusion(0.04, 0.5)]}, "volatility must be a list"),
        ({"drift": 0.0}, "drift must be a list"),
    ],
)
def test_dynamics_of_the_wrong_kind_are_refused(changes, message):
    arguments = {"drift": [0.0], "diffusions": [je.extend.Diffusion(0.04)]} | changes
    with pytest.raises(je.ParameterError, match=message):
        je.extend.Dynamics(**arguments)
