"""The filter on a rule over the states, against the filter on all of them."""

import numpy as np
import pytest
from cases import BUSY
from numpy.testing import assert_allclose
from scipy import stats

import jumpest as je
from jumpest.estimation.search._chain import _CountSharingProblem
from jumpest.estimation.search._problem import Problem
from jumpest.filters.switching._inputs import _remembered_counts
from jumpest.filters.switching._quadrature import state_rule
from jumpest.filters.switching._switching import Grid

RATES = {"baseline", "excitation", "decay"}


@pytest.mark.parametrize(("n", "spread"), [(25, 1.0), (160, 0.125), (160, 1.0), (541, 0.5)])
def test_a_rule_sums_laws_that_it_was_not_fitted_to(n, spread):
    states, weights = state_rule(n, spread)
    assert (states[0], states[-1]) == (0, n)
    assert len(states) <= n
    assert weights.min() > 0
    for mean in 1, n / 10, n / 2, n, 1.2 * n:
        law = stats.nbinom.pmf(np.arange(n + 1), mean, 0.5)
        assert weights @ law[states] == pytest.approx(law.sum(), rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {}),
        ({"excitation": 140.0}, {"timing": "start"}),
        ({"baseline": 900.0, "excitation": 60.0, "variance_jump": 1e-3}, {"volatility": "rising"}),
    ],
)
def test_a_rule_gives_the_likelihood_and_gradients_of_all_states(sample, changes, options):
    likelihood = je.SESJD(sample.iloc[280:480], n=70, **options)._filter
    values = BUSY | changes
    grid = Grid(1e-14, resolution=2.0)
    every, by_data = likelihood.evaluate_with_data_gradient(values, grid, False)
    few, few_by_data = likelihood.evaluate_with_data_gradient(
        values, grid._replace(spread=None), False
    )
    assert len(state_rule(70, few.accuracy.spread).states) < 50
    assert_allclose(few.llf_obs, every.llf_obs, atol=1e-5)
    assert_allclose(few.gradient, every.gradient, rtol=1e-4, atol=1e-5)
    assert_allclose(few_by_data, by_data, atol=1e-4)


def test_a_search_refines_a_rule_that_is_too_coarse(sample):
    # With large jumps, all downward, and little noise, a return all but tells the state.
    values = BUSY | {"sigma": 0.03, "excitation": 400.0, "decay": 300.0, "p_up": 0.01}
    values |= {"rate_up": 40.0, "rate_down": 40.0}
    likelihood = je.SESJD(sample.iloc[280:480], n=64)._filter
    grid = likelihood.working_accuracy(values)
    refined, first, every = (
        likelihood.evaluate(values, accuracy=grid._replace(spread=spread)).llf
        for spread in (grid.spread, None, 0.0)
    )
    assert abs(refined - every) < 0.002 < abs(first - every)


def test_a_rule_is_replaced_once_the_chain_is_too_slow_for_it(sample):
    likelihood = je.SESJD(sample.iloc[280:380], n=64)._filter
    grid = likelihood.working_accuracy(BUSY)
    near, slow = (
        likelihood.evaluate(BUSY | {"excitation": rate, "decay": rate}, accuracy=grid).accuracy
        for rate in (100.0, 40.0)
    )
    assert near == grid
    assert slow.spread < grid.spread / 2


@pytest.mark.parametrize("held", [set(), RATES, BUSY.keys() - RATES])
def test_the_hessian_that_shares_counts_is_the_usual_one(sample, held):
    space = je.SESJD(sample.iloc[280:580], n=30)._search.space
    fixed = {name: BUSY[name] for name in held}
    usual = Problem(space, fixed)
    curvature = 1e4 * (np.eye(8) + 0.5)
    position = usual.start(BUSY)._replace(curvature=curvature)
    grid = Grid(1e-14, resolution=2.0, spread=None)
    grid = space.likelihood.evaluate(BUSY, accuracy=grid).accuracy
    expected = usual.information(position, grid)
    _remembered_counts.cache_clear()
    information = _CountSharingProblem(space, fixed).information(position, grid)
    assert_allclose(information, expected, atol=1e-3 * np.abs(expected).max())
    assert _remembered_counts.cache_info().misses == 1 + len(RATES - held)


# The state stays low, so most of a long chain is unused.
SUBCRITICAL = BUSY | {"excitation": 60.0}


def test_a_search_leaves_out_the_states_that_are_unused(sample):
    likelihood = je.SESJD(sample.loc["2014"], n=96)._filter
    grid = likelihood.working_accuracy(SUBCRITICAL)
    assert grid.top_state <= 48
    short, whole = (
        likelihood.evaluate(SUBCRITICAL, gradient=True, accuracy=each)
        for each in (grid, grid._replace(top_state=None))
    )
    assert short.accuracy == grid
    assert short.llf == pytest.approx(whole.llf, abs=0.001)
    logs = np.array(list(SUBCRITICAL.values()))
    assert_allclose(logs * short.gradient, logs * whole.gradient, atol=0.01)


def test_the_whole_chain_returns_once_the_state_nears_the_cut(sample):
    likelihood = je.SESJD(sample.loc["2014"], n=96)._filter
    grid = likelihood.working_accuracy(SUBCRITICAL)
    whole = grid._replace(top_state=None)
    for other, values in (likelihood, BUSY), (likelihood.rescaled(np.full(252, 5.0)), SUBCRITICAL):
        evaluation = other.evaluate(values, accuracy=grid)
        assert evaluation.accuracy.top_state is None
        assert evaluation.llf == other.evaluate(values, accuracy=whole).llf
