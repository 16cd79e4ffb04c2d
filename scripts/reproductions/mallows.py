"""Vitelli et al. (2018): ours beside the paper's. The paper's figures are quoted from its tables.

python scripts/reproductions/mallows.py [PART ...]

The parts are normalisers, posteriors, table2, sushi, beach, genes, simulation and movielens.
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
EXACT = QUIET | {"resamples": 0}  # the paper reports the posterior alone
RATE = 0.1  # of the paper's prior on alpha, except for the genes
SPLITS = 3


def read(name: str, **options: int) -> rs.Rankings:
    if "RAYSAMPLERS_DATA" not in os.environ:
        sys.exit("Set RAYSAMPLERS_DATA to the folder of public data sets (docs/reproductions.md).")
    return rs.read(Path(os.environ["RAYSAMPLERS_DATA"], name), **options)


def alpha(fit: rs.Fit) -> str:
    return "{mean:.2f} ({lower:.2f}, {upper:.2f})".format_map(fit.summary().row(0, named=True))


def log_z(n: int, method: str, **options: int) -> np.ndarray:
    return (
        rs.log_partition(n, np.linspace(0.01, 10, 11), method=method, **options)
        .to_polars()["log_z"]
        .to_numpy()
    )


def normalisers() -> None:
    for n in (10, 20, 50):
        gap = np.abs(np.expm1(log_z(n, "importance", samples=10_000, seed=1) - log_z(n, "exact"))).max()
        print(f"Figure 1: with {n} items and 10,000 samples, importance sampling is within {gap:.3f} of Z")
    for n, paper in ((75, "0.373 0.084"), (100, "0.355 0.187")):
        logs = [log_z(n, "importance", samples=10**power, seed=power) for power in (3, 4, 5)]
        changes = np.abs(np.expm1(np.diff(logs, axis=0))).max(axis=1)
        print(
            f"Table 1: {n} items, largest change in Z at 10^4 and 10^5 samples {changes.round(3)} / {paper}"
        )


def posteriors() -> None:
    print("Figures 2 to 5: alpha, and the footrule distance of the CP consensus from the truth")
    for n, true, sizes in ((20, 3, (20, 100)), (50, 5, (50, 500))):
        grid = np.linspace(0.5, 10, 20)
        grids = {
            "exact": None,
            "importance": rs.log_partition(n, grid, method="importance", samples=10_000, seed=1),
            "asymptotic": rs.log_partition(n, grid, method="asymptotic"),
        }
        for size in sizes:
            data = rs.Mallows().simulate(size, n, alpha=true, seed=1).data
            for name, normalizer in grids.items():
                fit = rs.Mallows(alpha_rate=RATE, normalizer=normalizer).fit(data, **EXACT)
                rank = dict(fit.consensus().select("item", "rank").rows())
                gap = rs.distance([rank[item] for item in data.items], range(1, n + 1), "footrule")
                print(f"  {n} items, alpha {true}, {size} rankers, {name}: {alpha(fit)}; {gap}")


def elbow(figure: int, data: rs.Rankings, most: int) -> None:
    models = [rs.Mallows(clusters=count, alpha_rate=RATE, psi=10) for count in range(1, most + 1)]
    totals = np.array([model.fit(data, 1, 300, 200, **QUIET).draws["distance"].mean() for model in models])
    print(f"Figure {figure}: the total distance, over that with one cluster: {(totals / totals[0]).round(2)}")


def table2() -> None:
    print("Table 2: Kendall, 100 rankers, 10 items, CP consensus; mean (sd) of 50 replicates, ours / paper")
    paper = {1: (1.01, 0.53, 19.07), 2: (2.05, 0.17, 16.29), 3: (3.02, 0.06, 13.88), 4: (3.96, 0.02, 11.83)}
    model = rs.Mallows("kendall", alpha_rate=RATE)
    for true, quoted in paper.items():
        found = []
        for replicate in range(50):
            made = model.simulate(100, 10, alpha=true, seed=100 * true + replicate)
            fit = model.fit(made.data, chains=1, **EXACT)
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
    one = rs.Mallows(alpha_rate=RATE).fit(data, **EXACT)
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
    chance = model.fit(data, **EXACT).rankers()["probability"]
    print(f"Figure 12: {(chance > 0.5).mean():.0%} of the rankers have one cluster above 0.5")
    elbow(11, data, 10)


def beach() -> None:
    fit = rs.Mallows(alpha_rate=RATE).fit(read("beach.csv"), **EXACT)
    print(
        f"Beach: alpha {alpha(fit)} / paper 3.38 (2.94, 3.82); P(B9 first) {fit.top_k(1)['probability'][0]:.2f} / 0.81"
    )
    print(
        f"  ours  {' '.join(fit.consensus()['item'])}\n  paper B9 B6 B3 B11 B15 B10 B1 B13 B5 B7 B8 B4 B14 B12 B2"
    )
    print(f"Table 7: Bradley-Terry {' '.join(rs.baseline(fit.data, 'plackett-luce')['item'])}")
    print("  paper B6 B9 B3 B11 B10 B15 B1 B5 B7 B13 B4 B8 B14 B12 B2")
    pairs = [(ranker, item, "B5") for ranker in fit.data.rankers for item in fit.data.items if item != "B5"]
    ahead = fit.predict(pl.DataFrame(pairs, ["ranker", "item_a", "item_b"], orient="row"))
    ranks = 1 + ahead.group_by("ranker").agg(pl.sum("probability"))["probability"]
    print(f"Figure 10: {(ranks <= 3).sum()} rankers have B5 at an expected rank of 3 or better / paper 4")


def genes() -> None:
    fit = rs.Mallows(alpha_rate=0.05).fit(read("prostate_genes.csv"), **EXACT)
    top = fit.top_k(10).filter(pl.col("item") == "HPN")["probability"][0]
    print(f"Genes: alpha {alpha(fit)} / paper 0.56 (0.04, 1.29); P(HPN in top 10) {top:.2f} / 0.72")
    print(f"  ours  {' '.join(fit.consensus()['item'][:10])}")
    print("  paper HPN AMACR NME2 GDF15 FASN SLC25A6 OACT2 UAP1 KRT18 EEF2")
    borda = rs.baseline(fit.data)["item"].to_list()
    print(f"Table 4: mean ranks {' '.join(borda[:10])}")
    print("  paper HPN AMACR GDF15 FASN NME1 KRT18 EEF2 NME2 OACT2 SLC25A6")
    lists = fit.data.to_polars().pivot("item", index="ranker", values="rank").fill_null(57.5)
    best = fit.model.map(fit.data, **QUIET).consensus()["item"].to_list()
    for name, order, paper in (("map", best, 12.56), ("mean ranks", borda, 13.52)):
        ranks = np.r_[1:26, [57.5] * (len(order) - 25)]
        print(f"Table 5: {name} {np.abs(lists.select(order).to_numpy() - ranks).mean():.2f} / paper {paper}")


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
    elbow(6, made.data, 6)


def movielens() -> None:
    data, rows = read("ml-latest-small", top_items=200), []
    for seed in range(SPLITS):
        split = holdout.split(data, 0.2, seed, most=1)
        rows.append([split.questions["baseline"].mean()])
        for clusters in (1, 5):
            model = rs.Mallows(clusters=clusters, alpha_rate=RATE, psi=10)  # the paper does not state its psi
            fit = model.fit(split.training, thin=1, **QUIET)
            chance = comparison.answer(fit, split, 1000)
            rows[-1] += [comparison.accuracy(chance), comparison.log_losses(chance).mean()]
        rows[-1].append(np.median(chance))
    names = (
        "baseline accuracy",
        "one cluster: accuracy",
        "log loss",
        "five clusters: accuracy",
        "log loss",
        "median probability (paper 0.82)",
    )
    print(f"Figure 14, on ml-latest-small's 200 films; mean (standard error) of {SPLITS} splits")
    for name, values in zip(names, np.transpose(rows), strict=True):
        print(f"  {name} {values.mean():.4f} ({values.std(ddof=1) / np.sqrt(len(values)):.4f})")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (normalisers, posteriors, table2, sushi, beach, genes, simulation, movielens)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
