"""Smoothed states, where rare and strongly exciting jumps make the intensity's law very skewed."""

import numpy as np
import pytest
from cases import RARE, THRESHOLD, TWO_FACTORS
from jump_particles import jump_particle_filter
from numpy.testing import assert_allclose

import jumpest as je
from jumpest.processes.affine._gamma_mixture import GammaMixture

SKEWED = {"baseline": 0.3, "excitation": 50.0, "decay": 62.0, "cojump": 2.5, "sigma_v": 0.5}
MEASUREMENT = {"rv_scale": 0.7, "rv_leverage": 0.0, "rv_size": 0.0}
MEASUREMENT |= {"rv_noise": 0.35, "rv_degrees": 6.0}


def fixed(values, measured):
    """On a year with a crash. Nearby squared returns stand in for the measure."""
    returns = je.datasets.sp500_returns("2011", "2011")
    noise = np.random.default_rng(0).lognormal(0, 0.35, len(returns))
    rv = 0.7 * (returns**2).rolling(7, 1, True, "triang").mean() * noise if measured else None
    model = je.HestonHawkes(returns, THRESHOLD, 1 + ("kappa_slow" in values), rv)
    return model.fix(values | SKEWED | (MEASUREMENT if measured else {})), rv


@pytest.mark.parametrize("measured", [False, True])
@pytest.mark.parametrize("values", [RARE, TWO_FACTORS], ids=["one", "two"])
@pytest.mark.slow
def test_smoothing_comes_nearer_to_a_particle_smoother(values, measured):
    result, rv = fixed(values, measured)
    returns = result.model.returns
    options = {"rv": rv} if measured else {}
    reference = jump_particle_filter(
        result._values, THRESHOLD, returns, 20_000, 0, lag=30, **options
    )
    floor = values.get("variance_floor", 0.0)
    errors = []
    states = result._latent.states
    for law in states.filtered, states.smoothed:
        *variances, excess = law.mixture.mean().T
        ratios = (floor + sum(variances)) / (floor + reference[:, 2:-1].sum(axis=1))
        errors.append(
            np.sqrt(np.mean([np.log(ratios) ** 2, (excess - reference[:, -1]) ** 2], axis=1))
        )
    assert errors[1][0] < 0.6 * errors[0][0] and errors[1][1] < errors[0][1]


@pytest.mark.parametrize("measured", [False, True])
def test_the_smoothed_volatility_does_not_flicker(measured):
    result, _ = fixed(RARE, measured)
    smoothed = result.smoothed
    filtered = result.filtered
    assert_allclose(smoothed.iloc[-1, :2], filtered.iloc[-1, :2], rtol=1e-3)
    assert np.log(smoothed["volatility"]).diff().min() > -0.3
    assert smoothed["jump_probability"].between(0, 1, "right").all()


def test_a_mixture_has_the_moments_of_its_draws():
    rng = np.random.default_rng(0)
    law = GammaMixture(np.array([[[1.0, 0.5], [0.0, 2.0]]]), np.array([[[1.0, 4.0], [3.0, 0.5]]]))
    draws = law.draw(400_000, rng)[0]
    assert_allclose(law.mean()[0], draws.mean(axis=0), rtol=0.01)
    assert_allclose(law.covariance()[0], np.cov(draws.T), rtol=0.05, atol=0.05)
