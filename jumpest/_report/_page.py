"""Compute each section of a report, and fill the template with them."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from jumpest._core._errors import collected
from jumpest._core._escaping import without_controls
from jumpest._core._files import write_text
from jumpest._core._typing import PathLike
from jumpest._report._backtest import held_out_test
from jumpest._report._change import risk_change
from jumpest._report._charts import GRID
from jumpest._report._dates import PeriodWords
from jumpest._report._jumps import cluster_verdict, jump_history
from jumpest._report._outlook import HORIZON, outlook
from jumpest._report._position import Exposure, percent, rounded
from jumpest._report._record import provenance
from jumpest._report._warnings import data_warnings, each_once, fit_warnings
from jumpest.results.returns._results import ReturnsResults


class CommandContext(NamedTuple):
    """What the command line knows, and a result does not.

    That is the `command`, its `reading` of the files, the `warnings` given before the report, and
    how to `reword` a message so that its advice names flags.
    """

    command: str = ""
    reading: Sequence[str] = ()
    warnings: Sequence[str] = ()
    reword: Callable[[str], str] = str


_FROM_PYTHON = CommandContext()
_NAMES_NO_ASSET = re.compile(r"(adj\w*\W*)?(close|last|price|returns?)", re.IGNORECASE)


def write_report(
    result: ReturnsResults,
    path: PathLike,
    position: float | None,
    level: float,
    title: str | None,
    context: CommandContext = _FROM_PYTHON,
) -> None:
    """Write the page of `result`. Warnings go into it, and are not issued."""
    exposure = Exposure.of(position, level)
    if not (folder := Path(path).expanduser().parent).is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {folder} does not exist.")
    data = result._data
    words = PeriodWords.of(data.series.index)
    with collected() as of_forecasts:
        of_fit = fit_warnings(result)
        ahead = outlook(result, exposure)
        change = risk_change(result, exposure)
        history = jump_history(result, words)
        clusters = None if history.too_many else cluster_verdict(result)
        record = provenance(result)
    with collected() as of_backtest:
        test = held_out_test(result, exposure)
    of_reading = [message for message in context.warnings if message not in of_fit]
    groups = {
        "data": [*of_reading, *data_warnings(result.model._data)],
        "fit": of_fit,
        "forecasts": of_forecasts,
        "backtest": of_backtest,
    }
    page = _template().render(
        title=_default_title(data.series.name) if title is None else title,
        data=data,
        words=words,
        exposure=exposure,
        converged=result.converged,
        outlook=ahead,
        change=change and change.in_steps_of(exposure.precision(change.after)),
        history=history,
        clusters=clusters,
        test=context.reword(test) if isinstance(test, str) else test,
        warnings=each_once(groups, context.reword),
        record=record._replace(remarks=[each for each in record.remarks if each not in of_fit]),
        context=context,
    )
    # A file's name may hold bytes that are no text.
    write_text(path, page.encode(errors="replace").decode())


def _default_title(name: object) -> str:
    if name is None or _NAMES_NO_ASSET.fullmatch(str(name)):
        return "Risk report"
    return f"Risk report: {name}"


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jumpest._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_without_controls,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "rounded": rounded, "thousands": "{:,}".format}
    environment.globals |= {"GRID": GRID, "HORIZON": HORIZON}
    return environment.get_template("page.html")


def _without_controls(value: object) -> object:
    # Markup is a subclass of str, and has been through here in pieces.
    return without_controls(value) if type(value) is str else value
