"""The one description of an affine process: drift, diffusion and jumps, each linear in the state.

The transform (`_riccati`), the tilt (`_tilt`), the simulation (`_simulation`) and the filter's
generator all read it, and the moments are here. A *row* holds the slopes of a linear function by
each factor, and then its constant.
"""

import math
from collections.abc import Collection, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jumpest._core._docs import documented
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Complexes, Floats
from jumpest.processes._jumps import NO_FALL, Fall, JumpLaw, JumpMeasure, Tail, squared_exponential
from jumpest.processes.affine._linear import Linear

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


@dataclass(frozen=True)
class PriceJump(JumpLaw):
    """The law of J0 + `size` Z, for a J0 of the law `base` or 0, and a standard exponential Z."""

    base: JumpLaw | None
    size: Any

    def transform(self, s: Any) -> Any:
        return (self.base.transform(s) if self.base else 1.0) / (1 - s * self.size)

    @property
    def strip(self) -> tuple[float, float]:
        low, high = self.base.strip if self.base else super().strip
        pole = 1 / self.size if self.size else math.inf
        return (max(low, pole), high) if pole < 0 else (low, min(high, pole))

    @property
    def _mean(self) -> float:
        return self.size + (self.base._mean if self.base else 0.0)

    @property
    def _second_moment(self) -> float:
        return 2 * self.size * self._mean + (self.base._second_moment if self.base else 0.0)

    @property
    def _compensator(self) -> Any:
        # In this form tiny jumps do not cancel.
        return (self.size + (self.base._compensator if self.base else 0.0)) / (1 - self.size)

    def _tails(self) -> list[Tail]:
        tails = self.base._tails() if self.base else [Tail(1.0)]
        return [tail._replace(exponential=tail.exponential + abs(self.size)) for tail in tails]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        base = self.base.draw(count, rng) if self.base else 0.0
        return base + self.size * rng.standard_exponential(count)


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
        jumps = self._jumps
        if jumps.per_fall is not None and not (
            jumps.rise is None and jumps.law and jumps.law._fall
        ):
            raise ParameterError(
                "Factors that jump with the size of a fall need ThresholdJumps or "
                f"DoubleExponentialJumps, and no rise; received {jumps.law!r}."
            )
        for name, entries in (*given, *((name, getattr(jumps, name)) for name in MOVES)):
            if entries is not None and not isinstance(entries, Sized):
                raise ParameterError(
                    f"{name} must be a list with an entry for each factor; received {entries!r}."
                )
            if entries is not None and len(entries) != self._size:
                raise ParameterError(
                    f"{name} has {len(entries)} entries, and there are {self._size} factors."
                )

    @property
    def _size(self) -> int:
        return len(self.drift)

    @property
    def _jumps(self) -> Jumps:
        return self.jumps or _NO_JUMPS

    @property
    def _intensity(self) -> Linear:
        return Linear.of(self._jumps.intensity)

    @cached_property
    def _variance(self) -> Linear:
        """The Brownian variance of the price."""
        return sum((Linear.of(d.variance) * d.price**2 for d in self.diffusions), Linear())

    @property
    def _shaking(self) -> list[Diffusion]:
        """The diffusions that move a factor."""
        return [diffusion for diffusion in self.diffusions if diffusion.volatility is not None]

    @property
    def _jumps_move_state(self) -> bool:
        return any(getattr(self._jumps, name) is not None for name in MOVES)

    @property
    def _is_self_exciting(self) -> bool:
        return self._jumps_move_state and bool(self._intensity.slopes)

    @cached_property
    def _law(self) -> Any:
        """The law of the price's whole jump, or None if there are no jumps."""
        jumps = self._jumps
        whole = jumps.law is not None and jumps.rise is None
        return jumps.law if whole or not self.jumps else PriceJump(jumps.law, jumps.price_rise)  # type: ignore[arg-type]

    def _moves(self) -> list[Sequence[Any]]:
        """`shift`, `rise` and `per_fall`, with zeros for what is absent."""
        given = (getattr(self._jumps, name) for name in MOVES)
        return [[0.0] * self._size if move is None else move for move in given]

    @property
    def _fall(self) -> Fall:
        """The law of max(-J0, 0), if the factors depend on it."""
        return NO_FALL if self._jumps.per_fall is None else self._jumps.law._fall  # type: ignore[union-attr, return-value]

    @property
    def _mean_moves(self) -> list[Any]:
        """What a jump adds to each factor, on average."""
        fall = self._fall.mean
        return [a + b + c * fall for a, b, c in zip(*self._moves(), strict=True)]

    def _squared_jump(self, z: Complexes, rise: Any, per_fall: Any) -> Any:
        """E exp(`rise` Z + `per_fall` fall - z J^2), if `_has_squares`."""
        law = self._jumps.law
        if self._jumps.per_fall is not None:
            return law._squared(z, per_fall)  # type: ignore[union-attr, call-arg]
        if law is None:
            return squared_exponential(z, self._jumps.price_rise, rise)
        return law._squared(z) / (1 - rise)

    @property
    def _has_squares(self) -> bool:
        jumps = self._jumps
        return jumps.law is None or (jumps.law._has_squares and not jumps.price_rise)

    @cached_property
    def _drift_rows(self) -> Floats:
        """The row of each factor's drift, as a column."""
        rows = [Linear.of(drift).row(self._size) for drift in self.drift]
        return np.array(rows, float).reshape(self._size, self._size + 1).T

    @cached_property
    def _speed(self) -> float:
        """A bound on the rate at which the drift moves the state."""
        return float(np.abs(self._drift_rows[:-1]).sum(axis=0).max())

    @cached_property
    def _covariances(self) -> Floats:
        """The Brownian covariance of (price, factors), with a row on the first axis."""
        found = np.zeros((self._size + 1,) * 3)
        found[:, 0, 0] = self._variance.row(self._size)
        for diffusion in self._shaking:
            loadings = np.append(diffusion.correlation * diffusion.price, diffusion.volatility)  # type: ignore[arg-type]
            block = np.outer(loadings, loadings)
            block[0, 0] = 0.0
            found += np.multiply.outer(Linear.of(diffusion.variance).row(self._size), block)
        return found

    @property
    def _square_roots(self) -> list[int]:
        """The factors whose own Brownian variance rises with them."""
        return [at for at in range(self._size) if self._covariances[at, at + 1, at + 1] > 0]

    def _undone(self, pushes: Sequence[Any]) -> Sequence[Any]:
        """The state x at which the drift's slopes K balance `pushes`: K x + pushes = 0."""
        rows = [Linear.of(drift).slopes for drift in self.drift]
        # Factors that drift apart from one another need arithmetic alone, which any number does.
        if all(row.keys() == {at} for at, row in enumerate(rows)):
            return [pushes[at] / -row[at] for at, row in enumerate(rows)]
        try:
            return np.linalg.solve(self._drift_rows[:-1].T, np.negative(pushes)).tolist()
        except np.linalg.LinAlgError:
            raise ParameterError("The drift does not pull the factors to a level.") from None

    @cached_property
    def _rest(self) -> Sequence[float]:
        """Where the state settles if nothing disturbs it."""
        return self._undone([Linear.of(drift).constant for drift in self.drift])

    @cached_property
    def _response(self) -> Sequence[Any]:
        """The integral over all time of what one jump adds to the state."""
        return self._undone(self._mean_moves)

    @property
    def _branching_ratio(self) -> Any:
        """The jumps that one jump triggers directly: the intensity's slopes times `_response`."""
        return Linear(0.0, self._intensity.slopes)(self._response)

    @cached_property
    def _mean(self) -> list[float]:
        """The long-run mean of the state. NaN where jumps that feed on themselves leave none."""
        ratio = self._branching_ratio
        rate = self._intensity(self._rest) / (1 - ratio) if ratio < 1 else math.nan
        return [y + rate * r if r else y for y, r in zip(self._rest, self._response, strict=True)]

    @cached_property
    def _mean_flow(self) -> Floats:
        """G such that the mean of the row (state, 1) is multiplied by exp(Gt)."""
        jumping = np.outer(self._intensity.row(self._size), self._mean_moves)
        return np.pad(self._drift_rows + jumping, ((0, 0), (0, 1)))

    def _covariation(self) -> Floats:
        """The long-run covariance per year of the changes in (price, factors), jumps included."""
        _, rise, per_fall = self._moves()
        fall = self._fall
        found = np.tensordot([*self._mean, 1.0], self._covariances, 1)
        if self.jumps is not None:
            # E[xy] is the product of the means, plus the covariances through Z and the fall.
            means = np.append(self._law._mean, self._mean_moves)
            loadings = np.append(self.jumps.price_rise, rise)
            products = np.outer(means, means) + np.outer(loadings, loadings)
            products[1:, 1:] += np.outer(per_fall, per_fall) * (fall.square - fall.mean**2)
            products[0, 1:] -= np.multiply(per_fall, fall.square + fall.mean * means[0])
            products[1:, 0] = products[0, 1:]
            products[0, 0] = self._law._second_moment
            found += self._intensity(self._mean) * products
        return found


_NO_JUMPS = Jumps(0.0)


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
