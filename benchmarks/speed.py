"""SESJD against statsmodels' MarkovRegression with switching variance, in one run.

The two sides take turns, so that a change in the machine's load reaches both. Each
figure is a median, after a first call that compiles.

    python benchmarks/speed.py
"""

import statistics
import time
import warnings

from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import jumpest as je

TABLE_2 = [0.1620, 0.1084, 2.83, 17.01, 20.83, 0.40, 47.41, 46.87]


def seconds(function, calls):
    start = time.perf_counter()
    for _ in range(calls):
        function()
    return (time.perf_counter() - start) / calls


def race(name, ours, peer, rounds, calls=1):
    ours(), peer()
    times = [(seconds(ours, calls), seconds(peer, 1)) for _ in range(rounds)]
    mine, theirs = (statistics.median(side) for side in zip(*times, strict=True))
    print(f"{name:<16}{1e3 * mine:>12.2f}{1e3 * theirs:>16.1f}{theirs / mine:>8.2f}", flush=True)


def main():
    warnings.simplefilter("ignore")
    returns = je.datasets.sp500_returns("2007-06-19", "2017-05-22")
    values = returns.to_numpy()
    peer = MarkovRegression(values, k_regimes=36, switching_variance=True)
    start = peer.start_params
    print(f"{'':<16}{'jumpest, ms':>12}{'statsmodels, ms':>16}{'ratio':>8}")
    for scheme in ("paper", "exact"):
        model = je.SESJD(returns, m=5, n=35, scheme=scheme)
        race(
            f"loglike, {scheme}",
            lambda m=model: m.loglike(TABLE_2),
            lambda: peer.loglike(start),
            21,
            20,
        )
    race(
        "default fit",
        lambda: je.SESJD(returns).fit().bse,
        lambda: MarkovRegression(values, k_regimes=3, switching_variance=True).fit().bse,
        5,
    )


if __name__ == "__main__":
    main()
