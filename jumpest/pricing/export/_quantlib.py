"""Hand a pricing measure to QuantLib."""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jumpest._core._docs import documented
from jumpest._core._errors import AccuracyWarning, warn
from jumpest.data.options._curves import Carry, ZeroCurve
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.pricing._measure import Measure
from jumpest.pricing.engines._events import EventSchedule
from jumpest.pricing.export import _repricing, _surface
from jumpest.processes._heston import HestonProcess
from jumpest.processes._jumps import NormalJumps
from jumpest.processes._levy import JumpDiffusionProcess

# A surface that joins its smiles by straight lines. Older releases of QuantLib lack it.
_LINEAR_IN_TIME = "PiecewiseBlackVarianceSurface"
# QuantLib refuses parameters at their limits, so they are kept within these.
_MIN_POSITIVE = 1e-10
_MAX_CORRELATION = 1 - 1e-12
# The settings of the adaptive integration in QuantLib's Heston and Bates engines.
_RELATIVE_TOLERANCE = 1e-10
_MAX_EVALUATIONS = 100_000


@documented
class QuantLibExport(NamedTuple):
    """QuantLib objects, on Actual/365 (Fixed) from QuantLib's evaluation date at the export.

    Attributes
    ----------
    process
        A `BlackScholesMertonProcess`, a `HestonProcess` or a `BatesProcess`.
    engine
        An engine for European options on it.
    spot
        The `SimpleQuote` of the asset.
    surface
        The surface of variances inside `process`, or None if the dynamics themselves went over.

    Examples
    --------
    {black_scholes}
    >>> q.to_quantlib(spot=100).spot.value()
    100.0
    """

    process: Any
    engine: Any
    spot: Any
    surface: Any = None


def export(
    measure: Measure,
    carry: Carry,
    events: EventSchedule,
    spot: float,
    strikes: ArrayLike | None,
    maturities: ArrayLike | None,
) -> QuantLibExport:
    """Export the dynamics if QuantLib has them and no grid is given, and else a surface."""
    try:
        import QuantLib as ql
    except ImportError as error:
        raise ImportError(
            "to_quantlib needs QuantLib. Install jumpest's extra, [quantlib]."
        ) from error

    process = measure.process
    today = ql.Settings.instance().evaluationDate
    day_count = ql.Actual365Fixed()
    rate, dividend = (ql.YieldTermStructureHandle(_as_curve(ql, curve)) for curve in carry)
    quote = ql.SimpleQuote(spot)

    def black_scholes(volatility: Any, surface: Any = None) -> QuantLibExport:
        handle = ql.BlackVolTermStructureHandle(volatility)
        ql_process = ql.BlackScholesMertonProcess(ql.QuoteHandle(quote), dividend, rate, handle)
        return QuantLibExport(ql_process, ql.AnalyticEuropeanEngine(ql_process), quote, surface)

    law = process._jump_law if process._rate_moments.long_run_rates()[0] else None
    # A subclass may have other dynamics.
    is_heston = getattr(type(process), "dynamics", None) is HestonProcess.dynamics
    has_native_diffusion = is_heston or isinstance(process, JumpDiffusionProcess)
    is_native = has_native_diffusion and isinstance(law, NormalJumps | None)
    # None of QuantLib's dynamics has scheduled events.
    if not is_native or events or strikes is not None or maturities is not None:
        table = _surface.tabulate(measure, carry, events, spot, strikes, maturities)
        surface = _as_surface(ql, table, spot, carry)
        _repricing.check_prices(measure, carry, events, spot, table, surface.blackVariance)
        return black_scholes(surface, surface)

    values = process._parameter_set.values() | process._latent_state.values()
    if isinstance(process, JumpDiffusionProcess):
        if law is None:
            return black_scholes(
                ql.BlackConstantVol(today, ql.NullCalendar(), process.sigma, day_count)
            )
        # QuantLib's Python package has no engine for Merton's process, but this is the same.
        variance = process.sigma**2
        values |= {"v0": variance, "theta": variance, "kappa": 1, "sigma_v": 0, "rho": 0}
    elif len(process._latent_state.distribution()[1]) > 1:
        warn(
            "QuantLib takes one v0, so it gets the mean of the filtered law, and its prices will "
            "differ a little. For the same prices, pass strikes= or maturities= to get a surface.",
            AccuracyWarning,
        )
    for name in values.keys() & {"v0", "sigma_v", "std"}:
        values[name] = max(values[name], _MIN_POSITIVE)
    values["rho"] = float(np.clip(values["rho"], -_MAX_CORRELATION, _MAX_CORRELATION))
    heston_values = [values[name] for name in ("v0", "kappa", "theta", "sigma_v", "rho")]
    arguments = rate, dividend, ql.QuoteHandle(quote), *heston_values
    if law is None:
        ql_process = ql.HestonProcess(*arguments)
        engine = ql.AnalyticHestonEngine(
            ql.HestonModel(ql_process), _RELATIVE_TOLERANCE, _MAX_EVALUATIONS
        )
    else:
        ql_process = ql.BatesProcess(*arguments, values["jump_rate"], values["mean"], values["std"])
        engine = ql.BatesEngine(ql.BatesModel(ql_process), _RELATIVE_TOLERANCE, _MAX_EVALUATIONS)
    return QuantLibExport(ql_process, engine, quote)


def _as_curve(ql: ModuleType, curve: ZeroCurve) -> Any:
    """QuantLib's form of a curve. Its nodes are dates, so each of ours becomes two whole days."""
    today = ql.Settings.instance().evaluationDate
    day_count = ql.Actual365Fixed()
    if curve.is_flat:
        return ql.FlatForward(today, float(curve.rates[0]), day_count)
    nodes = DAYS_PER_YEAR * curve.maturities
    # The last stretch has the forward rate that goes on for ever.
    days = np.unique([0, *np.floor(nodes), *np.ceil(nodes), np.ceil(nodes[-1]) + DAYS_PER_YEAR])
    discounts = np.exp(-curve.at(days / DAYS_PER_YEAR) * days / DAYS_PER_YEAR)
    ql_curve = ql.DiscountCurve([today + int(day) for day in days], discounts.tolist(), day_count)
    ql_curve.enableExtrapolation()
    return ql_curve


def _as_surface(ql: ModuleType, table: _surface.Surface, spot: float, carry: Carry) -> Any:
    """QuantLib's surface: splines in the strike, and linear in time if this release can be."""
    today = ql.Settings.instance().evaluationDate
    day_count = ql.Actual365Fixed()
    expiries = [today + int(day) for day in table.days]
    strikes = table.strikes.tolist()
    linear = hasattr(ql, _LINEAR_IN_TIME)
    if (arbitrage := _surface.find_arbitrage(table, spot, carry, linear)) is not None:
        days, strike = arbitrage
        remedy = "" if linear else f" A QuantLib that has {_LINEAR_IN_TIME} does better."
        warn(
            f"Between its nodes the surface has arbitrage, as at {days:.4g} days and the "
            f"strike {strike:.4g}. QuantLib's local volatility may fail there: give its engine "
            f"an illegalLocalVolOverwrite. European prices do not need it.{remedy}",
            AccuracyWarning,
        )
    if linear:
        smiles = [
            ql.SplineCubicInterpolatedSmileSection(
                years,
                strikes,
                np.sqrt(column).tolist(),
                spot * np.exp(carry.growth(years)),
                ql.SplineCubic(),
                day_count,
                ql.ShiftedLognormal,
                0.0,
                True,
            )
            for years, column in zip(table.days / DAYS_PER_YEAR, table.variances.T, strict=True)
        ]
        return getattr(ql, _LINEAR_IN_TIME)(today, expiries, smiles, day_count)
    # A cubic that is continued beyond the last strike soon turns negative.
    flat = ql.BlackVarianceSurface.ConstantExtrapolation
    volatilities = ql.Matrix(table.volatilities.tolist())
    surface = ql.BlackVarianceSurface(
        today, ql.NullCalendar(), expiries, strikes, volatilities, day_count, flat, flat
    )
    surface.setInterpolation("bicubic")
    return surface
