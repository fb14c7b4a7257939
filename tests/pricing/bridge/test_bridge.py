"""The Esscher transform from a fit to a pricing measure."""

import math

import numpy as np
import pytest
import twins
from cases import KOU, MERTON, TABLE_2
from numpy.testing import assert_allclose
from scipy import linalg

import jumpest as je


@pytest.fixture(scope="module")
def fitted(sample):
    return je.SESJD(sample, 5, 35).fix(TABLE_2)


def test_a_given_tilt(fitted):
    q = fitted.to_risk_neutral(rate=0.03, dividend=0.01, esscher=-2)
    factor = twins.jump_transform(TABLE_2, -2)
    # The tilt multiplies the rates of TABLE_2 by E exp(-2J), and moves the jumps' rates by 2.
    changed = {
        "mu": 0.02,
        "baseline": 2.83 * factor,
        "excitation": 17.01 * factor,
        "rate_up": 49.41,
        "rate_down": 44.87,
    }
    assert q.params.to_dict() == pytest.approx(
        TABLE_2 | changed | {"p_up": 0.4 * 47.41 / 49.41 / factor}
    )
    assert q.process.state == fitted.process.state
    assert (q.esscher, q.as_of, q.physical) == (-2, "2017-05-22", fitted.process)


def test_the_default_tilt_needs_no_brownian_premium(fitted):
    tilt = fitted.to_risk_neutral(rate=0.03, dividend=0.01).esscher
    generator, jumps = twins.chain(TABLE_2, 5, 35)
    intensity = twins.stationary(generator) @ jumps.sum(axis=1)
    ahead, here, one = (twins.jump_transform(TABLE_2, s) for s in (tilt + 1, tilt, 1))
    # In TABLE_2, mu is 0.162 and sigma is 0.1084. Under Q the drift is 0.03 - 0.01.
    assert 0.162 + tilt * 0.1084**2 + intensity * (ahead - here - one + 1) == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        (je.Gaussian, {"mu": 0.1, "sigma": 0.2}),
        (je.Merton, MERTON),
        (je.Kou, KOU),
        (je.Kou, KOU | {"mu": -0.9}),
    ],
)
def test_for_independent_returns_it_is_the_classical_esscher_transform(sample, kind, values):
    result = kind(sample).fix(values)
    q = result.to_risk_neutral(rate=0.02)
    u = np.array([0.5, 3, 10, -1j])
    physical = result.process.characteristic_function
    assert_allclose(
        q.characteristic_function(u, 0.7),
        physical(u - 1j * q.esscher, 0.7) / physical(-1j * q.esscher, 0.7),
    )


@pytest.mark.parametrize("scheme", ["exact", "paper"])
def test_the_tilt_scales_the_jumps_and_leaves_the_falls(sample, scheme):
    q = je.SESJD(sample, 5, 35, scheme).fix(TABLE_2).to_risk_neutral(rate=0.02, esscher=-6)
    generator, jumps = twins.chain(TABLE_2, 5, 35, scheme)
    intensity = jumps.sum(axis=1)
    s = 4j

    def weight(s):
        return twins.jump_transform(TABLE_2, s - 6)

    drift = 0.02 - 0.1084**2 / 2 - intensity * (weight(1) - weight(0))
    local = s * drift + (s * 0.1084) ** 2 / 2 - intensity * (weight(0) - 1)
    expected = q.process.state @ linalg.expm(
        0.5 * (generator + (weight(s) - 1) * jumps + np.diag(local))
    ).sum(axis=1)
    assert q.characteristic_function(4, 0.5) == pytest.approx(expected)
    assert q.characteristic_function(-1j, 0.5) == pytest.approx(math.exp(0.01))


def test_prices_follow_the_filtered_state(fitted, sample):
    calm, crisis = (
        r.to_risk_neutral(rate=0.02) for r in (fitted, fitted.apply(sample[:"2008-10-28"]))
    )
    assert crisis.implied_volatility(100, 1 / 12, spot=100) > 2 * calm.implied_volatility(
        100, 1 / 12, spot=100
    )


def test_an_inadmissible_tilt_gives_the_range(fitted):
    # The range runs from -rate_down to rate_up - 1.
    with pytest.raises(je.ParameterError, match="between -46.87 and 46.41"):
        fitted.to_risk_neutral(rate=0.02, esscher=47)


def test_no_default_tilt_exists(sample):
    with pytest.raises(je.ParameterError, match="No Esscher tilt"):
        je.Kou(sample).fix(KOU | {"p_up": 1.0, "jump_rate": 0.1, "mu": 0.9}).to_risk_neutral(
            rate=0.0
        )


def test_a_tilt_that_makes_the_intensity_explosive_warns(fitted):
    with pytest.warns(je.StationarityWarning, match="branching ratio"):
        fitted.to_risk_neutral(rate=0.02, esscher=-25)


def test_summary_shows_both_measures(fitted):
    text = str(fitted.to_risk_neutral(rate=0.02, esscher=-2).summary())
    # The two numbers are rate_down before and after the tilt.
    assert all(
        part in text
        for part in ("physical", "risk-neutral", "46.870", "44.870", "2017-05-22", "Dividend")
    )
