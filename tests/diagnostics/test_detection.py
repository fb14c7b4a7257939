import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jumpest as je
from jumpest.diagnostics._detection import _CANDIDATE_LEVELS

METHODS = ["pot", "iterative", "lee_mykland"]


def test_given_levels(sample):
    # The levels are Hainaut and Deelstra's. The counts are those of the plain rule below.
    jumps = je.detect_jumps(sample, levels=(0.94, 0.91))
    assert (len(jumps), len(jumps.up), len(jumps.down)) == (259, 97, 162)
    normal = stats.norm(sample.mean(), sample.std(ddof=0))
    assert ((sample > normal.ppf(0.94)).sum(), (sample < normal.isf(0.91)).sum()) == (97, 162)
    assert jumps.flags.index.equals(sample.index)
    assert jumps.sizes.equals(sample[jumps.flags].rename("size"))
    assert (jumps.up.sizes > 0).all()
    assert jumps.flags.equals(jumps.up.flags | jumps.down.flags)
    assert len(jumps.up.down) == 0


@pytest.mark.parametrize("outlier", [0.0, 1e3])
@pytest.mark.slow
def test_chosen_levels_leave_the_most_normal_rest(sample, outlier):
    series = sample.copy()
    series.iloc[9] += outlier

    def distance(levels):
        rest = series[~je.detect_jumps(series, levels=levels).flags]
        return stats.jarque_bera(rest).statistic / len(rest)

    best = min(itertools.product(_CANDIDATE_LEVELS[::-1], repeat=2), key=distance)
    assert je.detect_jumps(series).levels == best


def test_iterative_passes():
    series = pd.Series(np.random.default_rng(0).standard_t(2, 1000))
    flags = np.zeros(1000, dtype=bool)
    for passes in range(1, 6):
        flags = np.abs(series - series[~flags].mean()) > 3 * series[~flags].std(ddof=0)
        assert je.detect_jumps(series, "iterative", passes=passes).flags.tolist() == flags.tolist()
    assert je.detect_jumps(series, "iterative").flags.tolist() == flags.tolist()


def test_lee_mykland_is_the_papers_rule(sample):
    returns = sample.to_numpy()
    # This is the default for daily returns: the square root of 252, rounded up.
    window = 16
    c = np.sqrt(2 / np.pi)
    products = np.abs(returns[1:] * returns[:-1])
    scores = [returns[i] / products[i - window + 1 : i - 1].mean() ** 0.5 for i in range(15, 2500)]
    root = np.sqrt(2 * np.log(len(scores)))
    centre = root / c - (np.log(np.pi) + np.log(np.log(len(scores)))) / (2 * c * root)
    # 4.6001 is -ln(-ln(0.99)), the 99% quantile of the Gumbel law.
    expected = (np.abs(scores) - centre) * c * root > 4.6001
    jumps = je.detect_jumps(sample, "lee_mykland")
    assert jumps.flags.tolist() == [False] * 15 + expected.tolist()
    assert jumps.thresholds["upper"].isna().sum() == 15


def test_lee_mykland_allows_for_changing_volatility():
    rng = np.random.default_rng(0)
    volatility = 0.01 * np.exp(1.5 * np.sin(np.arange(5000) / 600))
    series = volatility * rng.standard_normal(5000)
    planted = [500, 2800, 4000]
    series[planted] = 10 * volatility[planted]
    assert list(je.detect_jumps(series, "lee_mykland", window=60).sizes.index) == planted
    constant = je.detect_jumps(series, "iterative")
    assert len(constant) > 100
    assert not constant.flags[2800]


@given(st.sampled_from(METHODS), st.sampled_from([1e-6, 100.0, 1e9]), st.integers(0, 100))
def test_the_unit_does_not_matter_and_signs_swap(method, unit, seed):
    series = np.random.default_rng(seed).standard_t(3, 400)
    plain, other = (je.detect_jumps(s, method) for s in (series, -unit * series))
    assert plain.up.flags.equals(other.down.flags)


def test_no_jumps_warns():
    with pytest.warns(je.DataWarning, match="No jumps were detected"):
        jumps = je.detect_jumps(np.random.default_rng(0).uniform(-1, 1, 300), "iterative")
    for test in je.ks_arrivals, je.ks_gaps, je.ks_sizes:
        with pytest.raises(je.DataError, match="No jumps were detected"):
            test(jumps)


def test_stale_prices(sample):
    stale = sample.mask((np.arange(2500) > 100) & (np.arange(2500) < 130), 0.0)
    with pytest.warns(je.DataWarning, match="were not tested"):
        assert not je.detect_jumps(stale, "lee_mykland").flags.iloc[130]
    with pytest.raises(je.DataError, match="values left are all 0"):
        je.detect_jumps(np.r_[np.zeros(200), 1, -1, np.zeros(200)], "iterative")


def test_bad_input(sample):
    with pytest.raises(je.DataError, match="differences of the levels"):
        je.detect_jumps(je.datasets.vix() ** 2)
    with pytest.raises(je.DataError, match="NaN at 2007-06-21"):
        je.detect_jumps(sample.mask(sample.index == "2007-06-21"))
    with pytest.raises(je.ParameterError, match="passes is no option of method='pot'"):
        je.detect_jumps(sample, passes=3)
    with pytest.raises(je.ParameterError, match="method must be"):
        je.detect_jumps(sample, "sigma")
    with pytest.raises(je.DataError, match="too few for window"):
        je.detect_jumps(sample, "lee_mykland", window=5000)


@pytest.mark.parametrize("method", METHODS)
def test_the_plot_marks_each_jump(sample, method):
    jumps = je.detect_jumps(sample, method).down
    assert len(jumps.plot().axes[0].lines[-1].get_xdata()) == len(jumps)
    plt.close("all")


@pytest.mark.parametrize("form", [dict, pd.Series])
@pytest.mark.parametrize("levels", [{"lower": 0.91, "upper": 0.94}, {"down": 0.91, "up": 0.94}])
def test_labelled_levels_are_matched_by_label(sample, form, levels):
    assert je.detect_jumps(sample, levels=form(levels)).levels == (0.94, 0.91)
