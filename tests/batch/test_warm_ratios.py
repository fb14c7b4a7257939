"""The warm refits of `clustering_test`, against whole fits of the same samples."""

import numpy as np
import pandas as pd
import pytest
from cases import RARE, THRESHOLD, heston_hawkes_paths

import jumpest as je
from jumpest.batch._warm_ratios import WarmRatios
from jumpest.estimation._clustering import excitation_ratio, lr_statistic
from jumpest.estimation.search._refit import Refit

NULL = RARE | {"baseline": 4.0, "excitation": 0.0}
WEEKDAYS = {"scale": "moving", "seasonality": "week"}
SEEDS = list(range(7))


def ratios_of(days, **options):
    returns = np.asarray(heston_hawkes_paths(NULL, days, 0)[0])
    dated = pd.Series(returns, pd.bdate_range("2010-01-04", periods=days))
    model = je.HestonHawkes(dated, THRESHOLD, **options)
    _, null_fixed = model._estimator.without_clustering({})
    values = model._estimator.starts({})[0] | NULL | null_fixed
    return WarmRatios(model, {}, null_fixed, values, observed=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, WEEKDAYS])
def test_the_statistics_are_those_of_whole_fits(options):
    ratios = ratios_of(1000, **options)
    gains = ratios.gains(SEEDS, 1, None, "")
    builder = ratios.model._builder
    # The first four are pilots, and the others follow them.
    for seed in SEEDS[3:]:
        rng = np.random.default_rng(seed)
        model = builder.with_data(builder.simulate_data(ratios.null_values, rng))
        fit = model._estimator.fit({}, None, "hessian")
        expected = excitation_ratio(model, fit.values, {}).statistic
        assert lr_statistic(gains[seed]) == pytest.approx(expected, abs=0.1)


def test_a_checkpoint_gives_the_same_gains_and_only_a_damaged_one_is_redone(tmp_path, monkeypatch):
    ratios = ratios_of(300)
    gains = ratios.gains(SEEDS, 1, tmp_path, "key")
    assert list(gains) == SEEDS
    next(tmp_path.iterdir()).write_text("{")
    assert ratios.gains(SEEDS, 1, tmp_path, "key") == gains
    monkeypatch.setattr(Refit, "maximum", None)
    assert ratios.gains(SEEDS, 1, tmp_path, "key") == gains


def test_a_sample_whose_refit_fails_gets_whole_fits(sample, monkeypatch):
    fit = je.HestonHawkes(sample[:600]).fit()
    warm = je.clustering_test(fit, 2, n_jobs=1, rng=0)
    monkeypatch.setattr(Refit, "maximum", lambda *_: None)
    whole = je.clustering_test(fit, 2, n_jobs=1, rng=0)
    assert len(whole.draws) == 2
    assert whole.draws.to_numpy() == pytest.approx(warm.draws.to_numpy(), abs=0.1)
