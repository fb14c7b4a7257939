"""A series of returns is checked once, for every model, and an error names its cause."""

import numpy as np
import pandas as pd
import pytest
from cases import KOU
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal

import jumpest as je

MODELS = [je.Gaussian, je.Merton, je.Kou, je.SESJD]


def changed(series, at, value):
    series = series.astype(object) if isinstance(value, str) else series.copy()
    series.iloc[at] = value
    return series


BAD = {
    "NaN at 2007-06-26.*missing='drop'": lambda r: changed(r, 5, np.nan),
    "an infinity at 2007-06-26": lambda r: changed(r, 5, -np.inf),
    "an infinity at row 0": lambda r: changed(r, 0, np.inf).to_numpy(),
    "NaN at row 3": lambda r: np.ma.masked_array(r.to_numpy(), np.arange(len(r)) == 3),
    "look like prices.*log_returns": lambda r: je.datasets.sp500(),
    "log prices.*all are positive": lambda r: np.log(je.datasets.sp500()),
    "log prices.*autocorrelation": lambda r: r.cumsum(),
    "gross returns": lambda r: np.exp(r),
    "percent=True": lambda r: 100 * r,
    "look like percent": lambda r: 100 * r.to_numpy() / 6,
    "constant: every value is 0": lambda r: 0 * r,
    "constant: every value is 0.001": lambda r: np.diff(np.log(np.exp(0.001 * np.arange(99)))),
    "constant but for a few values.*2007-06-26": lambda r: changed(0 * r, 5, 0.05),
    "Too few returns: received 19": lambda r: r.iloc[:19],
    "Too few returns: received 0": lambda r: r * np.nan,
    "received 0": lambda r: [],
    "duplicate date, 2007-06-21": lambda r: r.iloc[[0, 1, 2, *range(2, 99)]],
    "not sorted.*2017-05-19 follows 2017-05-22": lambda r: r[::-1],
    "not sorted by date": lambda r: r.set_axis(r.index.astype(str))[::-1],
    "order cannot be checked": lambda r: r.set_axis(r.index.strftime("%d/%m/%Y")),
    "no date in row 2": lambda r: r.set_axis(r.index.where(r.index != r.index[2])),
    "2 columns.*choose a column": lambda r: pd.DataFrame({"a": r, "b": r}),
    "several columns": lambda r: np.column_stack([r, r]),
    "2007-06-26 is 'n/a'": lambda r: changed(r, 5, "n/a"),
    "must be real numbers": lambda r: r > 0,
    "real numbers": lambda r: r + 1j,
    "is -999.*missing value": lambda r: changed(r, 5, -999.0),
    "read_prices": lambda r: "prices.csv",
    "MultiIndex": lambda r: pd.concat({"a": r}),
    "Pass periods_per_year": lambda r: r.iloc[::3],
}


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("message", BAD)
def test_bad_returns_name_their_cause(sample, kind, message):
    with pytest.raises(je.DataError, match=message):
        kind(BAD[message](sample))


def test_errors_are_value_errors():
    assert issubclass(je.DataError, ValueError)
    assert issubclass(je.ParameterError, ValueError)


def test_leading_and_trailing_nan_are_trimmed(sample):
    padded = changed(sample, [0, 1, -1], np.nan)
    assert_series_equal(je.Gaussian(padded).returns, sample.iloc[2:-1])


def test_dropping_missing_values_is_reported(sample):
    with pytest.warns(je.DataWarning, match="span 2 sessions.* In all, 2"):
        model = je.Gaussian(changed(sample, [5, 9], [np.nan, np.inf]), missing="drop")
    assert_series_equal(model.returns, sample.drop(sample.index[[5, 9]]))
    assert "Missing Returns Dropped: 2" in " ".join(str(model.fit().summary()).split())


@pytest.mark.parametrize(
    "form",
    [
        lambda r: r.to_frame(),
        lambda r: r.tolist(),
        lambda r: r.to_numpy()[:, None],
        lambda r: r.astype("Float64"),
        lambda r: r.tz_localize("America/New_York"),
        lambda r: r.to_period("D"),
        lambda r: r.set_axis(r.index.date),
        lambda r: r.set_axis(r.index.astype(str)),
    ],
)
def test_every_container_gives_the_same_model(sample, form):
    assert je.Kou(form(sample)).loglike(KOU) == je.Kou(sample).loglike(KOU)


def test_percent(sample):
    result = je.Kou(100 * sample.iloc[:-5], percent=True).fix(KOU).append(100 * sample.iloc[-5:])
    assert result.llf == pytest.approx(je.Kou(sample).loglike(KOU))
    assert je.Gaussian(15 * sample, percent=False).fit().params["sigma"] > 3
    with pytest.warns(je.DataWarning, match="decimals already"):
        je.Gaussian(sample, percent=True)


def test_one_outlier_is_not_taken_for_percent(sample):
    with pytest.warns(je.DataWarning, match="split"):
        assert je.Gaussian(changed(sample.iloc[:500], 9, -4.0)).returns.min() == -4


def sessions(freq):
    days = pd.bdate_range("2020-01-06", periods=20)
    return pd.DatetimeIndex(
        np.concatenate(
            [
                pd.date_range(day + pd.Timedelta("9h35min"), day + pd.Timedelta("16h"), freq=freq)
                for day in days
            ]
        )
    )


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.bdate_range("2020-01-01", periods=300), 252),
        (pd.bdate_range("2020-01-01", periods=300, freq="C", weekmask="Sun Mon Tue Wed Thu"), 252),
        (pd.date_range("2020-01-01", periods=300), 365),
        (pd.date_range("2020-01-01", periods=300, freq="W"), 52),
        (pd.date_range("2000-01-01", periods=300, freq="BME"), 12),
        (pd.period_range("2000-01", periods=100, freq="Q"), 4),
        (pd.date_range("2020-01-01", periods=3000, freq="h", tz="Europe/Paris"), 24 * 365),
        # A session of 6.5 hours has 78 bars of five minutes.
        (sessions("5min"), 78 * 252),
        (pd.RangeIndex(300), 252),
    ],
)
def test_periods_per_year_is_inferred(index, expected):
    returns = pd.Series(np.random.default_rng(0).normal(0, 0.002, len(index)), index)
    assert je.Gaussian(returns).periods_per_year == expected
    assert je.Gaussian(returns, periods_per_year=250).periods_per_year == 250


def test_append_checks_that_the_new_returns_continue_the_old(sample):
    result = je.Kou(sample.iloc[:100]).fix(KOU)
    with pytest.raises(je.DataError, match="must start after"):
        result.append(sample.iloc[99:])
    with pytest.raises(je.DataError, match="52 periods per year"):
        result.append(sample.iloc[105:].resample("W").sum())
    with pytest.raises(je.DataError, match="index continues"):
        result.append([0.01])
    with pytest.raises(je.DataError, match="NaN at 2007-11-08"):
        result.append(changed(sample.iloc[100:], 0, np.nan))
    with pytest.raises(je.DataError, match="percent"):
        result.append(100 * sample.iloc[100:])
    with pytest.warns(je.DataWarning, match="looks like a percentage|split") as caught:
        result.append(100 * sample.iloc[101:102])
    assert "looks like a percentage" in str(caught[0].message)
    bare = je.Kou(sample.to_numpy()[:100]).fix(KOU).append([0.01, 0.02])
    assert bare.resid.index.tolist() == list(range(102))


def test_log_returns_lose_no_move_across_a_missing_price():
    prices = pd.Series([np.nan, 100, 110, np.nan, 99], pd.date_range("2020-01-01", periods=5))
    returns = je.log_returns(prices)
    assert returns.index.equals(prices.index[2:])
    assert_allclose(returns, [np.log(1.1), np.nan, np.log(0.9)])
    with pytest.raises(je.DataError, match="2020-01-03 is -3"):
        je.log_returns(changed(prices, 2, -3.0))
