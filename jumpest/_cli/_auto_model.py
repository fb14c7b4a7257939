"""Turn the flags of the data and of the scale into the model that `auto` chooses."""

import argparse
from collections.abc import Callable

import pandas as pd

import jumpest as je
from jumpest._auto._choice import choose_model
from jumpest._auto._contents import ReadingOptions, read_contents
from jumpest._auto._kinds import PRICES, RETURNS
from jumpest._cli._flag_values import parse_column
from jumpest._cli._flags import BAR_COLUMNS, READER_OPTIONS, given_flags
from jumpest._cli._scale_inputs import read_scale_options

# With no file, the command fits the returns of the S&P 500 that Hainaut and Deelstra use.
_DEFAULT_SAMPLE = "2007-06-19", "2017-05-22"
_MEASURES = {"realized": "rv", "bipower": "bv"}


def auto_model(args: argparse.Namespace, report: Callable[[str], None]) -> je.Model:
    """The model, not yet fitted. `report` is told how each file was read."""
    measures = _named_columns(args, tuple(_MEASURES))
    bar_columns = _named_columns(args, BAR_COLUMNS)
    options = ReadingOptions(
        kind=RETURNS if args.returns else PRICES if args.prices else None,
        column=parse_column(args.column),
        start=args.start,
        end=args.end,
        periods_per_year=args.periods_per_year,
        percent=args.percent,
        simple=bool(args.simple),
        missing=args.missing,
        bar_columns=bar_columns,
        realized_columns={_MEASURES[flag]: column for flag, column in measures.items()},
        file_options=given_flags(args, READER_OPTIONS),
    )
    contents = read_contents(args.file or bundled_returns(args), options)
    if contents.columns.reading is not None:
        report(f"{contents.columns.reading}\n")
    scale = read_scale_options(args, contents.returns.dropna().index, report)
    if args.no_seasonality:
        scale = scale._replace(seasonality=False)
    bars = _choice(args.bars or bar_columns, args.no_bars)
    return choose_model(contents, scale, bars, _choice(measures, args.no_realized))


def bundled_returns(args: argparse.Namespace) -> pd.Series:
    """The returns that the command uses if it is given no file."""
    if args.start or args.end:
        return je.datasets.sp500_returns(args.start, args.end)
    return je.datasets.sp500_returns(*_DEFAULT_SAMPLE)


def _named_columns(args: argparse.Namespace, flags: tuple[str, ...]) -> dict[str, str | int]:
    return {flag: parse_column(text) or text for flag, text in given_flags(args, flags).items()}


def _choice(is_on: object, is_off: object) -> bool | None:
    """True or False as a pair of flags says, or None to leave it to `auto`."""
    if is_on:
        return True
    return False if is_off else None
