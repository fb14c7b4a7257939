"""Appended results of every kind, against one pass over all their returns."""

import numpy as np
import pandas as pd
import pytest
from cases import CLUSTERED, TABLE_2, allowing
from numpy.testing import assert_allclose
from portfolio_cases import VALUES, simulated_returns
from scale_cases import MODELS, calendar_returns

import jumpest as je
from jumpest.filters import _independent
from jumpest.filters.switching._switching import ForwardPass
from jumpest.portfolio import _dependence
from jumpest.results.returns._results import ReturnsResults

RETURNS, EVENTS = calendar_returns(200)
# This one lies outside the switching filter's lattice.
RETURNS.iloc[-2] = -0.06
NEW_DAYS = 3
CASES = MODELS | {
    "paper": (lambda r, **options: je.SESJD(r, scheme="paper", **options), TABLE_2),
    "rising": (
        lambda r, **options: je.SESJD(r, n=20, volatility="rising", **options),
        CLUSTERED | {"variance_jump": 0.004},
    ),
}
SWITCHING_OR_INDEPENDENT = "gaussian", "merton", "kou", "sesjd", "paper", "rising"


def recorded(monkeypatch, owner, name, length):
    """A list that gains the `length` of the arguments at each call of a function."""
    found = []
    function = getattr(owner, name)

    def counted(*arguments, **options):
        found.append(length(arguments))
        return function(*arguments, **options)

    monkeypatch.setattr(owner, name, counted)
    return found


@pytest.fixture
def chain_passes(monkeypatch):
    return recorded(monkeypatch, ForwardPass, "__init__", lambda given: len(given[2]))


def fixed(name, returns, **options):
    build, values = CASES[name]
    return allowing(je.DataWarning, build, returns, **options).fix(values)


def day_by_day(results, returns):
    for row in range(len(returns)):
        results = allowing(je.DataWarning, results.append, returns[row : row + 1])
        results.forecast()
    return results


def reloaded(results, folder):
    """A file holds nothing of the filter, so loading runs over all the returns."""
    results.save(folder / "results.json")
    return je.load(folder / "results.json")


def assert_same(results, whole):
    assert_allclose(results.llf_obs, whole.llf_obs, rtol=1e-10)
    # A forecast from two dates takes its states from the whole pass.
    both = whole.forecast(2, start=-2)
    assert_allclose(results.forecast(2).variance, both.variance[-1:], rtol=1e-9)
    assert_allclose(results.forecast(2).intensity, both.intensity[-1:], rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"scale": "moving", "events": EVENTS}], ids=len)
@pytest.mark.parametrize("name", SWITCHING_OR_INDEPENDENT)
def test_each_new_day_is_filtered_alone(name, options, chain_passes, monkeypatch, tmp_path):
    build, values = CASES[name]
    model = build(RETURNS[:-NEW_DAYS], **options)
    if not isinstance(values, dict):
        values = dict(zip(model.param_names, values, strict=False))
    first = reloaded(model.fix(model._coefficients | values), tmp_path)
    chain_passes.clear()
    mixtures = recorded(monkeypatch, _independent, "_mixtures", lambda given: len(given[2]))
    results = day_by_day(first, RETURNS[-NEW_DAYS:])
    assert chain_passes + mixtures == [1] * NEW_DAYS
    assert_same(results, reloaded(results, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_residuals_and_predicted_volatilities_are_carried_over(name, tmp_path):
    first = fixed(name, RETURNS[:-NEW_DAYS], scale="moving")
    _ = first._predictions
    results = allowing(je.DataWarning, first.append, RETURNS[-NEW_DAYS:-1]).append(RETURNS[-1:])
    assert ("_predictions" in vars(results)) == (name not in ("pot", "garch"))
    whole = first.model._builder.with_data(results.model._data).fix(first.params)
    resid, volatility = results._predictions
    assert_allclose(resid, whole.resid, atol=1e-9)
    assert_allclose(volatility * results.scale["total"], whole.predicted["volatility"], rtol=1e-9)
    assert_same(results, whole)


@pytest.mark.parametrize("name", ["merton", "sesjd"])
def test_other_returns_values_or_periods_start_afresh(name, tmp_path):
    first = fixed(name, RETURNS[:-NEW_DAYS])
    _ = first._predictions
    revised = first.append(1.001 * RETURNS[-9:], revise=True)
    other_period = allowing(je.DataWarning, first.apply, RETURNS, periods_per_year=260)
    shorter = first.apply(RETURNS[:100])
    first.model.loglike(first.params * 0.9)
    for results in revised, other_period, shorter, first.append(RETURNS[-NEW_DAYS:]):
        whole = reloaded(results, tmp_path)
        assert_same(results, whole)
        assert_allclose(results._predictions.resid, whole.resid, atol=1e-9)


def test_a_crash_that_needs_a_smaller_cutoff_starts_afresh(chain_passes):
    returns = RETURNS.copy()
    returns.iloc[-2] = -0.7
    first = fixed("sesjd", returns[:-NEW_DAYS])
    chain_passes.clear()
    results = day_by_day(first, returns[-NEW_DAYS:])
    assert chain_passes[-2:] == [len(returns) - 1, 1]
    assert_same(results, fixed("sesjd", returns))


def test_a_run_of_large_returns_counts_across_appends():
    returns = RETURNS[:-NEW_DAYS].copy()
    returns.iloc[-6:] = [-0.05, 0.06, -0.07, 0.06, -0.08, 0.07]
    results = day_by_day(fixed("sesjd", returns[:-6]), returns[-6:])
    ends = [
        each.model._filter.progress(each._values).end for each in (results, fixed("sesjd", returns))
    ]
    assert ends[0].grid == ends[1].grid
    assert ends[0].gain == pytest.approx(ends[1].gain, rel=1e-10)
    assert ends[0].gain > 1


def test_a_future_event_alone_takes_no_pass(chain_passes):
    model = je.Kou(RETURNS, events=EVENTS[:4])
    first = model.fix(model._estimator.starts({})[0])
    chain_passes.clear()
    results = first.append([], events=EVENTS[4:])
    results.forecast()
    assert not chain_passes
    pd.testing.assert_series_equal(results.llf_obs, first.llf_obs)


@pytest.fixture(scope="module")
def book_returns():
    returns = simulated_returns(150)
    # A holiday of one asset falls among the new days.
    returns.iloc[-2, 1] = np.nan
    return returns


def book_of(returns):
    names = dict(zip(returns, ["sesjd", "merton", "heston-hawkes"], strict=True))
    margins = {key: fixed(name, returns[key].dropna()) for key, name in names.items()}
    return je.Portfolio(margins, {"a": 1e6, "b": -5e5, "c": 2e5}).fix(VALUES)


def assert_same_book(book, whole):
    assert_allclose(book.llf_obs, whole.llf_obs, rtol=1e-9)
    assert_allclose(book.mean_correlation, whole.mean_correlation, rtol=1e-9)
    assert_allclose(book.correlation, whole.correlation, rtol=1e-9)
    for horizon in 1, 3:
        ours, theirs = (each.forecast(horizon, paths=256).returns for each in (book, whole))
        assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.slow
def test_a_portfolio_filters_each_new_day_alone(book_returns, monkeypatch, tmp_path):
    book = reloaded(book_of(book_returns[:-NEW_DAYS]), tmp_path)
    with monkeypatch.context() as patch:
        patch.delattr(ReturnsResults, "_latent")
        dates = recorded(patch, _dependence, "run_copula", lambda given: len(given[2]))
        for row in range(len(book_returns) - NEW_DAYS, len(book_returns)):
            book = allowing(je.DataWarning, book.append, book_returns[row : row + 1])
        book.forecast(3, paths=256)
    assert max(dates) == 1
    assert_same_book(book, reloaded(book, tmp_path))


@pytest.mark.slow
def test_a_revised_portfolio_starts_afresh(book_returns, tmp_path):
    revised = book_returns[-9:].assign(a=lambda frame: 1.001 * frame["a"])
    book = book_of(book_returns[:-NEW_DAYS])
    book = allowing(je.DataWarning, book.append, revised, revise=True)
    assert_same_book(book, reloaded(book, tmp_path))
