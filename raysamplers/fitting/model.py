"""`Model`: what users do with any family. Heavy modules load on first use, which keeps `--help` quick."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from dataclasses import Field, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raysamplers.options import TIME_LIMIT, WAIT, whole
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
            if cls.__doc__:
                cls.__doc__ = inspect.cleandoc(cls.__doc__) + _described_options(cls)

    def fit(
        self,
        data: Rankings,
        chains: int | None = None,
        warmup: int | None = None,
        draws: int | None = None,
        thin: int | None = None,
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
        resamples: int | None = None,
        cpus: int | None = None,
        wait: float | None = WAIT,
    ) -> Fit:
        """Samples from the posterior, until the chains converge.

        The run doubles in rounds until it converges, stops improving, or would pass `time_limit`. If you give `warmup`,
        `draws` or `thin`, it is exactly that long instead, with 1,000, 1,000 and 1 for those that you leave out. The
        draws depend on `seed`, and not on where they are made. Ctrl-C returns the draws so far.

        Args:
            data: From `read`, or a constructor of `Rankings`.
            chains: Independent runs, whose agreement the verdict tests. The default is 4, or 2 for millions of ratings.
            warmup: Steps before the first draw. A step is one sweep over the rankers and clusters, or a few cheap
                ones.
            draws: How many steps each chain keeps.
            thin: Steps for each draw.
            seed: Makes the result repeatable. The default is a fresh one, which `settings` records.
            backend: "auto", "threads" or "ray". The first is Ray if there is an address or an open Ray session.
            address: A Ray cluster's head, as "HOST:PORT" or "auto".
            shards: Splits the rankers over so many CPUs. By default that happens where it pays.
            out: A run folder to write, with checkpoints.
            progress: Whether to show progress on standard error.
            overwrite: Whether to replace a run that is already in `out`.
            time_limit: Seconds within which a run that chooses its own length answers, or None.
                Compiling does not count.
            temperatures: Tempers each chain at so many from the start; 1 forbids tempering. By default a run turns
                to it if its chains keep disagreeing.
            resamples: Refits to so many bootstrap resamples of the people, for intervals that hold where they do not
                follow the model. By default the fit decides, and one of fixed length takes none. Sampling weights
                always need them.
            cpus: How many to use, or to ask a cluster for. The default is all that would help.
            wait: Seconds to wait for a cluster's first CPU, or None.
        """
        from raysamplers.engine.backends import Where
        from raysamplers.fitting import runs

        length = runs.Length(chains, warmup, draws, thin, time_limit, temperatures, resamples)
        where = runs.Placement(Where(backend, address, cpus, wait), shards, progress)
        return runs.fit(self, self.admitted(data), length, seed, where, out, overwrite)

    def _update(self, *arguments: Any) -> Fit:
        """See `Fit.update`. The sampling loop makes fits, so a fit reaches it through its model."""
        from raysamplers.fitting import runs, updating

        return runs.warned(updating.update(*arguments))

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
        """Searches for the most probable parameters, from many starts in parallel.

        Args:
            data: As in `Model.fit`.
            starts: How many independent searches to run. The default suits the family.
            seed: Makes the result repeatable.
            backend, address, progress, cpus, wait: As in `Model.fit`.
        """
        from raysamplers.data import links, weights
        from raysamplers.engine.backends import Where
        from raysamplers.engine.session import open_session
        from raysamplers.posterior.estimate import Estimate

        data = self.admitted(data)
        starts = None if starts is None else whole("starts", starts)
        with open_session(seed, Where(backend, address, cpus, wait), progress) as session:
            found = self.search(weights.as_counts(data, 0.02), starts, session)
        notes = [*links.notes(data.groups, data.items), *found.notes, *self.ignored(data, 1)]
        notes += [
            "Each ranker is repeated in proportion to its weight, and the log-likelihood is of all those."
        ] * (weights.is_weighted(data))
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
        """Draws rankers from the model.

        Args:
            rankers: How many to draw.
            items: How many there are, or their labels.
            kind: What each ranker reveals: "complete", "top", "gaps", "subset", "ties", "pairs", "ratings",
                "counts" or "best-worst".
            size: The number of items that each ranker reveals, or of pairs, of tiers for "ties", or of tasks.
            seed: Makes the result repeatable.
            parameters: True values, named as in `fit.draws`. The model's `truth` lists them, and each has a
                default.
        """
        from raysamplers.fitting import simulation

        return simulation.simulate(self, rankers, items, kind, size, seed, parameters)


def _described_options(model: type[Model]) -> str:
    """The end of a family's docstring. Its own fields are not yet among those that it inherits."""
    own = {name: value for name, value in vars(model).items() if isinstance(value, Field)}
    helps = {name: field.metadata.get("help") for name, field in (model.__dataclass_fields__ | own).items()}
    lines = [f"\n    {name}: {text}" for name, text in helps.items() if text]
    return "\n\nArgs:" + "".join(lines) if lines else ""
