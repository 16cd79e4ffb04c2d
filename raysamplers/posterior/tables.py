"""`Posterior`: a model's draws, and the tables that follow from them alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from raysamplers.data.answers import locate
from raysamplers.data.rankings import Rankings
from raysamplers.data.tables import label_of
from raysamplers.errors import InputError
from raysamplers.options import choice, positive, whole
from raysamplers.posterior import summaries
from raysamplers.posterior.results import Results
from raysamplers.posterior.verdicts import Judgement, as_table


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The part of a `Fit` that pages, plots and run folders read."""

    model: Any
    data: Rankings
    settings: dict[str, int]
    """chains, warmup, draws, thin, seed and any resamples, with which `model.fit` repeats the run."""
    results: Results
    """The draws as the model's family handed them over."""

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Arrays of shape (chain, draw, ...). Item axes follow `data.items`."""
        return self.results.draws

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """The summaries that only this model has, by name."""
        return self.results.tables

    @property
    def acceptance(self) -> dict[str, float]:
        """For each kind of move, the share that changed the state after warm-up."""
        return self.results.acceptance

    @property
    def details(self) -> dict[str, Any]:
        """How the fit was made: the plan, its rounds, why it stopped, the time taken, and so on."""
        return self.results.details

    @property
    def notes(self) -> list[str]:
        """Sentences that help to read the result."""
        return self.results.notes

    @property
    def verdict(self) -> str:
        """Whether to trust the fit, in one line: the worst of `verdicts()`."""
        return str(Judgement(self.results).overall())

    @property
    def warnings(self) -> list[str]:
        """The reasons to distrust the fit, and their remedies. Empty if it converged."""
        return Judgement(self.results).warnings()

    def verdicts(self) -> pl.DataFrame:
        """output, verdict, r_hat, ess: the consensus, a mixture's clusters, the parameters, the predictions."""
        return as_table(Judgement(self.results).outputs())

    def consensus(
        self, method: str | None = None, *, level: float = 0.95, chain: int | None = None
    ) -> pl.DataFrame:
        """Each cluster's items, best first: cluster, rank, item, lower, upper, mean_rank, probability.

        `probability` is that of this rank or a better one. Those columns are the model's posterior. A fit that
        resampled adds resampled_lower, resampled_upper and resampled_probability, which hold where people do not
        follow the model. Its other tables of probabilities and intervals have such columns too.

        Args:
            method: "cp" (cumulative probability), "map" (the most frequent order) or "mean" (by mean rank). The
                default is "cp", and "mean" for Thurstone with factors, ties, or covariates of answers or rankers.
            level: The probability that an item's rank lies from `lower` to `upper`.
            chain: Uses this chain alone, counted from 1.
        """
        method = choice(
            "method", self.details.get("order", "cp") if method is None else method, summaries.ORDERS
        )
        rho = self.results.pooled_rho
        if chain is not None:
            if whole("chain", chain) > self.settings["chains"]:
                raise InputError(f"chain must be from 1 to {self.settings['chains']}, not {chain}.")
            rho = self.draws["rho"][chain - 1]
        resampled = self.results.resampled.get("rho") if chain is None else None
        return summaries.consensus(rho, self.data.items, method, _level(level), resampled)

    def rank_probabilities(self) -> pl.DataFrame:
        """The probability that the consensus gives each item each rank: cluster, item, rank, probability."""
        ranks = range(1, self.data.n_items + 1)
        return self._by_cluster(
            lambda rho: summaries.rank_counts(rho) / len(rho), item=self.data.items, rank=ranks
        )

    def top_k(self, k: int) -> pl.DataFrame:
        """cluster, item, and the probability that the item is among the consensus's best `k`; highest first.

        Args:
            k: The length of the short list.
        """
        k = min(whole("k", k), self.data.n_items)
        table = self._by_cluster(lambda rho: (rho <= k).mean(axis=0), item=self.data.items)
        return table.sort("cluster", "probability", descending=[False, True], maintain_order=True)

    def before(self, item_a: Any = None, item_b: Any = None) -> pl.DataFrame:
        """cluster, item_a, item_b, and the probability that the consensus has item_a before item_b.

        Args:
            item_a, item_b: Two items. Without them, the table has every pair.
        """
        items = self.data.items
        if item_a is None and item_b is None:
            table = self._by_cluster(summaries.precedence, item_a=items, item_b=items)
            return table.filter(pl.col("item_a") != pl.col("item_b"))
        if item_a is None or item_b is None:
            raise InputError("Give two items, or none for every pair.")
        a, b = locate([str(label_of(item_a)), str(label_of(item_b))], items)
        return self._by_cluster(
            lambda rho: (rho[:, :, [a], None] < rho[:, :, [b], None]).mean(axis=0),
            item_a=[items[a]],
            item_b=[items[b]],
        )

    def rankers(self) -> pl.DataFrame:
        """A row per ranker: its most probable cluster, that probability, and quality if the model has it."""
        shares = self.results.shares(self.data)
        columns = {"ranker": self.data.labels, "cluster": shares.argmax(1) + 1, "probability": shares.max(1)}
        if self.results.quality is not None:
            columns["quality"] = pl.Series(self.results.quality).fill_nan(None)
        if self.data.n_rankers > self.data.n_rows:
            columns["count"] = self.data.entries.count
        return pl.DataFrame(columns)

    def membership(self) -> pl.DataFrame:
        """ranker, cluster, probability, for every ranker and cluster."""
        shares = self.results.shares(self.data)
        return summaries.grid(shares, "probability", ranker=self.data.labels, cluster=self.results.clusters)

    def summary(self, *, level: float = 0.95) -> pl.DataFrame:
        """The parameters other than ranks: parameter, cluster, label, mean, sd, lower, upper, r_hat, ess.

        Args:
            level: The probability between `lower` and `upper`.
        """
        names = [name for name in self.draws if name != "rho"]
        parts = summaries.series(self.results, names, self.results.labels(self.data))
        table = pl.concat(summaries.moments(keys, values, _level(level)) for keys, values in parts)
        checks = self.results.diagnostics.drop("chains_moving")
        table = table.join(
            checks, ["parameter", "cluster", "label"], "left", nulls_equal=True, maintain_order="left"
        )
        if not (resampled := self.results.resampled):
            return table
        tails = [(1 - level) / 2, (1 + level) / 2]
        each = (resampled.get(name, np.nan * self.draws[name][0, :1]) for name in names)
        flat = (own.reshape(len(own), -1).astype(np.float64) for own in each)
        sd, lower, upper = np.hstack(
            [np.vstack([own.std(axis=0), np.quantile(own, tails, axis=0)]) for own in flat]
        )
        ends = {"resampled_sd": sd, "resampled_lower": lower, "resampled_upper": upper}
        return table.with_columns(pl.Series(name, own, nan_to_null=True) for name, own in ends.items())

    def diagnostics(self) -> pl.DataFrame:
        """parameter, cluster, label, r_hat, ess, chains_moving. A value that never changed has nulls."""
        return self.results.diagnostics.clone()

    def _by_cluster(self, share: Callable[[np.ndarray], np.ndarray], **axes: Any) -> pl.DataFrame:
        table = summaries.grid(
            share(self.results.pooled_rho), "probability", cluster=self.results.clusters, **axes
        )
        if "rho" not in self.results.resampled:
            return table
        return table.with_columns(resampled_probability=share(self.results.resampled["rho"]).ravel())


def _level(level: float) -> float:
    if positive("level", level) >= 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)
