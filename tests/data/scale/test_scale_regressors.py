"""`implied=` and `covariates=`: how they are lagged, checked and carried on."""

import numpy as np
import pandas as pd
import pytest
from scale_cases import calendar_returns, persistent

import jumpest as je

NOISE, _ = calendar_returns(1500, multiplier=1.0)
X = persistent(NOISE.index)
INDEX = 20 * np.exp(X)
RETURNS = NOISE * np.exp(X.shift(fill_value=0.0))


def test_a_value_first_acts_on_the_next_return():
    result = je.Gaussian(RETURNS, covariates=X.rename("volume")).fit()
    effect = result.params["effect_volume"]
    assert effect == pytest.approx(1.0, abs=2.5 * result.bse["effect_volume"])
    expected = np.exp(effect * (X - X[:-1].mean()).shift(fill_value=0.0))
    assert result.scale["volume"].to_numpy() == pytest.approx(expected)
    next_scale = np.exp(effect * (X.iloc[-1] - X[:-1].mean()))
    variance = result.forecast().variance.iloc[0, 0]
    assert variance == pytest.approx((next_scale * result.params["sigma"]) ** 2 / 252)


def test_an_index_is_a_covariate_by_its_log_in_any_unit():
    by_log = je.Gaussian(RETURNS, covariates=X.to_numpy()).fit()
    for index in INDEX, INDEX / 100:
        result = je.Gaussian(RETURNS, implied=index).fit()
        assert result.llf == pytest.approx(by_log.llf, abs=0.01)
        assert result.params["effect_implied"] == pytest.approx(by_log.params["effect_x"], abs=0.01)


def test_the_level_does_not_count_the_index_again():
    level = je.Gaussian(RETURNS, scale="moving", implied=INDEX).fit().scale["level"]
    alone = je.Gaussian(RETURNS, scale="moving").fit().scale["level"]
    assert np.log(level).std() < np.log(alone).std() / 2


def test_a_daily_close_acts_on_intraday_returns_from_the_next_day():
    hourly, _ = calendar_returns(24 * 40, multiplier=1.0, freq="h")
    closes = persistent(pd.date_range("2015-01-01", periods=60))
    scale = je.Gaussian(hourly / 5, covariates=closes).fix([0.0, 0.2, 1.0]).scale["x"]
    logs = np.log(scale["2015-01-20 01:00":"2015-01-21 00:00"] / scale["2015-01-19 12:00"])
    assert logs.to_numpy() == pytest.approx(closes["2015-01-19"] - closes["2015-01-18"])


def test_the_index_reverts_to_its_mean_in_a_forecast():
    index = INDEX.copy()
    index.iloc[-1] = 60.0
    result = je.Gaussian(RETURNS, implied=index).fit()
    variance = result.forecast(120).variance.iloc[0] * 252 / result.params["sigma"] ** 2
    power = result.params["effect_implied"]
    x = np.log(index) - np.log(index[:-1]).mean()
    persistence = (x * x.shift()).sum() / (x[:-1] ** 2).sum()
    decays = persistence ** np.array([0, 9, 119])
    expected = np.exp(2 * power * x.iloc[-1] * decays + 2 * power**2 * x.var() * (1 - decays**2))
    assert variance[[1, 10, 120]].to_numpy() == pytest.approx(expected, rel=0.05)


def test_later_values_come_with_the_model_or_with_the_returns():
    early, later = RETURNS[:1000], RETURNS[1000:]
    whole = je.Gaussian(early, implied=INDEX).fit().append(later)
    result = je.Gaussian(early, implied=INDEX[:1000]).fit()
    with pytest.warns(je.DataWarning, match="Its last value is held"):
        result.append(later)
    for other in result.append(later, implied=INDEX[1000:]), result.apply(RETURNS, implied=INDEX):
        assert other.llf_obs.to_numpy() == pytest.approx(whole.llf_obs)
    with pytest.raises(je.DataError, match="same unit"):
        result.append(later, implied=INDEX / 100)
    with pytest.warns(je.DataWarning, match="The earlier one is kept"):
        revised = result.append(later, implied=INDEX * 1.1)
    assert revised.llf_obs[:1000].to_numpy() == pytest.approx(result.llf_obs)


def test_each_covariate_keeps_its_own_span():
    frame = pd.DataFrame({"a": X, "b": persistent(X.index, seed=2)[:1000]})
    with pytest.warns(je.DataWarning, match="covariate 'b' ends on"):
        scale = je.Gaussian(RETURNS, covariates=frame).fit().scale
    assert scale[1001:].nunique().to_dict() == {"a": 499, "b": 1, "total": 499}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"implied": INDEX[100:]}, "keep only the later returns"),
        ({"implied": X}, "not its change or its log"),
        ({"implied": INDEX.to_numpy()[:-1]}, "a row for each of the 1,500 returns"),
        ({"implied": INDEX.reset_index(drop=True)}, "Only one of"),
        ({"covariates": X * 0}, "is constant"),
        ({"covariates": X * np.nan}, "has no values"),
        ({"covariates": X.mask(X.index == X.index[9])}, "ffill"),
        ({"covariates": pd.DataFrame({"a": X, "b": 2 * X})}, "'b' follows from the other"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(je.DataError, match=message):
        je.Gaussian(RETURNS, **options)


@pytest.mark.parametrize(
    ("index", "message"),
    [(INDEX.drop(INDEX.index[50:90]), "Fill the gap"), (1 / INDEX, "hardly follows implied")],
)
def test_doubts(index, message):
    with pytest.warns(je.DataWarning, match=message):
        je.Gaussian(RETURNS, implied=index)


def test_daily_stamps_in_another_zone_do_not_look_ahead():
    expected = je.Gaussian(RETURNS, implied=INDEX).fit().llf
    western = INDEX.tz_localize("UTC").tz_convert("America/New_York")
    assert je.Gaussian(RETURNS, implied=western).fit().llf == expected
    hourly = calendar_returns(24 * 40, multiplier=1.0, freq="h")[0].tz_localize("UTC") / 5
    in_utc = X.tz_localize("America/Chicago").tz_convert("UTC")
    one, other = (je.Gaussian(hourly, covariates=x).fix([0, 0.2, 1]).scale for x in (X, in_utc))
    assert one.equals(other)


def test_an_index_has_no_value_at_the_weekend_of_a_coin():
    coin, _ = calendar_returns(700, multiplier=1.0, freq="D")
    coin *= np.exp(X.reindex(coin.index, method="ffill").shift(fill_value=0.0))
    assert coin.index[-1].day_name() == "Sunday"
    assert je.Gaussian(coin, implied=INDEX[: coin.index[-1]]).fit().converged


def test_a_dict_may_hold_series_on_different_calendars_and_plain_values():
    monthly = persistent(pd.period_range("2014-12", periods=72, freq="M"))
    result = je.Gaussian(RETURNS[:-1], covariates={"m": monthly, "d": X[:-1].to_numpy()}).fit()
    assert result.scale.loc["2016-03", "m"].nunique() == 1
    whole = result.apply(RETURNS, covariates={"d": X})
    assert result.append(RETURNS[-1:], covariates={"d": X.iloc[-1]}).scale.equals(whole.scale)
    with pytest.warns(je.DataWarning, match="first days of months"):
        je.Gaussian(RETURNS, covariates=monthly.to_timestamp())


@pytest.mark.parametrize("given", [X.to_dict(), [[1, 2], [3]], {"a": [1, 2]}, "volume", 3.0])
def test_other_forms_are_refused_clearly(given):
    for option in "implied", "covariates":
        with pytest.raises(je.DataError):
            je.Gaussian(RETURNS, **{option: given})


def test_a_trend_and_a_dummy_are_doubted():
    trend = pd.Series(np.exp(np.arange(1500) / 200), RETURNS.index)
    with pytest.warns(je.DataWarning, match="is extrapolated"):
        je.Gaussian(RETURNS[:1000], covariates=trend).fit().append(RETURNS[1000:])
    result = je.Gaussian(RETURNS, covariates=X > 0.4).fit()
    result.forecast()
    with pytest.warns(je.DataWarning, match="use events="):
        result.forecast(5)
