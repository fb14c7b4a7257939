import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jumpest._core.formulas._expressions import Expression, QuadratureNodes, StraightLineProgram
from jumpest._core.formulas._formula import Formula, backward, forward
from jumpest._core.formulas._numbers import Complex, Jet


@numba.njit(error_model="numpy")
def run(formula, shared, varying, out, adjoints, shared_adjoints, varying_adjoints):
    forward(formula, shared, varying, 0, out)
    backward(formula, shared, varying, 0, adjoints, shared_adjoints, varying_adjoints)


def call(formula, shared, varying, adjoints=1.0):
    out = np.zeros((len(formula.recording.results), 8))
    shared = np.array(shared, float)
    varying = np.array(varying, float)
    shared_adjoints = np.zeros((len(shared), 8))
    varying_adjoints = np.zeros_like(varying)
    run(formula, shared, varying, out, adjoints + 0 * out, shared_adjoints, varying_adjoints)
    return out, shared_adjoints, varying_adjoints


def elementary(_, shared, varying):
    x = varying["x"]
    y = varying["y"]
    return [np.exp(x), np.sin(y), np.cos(y), np.log1p(x * x), np.log1p(x), np.arctan2(x, y)]


@given(st.integers(0, 2**32), st.floats(-12, 2.3))
def test_elementary_functions_are_numpys(seed, decade):
    x, y = np.random.default_rng(seed).uniform(-1, 1, (2, 8)) * 10**decade
    found = call(Formula(elementary, None, varying=("x", "y")), [], [x, y])[0]
    with np.errstate(invalid="ignore"):
        expected = np.array(elementary(None, None, {"x": x, "y": y}))
    # Rounding x and y alone would move the first three by as much.
    np.testing.assert_allclose(found[:3], expected[:3], rtol=2e-14, atol=2e-15 * (decade > 0))
    np.testing.assert_allclose(found[3:], expected[3:], rtol=2e-15)


def series(_, shared, varying):
    a = shared["a"]
    z = Complex(varying["real"], varying["imag"])
    jet = Jet({(): z, (0,): 1.0, (1,): z.sqrt()}, [(), (0,), (1,), (0, 0), (0, 1)])
    found = (jet * a).exp() * (2 - jet).reciprocal() + (jet * jet * a**3).log1p()
    return [part for monomial in jet.kept for part in found[monomial]]


def test_jets_carry_derivatives_and_the_adjoint_pass_gives_the_gradient():
    rng = np.random.default_rng(0)
    formula = Formula(series, None, shared=("a",), varying=("real", "imag"))
    varying = rng.normal(0, 0.5, (2, 8))
    adjoints = rng.normal(size=(10, 8))
    step = 1e-6
    out, shared_adjoints, varying_adjoints = call(formula, [0.7], varying, adjoints)

    # Cauchy's formula on two small circles gives the Taylor coefficients.
    z = varying[0] + 1j * varying[1]
    circle = 0.05 * np.exp(2j * np.pi * np.arange(16) / 16)
    w = z + circle[:, None, None] + circle[:, None] * np.sqrt(z)
    terms = np.fft.fft2(np.exp(0.7 * w) / (2 - w) + np.log1p(0.343 * w**2), axes=(0, 1)) / 256
    orders = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1)
    expected = np.array([terms[i, j] / 0.05 ** (i + j) for i, j in orders])
    assert out[::2] + 1j * out[1::2] == pytest.approx(expected, abs=1e-10)

    for found, (a, *rows) in zip(
        [*shared_adjoints, *varying_adjoints], step * np.eye(3), strict=True
    ):
        up, down = (call(formula, [0.7 + s * a], varying + s * np.c_[rows])[0] for s in (1, -1))
        assert found == pytest.approx((adjoints * (up - down)).sum(axis=0) / (2 * step), abs=1e-7)


def difference(_, shared, varying):
    return [varying["second"] - varying["first"]]


def test_the_layout_places_an_input_however_late_it_is_read():
    formula = Formula(difference, None, varying=("first", "unread", "second"))
    rows = np.outer([1, 10, 100], np.ones(8))
    assert (call(formula, [], rows)[0] == 99).all()


def quadrature(count, shared, varying):
    z = QuadratureNodes(np.linspace(-1, 2, count))
    weight = np.exp(z * varying["x"]) + shared["a"]
    return [(weight * z).sum() / weight.sum()]


@pytest.mark.parametrize("count", [7, 20])
def test_a_sum_over_quadrature_nodes_and_its_gradient(count):
    formula = Formula(quadrature, count, width=1, shared=("a",), varying=("x",))
    out, by_a, by_x = np.zeros((3, 1))
    run(formula, np.array([0.3]), np.array([0.8]), out, np.ones(1), by_a, by_x)
    z = np.linspace(-1, 2, count)
    weight = np.exp(0.8 * z) + 0.3
    mean = weight @ z / weight.sum()
    assert out[0] == pytest.approx(mean, rel=1e-13)
    assert by_a[0] == pytest.approx((z - mean).sum() / weight.sum(), rel=1e-12)
    assert by_x[0] == pytest.approx((z - mean) @ (z * (weight - 0.3)) / weight.sum(), rel=1e-12)


def test_a_straight_line_program_gives_what_its_source_does():
    def source(x, y):
        shared = np.exp(-x) / y
        return [shared * shared - 2, 1.5, y, 2 - shared, shared]

    inputs = [Expression(), Expression()]
    program = StraightLineProgram(inputs, source(*inputs))
    assert program(np.array([0.3, 1.7])) == pytest.approx(source(0.3, 1.7), rel=1e-15)
