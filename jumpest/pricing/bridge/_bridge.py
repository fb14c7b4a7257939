"""Choose a tilt: by default, as given, or to match option quotes or variance levels."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from jumpest._core._domains import POSITIVE, as_number
from jumpest._core._errors import BoundaryWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.pricing._market import prepared
from jumpest.pricing.bridge import _esscher
from jumpest.pricing.engines import _variance
from jumpest.processes._base import Process


class Bridge:
    """A rule that gives the tilt and the intensity premium of a physical process.

    `RiskNeutral.from_physical` describes the arguments.
    """

    def __init__(
        self,
        rate: float,
        dividend: float,
        esscher: float | None,
        intensity_premium: float | str | None,
        quotes: Any,
        spot: float | None,
        vix: float | None,
        variance_swaps: Mapping[float, float] | None,
    ) -> None:
        self.rate, self.dividend = as_number("rate", rate), as_number("dividend", dividend)
        self._tilt = None if esscher is None else as_number("esscher", esscher)
        self._free_premium = isinstance(intensity_premium, str) and intensity_premium == "fit"
        self._premium = 1.0 if self._free_premium else intensity_premium
        # Each target gives the process's volatilities less the market's.
        self._targets: list[Callable[[Process], Any]] = []
        self._count, self._sources = 0, list[str]()
        if quotes is not None:
            bare = spot is not None and isinstance(quotes, pd.DataFrame) and "forward" not in quotes
            carry = (rate, dividend) if bare else (None, None)
            market = prepared(quotes, spot, *carry, optional="spot")[1]
            self._add(
                lambda q: market.gaps(q, 1e-11) / market.vega, len(market.value), "option quote"
            )
        elif spot is not None:
            raise ParameterError("spot= describes quotes=, which was not given.")
        if vix is not None:
            if as_number("vix", vix, POSITIVE) < 1:
                raise ParameterError(f"vix is in points, such as 15.2; received {vix:g}.")
            self._add(lambda q: (_variance.vix(q) - vix) / 100, 1, "VIX level")
        if variance_swaps is not None:
            swaps = _checked_swaps(variance_swaps)
            self._add(
                lambda q: [math.sqrt(_variance.swap_rate(q, t)) - math.sqrt(v) for t, v in swaps],
                len(swaps),
                "variance swap",
            )
        unknowns = (self._tilt is None) + self._free_premium
        if self._free_premium and self._count < unknowns:
            raise ParameterError(
                f"intensity_premium='fit' needs at least {unknowns} numbers to fit, among quotes=, "
                f"vix= and variance_swaps=; received {self._count}."
            )
        if self._targets and not unknowns:
            raise ParameterError(
                "With esscher= there is nothing to fit. Leave it out, or pass "
                "intensity_premium='fit'."
            )
        self.fitted, self.notes = bool(self._targets), list[str]()

    def _add(self, target: Callable[[Process], Any], count: int, name: str) -> None:
        self._targets.append(target)
        self._count += count
        self._sources.append(f"{count} {name}{'s' * (count > 1)}")

    def solve(self, physical: Process) -> tuple[float, float | None]:
        """The tilt and the premium. A fit leaves behind what `nearby` needs."""
        self._given = _esscher.checked_premium(physical, self._premium)
        if not self.fitted:
            return self.nearby(physical)
        low, high = physical._tilt_range()
        if self._tilt is not None:
            _esscher.to_pricing(physical, self._tilt, self._given)
        elif not _responds(physical):
            raise ParameterError(
                "No price of this process depends on the tilt, as it has neither jumps nor "
                "leverage. Use calibrate to fit its volatility."
            )
        law = physical._law
        self._unit = 1 / math.sqrt(law._second_moment) if law and law._second_moment else 10.0
        ends = [(max(low / self._unit, -8) * 0.999, min(high / self._unit, 8) * 0.999)]
        ends = ends * (self._tilt is None) + [(-7.0, 7.0)] * self._free_premium
        if self._count == 1 and self._tilt is None:
            start = np.array([self._matching(physical, *ends[0])])
        else:
            start = np.zeros(len(ends))
        found = optimize.least_squares(
            lambda x: self._gaps(physical, x + start),
            np.zeros(len(ends)),
            bounds=np.array(ends).T - start,
            x_scale=0.1,
            gtol=1e-14,
        )
        self._point, self._left, self._slopes = found.x + start, found.fun, found.jac
        self.notes = [
            f"Fitted to {' and '.join(self._sources)}, with a root mean square error of "
            f"{100 * math.sqrt(np.mean(found.fun**2)):.2f} volatility points."
        ]
        if found.active_mask.any():
            self.notes.append(
                "The fit stopped at the edge of the admissible range: no tilt reaches the market."
            )
            warn(self.notes[-1], BoundaryWarning)
        return self._choice(self._point)

    def nearby(self, physical: Process) -> tuple[float, float | None]:
        """The same for a process close to the one that was solved for."""
        if self.fitted:
            change = self._gaps(physical, self._point) - self._left
            return self._choice(self._point - np.linalg.lstsq(self._slopes, change, rcond=None)[0])
        if self._tilt is not None:
            return self._tilt, self._given
        return _esscher.default_tilt(physical, self.rate - self.dividend, self._given), self._given

    def _choice(self, point: Floats) -> tuple[float, float | None]:
        tilt = float(point[0]) * self._unit if self._tilt is None else self._tilt
        return tilt, math.exp(point[-1]) if self._free_premium else self._given

    def _gaps(self, physical: Process, point: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                pricing = _esscher.to_pricing(physical, *self._choice(point))
                gaps = np.hstack([target(pricing) for target in self._targets])
        except ValueError:
            gaps = np.full(self._count, math.inf)
        return np.fmin(gaps, 1e6)

    def _matching(self, physical: Process, low: float, high: float) -> float:
        """The point that matches one target, on the side of the least volatility that holds 0.

        Large tilts of either sign raise the volatility, so a level is often met twice.
        """

        def gap(x: float) -> float:
            return float(self._gaps(physical, np.array([x]))[0])

        here = gap(0.0)
        calmer = 1 if gap(1e-4) < here else -1
        end, near, seen = (high if calmer * here > 0 else low), 0.0, [here]
        for step in range(24):
            far = math.copysign(min(0.01 * 1.5**step, abs(end) * (1 - 0.6 ** (step + 1))), end)
            seen.append(gap(far))
            if seen[-1] * here <= 0:
                return float(optimize.brentq(gap, near, far, xtol=1e-13))
            if abs(seen[-1]) > abs(seen[-2]):
                break
            near = far
        raise ParameterError(
            f"No tilt matches the {self._sources[0][2:]}: the closest is "
            f"{100 * np.abs(seen).min():.2f} volatility points too "
            f"{'high' if here > 0 else 'low'}. "
            "Check that the returns run up to its date, or use calibrate."
        )


def _responds(physical: Process) -> bool:
    tilt = physical._tilt_range()[0]
    return physical._tilted(max(tilt / 2, -1.0))._values() != physical._values()


def _checked_swaps(swaps: object) -> list[tuple[float, float]]:
    if not isinstance(swaps, Mapping | pd.Series) or not len(swaps):
        raise ParameterError(
            "variance_swaps must map maturities to annual variances, such as {0.25: 0.04}; "
            f"received {swaps!r}."
        )
    return [
        (as_number("A swap's maturity", t, POSITIVE), as_number("A swap's rate", v, POSITIVE))
        for t, v in swaps.items()
    ]
