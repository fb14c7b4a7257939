"""Sampling under NUMBA_DISABLE_JIT, which PyTensor 3 must not compile through."""

import pytest
from cases import run_python

import jumpest as je


@pytest.mark.slow
def test_priors_are_drawn_and_sampled_uncompiled():
    code = """
import warnings, jumpest as je
warnings.simplefilter("ignore")
model = je.Gaussian(je.datasets.sp500_returns("2017", "2017"))
print(len(model.sample_prior(3)), model.sample(40, 40, 1, rng=0, progress=False).params["sigma"])
"""
    draws, sigma = run_python("-c", code, NUMBA_DISABLE_JIT=1).split()
    sample = je.datasets.sp500_returns("2017", "2017")
    assert (draws, float(sigma)) == ("3", pytest.approx(sample.std() * 252**0.5, rel=0.05))
