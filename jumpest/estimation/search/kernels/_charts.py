"""Coordinates in which every point is a kernel that is nowhere negative.

With real roots -k1 >= ... >= -kp, the kernel is a mixture: component j, of mass
`mass{j}`, is the density of a sum of exponential waits with the rates kj to kp.

With a complex pair, the core is a kernel of order 3. Its numerator is a direction, and
a share of the furthest that one can go that way before the kernel touches zero. Each
further real root delays the core, or a share of it, by an exponential wait.
"""

import cmath
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import linalg

from jumpest._core._declarations import Parameter
from jumpest._core._domains import POSITIVE, PROBABILITY, Domain
from jumpest._core._jit import kernel as compiled
from jumpest._core._typing import Floats, Values
from jumpest.estimation.search._space import SearchSpace
from jumpest.estimation.search.kernels._arrivals import Arrivals
from jumpest.filters.core._interface import Evaluation, Likelihood
from jumpest.processes.kernels._kernel import Kernel

# A mass or a share that stands for zero.
NEGLIGIBLE = 1e-12
# These gradients are exact to rounding, so the Hessian can take short steps along its narrow
# ridges.
HESSIAN_STEP = 3e-4


class Chart(Likelihood[int], ABC):
    """The likelihood of `arrivals` by the coordinates of one family of kernels.

    Its accuracy is the number of first observations that it uses. By default it uses all.
    """

    def __init__(self, arrivals: Arrivals, order: tuple[int, int]) -> None:
        self.arrivals = arrivals
        self.order = order
        least_baseline = 1e-3 * min(1 / arrivals.length, arrivals.poisson_baseline)
        ranges = {"baseline": (least_baseline, math.inf)} | self._ranges()
        self.param_names = list(ranges)
        self.region = arrivals.region.extended(limits=ranges, hessian_step=HESSIAN_STEP)
        # The baseline's shape needs no chart, and its coefficients come last.
        coordinates = (Parameter(name, self._domain(name)) for name in ranges)
        self.parameters = *coordinates, *arrivals.shape_parameters

    @property
    def space(self) -> SearchSpace["Chart"]:
        """This likelihood with its coordinates and their limits."""
        return SearchSpace(self, self.parameters, self.region)

    def _domain(self, name: str) -> Domain:
        return PROBABILITY if name.startswith(("share", "angle")) else POSITIVE

    @abstractmethod
    def _ranges(self) -> dict[str, tuple[float, float]]:
        """The kernel's coordinates, with their limits."""

    @abstractmethod
    def kernel(self, values: Values) -> Kernel:
        """The kernel at `values`."""

    def _step(self, name: str, values: Values) -> float:
        """A step for differences that moves the coefficients by more than rounding."""
        return 1e-6 if self._domain(name) is PROBABILITY else 1e-5 * values[name]

    def coefficients(self, values: Values) -> Floats:
        """The baseline, a and b."""
        kernel = self.kernel(values)
        return np.array([values["baseline"], *kernel.a, *kernel.b])

    def jacobian(self, values: Values) -> Floats:
        """The derivative of each of `coefficients` and of the shape (rows) by each coordinate."""
        columns = []
        for name in self.param_names:
            step = self._step(name, values)
            above = self.coefficients(values | {name: values[name] + step})
            below = self.coefficients(values | {name: values[name] - step})
            columns.append((above - below) / (2 * step))
        jacobian = np.array(columns).T
        if self.arrivals.shape_parameters:
            return linalg.block_diag(jacobian, np.eye(len(self.arrivals.shape_parameters)))
        return jacobian

    def evaluate(
        self,
        values: Values,
        *,
        gradient: bool = False,
        accuracy: int | None = None,
        joint: bool = False,
    ) -> Evaluation:
        evaluation = self.arrivals.evaluate(values, self.kernel(values), gradient, accuracy)
        if evaluation.gradient is None:
            return Evaluation(evaluation.llf_obs, None, accuracy)
        return Evaluation(evaluation.llf_obs, evaluation.gradient @ self.jacobian(values), accuracy)


class RealChart(Chart):
    """Real roots: the slowest `rate1`, each `gap{j}` to the next, and the masses."""

    def _ranges(self) -> dict[str, tuple[float, float]]:
        p, q = self.order
        arrivals = self.arrivals
        gaps = {
            f"gap{j}": (1e-3 * arrivals.slowest_decay, arrivals.instant_decay)
            for j in range(2, p + 1)
        }
        masses = {f"mass{j}": (NEGLIGIBLE, 1e3) for j in range(1, q + 2)}
        return {"rate1": (arrivals.slowest_decay, arrivals.fastest_decay)} | gaps | masses

    def rates(self, values: Values) -> list[float]:
        """k1 to kp."""
        gaps = [values[f"gap{j}"] for j in range(2, self.order[0] + 1)]
        return np.cumsum([values["rate1"], *gaps]).tolist()

    def masses(self, values: Values) -> list[float]:
        """The masses, which sum to the branching ratio."""
        return [values[f"mass{j}"] for j in range(1, self.order[1] + 2)]

    def coordinates(self, baseline: float, rates: list[float], masses: list[float]) -> Values:
        """The coordinates of rising `rates`, with `masses`."""
        gaps = np.diff(rates).tolist()
        return dict(zip(self.param_names, [baseline, rates[0], *gaps, *masses], strict=True))

    def kernel(self, values: Values) -> Kernel:
        return self.mixture(self.rates(values), self.masses(values))

    @staticmethod
    def mixture(rates: list[Any], masses: list[Any]) -> Kernel:
        """The kernel with these components. It uses arithmetic alone, so it takes tensors too."""
        product = [1.0]
        b = [0.0] * len(masses)
        for j, rate in enumerate(rates):
            if j < len(masses):
                weight = masses[j] * math.prod(rates[j:])
                b[: j + 1] = [old + weight * new for old, new in zip(b, product, strict=False)]
            product = _multiply_by_linear(product, rate, 1.0)
        return Kernel(tuple(product[-2::-1]), tuple(b))

    def locate(self, baseline: float, kernel: Kernel) -> Values:
        """Coordinates near those of `kernel`, and equal if this family holds it."""
        return self.coordinates(baseline, *self.components(kernel))

    @classmethod
    def components(cls, kernel: Kernel) -> tuple[list[float], list[float]]:
        """The inverse of `mixture`, where there is one."""
        rates = np.sort(np.abs(kernel.roots)).tolist()
        basis = [cls.mixture(rates, unit).b for unit in np.eye(len(kernel.b)).tolist()]
        return rates, np.maximum(np.linalg.solve(np.array(basis).T, kernel.b), NEGLIGIBLE).tolist()

    def _step(self, name: str, values: Values) -> float:
        if name.startswith("mass"):
            return 1e-5 * sum(self.masses(values))
        if name.startswith("gap"):
            return 1e-5 * self.rates(values)[int(name.removeprefix("gap")) - 1]
        return super()._step(name, values)


class ComplexChart(Chart):
    """The roots -k and -g ± iw, and then `rate4` and so on.

    k is `rate1`, g is k (1 + `damping`) and w is g times `frequency`. `share` and `angle`
    give the core's numerator, and `share{j}` is the part that root j does not delay.
    """

    def _ranges(self) -> dict[str, tuple[float, float]]:
        p, q = self.order
        arrivals = self.arrivals
        share = NEGLIGIBLE, 1 - NEGLIGIBLE
        ranges = {
            "rate1": (arrivals.slowest_decay, arrivals.fastest_decay),
            "mass1": (NEGLIGIBLE, 1e3),
        }
        ranges |= {
            "damping": (1e-6, arrivals.fastest_decay / arrivals.slowest_decay),
            "frequency": (1e-3, 100.0),
        }
        ranges |= dict.fromkeys(["share", "angle"][:q], share)
        ranges |= {
            f"rate{j}": (arrivals.slowest_decay, arrivals.instant_decay) for j in range(4, p + 1)
        }
        return ranges | {f"share{j}": share for j in range(4, q + 2)}

    def _step(self, name: str, values: Values) -> float:
        return super()._step(name, values) if name != "damping" else 1e-7 + 1e-5 * values[name]

    def kernel(self, values: Values) -> Kernel:
        k = values["rate1"]
        g = 1 + values["damping"]
        w = g * values["frequency"]
        angle = math.pi * values.get("angle", 0.0)
        # The pair's size is the natural unit of the numerator's last term.
        linear = math.cos(angle)
        square = math.sin(angle) / math.hypot(g, w)
        radius = (
            values["share"] * _nonnegative_radius(g, w, linear, square)
            if "share" in values
            else 0.0
        )
        a = _multiply_by_linear([(g * g + w * w) * k * k, 2 * g * k, 1.0], k, 1.0)
        b = [values["mass1"] * a[0] * c for c in (1.0, radius * linear / k, radius * square / k**2)]
        for j in range(4, self.order[0] + 1):
            rate = values[f"rate{j}"]
            a = _multiply_by_linear(a, rate, 1.0)
            b = _multiply_by_linear(b, rate, values.get(f"share{j}", 0.0))
        return Kernel(tuple(a[-2::-1]), tuple(b[: self.order[1] + 1]))

    def locate(self, baseline: float, kernel: Kernel) -> Values:
        """Coordinates near those of `kernel`, and equal if p = 3 and this family holds it."""
        pair = kernel.roots[kernel.roots.imag.argmax()]
        reals = np.abs(kernel.roots[np.argsort(np.abs(kernel.roots.imag))[:-2]])
        k, *others = np.sort(reals).tolist()
        g = max(-pair.real / k, 1 + 1e-6)
        w = max(pair.imag / k, 1e-3)
        b = np.append(kernel.b, [0.0, 0.0]) / (kernel.b[0] or 1.0)
        linear = b[1] * k
        square = b[2] * k * k * math.hypot(g, w)
        angle = math.atan2(max(square, 0.0), linear)
        radius = _nonnegative_radius(g, w, math.cos(angle), math.sin(angle) / math.hypot(g, w))
        values = {"baseline": baseline, "rate1": k, "mass1": kernel.branching_ratio}
        values |= {"damping": g - 1, "frequency": w / g, "angle": angle / math.pi}
        values |= {"share": min(math.hypot(linear, square) / max(radius, NEGLIGIBLE), 1.0)}
        values |= {f"rate{j}": rate for j, rate in enumerate(others, 4)}
        return {name: values.get(name, 0.5) for name in self.param_names}


def _multiply_by_linear(polynomial: list[float], constant: float, slope: float) -> list[float]:
    """`polynomial`, lowest power first, times (`constant` + `slope` z)."""
    return [
        constant * c + slope * d for c, d in zip([*polynomial, 0], [0, *polynomial], strict=True)
    ]


@compiled
def _nonnegative_radius(g: float, w: float, linear: float, square: float) -> float:
    """The largest r for which 1 + r (linear z + square z^2) gives a kernel that is not negative.

    The roots are -1 and -g ± iw. Scaled by exp(t), the kernel is a constant plus a damped
    cosine, so it is lowest at the first trough.
    """
    root = complex(-g, w)
    d = g - 1
    low = 0.0
    high = 1.0
    for _ in range(55):
        middle = (low + high) / 2
        r = middle / (1 - middle)
        constant = (1 + r * (square - linear)) / (d * d + w * w)
        wave = (1 + r * root * (linear + square * root)) / (1j * w * (root + 1))
        trough = (math.pi - math.atan(d / w) - cmath.phase(wave)) % (2 * math.pi) / w
        if constant >= abs(wave) * math.exp(-d * trough) * w / math.hypot(w, d):
            low = middle
        else:
            high = middle
    return low / (1 - low)
