"""A posterior's `idata` serves ArviZ's plots and its files."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from cases import allowing

import jumpest as je

pytestmark = pytest.mark.slow
QUICK = {"draws": 120, "tune": 40, "chains": 2, "cores": 1, "rng": 0, "progress": False}
NAMES = "EUR/USD", "$x^$"


@pytest.fixture(scope="module")
def of_types():
    times = je.Hawkes.simulate([1.0, 1.0, 2.0], 100, rng=0)
    types = np.random.default_rng(0).choice(NAMES, len(times))
    return allowing(
        je.ConvergenceWarning, je.MultivariateHawkes(times, types, decay="shared").sample, **QUICK
    )


def test_the_posterior_predictive_is_the_model_at_the_draws(sample):
    posterior = allowing(je.ConvergenceWarning, je.Gaussian(sample[:500]).sample, **QUICK)
    simulated = posterior.idata["posterior_predictive"]["observed"]
    assert simulated.shape == (2, 60, 500)
    sigmas = posterior.idata["posterior"]["sigma"].sel(draw=simulated["draw"]).to_numpy()
    ratios = simulated.to_numpy().std(axis=2) * np.sqrt(252) / sigmas
    # The deviation of n normal values has a relative error of 1 / sqrt(2 n).
    assert ratios.mean() == pytest.approx(1, abs=0.01)
    assert ratios.std() == pytest.approx(1000**-0.5, rel=0.2)
    plot = az.plot_ppc if az.__version__.startswith("0.") else az.plot_ppc_dist
    assert plot(posterior.idata) is not None
    plt.close("all")


def test_simulated_events_stand_beside_the_observed_ones(of_types):
    simulated = of_types.idata["posterior_predictive"]["observed"].to_numpy()
    assert simulated.shape[2] == len(of_types.model.times)
    assert np.nanmean(simulated) == pytest.approx(50, rel=0.1)


def test_a_name_with_a_slash_or_a_dollar(of_types, tmp_path):
    of_types.plot_trace().canvas.draw()
    plt.close("all")
    assert of_types.diagnostics["r_hat"]["baseline[EUR/USD]"] < 1.2
    if az.__version__.startswith("0."):
        assert "baseline[EUR/USD]" in of_types.idata["posterior"]
    else:
        pytest.importorskip("h5netcdf")
    of_types.idata.to_netcdf(tmp_path / "draws.nc")
    saved = az.from_netcdf(tmp_path / "draws.nc")["posterior"]["baseline[EUR\N{DIVISION SLASH}USD]"]
    assert saved.to_numpy().ravel().tolist() == of_types.draws["baseline[EUR/USD]"].tolist()


def test_nuts_and_own_priors_take_a_name_with_a_slash(of_types):
    priors = {"baseline[EUR/USD]": pm.Uniform.dist(0.3, 0.4)}
    posterior = allowing(
        je.ConvergenceWarning, of_types.model.sample, priors=priors, method="nuts", **QUICK
    )
    assert posterior.draws["baseline[EUR/USD]"].between(0.3, 0.4).all()
