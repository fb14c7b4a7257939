"""Types that excite one another: event times, falls and rises, and assets."""

import pickle

import direct_sums
import numpy as np
import pandas as pd
import pytest
from cases import ROOT, allowing, differences, outside_file
from numpy.testing import assert_allclose
from scipy import stats

import jumpest as je
from jumpest.processes.kernels import _copula

EXCITATION, DECAY = np.array([[1.2, 0.0], [1.6, 0.8]]), np.array([[3.0, 1.0], [6.0, 2.0]])
SESSIONS = [(0.0, 20.0), (22.0, 50.0)]


def named(name, matrix, types="ab"):
    return {f"{name}[{types[i]}<-{types[j]}]": v for (i, j), v in np.ndenumerate(matrix)}


TRUTH = (
    {"baseline[a]": 0.5, "baseline[b]": 0.4}
    | named("excitation", EXCITATION)
    | named("decay", DECAY)
)
EVENTS = je.MultivariateHawkes.simulate(TRUTH, 3000, rng=0)


@pytest.fixture(scope="module")
def fitted():
    return je.MultivariateHawkes(EVENTS["time"], EVENTS["type"], end=3000).fit()


@pytest.fixture(scope="module")
def elaborate():
    """Sessions, a season, marks, two scales, and two types that share a time."""
    events, rng = (
        je.MultivariateHawkes.simulate(TRUTH, 50, rng=1, sessions=SESSIONS),
        np.random.default_rng(0),
    )
    events.loc[len(events)] = events["time"][5], "ab".replace(events["type"][5], "")
    events = events.sort_values("time").assign(mark=rng.random(len(events)))
    model = je.MultivariateHawkes(
        events["time"], events["type"], scales=2, marks=events["mark"], mark_origin=0,
        sessions=SESSIONS, seasonality=(25, 3),
    )  # fmt: skip
    values = {n: rng.uniform(0.05, 0.4) + 2 * n.startswith("decay") for n in model.param_names}
    return events, model.fix(values)


@pytest.fixture(scope="module")
def contagion():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.normal(0, 0.01, (6000, 2)), pd.bdate_range("2000", periods=6000), ["a", "b"]
    )
    truth = je.Contagion(frame.mask(rng.random(frame.shape) < 0.04)).fix(
        [4, 4, 12, 0, 14, 10, 25, 35, 0.5]
    )
    return truth, truth.model._builder.with_data(
        truth.model._builder.simulate_data(truth.params.to_dict(), rng)
    ).fit()


def test_the_likelihood_is_the_double_sum(elaborate):
    events, result = elaborate
    times, types, p = (
        events["time"].to_numpy(),
        (events["type"] == "b").to_numpy(int),
        result.params,
    )
    alpha, beta = (
        p.filter(like=name).to_numpy().reshape(2, 2, 2) for name in ("excitation", "decay")
    )

    def kernel(i, j, t):
        return sum(alpha[i, s, j] * np.exp(-beta[i, s, j] * t) for s in (0, 1))

    def area(i, j, t):
        return sum((alpha / beta)[i, s, j] * (1 - np.exp(-beta[i, s, j] * t)) for s in (0, 1))

    grid = (np.arange(14_400) + 0.5) * 50 / 14_400
    baselines = result.baseline(times).to_numpy()[range(len(times)), types]
    whole = result.baseline(grid).to_numpy().sum() * 50 / 14_400
    weights = np.exp(p.filter(like="mark_weight").to_numpy()[types] * events["mark"].to_numpy())
    expected = direct_sums.of_times(times, SESSIONS, baselines, whole, kernel, area, types, weights)
    assert result.llf == pytest.approx(expected, abs=2e-3)
    network = result.model._excitation_network.likelihood
    point = network.layout.point(p.to_dict())
    assert network.evaluate(point).llf == pytest.approx(result.llf)


@pytest.mark.parametrize("case", ["elaborate", "contagion"])
def test_the_gradient_and_the_hessian_are_exact(case, request):
    result = request.getfixturevalue(case)[1]
    model, values = result.model, (result.params + 0.01).to_dict()
    assert_allclose(
        model.score(values) * pd.Series(values), differences(model.loglike, values), atol=2e-5
    )
    network = model._excitation_network.likelihood
    point = network.layout.point(values)
    steps = 1e-6 * np.eye(len(point))
    bends = [
        (network.evaluate(point - s).gradient - network.evaluate(point + s).gradient) / 2e-6
        for s in steps
    ]
    assert_allclose(network.evaluate(point).information, bends, rtol=1e-5, atol=1e-5)


def test_one_type_is_hawkes():
    times = EVENTS["time"]
    ours, plain = (
        je.MultivariateHawkes({"x": times}, end=3000).fit(),
        je.Hawkes(times, end=3000).fit(),
    )
    assert_allclose(ours.params, plain.params, rtol=1e-4)
    assert_allclose(ours.bse, plain.bse, rtol=1e-3)
    assert_allclose(ours.resid, plain.resid, rtol=1e-3)
    assert_allclose(ours.forecast(5), plain.forecast(5).iloc[:, :3], rtol=1e-3)


def test_the_links_are_found(fitted):
    matrix, errors = fitted.branching_matrix, fitted.branching_bse.fillna(0.01)
    assert (np.abs(matrix - EXCITATION / DECAY) < 3.5 * errors).all(axis=None)
    assert (fitted.test_excitation()["pvalue"] < 0.01).tolist() == [True, False, True, True]
    assert fitted.spectral_radius == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max())
    assert errors.loc["b", "a"] == pytest.approx(fitted.derived()["bse"]["branching[b<-a]"], 1e-4)
    assert fitted.test_residuals()["pvalue"].min() > 0.01
    assert fitted.resid["a"].mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "held", [{"excitation[b<-a]": 1.0}, {"decay[a<-a]": 2.0, "baseline[b]": 0.3}]
)
@pytest.mark.parametrize("cov_type", ["hessian", "robust"])
def test_parameters_may_be_held(fitted, held, cov_type):
    result = fitted.model.fit(fixed=held, cov_type=cov_type)
    free = result.bse.dropna().index
    assert result.params[list(held)].to_dict() == held
    assert not set(held) & set(free)
    assert (result.model.score(result.params) * result.bse)[free].abs().max() < 0.01


def test_a_second_scale_is_found():
    truth = {
        "baseline[a]": 0.3,
        "decay1": 0.2,
        "decay2": 50,
        "excitation1[a<-a]": 0.08,
        "excitation2[a<-a]": 15,
    }
    events = je.MultivariateHawkes.simulate(truth, 8000, rng=0)
    result = je.MultivariateHawkes(
        events["time"], events["type"], 0, 8000, "shared", scales=2
    ).fit()
    assert result.llf == pytest.approx(je.CARMAHawkes(events["time"], end=8000).fit().llf, abs=1e-4)
    assert result.params["decay1"] < 1 < result.params["decay2"]


def test_forecasts_agree_with_simulation(elaborate):
    result, ahead = elaborate[1], {"sessions": [(50, 52), (53, 60)]}
    drawn = result._simulate_paths(6, 40_000, 0, ahead["sessions"], None)[0]
    counts = np.bincount(2 * drawn.paths + drawn.types, minlength=80_000).reshape(-1, 2)
    forecast = result.forecast(6, **ahead)
    assert (np.abs(counts.mean(axis=0) - forecast["mean"]) < 4 * stats.sem(counts)).all()
    squares = (counts - counts.mean(axis=0)) ** 2
    assert (np.abs(squares.mean(axis=0) - forecast["variance"]) < 4 * stats.sem(squares)).all()
    assert list(result.simulate(6, rng=0, **ahead)[0]) == ["time", "type", "mark"]


def test_appending_continues_the_likelihood(fitted):
    early, late = EVENTS[EVENTS["time"] < 2000], EVENTS[EVENTS["time"] >= 2000]
    first = fitted.apply(early["time"], early["type"], end=2000)
    assert first.append(late["time"], late["type"], end=3000).llf == pytest.approx(fitted.llf)
    assert np.isfinite(fitted.apply([1.0], ["b"], end=2).forecast(1)).all(axis=None)


@pytest.mark.parametrize(
    ("types", "message"),
    [
        (["a"] * 39 + ["b"], "'b' has only one event"),
        (["a"] * 39 + [None], "type of the event .* is missing"),
        (range(40), "40 types of event, and the limit is 30"),
        (["a", "b"], "one type for each"),
        (None, "Pass types="),
    ],
)
def test_bad_types(types, message):
    with pytest.raises(je.DataError, match=message):
        je.MultivariateHawkes(EVENTS["time"][:40], types)


def test_amazons_trades_have_their_highest_maximum():
    trades = pd.read_csv(outside_file("events", "AMZN_trades.csv"))
    result = je.MultivariateHawkes(trades["time"], trades["side"], start=34200, end=57600).fit()
    assert result.llf == pytest.approx(-2062.487, abs=1e-3)
    assert_allclose(result.branching_matrix, [[0.468, 0.302], [0.475, 0.457]], atol=1e-3)
    assert_allclose(result.params.filter(like="decay"), [238, 0.0117, 0.0060, 180], rtol=0.01)


def test_contagion_is_the_double_sum(contagion):
    result = contagion[0].apply(contagion[1].model.returns[:300])
    flags, p = result.model.flags, result.params.to_numpy()
    terms = p[:2], p[2:6].reshape(2, 2), np.repeat(p[6:8], 2).reshape(2, 2), 1 / 252
    expected = direct_sums.of_flags(
        flags.fillna(False).to_numpy(bool), flags.notna().to_numpy(), *terms
    )
    assert result.llf == pytest.approx(expected)


def test_contagion_is_recovered_and_forecast(contagion):
    truth, fit = contagion
    assert not (np.abs(fit.params - truth.params) > 3.5 * fit.bse).any()
    assert (fit.test_excitation()["pvalue"] < 0.01).tolist() == [True, False, True, True]
    forecast, flags = fit.forecast(3), fit.simulate(3, 50_000, rng=1).astype(float)
    assert_allclose(forecast.probability, flags.groupby("step").mean(), atol=0.004)
    together = flags.prod(axis=1).groupby("step").mean()
    assert_allclose(forecast.joint.xs("a", level="asset")["b"], together, atol=0.002)
    assert_allclose(forecast.at_least[2], together, atol=0.002)
    later = pd.DataFrame([[0.0, 0.0]], [fit.predicted.index[-1] + pd.offsets.BDay()], ["a", "b"])
    assert_allclose(fit.append(later).predicted.iloc[-1], forecast.probability.loc[1])


@pytest.mark.parametrize("correlation", [-0.9, 0.0, 0.6])
def test_the_chance_of_two_flags(correlation):
    first, second = np.array([0.01, 0.5, 0.9, 0.5]), np.array([0.03, 0.2, 0.97, 0.5])
    law = stats.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]])
    expected = law.cdf(stats.norm.ppf(np.column_stack([first, second])))
    assert_allclose(_copula.joint_probability(first, second, correlation), expected, atol=2e-5)


def test_a_market_that_closes_earlier_is_named():
    news = np.random.default_rng(0).normal(0, 0.01, (3, 1500))
    frame = pd.DataFrame({"west": news[0], "east": np.roll(news[0], 1) + news[1]})
    assert "The returns of east follow" in str(
        allowing(je.BoundaryWarning, je.Contagion(frame).fit).summary()
    )


def test_separate_tails_are_a_pot_hawkes(sample):
    model = je.POTHawkes(sample[:400], 0.9, tails="separate")
    result = model.fix(dict.fromkeys(model.param_names, 0.5))
    assert type(model) is type(result.apply(sample[400:]).model) is je.POTHawkes
    assert isinstance(result, je.TwoTailResults)
    assert result.model is model
    assert "POTHawkes Model Results" in str(result.summary())
    assert list(model.flags) == model.types == ["down", "up"]
    assert "branching[down<-up]" in model.priors.index
    assert pickle.loads(pickle.dumps(model)).loglike(result.params) == result.llf
    with pytest.raises(je.ParameterError, match="no order to select"):
        model.select_order()


def test_separate_tails_are_the_double_sum_with_paretos_sizes(sample):
    model = je.POTHawkes(sample[:400], 0.9, tails="separate", sizes="pareto")
    p = np.array([3, 2, 8, 3, 9, 4, 20, 12, 0.01, 0.2, 0.012, -0.05])
    flags, (upper, lower), returns = model.flags.to_numpy(bool), model.thresholds, model.returns
    is_open = np.column_stack([np.ones(400, bool), ~flags[:, 0]])
    timing = direct_sums.of_flags(
        flags, is_open, p[:2], p[2:6].reshape(2, 2), np.tile(p[6:8], (2, 1)), 1 / 252
    )
    sizes = stats.genpareto.logpdf(lower - returns[returns < lower], 0.2, scale=0.01).sum()
    sizes += stats.genpareto.logpdf(returns[returns > upper] - upper, -0.05, scale=0.012).sum()
    assert model.loglike(p) == pytest.approx(timing + sizes)
    values = dict(zip(model.param_names, p, strict=True))
    assert_allclose(
        model.score(p) * pd.Series(values), differences(model.loglike, values), rtol=1e-4, atol=1e-5
    )


def test_falls_excite_more_than_rises_and_fade_faster():
    returns = je.log_returns(je.read_prices(outside_file("sp500_1959_2008.csv")))
    result = je.POTHawkes(returns, 0.975, tails="separate", sizes="pareto").fit()
    by_source = result.branching_matrix.sum()
    assert by_source["down"] > 1.5 * by_source["up"]
    assert result.params["decay[down]"] > 3 * result.params["decay[up]"]
    assert (returns < -result.value_at_risk(0.99)).mean() == pytest.approx(0.01, abs=0.003)


@pytest.fixture(scope="module")
def each_kind(fitted, contagion, sample):
    power_law = je.PowerLawHawkes.simulate(
        {"baseline": 0.5, "scale": 0.05, "offset": 0.05, "exponent": 1.5}, 800, rng=0
    )
    return {
        "multivariate": fitted,
        "contagion": contagion[1],
        "two tails": je.POTHawkes(sample, 0.95, tails="separate").fit(),
        "power law": je.PowerLawHawkes(power_law, end=800).fit(),
    }


KINDS = "multivariate", "contagion", "two tails", "power law"


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_usual_results(each_kind, kind, tmp_path):
    result = each_kind[kind]
    result.save(tmp_path / "fit.json")
    for again in je.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(result)):
        assert str(again.summary()) == str(result.summary())
    assert len(je.compare([result, result.model.fix(result.params)])) == 2
    assert je.clustering_test(result, 3, rng=0).pvalue == 0.25
    assert len(je.bootstrap(result, 3, rng=0).draws) == 3
    for plot in (name for name in dir(result) if name.startswith("plot")):
        assert getattr(result, plot)().axes


@pytest.mark.parametrize("kind", KINDS)
def test_files_of_version_2_open(kind):
    path = ROOT / "tests" / "fixtures" / f"v2-{kind.replace(' ', '-')}.json"
    result, content = je.load(path), pd.read_json(path, typ="series")
    assert (result.llf, content["version"]) == pytest.approx((content["llf"], 2))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_posterior_lies_around_the_fit(each_kind, kind):
    result = each_kind[kind]
    posterior = allowing(
        je.ConvergenceWarning, result.model.sample, 200, chains=2, cores=1, rng=0, progress=False
    )
    firm = result.tvalues.abs() > 5
    assert (np.abs(posterior.params - result.params) < 2 * result.bse)[firm].all()
    assert "Posterior" in str(posterior.summary())


def test_batches(contagion, fitted):
    table = allowing(
        je.JumpestWarning,
        je.fit_many,
        je.MultivariateHawkes,
        {"all": EVENTS, "one": EVENTS[:1]},
        end=3000,
    )
    assert table["llf"]["all"] == pytest.approx(fitted.llf)
    assert "Too few events" in table["error"]["one"]
    rolling = je.fit_rolling(je.Hawkes, EVENTS["time"], 2000, 2000)
    alone = je.Hawkes(EVENTS["time"][2000:4000], start=EVENTS["time"][1999]).fit()
    assert rolling["llf"].iloc[1] == pytest.approx(alone.llf, abs=1e-4)
    returns = contagion[1].model.returns
    windows = je.fit_rolling(je.Contagion, returns, 4000, 4000)
    assert windows["llf"].iloc[0] == pytest.approx(je.Contagion(returns[:4000]).fit().llf)
