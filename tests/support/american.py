"""Chains of American options, priced by QuantLib's finite differences."""

import pandas as pd
import QuantLib as ql

TODAY = pd.Timestamp("2024-01-05")
SPOT = 100.0


def _date(days):
    return ql.Date(TODAY.day, TODAY.month, TODAY.year) + int(days)


def curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(_date(0), rate, ql.Actual365Fixed()))


def option_values(engine, kind, strike, days):
    """The American and the European value."""
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    values = []
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = _date(0)
        for style in ql.AmericanExercise(_date(0), _date(days)), ql.EuropeanExercise(_date(days)):
            option = ql.VanillaOption(payoff, style)
            option.setPricingEngine(engine)
            values.append(option.NPV())
    return values


def black_scholes(volatility, rate, dividends, *, fee=0.0, model="Escrowed", grid=200):
    """An engine. `dividends` are by the number of days to the ex-date."""
    surface = ql.BlackConstantVol(_date(0), ql.NullCalendar(), volatility, ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        curve(fee),
        curve(rate),
        ql.BlackVolTermStructureHandle(surface),
    )
    schedule = ql.DividendVector([_date(days) for days in dividends], list(dividends.values()))
    return ql.FdBlackScholesVanillaEngine(
        process,
        schedule,
        grid,
        grid,
        0,
        ql.FdmSchemeDesc.Douglas(),
        False,
        -ql.nullDouble(),
        getattr(ql.FdBlackScholesVanillaEngine, model),
    )


def american_chain(engine_at, expiries, strikes):
    """A table for a file, with each option's `reference` European value."""
    rows = [
        (days, strike, kind, *option_values(engine_at(strike), kind, strike, days))
        for days in expiries
        for strike in map(float, strikes)
        for kind in ("call", "put")
    ]
    table = pd.DataFrame(rows, columns=["days", "strike", "kind", "price", "reference"])
    # QuantLib counts whole days to an ex-date, as from quotes at the start of today.
    maturity = table.pop("days") / 365
    return table.assign(date=TODAY + pd.Timedelta(seconds=1), maturity=maturity, spot=SPOT)
