"""The backtest of contagion, against direct sums, statsmodels and simulation."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, signal, special, stats

import jumpest as je
from jumpest.diagnostics._probability_tests import JumpForecasts, log_loss

ALL = "All assets"
FITTED = 2000
FORECASTS = ["probability", "own_excitation", "constant_rate"]


def markets(days=3500):
    """Each market excites itself, a excites b, and b and c share their news."""
    rng = np.random.default_rng(0)
    branching = np.array([[0.6, 0, 0], [0.6, 0.2, 0], [0, 0, 0.5]])
    copula = [[1, 0, 0], [0, 1, 0.7], [0, 0.7, 1]]
    uniforms = special.ndtr(rng.multivariate_normal(np.zeros(3), copula, days, method="cholesky"))
    returns = rng.normal(0, 0.005, (days, 3))
    excited = np.zeros(3)
    for day, uniform in zip(returns, uniforms, strict=True):
        jumps = uniform < 0.02 + excited
        day -= 0.04 * jumps
        excited = 0.7 * excited + 0.3 * branching @ jumps
    frame = pd.DataFrame(returns, pd.bdate_range("2000", periods=days), list("abc"))
    return frame.mask(rng.random(frame.shape) < 0.03).dropna(how="all")


FRAME = markets()
EARLY, LATE = FRAME[:FITTED], FRAME[FITTED:]


@pytest.fixture(scope="module")
def fit():
    return je.Contagion(EARLY).fit()


@pytest.fixture(scope="module")
def backtest(fit):
    return fit.backtest(LATE)


@pytest.mark.slow
def test_each_forecast_is_the_one_made_the_date_before(fit, backtest):
    for row in 0, 1, 700:
        made = fit.append(LATE[:row]).forecast(paths=2).probability.iloc[0]
        expected = made.where(LATE.iloc[row].notna())
        assert_allclose(backtest.frame["probability"].iloc[row], expected, rtol=1e-10)
    jumps = (-EARLY.quantile(0.05) < -LATE).astype(float).where(LATE.notna())
    assert_frame_equal(backtest.frame["jump"], jumps, check_names=False, check_freq=False)
    assert backtest.out_of_sample


def test_no_forecast_depends_on_anything_later(fit, backtest):
    changed = LATE.copy()
    changed.iloc[300:] *= -2
    other = fit.backtest(changed).frame
    assert_frame_equal(other[FORECASTS][:301], backtest.frame[FORECASTS][:301], check_exact=True)
    assert not other["probability"].equals(backtest.frame["probability"])
    assert_frame_equal(fit.backtest(LATE[:300]).frame, backtest.frame[:300], check_exact=True)


@pytest.mark.parametrize("asset", "abc")
def test_the_baselines_are_fits_to_the_early_jumps_of_one_asset(fit, backtest, asset):
    jumps = (FRAME[asset] < -fit.model.thresholds[asset]).to_numpy()
    is_open = FRAME[asset].notna().to_numpy()

    def probabilities(point):
        baseline, branching, retained = special.expit(point)
        excited = signal.lfilter([0, branching * (1 - retained)], [1, -retained], jumps)
        return np.where(is_open, 1 - np.exp(-baseline - excited), np.nan)

    def loss(point):
        return -np.nansum(stats.bernoulli.logpmf(jumps, probabilities(point))[:FITTED])

    best = optimize.minimize(loss, [-3.0, 0.0, 1.0])
    own = backtest.frame["own_excitation", asset]
    assert_allclose(own, probabilities(best.x)[FITTED:], rtol=1e-3)
    rate = jumps[:FITTED].sum() / is_open[:FITTED].sum()
    assert_allclose(backtest.frame["constant_rate", asset].dropna(), rate)


def test_counts_and_scores_are_direct_sums(backtest):
    jumps = backtest.frame["jump"]
    probabilities = backtest.frame["probability"]
    totals = [jumps.count().sum(), probabilities.sum().sum(), jumps.sum().sum()]
    assert_allclose(backtest.counts.loc[ALL], totals)
    assert_allclose(backtest.counts["expected"][:3], probabilities.sum())
    assert backtest.log_score == pytest.approx(
        np.nanmean(stats.bernoulli.logpmf(jumps, probabilities))
    )
    assert backtest.brier_score == pytest.approx(np.nanmean((jumps - probabilities) ** 2))
    scores = backtest.scores
    assert scores.loc[(ALL, "contagion"), "log_score"] == pytest.approx(backtest.log_score)
    errors = jumps["b"] - backtest.frame["own_excitation", "b"]
    assert scores.loc[("b", "own_excitation"), "brier_score"] == pytest.approx((errors**2).mean())


def test_the_test_of_the_count_is_a_score_test_of_a_logistic_regression(backtest):
    jumps = backtest.frame["jump", "a"].dropna().to_numpy()
    offset = special.logit(backtest.frame["probability", "a"].dropna().to_numpy())
    model = sm.GLM(jumps, np.ones(len(jumps)), sm.families.Binomial(), offset=offset)
    statistic = model.score([0.0])[0] / np.sqrt(-model.hessian([0.0])[0, 0])
    assert_allclose(
        backtest.tests.loc["a", "count"], [statistic, 2 * stats.norm.sf(abs(statistic))]
    )


def test_contagion_helps_only_the_market_that_is_excited(backtest):
    against_own = backtest.scores.xs("own_excitation", level="forecast")
    is_better = against_own["log_score_dm"] > 2
    assert is_better.to_dict() == {"a": False, "b": True, "c": False, ALL: True}
    assert (backtest.scores.xs("constant_rate", level="forecast")["log_score_dm"] > 2).all()


def test_each_test_finds_its_fault(fit, backtest):
    model = fit.append(LATE).model
    jumps = backtest.frame["jump"].to_numpy() == 1

    def tests(changes):
        values = fit.params.copy()
        for kind, factor in changes.items():
            values[values.index.str.startswith(kind)] *= factor
        probabilities = model.fix(values).predicted.to_numpy()[FITTED:]
        forecasts = JumpForecasts(probabilities, jumps, fit.correlation.to_numpy())
        return {name: test[0] for name, test in forecasts.calibration_tests().items()}

    assert tests({"baseline": 3})["count"] < -3
    assert tests({"baseline": 2, "excitation": 0.2})["slope"] > 3
    unexcited = tests({"baseline": 2, "excitation": 0})
    assert unexcited["independence"] > 3
    assert np.isnan(unexcited["slope"])


def test_true_forecasts_are_rejected_at_the_stated_rate(fit):
    """The jumps of b and c come together, which the tests of all assets must allow for."""
    periods = list(fit._simulate_periods(600, 400, 0))
    probabilities, jumps = (np.stack(part, axis=1) for part in zip(*periods, strict=True))
    correlation = fit.correlation.to_numpy()
    tests = [
        list(JumpForecasts(*path, correlation).calibration_tests().values())
        for path in zip(probabilities, jumps, strict=True)
    ]
    statistics, pvalues = np.moveaxis(tests, 2, 0)
    assert_allclose((pvalues < 0.05).mean(axis=0), 0.05, atol=0.03)
    assert_allclose(statistics.std(axis=0), 1, atol=0.1)


def test_a_few_quiet_dates_do_not_prove_the_lower_forecast_better():
    quiet = JumpForecasts(np.full((30, 1), 0.03), np.zeros((30, 1), bool), np.eye(1))
    assert quiet.comparison(np.full((30, 1), 0.05), log_loss)[1] > 0.2
    assert np.isnan(quiet.comparison(quiet.probabilities * (1 + 1e-6), log_loss)).all()


def test_in_sample_the_scores_are_not_tested(fit):
    test = fit.backtest()
    assert not test.out_of_sample
    assert_allclose(test.frame["probability"], fit.predicted[1:])
    assert test.log_score * test.counts["forecasts"][ALL] == pytest.approx(fit.llf_obs[1:].sum())
    assert test.scores.filter(like="_dm").isna().all(axis=None)
    assert "The parameters were fitted to 1,999 of these 1,999 dates" in str(test)


@pytest.mark.slow
def test_moved_and_saved_results_remember_what_they_were_fitted_to(fit, backtest, tmp_path):
    fit.append(LATE[:100]).save(tmp_path / "fit.json")
    for moved in je.load(tmp_path / "fit.json"), fit.apply(FRAME[: FITTED + 100]):
        test = moved.backtest(LATE[100:])
        assert test.out_of_sample
        assert_allclose(test.frame, backtest.frame[100:])
        assert "fitted to 1,999 of these 2,099 dates" in str(moved.backtest())
    assert not fit.apply(EARLY[:1000]).backtest(EARLY[1000:]).out_of_sample
    assert "The baselines were fitted to 999 of these" in str(fit.apply(LATE[:1000]).backtest())


def test_returns_with_no_dates(backtest):
    numbered = FRAME.reset_index(drop=True)
    fit = je.Contagion(numbered[:FITTED], periods_per_year=252).fit()
    test = fit.append(numbered[FITTED:-500]).backtest(numbered[-500:])
    assert_allclose(test.frame, backtest.frame[-500:], rtol=1e-3)


def test_a_short_backtest_with_a_closed_market(fit):
    test = fit.backtest(LATE[:3].assign(c=np.nan))
    assert test.counts.loc["c"].tolist() == [0, 0, 0]
    assert test.tests.isna().all(axis=None)
    assert "fewer than 20 forecasts is not tested" in str(test)
    plt.close(test.plot())
    assert "only approximate" in str(fit.backtest(LATE[:50]))


def test_bad_input(fit, backtest):
    with pytest.raises(je.DataError, match="no returns to forecast"):
        fit.backtest(LATE[:0])
    with pytest.raises(je.DataError, match="must start after the last old one"):
        fit.backtest(FRAME)
    with pytest.raises(je.DataError, match="The model's assets are"):
        fit.backtest(LATE[["a", "b"]])
    with pytest.raises(je.DataError, match="fewer than two jumps .* of the original fit"):
        fit.apply(LATE[:3]).backtest(LATE[3:])
    with pytest.raises(je.ParameterError, match=r"in \.scores"):
        je.compare_forecasts([backtest, backtest])


def test_the_summary_and_the_plot(backtest):
    lines = str(backtest).splitlines()
    assert max(map(len, lines)) <= 80
    assert lines[4].split()[-2:] == ["excitation:", "yes"]
    expected, observed = backtest.counts.loc["b", ["expected", "observed"]]
    pvalues = [f"{pvalue:.3f}" for pvalue in backtest.tests["pvalue"]["b"]]
    assert lines[9].split()[:6] == ["b", f"{expected:.1f}", f"{observed:.0f}", *pvalues]
    assert str(pickle.loads(pickle.dumps(backtest))) == str(backtest)
    figure = backtest.plot()
    assert [axis.get_ylabel() for axis in figure.axes] == list("abc")
    plt.close(figure)
