"""The bridge after a fit with a moving scale."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from cases import allowing
from scale_cases import MODELS
from scipy import stats

import jumpest as je
from jumpest.extend import AffineModel, AffineProcess, Diffusion, Dynamics, parameter

# Round values near those of the S&P 500.
VALUES = {
    "mu": 0.05, "variance_floor": 0.002, "kappa": 16.0, "theta": 0.03, "sigma_v": 0.7, "rho": -0.9,
    "baseline": 1.0, "excitation": 30.0, "decay": 50.0, "p_up": 0.25, "excess_rate": 90.0,
    "cojump": 1.0,
}  # fmt: skip
HESTON = {name: VALUES[name] for name in ("mu", "kappa", "theta", "sigma_v", "rho")}


def heston_hawkes(returns, **options):
    model = je.HestonHawkes(returns, 0.025, scale="moving", **options)
    return model.fix(VALUES | {name: 0.0 for name in model.param_names if name not in VALUES})


@pytest.fixture(scope="module")
def result(sample):
    return heston_hawkes(sample[-1500:])


def skewness(process, maturity, step=0.05):
    logs = np.log(process.characteristic_function([step, 2 * step], maturity))
    return (2 * logs[0].imag - logs[1].imag) / (-2 * logs[0].real) ** 1.5


@pytest.mark.slow
@pytest.mark.parametrize("model", [je.HestonHawkes, je.Heston])
def test_the_slow_factor_moves_the_skew_toward_that_of_the_simulated_scale(sample, model):
    result = model(sample[:1500], scale="moving").fit()
    physical = result.to_risk_neutral(rate=0.02, esscher=0).physical
    truth = stats.skew(result.simulate(126, 10_000, rng=0).sum())
    assert truth < skewness(physical, 0.5) < skewness(result.process, 0.5) - 0.1


def test_with_no_market_the_first_month_has_the_fits_variance(result):
    q = result.to_risk_neutral(rate=0.02, esscher=0)
    held = je.RiskNeutral(result.process, rate=0.02)
    assert q.vix(1 / 365) == pytest.approx(held.vix(1 / 365), rel=0.1)
    assert q.vix() == pytest.approx(held.vix(), rel=0.1)
    assert q.size_premium == 0
    # The slow factor reverts to its share of the standardised returns' theta.
    assert q.params["theta_slow"] == pytest.approx(0.75 * VALUES["theta"])


def test_the_default_size_premium_doubles_the_mean_jump(result):
    q = result.to_risk_neutral(rate=0.02, equity_premium=0.0)
    law = q.physical.jumps
    step = 1e-4
    slopes = [
        np.log(law.transform(tilt + step) / law.transform(tilt - step))
        for tilt in (0, q.size_premium)
    ]
    assert slopes[1] == pytest.approx(2 * slopes[0], rel=1e-5)


@pytest.mark.parametrize("equity_premium", [0.0, 0.04])
def test_the_default_premia_halve_the_slow_reversion(result, equity_premium):
    q = result.to_risk_neutral(rate=0.02, equity_premium=equity_premium)
    assert q.physical.kappa_slow == pytest.approx(252 * np.log(2) / 60 / 2)
    assert q.process.kappa_slow == pytest.approx(q.physical.kappa_slow / 2)
    assert result.to_risk_neutral(rate=0.02, variance_premium=0.0).variance_premium == 0


def test_jumps_grow_with_the_index(result):
    calm, crisis = (result.to_risk_neutral(rate=0.02, vix=level) for level in (15.0, 60.0))
    assert (calm.vix(), crisis.vix()) == pytest.approx((15, 60))
    # At 30 days the market has half of the weight, and the scale has the power 0.8.
    growth = 4**0.4
    assert crisis.process.jumps.threshold == pytest.approx(growth * calm.process.jumps.threshold)
    assert crisis.physical.jumps.rate_down == pytest.approx(calm.physical.jumps.rate_down / growth)
    assert "The market data moved the scale" in " ".join(str(crisis.summary()).split())
    kept = result.to_risk_neutral(rate=0.02, vix=12.5, state="filtered")
    assert kept.process.jumps.threshold == pytest.approx(result.process.jumps.threshold)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] if name in ("sesjd", "gamma-ou") else [])
        for name in MODELS
        if name != "garch"
    ],
)
def test_every_model_matches_a_low_level_and_a_high_one(sample, name):
    build, values = MODELS[name]
    result = build(sample[:400], scale="moving").fix(values)
    for level in 5.0, 70.0:
        q = allowing(je.AccuracyWarning, result.to_risk_neutral, rate=0.02, vix=level)
        assert q.vix() == pytest.approx(level)


def test_a_process_with_no_variance_factor_holds_the_markets_scale(sample):
    result = je.Gaussian(sample, scale="moving").fit()
    quotes = pd.DataFrame({"strike": [95, 105], "maturity": 0.5, "implied_volatility": 0.3})
    history = pd.Series(30.0, sample.index[-50:])
    markets = {"vix": {30: 30.0, 93: 30.0}}, {"quotes": quotes, "spot": 100}, {"vix": history}
    for market in markets:
        with pytest.warns(je.AccuracyWarning, match="holds the scale still"):
            q = result.to_risk_neutral(rate=0.02, **market)
        assert q.params["sigma"] == pytest.approx(0.3)


@pytest.mark.slow
def test_a_term_structure_and_quotes_are_fitted(result):
    levels = {30: 40.0, 93: 36.0, 184: 33.0}
    q = result.to_risk_neutral(rate=0.02, vix=levels)
    assert q.vix(np.array(list(levels)) / 365) == pytest.approx(list(levels.values()), abs=0.3)
    truth = result.to_risk_neutral(rate=0.02, vix=30.0, size_premium=-15)
    strikes, maturities = np.meshgrid([80, 90, 100, 110], [0.1, 0.5])
    quotes = pd.DataFrame({"strike": strikes.ravel(), "maturity": maturities.ravel()})
    wanted = truth.implied_volatility(quotes["strike"], quotes["maturity"], spot=100)
    q = result.to_risk_neutral(rate=0.02, quotes=quotes.assign(implied_volatility=wanted), spot=100)
    found = q.implied_volatility(quotes["strike"], quotes["maturity"], spot=100)
    assert (found - wanted).abs().max() < 0.005


@pytest.mark.parametrize("name", ["heston_hawkes", "heston"])
def test_a_history_has_the_index_of_each_dates_own_measure(sample, name):
    def fitted(returns):
        if name == "heston":
            return je.Heston(returns, scale="moving").fix(HESTON)
        return heston_hawkes(returns)

    returns = sample["2007":"2009"]
    early = fitted(returns[:"2008-11-20"])
    late = early.append(returns["2008-11-21":])
    premia = {"rate": 0.02, "esscher": 0.0, "variance_premium": 0.5}
    history = pd.DataFrame({30: 30.0, 184: 28.0}, returns.index)
    history.loc["2008-11-20"] = 70.0
    q = late.to_risk_neutral(vix=history, **premia)
    assert q.vix() == pytest.approx(30)
    row = q._index.history.loc["2008-11-20"]
    alone = early.to_risk_neutral(**premia)
    assert row["filtered"].to_numpy() == pytest.approx(alone.vix([30 / 365, 184 / 365]), rel=0.01)
    assert row["model", 30] == pytest.approx(70)


def test_seasons_and_events_stay_out_of_the_dynamics(sample):
    returns = sample[-600:]
    events = {
        "earnings": returns.index[5::63].append(returns.index[[5 + 63 * 9]] + pd.Timedelta(days=91))
    }
    model = je.HestonHawkes(returns, 0.025, scale="moving", seasonality="week", events=events)
    effects = [name for name in model.param_names if name not in VALUES]
    values = VALUES | dict(zip(effects, np.linspace(-0.3, 1.0, len(effects)), strict=True))
    whole = model.fix(values)
    eve = returns.index.get_loc(events["earnings"][-2])
    ends = range(eve - 3, eve + 3)
    total = whole.scale["total"].iloc[list(ends)]
    assert total.max() > 2 * total.min()
    thresholds = []
    for end in ends:
        result = whole.apply(returns[:end])
        with pytest.warns(je.AccuracyWarning, match="season at its mean"):
            moves = result.to_risk_neutral(rate=0.02).events.query("years < 30 / 365")["move"]
            # The index is 20 without the events.
            level = np.hypot(20.0, 100 * np.linalg.norm(moves) * (365 / 30) ** 0.5)
            q = result.to_risk_neutral(rate=0.02, vix=level)
        between_events = je.RiskNeutral(q.process, rate=0.02)
        thresholds.append([q.process.jumps.threshold, q.params["sigma_v"], between_events.vix(0.5)])
    assert (np.ptp(thresholds, axis=0) < 0.05 * np.mean(thresholds, axis=0)).all()


def test_an_index_in_the_scale_brings_its_own_reversion_and_leverage():
    vix = je.datasets.vix()
    returns = je.datasets.sp500_returns("2015", "2018")
    model = je.HestonHawkes(returns, 0.025, implied=vix)
    q = model.fix(VALUES | {model.param_names[-1]: 1.0}).to_risk_neutral(rate=0.02, esscher=0)
    logs = np.log(vix[returns.index])
    assert q.params["kappa_slow"] == pytest.approx(252 * (1 - logs.autocorr()), rel=0.3)
    assert q.params["rho_slow"] == pytest.approx(logs.diff().corr(returns), abs=0.1)


def test_standard_errors_are_in_the_measures_units(sample):
    result = je.Heston(sample[-1000:], scale="moving").fit()
    q = result.to_risk_neutral(rate=0.02, vix=40.0)
    relative = result.bse["sigma_v"] / result.params["sigma_v"]
    error = q.to_dict()["standard_errors"]["physical"]["sigma_v"]
    assert error == pytest.approx(relative * q.physical.sigma_v)
    assert q.bse["sigma_v"] == pytest.approx(error, rel=0.1)


@pytest.mark.slow
def test_the_market_cannot_set_the_scale_of_unknown_units(sample):
    @dataclass(frozen=True, kw_only=True)
    class OwnUnits(AffineProcess):
        v0: float
        kappa: float
        theta: float
        noise: float = parameter(0, 5)

        def dynamics(self, v):
            return Dynamics([self.kappa * (self.theta - v)], [Diffusion(v, [self.noise], -0.5)])

    class Model(AffineModel):
        family = OwnUnits(v0=0.04, kappa=8, theta=0.04, noise=0.4)

    result = Model(sample[:300], scale="moving").fix(Model.family.params)
    with pytest.raises(je.ParameterError, match="market cannot set the scale"):
        allowing(je.AccuracyWarning, result.to_risk_neutral, rate=0.02, vix=20.0)
    with pytest.warns(je.AccuracyWarning, match="holds the scale still"):
        q = result.to_risk_neutral(rate=0.02, vix=22.0, state="filtered")
    assert q.vix() == pytest.approx(22)
