"""A third kind of observation, which the package does not know, beside realised variance."""

import functools
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from cases import RARE, THRESHOLD, differences

import jumpest as je
from jumpest._core._declarations import Parameter, lognormal
from jumpest._core._domains import POSITIVE
from jumpest._core._dual import Dual
from jumpest.filters.moments._accuracy import FINE
from jumpest.filters.moments._update import Update
from jumpest.models.returns._observation import Observation

DAYS = 150
MEASUREMENT = {"rv_scale": 0.7, "rv_leverage": -0.03, "rv_size": 0.1, "rv_noise": 0.4}
MEASUREMENT |= {"rv_degrees": 8.0, "jump_seen": 0.6}
VALUES = RARE | MEASUREMENT | {"alarm_rate": 9.0, "alarm_odds": 2.0}
ALARMS = (np.random.default_rng(1).random(DAYS) < 0.3).astype(float)


def condition_on_alarm(state, inputs):
    """Each term is multiplied by the alarm's probability at the mean variance."""
    terms = state.terms
    factors = sum(loading * terms[i,] for i, loading in state.variance_loadings.items())
    silence = np.exp(-inputs["rate"] * (state.variance_floor + factors / terms[()]))
    probability = silence + inputs["alarm"] * (1 - 2 * silence)
    # An alarm also raises the first factor, so that later periods depend on this one.
    growth = 1 + 0.2 * inputs["alarm"] * silence
    return {m: term * probability * growth ** m.count(0) for m, term in terms.items()}


class Alarms(Observation):
    """A daily flag that is likelier when the variance is high, and when there is a jump."""

    parameters = (
        Parameter("alarm_rate", POSITIVE, prior=lognormal(10.0, 1.0)),
        Parameter("alarm_odds", POSITIVE, prior=lognormal(2.0, 1.0)),
    )
    limits: ClassVar = {"alarm_rate": (0.1, 1000.0)}
    label = "alarms"
    plural_name = "alarms"
    format_version = 2

    def start(self):
        return {"alarm_rate": 10.0, "alarm_odds": 2.0}

    def update(self, values):
        odds = Dual(values["alarm_odds"], {"alarm_odds": 1.0})
        return Update(
            condition_on_alarm,
            constants={"rate": Dual(values["alarm_rate"], {"alarm_rate": 1.0})},
            series={"alarm": ALARMS},
            jump_likelihood_ratio=(odds - 1) * ALARMS + 1,
        )

    def simulate(self, values, path, rng):
        return lambda data, prior_variance: data

    def facts(self):
        return [("Alarms:", f"{ALARMS.sum():.0f}")]


class WithAlarms(je.HestonHawkes):
    def _observations_in(self, data):
        return [*super()._observations_in(data), Alarms()]


@pytest.fixture(scope="module")
def model():
    returns = je.datasets.sp500_returns("2011-04")[:DAYS]
    # So large a fall takes a contour of its own.
    returns.iloc[100] = -0.3
    rng = np.random.default_rng(0)
    bv = (returns.clip(-0.05) ** 2).ewm(span=5).mean() * rng.lognormal(-0.3, 0.3, DAYS)
    frame = pd.DataFrame({"rv": bv * rng.lognormal(0.05, 0.1, DAYS), "bv": bv})
    frame.iloc[::9] = np.nan
    return WithAlarms(returns, THRESHOLD, realized=frame)


@pytest.mark.parametrize("joint", [True, False])
def test_the_gradient_is_that_of_differences(model, joint):
    accuracy = FINE._replace(deviation=0.01, tolerance=1e-12)
    assert model._likelihood.run(VALUES, accuracy).tilts.any()
    evaluate = functools.partial(model._likelihood.evaluate, accuracy=accuracy, joint=joint)
    gradient = evaluate(VALUES, gradient=True).gradient * list(VALUES.values())
    expected = differences(lambda values: evaluate(values).llf, VALUES)
    assert np.abs(expected[-2:]).min() > 1e-3
    assert gradient == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_the_model_declares_starts_and_describes_it(model):
    assert model.param_names == list(VALUES)
    assert model._starts({})[0]["alarm_rate"] == 10
    assert model._region.limits["alarm_rate"] == (0.1, 1000)
    result = model.fix(VALUES)
    assert np.isfinite(result.smoothed).all(axis=None)
    text = " ".join(str(result.summary()).split())
    assert "Alarms:" in text
    assert "realised measures and the alarms add" in text
    assert "(realized, alarms)" in repr(model)
