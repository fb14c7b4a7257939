"""The processor time of a fit, against that of `arch`'s EGARCH with skew-t errors.

    python benchmarks/garch_speed.py [BARS ...] [--clustering]

Each file of daily bars gives its last 2,500 returns. With no file, the closes are the bundled
S&P 500's. --clustering also times `clustering_test` with its defaults, against the fit.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from forecasts import PEERS
from threadpoolctl import threadpool_limits

import jumpest as je

DAYS = 2500
REPEATS = 3


def processor_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def study(prices, with_clustering):
    """Each job runs in turn with the peer, and its time is the median."""
    has_bars = isinstance(prices, pd.DataFrame)
    returns = je.log_returns(prices["close"] if has_bars else prices)
    peer = PEERS["EGARCH skew-t"]
    jobs = {
        "EGARCH, s": lambda: arch_model(100 * returns, **peer).fit(disp="off").std_err,
        "one factor": lambda: je.HestonHawkes(returns).fit().bse,
        "two factors": lambda: je.HestonHawkes(returns, factors=2).fit().bse,
        "auto": lambda: je.auto(prices).fit().bse,
    }
    # The first round loads or compiles the kernels.
    rounds = [[processor_seconds(job) for job in jobs.values()] for _ in range(1 + REPEATS)]
    seconds = pd.Series(np.median(rounds[1:], axis=0), list(jobs))
    row = seconds / seconds["EGARCH, s"]
    row["EGARCH, s"] = seconds["EGARCH, s"]
    if with_clustering:
        fit = je.HestonHawkes(returns).fit()
        test = processor_seconds(lambda: je.clustering_test(fit, n_jobs=1, rng=0))
        row["test, s"] = test
        row["test / fit"] = test / seconds["one factor"]
    return row


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--clustering", action="store_true")
    args = parser.parse_args()
    series = {path.stem: je.read_bars(path) for path in args.files}
    series = series or {"S&P 500": np.exp(je.datasets.sp500_returns().cumsum())}
    rows = {name: study(p.iloc[-DAYS - 1 :], args.clustering) for name, p in series.items()}
    table = pd.DataFrame(rows).T
    print(pd.concat([table, table.agg(["median", "min", "max"])]).round(2).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
