"""The flags of the `jumpest` command."""

import argparse
import contextlib
import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import pandas as pd

import jumpest as je

AUTO = "auto"
_BAD_FLAGS_STATUS = 2
# One comma before three digits may be a decimal mark, but no position is stated so finely.
_GROUPED_AMOUNT = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_DEFAULT_MODEL = "sesjd"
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
_DEFAULT_COMPARED_MODELS = "heston-hawkes", "heston-hawkes-2", "heston", "hawkes"
_IMAGE_SUFFIXES = ".png", ".pdf", ".svg", ".jpg", ".jpeg"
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
# These flags of `fit` and `report` describe one asset.
_NOT_FOR_PORTFOLIOS = (
    "position",
    "symbol",
    "events_symbol",
    "implied",
    "covariates",
    "penalty",
    "export",
)
# Each flag that only auto takes, and those that say the opposite.
_OPPOSITE_FLAGS = {
    "prices": ("returns", "percent", "simple"),
    "no_bars": ("bars", *BAR_COLUMNS),
    "no_realized": ("realized",),
    "no_seasonality": ("seasonality",),
}
_READER_CHOICES = {"decimal": [".", ","], "duplicates": ["first", "last"]}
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


class _FlagRule(NamedTuple):
    """The `flags` have an effect only if the rule `is_met`. `requirement` says what that takes."""

    flags: tuple[str, ...]
    is_met: bool
    requirement: str


class EventFile(NamedTuple):
    """A file of events, and the name that the user gave them, if any."""

    name: str | None
    path: str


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
        type=_parse_path,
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
        "--start", type=_parse_date, help="the date of the first return, as YYYY-MM-DD"
    )
    data.add_argument("--end", type=_parse_date, help="the date of the last return")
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
        type=_parse_event_file,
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
        "--implied", type=_parse_path, metavar="FILE", help="a volatility index, such as the VIX"
    )
    scale.add_argument("--implied-column", metavar="COLUMN", help="the column of its closes")
    scale.add_argument(
        "--covariates",
        type=_parse_path,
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
        type=_parse_cycle,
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
        type=_parse_path,
        metavar="file",
        help="for a portfolio, more files of prices. One of a single asset is named after it",
    )
    portfolio = command.add_argument_group(
        "portfolio", "The prices have a column for each asset, or a column of symbols."
    )
    portfolio.add_argument(
        "--positions",
        type=_parse_path,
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
        type=_parse_path,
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
        type=_parse_models,
        default=",".join(_DEFAULT_COMPARED_MODELS),
        metavar="A,B,...",
        help=f"some of {', '.join(COMPARABLE_MODELS)} (default: %(default)s)",
    )
    compare.add_argument(
        "--holdout",
        type=_parse_share,
        default=0.3,
        help="the last share of the returns, to forecast; with 0, BIC alone ranks (default: 0.3)",
    )


def _add_model_flags(fit: argparse.ArgumentParser) -> None:
    fit.add_argument(
        "--model",
        type=str.lower,
        choices=[AUTO, *MODELS],
        help=f"{AUTO} chooses one from the data, and is recommended (default: {_DEFAULT_MODEL})",
    )
    fit.add_argument(
        "--cov-type",
        choices=["hessian", "opg", "robust"],
        default="hessian",
        help="default: hessian",
    )
    fit.add_argument(
        "--fixed",
        type=_parse_assignment,
        action="append",
        metavar="NAME=VALUE",
        help="a parameter to hold at a value; may be repeated",
    )
    fit.add_argument(
        "--start-params",
        type=_parse_path,
        metavar="PATH",
        help="start from a fit that --save wrote",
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
        "--plot", type=_parse_path, metavar="PATH", help="draw the fit, as PNG, PDF, SVG or JPEG"
    )
    output.add_argument(
        "--save", type=_parse_path, metavar="PATH", help="write the results as JSON"
    )
    output.add_argument(
        "--export",
        type=_parse_path,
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
        type=_parse_path,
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
        type=_parse_number_or_fit,
        help="what multiplies the intensity in the export, or 'fit'",
    )


def flag_of(name: str) -> str:
    """The flag that sets the argument `name`."""
    return f"--{name.replace('_', '-')}"


def given_flags(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """The values of those flags among `names` that the user gave."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def parse_column(text: str | None) -> str | int | None:
    """A number from 1 to 999 is a column's position, and anything else is its header."""
    if text and re.fullmatch(r"(?!0)\d{1,3}", text):
        return int(text)
    return text


def parse_amount(text: str) -> float:
    """The value of --position, which is easily typed for --positions."""
    try:
        return float(text.replace(",", "") if _GROUPED_AMOUNT.fullmatch(text) else text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not an amount such as 1000000. For a file of amounts, use --positions"
        ) from None


def _parse_event_file(text: str) -> EventFile:
    name, equals, path = text.partition("=")
    # A path may hold the sign too, as symbol=AAPL/dates.parquet does.
    if not equals or re.search(r"[/\\]", name) or os.path.exists(text):
        return EventFile(None, _parse_path(text))
    if not name.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not FILE or NAME=FILE")
    return EventFile(name.strip(), _parse_path(path))


def _parse_cycle(text: str) -> str:
    if text.lower() in ("day", "daily", "week", "weekly"):
        return text.lower()
    # pandas would take a number with no unit for nanoseconds.
    with contextlib.suppress(ValueError, OverflowError):
        if re.search(r"\d\s*[A-Za-z]", text) and pd.Timedelta(text) > pd.Timedelta(0):
            return text
    raise argparse.ArgumentTypeError(f"{text!r} is not day, week or a length such as 8h")


def _parse_models(text: str) -> list[str]:
    names = text.lower().replace(",", " ").split()
    if not names or set(names) - set(COMPARABLE_MODELS):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list from {','.join(COMPARABLE_MODELS)}"
        )
    return names


def _parse_share(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 <= float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0 to below 1, such as 0.3")


def _parse_number_or_fit(text: str) -> float | str:
    try:
        return text if text == "fit" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'fit'") from None


def _parse_assignment(text: str) -> tuple[str, float]:
    # The name of an event may hold the sign too.
    name, equals, value = text.rpartition("=")
    with contextlib.suppress(ValueError):
        if equals:
            return name.strip(), float(value)
    raise argparse.ArgumentTypeError(f"{text!r} is not like sigma=0.1")


def _parse_date(text: str) -> str:
    # pandas would take words too, such as "now" and "NaT".
    date = pd.to_datetime(text, format="ISO8601", errors="coerce")
    if pd.isna(date) or not text.strip()[:1].isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a date like 2020-01-31")
    if not pd.Timestamp.min.year < date.year < pd.Timestamp.max.year:
        raise argparse.ArgumentTypeError(f"{text!r} is centuries away: leave the flag out")
    return text


def _parse_path(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("the name of the file is empty")
    try:
        is_folder = Path(text).expanduser().resolve().is_dir()
    except (RuntimeError, OSError, ValueError) as error:
        raise argparse.ArgumentTypeError(f"{text!r} leads to no file: {error}") from None
    if is_folder:
        raise argparse.ArgumentTypeError(f"{text!r} is a folder, not a file")
    return text


def fill_defaults(args: argparse.Namespace) -> None:
    """Set the flags that were left out, except for those that `auto` chooses."""
    if args.command == "fit":
        args.is_default_model = args.model is None and args.positions is None
        args.model = args.model or (_DEFAULT_MODEL if args.is_default_model else AUTO)
    if not _is_auto(args):
        args.scale = args.scale or "fixed"
        args.missing = args.missing or "raise"


def _is_auto(args: argparse.Namespace) -> bool:
    return getattr(args, "model", None) == AUTO


def input_files(args: argparse.Namespace) -> list[str]:
    """All the files of data that the command reads."""
    events = [file.path for file in args.events or []]
    others = args.implied, args.covariates, getattr(args, "positions", None), *events
    return [path for path in (args.file, *getattr(args, "more_files", []), *others) if path]


def check_position_flags(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    """Refuse the flags of a file of positions without one, and an amount in place of that file."""
    if args.positions is None:
        names = [f"positions_{name}" for name in ("column", *POSITION_OPTIONS)]
        for name in given_flags(args, names):
            parser.error(f"{flag_of(name)} needs --positions")
    elif re.fullmatch(r"[-+\d.,e]+", args.positions) and not os.path.exists(args.positions):
        parser.error("--positions needs a file. For the amount of one asset, use --position")


def _check_portfolio_flags(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    check_position_flags(parser, args)
    if args.positions is None:
        if args.more_files:
            parser.error("several files of prices need --positions, which makes them a portfolio")
        if args.jobs is not None:
            parser.error("--jobs needs --positions")
        return
    if args.file is None:
        parser.error("--positions needs a file of prices")
    if not _is_auto(args):
        parser.error("auto chooses the model of each asset in --positions, so leave out --model")
    if args.jobs is not None and args.jobs < 1:
        parser.error("--jobs must be at least 1")
    for name in _NOT_FOR_PORTFOLIOS:
        if getattr(args, name, None) is not None:
            parser.error(f"{flag_of(name)} is for one asset, so leave it out with --positions")


def check_arguments(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    """Refuse flags that would have no effect, and outputs that cannot be written."""
    if args.command != "compare":
        _check_portfolio_flags(parser, args)
    is_auto = _is_auto(args)
    rules = [
        _FlagRule(("column", "realized", "bars", *READER_OPTIONS), bool(args.file), "a file"),
        _FlagRule(BAR_COLUMNS, bool(args.bars) or is_auto, "--bars"),
        _FlagRule(("bipower",), bool(args.realized), "--realized"),
        _FlagRule(("percent", "simple"), args.returns or is_auto, "--returns"),
        _FlagRule(("bars", *BAR_COLUMNS), not args.returns, "prices, and not --returns"),
    ]
    if is_auto:
        rules.append(
            _FlagRule(("prices", "percent", "simple", *BAR_COLUMNS), bool(args.file), "a file")
        )
        for name, opposites in _OPPOSITE_FLAGS.items():
            for opposite in opposites:
                if getattr(args, name) and getattr(args, opposite):
                    parser.error(f"{flag_of(name)} contradicts {flag_of(opposite)}")
    for side, names in SIDE_FILE_OPTIONS.items():
        flags = COLUMN_FLAGS[side], *(f"{side}_{name}" for name in names)
        rules.append(_FlagRule(flags, bool(getattr(args, side)), flag_of(side)))
    outputs = []
    if args.command == "fit":
        is_heston_hawkes = args.model == "heston-hawkes"
        is_image = str(args.plot).lower().endswith(_IMAGE_SUFFIXES)
        image_name = f"a name that ends in one of {' '.join(_IMAGE_SUFFIXES)}"
        rules += [
            _FlagRule(SESJD_OPTIONS, args.model == "sesjd", "--model sesjd"),
            _FlagRule(("threshold", "factors"), is_heston_hawkes, "--model heston-hawkes"),
            _FlagRule(
                ("realized", "bars", "penalty"),
                is_heston_hawkes or is_auto,
                "--model heston-hawkes or --model auto",
            ),
            _FlagRule(tuple(_OPPOSITE_FLAGS), is_auto, "--model auto"),
            _FlagRule(("jumps",), args.model in ("pot", "hawkes"), "--model pot or --model hawkes"),
            _FlagRule(("levels",), args.model == "pot", "--model pot"),
            _FlagRule(EXPORT_OPTIONS, bool(args.export), "--export"),
            _FlagRule(("plot",), is_image, image_name),
        ]
        outputs = [args.save, args.export, args.plot]
    for rule in rules:
        for name in rule.flags:
            if getattr(args, name) is not None and not rule.is_met:
                parser.error(f"{flag_of(name)} needs {rule.requirement}")
    if args.returns and not args.file:
        parser.error("--returns needs a file")
    paths = [Path(path).expanduser().resolve() for path in (args.file, *outputs) if path]
    if len(set(paths)) < len(paths):
        parser.error("the data file, --save, --export and --plot must be different files")
    written = {Path(path).expanduser().resolve() for path in outputs if path}
    for file in input_files(args):
        if Path(file).expanduser().resolve() in written:
            parser.error(f"{file} is read, so --save, --export and --plot must not overwrite it")
    for path in paths:
        if not path.parent.is_dir():
            parser.error(f"the folder {path.parent} does not exist")
