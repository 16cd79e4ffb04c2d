"""Fits whose results are made up, to cover every kind of output at any size without sampling."""

import numpy as np
import polars as pl
from scipy.cluster.hierarchy import linkage

import raysamplers as rs
from raysamplers.fitting.fit import Fit
from raysamplers.posterior.diagnostics import diagnose
from raysamplers.posterior.results import Results
from raysamplers.posterior.summaries import grid

AWKWARD = [
    "<script>document.title='ran'</script>",
    '<img src="missing.png">',
    r"$\notacommand$ & $5",
    "寿司 🍣 हिन्दी",
    "שלום",
    "_tab\tand\x1b[31m\uffff",
    "{{ 7 * 7 }}",
    "a very long label " * 20,
]


class Mallows(rs.Mallows):
    """No kernel can read made-up draws, so its rankers answer at random."""

    def replicate(self, draws, asked):
        return (asked.rng.random(len(asked.mentions.row)) for _ in range(100))


def fit_of(data, results):
    chains, draws = results.draws["rho"].shape[:2]
    settings = {"chains": chains, "warmup": 0, "draws": draws, "thin": 1, "seed": 1}
    results.diagnostics = diagnose(results, results.labels(data))
    return Fit(Mallows(), data, settings, results)


def pairs(items, rankers):
    return rs.Rankings.from_pairs(
        pl.DataFrame({"ranker": rankers}).with_columns(winner=pl.lit(items[0]), loser=pl.lit(items[1])), items
    )


def with_orders(items, orders):
    """One cluster and two chains, whose draws are these orders of item numbers, in turn."""
    rho = (np.argsort(orders, axis=1) + 1).astype(np.int16)
    draws = {"rho": np.stack([rho, rho])[:, :, None], "alpha": np.ones((2, len(rho), 1))}
    results = Results(draws, {"rho": ["cluster", "item"], "alpha": ["cluster"]}, settled=True)
    return fit_of(pairs(items, ["only"]), results)


def with_everything(items, rankers, clusters, draws=30):
    """A fit with every agreed table, and one of its own. The items also name the covariates."""
    rng, n, numbers = np.random.default_rng(1), len(items), range(1, clusters + 1)
    score = rng.normal(0, 1, (clusters, n)) + rng.normal(0, 0.15, (2, draws, clusters, n))
    rho = ((-score).argsort().argsort() + 1).astype(np.int16)
    weights = np.linspace(2, 1, clusters)
    noise = rng.gumbel(size=(len(rankers), clusters)) + np.log(weights)
    membership = np.exp(3 * noise) / np.exp(3 * noise).sum(axis=1, keepdims=True)
    values = {
        "rho": rho,
        "alpha": rng.gamma(200, 0.02 * weights, (2, draws, clusters)),
        "tau": rng.dirichlet(100 * weights, (2, draws)),
        "n_clusters": clusters + rng.poisson(1, (2, draws)),
        "effect": rng.normal(0, 1, (2, draws, clusters, n)),
    }
    dims = {"rho": ["cluster", "item"], "alpha": ["cluster"], "tau": ["cluster"], "n_clusters": []}
    results = Results(values, {**dims, "effect": ["cluster", "covariate"]}, membership)
    results.coords, results.monitored = {"covariate": items}, ["alpha", "tau"]
    results.quality = np.append(np.nan, rng.gamma(3, 1, len(rankers) - 1))
    results.notes, results.warnings = [f"A note on {items[0]}."], [f"A warning on {items[0]}."]
    results.details = {"nested": {"label": items[0]}}

    def intervals(**axes):
        table = grid(score.mean(axis=(0, 1)), "mean", cluster=numbers, **axes)
        return table.with_columns(lower=pl.col("mean") - 0.3, upper=pl.col("mean") + 0.3)

    def tree(points):
        merges = linkage(points, "complete") if len(points) > 1 else np.empty((0, 4))
        merges[:, 2] /= merges[:, 2].max(initial=1e-9)
        table = pl.DataFrame(merges, ["left", "right", "height", "size"], orient="row")
        return table.with_columns(pl.exclude("height").cast(pl.Int64))

    leaves, rank = rankers[:200], pl.col("rank")
    sizes = [len(part) for part in np.array_split(np.arange(len(rankers)), len(leaves))]
    results.tables = {
        "scores": intervals(item=items),
        "effects": intervals(covariate=items),
        "overall": pl.DataFrame({"rank": range(1, n + 1), "item": items}).with_columns(
            lower=(rank - 1).clip(1), upper=(rank + 1).clip(1, n), mean_rank=rank * 1.0
        ),
        "relevance": pl.DataFrame({"item": items, "probability": np.linspace(1, 0, n) ** 9}),
        "cluster_counts": pl.DataFrame({"n_clusters": [clusters, clusters + 1], "probability": [0.7, 0.3]}),
        "tiers": intervals(item=items).select("cluster", "item", tier=(pl.col("mean") < 0).cast(int) + 1),
        "item_tree": pl.concat(tree(score[0, 0, c - 1, :, None]).with_columns(cluster=c) for c in numbers),
        "ranker_tree": tree(membership[:200]),
        "ranker_tree_leaves": pl.DataFrame({"leaf": range(len(leaves)), "ranker": leaves, "size": sizes}),
        "item_map": pl.DataFrame(
            {
                "item": items,
                "answers": range(n),
                "score": score[0, 0, 0],
                "direction_1": score[0, -1, -1][::-1],
            }
        ),
        "directions": pl.DataFrame(
            {"direction": 1, "share": 0.5, "end": ["low", "high"], "item": items[:2], "covariates": items[0]}
        ),
        "ranker_effects": intervals(item=items)
        .with_columns(covariate=pl.lit(items[-1]))
        .filter(cluster=1)
        .drop("cluster"),
        "cluster_covariates": intervals(covariate=items).with_columns(overall=0.0),
        "history": intervals(item=items).rename({"cluster": "time"}),
        "something_new": pl.DataFrame({items[0]: items}),
    }
    if len(rankers) <= 200:
        together = membership @ membership.T
        results.tables["coclustering"] = grid(together, "probability", ranker_a=rankers, ranker_b=rankers)
    return fit_of(pairs(items, rankers), results)


def huge():
    """200 items with long labels, 10 clusters and 100,000 rankers."""
    items = [
        f"The Extraordinarily Long Title of Film {k}, the Director's Cut ({1900 + k})" for k in range(200)
    ]
    items[0] = "Up"
    return with_everything(items, [f"respondent {k}" for k in range(100_000)], 10)
