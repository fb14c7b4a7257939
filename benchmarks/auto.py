"""`auto` against the other plausible forms of `HestonHawkes`, on the windows of other benchmarks.

    python benchmarks/auto.py closes panel_folder
    python benchmarks/auto.py bars bars_folder
    python benchmarks/auto.py earnings stocks_folder earnings.csv
    python benchmarks/auto.py implied prices.csv index.csv [prices.csv index.csv ...]
    python benchmarks/auto.py realized folder

The windows are those of scale.py, scale_parts.py and realized.py. A gain is an alternative's log
score less that of `auto`, per 1,000 scored days. It is also the difference of their leads over any
rival, so none is fitted.
"""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed
from panel import FITTED, WINDOW
from scale import windows
from scale_parts import earnings_of

import jumpest as je

MOVING = {"scale": "moving"}
ALTERNATIVES = {
    "no weekdays": MOVING,
    "weekdays": MOVING | {"seasonality": "week"},
    "two factors": MOVING | {"factors": 2},
}
# Beside an index, the moving level is the alternative.
ALTERNATIVES_WITH_INDEX = {
    "no weekdays": {},
    "weekdays": {"seasonality": "week"},
    "two factors": {"factors": 2},
    "level beside the index": MOVING,
}


def price_cases(folder, with_bars):
    for path in sorted(folder.glob("*.csv")):
        inputs = {"bars": je.read_bars(path)} if with_bars else {}
        for name, returns in windows(path):
            yield f"{path.stem} {name}", returns, inputs


def earnings_cases(folder, dates):
    table = pd.read_csv(dates)
    for path in sorted(folder.glob("*.csv")):
        bars = je.read_bars(path)
        returns = je.log_returns(bars["close"]).iloc[-WINDOW:]
        yield path.stem, returns, {"bars": bars, "events": earnings_of(path, table)}


def implied_cases(*paths):
    for prices, index in zip(paths[::2], paths[1::2], strict=True):
        bars = je.read_bars(prices)
        levels = je.read_prices(index)
        returns = je.log_returns(bars["close"][levels.index[0] : levels.index[-1]]).iloc[-WINDOW:]
        yield prices.stem, returns, {"bars": bars, "implied": levels}


def realized_cases(folder):
    for path in sorted(folder.glob("*.csv")):
        frame = pd.read_csv(path, index_col="date", parse_dates=True)
        yield path.stem, frame["return"], {"realized": frame.iloc[:, -1]}


CASES = {
    "closes": lambda folder: price_cases(folder, with_bars=False),
    "bars": lambda folder: price_cases(folder, with_bars=True),
    "earnings": earnings_cases,
    "implied": implied_cases,
    "realized": realized_cases,
}


def scored(make, returns, inputs, **options):
    """The log score per 1,000 later days, and the seconds that it takes to build and fit."""
    began = time.process_time()
    fit = make(returns.iloc[:FITTED], **inputs, **options).fit()
    seconds = time.process_time() - began
    measures = {name: inputs[name] for name in ("bars", "realized") if name in inputs}
    whole = fit.append(returns.iloc[FITTED:], **measures)
    return 1000 * whole.llf_obs.iloc[FITTED:].mean(), seconds


def study(returns, inputs):
    warnings.simplefilter("ignore")
    own, own_seconds = scored(je.auto, returns, inputs)
    row = {("seconds", "auto"): own_seconds}
    for name, options in (ALTERNATIVES_WITH_INDEX if "implied" in inputs else ALTERNATIVES).items():
        score, row["seconds", name] = scored(je.HestonHawkes, returns, inputs, **options)
        row["gain", name] = score - own
    return row


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("study", choices=list(CASES))
    parser.add_argument("paths", type=Path, nargs="+")
    args = parser.parse_args()
    warnings.simplefilter("ignore", je.DataWarning)
    cases = list(CASES[args.study](*args.paths))
    rows = Parallel(n_jobs=-1)(delayed(study)(*case[1:]) for case in cases)
    table = pd.DataFrame(rows, [case[0] for case in cases], pd.MultiIndex.from_tuples(rows[0]))
    print(pd.concat([table, table.agg(["mean", "sem", "median"])]).round(2).to_string())


if __name__ == "__main__":
    main()
