"""The name of a series stays plain text in every output."""

import csv
import io
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from cases import allowing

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


UNSAFE = ["=cmd()", "\x1b[31mEUR/USD\x1b]0;title\x07", "$x^$"]


def with_unsafe_names(kind, sample):
    """A fit, and the members of it whose labels are the user's names."""
    rng = np.random.default_rng(0)
    if kind == "types":
        times = je.Hawkes.simulate([1.0, 1.0, 2.0], 150, rng=0)
        covariate = pd.Series(rng.random(15), 10.0 * np.arange(15), name=UNSAFE[1])
        types = rng.choice(UNSAFE, len(times))
        model = je.MultivariateHawkes(times, types, decay="shared", covariates=covariate)
        fit = model.fit()
        own = [fit.intensity(), fit.baseline([1.0]), fit.kernel([1.0]), fit.forecast(1)]
        own += fit.simulate(20, rng=0)
    else:
        frame = pd.DataFrame({name: rng.permutation(sample[:400]) for name in UNSAFE})
        fit = allowing(je.IdentificationWarning, je.Contagion(frame, decay="shared").fit)
        own = [fit.correlation, fit.predicted, fit.simulate(2, rng=0), *fit.forecast(2, paths=9)]
        own += [fit.model.flags, fit.model.thresholds, fit.model.returns]
        test = fit.backtest()
        own += [test.frame, test.frame["probability"], test.counts, test.tests, test.scores]
        assert "\x1b" not in str(test)
    shared = [fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(), fit.cov_params()]
    shared += [fit.derived(), fit.branching_matrix, fit.branching_bse, fit.resid, fit.model.priors]
    shared += [fit.test_residuals(), fit.test_residuals()["pvalue"], fit.test_excitation()]
    return fit, [*own, *shared, fit.branching_matrix.T.iloc[0], fit.model.score(fit.params)]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["types", "assets"])
def test_names_of_types_and_assets(kind, sample):
    fit, members = with_unsafe_names(kind, sample)
    for member in members:
        assert "\x1b" not in repr(member) + member.to_string() + member.to_csv()
        assert not any(map(is_formula, cells(member.to_csv())))
    assert "\x1b" not in str(fit.summary()) and "EUR/USD" in str(fit.summary())
    assert set(fit.branching_matrix.index) == set(UNSAFE)
    plots = [fit.plot, fit.plot_network]
    for plot in [*plots, fit.plot_baseline, fit.plot_diagnostics] if kind == "types" else plots:
        plot().canvas.draw()
    plt.close("all")


def test_ordinary_names_give_plain_pandas(sample):
    fit = je.Gaussian(sample).fit()
    assert (type(fit.params), type(fit.conf_int())) == (pd.Series, pd.DataFrame)
    assert type(je.compare([fit])["aic"]) is pd.Series


def test_names_in_mixtures_errors_and_warnings(sample):
    fit = je.Gaussian(sample).fit()
    mixture = je.combine(dict.fromkeys(UNSAFE, fit))
    table = je.compare(dict.fromkeys(UNSAFE, fit))
    assert "\x1b" not in repr(mixture) + repr(mixture.weights) + repr(table) + repr(table["aic"])
    assert not any(map(is_formula, cells(mixture.weights.to_csv())))
    with pytest.raises(je.DataError, match="^EUR/USD: "):
        je.Contagion({UNSAFE[1]: 100 + sample.cumsum(), "b": sample})
    with pytest.warns(je.DataWarning, match="^EUR/USD: "):
        je.Contagion({UNSAFE[1]: sample.mask(sample.abs() < 0.002, 0.0), "b": sample})


def test_every_summary_has_every_format(sample):
    fit = je.Gaussian(sample[:300]).fit()
    measure = fit.to_risk_neutral(rate=0.02)
    for thing in fit, fit.backtest(), measure, je.bootstrap(fit, 3, rng=0):
        summary = thing.summary()
        latex = summary.as_latex()
        assert (
            latex.count(r"\begin{tabular}") == latex.count(r"\end{tabular}") == len(summary.tables)
        )
        assert summary.as_html().count("<table") == len(summary.tables)
        assert summary.tables[0].title in summary.as_csv()
