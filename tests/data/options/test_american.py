"""American quotes, against QuantLib's finite differences and on Apple's chains."""

import datetime
import functools

import numpy as np
import pandas as pd
import pytest
from cases import allowing, outside_file
from numpy.testing import assert_allclose

import jumpest as je
from jumpest.data.options._dividends import as_dividends
from jumpest.pricing._market import prepare_quotes

american = pytest.importorskip("american", reason="QuantLib is not installed")

RATE = 0.053
# By days to the ex-date. The second goes ex on the day of an expiry.
PAYMENTS = {20: 1.0, 91: 1.0, 200: 1.2}
DIVIDENDS = {american.TODAY + pd.Timedelta(days=days): cash for days, cash in PAYMENTS.items()}
EXPIRIES = 7, 91, 365


@functools.cache
def market(pays=False, fee=0.0):
    def engine_at(strike):
        volatility = 0.35 - 0.1 * np.log(strike / american.SPOT)
        return american.black_scholes(volatility, RATE, PAYMENTS if pays else {}, fee=fee)

    table = american.american_chain(engine_at, EXPIRIES, [70, 80, 90, 95, 100, 105, 110, 120, 170])
    return table[table["price"] > 0.01].reset_index(drop=True)


def forwards(pays=False, fee=0.0):
    days = np.array(EXPIRIES)
    paid = sum(cash * np.exp(-RATE * day / 365) * (day <= days) for day, cash in PAYMENTS.items())
    return (american.SPOT - pays * paid) * np.exp((RATE - fee) * days / 365)


@pytest.fixture
def read(tmp_path):
    def read_table(table, exercise="american", **options):
        table.drop(columns="reference").to_csv(tmp_path / "chain.csv", index=False)
        return je.read_option_chain(tmp_path / "chain.csv", exercise=exercise, **options)

    return read_table


def references(chain, table):
    return table["reference"].to_numpy()[chain.quotes["line"] - 2]


@pytest.mark.slow
@pytest.mark.parametrize("pays", [False, True])
@pytest.mark.parametrize("has_spot", [False, True])
def test_the_rate_the_forwards_and_european_prices_are_recovered(read, pays, has_spot):
    table = market(pays) if has_spot else market(pays).drop(columns="spot")
    chain = read(table, dividends=DIVIDENDS if pays else None)
    assert_allclose(chain.expiries["rate"].iloc[1:], RATE, atol=0.001)
    assert_allclose(chain.expiries["forward"], forwards(pays), atol=0.02)
    assert_allclose(chain.quotes["price"], references(chain, table), atol=0.02)
    assert chain.quotes["early_exercise_premium"].max() > 0.8
    assert chain.spot == (american.SPOT if has_spot else None)


def test_the_default_is_european_and_names_the_remedy(read):
    with pytest.warns(je.DataWarning, match="exercise='american'"):
        chain = read(market().assign(root="ACME"), exercise="european")
    assert chain.expiries["rate"].max() < RATE / 2
    assert "american_price" not in chain.quotes
    with pytest.warns(je.DataWarning, match="holds European options"):
        read(market().assign(root="SPXW"))


def test_bids_and_asks_are_converted_and_the_originals_kept(read):
    table = market()
    quoted = table.assign(bid=table["price"] - 0.01, ask=table["price"] + 0.01)
    chain = read(quoted.drop(columns="price"), rate=RATE)
    quotes = chain.quotes
    for side in "bid", "ask":
        assert_allclose(quotes[f"american_{side}"], quoted[side].to_numpy()[quotes["line"] - 2])
    assert_allclose(quotes["american_price"] - quotes["early_exercise_premium"], quotes["price"])
    assert (quotes["bid"] < quotes["price"]).all() and (quotes["price"] < quotes["ask"]).all()
    assert_allclose(quotes["ask"] - quotes["bid"], 0.02, atol=0.01)
    deep = chain.excluded.query("strike == 170 and kind == 'put'")
    assert deep["reason"].tolist() == ["at its exercise value"] * 3
    assert_allclose(deep["price"], 70, atol=0.01)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_one_kind_takes_its_forwards_from_the_dividends(read, kind):
    table = market(True).query("kind == @kind")
    chain = read(table, rate=RATE, dividends=DIVIDENDS)
    assert_allclose(chain.expiries["forward"], forwards(True), atol=0.001)
    assert_allclose(chain.quotes["price"], references(chain, table), atol=0.02)
    with pytest.raises(je.DataError, match="Pass spot= and rate="):
        read(table, dividends=DIVIDENDS)


def test_a_borrowing_fee_is_a_yield(read):
    table = market(fee=0.1)
    with pytest.warns(je.DataWarning, match="too low for no dividend"):
        implied = read(table)
    for chain in implied, read(table, rate=RATE, dividend=0.1):
        assert_allclose(chain.expiries["forward"], forwards(fee=0.1), atol=0.02)
        assert_allclose(chain.expiries["rate"].iloc[1:], RATE, atol=0.002)


def test_a_stale_pair_or_spot_does_not_move_the_rate(read):
    table = market().copy()
    table.loc[(table["strike"] == 90) & (table["kind"] == "call"), "price"] += 1
    with pytest.warns(je.DataWarning, match="implies a spot of (100|99.99).* not 102"):
        chain = read(table, spot=102)
    assert_allclose(chain.expiries["rate"].iloc[1:], RATE, atol=0.001)


def test_a_price_that_no_volatility_gives_is_left_out(read):
    table = market().copy()
    table.loc[table.query("strike == 120").index[-1], "price"] = 500.0
    assert (read(table).excluded["reason"] == "a price above its bound").sum() == 1


def test_cheap_puts_far_from_the_money_are_converted(read):
    table = pd.DataFrame({"strike": np.arange(20.0, 90.0, 0.5), "kind": "put", "price": 0.002})
    chain = read(table.assign(maturity=0.01, reference=0), spot=100, rate=RATE)
    assert chain.excluded.empty
    assert_allclose(chain.quotes["price"], 0.002, rtol=0.01)


def test_implied_volatilities_are_kept(read):
    table = market().drop(columns=["price", "kind"]).assign(implied_volatility=0.3)
    chain = read(table, rate=RATE, dividends=DIVIDENDS)
    assert (chain.quotes["implied_volatility"] == 0.3).all()
    assert_allclose(chain.expiries["forward"], forwards(True), atol=0.001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "too low for no dividend"),
        ({"dividends": dict(list(DIVIDENDS.items())[:2])}, "1 years is too low for the dividends"),
        ({"dividends": {day: 4 * cash for day, cash in DIVIDENDS.items()}}, "too high"),
        ({"dividends": {"2023-11-10": 1.0}}, "went ex on 2023-11-10"),
        ({"dividends": DIVIDENDS, "rate": 0.01}, "and rate= gives 1.0%"),
    ],
)
def test_what_the_quotes_contradict_warns(read, options, message):
    with pytest.warns(je.DataWarning) as caught:
        read(market(True), **options)
    assert any(message in str(warning.message) for warning in caught)


DATES = ["2024-01-05", "2024-05-10", "2024-02-09"]
AMOUNTS = [0.2, 0.25, 0.24]
IN_NEW_YORK = pd.DatetimeIndex(DATES, tz="America/New_York", name="Date")


@pytest.mark.parametrize(
    "given",
    [
        dict(zip(DATES, AMOUNTS, strict=True)),
        [(datetime.date(2024, 5, 10), 0.25), ("2024-02-09", 0.2), ("2024-02-09", 0.04)],
        pd.Series(AMOUNTS, IN_NEW_YORK),
        pd.DataFrame({"Dividends": AMOUNTS, "Stock Splits": 0.0}, IN_NEW_YORK),
        pd.DataFrame({"date": "2025-01-01", "ex_dividend_date": DATES, "cash_amount": AMOUNTS}),
        pd.DataFrame({"Ex/EFF Date": DATES, "Cash Amount": ["$0.20", "$0.25", "$0.24"]}),
    ],
)
def test_forms_of_dividends(given):
    dividends = as_dividends(given, pd.Timestamp("2024-01-05 16:00"))
    assert_allclose(dividends.years * 365, [34 + 1 / 3, 125 + 1 / 3])
    assert_allclose(dividends.amounts, [0.24, 0.25])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exercise": "bermudan"}, "exercise must be one of"),
        ({"exercise": "european", "dividends": DIVIDENDS}, "Pass exercise='american'"),
        ({"dividends": DIVIDENDS, "dividend": 0.01}, "not both"),
        ({"dividends": 0.02}, "A yield goes in dividend="),
        ({"dividends": {0.25: 1.0}}, "by ex-date"),
        ({"dividends": {"2024-02-09": -1.0}}, "dividend of 2024-02-09"),
        ({"dividends": {"2024-02-09": np.nan}}, "dividend of 2024-02-09"),
        ({"dividends": {"2024-01-09": 163.0}, "rate": RATE}, "for one share"),
        ({"dividends": [("2024-02-09", 1.0)] * 2}, "twice"),
        ({"dividends": pd.DataFrame({"pay_date": DATES, "amount": AMOUNTS})}, "named ex_date"),
        ({"dividends": pd.Series(AMOUNTS, IN_NEW_YORK.rename("pay_date"))}, "not by 'pay_date'"),
    ],
)
def test_bad_arguments(read, options, message):
    with pytest.raises(je.ParameterError, match=message):
        read(market().query("kind == 'put'"), **options)


def test_dividends_need_the_date_of_the_quotes(read):
    table = market().drop(columns="date")
    with pytest.raises(je.ParameterError, match="Pass date="):
        read(table, dividends=DIVIDENDS)


def volatility_gap(chain):
    """The root mean square of a call's volatility less the put's, near the money."""
    sides = []
    for _, side in chain.quotes.groupby("kind"):
        kept, quotes = prepare_quotes(side, None, None, None)
        is_near = np.abs(quotes.moneyness) < 0.25 * np.sqrt(quotes.maturity)
        labels = pd.MultiIndex.from_frame(kept.quotes[["maturity", "strike"]])
        sides.append(pd.Series(quotes.volatility, labels)[is_near])
    return ((sides[0] - sides[1]) ** 2).mean() ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize("date", ["2017-10-26", "2017-11-14"])
def test_apple(date):
    path = outside_file("chains", f"AAPL_{date}.csv")
    later = pd.date_range("2018-05-11", periods=7, freq="91D")
    dividends = {"2017-11-10": 0.63, "2018-02-09": 0.63} | dict.fromkeys(later, 0.73)
    chain = je.read_option_chain(path, exercise="american", dividends=dividends)
    unconverted = allowing(je.DataWarning, je.read_option_chain, path)
    # Bills paid 1.1% to 1.4%, and options are financed at somewhat more.
    assert chain.expiries["rate"].between(0.01, 0.025).all()
    assert unconverted.expiries["rate"].min() < 0
    assert volatility_gap(chain) < min(0.0025, volatility_gap(unconverted))
    with pytest.warns(je.DataWarning, match="too low for no dividend"):
        je.read_option_chain(path, exercise="american")
