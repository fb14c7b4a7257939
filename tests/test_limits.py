"""Sizes beyond the stated limits are refused before anything is allocated."""

import gzip
import sys

import numpy as np
import pytest
from cases import KOU, TABLE_2, process, run_python

import jumpest as je

KOU_Q = je.RiskNeutral(process(KOU), rate=0.0)


def endless(count):
    return np.broadcast_to(0.01, count)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: je.Kou(endless(10**10)), "limit is 5,000,000"),
        (lambda r: je.log_returns(endless(10**10)), "limit is 5,000,000"),
        (lambda r: je.Hawkes(endless(10**10)), "limit is 50,000,000"),
        (lambda r: je.SESJD(r, n=10**6), "2,048"),
        (lambda r: je.SESJD(np.resize(r, 2 * 10**5), n=2000).score(TABLE_2), "limit"),
        (lambda r: process(KOU).simulate(10**6, 10**6), "200,000,000"),
        (lambda r: je.Kou(r).fix(KOU).forecast(10**6), "10,000"),
        (lambda r: KOU_Q.monte_carlo(je.European(1, 1), spot=1, paths=10**12), "paths must be"),
        (lambda r: KOU_Q.price(je.European(endless((10**5, 1)), endless(10**5)), spot=1), "limit"),
        (lambda r: je.fit_rolling(je.Kou, np.resize(r, 10**5), 20, expanding=True), "limit"),
        (lambda r: je.Kou(r).sample(draws=10**10), "draws must be"),
    ],
)
def test_counts(sample, call, message):
    with pytest.raises(ValueError, match=message):
        call(sample)


@pytest.mark.parametrize("read", [je.read_prices, je.read_option_chain, je.load])
def test_files(tmp_path, read):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(10**9 + 1)
    with pytest.raises(je.DataError, match=r"over the limit of [\d,]+ MB"):
        read(tmp_path / "huge")


@pytest.mark.parametrize("separator", [" ", "   ", ","])
@pytest.mark.parametrize("end", ["\n", "\r"])
def test_cells_count_under_any_separator(tmp_path, monkeypatch, separator, end):
    for module in "_content", "_text":
        monkeypatch.setattr(f"jumpest.data.readers.{module}.MAX_CELLS", 100)
    lines = [f"2020-01-{day + 10}{separator}1.5{end}" for day in range(10)]
    (tmp_path / "x").write_bytes("".join(5 * lines).encode())
    assert len(je.read_prices(tmp_path / "x")) == 10
    (tmp_path / "x").write_bytes("".join(6 * lines).encode())
    with pytest.raises(je.DataError, match="limit of 100 cells"):
        je.read_prices(tmp_path / "x")


def test_a_compressed_file_counts_as_unpacked(tmp_path):
    (tmp_path / "x").write_bytes(201 * gzip.compress(b"0" * 10**6))
    with pytest.raises(je.DataError, match="Unpacked, the file is over the limit"):
        je.read_prices(tmp_path / "x")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
@pytest.mark.parametrize(
    ("rows", "room", "message"),
    [(5_000_002, 600, "limit of 5,000,000 rows"), (2_000_000, 200, "this process's memory")],
)
@pytest.mark.slow
def test_a_long_file_under_a_cap_on_memory(tmp_path, rows, room, message):
    (tmp_path / "x").write_text("Date,Close\n" + rows * "2020-01-02,10.5\n")
    code = f"""
import resource, sys, jumpest as je
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + {room} * 10**6,) * 2)
try:
    je.read_prices(sys.argv[1])
except je.DataError as error:
    print(error)
"""
    assert message in run_python("-c", code, tmp_path / "x")
