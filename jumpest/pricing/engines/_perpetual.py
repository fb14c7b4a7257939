"""Perpetual binaries, by the fluid embedding of Hainaut and Deelstra.

An exponential jump is a stretch of linear drift during which time stands still. With one such
phase up and one down for each state, the value solves a linear system of ordinary differential
equations. An ordered Schur form gives the solutions that decay away from the barrier, with no
determinant and no eigenvectors. A barrier that is jumped over pays too.

It is tested against Kou and Wang, "First passage times of a jump diffusion process", and against
simulation.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.data.options._curves import REFERENCE_MATURITY
from jumpest.pricing._contracts import PerpetualBinary
from jumpest.pricing.engines._engine import Engine, Request
from jumpest.processes._base import Process
from jumpest.processes._jumps import DoubleExponentialJumps


def _accepts(process: Process) -> bool:
    """Whether the process is a Markov chain with exponential jumps, or with none."""
    exponential = isinstance(process._jump_law, DoubleExponentialJumps | None)
    return exponential and process._latent_state.as_markov_chain() is not None


def _price(request: Request) -> Floats:
    """The payoff times E exp(-rate T), where T is when the price first reaches the barrier."""
    process = request.process
    terms = request.terms
    rate = float(request.carry.rate.at(REFERENCE_MATURITY))
    if not request.carry.is_flat:
        process = replace(process, mu=float(request.carry.drift(REFERENCE_MATURITY)))
        warn(
            "The transform engine for a perpetual binary needs constant rates, and takes those "
            "for one year. monte_carlo follows the curves.",
            AccuracyWarning,
        )
    distance = np.log(terms["barrier"] / terms["spot"])
    if rate < 0:
        raise ParameterError(f"A perpetual binary needs a rate of at least 0; received {rate:g}.")
    discounts = np.ones(len(distance))
    for side in (1, -1):
        if (rows := side * distance > 0).any():
            discounts[rows] = _passage_transform(process, rate, side, side * distance[rows])
    return terms["payoff"] * discounts


_REQUIREMENT = (
    "a perpetual binary needs a SESJDProcess or a JumpDiffusionProcess, with "
    "DoubleExponentialJumps or none"
)
ENGINE = Engine(PerpetualBinary, _price, _accepts, _REQUIREMENT, supports_curves=False)


def _passage_transform(process: Process, rate: float, side: int, distance: Floats) -> Floats:
    """E exp(-rate T) for barriers at each log `distance`: above if `side` is 1, and else below."""
    # With no jumps the intensity is 0, so any law will do.
    law = process._jump_law or DoubleExponentialJumps(0.5, 10.0, 10.0)
    assert isinstance(law, DoubleExponentialJumps)
    intensity, variance = process._latent_state.rates(None)
    chain = process._latent_state.as_markov_chain()
    assert chain is not None
    generator, jumps = chain
    rate_toward = law.rate_up if side > 0 else law.rate_down
    rate_away = law.rate_down if side > 0 else law.rate_up
    p_toward = law.p_up if side > 0 else 1 - law.p_up
    drift = side * (process.mu - variance / 2 - intensity * law._jump_sizes.compensator)
    size = len(variance)
    scale = 2 / variance[:, None]
    identity = np.eye(size)
    zero = np.zeros((size, size))
    unit = 1 + np.sqrt(np.abs(scale * generator).max())
    # The unknowns: the value, its mean after a jump toward the barrier, its slope over `unit`, and
    # its mean after a jump away.
    curvature_blocks = [
        generator - jumps - rate * identity,
        p_toward * jumps,
        unit * np.diag(drift),
        (1 - p_toward) * jumps,
    ]
    system = np.block(
        [
            [zero, zero, unit * identity, zero],
            [-rate_toward * identity, rate_toward * identity, zero, zero],
            [-scale / unit * block for block in curvature_blocks],
            [rate_away * identity, zero, zero, -rate_away * identity],
        ]
    )
    # The half of the eigenvalues with the larger real parts gives the solutions that decay.
    threshold = np.sort(linalg.eigvals(system).real)[2 * size - 1 : 2 * size + 1].mean()
    form, basis, count = linalg.schur(system, sort=lambda real, _: real > threshold)
    if count != 2 * size:
        raise ParameterError("With no drift and no discounting, the barrier is certain to be hit.")
    coefficients = linalg.solve(basis[:count, :count], np.ones(count))
    current_row = process._latent_state.distribution()[1] @ basis[:size, :count]
    return np.clip(
        [current_row @ linalg.expm(-x * form[:count, :count]) @ coefficients for x in distance],
        0,
        1,
    )
