"""A fit in plain words."""

import numpy as np
import polars as pl

from raysamplers.posterior.fit import Fit
from raysamplers.text import counted

Sentence = list[str]
"""Our words and users' labels in turn, starting with our words."""

_LEADERS, _MOST_CLUSTERS, _MOST_RELEVANT = 4, 10, 10


def cluster_shares(fit: Fit) -> np.ndarray:
    """Each cluster's share of the rankers."""
    return np.asarray(fit.data._entries.count @ fit._membership / fit.data.n_rankers)


def share(value: float) -> str:
    """A percentage that is never rounded to all or nothing."""
    return "<1%" if value < 0.005 else ">99%" if 0.995 <= value < 1 else f"{value:.0%}"


def cluster_name(fit: Fit, cluster: int) -> str:
    """`Cluster 2: 31% of rankers`."""
    return f"Cluster {cluster}: {share(cluster_shares(fit)[cluster - 1])} of rankers"


def answer(fit: Fit) -> tuple[list[Sentence], list[tuple[int, Sentence]]]:
    """The main findings, and a sentence for each of the heaviest clusters if there are several."""
    table, clusters, found = fit.consensus(), len(fit._clusters), []
    if "relevance" in fit.tables:
        found.append(_relevant(fit.tables["relevance"]))
    if clusters == 1:
        return [*found, _order(table)], []
    if "overall" in fit.tables:
        leaders = fit.tables["overall"].sort("rank")["item"][:_LEADERS].to_list()
        found.append(_listing("Over all rankers, the order begins ", leaders, "."))
    words = f"The model divides the rankers into {clusters} clusters, each with its own order."
    found.append([words + (f" These are the largest {_MOST_CLUSTERS}." if clusters > _MOST_CLUSTERS else "")])
    own = fit._clusters[:_MOST_CLUSTERS]
    return found, [(cluster, _order(table.filter(pl.col("cluster") == cluster))) for cluster in own]


def trust(fit: Fit) -> tuple[str, str]:
    """Whether to trust the fit: a headline and its reason."""
    if fit.warnings:
        return "Do not rely on this answer yet", "The run did not pass its checks:"
    chains = fit.draws["rho"].shape[0]
    agree = f"The {chains} chains agree" if chains > 1 else "The two halves of the only chain agree"
    return "The computation can be trusted", (
        f"{agree}, and there are enough draws. That checks the sampler, not whether the model suits the data or "
        "the rankers represent anyone else."
    )


def _order(table: pl.DataFrame) -> Sentence:
    """One cluster's leaders, from its rows of `consensus`, where the first row is the likeliest winner."""
    first, *rest = table["item"][:_LEADERS].to_list()
    chance = table["probability"][0]
    odds = "probability " + (
        "above 0.99" if chance >= 0.995 else "below 0.01" if chance < 0.005 else f"{chance:.2f}"
    )
    if chance < 0.5:
        return ["No item is clearly first; ", first, f" has the best chance ({odds})."]
    # The order of items whose rank could be almost anything is not worth a mention.
    firm = (table["upper"] - table["lower"])[1:_LEADERS] <= max(table.height // 2, 2)
    rest = rest[: int(firm.cast(pl.Int64).cum_prod().sum())]
    verb = "comes first" if chance >= 0.9 else "probably comes first"
    return ["", first, *(_listing(f" {verb} ({odds}), then ", rest, ".") if rest else [f" {verb} ({odds})."])]


def _relevant(table: pl.DataFrame) -> Sentence:
    likely = table.filter(pl.col("probability") > 0.5)["item"].to_list()
    if not likely:
        return ["No item is more likely relevant than not."]
    words = f"Of {counted(table.height, 'item')}, {len(likely):,} {'is' if len(likely) == 1 else 'are'} probably relevant"
    return _listing(
        words + (", among them " if len(likely) > _MOST_RELEVANT else ": "), likely[:_MOST_RELEVANT], "."
    )


def _listing(before: str, labels: list[str], after: str) -> Sentence:
    joints = [*[", "] * (len(labels) - 2), " and ", after][-len(labels) :]
    return [before, *(part for pair in zip(labels, joints, strict=True) for part in pair)]
