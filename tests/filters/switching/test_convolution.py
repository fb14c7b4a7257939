import math

import mpmath
import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose

from jumpest.filters.switching._convolution import fill_basis, mixture_weights


def reference(shape, rate, sd, y):
    """A gamma law convolved with a normal one, by the parabolic cylinder function."""
    with mpmath.workdps(40):
        c = mpmath.mpf(rate * sd)
        z = mpmath.mpf(y / sd)
        value = c**shape * mpmath.exp(-(z**2) / 2 + (c - z) ** 2 / 4) * mpmath.pcfd(-shape, c - z)
        return float(value / (sd * mpmath.sqrt(2 * mpmath.pi)))


@pytest.mark.parametrize("rate", [2.0, 50.0, 300.0, 3000.0])
@pytest.mark.parametrize("shapes", [1, 4, 70])
def test_basis_on_both_sides_of_the_switch_between_recurrences(rate, shapes):
    sd = 0.005
    nodes = np.linspace(-0.1, 0.1, 41)
    basis = np.empty((1 + 2 * shapes, len(nodes)))
    fill_basis(nodes, 0 * nodes, 0.0, sd, np.array([0.5, rate, rate]), shapes, basis)
    for shape in {1, shapes // 2 + 1, shapes}:
        expected = np.array([reference(shape, rate, sd, y) for y in nodes])
        assert_allclose(basis[shape], expected, rtol=1e-8, atol=1e-300)
        assert_allclose(basis[shapes + shape], expected[::-1], rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize("k", [1, 2, 7, 40])
def test_mixture_is_the_density_of_k_jumps(k):
    values = {"p_up": 0.3, "rate_up": 80.0, "rate_down": 130.0}
    sd = 0.006
    nodes = np.linspace(-0.5, 0.5, 11)
    weights = mixture_weights(k, **values)[:, k]
    basis = np.empty((1 + 2 * k, len(nodes)))
    fill_basis(nodes, 0 * nodes, 0.0, sd, np.array(list(values.values())), k, basis)
    assert math.isclose(weights.sum(), 1)
    expected = [twins.density(values, k, y, sd**2) for y in nodes]
    assert_allclose(np.concatenate([weights[0], weights[1, 1:]]) @ basis, expected, rtol=1e-8)
