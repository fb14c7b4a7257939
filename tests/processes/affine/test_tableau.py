import numpy as np
from scipy.integrate import DOP853

from jumpest.processes.affine._tableau import TABLEAU


def test_the_coefficients_are_scipys():
    expected = np.vstack([DOP853.A, DOP853.B, DOP853.E5[:-1], DOP853.E3[:-1], DOP853.C])
    assert np.array_equal(TABLEAU, expected)
