"""The time at which the price first reaches a barrier, by Hainaut and Deelstra's fluid embedding.

An exponential jump is a stretch of linear drift during which time stands still. With one such
phase up and one down for each state, E exp(-rate T) solves a linear system of ordinary differential
equations. An ordered Schur form gives the solutions that decay away from the barrier, with no
determinant and no eigenvectors. A barrier that is jumped over counts as reached.

The law of T is the inverse of that Laplace transform, by the Euler algorithm of Abate and Whitt,
"Numerical Inversion of Laplace Transforms of Probability Distributions".
"""

import math

import numpy as np
from scipy import linalg, special

from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._progress import progress
from jumpest._core._typing import Complexes, Floats
from jumpest.processes._jumps import DoubleExponentialJumps
from jumpest.processes._state import ProcessProtocol

# The inversion's error of discretisation is below exp(-_DAMPING).
_DAMPING = 20.0
# Euler's method averages this many partial sums. The terms before them double until it converges.
_AVERAGED_SUMS = 12
_TERM_COUNTS = 24, 48, 96, 192, 384
_TOLERANCE = 1e-7


def has_passage_transform(process: ProcessProtocol) -> bool:
    """Whether the process is a Markov chain with exponential jumps, or with none."""
    exponential = isinstance(process._jump_law, DoubleExponentialJumps | None)
    return exponential and process._latent_state.as_markov_chain() is not None


def passage_probability(
    process: ProcessProtocol, maturity: float, side: int, distance: Floats
) -> Floats:
    """P(T <= `maturity`), for the barriers of `passage_transform`."""
    weights = special.binom(_AVERAGED_SUMS - 1, np.arange(_AVERAGED_SUMS))
    weights /= weights.sum()
    terms: list[Floats] = []
    for count in _TERM_COUNTS:
        for k in progress(range(len(terms), count), "Terms of the inversion"):
            rate = complex(_DAMPING / 2, k * math.pi) / maturity
            term = (passage_transform(process, rate, side, distance) / rate).real
            terms.append((-1) ** k * term * math.exp(_DAMPING / 2) / maturity)
        sums = np.cumsum(terms, axis=0) - terms[0] / 2
        probability = weights @ sums[-_AVERAGED_SUMS:]
        error = np.abs(probability - weights @ sums[-_AVERAGED_SUMS - 1 : -1]).max()
        if error < _TOLERANCE:
            break
    else:
        warn(
            f"The hitting probability at maturity {maturity:g} has not converged, because the "
            "time of the hit is almost certain. Pass paths= to simulate it.",
            AccuracyWarning,
        )
    return probability.clip(0.0, 1.0)


def passage_transform(
    process: ProcessProtocol, rate: complex, side: int, distance: Floats
) -> Floats | Complexes:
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
    if isinstance(rate, complex):
        # The rate's real part is positive, so the imaginary axis divides the two halves.
        form, basis, count = linalg.schur(system, output="complex", sort="rhp")
    else:
        threshold = np.sort(linalg.eigvals(system).real)[2 * size - 1 : 2 * size + 1].mean()
        form, basis, count = linalg.schur(system, sort=lambda real, _: real > threshold)
    if count != 2 * size:
        raise ParameterError("With no drift and no discounting, the barrier is certain to be hit.")
    coefficients = linalg.solve(basis[:count, :count], np.ones(count))
    current_row = process._latent_state.distribution()[1] @ basis[:size, :count]
    return np.array(
        [current_row @ linalg.expm(-x * form[:count, :count]) @ coefficients for x in distance]
    )
