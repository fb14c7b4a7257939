"""The bridge, a simulated barrier, a network's forecast and a new day, each against a yardstick.

- `bridge`: `to_risk_neutral(vix=...)` for the SVCJ of docs/extending.md, against `HestonHawkes`.
- `barrier`: a daily one-year barrier under `HestonHawkes`, against drawing a normal for each date.
- `network`: `MultivariateHawkes.forecast` with 30 types, against the fit.
- `append`: a new day and its value at risk after 25,000 returns, against the same after 2,500.

Times are CPU seconds. Each job first runs once on a small case, so that compiling is left out.

    python benchmarks/repeated_jobs.py [bridge] [barrier] [network] [append]
"""

import re
import statistics
import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from startup import sample_bars

import jumpest as je

PAGE = Path(__file__).parents[1] / "docs" / "extending.md"
RETURNS = je.datasets.sp500_returns("2009", "2018")
MARKETS = {
    "one level": 18.0,
    "three tenors": {30: 18.0, 93: 19.5, 184: 21.0},
    "a history": je.datasets.vix()[:"2018"],
}
DATES = 252
BARRIERS = {
    "down-and-out call": je.Barrier(100, 1.0, DATES, lower=80),
    "down-and-in put": je.Barrier(100, 1.0, DATES, lower=80, knock="in", kind="put"),
    "up-and-out call": je.Barrier(100, 1.0, DATES, upper=120),
}
PATHS = 100_000
TYPES = 30
END = 1000.0
HISTORIES = 2_500, 25_000
NEW_DAYS = 20
ASSETS = 5


def timed(function, *arguments, **options):
    began = time.process_time()
    return function(*arguments, **options), time.process_time() - began


def svcj_model():
    """The model that the page defines."""
    names = {"__name__": __name__}
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)[1], names)
    return names["SVCJ"]


def bridge():
    fits = svcj_model()(RETURNS).fit(fixed={"jump_rate": 2}), je.HestonHawkes(RETURNS).fit()
    for fit in fits:
        fit.to_risk_neutral(rate=0.02, vix=MARKETS["a history"][-30:])
    for name, vix in MARKETS.items():
        own, built_in = (
            min(timed(fit.to_risk_neutral, rate=0.02, vix=vix)[1] for _ in range(3)) for fit in fits
        )
        print(
            f"Bridge with {name}: SVCJ {own:.2f} s, HestonHawkes {built_in:.2f} s, "
            f"ratio {own / built_in:.1f}"
        )


def barrier():
    q = je.HestonHawkes(RETURNS).fit().to_risk_neutral(rate=0.02, vix=18.0)
    normals = np.random.default_rng(0).standard_normal
    for name, contract in BARRIERS.items():
        q.monte_carlo(contract, spot=100, paths=100)
        (value, error), seconds = timed(q.monte_carlo, contract, spot=100, paths=PATHS, rng=0)
        yardstick = sum(timed(normals, PATHS)[1] for _ in range(DATES))
        print(
            f"{name.capitalize()}: {value:.4f} with a standard error of {error:.4f}, "
            f"{seconds:.2f} s, {seconds / yardstick:.1f} times the normals; "
            f"{seconds * (error / 0.01) ** 2:.2f} s for a standard error of 0.01"
        )


def network_events(types):
    rng = np.random.default_rng(0)
    masses = rng.uniform(0.2, 0.8, (types, types)) / types + 0.2 * np.eye(types)
    decays = rng.uniform(1, 4, masses.shape)
    params = {f"baseline[{i}]": 0.2 for i in range(types)}
    for (i, j), mass in np.ndenumerate(masses):
        params |= {f"excitation[{i}<-{j}]": mass * decays[i, j], f"decay[{i}<-{j}]": decays[i, j]}
    return je.MultivariateHawkes.simulate(params, END, rng=0)


def network():
    few = network_events(2)
    events = network_events(TYPES)
    for decay in "shared", "pair":
        je.MultivariateHawkes(few["time"], few["type"], end=END, decay=decay).fit().forecast(1)
        model = je.MultivariateHawkes(events["time"], events["type"], end=END, decay=decay)
        result, fitting = timed(model.fit)
        print(f"{len(events):,} events, decay={decay}: the fit takes {fitting:.2f} s")
        for horizon in 1, 10, 1000, np.arange(1, 11):
            seconds = timed(result.forecast, horizon)[1]
            tracemalloc.start()
            result.forecast(horizon)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(
                f"  forecast({horizon}): {seconds:.2f} s, {seconds / fitting:.2f} of the fit, "
                f"{peak / 1e6:.0f} MB"
            )


def history(bars, count):
    """`count` returns, from the `bars` over and over with no drift, and series to go with them."""
    sample = je.log_returns(bars["close"]).to_numpy()
    rows = np.arange(count + 1) % len(sample)
    closes = 1000 * np.exp((sample - sample.mean())[rows].cumsum())
    shapes = bars.div(bars["close"], axis=0).to_numpy()[1:]
    dates = pd.DatetimeIndex(pd.bdate_range(end="2025-12-31", periods=count + 1), freq=None)
    long_bars = pd.DataFrame(shapes[rows] * closes[:, None], dates, bars.columns)
    returns = je.log_returns(long_bars["close"])
    variance = (returns**2).ewm(span=10).mean().reindex(dates).bfill()
    noise = np.exp(np.random.default_rng(0).normal(0, 0.3, (2, len(dates))))
    realized = variance * noise[0]
    return returns, {
        "bars": long_bars,
        "implied": 100 * np.sqrt(252 * (returns**2).ewm(span=40).mean().reindex(dates).bfill()),
        "realized": pd.DataFrame({"rv": realized, "bv": realized / (1 + noise[1] / 10)}),
        "events": {"earnings": dates[::-63][::-1]},
    }


def daily_seconds(fit, returns, series):
    """For each of the last returns, the time to append it and to forecast."""
    result = fit.apply(returns[:-NEW_DAYS], **series)
    for row in range(len(returns) - NEW_DAYS, len(returns)):
        day = returns[row : row + 1]
        dates = returns.index[row - 1 : row + 1]
        latest = {name: series[name].loc[dates] for name in ("bars", "realized") if name in series}
        began = time.process_time()
        result = result.append(day, **latest)
        result.forecast().value_at_risk(0.99)
        yield time.process_time() - began


def report_days(name, short_days, long_days):
    # The two lengths take turns, so that a change in the machine's load reaches both.
    times = list(zip(short_days, long_days, strict=True))
    short, long = (1e3 * statistics.median(side) for side in zip(*times, strict=True))
    print(f"{name:<36}{short:8.1f} ms{long:8.1f} ms   ratio {long / short:.2f}", flush=True)


def correlated(returns):
    """Assets that each have these returns, and those of some days before."""
    own = [np.roll(returns, lag) for lag in range(1, ASSETS + 1)]
    return pd.DataFrame({f"asset {k}": 0.8 * returns + 0.6 * each for k, each in enumerate(own)})


def append():
    bars = sample_bars(None)
    histories = [history(bars, count + NEW_DAYS) for count in HISTORIES]
    sample, sample_series = histories[0]
    # By name: the model, and the series that it takes.
    cases = {
        "auto on bars": (lambda _, bars: je.auto(bars), ["bars"]),
        "auto on closes": (je.auto, []),
        "auto with events": (je.auto, ["events"]),
        "auto with an implied volatility": (je.auto, ["implied"]),
        "HestonHawkes with bipower variation": (je.HestonHawkes, ["realized"]),
        "Heston": (je.Heston, []),
        "SESJD": (je.SESJD, []),
        "POTHawkes": (je.POTHawkes, []),
        "Gaussian": (je.Gaussian, []),
        "Merton": (je.Merton, []),
        "Kou": (je.Kou, []),
    }
    for name, (model, needs) in cases.items():
        fit = model(sample, **{need: sample_series[need] for need in needs}).fit()
        days = [daily_seconds(fit, r, {need: s[need] for need in needs}) for r, s in histories]
        report_days(name, *days)
    assets = correlated(sample)
    book = je.Portfolio(assets, dict.fromkeys(assets, 1e6)).fit()
    days = [daily_seconds(book, correlated(returns), {}) for returns, _ in histories]
    report_days(f"Portfolio of {ASSETS} assets", *days)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for job in bridge, barrier, network, append:
        if job.__name__ in sys.argv[1:] or not sys.argv[1:]:
            job()
