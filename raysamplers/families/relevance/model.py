"""`Relevance`: the data that it takes, and the way in to the rest of the family."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from raysamplers.errors import InputError, NoLikelihood
from raysamplers.fitting.model import Model

if TYPE_CHECKING:
    from raysamplers.data.rankings import Rankings
    from raysamplers.engine.contract import Job, Snapshot
    from raysamplers.engine.session import Session
    from raysamplers.posterior.family import Impute, Weigh
    from raysamplers.posterior.results import Results, Selection


@dataclass(frozen=True, repr=False)
class Relevance(Model):
    """Which items are relevant, where each list is the top of a large `universe`, such as a study's genes.

    Most items have no effect, and an unknown share have one of some size. A study scores an item by its effect times
    the study's own `strength`, plus normal noise, and lists the highest. The table `relevance` has each listed item's
    probability, and the false discovery rate of cutting the table there.
    """

    name, ordered, checkable = "relevance", False, False

    def uses(self) -> set[str]:
        return {"universe"}

    def is_calibrated(self, data: Rankings) -> bool:
        return True  # a study drawn twice would seem to confirm itself

    def validate(self, data: Rankings) -> None:
        from raysamplers.data import rows, weights
        from raysamplers.data.storage import Kind

        if data.n_rankers < 2 or (data.entries.kind != Kind.POSITIONS).any() or rows.has_gaps(data):
            raise InputError(
                "Relevance takes two or more lists, each the top of all items, with no rank skipped. Read them with "
                'unranked="below" (--unranked below), or use another model.'
            )
        if weights.is_weighted(data):
            raise InputError(
                "Relevance learns each list's weight by itself. Read the file without the weights."
            )

    def prepare(self, data: Rankings, tuning: int, session: Session, chains: int) -> Job:
        from raysamplers.families.relevance.sampler import prepare

        return prepare(data, session)

    def results(self, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
        from raysamplers.families.relevance.results import results

        return results(data, job, snapshot)

    def imputer(self, draws: Selection, fitted: bool) -> Impute:
        from raysamplers.families.relevance.results import imputer

        return imputer(draws)

    def likelihood(self, draws: Selection) -> Weigh:
        raise NoLikelihood(
            "Relevance sums over the items, and not over the lists, so it has no log-likelihood or LOO."
        )
