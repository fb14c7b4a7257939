import numpy as np
import pandas as pd
import pytest
from cases import AFFINE, CLUSTERED, GAMMA, HESTON, KOU, MERTON, affine_returns, differences
from hypothesis import given
from hypothesis import strategies as st
from particles import particle_filter
from scipy import linalg, special, stats

import jumpest as je
from jumpest.filters.core._state_laws import _as_probabilities
from jumpest.filters.mesh import _stencils
from jumpest.filters.mesh._mesh import Resolution
from jumpest.filters.mesh._spectrum import MatrixExponential


def assert_particles_agree(llfs, llf):
    # The likelihood is unbiased, not its log. A judge that is noisier than this proves nothing.
    assert stats.sem(llfs) < 0.3
    assert special.logsumexp(llfs, b=1 / len(llfs)) == pytest.approx(llf, abs=0.4)


@pytest.mark.parametrize("name", AFFINE)
@pytest.mark.slow
def test_a_particle_filter_agrees(name):
    build, values = AFFINE[name]
    returns = affine_returns(name, 400, 0)
    result = build(returns).fix(values)
    runs = [particle_filter(values, returns, 4000, seed) for seed in range(6)]
    assert_particles_agree([llf for llf, _ in runs], result.llf)
    filtered = result._latent.states.filtered
    ours = filtered.weights @ filtered.nodes[:, 0]
    errors = np.mean([means for _, means in runs], axis=0) - ours
    # After a rare, large jump few particles survive, and their mean is noisy for days.
    assert np.quantile(np.abs(errors), 0.9) < 0.1 * ours.std()


@pytest.mark.parametrize("name", AFFINE)
def test_one_return_has_the_density_of_the_riccati_equations(name, sample):
    """After a year of history, by Fourier inversion of the process's own transform."""
    build, values = AFFINE[name]
    result = build(sample.iloc[:250]).fix(values)
    u = np.arange(0.5, 6000) * 2.0
    transform = result.forecast()._predictive.characteristic_function(1, u)[0]
    for x in -0.06, -0.01, 0.002, 0.03:
        density = (transform * np.exp(-1j * u * x)).real.sum() * 2 / np.pi
        new = result.append(pd.Series(x, sample.index[250:251]))
        assert new.llf_obs.iloc[-1] == pytest.approx(np.log(density), abs=2e-3)


@pytest.mark.parametrize("name", AFFINE)
def test_score_is_the_gradient(name):
    build, values = AFFINE[name]
    model = build(affine_returns(name, 300, 1))
    mesh = model._likelihood.evaluate(values).accuracy
    expected = differences(
        lambda v: model._likelihood.evaluate(v, accuracy=mesh).llf_obs.sum(), values
    )
    assert (model.score(values) * pd.Series(values)).to_numpy() == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("name", ["hawkes", "hawkes-busy", "gamma", "heston", "hkde"])
def test_a_finer_and_wider_mesh_changes_little(name, sample):
    build, values = AFFINE[name]
    model = build(sample)
    llf_obs, _, mesh = model._likelihood.evaluate(values)
    resolution = Resolution(
        1.5 * mesh.resolution.fineness,
        mesh.resolution.top_extensions + 1,
        0,
        mesh.resolution.return_extensions + 1,
    )
    assert model._likelihood.evaluate(values, accuracy=resolution).llf_obs.sum() == pytest.approx(
        llf_obs.sum(), abs=0.2
    )


@pytest.mark.slow
def test_a_particle_filter_agrees_on_real_returns_and_dozens_of_jumps_a_day(sample):
    # These values are an input, not a reference: the particle filter supplies the expected result.
    returns = sample.iloc[:200]
    values = dict(zip(GAMMA, [0.07, 106, 358862, 151.2, 2478, 5.5, 0.003], strict=True))
    llfs = [particle_filter(values, returns.to_numpy(), 2000, seed)[0] for seed in range(6)]
    assert_particles_agree(llfs, je.GammaOUHawkes(returns).loglike(values))


def test_a_long_chain_tends_to_the_hawkes_process(sample):
    coarse, fine = (
        je.SESJD(sample, m=m, n=50 * m, timing="average").loglike(CLUSTERED) for m in (6, 12)
    )
    # The chain's error is in proportion to 1 / m.
    limit = 2 * fine - coarse
    assert je.HawkesJumpDiffusion(sample).loglike(CLUSTERED) == pytest.approx(limit, abs=0.5)


@pytest.mark.parametrize(("constant", "values"), [(je.Kou, KOU), (je.Merton, MERTON)])
def test_a_state_that_stands_still_gives_the_constant_models(sample, constant, values):
    expected = constant(sample).fix(values)
    law = dict(list(values.items())[3:])
    normal = "std" in values
    hawkes = je.HawkesJumpDiffusion(sample, "normal" if normal else "double_exponential")
    steady = [values["mu"], 3, values["sigma"] ** 2, 0, -0.5, values["jump_rate"], *law.values()]
    for result in (
        hawkes.fix([values["mu"], values["sigma"], values["jump_rate"], 0, 10, *law.values()]),
        (je.Bates if normal else je.HKDE)(sample).fix(steady),
    ):
        assert result.llf == pytest.approx(expected.llf, abs=0.005)
        assert stats.norm.cdf(result.resid) == pytest.approx(
            stats.norm.cdf(expected.resid), abs=1e-5
        )
        for frame in "predicted", "filtered", "smoothed":
            pd.testing.assert_frame_equal(
                getattr(result, frame), getattr(expected, frame), rtol=1e-4, atol=2e-4
            )


def test_score_where_there_is_no_excitation(sample):
    model = je.HawkesJumpDiffusion(sample)
    values = CLUSTERED | {"excitation": 0.0}
    slope = (model.loglike(values | {"excitation": 1e-4}) - model.loglike(values)) / 1e-4
    assert model.score(values)["excitation"] == pytest.approx(slope, rel=2e-3)


@pytest.mark.parametrize("name", ["hawkes", "gamma", "bates"])
@pytest.mark.slow
def test_states_and_residuals_are_calibrated(name, sample):
    build, values = AFFINE[name]
    paths = build(sample)._processes.at_rest(values).simulate_paths(20_000, rng=2)
    result = build(paths.returns[0].to_numpy()).fix(values)
    assert stats.kstest(result.resid, "norm").pvalue > 0.01
    jumped = paths.jumps[0].to_numpy() > 0
    intensity = paths.intensity[0].to_numpy()
    errors = []
    for frame in result.predicted, result.filtered, result.smoothed:
        chance = frame["jump_probability"].to_numpy()
        for part in chance < np.median(chance), chance > np.quantile(chance, 0.95):
            spread = np.sqrt((chance * (1 - chance))[part].sum())
            assert abs((jumped - chance)[part].sum()) < 4 * spread
        assert frame["intensity"].mean() == pytest.approx(intensity.mean(), rel=0.04)
        errors.append(np.mean((frame["intensity"] - intensity) ** 2))
    assert name == "bates" or errors[0] > errors[1] > errors[2]


def test_a_crash_extends_the_mesh_and_changes_nothing_before_it(sample):
    calm = sample.loc["2013":"2014"]
    wild = calm.copy()
    wild["2014-12-15"] = -0.3
    before, after = (je.HawkesJumpDiffusion(r).fix(CLUSTERED) for r in (calm, wild))
    assert len(after._latent.states.filtered.nodes) > len(before._latent.states.filtered.nodes)
    for one, other in (before.filtered, after.filtered), (before.resid, after.resid):
        assert other[:"2014-12-12"].to_numpy() == pytest.approx(
            one[:"2014-12-12"].to_numpy(), rel=1e-11
        )


@pytest.mark.slow
def test_parameters_that_cannot_explain_the_returns_warn(sample):
    crisis = sample.loc["2008"]
    with pytest.warns(je.AccuracyWarning, match="only rough|all but impossible"):
        # This is a loose ceiling, not a reference value. A failed mesh must not inflate the result.
        assert je.Heston(crisis).loglike(HESTON | {"sigma_v": 0.05}) < 600
    with pytest.warns(je.AccuracyWarning, match="2008-05-02 is all but impossible"):
        je.Heston(crisis.mask(crisis.index == "2008-05-02", 0.35)).loglike(HESTON)


def test_a_state_with_no_long_run_is_refused(sample):
    # The branching ratio is the excitation of 60 over the decay of 30.
    with pytest.raises(je.ParameterError, match="branching ratio is 2"):
        je.HawkesJumpDiffusion(sample).loglike(CLUSTERED | {"excitation": 60})
    with pytest.raises(je.ParameterError, match="exists only below 1"):
        je.GammaOUHawkes(sample).loglike(GAMMA | {"decay": 10})
    with pytest.raises(je.ParameterError, match="too many scales"):
        je.HawkesJumpDiffusion(sample).loglike(CLUSTERED | {"sigma": 1e-6})


@given(st.integers(0, 1000), st.floats(0.01, 300))
def test_exponential_and_its_derivative(seed, size):
    rng = np.random.default_rng(seed)
    first, direction = rng.normal(size=(2, 3, 6, 6, 2)).view(complex)[..., 0]
    matrices = size * (first / 6 - 1.2 * np.eye(6))
    exponential = MatrixExponential(matrices)
    for at, change in enumerate(exponential.derivative(direction)):
        expected = linalg.expm_frechet(matrices[at], direction[at])
        assert exponential.value[at] == pytest.approx(expected[0], abs=1e-11)
        assert change == pytest.approx(expected[1], abs=1e-9)


@given(st.floats(0.05, 0.3), st.floats(0, 2))
def test_stencils_are_exact_for_polynomials(step, distance):
    nodes = np.expm1(step * np.arange(30))
    inner = nodes + distance < nodes[-6]
    for matrix, expected in (
        (_stencils.derivative(nodes, 1, -1), 4 * nodes**3),
        (_stencils.derivative(nodes, 2), 12 * nodes**2),
        (_stencils.shift(nodes, distance, 0), (nodes + distance) ** 4),
        (_stencils.shift(nodes, distance, 1), 4 * (nodes + distance) ** 3),
    ):
        assert (matrix @ nodes**4)[inner] == pytest.approx(expected[inner], rel=1e-8, abs=1e-8)


def test_weights_become_probabilities_with_their_moments():
    nodes = np.arange(1.0, 7.0)
    weights = np.array([-0.02, 0.2, 0.5, 0.3, 0.03, -0.01])
    values, law = _as_probabilities(nodes, weights)
    assert law.min() > 0
    assert [law @ values**k for k in range(3)] == pytest.approx(
        [weights @ nodes**k for k in range(3)]
    )
