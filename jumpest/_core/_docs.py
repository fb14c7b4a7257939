"""Insert shared passages into public docstrings, so that each docstring can stand alone."""

import re
import textwrap
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_TEXT = Path(__file__).with_name("passages.txt").read_text(encoding="utf-8")
# A passage starts with a line "== name", and runs to the next such line.
_PASSAGES = dict(re.findall(r"(?ms)^== (\w+)\n(.*?)\n(?=^== |\Z)", _TEXT))


def documented(target: T) -> T:
    """Replace each line of the docstring that is a name in braces by that part of passages.txt."""

    def passage(line: re.Match[str]) -> str:
        indentation, name = line.groups()
        return textwrap.indent(_PASSAGES[name], indentation)

    target.__doc__ = re.sub(r"(?m)^( *)\{(\w+)\}$", passage, target.__doc__ or "")
    return target
