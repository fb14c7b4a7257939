"""What an affine filter says of the latent state, the jumps and the residuals."""

import math

import numpy as np
from scipy import special

from jumpest._core._simd import aligned_table
from jumpest._core._typing import Floats
from jumpest.filters.core import _hamilton
from jumpest.filters.core._interface import ByInformation, Latent
from jumpest.filters.core._state_laws import DiscreteLaw
from jumpest.filters.mesh._pass import Pass, Segment, tabulate, transform
from jumpest.filters.mesh._spectrum import Spectrum

# A Fourier series gives a tail probability only down to about this.
_MIN_TAIL = 1e-12
# The distribution function is summed in blocks of about this many terms, to bound the memory.
_TERMS_PER_BLOCK = 1e6


def latent(segments: list[Segment]) -> Latent:
    """The states are the nodes of every mesh that is used, and each date has weights on one."""
    count = segments[-1].end
    parts = []
    done = 0
    for end, run in segments:
        if end > done:
            parts.append((slice(done, end), run))
            done = end
    nodes = np.concatenate([run.layout.mesh.states for _, run in parts])
    weights = ByInformation(*np.zeros((3, count, len(nodes))))
    jump_probability = ByInformation(*np.zeros((3, count)))
    cdf = np.zeros(count)
    log_scores = np.zeros(count)
    first_column = 0
    for rows, run in parts:
        layout = run.layout
        columns = slice(first_column, first_column + layout.size)
        first_column = columns.stop
        before = run.laws[rows]
        no_jump_spectrum = Spectrum(run.generator, layout.mesh, keep=False, without_jumps=True)
        no_jump_table, _ = tabulate(no_jump_spectrum, layout)
        ones = aligned_table(count, layout.width)
        ones[:, : layout.size] = 1.0

        # At the frequency 0, the transform is the transition matrix of the state.
        transition = run.spectrum.groups[0].matrices[0].real
        weights.predicted[rows, columns] = before @ transition
        weights.filtered[rows, columns] = run.laws[1:][rows]
        jump_probability.predicted[rows] = 1 - before @ transform(no_jump_spectrum, layout)[0].real
        jump_probability.filtered[rows] = 1 - _no_jump_probability(run, no_jump_table, ones)[rows]
        cdf[rows] = _predictive_cdf(run, rows)
        log_scores[rows] = np.log(run.density[rows])
    # The last pass covers all the returns, so it alone smooths.
    betas = run.backward_messages()
    weights.smoothed[:, columns] = run.laws[1:] * betas[:, : layout.size]
    jump_probability.smoothed[:] = 1 - _no_jump_probability(run, no_jump_table, betas)
    return Latent(
        states=ByInformation(*(DiscreteLaw(each, nodes[:, None]) for each in weights)),
        jump_probability=ByInformation(*(each.clip(0.0, 1.0) for each in jump_probability)),
        resid=special.ndtri(cdf.clip(_MIN_TAIL, 1 - _MIN_TAIL)),
        log_scores=log_scores,
    )


def _no_jump_probability(run: Pass, no_jump_table: Floats, betas: Floats) -> Floats:
    """The chance of no jump in each period, from the table of paths that have none."""
    layout = run.layout
    joint = _hamilton.bilinear_forms(
        no_jump_table, layout.band, layout.node_index, layout.weights, run.history, betas
    )
    return joint / np.where(run.density > 0, run.density, np.nan)


def _predictive_cdf(run: Pass, rows: slice) -> Floats:
    """The predictive distribution function at each return."""
    layout = run.layout
    mesh = run.layout.mesh
    u = layout.frequencies[1:, None]
    low = mesh.centre - mesh.half_range
    terms = transform(run.spectrum, layout)[1:] * layout.taper[1:, None] / (-1j * u)
    parts = []
    returns = layout.offsets[rows] + mesh.centre
    laws = run.laws[rows]
    blocks = math.ceil(len(returns) * len(u) / _TERMS_PER_BLOCK)
    for part in np.array_split(np.arange(len(returns)), blocks):
        basis = np.exp(-1j * u * returns[part]) - np.exp(-1j * u * low)
        parts.append(((basis.T @ terms).real * laws[part]).sum(axis=1))
    return np.concatenate(parts) + (returns - low) / (2 * mesh.half_range)
