"""Payoffs. A contract knows nothing of processes or engines."""

import datetime
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jumpest._core._docs import documented
from jumpest._core._domains import NON_NEGATIVE, POSITIVE, REAL, Domain, as_choice, as_count
from jumpest._core._errors import DataWarning, ParameterError, warn
from jumpest._core._typing import Floats
from jumpest.data.options._swaps import MAX_VARIANCE, variance_advice
from jumpest.pricing._terms import Terms, as_numbers

MAX_STEPS = 100_000
# Two times that differ by less than this share of a contract's life are the same.
_SAME_TIME = 1e-9
# If no strike on the index reaches this many points, the strikes were probably meant as decimals.
_MIN_INDEX_STRIKE = 1.0
# An integer maturity beyond this probably counts days.
_MAX_WHOLE_YEARS = 10


@documented
@dataclass(frozen=True, eq=False)
class Contract:
    """The type of all payoffs. Their terms are checked when they are made, and broadcast.

    Examples
    --------
    {import}
    >>> isinstance(je.European(strike=[90, 100], maturity=0.5), je.Contract)
    True
    """

    def __post_init__(self) -> None:
        if hasattr(self, "kind"):
            as_choice("kind", self.kind, "call", "put")
        _check_maturity_unit(getattr(self, "maturity", None))
        terms = terms_of(self).flat
        for low, high, may_be_equal in _ORDERED_PAIRS:
            if low in terms and high in terms:
                wrong = terms[low] > terms[high] if may_be_equal else terms[low] >= terms[high]
                if wrong.any():
                    raise ParameterError(
                        f"{high} must be {'at least' if may_be_equal else 'above'} {low}; received "
                        f"{high}={terms[high][wrong][0]:g} and {low}={terms[low][wrong][0]:g}."
                    )


def _check_maturity_unit(maturity: Any) -> None:
    """Refuse a `maturity` that is a date, and warn of one that seems to count days."""
    values = np.asarray(maturity).ravel()
    if not values.size:
        return
    if values.dtype.kind in "MmU" or isinstance(values[0], datetime.date | datetime.timedelta):
        raise ParameterError(
            f"maturity must be a number of years; received {str(values[0])!r}. For a date, pass "
            "(expiry - today).days / 365."
        )
    if values.dtype.kind in "iu" and (longest := int(values.max())) > _MAX_WHOLE_YEARS:
        warn(
            f"maturity={longest} means {longest} years. For days, pass {longest} / 365. For years, "
            f"pass {longest}.0, which gives no warning.",
            DataWarning,
        )


# The optional barriers, floors and caps, each with the value at which it has no effect.
_NO_LIMIT = {
    "upper": math.inf,
    "local_cap": math.inf,
    "global_cap": math.inf,
    "lower": 0.0,
    "local_floor": -math.inf,
    "global_floor": -math.inf,
}
_DOMAINS = dict.fromkeys([*_NO_LIMIT, "notional", "payoff"], REAL)
_DOMAINS |= dict.fromkeys(["strike", "upper", "lower", "barrier"], POSITIVE)
_DOMAINS |= dict.fromkeys(["maturity", "start"], NON_NEGATIVE)
# The name of a lower term, that of a higher one, and whether the two may be equal.
_ORDERED_PAIRS = (
    ("start", "maturity", False),
    ("lower", "upper", False),
    ("local_floor", "local_cap", True),
    ("global_floor", "global_cap", True),
)


def terms_of(contract: Contract, **market: tuple[object, Domain]) -> Terms:
    """The numerical terms of a contract, less its absent limits, broadcast with `market`."""
    domains = dict(_DOMAINS)
    if isinstance(contract, OnVariance):
        domains["strike"] = NON_NEGATIVE
    given = {}
    for field in fields(contract):
        if field.name in domains:
            value = getattr(contract, field.name)
            if not _is_absent_limit(field.name, value):
                given[field.name] = value, domains[field.name]
    return Terms(**given, **market)


def _is_absent_limit(name: str, value: ArrayLike | None) -> bool:
    if name not in _NO_LIMIT:
        return False
    return value is None or (np.ndim(value) == 0 and value == _NO_LIMIT[name])


def limit(terms: dict[str, Floats], name: str) -> Floats:
    """A barrier, floor or cap. One that is absent has a value that is never reached."""
    return terms.get(name, np.full(len(terms["spot"]), _NO_LIMIT[name]))


def is_monitored(contract: Contract) -> bool:
    """Whether the contract observes the price on some dates."""
    return getattr(contract, "steps", None) is not None


def _check_steps(contract: Contract) -> None:
    """Refuse `steps` that are neither a count nor rising times up to the maturity."""
    steps = getattr(contract, "steps", None)
    if np.ndim(steps) == 0:  # type: ignore[arg-type]
        as_count("steps", steps, most=MAX_STEPS)
        return
    if np.asarray(steps).dtype.kind not in "fiu":
        raise ParameterError(
            "steps must be a count, or times in years from now. For dates, pass "
            "(dates - today).days / 365."
        )
    times = as_numbers("Each time in steps", steps, NON_NEGATIVE)
    as_count("The number of times in steps", times.size, most=MAX_STEPS)
    terms = terms_of(contract).flat
    starts = np.unique(terms.get("start", 0.0))
    maturities = np.unique(terms["maturity"])
    if times.ndim > 1 or len(starts) > 1 or len(maturities) > 1:
        raise ParameterError(
            "With times as steps, a contract has one list of them, one maturity and one start. "
            "Make a contract for each."
        )
    if not (np.diff(times, prepend=starts[0]) > 0).all():
        raise ParameterError(
            f"The times in steps must rise, and come after {starts[0]:g}. The price then is always "
            "observed, so leave that time out."
        )
    if not math.isclose(times[-1], maturities[0], rel_tol=_SAME_TIME):
        raise ParameterError(
            f"The last time in steps must be the maturity, {maturities[0]:g} years; received "
            f"{times[-1]:g}."
        )
    object.__setattr__(contract, "steps", tuple(times.tolist()))


def step_count(contract: Contract) -> int:
    """The number of periods that a contract observes. It is 1 with no monitoring."""
    steps = getattr(contract, "steps", None) or 1
    return len(steps) if isinstance(steps, tuple) else steps


def uneven_shares(contract: Contract) -> Floats | None:
    """Each period's share of the time from start to maturity, or None if they are equal."""
    steps = getattr(contract, "steps", None)
    if not isinstance(steps, tuple):
        return None
    periods = np.diff(steps, prepend=np.min(getattr(contract, "start", 0.0)))
    shares = periods / periods.sum()
    return shares if np.ptp(shares) > _SAME_TIME else None


def with_times(contract: Contract, times: Floats) -> Contract:
    """A monitored contract whose periods end at other `times`."""
    return replace(contract, steps=times, maturity=times[-1])  # type: ignore[call-arg]


def is_call(contract: Contract) -> bool:
    """Whether the contract is a call. A put, a swap or a cliquet is not."""
    return getattr(contract, "kind", None) == "call"


@documented
@dataclass(frozen=True, eq=False)
class European(Contract):
    """A European call or put.

    Parameters
    ----------
    strike, maturity : array_like
        The strike, and the time to expiry in years. They broadcast.
    kind : {"call", "put"}

    {refuses_values}

    Notes
    -----
    A call pays ``max(S_T - strike, 0)``, and a put ``max(strike - S_T, 0)``. The default engine
    is a Fourier integral of the process's transform.

    References
    ----------
    Lewis, "A Simple Option Formula for General Jump-Diffusion and Other Exponential Lévy
    Processes".

    Examples
    --------
    {black_scholes}
    >>> q.price(je.European([90, 100], 0.5, "put"), spot=100).round(2).tolist()
    [1.46, 4.88]
    """

    strike: ArrayLike
    maturity: ArrayLike
    kind: str = "call"


@dataclass(frozen=True, eq=False)
class OnVariance(Contract):
    """A contract on the annual realised variance."""

    strike: ArrayLike
    maturity: ArrayLike
    start: ArrayLike = 0.0
    steps: int | Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.steps is not None:
            _check_steps(self)
        if (highest := terms_of(self).flat["strike"].max(initial=0.0)) > MAX_VARIANCE:
            warn(f"A strike is {highest:g}. {variance_advice(highest)}", DataWarning)


@documented
@dataclass(frozen=True, eq=False)
class VarianceSwap(OnVariance):
    """Pays the annual realised variance less the strike, at maturity.

    Parameters
    ----------
    strike : array_like
        An annual variance, such as 0.04 for a volatility of 20%.
    maturity, start : array_like
        The variance is realised from `start` to `maturity`, both in years from now.
    steps : int or sequence of float, optional
        The number of log returns whose squares are summed, or the times in years at which they end.
        By default, the quadratic variation.

    {refuses_values}

    Notes
    -----
    It pays ``Q / (maturity - start) - strike``, where Q is the quadratic variation of the log
    price, or the sum of its `steps` squared returns.

    Examples
    --------
    {black_scholes}
    >>> round(q.price(je.VarianceSwap(0.03, 1.0), spot=100), 4)
    0.0097
    """


@documented
@dataclass(frozen=True, eq=False)
class VarianceOption(OnVariance):
    """A call or put on the annual realised variance.

    Parameters
    ----------
    strike : array_like
        An annual variance, such as 0.04 for a volatility of 20%.
    maturity, start : array_like
        The variance is realised from `start` to `maturity`, both in years from now.
    steps : int or sequence of float, optional
        The number of log returns whose squares are summed, or the times in years at which they end.
        By default, the quadratic variation.
    kind : {"call", "put"}

    {refuses_values}

    Notes
    -----
    A call pays ``max(Q / (maturity - start) - strike, 0)``, where Q is the quadratic variation of
    the log price, or the sum of its `steps` squared returns.

    References
    ----------
    {bernis}

    Examples
    --------
    {black_scholes}
    >>> round(q.price(je.VarianceOption(0.04, 1.0, steps=12), spot=100), 4)
    0.0062
    """

    kind: str = "call"


@dataclass(frozen=True, eq=False)
class OnVIX(Contract):
    """A contract on the model's 30-day volatility index at maturity, in index points."""


@documented
@dataclass(frozen=True, eq=False)
class VIXFuture(OnVIX):
    """A future on the model's VIX. Its price is the futures price, in index points.

    Parameters
    ----------
    maturity : array_like
        The time to expiry in years.

    {refuses_values}

    Notes
    -----
    The price is ``E VIX_T``, where VIX_T is what `RiskNeutral.vix` gives in the state at maturity.
    A future is settled daily, so its price is not discounted. It does not depend on the spot.

    Examples
    --------
    {black_scholes}
    >>> round(q.price(je.VIXFuture(0.25), spot=100), 6)
    20.0
    """

    maturity: ArrayLike


@documented
@dataclass(frozen=True, eq=False)
class VIXOption(OnVIX):
    """A European call or put on the model's VIX, in index points.

    Parameters
    ----------
    strike, maturity : array_like
        The strike in index points, such as 20, and the time to expiry in years. They broadcast.
    kind : {"call", "put"}

    {refuses_values}

    Notes
    -----
    A call pays ``max(VIX_T - strike, 0)`` at maturity. Its price does not depend on the spot.

    Examples
    --------
    {import}
    >>> heston = je.HestonProcess(v0=0.04, kappa=2, theta=0.04, sigma_v=0.5, rho=-0.7)
    >>> round(je.RiskNeutral(heston, rate=0.03).price(je.VIXOption(20, 0.25), spot=100), 2)
    2.67
    """

    strike: ArrayLike
    maturity: ArrayLike
    kind: str = "call"

    def __post_init__(self) -> None:
        super().__post_init__()
        strikes = terms_of(self).flat["strike"]
        if strikes.size and (highest := strikes.max()) < _MIN_INDEX_STRIKE:
            warn(
                f"Strikes on the VIX are in index points, and the highest is {highest:g}. For a "
                f"volatility of {highest:.0%}, pass {100 * highest:g}.",
                DataWarning,
            )


@documented
@dataclass(frozen=True, eq=False)
class PerpetualBinary(Contract):
    """Pays when the price first reaches or jumps over a barrier, however late that is.

    Parameters
    ----------
    barrier : array_like
        Above the spot for a high binary, and below it for a low one.
    payoff : array_like
        The amount paid.

    {refuses_values}

    Notes
    -----
    It is worth ``payoff E exp(-rate T)``, where T is when the barrier is first reached.

    References
    ----------
    {hainaut}

    Examples
    --------
    {black_scholes}
    >>> round(q.price(je.PerpetualBinary(120), spot=100), 4)
    0.8333
    """

    barrier: ArrayLike
    payoff: ArrayLike = 1.0


@dataclass(frozen=True, eq=False)
class _Monitored(Contract):
    def __post_init__(self) -> None:
        super().__post_init__()
        _check_steps(self)


@documented
@dataclass(frozen=True, eq=False)
class Asian(_Monitored):
    """A call or put on the arithmetic mean of `steps` + 1 prices, the spot among them.

    Parameters
    ----------
    strike, maturity : array_like
        The strike, and the time to expiry in years.
    {steps}
    kind : {"call", "put"}

    {refuses_values}

    Notes
    -----
    With n steps, a call pays ``max((S_0 + S_1 + ... + S_n) / (n + 1) - strike, 0)``.

    References
    ----------
    {agazzotti}

    Examples
    --------
    {black_scholes}
    >>> round(q.price(je.Asian(100, 1.0, steps=12), spot=100), 2)
    5.2
    """

    strike: ArrayLike
    maturity: ArrayLike
    steps: int | Sequence[float]
    kind: str = "call"


@documented
@dataclass(frozen=True, eq=False)
class Barrier(_Monitored):
    """A call or put that ends, or begins, if the price is seen at or beyond a barrier.

    The price is looked at now, and at the end of each period. There is no rebate.

    Parameters
    ----------
    strike, maturity : array_like
        The strike, and the time to expiry in years.
    {steps}
    upper, lower : array_like, optional
        One barrier, or both.
    knock : {"out", "in"}
    kind : {"call", "put"}

    {refuses_values}

    Notes
    -----
    A knock-out pays as a European option if ``lower < S_i < upper`` on every date. A knock-in
    pays in the other case, so the two add up to the European option.

    References
    ----------
    {agazzotti}

    Examples
    --------
    {black_scholes}
    >>> round(q.price(je.Barrier(100, 1.0, steps=12, lower=90), spot=100), 2)
    8.58
    """

    strike: ArrayLike
    maturity: ArrayLike
    steps: int | Sequence[float]
    upper: ArrayLike | None = None
    lower: ArrayLike | None = None
    knock: str = "out"
    kind: str = "call"

    def __post_init__(self) -> None:
        super().__post_init__()
        as_choice("knock", self.knock, "out", "in")
        if self.upper is None and self.lower is None:
            raise ParameterError("A Barrier needs upper=, lower= or both.")


@documented
@dataclass(frozen=True, eq=False)
class Cliquet(_Monitored):
    """Pays the sum of the periods' simple returns, with limits on each and on the sum.

    Parameters
    ----------
    maturity : array_like
        The time to expiry in years.
    {steps}
    local_floor, local_cap, global_floor, global_cap : array_like or None
        The limits on each return and on their sum, as decimals. None is no limit.
    notional : array_like
        What multiplies the sum.

    {refuses_values}

    Notes
    -----
    With ``R_i = S_i / S_(i-1) - 1``, it pays::

        notional clip(Σ clip(R_i, local_floor, local_cap), global_floor, global_cap)

    References
    ----------
    {agazzotti}

    Examples
    --------
    {black_scholes}
    >>> round(q.price(je.Cliquet(1.0, 12, -0.02, 0.02, 0.0, None, notional=100), spot=100), 2)
    2.58
    """

    maturity: ArrayLike
    steps: int | Sequence[float]
    local_floor: ArrayLike | None
    local_cap: ArrayLike | None
    global_floor: ArrayLike | None
    global_cap: ArrayLike | None
    notional: ArrayLike = 1.0


@documented
@dataclass(frozen=True, eq=False)
class PathPayoff(_Monitored):
    """Pays a function of the prices at maturity. It is priced by Monte Carlo.

    Parameters
    ----------
    function : callable
        Takes an array with a row for each path and `steps` + 1 prices, the spot first, and gives
        a payoff for each row. Several threads call it at once, each with some of the paths.
    maturity : array_like
        The time to expiry in years.
    {steps}

    {refuses_values}

    Notes
    -----
    It is worth ``exp(-rate maturity) E function(S_0, ..., S_n)``.

    Examples
    --------
    {black_scholes}
    >>> lookback = je.PathPayoff(lambda paths: paths.max(axis=1) - paths[:, -1], 1.0, 12)
    >>> print(f"{q.monte_carlo(lookback, spot=100, rng=0).value:.1f}")
    11.8
    """

    function: Callable[[Floats], ArrayLike]
    maturity: ArrayLike
    steps: int | Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise ParameterError(f"function must be callable; received {self.function!r}.")
