"""Every parameter, declared once.

A name means the same in every process and model. Validation, the optimiser's
transform, intervals, the summary, the priors and the saved form all derive from this table.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from jumpest._core._domains import NON_NEGATIVE, POSITIVE, PROBABILITY, REAL, Domain, as_number


class Prior(NamedTuple):
    """The name of a PyMC distribution, and its two arguments."""

    family: str
    first: float
    second: float


@dataclass(frozen=True)
class Parameter:
    """A named quantity with its domain, its unit, its meaning and its default prior."""

    name: str
    domain: Domain
    unit: str = ""
    meaning: str = ""
    prior: Prior | None = None

    def check(self, value: object) -> float:
        """`value` as a float inside the domain."""
        return as_number(self.name, value, self.domain)


def lognormal(median: float, log_std: float) -> Prior:
    """The lognormal prior with this median, whose logarithm has the standard deviation given."""
    return Prior("LogNormal", math.log(median), log_std)


CORRELATION = Domain(-1.0, 1.0, closed=True)
# The rate of an upper exponential tail. At 1 or below, the price would have no finite mean.
_ABOVE_ONE = Domain(1.0)
_YEARLY = "per year"
_PER_RETURN = "per log return"
_SYMMETRIC_BETA = Prior("Beta", 2.0, 2.0)
_MEDIAN_HALF_LIFE = 0.02
_REVERSION_PRIOR = lognormal(math.log(2) / _MEDIAN_HALF_LIFE, 2.0)

# Each row holds the fields of a `Parameter`, in their order.
_TABLE: list[tuple] = [  # type: ignore[type-arg]
    ("mu", REAL, _YEARLY, "expected arithmetic rate of return", Prior("Normal", 0.05, 0.3)),
    ("sigma", POSITIVE, "per root year", "volatility of the Brownian part", lognormal(0.15, 1.0)),
    ("variance_jump", NON_NEGATIVE, _YEARLY, "rise of the variance at a jump",
     lognormal(0.003, 1.5)),
    ("kappa", POSITIVE, _YEARLY, "rate at which the variance reverts", _REVERSION_PRIOR),
    ("theta", POSITIVE, _YEARLY, "long-run mean of the variance", lognormal(0.04, 1.5)),
    ("sigma_v", NON_NEGATIVE, _YEARLY, "volatility of the variance", lognormal(0.5, 1.0)),
    ("rho", CORRELATION, "correlation", "leverage of the Brownian part", Prior("Uniform", -1, 1)),
    ("kappa_slow", POSITIVE, _YEARLY, "rate at which the slow variance reverts", lognormal(1, 1.0)),
    ("theta_slow", POSITIVE, _YEARLY, "long-run mean of the slow variance", lognormal(0.02, 1.5)),
    ("sigma_v_slow", NON_NEGATIVE, _YEARLY, "volatility of the slow variance",
     lognormal(0.15, 1.0)),
    ("rho_slow", CORRELATION, "correlation", "leverage of the slow variance",
     Prior("Uniform", -1, 1)),
    ("jump_rate", NON_NEGATIVE, _YEARLY, "constant intensity of jumps", lognormal(10, 2.0)),
    ("baseline", POSITIVE, _YEARLY, "lowest intensity of jumps", lognormal(10, 2.0)),
    ("excitation", NON_NEGATIVE, _YEARLY, "rise of the intensity at a jump"),
    ("decay", POSITIVE, _YEARLY, "rate at which excitation fades", _REVERSION_PRIOR),
    ("size_rate", POSITIVE, "per variance", "1 / mean rise of the variance at a jump",
     lognormal(200, 2.5)),
    ("leverage", REAL, "per variance", "fall of the log price per rise of the variance",
     Prior("Normal", 0.0, 5.0)),
    ("variance_floor", NON_NEGATIVE, _YEARLY, "lowest Brownian variance", lognormal(0.003, 1.5)),
    ("p_up", PROBABILITY, "probability", "chance that a jump is upward", _SYMMETRIC_BETA),
    ("rate_up", _ABOVE_ONE, _PER_RETURN, "1 / mean size of an upward jump", lognormal(70, 1.2)),
    ("rate_down", POSITIVE, _PER_RETURN, "1 / mean size of a downward jump", lognormal(70, 1.2)),
    ("excess_rate", _ABOVE_ONE, _PER_RETURN, "1 / mean excess of a jump over the threshold",
     lognormal(70, 1.2)),
    ("cojump", NON_NEGATIVE, "variance per log return", "rise of the variance with a fall's size",
     lognormal(0.3, 1.5)),
    ("mean", REAL, "log return", "mean size of a jump", Prior("Normal", 0.0, 0.05)),
    ("std", NON_NEGATIVE, "log return", "standard deviation of a jump's size",
     lognormal(0.02, 1.2)),
    ("alpha_plus", NON_NEGATIVE, _YEARLY, "activity of upward jumps"),
    ("lambda_plus", _ABOVE_ONE, _PER_RETURN, "decay of the upper tail"),
    ("alpha_minus", NON_NEGATIVE, _YEARLY, "activity of downward jumps"),
    ("lambda_minus", POSITIVE, _PER_RETURN, "decay of the lower tail"),
    ("C", POSITIVE, _YEARLY, "activity of jumps"),
    ("G", POSITIVE, _PER_RETURN, "decay of the lower tail"),
    ("M", _ABOVE_ONE, _PER_RETURN, "decay of the upper tail"),
    ("Y", Domain(-10.0, 2.0), "exponent", "weight of small jumps"),
    ("speed", POSITIVE, _YEARLY, "rate at which the clock's rate reverts to 1"),
    ("vol", NON_NEGATIVE, "per root year", "volatility of the clock's rate"),
    ("branching_ratio", Domain(0.0, 1.0), "jumps", "jumps that one triggers directly",
     _SYMMETRIC_BETA),
    ("half_life_years", POSITIVE, "years", "ln 2 / decay, or ln 2 / kappa",
     lognormal(_MEDIAN_HALF_LIFE, 2.0)),
]  # fmt: skip
DECLARED = {row[0]: Parameter(*row) for row in _TABLE}


def declared(*names: str) -> tuple[Parameter, ...]:
    """The declarations of `names`."""
    return tuple(DECLARED[name] for name in names)
