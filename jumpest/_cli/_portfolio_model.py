"""Turn a table of prices and a file of positions into a portfolio, whose assets `auto` fits."""

import argparse
import math
from collections.abc import Callable
from functools import partial

import jumpest as je
from jumpest._cli._auto_model import auto_model
from jumpest._cli._messages import without_advice_for_one_asset
from jumpest._cli._portfolio_input import arguments_by_asset, naming_asset, read_positions
from jumpest._cli._scale_inputs import event_flags_by_asset
from jumpest._core._errors import warn
from jumpest.estimation.runner._runner import Job, run_jobs

# Starting a process takes about as long as fitting this many assets.
_ASSETS_PER_PROCESS = 4
_REMEDY = "Spell each name as the prices do, add the prices, or remove the position."


def portfolio_model(args: argparse.Namespace, report: Callable[[str], None]) -> je.Portfolio:
    """The portfolio of fitted assets. `report` is told how each file was read."""
    positions = read_positions(args, report)
    names = list(positions.index)
    events = event_flags_by_asset(args, names, report, must_match=True)
    jobs = {}
    # A fault in any asset's data should not wait for the fits of the others.
    for name, own in arguments_by_asset(args, names, _REMEDY).items():
        vars(own).update(events[name])
        with naming_asset(name):
            model = auto_model(own, partial(_report_of, name, report))
        jobs[name] = Job("", partial(_built, model), {}, "hessian")
    outcomes = dict(run_jobs(list(jobs.values()), args.jobs or _processes(len(jobs)), None))
    margins = {name: outcomes[position] for position, name in enumerate(jobs)}
    for name, outcome in margins.items():
        with naming_asset(name):
            if isinstance(outcome, str):
                raise je.DataError(f"The fit failed. {outcome.partition(': ')[2]}")
            for note in outcome._inference.notes:
                warn(without_advice_for_one_asset(note), je.JumpestWarning)
    return je.Portfolio(margins, positions)


def _report_of(name: str, report: Callable[[str], None], reading: str) -> None:
    report(f"For {name!r}: {reading}")


def _built(model: je.Model) -> je.Model:
    return model


def _processes(assets: int) -> int:
    from joblib import cpu_count

    return min(int(cpu_count()), math.ceil(assets / _ASSETS_PER_PROCESS))
