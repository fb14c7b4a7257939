"""The whole reference table of exotic options, and the transform engine against Monte Carlo.

Monte Carlo gets its control variates, and need only bring one standard error down to the
transform's tolerance. Its CPU time for that is scaled from a run of 200,000 paths.

    python benchmarks/exotics.py
"""

import statistics
import sys
import time
from pathlib import Path

import pandas as pd

import jumpest as je

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from measures import exotics, table_1

PATHS, TOLERANCE = 200_000, 1e-5
# Each contract, with the amount that the tolerance is a share of.
CONTRACTS = {
    "Asian": (je.Asian(100, 1, 40), 100),
    "Up-and-out": (je.Barrier(100, 1, 40, upper=140), 100),
    "Down-and-out": (je.Barrier(100, 1, 40, lower=80), 100),
    "Double barrier": (je.Barrier(100, 1, 40, upper=140, lower=80), 100),
    "Cliquet": (je.Cliquet(1, 40, -0.03, 0.03, 0.0, 0.2), 1),
    # Its global limits seldom bind, so the control variate is all but the price itself.
    "The paper's cliquet": (je.Cliquet(1, 40, 0.01, 0.06, 0.5, 1.8), 1),
    "Variance call": (je.VarianceOption(0.1, 1, steps=40), 0.1),
}


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def table():
    rows = []
    for row, q, contract in exotics():
        value, seconds = timed(q.price, contract, spot=100)
        used = abs(value - row.mc_value) / (row.test_tolerance + 1e-3 * abs(row.mc_value))
        rows.append((row.contract, used, seconds))
    frame = pd.DataFrame(rows, columns=["contract", "used", "seconds"])
    print(
        frame.groupby("contract").agg(
            rows=("used", "size"),
            within=("used", lambda used: (used <= 1).sum()),
            largest_share_of_allowance=("used", "max"),
            median_seconds=("seconds", "median"),
        )
    )


def speed():
    rows = []
    for ticker in ("AMZN", "NFLX", "SHOP", "SPOT"):
        q = table_1("HKDE", ticker)
        for name, (contract, unit) in CONTRACTS.items():
            runs = [timed(q.price, contract, spot=100) for _ in range(5)]
            ours = statistics.median(seconds for _, seconds in runs)
            finer = q.price(contract, spot=100, tolerance=TOLERANCE / 10)
            least = min(timed(q.monte_carlo, contract, spot=100, paths=1000)[1] for _ in range(3))
            (value, error), seconds = timed(q.monte_carlo, contract, spot=100, paths=PATHS, rng=0)
            needed = max(seconds * (error / (TOLERANCE * unit)) ** 2, least)
            change, gap = abs(runs[0][0] - finer) / unit, abs(runs[0][0] - value)
            gap /= error + TOLERANCE * unit
            rows.append((name, 1e3 * ours, needed, needed / ours, change, gap))
    names = "contract", "ms", "monte_carlo_s", "ratio", "change_when_refined", "gap_in_errors"
    print(pd.DataFrame(rows, columns=names).groupby("contract", sort=False).agg(["min", "max"]))


if __name__ == "__main__":
    pd.set_option("display.width", 200, "display.max_columns", 20)
    pd.set_option("display.float_format", "{:.3g}".format)
    table()
    speed()
