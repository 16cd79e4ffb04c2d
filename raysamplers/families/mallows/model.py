"""`Mallows`: the data that it takes, and the way in to the rest of the family."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from raysamplers.errors import InputError
from raysamplers.families.mallows.options import MallowsOptions
from raysamplers.families.shared.builtin import Parts

if TYPE_CHECKING:
    import numpy as np

    from raysamplers.data.rankings import Rankings
    from raysamplers.engine.contract import Job, Snapshot
    from raysamplers.posterior.results import Results, Selection


class Mallows(MallowsOptions):
    """The Bayesian Mallows model: a ranking's probability is proportional to exp(-alpha / n * distance).

    Each of the `clusters` has a consensus `rho`, a scale `alpha` with a gamma prior, and a weight `tau` with a
    Dirichlet(`psi`) prior. With `mistakes`, each stated pair is reversed with one probability below 1/2.
    `prior_order` and `prior_alpha` put a Mallows prior on every consensus. `normalizer` is a grid from
    `log_partition`, or its CSV file, to use in place of the built-in one.
    """

    name, revision = "mallows", 6
    _ignores_covariates = "The Mallows model"
    truth: ClassVar[dict[str, str]] = {
        "alpha": "Each cluster's scale.",
        "tau": "The cluster weights.",
        "rho": "Each item's consensus rank; semicolons separate clusters.",
        "mistake": "The probability that a pair is reversed.",
    }

    def validate(self, data: Rankings) -> None:
        from raysamplers.data import rows
        from raysamplers.data.storage import Kind

        rows.refuse_too_many_clusters(self.clusters, data)
        if not self.mistakes:
            rows.refuse_cycles(
                data, "No ranking satisfies that. Pass mistakes=True (--mistakes) to allow for it."
            )
        elif not (data.entries.kind == Kind.PAIRS).any():
            raise InputError("mistakes=True applies to pairs, and the data has none. Leave it out.")
        if self.prior_order is not None and set(self.prior_order) != set(data.items):
            odd = sorted(set(self.prior_order) ^ set(data.items))[0]
            raise InputError(f"prior_order must list exactly the data's items; they differ in {odd!r}.")
        if self.normalizer is not None and self.normalizer["n"] != data.n_items:
            raise InputError(
                f"The normalizer is for {self.normalizer['n']} items, and the data has {data.n_items}."
            )

    def upgrade(self, job: Job, snapshot: Snapshot, revision: int) -> None:
        if revision == 1:
            for parameters in snapshot.parameters:
                parameters["swapped"][:] = 0  # other rankers would follow these swaps today
        if revision < 6 and job.context.silent and snapshot.kept:  # their distance counted then
            from raysamplers.families.mallows.normalizers.curves import mean_distance
            from raysamplers.families.mallows.results import public

            raw, curve = snapshot.draws, job.context.normalizer.curve
            members = job.context.silent * public(raw, False)["tau"]
            raw["distance"] = raw["distance"] - members * mean_distance(
                curve, raw["alpha"] / job.rankers.n_items
            )

    def reweighs(self, results: Results) -> bool:
        return True

    def restate(self, job: Job, snapshot: Snapshot, draws: Selection, signs: np.ndarray) -> bool:
        from raysamplers.data.rows import says_nothing
        from raysamplers.families.mallows.imputation import total_distance

        totals, counts = (
            snapshot.draws["distance"],
            signs * draws.data.entries.count * ~says_nothing(draws.data),
        )
        totals[:, :, 0] += total_distance(self, draws, counts).reshape(totals.shape[:2])
        for parameters in snapshot.parameters:
            parameters["swapped"][:] = 0  # the rankers who were to follow are imputed afresh
        return True

    def measures(self, data: Rankings, results: Results) -> dict[str, float]:
        from raysamplers.families.mallows.misfit import mean_misfit

        misfit = mean_misfit(data, results, transitive=not self.mistakes)
        return {"distance": float(results.draws["distance"].mean()), "misfit": misfit}

    def _parts(self) -> Parts:
        from raysamplers.families.mallows import imputation, likelihood, results, setup, simulate

        first = setup.prepare, results.results, imputation.imputer, likelihood.likelihood
        return Parts(*first, results.estimate, simulate.simulate)

    def log_base(self, data: Rankings, seed: int) -> tuple[float, float]:
        import numpy as np

        from raysamplers.data.storage import Kind

        # At a heat of 0, pairs that may be mistakes rule nothing out.
        binding = np.flatnonzero((data.entries.kind != Kind.PAIRS) | (not self.mistakes))
        return super().log_base(data.take(binding), seed) if len(binding) else (0.0, 0.0)
