"""Parts are compiled when first reached, and compiling is announced."""

import numba
import pytest

from raysamplers.kernels import notices, parts
from raysamplers.kernels.jit import part, routine
from tests.engine.jobs import python

MODULE = """
from raysamplers.kernels.jit import kernel, part

@part
def rare(values) -> float:
    return values[0] / 2

@kernel
def total(values, rarely):
    return rare(values) if rarely else values[1]
"""
JOB = """
import sys, numpy as np, own
from raysamplers.kernels import notices
for rarely in sys.argv[1:]:
    with notices.announced(lambda text: print("compiles")):
        print(own.total(np.array([3.0, 4.0]), rarely == "yes"))
"""


def test_a_part_waits_for_its_first_call_even_in_a_cached_kernel(tmp_path):
    (tmp_path / "own.py").write_text(MODULE)
    assert python(JOB, "no", cwd=tmp_path).stdout.split() == ["compiles", "4.0"]
    assert python(JOB, "no", "yes", "yes", cwd=tmp_path).stdout.split() == ["4.0", "compiles", "1.5", "1.5"]
    assert python(JOB, "yes", cwd=tmp_path).stdout.split() == ["1.5"]


@routine
def halved(number):
    if number % 2:
        raise ValueError("odd")
    return number // 2


@part
def quartered(number) -> int:
    return halved(halved(number))


def test_errors_leave_through_the_caller(monkeypatch):
    def interrupt(signature):
        raise KeyboardInterrupt

    caller = numba.njit(lambda number: quartered(number), nogil=True)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(parts._compiled[quartered], "compile", interrupt)
        caller(8)
    assert caller(8) == 2
    with pytest.raises(ValueError, match="odd"):
        caller(6)


def test_a_long_compilation_is_reported_now_and_then(monkeypatch):
    said, clock = [], [0.0]
    monkeypatch.setattr(notices.time, "monotonic", lambda: clock[0])
    with notices.announced(said.append):
        for clock[0] in (0.0, 4.0, 11.0, 12.0):
            notices.compiling()
    notices.compiling()
    assert len(said) == 2 and "2 kernels done" in said[1]
