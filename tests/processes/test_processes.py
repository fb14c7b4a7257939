import dataclasses
import math

import numpy as np
import pytest
import twins
from cases import BUSY, KOU, MERTON, TABLE_2, process
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import jumpest as je
from jumpest.processes.chains._chain import Chain

# Table 3 of Hainaut and Deelstra: rows start 0 to 2 jumps above the baseline, and m is 10 to 40.
TABLE_3 = [
    [0.2478, 0.0921, 0.0426, 0.0199],
    [0.2672, 0.1051, 0.0512, 0.0237],
    [0.2694, 0.0980, 0.0438, 0.0201],
    [0.2565, 0.0899, 0.0349, 0.0169],
    [0.2375, 0.0808, 0.0290, 0.0174],
]
PROCESSES = [
    je.JumpDiffusionProcess(sigma=0.2, mu=0.05),
    process(MERTON),
    process(KOU),
    process(TABLE_2, m=5, n=35, state=12),
    process(TABLE_2, m=5, n=35, scheme="paper"),
    process(BUSY, m=1, n=40, variance_jump=0.002, state=np.full(41, 1 / 41)),
]


def distances(m, scheme):
    """From the chain's generating function of a year's count to the Hawkes process's."""
    baseline, excitation, decay, u = 10.0, 5.0, 8.0, np.arange(0.01, 1.02, 0.025)

    def riccati(_, y):
        b = y[len(u) :]
        return np.concatenate([decay * baseline * b, u * np.exp(excitation * b) - 1 - decay * b])

    a, b = (
        integrate.solve_ivp(riccati, (0, 1), np.zeros(2 * len(u)), rtol=1e-10, atol=1e-12)
        .y[:, -1]
        .reshape(2, -1)
    )
    chain = Chain(baseline, excitation, decay, m, 10 * m, scheme)
    generator, jumps = chain.matrices()
    if scheme == "paper":
        # The paper's generating function counts moves to a higher state, so none from the top.
        jumps[-1, -1] = 0
    starts = np.arange(5) * m // 2
    ours = np.array([linalg.expm(generator + (z - 1) * jumps).sum(axis=1)[starts] for z in u])
    return np.linalg.norm(ours - np.exp(a[:, None] + np.outer(b, chain.intensity[starts])), axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("column", range(4))
def test_table_3(column):
    assert_allclose(distances(10 * (column + 1), "paper"), np.array(TABLE_3)[:, column], atol=0.005)


def test_the_exact_chain_is_far_closer_to_the_hawkes_process():
    assert distances(10, "exact")[0] == pytest.approx(0.0031, abs=5e-5)


def test_a_whole_number_of_states_is_not_rounded_up():
    chain = Chain(1.0, 1.0, 20.0, 5, 100, "paper")
    assert_allclose(np.arange(101) - chain.down_target, -(-np.arange(101) // 10))


@given(
    st.floats(0.1, 50),
    st.floats(0, 30),
    st.floats(1, 150),
    st.integers(1, 5),
    st.sampled_from(["exact", "paper"]),
)
def test_the_stationary_law_balances_the_generator(baseline, excitation, decay, m, scheme):
    chain = Chain(baseline, excitation, decay, m, 4 * m + 1 - (m < 3), scheme)
    law, (generator, _) = chain.stationary(), chain.matrices()
    assert law.sum() == pytest.approx(1)
    outflow = -law * generator.diagonal()
    assert_allclose(
        law @ (generator - np.diag(generator.diagonal())), outflow, rtol=1e-10, atol=1e-250
    )


def test_the_stationary_law_of_an_explosive_chain_does_not_overflow():
    law = Chain(1.0, 500.0, 1.0, 1, 600).stationary()
    assert law[-1] == pytest.approx(1 - 1 / 500, rel=1e-4)


@pytest.mark.parametrize(
    ("values", "m", "n", "scheme"),
    [
        (TABLE_2, 5, 35, "exact"),
        (TABLE_2, 5, 35, "paper"),
        (BUSY | {"variance_jump": 0.003}, 1, 60, "exact"),
    ],
)
@pytest.mark.parametrize("maturity", [1 / 252, 0.5, 30])
def test_transform_equals_a_dense_exponential(values, m, n, scheme, maturity):
    u = np.array([0, 0.3, 4, 25, 200, -1j, 3 - 0.5j, 2 + 3j])
    expected = [
        linalg.expm(maturity * twins.tilted_generator(values, m, n, 1j * v, scheme))[7].sum()
        for v in u
    ]
    found = process(values, m=m, n=n, scheme=scheme, state=7).characteristic_function(u, maturity)
    assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("dynamics", PROCESSES)
def test_simulation_agrees_with_the_transform(dynamics):
    total = dynamics.simulate(3, 100_000, periods_per_year=36, rng=0).sum().to_numpy()
    for u in (-1j, 2, 10, 25):
        draws = np.exp(1j * u * total)
        assert abs(
            draws.mean() - dynamics.characteristic_function(u, 1 / 12)
        ) < 4 * draws.std() / math.sqrt(len(draws))
    assert dynamics.characteristic_function(-1j, 2.0) == pytest.approx(math.exp(2 * dynamics.mu))


def test_the_mean_intensity_reverts_as_a_hawkes_intensity_does():
    values = TABLE_2 | {"excitation": 10.0}
    paths = process(values, m=2, n=100, state=8).simulate_paths(21, 40_000, rng=0)
    speed, years = values["decay"] - 10, np.arange(1, 22) / 252
    level = values["decay"] * values["baseline"] / speed
    expected = level + (values["baseline"] + 40 - level) * np.exp(-speed * years)
    assert_allclose(paths.intensity.mean(axis=1), expected, rtol=0.015)


def test_processes_are_frozen_values():
    first, second = (process(TABLE_2, m=1, n=1, state=[0.25, 0.75]) for _ in range(2))
    assert first == second
    assert hash(first) == hash(second)
    assert first.params.to_dict() == TABLE_2
    with pytest.raises(dataclasses.FrozenInstanceError):
        first.sigma = 1.0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: je.JumpDiffusionProcess(sigma=0.2, jump_rate=3), "jumps must be"),
        (lambda: je.JumpDiffusionProcess(sigma=0), "sigma must be above 0"),
        (lambda: je.NormalJumps(mean=0, std=-1), "std must be at least 0"),
        (lambda: process(TABLE_2, m=5, n=35, state=36), "from 0 to 35"),
        (lambda: process(TABLE_2, m=1, n=2, state=[0.5, 0.5]), "3 probabilities"),
        (lambda: process(TABLE_2, m=1, n=1, state=[0.5, np.nan]), "sum to 1"),
        (lambda: process(KOU).simulate(0), "steps must be at least 1"),
        (lambda: process(KOU).simulate(10**6, 10**6), "steps times paths"),
        (lambda: process(KOU).characteristic_function(-60j, 1), "imaginary part"),
        (lambda: process(KOU).characteristic_function(1, -1), "maturity"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(je.ParameterError, match=message):
        build()
