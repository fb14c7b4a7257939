"""By simulation: the coverage of intervals, and the size of the test of a link.

python benchmarks/event_inference.py [samples]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import jumpest as je

SESSIONS = [(400.0 * day, 400.0 * day + 150) for day in range(10)]
TWO_TYPES = {"baseline[a]": 0.5, "baseline[b]": 0.4, "excitation[a<-a]": 1.2}
TWO_TYPES |= {"excitation[a<-b]": 0.0, "excitation[b<-a]": 1.6, "excitation[b<-b]": 0.8}
PAIRS = {"decay[a<-a]": 3.0, "decay[a<-b]": 1.0, "decay[b<-a]": 6.0, "decay[b<-b]": 2.0}
POWER_LAW = {"baseline": 0.5, "scale": 0.02, "offset": 0.02, "exponent": 1.3, "mark_weight": 1.0}


def truths():
    """Results at known values, whose models can draw samples like their own data."""
    rng, found = np.random.default_rng(0), {}
    times = je.Hawkes.simulate(
        {"baseline": 1, "excitation": 2, "decay": 4}, 4000, rng=0, sessions=SESSIONS
    )
    model = je.Hawkes(times, sessions=SESSIONS, seasonality=(400, 4))
    found["Hawkes, sessions and season"] = model.fix([1, 2, 4, -0.8, -1.2, -0.8, 0.0])
    events = je.PowerLawHawkes.simulate(POWER_LAW, 2000, rng=0, marks=rng.exponential(0.4, 500))
    found["PowerLawHawkes"] = je.PowerLawHawkes(events["time"], 2000, events["mark"]).fix(POWER_LAW)
    linked = TWO_TYPES | PAIRS | {"excitation[a<-b]": 0.2}
    events = je.MultivariateHawkes.simulate(linked, 3000, rng=0)
    found["MultivariateHawkes"] = je.MultivariateHawkes(
        events["time"], events["type"], end=3000
    ).fix(linked)
    for days in 5000, 12_000:
        model = je.POTHawkes(rng.normal(0, 0.01, days), 0.95, tails="separate", sizes="pareto")
        values = [3, 3, 8, 3, 8, 3, 20, 12, 0.007, 0.2, 0.007, 0.1]
        found[f"POTHawkes, separate tails, {days} days"] = model.fix(values)
    frame = pd.DataFrame(rng.normal(0, 0.01, (5000, 2)), columns=["a", "b"])
    found["Contagion"] = je.Contagion(frame).fix([4, 4, 10, 6, 12, 10, 25, 35, 0.5])
    return found


def covered(truth, seed):
    model = truth.model
    sample = model._builder.with_data(
        model._builder.simulate_data(truth.params.to_dict(), np.random.default_rng(seed))
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ends = sample.fit().conf_int()
    return (ends["lower"] < truth.params) & (truth.params < ends["upper"])


def link_pvalue(decay, end, seed):
    params = TWO_TYPES | (PAIRS if decay == "pair" else {"decay": 3.0})
    events = je.MultivariateHawkes.simulate(params, end, rng=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = je.MultivariateHawkes(events["time"], events["type"], end=end, decay=decay).fit()
    return fit.test_excitation()["pvalue"]["a", "b"]


def main(samples=400):
    def study(function, *arguments):
        return Parallel(n_jobs=-1)(
            delayed(function)(*arguments, seed) for seed in range(int(samples))
        )

    for decay, end in ("shared", 3000), ("pair", 300), ("pair", 3000):
        pvalues = np.array(study(link_pvalue, decay, end))
        rates = [float(np.mean(pvalues < level)) for level in (0.01, 0.05, 0.1)]
        print(f"No link, decay={decay}, end={end}: rejected at 1%, 5% and 10%: {rates}")
    for name, truth in truths().items():
        shares = pd.DataFrame(study(covered, truth)).mean()
        print(f"{name}: coverage from {shares.min():.3f} ({shares.idxmin()}) to {shares.max():.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
