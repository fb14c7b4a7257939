"""The priors of `HestonHawkes`, which scale with the series and its frequency.

Ten years hold few jumps, so the plain maximum usually lies on a limit. These priors keep it inside.
They are on quantities that mean the same for every asset. Times are counted in periods.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from jumpest._core._declarations import DECLARED, Parameter, Prior, lognormal
from jumpest._core._domains import POSITIVE, Domain
from jumpest.estimation._penalty import Penalty
from jumpest.estimation.bayes._priors import Priors

# A number, or a dual number or a tensor that carries its derivatives.
_Number = Any

_SHARE = Domain(0.0, 1.0)
# The centres, if a period is a day: a jump a quarter, whose excitation halves in three days.
JUMPS_PER_PERIOD = 4 / 252
HALF_LIFE = 3.0
# The variances revert in five weeks and in a year.
FAST_REVERSION = 10 / 252
SLOW_REVERSION = 1 / 252
# The floor's centre, as a share of the sample's variance.
FLOOR_SHARE = 0.1
# The data pin these down, or they are no trouble if it does not, so a fit leaves them alone.
_UNPENALISED = "mu", "theta", "sigma_v", "sigma_v_slow"


@dataclass(frozen=True)
class HestonHawkesPriors:
    """For returns of that `deviation`, with `periods` in a year, and the parameters `names`."""

    deviation: float
    periods: float
    threshold: float
    names: tuple[str, ...]
    # Other series bring their own priors, and say which of them a fit ignores.
    observation_parameters: tuple[Parameter, ...] = ()
    unpenalised: tuple[str, ...] = ()

    @cached_property
    def quantities(self) -> dict[str, Parameter]:
        """By the parameter that each stands for."""
        periods = self.periods
        variance = self.deviation**2 * self.periods
        scaled = {
            # A mean return of a tenth of the deviation in every period is a very large one.
            "mu": Prior("Normal", variance / 2, 0.1 * self.deviation * periods),
            "variance_floor": lognormal(FLOOR_SHARE * variance, 1.0),
            # At the centres, a variance's long-run deviation is about its mean.
            "sigma_v": lognormal(math.sqrt(FAST_REVERSION * periods * variance), 1.0),
            "kappa_slow": lognormal(SLOW_REVERSION * periods, 1.0),
            "sigma_v_slow": lognormal(math.sqrt(SLOW_REVERSION * periods * variance), 1.0),
            # A wider prior lets the excess shrink to nothing, and jumps mimic the diffusion again.
            "excess_rate": lognormal(1 / self.deviation, 0.25),
        }
        by_name = dict(DECLARED)
        by_name |= {name: replace(DECLARED[name], prior=prior) for name, prior in scaled.items()}
        half_life = replace(by_name["half_life_years"], prior=lognormal(HALF_LIFE / periods, 1.2))
        rows = {
            "kappa": ("net_reversion", POSITIVE, "per year", "kappa (1 - cojump_share)",
                      lognormal(FAST_REVERSION * periods, 1.3)),
            "theta": ("mean_variance", POSITIVE, "per year", "long-run mean, the floor aside",
                      lognormal(variance, 1.5)),
            "theta_slow": ("slow_share", _SHARE, "share", "the slow variance's share of that",
                           Prior("Beta", 2.0, 2.0)),
            "baseline": ("jumps_per_year", POSITIVE, "per year", "long-run mean of the intensity",
                         lognormal(JUMPS_PER_PERIOD * periods, 1.0)),
            "cojump": ("cojump_share", _SHARE, "share", "jumps' share of the fast variance's mean",
                       Prior("Beta", 1.0, 3.0)),
        }  # fmt: skip
        by_name |= {name: Parameter(*row) for name, row in rows.items()}
        by_name |= {"excitation": by_name["branching_ratio"], "decay": half_life}
        by_name |= {parameter.name: parameter for parameter in self.observation_parameters}
        return {name: by_name[name] for name in self.names}

    def _mean_fall(self, values: dict[str, _Number]) -> _Number:
        """E max(-J, 0)."""
        return (1 - values["p_up"]) * (self.threshold + 1 / values["excess_rate"])

    def to_quantities(self, values: dict[str, _Number]) -> dict[str, _Number]:
        """The quantities, from the parameters."""
        ratio = values["excitation"] / values["decay"]
        slow = values.get("theta_slow", 0.0)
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

    def to_parameters(self, quantities: dict[str, _Number]) -> dict[str, _Number]:
        """The parameters, from the quantities."""
        slow = quantities["mean_variance"] * quantities.get("slow_share", 0.0)
        fast = quantities["mean_variance"] - slow
        share = quantities["cojump_share"]
        rate = quantities["jumps_per_year"]
        kappa = quantities["net_reversion"] / (1 - share)
        decay = math.log(2) / quantities["half_life_years"]
        values = quantities | {
            "kappa": kappa,
            "theta": fast * (1 - share),
            "theta_slow": slow,
            "baseline": rate * (1 - quantities["branching_ratio"]),
            "excitation": quantities["branching_ratio"] * decay,
            "decay": decay,
            "cojump": share * fast * kappa / (rate * self._mean_fall(quantities)),
        }
        return {name: values[name] for name in self.names}

    def for_sampling(self) -> Priors:
        """All of them."""
        return Priors(tuple(self.quantities.values()), self.to_parameters, self.to_quantities)

    def penalty(self) -> Penalty:
        """Those that a fit uses."""
        ignored = dict.fromkeys(_UNPENALISED + self.unpenalised, 0.0)
        return Penalty(self.quantities, self.to_quantities).without(ignored)
