import numpy as np
import pandas as pd
import pytest
from cases import fault, run_python

import jumpest as je
from jumpest._cli import main


@pytest.fixture
def prices(tmp_path):
    je.datasets.sp500().to_csv(tmp_path / "prices.csv")
    return str(tmp_path / "prices.csv")


def test_fits_the_bundled_data_and_exports(tmp_path, capsys, default_fit):
    assert main(["fit", "--export", str(tmp_path / "q.json"), "--rate", "0.02"]) == 0
    printed = capsys.readouterr()
    assert str(default_fit[0].summary()) in printed.out
    assert printed.err == ""
    assert (
        je.load(tmp_path / "q.json").to_dict()
        == default_fit[0].to_risk_neutral(rate=0.02).to_dict()
    )


def test_a_file_of_prices_and_a_file_of_returns_agree(tmp_path, prices, sample):
    (100 * sample).to_csv(tmp_path / "returns.csv")
    common = ["--model", "Merton", "--save", str(tmp_path / "fit.json")]
    for data in (
        [prices, "--start", "2007-06-19", "--end", "2017-05-22"],
        [str(tmp_path / "returns.csv"), "--returns", "--percent"],
    ):
        assert main(["fit", *data, *common]) == 0
        assert je.load(tmp_path / "fit.json").llf == pytest.approx(je.Merton(sample).fit().llf)


def test_errors_are_one_line_and_name_flags(tmp_path, prices, capsys):
    je.datasets.sp500().mask(lambda s: s.index == "2005-01-05").to_csv(tmp_path / "gap.csv")
    cases = (
        ([str(tmp_path / "gap.csv")], "--missing drop"),
        ([prices, "--returns"], "look like prices"),
        ([str(tmp_path / "no.csv")], "No such file"),
    )
    for arguments, message in cases:
        assert main(["fit", *arguments]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert message in line


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "kou", "--n", "5"], "--n needs --model sesjd"),
        (["--rate", "0.02"], "--rate needs --export"),
        (["--start", "soon"], "not a date"),
        (["--end", "now"], "not a date"),
        (["--start-params", "."], "is a folder"),
        (["--save", ""], "is empty"),
        (["a.csv", "--export", "a.csv"], "different files"),
        (["--export", "no/such/folder/q.json"], "does not exist"),
    ],
)
def test_flags_that_cannot_work_are_refused_before_the_fit(capsys, arguments, message):
    with pytest.raises(SystemExit):
        main(["fit", *arguments])
    assert message in capsys.readouterr().err


def test_flags_settle_an_ambiguous_file(tmp_path, capsys):
    prices = je.datasets.sp500().resample("MS").first()
    frame = prices.to_frame("A").assign(B=prices**2)
    frame.to_csv(tmp_path / "p.csv", sep=";", decimal=",", date_format="%d/%m/%Y")
    arguments = ["fit", str(tmp_path / "p.csv"), "--model", "gaussian"]
    for hint, remedy in (("with --column,", ["--column", "2"]), ("--dayfirst or", ["--dayfirst"])):
        assert main(arguments) == 1
        assert hint in capsys.readouterr().err
        arguments += remedy
    assert main([*arguments, "--save", str(tmp_path / "fit.json")]) == 0
    assert "Column: 'A' (decimal comma" in capsys.readouterr().out
    assert je.load(tmp_path / "fit.json").llf == pytest.approx(
        je.Gaussian(je.log_returns(prices)).fit().llf
    )


def test_a_warning_about_the_data_is_printed_once(tmp_path, capsys):
    prices = je.datasets.sp500()
    prices.mask(prices.index > "2005-01-04", prices / 2).to_csv(tmp_path / "p.csv")
    assert main(["fit", str(tmp_path / "p.csv"), "--model", "gaussian"]) == 0
    assert capsys.readouterr().err.count("unadjusted split") == 1


def test_the_export_can_match_a_volatility_index(tmp_path):
    path = tmp_path / "q.json"
    assert main(["fit", "--model", "kou", "--export", str(path), "--vix", "25"]) == 0
    assert je.load(path).vix() == pytest.approx(25, abs=1e-3)


@pytest.mark.parametrize(
    "dates", [["--start", "2020-01-01"], ["--end", "1990"], ["--start", "2005", "--end", "2004"]]
)
def test_dates_beyond_the_data(prices, capsys, dates):
    assert main(["fit", prices, *dates]) == 1
    expected = f"{' '.join(dates)} leaves no data: the file starts on 1999-01-04 and ends on 2018"
    assert expected in capsys.readouterr().err


@pytest.mark.slow
def test_output_in_a_legacy_code_page(tmp_path):
    path = fault("zero_close_when_suspended.csv")
    arguments = "fit", path, "--model", "gaussian", "--missing", "drop"
    printed = run_python("-m", "jumpest", *arguments, PYTHONIOENCODING="cp1252")
    assert "Column: '\\u6536\\u76d8\\u4ef7'" in printed
    assert "Gaussian Model Results" in printed


def test_the_flags_that_a_summary_advises(tmp_path):
    first, second = (str(tmp_path / name) for name in ("first.json", "second.json"))
    assert main(["fit", "--model", "kou", "--fixed", "sigma=0.1", "--save", first]) == 0
    assert je.load(first).params["sigma"] == 0.1
    assert main(["fit", "--model", "kou", "--start-params", first, "--save", second]) == 0
    assert je.load(second).llf > je.load(first).llf
    assert main(["fit", "--model", "pot", "--levels", "0.99", "--save", first]) == 0
    assert len(je.load(first).model.jumps) < 100


def test_advice_is_in_the_commands_own_terms(prices, capsys):
    for arguments, advice in (
        ([prices, "--returns"], "leave out --returns"),
        ([str(fault("two_assets_duplicates.csv")), "--duplicates", "first"], "--symbol AAA"),
    ):
        assert main(["fit", *arguments]) == 1
        assert advice in capsys.readouterr().err


def test_a_fit_is_drawn(tmp_path, capsys):
    assert main(["fit", "--model", "kou", "--plot", str(tmp_path / "fit.png")]) == 0
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(SystemExit):
        main(["fit", "--plot", str(tmp_path / "fit.txt")])
    assert "ends in one of .png" in capsys.readouterr().err


@pytest.mark.slow
def test_realised_variance_is_a_column_of_the_file(tmp_path, capsys):
    returns = je.datasets.sp500_returns("2008", "2009")
    path = tmp_path / "days.csv"
    noise = np.random.default_rng(0).lognormal(0, 0.3, len(returns))
    rv = 0.7 * noise * (returns**2).ewm(span=10).mean()
    columns = {"close": 100 * np.exp(returns.cumsum()), "rv5": rv, "bv5": 0.95 * rv}
    pd.DataFrame(columns | {"percent": 1e4 * rv}).to_csv(path)
    fit = ["fit", str(path), "--model", "heston-hawkes", "--realized"]
    assert main([*fit, "rv5", "--bipower", "4", "--save", str(tmp_path / "fit.json")]) == 0
    saved = je.load(tmp_path / "fit.json")
    again = saved.apply(returns[1:], realized=pd.DataFrame(columns))
    assert "jump_seen" in saved.params and saved.llf == pytest.approx(again.llf)
    assert main([*fit, "percent"]) == 1
    assert "Divide them by 10,000" in capsys.readouterr().err
    assert main(["compare", str(path), "--models", "heston-hawkes,kou", "--realized", "rv5"]) == 0
    assert "QLIKE judges by the realised variance" in capsys.readouterr().out


def test_models_are_ranked(prices, capsys):
    common = ["compare", prices, "--models", "gaussian,kou", "--start", "2007", "--end"]
    assert main([*common, "2012"]) == 0
    by_fit, by_forecasts = capsys.readouterr().out.split("Forecasts of")
    assert by_fit.index("kou") < by_fit.index("gaussian")
    assert (
        by_forecasts.index("EGARCH")
        < by_forecasts.index("equal mixture")
        < by_forecasts.index("gaussian")
    )
    returns = je.datasets.sp500_returns("2007", "2012")
    cut = len(returns) - round(0.3 * len(returns))
    assert f"{je.Kou(returns[:cut]).fit().backtest(returns[cut:]).log_score:.4f}" in by_forecasts
    assert main([*common, "2007-05"]) == 1
    assert "--holdout 0," in capsys.readouterr().err
    assert main([*common, "2007-05", "--holdout", "0"]) == 0


def test_variances_in_percent_squared_go_with_returns_in_percent(tmp_path):
    path = fault("cli_percent_rv.csv")
    saved = tmp_path / "fit.json"
    flags = ["--returns", "--percent", "--column", "return", "--realized", "rv"]
    assert main(["fit", str(path), *flags, "--model", "heston-hawkes", "--save", str(saved)]) == 0
    days = pd.read_csv(path, index_col="date", parse_dates=True)
    model = je.HestonHawkes(days["return"], realized=days["rv"], percent=True)
    fit = je.load(saved)
    assert fit.llf == pytest.approx(model.fix(fit.params).llf, abs=0.01)
    assert fit.params["rv_scale"] == pytest.approx(1, abs=0.1)


def test_a_start_must_be_one_fit_of_the_model(tmp_path, sample, capsys):
    fits = [je.Gaussian(sample).fit(), je.Kou(sample).fit()]
    cases = (je.combine(fits), "needs one model's fit"), (fits[1], "The fit in --start-params has")
    for saved, message in cases:
        saved.save(tmp_path / "start.json")
        flags = ["--model", "gaussian", "--start-params", str(tmp_path / "start.json")]
        assert main(["fit", *flags]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert message in line


def test_a_header_cannot_steer_the_terminal(tmp_path, capsys):
    je.datasets.sp500().rename("\x1b[2JClose").to_csv(tmp_path / "p.csv")
    assert main(["fit", str(tmp_path / "p.csv"), "--model", "gaussian"]) == 0
    assert main(["fit", str(tmp_path / "p.csv"), "--column", "Open"]) == 1
    assert "\x1b" not in "".join(capsys.readouterr())
