"""`Model`: the public methods of every family, and the way in to the family's own code.

A family is a frozen dataclass whose fields are made with `option`. The command line and run folders take
their options from those fields. The rest of a family lies in modules with fixed names (`setup`, `results`,
`imputation`, `simulate`), which load on first use and so keep `--help` quick.
"""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

from raysamplers.errors import InputError
from raysamplers.options import DRAWS, THIN, TIME_LIMIT, WARMUP, whole

if TYPE_CHECKING:
    import numpy as np

    from raysamplers.data.rankings import Rankings
    from raysamplers.engine.contract import Arrays, Job, Snapshot
    from raysamplers.engine.session import Session
    from raysamplers.models.simulation import Simulation
    from raysamplers.posterior.estimate import Estimate
    from raysamplers.posterior.fit import Fit
    from raysamplers.posterior.results import Results


def option(
    default: Any, help: str, parse: Callable[[str], Any] | None = None, *, kw_only: bool = False
) -> Any:
    """A model's option. `parse` reads it from the command line, where the default's type will not do."""
    return dataclasses.field(
        default=default, kw_only=kw_only, metadata={"help": help, "parse": parse or type(default)}
    )


@dataclasses.dataclass(frozen=True, repr=False)
class Model(ABC):
    """A model family with its priors."""

    _name: ClassVar[str]
    _package: ClassVar[str]
    """The package that holds the family's modules."""
    _revision: ClassVar[int] = 1
    """Raised when a seed's draws change, or what a checkpoint holds. See `_upgrade`."""
    _ordered: ClassVar[bool] = True
    """False if the model only splits the items, so that its table `relevance` stands in for the consensus."""
    _truth: ClassVar[dict[str, str]] = {}
    """The parameters that `simulate` takes, each with a line of help."""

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
    ) -> Fit:
        """Samples from the posterior.

        Each chain runs `warmup` steps and then keeps every `thin`-th until it has `draws`. A step is one sweep
        over the rankers and clusters, or a few where sweeps are very cheap. Given any of the three, the run is
        exactly that long. Given none, it doubles `warmup` and `thin` in rounds until it converges, stops
        improving, or would pass `time_limit` (seconds, or None); `fit.settings` has the length reached.

        The draws depend on `seed`, and not on `backend` ("auto", "threads" or "ray"), `address` or `shards`.
        With `out`, the run is checkpointed to that folder. Ctrl-C returns the draws so far.
        """
        from raysamplers.models import runs

        length = runs.Length(chains, warmup, draws, thin, time_limit)
        where = runs.Placement(backend, address, shards, progress)
        return runs.fit(self, checked(data), length, seed, where, out, overwrite)

    def map(
        self,
        data: Rankings,
        starts: int | None = None,
        seed: int | None = None,
        backend: str = "auto",
        address: str | None = None,
        *,
        progress: bool = True,
    ) -> Estimate:
        """Searches for the mode from many `starts` in parallel. The result depends on `seed` alone."""
        from raysamplers.engine.session import open_session

        self._check(checked(data))
        starts = None if starts is None else whole("starts", starts)
        with open_session(seed, backend, address, progress) as session:
            found = self._search(data, starts, session)
        return dataclasses.replace(found, notes=[*data._link_notes(), *found.notes])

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

        `kind` is "complete", "top", "gaps", "subset", "ties", "pairs", "ratings" or "counts". `size` is the
        number of items that each ranker reveals, or of pairs, or of tiers for "ties".
        """
        from raysamplers.models import simulation

        return simulation.simulate(self, rankers, items, kind, size, seed, parameters)

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={_brief(getattr(self, field.name))}"
            for index, field in enumerate(dataclasses.fields(self))
            if index == 0 or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _set(self, name: str, value: Any) -> None:
        """Stores an option in its checked form, from `__post_init__`."""
        object.__setattr__(self, name, value)

    def _options(self) -> dict[str, Any]:
        """The options as JSON values, from which the constructor makes an equal model."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _renamed(self, before: dict[str, str]) -> Model:
        """This model for rankers with new labels, given each one's label `before`."""
        return self

    def _fit_measures(self, fit: Fit) -> dict[str, float]:
        """`distance` and `misfit` for `compare`, in a family that defines them."""
        return {}

    @abstractmethod
    def _check(self, data: Rankings) -> None:
        """Refuses data that this model cannot use, naming an option or a model that can."""

    def _prepare(self, data: Rankings, warmup: int, session: Session, chains: int = 4) -> Job:
        """Builds the sampler, which starts the `chains` apart and tunes itself for `warmup` steps.

        `resume` calls this again, so it must depend on the seed and arguments alone.
        """
        return self._part("setup").prepare(self, data, warmup, session, chains)

    def _upgrade(self, job: Job, snapshot: Snapshot, revision: int) -> None:
        """Changes, in place, the stored arrays of an earlier `revision` whose meaning or shape has changed.

        Afterwards, arrays that are missing or of another shape than today's get their starting values, and
        unknown ones are dropped. `snapshot.sweep` still counts the earlier sampler's sweeps.
        """
        return

    def _results(self, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
        """Turns raw draws (at least one per chain) and the final state into results, changing neither."""
        return self._part("results").results(self, data, job, snapshot)

    def _search(self, data: Rankings, starts: int | None, session: Session) -> Estimate:
        """The multi-start search behind `map`."""
        return self._part("results").estimate(self, data, starts, session)

    def _imputer(
        self, fit: Fit, samples: int, seed: int, fitted: bool
    ) -> Callable[[Rankings, np.ndarray], np.ndarray]:
        """A thread-safe function from some rankers, and their rows, to their posterior predictive rankings.

        It returns int16 (ranker, sample, item), with ranks from 0. Key the streams by row. If `fitted`, the
        rows are those of `fit.data`; otherwise the rankers are new, and may have no answers at all. For new
        rankers the samples must run evenly through the draws, chain after chain: `probes` compares the chains.
        """
        return self._part("imputation").imputer(fit, samples, seed, fitted)

    def _simulate(
        self, rankers: int, n: int, seed: int, parameters: dict[str, Any]
    ) -> tuple[np.ndarray, np.ndarray, Arrays]:
        """Complete rankings (ranker, item) from 0, each ranker's cluster from 0, and the parameters used."""
        return self._part("simulate").simulate(self, rankers, n, seed, parameters)

    def _part(self, name: str) -> ModuleType:
        return import_module(f"{self._package}.{name}")


def checked(data: Any) -> Rankings:
    """The argument, if it is rank data in which somebody compares something."""
    from raysamplers.data.rankings import Rankings

    if not isinstance(data, Rankings):
        raise InputError(
            f"data must be Rankings, not {type(data).__name__}. Use raysamplers.read(path), or a "
            "constructor such as Rankings.from_ranks(table)."
        )
    if not len(data._entries.item):
        raise InputError("No ranker in the data has answered anything, so there is nothing to fit.")
    if data._groups.max() + 1 == data.n_items:
        raise InputError(
            "No ranker puts one item before another, so nothing is compared: every answer holds one item, or "
            "only ties. Ratings are compared within a ranker, never between rankers. Check that the answers of "
            "one ranker share a name, or pass --unranked below if the stated items beat the blank ones."
        )
    return data


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
