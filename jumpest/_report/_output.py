"""Check where a page is to be written, before anything is fitted for it."""

from pathlib import Path

from jumpest._core._errors import ParameterError
from jumpest._core._typing import PathLike

# A page under one of these suffixes would not open in the program that the suffix calls.
_OTHER_FORMATS = {".pdf", ".doc", ".docx", ".xls", ".xlsx", ".csv", ".json", ".png", ".jpg", ".svg"}


def check_page_path(path: PathLike) -> None:
    """Refuse a `path` in a folder that does not exist, or with the suffix of another format."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.suffix.lower() in _OTHER_FORMATS:
        raise ParameterError(
            f"A report is an HTML page, so {path} would not open. Name it {target.stem}.html. For "
            "a PDF, print that page from a browser."
        )
