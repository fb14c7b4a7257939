"""European prices and a Heston calibration against QuantLib, in one run.

Both calibrations see the same quotes, forwards, discounts and weights, so they minimise one cost.
QuantLib counts whole days, so only options that expire at the close are used.

    python benchmarks/surface_speed.py [a Cboe export]
"""

import statistics
import sys
import time

import numpy as np
import QuantLib as ql
from scipy import stats

import jumpest as je

TODAY, DAYS = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def surface():
    """Bates's model for AMZN in Table 1 of Agazzotti et al."""
    process = je.HestonProcess(
        v0=0.07, theta=0.113, kappa=3.46, sigma_v=0.809, rho=-0.299,
        jump_rate=0.021, jumps=je.NormalJumps(-0.37, 0.635),
    )  # fmt: skip
    q, strikes = je.RiskNeutral(process, rate=0.05), np.linspace(60, 160, 100)
    days = np.array([7, 14, 30, 61, 91, 182, 273, 365, 547, 730])
    exported = q.to_quantlib(spot=100)
    engine = ql.BatesEngine(ql.BatesModel(exported.process))
    options = [
        ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + int(day))
        )
        for day in days
        for strike in strikes
    ]

    def ours():
        return q.price(je.European(strikes, days[:, None] / 365), spot=100).ravel()

    def theirs():
        for option in options:
            option.setPricingEngine(engine)
        return np.array([option.NPV() for option in options])

    gap = np.abs(ours() - theirs()).max()
    times = [(timed(ours)[1], timed(theirs)[1]) for _ in range(31)]
    mine, peer = (1e3 * statistics.median(side) for side in zip(*times, strict=True))
    print(f"Surface: {mine:.2f} ms against {peer:.1f} ms, ratio {peer / mine:.1f}, gap {gap:.0e}")


def quantlib_heston(quotes, spot, weights):
    curve = quotes.groupby("days")[["forward", "discount"]].first()
    dates = [TODAY, *(TODAY + int(day) for day in curve.index)]
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1.0, *factors], DAYS))
        for factors in (curve["discount"], curve["discount"] * curve["forward"] / spot)
    )
    level = quotes["implied_volatility"][(quotes["strike"] / spot - 1).abs() < 0.02].median() ** 2
    now = ql.QuoteHandle(ql.SimpleQuote(spot))
    model = ql.HestonModel(ql.HestonProcess(rate, dividend, now, level, 2.0, level, 0.5, -0.5))
    engine, helpers = ql.AnalyticHestonEngine(model), []
    for row in quotes.itertuples():
        helper = ql.HestonModelHelper(
            ql.Period(int(row.days), ql.Days), ql.NullCalendar(), spot, row.strike,
            ql.QuoteHandle(ql.SimpleQuote(row.implied_volatility)), rate, dividend,
            ql.BlackCalibrationHelper.PriceError,
        )  # fmt: skip
        helper.setPricingEngine(engine)
        helpers.append(helper)
    ends = ql.EndCriteria(500, 50, 1e-8, 1e-8, 1e-8)
    model.calibrate(helpers, ql.LevenbergMarquardt(), ends, ql.NoConstraint(), list(weights))
    values = dict(zip(("theta", "kappa", "sigma_v", "rho", "v0"), model.params(), strict=True))
    return je.HestonProcess(**values)


def calibration(path):
    chain = je.read_option_chain(path)
    quotes = je.calibrate(chain.quotes[chain.quotes["root"] != "SPX"], "heston").quotes
    quotes["days"] = (365 * quotes["maturity"]).round()
    deviation = quotes["implied_volatility"] * quotes["maturity"] ** 0.5
    d = np.log(quotes["forward"] / quotes["strike"]) / deviation + deviation / 2
    vega = quotes["discount"] * quotes["forward"] * stats.norm.pdf(d) * quotes["maturity"] ** 0.5
    runs = {
        "jumpest": timed(lambda: je.calibrate(quotes, "heston", shrinkage=0).process),
        "QuantLib": timed(lambda: quantlib_heston(quotes, chain.spot, 1 / vega)),
    }
    for name, (process, seconds) in runs.items():
        q, terms = je.RiskNeutral(process, rate=0.0), (quotes["strike"], quotes["maturity"])
        calls, puts = (
            q.price(je.European(*terms, kind), spot=quotes["forward"]) for kind in ("call", "put")
        )
        prices = quotes["discount"] * calls.where(quotes["kind"] == "call", puts)
        cost = ((prices - quotes["price"]) ** 2 / vega).mean()
        gaps = q.implied_volatility(*terms, spot=quotes["forward"]) - quotes["implied_volatility"]
        rmse = 100 * np.sqrt((gaps**2).mean())
        print(f"{name}: {len(quotes)} quotes, {seconds:.2f} s, cost {cost:.8f}, RMSE {rmse:.4f}")
    print(f"Ratio {runs['QuantLib'][1] / runs['jumpest'][1]:.1f}")


if __name__ == "__main__":
    surface()
    for argument in sys.argv[1:]:
        calibration(argument)
