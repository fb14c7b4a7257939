"""The `jumpest` command."""

import argparse
import io
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import jumpest as je
from jumpest._core import _files
from jumpest._core._escaping import printable
from jumpest.data._series import place, rows_between

_MODELS = {
    "sesjd": je.SESJD,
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
_SESJD_OPTIONS = "m", "n", "scheme", "volatility", "timing", "min_jump", "time_step"
_READER_OPTIONS = "dayfirst", "date_format", "decimal", "duplicates", "symbol", "encoding", "sheet"
_BRIDGE_OPTIONS = "rate", "dividend", "esscher", "intensity_premium", "vix", "quotes"
_FLAGS = ["missing", "column", "periods_per_year", "fixed", "levels", "scheme", "timing"]
_FLAGS += [*_READER_OPTIONS, *_BRIDGE_OPTIONS]
# Remedies in the library's terms, and what a user of the command does for each.
_ADVICE = {
    "Pass log_returns(prices), or the differences of the levels.": "If so, leave out --returns.",
    ", vix= and variance_swaps=": " and vix=",
}
_SAMPLE = "2007-06-19", "2017-05-22"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jumpest", description="Estimate models of clustered jumps."
    )
    parser.add_argument("--version", action="version", version=f"jumpest {je.__version__}")
    fit = parser.add_subparsers(dest="command", required=True).add_parser(
        "fit",
        help="fit a model and print its summary",
        description="Fit a model to a file of prices and print its summary. The first run "
        "compiles the filters.",
        allow_abbrev=False,
    )
    fit.add_argument(
        "file",
        nargs="?",
        help="a CSV, xlsx or Parquet file of dates and prices (default: the S&P 500, 2007 to 2017)",
    )
    fit.add_argument(
        "--model", type=str.lower, choices=list(_MODELS), default="sesjd", help="default: sesjd"
    )
    fit.add_argument(
        "--cov-type",
        choices=["hessian", "opg", "robust"],
        default="hessian",
        help="default: hessian",
    )
    fit.add_argument(
        "--fixed",
        type=_assignment,
        action="append",
        metavar="NAME=VALUE",
        help="a parameter to hold at a value; may be repeated",
    )
    fit.add_argument("--start-params", metavar="PATH", help="start from a fit that --save wrote")
    fit.add_argument("--levels", type=float, help="the level of the thresholds of --model pot")

    data = fit.add_argument_group("data")
    data.add_argument("--column", help="the header of the column to use, or its number from 1")
    data.add_argument("--date-format", help="a format for strptime, such as %%y%%m%%d")
    data.add_argument("--decimal", choices=[".", ","], help="the decimal mark")
    data.add_argument(
        "--duplicates", choices=["first", "last"], help="the line to keep where dates repeat"
    )
    data.add_argument(
        "--symbol", help="the name or number of the asset to keep, in a file of several"
    )
    data.add_argument("--encoding", help="the encoding of a text file")
    data.add_argument("--sheet", help="the sheet of a workbook")
    data.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is 1 February"
    )
    data.add_argument(
        "--returns", action="store_true", help="the column holds log returns, not prices"
    )
    data.add_argument(
        "--percent",
        action=argparse.BooleanOptionalAction,
        help="whether those returns are in percent",
    )
    data.add_argument(
        "--simple", action="store_true", default=None, help="those returns are simple ones"
    )
    data.add_argument("--start", type=_date, help="the date of the first return, as YYYY-MM-DD")
    data.add_argument("--end", type=_date, help="the date of the last return")
    data.add_argument(
        "--missing",
        choices=["raise", "drop"],
        default="raise",
        help="what to do about missing values",
    )
    data.add_argument("--periods-per-year", type=float, help="default: inferred from the dates")

    sesjd = fit.add_argument_group("sesjd")
    sesjd.add_argument("--scheme", choices=["exact", "paper"], help="default: exact")
    sesjd.add_argument("--m", type=int, help="the number of states that a jump climbs")
    sesjd.add_argument("--n", type=int, help="the top state")
    sesjd.add_argument("--volatility", choices=["constant", "rising"], help="default: constant")
    sesjd.add_argument(
        "--timing",
        choices=["start", "average"],
        help="default: average for the exact scheme with m=1, else start",
    )
    sesjd.add_argument("--min-jump", type=float, help="the smallest mean jump, in deviations")
    sesjd.add_argument("--time-step", type=float, help="the step of the paper's scheme, in years")

    output = fit.add_argument_group("output")
    output.add_argument("--save", metavar="PATH", help="write the results as JSON")
    output.add_argument(
        "--export", metavar="PATH", help="write the risk-neutral parameters as JSON"
    )
    output.add_argument(
        "--rate", type=float, help="the interest rate of the export, as a decimal (default: 0)"
    )
    output.add_argument(
        "--dividend", type=float, help="the dividend yield of the export (default: 0)"
    )
    output.add_argument(
        "--esscher", type=float, help="the tilt of the export (default: from the risk premium)"
    )
    output.add_argument("--vix", type=float, help="a VIX level to fit the tilt to, in points")
    output.add_argument("--quotes", metavar="PATH", help="an option chain to fit the tilt to")
    output.add_argument(
        "--intensity-premium",
        type=_number_or_fit,
        help="what multiplies the intensity in the export, or 'fit'",
    )
    return parser


def _number_or_fit(text: str) -> float | str:
    try:
        return text if text == "fit" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'fit'") from None


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like sigma=0.1") from None


def _date(text: str) -> str:
    try:
        pd.to_datetime(text, format="ISO8601")
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date like 2020-01-31") from None
    return text


def _check(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    """Refuse flags that would have no effect, and outputs that cannot be written."""
    rules = (
        (_SESJD_OPTIONS, args.model == "sesjd", "--model sesjd"),
        (("levels",), args.model == "pot", "--model pot"),
        (_BRIDGE_OPTIONS, args.export, "--export"),
        (("column", *_READER_OPTIONS), args.file, "a file"),
        (("percent", "simple"), args.returns, "--returns"),
    )
    for names, met, need in rules:
        for name in names:
            if getattr(args, name) is not None and not met:
                parser.error(f"--{name.replace('_', '-')} needs {need}")
    if args.returns and not args.file:
        parser.error("--returns needs a file")
    paths = [
        Path(path).expanduser().resolve() for path in (args.file, args.save, args.export) if path
    ]
    if len(set(paths)) < len(paths):
        parser.error("the data file, --save and --export must be different files")
    for path in paths:
        if not path.parent.is_dir():
            parser.error(f"the folder {path.parent} does not exist")


def _given(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _returns(args: argparse.Namespace) -> pd.Series:
    if args.file is None:
        return je.datasets.sp500_returns(
            *((args.start, args.end) if args.start or args.end else _SAMPLE)
        )
    column = args.column
    if column and column.isdecimal() and len(column) < 4 and column[0] != "0":
        column = int(column)
    options = _given(args, _READER_OPTIONS)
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


def _chain(path: str) -> Any:
    try:
        return je.read_option_chain(path)
    except je.DataError as error:
        # The command's flags describe the prices, so they must not pass for this remedy.
        message, advised = re.subn(r"\b([a-z_]+)=", r"the argument \1 ", str(error))
        remedy = " The command cannot pass that: use read_option_chain in Python." * bool(advised)
        raise je.DataError(re.sub(r" ([,. ])", r"\1", message) + remedy) from None


def _fit(args: argparse.Namespace) -> None:
    options = _given(args, (*_SESJD_OPTIONS, "levels", "missing", "periods_per_year"))
    # The reader has made decimals of returns in percent.
    options["percent"] = None if args.percent is None else False
    bridge = {"rate": 0.0} | _given(args, _BRIDGE_OPTIONS)
    if args.quotes:
        bridge["quotes"] = _chain(args.quotes)
    start = None if args.start_params is None else je.load(args.start_params).params
    model = _MODELS[args.model](_returns(args), **options)
    with warnings.catch_warnings(record=True) as caught:
        result = model.fit(start, args.fixed and dict(args.fixed), args.cov_type)
    _report(args, result.summary())
    for warning in caught:
        # The summary's notes already give the fit's own warnings.
        if str(warning.message) not in result._inference.notes:
            warnings.warn(warning.message, stacklevel=1)
    if args.save:
        result.save(args.save)
    if args.export:
        measure = result.to_risk_neutral(**bridge)
        _report(args, f"\n{measure.summary()}")
        measure.save(args.export)


def _report(args: argparse.Namespace, text: object) -> None:
    """Print, but not into the JSON if that goes to the standard output."""
    taken = any(path and _files.descriptor(path) == 1 for path in (args.save, args.export))
    print(text, file=sys.stderr if taken else sys.stdout)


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


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    # Redirected output has the system's code page, which may lack the letters of a header.
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = _parser()
    args = parser.parse_args(argv)
    _check(parser, args)
    with warnings.catch_warnings():
        warnings.simplefilter("always", je.JumpestWarning)
        warnings.showwarning = _show_once()
        try:
            _fit(args)
        except (je.DataError, je.ParameterError, OSError) as error:
            print(f"jumpest: error: {_as_flags(str(error))}", file=sys.stderr)
            return 1
    return 0
