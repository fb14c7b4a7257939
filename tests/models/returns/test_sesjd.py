"""SESJD against published numbers, and its search against known truths."""

import numpy as np
import pandas as pd
import pytest
from cases import CLUSTERED, KOU, TABLE_2, allowing, process
from numpy.testing import assert_allclose

import jumpest as je
from jumpest.estimation.search._chain import decay_breakpoints


@pytest.mark.parametrize(
    ("m", "expected"), [(3, 7815.596), (5, 7821.777), (9, 7825.538), (16, 7826.294)]
)
def test_paper_scheme_at_the_published_values(sample, m, expected):
    assert je.SESJD(sample, m=m, n=7 * m, scheme="paper").loglike(TABLE_2) == pytest.approx(
        expected, abs=0.01
    )


@pytest.mark.parametrize("timing", [None, "average"])
def test_exact_scheme_at_the_published_values(sample, timing):
    assert je.SESJD(sample, m=5, n=35, timing=timing).loglike(TABLE_2) == pytest.approx(
        7812.14, abs=0.5
    )


def test_paper_fit(sample):
    with pytest.warns(je.BoundaryWarning, match="top state binds"):
        result = je.SESJD(sample, m=5, n=35, scheme="paper").fit()
    assert result.llf > 7858
    assert result.converged
    assert result.df_model == 8
    assert np.isnan(result.bse["decay"])
    assert result.bse.drop("decay").gt(0).all()
    assert "same for any decay from" in str(result.summary())


def test_paper_fit_with_decay_held(sample):
    result = allowing(
        je.BoundaryWarning | je.StationarityWarning,
        je.SESJD(sample, scheme="paper").fit,
        fixed={"decay": 20.83},
    )
    assert result.llf > 7858.8


@pytest.mark.slow
def test_paper_search_finds_the_best_step_of_decay(sample):
    model = je.SESJD(sample.iloc[:800], m=1, n=6, scheme="paper")
    edges = decay_breakpoints(model.n, model.time_step)
    profile = [
        allowing(je.BoundaryWarning | je.StationarityWarning, model.fit, fixed={"decay": decay}).llf
        for decay in (edges[1:] + edges[:-1]) / 2
    ]
    assert allowing(je.BoundaryWarning, model.fit).llf == pytest.approx(max(profile), abs=0.01)


def test_exact_fit_on_the_papers_chain_says_what_is_wrong_with_it(sample):
    with (
        pytest.warns(je.BoundaryWarning, match="top state binds"),
        pytest.warns(je.StationarityWarning),
    ):
        result = je.SESJD(sample, m=5, n=35).fit()
    assert result.llf > 7964
    assert "no stationary Hawkes process" in " ".join(str(result.summary()).split())
    with (
        pytest.warns(je.AccuracyWarning, match="timing='average'"),
        pytest.warns(je.StationarityWarning),
    ):
        result.to_risk_neutral(rate=0.02)


def test_default_fit(sample, default_fit):
    result, caught = default_fit
    assert result.llf > 8060
    assert result.converged
    assert result.llf == je.SESJD(sample).loglike(result.params)
    assert abs(je.SESJD(sample, m=1, n=2 * result.model.n).loglike(result.params) - result.llf) < 1
    assert [(warning.category, "min_jump" in str(warning.message)) for warning in caught] == [
        (je.BoundaryWarning, True)
    ]
    assert result.params["rate_down"] == pytest.approx(4 / sample.std(), rel=1e-3)
    assert result.derived().loc["volatility", "value"] == pytest.approx(
        sample.std() * 252**0.5, rel=0.05
    )


@pytest.mark.slow
def test_default_standard_errors_equal_those_of_the_full_grid(default_fit):
    result, _ = default_fit
    values, free = result.params, result.bse.dropna().index
    score = result.model.score
    steps = [
        pd.Series({name: 1e-4 * values[name]}).reindex(values.index, fill_value=0) for name in free
    ]
    information = np.array(
        [(score(values - h) - score(values + h))[free] / (2 * h.sum()) for h in steps]
    )
    covariance = np.linalg.inv(information)
    assert_allclose(result.bse[free], np.sqrt(covariance.diagonal()), rtol=0.02)
    assert score(values)[free] @ covariance @ score(values)[free] < 1e-3


def test_a_default_chain_that_binds_is_lengthened(sample, monkeypatch):
    monkeypatch.setattr("jumpest.models.returns._sesjd._TOP_STATE", 12)
    result = allowing(je.BoundaryWarning, je.SESJD(sample, min_jump=1.0).fit)
    assert result.model.n > 12
    longer = je.SESJD(sample, m=1, n=2 * result.model.n)
    assert abs(longer.loglike(result.params) - result.llf) < 1
    assert result.process.n == result.model.n


def test_recovers_the_truth(clean_fit):
    assert clean_fit.converged
    assert ((clean_fit.params - pd.Series(CLUSTERED)).abs() < 3 * clean_fit.bse).all()
    assert (clean_fit.bse < 0.25 * clean_fit.params).all()


@pytest.mark.slow
def test_recovers_a_rising_volatility():
    truth = CLUSTERED | {"variance_jump": 0.01}
    returns = process(truth, m=1, n=30).simulate(8000, rng=2)[0]
    result = je.SESJD(returns, m=1, n=30, volatility="rising").fit()
    assert ((result.params - pd.Series(truth)[result.params.index]).abs() < 3 * result.bse).all()
    assert result.llf > je.SESJD(returns, m=1, n=30).fit().llf + 10
    assert result.process.variance_jump == result.params["variance_jump"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_no_other_start_beats_the_search(seed):
    returns = je.datasets.sp500_returns("1999", "2003")
    model, rng = je.SESJD(returns, m=2, n=20), np.random.default_rng(seed)
    start = {name: value * np.exp(rng.normal(0, 0.8)) for name, value in CLUSTERED.items()} | {
        "p_up": rng.random()
    }
    assert (
        allowing(je.BoundaryWarning | je.StationarityWarning, model.fit).llf
        > allowing(
            je.BoundaryWarning | je.IdentificationWarning | je.StationarityWarning, model.fit, start
        ).llf
        - 0.01
    )


def test_fit_is_deterministic_and_silent(simulated, capsys):
    first, second = (je.SESJD(simulated[:2000], n=20).fit() for _ in range(2))
    assert first.params.equals(second.params)
    assert first.bse.equals(second.bse)
    assert capsys.readouterr() == ("", "")


def test_units_of_time_and_size_change_nothing(simulated):
    daily = je.SESJD(simulated[:3000], n=20).fit()
    per_period = je.SESJD(simulated[:3000] * 100, n=20, periods_per_year=1, percent=True).fit()
    factors = pd.Series(
        {"mu": 252, "sigma": 252**0.5, "baseline": 252, "excitation": 252, "decay": 252}
    )
    assert per_period.llf == pytest.approx(daily.llf, abs=1e-3)
    assert_allclose(
        per_period.params.mul(factors, fill_value=1)[daily.params.index], daily.params, rtol=5e-3
    )
    assert_allclose(
        per_period.bse.mul(factors, fill_value=1)[daily.params.index], daily.bse, rtol=2e-2
    )


def test_without_excitation_it_is_kou(sample):
    values = {name.replace("jump_rate", "baseline"): value for name, value in KOU.items()}
    flat = je.SESJD(sample, m=2, n=9).loglike(values | {"excitation": 0.0, "decay": 10.0})
    assert flat == pytest.approx(je.Kou(sample).loglike(KOU), abs=2e-3)


def test_unclustered_jumps_leave_the_clustering_unidentified():
    with pytest.warns(je.JumpestWarning) as caught:
        result = je.SESJD(process(KOU).simulate(2500, rng=3)[0]).fit()
    assert any(
        w.category is je.IdentificationWarning and "Use Kou" in str(w.message) for w in caught
    )
    assert result.bse[["baseline", "excitation", "decay"]].isna().all()
    assert result.bse[["sigma", "rate_down"]].gt(0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": 0}, "m must be"),
        ({"m": 2.5}, "whole number"),
        ({"m": 5, "n": 3}, "at least m"),
        ({"n": 10**6}, "from 1 to 2,048"),
        ({"scheme": "Paper"}, "'exact', 'paper'"),
        ({"volatility": True}, "'constant', 'rising'"),
        ({"timing": "end"}, "'average', 'start'"),
        ({"min_jump": -1}, "at least 0"),
        ({"time_step": 0.01}, "belongs to scheme='paper'"),
    ],
)
def test_bad_options(sample, options, message):
    with pytest.raises(je.ParameterError, match=message):
        je.SESJD(sample, **options)


def test_the_papers_chain_refuses_a_negative_rate_of_falling(sample):
    model = je.SESJD(sample, scheme="paper")
    with pytest.raises(je.ParameterError, match="below 1 / time_step"):
        model.loglike(TABLE_2 | {"excitation": 40})
    with pytest.raises(je.ParameterError, match="no room"):
        model.fit(fixed={"excitation": 40})
    assert np.isfinite(
        je.SESJD(sample, scheme="paper", time_step=1 / 400).loglike(TABLE_2 | {"excitation": 40})
    )
