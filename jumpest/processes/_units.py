"""How each parameter changes when all the returns are multiplied by a constant."""

from jumpest._core._typing import Values

# A parameter is multiplied by this power of the constant. The others stay as they are.
_POWERS = {
    **dict.fromkeys(["mu", "sigma", "sigma_v", "sigma_v_slow", "cojump", "mean", "std"], 1),
    **dict.fromkeys(["theta", "theta_slow", "variance_floor", "variance_jump"], 2),
    **dict.fromkeys(["rate_up", "rate_down", "excess_rate", "leverage"], -1),
    "size_rate": -2,
}


def unit_powers(names: list[str]) -> Values:
    """The power of each of the parameters `names`."""
    powers = _POWERS
    if "size_rate" in names:
        # Where the variance itself jumps, `excitation` is the intensity per unit of variance.
        powers = powers | {"excitation": -2}
    return {name: powers.get(name, 0) for name in names}


def unit_factors(names: list[str], multiple: float) -> Values:
    """The factor of each of the parameters `names`, if the returns are multiplied by `multiple`."""
    return {name: multiple**power for name, power in unit_powers(names).items()}
