import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jumpest.filters.switching._counts import any_number_of_jumps

RATES = st.floats(0.5, 400)


@given(baseline=RATES, excitation=RATES, decay=RATES, m=st.integers(1, 6), spare=st.integers(0, 14))
def test_equals_the_dense_twin(baseline, excitation, decay, m, spare):
    n = m + spare
    rates = np.array([baseline, excitation, decay])
    counts, _ = any_number_of_jumps(*rates * twins.DAY, m, n, 1e-16, False)
    entry, number = counts.cells()
    rows, columns = counts.band.coordinates()
    dense = np.zeros((number.max() + 1, n + 1, n + 1))
    dense[number, rows[entry], columns[entry]] = counts.probability
    values = {"baseline": baseline, "excitation": excitation, "decay": decay}
    assert_allclose(dense, twins.count_law(*twins.chain(values, m, n), number.max()), atol=1e-12)


@pytest.mark.parametrize(("m", "n"), [(1, 11), (3, 10)])
@pytest.mark.parametrize(
    "rates", [(30, 200, 150), (200, 30, 150), (0.01, 200, 150), (200, 0, 150)], ids=str
)
def test_pullback_equals_differences_of_the_dense_twin(rates, m, n):
    rates = np.array(rates, dtype=float)
    counts, pullback = any_number_of_jumps(*rates * twins.DAY, m, n, 1e-16, True)
    entry, number = counts.cells()
    rows, columns = counts.band.coordinates()
    adjoint = np.random.default_rng(0).normal(size=len(entry))

    def product(rates):
        values = dict(zip(("baseline", "excitation", "decay"), rates, strict=True))
        dense = twins.count_law(*twins.chain(values, m, n), number.max())
        return adjoint @ dense[number, rows[entry], columns[entry]]

    slopes = [(product(rates + step) - product(rates - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    assert_allclose(pullback(adjoint) * twins.DAY, slopes, rtol=1e-6, atol=1e-9)
