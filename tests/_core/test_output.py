"""The name of a series stays plain text in every output."""

import csv
import io
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import openpyxl
import pytest

import jumpest as je

NAMES = ["=SUM(A1)", "@x", "+1+1", "-2+3", 'a,=b;"c"\n=d', "<b>S&P</b>", r"\input{x} 5% $_^~ $"]


def cells(text):
    return [cell for row in csv.reader(io.StringIO(text)) for cell in row]


def is_formula(cell):
    return cell.lstrip()[:1] in tuple("=+-@") and bool(cell.strip("-+.e0123456789"))


class Text(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.found = []
        self.feed(page)

    def handle_data(self, data):
        self.found.append(data.strip())


@pytest.mark.parametrize("name", NAMES)
def test_a_summary(sample, name):
    fit = je.Gaussian(sample.rename(name)).fit()
    summary = fit.summary()
    assert name in summary.as_text()
    assert name in Text(summary._repr_html_()).found
    assert name in Text(summary.tables[0].as_html()).found
    assert {name, f"'{name}"} & set(cells(summary.as_csv()))
    assert not any(map(is_formula, cells(summary.as_csv())))
    fit.plot().canvas.draw()
    plt.close("all")


def test_latex(sample):
    summary = je.Kou(sample.rename(NAMES[-1])).fit().summary()
    plain = r"\textbackslash{}input\{x\} 5\% \$\_\textasciicircum{}\textasciitilde{} \$"
    assert plain in summary.as_latex() and r"rate\_up" in summary.as_latex()
    summary.add_extra_txt(["95% of rate_up"])
    assert summary.as_latex().endswith(r"95\% of rate\_up")


def test_tables_of_fits(sample, tmp_path):
    many = je.fit_many(je.Gaussian, dict.fromkeys(NAMES, sample))
    for table in (many, many[["sigma"]].T, many.reset_index(), je.compare(dict(many["result"]))):
        assert "'=SUM(A1)" in cells(table.to_csv())
        assert not any(map(is_formula, cells(table.to_csv())))
        assert "<b>" not in table.to_html() and r"\input" not in table.to_latex()
        table.to_excel(tmp_path / "fits.xlsx")
        rows = openpyxl.load_workbook(tmp_path / "fits.xlsx").active.iter_rows()
        assert "f" not in {cell.data_type for row in rows for cell in row}
    assert many.index.tolist() == NAMES
