"""`Hawkes` against the PyPI package of that name on a million events, in one run.

python benchmarks/hawkes_speed.py
"""

import Hawkes as peer
from speed import race

import jumpest as je

END = 1e6
DESIGNS = {
    "ratio 0.6": {"baseline": 0.4, "excitation": 0.9, "decay": 1.5},
    "ratio 0.95": {"baseline": 0.05, "excitation": 0.19, "decay": 0.2},
    "short bursts": {"baseline": 0.7, "excitation": 30.0, "decay": 100.0},
}
KERNELS = {"distinct": (3, 2), "repeated": (4, 4), "far apart": (1000.01, 10)}


def peer_fit(times):
    model = peer.estimator().set_kernel("exp").set_baseline("const")
    model.fit(times, [0, END], opt=["ste"])
    return model


def main():
    assert peer.model.cython_import, "The peer needs a C compiler to run at its full speed."
    print(f"{'':<16}{'jumpest, ms':>12}{'peer, ms':>16}{'ratio':>8}")
    for name, params in DESIGNS.items():
        times = je.Hawkes.simulate(params, END, rng=0)
        race(name, lambda t=times: je.Hawkes(t, end=END).fit().bse, lambda t=times: peer_fit(t), 5)
        lead = je.Hawkes(times, end=END).fit().llf - peer_fit(times).L
        print(f"  {len(times):,} events; our log-likelihood minus the peer's: {lead:+.2e}")

    params = DESIGNS["ratio 0.6"]
    times = je.Hawkes.simulate(params, END, rng=0)
    exponential, carma = je.Hawkes(times, end=END), je.CARMAHawkes(times, (2, 1), end=END)
    print(f"\n{'loglike, roots':<16}{'Hawkes, ms':>12}{'CARMA(2,1), ms':>16}{'ratio':>8}")
    for name, (a1, a2) in KERNELS.items():
        values = [0.4, a1, a2, 0.6 * a2, 0.3]
        race(name, lambda: exponential.loglike(params), lambda v=values: carma.loglike(v), 21)


if __name__ == "__main__":
    main()
