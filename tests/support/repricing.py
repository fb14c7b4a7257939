"""Prices of puts in QuantLib, from an exported measure, for the tests and the benchmarks."""

import numpy as np
import QuantLib as ql

import jumpest as je


def repriced(exported, strike, days):
    expiry = ql.EuropeanExercise(ql.Settings.instance().evaluationDate + days)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), expiry)
    option.setPricingEngine(exported.engine)
    return option.NPV()


def largest_error(measure, exported, expiries):
    """From 4 deviations below the forward to 3 above, over the larger of spot and strike."""
    spot = exported.spot.value()
    errors = []
    for days in expiries:
        years = days / 365
        forward = measure.forward(years, spot=spot)
        deviation = measure.implied_volatility(forward, years, spot=spot) * years**0.5
        strikes = forward * np.exp(deviation * np.linspace(-4, 3, 29))
        ours = measure.price(je.European(strikes, years, "put"), spot=spot)
        theirs = [repriced(exported, strike, days) for strike in strikes]
        errors.append(np.abs(theirs - ours) / np.maximum(spot, strikes))
    return np.max(errors)
