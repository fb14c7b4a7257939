"""The names of the command's models and flags, in the groups that are read together."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jumpest as je

AUTO = "auto"
DEFAULT_MODEL = "sesjd"
MODELS = {
    "sesjd": je.SESJD,
    "heston-hawkes": je.HestonHawkes,
    "pot": je.POTHawkes,
    "hawkes": je.HawkesJumpDiffusion,
    "gamma-ou": je.GammaOUHawkes,
    "heston": je.Heston,
    "bates": je.Bates,
    "hkde": je.HKDE,
    "gaussian": je.Gaussian,
    "merton": je.Merton,
    "kou": je.Kou,
}
# The likelihood of POTHawkes is not one of returns, so it cannot be ranked.
COMPARABLE_MODELS: dict[str, Callable[..., je.Model]] = {
    name: model for name, model in MODELS.items() if name != "pot"
}
COMPARABLE_MODELS["heston-hawkes-2"] = partial(je.HestonHawkes, factors=2)
MODELS_WITH_REALIZED = "heston-hawkes", "heston-hawkes-2"
SESJD_OPTIONS = "m", "n", "scheme", "volatility", "timing", "min_jump", "time_step"
HESTON_HAWKES_OPTIONS = "threshold", "factors", "penalty"
BAR_COLUMNS = "open", "high", "low"
READER_OPTIONS = "dayfirst", "date_format", "decimal", "duplicates", "symbol", "encoding", "sheet"
# Each of these files has its own flags for how it is written, such as --events-dayfirst.
SIDE_FILE_OPTIONS = {
    "events": ("dayfirst", "date_format", "symbol", "encoding", "sheet"),
    "implied": READER_OPTIONS,
    "covariates": READER_OPTIONS,
}
COLUMN_FLAGS = {
    "events": "events_column",
    "implied": "implied_column",
    "covariates": "covariate_column",
    "positions": "positions_column",
}
POSITION_OPTIONS = "decimal", "encoding", "sheet"
EXPORT_OPTIONS = (
    "rate",
    "dividend",
    "esscher",
    "intensity_premium",
    "vix",
    "quotes",
    "variance_premium",
    "size_premium",
    "equity_premium",
    "state",
)


def flag_of(name: str) -> str:
    """The flag that sets the argument `name`."""
    return f"--{name.replace('_', '-')}"


def given_flags(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """The values of those flags among `names` that the user gave."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
