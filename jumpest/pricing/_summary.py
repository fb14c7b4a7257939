"""The tables in the summary of a `RiskNeutral`."""

import pandas as pd

from jumpest._core import _tables
from jumpest._core._typing import Values
from jumpest.data.options._tenors import DAYS_PER_YEAR
from jumpest.processes._base import Process

_BRANCHING_RATIO = "branching ratio"
# The label and the unit of each row of `RiskNeutral.premia`.
_PREMIA = {
    "esscher": ("Esscher tilt", "per log return"),
    "intensity_premium": ("Intensity premium (factor on the jump rate)", "ratio"),
    "reversion_premium": ("Variance premium (reduction in kappa)", "per year"),
    "size_premium": ("Size premium (further tilt of the jumps' sizes)", "per log return"),
    "equity_premium": ("Equity premium", "per year"),
    "jump_premium": ("Equity premium for jump risk", "per year"),
    "brownian_premium": ("Equity premium for Brownian risk", "per year"),
    "variance_premium": ("Risk-neutral minus physical 30-day variance", "per year"),
}


def parameter_table(
    physical: Process | None, pricing: Process, errors: dict[str, Values]
) -> pd.DataFrame:
    """The parameters under each measure, with their standard errors and units."""
    columns = []
    if physical is not None:
        columns += _parameter_columns("physical", physical, errors["physical"])
    columns += _parameter_columns("risk-neutral", pricing, errors["process"])
    table = pd.concat(columns, axis=1).loc[columns[0].index].map(_tables.number)
    table["unit"] = [
        "jumps per jump" if name == _BRANCHING_RATIO else pricing._parameter_set.unit(name)
        for name in table.index
    ]
    return table


def _parameter_columns(label: str, process: Process, errors: Values) -> list[pd.Series]:
    values = process._parameter_set.values() | process._latent_state.values()
    if branching_ratio := process._rate_moments.branching_ratio:
        values[_BRANCHING_RATIO] = branching_ratio
    columns = [pd.Series(values, name=label)]
    if errors:
        columns.append(pd.Series(errors, name="std err"))
    return columns


def events_table(events: pd.DataFrame) -> pd.DataFrame:
    """A frame of events as text, by name and date. Its other columns are moves or words."""
    labels = [
        f"{name} at {years:.4g} years" if pd.isna(date) else f"{name} on {date:%Y-%m-%d}"
        for name, date, years in zip(events["name"], events["date"], events["years"], strict=True)
    ]
    table = events.drop(columns=["name", "date", "years"]).map(_event_text)
    table.insert(0, "days ahead", (DAYS_PER_YEAR * events["years"]).map("{:.1f}".format))
    return table.set_axis(labels)


def _event_text(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return "-" if pd.isna(value) else f"{value:.2%}"


def premia_table(premia: pd.DataFrame) -> pd.DataFrame:
    """The frame `RiskNeutral.premia` as text, with labels and units."""
    labels, units = zip(*(_PREMIA[name] for name in premia.index), strict=True)
    table = premia.set_axis(["value", "std err"], axis=1).map(_tables.number)
    return table.assign(unit=units).set_axis(list(labels))
