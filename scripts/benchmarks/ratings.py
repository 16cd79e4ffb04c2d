"""Personal scores on ratings, beside myfm's ordered probit (`pip install myfm`).

    python scripts/benchmarks/ratings.py [films] [million] [large] [factors]

Four ratings of each user are hidden. Accuracy and its log loss are for two hidden films that were rated differently.
"""

import json
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import polars as pl
from common import QUIET, header, public, row
from scipy.sparse import csr_matrix

import raysamplers as rs

HIDDEN, FACTORS = 4, 10
MEASURES = "Accuracy", "Log loss of the order", "RMSE", "Log loss of the rating"


def movielens() -> pl.DataFrame:
    table = pl.read_csv(public("ml-latest-small") / "ratings.csv")
    return table.select(ranker="userId", item="movieId", rating="rating")


def simulated(users: int, films: int, ratings: int) -> pl.DataFrame:
    """Stars from twelve factors of falling weight. Users and films differ in activity as MovieLens's do."""
    rng, parts = np.random.default_rng(0), []
    traits = rng.normal(0, 0.3 / np.sqrt(np.arange(1, 13)), (films, 12))
    general, popularity = rng.normal(0, 0.55, films), np.cumsum(1 / (np.arange(films) + films / 30))
    sizes = rng.lognormal(0, 1, users)
    sizes = np.minimum(20 + sizes * (ratings / users - 20) / sizes.mean(), films // 2).round().astype(int)
    for user, size in enumerate(sizes):
        drawn = np.searchsorted(popularity, rng.random(4 * size) * popularity[-1])
        item = drawn[np.sort(np.unique(drawn, return_index=True)[1])[:size]]
        z = general[item] + traits[item] @ rng.normal(size=12) + rng.normal(size=len(item))
        cuts = np.array([-2.2, -1.3, -0.2, 1.0]) * rng.lognormal(0, 0.2) + rng.normal(0, 0.5)
        parts.append(np.array([np.full(len(item), user), item, 1 + np.searchsorted(cuts, z)], np.int32))
    return pl.DataFrame(dict(zip(("ranker", "item", "rating"), np.hstack(parts), strict=True)))


def split(table: pl.DataFrame, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    lot = pl.lit(pl.Series(np.random.default_rng(seed).random(table.height)))
    table = table.with_columns(lot=lot)
    hidden = (pl.col("lot").rank().over("ranker") <= HIDDEN) & (pl.len().over("ranker") >= 2 * HIDDEN)
    return table.filter(~hidden).drop("lot"), table.filter(hidden).drop("lot")


def ours(
    table: pl.DataFrame, seed: int, sweeps: int, factors: int = FACTORS, chains: int = 1
) -> tuple[np.ndarray, float]:
    """The chances (hidden rating, level), and the CPU seconds from the table to those."""
    (known, hidden), began = split(table, seed), time.process_time()
    data = rs.Rankings.from_ratings(known, table["item"].unique().sort())
    length = {"chains": chains, "warmup": sweeps // 3, "draws": sweeps - sweeps // 3}
    fit = rs.Thurstone(factors=factors).fit(data, **length, **QUIET)
    return fit.predict_ratings(hidden).select("^probability_.*$").to_numpy(), time.process_time() - began


def peers(table: pl.DataFrame, seed: int, sweeps: int) -> tuple[np.ndarray, float]:
    import myfm

    (known, hidden), began = split(table, seed), time.process_time()
    users, films, levels = (np.unique(column) for column in table)

    def indicators(some: pl.DataFrame) -> csr_matrix:
        at = np.column_stack(
            [users.searchsorted(some["ranker"]), len(users) + films.searchsorted(some["item"])]
        )
        shape = some.height, len(users) + len(films)
        return csr_matrix((np.ones(at.size), at.ravel(), np.arange(0, at.size + 1, 2)), shape)

    model, options = (
        myfm.MyFMOrderedProbit(FACTORS),
        {"n_iter": sweeps, "n_kept_samples": sweeps - sweeps // 3},
    )
    model.fit(
        indicators(known),
        levels.searchsorted(known["rating"]),
        group_shapes=[len(users), len(films)],
        **options,
    )
    return model.predict_proba(indicators(hidden)), time.process_time() - began


def bets(hidden: pl.DataFrame, chances: np.ndarray) -> np.ndarray:
    """For each pair of hidden films with different ratings, the chance given to the true order."""
    own = hidden.with_row_index()
    a, b = own.join(own, "ranker").filter(pl.col("rating") > pl.col("rating_right"))["index", "index_right"]
    below = chances.cumsum(axis=1) - chances
    right, wrong = (chances[a] * below[b]).sum(axis=1), (chances[b] * below[a]).sum(axis=1)
    return right / (right + wrong)


def measures(table: pl.DataFrame, seed: int, chances: np.ndarray) -> np.ndarray:
    hidden, levels = split(table, seed)[1], np.unique(table["rating"])
    order, rating = bets(hidden, chances), hidden["rating"].to_numpy()
    given = chances[np.arange(len(rating)), levels.searchsorted(rating)]
    error = np.sqrt(np.square(chances @ levels - rating).mean())
    return np.array([(order > 0.5).mean(), -np.log(order).mean(), error, -np.log(given).mean()])


def miscalibration(predicted: np.ndarray, happened: np.ndarray, bins: int) -> str:
    """The largest and the mean gap between stated and observed frequency, over bins of equal size."""
    parts = np.array_split(np.argsort(predicted), bins)
    gaps = np.abs([(predicted[own] - happened[own]).mean() for own in parts])
    return f"{gaps.max():.3f} ({gaps.mean():.3f})"


def films() -> None:
    table, seeds = movielens(), range(5)
    header("All films, five splits", *MEASURES, "Calibration of orders", "Of ratings", "CPU s")
    for name, method in (("raysamplers", partial(ours, chains=4)), ("myfm", peers)):
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            found = list(pool.map(method, [table] * 5, seeds, [300] * 5))
        each = np.array([measures(table, seed, found[seed][0]) for seed in seeds])
        hidden = [split(table, seed)[1] for seed in seeds]
        order = np.concatenate([bets(hidden[seed], found[seed][0]) for seed in seeds])
        given = pl.concat(hidden)["rating"].to_numpy()[:, None] == np.unique(table["rating"])
        orders = miscalibration(np.maximum(order, 1 - order), order > 0.5, 5)
        levels = miscalibration(np.concatenate([own for own, _ in found]).ravel(), given.ravel(), 10)
        row(
            name,
            *(f"{own:.3f}" for own in each.mean(axis=0)),
            orders,
            levels,
            np.mean([own for _, own in found]),
        )


def factors() -> None:
    table = movielens()
    header("Factors, two splits", *MEASURES)
    for count in (2, 10, 30):
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            found = pool.map(ours, [table] * 2, range(2), [300] * 2, [count] * 2)
            each = [measures(table, seed, chances) for seed, (chances, _) in enumerate(found)]
        row(count, *(f"{own:.3f}" for own in np.mean(each, axis=0)))


def million() -> None:
    table = simulated(6040, 3700, 1_000_000)
    header(f"{table.height:,} simulated ratings", "Sweeps", *MEASURES, "CPU s")
    ours(table.head(5000), 0, 9)  # compiles
    for name, method, sweeps in (
        *(("raysamplers", ours, own) for own in (30, 60, 120)),
        ("myfm", peers, 200),
    ):
        chances, seconds = method(table, 0, sweeps)
        row(name, sweeps, *(f"{own:.4f}" for own in measures(table, 0, chances)), seconds)


def large() -> None:
    header("Ratings", "Users", "Films", "Chains", "Seconds a sweep of all chains", "Peak GB")
    for users, chains in ((16_000, 4), (160_000, 4), (160_000, 1)):
        script = [sys.executable, __file__, "size", str(users), str(chains)]
        row(*json.loads(subprocess.run(script, capture_output=True, text=True, check=True).stdout))


def size(users: int, chains: int) -> None:
    data = rs.Rankings.from_ratings(simulated(users, 20_000, users * 157))
    rs.Thurstone(factors=FACTORS).fit(data.take(range(50)), 1, 1, 1, **QUIET)  # loads the kernels
    fit = rs.Thurstone(factors=FACTORS).fit(data, chains, warmup=2, draws=2, **QUIET)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    counts = [f"{own:,}" for own in (len(data.entries.item), users, data.n_items)]
    print(json.dumps([*counts, chains, fit.details["seconds"]["sweeps"] / 4, peak]))


if __name__ == "__main__":
    if sys.argv[1:2] == ["size"]:
        size(*map(int, sys.argv[2:]))
    else:
        for part in (films, factors, million, large):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part()
