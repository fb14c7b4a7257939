"""The surrogate sampler, against PyMC's density, quadrature and NUTS."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from cases import KOU, affine_returns, allowing
from scipy import stats

import jumpest as je
from jumpest.estimation.bayes import _delayed_acceptance, _sampler, _training
from jumpest.estimation.bayes._density import LogPosterior
from jumpest.estimation.bayes._graph import build_standalone
from jumpest.estimation.bayes._modes import Mode, laplace
from jumpest.estimation.bayes._surrogate import Surrogate, TrainingSet

QUIET = {"progress": False, "rng": 0, "cores": 1}


@pytest.fixture(scope="module")
def returns():
    return pd.Series(affine_returns("hawkes", 400, 0), pd.bdate_range("2020-01-01", periods=400))


def exact_cdf(model, log_prior, grid):
    """Of mu in a `Gaussian` whose sigma is 0.2."""
    # The drift of the log price is mu - sigma² / 2, and sigma² / 2 is 0.02.
    x = model.returns.to_numpy()[:, None]
    logs = stats.norm.logpdf(x, (grid - 0.02) / 252, 0.2 / 252**0.5).sum(axis=0) + log_prior(grid)
    masses = np.exp(logs - logs.max()).cumsum()
    return lambda values: np.interp(values, grid, masses / masses[-1])


def pymc_log_density(density, priors):
    """That of PyMC's model, at a point in its own coordinates. Only sigma may need PyMC's prior."""
    graph = build_standalone(density.model, priors)
    compiled = graph.compile_logp(mode="FAST_COMPILE")
    order = [coordinate.name for coordinate in density.closed_form]
    if priors:
        order.append("sigma")

    def log_density(point):
        pairs = list(zip(order, point, strict=True))
        return compiled(
            {v.name: next(x for name, x in pairs if name in v.name) for v in graph.value_vars}
        )

    return log_density


def check_gradient_and_coordinates(density, point, step):
    steps = step * np.eye(len(point))
    changes = [density.log_density(point + s) - density.log_density(point - s) for s in steps]
    _, gradient = density(point)
    assert gradient == pytest.approx(np.array(changes) / (2 * step), rel=1e-4, abs=1e-3)
    assert density.coordinates(density.values(point)) == pytest.approx(point, abs=1e-5)


@pytest.mark.parametrize("user_priors", [False, True], ids=["defaults", "user"])
@pytest.mark.parametrize("make", [je.Kou, lambda r: je.POTHawkes(r, 0.95)], ids=["kou", "pot"])
def test_the_density_is_that_of_the_pymc_model(returns, make, user_priors):
    priors = {"sigma": 0.3 * pm.HalfNormal.dist(), "p_up": 0.4} if user_priors else None
    density = LogPosterior(make(returns), priors)
    theirs = pymc_log_density(density, priors)
    gaps = []
    for point in density.centre + np.random.default_rng(0).normal(0, 0.1, (3, len(density.centre))):
        log_density, _ = density(point)
        gaps.append(log_density - theirs(point))
        check_gradient_and_coordinates(density, point, step=1e-5)
    # PyMC also normalises a truncated prior.
    assert np.ptp(gaps) < 1e-6 and abs(gaps[0]) < 0.01


@pytest.mark.parametrize("user_priors", [False, True], ids=["defaults", "user"])
def test_polar_jumps_keep_the_density_of_the_pymc_model(returns, user_priors):
    priors = {"sigma": 0.3 * pm.HalfNormal.dist()} if user_priors else None
    density = LogPosterior(je.Merton(returns), priors)
    theirs = pymc_log_density(density, priors)
    steps = 1e-6 * np.eye(len(density.centre))
    gaps = []
    for point in density.centre + np.random.default_rng(0).normal(0, 0.5, (3, len(steps))):
        plain, _ = density.polar.to_plain(point)
        jacobian = [(density.polar.to_plain(point + s)[0] - plain) / 1e-6 for s in steps]
        log_density, _ = density(point)
        gaps.append(log_density - theirs(plain) - np.linalg.slogdet(jacobian).logabsdet)
        check_gradient_and_coordinates(density, point, step=1e-6)
    assert np.abs(gaps).max() < 1e-4


@pytest.mark.parametrize("held", [{"mean": 0.0}, {"std": 0.02}])
def test_a_jump_with_a_held_parameter_is_not_polar(returns, held):
    assert LogPosterior(je.Merton(returns), held).polar is None


def test_the_surrogate_learns_a_banana():
    def true(points):
        x, y = points.T
        bent = y - 0.3 * x**2
        return -(x**2) / 2 - bent**2 / 2, np.column_stack([-x + 0.6 * x * bent, -bent])

    training_points, test_points = np.random.default_rng(0).normal(
        0, [[[1.5]], [[0.7]]], (2, 40, 2)
    )
    surrogate = Surrogate(
        Mode(np.zeros(2), 0.0, np.eye(2)), TrainingSet(training_points, *true(training_points))
    )
    log_densities, gradients = surrogate(test_points)
    assert np.median(np.abs(log_densities - true(test_points)[0])) < 0.1
    for at, step in enumerate(1e-4 * np.eye(2)):
        slopes = (
            surrogate(9 * test_points + step)[0] - surrogate(9 * test_points - step)[0]
        ) / 2e-4
        assert surrogate(9 * test_points)[1][:, at] == pytest.approx(slopes, rel=1e-3, abs=1e-2)
    assert gradients == pytest.approx(true(test_points)[1], abs=0.5)


def test_the_surrogate_smooths_over_a_filters_discontinuities():
    rng = np.random.default_rng(0)
    # These are too many equations for all of them to choose the noise.
    points = rng.normal(0, 1.2, (150, 8))
    errors = rng.normal(0, 0.3, (150, 9))
    training = TrainingSet(
        points, errors[:, 0] - (points**2).sum(axis=1) / 2, errors[:, 1:] - points
    )
    surrogate = Surrogate(Mode(np.zeros(8), 0.0, np.eye(8)), training)
    others = rng.normal(0, 0.8, (200, 8))
    assert np.std(surrogate(others)[0] + (others**2).sum(axis=1) / 2) < 0.3


@pytest.mark.slow
def test_a_chain_that_sticks_starts_again_on_a_better_surrogate(returns, monkeypatch):
    model = je.Gaussian(returns)
    train = _delayed_acceptance.train_surrogate

    def too_narrow(density, mode, *arguments):
        trained = train(density, mode, *arguments)
        training = trained.training
        narrow = training._replace(
            points=mode.point + (training.points - mode.point) / 8, gradients=8 * training.gradients
        )
        sampler = trained.sampler._replace(surrogate=Surrogate(mode, narrow))
        return trained._replace(sampler=sampler)

    monkeypatch.setattr(_delayed_acceptance, "train_surrogate", too_narrow)
    posterior = model.sample(1000, priors={"sigma": 0.2}, **QUIET)
    assert "surrogate" in posterior._method
    assert posterior._statistics["acceptance_rate"].mean() > 0.9
    cdf = exact_cdf(model, stats.norm(0.05, 0.3).logpdf, np.linspace(-2, 2, 4001))
    assert stats.kstest(posterior.draws["mu"][::3], cdf).pvalue > 0.01


@pytest.mark.slow
def test_a_wrong_surrogate_is_corrected(returns, monkeypatch):
    def shifted_surrogate(mode, training):
        return Surrogate(
            mode, training._replace(points=training.points + 0.5 * mode.cholesky[0, 0])
        )

    monkeypatch.setattr(_training, "Surrogate", shifted_surrogate)
    model = je.Gaussian(returns)
    posterior = model.sample(1000, priors={"sigma": 0.2}, **QUIET)
    assert (
        "surrogate" in posterior._method and posterior._statistics["acceptance_rate"].mean() < 0.85
    )
    # This is the default prior of mu.
    cdf = exact_cdf(model, stats.norm(0.05, 0.3).logpdf, np.linspace(-2, 2, 4001))
    assert stats.kstest(posterior.draws["mu"][::3], cdf).pvalue > 0.01


@pytest.mark.slow
def test_a_chain_that_sticks_finds_a_missed_mode(returns, monkeypatch):
    def wide_mode_alone(density, *_):
        return [laplace(density, np.array([-0.1]))]

    monkeypatch.setattr(_sampler, "find_modes", wide_mode_alone)
    model = je.Gaussian(returns[:20])
    prior = pm.NormalMixture.dist([0.5, 0.5], [-0.1, -0.02], [0.05, 0.0005])
    # Trajectories of the wide mode may diverge on the spike.
    priors = {"sigma": 0.2, "mu": prior}
    posterior = allowing(je.ConvergenceWarning, model.sample, 1000, priors=priors, **QUIET)
    assert "between 2 modes" in posterior._method

    def log_prior(mu):
        return np.logaddexp(stats.norm(-0.1, 0.05).logpdf(mu), stats.norm(-0.02, 0.0005).logpdf(mu))

    cdf = exact_cdf(model, log_prior, np.linspace(-0.5, 0.5, 40001))
    assert stats.kstest(posterior.draws["mu"][::3], cdf).pvalue > 0.01


@pytest.mark.slow
def test_two_modes_get_their_shares(returns):
    model = je.Gaussian(returns[:20])
    prior = pm.NormalMixture.dist([0.7, 0.3], [-0.5, 0.5], [0.02, 0.05])
    posterior = model.sample(500, priors={"sigma": 0.2, "mu": prior}, **QUIET)
    assert "between 2 modes" in str(posterior.summary())

    def log_prior(mu):
        low = stats.norm(-0.5, 0.02).logpdf(mu)
        high = stats.norm(0.5, 0.05).logpdf(mu)
        return np.logaddexp(np.log(0.7) + low, np.log(0.3) + high)

    cdf = exact_cdf(model, log_prior, np.linspace(-1, 1, 8001))
    assert 0.2 < cdf(0) < 0.9
    assert stats.kstest(posterior.draws["mu"], cdf).pvalue > 0.01


@pytest.mark.slow
def test_heavy_tails_go_to_nuts(returns):
    # With no jumps, the likelihood does not depend on their mean.
    priors = {"jump_rate": 0.0, "std": 0.02, "mean": pm.Cauchy.dist(0, 0.001)}
    posterior = allowing(
        je.ConvergenceWarning, je.Merton(returns).sample, 100, 100, 2, priors, **QUIET
    )
    assert "NUTS, because the posterior has heavy tails" in str(posterior.summary())
    assert posterior._statistics["tree_depth"].min() > 0


@pytest.mark.slow
def test_nuts_finds_the_same_posterior(returns):
    model = je.Kou(returns)
    held = {"p_up": KOU["p_up"]}
    ours = model.sample(2000, priors=held, **QUIET)
    nuts = allowing(
        je.AccuracyWarning | je.ConvergenceWarning,
        model.sample,
        priors=held,
        method="nuts",
        **QUIET,
    )
    assert ours.gradient_evaluations < nuts.gradient_evaluations / 20
    for name in set(model.param_names) - set(held):
        assert stats.ks_2samp(ours.draws[name][::4], nuts.draws[name][::4]).pvalue > 0.002, name


def test_the_method_must_be_known(returns):
    with pytest.raises(je.ParameterError, match="method must be"):
        je.Gaussian(returns).sample(method="gibbs")
