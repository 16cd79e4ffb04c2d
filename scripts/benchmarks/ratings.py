"""Personal scores on ratings, beside myfm's ordered probit (`pip install myfm`).

    python scripts/benchmarks/ratings.py [films] [recommending] [factors] [million] [defaults [small] [1m] [25m]]

Four ratings of each user are hidden. Accuracy and its log loss are for two hidden films that were rated differently.
"""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl
from common import QUIET, header, public, row, simulated_ratings, timed
from scipy.sparse import csr_matrix

import raysamplers as rs

HIDDEN, FACTORS = 4, 10
PENALTIES = 30, 60, 100, 150, 250, 500
SIZES = {
    "small": (0, 0, 0),
    "1m": (6040, 3700, 1_000_000),
    "25m": (162_000, 59_000, 25_000_000),
}  # users, films, ratings
MEASURES = "Accuracy", "Log loss of the order", "RMSE", "Log loss of the rating"


def movielens() -> pl.DataFrame:
    table = pl.read_csv(public("ml-latest-small") / "ratings.csv")
    return table.select(ranker="userId", item="movieId", rating="rating")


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
    table = simulated_ratings(6040, 3700, 1_000_000)
    header(f"{table.height:,} simulated ratings", "Sweeps", *MEASURES, "CPU s")
    ours(table.head(5000), 0, 9)  # compiles
    for name, method, sweeps in (
        *(("raysamplers", ours, own) for own in (30, 60, 120)),
        ("myfm", peers, 200),
    ):
        chances, seconds = method(table, 0, sweeps)
        row(name, sweeps, *(f"{own:.4f}" for own in measures(table, 0, chances)), seconds)


def recommending() -> None:
    """A fifth of the ratings are hidden. A hit is a hidden film with four stars or more."""
    table, found = movielens(), []
    users, titles = (np.unique(table[name]) for name in ("ranker", "item"))

    def likes(some: pl.DataFrame, least: float) -> np.ndarray:
        cells = users.searchsorted(some["ranker"]), titles.searchsorted(some["item"])
        return csr_matrix((some["rating"].to_numpy() >= least, cells), (len(users), len(titles))).toarray()

    for seed in range(5):
        hidden = np.random.default_rng(seed).random(table.height) < 0.2
        known, hits = table.filter(~hidden), likes(table.filter(hidden), 4)
        fit = rs.Thurstone(factors=FACTORS).fit(rs.Rankings.from_ratings(known, titles), 1, 100, 200, **QUIET)
        tops = []
        for by in ("liked", "score"):
            best = fit.recommend(10, by=by, rankers=list(users), samples=50)["item"].cast(int)
            tops.append(titles.searchsorted(best).reshape(-1, 10))
        liked, seen = 1.0 * likes(known, 4), likes(known, 0)
        for score in (liked.sum(axis=0), *(ease(liked, penalty) for penalty in PENALTIES)):
            tops.append(np.argpartition(np.where(seen, np.inf, -score), 10, axis=1)[:, :10])
        found.append([np.take_along_axis(hits, top, 1)[hits.any(axis=1)].mean() for top in tops])
    header("Precision of ten, five splits", "Mean", "Standard error of the gap to the first")
    names = [
        "recommend",
        'by="score"',
        "The most liked films",
        *(f"EASE, penalty {own}" for own in PENALTIES),
    ]
    for name, own in zip(names, np.transpose(found), strict=True):
        row(name, f"{own.mean():.3f}", f"{np.std(own - np.array(found)[:, 0], ddof=1) / np.sqrt(5):.4f}")


def ease(table: np.ndarray, penalty: float) -> np.ndarray:
    """Steck's scores for the unseen items, with the inverse taken over the users, who are fewer."""
    solved = np.linalg.solve(table @ table.T + penalty * np.eye(len(table)), table)
    return table @ table.T @ solved / (1 - (table * solved).sum(axis=0))


def defaults() -> None:
    header(
        "Ratings", "Films", "Chains", "Draws", "Seconds", "Peak GB", "Verdict", "On predictions", *MEASURES
    )
    for name, size in SIZES.items():
        if name in sys.argv or not SIZES.keys() & sys.argv:
            default_fit(*size)


def default_fit(users: int, titles: int, count: int) -> None:
    """The command, on a file. Without `users` it is ml-latest-small. The measures are for the first 2,000 users."""
    table = simulated_ratings(users, titles, count) if users else movielens()
    early = pl.col("ranker") < 2000
    table, rest = table.filter(early), table.filter(~early)
    known, hidden = split(table, 0) if users else (table, None)
    with tempfile.TemporaryDirectory() as folder:
        pl.concat([known, rest]).write_csv(file := Path(folder, "ratings.csv"))
        file = file if users else public("ml-latest-small")
        del rest
        command = [
            sys.executable,
            "-m",
            "raysamplers",
            "fit",
            file,
            "--seed",
            "1",
            "--out",
            Path(folder, "run"),
        ]
        # A child's peak counts its parent's, so GNU time stands between.
        done, seconds = timed(
            partial(subprocess.run, ["time", "-f", "%M", "-o", Path(folder, "peak"), *command])
        )
        assert done.returncode in (0, 3)  # the second is for a verdict short of convergence
        fit, peak = rs.load(Path(folder, "run")), int(Path(folder, "peak").read_text().split()[-1]) / 1e6
        chances = (
            None if hidden is None else fit.predict_ratings(hidden).select("^probability_.*$").fill_null(0.2)
        )
    sizes = len(fit.data.entries.item), fit.data.n_items, *fit.draws["rho"].shape[:2]
    scored = [] if chances is None else [f"{own:.3f}" for own in measures(table, 0, chances.to_numpy())]
    row(*(f"{own:,}" for own in sizes), seconds, peak, fit.verdict, fit.verdicts().row(-1)[1], *scored)


if __name__ == "__main__":
    for part in (films, recommending, factors, million, defaults):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
