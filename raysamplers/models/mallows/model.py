"""`Mallows`: the model's options, and the data that it takes."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

from raysamplers.errors import InputError
from raysamplers.models.base import Model, option
from raysamplers.options import DISTANCES, choice, cluster_count, flag, positive

if TYPE_CHECKING:
    from raysamplers.data.rankings import Rankings
    from raysamplers.engine.contract import Job, Snapshot
    from raysamplers.posterior.fit import Fit


@dataclass(frozen=True, repr=False)
class Mallows(Model):
    """The Bayesian Mallows model: a ranking's probability is proportional to exp(-alpha / n * distance).

    Each of the `clusters` has a consensus `rho`, a scale `alpha` with a gamma prior, and a weight `tau` with a
    Dirichlet(`psi`) prior. With `mistakes`, each stated pair is reversed with one probability below 1/2.
    `prior_order` and `prior_alpha` put a Mallows prior on every consensus. `normalizer` is a grid from
    `log_partition`, or its CSV file, to use in place of the built-in one.
    """

    distance: str = option("footrule", f"One of {', '.join(DISTANCES)}.")
    clusters: int = option(1, "The number of groups of rankers.")
    alpha_shape: float = option(1.0, "Shape of the gamma prior on alpha.")
    alpha_rate: float = option(0.1, "Rate of the gamma prior on alpha.")
    psi: float = option(10.0, "Dirichlet prior on the cluster weights; larger favours equal ones.")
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

    _name, _package, _revision = "mallows", __package__, 2
    _truth: ClassVar[dict[str, str]] = {
        "alpha": "Each cluster's scale.",
        "tau": "The cluster weights.",
        "rho": "Each item's consensus rank; semicolons separate clusters.",
        "mistake": "The probability that a pair is reversed.",
    }

    def __post_init__(self) -> None:
        choice("distance", self.distance, DISTANCES)
        self._set("clusters", cluster_count("clusters", self.clusters))
        self._set("mistakes", flag("mistakes", self.mistakes))
        for name in ("alpha_shape", "alpha_rate", "psi", "prior_alpha"):
            self._set(name, positive(name, getattr(self, name), or_zero=name == "prior_alpha"))
        if (self.prior_order is None) != (self.prior_alpha == 0):
            raise InputError("A prior on the consensus needs both prior_order and a prior_alpha above zero.")
        if self.prior_order is not None:
            from raysamplers.data.tables import item_labels

            self._set("prior_order", item_labels(self.prior_order))
        if self.normalizer is not None:
            self._set("normalizer", _grid(self.normalizer, self.distance))

    def _check(self, data: Rankings) -> None:
        from raysamplers.data.storage import Kind
        from raysamplers.models import rows

        rows.refuse_too_many_clusters(self.clusters, data)
        if not self.mistakes:
            rows.refuse_cycles(
                data, "No ranking satisfies that. Pass mistakes=True (--mistakes) to allow for it."
            )
        elif not (data._entries.kind == Kind.PAIRS).any():
            raise InputError("mistakes=True applies to pairs, and the data has none. Leave it out.")
        if self.prior_order is not None and set(self.prior_order) != set(data.items):
            odd = sorted(set(self.prior_order) ^ set(data.items))[0]
            raise InputError(f"prior_order must list exactly the data's items; they differ in {odd!r}.")
        if self.normalizer is not None and self.normalizer["n"] != data.n_items:
            raise InputError(
                f"The normalizer is for {self.normalizer['n']} items, and the data has {data.n_items}."
            )

    def _upgrade(self, job: Job, snapshot: Snapshot, revision: int) -> None:
        for parameters in snapshot.parameters:
            parameters["swapped"][:] = 0  # other rankers would follow these swaps today

    def _fit_measures(self, fit: Fit) -> dict[str, float]:
        from raysamplers.models.mallows.misfit import mean_misfit

        return {"distance": float(fit.draws["distance"].mean()), "misfit": mean_misfit(fit)}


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
