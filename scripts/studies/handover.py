"""Shares, personal scores, careless people and gene lists, against planted truths.

python -m scripts.studies.handover [surveys] [genes]
"""

import sys
import time

import numpy as np
import polars as pl
from scipy.stats import beta, mannwhitneyu

import raysamplers as rs
from scripts.benchmarks.common import QUIET, header, row

ITEMS, GENES = 12, 20_000


def survey(
    seed: int, people: int = 600, careless: float = 0.1
) -> tuple[pl.DataFrame, np.ndarray, np.ndarray]:
    """Two camps of somewhat different people do 12 tasks of four. Returns those, the scores, and who guessed."""
    rng = np.random.default_rng(seed)
    scores = rng.normal(0, 1.2, (2, ITEMS))[(rng.random(people) < 0.4).astype(int)] + rng.normal(
        0, 0.4, (people, ITEMS)
    )
    guessed, shown = (
        rng.random(people) < careless,
        rng.random((people, 4, ITEMS)).argsort().reshape(people, 12, 4),
    )
    liking = rng.normal(np.take_along_axis((scores * ~guessed[:, None])[:, None], shown, 2))
    value = 1 * (liking == liking.max(axis=2, keepdims=True)) - (liking == liking.min(axis=2, keepdims=True))
    person, task, _ = np.indices(shown.shape).reshape(3, -1)
    return (
        pl.DataFrame({"id": person, "task": task, "item": shown.ravel(), "value": value.ravel()}),
        scores,
        guessed,
    )


def surveys() -> None:
    header("Seed", "Model", "Largest error of a share", "Covered", "Correlation of scores", "AUC", "Seconds")
    for seed in (1, 2, 3):
        table, scores, guessed = survey(seed)
        fit, rng = rs.fit(rs.read(table), **QUIET), np.random.default_rng(0)
        first = rng.normal(scores * ~guessed[:, None], size=(500, *scores.shape)).argmax(axis=2)
        shares = fit.shares().sort(pl.col("item").cast(int))
        truth = np.bincount(first.ravel(), minlength=ITEMS) / first.size
        own = (
            fit.personal_scores()
            .sort(pl.col("ranker", "item").cast(int))["mean"]
            .to_numpy()
            .reshape(-1, ITEMS)
        )
        planted, quality = scores - scores.mean(axis=1, keepdims=True), fit.rankers()["quality"].to_numpy()
        row(
            seed,
            repr(fit.model),
            np.abs(shares["mean"].to_numpy() - truth).max(),
            f"{((shares['lower'].to_numpy() <= truth) & (truth <= shares['upper'].to_numpy())).sum()} of {ITEMS}",
            np.corrcoef(own[~guessed].ravel(), planted[~guessed].ravel())[0, 1],
            mannwhitneyu(quality[~guessed], quality[guessed]).statistic / guessed.sum() / (~guessed).sum(),
            fit.details["seconds"]["total"],
        )


def gene_lists(
    seed: int, true: int = 200, total: int = GENES, listed: int = 500, studies: int = 5
) -> pl.DataFrame:
    """The first genes are the true ones, with effects from 1.5 to 3.5 under standard normal noise."""
    rng = np.random.default_rng(seed)
    effect = np.pad(rng.uniform(1.5, 3.5, true), (0, total - true))
    tops = np.argsort(-rng.normal(effect, size=(studies, total)))[:, :listed]
    study, rank = np.indices(tops.shape).reshape(2, -1)
    return pl.DataFrame({"ranker": study, "item": tops.ravel(), "rank": rank + 1})


def robust_rank_aggregation(table: pl.DataFrame) -> np.ndarray:
    """The genes at a false discovery rate of 5%, by Kolde and others (2012) and then Benjamini and Hochberg."""
    ranks = np.ones((GENES, studies := table["ranker"].n_unique()))
    ranks[table["item"], table["ranker"]] = table["rank"] / GENES
    at = np.arange(1, studies + 1)
    p = np.minimum(studies * beta.cdf(np.sort(ranks), at, studies + 1 - at).min(axis=1), 1)
    passed = np.flatnonzero(np.sort(p) <= 0.05 * np.arange(1, GENES + 1) / GENES)
    return np.argsort(p)[: passed.max(initial=-1) + 1]


def genes() -> None:
    header(
        "True genes", "Seed", "True found", "False found", "RRA's true", "RRA's false", "Seconds", "Verdict"
    )
    for true in (200, 0):
        for seed in range(1, 11):
            table, began = gene_lists(seed, true), time.perf_counter()
            fit = rs.fit(rs.read(table, universe=GENES), **QUIET)
            seconds, found = (
                time.perf_counter() - began,
                fit.tables["relevance"].filter(pl.col("fdr") <= 0.05)["item"],
            )
            counts = [
                int(((own < true) == side).sum())
                for own in (found.cast(int).to_numpy(), robust_rank_aggregation(table))
                for side in (True, False)
            ]
            row(true, seed, *counts, seconds, fit.verdict)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("surveys", "genes"):
        {"surveys": surveys, "genes": genes}[name]()
