"""The parts of the scale that have coefficients, against rivals that get the same information.

    python benchmarks/scale_parts.py earnings stocks_folder earnings.csv
    python benchmarks/scale_parts.py implied prices.csv index.csv [prices.csv index.csv ...]
    python benchmarks/scale_parts.py calendar releases.csv prices.csv [prices.csv ...]
    python benchmarks/scale_parts.py intraday prices.csv [prices.csv ...]
    python benchmarks/scale_parts.py speed stocks_folder earnings.csv

The windows and the leads are those of scale.py. `earnings.csv` has the columns symbol, date and
timing, and `releases.csv` has date and kind.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from forecasts import CHANCE, PEERS, peer
from joblib import Parallel, delayed
from panel import FITTED, WINDOW
from realized import realized_egarch
from scale import range_with_gap
from scipy import optimize, special

import jumpest as je

EGARCH = PEERS["EGARCH skew-t"]
# Intraday models are fitted to this share of the bars.
FITTED_SHARE = 2 / 3


def egarch_scores(returns, scale=1.0):
    """The log scores of EGARCH on the returns divided by a `scale`."""
    return peer(EGARCH, returns / scale, FITTED)[0] - np.log(scale * np.ones(len(returns)))[FITTED:]


def best_power(returns, log_scale, bounds):
    """The multiple of `log_scale` that gives EGARCH its highest likelihood on the fitted days."""

    def loss(power):
        logs = power * log_scale[:FITTED]
        fit = arch_model(100 * returns[:FITTED] / np.exp(logs), **EGARCH).fit(disp="off")
        return logs.sum() - fit.loglikelihood

    return optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 0.02}).x


def our_scores(returns, bars=None, **options):
    """The frame of a backtest, and the results on all the returns."""
    fit = je.HestonHawkes(returns.iloc[:FITTED], bars=bars, **options).fit()
    later = returns.iloc[FITTED:]
    return fit.backtest(later, bars=bars).frame, fit.append(later, bars=bars)


def lead(scores, rival):
    return 1000 * np.mean(np.asarray(scores) - rival)


def earnings_of(path, table):
    return {"earnings": table[table["symbol"] == path.stem]}


def earnings_study(path, table):
    warnings.simplefilter("ignore")
    bars = je.read_bars(path)
    returns = je.log_returns(bars["close"]).iloc[-WINDOW:]
    events = earnings_of(path, table)
    rival = egarch_scores(returns)
    closes, _ = our_scores(returns, scale="moving", events=events)
    ranged, whole = our_scores(returns, bars, scale="moving", events=events)
    is_event = (whole.scale["earnings"] != 1).to_numpy()
    scale = np.exp(best_power(returns, 1.0 * is_event, (0.0, 2.5)) * is_event)
    measure = range_with_gap(bars, returns.index) / scale**2
    realized = realized_egarch(returns / scale, measure)[0] - np.log(scale[FITTED:])
    resid = whole.resid.iloc[FITTED:][is_event[FITTED:]]
    return {
        "EGARCH, same calendar": lead(egarch_scores(returns, scale), rival),
        "Realized EGARCH, same calendar": lead(realized, rival),
        "level, earnings": lead(closes["log_score"], rival),
        "level, earnings, range": lead(ranged["log_score"], rival),
        "earnings days": len(resid),
        "falls": ranged["violation"][is_event[FITTED:]].sum(),
        "rises": (special.ndtr(-resid) < CHANCE).sum(),
    }


def implied_study(prices, index):
    warnings.simplefilter("ignore")
    bars = je.read_bars(prices)
    levels = je.read_prices(index)
    returns = je.log_returns(bars["close"][levels.index[0] : levels.index[-1]]).iloc[-WINDOW:]
    logs = np.log(levels.reindex(bars.index, method="ffill").shift()[returns.index]).to_numpy()
    logs = np.nan_to_num(logs - np.nanmean(logs[:FITTED]))
    rival = egarch_scores(returns)
    scale = np.exp(best_power(returns, logs, (0.0, 2.0)) * logs)
    ranged, whole = our_scores(returns, bars, implied=levels)
    return {
        "EGARCH, scaled by the index": lead(egarch_scores(returns, scale), rival),
        "level, range": lead(our_scores(returns, bars, scale="moving")[0]["log_score"], rival),
        "index": lead(our_scores(returns, implied=levels)[0]["log_score"], rival),
        "index, range": lead(ranged["log_score"], rival),
        "power": whole.params["effect_implied"],
        "violations, %": 100 * ranged["violation"].mean(),
    }


def calendar_study(path, releases):
    warnings.simplefilter("ignore")
    bars = je.read_bars(path)
    returns = je.log_returns(bars["close"]).iloc[-WINDOW:]
    rival = egarch_scores(returns)
    options = {
        "level, range": {},
        "and weekdays": {"seasonality": "week"},
        "and releases": {"seasonality": "week", "events": releases},
    }
    return {
        name: lead(our_scores(returns, bars, scale="moving", **more)[0]["log_score"], rival)
        for name, more in options.items()
    }


def intraday_study(path):
    warnings.simplefilter("ignore")
    returns = je.log_returns(je.read_prices(path))
    cut = round(FITTED_SHARE * len(returns))
    opens = returns.index[returns.index.to_series().diff() > pd.Timedelta(hours=1)]
    cycle = "day" if len(opens) > len(returns.index.normalize().unique()) / 2 else "week"
    row = {}
    scores = {}
    for name, season in ("without", None), ("with", cycle):
        fit = je.HestonHawkes(returns.iloc[:cut], scale="moving", seasonality=season).fit()
        whole = fit.append(returns.iloc[cut:])
        jumps = whole.jump_dates().index
        scores[name] = whole.llf_obs.iloc[cut:].to_numpy()
        row[f"jumps {name}"] = len(jumps)
        row[f"at the open {name}, %"] = 100 * jumps.isin(opens).mean()
    return row | {"gain per 1,000 bars": lead(scores["with"], scores["without"])}


def speed_study(path, table):
    warnings.simplefilter("ignore")
    returns = je.log_returns(je.read_prices(path)).iloc[:FITTED]

    def seconds(**options):
        began = time.process_time()
        je.HestonHawkes(returns, **options).fit()
        return time.process_time() - began

    with_parts = {"scale": "moving", "events": earnings_of(path, table)}
    plain, scaled = np.min([(seconds(), seconds(**with_parts)) for _ in range(3)], axis=0)
    return {"plain, s": plain, "level and earnings, s": scaled, "ratio": scaled / plain}


def report(study, cases, n_jobs=-1):
    """Print a row for each of the `cases`, which are the arguments of a `study`."""
    rows = Parallel(n_jobs=n_jobs)(delayed(study)(*case) for case in cases)
    table = pd.DataFrame(rows, [case[0].stem for case in cases])
    print(pd.concat([table, table.agg(["mean", "sum"])]).round(2).to_string())


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("study", choices=["earnings", "implied", "calendar", "intraday", "speed"])
    parser.add_argument("paths", type=Path, nargs="+")
    args = parser.parse_args()
    paths = args.paths
    if args.study == "implied":
        report(implied_study, list(zip(paths[::2], paths[1::2], strict=True)))
    elif args.study == "calendar":
        report(calendar_study, [(path, pd.read_csv(paths[0])) for path in paths[1:]])
    elif args.study == "intraday":
        report(intraday_study, [(path,) for path in paths])
    else:
        folder, earnings = paths
        cases = [(path, pd.read_csv(earnings)) for path in sorted(folder.glob("*.csv"))]
        if args.study == "earnings":
            report(earnings_study, cases)
        else:
            report(speed_study, cases, n_jobs=1)


if __name__ == "__main__":
    main()
