"""Units and containers of `rate=`, `dividend=`, `variance_swaps=` and `vix=`."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import HESTON
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jumpest as je

PROCESS = je.HestonProcess(v0=0.04, kappa=1.5, theta=0.05, sigma_v=0.5, rho=-0.7)
VALUES = [0.04, 0.045]
BY_TENOR = {
    "years": {0.2: 0.04, 1: 0.045},
    "text": {"73D": 0.04, "1Y": 0.045},
    "words": {"73 days": 0.04, "12 Mo": 0.045},
    "json": {"0.2": 0.04, "1": 0.045},
    "timedelta": {datetime.timedelta(73): 0.04, np.timedelta64(365, "D"): 0.045},
    "days": pd.Series(VALUES, pd.Index([73, 365], name="days")),
    "frame": pd.DataFrame({"maturity": [1, 0.2], "value": VALUES[::-1]}),
    "polars": pl.DataFrame({"tenor": ["73D", "1Y"], "value": VALUES}),
}


def across(**market):
    return je.RiskNeutral.from_physical(PROCESS, **{"rate": 0.02} | market)


@pytest.mark.parametrize("form", BY_TENOR)
def test_every_form_of_a_curve_means_the_same(form):
    q = je.RiskNeutral(PROCESS, rate=BY_TENOR[form], dividend=BY_TENOR[form])
    assert_allclose(q.curves.reset_index(), [[0.2, 0.04, 0.04], [1, 0.045, 0.045]])
    swaps = across(variance_swaps=BY_TENOR[form]).variance_swap_rate([0.2, 1])
    assert_allclose(swaps, VALUES, rtol=0.01)


@pytest.mark.parametrize("name", ["rate", "dividend", "variance_swaps"])
@pytest.mark.parametrize("tenors", [[30, 90], [1, 7, 30], [1, 3, 6], [3, 6, 12], [1, 5, 30, 90]])
def test_days_and_months_do_not_pass_for_years(name, tenors):
    with pytest.warns(je.DataWarning, match="look like days or months"):
        across(**{name: dict.fromkeys(tenors, 0.045)})


@pytest.mark.parametrize("tenors", [[1, 2], [1, 2, 3], [2, 5, 10, 30], [1, 3, 5, 6], [0.5, 30]])
def test_usual_years_pass(tenors):
    curve = pd.Series(0.01 + np.arange(len(tenors)) / 1000, tenors)
    assert je.RiskNeutral(PROCESS, rate=curve).curves.index.tolist() == tenors


@pytest.mark.parametrize("rates", [pd.Series(VALUES), pl.Series(VALUES), pd.Series(VALUES * 3)[3:]])
def test_the_rows_of_a_curve_are_no_maturities(rates):
    with pytest.warns(je.DataWarning, match="row numbers"):
        je.RiskNeutral(PROCESS, rate=rates)


def test_discount_factors_and_maturities_of_quotes_in_days():
    with pytest.warns(je.DataWarning, match="discount factor"):
        je.RiskNeutral(PROCESS, rate={1: 0.96, 2: 0.92})
    quotes = pd.DataFrame({"strike": 100, "maturity": [7, 30], "implied_volatility": 0.2})
    with pytest.warns(je.DataWarning, match="maturities of the quotes, 7, 30, look like days"):
        je.calibrate(quotes, "black_scholes", spot=100, rate=0.0)
    with pytest.warns(je.DataWarning, match="pass 30 / 365"):
        across().vix(30)


def test_strikes_of_swaps_that_are_no_variances():
    with pytest.raises(je.ParameterError, match="20 volatility points pass 0.04"):
        across(variance_swaps={0.25: 20})
    with pytest.raises(je.ParameterError, match="variance points 0.04"):
        across(variance_swaps={0.25: 400})
    with pytest.warns(je.DataWarning, match="pass its square, 0.04"):
        across(variance_swaps={0.25: 0.2})
    with pytest.warns(je.DataWarning, match="20 volatility points pass 0.04"):
        je.VarianceSwap(20, 1.0)
    calm = je.HestonProcess(v0=0.004, kappa=2, theta=0.004, sigma_v=0.1, rho=0)
    with pytest.warns(je.DataWarning, match="pass its square, 0.0036"):
        je.RiskNeutral.from_physical(calm, rate=0.02, variance_swaps={0.25: 6.0})


@given(st.integers(0, 9000), st.integers(2, 24))
def test_the_rows_of_an_index_are_no_tenors(first, count):
    with pytest.raises(je.ParameterError, match="row numbers"):
        across(vix=pd.Series(20.0, range(first, first + count), name="vix"))


@pytest.mark.parametrize("rows", [[250], [100, 105, 111], [20, 40, 60, 80], [1240, 1243]])
def test_scattered_rows_are_no_tenors_either(rows):
    with pytest.raises(je.ParameterError, match="row numbers"):
        across(vix=pd.Series(20.0, rows))


@pytest.mark.parametrize(
    "levels",
    [
        pd.Series({30: 20.0, 93: 20.5}),
        {"VIXCLS": 20.0, "VXVCLS": 20.5},
        {"^VIX": 20.0, "VIX3M Index": 20.5},
        {"30D": 20.0, np.timedelta64(93, "D"): 20.5},
        pl.DataFrame({"days": [30, 93], "level": [20.0, 20.5]}),
    ],
)
def test_every_form_of_a_term_structure_means_the_same(levels):
    assert across(vix=levels).process == across(vix={30: 20.0, 93: 20.5}).process


def test_tenors_of_an_index_in_months_warn():
    with pytest.warns(je.DataWarning, match="months or years"):
        across(vix={1: 20.0, 3: 20.1, 6: 20.2})


@pytest.fixture(scope="module")
def history():
    return je.datasets.vix()["2017-03":"2017-05-22"].rename("vix") + 8


@pytest.fixture(scope="module")
def measure(sample):
    result = je.Heston(sample[-100:]).fix(HESTON)
    return lambda vix: result.to_risk_neutral(rate=0.02, esscher=-1, variance_premium=0, vix=vix)


@pytest.mark.parametrize(
    ("name", "days"),
    [
        ("VXVCLS", 93), ("VIXCLS", 30), ("VIX1D", 1), ("^VIX9D", 9), ("vix3m_close", 93),
        (("Close", "^VIX6M"), 184), ("VXN", 30), ("Adj Close", 30), (None, 30), ("60", 60),
        ("iv_60d", 60), (45, 45),
    ],
)  # fmt: skip
def test_the_name_of_a_history_gives_its_tenor(measure, history, name, days):
    assert measure(history.rename(name)).vix(days / 365) == pytest.approx(history.iloc[-1])


def test_an_unknown_name_warns_and_another_kind_of_index_is_refused(measure, history):
    with pytest.warns(je.DataWarning, match="'XYZ', which is no known index.*'30D'"):
        measure(history.rename("XYZ"))
    assert measure(history.rename("30D")).vix() == pytest.approx(history.iloc[-1])
    with pytest.raises(je.ParameterError, match="no implied volatility"):
        measure(history.rename("^VVIX"))


@pytest.mark.parametrize(
    "convert",
    [
        lambda s: s.set_axis(s.index.strftime("%Y-%m-%d")),
        lambda s: s.set_axis(s.index.tz_localize("Europe/Berlin").astype(str)),
        lambda s: s.set_axis(s.index.date),
        lambda s: s.set_axis(s.index.date).to_frame(),
        lambda s: s.set_axis(s.index.date).to_dict(),
        lambda s: {"VIX": s},
        lambda s: s.reset_index(),
        lambda s: pl.DataFrame({"date": list(s.index.date), "close": s.to_numpy()}),
        lambda s: pl.DataFrame({"day": list(s.index.strftime("%Y-%m-%d")), "VIX": s.to_numpy()}),
    ],
)
@pytest.mark.parametrize("count", [5, 55])
def test_every_form_of_a_history_means_the_same(measure, history, convert, count):
    assert (
        measure(convert(history[-count:])).to_dict()["process"]
        == (measure(history[-count:]).to_dict()["process"])
    )


def test_ambiguous_dates_are_refused(measure, history):
    with pytest.raises(je.DataError, match="'03/01/2017'.*to_datetime"):
        measure(history.set_axis(history.index.strftime("%m/%d/%Y")))
