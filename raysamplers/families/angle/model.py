"""`Angle`: the data that it takes, and the way in to the rest of the family."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from raysamplers.errors import InputError
from raysamplers.families.angle.options import MOST_EXACT, AngleOptions
from raysamplers.families.shared.builtin import Parts

if TYPE_CHECKING:
    import polars as pl

    from raysamplers.data.rankings import Rankings
    from raysamplers.engine.contract import Job, Snapshot
    from raysamplers.fitting.fit import Fit
    from raysamplers.posterior.results import Results


class Angle(AngleOptions):
    """The angle-based model: a ranking's probability is proportional to exp(kappa * cos(angle to theta)).

    Each of the `clusters` has item scores `theta` (of length one; smaller is more preferred), a concentration
    `kappa` with a gamma prior, and a weight `tau` with a Dirichlet(`psi`) prior. `method` is "variational",
    "sir" (sampling-importance-resampling) or "gibbs"; incomplete answers always get the last.
    `normalizer` is "exact", "approximate" (the paper's), "saddlepoint" (closer, and slower) or "auto".
    """

    name, revision = "angle", 7
    _ignores_covariates = "The angle-based model"
    truth: ClassVar[dict[str, str]] = {
        "kappa": "Each cluster's concentration.",
        "theta": "Each item's score, smaller for better; semicolons separate clusters.",
        "tau": "The cluster weights.",
        "rho": "Each item's consensus rank; semicolons separate clusters.",
    }

    def predictive(
        self, fit: Fit, data: Rankings, *, samples: int = 1000, seed: int | None = None
    ) -> pl.DataFrame:
        """ranker, log_probability, standard_error: the posterior predictive probability of new rankers' answers.

        Args:
            fit: A fit of this model.
            data: The new rankers.
            samples: The draws over which it is a mean.
            seed: The default is the fit's.
        """
        from raysamplers.families.angle.prediction import weigh

        return weigh(self, fit, data, samples, seed)[0]

    def classify(
        self, fit: Fit, data: Rankings, *, samples: int = 1000, seed: int | None = None
    ) -> pl.DataFrame:
        """ranker, cluster, probability: where new rankers belong among the clusters of `fit`.

        Args:
            fit, data, samples, seed: As in `Angle.predictive`.
        """
        from raysamplers.families.angle.prediction import weigh

        return weigh(self, fit, data, samples, seed)[1]

    def validate(self, data: Rankings) -> None:
        from raysamplers.data import rows

        rows.refuse_too_many_clusters(self.clusters, data)
        rows.refuse_cycles(data)
        if self.normalizer == "exact" and data.n_items > MOST_EXACT:
            raise InputError(
                f"The exact normaliser takes at most {MOST_EXACT} items, and the data has {data.n_items:,}. "
                'Use normalizer="saddlepoint", or Mallows, whose normaliser is exact at any size.'
            )
        if self.method == "sir" and not (rows.is_complete(data) | rows.says_nothing(data)).all():
            raise InputError(
                'method="sir" needs complete rankings. Use method="gibbs", which takes any answers.'
            )

    def reweighs(self, results: Results) -> bool:
        return bool(results.details["method"] == "gibbs")  # the other methods take no time

    def upgrade(self, job: Job, snapshot: Snapshot, revision: int) -> Job | None:
        from raysamplers.families.angle.setup import as_stored

        return as_stored(job, snapshot) if self.normalizer == "auto" else None

    def _parts(self) -> Parts:
        from raysamplers.families.angle import imputation, likelihood, results, setup, simulate

        first = setup.prepare, results.results, imputation.imputer, likelihood.likelihood
        return Parts(*first, results.estimate, simulate.simulate)
