"""The options of `Thurstone`, and their checks."""

from dataclasses import dataclass, fields

from raysamplers.errors import InputError
from raysamplers.fitting.model import Model
from raysamplers.options import cluster_count, flag, positive
from raysamplers.posterior.family import option

# Beyond these a prior would take scores outside the range of the sampler's fixed-point sums.
_SCALES, _FEWEST_DF = (1e-3, 1e3), 1


@dataclass(frozen=True, repr=False)
class ThurstoneOptions(Model):
    """See `Thurstone`."""

    weights: bool = option(False, "Learn how reliable each ranker is.")
    mixture: bool = option(False, "Look for groups of rankers.")
    item_scale: float = option(1.0, "Prior scale of what covariates leave of a score.", kw_only=True)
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
    max_clusters: int = option(30, "The most clusters of rankers that a chain has room for.", kw_only=True)

    def __post_init__(self) -> None:
        for name in ("weights", "mixture"):
            self._set(name, flag(name, getattr(self, name)))
        for name in (field.name for field in fields(self) if field.type is float):
            value = positive(name, getattr(self, name))
            self._set(name, value)
            if name.endswith("_scale") and not _SCALES[0] <= value <= _SCALES[1]:
                raise InputError(f"{name} must be from {_SCALES[0]:g} to {_SCALES[1]:g}, not {value:g}.")
            if name.endswith("_df") and value < _FEWEST_DF:
                raise InputError(f"{name} must be at least {_FEWEST_DF}, not {value:g}.")
        self._set("max_clusters", cluster_count("max_clusters", self.max_clusters, 2))
