"""Print, as JSON, small results that between them call every compiled kernel."""

import json
import warnings

import numpy as np
from cases import AFFINE, KOU, MERTON, RARE, TABLE_2, heston_hawkes
from measures import FAMILIES

import jumpest as je

warnings.simplefilter("ignore", je.JumpestWarning)
warnings.simplefilter("error", RuntimeWarning)
returns = je.datasets.sp500_returns("2008-09-15")[:25]
events = je.Hawkes.simulate([0.4, 0.9, 1.5], 60, rng=0)
models = {
    "kou": (je.Kou(returns), KOU),
    "merton": (je.Merton(returns), MERTON),
    "exact": (je.SESJD(returns, 1, 4), TABLE_2),
    "paper": (je.SESJD(returns, 2, 6, "paper"), TABLE_2),
    **{name: (AFFINE[name][0](returns), AFFINE[name][1]) for name in ("gamma", "heston")},
    "moments": (heston_hawkes(returns, RARE), RARE),
    "events": (je.Hawkes(events), [0.4, 0.9, 1.5]),
}
found = {}
for name, (model, values) in models.items():
    found[f"{name} likelihood"] = model.loglike(values)
    found[f"{name} score"] = np.abs(model.score(values)).sum()
    result = model.fix(values)
    found[f"{name} residuals"] = result.resid.abs().sum()
    if name == "moments":
        found[f"{name} smoothed"] = result.smoothed.sum().sum()
found["pot"] = je.POTHawkes(je.datasets.sp500_returns("2008", "2008"), 0.95).fit().llf
for name in "sesjd", "heston", "cgmy", "hawkes", "gamma_ou_hawkes", "heston_hawkes":
    found[f"{name} paths"] = FAMILIES[name].simulate(20, 3, rng=0).abs().sum().sum()
    found[f"{name} price"] = je.RiskNeutral(FAMILIES[name], rate=0.02).price(
        je.European(95, 0.5), spot=100
    )
kou = je.RiskNeutral(FAMILIES["black_scholes"], rate=0.02)
found["barrier"] = kou.price(je.Barrier(100, 0.5, steps=2, lower=90), spot=100, tolerance=1e-3)
swinging = {"baseline": 0.3, "a1": 1.3, "a2": 2.8, "a3": 0.5, "b0": 0.2}
found["swinging"] = je.CARMAHawkes(events, (3, 0)).fit(swinging).llf
print(json.dumps(found))
