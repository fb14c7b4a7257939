import ast
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from cases import ROOT, allowing, run_python

import jumpest as je

PAGES = [
    path
    for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if "```python" in path.read_text(encoding="utf-8")
]


def run(code, **environment):
    return run_python("-c", code, **environment)


def test_import_loads_nothing_heavy():
    loaded = run("import sys, jumpest; print(*sys.modules)").split()
    assert not {"jinja2", "matplotlib", "pymc", "statsmodels"} & set(loaded)
    # These come from `_core/_scipy.py`.
    assert not {"scipy.integrate", "scipy.interpolate", "scipy.optimize"} & set(loaded)


def test_no_class_name_is_used_twice():
    sources = (path.read_text(encoding="utf-8") for path in Path(je.__file__).parent.rglob("*.py"))
    names = [name.lstrip("_") for text in sources for name in re.findall(r"(?m)^class (\w+)", text)]
    assert sorted(name for name in set(names) if names.count(name) > 1) == []


def test_each_folder_of_tests_mirrors_one_of_the_package():
    tests = ROOT / "tests"
    for folder in {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}:
        assert (ROOT / "jumpest" / folder).is_dir(), folder


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
@pytest.mark.slow
def test_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        allowing(
            je.BoundaryWarning
            | je.ConvergenceWarning
            | je.DataWarning
            | je.IdentificationWarning
            | je.StationarityWarning,
            exec,
            block,
            names,
        )
    plt.close("all")
    assert names["je"] is je


def test_links_between_pages_lead_somewhere():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
        return {"", *(re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles)}

    for page in ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb"):
        text = page.read_text(encoding="utf-8")
        for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", text):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            assert not anchor or anchor in anchors(target), (page.name, name, anchor)


@pytest.mark.slow
def test_an_example_that_starts_processes_runs_as_a_script(tmp_path):
    """Windows starts each process afresh, by importing the script."""
    text = (ROOT / "docs" / "bayes.md").read_text(encoding="utf-8")
    example = re.search(r"```python\n(.*?)```", text, re.DOTALL)[1]
    script = example.replace("rng=0)", "rng=0, cores=2, start_method='spawn')", 1)
    assert script != example
    (tmp_path / "example.py").write_text(script, encoding="utf-8")
    assert run_python(tmp_path / "example.py", PYTHONIOENCODING="cp1252").count("Divergences:") == 1


def test_our_own_text_fits_any_code_page():
    """Only the readers need other alphabets, to know them. Docstrings are not printed."""
    for path in Path(je.__file__).parent.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree) if "data" not in path.parts[-3:] else ():
            if isinstance(node, ast.Constant) and node not in docstrings:
                assert str(node.value).isascii(), (path.name, node.lineno)
