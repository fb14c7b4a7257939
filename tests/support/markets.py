"""Simulated bars of markets around the world, whose trading days are known by construction."""

import numpy as np
import pandas as pd

# The zone, and each session's start and end in hours from the midnight that begins its date
MARKETS = {
    "New York": ("America/New_York", [(9.5, 16)]),
    "extended hours": ("America/New_York", [(4, 20)]),
    "currencies": ("America/New_York", [(-7, 17)]),
    "futures": ("America/Chicago", [(-7, 16)]),
    "futures with a halt": ("America/Chicago", [(-7, 15), (15.5, 16)]),
    "a short pause": ("America/New_York", [(-6.5, 17)]),
    "grains": ("America/Chicago", [(-5, 7.5), (8.5, 13.5)]),
    "London": ("Europe/London", [(8, 16.5)]),
    "Sydney": ("Australia/Sydney", [(10, 16)]),
    "Wellington": ("Pacific/Auckland", [(10, 17)]),
    "Tokyo": ("Asia/Tokyo", [(9, 11.5), (12.5, 15)]),
    "Hong Kong": ("Asia/Hong_Kong", [(9.5, 12), (13, 16)]),
    "Mumbai": ("Asia/Kolkata", [(9.25, 15.25)]),
}


def market_bars(name, minutes=5, label="close", start="2024-02-26", days=40, seed=0):
    """By timestamp: the `price`, its log `return`, its trading `date`, and whether it is a `night`.

    Volatility is high after the open, and a night's return is large. There are no jumps. With the
    label "both", each session also has a price at its open.
    """
    zone, hours = MARKETS[name]
    ends = [np.arange(60 * a + minutes * (label != "both"), 60 * b + 1, minutes) for a, b in hours]
    clock = np.concatenate(ends) - minutes * (label == "open")
    dates = pd.bdate_range(start, periods=days).repeat(len(clock))
    times = (dates + pd.to_timedelta(np.tile(clock, days), "min")).tz_localize(zone)
    shape = np.tile(1 + 2 * np.exp(-(clock - clock[0]) / 45), days)
    frame = pd.DataFrame({"date": dates, "shape": shape}, times)[~times.duplicated()]
    paused = ~(frame.index.to_series().diff() <= pd.Timedelta(minutes=minutes))
    frame["night"] = paused & ~frame["date"].duplicated()
    noise = np.random.default_rng(seed).standard_normal(len(frame))
    frame["return"] = 2e-4 * minutes**0.5 * frame["shape"].mask(frame["night"], 8) * noise
    frame["price"] = 100 * np.exp(frame["return"].cumsum())
    return frame


def true_measures(frame):
    """Each day's return and realised variance, summed over the days that made the bars."""
    returns = np.log(frame["price"]).diff()
    daily = pd.DataFrame({"return": returns, "rv": returns.mask(frame["night"]) ** 2})
    daily = daily.groupby(frame["date"]).sum()
    daily.iloc[0, 0] = np.nan
    return daily
