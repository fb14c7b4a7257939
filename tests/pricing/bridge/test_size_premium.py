"""The premium on the sizes of the jumps."""

import json
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
from measures import FAMILIES
from numpy.testing import assert_allclose

import jumpest as je
from jumpest.pricing.bridge._esscher import Premia, default_size_premium
from jumpest.processes._jumps import JumpLaw
from jumpest.processes.affine._tilt import AffineTilt

TESTS = Path(__file__).parents[2]
FINITE = [name for name, process in FAMILIES.items() if isinstance(process._jump_law, JumpLaw)]


def merton(jump_rate=2.0, mean=-0.03, std=0.05):
    jumps = je.NormalJumps(mean, std)
    return je.JumpDiffusionProcess(mu=0.07, sigma=0.2, jump_rate=jump_rate, jumps=jumps)


@pytest.mark.parametrize("name", FINITE)
def test_it_tilts_the_law_of_a_jump_and_nothing_else(name):
    physical = FAMILIES[name]
    plain = je.RiskNeutral.from_physical(physical, rate=0.02, esscher=-0.3)
    q = je.RiskNeutral.from_physical(physical, rate=0.02, esscher=-0.3, size_premium=-0.4)
    s = np.array([0.5, 3j, 1 + 10j])
    law = physical._jump_law
    assert_allclose(q.process._jump_law.transform(s), law.transform(s - 0.7) / law.transform(-0.7))
    changed = set(q.params.index[~np.isclose(q.params, plain.params)])
    assert changed <= {"mean", "p_up", "rate_up", "rate_down", "size_rate"}
    back = q.to_physical(esscher=-0.3, size_premium=-0.4, mu=physical.mu)
    assert_allclose(back.params, physical.params, atol=1e-12)


def test_the_general_solver_agrees_with_a_closed_form():
    process = next(p for p in FAMILIES.values() if isinstance(p, je.GammaOUHawkesProcess))
    solved = AffineTilt(process).with_size_premium(-0.4)
    closed = process._esscher_tilt.with_size_premium(-0.4)
    u = np.array([1.0, 5.0, 20.0])
    assert_allclose(solved.characteristic_function(u, 1), closed.characteristic_function(u, 1))


def test_the_premia_count_what_it_pays():
    q = je.RiskNeutral.from_physical(merton(), rate=0.02, esscher=0, size_premium=-8)
    assert (q.params["mean"], q.params["jump_rate"]) == pytest.approx((-0.05, 2))
    paid = 2 * (np.exp(-0.03) - np.exp(-0.05)) * np.exp(0.05**2 / 2)
    assert q.premia.loc["jump_premium", "value"] == pytest.approx(paid)
    assert "Size premium" in str(q.summary())


def test_quotes_recover_it():
    truth = je.RiskNeutral.from_physical(merton(), rate=0.02, esscher=-2, size_premium=-15)
    quotes = pd.DataFrame({"strike": [80, 90, 100, 110], "maturity": 0.25})
    quotes["implied_volatility"] = truth.implied_volatility(quotes["strike"], 0.25, spot=100)
    q = je.RiskNeutral.from_physical(
        merton(), rate=0.02, quotes=quotes, spot=100, size_premium="fit"
    )
    assert (q.esscher, q.size_premium) == pytest.approx((-2, -15), rel=1e-3)


def test_the_default_doubles_a_mean_fall_within_its_limits():
    assert default_size_premium(merton(), Premia()) == pytest.approx(-0.03 / 0.05**2)
    assert default_size_premium(merton(mean=0.03), Premia()) == 0
    # Doubling so many small falls would earn 100% a year. It stops at a Sharpe ratio of 1.
    volatility = (0.2**2 + 500 * (0.002**2 + 0.005**2)) ** 0.5
    premium = default_size_premium(merton(500, -0.002, 0.005), Premia())
    assert -500 * premium * 0.005**2 == pytest.approx(volatility)


def test_bad_values_are_refused():
    kou = je.JumpDiffusionProcess(
        sigma=0.2, jump_rate=2, jumps=je.DoubleExponentialJumps(0.3, 40, 30)
    )
    with pytest.raises(
        je.ParameterError, match="size premium must lie strictly between -25 and 44"
    ):
        je.RiskNeutral.from_physical(kou, rate=0.02, esscher=-5, size_premium=-26)
    with pytest.raises(je.ParameterError, match="size_premium needs jumps at a finite rate"):
        je.RiskNeutral.from_physical(FAMILIES["black_scholes"], rate=0.02, size_premium=-1)
    with pytest.raises(je.ParameterError, match="size_premium='fit' needs at least 2 numbers"):
        je.RiskNeutral.from_physical(kou, rate=0.02, size_premium="fit", vix=20.0)


def test_it_is_saved_in_version_3():
    q = je.RiskNeutral.from_physical(merton(), rate=0.02, esscher=-2, size_premium=-8)
    schema = json.loads((TESTS.parent / "docs" / "risk-neutral.schema.json").read_text("utf-8"))
    jsonschema.validate(q.to_dict(), schema)
    assert q.to_dict()["version"] == 3
    stored = je.load(TESTS / "fixtures" / "v3-size-premium.json")
    pd.testing.assert_frame_equal(stored.premia, q.premia)
    plain = je.RiskNeutral.from_physical(merton(), rate=0.02).to_dict()
    assert plain["version"] == 1
    assert "size_premium" not in plain
