"""What `jumpest report` does: write the page of a saved fit, or of `auto`'s fit to a file."""

import argparse
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path

import jumpest as je
from jumpest._cli._auto_model import auto_model
from jumpest._cli._flag_checks import input_files
from jumpest._cli._flags import flag_of
from jumpest._cli._messages import (
    reword_for_comparison,
    reword_with_flags,
    without_advice_for_one_asset,
)
from jumpest._cli._portfolio_input import refuse_positions, with_file_positions
from jumpest._cli._portfolio_model import portfolio_model
from jumpest._core import _files
from jumpest._core._errors import collected, warn
from jumpest._core._escaping import printable
from jumpest._report._output import check_page_path
from jumpest._report._position import Exposure
from jumpest.data.readers._asset_tables import stem_of
from jumpest.results.returns._results import ReturnsResults

# All the other arguments but those of positions say how to read prices, or how to model them.
_OWN_ARGUMENTS = "command", "model", "file", "more_files", "output", "level", "title"
_BUNDLED_NAME = "sp500"
_NAME_OF_MANY_FILES = "portfolio"


def run_report(args: argparse.Namespace, argv: Sequence[str]) -> None:
    """Write the page, and print its path. `argv` is the command's arguments, as typed."""
    # The other commands need no Jinja.
    from jumpest._report._page import CommandContext, write_report

    # A mistake in these should not wait for the fit.
    Exposure.of(args.position, args.level)
    output = _checked_output(args)
    reading: list[str] = []
    try:
        with collected() as messages:
            result = _result(args, reading.append)
    finally:
        for message in messages:
            warn(message, je.JumpestWarning)
    assert isinstance(result, ReturnsResults | je.PortfolioResults)

    repeated = _repeated_by_page(result) if isinstance(result, je.PortfolioResults) else set()

    def reword(message: str) -> str:
        if message not in messages and isinstance(result, je.PortfolioResults):
            message = without_advice_for_one_asset(message)
        # A fit's advice names options that this command has no flags for.
        is_of_fit = result._inference is not None and message in result._inference.notes
        is_of_data = message in messages and not is_of_fit
        return reword_with_flags(message) if is_of_data else reword_for_comparison(message)

    context = CommandContext(
        command=shlex.join(["jumpest", *argv]),
        reading=[text.strip() for text in reading],
        warnings=[message for message in messages if message not in repeated],
        reword=str if _is_saved_fit(args) else reword,
    )
    title = args.title
    if title is None:
        title = ", ".join(filter(None, [f"Risk report: {_name(args)}", args.symbol, args.column]))
    write_report(result, output, args.position, args.level, title, context)
    if _files.descriptor(output) is None:
        print(printable(output))


def _is_saved_fit(args: argparse.Namespace) -> bool:
    return str(args.file).lower().endswith(".json")


def _result(args: argparse.Namespace, report: Callable[[str], None]) -> je.Results:
    if _is_saved_fit(args):
        return _load(args, report)
    if args.positions is not None:
        return portfolio_model(args, report).fit()
    return auto_model(args, report).fit()


def _repeated_by_page(book: je.PortfolioResults) -> set[str]:
    """The warnings on each asset that the page finds by itself, as the command words them."""
    from jumpest._report._warnings import data_warnings, fit_warnings

    return {
        f"For {name!r}: {message}"
        for name, results in book.assets.items()
        for message in (
            *data_warnings(results.model._data),
            *map(without_advice_for_one_asset, fit_warnings(results)),
        )
    }


def _name(args: argparse.Namespace) -> str:
    return _NAME_OF_MANY_FILES if args.more_files else stem_of(args.file or _BUNDLED_NAME)


def _checked_output(args: argparse.Namespace) -> str:
    output: str = args.output or f"{_name(args)}.html"
    target = Path(output).expanduser().resolve()
    for path in input_files(args):
        if Path(path).expanduser().resolve() == target:
            raise je.ParameterError(
                f"{path} is read, so the page must not overwrite it. Name another with --output."
            )
    check_page_path(output)
    return output


def _load(args: argparse.Namespace, report: Callable[[str], None]) -> je.Results:
    if args.more_files:
        raise je.ParameterError(
            f"{args.file} is a saved fit, which holds its own data. To add those of "
            f"{args.more_files[0]}, run jumpest update first."
        )
    for name, value in vars(args).items():
        is_given = value if name == "returns" else value is not None
        if is_given and name not in _OWN_ARGUMENTS and not name.startswith("position"):
            raise je.ParameterError(
                f"{flag_of(name)} needs a file of prices, and {args.file} is a saved fit, which "
                "holds its own data. Leave the flag out."
            )
    saved = je.load(args.file)
    if isinstance(saved, je.PortfolioResults):
        return with_file_positions(saved, args, report)
    if not isinstance(saved, ReturnsResults):
        raise je.DataError(
            f"A report needs one fit of a model of returns, and {args.file} holds a "
            f"{type(saved).__name__}. Give it a file that `jumpest fit --save` wrote."
        )
    refuse_positions(args, args.file)
    return saved
