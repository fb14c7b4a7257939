"""Chains whose premiums, strikes and spot are not in one unit."""

import numpy as np
import pandas as pd
import pytest
from cases import allowing, fault

import jumpest as je

MARKET = {"spot": 2500.0, "rate": 0.03}
MEASURE = je.RiskNeutral(je.JumpDiffusionProcess(sigma=0.4), rate=0.03)
QUOTES = pd.DataFrame(
    [
        (strike, years, kind, MEASURE.price(je.European(strike, years, kind), spot=2500))
        for strike in range(2000, 3100, 100)
        for years in (0.1, 0.5)
        for kind in ("call", "put")
    ],
    columns=["strike", "maturity", "kind", "price"],
)
OUT_OF_THE_MONEY = (QUOTES["kind"] == "call") == (QUOTES["strike"] > 2500)
SCALINGS = {
    "coins": {"price": 1 / 2500},
    "strikes times 1,000": {"strike": 1000},
    "strikes in cents": {"strike": 100},
    "contracts of 100": {"price": 100},
    "pounds and pence": {"price": 0.01},
}


def scaled(frame, factors):
    return frame.assign(**{name: frame[name] * factor for name, factor in factors.items()})


def volatility(frame, **market):
    return je.calibrate(frame, "black_scholes", **market).params["sigma"]


@pytest.mark.parametrize("name", SCALINGS)
@pytest.mark.parametrize("market", [{}, {"spot": 2500.0}, MARKET], ids=str)
def test_parity_converts(name, market):
    with pytest.warns(je.DataWarning, match="units.*converted"):
        fit = je.calibrate(scaled(QUOTES, SCALINGS[name]), "black_scholes", **market)
    assert fit.params["sigma"] == pytest.approx(0.4, abs=1e-6)
    if market or name == "strikes times 1,000":
        assert fit.quotes["strike"].min() == pytest.approx(2000)


@pytest.mark.parametrize("market", [{}, MARKET], ids=str)
def test_another_currency_is_refused_with_its_factor(market):
    with pytest.raises(je.DataError, match=r"different units.*factor of about 7\.[89]"):
        volatility(scaled(QUOTES, {"price": 1 / 7.8}), **market)


@pytest.mark.parametrize("name", SCALINGS)
@pytest.mark.parametrize("kind", ["call", "put"])
def test_one_kind_alone_is_refused_by_its_units(name, kind):
    quotes = QUOTES[QUOTES["kind"] == kind]
    assert volatility(quotes, **MARKET) == pytest.approx(0.4)
    with pytest.raises(je.DataError, match="other units"):
        volatility(scaled(quotes, SCALINGS[name]), **MARKET)


@pytest.mark.parametrize("name", SCALINGS)
def test_options_out_of_the_money_alone_never_pass_in_silence(name):
    assert volatility(QUOTES[OUT_OF_THE_MONEY], **MARKET) == pytest.approx(0.4)
    # The tests' warnings are errors.
    with pytest.raises((je.DataError, je.DataWarning), match="other units"):
        volatility(scaled(QUOTES[OUT_OF_THE_MONEY], SCALINGS[name]), **MARKET)


def test_volatilities_at_strikes_in_other_units():
    frame = pd.DataFrame({"strike": [0.9, 1.0, 1.1], "maturity": 1.0, "implied_volatility": 0.4})
    with pytest.raises(je.DataError, match="strikes, from 0.9 to 1.1, are in other units"):
        volatility(frame, **MARKET)


def test_the_bridge_checks_its_quotes_too():
    process = je.JumpDiffusionProcess(sigma=0.3, jump_rate=5, jumps=je.NormalJumps(-0.05, 0.08))
    tilts = [
        allowing(
            je.DataWarning, je.RiskNeutral.from_physical, process, quotes=quotes, **MARKET
        ).esscher
        for quotes in (QUOTES, scaled(QUOTES, SCALINGS["coins"]))
    ]
    assert tilts[1] == pytest.approx(tilts[0])


def test_a_wrong_spot_or_swapped_kinds():
    # The true spot is higher by 2500 / 2300 - 1 = 8.7%.
    with pytest.warns(je.DataWarning, match="forwards 8.7% above.*Check that spot="):
        assert volatility(QUOTES, spot=2300, rate=0.03) == pytest.approx(0.4)
    with pytest.warns(je.DataWarning, match="8.7% above.*leave out dividend"):
        volatility(QUOTES, spot=2300, rate=0.03, dividend=0)
    with pytest.raises(je.DataError, match="wrong way round"):
        volatility(QUOTES.assign(kind=np.where(QUOTES["kind"] == "put", "call", "put")))
    with pytest.warns(je.DataWarning, match="dividend yield of.*spot="):
        je.calibrate(QUOTES, "black_scholes").to_risk_neutral(spot=25)


@pytest.mark.parametrize("market", [{}, {"spot": 50_000, "rate": 0.03}], ids=str)
def test_a_file_in_coins(market):
    with pytest.warns(je.DataWarning, match="coins"):
        chain = je.read_option_chain(fault("chain_coin_quoted.csv"), date="2024-03-15", **market)
    assert len(chain.quotes) == 52
    # The forwards are those of the file's column underlying_price.
    assert chain.expiries["forward"].tolist() == pytest.approx([50404.37, 50782.78], rel=1e-4)
    stated = pd.read_csv(fault("chain_coin_quoted.csv"))["mark_iv"] / 100
    found = je.calibrate(chain, "black_scholes").quotes
    np.testing.assert_allclose(found["implied_volatility"], stated[found["line"] - 2], atol=0.004)


@pytest.mark.parametrize("rate", [4.5, -0.62, 0.5, -0.1])
def test_a_rate_in_percent_warns_wherever_it_is_given(rate):
    volatilities = QUOTES[["strike", "maturity"]].assign(implied_volatility=0.4)
    for call in (
        lambda: je.RiskNeutral(MEASURE.process, rate=rate),
        lambda: volatility(volatilities[volatilities["maturity"] < 0.2], spot=2500, rate=rate),
    ):
        with pytest.warns(je.DataWarning, match=f"Rates are decimals.*rate={rate / 100:g}"):
            call()
    assert je.RiskNeutral(MEASURE.process, rate=rate / 100).rate == rate / 100
