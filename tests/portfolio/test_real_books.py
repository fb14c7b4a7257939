"""Holidays, coins, markets that close earlier, and books that cannot be joined."""

import numpy as np
import pandas as pd
import pytest
from portfolio_cases import CONSTANT, normal_margins, simulated_returns

import jumpest as je

RETURNS = simulated_returns(1000, CONSTANT)


def book(returns, positions):
    return je.Portfolio(normal_margins(returns), positions).fix(CONSTANT)


def test_a_coins_weekend_counts_on_monday():
    rng = np.random.default_rng(0)
    coin = pd.Series(rng.normal(0, 0.01, 1400), pd.date_range("2015-01-05", periods=1400))
    returns = pd.DataFrame({"stock": RETURNS["a"], "coin": coin[: RETURNS.index[-1]]})
    result = book(returns, {"coin": 1.0})
    assert result.llf_obs.index.equals(RETURNS.index)
    assert RETURNS.index[-1].day_name() == "Friday"
    assert [result.forecast(h).variance for h in (1, 2)] == pytest.approx([3e-4, 4e-4], rel=0.01)
    # On Sunday night, only Monday's return is still unknown.
    sunday = book(returns.reindex(coin.index).assign(coin=coin), {"coin": 1.0})
    assert sunday.forecast().variance == pytest.approx(1e-4, rel=0.01)
    # The early returns end on a Sunday, so the first date to be forecast whole is Tuesday.
    losses = book(returns[:700], {"coin": 1.0}).backtest(returns[700:714], paths=1024).frame["loss"]
    assert np.log1p(-losses).sum() == pytest.approx(coin[701:712].sum())


def test_an_asset_has_no_risk_on_its_holiday():
    stock = je.datasets.sp500_returns("2015", "2017-01-13")
    returns = pd.DataFrame({"stock": stock, "abroad": RETURNS["a"][:"2017-01-13"]})
    result = book(returns, [1.0, 1.0])
    assert result.forecast().returns.std().round(3).tolist() == [0.0, 0.01]
    assert result.forecast(2).returns.std().round(3).tolist() == [0.01, 0.014]


def test_a_market_that_closes_earlier_follows_a_day_later():
    noise = np.random.default_rng(1).normal(0, 0.01, len(RETURNS))
    returns = RETURNS.assign(east=0.6 * RETURNS["a"].shift(fill_value=0.0) + 0.8 * noise)[
        ["a", "east"]
    ]
    returns.iloc[-1, 0] = -0.03
    result = book(returns, [1.0, 1.0])
    assert "next ones of 'east'" in " ".join(str(result.summary()).split())
    next_day = np.log1p(result.forecast().returns["east"])
    assert (next_day.mean(), next_day.std()) == pytest.approx((-0.018, 0.008), rel=0.06)
    # Over ten days, nine of the leader's returns reach the follower.
    correlation = result.forecast(10).returns.corr().loc["a", "east"]
    assert correlation == pytest.approx(0.54, abs=0.05)
    gain = (result.llf - sum(each.llf for each in result.assets.values())) / len(returns)
    assert gain == pytest.approx(-np.log(0.8), abs=0.03)


def test_a_missing_price_is_reported():
    with pytest.warns(je.DataWarning, match="missing for 'b', such as that of 'b' on 2015-05-25"):
        book(RETURNS.assign(b=RETURNS["b"].drop(RETURNS.index[100])), [1, 1, 1])
    with pytest.warns(je.DataWarning, match="no return then for 'c'"):
        result = book(RETURNS.assign(c=RETURNS["c"][:-3]), {"c": 1.0})
    assert result.forecast().variance == pytest.approx(1e-4, rel=0.01)


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        ({"a": RETURNS["a"][:500], "b": RETURNS["b"][500:]}, "'a' and 'b' share 0 dates"),
        ({"a": RETURNS["a"], "b": -RETURNS["a"]}, "singular, since 'a', 'b' move as one"),
        ({"a": RETURNS["a"], "b": RETURNS["b"].resample("W").sum()}, "7 times as long"),
        ({"a": RETURNS["a"], "b": RETURNS["b"].reset_index(drop=True)}, "Only one of"),
    ],
)
@pytest.mark.filterwarnings("ignore:The book's last date")
def test_books_that_cannot_be_joined(returns, message):
    with pytest.raises(je.DataError, match=message):
        book(returns, [1, 1])


def test_inputs_that_are_no_book():
    margins = normal_margins(RETURNS)
    with pytest.raises(
        je.ParameterError, match="positions has 'd', which the portfolio has no asset"
    ):
        je.Portfolio(margins, {"a": 1, "d": 2})
    with pytest.raises(je.ParameterError, match="must be the results of a model"):
        je.Portfolio({"a": margins["a"].model}, [1])
    with pytest.raises(je.DataError, match="no column for 'c'"):
        book(RETURNS[:900], [1, 1, 1]).append(RETURNS[900:][["a", "b"]])
    with pytest.raises(je.DataError, match="The asset 'a' cannot be fitted. Too few"):
        je.Portfolio(RETURNS[:5], [1, 1, 1]).fit()


def test_a_coin_that_is_a_date_ahead_is_reported():
    coin = pd.Series(RETURNS["b"].to_numpy(), pd.date_range("2015-01-05", periods=1000))
    returns = pd.DataFrame({"stock": RETURNS["a"][:"2017-09-22"], "coin": coin[:"2017-09-25"]})
    with pytest.warns(je.DataWarning, match="'coin' already cover its next one"):
        book(returns, [1, 1])
    assert book(returns[:"2017-09-22"], {"coin": 1.0}).forecast().variance > 2e-4


@pytest.mark.parametrize("frequency", ["W-FRI", "BME"])
def test_long_bars_are_matched_though_their_last_days_differ(frequency):
    dates = pd.date_range("2000-01-01", periods=200, freq=frequency)
    earlier = dates - pd.to_timedelta(1 * (np.arange(200) % 9 == 1), "D")
    returns = {"a": RETURNS["a"][:200].set_axis(earlier), "b": RETURNS["b"][:200].set_axis(dates)}
    margins = {name: je.Gaussian(each).fit() for name, each in returns.items()}
    result = je.Portfolio(margins, [1, 1]).fix(CONSTANT)
    assert result.llf_obs.index.equals(dates)
    deviations = result.forecast(4, paths=4096).returns.std().to_numpy()
    assert deviations == pytest.approx([2 * each.std() for each in returns.values()], rel=0.02)


def test_a_holiday_elsewhere_leaves_a_tight_pair_as_it_is():
    returns = RETURNS.assign(b=RETURNS["a"] + 0.02 * RETURNS["b"], c=RETURNS["c"][100:])
    correlation = book(returns, [1, -1, 0]).correlation.loc["a", "b"]
    assert 1 - correlation == pytest.approx(1 - returns["a"].corr(returns["b"]), rel=0.05)
    with pytest.raises(je.DataError, match="singular, since 'a', 'b' move as one"):
        book(returns.assign(b=-returns["a"]), [1, 1, 1])
