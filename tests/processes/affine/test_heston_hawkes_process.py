from dataclasses import replace

import numpy as np
import pytest
from cases import RARE, TWO_FACTORS, heston_hawkes
from hypothesis import given
from hypothesis import strategies as st
from measures import DOUBLE, FAMILIES, NORMAL
from scipy import integrate, stats

import jumpest as je
from jumpest.processes.affine._tilt import AffineTilt


@pytest.fixture(scope="module")
def two(sample):
    process = heston_hawkes(sample, TWO_FACTORS)._processes.at_rest(TWO_FACTORS)
    return process._parameter_set.replace({"intensity": 20.0})


def test_reference_prices(sample):
    at_rest = heston_hawkes(sample, RARE)._processes.at_rest(RARE)
    process = at_rest._parameter_set.replace({"v0": 0.03, "intensity": 21.2})
    calls = je.European([80, 90, 100, 110], [[1 / 12], [0.5]])
    expected = [[20.18390, 10.48305, 2.52366, 0.12300], [21.53623, 12.96018, 6.10312, 1.97898]]
    found = je.RiskNeutral(process, rate=0.02).price(calls, spot=100)
    assert found == pytest.approx(np.array(expected), abs=6e-6)


@given(st.floats(0, 0.1), st.floats(0, 1), st.floats(10, 200), st.floats(10, 200), st.floats(-4, 4))
def test_threshold_jumps_have_the_moments_of_their_density(threshold, p_up, up, down, s):
    law = je.ThresholdJumps(threshold, p_up, up, down)

    def mean(function):
        def sides(y):
            rise, fall = function(threshold + y / up), function(-threshold - y / down)
            return np.exp(-y) * (p_up * rise + (1 - p_up) * fall)

        return pytest.approx(integrate.quad(sides, 0, 80)[0], rel=1e-6, abs=1e-9)

    assert law.transform(s) == mean(lambda j: np.exp(s * j))
    assert (law._jump_sizes.mean, law._jump_sizes.second_moment) == (
        mean(lambda j: j),
        mean(np.square),
    )
    squared = law._jump_sizes.squared_jump_and_fall_transform(np.array([300.0 + 0j]), s)[0].real
    assert squared == mean(lambda j: np.exp(-300 * j**2 + s * max(-j, 0)))
    assert law._jump_sizes.tilted(s).transform(1.0) == pytest.approx(
        law.transform(1 + s) / law.transform(s)
    )


def test_draws_clear_the_threshold():
    law = je.ThresholdJumps(0.02, 0.3, 80, 40)
    draws = law.draw(50_000, np.random.default_rng(0))
    assert np.abs(draws).min() > 0.02 and abs(draws.mean() - law._jump_sizes.mean) < 4 * stats.sem(
        draws
    )
    assert stats.kstest(-40 * (draws[draws < 0] + 0.02), "expon").pvalue > 0.01


def test_it_contains_hkde():
    hkde = FAMILIES["hkde"]
    shared = {name: getattr(hkde, name) for name in ("v0", "kappa", "theta", "sigma_v", "rho")}
    for law in DOUBLE, je.ThresholdJumps(0.0, *DOUBLE._parameter_set.values().values()):
        ours = je.HestonHawkesProcess(**shared, baseline=4, excitation=0, decay=5, jumps=law)
        u = [0.5, 5, 40]
        assert ours.characteristic_function(u, 0.7) == pytest.approx(
            hkde.characteristic_function(u, 0.7)
        )


@pytest.mark.slow
def test_two_variances_simulate_as_they_transform(two):
    returns, u = two.simulate(2, 40_000, periods_per_year=12, rng=0).sum().to_numpy(), [3, 8, 20]
    waves = np.exp(1j * np.outer(returns, u))
    gaps = waves.mean(axis=0) - two.characteristic_function(u, 1 / 6)
    assert (np.abs(gaps) < 3.5 * waves.std(axis=0) / 200).all()


def test_the_tilt_is_the_general_one(two):
    ours, general = two._esscher_tilt.tilted(-3.0), AffineTilt(two).tilted(-3.0)
    u = [1, 10]
    assert ours.characteristic_function(u, 0.3) == pytest.approx(
        general.characteristic_function(u, 0.3)
    )
    assert (ours.cojump, ours.jumps.threshold) == (two.cojump, two.jumps.threshold)


def test_mistakes_are_named(two):
    with pytest.raises(je.ParameterError, match="also needs theta_slow"):
        replace(two, theta_slow=None)
    with pytest.raises(je.ParameterError, match="must be ThresholdJumps"):
        replace(two, jumps=NORMAL)
    with pytest.raises(je.ParameterError, match="threshold must be at least 0"):
        je.ThresholdJumps(-0.01, 0.5, 50, 50)
    # The variance that a fall adds makes a moment explode before the fall's own tail does.
    with pytest.raises(je.ParameterError, match="infinite"):
        two.characteristic_function(80j, 1.0)


def test_jumps_of_nearly_one_size_are_priced_as_normal_ones_of_that_size():
    laws = je.ThresholdJumps(0.05, 0.0, 1e4, 1e4), je.NormalJumps(-0.0501, 1e-4)
    processes = (je.JumpDiffusionProcess(sigma=0.005, jump_rate=40, jumps=law) for law in laws)
    calls = je.European(np.linspace(95, 105, 11), 0.5)
    ours, normal = (je.RiskNeutral(p, rate=0.0).price(calls, spot=100) for p in processes)
    assert ours == pytest.approx(normal, abs=1e-5)
