"""The base of this package's own families, whose classes must load quickly enough for `--help`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from raysamplers.fitting.model import Model

if TYPE_CHECKING:
    from raysamplers.data.rankings import Rankings
    from raysamplers.engine.contract import Job, Snapshot
    from raysamplers.engine.session import Session
    from raysamplers.posterior.estimate import Modes
    from raysamplers.posterior.family import Generated, Impute, Weigh
    from raysamplers.posterior.results import Results, Selection


class Parts(NamedTuple):
    """The methods of `Family`, as functions that take the model first. `prepare` is also told whether to temper."""

    prepare: Callable[[Any, Rankings, int, Session, int, bool], Job]
    results: Callable[[Any, Rankings, Job, Snapshot], Results]
    imputer: Callable[[Any, Selection, bool], Impute]
    likelihood: Callable[[Any, Selection], Weigh]
    search: Callable[[Any, Rankings, int | None, Session], Modes]
    generate: Callable[[Any, int, int, int, dict[str, Any]], Generated]


class Builtin(Model):
    """A family that imports its compiled code when it is first used."""

    _ignores_covariates: ClassVar[str] = ""  # the subject of a note that says so

    @abstractmethod
    def _parts(self) -> Parts: ...

    def prepare(self, data: Rankings, tuning: int, session: Session, chains: int) -> Job:
        return self._parts().prepare(self, data, tuning, session, chains, False)

    def prepare_tempered(self, data: Rankings, tuning: int, session: Session, chains: int) -> Job:
        return self._parts().prepare(self, data, tuning, session, chains, True)

    def results(self, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
        found = self._parts().results(self, data, job, snapshot)
        found.notes += self._unused(data)
        return found

    def imputer(self, draws: Selection, fitted: bool) -> Impute:
        return self._parts().imputer(self, draws, fitted)

    def likelihood(self, draws: Selection) -> Weigh:
        return self._parts().likelihood(self, draws)

    def search(self, data: Rankings, starts: int | None, session: Session) -> Modes:
        found = self._parts().search(self, data, starts, session)
        found.notes.extend(self._unused(data))
        return found

    def generate(self, rankers: int, n: int, seed: int, parameters: dict[str, Any]) -> Generated:
        return self._parts().generate(self, rankers, n, seed, parameters)

    def _unused(self, data: Rankings) -> list[str]:
        who = self._ignores_covariates
        return [f"{who} ignores the covariates; Thurstone uses them."] * bool(
            who and data.covariates is not None
        )
