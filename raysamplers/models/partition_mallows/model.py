"""`PartitionMallows` and `Bard`: the models' options, and the data that they take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from raysamplers.errors import InputError
from raysamplers.models.base import Model, option
from raysamplers.options import flag, positive, whole

if TYPE_CHECKING:
    from raysamplers.data.rankings import Rankings

_TRUTH = {
    "gamma": "Each ranker's quality, or one value for all.",
    "rho": "Each item's rank; the first ranks are the relevant items.",
}


def _number_or_auto(text: Any) -> Any:
    return int(text) if isinstance(text, str) and text != "auto" else text


@dataclass(frozen=True, repr=False)
class _Partition(Model):
    """What the two models share."""

    relevant: int | str = option(16, "The number of relevant items, or auto.", _number_or_auto)
    hierarchical: bool = option(False, "Learn the distribution of the rankers' quality.", kw_only=True)
    spam: float = option(0.0, "Prior probability that a ranker answers at random.", kw_only=True)
    effect_scale: float = option(1.0, "Prior standard deviation of a covariate's effect.", kw_only=True)

    _package, _revision = __package__, 2

    def __post_init__(self) -> None:
        self._set("hierarchical", flag("hierarchical", self.hierarchical))
        self._set("effect_scale", _scale("effect_scale", self.effect_scale))
        self._set("spam", positive("spam", self.spam, or_zero=True))
        if self.spam >= 1:
            raise InputError(f"spam must be a probability below 1, such as 0.1, not {self.spam!r}.")

    def _check_size(self, n: int) -> None:
        if isinstance(self.relevant, int) and self.relevant >= n:
            auto = "" if isinstance(self, Bard) else ', or relevant="auto"'
            raise InputError(
                f"relevant is {self.relevant}, which leaves none of the {n} items as background. "
                f"Pass a smaller relevant (--relevant){auto}; or use Mallows to order all of the items."
            )

    def _check(self, data: Rankings) -> None:
        from raysamplers.models.rows import refuse_cycles

        self._check_size(data.n_items)
        refuse_cycles(
            data, "No ranking satisfies that. Use Mallows(mistakes=True) (--model mallows --mistakes)."
        )


@dataclass(frozen=True, repr=False)
class PartitionMallows(_Partition):
    """The Partition-Mallows model: `relevant` items in a consensus order, and a background without one.

    Each ranker has a quality `gamma`, which keeps background items down, and orders the relevant items by a
    Mallows model with scale `phi * gamma`. `relevant="auto"` chooses the number by an information criterion.
    Item covariates enter a logistic prior on being relevant, with normal coefficients of scale `effect_scale`.
    No `gamma` describes a ranker who answers at random; `spam` is the prior probability of one.
    """

    _name = "partition-mallows"
    _truth: ClassVar[dict[str, str]] = {"phi": "The Mallows scale of a ranker of quality 1.", **_TRUTH}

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

    relevant: int = option(16, "The expected number of relevant items.", _number_or_auto)
    relevant_sd: float = option(0.25, "How far the number of relevant items may stray.", kw_only=True)

    _name, _ordered = "bard", False
    _truth: ClassVar[dict[str, str]] = _TRUTH

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.relevant, str) and self.relevant == "auto":
            raise InputError(
                'BARD learns the number of relevant items, so it takes no "auto". '
                "Give a guess, and a large relevant_sd (--relevant-sd)."
            )
        self._set("relevant", whole("relevant", self.relevant))
        self._set("relevant_sd", _scale("relevant_sd", self.relevant_sd))


def _scale(name: str, value: object) -> float:
    number = positive(name, value)
    if not 1e-3 <= number <= 1e6:
        raise InputError(f"{name} must lie between 0.001 and 1,000,000, not {value!r}.")
    return number
