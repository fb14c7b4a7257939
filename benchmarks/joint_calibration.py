"""Price each option chain from its day's VIX term structure, after a calibration to the others.

The start is a fit of `HestonHawkes` to the returns before the first chain. A chain that is left out
gives its forwards and its discount factors, and nothing else. The errors are those of
`chain_from_vix.py`.

The desk's rule is the other dates' mean smile in standardised moneyness, times the index at the
option's maturity.

    python benchmarks/joint_calibration.py prices.csv vix_term.csv chain.csv chain.csv ...
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from chain_from_vix import error, scored

import jumpest as je

TENORS = pd.Series({"vix9d": 9, "vix": 30, "vix3m": 93, "vix6m": 184}) / 365
# The desk's smile is a polynomial of this degree in moneyness, and linear in the log maturity.
DEGREE = 4


def standardised(quotes, levels):
    """The regressors of the desk's smile, and the index at each option's maturity."""
    years = TENORS[levels.dropna().index].sort_values()
    clipped = quotes["maturity"].clip(years.iloc[0], years.iloc[-1])
    index = np.sqrt(np.interp(clipped, years, years * (levels[years.index] / 100) ** 2) / clipped)
    moneyness = np.log(quotes["strike"] / quotes["forward"]) / index / np.sqrt(quotes["maturity"])
    powers = np.vander(moneyness, DEGREE + 1)
    return np.hstack([powers, powers * np.log(quotes[["maturity"]].to_numpy())]), index


def desk_error(date, quotes, levels):
    rows, ratios = [], []
    for other in quotes.keys() - {date}:
        regressors, index = standardised(quotes[other], levels.loc[other])
        rows.append(regressors / np.sqrt(len(index)))
        ratios.append(quotes[other]["implied_volatility"] / index / np.sqrt(len(index)))
    smile = np.linalg.lstsq(np.vstack(rows), np.concatenate(ratios), rcond=None)[0]
    regressors, index = standardised(quotes[date], levels.loc[date])
    errors = regressors @ smile * index - quotes[date]["implied_volatility"]
    return 100 * np.sqrt(np.mean(errors**2))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("prices")
    parser.add_argument("levels")
    parser.add_argument("chains", nargs="+")
    parser.add_argument("--scale", default="fixed", choices=["fixed", "moving"])
    parser.add_argument("--until", help="calibrate once, to the chains up to this date")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    chains = {
        chain.date.normalize(): chain for chain in map(je.read_option_chain, arguments.chains)
    }
    quotes = {date: scored(chain) for date, chain in chains.items()}
    levels = pd.read_csv(arguments.levels, index_col=0, parse_dates=True)
    returns = je.log_returns(je.read_prices(arguments.prices))[: min(chains)].iloc[-4000:]
    fit = je.HestonHawkes(returns, scale=arguments.scale).fit()

    until = pd.Timestamp(arguments.until) if arguments.until else None
    table = {}
    calibration = None
    for date in sorted(date for date in chains if until is None or date > until):
        known = [other for other in chains if (other <= until if until else other != date)]
        if calibration is None or until is None:
            started = time.process_time()
            calibration = je.calibrate([chains[other] for other in known], start=fit)
            seconds = time.process_time() - started
        chain = chains[date]
        row = table[f"{date:%Y-%m-%d}"] = {"VIX": levels.loc[date, "vix"]}
        for way, vix in {"term structure": levels.loc[date], "30-day level": row["VIX"]}.items():
            q = calibration.to_risk_neutral(vix=vix, **chain.curves)
            row[way] = error(q, quotes[date], chain.spot)
        row["desk's rule"] = desk_error(date, {d: quotes[d] for d in [*known, date]}, levels)
        row["seconds"] = seconds
    table = pd.DataFrame(table).T
    print(pd.concat([table, table.agg(["median", "mean", "max"])]).round(2).to_string())


if __name__ == "__main__":
    main()
