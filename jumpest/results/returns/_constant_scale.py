"""The fit with a constant scale that stands for one with a moving scale, at today's value.

Its returns are the standardised ones times that value, and its parameters are in those units. It
gives the process and the pricing measure, neither of which has a moving scale of its own.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from jumpest._core._errors import ParameterError, collected
from jumpest.pricing.bridge._sample import Moments
from jumpest.processes._units import unit_factors
from jumpest.results.returns._filtered_source import FilteredResults

# The residuals of the two fits may differ by this root mean square. A log return's drift has terms
# in the variance, so the change of units is not exact.
_MAX_RESIDUAL_CHANGE = 0.05
# The options of a model that are sizes of returns.
_SIZE_OPTIONS = "threshold", "thresholds"


def at_constant_scale(results: FilteredResults) -> Any:
    """Results of the same class, with the scale held at today's value."""
    model = results.model
    scale = results._data.scale_path.of_ordinary_period
    standardised = results._data.standardised
    coefficients = results._data.scale_path.scale.coefficients
    factors = unit_factors([name for name in model.param_names if name not in coefficients], scale)
    values = {name: factor * results._values[name] for name, factor in factors.items()}
    # The mean log return, mu - variance / 2, is what the scale multiplies.
    variance = float(standardised.series.var(ddof=0)) * standardised.periods_per_year
    values["mu"] += (scale**2 - scale) * variance / 2

    inference = results._inference
    if inference is not None:
        column = np.array(list(factors.values()))
        # The scale's coefficients come last.
        covariance = inference.covariance[: len(values), : len(values)] * np.outer(column, column)
        fixed = tuple(name for name in inference.fixed if name in values)
        inference = replace(inference, covariance=covariance, fixed=fixed)
        if inference.sample:
            mean, volatility, years = Moments(*inference.sample)
            mean = scale * mean + (scale**2 - scale) * volatility**2 / 2
            inference = replace(inference, sample=(mean, scale * volatility, years))

    options = model._builder.options()
    sizes = {
        name: np.multiply(options[name], scale).tolist()
        for name in _SIZE_OPTIONS
        if options.get(name) is not None
    }
    with collected():
        constant_model = model._builder.with_data(standardised.times(scale), **sizes)
        constant = constant_model._builder.results_class(constant_model, values, inference)
        change = constant._latent.resid - results._latent.resid
    if not np.sqrt(np.mean(change**2)) < _MAX_RESIDUAL_CHANGE:
        raise ParameterError(
            f"{model._description.title} cannot be put in the units of today's scale, "
            f"{scale:.3g}, since jumpest does not know the units of all its parameters. For a "
            "process or a pricing measure, fit it without scale='moving' or any other part of a "
            "scale."
        )
    return constant
