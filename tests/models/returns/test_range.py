"""`bars=`: each period's range as a second observation."""

import json

import numpy as np
import pandas as pd
import pytest
from cases import RARE, ROOT

import jumpest as je
from jumpest._cli._commands import main
from jumpest.batch._factories import factories_by_series
from jumpest.models.returns._measure_drift import MeasureDrift

STEPS_PER_DAY = 78
TRUTH = je.HestonProcess(mu=0.05, v0=0.04, kappa=8, theta=0.04, sigma_v=0.6, rho=-0.6)
MEASUREMENT = {"scale": 0.8, "leverage": -0.05, "size": 0.2, "noise": 0.5, "degrees": 10.0}
VALUES = RARE | {f"range_{name}": value for name, value in MEASUREMENT.items()}


class OwnHeston(je.extend.AffineModel):
    family = TRUTH


@pytest.fixture(scope="module")
def bars():
    """The daily bars of a path that has five-minute steps, and a small move overnight."""
    days = 900
    steps = TRUTH.simulate(days * STEPS_PER_DAY, periods_per_year=252 * STEPS_PER_DAY, rng=0)
    prices = 100 * np.exp(steps[0].cumsum()).to_numpy().reshape(days, -1)
    columns = {"open": prices[:, 0], "high": prices.max(1), "low": prices.min(1)}
    return pd.DataFrame(
        columns | {"close": prices[:, -1]}, pd.bdate_range("2015-01-01", periods=days)
    )


@pytest.fixture(scope="module")
def returns(bars):
    return je.log_returns(bars["close"])


def garman_klass(bars):
    u, d, c = (np.log(bars[name] / bars["open"]) for name in ("high", "low", "close"))
    return 0.511 * (u - d) ** 2 - 0.019 * (c * (u + d) - 2 * u * d) - 0.383 * c**2


@pytest.mark.parametrize("scale", ["fixed", "moving"])
def test_the_range_times_its_drift_is_filtered_as_a_realised_variance_is(bars, returns, scale):
    result = je.HestonHawkes(returns, 0.03, bars=bars, scale=scale).fix(VALUES)
    scales = result.scale["total"]
    ranges = garman_klass(bars)[1:]
    drifts = MeasureDrift(ranges.to_numpy(), returns.to_numpy()).path(VALUES["range_scale"])
    twin = je.HestonHawkes(returns / scales, 0.03, realized=ranges * drifts[:-1] / scales**2)
    expected = twin.fix({name.replace("range_", "rv_"): value for name, value in VALUES.items()})
    assert result.llf_obs.to_numpy() == pytest.approx(expected.llf_obs - np.log(scales))


@pytest.mark.slow
def test_a_model_of_ones_own_learns_from_the_range(bars, returns):
    # The log range of a diffusion is nearly normal, which would leave its degrees at their limit.
    fit = OwnHeston(returns, bars=bars).fit(fixed={"range_degrees": 30.0})
    truth = TRUTH.params
    assert ((fit.params[truth.index] - truth).abs() < 3.5 * fit.bse[truth.index]).all()
    assert fit.llf > OwnHeston(returns).fix(truth).llf + 10
    assert "range_noise" in fit.model.priors.index
    assert "Periods with a Range: 899" in " ".join(str(fit.summary()).split())


def test_new_returns_bring_their_bars(bars, returns):
    early = je.HestonHawkes(returns[:800], 0.03, bars=bars, scale="moving").fix(VALUES)
    whole = early.apply(returns, bars=bars)
    assert early.append(returns[800:], bars=bars).llf == pytest.approx(whole.llf)
    one_day = early.append(returns[800:801], bars=bars.loc[returns.index[800:801]])
    assert one_day.filtered.iloc[-1].to_numpy() == pytest.approx(whole.filtered.iloc[800], rel=1e-4)
    mixture = je.combine([early, je.Gaussian(returns[:800]).fit()])
    scores = [
        thing.backtest(returns[800:], bars=bars).frame["log_score"] for thing in (early, mixture)
    ]
    assert scores[0].to_numpy() == pytest.approx(whole.llf_obs[800:])
    assert (scores[1] > scores[0] - np.log(2)).all()
    with pytest.warns(je.DataWarning, match="no highs and lows"):
        assert early.append(returns[800:]).llf != pytest.approx(whole.llf)
    with pytest.raises(je.ParameterError, match="built without bars="):
        je.Gaussian(returns[:800]).fit().append(returns[800:], bars=bars)


def test_a_lone_new_bar_is_compared_with_the_earlier_ranges(bars, returns):
    result = je.HestonHawkes(returns[:800], 0.03, bars=bars).fix(VALUES)
    new = returns[800:801]
    flat = pd.DataFrame([[100.0, 100.002, 99.999, 100.0]], new.index, bars.columns)
    with pytest.warns(je.DataWarning, match="is flat"):
        result.append(new, bars=flat)


def test_undated_new_returns_take_their_bars_by_position(bars, returns):
    dated = je.HestonHawkes(returns[:800], 0.03, bars=bars).fix(VALUES)
    rows = bars.loc[returns.index].reset_index(drop=True)
    undated = je.HestonHawkes(returns[:800].to_numpy(), 0.03, bars=rows[:800]).fix(VALUES)
    longer = undated.append(returns[800:].to_numpy(), bars=rows[800:].reset_index(drop=True))
    assert longer.llf == pytest.approx(dated.append(returns[800:], bars=bars).llf)


def test_two_measures_of_one_variance_are_doubted(bars, returns):
    with pytest.warns(je.DataWarning, match="Pass realized= alone"):
        je.HestonHawkes(returns, realized=garman_klass(bars), bars=bars)


def test_a_batch_takes_the_bars_of_each_series(bars, returns):
    frame = pd.DataFrame({"with": returns, "without": returns})
    names, factories = factories_by_series(
        OwnHeston, frame, {"bars": {"with": bars, "without": None}}
    )
    has_ranges = ["range_noise" in factory.build().param_names for factory in factories]
    assert dict(zip(names, has_ranges, strict=True)) == {"with": True, "without": False}
    with pytest.raises(je.DataError, match="no entry for 'without'"):
        je.fit_many(OwnHeston, frame, bars={"with": bars})


def test_missing_ranges_are_saved_and_stay_missing_in_simulated_data(bars, returns, tmp_path):
    with pytest.warns(je.DataWarning, match="no high, low or close in 1 of"):
        model = je.HestonHawkes(returns, 0.03, bars=bars.drop(returns.index[5]), scale="moving")
    result = model.fix(VALUES)
    result.save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 3
    assert je.load(tmp_path / "fit.json").llf == result.llf
    simulated = model._builder.simulate_data(VALUES, np.random.default_rng(0))
    assert simulated.ranges.isna().to_numpy().nonzero()[0].tolist() == [5]
    assert 0.4 < simulated.ranges.sum() / (simulated.series**2).sum() < 1.5


def test_a_constant_variance_has_no_use_for_bars(bars, returns):
    class Constant(je.extend.AffineModel):
        family = je.HawkesJumpProcess(
            sigma=0.2, baseline=5, excitation=10, decay=20, jumps=je.NormalJumps(0.0, 0.02)
        )

    with pytest.raises(je.ParameterError, match="constant. Leave bars out"):
        Constant(returns, bars=bars).fit()


def test_the_command_reads_the_bars_of_its_file(bars, returns, tmp_path):
    bars.rename(columns={"high": "top"}).rename_axis("date").to_csv(tmp_path / "bars.csv")
    flags = "--model", "heston-hawkes", "--bars", "--high", "top", "--scale", "moving"
    assert (
        main(["fit", str(tmp_path / "bars.csv"), *flags, "--save", str(tmp_path / "f.json")]) == 0
    )
    result = je.load(tmp_path / "f.json")
    model = je.HestonHawkes(returns, bars=bars, scale="moving")
    assert result.llf == pytest.approx(model.loglike(result.params))


def test_a_stored_file_with_a_level_and_ranges_opens():
    path = ROOT / "tests" / "fixtures" / "v3-scale.json"
    result = je.load(path)
    assert result.llf == pytest.approx(json.loads(path.read_text("utf-8"))["llf"])
    assert "bars, scale='moving'" in repr(result)
