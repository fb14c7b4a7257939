"""`MultivariateHawkes` on five types, against PyPI's `intensify` and `hawkes-rs`, and its memory.

`hawkes-rs` shares its module's name with `Hawkes`, so the peers need an environment of their own:

    python3 -m venv peers && peers/bin/pip install intensify hawkes-rs
    python benchmarks/multivariate_speed.py peers/bin/python
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np

import jumpest as je

TYPES, END = 5, 21_000.0
PEER = """
import json, sys, time, numpy as np
events, end = list(np.load(sys.argv[1]).values()), float(sys.argv[3])
if sys.argv[2] == "pair":
    import intensify as its
    kernels = [[its.ExponentialKernel(0.1, 1.0) for _ in events] for _ in events]
    model = its.MultivariateHawkes(len(events), [0.5] * len(events), kernels)
    began = time.process_time()
    llf = model.fit(events, T=end, fit_decay=True).log_likelihood
else:
    from hawkes import multivariate
    began = time.process_time()
    llf = -multivariate.fit(events, horizon=end).negative_log_likelihood
print(json.dumps([time.process_time() - began, float(llf)]))
"""


def events_of(decay, end):
    rng = np.random.default_rng(0)
    masses = rng.uniform(0.03, 0.12, (TYPES, TYPES)) + 0.2 * np.eye(TYPES)
    decays = rng.uniform(1, 4, masses.shape) if decay == "pair" else np.full(masses.shape, 2.0)
    params = {f"baseline[{i}]": 0.4 for i in range(TYPES)}
    for (i, j), mass in np.ndenumerate(masses):
        params |= {f"excitation[{i}<-{j}]": mass * decays[i, j], f"decay[{i}<-{j}]": decays[i, j]}
    return je.MultivariateHawkes.simulate(params, end, rng=0)


def ours(events, decay, end):
    began = time.process_time()
    result = je.MultivariateHawkes(events["time"], events["type"], end=end, decay=decay).fit()
    assert result.bse.notna().all()
    return time.process_time() - began, result.llf


def peer(python, events, decay):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            f"{folder}/events", *(part.to_numpy() for _, part in events.groupby("type")["time"])
        )
        command = [python, "-c", PEER, f"{folder}/events.npz", decay, str(END)]
        return json.loads(
            subprocess.run(command, capture_output=True, check=True).stdout.splitlines()[-1]
        )


def main(python):
    warnings.simplefilter("ignore")
    for decay, name in ("pair", "intensify"), ("shared", "hawkes-rs"):
        events = events_of(decay, END)
        (seconds, llf), (theirs, their_llf) = (
            min(run() for _ in range(3))
            for run in (
                lambda e=events, d=decay: ours(e, d, END),
                lambda e=events, d=decay: peer(python, e, d),
            )
        )
        print(
            f"{len(events):,} events, decay={decay}: {seconds:.2f} s, {name} {theirs:.2f} s, "
            f"{theirs / seconds:.1f} times as fast; log-likelihood higher by {llf - their_llf:.3f}"
        )
    events = events_of("pair", 10.4 * END)
    seconds, peak = (
        ours(events, "pair", 10.4 * END)[0],
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    print(f"{len(events):,} events: {seconds:.1f} s, {peak / 1024:.0f} MB at most")


if __name__ == "__main__":
    main(*sys.argv[1:])
