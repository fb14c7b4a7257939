"""SESJD against statsmodels' MarkovRegression with switching variance, in one run.

The two sides take turns, so that a change in the machine's load reaches both. Each
figure is a median of CPU times, after a first call that compiles. Given files of prices, it times
the fits to their last 2,500 returns instead.

    python benchmarks/speed.py [PRICES ...]
"""

import statistics
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from arch.data import nasdaq, wti
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from threadpoolctl import threadpool_limits

import jumpest as je

TABLE_2 = [0.1620, 0.1084, 2.83, 17.01, 20.83, 0.40, 47.41, 46.87]
LENGTH = 2500


def seconds(function, calls):
    start = time.process_time()
    for _ in range(calls):
        function()
    return (time.process_time() - start) / calls


def race(name, ours, peer, rounds, calls=1):
    times = [(seconds(ours, calls), seconds(peer, 1)) for _ in range(rounds)]
    mine, theirs = (statistics.median(side) for side in zip(*times, strict=True))
    print(f"{name:<32}{1e3 * mine:>12.2f}{1e3 * theirs:>16.1f}{theirs / mine:>8.2f}", flush=True)


def log_returns(prices):
    return np.log(prices.dropna()).diff().dropna()


def three_regimes(returns):
    return MarkovRegression(returns.to_numpy(), k_regimes=3, switching_variance=True).fit().bse


def race_likelihoods(sample):
    peer = MarkovRegression(sample.to_numpy(), k_regimes=36, switching_variance=True)
    start = peer.start_params
    for scheme in ("paper", "exact"):
        model = je.SESJD(sample, m=5, n=35, scheme=scheme)
        model.loglike(TABLE_2)
        race(
            f"loglike, {scheme}",
            lambda m=model: m.loglike(TABLE_2),
            lambda: peer.loglike(start),
            21,
            20,
        )


def bundled_series(sample):
    return {
        "the sample": sample,
        "S&P 500, 1999 to 2008": je.datasets.sp500_returns("1999", "2008"),
        "NASDAQ, 2009 to 2018": log_returns(nasdaq.load()["Adj Close"])["2009":"2018"],
        "WTI, 1986 to 1995": log_returns(wti.load()["DCOILWTICO"])["1986":"1995"],
        "VIX, 2014 to 2018": log_returns(je.datasets.vix())["2014":"2018"],
    }


def main(paths):
    warnings.simplefilter("ignore")
    sample = je.datasets.sp500_returns("2007-06-19", "2017-05-22")
    je.SESJD(sample).fit()
    print(f"{'':<32}{'jumpest, ms':>12}{'statsmodels, ms':>16}{'ratio':>8}")
    series = {Path(path).stem: log_returns(je.read_prices(path))[-LENGTH:] for path in paths}
    if not paths:
        race_likelihoods(sample)
        series = bundled_series(sample)
    for name, returns in series.items():
        race(
            f"fit, {name}",
            lambda r=returns: je.SESJD(r).fit().bse,
            lambda r=returns: three_regimes(r),
            3,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
