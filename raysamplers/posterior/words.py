"""A fit in plain words."""

import math
from typing import Any

import numpy as np
import polars as pl

from raysamplers.posterior.summaries import FDR, leading
from raysamplers.posterior.tables import Posterior
from raysamplers.text import counted

Sentence = list[str]
"""Our words and users' labels in turn, starting with our words."""

CLEAREST = -pl.col("mean").abs() / (pl.col("upper") - pl.col("lower"))
"""Sorts effects whose covariates have different units."""

NO_ORDER = "Too diffuse to have an order."

_LEADERS, _MOST_CLUSTERS, _LONGEST_LISTING = 4, 10, 240
_NAMED = 8
_LEAST_DRIFT = 0.05  # a change in score that moves an even game by about one percent
_CLEAR, _PROBABLE, _CONTENDER = 0.95, 0.7, 0.15  # probabilities of being first


def share(value: float) -> str:
    """A percentage that is never rounded to all or nothing."""
    return "<1%" if value < 0.005 else ">99%" if 0.995 <= value < 1 else f"{value:.0%}"


def cluster_name(fit: Posterior, cluster: int) -> str:
    """`Cluster 2 (31% of rankers)`."""
    return f"Cluster {cluster} ({share(fit.results.cluster_shares(fit.data)[cluster - 1])} of rankers)"


def answer(fit: Posterior) -> tuple[list[Sentence], list[tuple[int, Sentence]]]:
    """The main findings, and a sentence for each of the heaviest clusters if there are several."""
    table, clusters, found = leading(fit.consensus()), len(fit.results.clusters), []
    if "relevance" in fit.tables:
        found.append(_relevant(leading(fit.tables["relevance"])))
        if "universe" in fit.details:
            return [_discovered(fit)], []
        if clusters == 1 and (fit.results.leading_rho == 1).mean(axis=0).max() < _PROBABLE:
            # The order among the relevant items is loose, or is no part of the model.
            return [*found, *_effects(fit)], []
    if clusters == 1:
        leaders, order = (
            fit.tables.get("leaderboard", table)["item"][:_LEADERS].to_list(),
            _order(fit, table, 1),
        )
        if fit.details.get("order") == "mean" and order[1::2] != leaders:
            found.append(_listing("The leaderboard begins ", leaders, "."))
        return [*found, order, *_effects(fit), *_terms(fit), *_drift(fit), *_directions(fit)], []
    if "overall" in fit.tables:
        leaders = fit.tables["overall"].sort("rank")["item"][:_LEADERS].to_list()
        found.append(_listing("Over all rankers, the order begins ", leaders, "."))
    words = f"The model divides the rankers into {clusters} clusters."
    found.append([words + (f" These are the largest {_MOST_CLUSTERS}." if clusters > _MOST_CLUSTERS else "")])
    found += _members(fit)
    own = fit.results.clusters[:_MOST_CLUSTERS]
    return found, [(cluster, _order(fit, table, cluster)) for cluster in own]


def trust(fit: Posterior) -> tuple[str, str]:
    """Whether to trust the fit: a headline and its reason."""
    if fit.warnings:
        return "Treat this answer with caution", "The run did not pass all its checks:"
    if fit.details.get("method") == "variational" and len(fit.results.clusters) > 1:
        return "This answer is an approximation", (
            "It comes from the best of several variational fits, which makes it look surer than it is."
        )
    chains = fit.draws["rho"].shape[0]
    agree = f"The {chains} chains agree" if chains > 1 else "The two halves of the only chain agree"
    return "The computation can be trusted", (
        f"{agree}, and there are enough draws. That checks the sampler, and not whether the rankers "
        "represent anyone else."
    )


def _order(fit: Posterior, table: pl.DataFrame, cluster: int) -> Sentence:
    """A cluster's leaders in the `consensus` table, claiming no more than the draws support."""
    if cluster in fit.results.orderless:
        return [NO_ORDER]
    most = _LEADERS if len(fit.results.clusters) <= 4 else 2
    leaders = table.filter(pl.col("cluster") == cluster).head(most)
    wins = (fit.results.leading_rho[:, cluster - 1] == 1).mean(axis=0)
    if wins.max() < _CONTENDER:
        high = table.filter(pl.col("cluster") == cluster, pl.col("mean_rank") <= fit.data.n_items / 4)
        if high.height:
            names = high.sort("mean_rank", maintain_order=True)["item"][: max(most, 3)].to_list()
            return _listing("No item is clearly first; those near the top include ", names, ".")
        return [f"No item is clearly first; none has a chance above {np.ceil(100 * wins.max()) / 100:.2f}."]
    if wins.max() < _PROBABLE:
        best = [at for at in np.argsort(-wins, kind="stable")[:most] if wins[at] >= wins.max() / 4]
        sentence = _listing(
            "No item is clearly first; the best chance is with ", [fit.data.items[at] for at in best], "."
        )
        sentence[2::2] = [f" ({wins[at]:.2f}){joint}" for at, joint in zip(best, sentence[2::2], strict=True)]
        return sentence
    odds = "above 0.99" if wins.max() >= 0.995 else f"{wins.max():.2f}"
    claim = f" {'comes' if wins.max() >= _CLEAR else 'probably comes'} first (probability {odds})"
    # An item whose rank could be almost anything is not worth a mention.
    firm = (leaders["upper"] - leaders["lower"])[1:] <= max(fit.data.n_items // 4, 2)
    leaders = leaders.head(1 + int(firm.cast(pl.Int64).cum_prod().sum()))
    first, *rest = leaders["item"].to_list()
    if not rest:
        return ["", first, f"{claim}; the next place is open."]
    doubt = "" if min(leaders["probability"]) >= _PROBABLE else ", with some doubt about the order"
    return ["", first, *_listing(f"{claim}, then ", rest, f"{doubt}.")]


def _relevant(table: pl.DataFrame) -> Sentence:
    likely = table.filter(pl.col("probability") > 0.5)["item"].to_list()
    if not likely:
        return ["No item is more likely relevant than not."]
    named = max(int((np.cumsum([len(label) + 2 for label in likely]) <= _LONGEST_LISTING).sum()), 1)
    verb, joint = "is" if len(likely) == 1 else "are", ", among them" if len(likely) > named else ":"
    words = f"Of {counted(table.height, 'item')}, {len(likely):,} {verb} probably relevant{joint} "
    return _listing(words, likely[:named], ".")


def _discovered(fit: Posterior) -> Sentence:
    found = fit.tables["relevance"].filter(pl.col("fdr") <= FDR)["item"].to_list()
    opening = f"Of {counted(fit.details['universe'], 'item')}, {len(found) or 'none'} stand{'s' * (len(found) < 2)} out"
    opening += f" at a false discovery rate of {FDR:.0%}"
    return (
        _listing(opening + (", led by " if len(found) > _NAMED else ": "), found[:_NAMED], ".")
        if found
        else [opening + "."]
    )


def _effects(fit: Posterior) -> list[Sentence]:
    """The largest covariate effects whose interval leaves out zero."""
    if "effects" not in fit.tables:
        return []
    table, found = leading(fit.tables["effects"]).sort(-pl.col("mean").abs(), maintain_order=True), []
    for clear, way in ((pl.col("lower") > 0, "better"), (pl.col("upper") < 0, "worse")):
        if names := table.filter(clear)["covariate"][:_LEADERS].to_list():
            found.append(_listing("Other things equal, items with higher ", names, f" rank {way}."))
    return found or [["No single covariate has a clear effect."]]


def _terms(fit: Posterior) -> list[Sentence]:
    """Ties and covariates, as chances in a contest between two items that are otherwise equal."""
    found, margin = [], float(fit.draws["margin"].mean()) if "margin" in fit.draws else 0.0
    if margin:
        found.append([f"Two equal items tie {share(math.erf(margin / 2))} of the time."])
    for name, mean, lower, upper in _rows(fit, "answer_effects", "covariate", "mean", "lower", "upper")[
        :_MOST_CLUSTERS
    ]:
        if lower <= 0 <= upper:
            found.append(["There is no clear effect of ", name, "."])
            continue
        unit = 1.0 if abs(mean) > 0.05 else 10.0 ** math.ceil(math.log10(0.05 / abs(mean)))
        wins, loses = (math.erfc((margin - way * unit * mean) / 2) / 2 for way in (1, -1))
        outcome = f"wins {share(wins)} of the time" + f" and loses {share(loses)}" * bool(margin)
        who = "the side at" if name == "home" and unit == 1 else f"an item with {unit:,.0f} more of"
        found.append([f"Against an equal, {who} ", name, f" {outcome}."])
    if "ranker_effects" in fit.tables:
        table = leading(fit.tables["ranker_effects"]).sort(CLEAREST, maintain_order=True)
        clear = table.filter((pl.col("lower") > 0) | (pl.col("upper") < 0))
        for name in clear["covariate"].unique(maintain_order=True)[:_LEADERS]:
            for side, way in ((pl.col("mean") > 0, "higher"), (pl.col("mean") < 0, "lower")):
                if items := clear.filter(side, covariate=name)["item"][:_LEADERS].to_list():
                    opening = "Other things equal, rankers with " + "more " * ("=" not in name)
                    found.append([opening, name, *_listing(" rank ", items, f" {way}.")])
        found += [] if clear.height else [["No covariate of the rankers clearly moves any item."]]
    return found


def _drift(fit: Posterior) -> list[Sentence]:
    """How much the scores change, beside how much the items differ for good."""
    if "drift_sd" not in fit.draws:
        return []
    moving = fit.draws["drift_sd"] ** 2
    part = moving / (moving + fit.draws["constant"].var(axis=2))
    if np.quantile(fit.draws["drift_sd"], 0.025) < _LEAST_DRIFT:
        return [["There is no clear sign that strength changes with time."]]
    unit = " days" * fit.tables["history"]["time"].dtype.is_temporal()
    time = math.log(2) * np.median(fit.draws["drift_time"])
    half = f"{float(f'{time:.2g}'):,g}{unit}"
    return [
        [
            f"Form makes up {share(part.mean())} of the differences between items, and half of it fades in {half}."
        ]
    ]


def _members(fit: Posterior) -> list[Sentence]:
    """The covariates in which a cluster clearly exceeds the whole sample."""
    found, rows = [], _rows(fit, "cluster_covariates", "cluster", "covariate", "lower", "overall")
    for cluster in fit.results.clusters[:_MOST_CLUSTERS]:
        if names := [name for own, name, lower, overall in rows if own == cluster and lower > overall]:
            found.append(_listing(f"Cluster {cluster} is above average in ", names[:_LEADERS], "."))
    return found or [["No covariate of the rankers clearly sets a cluster apart."]] * bool(rows)


def _rows(fit: Posterior, table: str, *columns: str) -> list[tuple[Any, ...]]:
    return leading(fit.tables[table]).select(columns).rows() if table in fit.tables else []


def _directions(fit: Posterior) -> list[Sentence]:
    """What the first two directions of taste separate."""
    if "directions" not in fit.tables:
        return []
    table = (
        fit.tables["directions"].group_by("direction", "end", maintain_order=True).agg(pl.col("item").head(2))
    )
    ends, found = table["item"].to_list(), []
    for opening, low, high in zip(
        ("Tastes differ most", "Next, they differ"), ends[::2], ends[1::2], strict=False
    ):
        first = _listing(f"{opening} between those who favour ", low, "")
        found.append([*first[:-1], *_listing(", and those who favour ", high, ".")])
    return found


def _listing(before: str, labels: list[str], after: str) -> Sentence:
    after = "" if after == "." and labels and labels[-1].endswith(".") else after
    joints = [*[", "] * (len(labels) - 2), " and ", after][-len(labels) :]
    return [before, *(part for pair in zip(labels, joints, strict=True) for part in pair)]
