"""Each public docstring stands alone, and its example runs."""

import doctest
import inspect
import re

import pytest
from cases import allowing

import jumpest as je

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (je, je.extend, je.datasets)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
CLASSES = [value for value in PUBLIC.values() if inspect.isclass(value)]
MEMBERS = {
    f"{owner.__name__}.{name}": getattr(owner, name)
    for kind in CLASSES
    for owner in kind.__mro__
    if owner.__module__.startswith("jumpest")
    for name, member in vars(owner).items()
    if name[0] != "_"
    and (isinstance(member, property) or inspect.isroutine(getattr(owner, name, 0)))
}
BASES = je.Model, je.Process, je.Contract


def written(value):
    """The docstring in the source. A dataclass or a named tuple makes one up if it has none."""
    text = vars(value).get("__doc__") if inspect.isclass(value) else value.__doc__
    return "" if not text or text.startswith(f"{value.__name__}(") else inspect.cleandoc(text)


def has(text, section):
    return f"\n{section}\n{'-' * len(section)}\n" in text


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    value, text = PUBLIC[name], written(PUBLIC[name])
    assert len(text.split()) > 5
    if inspect.isclass(value) and issubclass(value, Exception):
        return
    assert has(text, "Examples")
    assert not re.search(r"(?m)^ *\{\w+\}$|[Aa]s for `", text)
    # What a user builds or calls names each argument. What a user is handed has none to name.
    if has(text, "Parameters") or inspect.isfunction(value):
        for argument in inspect.signature(value).parameters.values():
            assert argument.kind is argument.VAR_KEYWORD or re.search(rf"\b{argument.name}\b", text)
        assert (
            has(text, "Raises")
            or value in (je.Process, je.extend.Diffusion, je.extend.Jumps)
            or (not inspect.signature(value).parameters)
        )
    if (
        name.count(".") == 1
        and inspect.isclass(value)
        and issubclass(value, BASES)
        and value not in BASES
    ):
        assert has(text, "Notes") and has(text, "Raises")
        assert has(text, "References") or issubclass(value, je.Contract)


def test_every_public_member_is_documented():
    assert len(MEMBERS) > 150
    assert [name for name, member in MEMBERS.items() if not inspect.getdoc(member)] == []


def test_every_type_that_a_user_is_handed_has_a_public_name():
    for name, member in (PUBLIC | MEMBERS).items():
        returned = getattr(getattr(member, "fget", member), "__annotations__", {}).get("return")
        if inspect.isclass(returned) and returned.__module__.startswith("jumpest"):
            assert returned in CLASSES, name


WITH_EXAMPLES = {n: v for n, v in (PUBLIC | MEMBERS).items() if ">>>" in (v.__doc__ or "")}


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = WITH_EXAMPLES[name].__doc__, {"__name__": __name__}
    example, report = doctest.DocTestParser().get_doctest(text, names, name, None, 0), []
    outcome = allowing(
        je.ConvergenceWarning, doctest.DocTestRunner().run, example, out=report.append
    )
    assert outcome.attempted and not outcome.failed, "".join(report)
