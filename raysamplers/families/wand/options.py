"""The options of `Wand`, and their checks."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from raysamplers.errors import InputError
from raysamplers.families.shared.builtin import Builtin
from raysamplers.options import cluster_count, flag, positive, within
from raysamplers.posterior.family import option

# Below this shape the prior often gives skills too far apart for the sampler's fixed-point sums.
_LEAST_SHAPE, _LARGEST_PRIOR = 0.5, 1e6


def _read_reliability(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return float(text)
    pairs = [part.rpartition("=") for part in text.split(",")]
    return _by_ranker([(ranker, float(value)) for ranker, _, value in pairs])


@dataclass(frozen=True, repr=False)
class WandOptions(Builtin):
    """See `Wand`."""

    reliability: float | dict[str, float] = option(
        0.75,
        "The prior probability that a ranker is informative: one number, or RANKER=NUMBER,... for each.",
        _read_reliability,
    )
    cluster_rankers: bool = option(True, "Look for groups of rankers.", kw_only=True)
    cluster_items: bool = option(True, "Look for tiers of items that share a skill.", kw_only=True)
    skill_shape: float = option(1.0, "Shape of the gamma prior on skills; larger evens them.", kw_only=True)
    concentration_shape: float = option(
        1.0, "Shape of the gamma prior on the concentration of the rankers' clusters.", kw_only=True
    )
    concentration_rate: float = option(
        1.0, "Rate of the gamma prior on the concentration of the rankers' clusters.", kw_only=True
    )
    item_concentration_shape: float = option(
        3.0, "Shape of the gamma prior on the concentration of the items' tiers.", kw_only=True
    )
    item_concentration_rate: float = option(
        3.0, "Rate of the gamma prior on the concentration of the items' tiers.", kw_only=True
    )
    max_clusters: int = option(100, "The most clusters of rankers that a chain has room for.", kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.reliability, Mapping):
            self._set("reliability", _by_ranker(list(self.reliability.items())))
        else:
            self._set("reliability", _probability("reliability", self.reliability))
        for name in ("cluster_rankers", "cluster_items"):
            self._set(name, flag(name, getattr(self, name)))
        for name in (field.name for field in fields(self) if field.type is float):
            least = _LEAST_SHAPE if name == "skill_shape" else 1 / _LARGEST_PRIOR
            self._set(name, within(name, getattr(self, name), least, _LARGEST_PRIOR))
        self._set("max_clusters", cluster_count("max_clusters", self.max_clusters, 2))


def _probability(name: str, value: object) -> float:
    number = positive(name, value)
    if number > 1:
        raise InputError(f"{name} is a probability, so it must be above 0 and at most 1, not {value!r}.")
    return number


def _by_ranker(pairs: list[tuple[Any, Any]]) -> dict[str, float]:
    from raysamplers.data.tables import label_of

    values: dict[str, float] = {}
    for ranker, value in pairs:
        label = label_of(ranker)
        if not label or label in values:
            raise InputError(
                f"reliability needs each ranker's name once, and {ranker!r} is blank or repeated."
            )
        values[label] = _probability(f"The reliability of ranker {label!r}", value)
    return values
