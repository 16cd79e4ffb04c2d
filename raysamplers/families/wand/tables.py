"""WAND's own tables. `skill` is (draw, cluster, item) here, and adds up to 1 over the items."""

import numpy as np
import polars as pl

from raysamplers.families.shared import partitions
from raysamplers.posterior.summaries import evenly, grid, overall_order

_TREE_ITEMS, _TREE_COMPARISONS = 1000, 200_000_000
_LARGEST_K = 100


def overall(skill: np.ndarray, ranks: np.ndarray, items: list[str]) -> dict[str, pl.DataFrame]:
    """`overall` and `overall_top_k`, from the skills (draw, item) over all clusters and their ranks."""
    table, ks = overall_order(skill, ranks, items), range(1, min(len(items), _LARGEST_K) + 1)
    order = np.argsort(-skill.mean(axis=0), kind="stable")
    shares = np.array([(ranks <= k).mean(axis=0)[order] for k in ks])
    return {"overall": table, "overall_top_k": grid(shares, "probability", k=ks, item=table["item"])}


def tiers(skill: np.ndarray, counts: np.ndarray, items: list[str]) -> dict[str, pl.DataFrame]:
    """`tiers`, `tier_counts` and, unless the items are very many, `item_tree`."""
    from scipy.stats import rankdata

    n, parts = len(items), []
    for c in range(skill.shape[1]):
        own = skill[evenly(len(skill), max(_TREE_COMPARISONS // n**2, 200)), c]
        found = {"tier_counts": partitions.cluster_counts(counts[:, c]).rename({"n_clusters": "n_tiers"})}
        if n <= _TREE_ITEMS:
            found["item_tree"] = partitions.tree(partitions.together(own))
            labels = _cut(found["item_tree"])
        else:
            labels = partitions.central(rankdata(own, "dense", axis=1) - 1)
        found["tiers"] = tier_table(labels, skill[:, c].mean(axis=0), items)
        parts.append(found)
    return {name: by_cluster([part[name] for part in parts]) for name in parts[0]}


def by_cluster(tables: list[pl.DataFrame]) -> pl.DataFrame:
    """The clusters' tables as one, with a first column that numbers them from 1."""
    return pl.concat(
        table.select(pl.lit(c, pl.Int64).alias("cluster"), pl.all()) for c, table in enumerate(tables, 1)
    )


def tier_table(labels: np.ndarray, skill: np.ndarray, items: list[str]) -> pl.DataFrame:
    """tier, item for one cluster, best first."""
    table = pl.DataFrame({"label": labels, "skill": skill, "item": items})
    table = table.sort(
        pl.col("skill").mean().over("label"), "label", "skill", descending=True, maintain_order=True
    )
    return table.select(pl.col("label").rle_id().cast(pl.Int64).alias("tier") + 1, "item")


def _cut(tree: pl.DataFrame) -> np.ndarray:
    """The groups that last over the widest range of heights between 1/2 and 1."""
    from scipy.cluster.hierarchy import fcluster

    heights = np.maximum(np.concatenate([[0], tree["height"], [1]]), 0.5)
    widest = int(np.diff(heights).argmax())
    return np.asarray(fcluster(tree.to_numpy(), heights[widest : widest + 2].mean(), "distance"))
