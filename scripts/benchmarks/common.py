"""What the Mallows benchmarks share."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import raysamplers as rs

warnings.simplefilter("ignore", rs.ConvergenceWarning)
QUIET = {"seed": 1, "progress": False, "backend": "threads"}


def public(name: str) -> Path:
    """A public data set."""
    if "RAYSAMPLERS_DATA" not in os.environ:
        sys.exit("Set RAYSAMPLERS_DATA to the folder of public data sets (docs/reproductions.md).")
    return Path(os.environ["RAYSAMPLERS_DATA"], name)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the seconds that it took."""
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def row(*cells: object) -> None:
    """One row of a Markdown table."""
    print("| " + " | ".join(map(figure, cells)) + " |", flush=True)


def header(*names: str) -> None:
    """The head of a Markdown table."""
    print()
    row(*names)
    row(*["---"] * len(names))


def figure(value: object) -> str:
    """Three significant digits, or a dash for what was not measured."""
    if isinstance(value, float):
        return (
            "-"
            if value != value
            else f"{float(f'{value:.3g}'):,.0f}"
            if abs(value) >= 100
            else f"{value:.3g}"
        )
    return str(value)
