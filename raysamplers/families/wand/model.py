"""`Wand`: the data that it takes, and the way in to the rest of the family."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from raysamplers.errors import InputError
from raysamplers.families.wand.options import WandOptions
from raysamplers.options import suggestion

if TYPE_CHECKING:
    from raysamplers.data.rankings import Rankings
    from raysamplers.engine.contract import Job, Snapshot
    from raysamplers.engine.session import Session
    from raysamplers.posterior.estimate import Modes
    from raysamplers.posterior.family import Generated, Impute, Weigh
    from raysamplers.posterior.results import Results, Selection


class Wand(WandOptions):
    """Plackett-Luce rankers in an unknown number of clusters, each with its own tiers of equally good items.

    A ranker is informative with prior probability `reliability` (one number, or a dict by ranker), and
    otherwise answers at random. `cluster_rankers` and `cluster_items` switch the two Dirichlet processes; with
    both off and a reliability of 1, this is the Bayesian Plackett-Luce model, or Bradley-Terry on pairs.
    """

    name, revision = "wand", 2
    truth: ClassVar[dict[str, str]] = {
        "skill": "Each item's skill; semicolons separate clusters.",
        "tau": "The cluster weights.",
    }

    def for_rankers(self, before: dict[str, str]) -> Self:
        if not isinstance(self.reliability, dict):
            return self
        return replace(self, reliability={new: self.reliability[old] for new, old in before.items()})

    def validate(self, data: Rankings) -> None:
        from raysamplers.families.wand.contests import refuse_unusable

        refuse_unusable(data)
        if isinstance(self.reliability, dict):
            missing = [ranker for ranker in data.rankers if ranker not in self.reliability]
            if missing:
                more = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
                spare = sorted(set(self.reliability) - set(data.rankers))[:5000]
                raise InputError(
                    f"reliability has no value for ranker {missing[0]!r}{more}.{suggestion(missing[0], spare)} "
                    "Give one for every ranker, or one number for all."
                )

    def prepare(self, data: Rankings, tuning: int, session: Session, chains: int) -> Job:
        from raysamplers.engine.contract import Job
        from raysamplers.families.wand.setup import make_sampler

        return Job(make_sampler(self, data, tuning, session.seed), data)

    def log_base(self, data: Rankings, seed: int) -> tuple[float, float]:
        import numpy as np

        from raysamplers.families.wand.contests import make_contests

        return float(data.entries.count @ make_contests(data, np.ones(data.n_rows)).log_uniform), 0.0

    def results(self, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
        from raysamplers.families.wand.results import results

        return results(self, data, job, snapshot)

    def imputer(self, draws: Selection, fitted: bool) -> Impute:
        from raysamplers.families.wand.imputation import imputer

        return imputer(self, draws, fitted)

    def likelihood(self, draws: Selection) -> Weigh:
        from raysamplers.families.wand.likelihood import likelihood

        return likelihood(self, draws)

    def search(self, data: Rankings, starts: int | None, session: Session) -> Modes:
        from raysamplers.families.wand.results import estimate

        return estimate(self, data, starts, session)

    def generate(self, rankers: int, n: int, seed: int, parameters: dict[str, Any]) -> Generated:
        from raysamplers.families.wand.simulate import simulate

        return simulate(self, rankers, n, seed, parameters)
