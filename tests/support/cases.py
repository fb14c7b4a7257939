"""Parameter sets and small helpers that many tests share."""

import os
import subprocess
import sys
import typing
import warnings
from pathlib import Path

import numpy as np
import pytest

import jumpest as je

ROOT = Path(__file__).parents[2]

# Table 2 of Hainaut and Deelstra.
TABLE_2 = {"mu": 0.1620, "sigma": 0.1084, "baseline": 2.83, "excitation": 17.01, "decay": 20.83}
TABLE_2 |= {"p_up": 0.40, "rate_up": 47.41, "rate_down": 46.87}
CLUSTERED = TABLE_2 | {"baseline": 10.0, "excitation": 18.0, "decay": 30.0, "rate_down": 35.0}
# Several jumps a day, mostly downward.
BUSY = {"mu": 0.1, "sigma": 0.067, "baseline": 60.0, "excitation": 110.0, "decay": 114.0}
BUSY |= {"p_up": 0.11, "rate_up": 220.0, "rate_down": 300.0}
MERTON = {"mu": 0.07, "sigma": 0.12, "jump_rate": 30.0, "mean": -0.01, "std": 0.03}
KOU = {
    "mu": 0.07,
    "sigma": 0.12,
    "jump_rate": 30.0,
    "p_up": 0.35,
    "rate_up": 55.0,
    "rate_down": 40.0,
}


def process(values, **options):
    """The process that a model with these parameters describes."""
    values = dict(values)
    law = je.NormalJumps if "std" in values else je.DoubleExponentialJumps
    names = ("mean", "std") if "std" in values else ("p_up", "rate_up", "rate_down")
    jumps = law(**{name: values.pop(name) for name in names})
    kind = je.SESJDProcess if "decay" in values else je.JumpDiffusionProcess
    return kind(**values, jumps=jumps, **options)


def allowing(categories, function, *args, **options):
    """Call `function`, and let the warnings of these `categories` pass: one class, or a union.

    Any other warning of jumpest's still fails the test. `pytest.warns` also demands the warning.
    """
    with warnings.catch_warnings():
        for category in typing.get_args(categories) or [categories]:
            warnings.simplefilter("ignore", category)
        return function(*args, **options)


def differences(function, values, step=1e-5):
    """Central differences of `function` by the logarithm of each value in a dict."""
    moved = [
        [function(values | {k: v * (1 + s * step)}) for s in (1, -1)] for k, v in values.items()
    ]
    return np.array([(up - down) / (2 * step) for up, down in moved])


def outside_file(*parts):
    """A third-party file from the folder beside the checkout, which may be absent."""
    path = ROOT.parent.joinpath("shared", "data", *parts)
    if not path.exists():
        pytest.skip(f"the third-party file {'/'.join(parts)} is not distributed with the project")
    return path


HESTON = {"mu": 0.05, "kappa": 5.0, "theta": 0.04, "sigma_v": 0.7, "rho": -0.75}
GAMMA = {"mu": 0.07, "baseline": 20.0, "excitation": 3000.0, "decay": 20.0, "size_rate": 200.0}
GAMMA |= {"leverage": 1.2, "variance_floor": 0.006}
NORMAL_JUMPS = {"mu": 0.1, "sigma": 0.11, "baseline": 8.0, "excitation": 22.0, "decay": 30.0}
NORMAL_JUMPS |= {"mean": -0.01, "std": 0.025}
# For each affine model: what builds it from returns, and values in its order.
AFFINE = {
    "hawkes": (je.HawkesJumpDiffusion, CLUSTERED),
    "hawkes-busy": (je.HawkesJumpDiffusion, BUSY),
    "hawkes-normal": (
        lambda returns, **options: je.HawkesJumpDiffusion(returns, "normal", **options),
        NORMAL_JUMPS,
    ),
    "gamma": (je.GammaOUHawkes, GAMMA),
    "heston": (je.Heston, HESTON),
    "bates": (je.Bates, HESTON | {"jump_rate": 6.0, "mean": -0.025, "std": 0.03}),
    "hkde": (
        je.HKDE,
        HESTON | {"jump_rate": 12.0, "p_up": 0.35, "rate_up": 50.0, "rate_down": 35.0},
    ),
}


def affine_returns(name, steps, seed):
    """Returns from one of `AFFINE`, once it has forgotten its first state."""
    build, values = AFFINE[name]
    started = build(je.datasets.sp500_returns())._processes.at_rest(values)
    return started.simulate(steps + 500, rng=seed)[0].to_numpy()[500:]


def fault(name):
    """A small made-up file in the form of some vendor's."""
    return ROOT / "tests" / "faults" / name


def run_python(*arguments, **environment):
    """What a new Python process prints. It must succeed."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        check=False,
        env=os.environ | {name: str(value) for name, value in environment.items()},
    )
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode(errors="replace")


# The threshold of all three is 0.025. The first are the values that have reference prices.
THRESHOLD = 0.025
RARE = {
    "mu": 0.05,
    "variance_floor": 0.004,
    "kappa": 8.0,
    "theta": 0.026,
    "sigma_v": 0.7,
    "rho": -0.8,
}
RARE |= {
    "baseline": 1.2,
    "excitation": 70.0,
    "decay": 100.0,
    "p_up": 0.3,
    "excess_rate": 85.0,
    "cojump": 0.5,
}
# Each penalised quantity is about one standard deviation of its prior from the centre.
OFF_CENTRE = {
    "mu": 0.1,
    "variance_floor": 0.015,
    "kappa": 3.5,
    "theta": 0.03,
    "sigma_v": 0.4,
    "rho": -0.4,
}
OFF_CENTRE |= {
    "baseline": 7.0,
    "excitation": 6.0,
    "decay": 18.0,
    "p_up": 0.7,
    "excess_rate": 48.0,
    "cojump": 0.15,
}
TWO_FACTORS = {"mu": 0.02, "kappa": 15.0, "theta": 0.018, "sigma_v": 0.9, "rho": -0.85}
TWO_FACTORS |= {"kappa_slow": 1.0, "theta_slow": 0.012, "sigma_v_slow": 0.17, "rho_slow": -0.5}
TWO_FACTORS |= {
    "baseline": 0.7,
    "excitation": 40.0,
    "decay": 55.0,
    "p_up": 0.25,
    "excess_rate": 85.0,
    "cojump": 1.2,
}


def heston_hawkes(returns, values):
    """The model that has these parameters."""
    return je.HestonHawkes(returns, THRESHOLD, 1 + ("kappa_slow" in values))


def heston_hawkes_paths(values, steps, seed):
    """One path's returns, jumps and intensity, once it has forgotten its first state."""
    started = heston_hawkes(je.datasets.sp500_returns(), values)._processes.at_rest(values)
    return [frame[0].to_numpy()[1500:] for frame in started.simulate_paths(steps + 1500, rng=seed)]
