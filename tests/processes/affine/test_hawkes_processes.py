import numpy as np
import pytest
from scipy import stats

import jumpest as je

NORMAL = je.NormalJumps(mean=-0.05, std=0.1)
EXPONENTIAL = je.DoubleExponentialJumps(p_up=0.3, rate_up=25, rate_down=20)
CARMA = {"sigma": 0.2, "baseline": 3, "a": (3, 2), "b": (1, 0.3), "jumps": NORMAL}
HAWKES = {"sigma": 0.15, "baseline": 4, "excitation": 12, "decay": 20, "jumps": EXPONENTIAL}
STRIKES = [80, 100, 120]


@pytest.mark.parametrize(
    ("maturity", "state", "calls"),
    [
        (0.25, (0, 0), [21.40094301, 5.98792430, 0.61575036]),
        (1, (0, 0), [26.33173301, 13.59739968, 6.00534834]),
        (1, (2, 1.5), [27.31935906, 15.16963875, 7.54850463]),
    ],
)
def test_reference_calls(maturity, state, calls):
    measure = je.RiskNeutral(je.CARMAHawkesProcess(**CARMA, state=state), rate=0.05)
    assert measure.price(je.European(STRIKES, maturity), spot=100) == pytest.approx(calls, abs=2e-8)


def test_the_first_order_is_the_hawkes_process():
    hawkes = je.HawkesJumpProcess(**HAWKES, intensity=40)
    carma = je.CARMAHawkesProcess(
        sigma=0.15, baseline=4, a=[20], b=[12], jumps=EXPONENTIAL, state=[3]
    )
    u = np.array([0.5, 3 - 0.5j, 40])
    for one, other in (
        (hawkes, carma),
        (hawkes._esscher_tilt.tilted(-3), carma._esscher_tilt.tilted(-3)),
    ):
        assert one.characteristic_function(u, 0.7) == pytest.approx(
            other.characteristic_function(u, 0.7)
        )


def test_without_excitation_it_is_kou_at_the_mean_intensity():
    fading = je.HawkesJumpProcess(**HAWKES | {"excitation": 0}, intensity=40, mu=0.1)
    rate = 4 + 36 * (1 - np.exp(-20 * 0.5)) / (20 * 0.5)
    kou = je.JumpDiffusionProcess(sigma=0.15, jump_rate=rate, jumps=EXPONENTIAL, mu=0.1)
    u = np.array([1.0, 7 - 1j])
    assert fading.characteristic_function(u, 0.5) == pytest.approx(
        kou.characteristic_function(u, 0.5)
    )


@pytest.mark.parametrize(
    "process",
    [
        je.HawkesJumpProcess(**HAWKES, intensity=40, mu=0.1),
        je.HawkesJumpProcess(**HAWKES, intensity=0),
        je.CARMAHawkesProcess(
            **CARMA | {"a": (3.5, 7.75, 3.125), "b": (2, 1.5, 0.8)}, state=(1, 0, 2)
        ),
    ],
)
def test_simulation_has_the_characteristic_function(process):
    total = process.simulate(6, 100_000, periods_per_year=12, rng=0).sum().to_numpy()
    for u in 2, 6, -1j:
        draws, expected = np.exp(1j * u * total), process.characteristic_function(u, 0.5)
        assert abs(draws.mean() - expected) < 4 * stats.sem(draws.real) + 4 * stats.sem(draws.imag)


def test_a_moment_that_explodes():
    process = je.HawkesJumpProcess(**HAWKES)
    assert np.isfinite(process.characteristic_function(12j, 0.01))
    with pytest.raises(je.ParameterError, match="order -12 is infinite at maturity 2"):
        process.characteristic_function([1, 12j], 2)


def test_saved_measure(tmp_path):
    measure = je.RiskNeutral(je.CARMAHawkesProcess(**CARMA, state=(2, 1.5)), rate=0.05)
    measure.save(tmp_path / "q.json")
    assert je.load(tmp_path / "q.json").process == measure.process
    assert list(measure.params.index) == [
        "mu",
        "sigma",
        "baseline",
        "a1",
        "a2",
        "b0",
        "b1",
        "mean",
        "std",
    ]
    assert "per year^2" in str(measure.summary())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"b": (1, 2)}, "kernel is negative"),
        ({"b": (1, 0.3, 0.1)}, "p above q"),
        ({"a": (3, -2)}, "a2 must be above 0"),
        ({"state": (1,)}, "p = 2 numbers"),
        ({"state": (-10, 0)}, "intensity is negative"),
        ({"jumps": None}, "jumps must be"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(je.ParameterError, match=message):
        je.CARMAHawkesProcess(**CARMA | change)
