import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, allowing
from numpy.testing import assert_allclose
from scipy import stats

import jumpest as je
from jumpest.models.returns._bipower_variation import gap_likelihood_ratio

# Arbitrary values of a plausible size, from which the data are simulated.
TRUTH = {"mu": 0.05, "variance_floor": 0.004, "kappa": 6.0, "theta": 0.026, "sigma_v": 0.5}
TRUTH |= {"rho": -0.6, "baseline": 3.0, "excitation": 30.0, "decay": 80.0, "p_up": 0.4}
TRUTH |= {"excess_rate": 85.0, "cojump": 0.3, "rv_scale": 0.7, "rv_leverage": -0.03}
TRUTH |= {"rv_size": 0.1, "rv_noise": 0.3, "rv_degrees": 8.0, "jump_seen": 0.8}
PLAIN = {name: value for name, value in TRUTH.items() if name != "jump_seen"}
THRESHOLD = 0.02


@pytest.fixture(scope="module")
def drawn():
    """Simulated returns, and their rv and bv."""
    rng = np.random.default_rng(0)
    dates = pd.bdate_range("2010", periods=2000)
    returns = pd.Series(rng.normal(0, 0.01, len(dates)), dates)
    gaps = np.exp(0.05 + 0.12 * rng.standard_t(4, len(dates)))
    frame = pd.DataFrame({"rv": 1e-4 * gaps, "bv": 1e-4}, dates)
    data = allowing(
        je.DataWarning, je.HestonHawkes, returns, THRESHOLD, realized=frame
    )._simulate_data(TRUTH, rng)
    return data.series, data.realized


@pytest.fixture(scope="module")
def truth(drawn):
    return je.HestonHawkes(drawn[0], THRESHOLD, realized=drawn[1]).fix(TRUTH)


@pytest.mark.slow
def test_a_fit_finds_the_truth(truth):
    fit = truth.model.fit()
    assert (np.abs(fit.params - truth.params) < 3 * fit.bse).all()
    assert stats.kstest(fit.resid, "norm").pvalue > 0.01
    assert "rv and bv" in str(fit.summary())
    assert fit.to_risk_neutral(rate=0.02, vix=20.0).vix() == pytest.approx(20)


def test_with_every_day_missing_it_is_the_plain_filter(drawn, truth):
    returns = drawn[0][:300]
    with pytest.warns(je.DataWarning, match="filtered alone"):
        blind = truth.apply(returns)
    plain = je.HestonHawkes(returns, THRESHOLD)
    plain = plain.fix({name: TRUTH[name] for name in plain.param_names})
    assert_allclose(blind.llf_obs, plain.llf_obs, atol=1e-5)
    assert_allclose(blind.smoothed, plain.smoothed, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("columns", [["rv"], ["rv", "bv"]])
@pytest.mark.parametrize("joint", [True, False])
def test_the_gradient_is_that_of_differences(drawn, columns, joint):
    frame = drawn[1][columns][:250].copy()
    frame.iloc[::7] = np.nan
    model = je.HestonHawkes(drawn[0][:250], THRESHOLD, realized=frame)
    values = {name: TRUTH[name] for name in model.param_names}
    accuracy = model._likelihood.evaluate(values).accuracy
    accuracy = accuracy._replace(deviation=0.01)

    evaluate = functools.partial(model._likelihood.evaluate, accuracy=accuracy, joint=joint)

    def moved(name, step):
        return evaluate(values | {name: values[name] * (1 + step)}).llf

    slopes = [(moved(name, 1e-4) - moved(name, -1e-4)) / 2e-4 for name in values]
    gradient = evaluate(values, gradient=True).gradient * list(values.values())
    assert_allclose(gradient, slopes, rtol=5e-3, atol=5e-3)


@pytest.mark.parametrize("rise", [0.035, 0.047, 0.06])
def test_the_intensity_keeps_a_variance_after_a_rise_with_a_large_measure(rise):
    # One that crossed zero would put a cusp in the likelihood, and void the standard errors.
    rng = np.random.default_rng(0)
    returns = rng.normal(0, 0.007, 60)
    rv = rng.lognormal(np.log(2e-5), 0.3, 60)
    returns[50] = rise
    rv[50] = 5e-4
    values = PLAIN | {"kappa": 17.0, "sigma_v": 0.75, "rho": -0.8, "baseline": 1.0}
    values |= {"excitation": 140.0, "decay": 190.0, "cojump": 1.8, "rv_scale": 0.37}
    run = je.HestonHawkes(returns, 0.027, realized=rv)._likelihood.checked(values).run
    moments = dict(zip(run.coefficients.structure.monomials(), run.filtered.T, strict=True))
    # A square's sum holds half of its mean.
    assert (2 * moments[1, 1] * moments[()] > moments[1,] ** 2).all()


def test_each_measure_adds_knowledge(drawn, truth):
    returns, frame = drawn
    plain = je.HestonHawkes(returns, THRESHOLD)
    plain = plain.fix({name: TRUTH[name] for name in plain.param_names})
    one = je.HestonHawkes(returns, THRESHOLD, realized=frame["bv"]).fix(PLAIN)
    assert one.llf > plain.llf + 30
    shown = frame["rv"] - frame["bv"] > THRESHOLD**2
    chances = [fit.smoothed["jump_probability"][shown].mean() for fit in (one, truth)]
    assert chances[1] > max(chances[0], 0.7)


@pytest.mark.parametrize("bars", [6, 13, 78, 390])
def test_the_noise_of_few_bars_is_no_evidence_of_a_jump(bars):
    rng = np.random.default_rng(bars)
    moves = rng.normal(0, 0.01 / bars**0.5, (1000, bars))

    def evidence():
        rv = (moves**2).sum(axis=1)
        bv = np.pi / 2 * bars / (bars - 1) * np.abs(moves[:, 1:] * moves[:, :-1]).sum(axis=1)
        return gap_likelihood_ratio(moves.sum(axis=1), rv, bv, THRESHOLD)

    # A ratio of likelihoods has a mean of 1 under its null, and these level off.
    assert evidence().mean() < 1.2
    moves[50::50, 2] += 0.03
    assert np.median(evidence()[50::50]) > (1.5 if bars < 10 else 5)


def test_a_short_series_is_identified_by_its_measures(drawn):
    returns = drawn[0][:150]
    frame = drawn[1]
    with pytest.warns(je.IdentificationWarning, match="no better than a normal"):
        je.HestonHawkes(returns, THRESHOLD).fit()
    fit = je.HestonHawkes(returns, THRESHOLD, realized=frame).fit()
    assert fit.bse[["kappa", "sigma_v", "rv_scale"]].notna().all()


def test_the_ratio_of_a_clustering_test_is_that_of_both_series(drawn):
    model = je.HestonHawkes(drawn[0][:600], THRESHOLD, realized=drawn[1]["bv"])
    held = {name: value for name, value in PLAIN.items() if name not in ("baseline", "excitation")}
    fit = model.fit(fixed=held)
    test = je.clustering_test(fit, draws=2, rng=0)
    full = model._likelihood.evaluate(fit._values, joint=True).llf
    null = model._likelihood.evaluate(test.null._values, joint=True).llf
    assert test.statistic == pytest.approx(max(2 * (full - null), 0))


@pytest.mark.parametrize("change", ["return", "rv"])
def test_a_refitted_mixture_uses_the_measures_of_earlier_days_alone(drawn, change):
    def forecasts(factor):
        data = drawn[1][["rv"]].assign(**{"return": drawn[0]})[:440]
        data.loc[data.index[420], change] *= factor
        early = data["return"][:400]
        held = {n: v for n, v in PLAIN.items() if n != "rv_scale"}
        measured = je.HestonHawkes(early, THRESHOLD, realized=data["rv"]).fit(fixed=held)
        mixture = je.combine([measured, je.Gaussian(early).fit()], "fitted")
        test = mixture.backtest(data["return"][400:], realized=data["rv"], refit=20, horizon=2)
        assert test.refits == 1
        return np.column_stack([test.frame["value_at_risk"], test.variance])

    before = forecasts(1)
    after = forecasts(3)
    assert_allclose(after[:21], before[:21], rtol=1e-5)
    assert not np.allclose(after[21], before[21], rtol=1e-5, atol=0)


def test_forecasts_of_it_are_unbiased_and_beat_yesterday(drawn, truth):
    future = truth.forecast(5, start=0).realized_variance
    seen = drawn[1]["rv"]
    for step in 1, 5:
        assert (seen.shift(-step) / future[step]).mean() == pytest.approx(1, abs=0.1)
    ours, naive = (seen.shift(-1) / guess for guess in (future[1], seen))
    assert (ours - np.log(ours)).mean() < (naive - np.log(naive)).mean()
    total = truth.forecast(5, cumulative=True).realized_variance.iloc[0, -1]
    assert total == pytest.approx(future.iloc[-1].sum())
    with pytest.raises(je.ParameterError, match="no realised variance"):
        _ = je.Gaussian(drawn[0]).fit().forecast().realized_variance


@pytest.mark.parametrize("change", ["return", "rv", "bv"])
def test_no_forecast_sees_its_own_day(drawn, truth, change):
    def forecasts(factor):
        data = drawn[1].assign(**{"return": drawn[0]})[:340]
        data.loc[data.index[320], change] *= factor
        early = truth.apply(data["return"][:300], realized=data)
        test = early.backtest(data["return"][300:], realized=data)
        measure = (
            early.append(data["return"][300:], realized=data).forecast(start=299).realized_variance
        )
        return np.column_stack([test.frame["value_at_risk"], test.variance, measure[:-1]])

    before = forecasts(1)
    after = forecasts(3)
    assert_allclose(after[:21], before[:21], rtol=1e-5)
    assert not np.allclose(after[21], before[21], rtol=1e-5, atol=0)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda rv: 1e4 * rv, "variances in percent squared. Divide them by 10,000"),
        (lambda rv: 252 * rv, "annualised variances. Divide them by 252"),
        (np.sqrt, "like volatilities. Square them"),
        (lambda rv: 100 * np.sqrt(252 * rv), "annualised volatilities in percent"),
        (np.log, "not its log"),
        (lambda rv: rv.to_numpy()[1:], "1,999 values for 2,000 returns"),
        (lambda rv: rv.shift(freq="9000D"), "no value on the dates"),
        (lambda rv: pd.concat([rv[:1500], 1e4 * rv[1500:]]), "in one unit throughout"),
        (lambda rv: pd.DataFrame({"a": rv, "b": rv}), "column named rv"),
    ],
)
def test_mistakes_are_named(drawn, wrong, message):
    with pytest.raises(je.DataError, match=message):
        je.HestonHawkes(drawn[0], realized=wrong(drawn[1]["rv"]))


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda rv: rv.mask(rv.index == "2012-03-05", 50.0), "50 at 2012-03-05.*make the day NaN"),
        (lambda rv: rv[::5].reindex(rv.index).ffill(), "repeats the day before on 1,600"),
        (lambda rv: rv.sample(frac=1, random_state=0).set_axis(rv.index), "same asset"),
    ],
)
def test_doubtful_values_are_named(drawn, wrong, message):
    with pytest.warns(je.DataWarning, match=message):
        je.HestonHawkes(drawn[0], realized=wrong(drawn[1]["rv"]))


@pytest.fixture(scope="module")
def calmed():
    """A fit to wild days and then calm ones, and the next day's return and measure."""
    rng = np.random.default_rng(0)
    dates = pd.bdate_range("2010", periods=81)
    deviations = np.where(np.arange(81) < 50, 0.025, 0.003)
    returns = pd.Series(rng.normal(0, deviations), dates)
    rv = pd.Series(0.7 * deviations**2 * rng.lognormal(0, 0.2, 81), dates)
    frame = pd.DataFrame({"rv": rv, "bv": 0.9 * rv})
    fit = je.HestonHawkes(returns[:80], THRESHOLD, realized=frame).fix(TRUTH)
    return fit, returns[80:], frame[80:]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda rv: 1e4 * rv, "ariances in percent squared. Divide them by 10,000[.]"),
        (lambda rv: 252 * rv, "nnualised variances. Divide them by 252"),
        (np.sqrt, "Volatilities. Square them"),
        (lambda rv: rv / 1e4, "times what the earlier values"),
    ],
)
def test_the_unit_of_one_new_day_is_judged_by_the_days_before(calmed, wrong, message):
    fit, new, frame = calmed
    assert fit.append(new, realized=frame).nobs == 81
    with pytest.raises(je.DataError, match=message):
        fit.append(new, realized=wrong(frame))


def test_a_wild_new_day_is_not_refused(calmed):
    fit, new, frame = calmed
    usual = fit.append(new, realized=frame).forecast().variance.iloc[0, 0]
    with pytest.warns(je.DataWarning, match="If the values are right"):
        wild = fit.append(new, realized=25 * frame)
    assert wild.forecast().variance.iloc[0, 0] > usual
    # A jump leaves bv alone, and its return explains rv.
    jumped = fit.append(new * 0 - 0.021, realized=frame.assign(rv=frame["rv"] + 0.02**2))
    assert jumped.filtered["jump_probability"].iloc[-1] > 0.9


def test_a_short_series_is_told_every_unit_that_fits(drawn):
    # A volatility of 1% and an annualised variance are too alike to tell from 40 days.
    with pytest.raises(je.DataError, match="Several units fit") as caught:
        je.HestonHawkes(drawn[0][:40], realized=np.sqrt(drawn[1]["rv"]))
    assert "Square them" in str(caught.value) and "by 252" in str(caught.value)


def test_daily_measures_must_be_summed_for_weekly_returns(drawn):
    weekly = drawn[0].resample("W-FRI").sum()
    rv = drawn[1]["rv"]
    with pytest.raises(je.DataError, match=r"resample\('W-FRI'\).sum\(\)"):
        je.HestonHawkes(weekly, realized=rv)
    fit = je.HestonHawkes(weekly, realized=rv.resample("W-FRI").sum()).fit()
    assert fit.params["rv_scale"] == pytest.approx(TRUTH["rv_scale"], rel=0.3)


@pytest.mark.filterwarnings("ignore:The return at .* seems to span 2 sessions")
def test_arrays_stay_in_step_where_a_return_is_missing(drawn):
    returns = drawn[0][:300].copy()
    rv = drawn[1]["rv"][:300]
    returns.iloc[[0, 40]] = np.nan
    dated, bare = (
        je.HestonHawkes(series, THRESHOLD, realized=measure, missing="drop", periods_per_year=252)
        for series, measure in ((returns, rv), (returns.to_numpy(), rv.to_numpy()))
    )
    assert bare.loglike(PLAIN) == dated.loglike(PLAIN)


@pytest.mark.parametrize(("step", "word"), [(1, "late"), (-1, "early")])
def test_dates_that_are_a_day_off(drawn, step, word):
    shifted = drawn[1].shift(step)
    with pytest.warns(je.DataWarning, match=rf"a day {word}.*shift\({-step}\)"):
        je.HestonHawkes(drawn[0], realized=shifted)
    je.HestonHawkes(drawn[0], realized=shifted.shift(-step))


def test_it_is_saved_and_refitted(drawn, truth, tmp_path):
    copy = pickle.loads(pickle.dumps(truth))
    assert_allclose(copy.forecast().realized_variance, truth.forecast().realized_variance)
    path = ROOT / "tests" / "fixtures" / "v2-realized.json"
    assert je.load(path).llf == pytest.approx(pd.read_json(path, typ="series")["llf"])
    returns = drawn[0][:500]
    frame = drawn[1]

    def rolled(measures):
        options = {"realized": measures, "checkpoint": tmp_path}
        return je.fit_rolling(je.HestonHawkes, returns, 500, **options)["rv_scale"].item()

    # A checkpoint tells frames apart that differ only in their middle.
    doubled = frame.mul(np.where((np.arange(2000) > 9) & (np.arange(2000) < 1000), 2, 1), axis=0)
    assert rolled(doubled) > 1.5 * rolled(frame)


@pytest.mark.slow
def test_robust_errors_and_the_posterior_use_the_measure_too(drawn):
    model = je.HestonHawkes(drawn[0][:600], THRESHOLD, realized=drawn[1]["bv"])
    held = {name: value for name, value in PLAIN.items() if not name.startswith("rv_")}
    held |= {"rv_degrees": 8.0}
    plain, robust = (model.fit(fixed=held, cov_type=kind) for kind in ("hessian", "robust"))
    names = ["rv_scale", "rv_leverage", "rv_size", "rv_noise"]
    assert_allclose(robust.bse[names], plain.bse[names], rtol=0.3)
    posterior = allowing(
        je.ConvergenceWarning, model.sample, 60, chains=2, cores=1, rng=0, progress=False
    )
    assert posterior.params["rv_noise"] == pytest.approx(plain.params["rv_noise"], abs=0.05)
    # ArviZ compares models by these terms, so they must be those of the returns alone.
    first = model.fix(posterior.draws[model.param_names].iloc[0])
    assert_allclose(posterior.idata["log_likelihood"]["observed"][0, 0], first.llf_obs, atol=0.01)
