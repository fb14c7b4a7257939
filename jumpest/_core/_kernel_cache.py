"""Keep the machine code of kernels on disk. Any trouble with the files costs only a compilation.

numba judges cached code by the file of the function alone, though that code holds copies of
callees and constants from other files. So each cache file here is named after a digest of all the
package's sources, and no edit or upgrade can leave old code in use.

numba also trusts whatever a file holds, and damaged machine code can crash or miscalculate. So
each file here ends with a checksum. One that fails it counts as absent, and is written again.
"""

import contextlib
import functools
import hashlib
import io
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import BinaryIO

from numba.core import caching, compiler, typing

from jumpest._core._version import __version__

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# The digest in a file's name is short, because Windows limits the length of a path.
_DIGEST_LENGTH = 12


def digest_of_sources() -> str:
    """A name that changes with any of the package's source files."""
    digest = hashlib.sha256(__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        # An editor's lock file may be a link that leads nowhere.
        if path.is_file():
            digest.update(path.read_bytes())
    return digest.hexdigest()[:_DIGEST_LENGTH]


def _has_valid_checksum(path: str) -> bool:
    """Whether the file can be read, and ends with the checksum of the rest."""
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-_CHECKSUM_BYTES]).digest() == content[-_CHECKSUM_BYTES:]


class _CheckedFiles(caching.IndexDataCacheFile):
    """A kernel's index, and the code for each of its signatures. pickle ignores the checksums."""

    def save(self, key: Hashable, data: object) -> None:
        super().save(key, (key, data))

    def load(self, key: Hashable) -> object:
        # After a failed write, or a race, the index may point to another signature's code.
        stored_key, data = super().load(key) or (None, None)
        return data if stored_key == key else None

    def _load_index(self) -> dict[Hashable, str]:
        return super()._load_index() if _has_valid_checksum(self._index_path) else {}

    def _load_data(self, name: str) -> object:
        return super()._load_data(name) if _has_valid_checksum(self._data_path(name)) else None

    @contextlib.contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[BinaryIO]:
        buffer = io.BytesIO()
        yield buffer
        content = buffer.getvalue()
        with super()._open_for_write(filepath) as file:
            file.write(content + hashlib.sha256(content).digest())


class KernelCache(caching.FunctionCache):
    """The cache of one function, in files whose names start with the digest `sources`."""

    def __init__(self, function: Callable[..., object], sources: str) -> None:
        super().__init__(function)
        self._sources = sources
        self._cache_file = _CheckedFiles(
            cache_path=self.cache_path,
            filename_base=f"{sources}-{self._impl.filename_base}",
            source_stamp=self._impl.locator.get_source_stamp(),
        )

    def save_overload(self, sig: typing.Signature, data: compiler.CompileResult) -> None:
        """Save the code if the disk allows. The process has it in memory either way."""
        with contextlib.suppress(OSError):
            _remove_outdated(self.cache_path, self._sources)
            super().save_overload(sig, data)


@functools.cache
def _remove_outdated(folder: str, sources: str) -> None:
    """Delete the machine code of other sources. The folder serves this package alone."""
    for path in Path(folder).glob("*.nb[ci]"):
        if not path.name.startswith(sources):
            with contextlib.suppress(OSError):
                path.unlink()
