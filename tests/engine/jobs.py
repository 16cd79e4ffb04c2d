"""A small mixture on partial data, and ways to disturb its run."""

import os
import signal
import subprocess
import sys
import time

import raysamplers as rs
from raysamplers.engine import loop

MODEL = rs.Mallows(clusters=3)
SHORT = {"chains": 2, "warmup": 3, "draws": 6, "seed": 5, "progress": False}


def mixed_data():
    kinds = ("complete", "top", "ratings", "pairs", "gaps", "ties", "counts")
    parts = [MODEL.simulate(25, 5, kind=kind, alpha=5, seed=seed).data for seed, kind in enumerate(kinds)]
    counted = rs.Rankings.from_orders([["item_1"], ["item_2", "item_3"]], parts[0].items, counts=[3, 40])
    return rs.Rankings.concat([*parts, counted])


def disturb(monkeypatch, action, stretches=(3,)):
    """Calls `action(crew)` before these stretches of sweeps, with a checkpoint after every stretch."""
    calls = iter(range(10**6))
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(loop, "_CHECKPOINT_SHARE", 1e9)
    for crew in (loop.Sharded, loop.WholeChains):

        def advance(self, *arguments, original=crew.advance):
            if next(calls) in stretches:
                action(self)
            return original(self, *arguments)

        monkeypatch.setattr(crew, "advance", advance)
        monkeypatch.setattr(crew, "longest", 10)


def interrupt(_crew):
    os.kill(os.getpid(), signal.SIGINT)


def python(code, *arguments, timeout=300, **options):
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
