"""The objects that a process offers other layers, and a process that can only be simulated."""

import copy
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from jump_garch import JumpGarchProcess
from measures import FAMILIES, NORMAL

import jumpest as je
from jumpest.processes.affine._state import AffineMoments
from jumpest.processes.affine._tilt import AffineTilt

GARCH = JumpGarchProcess(
    variance=0.09, theta=0.04, persistence=0.98, news=0.08, jump_rate=5, jumps=NORMAL
)


def test_one_method_is_enough_to_simulate():
    paths = replace(GARCH, mu=0.1).simulate_paths(21, 40_000, rng=0)
    growth = np.exp(paths.returns.sum())
    assert abs(growth.mean() - np.exp(0.1 / 12)) < 4 * growth.sem()
    assert abs(paths.jumps.sum().mean() - 5 / 12) < 4 * paths.jumps.sum().sem()
    assert (paths.intensity == 5).all(axis=None)


def test_two_more_give_it_a_state():
    states = np.array([[0.01], [0.03]])
    state = GARCH._latent_state
    assert state.with_distribution(states[-1:]).variance == 0.03
    assert state.with_distribution(states, np.array([0.5, 0.5])).variance == pytest.approx(0.02)
    intensity, variance = state.rates(states)
    total = GARCH._rate_moments.total_variance(intensity, variance)
    assert total == pytest.approx(states[:, 0] + 5 * (NORMAL.mean**2 + NORMAL.std**2))
    assert state.at_rest().variance == GARCH.theta
    # Six time scales of 49.5 days.
    assert state.burn_in(252) == 296


def test_a_process_says_whether_it_has_a_transform():
    assert not GARCH._has_transform
    assert all(process._has_transform for process in FAMILIES.values())


def price(contract):
    return lambda: je.RiskNeutral(GARCH, rate=0.02).price(contract, spot=100)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: GARCH.characteristic_function(1.0, 0.5),
        lambda: GARCH.cumulants(0.5),
        lambda: GARCH.count_probabilities(0.5),
        lambda: GARCH.hitting_probability(0.9, 0.5),
        lambda: GARCH.explosion_time(2),
        lambda: GARCH.stationary_variance(),
        lambda: je.RiskNeutral.from_physical(GARCH, rate=0.02),
        lambda: je.RiskNeutral.from_physical(GARCH, rate=0.02, esscher=-1.0),
        lambda: je.RiskNeutral(GARCH, rate=0.02).vix(),
        lambda: je.RiskNeutral(GARCH, rate=0.02).monte_carlo(je.European(100, 0.5), spot=100),
        price(je.European(100, 0.5)),
        price(je.Asian(100, 0.5, 6)),
        price(je.VarianceSwap(0.04, 0.5)),
        price(je.VarianceOption(0.04, 0.5)),
    ],
)
def test_what_needs_more_than_simulation_is_refused(ask):
    with pytest.raises(je.ParameterError, match="JumpGarchProcess can only be simulated"):
        ask()


@pytest.mark.parametrize("name", FAMILIES)
def test_no_copy_keeps_an_interface_object(name):
    process = replace(FAMILIES[name])
    fields = set(vars(pickle.loads(pickle.dumps(process))))
    process.characteristic_function(1.0, 0.1)
    assert not any(field.startswith("_") for field in fields)
    for other in copy.copy(process), pickle.loads(pickle.dumps(process)):
        assert set(vars(other)) == fields
        assert other._return_transform.process is other


def test_other_dynamics_drop_every_closed_form():
    @dataclass(frozen=True, kw_only=True)
    class Changed(je.GammaOUHawkesProcess):
        def dynamics(self, y):
            return super().dynamics(y)

    original = replace(FAMILIES["gamma_ou_hawkes"])
    changed = Changed(**vars(original))
    assert type(changed._esscher_tilt) is AffineTilt
    assert type(changed._rate_moments) is AffineMoments
    assert type(changed._path_simulator) is not type(original._path_simulator)
