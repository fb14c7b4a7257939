"""By simulation: the false alarms of the intraday detector, and the jumps that it finds.

python benchmarks/intraday_jumps.py [samples]
"""

import sys
import warnings
from itertools import takewhile

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import jumpest as je

ALPHAS = 0.01, 0.05, 0.2


def quiet_bars(days, minutes, seed):
    """Returns with no jumps: U-shaped volatility that drifts from day to day, and large nights."""
    rng, count = np.random.default_rng(seed), 390 // minutes
    clock = pd.to_timedelta(570 + minutes * np.arange(count + 1), "min")
    times = pd.DatetimeIndex(
        np.add.outer(pd.bdate_range("2023", periods=days).values, clock.values).ravel()
    )
    x = np.linspace(0, 1, count)
    shape = np.append(10, 0.7 + 2 * np.exp(-10 * x) + np.exp(-12 * (1 - x)))
    level = np.exp(0.03 * rng.standard_normal(days).cumsum())
    return pd.Series(5e-4 * np.outer(level, shape).ravel() * rng.standard_normal(len(times)), times)


def as_given(prices, rng):
    return prices


def in_utc(prices, rng):
    return prices.tz_localize("America/New_York").tz_convert("UTC")


def filled_nights(prices, rng):
    return prices.resample("5min").ffill()


def longer_bars_first(prices, rng):
    return prices[(prices.index > prices.index.mean()) | (prices.index.minute % 30 == 0)]


def stale_prices(prices, rng):
    return prices.mask(rng.random(len(prices)) < 0.6).ffill()


def whole_ticks(prices, rng):
    return (prices / 1e-3).round() * 1e-3


def detect(returns, alpha=0.01):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return je.detect_jumps(returns, "lee_mykland", alpha=alpha)


def alarms(days, minutes, spoil, seed):
    prices = np.exp(quiet_bars(days, minutes, seed).cumsum())
    returns = np.log(spoil(prices, np.random.default_rng([seed, 1]))).diff()
    # With no alarm at one alpha, there is none at a smaller one.
    alarmed = list(takewhile(lambda alpha: len(detect(returns, alpha)), reversed(ALPHAS)))
    return [alpha in alarmed for alpha in ALPHAS]


def releases_found(size, seed):
    """The share found of jumps at 14:00 on 30% of 200 days, of `size` standard deviations."""
    returns, rng = quiet_bars(200, 5, seed), np.random.default_rng([seed, 1])
    around = returns.between_time("12:00", "14:30")
    deviations = around.groupby(around.index.date).std().rolling(9, 1, center=True).mean()
    # The first days fill the detector's window.
    days = rng.choice(np.arange(2, 200), 60, replace=False)
    times = returns.at_time("14:00").index[days]
    returns[times] += size * deviations.to_numpy()[days] * rng.choice([-1, 1], len(days))
    return detect(returns).flags[times].mean()


def main(samples=100):
    def study(count, function, *arguments):
        runs = Parallel(n_jobs=-1)(delayed(function)(*arguments, seed) for seed in range(count))
        return np.mean(runs, axis=0).round(3)

    cases = [(250, 5), (60, 5), (20, 5), (60, 1), (500, 30)]
    cases = [(days, minutes, as_given) for days, minutes in cases]
    flaws = in_utc, filled_nights, longer_bars_first, stale_prices, whole_ticks
    for days, minutes, spoil in cases + [(60, 5, flaw) for flaw in flaws]:
        rates = study(int(samples), alarms, days, minutes, spoil)
        print(
            f"{days} days of {minutes}-minute bars, {spoil.__name__}: alarms at {ALPHAS}: {rates}"
        )
    for size in 6, 8, 10, 15:
        print(f"Releases of {size} standard deviations: {study(20, releases_found, size)} found")


if __name__ == "__main__":
    main(*sys.argv[1:])
