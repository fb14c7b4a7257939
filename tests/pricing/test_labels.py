"""Labelled terms are matched by label, and plain arrays by position."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from measures import FAMILIES
from numpy.testing import assert_allclose

import jumpest as je

Q = je.RiskNeutral(FAMILIES["merton"], rate=0.03)
STRIKES = pd.Series([90.0, 100.0, 115.0], list("abc"))
YEARS = pd.Series([0.25, 1.0, 0.5], list("abc"))
SPOTS = pd.Series([95.0, 102.0, 110.0], list("abc"))
CALLS = {
    "price": lambda k, t, s: Q.price(je.European(k, t), spot=s),
    "volatility": lambda k, t, s: Q.implied_volatility(k, t, spot=s),
    "greeks": lambda k, t, s: Q.greeks(je.European(k, t), spot=s),
    "forward": lambda k, t, s: Q.forward(t, spot=s),
    "density": lambda k, t, s: Q.density(k / 100 - 1, t),
    "transform": lambda k, t, s: Q.characteristic_function(k / 100, t),
    "swap": lambda k, t, s: Q.price(je.VarianceSwap(k / 2000, t, t / 2), spot=s),
    "binary": lambda k, t, s: je.RiskNeutral(FAMILIES["kou"], rate=0.03).price(
        je.PerpetualBinary(k, t), spot=s
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_permuted_series_give_what_arrays_in_order_do(name):
    expected = CALLS[name](STRIKES.to_numpy(), YEARS.to_numpy(), SPOTS.to_numpy())
    found = CALLS[name](STRIKES, YEARS if name == "forward" else YEARS[::-1], SPOTS.iloc[[1, 2, 0]])
    assert_allclose(found, expected)


@given(st.permutations(range(3)), st.permutations(range(3)))
def test_the_answer_has_the_labels_of_the_first(first, second):
    found = Q.price(je.European(STRIKES.iloc[first], YEARS.iloc[second]), spot=100)
    expected = Q.price(je.European(STRIKES, YEARS), spot=100).iloc[first]
    pd.testing.assert_series_equal(found, expected)


def test_frames_are_matched_on_both_axes():
    strikes = pd.DataFrame([STRIKES, STRIKES + 5], ["x", "y"])
    years = pd.DataFrame([YEARS, 2 * YEARS], ["x", "y"])
    expected = Q.implied_volatility(strikes.to_numpy(), years.to_numpy(), spot=SPOTS.to_numpy())
    assert_allclose(
        Q.implied_volatility(strikes, years.iloc[::-1, ::-1], spot=SPOTS[::-1]), expected
    )
    assert Q.implied_volatility(STRIKES, YEARS.to_frame(), spot=100).shape == (3, 3)


@pytest.mark.parametrize(
    ("years", "message"),
    [
        (YEARS.set_axis(list("abd")), "maturity has 'd', and strike lacks it"),
        (YEARS[:2], "strike has 'c', and maturity lacks it"),
        (YEARS.reset_index(drop=True), "maturity has 0"),
        (YEARS.iloc[[2, 0, 1, 1]], "has 'b' twice"),
    ],
)
def test_other_labels_are_refused(years, message):
    with pytest.raises(je.ParameterError, match=f"{message}.*to_numpy"):
        je.European(STRIKES, years)


def test_columns_of_one_frame_may_repeat_their_labels():
    frame = pd.concat([pd.DataFrame({"strike": STRIKES, "maturity": YEARS})] * 2)
    prices = Q.price(je.European(frame["strike"], frame["maturity"]), spot=100)
    assert_allclose(prices, np.tile(Q.price(je.European(STRIKES, YEARS), spot=100), 2))


def test_labels_steer_no_terminal_and_run_no_formula():
    option = je.European(STRIKES.set_axis(["=cmd()", "\x1b[31mred", "c"]), 1.0)
    simulated = Q.monte_carlo(option, spot=100, paths=100, rng=0)
    for table in Q.price(option, spot=100), Q.greeks(option, spot=100), *simulated:
        assert "\x1b" not in repr(table) + table.to_csv()
        assert "\n'=cmd()," in table.to_csv()
        assert table.index[0] == "=cmd()"
