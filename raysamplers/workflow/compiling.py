"""Fills the cache of kernels ahead of time, by short fits of each sort of model and answer."""

import multiprocessing
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from typing import Any, NamedTuple

from raysamplers.errors import InputError, RunError
from raysamplers.families.registry import family
from raysamplers.machine import local_cpus


class Case(NamedTuple):
    """A model, and the answers to simulate from it."""

    family: str
    options: dict[str, Any]
    kind: str
    items: int = 20
    rankers: int = 40
    size: int = 6


# The families take turns, so that processes seldom wait for the same kernel.
CASES = (
    Case("mallows", {}, "top"),
    Case("angle", {}, "top"),
    Case("thurstone", {}, "top"),
    Case("wand", {}, "top"),
    Case("partition-mallows", {"relevant": 3}, "top"),
    Case("mallows", {"clusters": 2}, "ratings", items=40, rankers=100, size=8),
    Case("thurstone", {"factors": 2}, "ratings"),
    Case("mallows", {"clusters": 2}, "complete", items=4, rankers=150),
    Case("angle", {"clusters": 2}, "top", items=6, size=3),
    Case("mallows", {"distance": "kendall"}, "pairs"),
    Case("thurstone", {}, "pairs", rankers=2000, size=1),
    Case("mallows", {}, "complete"),
    Case("mallows", {"distance": "kendall"}, "top"),
    Case("angle", {}, "complete"),
    Case("mallows", {}, "top", items=6, rankers=2000, size=3),
    Case("thurstone", {"mixture": True}, "complete"),
    Case("mallows", {"distance": "cayley"}, "top"),
    Case("thurstone", {"clusters": 2}, "complete", items=4, rankers=2000),
    Case("wand", {}, "complete", items=4, rankers=2000),
    Case("thurstone", {"mixture": True}, "complete", items=4, rankers=2000),
    Case("bard", {"relevant": 3}, "top"),
    Case("mallows", {"clusters": 2}, "top", items=6, rankers=2000, size=3),
)


def compile_cases(cases: Sequence[Case]) -> Iterator[Case]:
    """Works through the cases with a process for each CPU, and yields each as it ends."""
    pool = ProcessPoolExecutor(min(local_cpus(), len(cases)), multiprocessing.get_context("spawn"))
    try:
        futures = {pool.submit(_exercise, case): case for case in cases}
        for future in as_completed(futures):
            if error := future.exception():
                raise RunError(f"Compiling for {futures[future].family} failed: {error}") from error
            yield futures[future]
    finally:
        pool.shutdown(cancel_futures=True)


def _exercise(case: Case) -> None:
    """Whole chains, shards and predictions each have kernels of their own."""
    model = family(case.family)(**case.options)
    size = None if case.kind == "complete" else case.size
    data = model.simulate(case.rankers, case.items, kind=case.kind, size=size, seed=1).data
    quiet: dict[str, Any] = {"seed": 1, "progress": False, "backend": "threads", "cpus": 1}
    with warnings.catch_warnings(action="ignore"):
        with suppress(InputError):  # some samplers run only whole chains
            model.fit(data, chains=1, warmup=30, draws=30, shards=2, **quiet)
        model.fit(data, chains=2, draws=30, **quiet).predict(
            {"item_a": data.items[:1], "item_b": data.items[1:2]}
        )
