"""Perpetual binaries, from the Laplace transform of the time at which a barrier is reached.

It is tested against Kou and Wang, "First passage times of a jump diffusion process", and against
simulation.
"""

from dataclasses import replace

import numpy as np

from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.data.options._curves import REFERENCE_MATURITY
from jumpest.pricing._contracts import PerpetualBinary
from jumpest.pricing.engines._engine import Engine, Request
from jumpest.processes.laws._passage import has_passage_transform, passage_transform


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
            discounts[rows] = passage_transform(process, rate, side, side * distance[rows])
    return terms["payoff"] * discounts.clip(0.0, 1.0)


_REQUIREMENT = (
    "a perpetual binary needs a SESJDProcess or a JumpDiffusionProcess, with "
    "DoubleExponentialJumps or none"
)
ENGINE = Engine(
    PerpetualBinary,
    _price,
    has_passage_transform,
    _REQUIREMENT,
    supports_curves=False,
    supports_events=False,
)
