"""The `jumpest` command."""

import argparse
import gc
import io
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import jumpest as je
from jumpest._cli._arguments import make_parser
from jumpest._cli._auto_model import auto_model, bundled_returns
from jumpest._cli._comparison import Candidate, comparison_report
from jumpest._cli._flag_checks import check_arguments, fill_defaults
from jumpest._cli._flag_values import parse_column
from jumpest._cli._flags import (
    AUTO,
    BAR_COLUMNS,
    COMPARABLE_MODELS,
    EXPORT_OPTIONS,
    HESTON_HAWKES_OPTIONS,
    MODELS,
    MODELS_WITH_REALIZED,
    READER_OPTIONS,
    SESJD_OPTIONS,
    given_flags,
)
from jumpest._cli._messages import (
    reword_summary,
    reword_with_flags,
    reword_without_flags,
    with_pointer_to_positions,
)
from jumpest._cli._portfolio_model import portfolio_model
from jumpest._cli._report import run_report
from jumpest._cli._scale_inputs import read_scale_options
from jumpest._cli._update import add_update_command, check_update_arguments, run_update
from jumpest._core import _files
from jumpest._core._escaping import without_controls
from jumpest.data._lookup import rows_between
from jumpest.data._series import format_label, trim_missing
from jumpest.data.returns._log_returns import unchecked_log_returns
from jumpest.data.returns._returns import Returns, checked_returns
from jumpest.data.scale._options import ScaleOptions

_POINTER_TO_AUTO = (
    "This is the default model, SESJD, whose jumps also stand in for changing volatility.\n"
    "To forecast risk or to date the large jumps, use --model auto."
)
_DOTS_PER_INCH = 150
_STDOUT_DESCRIPTOR = 1


def _read_returns(args: argparse.Namespace) -> pd.Series:
    """The returns between --start and --end, from the file or from the bundled data."""
    if args.file is None:
        return bundled_returns(args)
    column = parse_column(args.column)
    options = given_flags(args, READER_OPTIONS)
    if args.returns:
        options |= given_flags(args, ("simple", "percent"))
        series = je.read_returns(args.file, column, **options)
    else:
        series = je.read_prices(args.file, column, **options)
    _print(args, series.attrs["reading"] + "\n")
    rows = rows_between(series.index, args.start, args.end)
    if rows.start >= rows.stop:
        bounds = given_flags(args, ("start", "end"))
        flags = " ".join(f"--{name} {date}" for name, date in bounds.items())
        raise je.DataError(
            f"{flags} leaves no data: the file starts on {format_label(series.index[0])} and ends "
            f"on {format_label(series.index[-1])}."
        )
    if args.returns:
        return series.iloc[rows]
    # Only the prices that the chosen returns need have to be valid.
    previous_date = series.iloc[: rows.start].last_valid_index()
    prices = trim_missing(series.iloc[: rows.stop].loc[previous_date:])
    # Blanks that are about to be refused need no warning of a missing session.
    is_refused = args.missing == "raise" and prices.hasnans
    returns = unchecked_log_returns(prices) if is_refused else je.log_returns(prices)
    return returns.loc[series.index[rows.start] :]


def _checked_returns(args: argparse.Namespace) -> Returns:
    # The reader has made decimals of returns in percent.
    percent = None if args.percent is None else False
    has_season = args.seasonality is not None
    return checked_returns(
        _read_returns(args), args.periods_per_year, percent, args.missing, has_season
    )


def _with_realized(args: argparse.Namespace, data: Returns) -> Returns:
    """`data` with any realised measures. With --percent, those may be in percent squared."""
    if args.realized is None:
        return data
    measures = {}
    for name, flag in ("rv", "realized"), ("bv", "bipower"):
        if (column := getattr(args, flag)) is None:
            continue
        try:
            series = je.read_prices(
                args.file, parse_column(column), **given_flags(args, READER_OPTIONS)
            )
        except je.DataError as error:
            raise je.DataError(str(error).replace("column=", f"--{flag} ")) from None
        _print(args, f"For --{flag}: {series.attrs['reading']}\n")
        measures[name] = series
    measured = replace(data, percent=args.percent).with_realized(pd.DataFrame(measures))
    return replace(measured, percent=data.percent)


def _with_bars(args: argparse.Namespace, data: Returns) -> Returns:
    """`data` with the ranges of the file's bars, if those were asked for."""
    if not args.bars:
        return data
    columns = {name: parse_column(text) for name, text in given_flags(args, BAR_COLUMNS).items()}
    options: dict[str, Any] = columns | given_flags(args, READER_OPTIONS)
    bars = je.read_bars(args.file, parse_column(args.column), **options)
    # The other lines of the description repeat those of the closes.
    for line in bars.attrs["reading"].splitlines():
        if line.lower().startswith(BAR_COLUMNS):
            _print(args, f"For --bars: {line}")
    return data.with_bars(bars)


def _scale_options(args: argparse.Namespace, data: Returns) -> ScaleOptions:
    return read_scale_options(args, data.series.index, partial(_print, args))


def _read_start_params(path: str) -> pd.Series:
    saved = je.load(path)
    # A pricing measure holds one process, whose values serve as a start too.
    if not isinstance(saved, je.Results | je.Posterior | je.RiskNeutral):
        raise je.DataError(
            f"--start-params needs one model's fit, and {path} holds a {type(saved).__name__}. "
            "Give it a file that --save wrote."
        )
    return saved.params


def _read_quotes(path: str) -> je.OptionChain:
    try:
        return je.read_option_chain(path)
    except je.DataError as error:
        raise je.DataError(reword_without_flags(str(error))) from None


def _model(args: argparse.Namespace) -> je.Model:
    if args.positions is not None:
        return portfolio_model(args, partial(_print, args))
    if args.model == AUTO:
        return auto_model(args, partial(_print, args))
    options = given_flags(args, (*SESJD_OPTIONS, *HESTON_HAWKES_OPTIONS, "levels", "jumps"))
    data = _with_bars(args, _with_realized(args, _checked_returns(args)))
    return MODELS[args.model](data.with_scale(_scale_options(args, data)), **options)


def _run_fit(args: argparse.Namespace) -> None:
    export_options = {"rate": 0.0} | given_flags(args, EXPORT_OPTIONS)
    if args.quotes:
        export_options["quotes"] = _read_quotes(args.quotes)
    start = None if args.start_params is None else _read_start_params(args.start_params)
    model = _model(args)
    fixed = dict(args.fixed) if args.fixed else None
    # Any other model has been given the flag already.
    options = given_flags(args, ("penalty",)) if args.model == AUTO else {}
    with warnings.catch_warnings(record=True) as caught:
        result = model.fit(start, fixed, args.cov_type, **options)
    _print(args, reword_summary(str(result.summary())))
    for warning in caught:
        # The summary's notes already give the fit's own warnings.
        if str(warning.message) not in result._inference.notes:
            warnings.warn(warning.message, stacklevel=1)
    if args.jump_dates:
        dates = result.jump_dates()
        table = dates.round(4).to_string() if len(dates) else "No period probably held a jump."
        _print(args, f"\nJumps:\n{table}")
    if args.is_default_model:
        _print(args, f"\n{_POINTER_TO_AUTO}")
    if args.save:
        result.save(args.save)
    if args.plot:
        result.plot().savefig(Path(args.plot).expanduser(), dpi=_DOTS_PER_INCH)
    if args.export:
        measure = result.to_risk_neutral(**export_options)
        _print(args, f"\n{reword_summary(str(measure.summary()))}")
        measure.save(args.export)


def _run_compare(args: argparse.Namespace) -> None:
    data = _checked_returns(args)
    measured = _with_bars(args, _with_realized(args, data))
    candidates = {
        name: Candidate(COMPARABLE_MODELS[name], measured if name in MODELS_WITH_REALIZED else data)
        for name in args.models
    }
    _print(args, comparison_report(candidates, measured, args.holdout, _scale_options(args, data)))


def _print(args: argparse.Namespace, text: str) -> None:
    """Print to the standard output, or to the standard error if the JSON goes to the former."""
    stream = sys.stdout
    for flag in "save", "export":
        path = getattr(args, flag, None)
        if path and _files.descriptor(path) == _STDOUT_DESCRIPTOR:
            stream = sys.stderr
    print(without_controls(text), file=stream)


def _make_warning_printer() -> Callable[..., None]:
    """A replacement for `warnings.showwarning` that prints each message once, on one line."""
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        text = str(message)
        if text not in shown:
            print(f"jumpest: warning: {reword_with_flags(text)}", file=sys.stderr)
        shown.add(text)

    return show


def run() -> None:
    """The installed command."""
    # Collecting cycles among the libraries' objects would take a tenth of the time, and frees none.
    gc.freeze()
    try:
        status = main()
    except KeyboardInterrupt:
        # Python then ends by the signal itself, which is what stops a shell's loop.
        sys.excepthook = lambda *_: print("jumpest: interrupted", file=sys.stderr)
        raise
    gc.freeze()
    sys.exit(status)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    # Redirected output has the system's code page, which may lack the letters of a header.
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = make_parser(add_update_command)
    args = parser.parse_args(argv)
    if args.command == "update":
        check_update_arguments(parser, args)
    else:
        fill_defaults(args)
        check_arguments(parser, args)
    with warnings.catch_warnings():
        warnings.simplefilter("always", je.JumpestWarning)
        warnings.showwarning = _make_warning_printer()
        try:
            if args.command == "fit":
                _run_fit(args)
            elif args.command == "report":
                run_report(args, sys.argv[1:] if argv is None else argv)
            elif args.command == "update":
                run_update(args)
            else:
                _run_compare(args)
        except (je.DataError, je.ParameterError, OSError) as error:
            message = reword_with_flags(str(error))
            if args.command in ("fit", "report") and args.positions is None:
                message = with_pointer_to_positions(message)
            print(f"jumpest: error: {message}", file=sys.stderr)
            return 1
        except MemoryError:
            print("jumpest: error: Out of memory. Fit fewer returns or states.", file=sys.stderr)
            return 1
    return 0
