"""`Portfolio` against multiarch, historical simulation, and a fit to the book's own return.

    python benchmarks/portfolios.py FOLDER [FOLDER ...] [--bars] [--horizon 10] [--sets NAME ...]
    python benchmarks/portfolios.py FOLDER [FOLDER ...] --speed 100 500

The folders hold daily prices, in files named as in `SETS`. A later folder's file wins. Every method
gets the closes of the dates that all ten assets share: 2,500 to fit, and up to 1,500 to score with
no refit. With --bars, our margins get the highs and lows too. multiarch has GJR-t margins, with its
Student copula or with Student DCC. A loss is the quantile loss of the 99% value at risk, in percent
above that of multiarch's copula. Over several days, the sums from every fifth date are scored.
"""

import argparse
import contextlib
import resource
import time
import warnings
from pathlib import Path

import multiarch
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from panel import FITTED, WINDOW
from scipy import stats

import jumpest as je
from jumpest.portfolio import _results

SETS = {
    "funds": "SPY QQQ IWM TLT GLD XLE EEM AAPL JPM KO",
    "stocks": "AMZN GS HD IBM INTC MRK NFLX NVDA PG UNH",
    "mixed": "XOM WMT USO GOLD GBPUSD TLT SP500 DAX JPM NVDA",
    "world": "SP500 TSX BOVESPA DAX FTSE ENI WIG20 NIKKEI HSI SHANGHAI",
    # This set played no part in the design of the model.
    "unseen": "RUSSELL2000 CAC ASX200 USDJPY EURUSD KO XOM WMT AAPL IBM",
}
_RNG = np.random.default_rng(1)
LONG_BOOKS = [np.ones(10), np.arange(1.0, 11.0), *_RNG.dirichlet(np.ones(10), 4)]
HEDGED_BOOKS = [np.resize([1, -1], 10), np.repeat([1, -1], 5), *_RNG.standard_normal((4, 10))]
AMOUNTS = np.column_stack([book / np.abs(book).sum() for book in LONG_BOOKS + HEDGED_BOOKS])
CHANCE = 0.01
HISTORY = 500
PEER_PATHS = 20_000
STRIDE = 5


def read_set(folders, names, with_bars):
    """The returns on the shared dates, and by asset any bars between those dates."""
    paths = {path.stem: path for folder in folders for path in folder.glob("*.csv")}
    prices = pd.DataFrame({name: je.read_prices(paths[name]) for name in names.split()})
    prices = prices.dropna().iloc[-WINDOW - 1 :]
    dates = prices.index
    bars = {}
    for name in names.split() if with_bars else ():
        with contextlib.suppress(je.DataError):
            own = je.read_bars(paths[name]).loc[dates[0] : dates[-1]]
            joined = {"open": "first", "high": "max", "low": "min", "close": "last"}
            bars[name] = own.groupby(dates[dates.searchsorted(own.index)]).agg(joined)
    return np.log(prices).diff().dropna(), bars


def scored_rows(returns, horizon):
    """The first row of each sum that is scored."""
    return np.arange(FITTED, len(returns) - horizon + 1, 1 if horizon == 1 else STRIDE)


def peer_fit(returns, copula):
    return multiarch.DCC(returns, vol="gjr", dist="t", copula=copula).fit()


def peer_risks(fit, returns, amounts, horizon):
    """The value at risk of each book, for every scored sum of `horizon` returns."""
    origins = scored_rows(returns, horizon)
    if horizon > 1:
        draws = (
            fit.apply(returns[:row]).simulate(horizon, PEER_PATHS // 4, start="end", seed=0)
            for row in origins
        )
        sums = (np.asarray(each["returns"]).sum(axis=1) for each in draws)
        return np.array([-np.quantile(np.expm1(x) @ amounts, CHANCE, axis=0) for x in sums])
    applied = fit.apply(returns)
    rng = np.random.default_rng(0)
    radii = np.sqrt(rng.chisquare(fit.nu, PEER_PATHS) / fit.nu)
    uncorrelated = rng.standard_normal((PEER_PATHS, returns.shape[1])) / radii[:, None]
    grid = np.sinh(np.linspace(-4, 4, 801))
    degrees = [fit.params[name, "nu"] if fit.model.copula else fit.nu for name in returns]
    # Each margin's innovation, as a function of the copula's variable.
    shocks = [stats.t.ppf(stats.t.cdf(grid, fit.nu), nu) * np.sqrt(1 - 2 / nu) for nu in degrees]
    means = np.array([fit.params[name, "mu"] for name in returns])
    correlations = np.asarray(applied.conditional_correlation)
    volatilities = np.asarray(applied.conditional_volatility)
    risks = []
    for row in origins:
        x = uncorrelated @ np.linalg.cholesky(correlations[row]).T
        z = np.column_stack([np.interp(a, grid, b) for a, b in zip(x.T, shocks, strict=True)])
        risks.append(
            -np.quantile(np.expm1(means + volatilities[row] * z) @ amounts, CHANCE, axis=0)
        )
    return np.array(risks)


def our_risks(result, rows, horizon):
    """Those of `backtest`, for all the books from one set of scenarios."""
    engine = _results._engine(result, horizon, None, 0, _results._BACKTEST_DRAWS)
    draws = engine.returns(rows[0] - 1, rows[-1])
    if horizon > 1:
        draws = (next(engine.returns(row - 1, row)) for row in rows)
    profits = (np.expm1(returns) @ AMOUNTS for returns in draws)
    return np.array([-np.quantile(each, CHANCE, axis=0) for each in profits])


def single_risks(returns, amounts, horizon):
    """Those of `auto` on the book's own return."""
    own = np.log1p(np.expm1(returns) @ amounts)
    test = je.auto(own[:FITTED]).fit().backtest(own[FITTED:], horizon=horizon, position=1.0)
    return test.frame["value_at_risk"].to_numpy()[scored_rows(returns, horizon) - FITTED]


def study(name, returns, bars, horizon):
    warnings.simplefilter("ignore")
    early = returns[:FITTED]
    margins = {
        asset: je.auto(bars[asset][: FITTED + 1] if asset in bars else early[asset]).fit()
        for asset in returns
    }
    fit = je.Portfolio(margins, AMOUNTS[:, 0]).fit()
    result = fit.append(returns[FITTED:], bars=bars)
    peers = {"copula": peer_fit(early, "t")}
    if horizon == 1:
        peers["DCC"] = peer_fit(early, None)
    peer_score = np.asarray(peers["copula"].apply(returns).loglik_obs)
    lead = 1000 * (result.llf_obs - peer_score)[FITTED:].mean() / returns.shape[1]

    rows = scored_rows(returns, horizon)
    profits = np.expm1(returns.rolling(horizon).sum()) @ AMOUNTS
    risks = {key: peer_risks(peer, returns, AMOUNTS, horizon) for key, peer in peers.items()}
    risks["Portfolio"] = our_risks(result, rows, horizon)
    risks["historical"] = -profits.rolling(HISTORY).quantile(CHANCE).to_numpy()[rows - 1]
    if horizon == 1 and not bars:
        each = [single_risks(returns, amounts, horizon) for amounts in AMOUNTS.T]
        risks["own return"] = np.column_stack(each)
    errors = {key: risk + profits.to_numpy()[rows + horizon - 1] for key, risk in risks.items()}
    violations = pd.DataFrame({key: (error < 0).mean(axis=0) for key, error in errors.items()})
    losses = pd.DataFrame({key: (e * (CHANCE - (e < 0))).mean(axis=0) for key, e in errors.items()})
    excess = losses.div(losses["copula"], axis=0).drop(columns="copula") - 1
    table = 100 * pd.concat({"violations, %": violations, "loss, %": excess}, axis=1)
    table["lead", "per asset"] = lead
    print(name, returns.index[[0, FITTED, -1]].date, fit.params.round(3).to_dict())
    return table.groupby(np.where((AMOUNTS > 0).all(axis=0), "long only", "long, short")).mean()


def timed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return result, round(time.process_time() - began, 1)


def speed(returns, counts):
    """CPU seconds for ten assets, and for larger `counts` of assets that are made from them."""
    je.Portfolio(returns[:500], np.ones(10)).fit().forecast(2)
    for count in [10, *counts]:
        # Each further asset is one of the ten, plus another of them at other dates.
        shifts = [(47 * k, k) for k in range(1, count // 10)]
        further = [returns + 0.7 * np.roll(returns, shift, (0, 1)) for shift in shifts]
        frame = pd.concat([returns, *further], axis=1, ignore_index=True)
        fit, fit_time = timed(je.Portfolio(frame, np.ones(count)).fit)
        forecasts = [timed(fit.forecast, horizon)[1] for horizon in (1, 10)]
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{count} assets: fit {fit_time}, forecasts of 1 and 10 days {forecasts}")
        print(f"Converged: {fit.converged}. Peak memory so far: {memory:.2f} GB", flush=True)
    peer_fit(returns[:300], "t")
    print("multiarch, 10 assets:", timed(peer_fit, returns, "t")[1])


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--bars", action="store_true")
    parser.add_argument("--horizon", type=int, default=1)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--speed", type=int, nargs="+", metavar="ASSETS")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    sets = {name: read_set(args.folders, SETS[name], args.bars) for name in args.sets}
    if args.speed:
        returns, _ = sets[args.sets[0]]
        speed(returns[:FITTED], args.speed)
        return
    jobs = (delayed(study)(name, *data, args.horizon) for name, data in sets.items())
    table = pd.concat(Parallel(n_jobs=-1)(jobs), keys=sets)
    print(table.round(2).to_string())
    print(table.groupby(level=1).mean().round(2).to_string())


if __name__ == "__main__":
    main()
