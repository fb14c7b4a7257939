"""The bridge, a simulated barrier and a network's forecast, each against a yardstick.

- `bridge`: `to_risk_neutral(vix=...)` for the SVCJ of docs/extending.md, against `HestonHawkes`.
- `barrier`: a daily one-year barrier under `HestonHawkes`, against drawing a normal for each date.
- `network`: `MultivariateHawkes.forecast` with 30 types, against the fit.

Times are CPU seconds. Each job first runs once on a small case, so that compiling is left out.

    python benchmarks/repeated_jobs.py [bridge] [barrier] [network]
"""

import re
import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np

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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for job in bridge, barrier, network:
        if job.__name__ in sys.argv[1:] or not sys.argv[1:]:
            job()
