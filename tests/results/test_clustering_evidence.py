"""A summary says whether jumps cluster."""

import math
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from cases import allowing
from scipy.signal import lfilter

import jumpest as je
from jumpest._core._errors import warn
from jumpest.batch import _bootstrap
from jumpest.estimation import _clustering
from jumpest.estimation._findings import Code
from jumpest.estimation._nested import NestedTest
from jumpest.results import _clustering_evidence

RATIO = "LR vs. No Excitation:"
EVIDENCE = "Evidence of Clustering:"


def text(result):
    return " ".join(str(result.summary()).split())


def fact(result, label):
    return text(result).partition(label)[2].split()[0]


def with_inference(result, **changes):
    return type(result)(result.model, result._values, replace(result._inference, **changes))


@pytest.fixture(scope="module")
def regular():
    """One jump exactly every 63 days. The variance is constant, so sigma_v is barely identified."""
    returns = np.random.default_rng(0).normal(0, 0.01, 2520)
    returns[62::63] = -0.06
    return allowing(je.IdentificationWarning, je.HestonHawkes(returns).fit)


@pytest.fixture(scope="module")
def sp500():
    return je.HestonHawkes(je.datasets.sp500_returns()[-2500:], scale="moving").fit()


@pytest.fixture(scope="module")
def bursts():
    """Log-normal volatility with no jumps, in a sample where the excitation gains much."""
    shocks, news = np.random.default_rng([1074, 1]).standard_normal((2, 3000))
    log_variance = lfilter([0, 0.15], [1, -0.985], -0.7 * shocks + math.sqrt(0.51) * news)
    returns = 0.01 * np.exp(log_variance / 2) * shocks
    return je.HestonHawkes(returns[500:], scale="moving").fit()


@pytest.fixture(scope="module")
def times():
    return je.Hawkes.simulate({"baseline": 1, "excitation": 1, "decay": 3}, end=300, rng=0)


@pytest.fixture
def events(times):
    return je.Hawkes(times, end=300).fit()


@pytest.fixture
def null_fits(monkeypatch):
    """The models that have been fitted without excitation."""
    models = []
    fit_null = _clustering.fit_null

    def counted(model, fixed):
        models.append(model)
        return fit_null(model, fixed)

    monkeypatch.setattr(_clustering, "fit_null", counted)
    return models


def test_regular_jumps_are_no_evidence_and_the_prior_is_named(regular):
    assert regular.derived().loc["branching_ratio", "lower"] > 0
    null = regular.model.fit(fixed={"excitation": 0.0, "decay": math.log(2) / 3 * 252})
    assert fact(regular, RATIO) == "0.00"
    assert fact(regular, EVIDENCE) == "none"
    assert f"is {null.llf - regular.llf:.1f} higher without excitation" in text(regular)
    assert "comes from the prior" in text(regular)


@pytest.mark.parametrize("form", ["as_text", "as_html", "as_latex", "as_csv"])
def test_every_form_has_the_verdict(regular, form):
    shown = getattr(regular.summary(), form)().replace("\\_", "_")
    for part in RATIO, EVIDENCE, "no evidence", "clustering_test":
        assert part in shown


def test_the_statistic_is_that_of_clustering_test(sp500):
    test = je.clustering_test(sp500, draws=2, n_jobs=1, rng=0)
    assert fact(sp500, RATIO) == f"{test.statistic:.2f}"
    assert fact(sp500, EVIDENCE) == "strong"
    assert "from the prior" not in text(sp500)
    assert "Changing volatility" not in text(sp500)
    assert test.jumps_pvalue < 0.01
    assert test.pvalue == test.excitation_pvalue == 1 / 3


def test_bursts_of_volatility_are_no_clusters(bursts):
    assert float(fact(bursts, RATIO)) > 6.7
    assert fact(bursts, EVIDENCE) == "none"
    assert "is no evidence that there are any" in text(bursts)
    assert "from the prior" not in text(bursts)


def test_the_pvalue_is_the_larger_of_two(bursts):
    test = je.clustering_test(bursts, draws=2, n_jobs=1, rng=0)
    assert test.pvalue == test.jumps_pvalue > test.excitation_pvalue
    shown = " ".join(str(test.summary()).split())
    assert f"p-value vs. No Jumps: {test.pvalue:.3g}" in shown
    assert f"no jumps at all, {shown.partition('LR vs. No Jumps:')[2].split()[0]}," in text(bursts)


def test_events_have_no_test_against_no_jumps(events):
    test = je.clustering_test(events, draws=2, n_jobs=1, rng=0)
    assert test.jumps_pvalue is None
    assert test.pvalue == test.excitation_pvalue
    assert "Jumps" not in str(test.summary())


# With four degrees of freedom, the 10% and 1% points are 7.78 and 13.28.
@pytest.mark.parametrize(
    ("statistic", "converged", "verdict"),
    [
        (7.7, True, "none"),
        (7.9, True, "weak"),
        (13.2, True, "weak"),
        (13.4, True, "strong"),
        (7.7, False, "none"),
        (13.4, False, "unknown"),
    ],
)
def test_the_verdict_is_the_weaker_of_two(events, monkeypatch, statistic, converged, verdict):
    jumps = _clustering.JumpsRatio(NestedTest(statistic / 2, 4), converged)
    monkeypatch.setattr(_clustering_evidence, "jumps_ratio", lambda *_: jumps)
    assert fact(events, EVIDENCE) == verdict


def test_a_fit_without_jumps_that_did_not_converge_warns(events, monkeypatch):
    jumps = _clustering.JumpsRatio(NestedTest(10.0, 4), converged=False)
    monkeypatch.setattr(_bootstrap, "jumps_ratio", lambda *_: jumps)
    with pytest.warns(je.ConvergenceWarning, match="without jumps did not converge"):
        je.clustering_test(events, draws=2, n_jobs=1, rng=0)


def test_a_fit_without_jumps_that_fails_gives_a_note(events, monkeypatch):
    def failing(*_):
        raise je.DataError("No maximum.")

    monkeypatch.setattr(_clustering_evidence, "jumps_ratio", failing)
    assert "the fit without jumps failed with DataError: No maximum." in text(events)


@pytest.mark.parametrize(
    ("penalty", "fixed", "degrees"),
    [(True, {}, 4), (False, {}, 6), (True, {"cojump": 0.3, "decay": 9.0, "rho": 0.0}, 3)],
)
def test_the_model_without_jumps_keeps_what_was_held(sample, penalty, fixed, degrees):
    estimator = je.HestonHawkes(sample, penalty=penalty)._estimator
    restriction = estimator.without_jumps(fixed)
    assert estimator.is_penalised is penalty
    assert restriction.degrees == degrees
    assert restriction.fixed.items() >= (fixed | {"excitation": 0.0}).items()
    assert restriction.fixed["baseline"] * len(sample) / 252 == pytest.approx(0.001)


def test_a_held_baseline_asserts_that_there_are_jumps(sample):
    assert je.HestonHawkes(sample)._estimator.without_jumps({"baseline": 2.0}) is None


def test_which_models_have_stochastic_volatility(sample):
    for model in je.HestonHawkes, je.Heston, je.Bates:
        assert model(sample)._estimator.has_stochastic_volatility
    for model in je.Kou, je.SESJD, je.GammaOUHawkes, je.POTHawkes:
        assert not model(sample)._estimator.has_stochastic_volatility


def test_no_second_null_is_fitted_where_the_first_stands(regular, null_fits):
    with_inference(regular).summary()
    assert len(null_fits) == 1


def test_the_ratio_of_events_is_against_poissons_likelihood(events, times):
    poisson = len(times) * (math.log(len(times) / 300) - 1)
    assert fact(events, RATIO) == f"{2 * (events.llf - poisson):.2f}"
    assert "strong evidence that events cluster" in text(events)
    assert "volatility" not in text(events)


def test_a_null_with_constant_volatility_is_no_test_of_the_jumps(default_fit, sample):
    fit, _ = default_fit
    assert fact(fit, RATIO) == f"{2 * (fit.llf - je.Kou(sample).fit().llf):.2f}"
    assert "Changing volatility can give such a ratio" in text(fit)


@pytest.mark.parametrize(("fixed", "threshold"), [({}, "9.2"), ({"decay": 3.0}, "6.6")])
def test_a_held_decay_is_no_degree_of_freedom(events, fixed, threshold):
    assert f"starts at about {threshold}." in text(events.model.fit(fixed=fixed))


@pytest.mark.parametrize("statistic", [0.0, 4.5, 4.7, 9.1, 9.3])
def test_the_verdict_agrees_with_a_fits_own_warnings(events, monkeypatch, statistic):
    ratio = _clustering.excitation_ratio(events.model, events._values, {})
    ratio = ratio._replace(gain=statistic / 2)
    monkeypatch.setattr(_clustering_evidence, "excitation_ratio", lambda *_: ratio)
    codes = tuple(finding.code for finding in NestedTest(statistic / 2, 2).findings("", "", ()))
    verdicts = {(Code.NO_BETTER,): "none", (Code.WEAK_EVIDENCE,): "weak", (): "strong"}
    assert fact(events, EVIDENCE) == verdicts[codes]
    assert "prior" not in text(events)


def test_the_null_is_fitted_once_and_only_for_a_summary(null_fits, times):
    fit = je.Hawkes(times, end=300).fit()
    assert not null_fits
    fit.summary()
    fit.summary(alpha=0.1)
    assert len(null_fits) == 1


def test_results_that_are_no_free_fit_to_their_data_fit_nothing(regular, null_fits, events):
    new = np.random.default_rng(1).normal(0, 0.01, 300)
    reasons = [
        (regular.model.fix(regular.params), "that needs a fit"),
        (regular.append(new), "the parameters were not fitted to this sample"),
        (regular.apply(new), "the parameters were not fitted to this sample"),
        (events.model.fit(fixed={"excitation": 1.0}), "the fit held excitation"),
        (with_inference(events, converged=False), "the fit did not converge"),
    ]
    for result, reason in reasons:
        assert f"Clustering is not tested, because {reason}" in text(result)
        assert RATIO not in text(result)
    assert not null_fits


def test_a_model_without_excitation_says_nothing(sample):
    assert "cluster" not in text(je.Kou(sample).fit()).lower()


def test_a_file_and_a_pickle_have_the_same_summary(regular, tmp_path):
    expected = text(regular)
    regular.save(tmp_path / "fit.json")
    assert text(je.load(tmp_path / "fit.json")) == expected
    assert text(pickle.loads(pickle.dumps(regular))) == expected


def test_a_null_that_warns_and_fails_gives_a_note(events, monkeypatch):
    def failing(*_):
        warn("A doubt.", je.AccuracyWarning)
        raise je.DataError("No maximum.")

    monkeypatch.setattr(_clustering, "fit_null", failing)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        shown = text(events)
    assert "the fit without excitation failed with DataError: No maximum." in shown
    assert RATIO not in shown


def test_a_null_that_did_not_converge_proves_nothing(events, monkeypatch):
    null = _clustering.fit_null(*events.model._estimator.without_clustering({}))
    unfinished = null._replace(inference=replace(null.inference, converged=False))
    monkeypatch.setattr(_clustering, "fit_null", lambda *_: unfinished)
    assert fact(events, EVIDENCE) == "unknown"


def test_a_null_on_a_poor_maximum_is_no_evidence(regular, monkeypatch):
    null = _clustering.fit_null(*regular.model._estimator.without_clustering({}))
    poor = null._replace(values=null.values | {"baseline": 20.0})
    monkeypatch.setattr(_clustering, "fit_null", lambda *_: poor)
    fit = with_inference(regular)
    assert float(fact(fit, RATIO)) > 10
    assert fact(fit, EVIDENCE) == "none"
    assert "another source" in text(fit)


def test_a_fit_that_finds_no_jumps_gives_no_verdict_on_them(default_fit):
    fit, _ = default_fit
    voided = tuple(name for name in fit.model.param_names if name != "mu")
    assert fact(with_inference(fit, voided=voided), EVIDENCE) == "unknown"
