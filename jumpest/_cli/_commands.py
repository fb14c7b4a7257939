"""The `jumpest` command."""

import argparse
import gc
import io
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import jumpest as je
from jumpest._cli._arguments import (
    BRIDGE_OPTIONS,
    HESTON_HAWKES_OPTIONS,
    MODELS,
    READER_OPTIONS,
    RIVALS,
    SESJD_OPTIONS,
    TAKE_REALIZED,
    check,
    make_parser,
)
from jumpest._cli._contest import contest
from jumpest._core import _files
from jumpest._core._escaping import printable, without_controls
from jumpest.data._lookup import rows_between
from jumpest.data._series import place
from jumpest.data.returns._returns import Returns, checked_returns

_FLAGS = ["missing", "column", "periods_per_year", "fixed", "levels", "scheme", "timing"]
_FLAGS += ["jumps", "threshold"]
_FLAGS += [*READER_OPTIONS, *BRIDGE_OPTIONS]
# Remedies in the library's terms, and what a user of the command does for each.
_ADVICE = {
    "Pass log_returns(prices), or the differences of the levels.": "If so, leave out --returns.",
    "pass realized.shift(1).": "move each of its values to the next day.",
    "pass realized.shift(-1).": "move each of its values to the day before.",
    "start_params has": "The fit in --start-params has",
    ", vix= and variance_swaps=": " and vix=",
}
_SAMPLE = "2007-06-19", "2017-05-22"
_DOTS_PER_INCH = 150


def _given(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _column(text: str | None) -> str | int | None:
    """A short number is a column's place, and anything else its header."""
    is_place = text and text.isdecimal() and len(text) < 4 and text[0] != "0"
    return int(text) if text and is_place else text


def _returns(args: argparse.Namespace) -> pd.Series:
    if args.file is None:
        return je.datasets.sp500_returns(
            *((args.start, args.end) if args.start or args.end else _SAMPLE)
        )
    column = _column(args.column)
    options = _given(args, READER_OPTIONS)
    if args.returns:
        series = je.read_returns(
            args.file, column, **options, **_given(args, ("simple", "percent"))
        )
    else:
        series = je.read_prices(args.file, column, **options)
    _report(args, series.attrs["reading"] + "\n")
    rows = rows_between(series.index, args.start, args.end)
    if rows.start >= rows.stop:
        asked = " ".join(
            f"--{name} {date}" for name, date in _given(args, ("start", "end")).items()
        )
        raise je.DataError(
            f"{asked} leaves no data: the file starts on {place(series.index[0])} and ends on "
            f"{place(series.index[-1])}."
        )
    if args.returns:
        return series.iloc[rows]
    # Only the prices that the chosen returns need have to be valid.
    before = series.iloc[: rows.start].last_valid_index()
    returns = je.log_returns(series.iloc[: rows.stop].loc[before:])
    return returns.loc[series.index[rows.start] :]


def _checked_returns(args: argparse.Namespace) -> Returns:
    # The reader has made decimals of returns in percent.
    percent = None if args.percent is None else False
    return checked_returns(_returns(args), args.periods_per_year, percent, args.missing)


def _with_realized(args: argparse.Namespace, data: Returns) -> Returns:
    """`data` with any measures. Beside returns in percent, those may be in percent squared."""
    if args.realized is None:
        return data
    measures = {}
    for name, flag in ("rv", "realized"), ("bv", "bipower"):
        if (column := getattr(args, flag)) is None:
            continue
        try:
            series = je.read_prices(args.file, _column(column), **_given(args, READER_OPTIONS))
        except je.DataError as error:
            raise je.DataError(str(error).replace("column=", f"--{flag} ")) from None
        _report(args, f"For --{flag}: {series.attrs['reading']}\n")
        measures[name] = series
    measured = replace(data, percent=args.percent).with_realized(pd.DataFrame(measures))
    return replace(measured, percent=data.percent)


def _start_params(path: str) -> pd.Series:
    saved = je.load(path)
    # A pricing measure holds one process, whose values serve as a start too.
    if not isinstance(saved, je.Results | je.Posterior | je.RiskNeutral):
        raise je.DataError(
            f"--start-params needs one model's fit, and {path} holds a {type(saved).__name__}. "
            "Give it a file that --save wrote."
        )
    return saved.params


def _chain(path: str) -> Any:
    try:
        return je.read_option_chain(path)
    except je.DataError as error:
        # The command's flags describe the prices, so they must not pass for this remedy.
        message, advised = re.subn(r"\b([a-z_]+)=", r"the argument \1 ", str(error))
        remedy = " The command cannot pass that: use read_option_chain in Python." * bool(advised)
        raise je.DataError(re.sub(r" ([,. ])", r"\1", message) + remedy) from None


def _fit(args: argparse.Namespace) -> None:
    options = _given(args, (*SESJD_OPTIONS, *HESTON_HAWKES_OPTIONS))
    options |= _given(args, ("levels", "jumps"))
    bridge = {"rate": 0.0} | _given(args, BRIDGE_OPTIONS)
    if args.quotes:
        bridge["quotes"] = _chain(args.quotes)
    start = None if args.start_params is None else _start_params(args.start_params)
    model = MODELS[args.model](_with_realized(args, _checked_returns(args)), **options)
    with warnings.catch_warnings(record=True) as caught:
        result = model.fit(start, args.fixed and dict(args.fixed), args.cov_type)
    _report(args, str(result.summary()).replace("fit(penalty=False)", "--no-penalty"))
    for warning in caught:
        # The summary's notes already give the fit's own warnings.
        if str(warning.message) not in result._inference.notes:
            warnings.warn(warning.message, stacklevel=1)
    if args.jump_dates:
        dates = result.jump_dates()
        table = dates.round(4).to_string() if len(dates) else "None is likelier than not."
        _report(args, f"\nJumps:\n{table}")
    if args.save:
        result.save(args.save)
    if args.plot:
        result.plot().savefig(Path(args.plot).expanduser(), dpi=_DOTS_PER_INCH)
    if args.export:
        measure = result.to_risk_neutral(**bridge)
        _report(args, f"\n{measure.summary()}")
        measure.save(args.export)


def _compare(args: argparse.Namespace) -> None:
    data = _checked_returns(args)
    measured = _with_realized(args, data)
    entries = {
        name: (RIVALS[name], measured if name in TAKE_REALIZED else data) for name in args.models
    }
    _report(args, contest(entries, measured, args.holdout))


def _report(args: argparse.Namespace, text: object) -> None:
    """Print, but not into the JSON if that goes to the standard output."""
    outputs = (getattr(args, name, None) for name in ("save", "export"))
    taken = any(path and _files.descriptor(path) == 1 for path in outputs)
    print(without_controls(str(text)), file=sys.stderr if taken else sys.stdout)


def _show_once() -> Callable[..., None]:
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            print(f"jumpest: warning: {_as_flags(str(message))}", file=sys.stderr)
        shown.add(str(message))

    return show


def _as_flags(message: str) -> str:
    """Name the command's flags where a message names the library's arguments."""
    for advice, flags in _ADVICE.items():
        message = message.replace(advice, flags)
    message = re.sub(r"\b(dayfirst|percent)=True", r"--\1", message)
    message = re.sub(r"\b(dayfirst|percent)=False", r"--no-\1", message)

    def flag(found: re.Match[str]) -> str:
        value = found[2] or found[3] or ""
        # Double quotes serve in every shell.
        quoted = value if re.fullmatch(r"[\w.,%/-]*", value) else f'"{value}"'
        return f"--{found[1].replace('_', '-')} {quoted}".rstrip()

    names = "|".join(_FLAGS)
    return printable(re.sub(rf"\b({names})=(?:'([^']*)'|(-?\d+(?:\.\d+)?))?", flag, message))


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
    parser = make_parser()
    args = parser.parse_args(argv)
    check(parser, args)
    with warnings.catch_warnings():
        warnings.simplefilter("always", je.JumpestWarning)
        warnings.showwarning = _show_once()
        try:
            (_fit if args.command == "fit" else _compare)(args)
        except (je.DataError, je.ParameterError, OSError) as error:
            print(f"jumpest: error: {_as_flags(str(error))}", file=sys.stderr)
            return 1
        except MemoryError:
            print("jumpest: error: Out of memory. Fit fewer returns or states.", file=sys.stderr)
            return 1
    return 0
