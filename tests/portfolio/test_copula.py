"""The likelihood of a portfolio, and its fit."""

import json
import pickle
from pathlib import Path

import multiarch
import numpy as np
import pandas as pd
import pytest
from portfolio_cases import CONSTANT, VALUES, normal_margins, simulated_returns, slow_log_densities
from scipy import special, stats

import jumpest as je
from jumpest.portfolio import _composite

RETURNS = simulated_returns(3000)
POSITIONS = {"a": 1e6, "b": 2e6, "c": -1e6}


@pytest.fixture(scope="module")
def fit():
    return je.Portfolio(normal_margins(RETURNS), POSITIONS).fit()


@pytest.mark.parametrize("copies", [1, 14])
def test_the_likelihood_is_that_of_a_slow_twin_with_holidays_and_a_late_start(copies):
    others = [RETURNS[200 * k :][:200].set_axis(RETURNS.index[:200]) for k in range(copies)]
    returns = pd.concat(others, axis=1, ignore_index=True)
    returns.iloc[:60, 2] = np.nan
    returns.iloc[5:-5:17, 0] = np.nan
    result = je.Portfolio(normal_margins(returns), {0: 1.0}).fix(VALUES)
    _, long_run, target = result._calibrated
    expected = slow_log_densities(100 * returns.to_numpy(), VALUES, target, long_run)
    expected += np.log(100) * returns.count(axis=1)
    assert result.llf_obs.to_numpy() == pytest.approx(expected, abs=1e-6)


def test_with_engles_parameters_alone_the_copula_is_multiarchs():
    model = multiarch.DCC(RETURNS[:400], dist="t", copula="t")
    margin = {"mu": 0.0, "omega": 1e-5, "alpha": 0.05, "beta": 0.85, "nu": 9.0}
    theirs = model.fix([*list(margin.values()) * 3, 0.03, 0.94, 8.0])
    student = stats.t(9.0, scale=np.sqrt(7 / 9))
    resid = np.asarray(theirs.std_resid)
    their_margins = (student.logpdf(resid) - np.log(theirs.conditional_volatility)).sum(axis=1)
    # Our margins give the same scores.
    same_scores = pd.DataFrame(
        special.ndtri(student.cdf(resid)) / 100, RETURNS.index[:400], list("abc")
    )
    ours = je.Portfolio(normal_margins(same_scores), POSITIONS)
    result = ours.fix(CONSTANT | {"dcc_alpha": 0.03, "dcc_beta": 0.94, "degrees": 8.0})
    our_copula = result.llf_obs - stats.norm.logpdf(same_scores, scale=0.01).sum(axis=1)
    their_copula = np.asarray(theirs.loglik_obs) - np.asarray(their_margins)
    assert our_copula.to_numpy() == pytest.approx(their_copula, abs=1e-6)


def test_the_fit_recovers_the_parameters(fit):
    assert fit.converged
    assert ((fit.params - pd.Series(VALUES)).abs() < 3 * fit.bse).all()
    assert fit.tvalues["common_leverage"] > 4
    text = " ".join(str(fit.summary()).split())
    assert "those of the copula's stage alone" in text
    assert "Short: 1,000,000" in text


def test_the_correlation_rises_after_a_shared_fall(fit):
    dates = RETURNS.index[-1:] + pd.offsets.BDay()
    after = [fit.append(pd.DataFrame(move, dates, list("abc"))) for move in (-0.03, 0.03)]
    assert after[0].correlation.loc["a", "b"] > after[1].correlation.loc["a", "b"] + 0.05
    pairs = fit.correlation.to_numpy()[np.triu_indices(3, 1)]
    assert after[0].mean_correlation.iloc[-1] == pytest.approx(pairs.mean())


@pytest.mark.slow
def test_blocks_give_nearly_the_full_estimates(monkeypatch):
    returns = pd.concat([RETURNS[:1500], simulated_returns(1500, seed=1).add_suffix("2")], axis=1)
    # Alternate columns then fall into one block.
    model = lambda: je.Portfolio(normal_margins(returns.sort_index(axis=1)), {"a": 1.0})  # noqa: E731
    full = model().fit()
    monkeypatch.setattr(_composite, "_MAX_FULL_FACTORS", 3)
    monkeypatch.setattr(_composite, "_BLOCK_SIZE", 3)
    composite = model().fit()
    assert "composite likelihood, of 2 blocks" in " ".join(str(composite.summary()).split())
    assert abs(composite.params["dcc_alpha"] - VALUES["dcc_alpha"]) < 3 * composite.bse["dcc_alpha"]
    assert composite.llf < full.llf


def test_more_assets_than_dates_are_shrunk_to_a_usable_correlation():
    rng = np.random.default_rng(0)
    returns = pd.DataFrame(0.6 * rng.normal(size=(60, 1)) + 0.8 * rng.normal(size=(60, 70))) / 100
    result = je.Portfolio(normal_margins(returns), np.ones(70)).fix(CONSTANT)
    assert np.linalg.eigvalsh(result.correlation)[0] > 0.1
    assert "shrunk" in str(result.summary())


def test_append_equals_apply_and_a_saved_portfolio_is_whole(tmp_path):
    early = je.Portfolio(normal_margins(RETURNS[:500]), POSITIONS).fit()
    whole = early.append(RETURNS[500:501]).append(RETURNS[501:520])
    assert whole.llf_obs.to_numpy() == pytest.approx(early.apply(RETURNS[:520]).llf_obs)
    assert whole.llf_obs[:500].to_numpy() == pytest.approx(early.llf_obs)
    whole.save(tmp_path / "book.json")
    assert json.loads((tmp_path / "book.json").read_text())["version"] == 3
    for loaded in je.load(tmp_path / "book.json"), pickle.loads(pickle.dumps(whole)):
        assert loaded.forecast(paths=4096).profits.equals(whole.forecast(paths=4096).profits)
        assert loaded.bse.equals(early.bse)


@pytest.mark.slow
def test_a_frame_of_returns_gets_auto(sample):
    other = 0.5 * sample + 0.5 * sample.sample(frac=1, random_state=0).to_numpy()
    result = je.Portfolio(pd.DataFrame({"index": sample, "other": other}), [1, 1]).fit()
    assert result.assets["other"].llf == pytest.approx(je.auto(other).fit().llf)
    assert 0.4 < result.mean_correlation.mean() < 0.8


def test_a_warning_of_an_assets_fit_names_it():
    index = je.datasets.sp500_returns("2014")
    with pytest.warns(je.JumpestWarning, match="The fits of 'index'.*rho stopped"):
        je.Portfolio(index.to_frame("index"), [1]).fit()


def test_a_stored_portfolio_opens():
    path = Path(__file__).parents[1] / "fixtures" / "v3-portfolio.json"
    result = je.load(path)
    assert result.llf == pytest.approx(json.loads(path.read_text("utf-8"))["llf"])
    assert result.positions.to_dict() == {"a": 2e6, "b": 1e6, "c": -1e6}
    assert result.correlation.loc["a", "c"] == pytest.approx(0.593764, abs=1e-6)
    assert result.forecast().value_at_risk() == pytest.approx(57_440, rel=0.01)
