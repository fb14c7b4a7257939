"""Compute each section of a report, and fill the template with them."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jinja2

from jumpest._core._errors import ParameterError, collected
from jumpest._core._escaping import without_controls
from jumpest._core._files import write_text
from jumpest._core._typing import PathLike
from jumpest._report._backtest import held_out_test
from jumpest._report._change import risk_change
from jumpest._report._charts import GRID
from jumpest._report._dates import PeriodWords
from jumpest._report._jumps import cluster_verdict, jump_history
from jumpest._report._outlook import HORIZON, outlook
from jumpest._report._output import check_page_path
from jumpest._report._position import Exposure, percent, rounded
from jumpest._report._record import provenance
from jumpest._report._warnings import data_warnings, each_once, fit_warnings
from jumpest._report.portfolio._sections import portfolio_sections
from jumpest.portfolio._results import PortfolioResults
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
    result: ReturnsResults | PortfolioResults,
    path: PathLike,
    position: float | None,
    level: float,
    title: str | None,
    context: CommandContext = _FROM_PYTHON,
) -> None:
    """Write the page of `result`. Warnings go into it, and are not issued.

    A portfolio has its own positions, so its `position` is None.
    """
    if isinstance(result, PortfolioResults):
        if position is not None:
            raise ParameterError("A portfolio holds its own positions. Leave out position=.")
        position = float(result.positions.abs().sum())
    exposure = Exposure.of(position, level)
    check_page_path(path)
    if isinstance(result, PortfolioResults):
        template = "portfolio/page.html"
        sections = portfolio_sections(result, exposure)
    else:
        template = "page.html"
        sections = _asset_sections(result, exposure)
    groups = sections["warnings"]
    of_fit = groups["fit"]
    of_reading = [message for message in context.warnings if message not in of_fit]
    change = sections["change"]
    test = sections["test"]
    record = sections["record"]
    page = _template(template).render(
        sections,
        title=sections["title"] if title is None else title,
        exposure=exposure,
        converged=result.converged,
        change=change and change.in_steps_of(exposure.precision(change.after)),
        test=context.reword(test) if isinstance(test, str) else test,
        warnings=each_once(groups | {"data": [*of_reading, *groups["data"]]}, context.reword),
        record=record._replace(remarks=[each for each in record.remarks if each not in of_fit]),
        context=context,
    )
    # A file's name may hold bytes that are no text.
    write_text(path, page.encode(errors="replace").decode())


def _asset_sections(result: ReturnsResults, exposure: Exposure) -> dict[str, Any]:
    """What the templates say of one asset, by the names that they use."""
    data = result._data
    words = PeriodWords.of(data.series.index)
    with collected() as of_forecasts:
        of_fit = fit_warnings(result)
        history = jump_history(result, words)
        sections = {
            "title": _default_title(data.series.name),
            "data": data,
            "words": words,
            "outlook": outlook(result, exposure),
            "change": risk_change(result, exposure),
            "history": history,
            "clusters": None if history.too_many else cluster_verdict(result),
            "record": provenance(result),
        }
    with collected() as of_backtest:
        test = held_out_test(result, exposure)
    groups = {
        "data": data_warnings(result.model._data),
        "fit": of_fit,
        "forecasts": of_forecasts,
        "backtest": of_backtest,
    }
    return sections | {"test": test, "warnings": groups}


def _default_title(name: object) -> str:
    if name is None or _NAMES_NO_ASSET.fullmatch(str(name)):
        return "Risk report"
    return f"Risk report: {name}"


def _template(name: str) -> jinja2.Template:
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
    return environment.get_template(name)


def _without_controls(value: object) -> object:
    # Markup is a subclass of str, and has been through here in pieces.
    return without_controls(value) if type(value) is str else value
