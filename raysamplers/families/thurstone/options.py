"""The options of `Thurstone`, and their checks."""

import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

from raysamplers.errors import InputError
from raysamplers.families.shared.builtin import Builtin
from raysamplers.options import cluster_count, flag, whole, within
from raysamplers.posterior.family import option

if TYPE_CHECKING:
    from raysamplers.data.rankings import Rankings

MOST_FACTORS = 100
# Rivals can be nearly level. Under the paper's scale of 1, twenty of them cannot have a spread below about 0.35.
_CONTEST_SCALE = 0.3
# Beyond these a prior would take scores outside the range of the sampler's fixed-point sums.
_RANGES = {"scale": (1e-3, 1e3), "df": (1, math.inf), "shape": (0, math.inf), "rate": (0, math.inf)}


@dataclass(frozen=True, repr=False)
class ThurstoneOptions(Builtin):
    """See `Thurstone`."""

    weights: bool = option(False, "Learn how reliable each ranker is.")
    mixture: bool = option(False, "Look for groups of rankers, however many there are.")
    clusters: int = option(1, "The number of groups of rankers.", kw_only=True)
    item_scale: float | None = option(
        None,
        "Prior scale of what covariates leave of a score. Default: 1, or 0.3 for pairs and with drift.",
        float,
        kw_only=True,
    )
    item_df: float = option(
        3.0, "Degrees of freedom of that prior; larger holds to item_scale.", kw_only=True
    )
    effect_scale: float = option(10.0, "Prior scale of a covariate's effect.", kw_only=True)
    effect_df: float = option(
        3.0, "Degrees of freedom of that prior; larger holds to effect_scale.", kw_only=True
    )
    concentration_shape: float = option(
        2.0, "Shape of the gamma prior on the concentration of the rankers' clusters.", kw_only=True
    )
    concentration_rate: float = option(
        4.0, "Rate of the gamma prior on the concentration of the rankers' clusters.", kw_only=True
    )
    max_clusters: int = option(50, "The most clusters of rankers that a chain has room for.", kw_only=True)

    factors: int = option(
        0, "Give each ranker scores of its own, in so many directions of taste.", kw_only=True
    )

    drift: bool = option(False, "Let the scores of dated answers change with time.", kw_only=True)

    def __post_init__(self) -> None:
        for name in ("weights", "mixture", "drift"):
            self._set(name, flag(name, getattr(self, name)))
        numbers = [field.name for field in fields(self) if field.type is float]
        for name in numbers + ["item_scale"] * (self.item_scale is not None):
            self._set(name, within(name, getattr(self, name), *_RANGES[name.split("_")[1]]))
        self._set("clusters", cluster_count("clusters", self.clusters))
        self._set("max_clusters", cluster_count("max_clusters", self.max_clusters, 2))
        self._set("factors", whole("factors", self.factors, 0))
        if self.factors > MOST_FACTORS:
            raise InputError(
                f"factors must be at most {MOST_FACTORS}, not {self.factors:,}. About 10 is usual."
            )
        if self.mixture and self.clusters > 1:
            raise InputError(
                "mixture infers the number of groups, and clusters fixes it. Leave out one of them."
            )
        if self.drift and (self.weights or self.mixed or self.factors):
            raise InputError(
                "drift goes with one set of scores. Leave out weights, clusters, mixture and factors."
            )
        if self.factors and (self.weights or self.mixed):
            raise InputError(
                "With factors, each ranker has its own taste and its own weight on the consensus, which take the "
                "place of clusters, mixture and weights. Leave those out, or leave out factors."
            )

    @property
    def mixed(self) -> bool:
        """Whether rankers fall into groups, of a fixed number or not."""
        return self.mixture or self.clusters > 1

    def item_prior(self, data: "Rankings") -> tuple[float, float]:
        """The degrees of freedom and the scale of the prior on `item_sd`, for this data."""
        from raysamplers.data.rows import is_mostly_pairs

        default = _CONTEST_SCALE if self.drift or is_mostly_pairs(data) else 1.0
        return self.item_df, self.item_scale or default
