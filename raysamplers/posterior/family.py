"""`Family`: what the package asks of a model family. `Model` adds what users ask of it.

A family is a frozen dataclass whose fields are made with `option`. The command line and run folders take their
options from those fields.
"""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Self

from raysamplers.errors import InputError
from raysamplers.options import CHAINS, DRAWS

if TYPE_CHECKING:
    import numpy as np

    from raysamplers.data.rankings import Rankings
    from raysamplers.engine.contract import Arrays, Job, Snapshot
    from raysamplers.engine.session import Session
    from raysamplers.posterior.estimate import Modes
    from raysamplers.posterior.replicates import Asked
    from raysamplers.posterior.results import Results, Selection
    from raysamplers.posterior.scoring import Scorer

Impute = Callable[["Rankings", "np.ndarray"], "np.ndarray"]
"""From some rankers and their rows in the data to complete rankings: int16 (ranker, draw, item), ranks from 0."""

Weigh = Callable[["Rankings", "np.ndarray", int], tuple["np.ndarray", "np.ndarray"]]
"""From some rankers, their rows and an effort to (ranker, draw) log-likelihoods and their standard errors."""

Generated = tuple["np.ndarray", "np.ndarray", "Arrays"]
"""Complete rankings (ranker, item) from 0, each ranker's cluster from 0, and the parameters used."""


def option(
    default: Any, help: str, parse: Callable[[str], Any] | None = None, *, kw_only: bool = False
) -> Any:
    """A model's option. `parse` reads it from the command line, where the default's type will not do."""
    return dataclasses.field(
        default=default, kw_only=kw_only, metadata={"help": help, "parse": parse or type(default)}
    )


@dataclasses.dataclass(frozen=True, repr=False)
class Family(ABC):
    """Four methods must be written. The others have defaults."""

    name: ClassVar[str]
    """By which run folders and the command line know the family."""
    revision: ClassVar[int] = 1
    """Raised when a seed's draws change, or what a checkpoint holds. See `upgrade`."""
    ordered: ClassVar[bool] = True
    """False if the model only splits the items, so that its table `relevance` stands in for the consensus."""
    checkable: ClassVar[bool] = True
    """False if answers cannot be simulated again for `check`."""
    truth: ClassVar[dict[str, str]] = {}
    """The parameters that `simulate` takes, each with a line of help."""
    estimate_cost: ClassVar[float] = 1.0
    """How much dearer than usual its estimates of a likelihood are, for the budgets of `loo` and `compare`."""

    @abstractmethod
    def prepare(self, data: Rankings, tuning: int, session: Session, chains: int) -> Job:
        """Builds the sampler, which starts the `chains` apart and may adapt during its first `tuning` steps.

        `resume` calls this again, so it must depend on `session.seed` and the arguments alone.
        """

    @abstractmethod
    def results(self, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
        """Turns raw draws (at least one per chain) and the final state into results, changing neither."""

    @abstractmethod
    def imputer(self, draws: Selection, fitted: bool) -> Impute:
        """A thread-safe function that completes each ranker's answers once under each of the `draws`.

        Key its streams by row. If `fitted`, the rows are those of `draws.data`; otherwise the rankers are new,
        and may have no answers at all.
        """

    @abstractmethod
    def likelihood(self, draws: Selection) -> Weigh:
        """A thread-safe function for the log probability of one ranker's answers, under each of the `draws`.

        Its rankers are rows of `draws.data`. Labels, hidden ranks and whatever else belongs to one ranker are summed
        out. An exact value has an error of zero. Otherwise give the log of an unbiased estimate, with streams keyed
        by row, and a variance that falls in proportion to the effort, which is 1 at first.
        """

    def scorer(self, draws: Selection, fitted: bool) -> Scorer | None:
        """Predictions in closed form, which then take the place of imputed rankings. See `scoring`."""
        return None

    def replicate(self, draws: Selection, asked: Asked) -> Iterator[np.ndarray]:
        """For `check`: under each draw, how much the asked rankers might like each of their `mentions`.

        By default they are new rankers, who answer from one complete ranking each.
        """
        from raysamplers.posterior import replicates

        if (scorer := self.scorer(draws, True)) is not None:
            return replicates.scored(scorer, draws, asked)
        return replicates.imputed(self.imputer(draws, False), draws, asked)

    def prepare_tempered(self, data: Rankings, tuning: int, session: Session, chains: int) -> Job:
        """Like `prepare`, for a sampler that has `heated` and `log_weights`."""
        job = self.prepare(data, tuning, session, chains)
        if not job.sampler.temperable:
            raise InputError(
                f"{type(self).__name__} cannot be tempered, which temperatures and the evidence both need. "
                "Fit it without temperatures, and compare it by `loo`."
            )
        return job

    def log_base(self, data: Rankings, seed: int) -> tuple[float, float]:
        """The log evidence at a heat of 0, and its error: by default, that of uniformly random rankings."""
        from raysamplers.posterior.chance import log_chance

        return log_chance(data, seed)

    def uses(self) -> set[str]:
        """Which of "ties", "tasks", "times", "universe", "answer covariates" and "ranker covariates" it can use."""
        return set()

    def usable(self, data: Rankings) -> Rankings:
        """The data with its ties set aside and a person's tasks taken apart, unless the model `uses` them."""
        from raysamplers.data.rows import without_ties
        from raysamplers.data.tasks import one_task_each

        if "ties" not in self.uses():
            data = without_ties(data, "which only Thurstone without groups or weights can use")
        return data if "tasks" in self.uses() else one_task_each(data)

    def admitted(self, data: Any) -> Rankings:
        """The `usable` data, if the model can be fitted to it."""
        from raysamplers.data.limits import MAX_ITEMS
        from raysamplers.data.rows import checked

        data = checked(self.usable(checked(data)))
        if data.n_items > MAX_ITEMS and not self.takes_many_items(data):
            raise InputError(
                f"The data has {data.n_items:,} items, and {self!r} takes at most {MAX_ITEMS:,}. Keep the most ranked "
                "ones with top_items (--top-items). Thurstone(factors=10) takes more, as ratings of a few levels."
            )
        self.validate(data)
        return data

    def takes_many_items(self, data: Rankings) -> bool:
        """Whether it can fit these ratings of more items than 16 bits can number."""
        return False

    def is_calibrated(self, data: Rankings) -> bool:
        """Whether the posterior is as unsure as real people's answers warrant, so that a fit need not resample."""
        return False

    def first_round(self, data: Rankings) -> tuple[int, int]:
        """The chains and the draws of a run that chooses its own length. They may depend on the data alone."""
        return CHAINS, DRAWS

    def ignored(self, data: Rankings, clusters: int) -> list[str]:
        """Notes on covariates that play no part. Those of the rankers describe any mixture's clusters."""
        from raysamplers.data.rows import universe_of

        had = {"answer covariates": bool(data.answer_covariates)}
        had["ranker covariates"] = data.ranker_covariates is not None and clusters == 1
        unused = [name for name, present in had.items() if present and name not in self.uses()]
        notes = [f"{self!r} ignores the {name}; Thurstone(), or with factors, uses them." for name in unused]
        lost = universe_of(data) and "universe" not in self.uses()
        return notes + [f"{self!r} ignores the universe; Relevance() uses it."] * bool(lost)

    def validate(self, data: Rankings) -> None:
        """Refuses data that this model cannot use, naming an option or a model that can."""
        return

    def search(self, data: Rankings, starts: int | None, session: Session) -> Modes:
        """The multi-start search behind `map`."""
        raise InputError(f"{type(self).__name__} has no search for the mode. Use fit.")

    def generate(self, rankers: int, n: int, seed: int, parameters: dict[str, Any]) -> Generated:
        """The complete rankings of n items behind `simulate`."""
        raise InputError(f"{type(self).__name__} cannot simulate data. Use another model for that.")

    def upgrade(self, job: Job, snapshot: Snapshot, revision: int) -> Job | None:
        """Changes, in place, the stored arrays of an earlier `revision` whose name, meaning or shape has changed.

        Afterwards, arrays that are missing or of another shape than today's get their starting values, and
        unknown ones are dropped. `snapshot.sweep` still counts the earlier sampler's sweeps. Returns another job if
        the stored run needs one to keep its model.
        """
        return None

    def reweighs(self, results: Results) -> bool:
        """Whether `update` may reweight these draws by new answers' likelihood, and need not fit afresh.

        That takes priors which ignore the data, and raw draws which do not depend on the rankers, or else `restate`.
        """
        return False

    def restate(self, job: Job, snapshot: Snapshot, draws: Selection, signs: np.ndarray) -> bool:
        """Brings a snapshot up to date, in place, with the rows of `draws.data`: added (1) or withdrawn (-1).

        `draws` has all of its draws, in order, and `job` is for the new data. False calls for a fresh fit after all.
        """
        return True

    def for_rankers(self, before: dict[str, str]) -> Self:
        """This model for rankers with new labels, given each one's label `before`. Itself if it names none."""
        return self

    def measures(self, data: Rankings, results: Results) -> dict[str, float]:
        """`distance` and `misfit` for `compare`, in a family that defines them."""
        return {}

    def options(self) -> dict[str, Any]:
        """The options as JSON values, from which the constructor makes an equal model."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _set(self, name: str, value: Any) -> None:
        """Stores an option in its checked form, from `__post_init__`."""
        object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={_brief(getattr(self, field.name))}"
            for index, field in enumerate(dataclasses.fields(self))
            if (index == 0 and field.default is not False) or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
