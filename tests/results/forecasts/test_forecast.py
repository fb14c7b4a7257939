import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import AFFINE, CLUSTERED, KOU, MERTON, affine_returns, allowing
from scipy import stats

import jumpest as je
from jumpest.diagnostics._risk_tests import coverage_tests

THRESHOLDS = {"thresholds": (0.02, -0.02)}
CARMA = [0.08, 0.12, 5.0, 130.0, 3000.0, 2400.0, 30.0, 0.4, 30.0, 33.0]
MODELS = {name: AFFINE[name] for name in ("hawkes", "hawkes-normal", "gamma", "heston", "hkde")} | {
    "merton": (je.Merton, MERTON),
    "kou": (je.Kou, KOU),
    "sesjd": (lambda r: je.SESJD(r, m=2, n=30), CLUSTERED),
    "paper": (lambda r: je.SESJD(r, scheme="paper"), CLUSTERED),
    "pot": (lambda r: je.POTHawkes(r, **THRESHOLDS), CLUSTERED),
    "carma": (lambda r: je.POTHawkes(r, order=(2, 1), **THRESHOLDS), CARMA),
}


def fixed(name, returns):
    build, values = MODELS[name]
    return build(returns).fix(values)


def frames(forecast):
    risks = forecast.value_at_risk(0.99), forecast.expected_shortfall(0.975)
    return forecast.mean, forecast.variance, forecast.intensity, forecast.jump_probability, *risks


@pytest.mark.parametrize("cumulative", [False, True])
def test_gaussian_closed_forms(sample, cumulative):
    forecast = je.Gaussian(sample).fix([0.1, 0.2]).forecast(3, cumulative=cumulative)
    years = (np.arange(1, 4) if cumulative else np.ones(3)) / 252
    mean, size, z = 0.08 * years, 0.2 * years**0.5, stats.norm.ppf
    expected = mean, size**2, 0 * mean, 0 * mean, -mean - size * z(0.01)
    expected += (size * stats.norm.pdf(z(0.025)) / 0.025 - mean,)
    for frame, values in zip(frames(forecast), expected, strict=True):
        assert list(frame.index) == [sample.index[-1]]
        assert frame.iloc[0].to_numpy() == pytest.approx(values, rel=1e-7)
    assert forecast.value_at_risk(0.01).equals(forecast.value_at_risk(0.99))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_forecasts_match_simulation(sample, name):
    result, count = fixed(name, sample.loc["2011-01":"2011-08-10"]), 100_000
    paths = result.process.simulate_paths(8, count, rng=0)
    for cumulative in False, True:
        mean, variance, intensity, chance, risk, lower_partial_moment = (
            frame.iloc[0] for frame in frames(result.forecast(8, cumulative=cumulative))
        )
        for step in 1, 8:
            rows = slice(1 if cumulative else step, step)
            draws, jumped = paths.returns.loc[rows].sum(), paths.jumps.loc[rows].sum() > 0
            worst = np.maximum(draws.quantile(0.025) - draws, 0) / 0.025 - draws.quantile(0.025)
            for values, expected in (
                (draws, mean),
                ((draws - mean[step]) ** 2, variance),
                (paths.intensity.loc[step], intensity),
                (jumped, chance),
                (draws < -risk[step], {step: 0.01}),
                (worst, lower_partial_moment),
            ):
                assert abs(values.mean() - expected[step]) <= 4.5 * values.sem() + 1e-9


@pytest.mark.parametrize("name", MODELS)
def test_a_forecast_never_changes_with_its_own_days_return(sample, name):
    calm = sample.loc["2012-06":"2012-12"]
    crashed = calm.mask(calm.index == "2012-12-20", -0.13)
    before, after = (
        allowing(je.AccuracyWarning, lambda r: frames(fixed(name, r).forecast(2, start=0)), r)
        for r in (calm, crashed)
    )
    for one, other in zip(before, after, strict=True):
        assert other[:"2012-12-19"].to_numpy() == pytest.approx(
            one[:"2012-12-19"].to_numpy(), rel=1e-9, abs=1e-12
        )
    assert (
        name in ("merton", "kou") or after[1].loc["2012-12-20", 1] > before[1].loc["2012-12-20", 1]
    )


@pytest.mark.parametrize("name", ["hkde", "sesjd", "pot"])
def test_every_date_is_the_last_date_of_its_own_sample(sample, name):
    every = fixed(name, sample.loc["2011"]).forecast(2, start="2011-08")
    assert every.mean.index.equals(sample.loc["2011-08":"2011"].index)
    alone = fixed(name, sample.loc["2011":"2011-09-15"]).forecast(2)
    for one, other in zip(frames(every), frames(alone), strict=True):
        assert one.loc["2011-09-15"].to_numpy() == pytest.approx(other.iloc[0], rel=1e-8)


@pytest.mark.parametrize("name", ["hawkes", "gamma", "sesjd", "pot"])
def test_one_step_is_the_filters_prediction(sample, name):
    result = fixed(name, sample.loc["2011"])
    forecast, predicted = result.forecast(start=0), result.predicted.iloc[1:]
    for column in "intensity", "jump_probability":
        assert getattr(forecast, column)[1].to_numpy()[:-1] == pytest.approx(
            predicted[column], rel=2e-3
        )


def test_far_forecasts_reach_the_long_run(sample):
    result = fixed("hkde", sample.loc["2008"])
    variance = result.forecast(700).variance.iloc[0, -1]
    assert (252 * variance) ** 0.5 == pytest.approx(
        result.derived()["value"]["volatility"], rel=2e-3
    )


def test_bad_arguments(sample):
    result = fixed("kou", sample)
    for options, message in (
        ({"horizon": 0}, "horizon must be"),
        ({"start": "2030-01-01"}, "date up to 2017-05-22"),
        ({"start": "soon"}, "must be a position"),
        ({"start": 2500}, "no position"),
    ):
        with pytest.raises(je.ParameterError, match=message):
            result.forecast(**options)
    with pytest.raises(je.ParameterError, match="level must be"):
        result.forecast().value_at_risk(99)


@pytest.mark.slow
def test_the_true_model_passes_its_backtest_and_a_normal_law_fails():
    returns = affine_returns("bates", 6000, 3)
    build, values = AFFINE["bates"]
    true = build(returns[:1000]).fix(values).backtest(returns[1000:])
    normal = je.Gaussian(returns[:1000]).fit().backtest(returns[1000:])
    assert true.tests["pvalue"].min() > 0.01
    assert normal.tests["pvalue"]["pit_ks"] < 1e-6
    assert true.log_score > normal.log_score + 0.1
    assert true.frame["violation"].equals(true.frame["pit"] < 0.01)


@pytest.mark.parametrize("name", ["heston", "sesjd", "kou"])
def test_log_scores_out_of_sample(sample, name):
    early, late = sample.loc["2010"], sample.loc["2011"]
    result = fixed(name, early)
    test = result.backtest(late, level=0.95)
    assert test.frame.index.equals(late.index)
    assert test.frame["log_score"].sum() == pytest.approx(
        result.append(late).llf - result.llf, abs=0.02
    )
    assert test.frame["value_at_risk"].iloc[0] == pytest.approx(
        result.forecast().value_at_risk(0.95).iloc[0, 0]
    )


def test_the_scores_of_pot_are_of_returns(sample):
    values = CLUSTERED | {"excitation": 0}
    pot = je.POTHawkes(sample, **THRESHOLDS).fix(values).backtest().frame
    kou = (
        je.Kou(sample)
        .fix([values[n] for n in values if n not in ("excitation", "decay")])
        .backtest()
        .frame
    )
    pd.testing.assert_frame_equal(pot, kou, atol=1e-3)


def test_coverage_statistics():
    hits = np.zeros(250, dtype=bool)
    hits[[10, 11, 12, 100, 101, 200, 240]] = True
    found = coverage_tests(hits, 0.01)
    kupiec = 2 * (stats.binom.logpmf(7, 250, 7 / 250) - stats.binom.logpmf(7, 250, 0.01))
    runs = stats.chi2_contingency(pd.crosstab(hits[:-1], hits[1:]), False, "log-likelihood")
    assert found["kupiec"] == pytest.approx((kupiec, stats.chi2.sf(kupiec, 1)))
    assert found["independence"] == pytest.approx(runs[:2])
    assert found["conditional_coverage"][0] == pytest.approx(kupiec + runs[0])
    assert coverage_tests(hits & False, 0.01)["independence"] == (0, 1)


def test_summaries_and_plots(sample):
    result = je.Kou(sample).fit()
    assert "flatters" in str(result.backtest().summary())
    short = result.backtest(je.datasets.sp500_returns("2017-05-23").iloc[:1])
    assert "only approximate" in " ".join(str(short).split())
    assert "2017-05-22" in repr(result.forecast(3))
    assert len(result.backtest().plot().axes) == len(result.forecast(5).plot().axes) == 2
    plt.close("all")


def test_a_state_far_above_the_long_run_is_no_explosion(sample):
    kappa, theta, variance = 2.0, 1e-4, 0.5
    process = je.HestonProcess(v0=variance, kappa=kappa, theta=theta, sigma_v=0.01, rho=0.0)
    states = None, np.array([[theta], [variance]])
    forecast = je.Forecast(process, states, sample.index[:2], 1 / 252, 1, False)
    # The integral of the variance's expected path.
    expected = theta / 252 - (variance - theta) * np.expm1(-kappa / 252) / kappa
    assert forecast.variance[1].tolist() == pytest.approx([theta / 252, expected], rel=1e-6)
