"""Fill in the flags that were left out, and refuse those that do not go together."""

import argparse
import os
import re
from pathlib import Path
from typing import NamedTuple

from jumpest._cli._flags import (
    AUTO,
    BAR_COLUMNS,
    COLUMN_FLAGS,
    DEFAULT_MODEL,
    EXPORT_OPTIONS,
    POSITION_OPTIONS,
    READER_OPTIONS,
    SESJD_OPTIONS,
    SIDE_FILE_OPTIONS,
    flag_of,
    given_flags,
)

_IMAGE_SUFFIXES = ".png", ".pdf", ".svg", ".jpg", ".jpeg"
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


class _FlagRule(NamedTuple):
    """The `flags` have an effect only if the rule `is_met`. `requirement` says what that takes."""

    flags: tuple[str, ...]
    is_met: bool
    requirement: str


def fill_defaults(args: argparse.Namespace) -> None:
    """Set the flags that were left out, except for those that `auto` chooses."""
    if args.command == "fit":
        args.is_default_model = args.model is None and args.positions is None
        args.model = args.model or (DEFAULT_MODEL if args.is_default_model else AUTO)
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
        for name in given_flags(args, rule.flags):
            if not rule.is_met:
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
