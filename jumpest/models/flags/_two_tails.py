"""Peaks over threshold, with falls and rises as two types that excite each other."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jumpest._core._declarations import Parameter, Prior, around
from jumpest._core._domains import POSITIVE, Domain, as_choice
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Flags, Floats, Values
from jumpest.data._stored import returns_to_dict
from jumpest.data.returns._returns import Returns
from jumpest.diagnostics._detection import DetectedJumps
from jumpest.estimation.search._space import Region
from jumpest.estimation.search._strategy import Estimate, MultiStart
from jumpest.estimation.search.network._layout import NetworkLayout
from jumpest.filters.core._interface import Evaluation
from jumpest.models.flags._base import FlagModel
from jumpest.results.flags._two_tails import TwoTailResults

TAILS = "down", "up"
# Below a shape of -0.5 the estimates are not normal, and from 1 a size has no mean.
_SHAPES = Domain(-0.5, 1.0)


class Sizes:
    """The likelihood of each tail's `excesses` over its threshold: exponential, or Pareto's."""

    def __init__(self, excesses: list[Floats], pareto: bool) -> None:
        self._excesses = excesses
        self.pareto = pareto
        self._region = Region()
        scale = Parameter("size_scale", POSITIVE, "log return", "of the excess", around(0.007, 1.5))
        shape = Parameter(
            "size_shape", _SHAPES, "", "of the generalised Pareto law", Prior("Uniform", -0.5, 1.0)
        )
        kinds = (scale, shape)[: 1 + pareto]
        self._parameters = tuple(
            replace(p, name=f"{p.name}[{tail}]") for tail in TAILS for p in kinds
        )

    def law(self, values: Values, tail: str) -> Any:
        """That of a tail's excess, from SciPy."""
        from scipy import stats

        return stats.genpareto(
            values.get(f"size_shape[{tail}]", 0.0), scale=values[f"size_scale[{tail}]"]
        )

    def _starts(self, given: Values) -> list[Values]:
        scales = {
            f"size_scale[{t}]": float(x.mean()) for t, x in zip(TAILS, self._excesses, strict=True)
        }
        return [scales | {f"size_shape[{tail}]": 0.1 for tail in TAILS * self.pareto}]

    def _evaluate(self, values: Values, gradient: bool, grid: Any) -> Evaluation:
        """ln f = -ln scale - (1 + 1 / shape) ln(1 + shape z), for z = excess / scale."""
        terms = []
        slopes = list[float]()
        for tail, excess in zip(TAILS, self._excesses, strict=True):
            scale = values[f"size_scale[{tail}]"]
            shape = values.get(f"size_shape[{tail}]", 0.0)
            z = excess / scale
            y = shape * excess / scale
            if (y <= -1).any():
                raise ParameterError(f"size_shape[{tail}] = {shape:g} rules out the largest jump.")
            # ln(1 + y) / y and its slope, with their series near 0.
            small = np.abs(y) < 1e-4
            safe = np.where(np.abs(y) < 1e-4, 1.0, y)
            ratio = np.where(small, 1 - y / 2 + y**2 / 3, np.log1p(safe) / safe)
            bend = np.where(small, 2 * y / 3 - 0.5, (1 / (1 + safe) - ratio) / safe)
            terms.append(-np.log(scale) - np.log1p(y) - z * ratio)
            both = ((z - 1) / (1 + y)).sum() / scale, -(z / (1 + y) + z**2 * bend).sum()
            slopes += both[: 1 + self.pareto]
        return Evaluation(np.concatenate(terms), np.array(slopes))


class TwoTailPOTHawkes(FlagModel[TwoTailResults]):
    """What ``POTHawkes(returns, tails="separate")`` builds. `single` is the model with one tail."""

    _results_class = TwoTailResults
    _title = "POTHawkes"
    _likelihood_of = "falls and rises beyond thresholds"

    def __init__(self, single: Any, sizes: str | None, decay: str | None) -> None:
        self._single = single
        self._data = single._data
        self.types = list(TAILS)
        if single.order != (1, 0) or single.scheme != "filter" or "jumps" in single._options():
            raise ParameterError(
                "tails='separate' has no order, scheme or jumps. Use sizes= and decay=."
            )
        self.jumps: DetectedJumps = single.jumps
        self._layout = NetworkLayout(self.types, decay or "source")
        sides = self.jumps.down, self.jumps.up
        self._frame = pd.DataFrame(
            {tail: side.flags.astype(float) for tail, side in zip(TAILS, sides, strict=True)}
        )
        pareto = as_choice("sizes", sizes or "exponential", "exponential", "pareto") == "pareto"
        self._sizes = Sizes([side._excess[side.flags].to_numpy() for side in sides], pareto)
        self._extra = self._sizes._parameters

    @property
    def returns(self) -> pd.Series:
        """The decimal log returns that the model uses."""
        return self._single.returns

    @property
    def thresholds(self) -> tuple[float, float]:
        """The upper and the lower threshold."""
        return self._single.thresholds

    @cached_property
    def _open(self) -> Flags:
        # A period has one return, so it can rise only if it has not fallen.
        return np.column_stack([np.ones(len(self._hits), bool), ~self._hits[:, 0]])

    def _next_flags(self, values: Values) -> Any:
        def draw(chances: Floats, rng: np.random.Generator) -> Flags:
            flags = rng.random(chances.shape) < chances
            flags[:, 1] &= ~flags[:, 0]
            return flags

        return draw

    def _extra_estimate(self, values: Values, fixed: Values, cov_type: str) -> Estimate:
        return MultiStart().estimate(self._sizes, fixed, None, cov_type)

    def _evaluate(self, values: Values, gradient: bool, grid: Any) -> Evaluation:
        timing = super()._evaluate(values, gradient, grid)
        sizes = self._sizes._evaluate(values, True, None)
        timing.llf_obs[np.nonzero(self._hits.T)[1]] += sizes.llf_obs
        if timing.gradient is not None:
            timing.gradient[-len(self._extra) :] = sizes.gradient
        return timing

    def _returns_with(self, values: Values, flags: Flags, rng: np.random.Generator) -> Floats:
        """Returns that have these flags, on a last axis. One with no jump is a real one."""
        found = rng.choice(self._data.series.to_numpy()[~self._hits.any(axis=1)], flags.shape[:-1])
        for at, (tail, sign, edge) in enumerate(
            zip(TAILS, (-1, 1), self.thresholds[::-1], strict=True)
        ):
            excess = self._sizes.law(values, tail).rvs(int(flags[..., at].sum()), rng)
            found[flags[..., at]] = edge + sign * excess
        return found

    def _simulate_data(self, values: Values, rng: np.random.Generator) -> Returns:
        return self._single._with_returns(
            self._returns_with(values, self._drawn_flags(values, rng), rng)
        )

    @property
    def _window(self) -> Any:
        return np.concatenate([self._hits[:, 0], *self._sizes._excesses])

    @classmethod
    def _saved_name(cls) -> str:
        return cls._title

    def _saved_data(self) -> dict[str, Any]:
        return {"returns": returns_to_dict(self._data)}

    def _options(self) -> dict[str, Any]:
        own = {
            "sizes": "pareto" if self._sizes.pareto else "exponential",
            "decay": self._layout.decay,
        }
        return self._single._options() | {"tails": "separate"} | own

    def _with_data(self, data: object, **changes: object) -> Any:
        return self._single._with_data(data, **self._options() | changes)

    def _label(self) -> str:
        options = ["tails='separate'"] + ["sizes='pareto'"] * self._sizes.pareto
        options += [f"decay={self._layout.decay!r}"] * (self._layout.decay != "source")
        return f"POTHawkes({', '.join(options)})"

    def _facts(self) -> list[tuple[str, str]]:
        single = self._single._facts()
        return [single[0], *super()._facts(), *single[-2:]]

    def _remarks(self, values: Values) -> list[str]:
        note = (
            "Parameters are annual. The likelihood is of the jumps' dates, signs and sizes, and "
            "not of the other returns. The standard errors take the thresholds as given."
        )
        return [*self._network_remarks(values), note]
