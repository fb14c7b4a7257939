"""What `jumpest report` does: write the page of a saved fit, or of `auto`'s fit to a file."""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path

import jumpest as je
from jumpest._cli._arguments import flag_of
from jumpest._cli._auto_model import auto_model
from jumpest._cli._messages import reword_for_comparison, reword_with_flags
from jumpest._core import _files
from jumpest._core._errors import collected, warn
from jumpest._core._escaping import printable
from jumpest._report._position import Exposure
from jumpest.results.returns._results import ReturnsResults

# All the other arguments say how to read a file of prices, or how to model it.
_OWN_ARGUMENTS = "command", "model", "file", "output", "position", "level", "title"
_BUNDLED_NAME = "sp500"
_PACKED_SUFFIXES = ".gz", ".bz2", ".xz", ".zst", ".zip"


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
            result = _load(args) if _is_saved_fit(args) else auto_model(args, reading.append).fit()
    finally:
        for message in messages:
            warn(message, je.JumpestWarning)
    assert isinstance(result, ReturnsResults)

    def reword(message: str) -> str:
        # A fit's advice names options that this command has no flags for.
        is_of_fit = result._inference is not None and message in result._inference.notes
        is_of_data = message in messages and not is_of_fit
        return reword_with_flags(message) if is_of_data else reword_for_comparison(message)

    context = CommandContext(
        command=shlex.join(["jumpest", *argv]),
        reading=[text.strip() for text in reading],
        warnings=messages,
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


def _name(args: argparse.Namespace) -> str:
    """The file's name, without its suffixes."""
    path = Path(args.file or _BUNDLED_NAME)
    return Path(path.stem).stem if path.suffix.lower() in _PACKED_SUFFIXES else path.stem


def _checked_output(args: argparse.Namespace) -> str:
    output: str = args.output or f"{_name(args)}.html"
    target = Path(output).expanduser().resolve()
    events = [file.path for file in args.events or []]
    for path in filter(None, [args.file, args.implied, args.covariates, *events]):
        if Path(path).expanduser().resolve() == target:
            raise je.ParameterError(
                f"{path} is read, so the page must not overwrite it. Name another with --output."
            )
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {output}: the folder {target.parent} does not exist."
        )
    return output


def _load(args: argparse.Namespace) -> ReturnsResults:
    for name, value in vars(args).items():
        is_given = value if name == "returns" else value is not None
        if is_given and name not in _OWN_ARGUMENTS:
            raise je.ParameterError(
                f"{flag_of(name)} needs a file of prices, and {args.file} is a saved fit, which "
                "holds its own data. Leave the flag out."
            )
    saved = je.load(args.file)
    if not isinstance(saved, ReturnsResults):
        raise je.DataError(
            f"A report needs one fit of a model of returns, and {args.file} holds a "
            f"{type(saved).__name__}. Give it a file that `jumpest fit --save` wrote."
        )
    return saved
