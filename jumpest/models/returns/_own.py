"""What a user needs, besides a process and a jump law, to define a model."""

import math
from dataclasses import MISSING, fields, replace
from functools import cached_property
from typing import Any, ClassVar

from jumpest._core._declarations import DECLARED, Parameter, Prior
from jumpest._core._docs import documented
from jumpest._core._domains import REAL, Domain
from jumpest._core._errors import ParameterError
from jumpest._core._typing import Values
from jumpest.estimation._derived import Derived, branching, of_factor, of_long_run
from jumpest.estimation._parameters import some_values
from jumpest.estimation.bayes._priors import Priors
from jumpest.estimation.checks import _jumps as jump_checks
from jumpest.estimation.checks import _returns as checks
from jumpest.estimation.search._moments import MomentSearch
from jumpest.estimation.search._space import Region
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.mesh._generator import Generator
from jumpest.models.returns._moments import MomentModel
from jumpest.processes._record import declare
from jumpest.processes.affine._process import AffineProcess

# A search takes a user's positive parameter no further than this factor from its typical value.
_MAX_FACTOR_FROM_TYPICAL = 1e6


@documented
def parameter(
    low: float = -math.inf,
    high: float = math.inf,
    *,
    unit: str = "",
    meaning: str = "",
    prior: tuple[str, float, float] | None = None,
) -> Any:
    """Declare a field of a process or a jump law as a parameter.

    A name that jumpest's own processes use, such as `kappa` or `std`, needs no declaration.

    Parameters
    ----------
    low, high : float
        The ends of its domain, which it may take. An estimate stays between them.
    unit, meaning : str
        For summaries and exported files.
    prior : (str, float, float), optional
        The name of a PyMC distribution and its first two arguments, for `sample`.

    Raises
    ------
    ParameterError
        If there is an upper end and no lower one, or they are out of order.

    Examples
    --------
    {import}
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Capped(je.HestonProcess):
    ...     cap: float = je.extend.parameter(0, 1, unit="share")
    >>> Capped(v0=0.04, kappa=2, theta=0.04, sigma_v=0.5, rho=-0.7, cap=0.5).params.index[-1]
    'cap'
    """
    if not low < high or (low == -math.inf and high < math.inf):
        raise ParameterError(
            f"low must be below high, and finite if that is; received {low} and {high}."
        )
    domain = Domain(low, high, closed=True) if low > -math.inf else REAL
    return declare(Parameter("", domain, unit, meaning, prior and Prior(*prior)))


@documented
class AffineModel(MomentModel):
    """The base of a model of returns whose process is affine, with up to three latent factors.

    A subclass sets `family` to a process with typical values, whose parameters become the model's.
    It may define `starts`. It then fits, summarises, forecasts, samples, prices and saves as any
    other model does.

    Parameters
    ----------
    {returns}
    {reading}
    {bars}

    {refuses_returns}

    Notes
    -----
    {moments}
    The factors must be unable to turn negative.

    References
    ----------
    {bates_filter}

    Examples
    --------
    Heston's model, in which a jump leaves the variance alone:

    {sample}
    >>> class Falls(je.extend.AffineModel):
    ...     jumps = je.NormalJumps(mean=-0.02, std=0.02)
    ...     family = je.HestonProcess(
    ...         v0=0.04, kappa=5, theta=0.04, sigma_v=0.7, rho=-0.7, jump_rate=2, jumps=jumps
    ...     )
    >>> print(f"{Falls(returns).loglike(Falls.family.params):.1f}")
    2978.4
    """

    family: ClassVar[AffineProcess]

    def starts(self) -> list[dict[str, float]]:
        """Where the search starts: dicts of values, in place of those of `family`.

        Take them from `self.returns` and `self.periods_per_year`, so that they suit any series.
        """
        return [{}]

    @cached_property
    def _processes(self) -> ProcessFamily[AffineProcess]:
        family = getattr(self, "family", None)
        if not isinstance(family, AffineProcess):
            raise ParameterError(
                f"{type(self).__name__}.family must be an AffineProcess; received {family!r}."
            )
        known = {*family._parameter_set.declarations(), *family.factors}
        for field in fields(family):
            is_required = field.default is MISSING and field.default_factory is MISSING
            is_number = isinstance(getattr(family, field.name), float | int)
            if is_required and is_number and field.name not in known:
                raise ParameterError(
                    f"{field.name} of {type(family).__name__} is no known parameter. Declare it "
                    "with jumpest.extend.parameter, or give it a default to keep it constant."
                )
        if self._other_series and not family._affine_form.variance.slopes:
            raise ParameterError(
                f"bars= observes the Brownian variance, and that of {type(family).__name__} is "
                "constant. Leave bars out."
            )
        return ProcessFamily(family)

    @cached_property
    def _search(self) -> MomentSearch:
        degeneracy_check = checks.degeneracy_check("The variance", checks.any_collapsed)
        return self._search_by(
            MomentSearch,
            checks=(degeneracy_check, jump_checks.abandoned_search, jump_checks.outliers),
        )

    def _priors(self) -> Priors:
        return super()._priors().extended(self._observation_parameters())

    def _derived(self, values: Values) -> list[Derived]:
        process = self._processes.at_rest(values)
        if len(process.factors) == 1:
            return of_factor(Generator(process, self._filter_data.period))
        if process._affine_form.is_self_exciting:
            return [branching(process._rate_moments.branching_ratio), *of_long_run(process)]
        return of_long_run(process)

    def _starts(self, given: Values) -> list[Values]:
        typical = self._processes.prototype._parameter_set.values() | {"mu": self._sample.drift}
        typical |= self._observation_start()
        return [
            typical | some_values(self._parameters, start, "A start") for start in self.starts()
        ]

    @cached_property
    def _region(self) -> Region:
        """Names that jumpest knows have its limits. The others go by their typical values."""
        region = self._sample.region()
        typical = self._processes.prototype._parameter_set.values()
        declared_by_user = {
            p.name: p.domain for p in self._process_parameters() if p != DECLARED.get(p.name)
        }
        limits = {
            name: ends for name, ends in region.limits.items() if name not in declared_by_user
        }
        reach = math.log(_MAX_FACTOR_FROM_TYPICAL)
        for declaration in self._process_parameters():
            domain = declaration.domain
            if declaration.name in limits or domain == REAL:
                continue
            centre = domain.to_unconstrained(typical[declaration.name])
            if math.isfinite(centre):
                ends = (
                    domain.from_unconstrained(centre - reach),
                    domain.from_unconstrained(centre + reach),
                )
                limits[declaration.name] = ends
        scales = {
            name: max(abs(typical[name]), 1.0)
            for name, domain in declared_by_user.items()
            if domain == REAL
        }
        return self._with_observation_limits(
            replace(region, limits=limits, scales=region.scales | scales)
        )
