import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import KOU, outside_file
from scipy import signal, stats

import jumpest as je
from jumpest.diagnostics._alignment import align_intensity
from jumpest.diagnostics._detection import jumps_beyond
from jumpest.diagnostics._distances import corrected_gaps


@pytest.fixture(scope="module")
def variance():
    return je.datasets.vix() ** 2


@pytest.fixture(scope="module")
def jumps(variance):
    return je.detect_jumps(variance.diff(), "iterative").up


def test_the_vix_statistics():
    closes = pd.read_csv(outside_file("vix.csv"), index_col=0, parse_dates=True)["close"]
    variance = closes["2006-09-25":"2018-10-23"] ** 2
    up = je.detect_jumps(variance.diff(), method="iterative").up
    returns = je.datasets.sp500()["2006-09-25":"2018-10-23"].pct_change()
    down = je.detect_jumps(returns, method="iterative").down
    # These pin our own figures for the sample of Bernis, Scotti and Sgarra. docs/jumps.md sets
    # them beside the paper's, whose statistics for the arrivals are 4.45 and 1.04.
    assert (len(up), len(down), (up.flags & down.flags).sum()) == (154, 85, 73)
    tests = [test(up, rate) for test in (je.ks_arrivals, je.ks_gaps) for rate in (None, variance)]
    tests += [je.ks_sizes(up), je.ks_sizes(down)]
    assert [round(t.scaled_statistic, 2) for t in tests] == [4.44, 1.11, 4.48, 0.87, 2.35, 0.75]
    assert [t.pvalue < 0.05 for t in tests] == [True, False, True, True, True, False]


def test_statistics_are_scipys(jumps):
    days = np.flatnonzero(jumps.flags) + 1
    gaps = np.diff(days, prepend=0)
    excess = jumps.sizes - jumps.thresholds["upper"].iloc[0]
    for ours, theirs in (
        (je.ks_arrivals(jumps), stats.kstest(days / len(jumps.flags), "uniform")),
        (je.ks_gaps(jumps), stats.kstest(gaps / gaps.mean(), "expon")),
        (je.ks_sizes(jumps), stats.kstest(excess / excess.mean(), "expon")),
    ):
        assert ours.statistic == pytest.approx(theirs.statistic)
        assert ours.scaled_statistic == pytest.approx(theirs.statistic * len(jumps) ** 0.5)


@pytest.mark.parametrize("chance", [0.01, 0.1])
@pytest.mark.slow
def test_size_under_the_null(chance):
    rng = np.random.default_rng(0)
    days = 1000
    rejected = []
    options = {"simulations": 19, "rng": rng}
    while len(rejected) < 2000:
        level = np.exp(signal.lfilter([0.15], [1, -0.98], rng.standard_normal(days + 1)))
        flat = rng.random(days) < chance
        shaped = rng.random(days) < chance * level[:-1] / level.mean()
        if min(flat.sum(), shaped.sum()) >= 3:
            sizes = pd.Series(flat * rng.choice([-1, 1], days) * (1 + rng.exponential(size=days)))
            tests = [je.ks_sizes(jumps_beyond(sizes, -1, 1, "pot"), **options)]
            for test in je.ks_arrivals, je.ks_gaps:
                tests += [test(flat, **options), test(shaped, level, **options)]
            rejected.append([test.pvalue <= 0.05 for test in tests])
    # The tolerance is three standard errors of a share of 2,000 samples.
    assert np.mean(rejected, axis=0) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("chance", [0.01, 0.1])
@pytest.mark.slow
def test_size_when_the_jumps_drive_the_intensity(chance):
    law = je.NormalJumps(mean=0, std=0.01)
    rng = np.random.default_rng(0)
    rate = 252 * chance
    process = je.HawkesJumpProcess(
        sigma=0.1, baseline=0.4 * rate, excitation=12, decay=20, jumps=law
    )
    paths = process.simulate_paths(2500, 400, rng=rng)
    chances = -np.expm1(
        -(0.4 * rate / 252 + (paths.intensity - 0.4 * rate) * -np.expm1(-20 / 252) / 20)
    )
    pvalues = [
        [
            test(flags, chances[at], simulations=19, rng=rng).pvalue
            for test in (je.ks_arrivals, je.ks_gaps)
        ]
        for at, flags in (paths.jumps > 0).items()
        if flags.iloc[1:].sum() >= 3
    ]
    # The tolerance is three standard errors of a share of 400 paths.
    assert np.mean(np.array(pvalues) <= 0.05, axis=0) == pytest.approx(0.05, abs=0.033)


def test_corrected_gaps_average_the_randomised_ones():
    rng = np.random.default_rng(0)
    hazard = rng.exponential(0.4, 200)
    periods = np.flatnonzero(rng.exponential(size=200) < hazard)
    through = np.diff(hazard.cumsum()[periods], prepend=0)
    ends = (stats.expon.cdf(gap) for gap in (through - hazard[periods], through))
    draws = np.sort(rng.uniform(*ends, (4000, len(periods))).ravel())
    points, heights, _ = corrected_gaps(hazard, periods)
    assert heights == pytest.approx(draws.searchsorted(points) / len(draws), abs=0.003)


def test_the_same_data_give_the_same_pvalue(jumps, variance):
    first, again, other = (je.ks_gaps(jumps, variance, rng=rng).pvalue for rng in (None, None, 1))
    assert first == again != other
    assert first == pytest.approx(other, abs=0.05)


def test_every_form_of_the_intensity_is_lagged_once(jumps, variance):
    level = variance.dropna()
    expected = je.ks_arrivals(jumps, level).statistic
    for found in (
        je.ks_arrivals(jumps, 3 * level.to_numpy()),
        je.ks_arrivals(jumps, level.to_numpy()[:-1], lag=0),
        je.ks_arrivals(jumps, level.shift(), lag=0),
        je.ks_arrivals(jumps, level.set_axis(level.index + pd.Timedelta("16h"))),
        je.ks_arrivals(jumps, level.to_period("D")),
        je.ks_arrivals(jumps, pl.from_pandas(level.reset_index())),
        je.ks_arrivals(jumps.flags, level.tz_localize("America/Chicago")),
        je.ks_arrivals(jumps.flags.tolist(), level.tolist()),
    ):
        assert found.statistic == pytest.approx(expected)


def test_a_days_close_is_unknown_to_that_days_bars():
    bars = pd.date_range("2024-01-02 10:00", periods=6, freq="8h")
    closes = pd.Series([1.0, 2.0, 3.0], pd.date_range("2024-01-01", periods=3))
    assert align_intensity(closes, pd.Series(0.0, bars), None).tolist() == [1, 1, 2, 2, 2, 3]
    months = pd.Series([1.0, 2.0], pd.period_range("2023-12", periods=2, freq="M"))
    assert (align_intensity(months, pd.Series(0.0, bars), None) == 1).all()


def test_looking_ahead_warns(jumps, variance):
    for intensity, lag in (variance, 0), (variance.shift(-1), None):
        with pytest.warns(je.DataWarning, match="looks ahead"):
            je.ks_arrivals(jumps, intensity, lag=lag)


def test_bad_intensities(jumps, variance):
    for intensity, message in (
        (variance.to_numpy()[1:], "timing is unclear"),
        (variance["2015":], "starts too late"),
        (variance[:"2017"], "ends at 2017-12-29"),
        (variance.diff(), "not their changes"),
        (variance.mask(variance.index == "2016-03-01"), "nan at 2016-03-01"),
        (variance.reset_index(drop=True), "both dates, or both numbers"),
        (variance * 0, "refuted"),
        (je.Hawkes([1, 2]).fix([1, 1, 2]), "test_residuals"),
    ):
        with pytest.raises(je.DataError, match=message):
            je.ks_gaps(jumps, intensity)


def test_bad_jumps(sample):
    with pytest.raises(je.DataError, match="must come from detect_jumps"):
        je.ks_arrivals(sample)
    with pytest.raises(je.DataError, match="Every period"):
        je.ks_gaps([True] * 30)
    with pytest.raises(je.DataError, match="result of detect_jumps"):
        je.ks_sizes(sample)


@pytest.mark.slow
def test_against_a_fitted_model(sample, default_fit):
    model = je.POTHawkes(sample, (0.94, 0.91))
    constant = je.ks_arrivals(model.jumps)
    assert je.ks_arrivals(model.jumps, je.Kou(sample).fix(KOU)).statistic == pytest.approx(
        constant.statistic
    )
    for fit in model.fit(), default_fit[0]:
        for jumps in model.jumps, model.jumps.down:
            assert je.ks_arrivals(jumps, fit, simulations=99).statistic < constant.statistic / 2
    with pytest.raises(je.DataError, match="no return at 1999-01-05"):
        je.ks_gaps(je.detect_jumps(je.datasets.sp500_returns()), default_fit[0])
    with pytest.raises(je.DataError, match="has no jumps"):
        je.ks_gaps(model.jumps, je.Gaussian(sample).fit())


def test_untested_periods_do_not_count(sample):
    jumps = je.detect_jumps(sample, "lee_mykland", window=300)
    assert je.ks_arrivals(jumps).statistic == je.ks_arrivals(jumps.flags.iloc[299:]).statistic


def test_the_plot_has_a_curve_for_each_test(jumps, variance):
    figure = je.ks_arrivals(jumps).plot(je.ks_arrivals(jumps, variance))
    assert len(figure.legends[0].texts) == 2
    plt.close("all")


def test_an_intensity_in_polars_is_matched_by_date():
    variance = je.datasets.vix() ** 2
    jumps = je.detect_jumps(variance.diff().iloc[:-1], "iterative").up
    # It has one value more than there are periods, as an array that starts a day earlier would.
    later = variance.iloc[1:]
    table = pl.DataFrame({"date": later.index.to_numpy(), "variance": later.to_numpy()})
    assert je.ks_gaps(jumps, table, simulations=19).statistic == pytest.approx(
        je.ks_gaps(jumps, later, simulations=19).statistic
    )
