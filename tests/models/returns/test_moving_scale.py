"""`scale="moving"` on every model of returns: the likelihood, the states and new data."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import RARE
from hypothesis import given
from hypothesis import strategies as st
from scale_cases import MODELS, threshold_model
from scipy import stats

import jumpest as je
from jumpest.data.scale._level import MovingLevel
from jumpest.data.scale._path import ScalePath
from jumpest.data.scale._scale import Scale


def slow_scales(returns, start, mean):
    """The scale of each return and of the next, straight from the definition."""
    levels = [start]
    for size in np.abs(returns):
        level = levels[-1]
        level += (1 - 2 ** (-1 / 60)) * (min(size, 6 * level) - level)
        levels.append(max(level, 0.05 * mean))
    return (np.array(levels) / mean) ** 0.8


def scales_of(returns):
    return slow_scales(returns, returns[:250].abs().mean(), returns.abs().mean())


@pytest.fixture(scope="module")
def fit(sample):
    return je.HestonHawkes(sample, scale="moving").fit()


def test_the_scale_has_the_prototypes_values(sample):
    # From a separate implementation, on the sample of Hainaut and Deelstra.
    result = je.Gaussian(sample, scale="moving").fix([0.05, 0.2])
    scale = result.scale["total"]
    assert np.log(scale).sum() == pytest.approx(-137.4027, abs=1e-4)
    assert scale.idxmax() == pd.Timestamp("2008-12-09")
    assert scale.max() == pytest.approx(2.3193, abs=1e-4)
    assert result.scale.columns.tolist() == ["level", "total"]
    assert result.forecast().variance.iloc[0, 0] == pytest.approx(0.528**2 * 0.04 / 252, rel=1e-4)
    assert (je.Gaussian(sample).fix([0.05, 0.2]).scale["total"] == 1).all()


@given(st.integers(0, 10_000), st.floats(0.0, 1.0))
def test_the_level_follows_its_definition_and_inverts(seed, share_of_zeros):
    rng = np.random.default_rng(seed)
    returns = 0.01 * rng.standard_t(2, 600) * (rng.random(600) > share_of_zeros)
    level = MovingLevel(start=0.004, mean=0.01, half_life=60)
    scales = level.scale(level.levels(returns))
    assert scales == pytest.approx(slow_scales(returns, 0.004, 0.01))
    standardised = returns / scales[:-1]
    assert ScalePath(Scale(level), pd.Series(returns)).scales_in_sample(standardised[:, None])[
        :, 0
    ] == pytest.approx(scales[:-1])


@pytest.mark.parametrize(("periods", "half_life"), [(365, 60), (252 * 78, 60 * 78), (12, 24)])
def test_the_half_life_is_one_of_elapsed_time(periods, half_life):
    assert MovingLevel.of(np.ones(10), periods).half_life == half_life


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_that_of_the_divided_returns(sample, name):
    build, values = MODELS[name]
    returns = sample[:500]
    scales = scales_of(returns)
    moving = build(returns, scale="moving").fix(values)
    divided = build(returns / scales[:-1]).fix(values)
    # The likelihood of POTHawkes is of dates, and so has no Jacobian.
    jacobian = 0.0 if name == "pot" else np.log(scales[:-1])
    assert moving.llf_obs.to_numpy() == pytest.approx(divided.llf_obs - jacobian, abs=1e-6)
    assert moving.resid.to_numpy() == pytest.approx(divided.resid, abs=1e-6)
    for frame, scale in ("predicted", scales[:-1]), ("filtered", scales[1:]):
        expected = getattr(divided, frame)
        expected["volatility"] *= scale
        pd.testing.assert_frame_equal(getattr(moving, frame), expected, rtol=1e-5)
    for measure in "value_at_risk", "expected_shortfall":
        one, other = (getattr(result.forecast(), measure)() for result in (moving, divided))
        assert one.iloc[0, 0] == pytest.approx(scales[-1] * other.iloc[0, 0], rel=1e-5)
    assert "scale='moving'" in repr(moving)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "garch"])
@pytest.mark.parametrize("last", ["2008-12-09", "2009-12-31"])
def test_the_process_is_in_todays_units(sample, name, last):
    build, values = MODELS[name]
    result = build(sample[:last], scale="moving").fix(values)
    u = np.array([5.0, 20.0, 40.0])
    scale = result.model._data.scale_path.total[-1]
    expected = result._standardised_process.characteristic_function(scale * u, 1 / 252)
    assert result.process.characteristic_function(u, 1 / 252) == pytest.approx(expected, abs=0.01)


def test_a_process_with_unknown_units_is_refused(sample):
    class Fixed(je.extend.AffineModel):
        family = je.HestonProcess(
            v0=0.04, kappa=5, theta=0.04, sigma_v=0.7, rho=-0.7, jump_rate=100,
            jumps=je.ThresholdJumps(0.015, 0.5, 500.0, 500.0),
        )  # fmt: skip

    result = Fixed(sample[:"2008-12-09"], scale="moving").fix(Fixed.family.params)
    with pytest.raises(je.ParameterError, match="units of today's scale"):
        result.to_risk_neutral(rate=0.02)


def test_a_measure_with_no_variance_factor_holds_todays_scale_and_says_so(sample):
    result = je.Gaussian(sample, scale="moving").fit()
    with pytest.warns(je.AccuracyWarning, match="holds the scale still"):
        measure = result.to_risk_neutral(rate=0.02)
    volatility = measure.implied_volatility(100, 0.1, spot=100)
    assert volatility == pytest.approx(result.filtered["volatility"].iloc[-1])
    assert "holds the scale still" in " ".join(str(measure.summary()).split())


def test_nothing_changes_when_later_returns_do(sample):
    result = je.HestonHawkes(sample[:400], 0.027, scale="moving").fix(RARE)
    later = sample[400:420]
    changed = later.copy()
    changed.iloc[10:] *= 4
    one, other = (result.append(returns) for returns in (later, changed))
    assert one.scale[:411].equals(other.scale[:411])
    for horizon in 1, 3:
        risks = [
            result.backtest(r, horizon=horizon).frame["value_at_risk"] for r in (later, changed)
        ]
        assert risks[0].iloc[:11].to_numpy() == pytest.approx(risks[1].iloc[:11], rel=1e-6)
        assert risks[1].iloc[11] != pytest.approx(risks[0].iloc[11], rel=1e-3)


def test_new_returns_keep_the_fits_level(sample):
    early = sample[:1000]
    result = je.Kou(early, scale="moving").fix(MODELS["kou"][1])
    expected = slow_scales(sample, early[:250].abs().mean(), early.abs().mean())[:-1]
    assert result.append(sample[1000:]).scale["total"].to_numpy() == pytest.approx(expected)
    assert result.apply(sample).scale["total"].to_numpy() == pytest.approx(expected)
    weekly = result.apply(sample.resample("W").sum()).scale["total"]
    assert weekly.mean() == pytest.approx(expected.mean(), rel=0.1)


def test_apply_starts_from_the_level_of_its_first_date(sample):
    result = je.Gaussian(sample[:"2009-03"], scale="moving").fix([0.05, 0.2])
    later = sample["2009-04":][:5]
    whole = result.append(later).scale["total"]
    for part in later, sample["2008-10":"2008-11"]:
        assert result.apply(part).scale["total"].to_numpy() == pytest.approx(whole[part.index])
    for unrelated in later.to_numpy(), sample["2015-01":][:5]:
        with pytest.warns(je.DataWarning, match="starts at 1"):
            assert result.apply(unrelated).scale["total"].iloc[0] == 1


def test_stale_prices_that_lower_the_scale_are_reported(sample):
    result = je.Gaussian(sample[:500], scale="moving").fix([0.05, 0.2])
    stale = sample[500:540].copy()
    stale.iloc[1:] = 0.0
    with pytest.warns(je.DataWarning, match="lower the moving scale"):
        result.append(stale)


def test_more_than_a_year_ahead_is_doubted(sample):
    result = je.Gaussian(sample, scale="moving").fit()
    assert result.simulate(252, rng=0).shape == (252, 1)
    for ask in result.simulate, result.forecast:
        with pytest.warns(je.AccuracyWarning, match="Beyond a year"):
            ask(253)


def test_prior_paths_keep_the_priors_volatility(sample):
    fixed = je.Gaussian(sample).prior_predictive(20, rng=0).std()
    moving = je.Gaussian(sample, scale="moving").prior_predictive(20, rng=0).std()
    assert moving.to_numpy() == pytest.approx(fixed, rel=0.15)


def test_a_refit_continues_the_scale(sample):
    result = je.Gaussian(sample[:500], scale="moving").fit()
    frame = result.backtest(sample[500:700], refit=100).frame
    scales = result.append(sample[500:700]).scale["total"]
    mu, sigma = je.Gaussian((sample / scales).dropna()[100:600]).fit().params
    law = stats.norm((mu - sigma**2 / 2) / 252, sigma / np.sqrt(252))
    expected = -law.ppf(0.01) * scales[600:]
    assert frame["value_at_risk"].iloc[100:].to_numpy() == pytest.approx(expected, rel=1e-4)


def test_it_is_saved_in_version_three(fit, sample, tmp_path):
    mixture = je.combine([fit, je.Gaussian(sample).fit()])
    for thing in fit, mixture:
        thing.save(tmp_path / "fit.json")
        assert json.loads((tmp_path / "fit.json").read_text())["version"] == 3
        forecast = thing.forecast(2)
        expected = forecast.value_at_risk().to_numpy()
        assert je.load(tmp_path / "fit.json").forecast(
            2
        ).value_at_risk().to_numpy() == pytest.approx(expected)
        assert pickle.loads(pickle.dumps(forecast)).value_at_risk().to_numpy() == pytest.approx(
            expected
        )


def test_the_bootstrap_simulates_returns_whose_scale_moves(sample):
    result = je.Gaussian(sample, scale="moving").fit()
    draws = je.bootstrap(result, 60, rng=0, n_jobs=1).draws["sigma"]
    assert draws.mean() == pytest.approx(result.params["sigma"], rel=0.01)
    assert draws.std() == pytest.approx(result.bse["sigma"], rel=0.3)


def test_batches_take_the_option(sample):
    table = je.fit_rolling(je.Gaussian, sample, window=1000, step=1500, scale="moving")
    assert table["llf"].iloc[-1] == pytest.approx(
        je.Gaussian(sample[-1000:], scale="moving").fit().llf
    )


def test_a_posterior_is_in_the_returns_units(sample):
    model = je.Gaussian(sample, scale="moving")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", je.ConvergenceWarning)
        posterior = model.sample(100, chains=2, cores=1, rng=0, progress=False)
    result = model.fit()
    states = posterior.states("filtered", draws=20)
    assert states["volatility"].to_numpy() == pytest.approx(result.filtered["volatility"], rel=0.02)
    assert (
        states["volatility"].between(states["volatility_lower"], states["volatility_upper"]).all()
    )
    risk = posterior.forecast(3, draws=5).value_at_risk().to_numpy()
    assert risk == pytest.approx(result.forecast(3).value_at_risk().to_numpy(), rel=0.03)


def test_separate_tails_take_the_scale(sample):
    scales = scales_of(sample)
    moving = threshold_model(sample, tails="separate", scale="moving")
    divided = threshold_model(sample / scales[:-1], tails="separate")
    values = dict.fromkeys(divided.param_names, 1.0) | {
        name: 100.0 for name in divided.param_names if name.startswith(("decay", "rate"))
    }
    one, other = moving.fix(values), divided.fix(values)
    assert one.value_at_risk().to_numpy() == pytest.approx(scales[:-1] * other.value_at_risk())
    assert one.scale["total"].to_numpy() == pytest.approx(scales[:-1])
    first, second = (result.simulate(1, 50, rng=0).to_numpy() for result in (one, other))
    assert first == pytest.approx(scales[-1] * second)


def test_the_summary_and_the_plot_show_the_scale(fit):
    text = " ".join(str(fit.summary()).split())
    assert "Scale: moving, now 0.53" in text
    assert "divided by their scale" in text
    assert "Scale" in [axis.get_ylabel() for axis in fit.plot().axes]


def test_an_unknown_scale_is_refused(sample):
    with pytest.raises(je.ParameterError, match="scale must be"):
        je.Kou(sample, scale="rolling")
