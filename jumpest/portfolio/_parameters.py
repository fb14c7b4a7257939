"""The parameters of a portfolio's copula, and where a fit looks for them."""

from jumpest._core._declarations import Parameter, Prior, lognormal
from jumpest._core._domains import REAL, Domain
from jumpest._core._typing import Values
from jumpest.estimation._penalty import Penalty
from jumpest.estimation.search._space import Region

_SHARE = Domain(0.0, 1.0, closed=True)
_NEWS_PRIOR = Prior("Normal", 0.0, 0.1)


def _share(name: str, meaning: str, first: float, second: float) -> Parameter:
    return Parameter(name, _SHARE, "share", meaning, Prior("Beta", first, second))


PARAMETERS = (
    _share("dcc_alpha", "weight of the latest date", 1.5, 50),
    _share("dcc_beta", "weight of the correlation before", 20, 1.5),
    _share("dcc_recent", "share of the last weeks' correlation", 1.5, 6),
    _share("dcc_robustness", "how far an extreme date counts less", 4, 2),
    Parameter("degrees", Domain(2.0), "degrees of freedom", "of the copula", lognormal(12, 0.8)),
    _share("downside_probability", "chance of a shift of the whole market", 2, 16),
    Parameter("downside_shift", REAL, "deviations", "its size", Prior("Normal", 0.0, 2.0)),
    _share("common_persistence", "of the common part", 9, 1.5),
    Parameter("common_size", REAL, "log", "effect of the market's size", _NEWS_PRIOR),
    Parameter("common_leverage", REAL, "log", "effect of its fall", _NEWS_PRIOR),
    _share("spillover_persistence", "of the spillover to volatility", 4, 2),
    Parameter("spillover_size", REAL, "log", "effect of the assets' mean size", _NEWS_PRIOR),
    Parameter("spillover_leverage", REAL, "log", "effect of the market's fall", _NEWS_PRIOR),
)
START = {
    "dcc_alpha": 0.01,
    "dcc_beta": 0.98,
    "dcc_recent": 0.1,
    "dcc_robustness": 0.75,
    "degrees": 12.0,
    "downside_probability": 0.1,
    "downside_shift": 1.0,
    "common_persistence": 0.9,
    "common_size": 0.02,
    "common_leverage": 0.05,
    "spillover_persistence": 0.75,
    "spillover_size": 0.0,
    "spillover_leverage": 0.0,
}
# The size of a large change, for each parameter that may have either sign.
SCALES = {parameter.name: 0.05 for parameter in PARAMETERS if parameter.prior is _NEWS_PRIOR}
SCALES["downside_shift"] = 1.0


def _ceiling(name: str, known: Values) -> float | None:
    """The two weights of the dynamic correlation sum to less than 1."""
    other = {"dcc_alpha": "dcc_beta", "dcc_beta": "dcc_alpha"}.get(name)
    return 1 - known[other] if other in known else None


REGION = Region(
    limits={"degrees": (2.5, 300.0)},
    scales=SCALES,
    ceiling=_ceiling,
    penalty=Penalty({parameter.name: parameter for parameter in PARAMETERS}, dict),
)
