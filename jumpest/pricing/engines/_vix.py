"""Futures and options on the VIX, from the law of the index at maturity.

The squared index is linear in the state. So it has finitely many values for a Markov chain, and
one for a process with no state. For an affine process it has a Laplace transform, which
`_square_root_law` inverts. Either law prices all the strikes of a maturity together.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from jumpest._core._typing import Complexes, Floats
from jumpest.pricing._contracts import OnVIX, is_call
from jumpest.pricing.engines._engine import Engine, Request, price_by_dates
from jumpest.pricing.engines._events import NO_EVENTS, EventSchedule
from jumpest.pricing.engines._index import squared_index_coefficients
from jumpest.pricing.engines._square_root_law import Atoms, SquareRootLaw
from jumpest.processes._base import Process
from jumpest.processes.affine import _riccati
from jumpest.processes.affine._process import AffineProcess

# The relative error of a step of the Riccati equations. The inversion magnifies it.
_RICCATI_TOLERANCE = 1e-11
# The tolerance of prices that give implied volatilities or finite differences.
FINE_TOLERANCE = 1e-6
# The error of a sum over the states of a chain, as a share of the strike.
_ROUNDING = 1e-13


class IndexLaw(Protocol):
    """The law of the VIX at one maturity, in points."""

    @property
    def mean(self) -> float:
        """The futures price."""

    def puts(self, strikes: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """Undiscounted puts and their errors, in points. `tolerance` is a share of the strike."""


class _DiscreteIndexLaw(NamedTuple):
    atoms: Atoms

    @property
    def mean(self) -> float:
        return float(self.atoms.masses @ np.sqrt(self.atoms.values))

    def puts(self, strikes: Floats, tolerance: float) -> tuple[Floats, Floats]:
        is_constant = np.ptp(self.atoms.values) == 0
        return self.atoms.root_puts(strikes), strikes * (0.0 if is_constant else _ROUNDING)


def index_law(process: Process, maturity: float, events: EventSchedule = NO_EVENTS) -> IndexLaw:
    """The law of the index at a `maturity` above 0."""
    coefficients = squared_index_coefficients(process, maturity, events)
    if isinstance(process, AffineProcess):
        return _affine_law(process, maturity, coefficients)
    latent = process._latent_state
    generator, _ = latent.mean_dynamics()
    masses = latent.distribution()[1] @ linalg.expm(generator * maturity)
    return _DiscreteIndexLaw(Atoms(coefficients, masses / masses.sum()))


def mean_squared_index(process: Process, maturity: float, coefficients: Floats) -> float:
    """The expected square of the index at `maturity`, where it has these `coefficients`."""
    latent = process._latent_state
    generator, _ = latent.mean_dynamics()
    states, weights = latent.distribution()
    expected = linalg.expm(generator * maturity) @ coefficients
    return float(weights @ latent.linear_functions(states, expected))


def _affine_law(process: AffineProcess, maturity: float, coefficients: Floats) -> IndexLaw:
    form = process._affine_form.checked()
    latent = process._latent_state
    states, weights = latent.distribution()
    states = states[weights > 0]
    weights = weights[weights > 0]
    size = latent.typical_size()

    def log_transforms(z: Complexes, no_jumps: bool = False) -> Complexes:
        """ln E exp(-z VIX^2) from each state, as (states, z)."""
        start = -np.outer(np.append(coefficients[:-1], 0.0), z)
        exponents = _riccati.return_exponents(
            form, size, 0 * z, np.array([maturity]), start, no_jumps, _RICCATI_TOLERANCE
        )[0]
        return latent.linear_functions(states, exponents) - z * coefficients[-1]

    atoms = Atoms(np.zeros(0), np.zeros(0))
    if not form.brownian_covariances[:, 1:, 1:].any():
        # Until it jumps, a state with no diffusion follows its drift. So the law has atoms.
        flow = linalg.expm(np.pad(form.drift_rows, ((0, 0), (0, 1))) * maturity)
        values = np.maximum(latent.linear_functions(states, flow @ coefficients), 0.0)
        if not np.any(form.factor_jumps()):
            return _DiscreteIndexLaw(Atoms(values, weights))
        no_jump = np.exp(log_transforms(np.zeros(1, complex), no_jumps=True)[:, 0].real)
        atoms = Atoms(values, weights * no_jump)
    mean_square = mean_squared_index(process, maturity, coefficients)
    return SquareRootLaw(log_transforms, weights, mean_square, atoms)


def _values(request: Request, tolerance: float) -> tuple[Floats, float]:
    law = index_law(request.process, request.maturity, request.events)
    if "strike" not in request.terms:
        return np.full(len(request.terms["spot"]), law.mean), 0.0
    strikes = request.terms["strike"]
    puts, errors = law.puts(strikes, tolerance)
    puts = np.maximum(puts, np.maximum(strikes - law.mean, 0.0))
    values = puts - (strikes - law.mean) if is_call(request.contract) else puts
    return values, float((errors / strikes).max())


ENGINE = Engine(OnVIX, price_by_dates(_values, "strike"))
