"""Scheduled events and the newer premia, where one feature meets another."""

import numpy as np
import pandas as pd
import pytest

import jumpest as je

PROCESS = je.JumpDiffusionProcess(sigma=0.2)
MERTON = je.JumpDiffusionProcess(sigma=0.15, jump_rate=2, jumps=je.NormalJumps(-0.03, 0.04))
CLOCK = je.TimeChangedProcess(levy=MERTON, v0=1, speed=3, vol=1, rho=-0.5, clock_jump=0.3)


def test_a_table_of_events_keeps_their_times_of_day():
    rows = [(stamp, 0.01) for stamp in ("2024-06-12 11:30", "2024-06-12 14:00", "2024-06-20 17:00")]
    rows += [("2024-07-31", "after", 0.02), ("2024-08-15", "before", 0.02)]
    q = je.RiskNeutral(PROCESS, rate=0.0, events={"news": rows}, as_of="2024-06-12 11:00")
    again = je.RiskNeutral(PROCESS, rate=0.0, events=q.events, as_of="2024-06-12 11:00")
    assert len(q.events) == 5
    pd.testing.assert_frame_equal(again.events, q.events)


def test_an_event_with_no_time_on_the_day_of_the_prices_is_reported():
    events = {"news": (["2024-06-12", "2024-07-31"], 0.01)}
    with pytest.warns(je.DataWarning, match="give its time of day"):
        je.RiskNeutral(PROCESS, rate=0.0, events=events, as_of="2024-06-12 10:00")


@pytest.mark.filterwarnings("ignore::jumpest.IdentificationWarning")
def test_a_calibration_does_not_drop_the_events_of_its_start_in_silence():
    q = je.RiskNeutral(PROCESS, rate=0.0, events={"news": {0.03: 0.05}})
    quotes = pd.DataFrame({"strike": [98.0, 102] * 3, "maturity": np.repeat([0.02, 0.05, 0.2], 2)})
    quotes["implied_volatility"] = q.implied_volatility(quotes.strike, quotes.maturity, spot=100)
    market = {"spot": 100, "rate": 0.0, "dividend": 0.0}
    with pytest.warns(je.DataWarning, match="start= has scheduled events"):
        je.calibrate(quotes, start=q, **market)
    fit = je.calibrate(quotes, start=q, events=q.events.drop(columns="move"), **market)
    assert fit.events["move"].item() == pytest.approx(0.05, rel=1e-3)


def test_a_clock_with_jumps_meets_a_term_structure():
    q = je.RiskNeutral.from_physical(CLOCK, rate=0.02, vix={30: 25, 93: 24, 184: 24})
    assert q.vix() == pytest.approx(25, abs=0.5)
    with pytest.raises(je.ParameterError, match="would not revert"):
        je.RiskNeutral.from_physical(CLOCK, rate=0.02, intensity_premium=4, variance_premium=2)


def test_a_size_premium_that_is_not_undone_is_reported():
    q = je.RiskNeutral.from_physical(MERTON, rate=0.02, esscher=-1.0, size_premium=-10)
    with pytest.warns(je.DataWarning, match="add size_premium=-10"):
        q.to_physical(esscher=-1.0)
    undone = q.to_physical(esscher=-1.0, size_premium=-10, variance_premium=0)
    assert undone.jumps.mean == pytest.approx(-0.03)
