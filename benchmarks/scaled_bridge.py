"""The bridge after a fit with a moving scale, against one with a fixed scale.

Each chain is priced with no option quote, as in `chain_from_vix.py`: from its day's VIX, and from
`HestonHawkes` fitted to at most 4,000 returns up to that day. Then the six-month VIX is predicted
from the 30-day level as in `vix_term.py`, on dates that lie halfway between that script's.

    python benchmarks/scaled_bridge.py prices.csv vix_term.csv chain.csv [chain.csv ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from chain_from_vix import error, scored
from vix_term import EVERY, RATE

import jumpest as je

SCALES = "fixed", "moving"
TENORS = ["vix", "vix3m", "vix6m"]


def chain_errors(paths, returns, index):
    rows = {}
    for path in paths:
        chain = je.read_option_chain(path)
        date = chain.date.normalize()
        quotes = scored(chain)
        ways = {"four tenors": index.loc[date], "three tenors": index.loc[date, TENORS]}
        ways["30 days"] = index.loc[date, "vix"]
        row = rows[f"{date:%Y-%m-%d}"] = {}
        for scale in SCALES:
            fit = je.HestonHawkes(returns[:date].iloc[-4000:], scale=scale).fit()
            for way, vix in ways.items():
                q = fit.to_risk_neutral(**chain.curves, vix=vix)
                row[way, scale] = error(q, quotes, chain.spot)
    table = pd.DataFrame.from_dict(rows, orient="index").sort_index(axis=1)
    table.loc["median"] = table.median()
    return table


def six_month_errors(returns, index):
    dates = index.loc["2011":"2025", TENORS].dropna().index.intersection(returns.index)
    dates = dates[EVERY // 2 :: 2 * EVERY]
    errors = {}
    for scale in SCALES:
        fit = je.HestonHawkes(je.datasets.sp500_returns("2001", "2010"), scale=scale).fit()
        measures = (
            fit.append(returns["2011":date]).to_risk_neutral(rate=RATE, vix=index.loc[date, "vix"])
            for date in dates
        )
        errors[scale] = [q.vix(184 / 365) for q in measures] - index.loc[dates, "vix6m"]
    errors = pd.DataFrame(errors)
    columns = {"dates": errors.count(), "mean": errors.mean(), "worst": errors.abs().max()}
    return pd.DataFrame(columns | {"root mean square": np.sqrt((errors**2).mean())})


def main(prices, levels, *chains):
    warnings.simplefilter("ignore")
    returns = je.log_returns(je.read_prices(prices))
    index = pd.read_csv(levels, index_col=0, parse_dates=True)
    if chains:
        print("Root mean square errors of the implied volatilities, in points")
        print(chain_errors(chains, returns, index).round(2).to_string())
    print("Errors of the six-month VIX, in points")
    print(six_month_errors(returns, index).round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
