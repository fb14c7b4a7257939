"""What an affine filter says of the latent state, the jumps and the residuals."""

import math

import numpy as np
from scipy import special

from jumpest._core._simd import aligned_table
from jumpest._core._typing import Floats
from jumpest.filters.core import _hamilton
from jumpest.filters.core._interface import ByInformation, Latent
from jumpest.filters.core._state_laws import DiscreteLaw
from jumpest.filters.mesh._pass import Pass, Stretch, tabulate, transform
from jumpest.filters.mesh._spectrum import Spectrum

# A Fourier series gives a tail probability only down to about this.
_LEAST_TAIL = 1e-12


def latent(stretches: list[Stretch]) -> Latent:
    """The states are the nodes of every mesh that is used, and each date has weights on one."""
    size = stretches[-1].returns
    parts = []
    done = 0
    for count, run in stretches:
        if count > done:
            parts.append((slice(done, count), run))
            done = count
    nodes = np.concatenate([run.layout.mesh.states for _, run in parts])
    laws = np.zeros((3, size, len(nodes)))
    chances = np.zeros((3, size))
    tails = np.zeros(size)
    scores = np.zeros(size)
    first = 0
    for rows, run in parts:
        columns = slice(first, first + run.layout.size)
        layout = run.layout
        first = columns.stop
        before = run.laws[rows]
        quiet = Spectrum(run.generator, layout.mesh, False, quiet=True)
        table = tabulate(quiet, layout)[0]
        ones = aligned_table(size, layout.width)
        ones[:, : layout.size] = 1.0

        laws[0, rows, columns] = before @ run.spectrum.groups[0].matrices[0].real
        laws[1, rows, columns] = run.laws[1:][rows]
        chances[0, rows] = 1 - before @ transform(quiet, layout)[0].real
        chances[1, rows] = 1 - _no_jump(run, table, ones)[rows]
        tails[rows] = _lower_tails(run, rows)
        scores[rows] = np.log(run.density[rows])
    futures = run.backward(False)[1]
    laws[2, :, columns] = run.laws[1:] * futures[:, : layout.size]
    chances[2] = 1 - _no_jump(run, table, futures)
    resid = special.ndtri(tails.clip(_LEAST_TAIL, 1 - _LEAST_TAIL))
    return Latent(
        states=ByInformation(*(DiscreteLaw(weights, nodes[:, None]) for weights in laws)),
        jump_probability=ByInformation(*chances.clip(0.0, 1.0)),
        resid=resid,
        log_scores=scores,
    )


def _no_jump(run: Pass, quiet: Floats, futures: Floats) -> Floats:
    """The chance of no jump in each period, from the table of paths that have none."""
    joint = _hamilton.bilinear(quiet, *run.kernel[1:], run.history, futures)
    return joint / np.where(run.density > 0, run.density, np.nan)


def _lower_tails(run: Pass, rows: slice) -> Floats:
    """The predictive distribution function at each return."""
    layout = run.layout
    mesh = run.layout.mesh
    u = layout.frequencies[1:, None]
    low = mesh.centre - mesh.half
    terms = transform(run.spectrum, layout)[1:] * layout.taper[1:, None] / (-1j * u)
    tails = []
    returns = layout.offsets[rows] + mesh.centre
    laws = run.laws[rows]
    for part in np.array_split(np.arange(len(returns)), math.ceil(len(returns) * len(u) / 1e6)):
        waves = np.exp(-1j * u * returns[part]) - np.exp(-1j * u * low)
        tails.append(((waves.T @ terms).real * laws[part]).sum(axis=1))
    return np.concatenate(tails) + (returns - low) / (2 * mesh.half)
