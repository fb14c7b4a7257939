"""What a summary says of a model that `auto` chose: the call that builds it, and the reasons."""

from jumpest._core._typing import Values
from jumpest.data._splines import default_terms
from jumpest.data.returns._returns import Returns
from jumpest.data.scale._periods import DAY, HOUR, WEEK
from jumpest.data.scale._season import VolatilitySeason
from jumpest.estimation._model import Description

_CYCLE_NAMES = {DAY: "day", WEEK: "week"}


def described_with_call(description: Description, data: Returns, options: list[str]) -> Description:
    """The `description` of a model that has these `options`, with its call if `auto` chose it."""
    if data.choice is None:
        return description
    reasons = data.choice

    def remarks(values: Values) -> list[str]:
        arguments = ", ".join(["returns", *options, *_data_arguments(data)])
        unit = "in percent" if data.percent else "as decimals"
        choice = f"auto() chose this model. The next note has its call, for log returns {unit}."
        call = f"je.{description.title}({arguments})"
        return [" ".join([choice, *reasons]), call, *description.remarks(values)]

    return description._replace(remarks=remarks)


def _data_arguments(data: Returns) -> list[str]:
    """The arguments that give a model these `data`. A series is named after its argument."""
    scale = data.scale_path.scale
    arguments = ['scale="moving"'] if scale.is_moving else []
    has_series = {
        "bars": data.ranges is not None,
        "realized": data.realized is not None,
        "implied": scale.implied,
        "events": scale.events,
        "covariates": scale.covariates,
    }
    arguments += [f"{name}={name}" for name, is_used in has_series.items() if is_used]
    if scale.season is not None:
        arguments.append(f"seasonality={_seasonality(scale.season, len(data.series))}")
    if data.stated:
        arguments.append(f"periods_per_year={_number(data.periods_per_year)}")
    if data.percent is not None:
        arguments.append(f"percent={data.percent}")
    if data.missing != "raise":
        arguments.append(f'missing="{data.missing}"')
    return arguments


def _seasonality(season: VolatilitySeason, count: int) -> str:
    """The value of `seasonality` that gives `count` returns this `season`."""
    if not season.calendar.is_dated:
        cycle = _number(season.cycle)
    else:
        length = f"{_number(season.cycle / HOUR)}h"
        if season.cycle % HOUR:
            length = f"{_number(season.cycle)}s"
        cycle = f'"{_CYCLE_NAMES.get(season.cycle, length)}"'
    # A cycle with few bars has a dummy for each, given any number of terms that is nearly as large.
    default = default_terms(count)
    if season.positions:
        is_default = len(season.positions) <= default + 2
    else:
        is_default = season.terms in (0, default)
    return cycle if is_default else f"({cycle}, {season.terms})"


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
