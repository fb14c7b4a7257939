"""The one description of an affine process: drift, diffusion and jumps, each linear in the state.

These are the public classes in which a process's `dynamics` states it. `_form` reads them.
"""

from collections.abc import Collection, Sequence, Sized
from dataclasses import dataclass
from typing import Any

from jumpest._core._docs import documented
from jumpest._core._errors import ParameterError
from jumpest.processes._jumps import JumpMeasure

# The fields of `Jumps` that move the factors.
MOVES = "shift", "rise", "per_fall"


@documented
@dataclass(frozen=True)
class Diffusion:
    """A Brownian shock to the log price, and a correlated one to the factors.

    Parameters
    ----------
    variance : float, or linear in the factors
        The annual variance V of both shocks.
    volatility : sequence of float, optional
        For each factor, what multiplies its shock. By default the factors get none.
    correlation : float
        Between the two shocks.
    price : float
        What multiplies the price's shock.

    Notes
    -----
    The log price moves by ``price √V dW``, and factor i by ``volatility[i] √V dB``. Different
    diffusions are independent.

    Examples
    --------
    {import}
    >>> je.extend.Diffusion(0.04).price
    1.0
    """

    variance: Any
    volatility: Sequence[Any] | None = None
    correlation: Any = 0.0
    price: Any = 1.0


@documented
@dataclass(frozen=True)
class Jumps:
    """Jumps of the log price and of the factors, which come together.

    Parameters
    ----------
    intensity : float, or linear in the factors
        Jumps per year.
    law : JumpLaw, optional
        The law of a part J0 of the price's jump that is independent of the factors'.
    shift : sequence of float, optional
        What each jump adds to each factor.
    rise : sequence of float, optional
        For each factor, the mean of an exponential jump.
    price_rise : float
        What the price's jump gains, on average, from that same exponential variable.
    per_fall : sequence of float, optional
        What each factor gains for each unit by which J0 is below zero. `law` must then be
        `ThresholdJumps` or `DoubleExponentialJumps`, and there can be no `rise`.

    Notes
    -----
    With Z a standard exponential variable, the log price jumps by ``J0 + price_rise Z``, and
    factor i by ``shift[i] + rise[i] Z + per_fall[i] max(-J0, 0)``. The price's jumps are
    compensated.

    Examples
    --------
    {import}
    >>> je.extend.Jumps(2.0, je.NormalJumps(-0.02, 0.03), rise=[0.01]).shift is None
    True
    """

    intensity: Any
    law: JumpMeasure | None = None
    shift: Sequence[Any] | None = None
    rise: Sequence[Any] | None = None
    price_rise: Any = 0.0
    per_fall: Sequence[Any] | None = None


# The jumps of a process that has none.
NO_JUMPS = Jumps(0.0)


@documented
@dataclass(frozen=True)
class Dynamics:
    """The drift, the diffusion and the jumps of an affine process.

    Parameters
    ----------
    drift : sequence, each linear in the factors
        The drift of each factor between jumps. It must revert to a level.
    diffusions : sequence of Diffusion
    jumps : Jumps, optional
        A process has at most one kind of jump.

    Raises
    ------
    ParameterError
        If an argument is of the wrong kind, a sequence lacks one entry for each factor, or
        `per_fall` does not suit the jumps.

    Notes
    -----
    With Y the factors, v the sum of ``price² variance`` over the diffusions, and λ the intensity::

        dY     = drift dt + Σ volatility √variance dB + (shift + rise Z + per_fall fall) dN
        d ln S = (mu - v/2 - λ E[exp(J) - 1]) dt + Σ price √variance dW + J dN

    The price's drift follows from `mu`, so it is not given.

    References
    ----------
    {duffie}

    Examples
    --------
    Heston's model, as the method of a process would give it:

    {import}
    >>> from jumpest.extend import Diffusion, Dynamics
    >>> def dynamics(self, v):
    ...     shock = Diffusion(v, volatility=[self.sigma_v], correlation=self.rho)
    ...     return Dynamics(drift=[self.kappa * (self.theta - v)], diffusions=[shock])
    """

    drift: Sequence[Any]
    diffusions: Sequence[Diffusion]
    jumps: Jumps | None = None

    def __post_init__(self) -> None:
        _check_kinds(self.drift, self.diffusions)
        object.__setattr__(self, "jumps", _one_kind_of_jump(self.jumps))
        given = [("volatility", diffusion.volatility) for diffusion in self.diffusions]
        jumps = self.jumps or NO_JUMPS
        if jumps.per_fall is not None and not (
            jumps.rise is None and jumps.law and jumps.law._jump_sizes.fall
        ):
            raise ParameterError(
                "Factors that jump with the size of a fall need ThresholdJumps or "
                f"DoubleExponentialJumps, and no rise; received {jumps.law!r}."
            )
        given += [(name, getattr(jumps, name)) for name in MOVES]
        for name, entries in given:
            if entries is not None and not isinstance(entries, Sized):
                raise ParameterError(
                    f"{name} must be a list with an entry for each factor; received {entries!r}."
                )
            if entries is not None and len(entries) != len(self.drift):
                raise ParameterError(
                    f"{name} has {len(entries)} entries, and there are {len(self.drift)} factors."
                )


def _check_kinds(drift: object, diffusions: object) -> None:
    if not isinstance(drift, Sized):
        raise ParameterError(
            f"drift must be a list with an entry for each factor; received {drift!r}."
        )
    if not isinstance(diffusions, Collection) or not all(
        isinstance(diffusion, Diffusion) for diffusion in diffusions
    ):
        raise ParameterError(f"diffusions must be a list of Diffusion; received {diffusions!r}.")


def _one_kind_of_jump(given: object) -> Jumps | None:
    """`given` as one `Jumps` or none. It may be in a list, as the diffusions are."""
    listed: Any = given if isinstance(given, list | tuple) else [given]
    kinds = [jumps for jumps in listed if jumps is not None]
    for jumps in kinds:
        if not isinstance(jumps, Jumps):
            raise ParameterError(
                f"jumps must be a Jumps, such as Jumps(intensity, law); received {jumps!r}."
            )
        if not isinstance(jumps.law, JumpMeasure | None):
            raise ParameterError(
                "The law of Jumps must be one jump law, such as NormalJumps(mean, std); received "
                f"{jumps.law!r}."
            )
    if len(kinds) > 1:
        raise ParameterError(
            f"A process has one kind of jump, and jumps lists {len(kinds)}. Pass one Jumps whose "
            "intensity is their sum. For rises and falls, give it DoubleExponentialJumps, and for "
            "another mixture of sizes, a JumpLaw of your own."
        )
    return kinds[0] if kinds else None
