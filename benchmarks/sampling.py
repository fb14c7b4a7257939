"""`HawkesJumpDiffusion.sample` on the sample, against the model that a PyMC user would write.

That baseline has a latent indicator of a jump for each day, and a `scan` for the intensity.
To give it a fair chance, the jump's size and sign are integrated out in closed form, it
starts from a peaks-over-threshold fit and its flags, and it is compiled with numba. PyMC
gives the indicators a Gibbs step and the rest NUTS. It has at most one jump a day, so its
posterior is another one. Only its sampling is timed, against the whole of our call.

    python benchmarks/sampling.py [draws of the baseline]
"""

import sys
import time
import warnings

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

import jumpest as je
from jumpest.estimation.bayes._arviz import convergence

NAMES = [
    "mu",
    "sigma",
    "baseline",
    "branching_ratio",
    "half_life_years",
    "p_up",
    "rate_up",
    "rate_down",
]
PERIOD = 1 / 252


def latent_model(returns, defaults):
    with pm.Model() as model:
        mu, sigma, baseline, ratio, half_life, p_up, up, down = (
            getattr(pm, defaults[name][0])(name, *defaults[name][1:]) for name in NAMES
        )
        # The indicators' own prior is flat. The potential gives them their law.
        jumps = pm.Bernoulli("jumps", 0.5, shape=len(returns))
        decay = np.log(2) / half_life
        kept = pt.exp(-decay * PERIOD)
        excess, _ = pytensor.scan(
            lambda jump, last, kept, rise: last * kept + rise * jump,
            sequences=jumps[:-1].astype("float64"),
            outputs_info=pt.zeros((), "float64"),
            non_sequences=[kept, ratio * (1 - kept) / PERIOD],
        )
        hazard = (baseline + pt.concatenate([[0.0], excess])) * PERIOD
        compensator = p_up / (up - 1) - (1 - p_up) / (down + 1)
        x, noise = (
            returns - (mu - sigma**2 / 2) * PERIOD + compensator * hazard,
            sigma * PERIOD**0.5,
        )
        sides = (
            pt.log(share) + pm.logp(pm.ExGaussian.dist(0, noise, nu=1 / rate), sign * x)
            for share, rate, sign in ((p_up, up, 1), (1 - p_up, down, -1))
        )
        jumped = pt.log1mexp(-hazard) + pt.logaddexp(*sides)
        pm.Potential(
            "likelihood",
            pt.where(jumps, jumped, pm.logp(pm.Normal.dist(0, noise), x) - hazard).sum(),
        )
    return model


def main(draws):
    warnings.simplefilter("ignore")
    returns = je.datasets.sp500_returns("2007-06-19", "2017-05-22")
    model, began = je.HawkesJumpDiffusion(returns), time.perf_counter()
    posterior = model.sample(rng=0, progress=False)
    seconds = time.perf_counter() - began
    print(posterior.summary())
    ours = posterior.diagnostics["ess_bulk"].min() / seconds
    print(f"jumpest: {seconds:.0f} s, {ours:.2f} effective draws a second", flush=True)

    pot = je.POTHawkes(returns).fit()
    start = model._priors().located(pot.params.to_dict())
    initial = {name: start[name] for name in NAMES} | {
        "jumps": pot.model.jumps.flags.to_numpy().astype(int)
    }
    pytensor.config.mode = "NUMBA"
    with latent_model(returns.to_numpy(), {q.name: q.prior for q in model._priors().quantities}):
        trace = pm.sample(
            draws,
            tune=draws // 2,
            chains=2,
            cores=2,
            initvals=initial,
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
        )
    table = convergence({name: np.array(trace["posterior"][name]) for name in NAMES})
    seconds = trace["posterior"].attrs["sampling_time"]
    theirs = table["ess_bulk"].min() / seconds
    print(
        f"{table.round(2)}\nbaseline: {seconds:.0f} s, {theirs:.3f} a second. Ratio: "
        f"{ours / theirs:.0f}"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
