import numpy as np
import pandas as pd
import pytest
from cases import differences
from hawkes_twins import TIMES, double_sum, kernel, named, order_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jumpest as je
from jumpest.estimation.search.kernels._charts import ComplexChart, RealChart

# baseline, a, b, the log-likelihood and the integrated intensity, from a 70-digit double sum.
TABLE = [
    (0.4, [1.5], [0.9], -11.011521379946, 8.744029636395),
    (0.3, [3, 2], [1, 0.3], -11.264146937930, 6.851934653912),
    (0.3, [4, 4], [2.4], -11.932909169437, 7.695444173038),
    (0.3, [4, 3.999999], [2.4], -11.932909231490, 7.695445276079),
    (0.3, [3, 3, 1], [0.6, 0.4], -11.677367849333, 7.318115036660),
    (0.3, [3.5, 7.75, 3.125], [2, 1], -11.924087749333, 7.700967437812),
    (0.3, [3.5, 7.75, 3.125], [2, 1.5, 0.8], -10.540253997570, 7.715811675881),
]
KERNELS = [row[:3] for row in TABLE]
STIFF = (0.3, [1000.5, 500], [300, 200])


def model(a, b, times=TIMES, end=10):
    return je.CARMAHawkes(times, order=order_of(a, b), end=end)


@pytest.mark.parametrize(("baseline", "a", "b", "llf", "integral"), TABLE)
def test_reference_table(baseline, a, b, llf, integral):
    result = model(a, b).fix(named(baseline, a, b))
    assert result.llf == pytest.approx(llf, abs=1e-11)
    assert np.log(result.intensity()).sum() - result.llf == pytest.approx(integral, abs=1e-11)


def test_hawkes_is_the_first_order():
    hawkes, values = je.Hawkes(TIMES, end=10), {"baseline": 0.4, "excitation": 0.9, "decay": 1.5}
    assert hawkes.loglike(values) == pytest.approx(TABLE[0][3], abs=1e-11)
    slopes = hawkes.score(values) * pd.Series(values)
    assert slopes.to_numpy() == pytest.approx(differences(hawkes.loglike, values), abs=1e-8)


@pytest.mark.parametrize(("baseline", "a", "b"), [*KERNELS, STIFF, (0.4, [1e-4], [0.2])])
def test_score_is_the_gradient(baseline, a, b):
    carma, values = model(a, b), named(baseline, a, b)

    def unchecked(v):
        # A step from a repeated root may make it complex, which loglike refuses.
        moved = carma._form.kernel(v)
        return carma._conditional_intensity.arrivals.evaluate(v, moved, False, None).llf_obs.sum()

    slopes = carma.score(values) * pd.Series(values)
    assert slopes.to_numpy() == pytest.approx(differences(unchecked, values), abs=1e-7)


@given(
    st.lists(st.floats(-9, 12), min_size=1, max_size=5, unique_by=lambda x: round(x, 1)),
    st.lists(st.floats(0.01, 0.5), min_size=5, max_size=5),
    st.integers(0, 4),
    st.sampled_from([1e-6, 1.0, 1e6]),
)
def test_agrees_with_the_double_sum_at_any_scale(exponents, masses, q, unit):
    rates, q = np.sort(10.0 ** np.array(exponents)) / unit, min(q, len(exponents) - 1)
    times, end = np.array(TIMES) * unit, 10 * unit
    carma = je.CARMAHawkes(times, (len(rates), q), end)
    chart = RealChart(carma._conditional_intensity.arrivals, carma.order)
    made = chart.kernel(chart.coordinates(1.0, rates.tolist(), masses[: q + 1]))
    expected = double_sum(0.3 / unit, made.a, made.b, times, end)
    assert carma.loglike(named(0.3 / unit, made.a, made.b)) == pytest.approx(expected, abs=1e-9)


@given(st.sampled_from([RealChart, ComplexChart]), st.integers(3, 5), st.integers(0, 4), st.data())
def test_every_point_of_a_chart_is_an_admissible_kernel(family, p, q, data):
    chart = family(model([1], [1])._conditional_intensity.arrivals, (p, min(q, p - 1)))
    values = {
        parameter.name: parameter.domain.from_unconstrained(data.draw(st.floats(-2.5, 3.5)))
        for parameter in chart.parameters
    }
    made = chart.kernel(values).checked()
    heights = np.array([kernel(made.a, made.b, t) for t in np.geomspace(1e-3, 30, 150)])
    assert heights.min() > -1e-9 * heights.max()
    assert made.branching_ratio == pytest.approx(sum(v for n, v in values.items() if "mass" in n))
    if p == 3:
        again = chart.kernel(chart.locate(1.0, made))
        assert again.a + again.b == pytest.approx(made.a + made.b, rel=1e-6, abs=1e-9)


def test_the_edge_of_the_admissible_kernels():
    a = [3.5, 7.75, 3.125]
    carma = model(a, [1, 1])
    assert np.isfinite(carma.loglike(named(0.3, a, [1, 1.346092])))
    with pytest.raises(je.ParameterError, match="negative at a delay of 2.17"):
        carma.loglike(named(0.3, a, [1, 1.346094]))
    chart = ComplexChart(carma._conditional_intensity.arrivals, (3, 1))
    edge = chart.kernel({"rate1": 0.5, "damping": 2, "frequency": 4 / 3, "mass1": 1, "share": 1})
    assert edge.b[1] / edge.b[0] == pytest.approx(1.346093, abs=1e-6)


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        ([3, 2], [1, 1.01], "negative at"),
        ([3, 2], [1, -0.01], "negative at a delay of 0"),
        ([2, 1.01], [0.5], "roots are complex"),
        ([1, 1, 5], [0.5], "does not die away"),
        ([3, 12, 20], [5], "negative at"),
    ],
)
def test_inadmissible_kernels_are_refused(a, b, message):
    with pytest.raises(je.ParameterError, match=message):
        model(a, b).loglike(named(0.3, a, b))


@pytest.mark.parametrize(("baseline", "a", "b"), [KERNELS[0], KERNELS[4], KERNELS[6]])
def test_intensity_and_kernel(baseline, a, b):
    result = model(a, b).fix(named(baseline, a, b))
    assert result.kernel([0, 0.7]) == pytest.approx([kernel(a, b, 0), kernel(a, b, 0.7)])
    times = [0, 0.5, 0.95, 3.15, 10]
    expected = [baseline + sum(kernel(a, b, t - s) for s in TIMES if s < t) for t in times]
    assert result.intensity(times).to_numpy() == pytest.approx(expected)
    with pytest.raises(je.DataError, match="use forecast"):
        result.intensity(11)


@pytest.mark.parametrize(("baseline", "a", "b"), [*KERNELS, STIFF, (0.3, [1e11, 1e11], [6e10])])
@pytest.mark.slow
def test_simulated_events_have_exponential_residuals_and_the_right_counts(baseline, a, b):
    values, end = named(baseline, a, b), 150_000
    times = je.CARMAHawkes.simulate(values, end, rng=1)
    result = model(a, b, times, end).fix(values)
    assert result.test_residuals()["pvalue"].min() > 0.002
    counts = np.histogram(times, np.arange(0, end + 1, 1.5))[0]
    moments = result.count_moments(1.5, lags=2)
    assert counts.mean() == pytest.approx(moments.mean, rel=0.03)
    assert counts.var() == pytest.approx(moments.variance, rel=0.06)
    found = [pd.Series(counts).autocorr(lag) for lag in (1, 2)]
    assert found == pytest.approx(moments.autocorrelation.to_numpy(), abs=0.02)


def test_reference_count_moments():
    result = model([3, 2], [1, 0.3]).fix(named(*KERNELS[1]))
    mean, variance, correlation = result.count_moments(1.5, lags=2)
    expected = [0.9, 1.55564126, 0.48522403, 0.26033422]
    assert [mean, variance, *correlation * variance] == pytest.approx(expected, abs=1e-8)
    for window, dispersion in (1e-9, 1), (1e9, 4):
        moments = result.count_moments(window)
        assert moments.variance / moments.mean == pytest.approx(dispersion)


@pytest.mark.parametrize(("baseline", "a", "b"), [KERNELS[0], KERNELS[6], (0.3, [1.0], [1.0])])
def test_forecasts_match_simulation(baseline, a, b):
    result = model(a, b, end=8.5).fix(named(baseline, a, b))
    paths = result.simulate(3, 20_000, rng=0)
    assert all(8.5 < time < 11.5 for path in paths[:50] for time in path)
    counts, forecast = np.array([len(path) for path in paths]), result.forecast([3, 3.0001])
    assert abs(counts.mean() - forecast["mean"][3]) < 4 * stats.sem(counts)
    assert counts.var() == pytest.approx(forecast["variance"][3], rel=0.07)
    assert (counts > 0).mean() == pytest.approx(forecast["probability"][3], abs=0.012)
    assert forecast["mean"].diff().iloc[1] / 1e-4 == pytest.approx(forecast["intensity"][3], 1e-3)


def test_residual_tests_reject_the_wrong_kernel():
    times = je.CARMAHawkes.simulate(named(0.2, [50.1, 5], [4, 20]), 10_000, rng=0)
    result = je.Hawkes(times).fit()
    assert result.test_residuals()["pvalue"].max() < 1e-4
    assert "does not describe" in " ".join(str(result.summary()).split())


def test_an_explosive_process_has_no_long_run(monkeypatch):
    result = je.Hawkes(TIMES, end=10).fix([0.3, 2, 1])
    with pytest.raises(je.ParameterError, match="only below 1"):
        result.count_moments(1)
    with pytest.raises(je.ParameterError, match="overflows"):
        result.forecast(1e4)
    monkeypatch.setattr("jumpest.processes.kernels._thinning.MAX_EVENTS", 10_000)
    with pytest.raises(je.ParameterError, match="passed 10,000 events"):
        result.simulate(100, rng=0)
