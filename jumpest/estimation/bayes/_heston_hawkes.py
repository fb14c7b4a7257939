"""The priors of `HestonHawkes`, which scale with the series and its frequency.

Ten years hold few jumps, so the plain maximum usually lies on a limit. These priors keep it inside.
They are on quantities that mean the same for every asset. Times are counted in periods.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from jumpest._core._declarations import DECLARED, Parameter, Prior, around
from jumpest._core._domains import POSITIVE, Domain
from jumpest.estimation._penalty import Penalty
from jumpest.estimation.bayes._priors import Priors

_SHARE = Domain(0.0, 1.0)
# The centres: a jump a quarter, whose excitation halves in three days, and variances that revert in
# five weeks and in a year, if a period is a day.
JUMPS_PER_PERIOD, HALF_LIFE, FAST, SLOW = 4 / 252, 3.0, 10 / 252, 1 / 252
# The floor's centre, as a share of the sample's variance.
FLOOR = 0.1
# The data pin these down, or they are no trouble if it does not, so a fit leaves them alone.
_UNPENALISED = (
    "mu",
    "theta",
    "sigma_v",
    "sigma_v_slow",
    "rv_scale",
    "rv_leverage",
    "rv_size",
    "rv_noise",
)


@dataclass(frozen=True)
class HestonHawkesPriors:
    """For returns of that `deviation`, with `periods` in a year, and the parameters `names`."""

    deviation: float
    periods: float
    threshold: float
    names: tuple[str, ...]
    # Those of a second observation, which bring their own priors.
    observed: tuple[Parameter, ...] = ()

    @cached_property
    def quantities(self) -> dict[str, Parameter]:
        """By the parameter that each stands for."""
        periods, variance = self.periods, self.deviation**2 * self.periods
        scaled = {
            # A mean return of a tenth of the deviation in every period is a very large one.
            "mu": Prior("Normal", variance / 2, 0.1 * self.deviation * periods),
            "variance_floor": around(FLOOR * variance, 1.0),
            # At the centres, a variance's long-run deviation is about its mean.
            "sigma_v": around(math.sqrt(FAST * periods * variance), 1.0),
            "kappa_slow": around(SLOW * periods, 1.0),
            "sigma_v_slow": around(math.sqrt(SLOW * periods * variance), 1.0),
            # A wider prior lets the excess shrink to nothing, and jumps mimic the diffusion again.
            "excess_rate": around(1 / self.deviation, 0.25),
        }
        found = DECLARED | {name: replace(DECLARED[name], prior=p) for name, p in scaled.items()}
        half_life = replace(found["half_life_years"], prior=around(HALF_LIFE / periods, 1.2))
        rows: dict[str, Any] = {
            "kappa": ("net_reversion", POSITIVE, "per year", "kappa (1 - cojump_share)",
                      around(FAST * periods, 1.3)),
            "theta": ("mean_variance", POSITIVE, "per year", "long-run mean, the floor aside",
                      around(variance, 1.5)),
            "theta_slow": ("slow_share", _SHARE, "share", "the slow variance's share of that",
                           Prior("Beta", 2.0, 2.0)),
            "baseline": ("jumps_per_year", POSITIVE, "per year", "long-run mean of the intensity",
                         around(JUMPS_PER_PERIOD * periods, 1.0)),
            "cojump": ("cojump_share", _SHARE, "share", "jumps' share of the fast variance's mean",
                       Prior("Beta", 1.0, 3.0)),
        }  # fmt: skip
        found |= {name: Parameter(*row) for name, row in rows.items()}
        found |= {"excitation": found["branching_ratio"], "decay": half_life}
        found |= {parameter.name: parameter for parameter in self.observed}
        return {name: found[name] for name in self.names}

    def _mean_fall(self, values: dict[str, Any]) -> Any:
        """E max(-J, 0)."""
        return (1 - values["p_up"]) * (self.threshold + 1 / values["excess_rate"])

    def located(self, values: dict[str, Any]) -> dict[str, Any]:
        """The quantities, from the parameters."""
        ratio, slow = values["excitation"] / values["decay"], values.get("theta_slow", 0.0)
        rate = values["baseline"] / (1 - ratio)
        from_jumps = values["cojump"] * rate * self._mean_fall(values) / values["kappa"]
        fast = values["theta"] + from_jumps
        return values | {
            "net_reversion": values["kappa"] * values["theta"] / fast,
            "mean_variance": fast + slow,
            "slow_share": slow / (fast + slow),
            "jumps_per_year": rate,
            "branching_ratio": ratio,
            "half_life_years": math.log(2) / values["decay"],
            "cojump_share": from_jumps / fast,
        }

    def natural(self, given: dict[str, Any]) -> dict[str, Any]:
        """The parameters, from the quantities."""
        slow = given["mean_variance"] * given.get("slow_share", 0.0)
        fast, share, rate = (
            given["mean_variance"] - slow,
            given["cojump_share"],
            given["jumps_per_year"],
        )
        kappa, decay = given["net_reversion"] / (1 - share), math.log(2) / given["half_life_years"]
        values = given | {
            "kappa": kappa,
            "theta": fast * (1 - share),
            "theta_slow": slow,
            "baseline": rate * (1 - given["branching_ratio"]),
            "excitation": given["branching_ratio"] * decay,
            "decay": decay,
            "cojump": share * fast * kappa / (rate * self._mean_fall(given)),
        }
        return {name: values[name] for name in self.names}

    def for_sampling(self) -> Priors:
        """All of them."""
        return Priors(tuple(self.quantities.values()), self.natural, self.located)

    def penalty(self) -> Penalty:
        """Those that a fit uses."""
        return Penalty(self.quantities, self.located).without(dict.fromkeys(_UNPENALISED, 0.0))
