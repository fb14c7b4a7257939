"""Events, seasons and regressors on every model: the likelihood, the fit, and all that follows."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import RARE, allowing
from hypothesis import given
from hypothesis import strategies as st
from scale_cases import MODELS, calendar_returns, persistent, threshold_model
from scipy import optimize

import jumpest as je
from jumpest.estimation.search import _scale as scale_search

NOISE, EVENTS = calendar_returns(1200)
X = persistent(NOISE.index)
RETURNS = NOISE * np.exp(X.shift(fill_value=0.0))
PARTS = {
    "scale": "moving",
    "implied": 20 * np.exp(X),
    "events": {"earnings": EVENTS, "release": pd.bdate_range("2015-01-05", "2020")[20::21]},
    "seasonality": "week",
    "covariates": persistent(NOISE.index, seed=2, persistence=0.5).rename("volume"),
}


@pytest.fixture(scope="module")
def fit():
    return je.Gaussian(RETURNS, **PARTS).fit()


@pytest.fixture(scope="module")
def crisis(sample):
    """Returns with a crash, which some filters treat apart, and parts for their dates."""
    returns = sample[200:500].copy()
    returns.iloc[101] = -0.07
    return returns, {
        "events": {"news": returns.index[::20]},
        "covariates": persistent(returns.index),
    }


def with_coefficients(model, values):
    own = values if isinstance(values, list) else [values[n] for n in model.param_names[:-2]]
    return pd.Series([*own, 0.2, -0.3], model.param_names)


def by_differences(llf, values, names, step=1e-4):
    def at(name, shift):
        return llf(dict(values) | {name: values[name] + shift})

    return [(at(name, step) - at(name, -step)) / (2 * step) for name in names]


@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"pot"}))
def test_the_likelihood_is_that_of_the_divided_returns_with_an_exact_gradient(name, crisis):
    build, own = MODELS[name]
    returns, options = crisis
    model = build(returns, **options)
    values = with_coefficients(model, own)
    scales = model.fix(values).scale["total"]
    divided = build(returns / scales)
    expected = divided.loglike(values[:-2]) - np.log(scales).sum()
    assert model.loglike(values) == pytest.approx(expected, abs=1e-6)
    score = model.score(values)
    assert score[:-2].to_numpy() == pytest.approx(divided.score(values[:-2]), rel=1e-5, abs=1e-6)
    numerical = by_differences(model.loglike, values, values.index[-2:])
    assert score[-2:].to_numpy() == pytest.approx(numerical, rel=2e-3, abs=2e-3)


def test_the_joint_gradient_passes_through_the_realised_measures(crisis):
    returns, options = crisis
    rng = np.random.default_rng(0)
    rv = (returns**2).ewm(span=5).mean().clip(upper=0.005) * rng.lognormal(-0.3, 0.4, len(returns))
    realized = pd.DataFrame({"rv": rv, "bv": rv / rng.lognormal(0.1, 0.15, len(returns))})
    model = je.HestonHawkes(returns, 0.027, realized=realized, **options)
    measured = {"rv_scale": 0.8, "rv_leverage": -0.1, "rv_size": 0.2, "rv_noise": 0.4}
    measured |= {"rv_degrees": 8.0, "jump_seen": 0.6}
    values = with_coefficients(model, dict(RARE) | measured).to_dict()
    likelihood = model._likelihood
    gradient = likelihood.evaluate(values, gradient=True, joint=True).gradient
    numerical = by_differences(
        lambda moved: likelihood.evaluate(moved, joint=True).llf, values, list(values)[-2:]
    )
    assert gradient[-2:] == pytest.approx(numerical, rel=2e-3)
    assert "285 days" in str(model.fix(values).summary())


def test_the_fit_is_the_joint_maximum_with_its_curvature(fit):
    model = fit.model
    found = optimize.minimize(
        lambda x: -model.loglike(fit.params + x * fit.bse), np.ones(len(fit.params)) / 2
    )
    assert fit.llf == pytest.approx(-found.fun, abs=0.005)
    steps = np.diag(0.01 * fit.bse)
    hessian = [model.score(fit.params + step) - model.score(fit.params - step) for step in steps]
    errors = np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / (2 * steps.diagonal())[:, None])))
    assert fit.bse.to_numpy() == pytest.approx(errors, rel=0.03)
    assert fit.derived().loc["multiplier_earnings", "lower"] < 4
    assert fit.derived().loc["multiplier_earnings", "upper"] > 4


def test_keeping_the_models_own_hessian_changes_no_standard_error(sample, monkeypatch):
    dates = sample.index[20::63]
    returns = sample * np.where(sample.index.isin(dates), 3.0, 1.0)
    model = je.HestonHawkes(returns, events={"earnings": dates})
    kept = model.fit()
    monkeypatch.setattr(scale_search, "_MAX_SHIFT", 0.0)
    measured = model.fit()
    assert kept.llf == pytest.approx(measured.llf, abs=0.02)
    assert kept.bse.to_numpy() == pytest.approx(measured.bse, rel=0.05)


def test_a_distant_start_and_fixed_values(fit):
    again = fit.model.fit(start_params={"effect_earnings": -1.0, "effect_implied": 0.0})
    assert again.llf == pytest.approx(fit.llf, abs=0.005)
    held = fit.model.fit(fixed={"effect_earnings": 0.0, "mu": 0.0}, cov_type="robust")
    assert held.params["effect_earnings"] == 0
    assert held.bse.isna()[lambda missing: missing].index.tolist() == ["mu", "effect_earnings"]
    free = held.bse.dropna()
    assert (held.model.score(held.params)[free.index] * free).abs().max() < 0.1


def test_the_multiplier_follows_the_recent_events():
    returns, events = calendar_returns(3000, multiplier=1.0)
    returns[returns.index.isin(events)] = np.repeat([0.03, -0.06], 24)
    multipliers = je.Gaussian(returns, events={"e": events}).fit().scale["e"]
    assert (multipliers.drop(events, errors="ignore") == 1).all()
    assert multipliers[events[47]] / multipliers[events[23]] == pytest.approx(1.7, abs=0.2)


def test_the_level_skips_events():
    louder = RETURNS * np.where(RETURNS.index.isin(EVENTS), 2.0, 1.0)
    options = {"scale": "moving", "events": {"e": EVENTS}}
    levels = [je.Gaussian(r, **options).fit().scale["level"] for r in (RETURNS, louder)]
    assert levels[0].equals(levels[1])


@given(st.integers(0, 1000))
def test_simulated_returns_standardise_back(fit, seed):
    data = fit._data
    draws = np.random.default_rng(seed).standard_t(4, len(RETURNS)) / 100
    simulated = data.from_standardised(data.standardised.times(draws / data.standardised.series))
    assert simulated.standardised.series.to_numpy() == pytest.approx(draws)


@pytest.mark.parametrize("cumulative", [False, True])
def test_forecasts_agree_with_simulation_and_count_the_event_ahead(cumulative):
    result = je.Gaussian(RETURNS[:1150], **PARTS).fit()
    paths = result.simulate(8, 200_000, rng=1)
    paths = paths.cumsum() if cumulative else paths
    forecast = result.forecast(8, cumulative=cumulative)
    assert forecast.variance.iloc[0].to_numpy() == pytest.approx(paths.var(axis=1), rel=0.04)
    risk = forecast.value_at_risk().iloc[0]
    assert risk.to_numpy() == pytest.approx(-paths.quantile(0.01, axis=1), rel=0.03)
    assert risk.diff().idxmax() == 5
    assert "moves the return of 2019-06-07, which is step 5" in " ".join(
        str(result.summary()).split()
    )


def test_no_forecast_changes_with_anything_dated_later():
    def forecasts(factor):
        is_later = RETURNS.index > RETURNS.index[1100]
        changes = pd.Series(np.where(is_later, factor, 1.0), RETURNS.index)
        options = PARTS | {name: PARTS[name] * changes for name in ("implied", "covariates")}
        result = je.Gaussian(RETURNS[:1000], **options).fit().append((RETURNS * changes)[1000:1110])
        return result.forecast(3, start=1088).value_at_risk()

    one, other = forecasts(1.0), forecasts(1.5)
    assert one[:13].equals(other[:13])
    assert (one.iloc[13] != other.iloc[13]).all()


def test_append_apply_and_backtest_agree():
    result = je.Gaussian(RETURNS[:1000], **PARTS).fit()
    later = RETURNS[1000:]
    whole = result.append(later[:1]).append(later[1:])
    assert result.apply(RETURNS).llf_obs.equals(whole.llf_obs)
    assert whole.apply(later[50:]).scale.to_numpy() == pytest.approx(whole.scale[1050:].to_numpy())
    frame = result.backtest(later).frame
    assert frame["log_score"].to_numpy() == pytest.approx(whole.llf_obs[1000:])
    assert frame["violation"].equals(whole.resid[1000:].lt(-2.326348).rename("violation"))


def test_a_refit_estimates_the_coefficients_again():
    options = {"seasonality": "week", "covariates": X}
    frame = je.Gaussian(RETURNS[:1000], **options).fit().backtest(RETURNS[1000:], refit=100).frame
    direct = je.Gaussian(RETURNS[100:1100], **options).fit().backtest(RETURNS[1100:]).frame
    assert frame["value_at_risk"][100:].to_numpy() == pytest.approx(
        direct["value_at_risk"], rel=0.01
    )


def test_a_mixture_gives_each_model_the_inputs_that_it_uses():
    early, later = RETURNS[:1000], RETURNS[1000:]
    with_index = je.Gaussian(early, implied=PARTS["implied"][:1000]).fit()
    mixture = je.combine([with_index, je.Gaussian(early, events={"e": EVENTS}).fit()], [1.0, 0.0])
    tests = [each.backtest(later, implied=PARTS["implied"]) for each in (mixture, with_index)]
    assert tests[0].log_score == pytest.approx(tests[1].log_score)
    with pytest.raises(je.ParameterError, match="built without covariates="):
        mixture.append(later, covariates=X)


def test_it_is_saved_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 3
    for loaded in je.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert loaded.scale.equals(fit.scale)
        assert loaded.bse.equals(fit.bse)
        assert loaded.simulate(70, 2, rng=0).equals(fit.simulate(70, 2, rng=0))


@pytest.mark.slow
def test_the_bootstrap_and_the_posterior_agree_with_the_hessian():
    result = je.Gaussian(NOISE, events={"e": EVENTS}).fit()
    error = result.bse["effect_e"]
    posterior = allowing(
        je.ConvergenceWarning, result.model.sample, 200, chains=2, cores=1, rng=0, progress=False
    )
    for draws in (
        posterior.draws["effect_e"],
        je.bootstrap(result, 60, rng=0, n_jobs=1).draws["effect_e"],
    ):
        assert draws.mean() == pytest.approx(result.params["effect_e"], abs=error / 2)
        assert draws.std() == pytest.approx(error, rel=0.3)
    assert result.model.priors.loc["effect_e", "distribution"] == "Normal(0, 1)"
    bands = posterior.states("predicted", draws=20).loc[EVENTS[5]]
    assert bands["volatility_upper"] > 1.4 * bands["volatility_lower"]
    assert posterior.predictive_checks(draws=40, rng=0)["pvalue"]["kurtosis"] > 0.05


def test_a_batch_takes_events_for_all_or_for_each():
    frame = pd.DataFrame({"a": NOISE, "b": RETURNS})
    shared = je.fit_many(je.Gaussian, frame, events={"e": EVENTS}, n_jobs=1)
    own = je.fit_many(je.Gaussian, frame, events={"a": {"e": EVENTS}, "b": None}, n_jobs=1)
    assert own.loc["a", "effect_e"] == shared.loc["a", "effect_e"]
    assert np.isnan(own.loc["b", "effect_e"])
    rolling = je.fit_rolling(je.Gaussian, NOISE, 1000, 100, events={"e": EVENTS}, n_jobs=1)
    last = je.Gaussian(NOISE[-1000:], events={"e": EVENTS}).fit()
    assert rolling["llf"].iloc[-1] == pytest.approx(last.llf, abs=0.005)


@pytest.mark.parametrize("tails", ["common", "separate"])
def test_peaks_over_threshold_do_not_take_events_for_jumps(tails, sample):
    dates = sample.index[20::63]
    returns = sample.mask(sample.index.isin(dates), 5 * sample.clip(-0.03, 0.03))
    model = threshold_model(returns[:-10], events={"e": dates}, tails=tails)
    assert model.jumps.flags[dates[:-1]].sum() <= 5
    assert threshold_model(returns).jumps.flags[dates].sum() > 15
    result = allowing(je.JumpestWarning, model.fit).append(returns[-10:], events={"e": dates})
    assert result.scale["e"][dates].median() == pytest.approx(5, rel=0.3)
    assert "estimated before the jumps" in " ".join(str(result.summary()).split())


def test_large_scheduled_moves_are_listed_under_their_names():
    returns = NOISE.copy()
    returns[EVENTS[:3]] = 0.1, 0.002, -0.04
    returns.iloc[500] = -0.08
    result = je.Merton(returns, events={"earnings": EVENTS}).fix([0.0, 0.16, 1.0, -0.05, 0.03, 1.4])
    table = result.jump_dates()
    assert table.loc[[EVENTS[0], EVENTS[2], returns.index[500]], "event"].tolist() == [
        "earnings",
        "earnings",
        "",
    ]
    assert EVENTS[1] not in table.index
    assert table.loc[EVENTS[2], "deviations"] > -1.5


def test_states_rise_on_the_day_of_an_event_and_prices_count_it():
    result = je.Gaussian(NOISE[:1154], events={"e": EVENTS}).fit()
    for frame in result.predicted, result.filtered, result.smoothed:
        assert frame.index[frame["volatility"] > 0.3].equals(EVENTS[:18])
    assert result.forecast().variance.iloc[0, 0] > 4 * result.params["sigma"] ** 2 / 252
    measure = result.to_risk_neutral(rate=0.02)
    assert measure.events["date"].tolist() == list(EVENTS[18:])
    assert measure.params["sigma"] == pytest.approx(result.params["sigma"])


def test_the_plot_draws_each_part_and_marks_the_events(fit):
    returns_axis, *_, scale_axis = fit.plot().axes
    marks = {line.get_label(): len(line.get_xdata()) for line in returns_axis.lines}
    assert (marks["earnings"], marks["release"]) == (19, 57)
    labels = [text.get_text() for text in scale_axis.get_legend().get_texts()]
    assert labels == fit.scale.columns[:-1].tolist()


def test_a_stored_file_with_every_part_opens():
    path = Path(__file__).parents[2] / "fixtures" / "v3-scale-parts.json"
    result = je.load(path)
    assert result.llf == pytest.approx(json.loads(path.read_text("utf-8"))["llf"])
    assert list(result.scale) == ["level", "implied", "volume", "season", "earnings", "total"]
    assert result.forecast().value_at_risk().iloc[0, 0] == pytest.approx(0.013806, abs=1e-6)
