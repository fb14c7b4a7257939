"""The volatility index that a measure was fitted to, as it is kept for the plot and saved."""

from typing import Any, NamedTuple

import pandas as pd

from jumpest.data._stored import index_from_dict, index_to_dict


class IndexRecord(NamedTuple):
    """The last day's `levels` by tenor in days, and any `history`, with columns (series, tenor)."""

    levels: pd.Series
    history: pd.DataFrame | None

    @classmethod
    def of(cls, levels: pd.Series, history: pd.DataFrame | None) -> "IndexRecord | None":
        """The record, if there was an index."""
        if history is not None:
            levels = history["market"].iloc[-1].dropna()
        return cls(levels, history) if len(levels) else None

    def to_dict(self) -> dict[str, Any]:
        """The saved form."""
        content: dict[str, Any] = {"days": list(self.levels.index), "levels": list(self.levels)}
        if self.history is not None:
            plain = self.history.astype(object).where(self.history.notna(), None)
            series = {name: plain[name].to_numpy().T.tolist() for name in plain.columns.unique(0)}
            days = list(plain["market"].columns)
            dates = index_to_dict(plain.index)
            content["history"] = {"days": days, "dates": dates, "series": series}
        return content

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "IndexRecord":
        """The inverse of `to_dict`."""
        levels = pd.Series(content["levels"], content["days"], dtype=float)
        if (saved := content.get("history")) is None:
            return cls(levels, None)
        dates = index_from_dict(saved["dates"])
        parts = {
            name: pd.DataFrame(rows, saved["days"], dates, dtype=float).T
            for name, rows in saved["series"].items()
        }
        return cls(levels, pd.concat(parts, axis=1))
