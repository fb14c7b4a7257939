import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import AFFINE, KOU, affine_returns, allowing, outside_file, process
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import jumpest as je

pytestmark = pytest.mark.slow

EGARCH = 8122.1
MODELS = [je.Heston, je.Bates, je.HKDE, je.HawkesJumpDiffusion, je.GammaOUHawkes]


@pytest.fixture(scope="module")
def fits(sample):
    return {
        model.__name__: allowing(je.BoundaryWarning | je.IdentificationWarning, model(sample).fit)
        for model in MODELS
    }


def test_the_sample_beats_egarch(fits):
    table = je.compare(fits)
    assert table["converged"].all()
    assert table["llf"].min() > EGARCH
    assert table["bic"].drop("HawkesJumpDiffusion").max() < 7 * np.log(2500) - 2 * EGARCH
    assert not any("mesh" in " ".join(fit._inference.notes) for fit in fits.values())


def test_the_ridge_is_named_and_what_it_leaves_alone_has_errors(fits):
    heston = fits["Heston"].derived()
    for name in "HawkesJumpDiffusion", "GammaOUHawkes":
        assert "has a ridge" in fits[name]._inference.notes[0]
        derived = fits[name].derived().loc[heston.index[:3]]
        assert (derived["bse"] < 0.3 * derived["value"]).all()
        assert (
            (derived["value"] - heston["value"]).abs()[derived.index] < 2.5 * derived["bse"]
        ).all()


@pytest.mark.parametrize("name", AFFINE)
def test_parameters_are_recovered(name):
    (build, values), truth = AFFINE[name], pd.Series(AFFINE[name][1])
    model = build(affine_returns(name, 6000, 4))
    result = model.fit()
    assert result.converged
    assert -0.05 < result.llf - model.loglike(values) < 12
    interval = result.conf_int(0.001)
    assert truth.between(interval["lower"], interval["upper"]).all()


@pytest.mark.parametrize("name", ["heston", "gamma"])
def test_standard_errors_are_the_hessians(name):
    model = AFFINE[name][0](affine_returns(name, 6000, 4))
    result = model.fit()
    mesh, names = model._likelihood.evaluate(result._values).accuracy, model.param_names

    def loglike(array):
        return model._likelihood.evaluate(
            dict(zip(names, array, strict=True)), accuracy=mesh
        ).llf_obs.sum()

    hessian = approx_hess(result.params.to_numpy(), loglike, 1e-3 * result.bse.to_numpy())
    assert result.bse.to_numpy() == pytest.approx(np.diag(np.linalg.inv(-hessian)) ** 0.5, rel=0.05)


def test_robust_errors_are_the_sandwich_and_see_a_wrong_model():
    model = je.Heston(affine_returns("hkde", 2000, 4))
    result, plain = (
        allowing(je.AccuracyWarning, model.fit, cov_type=kind) for kind in ("robust", "hessian")
    )
    mesh = allowing(je.AccuracyWarning, model._likelihood.evaluate, result._values).accuracy
    centre = result.params.to_numpy()

    def terms(z):
        values = dict(zip(model.param_names, centre + z * plain.bse.to_numpy(), strict=True))
        return model._likelihood.evaluate(values, accuracy=mesh).llf_obs

    # The densities of these outliers carry rounding, which would swamp a shorter step.
    bread = np.linalg.inv(-approx_hess(0 * centre, lambda z: terms(z).sum(), 0.1))
    scores = approx_fprime(0 * centre, terms, 0.002, centered=True)
    expected = np.diag(bread @ scores.T @ scores @ bread) ** 0.5
    assert (result.bse / plain.bse).to_numpy() == pytest.approx(expected, rel=0.05)
    # Heston's model lacks these jumps, so the Hessian's errors would not pass.
    assert expected.max() > 1.3


@pytest.mark.parametrize("source", ["kou", "heston", "normal"])
def test_a_model_never_fits_worse_than_one_it_contains(source):
    if source == "heston":
        returns = affine_returns("heston", 800, 6)
    else:
        returns = process(KOU | {"jump_rate": 30 * (source == "kou")}).simulate(800, rng=6)[0]
    llf = {
        m.__name__: allowing(je.BoundaryWarning | je.IdentificationWarning, m(returns).fit).llf
        for m in (je.Gaussian, je.Kou, je.Merton, *MODELS)
    }
    contained = {
        "Bates": ["Heston", "Merton"],
        "HKDE": ["Heston", "Kou"],
        "HawkesJumpDiffusion": ["Kou"],
    }
    for model in MODELS:
        for smaller in ["Gaussian", *contained.get(model.__name__, [])]:
            assert llf[model.__name__] > llf[smaller] - 0.02, (model, smaller)


def test_the_special_cases_of_gamma_ou_hawkes():
    model = je.GammaOUHawkes(affine_returns("gamma", 800, 7))
    cases = {}, {"variance_floor": 0}, {"excitation": 0}, {"variance_floor": 0, "excitation": 0}
    whole, paper, poisson, plain = (
        allowing(je.BoundaryWarning | je.IdentificationWarning, model.fit, fixed=fixed)
        for fixed in cases
    )
    assert (
        whole.llf + 0.02
        > max(paper.llf, poisson.llf)
        > min(paper.llf, poisson.llf)
        > plain.llf - 0.02
    )
    assert (paper.params["variance_floor"], plain.params["excitation"], plain.df_model) == (0, 0, 5)


@pytest.mark.parametrize("fixed", [{"decay": 15.0}, {"excitation": 200.0}, {"p_up": 0.5}])
def test_fixed_and_start_values(fixed):
    model = je.HawkesJumpDiffusion(affine_returns("hawkes", 1500, 8))
    result = model.fit(fixed=fixed)
    assert result.params[list(fixed)].to_dict() == fixed
    assert np.abs(model.score(result.params) * result.bse).max() < 1
    again = model.fit(start_params=result.params, fixed=fixed)
    assert again.llf == pytest.approx(result.llf, abs=0.01)


def test_features_that_the_data_lack_are_unidentified():
    with pytest.warns(je.JumpestWarning) as caught:
        result = je.Bates(affine_returns("heston", 1500, 10)).fit()
    assert any("no better than Heston's" in str(warning.message) for warning in caught)
    assert result.bse[["jump_rate", "mean", "std"]].isna().all()
    with pytest.warns(je.IdentificationWarning, match="Use Gaussian"):
        result = je.Heston(np.random.default_rng(0).normal(0, 0.01, 500)).fit()
    assert result.derived()["bse"].isna().all()


def test_an_optimum_that_moves_with_the_mesh_warns(sample, monkeypatch):
    monkeypatch.setattr("jumpest.estimation.checks._returns.LARGE_SHIFT", 1e-9)
    with pytest.warns(je.AccuracyWarning, match="a finer one moves it"):
        je.Heston(sample.loc["2009":"2010"]).fit()


@pytest.mark.parametrize("name", [model.__name__ for model in MODELS])
def test_results_save_plot_and_price(fits, name, tmp_path):
    result = fits[name]
    result.save(tmp_path / "fit.json")
    for copy in je.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(result)):
        assert str(copy.summary()) == str(result.summary())
        assert copy.process == result.process
    assert len(result.plot().axes) in (2, 3)
    assert len(result.plot_diagnostics().axes) == 4
    plt.close("all")
    volatility = result.to_risk_neutral(rate=0.02).implied_volatility([95, 100], 0.1, spot=100)
    assert volatility[0] > volatility[1]
    variance = result.forecast(25, cumulative=True).variance.iloc[0, -1]
    assert volatility[1] == pytest.approx((variance / 0.1) ** 0.5, rel=0.2)


def test_a_crash_is_explained_or_named(sample):
    returns = sample.loc["2016"].copy()
    returns["2016-08-15"] = -0.23
    result = allowing(je.BoundaryWarning, je.Bates(returns).fit)
    assert result.filtered.loc["2016-08-15", "jump_probability"] > 0.99
    assert result.llf_obs["2016-08-15"] > -10
    with pytest.warns(je.AccuracyWarning, match="2016-08-15 is all but impossible"):
        assert "impossible" in str(je.Heston(returns).fix([0, 10, 0.02, 0.5, -0.7]).summary())


def test_a_bad_price_is_named_and_does_not_stop_the_fit():
    # The file gives 2007-01-01 the close of a year later.
    prices = je.read_prices(outside_file("price-files/wsj_djia.csv"))[:"2011-08-09"]
    row = allowing(
        je.DataWarning | je.JumpestWarning,
        lambda: je.fit_many(je.Heston, {"Dow": je.log_returns(prices)}),
    ).iloc[0]
    assert row["converged"]
    assert "at 2007-01-01 reverses at once" in row["warnings"]
    assert "at 2007-01-01 is all but impossible" in row["warnings"]
    assert row["volatility"] == pytest.approx(row["result"].model.returns.std() * 252**0.5, rel=0.1)


@pytest.mark.parametrize(
    ("kind", "share", "collapsed"),
    [
        (je.Heston, 0.1, None),
        (je.Heston, 0.33, "The variance"),
        (je.Bates, 0.33, "The variance"),
        (je.GammaOUHawkes, 0.2, None),
        (je.GammaOUHawkes, 0.33, "variance_floor"),
    ],
)
def test_exact_zeros_do_not_collapse_the_variance_silently(sample, kind, share, collapsed):
    stale = sample.iloc[:800].where(np.random.default_rng(0).random(800) > share, 0.0)
    result = allowing(
        je.BoundaryWarning | je.ConvergenceWarning | je.IdentificationWarning,
        allowing(je.DataWarning, kind, stale).fit,
    )
    assert result.converged is (collapsed is None)
    assert result.bse.isna().all() == bool(collapsed)
    assert (f"{collapsed} has collapsed" in str(result.summary())) is bool(collapsed)


def test_a_search_that_runs_out_of_work_says_so_and_can_go_on(sample, monkeypatch):
    whole = je.Heston(sample[:600]).fit()
    monkeypatch.setattr("jumpest.estimation.search._mesh._WORK", 0.05)
    monkeypatch.setattr("jumpest.estimation.search._mesh._MOMENT_WORK", 0.001)
    with pytest.warns(je.ConvergenceWarning, match="cut short.*start_params"):
        cut = je.Heston(sample[:600]).fit()
    assert not cut.converged and cut.bse.isna().all()
    resumed = cut.model.fit(start_params=cut.params)
    assert resumed.converged and resumed.llf == pytest.approx(whole.llf, abs=0.05)


def test_a_nested_model_that_is_left_out_is_named(sample, monkeypatch):
    monkeypatch.setattr("jumpest.estimation.search._mesh._NESTED_WORK", 1e-6)
    with pytest.warns(je.JumpestWarning) as caught:
        result = je.Bates(sample[:600]).fit()
    assert any("not compared with Heston's" in str(warning.message) for warning in caught)
    assert "not compared with Heston's" in " ".join(str(result.summary()).split())


def test_a_currency_with_one_bad_day_is_fitted_to_the_end():
    prices = je.read_prices(outside_file("price-files", "ecb_eurofxref-hist.csv"), "JPY")
    result = je.Heston(je.log_returns(prices)[-2500:]).fit()
    assert result.converged and result.bse.notna().all()


def test_only_a_flawed_series_has_the_short_allowance(sample):
    crash, peg, tick = sample.copy(), sample.copy(), sample.copy()
    crash.iloc[300] = -0.23
    peg.iloc[1000:1900] *= 0.05
    tick.iloc[1500:1502] += np.log([10, 0.1])
    stale = sample.mask(np.arange(len(sample)) % 5 == 0, 0.0)
    found = [
        allowing(je.DataWarning, je.Heston, own)._sample.is_ordinary
        for own in (crash, peg, tick, stale)
    ]
    assert found == [True, False, False, False]


def test_a_fit_of_mu_alone_is_not_said_to_be_no_better_than_normal(sample):
    held = {"kappa": 5.0, "theta": 0.04, "sigma_v": 0.7, "rho": -0.75}
    result = je.Heston(sample[:500]).fit(fixed=held)
    assert result.llf > je.Gaussian(sample[:500]).fit().llf + 50
    assert result.bse["mu"] > 0
