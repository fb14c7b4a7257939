"""Find and repair the effect of a kink in the likelihood on its Hessian.

The moment filter keeps each covariance of the state within bounds, by smooth but sharp maps. Where
one takes effect on some day, the likelihood bends within a small share of a standard error, and the
Hessian at a point says little about its neighbourhood.

Forward differences of the gradient, with the step h, show this. Their matrix M has

    M_ij - M_ji = h (f_ijj - f_iij) / 2,

where f has the third derivatives. Across a kink with the normal v, f_ijk is in proportion to
v_i v_j v_k, so v lies in the range of M - M'. All lengths here are in standard errors.
"""

import numpy as np

from jumpest._core._typing import Floats

# A larger singular value of (M - M') / h marks a kink.
_MAX_ASYMMETRY = 2.0


def kinked_directions(measured: Floats, step: float) -> Floats:
    """Orthonormal rows that span the normals of any kinks, from forward differences with `step`."""
    _, sizes, directions = np.linalg.svd((measured - measured.T) / step)
    return directions[sizes > _MAX_ASYMMETRY]


def with_rows_along(matrix: Floats, directions: Floats, rows: Floats) -> Floats:
    """The symmetric `matrix`, with `rows` as its products with the orthonormal `directions`."""
    rest = np.eye(len(matrix)) - directions.T @ directions
    within = directions.T @ (rows @ directions.T) @ directions
    across = directions.T @ rows @ rest
    return rest @ matrix @ rest + across + across.T + (within + within.T) / 2
