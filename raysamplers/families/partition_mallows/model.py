"""`PartitionMallows` and `Bard`: the data that they take, and the way in to the rest of the family."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from raysamplers.errors import InputError
from raysamplers.families.partition_mallows.options import SCALES, PartitionOptions, number_or_auto
from raysamplers.families.shared.builtin import Parts
from raysamplers.options import whole, within
from raysamplers.posterior.family import option

if TYPE_CHECKING:
    from collections.abc import Iterator

    import numpy as np

    from raysamplers.data.rankings import Rankings
    from raysamplers.engine.contract import Job, Snapshot
    from raysamplers.posterior.replicates import Asked
    from raysamplers.posterior.results import Selection


_TRUTH = {
    "gamma": "Each ranker's quality, or one value for all.",
    "rho": "Each item's rank; the first ranks are the relevant items.",
}


class _Partition(PartitionOptions):
    """What the two models share."""

    def validate(self, data: Rankings) -> None:
        from raysamplers.data.rows import refuse_cycles

        self.refuse_too_few(data.n_items)
        refuse_cycles(data)

    def replicate(self, draws: Selection, asked: Asked) -> Iterator[np.ndarray]:
        from raysamplers.families.partition_mallows.replicates import replicate

        return replicate(self, draws, asked)

    def _parts(self) -> Parts:
        from raysamplers.families.partition_mallows import imputation, likelihood, results, setup, simulate

        first = setup.prepare, results.results, imputation.imputer, likelihood.likelihood
        return Parts(*first, results.estimate, simulate.simulate)

    def upgrade(self, job: Job, snapshot: Snapshot, revision: int) -> None:
        for arrays in (*snapshot.parameters, snapshot.draws):
            if "slot" in arrays:  # before revision 3
                arrays["role"] = arrays.pop("slot")
        for parameters, lists in zip(snapshot.parameters, snapshot.rankers or [], strict=False):
            parameters |= lists  # before revision 4, the shards held them


@dataclass(frozen=True, repr=False)
class PartitionMallows(_Partition):
    """The Partition-Mallows model: `relevant` items in a consensus order, and a background without one.

    Each ranker has a quality `gamma`, which keeps background items down, and orders the relevant items by a
    Mallows model with scale `phi * gamma`. `relevant="auto"` chooses the number by an information criterion.
    Item covariates enter a logistic prior on being relevant, with normal coefficients of scale `effect_scale`.
    No `gamma` describes a ranker who answers at random; `spam` is the prior probability of one.
    """

    name = "partition-mallows"
    truth: ClassVar[dict[str, str]] = {"phi": "The Mallows scale of a ranker of quality 1.", **_TRUTH}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.relevant, str):
            self._set("relevant", whole("relevant", self.relevant))
        elif self.relevant != "auto":
            raise InputError(f'relevant must be a whole number or "auto", not {self.relevant!r}.')


@dataclass(frozen=True, repr=False)
class Bard(_Partition):
    """BARD: about `relevant` items, give or take `relevant_sd`, are relevant. Neither group has an order.

    Each ranker has a quality `gamma`, which lifts the relevant items. The rest is as in `PartitionMallows`.
    """

    relevant: int = option(16, "The expected number of relevant items.", number_or_auto)
    relevant_sd: float = option(0.25, "How far the number of relevant items may stray.", kw_only=True)

    name, ordered = "bard", False
    truth: ClassVar[dict[str, str]] = _TRUTH

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.relevant, str) and self.relevant == "auto":
            raise InputError(
                'BARD learns the number of relevant items, so it takes no "auto". '
                "Give a guess, and a large relevant_sd (--relevant-sd)."
            )
        self._set("relevant", whole("relevant", self.relevant))
        self._set("relevant_sd", within("relevant_sd", self.relevant_sd, *SCALES))
