import pytest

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
        (["a.csv", "--export", "a.csv"], "different files"),
        (["--export", "no/such/folder/q.json"], "does not exist"),
    ],
)
def test_flags_that_cannot_work_are_refused_before_the_fit(capsys, arguments, message):
    with pytest.raises(SystemExit):
        main(["fit", *arguments])
    assert message in capsys.readouterr().err
