"""Priors that are more than one plain distribution."""

import numpy as np
import pymc as pm
import pytest
from cases import allowing
from scipy import stats

import jumpest as je

RETURNS = je.datasets.sp500_returns("2018-10")[:20]
SIGMA = np.linspace(0.02, 1.0, 4000)
# Two independent normal terms with deviations 0.12 and 0.05 sum to one with 0.13.
# Each prior is tight enough to move the posterior, and has a density to integrate against.
PRIORS = {
    "scaled": (lambda: 0.05 * pm.HalfNormal.dist(), stats.halfnorm(0, 0.05)),
    "two sources": (
        lambda: pm.math.exp(pm.Normal.dist(-2, 0.12) + pm.Normal.dist(0, 0.05)),
        stats.lognorm(0.13, 0, np.exp(-2)),
    ),
    "a random parameter": (
        lambda: pm.LogNormal.dist(pm.Normal.dist(-2, 0.05), 0.12),
        stats.lognorm(0.13, 0, np.exp(-2)),
    ),
    "a mixture": (
        lambda: pm.Mixture.dist([0.5, 0.5], [pm.HalfNormal.dist(0.05), pm.HalfNormal.dist(0.05)]),
        stats.halfnorm(0, 0.05),
    ),
    "a truncation": (
        lambda: pm.Truncated.dist(pm.Laplace.dist(0, 0.01), lower=0),
        stats.expon(0, 0.01),
    ),
}


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.slow
def test_the_posterior_against_quadrature(name):
    build, law = PRIORS[name]
    priors = {"mu": 0.0, "sigma": build()}
    found = allowing(
        je.ConvergenceWarning,
        je.Gaussian(RETURNS).sample,
        800,
        200,
        2,
        priors,
        0,
        cores=1,
        progress=False,
    )
    terms = stats.norm.logpdf(RETURNS.to_numpy()[:, None], -(SIGMA**2) / 2 / 252, SIGMA / 252**0.5)
    weights = np.exp(terms.sum(axis=0)) * law.pdf(SIGMA)
    mean = np.average(SIGMA, weights=weights)
    spread = np.average((SIGMA - mean) ** 2, weights=weights) ** 0.5
    effective = found.diagnostics["ess_bulk"]["sigma"]
    assert effective > 300
    assert abs(found.draws["sigma"].mean() - mean) < 4 * spread / effective**0.5
    assert found.draws["sigma"].std() == pytest.approx(spread, rel=4 / (2 * effective) ** 0.5)


def test_one_expression_gives_each_quantity_its_own_draws():
    prior = 10 + 50 * pm.Exponential.dist(1)
    draws = je.Kou(RETURNS).sample_prior(2000, {"rate_up": prior, "rate_down": prior}, 0)
    # The bound is about three standard errors of a correlation, 3 / √2000.
    assert abs(draws["rate_up"].corr(draws["rate_down"])) < 0.07
    assert stats.kstest(draws["rate_up"], stats.expon(10, 50).cdf).pvalue > 0.001


def test_an_expression_of_an_enclosing_models_variable():
    with pm.Model() as whole:
        level = pm.HalfNormal("level", 0.2)
        je.Gaussian(RETURNS).to_pymc({"mu": 0.0, "sigma": level * pm.LogNormal.dist(0, 0.1)}, "a")
    density = whole.compile_logp()
    point = whole.initial_point()
    assert len(point) == 2
    assert density(point) == density(point)


def of_another_model():
    with pm.Model():
        return {"sigma": pm.HalfNormal("elsewhere", 0.2)}


def shared():
    base = pm.HalfNormal.dist()
    return {"sigma": 0.2 * base, "mu": 0.1 * base}


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (of_another_model, "'elsewhere' of another model"),
        (shared, "the same .dist"),
        (lambda: {"sigma": 0.1 + 0.1 * pm.Bernoulli.dist(0.5)}, "discrete"),
        (lambda: {"sigma": 0.2 * pm.Normal.dist()}, "outside its domain"),
    ],
)
def test_refusals(priors, message):
    with pytest.raises(je.ParameterError, match=message):
        je.Gaussian(RETURNS).sample(priors=priors())
