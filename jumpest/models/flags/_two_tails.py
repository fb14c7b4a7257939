"""Peaks over threshold, with falls and rises as two types that excite each other."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from jumpest._core._domains import as_choice
from jumpest._core._typing import Floats, Values
from jumpest.data.returns._returns import Returns
from jumpest.data.returns._stored import format_version, returns_to_dict
from jumpest.diagnostics._detection import DetectedJumps
from jumpest.estimation._model import Builder, Description
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.estimation.search.network._two_tails import DOWN, TAILS, Sizes, TwoTailNetwork
from jumpest.models._base import label_with_options
from jumpest.models._scale import described_with_scale
from jumpest.models.flags._base import FlagModel
from jumpest.results.flags._two_tails import TwoTailResults

# The name under which users build this model, and under which it is saved.
_PUBLIC_NAME = "POTHawkes"
# By default, a fall and a rise each have a decay.
_DEFAULT_DECAY = "source"


class CommonTails(Protocol):
    """What is used of the `POTHawkes` with common tails, which detects the jumps."""

    jumps: DetectedJumps
    _data: Returns

    @property
    def thresholds(self) -> tuple[float, float]: ...

    @property
    def _builder(self) -> Builder: ...


class TwoTailPOTHawkes(FlagModel[TwoTailResults]):
    """The model that ``POTHawkes(returns, tails="separate")`` holds, on the jumps of `single`.

    Release 0.2 gave users this class itself, so its pickles open as one.
    """

    _results_class = TwoTailResults
    _likelihood_of = "falls and rises beyond thresholds"

    def __init__(self, single: CommonTails, sizes: str | None, decay: str | None) -> None:
        self._single = single
        self._data: Returns = single._data
        self.types = list(TAILS)
        self.jumps = single.jumps
        self._layout = NetworkLayout(self.types, decay or _DEFAULT_DECAY)
        flags = {"down": self.jumps.down.flags, "up": self.jumps.up.flags}
        self._frame = pd.DataFrame(flags).astype(float)
        pareto = as_choice("sizes", sizes or "exponential", "exponential", "pareto") == "pareto"
        returns = self._data.standardised.series.to_numpy()
        upper, lower = self.thresholds
        falls = returns[flags["down"].to_numpy()]
        rises = returns[flags["up"].to_numpy()]
        self._sizes = Sizes([lower - falls, rises - upper], pareto)

    @property
    def returns(self) -> pd.Series:
        """The decimal log returns that the model uses."""
        return self._data.series.copy()

    @property
    def thresholds(self) -> tuple[float, float]:
        """The upper and the lower threshold."""
        return self._single.thresholds

    @cached_property
    def _excitation_network(self) -> TwoTailNetwork:
        returns = self._data.standardised.series.to_numpy()
        return TwoTailNetwork(
            self._frame, self._layout, self.periods_per_year, returns, self.thresholds, self._sizes
        )

    @property
    def _description(self) -> Description:
        return described_with_scale(super()._description._replace(title=_PUBLIC_NAME), self._data)

    @property
    def _format_version(self) -> int:
        return max(super()._format_version, format_version(self._data))

    def _simulate_data(self, values: Values, rng: np.random.Generator) -> Returns:
        network = self._excitation_network
        returns = network.simulate_returns(values, network.simulate_flags(values, rng), rng)
        data = self._data.standardised
        series = pd.Series(returns, data.series.index, name=data.series.name)
        return self._data.from_standardised(replace(data, series=series))

    @property
    def _window(self) -> Floats:
        return np.concatenate([self._excitation_network.flags[:, DOWN], *self._sizes.excesses])

    @classmethod
    def _saved_name(cls) -> str:
        return _PUBLIC_NAME

    def _saved_data(self) -> dict[str, Any]:
        return {"returns": returns_to_dict(self._data)}

    def _options(self) -> dict[str, Any]:
        return self._single._builder.options() | {
            "tails": "separate",
            "sizes": "pareto" if self._sizes.pareto else "exponential",
            "decay": self._layout.decay,
        }

    def _with_data(self, data: object, **options: object) -> Any:
        """A `POTHawkes` with separate tails, and not an instance of this class."""
        return self._single._builder.with_data(data, **self._options() | options)

    def _label(self) -> str:
        options = ["tails='separate'"]
        if self._sizes.pareto:
            options.append("sizes='pareto'")
        if self._layout.decay != _DEFAULT_DECAY:
            options.append(f"decay={self._layout.decay!r}")
        return label_with_options(_PUBLIC_NAME, options)

    def _facts(self) -> list[tuple[str, str]]:
        name = self._data.series.name
        return [
            ("Dep. Variable:", "returns" if name is None else str(name)),
            *super()._facts(),
            *threshold_facts(self.thresholds, self.jumps),
        ]

    def _remarks(self, values: Values) -> list[str]:
        note = (
            "Parameters are annual. The likelihood is of the jumps' dates, signs and sizes, and "
            "not of the other returns. The standard errors take the thresholds as given."
        )
        return [*self._network_remarks(values), note]


def threshold_facts(thresholds: tuple[float, float], jumps: DetectedJumps) -> list[tuple[str, str]]:
    """A summary's lines on the upper and the lower threshold, and on the jumps beyond them."""
    upper, lower = thresholds
    return [
        ("Thresholds:", f"{upper:+.2%} and {lower:+.2%}"),
        ("Jumps Detected:", f"{len(jumps.up)} up and {len(jumps.down)} down"),
    ]
