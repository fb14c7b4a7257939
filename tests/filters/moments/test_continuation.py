"""Appended results, whose filter goes on from its last state, against one pass over everything."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import RARE, THRESHOLD, allowing
from numpy.testing import assert_allclose
from scale_cases import bars_of, calendar_returns, persistent

import jumpest as je
from jumpest.filters.moments import _checked, _latent
from jumpest.filters.moments._filter import MomentPass

RETURNS, EVENTS = calendar_returns(300)
# A crash among the new returns takes a contour of its own.
RETURNS.iloc[-2] = -0.22
FIRST_NEW = len(RETURNS) - 3
VARIANCE = 1e-4 * np.exp(persistent(RETURNS.index))
MEASURES = pd.DataFrame({"rv": VARIANCE, "bv": VARIANCE / np.linspace(1.0, 1.3, len(VARIANCE))})
OPTIONS = {
    "plain": {},
    "bars": {"scale": "moving", "bars": bars_of(RETURNS)},
    "realized": {"scale": "moving", "realized": MEASURES},
    "parts": {"events": EVENTS, "implied": 1600 * np.sqrt(VARIANCE), "seasonality": "week"},
}


def quietly(function, *arguments, **options):
    return allowing(je.DataWarning, function, *arguments, **options)


def first_results(options):
    model = quietly(je.HestonHawkes, RETURNS[:FIRST_NEW], THRESHOLD, **options)
    return model.fix(model._estimator.starts({})[0] | RARE)


def filtered_afresh(results):
    """A copy of the model has no filter yet."""
    return pickle.loads(pickle.dumps(results.model)).fix(results.params)


def assert_same(results, whole):
    assert_allclose(results.llf_obs, whole.llf_obs, rtol=1e-12)
    last = results.forecast(2)
    # A forecast from two dates takes its states from the whole pass.
    both = whole.forecast(2, start=-2)
    names = ["variance", "intensity"]
    if results.model._data.realized is not None:
        names.append("realized_variance")
    for name in names:
        assert_allclose(getattr(last, name), getattr(both, name)[-1:], rtol=1e-9)


@pytest.fixture
def lengths(monkeypatch):
    """The number of returns in each pass."""
    found = []
    start = MomentPass.__init__

    def counted(self, *arguments, **options):
        start(self, *arguments, **options)
        found.append(len(self.returns))

    monkeypatch.setattr(MomentPass, "__init__", counted)
    return found


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_each_new_day_is_filtered_alone(options, lengths):
    results = first_results(options)
    side = {name: options[name] for name in ("bars", "realized") if name in options}
    lengths.clear()
    for row in range(FIRST_NEW, len(RETURNS)):
        results = quietly(results.append, RETURNS[row : row + 1], **side)
        results.forecast().value_at_risk(0.99)
    assert set(lengths) == {1}
    whole = filtered_afresh(results)
    assert_same(results, whole)
    assert_allclose(results.smoothed, whole.smoothed, rtol=1e-12)


def test_a_change_of_the_past_starts_the_filter_afresh():
    results = first_results(OPTIONS["bars"])
    bars = OPTIONS["bars"]["bars"].copy()
    bars.loc[bars.index[FIRST_NEW - 2], "high"] *= 1.02
    other_bar = quietly(results.append, RETURNS[-9:], bars=bars, revise=True)
    other_return = quietly(first_results({}).append, 1.01 * RETURNS[-9:], revise=True)
    for revised in other_bar, other_return:
        assert_same(revised, filtered_afresh(revised))


def test_other_values_are_not_continued():
    results = first_results({})
    results.model.loglike(RARE | {"kappa": 4.0})
    later = quietly(results.append, RETURNS[FIRST_NEW:])
    assert_same(later, filtered_afresh(later))
    latest = quietly(later.append, pd.Series(0.01, RETURNS.index[-1:] + pd.offsets.BDay()))
    other = latest.model.fix(RARE | {"kappa": 4.0})
    assert_same(other, filtered_afresh(other))


def test_a_new_return_that_needs_a_finer_pass_refines_them_all(monkeypatch, lengths):
    results = first_results({})
    monkeypatch.setattr(_checked, "_AGREEMENT", 0.0)
    later = allowing(je.DataWarning | je.AccuracyWarning, results.append, RETURNS[FIRST_NEW:])
    assert lengths[-3:] == [len(later.llf_obs)] * 3


def test_nothing_is_smoothed_until_it_is_asked_for(monkeypatch):
    results = first_results({})
    with monkeypatch.context() as patch:
        patch.delattr(_latent, "smooth")
        assert results.resid.notna().all()
        last = results.filtered.iloc[-1]
    assert results.smoothed["intensity"].iloc[-1] == pytest.approx(last["intensity"])
