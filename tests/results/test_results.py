import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import CLUSTERED, KOU, MERTON, TABLE_2, allowing, differences, process
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats
from statsmodels.iolib.summary import Summary
from statsmodels.tools import numdiff

import jumpest as je
from jumpest.estimation.search import _problem


@pytest.fixture(scope="module")
def small(simulated):
    return je.SESJD(simulated[:4000], m=1, n=24)


@pytest.mark.parametrize("cov_type", ["hessian", "opg", "robust"])
@pytest.mark.slow
def test_covariances_equal_numerical_derivatives(small, cov_type):
    result = small.fit(cov_type=cov_type)
    centre, scale = result.params.to_numpy(), result.bse.to_numpy()

    def terms(z):
        return small.fix(centre + z * scale).llf_obs.to_numpy()

    zero = np.zeros(len(centre))
    bread = np.linalg.inv(-numdiff.approx_hess3(zero, lambda z: terms(z).sum(), epsilon=0.01))
    scores = numdiff.approx_fprime(zero, terms, epsilon=0.002, centered=True)
    meat = scores.T @ scores
    expected = {"hessian": bread, "opg": np.linalg.inv(meat), "robust": bread @ meat @ bread}[
        cov_type
    ]
    assert_allclose(result.cov_params() / np.outer(scale, scale), expected, atol=0.02)
    assert result.cov_type == cov_type


def test_robust_errors_grow_with_fat_tails(sample):
    plain, robust = (je.Gaussian(sample).fit(cov_type=kind) for kind in ("hessian", "robust"))
    ratio = math.sqrt((stats.kurtosis(sample, fisher=False) - 1) / 2)
    assert robust.bse["sigma"] / plain.bse["sigma"] == pytest.approx(ratio, rel=5e-3)


def test_fixed_parameters(small):
    free, held = small.fit(), small.fit(fixed={"p_up": 0.5, "mu": 0.0})
    assert held.params[["p_up", "mu"]].tolist() == [0.5, 0.0]
    assert held.bse.isna().tolist() == [name in ("p_up", "mu") for name in small.param_names]
    assert held.llf < free.llf
    assert held.aic == pytest.approx(12 - 2 * held.llf)
    assert (small.score(held.params) * held.bse).abs().max() < 0.01
    assert "The fit held these fixed: mu, p_up" in str(held.summary())


@pytest.mark.slow
def test_everything_fixed_or_on_an_edge(small):
    assert small.fit(fixed=CLUSTERED).llf == small.loglike(CLUSTERED)
    flat = small.fit(fixed={"excitation": 0, "decay": 10})
    assert flat.llf == pytest.approx(je.Kou(small.returns).fit().llf, abs=0.01)
    assert (
        allowing(je.BoundaryWarning | je.IdentificationWarning, small.fit, fixed={"p_up": 0})
        .bse.isna()[["p_up", "rate_up"]]
        .all()
    )


@pytest.mark.slow
def test_a_start_on_an_edge_or_in_part_reaches_the_same_optimum(small):
    best = small.fit()
    for start in ({"decay": 100.0}, CLUSTERED, list(CLUSTERED.values()), CLUSTERED | {"p_up": 0.0}):
        assert small.fit(start).llf == pytest.approx(best.llf, abs=1e-3)


def test_a_search_cut_short_says_so(small, monkeypatch):
    monkeypatch.setattr(_problem, "trust_region_maximise", lambda objective, start, *rest: start)
    with pytest.warns(je.JumpestWarning) as caught:
        result = small.fit()
    assert result.converged is False
    assert je.ConvergenceWarning in [warning.category for warning in caught]
    assert {warning.filename for warning in caught} == {__file__}


def test_params_by_name_or_position(small):
    expected = small.loglike(CLUSTERED)
    for params in (
        pd.Series(CLUSTERED)[::-1],
        np.array(list(CLUSTERED.values())),
        pd.Series(CLUSTERED.values()),
    ):
        assert small.loglike(params) == expected


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (CLUSTERED | {"sigma": -0.1}, "sigma must be above 0.*-0.1"),
        (CLUSTERED | {"rate_down": -46.87}, "rate_down must be above 0"),
        (CLUSTERED | {"rate_up": 0.9}, "rate_up must be above 1"),
        (CLUSTERED | {"p_up": 1.2}, "between 0 and 1"),
        (CLUSTERED | {"mu": np.nan}, "mu must be a finite number"),
        (CLUSTERED | {"decay": "20"}, "decay must be a number"),
        (CLUSTERED | {"alpha": 1}, "unknown name 'alpha'"),
        ({"mu": 0.1}, "lacks a value for sigma"),
        ([1, 2, 3], "8 values in the order"),
    ],
)
def test_bad_params(small, params, message):
    with pytest.raises(je.ParameterError, match=message):
        small.loglike(params)


def test_information_criteria(clean_fit):
    deviance, size = -2 * clean_fit.llf, clean_fit.nobs
    assert size == 10_000
    assert clean_fit.llf_obs.sum() == pytest.approx(clean_fit.llf)
    expected = deviance + 8 * np.array([2, math.log(size), 2 * math.log(math.log(size))])
    assert_allclose([clean_fit.aic, clean_fit.bic, clean_fit.hqic], expected)


def test_intervals_stay_inside_the_domain_however_wide(clean_fit):
    ends = clean_fit.conf_int(alpha=1e-200)
    assert (ends["lower"].drop("mu") > 0).all()
    assert ends.loc["p_up", "upper"] < 1
    assert ends.loc["rate_up", "lower"] > 1
    assert clean_fit.derived(1e-100).loc["jump_share", "upper"] < 1
    narrow = clean_fit.conf_int(alpha=0.99)
    assert_allclose(
        narrow["upper"] - narrow["lower"], 2 * stats.norm.isf(0.495) * clean_fit.bse, rtol=1e-4
    )
    with pytest.raises(je.ParameterError, match="alpha"):
        clean_fit.conf_int(95)


def test_derived_quantities_equal_the_hawkes_formulas(clean_fit):
    def formulas(v):
        jumps = v["baseline"] / (1 - v["excitation"] / v["decay"])
        variance = (
            jumps * 2 * (v["p_up"] / v["rate_up"] ** 2 + (1 - v["p_up"]) / v["rate_down"] ** 2)
        )
        total = variance + v["sigma"] ** 2
        return np.array(
            [
                v["excitation"] / v["decay"],
                252 * math.log(2) / v["decay"],
                252 * math.log(2) / (v["decay"] - v["excitation"]),
                jumps,
                variance / total,
                total**0.5,
            ]
        )

    values, table = clean_fit.params.to_dict(), clean_fit.derived()
    slopes = differences(formulas, values).T / clean_fit.params.to_numpy()
    assert list(table.index) == [
        "branching_ratio",
        "half_life",
        "cluster_half_life",
        "jumps_per_year",
        "jump_share",
        "volatility",
    ]
    assert_allclose(table["value"], formulas(values), rtol=1e-4)
    assert_allclose(
        table["bse"], np.sqrt(np.diag(slopes @ clean_fit.cov_params() @ slopes.T)), rtol=1e-3
    )


def test_hypothesis_tests(clean_fit, default_fit):
    z = (clean_fit.params["p_up"] - 0.5) / clean_fit.bse["p_up"]
    assert clean_fit.t_test("p_up = 0.5").tvalue.item() == pytest.approx(z)
    assert_allclose(clean_fit.t_test(np.eye(8)).pvalue, clean_fit.pvalues)
    gap = clean_fit.params[["mu", "p_up"]] - [0.1, 0.5]
    statistic = gap @ np.linalg.inv(clean_fit.cov_params().loc[gap.index, gap.index]) @ gap
    joint = clean_fit.wald_test("mu = 0.1, p_up = 0.5")
    assert (joint.statistic, joint.pvalue) == pytest.approx(
        (statistic, stats.chi2.sf(statistic, 2))
    )

    at_limit, _ = default_fit
    assert at_limit.t_test("excitation = decay").pvalue < 0.05
    with pytest.raises(je.ParameterError, match="no standard error"):
        at_limit.wald_test("rate_up = rate_down")
    with pytest.raises(je.ParameterError, match="Cannot read"):
        at_limit.t_test("alpha = 1")


@pytest.mark.parametrize("form", ["as_text", "as_html", "as_latex", "as_csv"])
def test_summary_has_every_row_in_every_form(default_fit, form):
    result, _ = default_fit
    summary = result.summary()
    assert isinstance(summary, Summary)
    text = getattr(summary, form)().replace("\\_", "_")
    rows = [
        "branching ratio",
        "half-life",
        "jumps per year",
        "share of variance",
        "long-run volatility",
    ]
    for part in [
        *result.params.index,
        *rows,
        "Periods per Year",
        "Converged",
        f"{result.llf:.3f}",
        "2017-05-22",
    ]:
        assert part in text
    assert f"{result.bse['p_up']:.4f}" in text
    assert "stopped at the upper limit" in text


def test_fix_has_no_inference(sample):
    result = je.SESJD(sample, 5, 35).fix(TABLE_2)
    assert result.bse.isna().all()
    assert result.conf_int().isna().all(axis=None)
    assert result.converged is None
    assert "given, not estimated" in str(result.summary())


def test_latent_states_are_calibrated_on_simulated_data():
    paths = process(CLUSTERED, m=2, n=40).simulate_paths(30_000, rng=5)
    result = je.SESJD(paths.returns[0], m=2, n=40, timing="average").fix(CLUSTERED)
    errors = []
    for frame in (result.predicted, result.filtered, result.smoothed):
        assert list(frame.columns) == ["intensity", "volatility", "jump_probability"]
        assert frame.index.equals(paths.returns.index)
        assert np.polyfit(frame["intensity"], paths.intensity[0], 1)[0] == pytest.approx(
            1, abs=0.06
        )
        assert np.polyfit(frame["jump_probability"], paths.jumps[0] > 0, 1)[0] == pytest.approx(
            1, abs=0.06
        )
        errors.append((frame["intensity"] - paths.intensity[0]).std())
    assert errors == sorted(errors, reverse=True)
    assert (
        paths.returns[0] ** 2 / result.predicted["volatility"] ** 2
    ).mean() * 252 == pytest.approx(1, abs=0.06)
    assert stats.kstest(result.resid, "norm").pvalue > 0.05
    assert abs((result.resid**2).autocorr()) < 3 / math.sqrt(30_000)


MODELS = [
    (je.Gaussian, {}, {"mu": 0.1, "sigma": 0.2}),
    (je.Merton, {}, MERTON),
    (je.Kou, {}, KOU),
    (je.SESJD, {"n": 20}, TABLE_2),
    (je.SESJD, {"scheme": "paper"}, TABLE_2),
]


@pytest.mark.parametrize(("kind", "options", "values"), MODELS)
class TestEveryModel:
    def test_append_equals_the_whole_series(self, sample, kind, options, values):
        whole, head = (kind(part, **options).fix(values) for part in (sample, sample.iloc[:2000]))
        joined = head.append(sample.iloc[2000:2001]).append(sample.iloc[2001:])
        assert_frame_equal(joined.smoothed, whole.smoothed)
        assert_frame_equal(head.filtered, whole.filtered.iloc[:2000], rtol=1e-9)
        assert_series_equal(head.apply(sample).llf_obs, whole.llf_obs)
        assert head.nobs == 2000

    def test_prediction_does_not_see_its_own_return(self, sample, kind, options, values):
        changed = sample.copy()
        changed.iloc[1000] = -0.08
        before, after = (
            kind(series, **options).fix(values).predicted for series in (sample, changed)
        )
        assert_frame_equal(before.iloc[:1001], after.iloc[:1001], rtol=1e-9)

    def test_simulation_is_seeded(self, sample, kind, options, values):
        result = kind(sample, **options).fix(values)
        paths = result.simulate(5, paths=3, rng=1)
        assert paths.shape == (5, 3)
        assert_frame_equal(paths, result.simulate(5, paths=3, rng=np.random.default_rng(1)))
        assert not paths.equals(result.simulate(5, paths=3, rng=2))

    @pytest.mark.slow
    def test_plots(self, sample, kind, options, values):
        result = kind(sample, **options).fix(values)
        states, diagnostics = result.plot(), result.plot_diagnostics()
        for figure in (states, diagnostics):
            figure.canvas.draw()
        assert_allclose(states.axes[0].lines[0].get_ydata(), sample)
        assert len(states.axes) == {je.Gaussian: 1, je.SESJD: 3}.get(kind, 2)
        assert_allclose(diagnostics.axes[0].lines[0].get_ydata(), result.resid)
        plt.close("all")

    def test_pickles(self, sample, kind, options, values):
        result = kind(sample, **options).fix(values)
        assert_frame_equal(pickle.loads(pickle.dumps(result)).smoothed, result.smoothed)


def test_the_process_starts_from_the_last_filtered_state(sample):
    model = je.SESJD(sample, 5, 35).fix(TABLE_2)
    crisis, calm = model.apply(sample[:"2008-10-28"]), model
    assert_allclose(crisis.process.state, crisis.filtered_marginal_probabilities.iloc[-1])
    for result in (crisis, calm):
        spread = result.simulate(1, paths=200_000, rng=0).iloc[0].std() * 252**0.5
        assert spread == pytest.approx(result.filtered["volatility"].iloc[-1], rel=0.03)


def test_apply_keeps_the_errors_and_follows_the_frequency(default_fit, sample):
    result, _ = default_fit
    later = result.apply(je.datasets.sp500_returns("2018"))
    assert later.bse.equals(result.bse)
    assert "other data" in str(later.summary())
    assert_frame_equal(result.apply(sample.iloc[-1:]).derived(), result.derived(), rtol=1e-4)
    weekly = je.Kou(sample).fix(KOU).apply(sample.resample("W").sum())
    assert weekly.model.periods_per_year == 52


def test_results_do_not_change_with_their_inputs(sample):
    returns = sample.copy()
    result = je.Kou(returns).fix(KOU)
    before = result.resid.copy()
    returns.iloc[:] = 0.0
    for series in (result.params, result.resid, result.llf_obs, result.model.returns):
        series.iloc[0] = 99.0
    assert_series_equal(result.resid, before)
    assert result.llf == je.Kou(sample).loglike(result.params)
