"""Vitelli et al. (2018): ours beside the paper's. The paper's figures are quoted from its tables.

python scripts/reproductions/mallows.py [table2] [sushi] [beach] [genes] [simulation] [movielens]
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import raysamplers as rs
from raysamplers.data import holdout
from raysamplers.workflow import comparison

warnings.simplefilter("ignore", rs.ConvergenceWarning)
QUIET = {"seed": 1, "progress": False}
RATE = 0.1  # of the paper's prior on alpha, except for the genes


def read(name: str, **options: int) -> rs.Rankings:
    if "RAYSAMPLERS_DATA" not in os.environ:
        sys.exit("Set RAYSAMPLERS_DATA to the folder of public data sets (docs/reproductions.md).")
    return rs.read(Path(os.environ["RAYSAMPLERS_DATA"], name), **options)


def alpha(fit: rs.Fit) -> str:
    return "{mean:.2f} ({lower:.2f}, {upper:.2f})".format_map(fit.summary().row(0, named=True))


def table2() -> None:
    print("Table 2: Kendall, 100 rankers, 10 items, CP consensus; mean (sd) of 50 replicates, ours / paper")
    paper = {1: (1.01, 0.53, 19.07), 2: (2.05, 0.17, 16.29), 3: (3.02, 0.06, 13.88), 4: (3.96, 0.02, 11.83)}
    model = rs.Mallows("kendall", alpha_rate=RATE)
    for true, quoted in paper.items():
        found = []
        for replicate in range(50):
            made = model.simulate(100, 10, alpha=true, seed=100 * true + replicate)
            fit = model.fit(made.data, chains=1, **QUIET)
            rank = dict(fit.consensus().select("item", "rank").rows())
            rho = [rank[item] for item in made.data.items]
            spread = np.mean([rs.distance(rho, ranking, "kendall") for ranking in made.rankings])
            found.append([fit.draws["alpha"].mean(), rs.distance(rho, range(1, 11), "kendall") / 10, spread])
        cells = zip(
            ("alpha", "d/n", "T"), np.mean(found, axis=0), np.std(found, axis=0, ddof=1), quoted, strict=True
        )
        print(
            f"  alpha = {true}: "
            + "; ".join(f"{name} {mean:.2f} ({sd:.2f}) / {q}" for name, mean, sd, q in cells)
        )


def sushi() -> None:
    data, model = read("sushi.csv"), rs.Mallows(clusters=6, alpha_rate=RATE, psi=10)
    one = rs.Mallows(alpha_rate=RATE).fit(data, **QUIET)
    print(f"Sushi, one cluster: alpha {alpha(one)}; {', '.join(one.consensus()['item'])}")
    best = [model.map(data, seed=seed, progress=False) for seed in range(10)]
    values = [found.log_likelihood for found in best]
    print(f"Six clusters, map on ten seeds: log-likelihood {min(values):,.0f} to {max(values):,.0f}")
    top = best[int(np.argmax(values))]
    for c, (tau, scale) in enumerate(zip(top.parameters["tau"], top.parameters["alpha"], strict=True), 1):
        order = top.consensus().filter(pl.col("cluster") == c)["item"]
        print(f"  tau {tau:.3f}, alpha {scale:.2f}: {', '.join(order[:5])}, ...")
    print(
        "  Table 8 has tau 0.278, 0.243, 0.131, 0.121, 0.117, 0.107 and alpha 1.86, 3.62, 2.55, 4.46, 4.02, 3.8"
    )


def beach() -> None:
    fit = rs.Mallows(alpha_rate=RATE).fit(read("beach.csv"), **QUIET)
    print(
        f"Beach: alpha {alpha(fit)} / paper 3.38 (2.94, 3.82); P(B9 first) {fit.top_k(1)['probability'][0]:.2f} / 0.81"
    )
    print(
        f"  ours  {' '.join(fit.consensus()['item'])}\n  paper B9 B6 B3 B11 B15 B10 B1 B13 B5 B7 B8 B4 B14 B12 B2"
    )


def genes() -> None:
    fit = rs.Mallows(alpha_rate=0.05).fit(read("prostate_genes.csv"), **QUIET)
    top = fit.top_k(10).filter(pl.col("item") == "HPN")["probability"][0]
    print(f"Genes: alpha {alpha(fit)} / paper 0.56 (0.04, 1.29); P(HPN in top 10) {top:.2f} / 0.72")
    print(f"  ours  {' '.join(fit.consensus()['item'][:10])}")
    print("  paper HPN AMACR NME2 GDF15 FASN SLC25A6 OACT2 UAP1 KRT18 EEF2")


def simulation() -> None:
    print(
        "Section 4.4: 200 rankers, 15 items, three clusters, 20 pairs each; pairs that the answers leave open"
    )
    made, (a, b) = (
        rs.Mallows(clusters=3).simulate(200, 15, kind="pairs", size=20, alpha=4, seed=1),
        np.triu_indices(15, 1),
    )
    items = np.array(made.data.items)
    pairs = {
        "ranker": np.repeat(made.data.rankers, len(a)),
        "item_a": np.tile(items[a], 200),
        "item_b": np.tile(items[b], 200),
    }
    for clusters, paper in ((1, 0.75), (3, 0.791), (5, 0.79)):
        chance = (
            rs.Mallows(clusters=clusters, alpha_rate=RATE, psi=10)
            .fit(made.data, thin=1, **QUIET)
            .predict(pairs)["probability"]
            .to_numpy()
        )
        chance = np.where((made.rankings[:, a] < made.rankings[:, b]).ravel(), chance, 1 - chance)
        chance = chance[chance < 1]
        table = comparison.calibration(chance)
        gap = (table["predicted"] - table["observed"]).abs().max()
        right = comparison.accuracy(chance)
        print(f"  {clusters} clusters: accuracy {right:.3f} / paper {paper}; calibrated within {gap:.3f}")


def movielens() -> None:
    data, rows = read("ml-latest-small", top_items=200), []
    for seed in range(10):
        split = holdout.split(data, 0.2, seed, most=1)
        rows.append([split.questions["baseline"].mean()])
        for clusters in (1, 5):
            model = rs.Mallows(clusters=clusters, alpha_rate=RATE, psi=10)  # the paper does not state its psi
            fit = model.fit(split.training, thin=1, **QUIET)
            chance = comparison.answer(fit, split, 1000)
            rows[-1] += [comparison.accuracy(chance), comparison.log_losses(chance).mean()]
        rows[-1].append(fit.acceptance["labels"])
    names = (
        "baseline accuracy",
        "one cluster: accuracy",
        "log loss",
        "five clusters: accuracy",
        "log loss",
        "labels moved",
    )
    print("ml-latest-small, 200 films; mean (standard error) of ten splits")
    for name, values in zip(names, np.transpose(rows), strict=True):
        print(f"  {name} {values.mean():.4f} ({values.std(ddof=1) / np.sqrt(len(values)):.4f})")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table2, sushi, beach, genes, simulation, movielens)}
    for name in sys.argv[1:] or parts:
        parts[name]()
