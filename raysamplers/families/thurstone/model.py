"""`Thurstone`: the data that it takes, and the way in to the rest of the family."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from raysamplers.families.thurstone.options import ThurstoneOptions

if TYPE_CHECKING:
    from raysamplers.data.rankings import Rankings
    from raysamplers.engine.contract import Job, Snapshot
    from raysamplers.engine.session import Session
    from raysamplers.posterior.estimate import Modes
    from raysamplers.posterior.family import Generated, Impute, Weigh
    from raysamplers.posterior.results import Results, Selection


class Thurstone(ThurstoneOptions):
    """The Thurstone model: a ranker orders the items by their scores plus normal noise.

    An item's `score` is its covariates, if the data has any, times their `effect`, plus a part of its own.
    With `weights`, each ranker's noise has precision 0.5, 1 or 2. With `mixture`, rankers fall into an
    unknown number of clusters, each with its own scores and effects.
    """

    name, revision = "thurstone", 3
    truth: ClassVar[dict[str, str]] = {
        "score": "Each item's score, in standard deviations of the noise; semicolons separate clusters.",
        "tau": "The cluster weights.",
        "quality": "The precision of each ranker's noise.",
    }

    def validate(self, data: Rankings) -> None:
        from raysamplers.data.design import design_matrix
        from raysamplers.data.rows import refuse_cycles

        refuse_cycles(
            data,
            "No scores satisfy that. Use Mallows(mistakes=True) (--model mallows --mistakes), or leave out "
            "the ranker column so that each pair is a judgement of its own.",
        )
        design_matrix(data)

    def prepare(self, data: Rankings, tuning: int, session: Session, chains: int) -> Job:
        from raysamplers.families.thurstone.setup import prepare

        return prepare(self, data, tuning, session, chains)

    def prepare_tempered(self, data: Rankings, tuning: int, session: Session, chains: int) -> Job:
        from raysamplers.families.thurstone.setup import prepare

        return prepare(self, data, tuning, session, chains, tempered=True)

    def results(self, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
        from raysamplers.families.thurstone.results import results

        return results(self, data, job, snapshot)

    def imputer(self, draws: Selection, fitted: bool) -> Impute:
        from raysamplers.families.thurstone.imputation import imputer

        return imputer(self, draws, fitted)

    def likelihood(self, draws: Selection) -> Weigh:
        from raysamplers.families.thurstone.likelihood import likelihood

        return likelihood(self, draws)

    def search(self, data: Rankings, starts: int | None, session: Session) -> Modes:
        from raysamplers.families.thurstone.results import estimate

        return estimate(self, data, starts, session)

    def generate(self, rankers: int, n: int, seed: int, parameters: dict[str, Any]) -> Generated:
        from raysamplers.families.thurstone.simulate import simulate

        return simulate(self, rankers, n, seed, parameters)
