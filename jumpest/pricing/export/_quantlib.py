"""Hand a pricing measure to QuantLib."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jumpest._core._docs import documented
from jumpest._core._errors import AccuracyWarning, warn
from jumpest.data.options._curves import Carry, ZeroCurve
from jumpest.pricing._measure import Measure
from jumpest.pricing.export import _repricing, _surface
from jumpest.processes._heston import HestonProcess
from jumpest.processes._jumps import NormalJumps
from jumpest.processes._levy import JumpDiffusionProcess

# A surface that joins its smiles by straight lines. Older releases of QuantLib lack it.
_LINEAR_IN_TIME = "PiecewiseBlackVarianceSurface"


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
    measure: Measure, spot: float, strikes: ArrayLike | None, maturities: ArrayLike | None
) -> QuantLibExport:
    """The dynamics where QuantLib has them and no grid is given, and else a surface."""
    try:
        import QuantLib as ql
    except ImportError as error:
        raise ImportError(
            "to_quantlib needs QuantLib. Install jumpest's extra, [quantlib]."
        ) from error

    process = measure.process
    today = ql.Settings.instance().evaluationDate
    days = ql.Actual365Fixed()
    rate, dividend = (ql.YieldTermStructureHandle(_as_curve(ql, c)) for c in measure._carry)
    quote = ql.SimpleQuote(spot)

    def black(volatility: Any, surface: Any = None) -> QuantLibExport:
        handle = ql.BlackVolTermStructureHandle(volatility)
        made = ql.BlackScholesMertonProcess(ql.QuoteHandle(quote), dividend, rate, handle)
        return QuantLibExport(made, ql.AnalyticEuropeanEngine(made), quote, surface)

    law = process._jump_law if process._rate_moments.long_run_rates()[0] else None
    # A subclass may have other dynamics.
    heston = getattr(type(process), "dynamics", None) is HestonProcess.dynamics
    native = (heston or isinstance(process, JumpDiffusionProcess)) and isinstance(
        law, NormalJumps | None
    )
    if not native or strikes is not None or maturities is not None:
        table = _surface.tabulate(measure, spot, strikes, maturities)
        surface = _as_surface(ql, table, spot, measure._carry)
        _repricing.check_prices(measure, spot, table, surface.blackVariance)
        return black(surface, surface)

    values = process._parameter_set.values() | process._latent_state.values()
    if isinstance(process, JumpDiffusionProcess):
        if law is None:
            return black(ql.BlackConstantVol(today, ql.NullCalendar(), process.sigma, days))
        # QuantLib's Python package has no engine for Merton's process, but this is the same.
        values |= dict.fromkeys(("v0", "theta"), process.sigma**2) | {
            "kappa": 1,
            "sigma_v": 0,
            "rho": 0,
        }
    elif len(process._latent_state.distribution()[1]) > 1:
        warn(
            "QuantLib takes one v0, so it gets the mean of the filtered law, and its prices will "
            "differ a little. For the same prices, pass strikes= or maturities= to get a surface.",
            AccuracyWarning,
        )
    # QuantLib refuses parameters at their limits.
    values |= {
        name: max(values[name], 1e-10) for name in ("v0", "sigma_v", "std") if name in values
    }
    values["rho"] = float(np.clip(values["rho"], -1 + 1e-12, 1 - 1e-12))
    variance = (values[name] for name in ("v0", "kappa", "theta", "sigma_v", "rho"))
    arguments = rate, dividend, ql.QuoteHandle(quote), *variance
    if law is None:
        made = ql.HestonProcess(*arguments)
        return QuantLibExport(
            made, ql.AnalyticHestonEngine(ql.HestonModel(made), 1e-10, 100_000), quote
        )
    made = ql.BatesProcess(*arguments, values["jump_rate"], values["mean"], values["std"])
    return QuantLibExport(made, ql.BatesEngine(ql.BatesModel(made), 1e-10, 100_000), quote)


def _as_curve(ql: Any, curve: ZeroCurve) -> Any:
    """QuantLib's nodes are dates, so each of ours becomes the whole days on both its sides."""
    today = ql.Settings.instance().evaluationDate
    basis = ql.Actual365Fixed()
    if curve.is_flat:
        return ql.FlatForward(today, float(curve.rates[0]), basis)
    nodes = 365 * curve.maturities
    # The last stretch has the forward rate that goes on for ever.
    days = np.unique([0, *np.floor(nodes), *np.ceil(nodes), np.ceil(nodes[-1]) + 365])
    discounts = np.exp(-curve.at(days / 365) * days / 365)
    made = ql.DiscountCurve([today + int(day) for day in days], discounts.tolist(), basis)
    made.enableExtrapolation()
    return made


def _as_surface(ql: Any, table: _surface.Surface, spot: float, carry: Carry) -> Any:
    """Splines in the strike, and straight lines in time if this release of QuantLib has them."""
    today = ql.Settings.instance().evaluationDate
    basis = ql.Actual365Fixed()
    expiries = [today + int(day) for day in table.days]
    strikes = table.strikes.tolist()
    linear = hasattr(ql, _LINEAR_IN_TIME)
    if (found := _surface.arbitrage(table, spot, carry, linear)) is not None:
        remedy = "" if linear else f" A QuantLib that has {_LINEAR_IN_TIME} does better."
        warn(
            f"Between its nodes the surface has arbitrage, as at {found[0]:.4g} days and the "
            f"strike {found[1]:.4g}. QuantLib's local volatility may fail there: give its engine "
            f"an illegalLocalVolOverwrite. European prices do not need it.{remedy}",
            AccuracyWarning,
        )
    if linear:
        smiles = [
            ql.SplineCubicInterpolatedSmileSection(
                years, strikes, np.sqrt(column).tolist(), spot * np.exp(carry.growth(years)),
                ql.SplineCubic(), basis, ql.ShiftedLognormal, 0.0, True,
            )
            for years, column in zip(table.days / 365, table.variances.T, strict=True)
        ]  # fmt: skip
        return getattr(ql, _LINEAR_IN_TIME)(today, expiries, smiles, basis)
    # A cubic that is continued beyond the last strike soon turns negative.
    flat = ql.BlackVarianceSurface.ConstantExtrapolation
    volatilities = ql.Matrix(table.volatilities.tolist())
    surface = ql.BlackVarianceSurface(
        today, ql.NullCalendar(), expiries, strikes, volatilities, basis, flat, flat
    )
    surface.setInterpolation("bicubic")
    return surface
