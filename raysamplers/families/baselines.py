"""Quick aggregations to compare a model with: Borda counts, Markov chains and Plackett-Luce."""

import math

import numpy as np
import polars as pl

from raysamplers.data.limits import check_memory
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import checked, unpacked, without_ties
from raysamplers.data.storage import Entries
from raysamplers.data.tasks import one_task_each
from raysamplers.data.weights import as_counts
from raysamplers.kernels.constraints import PAIRS, POSITIONS
from raysamplers.kernels.jit import inline, kernel
from raysamplers.options import choice

METHODS = ("borda", "borda-median", "borda-geometric", "mc1", "mc2", "mc3", "plackett-luce")
_RESTART = 0.15  # a Markov chain's chance of a jump to any item, which makes it ergodic
_RIDGE = 1e-6  # keeps the log-worth of an item that never wins, or never loses, finite


def baseline(data: Rankings, method: str = "borda") -> pl.DataFrame:
    """The items by a simple count, best first: rank, item, score. Equal scores keep the order of `data.items`.

    Pairs without a winner are set aside.

    Args:
        data: From `read`, or a constructor of `Rankings`.
        method: "borda", "borda-median" and "borda-geometric" score an item by the mean, median or geometric mean of
            its ranks, so lower is better. "mc1", "mc2" and "mc3" give a stationary probability and "plackett-luce"
            a maximum-likelihood worth; these add up to 1, and higher is better.
    """
    return scored(usable(data), choice("method", method, METHODS))


def usable(data: Rankings) -> Rankings:
    """The data as a baseline takes it."""
    return as_counts(one_task_each(without_ties(checked(data), "which a baseline cannot use")), 1e-4)


def scored(data: Rankings, method: str) -> pl.DataFrame:
    """`baseline` for any data, even if it compares nothing."""
    if method.startswith("borda"):
        score = key = _borda(data, method)
    else:
        score = _plackett_luce(data) if method == "plackett-luce" else _markov(data, method)
        key = -np.log(score)
    order = np.argsort(key.round(9), kind="stable")
    columns = {"rank": np.arange(1, len(order) + 1), "item": pl.Series(data.items).gather(order)}
    return pl.DataFrame({**columns, "score": pl.Series(score[order]).fill_nan(None)})


def _borda(data: Rankings, method: str) -> np.ndarray:
    rank, weight = pl.col("rank"), pl.col("weight")
    half = weight.sum() / 2
    summary = {
        "borda": (rank * weight).sum() / weight.sum(),
        "borda-geometric": ((rank.log() * weight).sum() / weight.sum()).exp(),
        "borda-median": sum(
            rank.filter(past).min() for past in (weight.cum_sum() >= half, weight.cum_sum() > half)
        )
        / pl.lit(2),
    }[method]
    found, score = _ranks(data).group_by("item").agg(score=summary), np.full(data.n_items, np.nan)
    score[found["item"].to_numpy()] = found["score"].to_numpy()
    return score


def _ranks(data: Rankings) -> pl.DataFrame:
    """item, rank, weight: how many rankers give the item each expected rank among all items, sorted by rank."""
    n, entries = data.n_items, unpacked(data)
    entries = entries.with_columns(weight=data.entries.count[entries["row"].to_numpy()])
    unit = ["row", "group"] if "group" in entries.columns else ["row"]
    middle = pl.col("place") + (pl.len().over(*unit, "place") + 1) / 2
    is_pair, rank = pl.col("kind") == PAIRS, pl.col("rank")
    placed = entries.filter(pl.col("kind") == POSITIONS).with_columns(rank=middle)
    tiered = entries.filter(pl.col("kind") != POSITIONS, ~is_pair)
    games = pl.concat(
        entries.filter(is_pair).select("row", "weight", item=side, lost=lost)
        for lost, side in enumerate(("item", "place"))
    )
    # Every item gets the mean of a ranker's free positions, and the stated items then give it back.
    blanks = placed.filter(pl.len().over("row") < n).with_columns(
        rank=(n * (n + 1) / 2 - rank.sum().over("row")) / (n - pl.len().over("row"))
    )
    shared = blanks.unique("row").group_by("rank").agg(pl.sum("weight"))
    parts = [
        placed,
        shared.join(pl.DataFrame({"item": np.arange(n, dtype=np.int32)}), how="cross"),
        blanks.with_columns(-pl.col("weight")),
        tiered.with_columns(rank=middle * (n + 1) / (pl.len().over(unit) + 1)),
        games.group_by("row", "item").agg(
            pl.first("weight"), rank=(pl.sum("lost") + 1) * (n + 1) / (pl.len() + 2)
        ),
    ]
    totals = pl.concat(part.select("item", "rank", "weight") for part in parts).group_by("item", "rank").sum()
    return totals.filter(pl.col("weight") > 0).sort("rank", "item")


def _markov(data: Rankings, method: str) -> np.ndarray:
    """A walk proposes a random item, and moves to it if some, most or a random one of the rankers prefer it."""
    n = data.n_items
    check_memory(40.0 * n * n, f"The method {method}", 'Use "borda" or "plackett-luce".')
    losses = _losses(data.entries, n)
    share = losses / np.maximum(losses + losses.T, 1)
    step = {"mc1": share > 0, "mc2": share >= 0.5, "mc3": share}[method] / n
    step[np.diag_indices(n)] = 1 - step.sum(axis=1)
    visits = np.full(n, 1 / n)
    for _ in range(250):  # each step shrinks the error by 1 - _RESTART, so this reaches rounding error
        visits = (1 - _RESTART) * np.einsum("a,ab->b", visits, step) + _RESTART / n
    return visits


@inline
def _related(entries: Entries, first: int, second: int) -> bool:
    return len(entries.group) == 0 or entries.group[first] == entries.group[second]


@kernel
def _losses(entries: Entries, n: int) -> np.ndarray:
    """(a, b): how many rankers are known to put a behind b."""
    losses, item, place = np.zeros((n, n)), entries.item, entries.place
    for row, count in enumerate(entries.count):
        first, last = entries.start[row], entries.start[row + 1]
        blank = np.full(n, entries.kind[row] == POSITIONS and last - first < n)
        for e in range(first, last):
            blank[item[e]] = False
        for e in range(first, last):
            if entries.kind[row] == PAIRS:
                losses[place[e], item[e]] += count
                continue
            ahead = e - first
            for other in range(first, last):
                losses[item[e], item[other]] += count * (
                    place[other] < place[e] and _related(entries, e, other)
                )
                ahead -= other < e and place[other] == place[e]
            # A blank is known to be behind the item if no position before it is free, and likewise ahead.
            for other in range(n):
                if blank[other] and place[e] == ahead:
                    losses[other, item[e]] += count
                elif blank[other] and place[e] - ahead == n - (last - first):
                    losses[item[e], other] += count
    return losses


def _plackett_luce(data: Rankings) -> np.ndarray:
    from scipy.optimize import minimize
    from scipy.special import softmax

    def objective(log_worth: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = _luce_likelihood(data.entries, np.exp(log_worth))
        return _RIDGE * log_worth @ log_worth / 2 - value, _RIDGE * log_worth - slope

    start, options = np.zeros(data.n_items), {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 2000}
    found = minimize(objective, start, jac=True, bounds=[(-300, 300)] * len(start), options=options)
    return np.asarray(softmax(found.x))


@kernel
def _luce_likelihood(entries: Entries, worth: np.ndarray) -> tuple[float, np.ndarray]:
    """The log-likelihood and its gradient in the log-worths. Tied items are chosen from the same pool."""
    n, item, place = len(worth), entries.item, entries.place
    value, slope, blank = 0.0, np.zeros(n), np.zeros(n, np.bool_)
    pool = np.zeros(len(item))  # the worth from which each entry is chosen; zero if there is no choice
    for row, count in enumerate(entries.count):
        first, last = entries.start[row], entries.start[row + 1]
        if entries.kind[row] == PAIRS:
            for e in range(first, last):
                both = worth[item[e]] + worth[place[e]]
                value += count * math.log(worth[item[e]] / both)
                slope[item[e]] += count * worth[place[e]] / both
                slope[place[e]] -= count * worth[place[e]] / both
            continue
        top = entries.kind[row] == POSITIONS and first < last < first + n
        for e in range(first, last):
            top &= place[e] == e - first or (e > first and place[e] == place[e - 1])
        behind, end = 0.0, last
        if top:
            blank[:] = True
            blank[item[first:last]] = False
            behind = worth[blank].sum()
        while end > first:
            begin, total = end, behind
            while (
                begin > first and place[begin - 1] == place[end - 1] and _related(entries, begin - 1, end - 1)
            ):
                begin -= 1
                total += worth[item[begin]]
            pool[begin:end] = total if behind else 0.0
            behind, end = total if begin > first and _related(entries, begin - 1, begin) else 0.0, begin
        exposure, tier_end = 0.0, first
        for e in range(first, last):
            if e > first and not _related(entries, e - 1, e):
                exposure = 0.0
            while tier_end < last and place[tier_end] == place[e] and _related(entries, tier_end, e):
                if pool[tier_end]:
                    value += count * math.log(worth[item[tier_end]] / pool[tier_end])
                    slope[item[tier_end]] += count
                    exposure += count / pool[tier_end]
                tier_end += 1
            slope[item[e]] -= exposure * worth[item[e]]
        if top:
            for other in range(n):
                slope[other] -= blank[other] * exposure * worth[other]
    return value, slope
