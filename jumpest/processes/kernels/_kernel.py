"""The kernel of a CARMA(p, q)-Hawkes process.

With a(z) = z^p + a1 z^(p-1) + ... + ap and b(z) = b0 + b1 z + ... + bq z^q, the kernel
has the Laplace transform b(z) / a(z). A state X follows dX = A X dt + e dN, where A is
the companion matrix of a, and the intensity is baseline + b'X. The exponential kernel
is the order (1, 0).

The components of X differ in size by products of the roots, so all the work is done on
the *scaled* state, X times `scale`, whose components are near 1 after an event.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jumpest._core._declarations import Parameter, declared
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, REAL, as_count
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats
from jumpest.processes.kernels._flow import propagate

# The highest order p that is accepted.
MAX_ORDER = 10
# A kernel may dip below zero by this share of its earlier peak, which is rounding.
_SLACK = 1e-9


def checked_order(order: object) -> tuple[int, int]:
    """`order` as (p, q)."""
    if not isinstance(order, tuple | list) or len(order) != 2:
        raise ParameterError(f"order must be a pair (p, q), such as (2, 1); received {order!r}.")
    p = as_count("p in order", order[0], most=MAX_ORDER)
    q = as_count("q in order", order[1], 0)
    if q >= p:
        raise ParameterError(f"order=(p, q) needs p above q; received {(p, q)}.")
    return p, q


@dataclass(frozen=True)
class Kernel:
    """The coefficients a1..ap and b0..bq. `checked` makes sure that they are admissible."""

    a: tuple[float, ...]
    b: tuple[float, ...]

    @property
    def order(self) -> tuple[int, int]:
        """(p, q)."""
        return len(self.a), len(self.b) - 1

    @property
    def branching_ratio(self) -> float:
        """The integral of the kernel."""
        return self.b[0] / self.a[-1]

    @property
    def mean_delay(self) -> float:
        """The mean time from an event to one that it triggers directly."""
        lead = self.b[1] / self.b[0] if len(self.b) > 1 and self.b[0] else 0.0
        return (1.0, *self.a)[-2] / self.a[-1] - lead

    @cached_property
    def roots(self) -> Complexes:
        """The roots of a, smallest first."""
        if len(self.a) == 1:
            return np.array([-self.a[0] + 0j])
        roots = np.roots([1.0, *self.a]).astype(complex)
        return roots[np.argsort(np.abs(roots), kind="stable")]

    @cached_property
    def scale(self) -> Floats:
        """The factor from each component of X to that of the scaled state."""
        return np.append(np.cumprod(np.abs(self.roots[:0:-1]))[::-1], 1.0)

    @cached_property
    def matrix(self) -> Floats:
        """A, for the scaled state. An event still adds 1 to the last component."""
        companion = np.eye(len(self.a), k=1)
        companion[-1] = np.negative(self.a[::-1])
        return companion * self.scale[:, None] / self.scale

    @cached_property
    def loadings(self) -> Floats:
        """b, for the scaled state."""
        return np.array(self.b + (0.0,) * (len(self.a) - len(self.b))) / self.scale

    @property
    def kick(self) -> Floats:
        """What an event adds to the state."""
        return np.eye(len(self.a))[-1]

    @cached_property
    def speed(self) -> float:
        """A bound on the rate at which the state moves."""
        return float(np.abs(self.matrix).sum(axis=1).max())

    def integrating(self) -> Floats:
        """`matrix` with one more component, the integral of b'X."""
        size = len(self.a)
        matrix = np.zeros((size + 1, size + 1))
        matrix[:size, :size] = self.matrix
        matrix[size, :size] = self.loadings
        return matrix

    def response(self, states: Floats, times: Floats) -> Floats:
        """b'X at `times` after scaled `states`, if no event comes. From `kick`, the kernel."""
        return propagate(self.matrix, self.speed, states, times) @ self.loadings

    def integral(self, time: float, state: Floats | None = None) -> float:
        """The integral of `response` from 0 to `time`. By default, that of the kernel."""
        start = np.append(self.kick if state is None else state, 0.0)
        return float(propagate(self.integrating(), self.speed, start, np.array([time]))[0, -1])

    def checked(self) -> "Kernel":
        """This kernel, if it dies away and is nowhere negative."""
        if self.order == (1, 0):
            return self
        roots = self.roots
        described = f"With a = {_listed(self.a)} and b = {_listed(self.b)}"
        if not roots.real.max() < 0:
            raise ParameterError(
                f"{described} the kernel does not die away: a(z) has the root "
                f"{roots[roots.real.argmax()]:.4g}, and every root needs a negative real part."
            )
        if len(self.a) == 2 and any(self.b) and self.a[0] ** 2 < 4 * self.a[1] * (1 - _SLACK):
            raise ParameterError(
                f"{described} the roots are complex, so the kernel swings negative. For p = 2, "
                "a1**2 must be at least 4 * a2."
            )
        time = self.first_negative_time(self.kick)
        if time is not None:
            raise ParameterError(
                f"{described} the kernel is negative at a delay of {time:.4g}, so the intensity "
                "could be too. Positive coefficients are not enough: try a smaller b1."
            )
        return self

    def first_negative_time(self, state: Floats, floor: float = 0.0) -> float | None:
        """When `floor` plus the `response` to `state` is negative, if a scan finds that."""
        slowest = -float(self.roots.real.max())
        # Undoing the slowest decay shows the tail, unless a floor hides that anyway.
        shift = 0.0 if floor else slowest
        matrix = self.matrix + shift * np.eye(len(self.a))
        speed = self.speed + shift
        grids = [np.geomspace(1e-3 / speed, 50 / slowest, 600)]
        for root in self.roots[self.roots.imag > 0]:
            span = 50 / max(-root.real - slowest, slowest)
            grids.append(np.linspace(0, span, min(math.ceil(5 * span * root.imag), 200_000)))
        times = np.unique(np.concatenate([[0.0], *grids]))
        values = floor + propagate(matrix, speed, state, times) @ self.loadings
        slack = _SLACK * np.maximum.accumulate(np.abs(values))
        troughs = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] < values[2:]))
        # A trough may lie between two points of the grid.
        troughs = troughs[np.argsort(values[troughs + 1])[:10]]
        if len(troughs):
            fine = np.linspace(times[troughs], times[troughs + 2], 400).T.ravel()
            times = np.append(times, fine)
            slack = np.append(slack, slack[troughs].repeat(400))
            values = np.append(
                values, floor + propagate(matrix, speed, state, fine) @ self.loadings
            )
        negative = values < -slack - 1e-13 * np.abs(self.loadings).max() * np.abs(state).max()
        return float(times[negative].min()) if negative.any() else None


@dataclass(frozen=True)
class KernelForm:
    """How a model names a baseline and a kernel: by a1 to bq, or by `excitation` and `decay`."""

    order: tuple[int, int] = (1, 0)
    exponential: bool = False

    @cached_property
    def coefficients(self) -> tuple[Parameter, ...]:
        """The parameters that are a1 to ap, and then b0 to bq."""
        if self.exponential:
            return declared("decay", "excitation")
        p, q = self.order
        a = [(f"a{k}", POSITIVE, f"per year^{k}", "coefficient of a(z)") for k in range(1, p + 1)]
        b = [
            (f"b{j}", REAL if j else NON_NEGATIVE, f"per year^(p - {j})", "coefficient of b(z)")
            for j in range(q + 1)
        ]
        return tuple(Parameter(*row) for row in a + b)

    @property
    def places(self) -> list[int]:
        """Where each of `parameters` stands among the baseline, a and b."""
        return [0, 2, 1] if self.exponential else list(range(sum(self.order) + 2))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The baseline and the coefficients, in the model's order."""
        return tuple((*declared("baseline"), *self.coefficients)[place] for place in self.places)

    def kernel(self, values: Mapping[str, float]) -> Kernel:
        """The kernel in `values`."""
        numbers = tuple(values[parameter.name] for parameter in self.coefficients)
        return Kernel(numbers[: self.order[0]], numbers[self.order[0] :])

    def named(self, baseline: float, kernel: Kernel) -> dict[str, float]:
        """The values of `parameters`."""
        numbers = baseline, *kernel.a, *kernel.b
        return {p.name: numbers[i] for p, i in zip(self.parameters, self.places, strict=True)}


# The form of the exponential kernel of a Hawkes process.
EXPONENTIAL = KernelForm(exponential=True)


def _listed(values: tuple[float, ...]) -> str:
    return f"({', '.join(f'{value:.6g}' for value in values)})"
