import functools
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pytest
from cases import (
    RARE,
    THRESHOLD,
    TWO_FACTORS,
    allowing,
    differences,
    heston_hawkes,
    heston_hawkes_paths,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from jump_particles import jump_particle_filter
from scipy import linalg, special, stats

import jumpest as je
from jumpest.extend import AffineProcess, Diffusion, Dynamics, Jumps
from jumpest.filters.moments._accuracy import COARSE, EXACT
from jumpest.filters.moments._coefficients import Coefficients
from jumpest.filters.moments._filter import MomentPass
from jumpest.filters.moments._latent import may_lie_beyond, residuals
from jumpest.filters.moments._long_run import LongRun

both = pytest.mark.parametrize("values", [RARE, TWO_FACTORS], ids=["one", "two"])


def with_crash(sample, deviations):
    returns = sample.to_numpy()[-200:]
    return np.append(returns, [deviations * sample.std(), 0.01, -0.02])


def test_the_sample_has_the_particle_filters_likelihood(sample):
    # The particle filter of a separate prototype gave 8115.0 +/- 0.1, in 4 runs of 40,000 particles
    # on these returns and values. `python benchmarks/heston_hawkes.py particles` estimates the same
    # number with half as many particles, as 8114.6 +/- 0.2. docs/benchmarks.md gives both.
    assert heston_hawkes(sample, RARE).loglike(RARE) == pytest.approx(8115.0, abs=1.0)


@pytest.mark.parametrize("model", [je.Heston, je.HawkesJumpDiffusion])
@pytest.mark.slow
def test_one_factor_agrees_with_the_mesh_filter(sample, model):
    exact = allowing(je.BoundaryWarning | je.IdentificationWarning, model(sample).fit)
    affine_model = type(
        "Moments",
        (je.extend.AffineModel,),
        {"family": exact.model._processes.at_rest(exact._values)},
    )
    approximate = affine_model(sample).fix(exact.params)
    assert approximate.llf == pytest.approx(exact.llf, abs=1.5)
    assert np.corrcoef(approximate.resid, exact.resid)[0, 1] > 0.9995
    for information in "predicted", "filtered", "smoothed":
        ratios = (
            getattr(approximate, information)["volatility"]
            / getattr(exact, information)["volatility"]
        )
        assert np.abs(np.log(ratios)).median() < 0.015, information


@pytest.mark.slow
def test_a_state_that_stands_still_gives_the_constant_model(sample):
    law = {"p_up": 0.35, "rate_up": 50.0, "rate_down": 35.0}
    kou = je.Kou(sample).fix({"mu": 0.05, "sigma": 0.2, "jump_rate": 12.0} | law)
    still = {"mu": 0.05, "v0": 0.04, "kappa": 3.0, "theta": 0.04, "sigma_v": 0.0, "rho": 0.0}
    process = je.HestonProcess(**still, jump_rate=12.0, jumps=kou.process.jumps)
    run = MomentPass(Coefficients(process), 1 / 252, sample.to_numpy(), EXACT)
    assert run.llf_obs == pytest.approx(kou.llf_obs.to_numpy(), abs=1e-3)


@functools.cache
def around_brexit(factors):
    """The filter's results on five months, and four runs of the particle filter."""
    values = [RARE, TWO_FACTORS][factors - 1]
    returns = je.datasets.sp500_returns("2016-04", "2016-08").to_numpy()
    runs = [jump_particle_filter(values, THRESHOLD, returns, 5000, seed) for seed in range(4)]
    return heston_hawkes(returns, values).fix(values), np.array(runs)


TOO_LOW = pytest.mark.xfail(
    strict=True, reason="With two factors the likelihood of these calm months is 0.8 too low."
)


@pytest.mark.parametrize("factors", [1, pytest.param(2, marks=TOO_LOW)])
@pytest.mark.slow
def test_a_particle_filter_has_the_same_likelihood(factors):
    result, runs = around_brexit(factors)
    llfs = runs[:, :, 0].sum(axis=1)
    assert stats.sem(llfs) < 0.3
    assert special.logsumexp(llfs, b=1 / 4) == pytest.approx(result.llf, abs=0.6)


@pytest.mark.parametrize("factors", [1, 2])
@pytest.mark.slow
def test_a_particle_filter_has_the_same_states(factors):
    result, runs = around_brexit(factors)
    chance, *variances, excess = runs.mean(axis=0).T[1:]
    assert chance.max() > 0.5
    assert np.abs(result.filtered["jump_probability"] - chance).max() < 0.08
    means = result._latent.states.filtered.mixture @ np.eye(len(variances) + 1)
    assert means[:, :-1].sum(axis=1) == pytest.approx(sum(variances), rel=0.1, abs=0.003)
    assert np.abs(means[:, -1] - excess).max() < 0.15 * excess.max()


@both
@pytest.mark.parametrize("deviations", [0.5, -50])
@pytest.mark.slow
def test_the_score_is_the_gradient(sample, values, deviations):
    model = allowing(je.DataWarning, heston_hawkes, with_crash(sample, deviations), values)
    gradient = model.score(values) * list(values.values())
    assert gradient.to_numpy() == pytest.approx(differences(model.loglike, values), abs=5e-5)


@pytest.mark.parametrize("name", ["excitation", "cojump", "sigma_v"])
def test_the_score_at_a_zero(sample, name):
    model = heston_hawkes(sample[:400], RARE)
    values = RARE | {name: 0.0}
    step = 1e-5 * RARE[name]
    slope = (model.loglike(values | {name: step}) - model.loglike(values)) / step
    assert model.score(values)[name] == pytest.approx(slope, rel=2e-3)


@both
@pytest.mark.parametrize("deviations", [-50, -12, 1, 50])
@pytest.mark.slow
def test_a_crash_has_the_density_of_the_pricing_equations(sample, values, deviations):
    """By a plain sum over a shifted line, from SciPy's solution of the Riccati equations."""
    returns = with_crash(sample, deviations)
    result = allowing(je.DataWarning, heston_hawkes, returns, values).fix(values)
    x = returns[200]
    tilt = np.sign(x) * min(2 * abs(deviations), 40)
    step = 1.0
    u = np.arange(step / 2, 5000, step)
    exponents = result.process._return_transform.transform_exponents(tilt + 1j * u, 1 / 252)
    terms = (
        result._latent.states.filtered.mixture[199:200].transform(exponents)[:, 0] * step / np.pi
    )
    terms *= np.exp(-(tilt + 1j * u) * x - (u / 3500) ** 16)
    assert result.llf_obs[200] == pytest.approx(np.log(terms.real.sum()), abs=1e-3)
    tail = abs((terms / (tilt + 1j * u)).real.sum())
    assert result.resid[200] == pytest.approx(-np.sign(x) * special.ndtri(tail), abs=1e-3)
    for frame in result.predicted, result.filtered, result.smoothed:
        assert np.isfinite(frame).all(axis=None) and (frame >= 0).all(axis=None)


def test_the_likelihood_is_smooth_on_the_way_to_a_crash(sample):
    models = (
        allowing(je.DataWarning, heston_hawkes, with_crash(sample, -d), RARE)
        for d in np.linspace(8, 50, 85)
    )
    assert np.abs(np.diff([model.loglike(RARE) for model in models], 4)).max() < 2e-3


@both
@pytest.mark.slow
def test_states_jumps_and_residuals_are_calibrated(values):
    returns, jumps, intensity = heston_hawkes_paths(values, 20_000, 0)
    result = heston_hawkes(returns, values).fix(values)
    errors = []
    assert stats.kstest(result.resid, "norm").pvalue > 0.01
    for frame in result.predicted, result.filtered, result.smoothed:
        chance = frame["jump_probability"].to_numpy()
        for part in chance < 0.02, (chance >= 0.02) & (chance < 0.4), chance >= 0.4:
            spread = np.sqrt((chance * (1 - chance))[part].sum())
            assert abs(((jumps > 0) - chance)[part].sum()) <= 4 * spread
        errors.append(np.mean((frame["intensity"] - intensity) ** 2))
    assert errors[0] > errors[1] > errors[2]


@pytest.mark.slow
@both
@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_the_state_is_always_a_true_law(sample, values, seed):
    rng = np.random.default_rng(seed)
    perturbed = {
        n: v * rng.uniform(0.3, 1 if "rho" in n or n == "excitation" else 3)
        for n, v in values.items()
    }
    perturbed["decay"] = perturbed["excitation"] / rng.uniform(0.05, 0.98)
    run = heston_hawkes(sample[200:500], values)._likelihood.checked(perturbed).run
    laws = run.mixtures(run.laws)
    assert np.isfinite(run.llf_obs).all() and (laws.shapes > 0).all() and (laws.scales >= 0).all()
    assert np.isfinite(list(run.gradient().values())).all()


@both
def test_the_filter_starts_from_the_long_run_law(sample, values):
    coefficients = heston_hawkes(sample, values)._likelihood.coefficients(values)
    terms = LongRun(coefficients).terms
    dynamics = coefficients.process._affine_form
    size = dynamics.factor_count
    flow = dynamics.mean_generator[:-1, :-1].T
    mean = terms[1 : 1 + size]
    assert mean == pytest.approx(dynamics.long_run_mean)
    covariance = linalg.solve_continuous_lyapunov(flow, -dynamics.long_run_covariation()[1:, 1:])
    assert 2 * terms[1 + size : 1 + 2 * size] - mean**2 == pytest.approx(covariance.diagonal())


@dataclass(frozen=True, kw_only=True)
class Coupled(AffineProcess):
    """Each factor pushes the other, and both jump by one exponential variable."""

    factors = ("fast", "slow")
    fast: float = 0.02
    slow: float = 0.02
    kappa: float = 8.0
    theta: float = 0.02
    sigma_v: float = 0.5

    def dynamics(self, fast, slow):
        drift = [self.kappa * (slow - fast), self.theta + 0.3 * fast - 2 * slow]
        shocks = [Diffusion(fast, [self.sigma_v, 0], -0.7), Diffusion(slow, [0, 0.1])]
        jumps = Jumps(1 + 20 * fast + 5 * slow, shift=[0.01, 0.0], rise=[0.02, self.theta / 4])
        return Dynamics(drift, shocks, jumps)


def test_the_long_run_law_of_coupled_factors_and_its_gradient():
    weights = np.arange(1.0, 7.0)

    def expected_terms(process):
        form = process._affine_form
        mean = np.array(form.long_run_mean)
        flow = form.mean_generator[:-1, :-1].T
        products = linalg.solve_continuous_lyapunov(flow, -form.long_run_covariation()[1:, 1:])
        products += np.outer(mean, mean)
        return np.array([1.0, *mean, *products.diagonal() / 2, products[0, 1]])

    process = Coupled()
    coefficients = Coefficients(process)
    law = LongRun(coefficients)
    assert law.terms == pytest.approx(expected_terms(process), rel=1e-12)
    gradient = defaultdict(float)
    coefficients.pull_back(law.pull_back(weights), gradient)
    for name in "kappa", "theta", "sigma_v":
        value = getattr(process, name)
        up, down = (replace(process, **{name: value * (1 + h)}) for h in (1e-5, -1e-5))
        slope = weights @ (expected_terms(up) - expected_terms(down)) / (2e-5 * value)
        assert gradient[name] == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("tail", [1e-4, 1e-6, 1e-9])
def test_every_return_far_in_a_tail_is_among_those_of_low_density(sample, tail):
    returns = sample.to_numpy()[-500:].copy()
    returns[50:450:40] = np.geomspace(0.04, 0.6, 10) * np.resize([1, -1], 10)
    run = heston_hawkes(returns, RARE)._likelihood.checked(RARE).run
    rows = may_lie_beyond(run, tail)
    every = residuals(run)
    far = np.flatnonzero(special.ndtr(-np.abs(every)) < tail)
    assert len(far) and set(far) <= set(rows)
    np.testing.assert_array_equal(residuals(run, rows), every[rows])


@pytest.mark.parametrize("accuracy", [COARSE, EXACT], ids=["coarse", "exact"])
@pytest.mark.parametrize("floor", [0.002, 0.1])
def test_a_table_leaves_out_only_what_is_negligible(sample, monkeypatch, accuracy, floor):
    values = RARE | {"variance_floor": floor}
    likelihood = heston_hawkes(with_crash(sample, -40), values)._likelihood
    short = likelihood.run(values, accuracy)
    monkeypatch.setattr(MomentPass, "_cutoff", lambda run, depth: np.inf)
    whole = likelihood.run(values, accuracy)
    assert len(short.table) < len(whole.table)
    assert np.abs(short.llf_obs - whole.llf_obs).max() < 1e-6 * accuracy.tolerance + 1e-13


def test_what_cannot_be_filtered_is_refused_or_named(sample):
    model = heston_hawkes(sample, RARE)
    with pytest.raises(je.ParameterError, match="branching ratio is 1.5"):
        model.loglike(RARE | {"excitation": 150.0})
    stale = allowing(
        je.DataWarning, heston_hawkes, sample[:300].where(np.arange(300) % 3 == 0, 0.0), RARE
    )
    with pytest.warns(je.AccuracyWarning, match="cannot resolve"):
        stale.loglike(RARE | {"variance_floor": 0.0, "sigma_v": 8.0, "rho": 0.0, "mu": 0.0})
