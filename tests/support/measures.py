"""Processes and contracts that the pricing tests and the benchmarks share."""

from pathlib import Path

import pandas as pd

import jumpest as je

REFERENCE = Path(__file__).parents[1] / "reference"
NORMAL = je.NormalJumps(mean=-0.05, std=0.1)
DOUBLE = je.DoubleExponentialJumps(p_up=0.35, rate_up=25.0, rate_down=15.0)
_ROOT = {"v0": 0.03, "kappa": 3.0, "theta": 0.05, "sigma_v": 0.8, "rho": -0.6}
_CLOCK = {"v0": 0.8, "speed": 2.0, "vol": 1.5, "rho": -0.5}
_EXCITING = {"sigma": 0.15, "baseline": 2.0, "excitation": 6.0, "decay": 10.0, "jumps": DOUBLE}
_MERTON = je.JumpDiffusionProcess(sigma=0.18, jump_rate=2.0, jumps=NORMAL)
_CGMY = je.CGMYProcess(sigma=0.1, C=0.5, G=6.0, M=12.0, Y=0.7)

FAMILIES = {
    "black_scholes": je.JumpDiffusionProcess(sigma=0.2),
    "merton": _MERTON,
    "kou": je.JumpDiffusionProcess(sigma=0.15, jump_rate=5.0, jumps=DOUBLE),
    "bilateral_gamma": je.BilateralGammaProcess(
        sigma=0.12, alpha_plus=4.0, lambda_plus=25.0, alpha_minus=3.0, lambda_minus=10.0
    ),
    "cgmy": _CGMY,
    "heston": je.HestonProcess(**_ROOT),
    "bates": je.HestonProcess(**_ROOT, jump_rate=1.0, jumps=NORMAL),
    "hkde": je.HestonProcess(**_ROOT, jump_rate=4.0, jumps=DOUBLE),
    "merton_cir": je.TimeChangedProcess(levy=_MERTON, **_CLOCK),
    "cgmy_cir": je.TimeChangedProcess(levy=_CGMY, **_CLOCK),
    "sesjd": je.SESJDProcess(**_EXCITING, m=2, n=24, state=3, variance_jump=0.004),
    "hawkes": je.HawkesJumpProcess(**_EXCITING, intensity=[3.0, 12.0], weights=[0.6, 0.4]),
    "carma_hawkes": je.CARMAHawkesProcess(
        sigma=0.15, baseline=3.0, a=(3.0, 2.0), b=(1.0, 0.3), jumps=NORMAL, state=(2.0, 1.5)
    ),
    "gamma_ou_hawkes": je.GammaOUHawkesProcess(
        v0=0.04, baseline=3.0, excitation=150.0, decay=8.0, size_rate=50.0, leverage=1.5,
        variance_floor=0.005,
    ),
}  # fmt: skip
# `releases.py` also runs under release 0.1, which lacks this one.
if hasattr(je, "HestonHawkesProcess"):
    FAMILIES["heston_hawkes"] = je.HestonHawkesProcess(
        **_ROOT, variance_floor=0.004, baseline=1.5, excitation=6.0, decay=10.0, cojump=0.3,
        jumps=je.ThresholdJumps(0.03, 0.35, 25.0, 15.0), intensity=4.0,
    )  # fmt: skip


def pairs(text):
    """The terms in a cell such as ``a=1;b=2``."""
    return dict(part.split("=") for part in text.split(";"))


def published(model, values):
    """A process from parameters under the names of the reference tables."""
    v, jumps = {name: float(value) for name, value in dict(values).items()}, None
    if model == "BGM":
        return je.BilateralGammaProcess(**v)
    if "mu_J" in v:
        jumps = je.NormalJumps(v["mu_J"], v["sigma_J"])
    if "eta1" in v:
        jumps = je.DoubleExponentialJumps(v["p"], v["eta1"], v["eta2"])
    jumping = {"jump_rate": v.get("lambda", 0.0), "jumps": jumps}
    if "kappa" in v:
        return je.HestonProcess(**{name: v[name] for name in _ROOT}, **jumping)
    if "C" in v:
        levy = je.CGMYProcess(**{name: v[name] for name in ("sigma", *"CGMY")})
    else:
        levy = je.JumpDiffusionProcess(sigma=v["sigma"], **jumping)
    return je.TimeChangedProcess(levy=levy, v0=v["v0"], speed=v["a"], vol=v["eta"], rho=v["rho"])


def table_1(model, ticker):
    """The measure of one column of Table 1 in Agazzotti et al."""
    table = pd.read_csv(REFERENCE / "model_parameters.csv")
    rows = table[(table["model"] == model) & (table["ticker"] == ticker)]
    return je.RiskNeutral(published(model, rows[["parameter", "value"]].to_numpy()), rate=0.05)


def exotics():
    """Each row of the reference table, with its measure and its contract."""
    for row in pd.read_csv(REFERENCE / "exotics_reference.csv").itertuples():
        terms, dates = pairs(row.other_terms), (row.maturity, row.monitoring_steps)
        if row.contract == "asian_call":
            contract = je.Asian(row.strike, *dates)
        elif row.contract == "variance_call":
            contract = je.VarianceOption(row.strike, row.maturity, steps=row.monitoring_steps)
        elif row.contract == "cliquet":
            names = "local_floor", "local_cap", "global_floor", "global_cap"
            contract = je.Cliquet(*dates, *(float(terms[name]) for name in names), row.strike)
        else:
            side = "upper" if row.contract.startswith("up") else "lower"
            contract = je.Barrier(row.strike, *dates, **{side: float(terms["barrier"])})
        yield row, table_1(row.model, row.ticker), contract
