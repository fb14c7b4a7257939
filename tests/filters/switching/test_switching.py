"""The switching filter against sums over paths, dense twins and finite differences."""

import tracemalloc

import numpy as np
import pytest
import twins
from cases import BUSY, TABLE_2, differences, process
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jumpest as je
from jumpest.filters.core._lattice import NO_LATTICE
from jumpest.filters.switching import _accuracy, _switching

LIVELY = TABLE_2 | {"baseline": 40.0, "excitation": 45.0, "decay": 95.0, "variance_jump": 0.02}
VARIANTS = [("exact", "start"), ("exact", "average"), ("paper", "start"), ("paper", "average")]
FEW = np.array([0.004, -0.031, 0.022, -0.002, 0.055])
UNSKIPPED = _switching.Grid(cutoff=1e-200, lattice=NO_LATTICE)


def results_on(returns, sample, values, **options):
    """Results on a series too short or too wild to build a model from."""
    volatility = "rising" if "variance_jump" in values else "constant"
    return (
        je.SESJD(sample, volatility=volatility, percent=False, **options).fix(values).apply(returns)
    )


@pytest.mark.parametrize(("scheme", "timing"), VARIANTS)
def test_equals_the_sum_over_all_paths(sample, scheme, timing):
    result = results_on(FEW, sample, LIVELY, m=2, n=4, scheme=scheme, timing=timing)
    law, by_count = twins.kernels(LIVELY, FEW, 2, 4, scheme, timing, most=16)
    steps = by_count.sum(axis=1)
    paths, weights = twins.path_weights(law, steps)
    assert result.llf == pytest.approx(np.log(weights.sum()), abs=2e-5)
    uninterpolated = result.model._likelihood.evaluate(LIVELY, accuracy=UNSKIPPED).llf_obs.sum()
    assert uninterpolated == pytest.approx(np.log(weights.sum()), abs=1e-10)

    for t in range(len(FEW)):
        before = paths[:, t]
        after = paths[:, t + 1]
        smoothed = np.bincount(after, weights) / weights.sum()
        assert_allclose(result.smoothed_marginal_probabilities.iloc[t], smoothed, atol=1e-5)
        no_jump = by_count[t, 0, before, after] / steps[t, before, after]
        chance = 1 - weights @ no_jump / weights.sum()
        assert result.smoothed["jump_probability"].iloc[t] == pytest.approx(chance, abs=1e-5)

        so_far, mass = twins.path_weights(law, steps[: t + 1])
        filtered = np.bincount(so_far[:, -1], mass) / mass.sum()
        assert_allclose(result.filtered_marginal_probabilities.iloc[t], filtered, atol=1e-5)
        no_jump = (by_count[t, 0] / steps[t])[so_far[:, -2], so_far[:, -1]]
        chance = 1 - mass @ no_jump / mass.sum()
        assert result.filtered["jump_probability"].iloc[t] == pytest.approx(chance, abs=1e-5)


@pytest.mark.parametrize("scheme", ["exact", "paper"])
def test_prediction_is_the_last_filtered_law_moved_one_period(sample, scheme):
    result = results_on(FEW, sample, LIVELY, m=2, n=4, scheme=scheme)
    generator, jumps = twins.chain(LIVELY, 2, 4, scheme)
    counts = twins.count_law(generator, jumps, 20)
    before = np.vstack([twins.stationary(generator), result.filtered_marginal_probabilities[:-1]])
    assert_allclose(
        result.predicted_marginal_probabilities, before @ counts.sum(axis=0), atol=1e-10
    )
    assert_allclose(
        result.predicted["jump_probability"], 1 - before @ counts[0].sum(axis=1), atol=1e-10
    )


@pytest.mark.parametrize("last", [-0.09, -0.004, 0.013, 0.07])
@pytest.mark.slow
def test_residual_is_the_quantile_of_the_integrated_density(sample, last):
    base = results_on(FEW, sample, LIVELY, m=2, n=4, timing="average")
    points = np.linspace(-0.7, last, 801) if last < 0 else np.linspace(last, 0.7, 801)
    law = base.filtered_marginal_probabilities.iloc[-1].to_numpy()
    densities = [np.exp(base.append([x]).llf_obs.iloc[-1]) for x in points]
    tail = integrate.simpson(densities, x=points)
    assert law.sum() == pytest.approx(1)
    assert base.append([last]).resid.iloc[-1] == pytest.approx(
        -np.sign(last) * stats.norm.ppf(tail), abs=2e-5
    )


@pytest.mark.parametrize("outlier", [-0.66, 0.66])
@pytest.mark.parametrize(
    ("values", "scheme", "most"),
    [(TABLE_2, "exact", 45), (TABLE_2, "paper", 1), (BUSY, "exact", 130)],
)
def test_a_fifty_sigma_return(sample, values, scheme, most, outlier):
    returns = np.array([0.001, -0.002, outlier])
    law, by_count = twins.kernels(values, returns, 1, 5, scheme, most=most)
    result = results_on(returns, sample, values, m=1, n=5, scheme=scheme, timing="start")
    assert_allclose(result.llf_obs, twins.hamilton(law, by_count.sum(axis=1)), atol=2e-5)
    assert np.isfinite(result.resid).all()
    assert np.sign(outlier) * result.resid.iloc[-1] > 5


@pytest.mark.parametrize("moves", [[-0.66], [0.3], [-0.08, 0.09, -0.1, 0.11, -0.12, 0.1, -0.15]])
def test_states_skipped_in_calm_times_still_explain_an_outlier(sample, moves):
    returns = np.concatenate([sample.to_numpy()[-60:] / 2, moves, [0.01]])
    result = results_on(returns, sample, BUSY | {"excitation": 90.0}, m=1, n=64)
    values = result.params.to_dict()
    everything = result.model._likelihood.evaluate(values, accuracy=UNSKIPPED).llf_obs.sum()
    assert result.llf == pytest.approx(everything, abs=1e-4)


def test_the_default_cutoff_alone_would_miss_an_outlier(sample):
    result = results_on(np.append(sample.to_numpy()[-60:], -0.66), sample, BUSY, m=1, n=64)
    truncated = result.model._likelihood.evaluate(
        BUSY, accuracy=_switching.Grid(1e-12)
    ).llf_obs.sum()
    assert truncated < result.llf - 1


def test_a_return_beyond_floating_point_range_is_scaled(sample):
    values = TABLE_2 | {"p_up": 0.0, "baseline": 1e-9, "excitation": 0.0}
    result = results_on([0.5], sample, values, m=1, n=2, scheme="paper")
    mean, variance = twins.level(values, 1, 0)
    assert result.llf == pytest.approx(stats.norm.logpdf(0.5, mean, np.sqrt(variance)))
    # A double underflows below exp(-745), so this density could not be computed unscaled.
    assert result.llf < -2000
    assert result.resid.iloc[0] == pytest.approx((0.5 - mean) / np.sqrt(variance))


def test_an_uncertifiable_likelihood_warns(sample):
    with pytest.warns(je.AccuracyWarning, match="lower bound"):
        result = results_on([0.001, -9.0], sample, BUSY | {"baseline": 1e-3}, m=1, n=1)
    # The density is near or below the least double, about exp(-708), and its log is still finite.
    assert -np.inf < result.llf < -700


@pytest.mark.parametrize(("scheme", "timing"), VARIANTS)
@pytest.mark.parametrize(("m", "n"), [(1, 3), (5, 17), (3, 7)])
def test_gradient_equals_finite_differences(sample, scheme, timing, m, n):
    returns = sample.iloc[200:600].copy()
    returns.iloc[-5] = -0.3
    model = je.SESJD(returns, m, n, scheme, timing=timing, volatility="rising")
    values = {name: (LIVELY | {"decay": 93.7})[name] for name in model.param_names}
    analytic = model.score(values) * list(values.values())
    assert_allclose(analytic, differences(model.loglike, values), rtol=1e-6, atol=1e-5)


def test_gradient_of_the_default_model(sample):
    model = je.SESJD(sample.iloc[200:500])
    analytic = model.score(BUSY) * list(BUSY.values())
    assert_allclose(analytic, differences(model.loglike, BUSY, 1e-5), rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(("name", "step"), [("excitation", 1e-7), ("p_up", 1e-12)])
def test_gradient_on_the_edge_of_the_domain(sample, name, step):
    model = je.SESJD(sample.iloc[-300:] / 2, 2, 8)
    edge = TABLE_2 | {name: 0.0}
    slope = (model.loglike(edge | {name: 1e3 * step}) - model.loglike(edge)) / (1e3 * step)
    assert model.score(edge)[name] == pytest.approx(slope, rel=1e-3)


@given(
    logs=st.lists(st.floats(-1.5, 1.5), min_size=6, max_size=6),
    p_up=st.floats(0.01, 0.99),
    m=st.integers(1, 3),
    spare=st.integers(0, 9),
    timing=st.sampled_from(["start", "average"]),
)
def test_interpolation_and_skipping_cost_nothing_anywhere(sample, logs, p_up, m, spare, timing):
    names = "sigma", "baseline", "excitation", "decay", "rate_up", "rate_down"
    centre = TABLE_2 | {
        "baseline": 30.0,
        "excitation": 50.0,
        "decay": 60.0,
        "rate_up": 90.0,
        "rate_down": 90.0,
    }
    values = (
        centre
        | {name: centre[name] * np.exp(z) for name, z in zip(names, logs, strict=True)}
        | {"p_up": p_up}
    )
    model = je.SESJD(sample.iloc[250:450], m, m + spare, timing=timing)
    exact = model._likelihood.evaluate(values, gradient=True, accuracy=UNSKIPPED)
    assert model.loglike(values) == pytest.approx(exact.llf_obs.sum(), abs=2e-3)
    scale = np.array(list(values.values()))
    assert_allclose(model.score(values) * scale, exact.gradient * scale, rtol=1e-3, atol=1e-2)


def test_average_timing_follows_the_continuous_process():
    returns = process(BUSY, m=1, n=30).simulate(1000, rng=0)[0]
    truth = twins.continuous_loglike(BUSY, returns, 1, 30)
    average, start = (
        je.SESJD(returns, 1, 30, timing=timing).loglike(BUSY) for timing in ("average", "start")
    )
    assert abs(average - truth) < 0.4
    assert abs(start - truth) > 5 * abs(average - truth)


@pytest.mark.parametrize("scheme", ["exact", "paper"])
def test_a_series_split_into_segments_gives_the_same_answers(sample, monkeypatch, scheme):
    model = je.SESJD(sample, 5, 35, scheme)
    whole = model.fix(TABLE_2)
    score = model.score(TABLE_2)
    smoothed = whole.smoothed
    resid = whole.resid
    monkeypatch.setattr(_switching, "_TABLE_BYTES", 1e5)
    inputs = model._likelihood.inputs(TABLE_2)
    run = _accuracy.checked_pass(inputs, sample.to_numpy(), None, keep=False, tangents=False)
    assert len(run.segments) > 2
    split = model.fix(TABLE_2)
    assert_allclose(split.llf_obs, whole.llf_obs, rtol=1e-9)
    assert_allclose(model.score(TABLE_2), score, rtol=1e-8)
    assert_allclose(split.smoothed, smoothed, rtol=1e-8)
    assert_allclose(split.resid, resid, atol=1e-8)


def test_loglike_keeps_nothing_per_return_and_state(sample):
    def peak(repeats):
        model = je.SESJD(np.tile(sample.to_numpy(), repeats))
        model.loglike(TABLE_2)
        tracemalloc.start()
        model.loglike(TABLE_2)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    # One double for each of the 161 states would be 1,288 bytes a return.
    assert (peak(21) - peak(1)) / (20 * len(sample)) < 300


def test_absurd_rates_are_refused_rather_than_computed(sample):
    # The limit is `MAX_EVENTS`, on the jumps and falls of the top state in one period.
    with pytest.raises(je.ParameterError, match="limit is 3,000"):
        je.SESJD(sample).loglike(TABLE_2 | {"decay": 1e7})
