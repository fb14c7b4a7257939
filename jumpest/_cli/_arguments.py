"""The parser of the `jumpest` command, with the help for each flag."""

import argparse
import re
from collections.abc import Callable
from typing import Any, NoReturn

import jumpest as je
from jumpest._cli._flag_values import (
    parse_amount,
    parse_assignment,
    parse_cycle,
    parse_date,
    parse_event_file,
    parse_models,
    parse_number_or_fit,
    parse_path,
    parse_share,
)
from jumpest._cli._flags import (
    AUTO,
    BAR_COLUMNS,
    COMPARABLE_MODELS,
    DEFAULT_MODEL,
    MODELS,
    POSITION_OPTIONS,
    SIDE_FILE_OPTIONS,
    flag_of,
)

_BAD_FLAGS_STATUS = 2
_DEFAULT_COMPARED_MODELS = "heston-hawkes", "heston-hawkes-2", "heston", "hawkes"
_READER_CHOICES = {"decimal": [".", ","], "duplicates": ["first", "last"]}


class _Parser(argparse.ArgumentParser):
    """A parser that takes -1e6 for a value, and whose errors are not buried under every flag."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Before Python 3.13, argparse takes such a value for a flag.
        vars(self)["_negative_number_matcher"] = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        if "arguments" in message:
            message += ". For the usage, add --help"
        self.exit(_BAD_FLAGS_STATUS, f"{self.prog}: error: {message}\n")


def make_parser(*more_commands: Callable[[Any], None]) -> argparse.ArgumentParser:
    """The parser. Each of `more_commands` adds a command of its own to the subparsers."""
    parser = _Parser(prog="jumpest", description="Estimate models of clustered jumps.")
    parser.add_argument("--version", action="version", version=f"jumpest {je.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser(
        "fit",
        help="fit a model and print its summary",
        description="Fit a model to a file of prices and print its summary. The first run "
        "compiles the filters.",
        allow_abbrev=False,
    )
    _add_data_flags(fit)
    _add_scale_flags(fit)
    _add_auto_flags(fit)
    add_portfolio_flags(fit, fits_assets=True)
    _add_model_flags(fit)
    _add_output_flags(fit)
    compare = commands.add_parser(
        "compare",
        help="fit several models and rank them",
        description="Fit several models to the early returns, and rank them by BIC and by their "
        "forecasts of the later ones, beside EGARCH and their own mixture.",
        allow_abbrev=False,
    )
    _add_data_flags(compare)
    _add_scale_flags(compare)
    _add_comparison_flags(compare)
    report = commands.add_parser(
        "report",
        help="write a risk report as one HTML page",
        description="Write a report for a risk committee, from the model that auto chooses for a "
        "file of prices, or from a saved fit (.json). With --positions, it is that of a portfolio.",
        allow_abbrev=False,
    )
    report.set_defaults(model=AUTO)
    _add_report_flags(report)
    _add_data_flags(report)
    _add_scale_flags(report)
    _add_auto_flags(report)
    add_portfolio_flags(report, fits_assets=True)
    for add_command in more_commands:
        add_command(commands)
    return parser


def _add_data_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file",
        nargs="?",
        type=parse_path,
        help="a CSV, xlsx or Parquet file of dates and prices (default: the S&P 500, 2007 to 2017)",
    )
    data = command.add_argument_group("data")
    data.add_argument("--column", help="the header of the column to use, or its number from 1")
    data.add_argument("--date-format", help="a format for strptime, such as %%y%%m%%d")
    data.add_argument("--decimal", choices=_READER_CHOICES["decimal"], help="the decimal mark")
    data.add_argument(
        "--duplicates",
        choices=_READER_CHOICES["duplicates"],
        help="the line to keep where dates repeat",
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
    data.add_argument(
        "--realized", metavar="COLUMN", help="each day's realised variance (auto, heston-hawkes)"
    )
    data.add_argument("--bipower", metavar="COLUMN", help="its bipower variation")
    data.add_argument(
        "--bars",
        action="store_true",
        default=None,
        help="use the file's highs and lows too (auto, heston-hawkes)",
    )
    for name in BAR_COLUMNS:
        data.add_argument(f"--{name}", metavar="COLUMN", help=f"the column of each bar's {name}")
    data.add_argument(
        "--start", type=parse_date, help="the date of the first return, as YYYY-MM-DD"
    )
    data.add_argument("--end", type=parse_date, help="the date of the last return")
    data.add_argument(
        "--missing",
        choices=["raise", "drop"],
        help="what to do about missing values (default: raise; auto drops them with a warning)",
    )
    data.add_argument("--periods-per-year", type=float, help="default: inferred from the dates")


def _add_scale_flags(command: argparse.ArgumentParser) -> None:
    scale = command.add_argument_group(
        "scale",
        "The flags that say how the prices are written have twins for these files, such as "
        "--events-dayfirst, --implied-sheet and --covariates-decimal.",
    )
    scale.add_argument(
        "--scale",
        choices=["fixed", "moving"],
        help="whether to divide the returns by a moving level of volatility (default: fixed, "
        "unless auto chooses)",
    )
    scale.add_argument(
        "--events",
        type=parse_event_file,
        action="append",
        metavar="[NAME=]FILE",
        help="the dates of scheduled events, with any timing, kind and symbol; may be repeated. "
        "A NAME that is one of the file's kinds keeps that kind, and any other names all its rows",
    )
    scale.add_argument(
        "--events-symbol",
        metavar="SYMBOL",
        help="the asset whose events to keep, in a file of several (default: --symbol)",
    )
    scale.add_argument("--events-column", metavar="COLUMN", help="the column of their dates")
    scale.add_argument(
        "--implied", type=parse_path, metavar="FILE", help="a volatility index, such as the VIX"
    )
    scale.add_argument("--implied-column", metavar="COLUMN", help="the column of its closes")
    scale.add_argument(
        "--covariates",
        type=parse_path,
        metavar="FILE",
        help="dated values, each of which first acts on the return after its own date",
    )
    scale.add_argument(
        "--covariate-column",
        action="append",
        metavar="COLUMN",
        help="a column of that file; may be repeated (default: all that hold numbers)",
    )
    scale.add_argument(
        "--seasonality",
        type=parse_cycle,
        metavar="day|week|LENGTH",
        help="a cycle of the volatility. A LENGTH has a unit, as 8h does",
    )
    for side, names in SIDE_FILE_OPTIONS.items():
        for name in names:
            flag = flag_of(f"{side}_{name}")
            if name == "dayfirst":
                action = argparse.BooleanOptionalAction
                scale.add_argument(flag, action=action, help=argparse.SUPPRESS)
            elif flag != "--events-symbol":
                scale.add_argument(flag, choices=_READER_CHOICES.get(name), help=argparse.SUPPRESS)


def _add_auto_flags(command: argparse.ArgumentParser) -> None:
    auto = command.add_argument_group(
        "auto", "It uses whatever the file holds, unless told not to."
    )
    helps = {
        "--prices": "the column holds prices, where its values leave a doubt",
        "--no-bars": "leave out the file's highs and lows",
        "--no-realized": "leave out the file's realised variances",
        "--no-seasonality": "leave out the time of day and the weekdays",
    }
    for flag, text in helps.items():
        auto.add_argument(flag, action="store_true", default=None, help=text)


def add_portfolio_flags(command: argparse.ArgumentParser, fits_assets: bool) -> None:
    """Add the flags of a portfolio, and its further files. The first file must have been added."""
    command.add_argument(
        "more_files",
        nargs="*",
        default=[],
        type=parse_path,
        metavar="file",
        help="for a portfolio, more files of prices. One of a single asset is named after it",
    )
    portfolio = command.add_argument_group(
        "portfolio", "The prices have a column for each asset, or a column of symbols."
    )
    portfolio.add_argument(
        "--positions",
        type=parse_path,
        metavar="FILE",
        help="each asset and the money held in it, negative if short",
    )
    portfolio.add_argument("--positions-column", metavar="COLUMN", help="the column of the amounts")
    for name in POSITION_OPTIONS:
        portfolio.add_argument(
            flag_of(f"positions_{name}"),
            choices=_READER_CHOICES.get(name),
            metavar=name.upper(),
            help=f"as --{name}, for that file",
        )
    if fits_assets:
        portfolio.add_argument(
            "--jobs",
            type=int,
            metavar="N",
            help="the processes that fit the assets (default: up to one for each processor)",
        )


def _add_report_flags(report: argparse.ArgumentParser) -> None:
    report.add_argument(
        "--output",
        type=parse_path,
        metavar="PAGE",
        help="default: the file's name with .html, in the current folder",
    )
    report.add_argument(
        "--position",
        type=parse_amount,
        metavar="AMOUNT",
        help="the position's value in money, negative if short (default: losses in percent)",
    )
    report.add_argument(
        "--level", type=float, default=0.99, help="of the value at risk (default: 0.99)"
    )
    report.add_argument("--title", help="the page's heading (default: from the file's name)")


def _add_comparison_flags(compare: argparse.ArgumentParser) -> None:
    compare.add_argument(
        "--models",
        type=parse_models,
        default=",".join(_DEFAULT_COMPARED_MODELS),
        metavar="A,B,...",
        help=f"some of {', '.join(COMPARABLE_MODELS)} (default: %(default)s)",
    )
    compare.add_argument(
        "--holdout",
        type=parse_share,
        default=0.3,
        help="the last share of the returns, to forecast; with 0, BIC alone ranks (default: 0.3)",
    )


def _add_model_flags(fit: argparse.ArgumentParser) -> None:
    fit.add_argument(
        "--model",
        type=str.lower,
        choices=[AUTO, *MODELS],
        help=f"{AUTO} chooses one from the data, and is recommended (default: {DEFAULT_MODEL})",
    )
    fit.add_argument(
        "--cov-type",
        choices=["hessian", "opg", "robust"],
        default="hessian",
        help="default: hessian",
    )
    fit.add_argument(
        "--fixed",
        type=parse_assignment,
        action="append",
        metavar="NAME=VALUE",
        help="a parameter to hold at a value; may be repeated",
    )
    fit.add_argument(
        "--start-params", type=parse_path, metavar="PATH", help="start from a fit that --save wrote"
    )
    fit.add_argument("--levels", type=float, help="the level of the thresholds of --model pot")

    fit.add_argument(
        "--jumps",
        choices=["double_exponential", "threshold", "normal"],
        help="the law of a jump: threshold for --model pot, or normal for --model hawkes",
    )
    fit.add_argument(
        "--jump-dates", action="store_true", help="list the periods that probably held a jump"
    )

    heston_hawkes = fit.add_argument_group("heston-hawkes")
    heston_hawkes.add_argument(
        "--threshold", type=float, help="the smallest jump, as a return (default: two deviations)"
    )
    heston_hawkes.add_argument(
        "--factors", type=int, choices=[1, 2], help="of the variance (default: 1)"
    )
    heston_hawkes.add_argument(
        "--penalty",
        action=argparse.BooleanOptionalAction,
        help="whether to add weak priors (default: yes)",
    )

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


def _add_output_flags(fit: argparse.ArgumentParser) -> None:
    output = fit.add_argument_group("output")
    output.add_argument(
        "--plot", type=parse_path, metavar="PATH", help="draw the fit, as PNG, PDF, SVG or JPEG"
    )
    output.add_argument("--save", type=parse_path, metavar="PATH", help="write the results as JSON")
    output.add_argument(
        "--export",
        type=parse_path,
        metavar="PATH",
        help="write the risk-neutral parameters as JSON",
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
    output.add_argument("--vix", type=float, help="a VIX level that sets the state, in points")
    output.add_argument(
        "--quotes",
        type=parse_path,
        metavar="PATH",
        help="an option chain to fit state and premia to",
    )
    output.add_argument("--variance-premium", type=float, help="what kappa loses, per year")
    output.add_argument("--size-premium", type=float, help="a further tilt of the jumps' sizes")
    output.add_argument(
        "--equity-premium", type=float, help="the expected return above the rate, such as 0.05"
    )
    output.add_argument(
        "--state",
        choices=["market", "filtered"],
        help="with filtered, the tilt alone must match --vix or --quotes (default: market)",
    )
    output.add_argument(
        "--intensity-premium",
        type=parse_number_or_fit,
        help="what multiplies the intensity in the export, or 'fit'",
    )
