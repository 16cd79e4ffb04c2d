"""The options of `Mallows`, and their checks."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

from raysamplers.errors import InputError
from raysamplers.families.shared.builtin import Builtin
from raysamplers.options import DISTANCES, choice, cluster_count, flag, positive
from raysamplers.posterior.family import option


@dataclass(frozen=True, repr=False)
class MallowsOptions(Builtin):
    """See `Mallows`."""

    distance: str = option("footrule", f"One of {', '.join(DISTANCES)}.")
    clusters: int = option(1, "The number of groups of rankers.")
    alpha_shape: float | None = option(None, "Shape of the gamma prior on alpha. Default: 1.", float)
    alpha_rate: float | None = option(
        None,
        "Rate of that prior. The default suits the items and the distance; beside a given shape it is 0.1.",
        float,
    )
    psi: float = option(1.0, "Dirichlet prior on the cluster weights; larger favours equal ones.")
    mistakes: bool = option(False, "Allow pairs to be stated the wrong way round, as cycles require.")
    prior_order: list[str] | None = option(
        None,
        "All items, best first and separated by commas, as the prior's consensus.",
        lambda text: text.split(","),
        kw_only=True,
    )
    prior_alpha: float = option(
        0.0, "How tightly the prior holds to prior_order, on alpha's scale.", kw_only=True
    )
    normalizer: Any = option(
        None, "A CSV file from the normalizer command, to use as log Z.", str, kw_only=True
    )

    def __post_init__(self) -> None:
        choice("distance", self.distance, DISTANCES)
        self._set("clusters", cluster_count("clusters", self.clusters))
        self._set("mistakes", flag("mistakes", self.mistakes))
        for name in ("alpha_shape", "alpha_rate", "psi", "prior_alpha"):
            if getattr(self, name) is not None or not name.startswith("alpha"):
                self._set(name, positive(name, getattr(self, name), or_zero=name == "prior_alpha"))
        if (self.prior_order is None) != (self.prior_alpha == 0):
            raise InputError("A prior on the consensus needs both prior_order and a prior_alpha above zero.")
        if self.prior_order is not None:
            from raysamplers.data.tables import item_labels

            self._set("prior_order", item_labels(self.prior_order))
        if self.normalizer is not None:
            self._set("normalizer", _grid(self.normalizer, self.distance))

    def alpha_prior(self, n: int) -> tuple[float, float]:
        """The gamma prior's shape and rate. By default it adds 1 to the rankers' total distance, whatever that is.

        Under so vague a prior, a spare cluster that takes in one ranker grows too tight to let go again. So mixtures
        have a rate of at least 0.1 under the distances of how far items move, whose alpha does not grow with n.
        """
        bounded = self.clusters > 1 and self.distance in ("footrule", "kendall", "spearman")
        default = 0.1 if self.alpha_shape else max(1 / n, 0.1 * bounded)
        return self.alpha_shape or 1.0, self.alpha_rate or default


def _grid(source: Any, distance: str) -> dict[str, Any]:
    """A grid of log Z as JSON values, from a `LogPartition`, its CSV file, or such values."""
    import polars as pl

    grid = source
    if not isinstance(source, dict):
        try:
            table = (
                pl.read_csv(str(source), glob=False)
                if isinstance(source, str | PathLike)
                else source.to_polars()
            )
            grid = {name: table[name].item(0) for name in ("n", "distance", "method")}
            columns = {"alphas": "alpha", "values": "log_z", "standard_errors": "standard_error"}
            grid |= {name: table[column].cast(pl.Float64).to_list() for name, column in columns.items()}
        except (AttributeError, IndexError, OSError, pl.exceptions.PolarsError) as error:
            raise InputError(
                f"normalizer must come from log_partition or `raysamplers normalizer --format csv`: {error}"
            ) from None
    if grid["distance"] != distance:
        raise InputError(
            f"The normalizer is for the {grid['distance']} distance, and the model uses {distance}."
        )
    if None in grid["alphas"] + grid["values"] or len({alpha for alpha in grid["alphas"] if alpha > 0}) < 4:
        raise InputError("The normalizer needs a value of log Z at four or more positive alphas.")
    return grid
