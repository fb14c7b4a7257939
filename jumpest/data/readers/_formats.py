"""Open a file as what its first bytes say that it is, whatever its name says."""

import bz2
import contextlib
import gzip
import io
import lzma
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from jumpest._core._errors import DataError, ParameterError
from jumpest._core._files import read_up_to
from jumpest._core._typing import PathLike
from jumpest.data.readers._content import MAX_BYTES, FileContent, too_large_error
from jumpest.data.readers._parquet import read_parquet
from jumpest.data.readers._text import read_text
from jumpest.data.readers._workbook import is_workbook, read_workbook

# A workbook in a tar archive that is compressed has two layers.
_MAX_LAYERS = 3
_ZIP_SIGNATURE = b"PK\x03\x04"
_TAR_SIGNATURE_OFFSET = 257
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password",
    b"%PDF": "a PDF",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"ARROW1": "a Feather file",
}


@contextlib.contextmanager
def naming_file_in_errors(path: PathLike) -> Iterator[None]:
    """Name the file in every refusal."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    except MemoryError:
        raise DataError(
            f"{path}: The file is over the limit of this process's memory. Split it, or leave out "
            "the columns that are not needed."
        ) from None


def read_rows(
    path: PathLike,
    encoding: str | None,
    sheet: str | None,
    max_rows: int | None = None,
    in_bulk: bool = False,
    is_dated: bool = True,
) -> FileContent:
    """The rows of text, of a workbook or of a Parquet file, any of which may be compressed.

    If the table `is_dated`, its dates show the separator or the sheet.
    """
    with Path(path).expanduser().open("rb") as file:
        raw = read_up_to(file, MAX_BYTES)
    if raw is None:
        raise too_large_error()
    layers: list[str] = []
    while len(layers) < _MAX_LAYERS and (container := _container_format(raw)):
        raw = _unpacked(raw, container)
        layers.append(container)
    content = _parse_content(raw, encoding, sheet, max_rows, in_bulk, is_dated)
    return content._replace(
        form=content.form + "".join(f", from {layer}" for layer in reversed(layers))
    )


def _parse_content(
    raw: bytes,
    encoding: str | None,
    sheet: str | None,
    max_rows: int | None,
    in_bulk: bool,
    is_dated: bool,
) -> FileContent:
    """The rows of a file that is not compressed."""
    if not raw or raw.isspace():
        raise DataError("The file is empty. The download may have failed.")
    if raw.startswith(_ZIP_SIGNATURE):
        return read_workbook(raw, sheet, is_dated)
    for signature, description in _UNREADABLE.items():
        if raw.startswith(signature):
            raise DataError(f"This is {description}, which cannot be read. Save it as CSV or xlsx.")
    if sheet is not None:
        raise ParameterError("sheet= is for workbooks, and this file is none. Leave it out.")
    if raw.startswith(b"PAR1"):
        return read_parquet(raw, max_rows)
    return read_text(raw, encoding, max_rows, in_bulk, is_dated)


def _container_format(raw: bytes) -> str | None:
    """The format of the archive or the compression that `raw` starts with, if any."""
    if raw.startswith(_ZIP_SIGNATURE):
        return None if is_workbook(raw) else "zip"
    if raw.startswith(b"ustar", _TAR_SIGNATURE_OFFSET):
        return "tar"
    signatures = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\x00": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
    signatures |= {b"BZh%d" % level: "bzip2" for level in range(1, 10)}
    return next((name for signature, name in signatures.items() if raw.startswith(signature)), None)


def _unpacked(raw: bytes, container: str) -> bytes:
    try:
        with _OPENERS[container](io.BytesIO(raw)) as stream:
            content = read_up_to(stream, MAX_BYTES)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # Each library has errors of its own for a damaged stream.
        raise DataError(
            f"This {container} file cannot be unpacked ({error}). If it was cut short, download it "
            "again. Otherwise unpack it yourself."
        ) from None
    if content is None:
        raise too_large_error("Unpacked, the file is")
    return content


def _only_data_file(names: list[str]) -> str:
    """The data file of an archive, apart from what macOS adds and any read-me."""
    paths = {name: PurePosixPath(name.lower()) for name in names}
    data_files = [
        name
        for name, path in paths.items()
        if "__macosx" not in path.parts and not path.name.startswith((".", "readme", "licen"))
    ]
    if len(data_files) != 1:
        raise DataError(
            f"The archive holds {len(data_files):,} files, {data_files[:10]}, and not one. Unpack "
            "it, and read the one that you want."
        )
    return data_files[0]


def _from_zip(file: io.BytesIO) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    return archive.open(_only_data_file([n for n in archive.namelist() if not n.endswith("/")]))


@contextlib.contextmanager
def _from_tar(file: io.BytesIO) -> Iterator[IO[bytes] | None]:
    with tarfile.open(fileobj=file, mode="r:") as archive:
        yield archive.extractfile(_only_data_file([part.name for part in archive if part.isfile()]))


def _from_zstd(file: io.BytesIO) -> IO[bytes]:
    import pyarrow

    return pyarrow.input_stream(file, compression="zstd")


# Each opener gives a context manager of its own library's kind of binary stream.
_OPENERS: dict[str, Callable[[io.BytesIO], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "zstd": _from_zstd,
    "zip": _from_zip,
    "tar": _from_tar,
}
