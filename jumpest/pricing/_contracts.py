"""Payoffs. A contract knows nothing of processes or engines."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jumpest._domains import NON_NEGATIVE, POSITIVE, Domain, as_choice, as_number
from jumpest._errors import ParameterError
from jumpest._typing import Floats


def as_numbers(name: str, values: Any, domain: Domain) -> Floats:
    """`values` as an array of floats, all inside `domain`."""
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        return np.array([as_number(name, v, domain) for v in array.ravel().tolist()]).reshape(
            array.shape
        )
    if array.size:
        for extreme in (array.min(), array.max()):
            as_number(name, extreme, domain)
    return array.astype(float)


def broadcast(**arrays: Floats) -> tuple[Floats, ...]:
    """The arrays in one shape, or a `ParameterError` that gives their shapes."""
    try:
        return np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise ParameterError(
            f"These shapes do not broadcast: {shapes}. For a surface, make the maturities a column."
        ) from None


@dataclass(frozen=True, eq=False)
class European:
    """A European call or put.

    Parameters
    ----------
    strike, maturity : array_like
        The strike, and the time to expiry in years. They broadcast.
    kind : {"call", "put"}
    """

    strike: ArrayLike
    maturity: ArrayLike
    kind: str = "call"

    def __post_init__(self) -> None:
        as_choice("kind", self.kind, "call", "put")
        broadcast(**self._terms())

    def _terms(self) -> dict[str, Floats]:
        return {
            "strike": as_numbers("strike", self.strike, POSITIVE),
            "maturity": as_numbers("maturity", self.maturity, NON_NEGATIVE),
        }
