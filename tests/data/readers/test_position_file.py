"""Files of positions."""

import pandas as pd
import pytest

import jumpest as je
from jumpest.data.readers._position_file import read_position_file

BOOK = {"AAPL": 250_000.0, "T": -1000.0, "7203": 500.0}


@pytest.fixture
def read(tmp_path):
    def read_text(text, *column, **options):
        (tmp_path / "positions.csv").write_text(text, encoding="utf-8")
        return read_position_file(tmp_path / "positions.csv", *column, **options).to_dict()

    return read_text


@pytest.mark.parametrize(
    "text",
    [
        "AAPL,250000\nT,-1000\n7203,500",
        "AAPL 250000\nT 1000-\n7203 500\n",
        ",0\nAAPL,250000\nT,-1000\n7203,500\n",
        '\ufeffasset,amount\r\nAAPL,"250,000"\r\nT,"(1,000)"\r\n7203,500\r\n',
        'Symbol,Value\nAAPL,"$250,000.00"\nT,"$ (1,000.00)"\n7203,$500.00\n',
        "Wertpapier;Betrag\nAAPL;250.000,00\nT;-1.000,00\n7203;500,00\nSumme;249.500,00\n",
        "Book as of 2024-01-05\nAccount,12345\n\namount,ticker\n250000,AAPL\n-1000,T\n500,7203\n",
        "Name,Ticker,Position,Price,Market Value\nApple,AAPL,1000,250,250000\nAT&T,T,-50,20,-1000\n"
        "Toyota,7203,25,20,500\n,,,,249500\n",
        "asset\tside\tamount\nAAPL\tLong\t250000\nT\tShort\t1000\n7203\tLong\t500\n",
    ],
)
def test_each_way_to_write_a_book(read, text):
    assert read(text) == BOOK


def test_a_workbook_with_several_sheets_needs_a_name(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as writer:
        je.datasets.vix()[:5].to_excel(writer, sheet_name="prices")
        pd.Series(BOOK, name="amount").to_excel(writer, sheet_name="held")
    with pytest.raises(je.DataError, match="Name one with sheet="):
        read_position_file(path)
    assert read_position_file(path, sheet="held").to_dict() == BOOK


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("asset,amount\nBRK.B,1\nKO,2\nbrk-b,3\n", "Lines 2 and 4 both have a position"),
        ("asset,amount\nA,1\nKO,\n", "Line 3 has no amount for 'KO'"),
        ("KO,\nA,1\nB,2\n", "Line 1 has no amount for 'KO'"),
        ("KO,tbd\nA,1\nB,2\n", "Line 1, .* has no amount"),
        ("asset,amount\nA,1\n,5\n", "Line 3 has an amount and no asset"),
        ("asset,amount\nA,1,000\nB,500\n", "Line 2 has too many fields"),
        ("asset,amount,note\nA,1,500,\nB,500,hedge\n", "Line 2 has too many fields"),
        ("A,1,000\nB,500\n", "quotation marks"),
        ("asset,amount\nA,1.5m\nB,500\n", "'1.5m' is not a number"),
        ("asset,shares\nA,100\n", "not a number of shares"),
        ("asset,amount\nA,60%\nB,40%\n", "in percent"),
        ("asset,amount\nA,$60\nB,€40\n", "mixes units"),
        ("asset,side,amount\nA,long,-5\n", "the side 'long'"),
        ("asset,amount\nA,0\n", "Every amount is 0"),
        ("asset,amount\n", "no amounts"),
    ],
)
def test_a_doubtful_file_is_refused(read, text, error):
    with pytest.raises(je.DataError, match=error):
        read(text)


def test_the_remedies_for_a_doubt_work(read):
    text = "asset;amount\nA;500\nB;250,000\n"
    with pytest.raises(je.DataError, match="decimal='.'"):
        read(text)
    assert read(text, decimal=".") == {"A": 500, "B": 250_000}
    text = "asset,monday,tuesday\nA,1,2\n"
    with pytest.raises(je.DataError, match="Name one with column="):
        read(text)
    assert read(text, "tuesday") == read(text, 3) == {"A": 2}


def test_a_note_and_several_currencies_are_reported(read):
    with pytest.warns(je.DataWarning, match="'Apple Inc', has no amount"):
        assert read("asset,amount\nTotal,5\nApple Inc,\n") == {"Total": 5}
    with pytest.warns(je.DataWarning, match="'USD', 'JPY'"):
        read("asset,amount,currency\nA,5,USD\nB,7,JPY\n")


def test_a_position_beside_a_price_may_count_shares(tmp_path):
    path = tmp_path / "positions.csv"
    path.write_text("Ticker,Position,Last Price\nAAPL,100,255.5\n")
    with pytest.raises(je.DataError, match="may be a number of shares.*column='Position'"):
        read_position_file(path)
    assert read_position_file(path, "Position").to_dict() == {"AAPL": 100}
    for header in "Position,Price,Market Value", "Shares,Price,Amount":
        path.write_text(f"Ticker,{header}\nAAPL,100,255.5,25550\n")
        assert read_position_file(path).to_dict() == {"AAPL": 25_550}
