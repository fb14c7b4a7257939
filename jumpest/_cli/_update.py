"""`jumpest update`: add a file's new rows to a saved fit, save it, and print its forecast."""

import argparse
import json
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import jumpest as je
from jumpest._cli import _update_input
from jumpest._cli._arguments import add_portfolio_flags
from jumpest._cli._flag_checks import check_position_flags, input_files
from jumpest._cli._flag_values import parse_amount, parse_event_file, parse_path
from jumpest._cli._flags import (
    BAR_COLUMNS,
    COLUMN_FLAGS,
    READER_OPTIONS,
    SIDE_FILE_OPTIONS,
    flag_of,
    given_flags,
)
from jumpest._cli._messages import reword_with_flags
from jumpest._cli._portfolio_input import (
    arguments_by_asset,
    naming_asset,
    refuse_positions,
    with_file_positions,
)
from jumpest._cli._scale_inputs import event_flags_by_asset, read_scale_options
from jumpest._cli._update_report import Fit, as_text, forecast_facts, parts_of, portfolio_facts
from jumpest._core import _files
from jumpest._core._errors import collected, warn
from jumpest._core._escaping import without_controls
from jumpest.data._series import format_label
from jumpest.data.readers._dates import DAY_ORDER_REMEDY
from jumpest.data.returns._returns import Returns
from jumpest.data.scale._new_data import inputs_taken_by

_READER_CHOICES = {"decimal": [".", ","], "duplicates": ["first", "last"]}
# The library's advice, and what a user of this command does instead.
_REMEDIES = {
    r"revise=True": "--revise",
    r"(has the events .*) Use those names,": r"\1 Use those names, with --events NAME=FILE,",
    r", to the model or to append\(\)": "",
    r" Pass bars= with their dates\.": "",
    r"Pass realized= with values on their dates\.": "Check the column of --realized.",
    r"If they are of the same thing, say so with \.rename.*": "Check the file and --column.",
    r"^(For .*) with --column or --symbol,": r"\1 with --column,",
    r"^(For .*) file, --column or --symbol": r"\1 file or --column",
}
_NO_PRICES_REMEDY = (
    "Every asset of the saved portfolio needs its prices, from its last day on. To drop an asset, "
    "fit again with jumpest fit PRICES --positions FILE --save BOOK."
)


class _NewRows(NamedTuple):
    """One asset's `returns` and other `inputs` for `append`, and how many returns are `revised`."""

    returns: pd.Series
    inputs: dict[str, Any]
    revised: int


def add_update_command(commands: Any) -> None:
    """Add the command and its flags to the subparsers `commands`."""
    command = commands.add_parser(
        "update",
        help="add new rows to a saved fit and print its forecast",
        description="Add the new rows of a file to a saved fit, mixture or portfolio, save it, "
        "and print its forecast. A second run with the same file changes nothing.",
        allow_abbrev=False,
    )
    command.add_argument("fit", type=parse_path, help="a fit that --save wrote, or a mixture")
    command.add_argument(
        "file", type=parse_path, help="prices or returns that include the fit's last day"
    )
    command.add_argument(
        "--revise", action="store_true", help="take the file's values for days that the fit has"
    )
    command.add_argument(
        "--refit", action="store_true", help="fit again, starting from the last estimates"
    )
    _add_output_flags(command)
    _add_data_flags(command)
    _add_side_file_flags(command)
    add_portfolio_flags(command, fits_assets=False)
    # A saved fit has settled these.
    command.set_defaults(scale="fixed", seasonality=None)


def _add_output_flags(command: argparse.ArgumentParser) -> None:
    output = command.add_argument_group("output")
    output.add_argument(
        "--output", type=parse_path, metavar="PATH", help="save here, and leave the fit as it is"
    )
    output.add_argument("--json", action="store_true", help="print the forecast as JSON")
    output.add_argument("--level", type=float, default=0.99, help="of the risk (default: 0.99)")
    output.add_argument(
        "--horizon", type=int, default=10, help="the periods of the longer forecast (default: 10)"
    )
    output.add_argument(
        "--position", type=parse_amount, metavar="AMOUNT", help="the money held, negative if short"
    )


def _add_reader_flag(group: Any, name: str, flag: str, description: str) -> None:
    if name == "dayfirst":
        group.add_argument(flag, action=argparse.BooleanOptionalAction, help=description)
    else:
        group.add_argument(flag, choices=_READER_CHOICES.get(name), help=description)


def _add_data_flags(command: argparse.ArgumentParser) -> None:
    data = command.add_argument_group(
        "data",
        "The days that the file shares with the fit show whether it holds prices or returns. Bars "
        "and realised measures are read if the fit uses them.",
    )
    data.add_argument("--column", help="the header or number of the column (default: the fit's)")
    for name in READER_OPTIONS:
        _add_reader_flag(data, name, flag_of(name), "as for jumpest fit")
    data.add_argument("--returns", action="store_true", help="the column holds log returns")
    data.add_argument(
        "--percent", action=argparse.BooleanOptionalAction, help="whether those are in percent"
    )
    data.add_argument("--simple", action="store_true", default=None, help="those are simple ones")
    data.add_argument("--realized", metavar="COLUMN", help="the realised variance (default: rv)")
    data.add_argument("--bipower", metavar="COLUMN", help="the bipower variation (default: bv)")
    data.add_argument(
        "--bars",
        action=argparse.BooleanOptionalAction,
        help="whether to read the highs and lows (default: if the fit uses them)",
    )
    for name in BAR_COLUMNS:
        data.add_argument(f"--{name}", metavar="COLUMN", help=f"the column of each bar's {name}")
    data.add_argument(
        "--missing", choices=["raise", "drop"], help="about missing values (default: as the fit)"
    )


def _add_side_file_flags(command: argparse.ArgumentParser) -> None:
    scale = command.add_argument_group(
        "scale", "These add to the fit's own dates and values, and are read as in jumpest fit."
    )
    scale.add_argument(
        "--events",
        type=parse_event_file,
        action="append",
        metavar="[NAME=]FILE",
        help="the dates of scheduled events; may be repeated",
    )
    scale.add_argument("--implied", type=parse_path, metavar="FILE", help="the volatility index")
    scale.add_argument("--covariates", type=parse_path, metavar="FILE", help="the covariates")
    for side, names in SIDE_FILE_OPTIONS.items():
        scale.add_argument(
            flag_of(COLUMN_FLAGS[side]),
            action="append" if side == "covariates" else "store",
            metavar="COLUMN",
            help=f"the column of --{side}",
        )
        for name in names:
            _add_reader_flag(scale, name, flag_of(f"{side}_{name}"), argparse.SUPPRESS)


def check_update_arguments(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    """Refuse flags that would have no effect, and an output that would destroy an input."""
    check_position_flags(parser, args)
    if args.file.lower().endswith(".json"):
        parser.error(f"the saved fit comes first: jumpest update {args.file} PRICES")
    for name in "percent", "simple":
        if getattr(args, name) is not None and not args.returns:
            parser.error(f"--{name} needs --returns")
    for side, names in SIDE_FILE_OPTIONS.items():
        for name in COLUMN_FLAGS[side], *(f"{side}_{name}" for name in names):
            if getattr(args, name) is not None and not getattr(args, side):
                parser.error(f"{flag_of(name)} needs {flag_of(side)}")
    target = args.output or args.fit
    if _files.descriptor(target) is not None:
        parser.error("the fit must be saved to a file: name one with --output")
    written = Path(target).expanduser().resolve()
    for path in input_files(args):
        if Path(path).expanduser().resolve() == written:
            parser.error(f"{path} is read, so the fit must not be saved over it")
    if not written.parent.is_dir():
        parser.error(f"the folder {written.parent} does not exist")


def run_update(args: argparse.Namespace) -> None:
    """Run the command. The fit is saved only once its forecast has been made."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            report = _update(args)
    except (je.DataError, je.ParameterError) as error:
        raise type(error)(_reworded(str(error))) from None
    finally:
        messages = list(dict.fromkeys(_reworded(str(warning.message)) for warning in caught))
        for message in messages:
            warnings.warn(message, je.JumpestWarning, stacklevel=1)
    if args.json:
        report["warnings"] = [reword_with_flags(message) for message in messages]
        print(json.dumps(report, indent=1, allow_nan=False))
    else:
        print(without_controls(as_text(report)))


def _reworded(message: str) -> str:
    for pattern, replacement in _REMEDIES.items():
        message = re.sub(pattern, replacement, message)
    return message


def _update(args: argparse.Namespace) -> dict[str, Any]:
    with collected() as messages:
        old = je.load(args.fit)
    if isinstance(old, je.PortfolioResults):
        return _update_portfolio(args, old, messages)
    for message in messages:
        warn(message, je.JumpestWarning)
    if not isinstance(old, Fit):
        raise je.DataError(
            f"{args.fit} holds a {type(old).__name__}, which gives no forecast of a return. Give a "
            "file that jumpest fit --save wrote, or a saved mixture."
        )
    refuse_positions(args, args.fit)
    data = [result.model._data for result in parts_of(old)]
    series = data[0].series
    args.missing = args.missing or data[0].missing
    rows = _read_new_rows(args, data, series)
    new = old.append(rows.returns, **rows.inputs, **_append_options(args))
    facts = forecast_facts(new, args.level, args.horizon, args.position)
    index = parts_of(new)[0].model.returns.index
    return {
        "date": format_label(index[-1]),
        "rows_added": len(_update_input.later_labels(index, series.index)),
        "rows_revised": rows.revised,
        "refitted": args.refit and new is not old,
        "saved": _save(args, new, old),
        **facts,
    }


def _update_portfolio(
    args: argparse.Namespace, old: je.PortfolioResults, of_loading: list[str]
) -> dict[str, Any]:
    """Update each asset as if it were alone. `of_loading` has the warnings that the file gave."""
    for name in given_flags(args, ("symbol", "events_symbol", "missing")):
        raise je.ParameterError(
            f"{flag_of(name)} is for one asset, so leave it out of a portfolio."
        )
    # A blank is a holiday, even on a day whose price has been withdrawn.
    args.missing = "drop"
    held = with_file_positions(old, args, lambda _: None)
    rows = _read_rows_by_asset(args, old)
    inputs: dict[str, Any] = {}
    for name, own in rows.items():
        for option, values in own.inputs.items():
            inputs.setdefault(option, {})[name] = values
    returns = {name: own.returns for name, own in rows.items()}
    new = held.append(returns, **inputs, **_append_options(args))
    # That some assets lagged behind the others is no longer news once there are later rows.
    with collected() as of_last_date:
        old.model._book.check_calendars()
    for message in of_loading:
        if message not in of_last_date:
            warn(message, je.JumpestWarning)
    for message in of_last_date if new is held else []:
        warn(message, je.DataWarning)
    facts = portfolio_facts(new, args.level, args.horizon)
    added = {
        label
        for before, after in zip(old.assets.values(), new.assets.values(), strict=True)
        for label in _update_input.later_labels(
            after.model.returns.index, before.model.returns.index
        )
    }
    return {
        "date": format_label(new.model._book.dates[-1]),
        "rows_added": len(added),
        "rows_revised": sum(own.revised for own in rows.values()),
        "refitted": args.refit and new is not held,
        "positions_changed": held is not old,
        "saved": _save(args, new, old),
        **facts,
    }


def _read_rows_by_asset(args: argparse.Namespace, book: je.PortfolioResults) -> dict[str, _NewRows]:
    """Each asset's new rows. A flag for other data goes to the assets whose fits use them."""
    data = {name: results.model._data for name, results in book.assets.items()}
    used = {name: _flags_in_use([each]) | _scale_flags_in_use(each) for name, each in data.items()}
    for flag in next(iter(used.values())):
        _refuse_if_unused(args, flag, any(flags[flag] for flags in used.values()))
    # A calendar of the next weeks may name none of the assets.
    events = event_flags_by_asset(args, list(data), lambda _: None, must_match=False)
    rows = {}
    for name, own in arguments_by_asset(args, list(data), _NO_PRICES_REMEDY).items():
        vars(own).update(events[name])
        vars(own).update({flag: None for flag, is_used in used[name].items() if not is_used})
        series = data[name].series
        with naming_asset(name):
            # LOW is a ticker too, so the asset's own name must not choose among its columns.
            unnamed = series.rename(None) if str(series.name) == name else series
            rows[name] = _read_new_rows(own, [data[name]], unnamed)
    return rows


def _read_new_rows(args: argparse.Namespace, data: list[Returns], series: pd.Series) -> _NewRows:
    """What the files add to the `series` of some models' `data`."""
    try:
        file = _update_input.read_returns_like(args, series)
    except je.DataError as error:
        if DAY_ORDER_REMEDY not in str(error):
            raise
        args.dayfirst = _update_input.day_order_like(args, series)
        file = _update_input.read_returns_like(args, series)
    returns, revised = _update_input.returns_to_append(file, series, args.revise)
    scale = read_scale_options(args, series.index, lambda _: None)
    inputs = _side_series(args, file, data) | {
        "implied": scale.implied,
        "events": _named_like(scale.events, args, data),
        "covariates": scale.covariates,
    }
    return _NewRows(returns, inputs, revised)


def _append_options(args: argparse.Namespace) -> dict[str, Any]:
    # The reader has made decimals of returns in percent.
    return {"percent": False, "missing": args.missing, "revise": args.revise, "refit": args.refit}


def _save(args: argparse.Namespace, new: Fit | je.PortfolioResults, old: object) -> str | None:
    """Save `new`, unless it would replace itself. Return the path that was written."""
    path: str | None = args.output or (None if new is old else args.fit)
    if path is not None:
        new.save(path)
    return path


def _named_like(events: Any, args: argparse.Namespace, data: list[Returns]) -> Any:
    """`events`, under the name of the fit's only kind if they are named after their file."""
    known = {kind.name for each in data for kind in each.scale_path.scale.events}
    if not events or len(known) != 1 or len(args.events) != 1 or len(events) != 1:
        return events
    (file,) = args.events
    ((name, dates),) = events.items()
    is_named_after_file = file.name is None and Path(file.path).name.startswith(name)
    return {known.pop(): dates} if is_named_after_file else events


def _flags_in_use(data: list[Returns]) -> dict[str, bool]:
    """For each flag of bars or of realised measures, whether any of the `data` have those."""
    has_bars = any(each.ranges is not None for each in data)
    measures = [each.realized for each in data if each.realized is not None]
    has_bipower = any("bv" in frame for frame in measures)
    is_used = dict.fromkeys(("bars", *BAR_COLUMNS), has_bars)
    return is_used | {"realized": bool(measures), "bipower": has_bipower}


def _scale_flags_in_use(data: Returns) -> dict[str, bool]:
    return {flag: flag in inputs_taken_by(data.scale) for flag in SIDE_FILE_OPTIONS}


def _refuse_if_unused(args: argparse.Namespace, flag: str, is_used: bool) -> None:
    if getattr(args, flag) and not is_used:
        raise je.ParameterError(
            f"The fit was made without such data, so it cannot use --{flag}. Leave it out."
        )


def _side_series(
    args: argparse.Namespace, file: _update_input.FileReturns, data: list[Returns]
) -> dict[str, Any]:
    """The file's bars and realised measures, as far as the models of `data` use them."""
    is_used = _flags_in_use(data)
    for flag, used in is_used.items():
        _refuse_if_unused(args, flag, used)
    measures = [each.realized for each in data if each.realized is not None]
    series: dict[str, Any] = {}
    if is_used["bars"] and args.bars is not False:
        series["bars"] = _update_input.read_bars_like(args, data[0].series.index)
    if measures:
        widest = max(measures, key=lambda frame: frame.shape[1])
        series["realized"] = _update_input.read_measures_like(args, file, widest)
    return series
