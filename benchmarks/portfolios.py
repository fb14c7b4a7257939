"""`Portfolio` against multiarch, historical simulation, and a fit to the book's own return.

    python benchmarks/portfolios.py folder [folder ...] [--horizon 10] [--sets NAME ...]
    python benchmarks/portfolios.py folder [folder ...] --speed

The folders hold daily prices, in files named as in `SETS`. Every method gets the closes of the
dates that all ten assets share: 2,500 to fit, and up to 1,500 to score with no refit. multiarch has
GJR-t margins, with its Student copula or with Student DCC. A loss is the quantile loss of the 99%
value at risk, in percent above that of multiarch's copula. Over several days, every such sum is
scored once.
"""

import argparse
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

SETS = {
    "funds": "SPY QQQ IWM TLT GLD XLE EEM AAPL JPM KO",
    "stocks": "AMZN GS HD IBM INTC MRK NFLX NVDA PG UNH",
    "world": "SP500 TSX BOVESPA DAX CAC FTSE NIKKEI HSI KOSPI ASX200",
}
BOOKS = {
    "equal": np.ones(10),
    "graded": np.arange(1.0, 11.0),
    "alternating": np.resize([1.0, -1.0], 10),
    "halves": np.repeat([1.0, -1.0], 5),
}
CHANCE = 0.01
HISTORY = 500
PEER_PATHS = 20_000


def read_set(folders, names):
    paths = {path.stem: path for folder in folders for path in folder.glob("*.csv")}
    prices = pd.DataFrame({name: je.read_prices(paths[name]) for name in names.split()})
    return np.log(prices.dropna()).diff().dropna().iloc[-WINDOW:]


def peer_fit(returns, copula):
    return multiarch.DCC(returns, vol="gjr", dist="t", copula=copula).fit()


def peer_risks(fit, returns, amounts, horizon):
    """The value at risk of each book, for every sum of `horizon` scored returns that is kept."""
    origins = range(FITTED, len(returns) - horizon + 1, horizon)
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


def study(name, returns, horizon):
    warnings.simplefilter("ignore")
    amounts = np.column_stack([book / np.abs(book).sum() for book in BOOKS.values()])
    early, later = returns[:FITTED], returns[FITTED:]
    fit = je.Portfolio(early, amounts[:, 0]).fit()
    peers = {"copula": peer_fit(early, "t"), "DCC": peer_fit(early, None)}
    peer_score = np.asarray(peers["copula"].apply(returns).loglik_obs)[FITTED:]
    lead = 1000 * (fit.append(later).llf_obs[FITTED:] - peer_score).mean() / returns.shape[1]
    by_peer = {key: peer_risks(peer, returns, amounts, horizon) for key, peer in peers.items()}
    rows = {}
    for column, book in enumerate(BOOKS):
        frame = fit.with_positions(amounts[:, column]).backtest(later, horizon=horizon).frame
        own = np.log1p(np.expm1(returns) @ amounts[:, column])
        sums = np.expm1(returns.rolling(horizon).sum()) @ amounts[:, column]
        single = je.auto(own[:FITTED]).fit().backtest(own[FITTED:], horizon=horizon, position=1.0)
        risks = {
            "Portfolio": frame["value_at_risk"],
            "fit to the book": single.frame["value_at_risk"],
            "historical": -sums.rolling(HISTORY).quantile(CHANCE).shift(horizon)[frame.index],
        }
        risks = {key: risk.to_numpy()[::horizon] for key, risk in risks.items()}
        risks |= {key: risk[:, column] for key, risk in by_peer.items()}
        errors = pd.DataFrame(risks).sub(frame["loss"].to_numpy()[::horizon], axis=0)
        losses = (errors * (CHANCE - (errors < 0))).mean()
        rows[name, book] = pd.concat(
            {
                "violations, %": 100 * (errors < 0).mean(),
                "loss, %": 100 * (losses / losses["copula"] - 1).drop("copula"),
                "lead": pd.Series({"per asset": lead}),
            }
        )
    print(name, fit.params.round(3).to_dict())
    return pd.DataFrame(rows).T


def speed(returns):
    """CPU seconds for ten assets, and for a hundred that are made from them."""
    warnings.simplefilter("ignore")

    def seconds(function, *arguments):
        began = time.process_time()
        function(*arguments)
        return time.process_time() - began

    def ours(frame):
        je.Portfolio(frame, np.ones(frame.shape[1])).fit()

    ours(returns)
    peer_fit(returns[:300], "t")
    # Each further asset is one of the ten, plus another of them at other dates.
    columns = [returns + 0.7 * np.roll(returns, (97 * k, k), (0, 1)) for k in range(1, 11)]
    hundred = pd.concat(columns, axis=1, ignore_index=True)
    times = {"ten": seconds(ours, returns), "multiarch": seconds(peer_fit, returns, "t")}
    times["hundred"] = seconds(ours, hundred)
    print({name: round(value, 1) for name, value in times.items()})
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--horizon", type=int, default=1)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--speed", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    sets = {name: read_set(args.folders, SETS[name]) for name in args.sets}
    if args.speed:
        speed(next(iter(sets.values()))[:FITTED])
        return
    tables = Parallel(n_jobs=-1)(delayed(study)(*each, args.horizon) for each in sets.items())
    table = pd.concat(tables)
    print(table.round(2).to_string())
    is_long = [(BOOKS[book] > 0).all() for _, book in table.index]
    print(
        table.groupby(np.where(is_long, "long only", "long and short")).mean().round(2).to_string()
    )


if __name__ == "__main__":
    main()
