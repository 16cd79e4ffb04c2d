"""The limits are tried in a separate process, which is ended if it takes too much memory or CPU time."""

import gzip
import io
import json
import os
import struct
import subprocess
import sys
import time
import zipfile

import polars as pl
import psutil
import pytest
import xlsxwriter

from raysamplers import InputError
from raysamplers.data import limits
from tests.data.test_formats import workbook, zipped

MEMORY, CPU_SECONDS = 1e9, 30
CHILD = """
import json, sys, raysamplers as rs
for path in sys.argv[1:]:
    try:
        print(json.dumps(repr(rs.read(path))), flush=True)
    except rs.InputError as error:
        print(json.dumps(str(error)), flush=True)
"""


def far_apart():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "a")
        sheet.write(1_000_000, 16_000, "b")
    return content.getvalue()


def claiming_five_gigabytes(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
        archive.infolist()[-1].file_size = 5 * 10**9
    return content.getvalue()


def parts_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def numbered(template, n, separator=""):
    return separator.join(template.format(at + 1) for at in range(n))


def wide(n):
    return numbered("item {}", n, ",") + "\n" + numbered("{}", n, ",") + "\n"


def parquet(frame):
    content = io.BytesIO()
    frame.write_parquet(content)
    return content.getvalue()


def r_sequence(n):
    """`saveRDS(1:n)`, which takes a few bytes."""

    def symbol(name):
        return struct.pack(">4i", 2, 1, 0x40009, len(name)) + name

    header = b"X\n" + struct.pack(">4i", 3, 0x40300, 0x30500, 5) + b"UTF-8"
    kind = symbol(b"compact_intseq") + symbol(b"base") + struct.pack(">5i", 2, 13, 1, 13, 254)
    return header + struct.pack(">i", 238) + kind + struct.pack(">2i3di", 14, 3, n, 1, 1, 254)


CASES = {
    "items": (lambda: "ranker,item,rank\n" + numbered("x,i{0},{0}\n", 30_001), "limit is 30,000"),
    "items at the limit": (lambda: wide(30_000), "1 ranker, 30,000 items"),
    "declared items": (lambda: "# NUMBER ALTERNATIVES: 999999999999\n1: 1,2\n", "limit is 30,000"),
    "legacy declared items": (lambda: "999999999\n1,a\n2,b\n", "declares 999,999,999 items"),
    "candidates of BLT": (lambda: "999999999 1\n1 1 0\n0\n", "declares 999,999,999 items"),
    "a count of BLT": (lambda: "2 1\n" + "9" * 25 + ' 1 0\n0\n"a"\n"b"\n', "limit of 2,000,000,000"),
    "genes": (lambda: "x\tna\ta\ny\tna\t" + numbered("g{}", 30_001, "\t"), "limit is 30,000"),
    "documents": (lambda: numbered("1 Q0 d{0} {0} 1 x\n", 30_001), "limit is 30,000"),
    "wins": (lambda: ",a,b\na,0,3e9\nb,1,0\n", "from 0 to 2,000,000,000"),
    "a sequence of R": (lambda: r_sequence(2e9), "limit is 500,000,000 cells"),
    "a count": (lambda: "# NUMBER ALTERNATIVES: 2\n" + "9" * 25 + ": 1,2\n", "limit of 2,000,000,000"),
    "counts together": (lambda: "a,b,count\n1,2,1.5e9\n2,1,1.5e9\n", "limit of 2,000,000,000"),
    "a billion rankers": (lambda: "# NUMBER ALTERNATIVES: 2\n1000000000: 1,2\n", "1,000,000,000 rankers"),
    "columns": (lambda: wide(200_000), "limit is 32,000"),
    "cells": (lambda: wide(10_000) + "1\n" * 60_000, "limit is 500,000,000 cells"),
    "cells of a workbook": (far_apart, "limit is 500,000,000 cells"),
    "keys of JSON": (lambda: numbered('{{"k{}": 1}}\n', 100_000), "limit is 32,000"),
    "nesting of JSON": (lambda: "[" * 1_000_000, "nests too deeply"),
    "line length": (lambda: "a,b\n" + "1" * 17_000_000, "line 2 is longer than the limit of 16 MB"),
    "gzip": (lambda: gzip.compress(b"1,2\n" * 2_500_000) * 100, "limit of 200 times"),
    "zip": (lambda: claiming_five_gigabytes({"data.csv": "a,b\n"}), "limit of 4 GB"),
    "xlsx": (lambda: claiming_five_gigabytes(parts_of(workbook(data=[["a"]]))), "limit of 4 GB"),
    "packing within packing": (
        lambda: zipped({"a.gz": gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a"))))}),
        "several times over",
    ),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """What reading each case gave. One process reads them all, to save its start."""
    folder = tmp_path_factory.mktemp("limits")
    for at, (make, _) in enumerate(CASES.values()):
        content = make()
        (folder / str(at)).write_bytes(content if isinstance(content, bytes) else content.encode())
    with (folder / "out").open("w") as out:
        child = subprocess.Popen(
            [sys.executable, "-c", CHILD, *map(str, range(len(CASES)))],
            cwd=folder,
            stdout=out,
            env=os.environ
            | {"POLARS_MAX_THREADS": "2"},  # each further thread spends CPU time on looking for work
        )
        watched = psutil.Process(child.pid)
        while child.poll() is None:
            if watched.memory_info().rss > MEMORY or sum(watched.cpu_times()[:2]) > CPU_SECONDS:
                child.kill()
            time.sleep(0.01)
    return dict(zip(CASES, map(json.loads, (folder / "out").read_text().splitlines()), strict=False))


@pytest.mark.parametrize("case", CASES)
def test_a_limit_holds_within_a_gigabyte(outcomes, case):
    assert CASES[case][1] in outcomes.get(case, "the process was ended at this case or an earlier one")


def test_a_table_that_needs_more_memory_than_is_free_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 10**6)
    with pytest.raises(InputError, match=r"Reading the 100,000 rows of .* GB is free"):
        read(parquet(pl.DataFrame({"a": [1] * 100_000, "b": [2] * 100_000})))


def test_top_items_brings_many_items_under_the_limit(read):
    text = "ranker,item,rating\ny,i7,1\ny,i9,2\n" + numbered("x,i{},3\n", limits.MAX_RATED_ITEMS + 1)
    with pytest.raises(InputError, match="--top-items"):
        read(text)
    assert read(text, top_items=2).items == ["i7", "i9"]
