"""Trading hours, realisations and a changing baseline, in the models of one type of event."""

import pickle

import direct_sums
import numpy as np
import pandas as pd
import pytest
from cases import differences, outside_file
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jumpest as je
from jumpest.processes.kernels import _power_law

SESSIONS = [(1.0, 9.0), (11.5, 20.0), (21.0, 30.0)]
HOURS = "09:30", "16:00"
PLAIN = {"baseline": 1.0, "excitation": 0.6, "decay": 1.0}
TIMES = je.Hawkes.simulate(PLAIN, 30, rng=0, sessions=SESSIONS)
MARKS = np.random.default_rng(0).exponential(0.5, len(TIMES))
COVARIATE = pd.Series([0.3, -1.0, 0.8, 0.1], [0.0, 5.0, 10.0, 24.0], name="x")
# Each model, its values, and its kernel with the kernel's integral.
MODELS = {
    "hawkes": (je.Hawkes, PLAIN, lambda t: 0.6 * np.exp(-t), lambda t: 0.6 * (1 - np.exp(-t))),
    "carma": (
        je.CARMAHawkes,
        {"baseline": 1.0, "a1": 3.5, "a2": 1.5, "b0": 0.8, "b1": 1.1},
        lambda t: 0.1 * np.exp(-0.5 * t) + np.exp(-3 * t),
        lambda t: 0.2 * (1 - np.exp(-0.5 * t)) + (1 - np.exp(-3 * t)) / 3,
    ),
    "power": (
        je.PowerLawHawkes,
        {"baseline": 1.0, "scale": 0.1, "offset": 0.05, "exponent": 0.9},
        lambda t: 0.1 * (t + 0.05) ** -0.9,
        lambda t: (t + 0.05) ** 0.1 - 0.05**0.1,
    ),
}


def direct(name, times, sessions, baseline, area, weights=None):
    kernel, integral = (lambda i, j, t, f=f: f(t) for f in MODELS[name][2:])
    return direct_sums.of_times(times, sessions, baseline, area, kernel, integral, None, weights)


def shaped(name):
    """A result with sessions, a season and a covariate, and for the power law marks."""
    kind, values = MODELS[name][:2]
    marks = {"marks": MARKS} if name == "power" else {}
    model = kind(TIMES, sessions=SESSIONS, seasonality=(10, 3), covariates=COVARIATE, **marks)
    more = {"season1": -0.5, "season2": 0.4, "season3": 0.2, "effect_x": 0.3}
    return model.fix(values | more | ({"mark_weight": 0.5} if marks else {}))


def trades(days=10, rate=400, seed=0, zone=None, u_shaped=False):
    """Independent trades within the hours."""
    rng, found = np.random.default_rng(seed), []
    for day in pd.bdate_range("2024-03-04", periods=days):
        x = np.sort(rng.random(rng.poisson(rate)))
        x = x[rng.random(len(x)) < 0.15 + 3.4 * (x - 0.5) ** 2] if u_shaped else x
        found.append(day + pd.to_timedelta(9.5 + 6.5 * x, "h"))
    return found[0].append(found[1:]).tz_localize(zone)


@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_is_the_double_sum(name):
    result, grid = shaped(name), np.linspace(1, 30, 29 * 2880 + 1)
    area = result.baseline((grid[1:] + grid[:-1]) / 2).sum() * (grid[1] - grid[0])
    weights = np.exp(0.5 * (MARKS - MARKS.min())) if name == "power" else None
    expected = direct(name, TIMES, SESSIONS, result.baseline(TIMES).to_numpy(), area, weights)
    assert result.llf == pytest.approx(expected, abs=1e-6)
    values = result.params.to_dict()
    assert_allclose(
        result.model.score(values) * pd.Series(values),
        differences(result.model.loglike, values),
        atol=1e-5,
    )


@pytest.mark.parametrize("name", MODELS)
def test_realisations_inherit_nothing(name):
    kind, values = MODELS[name][:2]
    parts, ends = [TIMES[:30], TIMES[:0], TIMES[10:]], [30, 5, 31]
    model = kind(parts, start=0, end=ends)
    sums = (direct(name, t, [(0, e)], np.ones(len(t)), e) for t, e in zip(parts, ends, strict=True))
    assert model.loglike(values) == pytest.approx(sum(sums), abs=1e-6)
    assert_allclose(
        model.score(values) * pd.Series(values), differences(model.loglike, values), atol=1e-5
    )
    alone = kind(parts[2], start=0, end=31).fix(values)
    result = model.fix(values)
    assert_allclose(result.intensity([8, 25], realisation=2), alone.intensity([8, 25]))
    assert_allclose(result.forecast(3), alone.forecast(3), rtol=1e-4)
    assert result.simulate(50, rng=0)[0].min() > 31


@pytest.mark.parametrize("name", MODELS)
def test_residuals_integrate_the_intensity_over_the_open_time(name):
    result, at = shaped(name), int(TIMES.searchsorted(11.5))
    grid = np.linspace(TIMES[at - 1], TIMES[at], 40_001)[1:]
    area = integrate.trapezoid(result.intensity(grid), grid)
    assert result.resid.iloc[at] == pytest.approx(area, rel=2e-3)
    assert result.intensity(10.0).item() == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_forecasts_agree_with_simulation(name):
    result = shaped(name)
    ahead = {"sessions": [(31, 34), (35, 40)], "covariates": pd.Series([-2.0], [33.0])}
    paths = result.simulate(8, 20_000, rng=0, **ahead)
    counts, forecast = np.array(list(map(len, paths))), result.forecast(8, **ahead).iloc[0]
    assert abs(counts.mean() - forecast["mean"]) < 4 * stats.sem(counts)
    assert abs(counts.var() - forecast["variance"]) < 4 * stats.sem((counts - counts.mean()) ** 2)
    assert abs((counts > 0).mean() - forecast["probability"]) < 4 * stats.sem(counts > 0)
    times = np.concatenate(paths)
    assert (((times > 31) & (times < 34)) | ((times > 35) & (times < 38))).all()


def test_the_general_forecast_is_the_closed_form():
    result = je.CARMAHawkes(TIMES, end=30).fix(MODELS["carma"][1])
    assert_allclose(result.forecast([1, 50], sessions=[(30, 90)]), result.forecast([1, 50]), 1e-5)


def test_nights_pass_for_excitation_until_they_are_declared():
    times = trades(zone="America/New_York")
    with pytest.warns(je.DataWarning, match="each day has no events.*sessions="):
        je.Hawkes(times)
    with pytest.warns(je.IdentificationWarning):
        result = je.Hawkes(times, sessions=HOURS, unit="h").fit()
    assert result.derived()["value"]["branching_ratio_in_hours"] < 0.1
    # The window ends on a Friday, and the clocks have changed.
    future = result.simulate("5D", rng=0)[0]
    assert set(future.day_of_week) == {0, 1, 2}
    assert "09:30" <= future.strftime("%H:%M").min() < future.strftime("%H:%M").max() < "16:00"
    assert result.forecast(["2D", "3D"])["mean"].tolist() == pytest.approx([0, 400], rel=0.05)


@pytest.mark.parametrize("unit", ["s", "h", "D", "7min"])
def test_nights_are_seen_in_numbers_too(unit):
    times = (trades() - pd.Timestamp("2024-03-04")) / pd.Timedelta(
        unit if unit[0] == "7" else f"1{unit}"
    )
    with pytest.warns(je.DataWarning, match="sessions="):
        je.Hawkes(times, start=0)


@given(st.integers(0, 1000), st.sampled_from([0.01, 1.0, 100.0]), st.sampled_from([0.3, 0.95]))
def test_clusters_are_not_taken_for_closed_hours(seed, decay, ratio):
    values = {"baseline": 1 - ratio, "excitation": ratio * decay, "decay": decay}
    assert je.Hawkes(je.Hawkes.simulate(values, 1500, rng=seed), start=0).param_names


@pytest.mark.parametrize("nudge", [1e-9, 1e-6])
def test_ties_that_were_nudged_apart_warn(nudge):
    times = np.sort(np.random.default_rng(0).integers(0, 5000, 3000)).astype(float)
    with pytest.warns(je.DataWarning, match="constant nudge"):
        je.Hawkes(times + nudge * np.arange(3000))
    assert len(je.Hawkes(times, ties="merge").times) == len(set(times))


@pytest.mark.parametrize("cycle", ["day", "week"])
def test_a_u_shaped_rate_is_no_excitation(cycle):
    times = trades(20, 1200, u_shaped=True)
    assert je.Hawkes(times, sessions=HOURS).fit().derived()["value"]["branching_ratio"] > 0.5
    with pytest.warns(je.IdentificationWarning, match="no better than the baseline alone"):
        result = je.Hawkes(times, sessions=HOURS, seasonality=cycle, unit="h").fit()
    assert result.derived()["value"]["branching_ratio_in_hours"] < 0.1
    at_open, at_noon = result.baseline(["2024-03-05 09:45", "2024-03-05 12:45"])
    assert at_open / at_noon == pytest.approx(5.8, rel=0.25)
    assert result.plot_baseline().axes[0].lines


def test_a_covariate_is_recovered():
    rng = np.random.default_rng(0)
    x = pd.Series(20 + 5 * rng.standard_normal(300), 10.0 * np.arange(300), name="vix")
    truth = je.Hawkes([1.0, 2.0], end=3000, covariates=x).fix([0.1, 1, 2, 0.08])
    fit = truth.model._builder.with_data(
        truth.model._builder.simulate_data(truth.params.to_dict(), rng)
    ).fit()
    assert (np.abs(fit.params - truth.params) < 3.5 * fit.bse).all()
    held = fit.model.fit(fixed={"effect_vix": 0.08, "decay": 2})
    assert held.llf < fit.llf < held.llf + 6


@pytest.mark.parametrize("name", MODELS)
def test_results_are_saved_and_appended(name):
    result = shaped(name)
    again = pickle.loads(pickle.dumps(result))
    assert (again.llf, result._document()["version"]) == (result.llf, 2)
    marks = {"marks": [0.1, 0.2]} if name == "power" else {}
    longer = again.append([32.0, 33.0], sessions=[(31, 39)], **marks)
    assert_allclose(longer.llf_obs[: len(TIMES) - 1], result.llf_obs[:-1], atol=1e-7)
    assert longer.intensity(30.5).item() == 0
    assert len(longer.plot().axes) == 3
    assert "Sessions:" in str(longer.summary())


def test_jitter_keeps_events_in_their_sessions():
    times = je.Hawkes(
        [1, 1, 9, 9, 12, 12], sessions=[(1, 9), (11, 13)], ties="jitter", resolution=1
    ).times
    assert (times[:4] <= 9).all() and times.is_unique


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sessions": [(0, 12), (11, 30)]}, "sessions overlap"),
        ({"sessions": [(2, 9), (11, 30)]}, "lies outside the sessions"),
        ({"sessions": [(30, 0)]}, "must end later"),
        ({"sessions": [0, 10, 30]}, "pairs of a start and an end"),
        ({"sessions": HOURS}, "need events with timestamps"),
        ({"seasonality": "day"}, "length of the cycle"),
        ({"seasonality": 1e6}, "too little of the cycle"),
        ({"covariates": MARKS}, "is a mark"),
        ({"covariates": COVARIATE[1:]}, "start at 5"),
        ({"covariates": COVARIATE.where(COVARIATE > 0)}, "missing or infinite"),
        ({"covariates": COVARIATE * 0}, "is constant"),
        ({"marks": np.append(MARKS[1:], np.nan)}, "mark of the event .* is missing"),
        ({"marks": MARKS[1:]}, "one mark for each"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        (je.PowerLawHawkes(TIMES, **options).fit())


@given(st.floats(0.05, 9.9), st.floats(-9, 3))
def test_the_sum_of_exponentials_keeps_its_stated_error(exponent, log_offset):
    offset, delays = 10**log_offset, np.append(0, np.geomspace(1e-12, 1e5, 200))
    rates, weights = _power_law.exponentials(offset, exponent, 1e5)[:2]
    found = np.exp(-np.outer(delays, rates)) @ weights
    assert_allclose(found, (delays + offset) ** -exponent, rtol=_power_law.ERROR)


def test_ogatas_earthquakes():
    quakes = pd.read_csv(outside_file("ogata1988_tohoku.csv"))
    model = je.PowerLawHawkes(quakes["t"], end=35063, marks=quakes["magnitude"])
    omori, free = model.fit(fixed={"exponent": 1}), model.fit()
    assert_allclose(omori.params, [0.005356, 0.017297, 0.01969, 1, 1.6138], rtol=2e-4)
    assert (omori.llf, free.llf) == pytest.approx((-2185.2338, -2185.0252), abs=1e-3)
    assert free.params["exponent"] == pytest.approx(0.9755, abs=1e-4)
