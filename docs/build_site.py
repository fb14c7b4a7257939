"""Build the documentation site, with warnings as errors.

    python docs/build_site.py folder

The manual stays plain Markdown. So the menus and the reference, which need Sphinx's directives,
are added to a copy of it.
"""

import inspect
import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import main as sphinx_build

import jumpest

ROOT = Path(__file__).resolve().parent.parent
# Their methods are not ours to describe.
FOREIGN_BASES = "object, tuple, BaseException, Exception, ValueError, Warning, UserWarning"


def menu(caption, pages, option=":hidden:"):
    return "\n".join(["\n```{toctree}", f":caption: {caption}", option, "", *pages, "```\n"])


def chapters(readme):
    """The manual's pages, under the headings that group them in the README."""
    listing = readme.partition("\n## Documentation\n")[2]
    for title, table in re.findall(r"### (.*)\n\n((?:\|.*\n)+)", listing):
        yield title, re.findall(r"(?m)^\| \[.*?\]\((docs/[\w-]+)\.md\)", table)


def notebooks():
    """The notebooks, in the order of the numbers that begin their names."""
    names = (path.stem for path in (ROOT / "notebooks").glob("*.ipynb"))
    ordered = sorted(names, key=lambda name: int(name.partition("-")[0]))
    return [f"notebooks/{name}" for name in ordered]


def topics():
    """The public names, under the comments that group them in `jumpest.__all__`."""
    listing = inspect.getsource(jumpest).partition("__all__")[2]
    for title, names in re.findall(r'# (.*)\n((?: +".*\n)+)', listing):
        yield title, re.findall(r'"(\w+)"', names)


def entry(name):
    """A page of the reference, from the docstrings."""
    thing, members = getattr(jumpest, name), "   :members:\n"
    if inspect.ismodule(thing):
        directive = f"automodule:: jumpest.{name}\n{members}   :imported-members:\n"
    elif inspect.isclass(thing):
        directive = f"autoclass:: jumpest.{name}\n{members}   :inherited-members: {FOREIGN_BASES}\n"
    else:
        directive = f"autofunction:: jumpest.{name}\n"
    return f"{name}\n{'=' * len(name)}\n\n.. {directive}"


def lay_out(source):
    for folder in "docs", "notebooks", "datasets":
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns(".*"))
    shutil.copy(ROOT / "LICENSE", source / "LICENSE.txt")
    # A file's name must not depend on case, as `Bootstrap` and `bootstrap` would.
    (reference := source / "reference").mkdir()
    for number, (title, names) in enumerate(topics()):
        pages = [name + "-class" * name[0].isupper() for name in names]
        for name, page in zip(names, pages, strict=True):
            (reference / f"{page}.rst").write_text(entry(name), "utf-8")
        listing = menu("Names", pages, ":titlesonly:")
        (reference / f"topic-{number}.md").write_text(f"# {title}\n{listing}", "utf-8")
    home = (ROOT / "README.md").read_text("utf-8").replace("(LICENSE)", "(LICENSE.txt)")
    home = home.replace("(notebooks/)", "(notebooks/1-quick-start.ipynb)")
    menus = [menu(title, pages) for title, pages in chapters(home)]
    menus.append(menu("Notebooks", notebooks()))
    menus.append(menu("Reference", ["reference/topic-*", "datasets/README"], ":hidden:\n:glob:"))
    (source / "index.md").write_text(home + "".join(menus), "utf-8")


def main(site):
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        lay_out(source)
        options = "-W", "--keep-going", "-q", "-d", f"{scratch}/trees", "-c", f"{source}/docs"
        status = sphinx_build([*options, str(source), f"{scratch}/html"])
        shutil.copytree(f"{scratch}/html", site, dirs_exist_ok=True)
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
