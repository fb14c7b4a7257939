"""`HestonHawkes` with a moving scale, and with the range, against EGARCH(1,1,1) with skew-t errors.

Each file in the folder holds one asset's daily prices. A window is 4,000 returns: the first 2,500
are fitted, and the rest are scored with no refit. An asset has a late window and, if it has 5,500
returns, an early one 1,500 days before. A lead is the difference in log score per 1,000 days. A
loss is the quantile loss of the 99% value at risk, in percent above EGARCH's.

    python benchmarks/scale.py folder [--bars] [--ten-days]

With --bars the files need highs and lows, and Hansen and Huang's Realized EGARCH is a second rival.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from forecasts import CHANCE, PEERS, peer
from joblib import Parallel, delayed
from panel import FITTED, MIN_SCORED, WINDOW
from realized import realized_egarch

import jumpest as je

SHIFT = WINDOW - FITTED
HORIZON = 10
# The rival's measure is at least this share of its median, since it takes a logarithm.
MIN_MEASURE_SHARE = 0.01


def windows(path):
    """By name, the returns of each window of a file."""
    returns = je.log_returns(je.read_prices(path))
    if len(returns) >= FITTED + MIN_SCORED:
        yield "late", returns.iloc[-WINDOW:]
    if len(returns) >= WINDOW + SHIFT:
        yield "early", returns.iloc[-WINDOW - SHIFT : -SHIFT]


def quantile_loss(returns, value_at_risk):
    excess = np.asarray(returns) + np.asarray(value_at_risk)
    return np.mean(excess * (CHANCE - (excess < 0)))


def range_with_gap(bars, dates):
    """Garman and Klass's variance plus the squared opening gap, which is the rival's measure."""
    u, d, c = (np.log(bars[name] / bars["open"]) for name in ("high", "low", "close"))
    variance = 0.511 * (u - d) ** 2 - 0.019 * (c * (u + d) - 2 * u * d) - 0.383 * c**2
    measure = (variance + np.log(bars["open"] / bars["close"].shift()) ** 2).reindex(dates)
    smallest = MIN_MEASURE_SHARE * measure[:FITTED].median()
    return measure.where(measure > smallest).ffill().bfill()


def egarch_ten_days(returns):
    """EGARCH's value at risk for each sum of ten scored returns, from 2,000 simulated paths."""
    model = arch_model(100 * returns, **PEERS["EGARCH skew-t"])
    model.distribution = type(model.distribution)(seed=0)
    fit = model.fit(last_obs=FITTED, disp="off")
    forecast = fit.forecast(
        start=FITTED - 1, horizon=HORIZON, method="simulation", simulations=2000
    )
    sums = forecast.simulations.values.sum(axis=2)[:-HORIZON]
    return -np.quantile(sums, CHANCE, axis=1) / 100


def study(path, returns, with_bars, ten_days):
    warnings.simplefilter("ignore")
    early, later = returns.iloc[:FITTED], returns.iloc[FITTED:]
    rival, rival_risk = peer(PEERS["EGARCH skew-t"], returns, FITTED)
    bars = je.read_bars(path) if with_bars else None
    model = je.HestonHawkes(early, scale="moving", bars=bars)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit()
    frame = fit.backtest(later, bars=bars).frame
    losses = quantile_loss(later, frame["value_at_risk"]), quantile_loss(later, rival_risk)
    row = {
        "lead": 1000 * (frame["log_score"] - rival).mean(),
        "violations, %": 100 * frame["violation"].mean(),
        "loss, %": 100 * (losses[0] / losses[1] - 1),
    }
    if with_bars:
        scores = realized_egarch(returns, range_with_gap(bars, returns.index))[0]
        row["Realized EGARCH's lead"] = 1000 * (scores - rival).mean()
    if ten_days:
        frame = fit.backtest(later, bars=bars, horizon=HORIZON).frame
        risks = frame["value_at_risk"], egarch_ten_days(returns)
        losses = [quantile_loss(frame["return"], risk) for risk in risks]
        row["ten days: violations, %"] = 100 * frame["violation"].mean()
        row["ten days: loss, %"] = 100 * (losses[0] / losses[1] - 1)
    return row | {"warnings": " ".join(str(w.message).split()[0] for w in caught)}


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--bars", action="store_true")
    parser.add_argument("--ten-days", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", je.DataWarning)
    paths = sorted(args.folder.glob("*.csv"))
    cases = {(p.stem, name): (p, returns) for p in paths for name, returns in windows(p)}
    rows = Parallel(n_jobs=-1)(
        delayed(study)(*case, args.bars, args.ten_days) for case in cases.values()
    )
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(cases, names=["asset", "window"]))
    numbers = table.drop(columns="warnings")
    print(table.round(1).to_string())
    print(numbers.groupby("window").mean().round(2).to_string())
    print(numbers.agg(["mean", "median", "min", "max"]).round(2).to_string())
    print(f"Won {(table['lead'] > 0).sum()} of {len(table)}.")
    if args.bars:
        won = (table["lead"] > table["Realized EGARCH's lead"]).sum()
        print(f"Ahead of Realized EGARCH on {won}.")


if __name__ == "__main__":
    main()
