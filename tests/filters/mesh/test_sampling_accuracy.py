"""The meshes that a sampler uses, against the checked likelihood."""

import numpy as np
import pytest

import jumpest as je
from jumpest.filters.mesh._filter import _MAX_SAMPLING_ERROR, ROUGH_RESOLUTION
from jumpest.filters.mesh._mesh import Resolution

HESTON = {"mu": 0.0, "kappa": 6.0, "theta": 0.05, "sigma_v": 0.76, "rho": -0.86}
DENSE = Resolution(2**0.25)
SPARSE = DENSE._replace(is_sparse=True)


def test_a_sparse_mesh_agrees_with_a_dense_one():
    likelihood = je.Heston(je.datasets.sp500_returns("2008", "2008"))._likelihood
    dense = likelihood.evaluate(HESTON, gradient=True, accuracy=DENSE)
    sparse = likelihood.evaluate(HESTON, gradient=True, accuracy=SPARSE)
    assert sparse.accuracy.resolution.is_sparse
    assert len(sparse.accuracy.sampled_terms) < 0.7 * len(dense.accuracy.sampled_terms)
    assert sparse.llf_obs == pytest.approx(dense.llf_obs, abs=_MAX_SAMPLING_ERROR / 5)
    assert sparse.gradient == pytest.approx(dense.gradient, rel=0.01, abs=0.01)


def test_a_return_of_very_low_density_gets_a_dense_mesh():
    returns = je.datasets.sp500_returns("2017", "2017").copy()
    returns.iloc[200] = 0.025
    likelihood = je.Heston(returns)._likelihood
    sparse = likelihood.evaluate(HESTON, accuracy=SPARSE)
    assert not sparse.accuracy.resolution.is_sparse
    assert sparse.llf == likelihood.evaluate(HESTON, accuracy=DENSE).llf


@pytest.mark.slow
def test_a_strong_leverage_effect_gets_a_finer_mesh():
    likelihood = je.Heston(je.datasets.sp500_returns("2007-06-19", "2017-05-22"))._likelihood
    rng = np.random.default_rng(0)
    draws = [{n: v * rng.lognormal(0, 0.03) for n, v in HESTON.items()} for _ in range(15)]
    chosen = likelihood.cheapest_accuracy([HESTON | {"rho": rho} for rho in (-0.81, -0.86, -0.91)])

    def spread(accuracy):
        return np.std(
            [
                likelihood.evaluate(draw, accuracy=accuracy).llf - likelihood.evaluate(draw).llf
                for draw in draws
            ]
        )

    assert spread(chosen) < 0.15 < spread(ROUGH_RESOLUTION)


def test_a_weak_leverage_effect_keeps_the_cheapest_mesh():
    likelihood = je.Heston(je.datasets.sp500_returns("2010", "2010"))._likelihood
    draws = [HESTON | {"sigma_v": 0.4, "rho": rho} for rho in (-0.3, -0.2, -0.1)]
    chosen = likelihood.cheapest_accuracy(draws)
    assert chosen.fineness == ROUGH_RESOLUTION.fineness
    assert chosen.is_sparse
