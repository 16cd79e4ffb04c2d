"""`Model`: what users do with any family. Heavy modules load on first use, which keeps `--help` quick."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raysamplers.options import DRAWS, THIN, TIME_LIMIT, WAIT, WARMUP, whole
from raysamplers.posterior.family import Family

if TYPE_CHECKING:
    from raysamplers.data.rankings import Rankings
    from raysamplers.fitting.fit import Fit
    from raysamplers.fitting.simulation import Simulation
    from raysamplers.posterior.estimate import Estimate

DEFINED: dict[str, type[Model]] = {}
"""The families whose modules have been imported, by name. A run folder can name no other."""


@dataclass(frozen=True, repr=False)
class Model(Family):
    """A model family with its priors. docs/architecture.md says how to write one."""

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            owner = DEFINED.get(cls.name, cls).__module__
            if owner != cls.__module__:  # a notebook may define its own class again
                raise TypeError(f"{owner} has a family named {cls.name!r}. Give {cls.__name__} another name.")
            DEFINED[cls.name] = cls

    def fit(
        self,
        data: Rankings,
        chains: int = 4,
        warmup: int | None = WARMUP,
        draws: int | None = DRAWS,
        thin: int | None = THIN,
        seed: int | None = None,
        backend: str = "auto",
        address: str | None = None,
        shards: int | None = None,
        out: str | Path | None = None,
        progress: bool = True,
        *,
        overwrite: bool = False,
        time_limit: float | None = TIME_LIMIT,
        temperatures: int | None = None,
        cpus: int | None = None,
        wait: float | None = WAIT,
    ) -> Fit:
        """Samples from the posterior.

        Each chain runs `warmup` steps and then keeps every `thin`-th until it has `draws`. A step is one sweep
        over the rankers and clusters, or a few where sweeps are very cheap. Given any of the three, the run is
        exactly that long. Given none, it doubles `warmup` and `thin` in rounds until it converges, stops
        improving, or would pass `time_limit` (seconds, or None); `fit.settings` has the length reached.

        Such a run turns to parallel tempering if its chains keep disagreeing. `temperatures` gives every chain a
        ladder of so many from the start, and 1 forbids tempering.

        The draws depend on `seed`, and not on `backend` ("auto", "threads" or "ray"), `address`, `shards` or
        `cpus`. A job asks a cluster for `cpus`, or for as many as it can use, and waits `wait` seconds for the first.
        With `out`, the run is checkpointed to that folder. Ctrl-C returns the draws so far.
        """
        from raysamplers.engine.backends import Where
        from raysamplers.fitting import runs

        length = runs.Length(chains, warmup, draws, thin, time_limit, temperatures)
        where = runs.Placement(Where(backend, address, cpus, wait), shards, progress)
        return runs.fit(self, self.admitted(data), length, seed, where, out, overwrite)

    def map(
        self,
        data: Rankings,
        starts: int | None = None,
        seed: int | None = None,
        backend: str = "auto",
        address: str | None = None,
        *,
        progress: bool = True,
        cpus: int | None = None,
        wait: float | None = WAIT,
    ) -> Estimate:
        """Searches for the mode from many `starts` in parallel. The result depends on `seed` alone."""
        from raysamplers.data import links
        from raysamplers.engine.backends import Where
        from raysamplers.engine.session import open_session
        from raysamplers.posterior.estimate import Estimate

        data = self.admitted(data)
        starts = None if starts is None else whole("starts", starts)
        with open_session(seed, Where(backend, address, cpus, wait), progress) as session:
            found = self.search(data, starts, session)
        notes = [*links.notes(data.groups, data.items), *found.notes, *self.ignored(data, 1)]
        return Estimate(self, data.items, session.seed, found.solutions, found.optimal, notes, found.tables)

    def simulate(
        self,
        rankers: int,
        items: int | Iterable[Any],
        *,
        kind: str = "complete",
        size: int | None = None,
        seed: int | None = None,
        **parameters: Any,
    ) -> Simulation:
        """Draws rankers from the model. `parameters` are named as in `fit.draws`; each has a default.

        `kind` is "complete", "top", "gaps", "subset", "ties", "pairs", "ratings", "counts" or "best-worst".
        `size` is the number of items that each ranker reveals, or of pairs, of tiers for "ties", or of tasks.
        """
        from raysamplers.fitting import simulation

        return simulation.simulate(self, rankers, items, kind, size, seed, parameters)
