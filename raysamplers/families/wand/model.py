"""`Wand`: the data that it takes, and the way in to the rest of the family."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Self

from raysamplers.errors import InputError
from raysamplers.families.shared.builtin import Parts
from raysamplers.families.wand.options import WandOptions
from raysamplers.options import suggestion

if TYPE_CHECKING:
    from collections.abc import Iterator

    import numpy as np

    from raysamplers.data.rankings import Rankings
    from raysamplers.posterior.replicates import Asked
    from raysamplers.posterior.results import Selection


class Wand(WandOptions):
    """Plackett-Luce rankers in an unknown number of clusters, each with its own tiers of equally good items.

    A ranker is informative with prior probability `reliability` (one number, or a dict by ranker), and
    otherwise answers at random. `cluster_rankers` and `cluster_items` switch the two Dirichlet processes; with
    both off and a reliability of 1, this is the Bayesian Plackett-Luce model, or Bradley-Terry on pairs.
    """

    name, revision = "wand", 3
    _ignores_covariates = "WAND"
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
        from raysamplers.families.wand.pairs import refuse_ranked_pairs

        refuse_unusable(data)
        if self.cluster_rankers:
            refuse_ranked_pairs(data)
        if isinstance(self.reliability, dict):
            missing = [ranker for ranker in data.rankers if ranker not in self.reliability]
            if missing:
                more = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
                spare = sorted(set(self.reliability) - set(data.rankers))[:5000]
                raise InputError(
                    f"reliability has no value for ranker {missing[0]!r}{more}.{suggestion(missing[0], spare)} "
                    "Give one for every ranker, or one number for all."
                )

    def replicate(self, draws: Selection, asked: Asked) -> Iterator[np.ndarray]:
        from raysamplers.families.wand.replicates import replicate

        return replicate(self, draws, asked)

    def _parts(self) -> Parts:
        from raysamplers.families.wand import imputation, likelihood, results, setup, simulate

        first = setup.prepare, results.results, imputation.imputer, likelihood.likelihood
        return Parts(*first, results.estimate, simulate.simulate)

    def log_base(self, data: Rankings, seed: int) -> tuple[float, float]:
        import numpy as np

        from raysamplers.families.wand.contests import make_contests

        return float(data.entries.count @ make_contests(data, np.ones(data.n_rows)).log_uniform), 0.0
