"""The command line in new processes.

The peer of a command is a new process that imports statsmodels' `api`. Every figure is CPU time,
and needs a Unix. The bars are made from the bundled S&P 500, unless a file of bars is given.

    python benchmarks/startup.py [fit] [update] [--bars FILE]
"""

import argparse
import compileall
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jumpest as je

ROUNDS = 5
SAMPLE = 2_500
PEER = "-c", "import statsmodels.api"


def cpu_seconds(*arguments):
    """Those of a new Python process."""
    before = os.times()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    after = os.times()
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system


def race(name, *arguments):
    """The first run compiles whatever is not cached. The later ones take turns with the peer."""
    command = partial(cpu_seconds, "-m", "jumpest", *arguments)
    first = command()
    times = [(command(), cpu_seconds(*PEER)) for _ in range(ROUNDS)]
    ours, peer = (statistics.median(side) for side in zip(*times, strict=True))
    print(
        f"{name:<28}first {first:5.1f} s, later {ours:.2f} s, peer {peer:.2f} s, "
        f"ratio {ours / peer:.2f}",
        flush=True,
    )


def sample_bars(path):
    if path is not None:
        return je.read_bars(path).iloc[-SAMPLE - 2 :]
    returns = je.datasets.sp500_returns()[-SAMPLE - 2 :]
    close = 1000 * np.exp(returns.cumsum())
    deviation = np.sqrt((returns**2).ewm(span=20).mean()).to_numpy()
    gap, up, down = deviation * np.random.default_rng(0).normal(0, 0.4, (3, len(returns)))
    opens = close * np.exp(gap / 2 - returns)
    high = np.maximum(opens, close) * np.exp(np.abs(up))
    low = np.minimum(opens, close) * np.exp(-np.abs(down))
    return pd.DataFrame({"open": opens, "high": high, "low": low, "close": close}).round(2)


def fits(bars):
    for model in "sesjd", "heston-hawkes":
        with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
            race(f"fit, {model}", "fit", "--model", model)
    del os.environ["NUMBA_CACHE_DIR"]


def updates(bars):
    closes = bars[["close"]]
    cases = [("auto", bars), ("auto", closes), ("heston", closes), ("sesjd", closes)]
    for model, prices in cases:
        with tempfile.TemporaryDirectory() as folder:
            old, new, fit = (Path(folder, name) for name in ("old.csv", "new.csv", "fit.json"))
            prices[:-1].to_csv(old)
            prices.to_csv(new)
            cpu_seconds("-m", "jumpest", "fit", old, "--model", model, "--save", fit)
            name = f"update, {model} on {'bars' if prices is bars else 'closes'}"
            race(name, "update", fit, new, "--output", Path(folder, "updated.json"))


if __name__ == "__main__":
    jobs = {"fit": fits, "update": updates}
    parser = argparse.ArgumentParser()
    parser.add_argument("jobs", nargs="*", help=f"some of {', '.join(jobs)} (default: all)")
    parser.add_argument("--bars", help="a file of daily bars")
    args = parser.parse_args()
    # pip compiles the package as it installs it, and has compiled the peer.
    compileall.compile_dir(Path(je.__file__).parent, quiet=1)
    for job in args.jobs or jobs:
        jobs[job](sample_bars(args.bars))
