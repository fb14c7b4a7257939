import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import allowing, outside_file
from measures import FAMILIES
from numpy.testing import assert_allclose

import jumpest as je
from jumpest.pricing._market import prepare_quotes
from jumpest.pricing.calibration._daily import DailyUnknowns
from jumpest.pricing.calibration._errors import OptionErrors
from jumpest.pricing.calibration._objective import Objective
from jumpest.pricing.calibration._scaling import can_be_scaled, scaled
from jumpest.pricing.calibration._thinning import shared_errors
from jumpest.pricing.calibration._unknowns import calibrated_values
from jumpest.pricing.engines._variance import swap_rate

MARKET = {"spot": 100, "rate": 0.03}
DATES = pd.to_datetime(["2024-01-05", "2024-02-05", "2024-03-05"])
# For each date: the scale, and the factor on the state. Their geometric means are 1.
DAYS = (0.8, 0.5), (1.0, 1.0), (1.25, 2.0)
# Log strikes, in standard deviations at a volatility of 20%.
SPREADS = np.linspace(-2, 1.5, 7)
DOUBTS = je.IdentificationWarning | je.BoundaryWarning | je.AccuracyWarning


def heston(scale, state):
    return je.HestonProcess(
        v0=0.03 * state * scale**2,
        kappa=3 * state**0.5,
        theta=0.05 * scale**2 / state**0.5,
        sigma_v=0.8 * scale * state**0.5,
        rho=-0.6,
    )


def surface(process, maturities=(0.1, 0.4, 1.0), spreads=SPREADS):
    maturity, spread = (a.ravel() for a in np.meshgrid(maturities, spreads))
    strike = 100 * np.exp(spread * maturity**0.5 / 5)
    volatility = je.RiskNeutral(process, rate=0.03).implied_volatility(strike, maturity, spot=100)
    return pd.DataFrame({"maturity": maturity, "strike": strike, "implied_volatility": volatility})


def noisy(quotes):
    noise = np.random.default_rng(0).normal(0, 0.004, len(quotes))
    return quotes.assign(implied_volatility=quotes["implied_volatility"] + noise)


@pytest.fixture(scope="module")
def chains():
    return {date: surface(heston(*day)) for date, day in zip(DATES, DAYS, strict=True)}


@pytest.fixture(scope="module")
def joint(chains):
    return je.calibrate(dict(reversed(chains.items())), "heston", **MARKET)


def test_the_shared_dynamics_and_each_date_are_recovered(joint):
    assert joint.converged
    assert_allclose(joint.params, pd.Series(calibrated_values(heston(1, 1))), rtol=1e-3)
    assert joint.daily.index.equals(DATES)
    assert_allclose(joint.daily["scale"], [0.8, 1.0, 1.25], rtol=1e-3)
    assert_allclose(joint.daily["v0"], [heston(*day).v0 for day in DAYS], rtol=1e-3)
    assert joint.errors["rmse"].max() < 1e-5


def test_dates_that_differ_in_their_state_alone_are_recovered():
    truths = [replace(heston(1, 1), v0=v0) for v0 in (0.01, 0.03, 0.12)]
    fit = je.calibrate([surface(truth) for truth in truths], "heston", **MARKET)
    for position, truth in enumerate(truths):
        assert_allclose(fit.on(position).params, pd.Series(calibrated_values(truth)), rtol=1e-3)


def test_another_day_is_priced_from_its_index(joint):
    truth = je.RiskNeutral(heston(1.2, 0.7), rate=0.05, dividend=0.01)
    levels = {days: truth.vix(days / 365) for days in (9, 30, 93, 184)}
    q = joint.to_risk_neutral(vix=levels, rate=0.05, dividend=0.01)
    assert (q.rate, q.dividend, q.as_of) == (0.05, 0.01, None)
    assert q.vix() == pytest.approx(levels[30], abs=1e-3)
    terms = np.array([85, 100, 110]), np.array([[0.1], [0.5]])
    assert_allclose(
        q.implied_volatility(*terms, spot=100),
        truth.implied_volatility(*terms, spot=100),
        atol=0.003,
    )


def test_one_level_takes_the_term_structure_that_went_with_it(joint):
    calm, wild = (joint.to_risk_neutral(vix=level, rate=0.03) for level in (12.0, 32.0))
    assert_allclose([calm.vix(), wild.vix()], [12, 32], atol=1e-3)
    assert calm.vix(0.5) > calm.vix()
    assert wild.vix(0.5) < wild.vix()


def test_without_an_index_the_measure_is_the_last_dates(joint, chains):
    q = pickle.loads(pickle.dumps(joint)).to_risk_neutral()
    last = chains[DATES[-1]]
    found = q.implied_volatility(last["strike"], last["maturity"], spot=100)
    assert q.as_of == "2024-03-05"
    assert_allclose(found, last["implied_volatility"], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "category", "message"),
    [
        ({"vix": 20.0}, je.DataWarning, "those of the last date, 2024-03-05"),
        ({"vix": 80.0, "rate": 0.0}, je.IdentificationWarning, "smiles are extrapolated"),
        ({"vix": {30: 20, 93: 30, 184: 18}, "rate": 0.0}, je.AccuracyWarning, "cannot follow"),
    ],
)
def test_doubtful_measures_warn(joint, options, category, message):
    with pytest.warns(category, match=message):
        joint.to_risk_neutral(**options)


def test_the_summary_and_the_plot_show_every_date(joint):
    text = str(joint.summary())
    assert all(part in text for part in ("2024-02-05", "pulled toward", "scale", "central RMSE"))
    assert [axis.get_title()[:10] for axis in joint.plot().axes] == list(DATES.astype(str))
    plt.close("all")
    assert len(joint.quotes.loc["2024-02-05"]) == 21
    assert joint.rmse == pytest.approx(np.sqrt(np.mean(joint.errors["rmse"] ** 2)))


def test_refusals(joint, chains):
    quotes = chains[DATES[0]]
    for given, message in [
        ([], "quotes is empty"),
        ([quotes, "chain.csv"], r"In quotes\[1\].*read_option_chain"),
        ({"calm": quotes}, "keys of quotes must be dates"),
        ({"2024-01-05": quotes, DATES[0]: quotes}, "Two chains are of 2024-01-05"),
        ([quotes[:2], quotes[:2]], "4 quotes cannot determine 10"),
    ]:
        with pytest.raises(je.DataError, match=message):
            je.calibrate(given, "heston", **MARKET)
    with pytest.raises(je.ParameterError, match="shrinkage must be at least 0"):
        je.calibrate(quotes, "heston", shrinkage=-1, **MARKET)
    with pytest.raises(je.ParameterError, match="not among the calibrated dates: 2024-01-05"):
        joint.on("2024-01-08")
    with pytest.raises(je.ParameterError, match="dividend= needs rate="):
        joint.to_risk_neutral(vix=20.0, dividend=0.01)


def test_a_calibration_is_the_start_for_more_dates(joint, chains):
    more = chains | {"2024-04-05": surface(heston(1.1, 0.8))}
    fit = je.calibrate(more, start=joint, **MARKET)
    assert fit.centre.equals(joint.centre)
    assert fit.on("2024-04-05").params["v0"] == pytest.approx(heston(1.1, 0.8).v0, rel=1e-3)


def test_one_expiry_leaves_the_shared_dynamics_open(chains):
    short = [quotes.query("maturity == 0.4") for quotes in chains.values()]
    with pytest.warns(je.IdentificationWarning, match="1 distinct expiry leave kappa"):
        je.calibrate(short, "heston", **MARKET)


def test_a_held_parameter_keeps_its_value_on_a_typical_date(chains):
    fit = je.calibrate(chains, "heston", fixed={"sigma_v": 0.6}, **MARKET)
    assert fit.params["sigma_v"] == 0.6
    assert "sigma_v" not in fit.centre


def test_the_pull_is_toward_a_fit_to_returns_and_can_be_turned_off(sample):
    history = je.Merton(sample).fit()
    quotes = noisy(surface(FAMILIES["merton"]))
    free, usual, strong = (
        allowing(DOUBTS, je.calibrate, quotes, start=history, shrinkage=shrinkage, **MARKET)
        for shrinkage in (0, 1, 100)
    )
    assert free.centre is None
    assert usual.centre["sigma"] == history.params["sigma"]
    free_gap, usual_gap, strong_gap = (
        abs(np.log(fit.params["jump_rate"] / usual.centre["jump_rate"]))
        for fit in (free, usual, strong)
    )
    assert free_gap > usual_gap > strong_gap
    resumed = allowing(DOUBTS, je.calibrate, quotes, start=usual, **MARKET)
    assert resumed.centre.equals(usual.centre)


def test_a_start_with_a_moving_scale_gives_its_shape(sample):
    history = je.Merton(sample, scale="moving").fit()
    quotes = [surface(scaled(FAMILIES["merton"], scale)) for scale in (0.5, 2.0)]
    fit = je.calibrate(quotes, start=history, **MARKET)
    assert_allclose(fit.daily["scale"], [0.5, 2.0], rtol=1e-3)
    shapes = [values["std"] / values["sigma"] for values in (fit.centre, history.process.params)]
    assert shapes[0] == pytest.approx(shapes[1])


@pytest.mark.parametrize("family", FAMILIES)
def test_a_scale_multiplies_the_volatility_and_keeps_the_clustering(family):
    process = FAMILIES[family]
    assert can_be_scaled(process)
    larger = scaled(process, 1.5)
    before, after = (swap_rate(each, 0.5) for each in (scaled(process, 1.0), larger))
    assert after == pytest.approx(1.5**2 * before)
    ratio = process._rate_moments.branching_ratio
    assert larger._rate_moments.branching_ratio == pytest.approx(ratio)


def test_the_jacobian_is_that_of_the_residuals(chains):
    markets = [prepare_quotes(quotes, 100, 0.03, None)[1] for quotes in chains.values()]
    errors = [[OptionErrors.weighted(market, 0.5)] for market in markets[:2]]
    centre = calibrated_values(heston(1.3, 2))
    unknowns = DailyUnknowns(heston(1, 1), [], centre, 1.0, np.array([0.5, 2.0]))
    direction = np.random.default_rng(0).normal(size=len(unknowns.start))
    above, below = (
        Objective(unknowns, errors, unknowns.start + step * direction * unknowns.units).residuals
        for step in (1e-4, -1e-4)
    )
    slopes = Objective(unknowns, errors, unknowns.start).jacobian() @ direction
    assert_allclose(slopes, (above - below) / 2e-4, atol=1e-5)


def test_the_last_error_of_a_thinned_smile_is_that_of_the_index():
    truth = heston(1, 1)
    other = replace(truth, v0=0.033)
    quotes = surface(truth, [0.25], np.linspace(-8, 3, 300))
    errors = shared_errors(prepare_quotes(quotes, 100, 0.03, None)[1], 0.5, 1.0)
    low, high = (je.RiskNeutral(process, rate=0).vix(0.25) / 100 for process in (truth, other))
    assert len(errors.weights) <= 25
    assert errors.evaluate(other).values[-1] == pytest.approx(high - low, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["hawkes", "sesjd", "gamma_ou_hawkes", "merton_cir"])
def test_other_families_with_a_state(family):
    truth = scaled(FAMILIES[family], 1.0)
    free = [*truth._latent_state.values(), "decay" if "decay" in truth.params else "speed"]
    held = [name for name in calibrated_values(truth) if name not in free]
    quotes = [surface(scaled(truth, scale)) for scale in (0.8, 1.25)]
    fit = je.calibrate(quotes, start=truth, fixed=held, **MARKET)
    assert_allclose(fit.daily["scale"], [0.8, 1.25], rtol=1e-3)
    level = fit.daily["vix"].mean()
    assert fit.to_risk_neutral(vix=level, rate=0.0).vix() == pytest.approx(level, abs=1e-3)


@pytest.mark.slow
def test_a_real_chain_is_priced_from_earlier_chains_and_its_index():
    dates = "2011-01-24", "2019-07-12", "2022-02-04", "2023-08-18"
    *known, chain = (je.read_option_chain(outside_file("chains", f"SPX_{d}.csv")) for d in dates)
    levels = pd.read_csv(outside_file("vix_term.csv"), index_col=0).loc[dates[-1]]
    q = allowing(DOUBTS, je.calibrate(known, "bates").to_risk_neutral, vix=levels, **chain.curves)
    quotes = je.calibrate(chain, "black_scholes").quotes.query("0.04 < maturity < 1")
    quotes = quotes[np.log(quotes["strike"] / chain.spot).abs() < 0.2 * quotes["maturity"] ** 0.5]
    found = q.implied_volatility(quotes["strike"], quotes["maturity"], spot=chain.spot)
    assert np.sqrt(np.mean((found - quotes["implied_volatility"]) ** 2)) < 0.01
