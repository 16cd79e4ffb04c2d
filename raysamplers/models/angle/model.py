"""`Angle`: the model's options, and the data that it takes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from raysamplers.errors import InputError
from raysamplers.models.base import Model, option
from raysamplers.options import choice, cluster_count, positive

if TYPE_CHECKING:
    import polars as pl

    from raysamplers.data.rankings import Rankings
    from raysamplers.posterior.fit import Fit

MOST_EXACT = 16


@dataclass(frozen=True, repr=False)
class Angle(Model):
    """The angle-based model: a ranking's probability is proportional to exp(kappa * cos(angle to theta)).

    Each of the `clusters` has item scores `theta` (a unit vector; smaller is more preferred), a concentration
    `kappa` with a gamma prior, and a weight `tau` with a Dirichlet(`psi`) prior. `method` is "variational",
    "sir" (sampling-importance-resampling) or "gibbs"; incomplete answers always get the last.
    `normalizer` is "exact", "approximate" (the paper's), "saddlepoint" (closer, and slower) or "auto".
    """

    clusters: int = option(1, "The number of groups of rankers.")
    method: str = option("variational", "One of variational, sir, gibbs.", kw_only=True)
    normalizer: str = option("auto", "One of auto, exact, approximate, saddlepoint.", kw_only=True)
    kappa_shape: float = option(1.0, "Shape of the gamma prior on kappa.", kw_only=True)
    kappa_rate: float = option(0.01, "Rate of the gamma prior on kappa.", kw_only=True)
    psi: float = option(
        1.0, "Dirichlet prior on the cluster weights; larger favours equal ones.", kw_only=True
    )

    _name, _package, _revision = "angle", __package__, 2
    _truth: ClassVar[dict[str, str]] = {
        "kappa": "Each cluster's concentration.",
        "theta": "Each item's score, smaller for better; semicolons separate clusters.",
        "tau": "The cluster weights.",
        "rho": "Each item's consensus rank; semicolons separate clusters.",
    }

    def __post_init__(self) -> None:
        self._set("clusters", cluster_count("clusters", self.clusters))
        choice("method", self.method, ("variational", "sir", "gibbs"))
        choice("normalizer", self.normalizer, ("auto", "exact", "approximate", "saddlepoint"))
        for name in ("kappa_shape", "kappa_rate", "psi"):
            self._set(name, positive(name, getattr(self, name)))
        if self.method == "sir" and self.normalizer == "saddlepoint":
            raise InputError(
                'method="sir" needs the exact or the approximate normaliser. Use method="gibbs".'
            )
        if self.method == "sir" and self.clusters > 1:
            raise InputError(
                'method="sir" fits one cluster. Use method="gibbs" for the full posterior of more.'
            )

    def predictive(
        self, fit: Fit, data: Rankings, *, samples: int = 1000, seed: int | None = None
    ) -> pl.DataFrame:
        """ranker, log_probability, standard_error: the posterior predictive probability of new rankers' answers.

        It is a mean over `samples` draws of `fit`, and `standard_error` is the Monte Carlo error of its log.
        """
        from raysamplers.models.angle.prediction import weigh

        return weigh(self, fit, data, samples, seed)[0]

    def classify(
        self, fit: Fit, data: Rankings, *, samples: int = 1000, seed: int | None = None
    ) -> pl.DataFrame:
        """ranker, cluster, probability: where new rankers belong among the clusters of `fit`."""
        from raysamplers.models.angle.prediction import weigh

        return weigh(self, fit, data, samples, seed)[1]

    def _check(self, data: Rankings) -> None:
        import numpy as np

        from raysamplers.models import rows

        rows.refuse_too_many_clusters(self.clusters, data)
        rows.refuse_cycles(
            data, "No ranking satisfies that. Use Mallows(mistakes=True) (--model mallows --mistakes)."
        )
        if self.normalizer == "exact" and data.n_items > MOST_EXACT:
            raise InputError(
                f"The exact normaliser takes at most {MOST_EXACT} items, and the data has {data.n_items:,}. "
                'Use normalizer="saddlepoint", or Mallows, whose normaliser is exact at any size.'
            )
        if self.method == "sir" and (~rows.is_complete(data) & (np.diff(data._entries.start) > 0)).any():
            raise InputError(
                'method="sir" needs complete rankings. Use method="gibbs", which takes any answers.'
            )
