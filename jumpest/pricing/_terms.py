"""The numbers of a contract and its market, which broadcast."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import Domain, as_number
from jumpest._core._errors import ParameterError
from jumpest._core._labels import guarded
from jumpest._core._typing import Floats
from jumpest.pricing._labels import aligned

MAX_CONTRACTS = 10_000_000


def as_numbers(name: str, values: object, domain: Domain) -> Floats:
    """`values` as an array of floats, all inside `domain`."""
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        numbers = [as_number(name, value, domain) for value in array.ravel().tolist()]
        return np.array(numbers).reshape(array.shape)
    if array.size:
        for extreme in (array.min(), array.max()):
            as_number(name, extreme, domain)
    return array.astype(float)


class Terms:
    """Named arrays that are broadcast and flattened. Results are given back in their shape."""

    def __init__(self, **given: tuple[object, Domain]) -> None:
        terms = aligned({name: value for name, (value, _) in given.items()})
        arrays = {
            name: as_numbers(name, terms[name], domain) for name, (_, domain) in given.items()
        }
        try:
            self.shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise ParameterError(
                f"These shapes do not broadcast: {shapes}. For a surface, make the maturities a "
                "column."
            ) from None
        if math.prod(self.shape) > MAX_CONTRACTS:
            raise ParameterError(
                f"The terms broadcast to the shape {self.shape}, over the limit of "
                f"{MAX_CONTRACTS:,} contracts."
            )
        self.flat = {name: np.broadcast_to(a, self.shape).flatten() for name, a in arrays.items()}
        self._array_names = [name for name, array in arrays.items() if array.ndim]
        indexes = [term.index for term in terms.values() if isinstance(term, pd.Series)]
        self._index = indexes[0] if indexes and self.shape == (len(indexes[0]),) else None

    def shaped(self, values: Floats, name: str) -> Any:
        """A float for scalars, a Series on the index that the terms share, or an array."""
        if self._index is not None:
            return guarded(pd.Series(values, self._index, name=name))
        return values.reshape(self.shape) if self.shape else float(values[0])

    def framed(self, columns: dict[str, Floats]) -> pd.DataFrame:
        """A row for each combination of the terms, labelled by those that vary."""
        labels = pd.DataFrame({name: self.flat[name] for name in self._array_names or self.flat})
        index = labels.set_index(list(labels)).index if self._index is None else self._index
        return guarded(pd.DataFrame(columns, index))
