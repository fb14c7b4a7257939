"""The joint transform with the state, the stationary variance, and the explosion of moments."""

import math
from dataclasses import replace

import numpy as np
import pytest
from measures import FAMILIES
from scipy import integrate, stats

import jumpest as je

GAMMA_OU = replace(FAMILIES["gamma_ou_hawkes"], variance_floor=0.0)
HESTON = FAMILIES["heston"]


def riccati(process, u, w):
    """R in equation (6) of Bernis, Scotti and Sgarra, whose nu is our excitation."""
    nu, alpha, rho = process.excitation, process.size_rate, process.leverage
    jumps = nu * (w - rho * u) / (alpha + rho * u - w)
    return (u**2 - u) / 2 + nu * rho / (rho + alpha) * u - process.decay * w + jumps


@pytest.mark.parametrize(("u", "w"), [(2j, -9j), (0.5, -20.0), (-1.0, 5.0), (0.0, 3 + 40j)])
def test_proposition_2(u, w):
    lowest = GAMMA_OU.baseline / GAMMA_OU.excitation

    def slopes(_, y):
        return [riccati(GAMMA_OU, u, y[0]), lowest * (GAMMA_OU.decay * y[0] - (u**2 - u) / 2)]

    psi, phi = integrate.solve_ivp(slopes, (0, 0.5), [w + 0j, 0], rtol=1e-11, atol=1e-13).y[:, -1]
    expected = np.exp(psi * (lowest + GAMMA_OU.v0) + phi)
    # The paper's lambda is our intensity over the excitation, or our variance plus a constant.
    by_intensity = GAMMA_OU.characteristic_function(-1j * u, 0.5, intensity=-1j * w / 150)
    by_variance = GAMMA_OU.characteristic_function(-1j * u, 0.5, variance=-1j * w)
    assert by_intensity == pytest.approx(expected, rel=1e-8)
    assert by_variance * np.exp(w * lowest) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("name", ["kou", "sesjd", "hawkes", "merton_cir", "heston_hawkes"])
def test_the_joint_transform_agrees_with_simulation(name):
    paths = FAMILIES[name].simulate_paths(1, 30_000, periods_per_year=4, rng=3)
    u, w = np.array([[0.0, 4.0, -4.0], [0.2, 0.2, 0.2]])
    draws = np.exp(1j * (paths.returns.T.to_numpy() * u + paths.intensity.T.to_numpy() * w))
    exact = FAMILIES[name].characteristic_function(u, 0.25, intensity=w)
    assert np.all(np.abs(draws.mean(axis=0) - exact) < 3 * draws.std(axis=0) / 30_000**0.5 + 1e-12)


def test_hestons_variance_is_a_noncentral_chi_square_up_to_its_pole():
    scale = 0.8**2 * -math.expm1(-3.0) / 12
    law = stats.ncx2(12 * 0.05 / 0.8**2, 0.03 * math.exp(-3.0) / scale, scale=scale)
    expected = law.expect(lambda v: math.exp(4 * v), ub=20)
    assert HESTON.characteristic_function(0, 1.0, variance=-4j) == pytest.approx(expected)
    assert HESTON.characteristic_function(0, 1.0, variance=-0.499j / scale).real > expected
    with pytest.raises(je.ParameterError, match="joint transform is infinite"):
        HESTON.characteristic_function(0, 1.0, variance=-0.501j / scale)


@pytest.mark.parametrize("excitation", [0.0, 150.0])
def test_the_joint_transform_is_infinite_beyond_the_rate_of_the_jumps(excitation):
    with pytest.raises(je.ParameterError, match="joint transform is infinite"):
        replace(GAMMA_OU, excitation=excitation).characteristic_function(0, 1.0, variance=-51j)


def test_infinitely_many_jumps_have_no_intensity():
    with pytest.raises(je.ParameterError, match="infinitely many small jumps"):
        FAMILIES["cgmy_cir"].characteristic_function(1.0, 1.0, intensity=1.0)


def test_corollary_1_agrees_with_simulation():
    process = FAMILIES["gamma_ou_hawkes"]
    law = process.stationary_variance()
    assert (law.args, law.kwds) == ((3 / 8,), pytest.approx({"loc": 0.005, "scale": 1 / 31.25}))
    intensity = process.simulate_paths(1, 10_000, periods_per_year=0.25, rng=0).intensity.loc[1]
    assert stats.kstest(0.005 + (intensity - 3) / 150, law.cdf).pvalue > 0.001


@pytest.mark.parametrize("name", [*FAMILIES])
def test_the_stationary_variance_is_the_limit_of_the_transform(name):
    process = FAMILIES[name]
    if name == "heston_hawkes":
        with pytest.raises(je.ParameterError, match="no closed form"):
            process.stationary_variance()
        process = replace(process, cojump=0.0)
    law = process.stationary_variance()
    if hasattr(law.dist, "xk"):
        expected = law.dist.pk @ np.exp(30j * law.dist.xk)
    else:
        expected = np.exp(30j * law.kwds["loc"]) * (1 - 30j * law.kwds["scale"]) ** -law.args[0]
    assert process.characteristic_function(0, 20.0, variance=30) == pytest.approx(expected)


def test_an_explosive_variance_has_no_stationary_law():
    with pytest.raises(je.ParameterError, match="branching ratio is 1.25"):
        replace(GAMMA_OU, excitation=500.0).stationary_variance()


@pytest.mark.parametrize("excitation", [0.0, 150.0])
@pytest.mark.parametrize("order", [-30.0, -20.0, 80.0])
def test_a_gamma_ou_moment_explodes_when_psi_reaches_the_pole(excitation, order):
    process = replace(GAMMA_OU, excitation=excitation)
    pole = process.size_rate + process.leverage * order
    time = integrate.quad(lambda w: 1 / riccati(process, order, w), 0, pole)[0]
    assert process.explosion_time(order) == pytest.approx(time, rel=1e-6)


@pytest.mark.parametrize("order", [-8.0, -3.0, 30.0])
def test_a_heston_moment_explodes_when_its_riccati_equation_does(order):
    def slope(b):
        return (order**2 - order) / 2 - (3 + 0.6 * 0.8 * order) * b + 0.8**2 * b**2 / 2

    time = integrate.quad(lambda b: 1 / slope(b), 0, math.inf)[0]
    assert HESTON.explosion_time(order) == pytest.approx(time, rel=1e-8)


@pytest.mark.parametrize("name", ["hawkes", "carma_hawkes", "heston_hawkes", "cgmy_cir"])
def test_the_characteristic_function_is_refused_from_that_time(name):
    process = FAMILIES[name]
    time = process.explosion_time(-5.5)
    assert process.characteristic_function(5.5j, 0.95 * time).real > 1
    with pytest.raises(je.ParameterError, match="infinite"):
        process.characteristic_function(5.5j, 1.001 * time)


@pytest.mark.parametrize(
    ("process", "order", "time"),
    [
        (GAMMA_OU, -50 / 1.5, 0),
        (GAMMA_OU, -2, math.inf),
        (GAMMA_OU, 0.5, math.inf),
        (HESTON, 2, math.inf),
        (FAMILIES["sesjd"], -14.9, math.inf),
        (FAMILIES["sesjd"], 25, 0),
        (FAMILIES["cgmy"], 12, math.inf),
        (FAMILIES["cgmy"], 12.1, 0),
        (FAMILIES["bilateral_gamma"], 25, 0),
        (replace(FAMILIES["kou"], jump_rate=0.0), 30, math.inf),
        (replace(FAMILIES["kou"], jumps=je.DoubleExponentialJumps(0, 25, 15)), 30, math.inf),
    ],
)
def test_moments_that_explode_at_once_or_never(process, order, time):
    assert process.explosion_time(order) == time
