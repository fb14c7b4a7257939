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


class PenaltyTerms(NamedTuple):
    """The penalty at one point.

    `log_density` is that of the priors less its peak, and `gradient` is by the parameters.
    `curvature_roots` has a row R for each quantity, such that its prior adds the curvature R'R.
    """

    log_density: float
    gradient: Floats
    curvature_roots: Floats


class Penalty(NamedTuple):
    """`quantities` with priors, each under the name of the parameter that it stands for.

    `to_quantities` gives them from the parameters, by arithmetic alone.
    """

    quantities: dict[str, Parameter]
    to_quantities: Callable[[dict[str, Any]], dict[str, Any]]

    def without(self, fixed: Values) -> "Penalty":
        """A parameter that is fixed has no prior."""
        return self._replace(
            quantities={n: q for n, q in self.quantities.items() if n not in fixed}
        )

    def at(self, values: Values) -> PenaltyTerms:
        """The penalty at `values`."""
        duals = self.to_quantities(
            {name: Dual(value, {name: 1.0}) for name, value in values.items()}
        )
        columns = {name: column for column, name in enumerate(values)}
        jacobian = np.zeros((len(self.quantities), len(values)))
        priors = np.zeros((len(self.quantities), 3))
        with np.errstate(all="ignore"):
            for row, quantity in enumerate(self.quantities.values()):
                assert quantity.prior is not None
                dual = Dual.of(duals[quantity.name])
                priors[row] = _log_prior_on_the_line(quantity.prior, np.float64(dual.value))
                for name, slope in dual.slopes.items():
                    jacobian[row, columns[name]] = slope
            log_densities, slopes, roots = priors.T
            gradient = (slopes[:, None] * jacobian).sum(axis=0)
            return PenaltyTerms(
                sum(log_densities.tolist(), 0.0), gradient, roots[:, None] * jacobian
            )


def _log_prior_on_the_line(prior: Prior, x: float) -> tuple[float, float, float]:
    """The log density less its peak, its slope by x, and the root of its curvature by x."""
    family, a, b = prior
    if family == "Normal":
        return -(((x - a) / b) ** 2) / 2, (a - x) / b**2, 1 / b
    if family == "LogNormal":
        z = (np.log(x) - a) / b
        return -(z**2) / 2, -z / (b * x), 1 / (b * x)
    width = 1.0
    share = x
    if family == "Uniform":
        # A uniform law between a and b is a Beta(1, 1) law of the share of that range.
        width = b - a
        share = (x - a) / width
        a = b = 1
    # In the logit of the share, a Beta(a, b) law has the density share^a (1 - share)^b.
    peak = a / (a + b)
    log_density = a * np.log(share / peak) + b * np.log((1 - share) / (1 - peak))
    slope = (a / share - b / (1 - share)) / width
    return log_density, slope, np.sqrt((a + b) / (share * (1 - share))) / width
