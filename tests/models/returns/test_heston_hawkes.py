import pickle

import numpy as np
import pandas as pd
import pytest
from cases import (
    BUSY,
    HESTON,
    OFF_CENTRE,
    RARE,
    TWO_FACTORS,
    allowing,
    heston_hawkes,
    heston_hawkes_paths,
)
from matplotlib import pyplot as plt
from scipy import special, stats
from statsmodels.tools.numdiff import approx_hess

import jumpest as je
from jumpest._cli import main
from jumpest.filters.moments._accuracy import FINE


@pytest.fixture(scope="module")
def whole():
    return je.HestonHawkes(je.datasets.sp500_returns()).fit()


@pytest.fixture(scope="module")
def fit(sample):
    return je.HestonHawkes(sample).fit()


def notes(result):
    return " ".join(str(result.summary()).split())


def test_the_bundled_returns_have_rare_jumps_on_days_that_are_remembered(whole, fit):
    assert whole.model.threshold == pytest.approx(2 * whole.model.returns.std())
    # The three log-likelihoods are those of an independent prototype's penalised fits.
    assert whole.model.fit(fixed={"excitation": 0}).llf == pytest.approx(16491, abs=1)
    for result, llf in (whole, 16504), (fit, 8151):
        assert result.llf == pytest.approx(llf, abs=1) and result.bse.notna().all()
        assert 1 < result.derived()["value"]["jumps_per_year"] < 4
    dates = whole.jump_dates()
    assert list(dates) == ["return", "probability", "deviations", "episode"] and len(dates) < 40
    known = ["2007-02-27", "2008-09-29", "2008-10-15", "2011-08-08", "2016-06-24"]
    assert pd.to_datetime(known).isin(dates.index).all()
    assert pd.to_datetime(["2000-04-14", "2018-02-05"]).isin(whole.jump_dates(0.4).index).all()


def penalty_by_hand(v, threshold, deviation):
    """The log density of the priors that `model.priors` lists, for daily returns."""

    def normal(value, centre, spread):
        return -((np.log(value / centre) / spread) ** 2) / 2

    ratio = v["excitation"] / v["decay"]
    rate = v["baseline"] / (1 - ratio)
    inflow = v["cojump"] * rate * (1 - v["p_up"]) * (threshold + 1 / v["excess_rate"])
    share = inflow / (inflow + v["kappa"] * v["theta"])
    total = normal(1 / v["excess_rate"], deviation, 0.25) + normal(rate, 4, 1)
    total += normal(np.log(2) / v["decay"] * 252, 3, 1.2) + normal(
        v["kappa"] * (1 - share), 10, 1.3
    )
    total += normal(v["variance_floor"], 25.2 * deviation**2, 1) + np.log(1 - v["rho"] ** 2)
    total += sum(2 * np.log(x * (1 - x)) for x in (v["p_up"], ratio))
    return total + np.log(share) + 3 * np.log(1 - share)


@pytest.mark.slow
def test_the_fit_is_the_penalised_maximum_and_has_its_curvature(fit, sample):
    model = fit.model
    scale = fit.bse.to_numpy()

    def objective(z):
        values = dict(fit.params + z * scale)
        llf = model._likelihood.evaluate(values, accuracy=FINE).llf
        return llf + penalty_by_hand(values, model.threshold, sample.std())

    slopes = [(objective(step) - objective(-step)) / 2e-3 for step in 1e-3 * np.eye(12)]
    covariance = np.linalg.inv(-approx_hess(np.zeros(12), objective, 0.003))
    assert slopes @ covariance @ slopes / 2 < 0.005
    assert covariance.diagonal() ** 0.5 == pytest.approx(1, rel=0.1)
    assert fit.llf == pytest.approx(model.loglike(fit.params), abs=1e-9)
    assert (
        "as a penalty" in notes(fit) and "decides" in notes(fit) and "excess_rate (" in notes(fit)
    )
    assert "kappa (" not in notes(fit)


def test_the_plain_maximum_is_higher_and_stays_plain(fit, tmp_path):
    with pytest.warns(je.JumpestWarning):
        plain = fit.model.fit(penalty=False)
    assert plain.llf > fit.llf + 1 and "as a penalty" not in notes(plain) and fit.model.penalty
    plain.save(tmp_path / "plain.json")
    assert je.load(tmp_path / "plain.json").model.penalty is False


def test_the_fit_scales_with_the_series_and_its_frequency(fit, sample):
    other = je.HestonHawkes(sample / 50, periods_per_year=252 * 80).fit()
    assert other.llf == pytest.approx(fit.llf + 2500 * np.log(50), abs=0.5)
    for name, factor in {"decay": 80, "excess_rate": 50, "theta": 80 / 2500, "p_up": 1}.items():
        assert abs(other.params[name] / factor - fit.params[name]) < 0.3 * fit.bse[name], name


@pytest.mark.parametrize("values", [RARE, OFF_CENTRE, TWO_FACTORS], ids=["rare", "off", "two"])
@pytest.mark.slow
def test_parameters_are_recovered(values):
    returns = heston_hawkes_paths(values, 6000, 1)[0]
    result = heston_hawkes(returns, values).fit()
    assert 0 < 2 * (result.llf - result.model.loglike(values)) < stats.chi2.isf(0.001, len(values))
    # Intervals miss together where the likelihood is skewed, so a miss counts only if the
    # likelihood ratio rejects too.
    inside = pd.Series(values).between(*result.conf_int(0.01).to_numpy().T)
    held = [result.model.fit(fixed={n: values[n]}) for n in inside.index[~inside]]
    assert sum(2 * (result.llf - fit.llf) > stats.chi2.isf(0.01, 1) for fit in held) <= 1


@pytest.mark.parametrize("cov_type", ["opg", "robust"])
def test_other_covariances_count_the_penalty(fit, cov_type):
    ratios = fit.model.fit(fit.params, cov_type=cov_type).bse / fit.bse
    # The penalty gives nearly all of this one's precision.
    assert ratios["excess_rate"] == pytest.approx(1, abs=0.15) and ratios.notna().all()


@pytest.mark.parametrize("values", [RARE, TWO_FACTORS], ids=["one", "two"])
@pytest.mark.slow
def test_forecasts_agree_with_the_filter_and_with_simulation(sample, values):
    result = heston_hawkes(sample[:330], values).fix(values)
    test = result.backtest(sample[330:400])
    longer = result.append(sample[330:400])
    assert longer.model.threshold == result.model.threshold
    predictive = longer._forecast_source.forecast(slice(329, -1))._predictive
    density, tail, _ = predictive.distribution(1, sample[330:400].to_numpy())
    assert np.log(density) == pytest.approx(test.frame["log_score"].to_numpy(), abs=2e-3)
    assert tail == pytest.approx(special.ndtr(longer.resid[330:].to_numpy()), abs=1e-4)
    chance = longer.forecast(start=329).jump_probability[1][:-1].to_numpy()
    assert chance == pytest.approx(longer.predicted["jump_probability"][330:].to_numpy(), rel=1e-4)
    future = result.forecast(5, cumulative=True)
    paths = result.simulate(5, 60_000, rng=0).sum()
    assert paths.var() == pytest.approx(future.variance.iloc[0, -1], rel=0.03)
    assert (paths < -future.value_at_risk().iloc[0, -1]).mean() == pytest.approx(0.01, abs=0.0015)


def test_a_later_return_changes_no_forecast(sample):
    crashed = sample[:400].copy()
    crashed.iloc[-1] = -0.5
    one, other = (heston_hawkes(r, RARE).fix(RARE) for r in (sample[:400], crashed))
    pd.testing.assert_frame_equal(one.predicted, other.predicted, rtol=1e-8)


@pytest.mark.slow
def test_results_save_plot_price_and_compare(fit, sample, tmp_path):
    fit.save(tmp_path / "fit.json")
    for copy in je.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert str(copy.summary()) == str(fit.summary()) and copy.process == fit.process
    axes = fit.plot().axes
    marks = next(line for line in axes[0].lines if line.get_label() == "likely jump")
    assert len(axes) == 4 and list(marks.get_ydata()) == list(fit.jump_dates()["return"])
    plt.close("all")
    q = fit.to_risk_neutral(rate=0.02, vix=15.0)
    assert q.vix() == pytest.approx(15.0) and q.process.jumps.threshold == fit.model.threshold
    assert q.bse["rate_up"] == pytest.approx(fit.bse["excess_rate"], rel=0.1)
    assert je.compare([fit, je.Kou(sample).fit()]).index[0] == "HestonHawkes"


def test_a_batch_takes_the_remarks_for_no_warnings(sample):
    table = je.fit_many(je.HestonHawkes, {"a": sample[:1200], "b": sample[1200:]}, 1)
    assert (table["warnings"] == "").all() and table["result"]["a"].model.threshold > 0.03


@pytest.mark.slow
def test_clustering_is_tested_beyond_stochastic_volatility(whole):
    test = je.clustering_test(whole, draws=19, n_jobs=1, rng=0)
    # The prototype's log-likelihoods with and without excitation, as in the first test.
    assert test.statistic == pytest.approx(2 * (16504 - 16491), abs=3)
    # 19 draws are the fewest that can reject at 5%. They do so if the real sample beats them all.
    assert len(test.draws) == 19
    assert test.pvalue == 0.05
    # The null puts the excitation on its boundary, so about half of its samples gain nothing.
    assert test.draws.median() < 1
    assert test.null.params["excitation"] == 0 < test.null.params["sigma_v"]


@pytest.mark.parametrize("factors", [1, 2])
@pytest.mark.slow
def test_hard_series_get_a_warning_that_names_the_cause(sample, factors):
    rng = np.random.default_rng(0)
    peg = sample[1000:2000].copy()
    peg.iloc[700] = -0.9
    cases = {
        "no better than a normal law": pd.Series(rng.normal(0, 0.01, 1000)),
        "too large for this model": peg,
        "collapsed": sample[:1000].where(rng.random(1000) > 0.4, 0.0),
    }
    for message, returns in cases.items():
        model = allowing(je.DataWarning, je.HestonHawkes, returns, factors=factors)
        assert message in notes(
            allowing(
                je.BoundaryWarning
                | je.ConvergenceWarning
                | je.DataWarning
                | je.IdentificationWarning,
                model.fit,
            )
        )
    # One such return does not set the scale of all the others.
    assert je.HestonHawkes(peg).threshold < 2.1 * sample[1000:2000].std()


def test_bad_arguments_are_named(sample):
    for options in {"threshold": -0.02}, {"threshold": "2%"}, {"factors": 3}, {"penalty": "no"}:
        with pytest.raises(je.ParameterError, match=next(iter(options))):
            je.HestonHawkes(sample, **options)
    # The message suggests two standard deviations of the sample.
    with pytest.warns(je.DataWarning, match="threshold=0.0264"):
        je.HestonHawkes(sample, threshold=2)
    with pytest.raises(je.ParameterError, match="min_probability"):
        heston_hawkes(sample, RARE).fix(RARE).jump_dates(50)


def test_every_model_dates_its_jumps_or_says_that_they_are_no_events(sample):
    assert je.Gaussian(sample).fit().jump_dates(0).empty
    assert je.Heston(sample).fix(HESTON).jump_dates().empty
    pot = je.POTHawkes(sample, 0.99).fit()
    assert pot.jump_dates().index.equals(sample.index[pot.model.jumps.flags])
    busy = je.HawkesJumpDiffusion(sample).fix(BUSY)
    with pytest.warns(je.IdentificationWarning, match="no news events.*HestonHawkes"):
        busy.jump_dates()
    assert "likely jump" not in [line.get_label() for line in busy.plot().axes[0].lines]
    plt.close("all")


@pytest.mark.parametrize("options", [{}, {"levels": 0.99}, {"scheme": "paper"}, {"order": (2, 1)}])
def test_threshold_jumps_give_peaks_over_threshold_the_samples_variance(sample, options, tmp_path):
    result = allowing(
        je.IdentificationWarning, je.POTHawkes(sample, jumps="threshold", **options).fit
    )
    volatility = result.derived()["value"]["volatility"]
    assert volatility == pytest.approx(sample.std() * 252**0.5, rel=0.05)
    assert result.process.jumps.threshold == min(np.abs(result.model.thresholds))
    assert result.bse[["rate_up", "rate_down"]].notna().all() and np.isfinite(result.resid).all()
    result.save(tmp_path / "fit.json")
    assert je.load(tmp_path / "fit.json").process == result.process


def test_the_command(capsys, tmp_path):
    flags = ["--model", "heston-hawkes", "--jump-dates", "--export", str(tmp_path / "q.json")]
    assert main(["fit", *flags, "--threshold", "0.03"]) == 0
    out, err = capsys.readouterr()
    assert "2008-09-29" in out and "--no-penalty" in out and not err
    assert je.load(tmp_path / "q.json").process.jumps.threshold == 0.03
