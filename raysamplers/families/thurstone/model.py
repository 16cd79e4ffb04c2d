"""`Thurstone`: the data that it takes, and the way in to the rest of the family."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from raysamplers.errors import InputError
from raysamplers.families.shared.builtin import Parts
from raysamplers.families.thurstone.options import ThurstoneOptions

if TYPE_CHECKING:
    from collections.abc import Iterator

    import numpy as np

    from raysamplers.data.rankings import Rankings
    from raysamplers.posterior.replicates import Asked
    from raysamplers.posterior.results import Selection
    from raysamplers.posterior.scoring import Scorer

_MOST_CELLS = 2**15 - 1  # a row's cells are numbered in 16 bits


class Thurstone(ThurstoneOptions):
    """The Thurstone model: a ranker orders the items by their scores plus normal noise.

    An item's `score` is its covariates, if the data has any, times their `effect`, plus a part of its own.
    With `weights`, each ranker's noise has precision 0.5, 1 or 2. With `clusters`, rankers fall into so many
    groups, each with its own scores and effects, and a person's tasks stay together. With `mixture` the number of
    groups is unknown. With `factors`, every ranker has scores of its own, which differ from the others' in so many
    directions; that is the model for ratings and recommendations. With `drift`, the scores of dated answers change
    with time, and the consensus is that of the last date.

    Without weights or groups, it also takes ties between two items, pairs with cycles, and covariates of answers
    and of rankers.
    """

    name, revision = "thurstone", 7
    estimate_cost = 60.0
    truth: ClassVar[dict[str, str]] = {
        "score": "Each item's score, in standard deviations of the noise; semicolons separate clusters.",
        "tau": "The cluster weights.",
        "quality": "The precision of each ranker's noise.",
        "margin": "With pairs: two latent scores that are nearer than this tie.",
        "answer_effect": "The effect of each covariate of the answers, which are made up as x1, x2 and so on.",
        "ranker_effect": "Each item's effect of a ranker covariate; semicolons separate w1, w2 and so on.",
        "taste_sd": "With factors: how far a ranker's own score of an item lies from the common one.",
    }

    def uses(self) -> set[str]:
        terms = set() if self.weights or self.mixed else {"ties", "answer covariates", "ranker covariates"}
        terms |= {"times"} if self.drift else set()
        return terms | ({"tasks"} if self.factors or self.drift or self.clusters > 1 else set())

    def validate(self, data: Rankings) -> None:
        from raysamplers.data.design import design_matrix
        from raysamplers.data.rows import refuse_cycles
        from raysamplers.families.thurstone.layout import most_cells

        if self.weights or self.mixed:
            refuse_cycles(
                data,
                "With weights or groups, no scores satisfy that. Leave those out, or use Mallows(mistakes=True) "
                "(--model mallows --mistakes).",
            )
        if self.clusters > 1 and most_cells(data).max() > _MOST_CELLS:
            raise InputError(
                f"A person's tasks may show at most {_MOST_CELLS:,} items in all. Use factors instead."
            )
        if self.drift:
            _refuse_undatable(data)
        design_matrix(data, bars=bool(self.factors))

    def takes_many_items(self, data: Rankings) -> bool:
        from raysamplers.families.thurstone.personal.answers import is_all_rated

        return bool(self.factors) and is_all_rated(data)

    def is_calibrated(self, data: Rankings) -> bool:
        import numpy as np

        from raysamplers.data.rows import has_several_pairs
        from raysamplers.data.storage import Kind

        lone_pairs = (data.entries.kind == Kind.PAIRS).all() and not has_several_pairs(data)
        # With factors, the consensus is the average of these very people. Who was asked adds little doubt to that
        # only while most of each one's scores are unknown anyway.
        mentions = data.entries.count @ np.diff(data.entries.start)
        is_sparse = 4 * mentions < data.n_rankers * data.n_items
        return bool((self.factors and is_sparse) or (lone_pairs and not self.mixed))

    def first_round(self, data: Rankings) -> tuple[int, int]:
        from raysamplers.families.thurstone.personal.setup import first_round

        return first_round(self, data) if self.factors else super().first_round(data)

    def scorer(self, draws: Selection, fitted: bool) -> Scorer | None:
        from raysamplers.families.thurstone.routes import scorer

        return scorer(self, draws)

    def replicate(self, draws: Selection, asked: Asked) -> Iterator[np.ndarray]:
        from raysamplers.families.thurstone.replicates import replicate
        from raysamplers.families.thurstone.routes import has_terms

        if self.factors or self.drift or has_terms(self, draws.data):
            return super().replicate(draws, asked)
        return replicate(self, draws, asked)

    def log_base(self, data: Rankings, seed: int) -> tuple[float, float]:
        from raysamplers.data.tasks import one_task_each

        return super().log_base(one_task_each(data), seed)

    def _parts(self) -> Parts:
        from raysamplers.families.thurstone.routes import PARTS

        return PARTS


def _refuse_undatable(data: Rankings) -> None:
    from raysamplers.data.times import FEWEST_TIMES, is_dated, suits_drift

    if not is_dated(data):
        raise InputError(
            f"drift needs answers from at least {FEWEST_TIMES} different times. Name their column, as in "
            'columns={"time": "date"} (--columns time=date), or leave out drift.'
        )
    if not suits_drift(data):
        raise InputError(
            "drift takes pairs, or rankings that skip no rank, and not both at once. Leave it out."
        )
