"""Calibrate to Apple's American options of 2017-10-26, a week before its earnings.

    python benchmarks/earnings_chain.py CHAIN BARS EARNINGS

`EARNINGS` has the columns symbol, date and timing. An expiry's error is that of the implied
volatility at the forward, in points. The returns' own forecast of the move is from the bars.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import jumpest as je

# Those that Apple went on to pay, by ex-date.
DIVIDENDS = {"2017-11-10": 0.63, "2018-02-09": 0.63}
DIVIDENDS |= dict.fromkeys(pd.date_range("2018-05-11", periods=7, freq="91D"), 0.73)
FAMILIES = "heston_hawkes", "bates", "heston", "merton", "black_scholes"
FIRST_DATE = pd.Timestamp("2010-01-01")
SHORTEST_DAYS = 8
LONGEST_DAYS = 85


def error_at_the_money(expiry):
    errors = expiry["model_volatility"] - expiry["implied_volatility"]
    by_strike = errors.groupby(expiry["strike"]).mean()
    return 100 * abs(np.interp(expiry["forward"].iloc[0], by_strike.index, by_strike))


def errors(fit):
    days = (365 * fit.quotes["maturity"]).round()
    by_days = pd.Series({day: error_at_the_money(own) for day, own in fit.quotes.groupby(days)})
    return {"largest error": by_days.loc[SHORTEST_DAYS:LONGEST_DAYS].max(), "one day": by_days[1]}


def main(chain_path, bars_path, earnings_path):
    warnings.simplefilter("ignore", je.JumpestWarning)
    chain = je.read_option_chain(chain_path, exercise="american", dividends=DIVIDENDS)
    table = pd.read_csv(earnings_path)
    events = {"earnings": table[table["symbol"] == "AAPL"]}
    rows = {}
    for family in FAMILIES:
        fit = je.calibrate(chain, family, events=events)
        rows[family] = {"move, %": 100 * fit.events["move"].iloc[0]} | errors(fit)
    rows["bates with no events"] = errors(je.calibrate(chain, "bates"))
    print(pd.DataFrame(rows).T.round(2).to_string())
    bars = je.read_bars(bars_path)[FIRST_DATE : chain.date.normalize()]
    measure = je.auto(bars, events=events).fit().to_risk_neutral(**chain.curves)
    print(f"`auto` forecasts a move of {measure.events['move'].iloc[0]:.2%}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
