"""The chance that the price reaches a barrier: by its transform if it has one, or by simulation."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpest._core._domains import NON_NEGATIVE, POSITIVE, Domain, as_count, as_number
from jumpest._core._errors import AccuracyWarning, DataWarning, ParameterError, warn
from jumpest._core._typing import Floats, Seed
from jumpest.processes._simulator import PathSimulator
from jumpest.processes._state import ProcessProtocol
from jumpest.processes.laws._bridges import simulate_hits
from jumpest.processes.laws._passage import has_passage_transform, passage_probability

# These paths leave a standard error of at most 0.0025.
_DEFAULT_PATHS = 40_000
# By default, the second of these is taken if the first leaves a bias.
_DEFAULT_STEPS = 128, 512
_MAX_STEPS = 100_000
# A barrier of this many times the price, with a chance below this, was probably meant as a price.
_SUSPICIOUS_BARRIER = 10
_SUSPICIOUS_PROBABILITY = 1e-4


def hitting_probability(
    simulator: PathSimulator[ProcessProtocol],
    barrier: ArrayLike,
    maturity: ArrayLike,
    paths: int | None,
    steps: int | None,
    rng: Seed,
) -> Any:
    """`Process.hitting_probability`, for the process of `simulator`."""
    barriers, years, index = _checked_terms(barrier, maturity)
    steps = None if steps is None else as_count("steps", steps, most=_MAX_STEPS)
    paths = None if paths is None else as_count("paths", paths, 2)
    probability = np.array(barriers == 1, float)
    is_open = (barriers != 1) & (years > 0)
    levels = np.log(barriers[is_open])
    if paths is None and has_passage_transform(simulator.process):
        probability[is_open] = _inverted(simulator.process, levels, years[is_open])
    elif is_open.any():
        probability[is_open] = _simulated(simulator, levels, years[is_open], paths, steps, rng)
    is_price = is_open & (barriers >= _SUSPICIOUS_BARRIER) & (probability < _SUSPICIOUS_PROBABILITY)
    if is_price.any():
        warn(
            f"barrier={barriers[is_price][0]:g} means that many times the price now. Divide a "
            "level of the price by the spot: 0.9 is a fall of 10%.",
            DataWarning,
        )
    if index is not None:
        return pd.Series(probability, index, name="hitting_probability")
    return probability if probability.ndim else float(probability)


def _checked_terms(
    barrier: ArrayLike, maturity: ArrayLike
) -> tuple[Floats, Floats, pd.Index | None]:
    """The two arguments in one shape, and the labels that the result should have."""
    indexes = [term.index for term in (barrier, maturity) if isinstance(term, pd.Series)]
    if isinstance(maturity, pd.Series) and not maturity.index.equals(indexes[0]):
        if not maturity.index.is_unique or set(maturity.index) != set(indexes[0]):
            raise ParameterError(
                "barrier and maturity have different labels. Give them the same, or pass lists."
            )
        maturity = maturity.reindex(indexes[0])
    barriers = _checked_array("barrier", barrier, POSITIVE)
    years = _checked_array("maturity", maturity, NON_NEGATIVE)
    try:
        barriers, years = np.broadcast_arrays(barriers, years)
    except ValueError:
        raise ParameterError(
            f"barrier has the shape {barriers.shape} and maturity {years.shape}, which do not "
            "broadcast. For every pair, pass one of them as a column."
        ) from None
    is_labelled = indexes and barriers.shape == indexes[0].shape
    return barriers, years, indexes[0] if is_labelled else None


def _checked_array(name: str, values: ArrayLike, domain: Domain) -> Floats:
    given = np.asarray(values, dtype=object)
    return np.reshape([as_number(name, value, domain) for value in given.flat], given.shape)


def _inverted(process: ProcessProtocol, levels: Floats, years: Floats) -> Floats:
    probability = np.zeros(len(levels))
    for maturity in np.unique(years).tolist():
        for side in (1, -1):
            if (rows := (years == maturity) & (side * levels > 0)).any():
                distance = side * levels[rows]
                probability[rows] = passage_probability(process, maturity, side, distance)
    return probability


def _simulated(
    simulator: PathSimulator[ProcessProtocol],
    levels: Floats,
    years: Floats,
    paths: int | None,
    steps: int | None,
    rng: Seed,
) -> Floats:
    distinct_levels, rows = np.unique(levels, return_inverse=True)
    maturities, columns = np.unique(years, return_inverse=True)
    generator = np.random.default_rng(rng)
    for count in _DEFAULT_STEPS if steps is None else [steps]:
        estimate = simulate_hits(
            simulator, distinct_levels, maturities, paths or _DEFAULT_PATHS, count, generator
        )
        probability, stderr, step_effect = (table[rows, columns] for table in estimate)
        if not (is_biased := (step_effect > stderr).any()):
            break
    if paths is None:
        warn(
            f"This {type(simulator.process).__name__} has no transform of its hitting times. So "
            f"the probability is by Monte Carlo, with a standard error of up to {stderr.max():.2g}."
            " Pass paths= to choose the number of paths.",
            AccuracyWarning,
        )
    if is_biased:
        warn(
            f"With {count} steps the hitting probability may be biased by about "
            f"{step_effect.max():.1g}, which exceeds its standard error. Pass a higher steps=.",
            AccuracyWarning,
        )
    return probability
