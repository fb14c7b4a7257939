"""The bridge for every family: its density process, its fitted tilts, and the way back."""

import math

import numpy as np
import pandas as pd
import pytest
from cases import AFFINE
from measures import FAMILIES
from numpy.testing import assert_allclose
from scipy import stats

import jumpest as je
from jumpest.processes.affine._tilt import AffineTilt

PHYSICAL = {
    name: process._parameter_set.replace({"mu": 0.07}) for name, process in FAMILIES.items()
}
JUMPING = [name for name in FAMILIES if name != "black_scholes"]
VARIANCE_PREMIA = {"heston": 0.8, "bates": -1.5, "merton_cir": 0.4, "heston_hawkes": 0.8}
STRIKES = np.array([90.0, 100.0, 110.0])


def weighted_paths(physical, tilt, premium, growth, variance_premium=0.0):
    """Log returns over half a year under P, and the density of Q on each path.

    Given everything else, the independent Brownian motion is normal, and its shift is the one that
    leaves the price its martingale drift. The density of that shift is taken in one piece.
    """
    rng = np.random.default_rng(0)
    law = physical._jump_law
    activity = physical._path_simulator.draw_activity(
        np.array([0.5]), (300_000 if premium or variance_premium else 70_000), rng
    )
    jumps = physical._path_simulator.draw_compensated_jumps(activity, rng)
    rest = physical._path_simulator.conditional_drift(activity, 0.5) + jumps
    logs = np.zeros_like(rest)
    compensator = 0.0
    if law is not None:
        level = law.transform(tilt)
        scale = 1.0 if premium is None else premium / level
        sums = jumps + law._jump_sizes.compensator * activity.exposure
        logs += tilt * sums - (scale * level - 1) * activity.exposure
        logs += activity.jumps * math.log(scale) if premium else 0.0
        compensator = scale * (law.transform(tilt + 1) - level) - law._jump_sizes.compensator
    # The state's own Brownian motion is tilted as the jumps are, and by the variance premium.
    if variance_premium:
        p = physical.params
        tilt += (
            variance_premium
            / p["rho"]
            / (p["sigma_v"] if "sigma_v" in p else p["vol"] * p["sigma"])
        )
    driven = activity.brownian_variance - activity.variance
    logs += tilt * (activity.shock + driven / 2) - tilt**2 * driven / 2
    shift = (growth - physical.mu) * 0.5 - compensator * activity.exposure - tilt * driven
    noise = rng.normal(0.0, np.sqrt(activity.variance))
    logs += shift * (noise - shift / 2) / activity.variance
    return (rest + noise)[0], np.exp(logs[0])


@pytest.mark.parametrize(
    ("family", "variance_premium"),
    [(name, None) for name in FAMILIES] + list(VARIANCE_PREMIA.items()),
)
@pytest.mark.slow
def test_reweighted_physical_paths_give_the_price(family, variance_premium):
    physical = PHYSICAL[family]
    premium = 1.1 if family in ("kou", "merton", "sesjd", "carma_hawkes") else None
    q = je.RiskNeutral.from_physical(
        physical,
        rate=0.03,
        esscher=-1.0,
        intensity_premium=premium,
        variance_premium=variance_premium,
    )
    returns, density = weighted_paths(physical, -1.0, premium, 0.03, variance_premium)
    payoffs = np.maximum(STRIKES[:, None] - 100 * np.exp(returns), 0) * density * math.exp(-0.015)
    prices = q.price(je.European(STRIKES, 0.5, "put"), spot=100)
    assert abs(density.mean() - 1) < 4 * stats.sem(density)
    assert (np.abs(payoffs.mean(axis=1) - prices) < 4 * stats.sem(payoffs, axis=1)).all()
    assert stats.sem(payoffs[1]) < 0.01 * prices[1]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_way_back(family):
    q = je.RiskNeutral.from_physical(PHYSICAL[family], rate=0.03, dividend=0.01)
    assert q.to_physical() == PHYSICAL[family]
    bare = je.RiskNeutral(q.process, rate=0.03, dividend=0.01)
    for back in (bare.to_physical(esscher=q.esscher), bare.to_physical(mu=0.07)):
        assert_allclose(back.params, PHYSICAL[family].params)
        assert back._latent_state.values() == pytest.approx(PHYSICAL[family]._latent_state.values())


@pytest.mark.parametrize("family", VARIANCE_PREMIA)
@pytest.mark.parametrize("variance_premium", [-4.0, 1.0])
def test_the_way_back_with_a_variance_premium(family, variance_premium):
    physical = PHYSICAL[family]
    q = je.RiskNeutral.from_physical(physical, rate=0.03, variance_premium=variance_premium)
    assert (q.variance_premium, q.premia["value"]["reversion_premium"]) == (
        variance_premium,
        variance_premium,
    )
    bare = je.RiskNeutral(q.process, rate=0.03)
    for given in {"esscher": q.esscher}, {"mu": 0.07}:
        back = bare.to_physical(**given, variance_premium=variance_premium)
        assert_allclose(back.params, physical.params)
        assert back._latent_state.values() == pytest.approx(physical._latent_state.values())


def test_a_variance_premium_slows_the_reversion_and_allows_a_larger_tilt():
    q = je.RiskNeutral.from_physical(PHYSICAL["heston"], rate=0.03, esscher=-7, variance_premium=-2)
    # Under Q the reversion is kappa - rho sigma_v tilt - premium, and kappa theta is unchanged.
    kappa = 3 - 0.6 * 0.8 * 7 + 2
    assert q.params[["kappa", "theta"]].tolist() == pytest.approx([kappa, 3 * 0.05 / kappa])
    back = je.RiskNeutral(q.process, rate=0.03).to_physical(
        esscher=-7, variance_premium=-2, mu=0.07
    )
    assert_allclose(back.params, PHYSICAL["heston"].params)


@pytest.mark.parametrize("family", VARIANCE_PREMIA)
def test_the_general_variance_premium_is_the_closed_form(family):
    physical = PHYSICAL[family]
    u = np.array([0.5, 3.0, 10.0])
    general = AffineTilt(physical).with_variance_premium(0.7)
    closed = physical._esscher_tilt.with_variance_premium(0.7)
    assert_allclose(general.characteristic_function(u, 1), closed.characteristic_function(u, 1))


@pytest.mark.parametrize("family", JUMPING)
def test_a_fitted_tilt_recovers_the_markets(family):
    physical = PHYSICAL[family]
    market = je.RiskNeutral.from_physical(physical, rate=0.03, esscher=-1.5)
    volatility = market.implied_volatility(STRIKES, 0.25, spot=100)
    quotes = pd.DataFrame({"strike": STRIKES, "maturity": 0.25, "implied_volatility": volatility})
    for target in (
        {"vix": market.vix()},
        {"variance_swaps": {1.0: market.variance_swap_rate(1.0)}},
        {"quotes": quotes, "spot": 100},
    ):
        q = je.RiskNeutral.from_physical(physical, rate=0.03, **target, state="filtered")
        assert q.esscher == pytest.approx(-1.5, abs=1e-4)


def test_a_tilt_and_a_premium_are_fitted_together():
    market = je.RiskNeutral.from_physical(
        PHYSICAL["hawkes"], rate=0.03, esscher=-2, intensity_premium=1.3
    )
    prices = market.price(je.European(STRIKES, 0.25, "put"), spot=100)
    quotes = pd.DataFrame({"strike": STRIKES, "maturity": 0.25, "kind": "put", "price": prices})
    q = je.RiskNeutral.from_physical(
        PHYSICAL["hawkes"],
        rate=0.03,
        quotes=quotes,
        spot=100,
        intensity_premium="fit",
        state="filtered",
    )
    assert (q.esscher, q.intensity_premium) == pytest.approx((-2, 1.3), abs=1e-3)


def test_standard_errors_agree_with_draws_of_the_parameters(sample):
    result = je.Merton(sample).fit()
    q = result.to_risk_neutral(rate=0.02, esscher=-4)
    draws = np.random.default_rng(0).multivariate_normal(result.params, result.cov_params(), 1500)
    processes = (
        result.process._parameter_set.replace(dict(zip(result.params.index, d, strict=True)))
        for d in draws
    )
    spread = pd.DataFrame(p._esscher_tilt.tilted(-4).params for p in processes).std()
    assert_allclose(q.bse.drop("mu"), spread.drop("mu"), rtol=0.06)
    assert all(part in str(q.summary()) for part in ("std err", "Equity premium", "delta method"))


@pytest.mark.parametrize("name", ["hawkes", "gamma", "hkde"])
def test_prices_mix_over_the_filtered_state(sample, name):
    build, values = AFFINE[name]
    q = build(sample[:400]).fix(values).to_risk_neutral(rate=0.02, esscher=-1)
    field = q.process.factors[0]
    put = je.European(90, 0.1, "put")
    mixed = sum(
        weight
        * je.RiskNeutral(q.process._parameter_set.replace({field: state}), rate=0.02).price(
            put, spot=100
        )
        for state, weight in zip(getattr(q.process, field), q.process.weights, strict=True)
    )
    at_mean = je.RiskNeutral(
        q.process._parameter_set.replace(q.process._latent_state.values()), rate=0.02
    )
    assert q.price(put, spot=100) == pytest.approx(mixed)
    assert abs(at_mean.price(put, spot=100) - mixed) > 1e-4


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        # The range is from -G to M - 1 for CGMY, and above kappa / (rho sigma_v) for Heston.
        ("cgmy", {"esscher": 11.5}, "between -6 and 11"),
        ("heston", {"esscher": -7}, "between -6.25 and inf"),
        ("cgmy", {"intensity_premium": 2}, "finite rate"),
        ("heston", {"variance_premium": 3.5}, "must be below 3 at a tilt of 0"),
        ("hawkes", {"variance_premium": 1}, "use intensity_premium"),
        ("heston", {"vix": {0.25: 20}}, "calendar days"),
        ("heston", {"vix": [20, 21]}, "a dict from days to levels"),
        ("heston", {"vix": pd.Series(20.0, pd.bdate_range("2020", periods=9))}, "on a result"),
        ("heston", {"state": "today"}, "'market', 'filtered'"),
        ("kou", {"vix": 0.2}, "in points"),
        ("kou", {"vix": 5}, "No tilt matches the VIX level"),
        ("kou", {"vix": 30, "esscher": -1}, "nothing to fit"),
        ("kou", {"vix": 30, "intensity_premium": "fit"}, "at least 2 numbers"),
        ("black_scholes", {"vix": 30}, "No price of this process depends"),
    ],
)
def test_refusals(family, options, message):
    with pytest.raises(je.ParameterError, match=message):
        je.RiskNeutral.from_physical(PHYSICAL[family], rate=0.03, **options)


def test_a_negative_premium_is_no_doubt_without_jumps():
    falling = je.Gaussian(je.datasets.sp500_returns("2008", "2008")).fit()
    volatility = falling.to_risk_neutral(rate=0.02).implied_volatility(100, 0.5, spot=100)
    assert volatility == pytest.approx(falling.params["sigma"])
