"""The statistics from which a search starts, against laws that are known."""

import numpy as np
import pytest
from scipy import signal

from jumpest.estimation.search._sample_statistics import measured_variance
from jumpest.models.returns._range import RangeVariance


def noisy_measure(count, rate=0.06, log_variance=0.3):
    """A lognormal variance whose log is autoregressive, times an independent error."""
    rng = np.random.default_rng(0)
    coefficient = np.exp(-rate)
    shock = np.sqrt(log_variance * (1 - coefficient**2))
    logs = signal.lfilter([shock], [1, -coefficient], rng.standard_normal(count))
    return 1e-4 * np.exp(logs + 0.5 * rng.standard_normal(count))


def test_a_measure_s_errors_do_not_count_as_variation():
    measure = noisy_measure(200_000)
    measure[::50] = np.nan
    measured = measured_variance(measure, 252)
    assert measured.variation == pytest.approx(np.expm1(0.3 * np.exp(-0.06)), rel=0.05)
    assert measured.reversion == pytest.approx(0.06 * 252, rel=0.1)


def test_too_few_measured_periods_give_no_guess():
    measure = noisy_measure(2500)
    measure[100:] = np.nan
    assert measured_variance(measure, 252) is None


def test_a_constant_measure_gives_a_usable_guess():
    measured = measured_variance(np.full(500, 1e-4), 252)
    assert min(measured) > 0
    assert measured.floor_share < 1


def test_the_range_starts_from_the_law_of_a_brownian_motion():
    steps = np.random.default_rng(0).standard_normal((4000, 1000)) / np.sqrt(1000)
    paths = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
    sizes = np.abs(paths[:, -1])
    logs = np.log(np.ptp(paths, axis=1) ** 2 / 2 - (2 * np.log(2) - 1) * sizes**2)
    line = np.polyfit(sizes, logs, 1)
    error = (logs - np.polyval(line, sizes)).std()
    assert RangeVariance.typical_size_effect == pytest.approx(line[0], abs=0.04)
    assert RangeVariance.typical_noise == pytest.approx(error, abs=0.02)
