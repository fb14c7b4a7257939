"""Check the assets of a portfolio, and whatever a user gives for each of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._domains import as_number
from jumpest._core._errors import DataError, ParameterError
from jumpest.data._series import as_columns, as_series, from_polars
from jumpest.results.returns._results import ReturnsResults
from jumpest.results.returns._threshold import POTResults

MAX_ASSETS = 1000
_MAX_NAMES_SHOWN = 8

Margins = dict[str, ReturnsResults]


def listed(names: Any) -> str:
    """The first few of some `names`, for a message."""
    shown = [repr(name) for name in list(names)[:_MAX_NAMES_SHOWN]]
    return ", ".join(shown) + (", ..." if len(names) > _MAX_NAMES_SHOWN else "")


def checked_assets(assets: Any) -> dict[str, ReturnsResults | pd.Series]:
    """By name, each asset's results, or its returns without the dates on which it has none."""
    if isinstance(assets, Mapping):
        given = dict(assets)
    else:
        names, columns = as_columns(assets)
        if names.has_duplicates:
            raise DataError(f"Two columns are named {names[names.duplicated()][0]!r}. Rename one.")
        given = dict(zip(names, columns, strict=True))
    if not 0 < len(given) <= MAX_ASSETS:
        raise DataError(
            f"A portfolio has from 1 to {MAX_ASSETS:,} assets; received {len(given):,}."
        )
    checked = {str(name): _checked_asset(str(name), asset) for name, asset in given.items()}
    if len(checked) < len(given):
        raise DataError("Two assets have names that read the same. Rename one.")
    return checked


def _checked_asset(name: str, asset: Any) -> ReturnsResults | pd.Series:
    if isinstance(asset, POTResults):
        raise ParameterError(
            f"The likelihood of {name!r} is that of jump dates, and a portfolio needs one of "
            "returns. Fit a model such as auto(returns)."
        )
    if isinstance(asset, ReturnsResults):
        return asset
    if not isinstance(from_polars(asset), pd.Series | np.ndarray | list):
        raise ParameterError(
            f"The asset {name!r} must be the results of a model of returns, as fit() gives them, "
            f"or a series of log returns; received {type(asset).__name__}. For a file, pass "
            "auto(path).fit()."
        )
    return as_series(asset, f"returns of {name!r}").dropna().rename(name)


def by_asset(given: Any, names: list[str], what: str) -> dict[str, Any]:
    """A dict or a Series as a dict, once each of its keys is among the assets' `names`."""
    if not isinstance(given, Mapping | pd.Series):
        raise ParameterError(
            f"{what} must be a dict by asset, such as {{{names[0]!r}: ...}}; received "
            f"{type(given).__name__}."
        )
    entries = {str(name): value for name, value in given.items()}
    if len(entries) < len(given):
        raise ParameterError(f"{what} names an asset twice. Give each one entry.")
    if unknown := [name for name in entries if name not in names]:
        raise ParameterError(
            f"{what} has {listed(unknown)}, which the portfolio has no asset for. Its assets are "
            f"{listed(names)}."
        )
    return entries


def checked_positions(positions: Any, names: list[str]) -> pd.Series:
    """The amount of each asset. One that has no entry has 0."""
    if isinstance(positions, list | tuple | np.ndarray) and len(positions) == len(names):
        positions = dict(zip(names, positions, strict=True))
    entries = by_asset(positions, names, "positions")
    amounts = {
        name: as_number(f"The position in {name!r}", entries.get(name, 0.0)) for name in names
    }
    if not any(amounts.values()):
        raise ParameterError("Every position is 0. Give amounts of money, negative if short.")
    return pd.Series(amounts, name="position")


def columns_by_asset(returns: Any, names: list[str]) -> dict[str, pd.Series]:
    """New returns of every asset."""
    labels, columns = as_columns(returns)
    given = {str(label): column for label, column in zip(labels, columns, strict=True)}
    if lacking := [name for name in names if name not in given]:
        raise DataError(
            f"The returns have no column for {listed(lacking)}. Give one for each asset."
        )
    return {name: given[name] for name in names}
