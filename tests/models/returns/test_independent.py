import numpy as np
import pandas as pd
import pytest
import twins
from cases import KOU, MERTON, allowing, differences, process
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jumpest as je


def test_gaussian_equals_its_closed_form(sample):
    result, years = je.Gaussian(sample).fit(), len(sample) / 252
    sigma = sample.std(ddof=0) * 252**0.5
    assert result.llf == pytest.approx(7274.49, abs=0.005)
    assert_allclose(result.params, [sample.mean() * 252 + sigma**2 / 2, sigma])
    errors = [
        np.sqrt(sigma**2 / years + sigma**4 / (2 * len(sample))),
        sigma / np.sqrt(2 * len(sample)),
    ]
    assert_allclose(result.bse, errors, rtol=1e-3)
    assert_allclose(result.resid, stats.zscore(sample), atol=1e-9)
    assert_allclose(result.smoothed, np.tile([0, sigma, 0], (len(sample), 1)))


@pytest.mark.parametrize(
    "values", [MERTON, MERTON | {"jump_rate": 2000.0, "mean": 0.0, "std": 0.002}]
)
def test_merton_equals_a_long_poisson_sum(sample, values):
    returns = np.append(sample.to_numpy()[:200], -0.66)
    mu, sigma, rate, mean, std = values.values()
    k = np.arange(2000)[:, None]
    drift = (mu - sigma**2 / 2 - rate * np.expm1(mean + std**2 / 2)) / 252
    terms = stats.poisson.logpmf(k, rate / 252) + stats.norm.logpdf(
        returns, drift + k * mean, np.sqrt(sigma**2 / 252 + k * std**2)
    )
    result = allowing(je.DataWarning, je.Merton, returns).fix(values)
    assert_allclose(result.llf_obs, special.logsumexp(terms, axis=0), rtol=1e-11)
    assert_allclose(
        result.filtered["jump_probability"], 1 - special.softmax(terms, axis=0)[0], atol=1e-12
    )


def test_kou_equals_fourier_inversion(sample):
    returns = np.append(sample.to_numpy()[320:345], [-0.66, 0.66])
    mean, variance = twins.level(KOU | {"baseline": KOU["jump_rate"], "excitation": 0}, 1, 0)
    weights = stats.poisson.pmf(range(25), KOU["jump_rate"] / 252)
    expected = [
        weights @ [twins.density(KOU, k, x - mean, variance) for k in range(25)] for x in returns
    ]
    model = allowing(je.DataWarning, je.Kou, returns, percent=False)
    assert_allclose(model.fix(KOU).llf_obs, np.log(expected), atol=1e-7)


@pytest.mark.parametrize(
    ("kind", "values"),
    [(je.Gaussian, {"mu": 0.1, "sigma": 0.3}), (je.Merton, MERTON), (je.Kou, KOU)],
)
def test_gradient_equals_finite_differences(sample, kind, values):
    model = kind(sample)
    assert_allclose(
        model.score(values) * list(values.values()),
        differences(model.loglike, values),
        rtol=1e-6,
        atol=1e-5,
    )


@pytest.mark.parametrize(("kind", "values"), [(je.Merton, MERTON), (je.Kou, KOU)])
class TestWithJumps:
    def test_no_jumps_is_gaussian_even_for_an_outlier(self, sample, kind, values):
        returns = np.append(sample.to_numpy(), -0.66)
        expected = je.Gaussian(returns).loglike([values["mu"], values["sigma"]])
        assert kind(returns).loglike(values | {"jump_rate": 0}) == pytest.approx(
            expected, rel=1e-12
        )

    def test_score_at_a_rate_of_zero(self, sample, kind, values):
        model, edge = kind(sample.iloc[-200:] / 2), values | {"jump_rate": 0.0}
        slope = (model.loglike(edge | {"jump_rate": 1e-5}) - model.loglike(edge)) / 1e-5
        assert model.score(edge)["jump_rate"] == pytest.approx(slope, rel=1e-4)

    def test_recovers_the_truth(self, kind, values):
        result = kind(process(values).simulate(10_000, rng=4)[0]).fit()
        assert ((result.params - pd.Series(values)).abs() < 3 * result.bse).all()
        assert stats.kstest(result.resid, "norm").pvalue > 0.05

    def test_a_search_without_gradients_finds_nothing_higher(self, sample, kind, values):
        model = kind(sample)
        result = model.fit()
        found = optimize.minimize(
            lambda z: -model.loglike(result.params + z * result.bse),
            np.full(len(values), 0.5),
            method="Powell",
            bounds=[(-4, 4)] * len(values),
        )
        assert -found.fun < result.llf + 1e-4


@pytest.mark.parametrize("kind", [je.Merton, je.Kou, je.SESJD])
class TestAwkwardData:
    @pytest.mark.parametrize("seed", range(3))
    def test_gaussian_data_leave_the_jumps_unidentified(self, kind, seed):
        returns = np.random.default_rng(seed).normal(0, 0.01, 2000)
        with pytest.warns(je.IdentificationWarning, match="every parameter but mu is unidentified"):
            result = kind(returns).fit()
        assert result.bse.drop("mu").isna().all()
        assert result.derived()["bse"].isna().all()
        assert result.llf > je.Gaussian(returns).fit().llf - 0.1

    @pytest.mark.slow
    def test_exact_zeros_do_not_collapse_sigma_silently(self, sample, kind):
        stale = sample.iloc[:800].where(np.random.default_rng(0).random(800) < 0.5, 0.0)
        with pytest.warns(je.DataWarning, match="exactly zero"):
            model = kind(stale)
        with pytest.warns(je.JumpestWarning) as caught:
            result = model.fit()
        assert any("sigma has collapsed" in str(warning.message) for warning in caught)
        assert result.converged is False
        assert result.bse.isna().all()

    @pytest.mark.slow
    def test_an_outlier_does_not_stop_the_fit(self, sample, kind):
        returns = sample.iloc[-700:].copy()
        returns.iloc[400] = -50 * returns.std()
        result = allowing(je.DataWarning, kind, returns).fit()
        assert result.converged
        assert result.llf > allowing(je.DataWarning, je.Gaussian, returns).fit().llf + 400
        assert result.smoothed["jump_probability"].iloc[400] == pytest.approx(1)
