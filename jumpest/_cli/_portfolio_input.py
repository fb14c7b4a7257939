"""Read a portfolio's files: its positions, and each asset's part of the prices."""

import argparse
import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

import jumpest as je
from jumpest._cli._flag_values import parse_column
from jumpest._cli._flags import BAR_COLUMNS, POSITION_OPTIONS, READER_OPTIONS, given_flags
from jumpest._cli._messages import naming_flags_of
from jumpest._core._errors import collected, warn
from jumpest.data.readers._asset_tables import match_names, read_asset_tables
from jumpest.data.readers._position_file import read_position_file
from jumpest.data.readers._prices import FileOptions
from jumpest.portfolio._inputs import listed

_Report = Callable[[str], None]


def read_positions(args: argparse.Namespace, report: _Report) -> pd.Series:
    """The amounts in --positions that are not 0. `report` is told how the file was read."""
    options = {name: getattr(args, f"positions_{name}") for name in POSITION_OPTIONS}
    with naming_flags_of("positions"):
        column = parse_column(args.positions_column)
        positions = read_position_file(args.positions, column, **options)
    report(f"For --positions: {positions.attrs['reading']}\n")
    return positions[positions != 0]


def with_file_positions(
    book: je.PortfolioResults, args: argparse.Namespace, report: _Report
) -> je.PortfolioResults:
    """A saved `book` with the amounts of any --positions. If none changes, it is `book` itself."""
    if args.position is not None:
        raise je.ParameterError(
            "--position is the amount of one asset, and the fit is a portfolio, which has its own "
            "amounts. Leave the flag out, or give a file of new amounts with --positions."
        )
    if args.positions is None:
        return book
    positions = read_positions(args, report)
    assets = match_names(positions.index, book.assets)
    if unknown := [name for name in positions.index if name not in assets]:
        raise je.DataError(
            f"{args.positions} has a position in {listed(unknown)}, and the saved portfolio has "
            f"only {listed(book.assets)}. Correct the name, or to add an asset, fit again with "
            "jumpest fit PRICES --positions FILE --save BOOK."
        )
    changed = book.with_positions(positions.rename(assets))
    return book if changed.positions.equals(book.positions) else changed


def refuse_positions(args: argparse.Namespace, path: str) -> None:
    """Refuse --positions and further files for the fit of one asset, which was saved at `path`."""
    if args.positions is not None:
        raise je.ParameterError(
            f"--positions needs a portfolio, and {path} is the fit of one asset. Give its amount "
            "with --position."
        )
    if args.more_files:
        raise je.ParameterError(f"{path} is the fit of one asset, so give one file of prices.")


def arguments_by_asset(
    args: argparse.Namespace, names: list[str], remedy: str
) -> dict[str, argparse.Namespace]:
    """For each asset, the arguments of a command on it alone. `remedy` is for a missing one."""
    # A pattern such as *.csv may take in the positions too.
    positions = args.positions and Path(args.positions).expanduser().resolve()
    paths = [path for path in args.more_files if Path(path).expanduser().resolve() != positions]
    if not paths or Path(args.file).expanduser().resolve() != positions:
        paths.insert(0, args.file)
    for flag, text in given_flags(args, ("column", "realized", "bipower", *BAR_COLUMNS)).items():
        if len(paths) == 1 and isinstance(parse_column(text), int):
            raise je.ParameterError(
                f"In a table of several assets, --{flag} needs a header, and not a number."
            )
    options = FileOptions(**given_flags(args, READER_OPTIONS))
    parts, seen = read_asset_tables(paths, names, options)
    if lacking := [name for name in names if name not in parts]:
        files = f"{paths[0]} has" if len(paths) == 1 else f"The {len(paths):,} files have"
        others = [name for name in seen if name not in match_names(parts, seen).values()]
        found = f" The assets there with no position are {listed(others)}." if others else ""
        raise je.DataError(f"{files} no prices for {listed(lacking)}.{found} {remedy}")
    return {name: argparse.Namespace(**vars(args) | {"file": parts[name]}) for name in names}


@contextlib.contextmanager
def naming_asset(name: str) -> Iterator[None]:
    """Name the asset in every error and warning."""
    try:
        with collected() as messages:
            yield
    except (je.DataError, je.ParameterError) as error:
        raise type(error)(f"For {name!r}: {error}") from None
    for message in messages:
        warn(f"For {name!r}: {message}", je.DataWarning)
