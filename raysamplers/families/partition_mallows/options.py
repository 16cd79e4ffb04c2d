"""The options that `PartitionMallows` and `Bard` share, and their checks."""

from dataclasses import dataclass
from typing import Any

from raysamplers.errors import InputError
from raysamplers.families.shared.builtin import Builtin
from raysamplers.options import flag, positive, within
from raysamplers.posterior.family import option

SCALES = 1e-3, 1e6  # of a prior


def number_or_auto(text: Any) -> Any:
    """`relevant` from the command line."""
    return int(text) if isinstance(text, str) and text != "auto" else text


@dataclass(frozen=True, repr=False)
class PartitionOptions(Builtin):
    """What the two models share."""

    relevant: int | str = option(16, "The number of relevant items, or auto.", number_or_auto)
    hierarchical: bool = option(False, "Learn the distribution of the rankers' quality.", kw_only=True)
    spam: float = option(0.1, "Prior probability that a ranker answers at random.", kw_only=True)
    effect_scale: float = option(1.0, "Prior standard deviation of a covariate's effect.", kw_only=True)

    revision = 4

    def __post_init__(self) -> None:
        self._set("hierarchical", flag("hierarchical", self.hierarchical))
        self._set("effect_scale", within("effect_scale", self.effect_scale, *SCALES))
        self._set("spam", positive("spam", self.spam, or_zero=True))
        if self.spam >= 1:
            raise InputError(f"spam must be a probability below 1, such as 0.1, not {self.spam!r}.")

    def refuse_too_few(self, n: int) -> None:
        """Refuses a number of items that leaves no background."""
        if isinstance(self.relevant, int) and self.relevant >= n:
            auto = ', or relevant="auto"' if self.ordered else ""
            raise InputError(
                f"relevant is {self.relevant}, which leaves none of the {n} items as background. "
                f"Pass a smaller relevant (--relevant){auto}; or use Mallows to order all of the items."
            )
