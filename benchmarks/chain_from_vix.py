"""Price an option chain with no option quote: from returns, and one day's VIX term structure.

Each model is fitted to the 4,000 returns up to the chain's date. The chain gives the forwards and
the discount factors, and nothing else. The error is that of the implied volatilities of the options
out of the money, from two weeks to a year, with deltas from 5% to 95%.

    python benchmarks/chain_from_vix.py chain.csv prices.csv vix_term.csv
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import jumpest as je

MODELS = {
    "HestonHawkes": je.HestonHawkes,
    "HestonHawkes, two factors": lambda returns: je.HestonHawkes(returns, factors=2),
    "Heston": je.Heston,
    "Bates": je.Bates,
    "HawkesJumpDiffusion": je.HawkesJumpDiffusion,
    "SESJD": je.SESJD,
}


def scored(chain):
    """The options that count, with their implied volatilities."""
    quotes = je.calibrate(chain, "black_scholes").quotes
    deviation = quotes["implied_volatility"] * np.sqrt(quotes["maturity"])
    delta = stats.norm.cdf(np.log(quotes["forward"] / quotes["strike"]) / deviation + deviation / 2)
    return quotes[quotes["maturity"].between(14 / 365, 1) & (np.abs(delta - 0.5) <= 0.45)]


def error(q, quotes, spot):
    found = q.implied_volatility(quotes["strike"], quotes["maturity"], spot=spot)
    return 100 * np.sqrt(np.mean((found - quotes["implied_volatility"]) ** 2))


def main(path, prices, levels):
    warnings.simplefilter("ignore")
    chain = je.read_option_chain(path)
    date, quotes = chain.date.normalize(), scored(chain)
    returns = je.log_returns(je.read_prices(prices))[:date].iloc[-4000:]
    index = pd.read_csv(levels, index_col=0, parse_dates=True)
    flat = np.sqrt(np.mean((index.loc[date, "vix"] - 100 * quotes["implied_volatility"]) ** 2))
    print(f"{len(quotes):,} options. A flat VIX errs by {flat:.2f} points.")
    ways = {"30-day level": index.loc[date, "vix"], "term structure": index.loc[date]}
    ways["history"] = index
    for name, model in MODELS.items():
        fit = model(returns).fit()
        for way, vix in ways.items():
            q = fit.to_risk_neutral(**chain.curves, vix=vix)
            premia = (
                f"{q.esscher:.1f}, {q.intensity_premium or np.nan:.3f}, {q.variance_premium:.1f}"
            )
            print(f"{name}, {way}: {error(q, quotes, chain.spot):.2f} (premia {premia})")


if __name__ == "__main__":
    main(*sys.argv[1:])
