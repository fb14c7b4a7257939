"""Merton's and CGMY's jumps together, and a clock that rises at Merton's jumps."""

import json
import math
from dataclasses import replace

import jsonschema
import numpy as np
import pytest
from cases import ROOT
from measures import FAMILIES, NORMAL
from repricing import repriced
from scipy import integrate, stats

import jumpest as je

BOTH = replace(FAMILIES["cgmy"], jump_rate=2.0, jumps=NORMAL)
PROCESSES = {
    "both": BOTH,
    "both on a clock": replace(FAMILIES["cgmy_cir"], levy=BOTH),
    "merton on a jumping clock": replace(FAMILIES["merton_cir"], clock_jump=0.8),
    "both on a jumping clock": replace(FAMILIES["cgmy_cir"], levy=BOTH, clock_jump=0.8),
}
each_process = pytest.mark.parametrize("process", PROCESSES.values(), ids=PROCESSES)
FIXTURE = ROOT / "tests" / "fixtures" / "v3-jumping-clock.json"


def by_the_note(process, s, maturity):
    """E exp(sX) from the equations of section 1.6.2 of the note, corrected."""
    levy = getattr(process, "levy", process)

    def merton(x):
        return levy.jump_rate * np.exp(x * levy.jumps.mean + (x * levy.jumps.std) ** 2 / 2)

    def jumps(x):
        if not isinstance(levy, je.CGMYProcess):
            return merton(x) - levy.jump_rate
        c, g, m, y = levy.C, levy.G, levy.M, levy.Y
        tempered = c * math.gamma(-y) * ((m - x) ** y - m**y + (g + x) ** y - g**y)
        return merton(x) - levy.jump_rate + tempered

    psi = jumps(s) + (levy.sigma * s) ** 2 / 2 - s * (levy.sigma**2 / 2 + jumps(1.0))
    if levy is process:
        return np.exp(psi * maturity)
    leverage = s * process.rho * levy.sigma * process.vol
    reversion = process.speed + process.clock_jump * levy.jump_rate - leverage

    def slopes(_, y):
        rises = merton(s) * (1 / (1 - process.clock_jump * y[0]) - 1)
        return [
            psi - reversion * y[0] + (process.vol * y[0]) ** 2 / 2 + rises,
            process.speed * y[0],
        ]

    b, a = integrate.solve_ivp(slopes, (0, maturity), [0j, 0j], rtol=1e-11, atol=1e-13).y[:, -1]
    return np.exp(a + b * process.v0)


@each_process
def test_the_transform_is_the_notes(process):
    for s in 1.0, -1.0, 3j, 0.5 + 12j:
        expected = by_the_note(process, s, 0.7)
        assert process.characteristic_function(-1j * s, 0.7) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("rise", "call"), [(0.0, 4.78863), (0.02, 4.78756), (0.1, 4.78251)])
def test_the_notes_call(rise, call):
    merton = je.JumpDiffusionProcess(sigma=0.2, jump_rate=0.5, jumps=NORMAL)
    clock = {"v0": 0.9, "speed": 0.3, "vol": 0.2, "rho": -0.5, "clock_jump": rise}
    q = je.RiskNeutral(je.TimeChangedProcess(levy=merton, **clock), rate=0.03)
    assert q.price(je.European(50, 1.0), spot=50) == pytest.approx(call, abs=5e-6)


@each_process
def test_simulation_has_the_transform(process):
    returns = process.simulate(1, 30_000, periods_per_year=2, rng=0).loc[1].to_numpy()
    for u in 2.0, 6.0, -1j:
        draws = np.exp(1j * u * returns)
        error = abs(draws.mean() - process.characteristic_function(u, 0.5))
        assert error < 3.5 * draws.std() / len(draws) ** 0.5


@each_process
@pytest.mark.parametrize(
    "contract",
    [je.Asian(100, 0.5, 4), je.Barrier(100, 0.5, 4, lower=85), je.VarianceOption(0.06, 0.5)],
    ids=lambda contract: type(contract).__name__,
)
@pytest.mark.slow
def test_transform_prices_agree_with_monte_carlo(process, contract):
    q = je.RiskNeutral(process, rate=0.03)
    value, stderr = q.monte_carlo(contract, spot=100, paths=30_000, rng=0, threads=1)
    assert abs(q.price(contract, spot=100) - value) < 4 * stderr


def test_the_clock_keeps_its_mean_and_its_jumps_cluster():
    calm, jumping = (replace(FAMILIES["merton_cir"], v0=1.0, clock_jump=c) for c in (0.0, 0.8))
    laws = [process.count_probabilities(2.0) for process in (calm, jumping)]
    first, second = (stats.rv_discrete(values=(law.index, law)) for law in laws)
    assert [first.mean(), second.mean()] == pytest.approx([4, 4])
    assert second.var() > 2 * first.var()


@each_process
def test_the_tilt_weights_the_paths_and_can_be_undone(process):
    """For short times the tilted exponent is K(s + h) - K(h), but for the drift."""
    q = je.RiskNeutral.from_physical(process, rate=0.0, esscher=-2.0)

    def bend(of, at):
        logs = np.log(of.characteristic_function(-1j * (at + np.array([-1, 0, 1])), 1e-5))
        return (logs @ [1, -2, 1]).real

    assert bend(q.process, 0.5) == pytest.approx(bend(process, -1.5), rel=1e-3)
    back = q.process._esscher_tilt.tilted(2.0)
    assert back.params.to_dict() == pytest.approx(process.params.to_dict())


def test_the_tilt_of_a_jumping_clock_is_girsanovs():
    """In the unit of the old clock, only the drift's slope and the rate of jumps change."""
    process = PROCESSES["merton on a jumping clock"]
    tilted = process._esscher_tilt.tilted(-2.0)
    unit = process.v0 / tilted.v0
    rate = tilted.levy.jump_rate / unit
    assert rate == pytest.approx(2 * NORMAL.transform(-2.0))
    assert tilted.clock_jump * unit == pytest.approx(0.8)
    assert tilted.speed * unit == pytest.approx(2.0)
    assert tilted.speed + rate * 0.8 == pytest.approx(2 + 2 * 0.8 - 2 * 0.5 * 0.18 * 1.5)


def test_a_tilt_at_which_the_clock_would_not_revert_is_refused():
    process = PROCESSES["merton on a jumping clock"]
    low, high = process._esscher_tilt.admissible_range()
    for end in low, high:
        assert process._esscher_tilt.tilted(end * (1 - 1e-6)).speed == pytest.approx(0, abs=1e-4)
    with pytest.raises(je.ParameterError, match="esscher must lie"):
        je.RiskNeutral.from_physical(process, rate=0.0, esscher=low - 0.1)
    with pytest.raises(je.ParameterError, match="would not revert"):
        je.RiskNeutral.from_physical(process, rate=0.0, esscher=-1.0, intensity_premium=5.0)


@each_process
def test_a_saved_measure_meets_the_schema_and_opens_whole(process, tmp_path):
    q = je.RiskNeutral.from_physical(replace(process, mu=0.06), rate=0.03)
    q.save(tmp_path / "q.json")
    schema = json.loads((ROOT / "docs" / "risk-neutral.schema.json").read_text("utf-8"))
    jsonschema.validate(q.to_dict(), schema)
    assert vars(je.load(tmp_path / "q.json")) == vars(q)
    assert "jump_rate" in json.dumps(q.to_dict()["dynamics"])
    assert q.to_dict()["version"] == 3
    assert "jump_rate" in str(q.summary())


def test_a_process_that_uses_nothing_new_is_saved_as_before():
    process = FAMILIES["cgmy_cir"]
    text = json.dumps(je.RiskNeutral(process, rate=0.03).to_dict())
    assert "jump_rate" not in text and "clock_jump" not in text
    assert process._parameter_set.format_version == 1


def test_the_stored_file_opens():
    assert je.load(FIXTURE).process == replace(PROCESSES["both on a jumping clock"], mu=0.03)


def test_quantlib_reprices_the_export():
    q = je.RiskNeutral(PROCESSES["both on a jumping clock"], rate=0.03)
    exported = q.to_quantlib(spot=100, strikes=[80, 100, 120], maturities=[30 / 365, 91 / 365])
    price = q.price(je.European(80, 91 / 365, "put"), spot=100)
    assert repriced(exported, 80, 91) == pytest.approx(price, abs=1e-6)


def test_jumps_that_are_missing_are_refused():
    with pytest.raises(je.ParameterError, match="jumps must be"):
        replace(FAMILIES["cgmy"], jump_rate=1.0)
    with pytest.raises(je.ParameterError, match="it has none"):
        replace(FAMILIES["cgmy_cir"], clock_jump=0.5)
    with pytest.raises(je.ParameterError, match="clock_jump must be at least 0"):
        replace(FAMILIES["merton_cir"], clock_jump=-0.5)
