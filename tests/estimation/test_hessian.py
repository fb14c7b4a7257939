"""The Hessian of a fit on held nodes, against central differences of a finer likelihood."""

import numpy as np
import pytest

import jumpest as je
from jumpest._core._declarations import Parameter
from jumpest._core._domains import REAL
from jumpest.estimation.search._kinks import kinked_directions, with_rows_along
from jumpest.estimation.search._optimum import covariance, refine_optimum
from jumpest.estimation.search._problem import Problem
from jumpest.estimation.search._space import Region, SearchSpace
from jumpest.filters.core._interface import Evaluation
from jumpest.filters.moments._accuracy import COARSE, FINE


def with_a_crash(returns):
    changed = returns.copy()
    changed.iloc[400] = -0.25
    return changed


def test_the_standard_errors_are_those_of_the_fine_likelihood(sample):
    optimum = je.HestonHawkes(sample)._search.estimate({}, None, "hessian").optimum
    problem = optimum.problem
    point = optimum.position.point
    assert optimum.position.active.all()
    # Each column is a fifth of a standard error along a principal axis.
    eigenvalues, axes = np.linalg.eigh(optimum.information)
    steps = 0.2 * axes / np.sqrt(eigenvalues)
    changes = [
        problem.evaluate(point - step, FINE)[1] - problem.evaluate(point + step, FINE)[1]
        for step in steps.T
    ]
    information = np.linalg.solve(steps.T, np.array(changes) / 2)
    found, expected = (np.linalg.inv(m).diagonal() for m in (optimum.information, information))
    assert np.sqrt(found) == pytest.approx(np.sqrt(expected), rel=0.05)


def test_held_nodes_repeat_a_pass_and_stay_as_the_parameters_move(sample):
    model = je.HestonHawkes(with_a_crash(sample[-600:]), threshold=0.02)
    values = model._starts({})[0] | {"excess_rate": 150.0}
    first = model._filter.evaluate(values, gradient=True, accuracy=COARSE)
    assert 400 in first.accuracy.held.saddles
    again = model._filter.evaluate(values, gradient=True, accuracy=first.accuracy)
    np.testing.assert_array_equal(again.llf_obs, first.llf_obs)
    np.testing.assert_array_equal(again.gradient, first.gradient)
    moved = values | {"theta": 2 * values["theta"]}
    held = model._filter.evaluate(moved, accuracy=again.accuracy).accuracy.held
    free = model._filter.evaluate(moved, accuracy=COARSE).accuracy.held
    np.testing.assert_array_equal(held.spans, first.accuracy.held.spans)
    assert not np.array_equal(free.spans, first.accuracy.held.spans)


def test_a_kink_is_found_and_its_rows_are_replaced():
    normal = np.array([1.0, -2.0, 0.5, 3.0]) / np.sqrt(14.25)
    step = 0.01

    def forward_differences(bend):
        def gradient(x):
            return x + bend * normal * np.tanh(50 * (normal @ x - 0.01)) / 50

        return np.array([gradient(e * step) - gradient(0 * e) for e in np.eye(4)]) / step

    assert not len(kinked_directions(forward_differences(0.0), step))
    measured = forward_differences(1.0)
    directions = kinked_directions(measured, step)
    assert np.linalg.norm(directions @ normal) == pytest.approx(1.0, abs=1e-3)
    repaired = with_rows_along((measured + measured.T) / 2, directions, directions)
    assert repaired == pytest.approx(np.eye(4), abs=1e-2)


class TwoMaxima:
    """-(x² - 1/4)² - y² / 2, which has a saddle at the origin and maxima at x = ±1/2."""

    def evaluate(self, values, gradient=False, accuracy=None, joint=False):
        x, y = values["x"], values["y"]
        llf = -((x**2 - 0.25) ** 2) - y**2 / 2
        return Evaluation(np.array([llf]), np.array([-4 * x * (x**2 - 0.25), -y]))

    def hessian_accuracies(self, accuracy):
        return []


def test_a_search_that_stops_at_a_saddle_goes_on_to_a_maximum():
    parameters = Parameter("x", REAL), Parameter("y", REAL)
    problem = Problem(SearchSpace(TwoMaxima(), parameters, Region({})), {})
    start = problem.start({"x": 0.0, "y": 1.0})._replace(curvature=np.eye(2))
    optimum = refine_optimum(problem, start)
    assert abs(optimum.values["x"]) == pytest.approx(0.5, abs=0.01)
    matrix, findings = covariance(optimum, "hessian")
    assert not findings
    assert matrix == pytest.approx(np.diag([0.5, 1.0]), rel=0.15, abs=1e-6)
