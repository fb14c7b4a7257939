"""The parametric bootstrap, against closed forms and the Hessian."""

import numpy as np
import pytest
from cases import CLUSTERED, KOU, allowing, process
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jumpest as je

EXCITING = {"baseline": 1.0, "excitation": 1.2, "decay": 2.0}


@pytest.mark.slow
def test_the_errors_of_a_normal_law(sample):
    fit = je.Gaussian(sample).fit()
    found = je.bootstrap(fit, 400, rng=0)
    sigma = fit.params["sigma"]
    # With n = 2,500 returns over T years, the errors are sigma / sqrt(T) and sigma / sqrt(2 n).
    assert_allclose(found.bse, [sigma / np.sqrt(2500 / 252), sigma / np.sqrt(5000)], rtol=0.12)
    assert (found.bias.abs() < 0.2 * found.bse).all()
    assert_allclose(found.conf_int(0.2).loc["sigma"], fit.conf_int(0.2).loc["sigma"], atol=8e-4)
    assert_allclose(np.diag(found.cov_params()), found.bse**2)
    assert f"{found.bse['mu']:.4f}" in str(found.summary())


@pytest.mark.parametrize(
    "build",
    [
        lambda: je.Kou(process(KOU).simulate(5000, rng=0)[0]),
        lambda: je.Hawkes(je.Hawkes.simulate(EXCITING, 1500, rng=0), end=1500),
        lambda: je.POTHawkes(process(CLUSTERED, m=1, n=30).simulate(15_000, rng=0)[0], 0.97),
    ],
)
@pytest.mark.slow
def test_in_long_samples_it_agrees_with_the_hessian(build):
    fit = build().fit()
    names = fit.model._estimator.in_likelihood
    found = je.bootstrap(fit, 80, rng=0)
    # The standard deviation of 80 draws is itself uncertain by 8%.
    assert_allclose(found.bse[names], fit.bse[names], rtol=0.3)
    assert (found.bias.abs() < 0.6 * found.bse)[names].all()


def test_what_was_fixed_stays_so_and_a_checkpoint_is_reused(sample, tmp_path):
    fit = je.Merton(sample).fit(fixed={"mean": 0.0})
    few, more = (je.bootstrap(fit, count, rng=3, checkpoint=tmp_path) for count in (3, 5))
    assert len(list(tmp_path.iterdir())) == 5 and (more.draws["mean"] == 0).all()
    assert_frame_equal(few.draws, more.draws[:3])


@pytest.mark.slow
def test_failed_refits_are_counted():
    fit = allowing(je.IdentificationWarning, je.Hawkes([1.0, 4.0, 6.0], end=10).fit)
    with pytest.warns(je.ConvergenceWarning, match=r"of 30 refits failed.*Too few events"):
        found = je.bootstrap(fit, 30, rng=0)
    assert len(found.draws) < 30 and "refits failed" in str(found.summary())


@pytest.mark.slow
def test_the_statistic_of_events_is_against_poissons_likelihood():
    times = je.Hawkes.simulate(EXCITING, 200, rng=0)
    for model in (je.Hawkes(times, end=200), je.CARMAHawkes(times, end=200)):
        fit = allowing(je.IdentificationWarning, model.fit)
        test = je.clustering_test(fit, 9, rng=0)
        poisson = len(times) * (np.log(len(times) / 200) - 1)
        assert test.statistic == pytest.approx(2 * (fit.llf - poisson), abs=1e-3)
        # The real sample beats all 9 draws, which gives 1 / (1 + 9).
        assert test.pvalue == 0.1


@pytest.mark.slow
def test_pvalues_are_not_small_without_clustering():
    """The null's draws rank the real sample uniformly, but for ties at no gain."""
    pvalues = []
    for seed in range(12):
        times = np.sort(np.random.default_rng(seed).uniform(0, 100, 100))
        fit = allowing(je.IdentificationWarning, je.Hawkes(times, end=100).fit)
        pvalues.append(je.clustering_test(fit, 9, rng=seed).pvalue)
    assert 0.35 < np.mean(pvalues) < 0.85


@pytest.mark.parametrize(
    ("build", "null"), [(lambda r: je.SESJD(r, m=1, n=15), "Kou"), (je.POTHawkes, "no excitation")]
)
@pytest.mark.slow
def test_the_sample_clusters(sample, build, null):
    test = je.clustering_test(
        allowing(je.BoundaryWarning | je.StationarityWarning, build(sample).fit), 4, rng=0
    )
    # The real sample beats all 4 draws by far, which gives 1 / (1 + 4).
    assert test.pvalue == 0.2
    assert test.statistic > 100
    assert test.draws.max() < 15
    assert null in str(test.summary())


def test_refusals(sample, tmp_path):
    pot = je.POTHawkes(sample)
    for call, message in (
        (lambda: je.bootstrap(pot), "what fit"),
        (lambda: je.bootstrap(pot.fit(), 1), "draws must be"),
        (lambda: je.bootstrap(pot.fit(), checkpoint=tmp_path), "needs a seed"),
        (lambda: je.clustering_test(je.Kou(sample).fit()), "no excitation to test"),
        (lambda: je.clustering_test(pot.fix(pot.fit().params)), "not given parameters"),
        (lambda: je.clustering_test(pot.fit(fixed={"excitation": 5})), "excitation to be free"),
    ):
        with pytest.raises(je.ParameterError, match=message):
            call()


def test_the_names_of_types_stay_plain():
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 200, 200))
    model = je.MultivariateHawkes(times, types=rng.choice(["=a", "\x1b[2Jb"], 200), end=200)
    found = je.bootstrap(allowing(je.IdentificationWarning, model.fit), 3, rng=0)
    parts = found.params, found.draws, found.bse, found.bias, found.cov_params(), found.conf_int()
    for part in parts:
        assert "\x1b" not in repr(part) + part.to_csv()
