"""`Fit`: a posterior, and the questions that it answers."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from raysamplers.data.answers import locate
from raysamplers.data.rankings import Rankings
from raysamplers.data.tables import label_of
from raysamplers.engine.contract import Snapshot
from raysamplers.errors import InputError
from raysamplers.options import choice, positive, whole
from raysamplers.posterior import display, prediction, storing, summaries
from raysamplers.posterior.course import Course
from raysamplers.posterior.folder import claim
from raysamplers.posterior.results import Results
from raysamplers.posterior.verdicts import Judgement, as_table


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `model.fit`. Ranks and cluster numbers start at 1; tables are Polars frames."""

    model: Any
    data: Rankings
    settings: dict[str, int]
    """chains, warmup, draws, thin and seed, with which `model.fit` repeats the run."""
    _results: Results
    _diagnostics: pl.DataFrame
    _snapshot: Snapshot | None
    _course: Course | None = None

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Arrays of shape (chain, draw, ...). Item axes follow `data.items`."""
        return self._results.draws

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """The summaries that only this model has, by name."""
        return self._results.tables

    @property
    def acceptance(self) -> dict[str, float]:
        """For each kind of move, the share that changed the state after warm-up."""
        return self._results.acceptance

    @property
    def details(self) -> dict[str, Any]:
        """How the fit was made: the plan, its rounds, why it stopped, the time taken, and so on."""
        return self._results.details

    @property
    def notes(self) -> list[str]:
        """Sentences that help to read the result."""
        return self._results.notes

    @property
    def verdict(self) -> str:
        """Whether to trust the fit, in one line: the worst of `verdicts()`."""
        return str(self._judgement.overall())

    @property
    def warnings(self) -> list[str]:
        """The reasons to distrust the fit, and their remedies. Empty if it converged."""
        return self._judgement.warnings()

    def verdicts(self) -> pl.DataFrame:
        """output, verdict, r_hat, ess: the consensus, a mixture's clusters, the parameters, the predictions."""
        return as_table(self._judgement.outputs())

    def consensus(self, method: str = "cp", *, level: float = 0.95, chain: int | None = None) -> pl.DataFrame:
        """Each cluster's items, best first: cluster, rank, item, lower, upper, mean_rank, probability.

        `method` is "cp" (cumulative probability) or "map" (the most frequent order). `lower` and `upper`
        bound the item's rank at the given `level`; `probability` is that of this rank or a better one.
        `chain`, from 1, uses one chain alone.
        """
        choice("method", method, ("cp", "map"))
        rho = self._rho
        if chain is not None:
            if whole("chain", chain) > self.settings["chains"]:
                raise InputError(f"chain must be from 1 to {self.settings['chains']}, not {chain}.")
            rho = self.draws["rho"][chain - 1]
        return summaries.consensus(rho, self.data.items, method, _level(level))

    def rank_probabilities(self) -> pl.DataFrame:
        """cluster, item, rank, probability."""
        shares = summaries.rank_counts(self._rho) / len(self._rho)
        ranks = range(1, self.data.n_items + 1)
        return summaries.grid(shares, "probability", cluster=self._clusters, item=self.data.items, rank=ranks)

    def top_k(self, k: int) -> pl.DataFrame:
        """cluster, item, and the probability that the item is among the consensus's best `k`; highest first."""
        shares = (self._rho <= min(whole("k", k), self.data.n_items)).mean(axis=0)
        table = summaries.grid(shares, "probability", cluster=self._clusters, item=self.data.items)
        return table.sort("cluster", "probability", descending=[False, True], maintain_order=True)

    def before(self, item_a: Any = None, item_b: Any = None) -> pl.DataFrame:
        """cluster, item_a, item_b, and the probability that the consensus has item_a before item_b.

        Without arguments, it gives every pair.
        """
        items, rho = self.data.items, self._rho
        if item_a is None and item_b is None:
            shares = summaries.precedence(rho)
            table = summaries.grid(shares, "probability", cluster=self._clusters, item_a=items, item_b=items)
            return table.filter(pl.col("item_a") != pl.col("item_b"))
        if item_a is None or item_b is None:
            raise InputError("Give two items, or none for every pair.")
        a, b = locate([str(label_of(item_a)), str(label_of(item_b))], items)
        shares = (rho[:, :, a] < rho[:, :, b]).mean(axis=0)[:, None, None]
        return summaries.grid(
            shares, "probability", cluster=self._clusters, item_a=[items[a]], item_b=[items[b]]
        )

    def rankers(self) -> pl.DataFrame:
        """A row per ranker: its most probable cluster, that probability, and quality if the model has it."""
        shares = self._membership
        columns = {"ranker": self.data._labels, "cluster": shares.argmax(1) + 1, "probability": shares.max(1)}
        if self._results.quality is not None:
            columns["quality"] = pl.Series(self._results.quality).fill_nan(None)
        if self.data.n_rankers > self.data._rows:
            columns["count"] = self.data._entries.count
        return pl.DataFrame(columns)

    def membership(self) -> pl.DataFrame:
        """ranker, cluster, probability, for every ranker and cluster."""
        clusters = range(1, self._membership.shape[1] + 1)
        return summaries.grid(self._membership, "probability", ranker=self.data._labels, cluster=clusters)

    def summary(self, *, level: float = 0.95) -> pl.DataFrame:
        """The parameters other than ranks: parameter, cluster, label, mean, sd, lower, upper, r_hat, ess."""
        names = [name for name in self.draws if name != "rho"]
        parts = summaries.series(self._results, names, self._labels)
        table = pl.concat(summaries.moments(keys, values, _level(level)) for keys, values in parts)
        checks = self._diagnostics.drop("chains_moving")
        return table.join(
            checks, ["parameter", "cluster", "label"], "left", nulls_equal=True, maintain_order="left"
        )

    def diagnostics(self) -> pl.DataFrame:
        """parameter, cluster, label, r_hat, ess, chains_moving. A value that never changed has nulls."""
        return self._diagnostics.clone()

    def predict(
        self, pairs: Any, *, data: Rankings | None = None, samples: int = 1000, seed: int | None = None
    ) -> pl.DataFrame:
        """`pairs` (ranker, item_a, item_b) with the `probability` that the ranker prefers item_a.

        The rankers are those of the fit, or those of `data`. Without a ranker column, the answer is for a
        ranker of whom nothing is known. Each probability rests on `samples` imputed rankings.
        """
        return prediction.predict(prediction.Imputer(self, data, samples, seed), pairs)

    def recommend(
        self,
        k: int = 10,
        *,
        rankers: list[Any] | None = None,
        data: Rankings | None = None,
        samples: int = 200,
        seed: int | None = None,
    ) -> pl.DataFrame:
        """Each ranker's best `k` unseen items: ranker, rank, item, probability, mean_rank.

        `probability` is that of being among the ranker's best `k` unseen items, and `mean_rank` is among
        all items. `rankers` chooses some of the rankers of the fit, or of `data`.
        """
        return prediction.recommend(prediction.Imputer(self, data, samples, seed), whole("k", k), rankers)

    def plot(self, kind: str = "consensus", **options: Any) -> Any:
        """A matplotlib figure. docs/plots.md lists the kinds and their options."""
        from raysamplers.report.plots import plot_fit

        return plot_fit(self, kind, **options)

    def report(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Writes one self-contained HTML file: the answer, whether to trust it, plots, tables and settings."""
        from raysamplers.report.page import write_report

        return write_report(self, path, overwrite=overwrite)

    def to_arviz(self) -> Any:
        """The draws as an `xarray.DataTree` in ArviZ's schema, with labelled dimensions."""
        from raysamplers.posterior.export import to_arviz

        return to_arviz(self)

    def save(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Writes a run folder, which `raysamplers.load` opens and `raysamplers.resume` continues."""
        with claim(path, overwrite=overwrite) as folder:
            storing.write_fit(folder, self)
        return Path(path)

    def __repr__(self) -> str:
        return display.as_text(display.fit_page(self))

    def _repr_html_(self) -> str:
        from raysamplers.report.page import notebook_view

        return notebook_view(self)

    @property
    def _judgement(self) -> Judgement:
        return Judgement(self._diagnostics, self._results)

    @property
    def _rho(self) -> np.ndarray:
        return self.draws["rho"].reshape(-1, *self.draws["rho"].shape[2:])

    @property
    def _clusters(self) -> range:
        return range(1, self.draws["rho"].shape[2] + 1)

    @property
    def _membership(self) -> np.ndarray:
        shares = self._results.membership
        return np.ones((self.data._rows, 1)) if shares is None else shares

    @property
    def _cluster_shares(self) -> np.ndarray:
        """Each cluster's share of the rankers."""
        return np.asarray(self.data._entries.count @ self._membership / self.data.n_rankers)

    @property
    def _labels(self) -> dict[str, list[str]]:
        return axis_labels(self.data, self._results)


def axis_labels(data: Rankings, results: Results) -> dict[str, list[str]]:
    """The labels of each labelled axis of the draws."""
    by_ranker = any("ranker" in dims for dims in results.dims.values())
    return {"item": data.items, **({"ranker": data.rankers} if by_ranker else {}), **results.coords}


def _level(level: float) -> float:
    if positive("level", level) >= 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)
