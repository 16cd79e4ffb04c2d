"""A family's table of samplers, and the choice among them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from raysamplers.engine.contract import Job

_forced: list[str] = []


class Route(NamedTuple):
    """A sampler, and when to take it. Both functions take whatever the family knows of the problem."""

    name: str
    build: Callable[[Any], Job | None]
    """None if the sampler cannot serve this model and data."""

    pays: Callable[[Any], bool] = lambda problem: True
    """Whether it is likely to be quicker than the routes after it. Every route draws from the same posterior."""


def take(routes: Sequence[Route], problem: Any, wanted: str = "") -> Job:
    """The job of the `wanted` route, or else of the first that pays and can serve. The last must serve all."""
    for route in routes:
        if route.name == wanted and (job := route.build(problem)):
            return replace(job, route=route.name)
    for route in routes:
        if (route.name == _forced[-1] if _forced else route.pays(problem)) and (job := route.build(problem)):
            return replace(job, route=route.name)
    raise LookupError(f"No route {_forced[-1:]} serves this problem.")


@contextmanager
def forced(name: str) -> Iterator[None]:
    """For tests and studies: fits take this route, whether or not it pays."""
    _forced.append(name)
    try:
        yield
    finally:
        _forced.pop()
