"""Every parameter, declared once.

A name means the same in every process and model. Validation, the optimiser's
transform, intervals, the summary and the saved form all derive from this table.
"""

from dataclasses import dataclass

from jumpest._domains import NON_NEGATIVE, POSITIVE, PROBABILITY, REAL, Domain, as_number


@dataclass(frozen=True)
class Parameter:
    """A named quantity with its domain, its unit and its meaning."""

    name: str
    domain: Domain
    unit: str
    meaning: str

    def check(self, value: object) -> float:
        """`value` as a float inside the domain."""
        return as_number(self.name, value, self.domain)


DECLARED = {
    parameter.name: parameter
    for parameter in (
        Parameter("mu", REAL, "per year", "expected arithmetic rate of return"),
        Parameter("sigma", POSITIVE, "per root year", "volatility of the Brownian part"),
        Parameter("variance_jump", NON_NEGATIVE, "per year", "rise of the variance at a jump"),
        Parameter("kappa", POSITIVE, "per year", "rate at which the variance reverts"),
        Parameter("theta", POSITIVE, "per year", "long-run mean of the variance"),
        Parameter("sigma_v", NON_NEGATIVE, "per year", "volatility of the variance"),
        Parameter("rho", Domain(-1.0, 1.0, True), "correlation", "leverage of the Brownian part"),
        Parameter("jump_rate", NON_NEGATIVE, "per year", "constant intensity of jumps"),
        Parameter("baseline", POSITIVE, "per year", "lowest intensity of jumps"),
        Parameter("excitation", NON_NEGATIVE, "per year", "rise of the intensity at a jump"),
        Parameter("decay", POSITIVE, "per year", "rate at which excitation fades"),
        Parameter("size_rate", POSITIVE, "per variance", "1 / mean rise of the variance at a jump"),
        Parameter(
            "leverage", REAL, "per variance", "fall of the log price per rise of the variance"
        ),
        Parameter("variance_floor", NON_NEGATIVE, "per year", "lowest Brownian variance"),
        Parameter("p_up", PROBABILITY, "probability", "chance that a jump is upward"),
        # At 1 or below, the price would have no finite mean.
        Parameter("rate_up", Domain(1.0), "per log return", "1 / mean size of an upward jump"),
        Parameter("rate_down", POSITIVE, "per log return", "1 / mean size of a downward jump"),
        Parameter("mean", REAL, "log return", "mean size of a jump"),
        Parameter("std", NON_NEGATIVE, "log return", "standard deviation of a jump's size"),
    )
}


def declaration(name: str) -> Parameter:
    """The declaration of `name`, which may be a coefficient of a CARMA kernel, such as a2."""
    if name in DECLARED:
        return DECLARED[name]
    if name.startswith("a"):
        return Parameter(name, POSITIVE, f"per year^{name[1:]}", "coefficient of a(z)")
    domain = NON_NEGATIVE if name == "b0" else REAL
    return Parameter(name, domain, f"per year^(p - {name[1:]})", "coefficient of b(z)")
