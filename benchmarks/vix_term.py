"""The six-month VIX from the day's 30-day level, on dates after the sample of the fit.

Each model is fitted once, to the bundled S&P 500 of 2001 to 2010, and filtered up to each date.
With "history", the premia come from the index before that date, at 30, 93 and 184 days, and the
date itself gives the 30-day level alone. The regression of the logs uses the same history.

    python benchmarks/vix_term.py prices.csv vix_term.csv
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import jumpest as je

MODELS = {model.__name__: model for model in (je.HestonHawkes, je.Heston, je.HawkesJumpDiffusion)}
TENORS = {"vix": 30, "vix3m": 93, "vix6m": 184}
WAYS = "level", "30-day history", "history"
EVERY, RATE = 30, 0.02


def known_on(index, date):
    """The index up to `date`, of which that day has only its 30-day level."""
    known = index[:date].copy()
    known.iloc[-1, 1:] = np.nan
    return known


def study(model, returns, index, dates):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit, rows = model(je.datasets.sp500_returns("2001", "2010")).fit(), []
    for date in dates:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result, row = fit.append(returns["2011":date]), {}
        known = index.loc[date, 30], index.loc[:date, 30], known_on(index, date)
        for way, vix in zip(WAYS, known, strict=True):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                row[way] = result.to_risk_neutral(rate=RATE, vix=vix).vix(184 / 365)
            row[f"{way}: warned"] = bool(caught)
        rows.append(row)
    return pd.DataFrame(rows, dates)


def regression(index, date):
    logs = np.log(index[:date].iloc[:-1][[30, 184]].dropna())
    line = np.polyfit(logs[30], logs[184], 1)
    return np.exp(np.polyval(line, np.log(index.loc[date, 30])))


def main(prices, levels):
    returns = je.log_returns(je.read_prices(prices))
    index = pd.read_csv(levels, index_col=0, parse_dates=True)[list(TENORS)].rename(columns=TENORS)
    dates = index["2011":"2025"].dropna().index.intersection(returns.index)[EVERY::EVERY]
    truth = index.loc[dates, 184]

    def error(found):
        return f"{np.sqrt(np.mean((found - truth) ** 2)):.2f}"

    print(f"{len(dates)} dates. Root mean square errors, in points.")
    print("Flat carry:", error(index.loc[dates, 30]))
    print("Regression:", error(np.array([regression(index, date) for date in dates])))
    frames = Parallel(n_jobs=-1, return_as="generator")(
        delayed(study)(m, returns, index, dates) for m in MODELS.values()
    )
    for model, frame in zip(MODELS, frames, strict=True):
        cells = (
            f"{way} {error(frame[way])} (worst {(frame[way] - truth).abs().max():.1f}, "
            f"{frame[f'{way}: warned'].sum()} warned)"
            for way in WAYS
        )
        print(f"{model}:", "; ".join(cells))


if __name__ == "__main__":
    main(*sys.argv[1:])
