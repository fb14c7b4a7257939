import pickle
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from cases import CLUSTERED, KOU, ROOT, affine_returns, allowing
from scipy import special, stats

import jumpest as je
from jumpest.estimation.bayes import _arviz
from jumpest.estimation.bayes._density import LogPosterior
from jumpest.estimation.bayes._op import LogLikelihood
from jumpest.plotting._shared import distinct_states

pytestmark = pytest.mark.slow

QUIET = {"progress": False, "rng": 0}
SHORT = QUIET | {"draws": 30, "tune": 30, "chains": 2}


@pytest.fixture(scope="module")
def returns():
    return pd.Series(affine_returns("hawkes", 400, 0), pd.bdate_range("2020-01-01", periods=400))


@pytest.fixture(scope="module")
def posterior(returns):
    return allowing(
        je.ConvergenceWarning, je.HawkesJumpDiffusion(returns).sample, 80, 60, 2, **QUIET
    )


@pytest.fixture(scope="module")
def normal(returns):
    return je.Gaussian(returns[:25]).sample(2000, 200, 2, **QUIET)


def grid_posterior(llf, first, second):
    """Nodes and weights, from a log density on an even grid."""
    weights = np.exp(llf - llf.max())
    return first.ravel(), second.ravel(), (weights / weights.sum()).ravel()


def test_two_parameters_against_quadrature(returns):
    model = je.Kou(returns)
    held = {n: v for n, v in KOU.items() if n not in ("sigma", "jump_rate")}
    found = model.sample(700, 100, 2, held | {"sigma": pm.Gamma.dist(4, 30)}, **QUIET)
    sigma, rate = np.meshgrid(np.geomspace(0.08, 0.15, 25), np.geomspace(1, 120, 25))
    llf = np.vectorize(lambda s, r: model.loglike(held | {"sigma": s, "jump_rate": r}))(sigma, rate)
    # The grid is even in logarithms. The log of jump_rate has its default prior, N(ln 10, 2²).
    llf += (
        stats.gamma.logpdf(sigma, 4, scale=1 / 30)
        + np.log(sigma)
        + stats.norm.logpdf(np.log(rate), np.log(10), 2)
    )
    *nodes, weights = grid_posterior(llf, sigma, rate)
    for name, values in zip(("sigma", "jump_rate"), nodes, strict=True):
        mean = weights @ values
        draws = found.draws[name]
        spread = np.sqrt(weights @ (values - mean) ** 2)
        assert abs(draws.mean() - mean) < 4 * spread / found.diagnostics["ess_bulk"][name] ** 0.5
        assert draws.std() == pytest.approx(spread, rel=0.08)


def test_forecasts_and_prices_carry_the_parameters_uncertainty(normal):
    draws = pd.DataFrame(normal._parameter_draws(100))
    mean = (draws["mu"] - draws["sigma"] ** 2 / 2) / 252
    size = draws["sigma"] / 252**0.5
    forecast = normal.forecast()
    assert forecast.variance.iloc[0, 0] == pytest.approx((size**2).mean() + mean.var(ddof=0))
    assert stats.norm.cdf(
        -forecast.value_at_risk(0.99).iloc[0, 0], mean, size
    ).mean() == pytest.approx(0.01)
    measure = normal.to_risk_neutral(rate=0.02)
    volatility = measure.implied_volatility([95, 100], 0.5, spot=100).loc[100]
    assert volatility[["lower", "upper"]].tolist() == pytest.approx(
        draws["sigma"].quantile([0.025, 0.975]).tolist()
    )
    price = measure.price(je.European(100, 0.5), spot=100).iloc[0]
    assert price["lower"] < price["mean"] < price["upper"]


def test_the_same_seed_gives_the_same_draws_however_the_chains_run(returns):
    model = je.Merton(returns)
    ways = {"cores": 1}, {"cores": 2, "start_method": "spawn"}, {"cores": 1, "rng": 1}
    first, spawned, other = (
        allowing(je.ConvergenceWarning, model.sample, **SHORT | way).draws for way in ways
    )
    pd.testing.assert_frame_equal(first, spawned, check_exact=True)
    assert not np.isin(first["mu"], other["mu"]).any()


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_the_op_and_its_gradient(returns, mode):
    model = je.Kou(returns)
    params = pt.dvector()
    llf, _ = LogLikelihood(model)(params)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*object mode")
        function = pytensor.function([params], [llf, pytensor.grad(3 * llf, params)], mode=mode)
        value, gradient = function(list(KOU.values()))
    assert value == model.loglike(KOU)
    assert gradient == pytest.approx(3 * model.score(KOU).to_numpy())
    # Negative parameters are refused, which the Op reports as an impossible point.
    assert function(-np.ones(6))[0] == -np.inf


def test_nutpie(returns, normal):
    found = allowing(
        je.ConvergenceWarning,
        je.Gaussian(returns[:25]).sample,
        600,
        300,
        2,
        sampler="nutpie",
        **QUIET,
    )
    assert ((found.params - normal.params).abs() < 0.3 * normal.draws.std()).all()
    assert found.divergences == 0 < found.gradient_evaluations


def test_arviz_accepts_the_idata(posterior):
    az = _arviz.load()
    idata = posterior.idata
    assert set(posterior.model.param_names) < set(az.summary(idata).index)
    terms = np.asarray(idata["log_likelihood"]["observed"])
    assert terms[0, 0].sum() == pytest.approx(
        posterior.model.loglike(posterior._parameter_draws()[0]), abs=0.05
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loo = az.loo(idata)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    # The gap is about half the effective number of parameters, of which the model has 8.
    assert -12 < elpd - terms.sum(axis=2).mean() < 0


def test_states_and_their_bands(posterior):
    lower, upper = posterior.conf_int().loc["sigma"]
    assert lower < CLUSTERED["sigma"] < upper
    frame = posterior.states(draws=20)
    returns = posterior.model.returns
    assert frame.index.equals(returns.index)
    for name in "intensity", "volatility":
        assert frame[name].between(frame[f"{name}_lower"], frame[f"{name}_upper"]).all()
    assert frame["jump_probability"][returns.abs().idxmax()] > 0.99
    assert (
        frame["jump_probability"][returns.abs() < 0.005].mean() < frame["jump_probability"].mean()
    )


def test_predictive_checks_tell_a_wrong_model(posterior, returns):
    assert posterior.predictive_checks(rng=0)["pvalue"]["kurtosis"] > 0.1
    wrong = allowing(
        je.ConvergenceWarning, je.Gaussian(returns).sample, 100, 50, 2, **QUIET
    ).predictive_checks(rng=0)
    assert wrong["pvalue"]["kurtosis"] < 0.02


def test_saving_summary_and_plots(posterior, tmp_path):
    text = str(posterior.summary())
    assert all(word in text for word in ("R-hat", "ESS", "Divergences", "branching ratio"))
    posterior.save(tmp_path / "posterior.json")
    for copy in je.load(tmp_path / "posterior.json"), pickle.loads(pickle.dumps(posterior)):
        assert str(copy.summary()) == text
        assert copy.draws.equals(posterior.draws)
    # The returns and the jumps have a panel each. So has the volatility, if its mean over the draws
    # takes another path than the intensity's.
    states = distinct_states(posterior.states(draws=4), ["intensity", "volatility"])
    assert "intensity" in states
    assert len(posterior.plot(draws=4).axes) == 2 + len(states)
    # Each of 8 parameters has two.
    assert len(posterior.plot_trace().axes) == 16


def test_a_version_1_file_opens():
    posterior = je.load(ROOT / "tests" / "fixtures" / "v1-posterior.json")
    # The file holds 2 chains of 20 draws, of 2 parameters, on 30 returns.
    assert posterior.draws.shape == (40, 2)
    assert posterior.idata["log_likelihood"]["observed"].shape == (2, 20, 30)


@pytest.mark.parametrize(
    ("accept", "remedy"), [(0.05, "Raise target_accept"), (0.8, "Raise draws")]
)
def test_bad_diagnostics_say_what_to_do(returns, accept, remedy):
    with pytest.warns(je.ConvergenceWarning) as caught:
        je.Merton(returns).sample(40, 40, 2, target_accept=accept, method="nuts", **QUIET)
    assert any(remedy in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"nu": 1.0}, "no prior for 'nu'"),
        ({"decay": pm.HalfNormal.dist(30)}, "follows from the others.*half_life_years"),
        ({"sigma": pm.Normal.dist(0.2, 0.01)}, "outside its domain: it must be above 0"),
        ({"branching_ratio": pm.Uniform.dist(2, 3)}, "outside its domain"),
        ({"p_up": 1.5}, "between 0 and 1"),
        ({"sigma": stats.gamma(2)}, "PyMC distribution"),
        ({"baseline": pm.Poisson.dist(3)}, "continuous"),
        ([pm.HalfNormal.dist(1)], "must be a dict"),
    ],
)
def test_bad_priors(returns, priors, message):
    with pytest.raises(je.ParameterError, match=message):
        je.HawkesJumpDiffusion(returns).sample(priors=priors)


def test_the_papers_scheme_is_not_smooth(returns):
    with pytest.raises(je.ParameterError, match="step function"):
        je.SESJD(returns, scheme="paper").sample()


def test_prior_predictive(returns):
    model = je.HawkesJumpDiffusion(returns)
    draws = model.sample_prior(2000, rng=0)
    # By default the branching ratio is Beta(2, 2), and the median half-life is 0.02 years.
    assert stats.kstest(draws["excitation"] / draws["decay"], stats.beta(2, 2).cdf).pvalue > 0.001
    assert np.log(2) / draws["decay"].median() == pytest.approx(0.02, rel=0.2)
    paths = model.prior_predictive(20, {"sigma": 0.3, "baseline": 1e-9}, rng=0)
    assert paths.index.equals(returns.index)
    assert paths.std().mean() * 252**0.5 == pytest.approx(0.3, rel=0.03)


def test_a_hierarchy_across_assets(returns):
    models = {"a": je.Gaussian(returns), "b": je.Gaussian(2 * returns)}
    with pm.Model() as whole:
        shared = pm.Normal("mu", 0, 1)
        for name, model in models.items():
            model.to_pymc({"mu": shared, "sigma": pm.LogNormal.dist(-1, 1)}, name)
    point = {"mu": 0.1, "a::sigma_log__": -2.0, "b::sigma_log__": -1.0}
    # These are the point's three coordinates, standardised by their priors.
    expected = stats.norm.logpdf([0.1, -1, 0]).sum()
    expected += models["a"].loglike([0.1, np.exp(-2)]) + models["b"].loglike([0.1, np.exp(-1)])
    assert whole.compile_logp()(point) == pytest.approx(expected)


MODELS = {
    "sesjd": lambda r: je.SESJD(r, m=1, n=12),
    "heston": je.Heston,
    "gamma": je.GammaOUHawkes,
    "bates": je.Bates,
    "hkde": je.HKDE,
    "heston_hawkes": je.HestonHawkes,
    "two_factors": lambda r: je.HestonHawkes(r, factors=2),
    "carma_2_1": lambda r: je.CARMAHawkes(je.Hawkes.simulate([0.4, 0.9, 1.5], 400, rng=0), (2, 1)),
    "pot": lambda r: je.POTHawkes(r, 0.95, (2, 1)),
    "hawkes": lambda r: je.Hawkes(je.Hawkes.simulate([0.4, 0.9, 1.5], 400, rng=0)),
    "carma": lambda r: je.CARMAHawkes(je.Hawkes.simulate([0.4, 0.9, 1.5], 400, rng=0), (3, 2)),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_priors_quantities_map_to_the_parameters_and_back(returns, name):
    model = MODELS[name](returns)
    quantities, to_parameters, to_quantities = model._estimator.priors()
    rng = np.random.default_rng(0)
    given = {q.name: q.domain.from_unconstrained(rng.uniform(0, 1)) for q in quantities}
    values = to_parameters(given)
    assert set(values) == set(model.param_names)
    assert list(model.priors.index) == list(given)
    assert {name: to_quantities(values)[name] for name in given} == pytest.approx(given)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "carma"])
def test_every_model_samples_its_posterior(returns, name):
    """Two quantities against quadrature, with the rest held at the centres of their priors."""
    model = MODELS[name](returns[:200])
    density = LogPosterior(model, None)
    centres = density.values(density.centre)
    free = list(model.priors.index[:2])
    held = {quantity: centres[quantity] for quantity in model.priors.index[2:]}
    found = allowing(je.ConvergenceWarning, model.sample, 150, 50, 2, held, cores=1, **QUIET)
    assert "surrogate" in str(found.summary()) and found.divergences == 0
    density = LogPosterior(found.model, held)
    points = np.array([density.coordinates(values) for values in found._parameter_draws()])
    axes = np.linspace(-5, 5, 11)
    grid = np.dstack(np.meshgrid(axes, axes)).reshape(-1, 2)
    nodes = points.mean(axis=0) + grid @ np.linalg.cholesky(np.cov(points.T)).T
    weights = special.softmax([density.log_density(node) for node in nodes])
    mean = weights @ nodes
    spread = np.sqrt(weights @ (nodes - mean) ** 2)
    errors = spread / np.sqrt(found.diagnostics["ess_bulk"][free].to_numpy())
    assert (np.abs(points.mean(axis=0) - mean) < 4 * errors).all()
    assert points.std(axis=0) == pytest.approx(spread, rel=0.2)
