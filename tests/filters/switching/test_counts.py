import numpy as np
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
