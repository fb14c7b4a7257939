"""Labelled parameters are matched by their labels, and never by position."""

import pandas as pd
import pytest

import jumpest as je


def test_a_restriction_names_its_parameters(sample):
    fit = je.Gaussian(sample).fit()
    expected = fit.wald_test("sigma = 0.2").statistic
    matrix = pd.DataFrame({"sigma": [1.0], "mu": [0.0]})
    assert fit.wald_test((matrix, [0.2])).statistic == pytest.approx(expected)
    assert fit.t_test(pd.Series({"sigma": 1.0})).effect == pytest.approx(fit.params["sigma"])
    both = pd.DataFrame({"sigma": [1.0, 0.0], "mu": [0.0, 1.0]}, ["first", "second"])
    found = fit.t_test((both, pd.Series({"second": 0.0, "first": 0.2}))).tvalue
    assert found == pytest.approx(fit.t_test("sigma = 0.2, mu = 0").tvalue)
    with pytest.raises(je.ParameterError, match="unknown name 'vol'"):
        fit.t_test(pd.Series({"vol": 1.0}))


def test_the_weights_of_a_state_go_by_label():
    shared = {"kappa": 1.0, "theta": 0.04, "sigma_v": 0.3, "rho": 0.0}
    v0 = pd.Series({"calm": 0.01, "wild": 0.09})
    process = je.HestonProcess(v0=v0, weights=pd.Series({"wild": 0.1, "calm": 0.9}), **shared)
    assert process.weights == (0.9, 0.1)
    with pytest.raises(je.ParameterError, match="different labels"):
        je.HestonProcess(v0=v0, weights=pd.Series({"up": 0.1, "down": 0.9}), **shared)
