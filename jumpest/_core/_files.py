"""The envelope of every saved file: versioned JSON, written atomically."""

import contextlib
import functools
import io
import json
import os
import re
import secrets
import shutil
import stat
import sys
from pathlib import Path
from typing import IO, Any

from jumpest._core._errors import DataError
from jumpest._core._typing import PathLike

FORMAT_VERSION = 3
MAX_BYTES = 1_000_000_000
_BLOCK_BYTES = 2**20


def envelope(kind: str, content: dict[str, Any], version: int) -> dict[str, Any]:
    """`content` under the header that every saved file has."""
    return {"format": "jumpest", "version": version, "kind": kind, **content}


def descriptor(path: PathLike) -> int | None:
    """The file descriptor that a path such as /dev/stdout or /dev/fd/63 stands for, if it does."""
    name = os.fspath(path)
    if match := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", name):
        return int(match[1])
    return {"/dev/stdout": 1, "/dev/stderr": 2}.get(name)


def write_text(path: PathLike, text: str) -> None:
    """Replace the file whole, or leave it as it was. A pipe or a device is only written to."""
    target = Path(path).expanduser()
    number = descriptor(path)
    if number is not None or (target.exists() and not target.is_file()):
        # What was printed earlier must come first.
        if sys.stdout is not None:
            sys.stdout.flush()
        destination = target if number is None else os.dup(number)
        with open(destination, "w", encoding="utf-8") as stream:
            stream.write(text)
        return
    target = Path(os.path.realpath(target))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    temporary = target.with_name(f".jumpest-{secrets.token_hex(4)}")
    is_replacement = target.exists()
    # Until it has the old file's permissions, the temporary file is for its owner alone.
    opener = functools.partial(os.open, mode=0o600 if is_replacement else 0o666)
    try:
        with open(temporary, "x", encoding="utf-8", opener=opener) as file:
            if is_replacement:
                _copy_permissions(target, temporary)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the owner, the mode and any access list of `old`, as far as this user may."""
    old_status = old.stat()
    if hasattr(os, "chown"):
        # -1 leaves an id as it is. A user may be allowed to set the group and not the owner.
        for owner, group in (-1, old_status.st_gid), (old_status.st_uid, -1):
            with contextlib.suppress(OSError):
                os.chown(new, owner, group)
    # Some file systems have no permissions to set.
    with contextlib.suppress(OSError):
        shutil.copystat(old, new)
        if new.stat().st_gid != old_status.st_gid:
            new.chmod(stat.S_IMODE(old_status.st_mode) & ~stat.S_IRWXG)


def read_up_to(file: IO[bytes] | io.BufferedIOBase, max_bytes: int) -> bytes | None:
    """The bytes of an open file, or None if it has over `max_bytes`. It may be a pipe."""
    content = io.BytesIO()
    while block := file.read(_BLOCK_BYTES):
        content.write(block)
        if content.tell() > max_bytes:
            return None
    return content.getvalue()


def write(path: PathLike, document: dict[str, Any]) -> None:
    """Save `document` as strict JSON."""
    text = json.dumps(document, indent=1, allow_nan=False) + "\n"
    if len(text) > MAX_BYTES:
        raise _size_error(path)
    write_text(path, text)


def _size_error(path: PathLike) -> DataError:
    return DataError(f"{path} is over the limit of {MAX_BYTES // 10**6:,} MB for a saved file.")


def read(path: PathLike) -> dict[str, Any]:
    """The document in a saved file, once its header has been checked."""
    source = Path(path).expanduser()
    with source.open("rb") as file:
        raw = None if source.stat().st_size > MAX_BYTES else read_up_to(file, MAX_BYTES)
    if raw is None:
        raise _size_error(path)
    try:
        document = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not a jumpest file, or was cut short: {error}") from None
    if not isinstance(document, dict) or document.get("format") != "jumpest":
        raise DataError(f'{path} is not a jumpest file: it lacks "format": "jumpest".')
    version = document.get("version")
    if not isinstance(version, int) or not 1 <= version <= FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version!r}, and this jumpest reads versions up to "
            f"{FORMAT_VERSION}. Upgrade jumpest."
        )
    return document
