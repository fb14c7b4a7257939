import numpy as np
import pytest
from scipy import integrate, stats

import jumpest as je

HESTON = {"v0": 0.06, "kappa": 3.0, "theta": 0.04, "sigma_v": 0.9, "rho": -0.7}
NAMES = "baseline", "size_rate", "excitation", "decay", "leverage", "v0"
PAPER = dict(zip(NAMES, [3.9, 90, 1, 0.02, 6, 0.05], strict=True))
FAST = dict(zip(NAMES, [10, 50, 200, 8, 1.5, 0.04], strict=True))
JUMPS = je.DoubleExponentialJumps(p_up=0.3, rate_up=25, rate_down=20)
PROCESSES = [
    je.HestonProcess(**HESTON, mu=0.1),
    je.HestonProcess(**HESTON | {"sigma_v": 0}),
    je.HestonProcess(
        **HESTON | {"v0": [0.0, 0.2], "weights": [0.7, 0.3]}, jump_rate=5, jumps=JUMPS
    ),
    je.GammaOUHawkesProcess(**FAST, mu=0.1, variance_floor=0.01),
    je.GammaOUHawkesProcess(**FAST | {"leverage": -2, "excitation": 0}),
]


@pytest.mark.parametrize(
    ("values", "maturity", "calls"),
    [
        (PAPER, 0.25, [20.6435825, 5.6907539, 0.5385601]),
        (PAPER, 1, [24.3952874, 12.5090519, 5.5521004]),
        (FAST, 0.25, [20.6255316, 5.1889552, 0.2204814]),
        (FAST, 1, [23.6208463, 10.8056518, 3.5646313]),
    ],
)
def test_reference_calls_under_gamma_ou_hawkes(values, maturity, calls):
    measure = je.RiskNeutral(je.GammaOUHawkesProcess(**values), rate=0)
    assert measure.price(je.European([80, 100, 120], maturity), spot=100) == pytest.approx(
        calls, abs=1e-6
    )


def test_the_call_of_fang_and_oosterlee():
    process = je.HestonProcess(v0=0.0175, kappa=1.5768, theta=0.0398, sigma_v=0.5751, rho=-0.5711)
    prices = je.RiskNeutral(process, rate=0).price(je.European(100, [1, 10]), spot=100)
    assert prices == pytest.approx([5.785155450, 22.318945791], abs=1e-7)


@pytest.mark.parametrize("rho", [-0.9, 0.95])
def test_hestons_closed_form_solves_its_equations(rho):
    process = je.HestonProcess(**HESTON | {"rho": rho, "kappa": 0.5})
    s, start = np.array([0, 1, 0.5 + 3j, 40j, 0]), np.array([0, 0, 0, 0, -200 + 30j])

    def slope(_, flat):
        b = flat[: len(s)]
        return np.append(s * (s - 1) / 2 - (0.5 - rho * 0.9 * s) * b + 0.81 * b**2 / 2, 0.02 * b)

    ends = integrate.solve_ivp(slope, (0, 7), np.append(start, 0 * s), rtol=1e-11, atol=1e-12).y[
        :, -1
    ]
    assert process._return_transform.transform_exponents(
        s, 7, followed_by=np.array([start, 0 * s])
    ).ravel() == pytest.approx(ends, abs=1e-8)


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.slow
def test_simulation_has_the_characteristic_function(process):
    total = process.simulate(6, 100_000, periods_per_year=12, rng=0).sum().to_numpy()
    for u in 2, 8, -1j:
        draws, expected = np.exp(1j * u * total), process.characteristic_function(u, 0.5)
        assert abs(draws.mean() - expected) < 4 * stats.sem(draws.real) + 4 * stats.sem(draws.imag)
    assert process.characteristic_function(-1j, 3) == pytest.approx(np.exp(3 * process.mu))


@pytest.mark.parametrize("process", [PROCESSES[0], PROCESSES[3]])
def test_moments_explode_in_time(process):
    assert np.isfinite(process.characteristic_function(8j, 0.05))
    with pytest.raises(je.ParameterError, match="order -8 is infinite"):
        process.characteristic_function(8j, 5)


@pytest.mark.parametrize("process", PROCESSES)
def test_saving(process, tmp_path):
    measure = je.RiskNeutral(process, rate=0.01)
    measure.save(tmp_path / "q.json")
    assert je.load(tmp_path / "q.json").process == measure.process


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        (je.HestonProcess, HESTON | {"rho": -1.2}, "rho must be between -1 and 1"),
        (je.HestonProcess, HESTON | {"v0": -0.1}, "v0 must be at least 0"),
        (je.HestonProcess, HESTON | {"v0": [0.1, 0.2]}, "weights must be"),
        (je.HestonProcess, HESTON | {"jump_rate": 1}, "jumps must be"),
        (je.GammaOUHawkesProcess, FAST | {"leverage": -50}, "price has no mean"),
    ],
)
def test_bad_arguments(kind, values, message):
    with pytest.raises(je.ParameterError, match=message):
        kind(**values)
