"""The options of `Angle`, and their checks."""

from dataclasses import dataclass

from raysamplers.errors import InputError
from raysamplers.families.shared.builtin import Builtin
from raysamplers.options import choice, cluster_count, positive
from raysamplers.posterior.family import option

MOST_EXACT = 20


@dataclass(frozen=True, repr=False)
class AngleOptions(Builtin):
    """See `Angle`."""

    clusters: int = option(1, "The number of groups of rankers.")
    method: str | None = option(
        None,
        "One of variational, sir, gibbs. Default: variational, and gibbs for a mixture.",
        str,
        kw_only=True,
    )
    normalizer: str = option("auto", "One of auto, exact, approximate, saddlepoint.", kw_only=True)
    kappa_shape: float = option(1.0, "Shape of the gamma prior on kappa.", kw_only=True)
    kappa_rate: float = option(0.01, "Rate of the gamma prior on kappa.", kw_only=True)
    psi: float = option(
        1.0, "Dirichlet prior on the cluster weights; larger favours equal ones.", kw_only=True
    )

    def __post_init__(self) -> None:
        self._set("clusters", cluster_count("clusters", self.clusters))
        choice("method", self.inference, ("variational", "sir", "gibbs"))
        choice("normalizer", self.normalizer, ("auto", "exact", "approximate", "saddlepoint"))
        for name in ("kappa_shape", "kappa_rate", "psi"):
            self._set(name, positive(name, getattr(self, name)))
        if self.method == "sir" and self.clusters > 1:
            raise InputError(
                'method="sir" fits one cluster. Use method="gibbs" for the full posterior of more.'
            )

    @property
    def inference(self) -> str:
        """The `method`, or its default. A variational mixture is too sure of itself where clusters overlap."""
        return ("gibbs" if self.clusters > 1 else "variational") if self.method is None else self.method
