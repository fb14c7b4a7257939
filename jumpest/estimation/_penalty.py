"""Weak priors as a penalty on the log-likelihood.

Each adds its log density on the line: in the logarithm of a positive quantity, or the logit of a
bounded one. So the penalised maximum is the mode of the posterior that `sample` explores, but for
the priors of the quantities that have no penalty.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jumpest._core._declarations import Parameter, Prior
from jumpest._core._dual import Dual
from jumpest._core._typing import Floats, Values


class Pull(NamedTuple):
    """What the priors do at one point.

    `height` is their log density less its peak, and `gradient` is by the parameters. `rows` has a
    row R for each quantity, such that R'R is the curvature that its prior adds.
    """

    height: float
    gradient: Floats
    rows: Floats


class Penalty(NamedTuple):
    """`quantities` with priors, each under the name of the parameter that it stands for.

    `located` gives them from the parameters, by arithmetic alone.
    """

    quantities: dict[str, Parameter]
    located: Callable[[dict[str, Any]], dict[str, Any]]

    def without(self, fixed: Values) -> "Penalty":
        """A parameter that is fixed has no prior."""
        return self._replace(
            quantities={n: q for n, q in self.quantities.items() if n not in fixed}
        )

    def at(self, values: Values) -> Pull:
        """The penalty at `values`."""
        located = self.located({name: Dual(value, {name: 1.0}) for name, value in values.items()})
        height = 0.0
        gradient = np.zeros(len(values))
        rows = []
        for quantity in self.quantities.values():
            found = Dual.of(located[quantity.name])
            with np.errstate(all="ignore"):
                term, slope, root = _on_the_line(quantity.prior, np.float64(found.value))  # type: ignore[arg-type]
                slopes = np.array([found.slopes.get(name, 0.0) for name in values])
                height = height + float(term)
                gradient = gradient + slope * slopes
                rows.append(root * slopes)
        return Pull(height, gradient, np.reshape(rows, (-1, len(values))))


def _on_the_line(prior: Prior, x: Any) -> tuple[Any, Any, Any]:
    """The log density less its peak, its slope by x, and the root of its curvature by x."""
    family, a, b = prior
    if family == "LogNormal":
        z = (np.log(x) - a) / b
        return -(z**2) / 2, -z / (b * x), 1 / (b * x)
    # A uniform law between a and b is a beta law of the share of that range.
    width, share, (a, b) = (
        (b - a, (x - a) / (b - a), (1, 1)) if family == "Uniform" else (1, x, (a, b))
    )
    peak = a / (a + b)
    height = a * np.log(share / peak) + b * np.log((1 - share) / (1 - peak))
    return (
        height,
        (a / share - b / (1 - share)) / width,
        np.sqrt((a + b) / (share * (1 - share))) / width,
    )
