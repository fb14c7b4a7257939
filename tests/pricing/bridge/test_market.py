"""The market sets the state, and its history the premia."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import HESTON, KOU, RARE, TABLE_2, allowing, heston_hawkes, outside_file
from hypothesis import given
from hypothesis import strategies as st
from measures import FAMILIES
from numpy.testing import assert_allclose
from scipy import signal, stats

import jumpest as je

STATEFUL = "heston", "bates", "cgmy_cir", "sesjd", "hawkes", "carma_hawkes", "gamma_ou_hawkes"
PHYSICAL = {
    name: FAMILIES[name]._parameter_set.replace({"mu": 0.07})
    for name in (*STATEFUL, "heston_hawkes")
}
DAYS = np.array([9, 30, 93, 184])


def across(physical, **options):
    return je.RiskNeutral.from_physical(physical, rate=0.03, **options)


def levels(q):
    return dict(zip(DAYS.tolist(), q.vix(DAYS / 365), strict=True))


@pytest.fixture(scope="module")
def heston(sample):
    return je.Heston(sample).fix(HESTON)


@pytest.fixture(scope="module")
def fitted(sample):
    return je.Heston(sample).fit()


@pytest.mark.parametrize("family", PHYSICAL)
def test_one_level_sets_the_state_and_leaves_the_premia(family):
    usual = across(PHYSICAL[family])
    level = 1.2 * usual.vix()
    q = across(PHYSICAL[family], vix=level)
    assert q.vix() == pytest.approx(level)
    assert q.esscher == pytest.approx(usual.esscher)
    assert_allclose(q.params, usual.params)
    assert across(q.to_physical()).vix() == pytest.approx(level)
    swap = across(PHYSICAL[family], variance_swaps={0.25: (level / 100) ** 2}, esscher=-1)
    assert swap.variance_swap_rate(0.25) == pytest.approx((level / 100) ** 2)


@given(st.floats(21, 90), st.floats(-3, 1), st.floats(-2, 1))
def test_any_level_in_reach_is_met(level, tilt, variance_premium):
    q = across(
        PHYSICAL["heston_hawkes"], vix=level, esscher=tilt / 3, variance_premium=variance_premium
    )
    assert q.vix() == pytest.approx(level)
    assert q.process.intensity >= q.process.baseline


def test_a_spike_fades(heston):
    curve = heston.to_risk_neutral(rate=0.02, vix=60).variance_swap_rate([0.1, 0.5, 2])
    assert (np.diff(curve) < 0).all()


@pytest.mark.parametrize(
    ("family", "level", "side"), [("bates", 8, "below"), ("sesjd", 200, "above")]
)
def test_a_level_out_of_reach_gives_the_nearest_measure(family, level, side):
    with pytest.warns(je.BoundaryWarning, match=f"{side} what the model can reach"):
        q = across(PHYSICAL[family], vix=level)
    # These are the lowest variance, and the top state of the chain.
    end = {"v0": 0.0} if family == "bates" else {"state": 24}
    assert q.vix() == pytest.approx(across(replace(PHYSICAL[family], **end)).vix())


@pytest.mark.parametrize("family", ["heston", "hawkes", "heston_hawkes", "sesjd"])
def test_a_term_structure_gives_the_state_and_the_premia(family):
    premium = {"variance_premium": 0.8} if "heston" in family else {"intensity_premium": 1.15}
    market = across(PHYSICAL[family], vix=40, **premium)
    q = across(PHYSICAL[family], vix=levels(market))
    assert_allclose(q.vix(DAYS / 365), market.vix(DAYS / 365), atol=0.25)
    assert (
        abs(q.vix(2) - market.vix(2))
        < abs(across(PHYSICAL[family], vix=40).vix(2) - market.vix(2)) / 2
    )
    assert (q.premia["bse"].dropna() > 0).any()


@pytest.mark.parametrize("curve", [(80, 70, 45, 30), (12, 16, 30, 45), (20, 40, 20, 40)])
@pytest.mark.parametrize("family", ["hawkes", "heston_hawkes"])
def test_no_term_structure_makes_the_measure_explode(family, curve):
    q = allowing(
        je.AccuracyWarning,
        across,
        PHYSICAL[family],
        vix=dict(zip(DAYS.tolist(), curve, strict=True)),
    )
    assert q.process._rate_moments.branching_ratio < 1
    assert abs(q.esscher) < 12


def test_quotes_set_the_state_before_the_premia():
    market = across(PHYSICAL["bates"], vix=45)
    quotes = pd.DataFrame({"strike": [85, 100, 115] * 2, "maturity": np.repeat([0.1, 0.5], 3)})
    quotes["implied_volatility"] = market.implied_volatility(*quotes.T.to_numpy(), spot=100)
    q = across(PHYSICAL["bates"], quotes=quotes, spot=100)
    assert (q.process.v0, q.esscher) == pytest.approx((market.process.v0, market.esscher), rel=0.01)


def heston_index(result, tilt, variance_premium, days):
    """The index on each date, from the closed form of Heston's expected variance."""
    p = result.params
    variance = result.filtered["volatility"] ** 2
    kappa = p["kappa"] - p["rho"] * p["sigma_v"] * tilt - variance_premium
    theta = p["kappa"] * p["theta"] / kappa
    shares = {d: -np.expm1(-kappa * d / 365) / (kappa * d / 365) for d in days}
    return 100 * pd.DataFrame({d: theta + s * (variance - theta) for d, s in shares.items()}) ** 0.5


def noisy(index, size, persistence, seed):
    shocks = np.random.default_rng(seed).normal(0, size * np.sqrt(1 - persistence**2), index.shape)
    return index * np.exp(signal.lfilter([1], [1, -persistence], shocks, axis=0))


@pytest.mark.parametrize("days", [[30], [93], [30, 93, 184]])
def test_a_history_gives_the_premium_and_the_last_state(heston, days):
    index = noisy(heston_index(heston, -1, 1.5, days), 0.005, 0, 0)
    q = heston.to_risk_neutral(rate=0.02, esscher=-1, vix=index.squeeze())
    assert q.variance_premium == pytest.approx(1.5, abs=0.03)
    assert q.vix(days[0] / 365) == pytest.approx(index.iloc[-1, 0])
    assert q.as_of == "2017-05-22"


@pytest.mark.slow
def test_errors_of_the_premium_allow_for_autocorrelation(heston):
    exact = heston_index(heston, -1, 1.5, [30, 184])
    scores = []
    for seed in range(100):
        index = noisy(exact, np.array([0.01, 0.05]), 0.97, seed)
        q = heston.to_risk_neutral(rate=0.02, esscher=-1, vix=index)
        scores.append((q.variance_premium - 1.5) / q.premia["bse"]["reversion_premium"])
    # The bound is about three binomial standard errors below 95%, for 100 samples.
    assert np.mean(np.abs(scores) < stats.norm.isf(0.025)) >= 0.88
    assert np.std(scores) > 0.7


@pytest.mark.parametrize("model", ["heston_hawkes", "sesjd", "kou"])
def test_nothing_after_the_last_return_is_used(sample, model):
    returns = sample[-700:-100]
    index = je.datasets.vix()
    result = {
        "heston_hawkes": lambda: heston_hawkes(returns, RARE).fix(RARE),
        "sesjd": lambda: je.SESJD(returns, 5, 35).fix(TABLE_2),
        "kou": lambda: je.Kou(returns).fix(KOU),
    }[model]()
    whole, cut = (
        allowing(je.BoundaryWarning, result.to_risk_neutral, rate=0.02, vix=vix)
        for vix in (index, index[: returns.index[-1]])
    )
    assert whole.process == cut.process
    assert "after the last return" in " ".join(whole.to_dict()["notes"])


def test_a_history_that_ends_early_says_so(heston):
    index = heston_index(heston, -1, 1.5, [30])[:"2016"]
    with pytest.warns(je.DataWarning, match="The index ends on 2016-12-30"):
        assert heston.to_risk_neutral(rate=0.02, vix=index).as_of == "2016-12-30"
    q = heston.to_risk_neutral(rate=0.02, vix=index, state="filtered")
    assert (q.as_of, q.process.v0) == ("2017-05-22", heston.process.v0)


def test_a_history_may_have_holes_zones_and_cboes_names(heston):
    index = heston_index(heston, -1, 1.5, [30, 184])
    index.iloc[::3, 0] = index.iloc[1::3, 1] = np.nan
    named = index.set_axis(["VIX", "^VIX6M"], axis=1).tz_localize("America/Chicago").iloc[::-1]
    q = heston.to_risk_neutral(rate=0.02, esscher=-1, vix=named)
    assert q.variance_premium == pytest.approx(1.5, abs=1e-3)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda index: index / 100, "in points"),
        (lambda index: index.shift(9000, "D"), "no date of the returns"),
        (lambda index: index.reset_index(drop=True), "Give both a DatetimeIndex"),
        (lambda index: pd.concat([index, index]), "twice"),
        (lambda index: index.set_axis(["close"], axis=1).assign(open=20.0), "calendar days"),
    ],
)
def test_bad_histories(heston, spoil, message):
    with pytest.raises(ValueError, match=message):
        heston.to_risk_neutral(rate=0.02, vix=spoil(heston_index(heston, -1, 0, [30])))


def test_a_measure_from_a_history_is_saved_whole_and_plotted(heston):
    index = heston_index(heston, -1, 1.5, [30, 184])
    index.iloc[:50, 1] = np.nan
    q = heston.to_risk_neutral(rate=0.02, vix=index)
    again = pickle.loads(pickle.dumps(q))
    assert again.to_dict() == q.to_dict()
    axes = again.plot_vix().axes
    assert [axis.get_title().split()[0] for axis in axes] == [
        "30-day",
        "184-day",
        "Variance",
        "Term",
    ]
    assert_allclose(axes[1].lines[1].get_ydata(), index[184].dropna(), rtol=1e-3)


def test_the_default_tilt_rests_on_the_mean_return(fitted, sample, tmp_path):
    q = fitted.to_risk_neutral(rate=0.02)
    mean = 252 * np.log(np.exp(sample).mean())
    years = len(sample) / 252
    assert fitted.params["mu"] < 0 < -q.esscher
    premium = q.premia.loc["equity_premium"]
    # A prior deviation of 0.5 for the Sharpe ratio is worth 1 / 0.5^2 = 4 years of data.
    assert premium["value"] == pytest.approx((mean - 0.02) * years / (years + 4))
    assert premium["bse"] == pytest.approx(sample.std() * np.sqrt(252 / (years + 4)), rel=1e-3)
    fitted.apply(sample["2008-09":"2008-11"]).save(tmp_path / "crash.json")
    assert je.load(tmp_path / "crash.json").to_risk_neutral(rate=0.02).esscher == q.esscher


def test_a_falling_market_gives_no_premium_of_the_wrong_sign(fitted):
    q = fitted.to_risk_neutral(rate=0.15)
    assert q.esscher == pytest.approx(0, abs=1e-9)
    assert "taken as 0" in " ".join(q.to_dict()["notes"])


def test_a_negative_default_premium_warns_and_its_remedy_works(fitted):
    given = fitted.model.fix(fitted.params)
    with pytest.warns(je.IdentificationWarning, match="pass equity_premium="):
        given.to_risk_neutral(rate=0.02)
    q = given.to_risk_neutral(rate=0.02, dividend=0.01, equity_premium=0.05)
    assert q.premia["value"]["equity_premium"] == pytest.approx(0.05)
    assert q.esscher == pytest.approx(-0.05 / given.params["theta"])


def test_the_default_tilt_of_a_fit_at_most_doubles_the_variance(fitted):
    q = allowing(je.DataWarning, fitted.to_risk_neutral, rate=-0.9)
    assert q.params["theta"] == pytest.approx(2 * fitted.params["theta"])


def test_a_huge_long_run_volatility_warns(heston):
    with pytest.warns(je.StationarityWarning, match="times the sample's"):
        heston.to_risk_neutral(rate=0.02, esscher=-9)
    with pytest.warns(je.StationarityWarning, match="times the physical process's"):
        across(PHYSICAL["heston"], esscher=0, variance_premium=2.9)


@pytest.mark.slow
def test_the_spx_chain_is_priced_from_returns_and_the_vix():
    chain = je.read_option_chain(outside_file("spx_2024-01-05_quotedata.csv"))
    returns = je.log_returns(je.read_prices(outside_file("panel", "SP500.csv")))
    index = pd.read_csv(outside_file("vix_term.csv"), index_col=0).loc["2024-01-05"]
    q = (
        je.HestonHawkes(returns[:"2024-01-05"][-4000:])
        .fit()
        .to_risk_neutral(**chain.curves, vix=index)
    )
    quotes = je.calibrate(chain, "black_scholes").quotes
    deviation = quotes["implied_volatility"] * np.sqrt(quotes["maturity"])
    delta = stats.norm.cdf(np.log(quotes["forward"] / quotes["strike"]) / deviation + deviation / 2)
    quotes = quotes[quotes["maturity"].between(14 / 365, 1) & (np.abs(delta - 0.5) <= 0.45)]
    found = q.implied_volatility(quotes["strike"], quotes["maturity"], spot=chain.spot)
    assert np.sqrt(np.mean((found - quotes["implied_volatility"]) ** 2)) < 0.015
