"""Appended results, whose filter goes on from its last state, against one pass over everything."""

import pytest
from cases import AFFINE, allowing
from numpy.testing import assert_allclose

import jumpest as je
from jumpest.filters.mesh._pass import Pass


@pytest.fixture
def lengths(monkeypatch):
    """The number of returns in each pass."""
    found = []
    start = Pass.__init__

    def counted(self, generator, layout, *arguments, **options):
        found.append(len(layout.offsets))
        start(self, generator, layout, *arguments, **options)

    monkeypatch.setattr(Pass, "__init__", counted)
    return found


def assert_same(results, whole):
    assert_allclose(results.llf_obs, whole.llf_obs, rtol=1e-10)
    # A forecast from two dates takes its states from the whole pass.
    both = whole.forecast(2, start=-2)
    assert_allclose(results.forecast(2).variance, both.variance[-1:], rtol=1e-9)


@pytest.mark.parametrize("name", ["heston", "hawkes"])
def test_each_new_day_is_filtered_alone(sample, name, lengths):
    build, values = AFFINE[name]
    returns = sample.loc["2008"]
    results = build(returns[:-3], scale="moving").fix(values)
    lengths.clear()
    for row in range(len(returns) - 3, len(returns)):
        results = results.append(returns[row : row + 1])
        results.forecast().value_at_risk(0.99)
    assert set(lengths) == {1}
    assert_same(results, build(results.model._data).fix(values))


def test_a_crash_that_needs_another_mesh_starts_the_filter_afresh(sample, lengths):
    build, values = AFFINE["hawkes"]
    returns = sample.loc["2014"].copy()
    returns.iloc[-2] = -0.3
    results = allowing(je.DataWarning, build(returns[:-3]).fix(values).append, returns[-3:])
    assert lengths[-1] == len(returns)
    assert_same(results, allowing(je.DataWarning, build, returns).fix(values))


def test_a_change_of_the_past_starts_the_filter_afresh(sample):
    build, values = AFFINE["heston"]
    returns = sample.loc["2014"]
    results = build(returns[:-3]).fix(values).append(1.01 * returns[-6:], revise=True)
    assert_same(results, build(results.model._data).fix(values))
