"""Flags that come together: each is set if its normal variable lies below its own quantile."""

import numpy as np
from scipy import special

from jumpest._core._typing import Floats


def both(first: Floats, second: Floats, correlation: Floats | float) -> Floats:
    """The chance of two flags, which have these chances, by Owen's formula for the normal law."""
    # The formula divides by each quantile, and is continuous at 0.
    h, k = (np.where(z == 0, 1e-12, z) for z in special.ndtri(np.broadcast_arrays(first, second)))
    root = np.sqrt(np.maximum(1 - np.square(correlation), 1e-16))
    owens = special.owens_t(h, (k / h - correlation) / root) + special.owens_t(
        k, (h / k - correlation) / root
    )
    result = (first + second) / 2 - owens - 0.5 * (h * k < 0)
    return result.clip(np.maximum(first + second - 1, 0.0), np.minimum(first, second))


def factor(correlation: Floats) -> Floats:
    """F with F F' the correlation matrix, or the valid one that dropping negative roots leaves."""
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    result = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0.0))
    return result / np.linalg.norm(result, axis=1, keepdims=True)
