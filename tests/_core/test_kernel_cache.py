"""Trouble with the files of machine code costs a compilation, and then heals."""

import errno
import os
import shutil

import numba
import pytest

from jumpest._core._jit import COMPILES, kernel

pytestmark = pytest.mark.skipif(not COMPILES, reason="Nothing is cached")


def halved(value):
    return value / 2


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def is_loaded(value=7):
    """Call a fresh copy of the kernel, as a new process would."""
    compiled = kernel(halved)
    assert compiled(value) == value / 2
    return bool(compiled.stats.cache_hits)


def with_a_bit_flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda _: b"",
        lambda old: old[: len(old) // 2],
        lambda old: bytes(len(old)),
        with_a_bit_flipped,
    ],
    ids=["empty", "truncated", "zeros", "flipped"],
)
def test_a_damaged_file_is_written_again(tmp_path, pattern, damage):
    assert not is_loaded()
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS, errno.EACCES])
def test_a_disk_that_refuses_the_files(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refuse)
        assert not is_loaded()
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    assert [is_loaded(), is_loaded()] == [False, True]


def test_a_folder_that_goes_bad_after_the_import():
    compiled = kernel(halved)
    shutil.rmtree(compiled.stats.cache_path)
    with open(compiled.stats.cache_path, "w"):
        assert compiled(7) == 3.5


def test_the_code_of_another_signature_is_not_run(tmp_path):
    assert not is_loaded(7)
    assert not is_loaded(7.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    shutil.copy(for_integers, for_floats)
    assert [is_loaded(7.5), is_loaded(7.5), is_loaded(7)] == [False, True, True]
