"""`jumpest fit --model auto` does what `auto` does."""

import re

import numpy as np
import pytest
from arch.data import nasdaq
from cases import allowing

import jumpest as je
from jumpest._cli import main
from jumpest._cli._arguments import make_parser
from jumpest._cli._auto_model import auto_model
from jumpest._cli._flag_checks import fill_defaults
from jumpest._cli._flags import MODELS


@pytest.fixture
def path(tmp_path):
    bars = nasdaq.load().loc["2012":"2017"]
    bars.loc["2015-03-03"] = np.nan
    squares = np.log(bars["Close"]).diff() ** 2
    bars["kernel"] = squares.rolling(5, min_periods=1, center=True).mean()
    bars.to_csv(tmp_path / "bars.csv")
    return str(tmp_path / "bars.csv")


def test_the_command_fits_the_model_of_auto_and_prints_its_call(path, tmp_path, capsys):
    assert main(["fit", path, "--model", "auto", "--save", str(tmp_path / "fit.json")]) == 0
    printed = capsys.readouterr()
    assert '] je.HestonHawkes(returns, scale="moving", bars=bars, missing="drop")' in printed.out
    assert "High: 'High'" in printed.out
    assert "default model" not in printed.out
    assert re.search("1 of the prices is missing.*--missing drop", printed.err)
    saved = je.load(tmp_path / "fit.json")
    assert allowing(je.DataWarning, je.auto, path).loglike(saved.params) == saved.llf


@pytest.mark.slow
def test_the_flag_that_the_summary_advises_drops_the_penalty(path, capsys):
    command = ["fit", path, "--model", "auto", "--start", "2016"]
    advice = "--no-penalty gives its own maximum"
    assert main(command) == 0
    assert advice in " ".join(capsys.readouterr().out.split())
    assert main([*command, "--no-penalty"]) == 0
    assert "adds weak priors" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "label"),
    [
        (["--no-bars"], "HestonHawkes(scale='moving') on 1,507"),
        (["--high", "High", "--scale", "fixed"], "HestonHawkes(bars) on"),
        (["--realized", "kernel"], "HestonHawkes(realized, scale='moving')"),
        (["--seasonality", "week", "--start", "2013"], "seasonality) on 1,258"),
    ],
)
def test_a_flag_wins(path, flags, label):
    args = make_parser().parse_args(["fit", path, "--model", "auto", *flags])
    fill_defaults(args)
    assert label in repr(allowing(je.DataWarning, auto_model, args, print))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--no-bars"], "--no-bars needs --model auto"),
        (["--model", "auto", "--bars", "--no-bars"], "--no-bars contradicts --bars"),
        (["--model", "auto", "--factors", "2"], "--factors needs --model heston-hawkes"),
    ],
)
def test_flags_with_no_effect_are_refused(path, capsys, flags, message):
    with pytest.raises(SystemExit):
        main(["fit", path, *flags])
    assert message in capsys.readouterr().err


def test_a_doubt_names_the_flags_that_settle_it(tmp_path, capsys):
    np.exp(je.datasets.sp500_returns()).to_csv(tmp_path / "gross.csv")
    assert main(["fit", str(tmp_path / "gross.csv"), "--model", "auto"]) == 1
    assert "Pass --prices or --returns." in capsys.readouterr().err


def test_only_the_default_model_points_to_auto(capsys, monkeypatch):
    monkeypatch.setitem(MODELS, "sesjd", je.Gaussian)
    assert main(["fit"]) == 0
    assert capsys.readouterr().out.endswith("use --model auto.\n")
    assert main(["fit", "--model", "gaussian"]) == 0
    assert "--model auto" not in capsys.readouterr().out
