"""Section 6 of Johnson, Henderson and Boys, "Revealing subgroup structure in ranked data using a Bayesian WAND".

RAYSAMPLERS_DATA must name a folder with roskam.csv and nba_2011.csv. Within-cluster figures are, as in the
paper, conditional on there being two clusters.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np

import raysamplers as rs

TABLE_2 = [
    "EXP 3.13, MAT 2.68, TST 0.76, PHY 0.70, IND 0.63, EDU 0.27, SOC 0.22, CLI 0.20, CUL 0.07",
    "SOC 1.95, EDU 1.75, CLI 1.49, MAT 1.32, CUL 0.94, IND 0.90, EXP 0.87, TST 0.87, PHY 0.10",
]
ROSKAM_TIERS = ["EXP MAT > TST PHY IND > EDU SOC CLI > CUL", "SOC EDU CLI MAT > CUL IND EXP TST > PHY"]
# Professionals, avid fans, fans, infrequent watchers, and those who never watch.
NBA_GROUPS, NBA_RELIABILITY = np.repeat(range(5), [6, 6, 6, 7, 9]), np.array([0.9, 0.7, 0.5, 0.3, 0.1])


def show(title, ours, paper):
    print(f"{title}\n    ours   {ours}\n    paper  {paper}")


def spaced(values, form=""):
    return " ".join(format(value, form) for value in values)


def given_two(fit, name, cluster):
    return fit.draws[name][fit.draws["n_clusters"] == 2][:, cluster]


def mean_skills(fit, cluster):
    """On the paper's scale, where the distinct skills have a mean of 1 a priori; best first."""
    skills = np.mean([draw / np.unique(draw).mean() for draw in given_two(fit, "skill", cluster)], axis=0)
    return {fit.data.items[item]: skills[item] for item in np.argsort(-skills)}


def tiers(fit, cluster):
    table = fit.tables["tiers"].filter(cluster=cluster + 1)
    return [part["item"].to_list() for part in table.partition_by("tier")]


def roskam(data, settings):
    fit = rs.Wand(0.75).fit(data, **settings)
    print(f"Roskam: {fit.verdict}")
    shares = [(fit.draws["n_clusters"] == count).mean() for count in range(1, 8)]
    show("P(1 to 7 clusters), Table 1", spaced(shares, ".3f"), "0.00  0.43  0.33  0.16  0.06  0.02  0.00")
    for cluster in range(2):
        ours = ", ".join(f"{item} {skill:.2f}" for item, skill in mean_skills(fit, cluster).items())
        show(f"Mean skills in cluster {cluster + 1}, Table 2", ours, TABLE_2[cluster])
        show(
            f"Tiers in cluster {cluster + 1}",
            " > ".join(map(" ".join, tiers(fit, cluster))),
            ROSKAM_TIERS[cluster],
        )
        print(f"    Figure 2: mean number of tiers {given_two(fit, 'n_tiers', cluster).mean():.2f}")
    doubted = fit.rankers()["ranker"].filter(fit.rankers()["quality"] < 0.75)
    show("Rankers less probably informative than a priori", spaced(doubted), "1 5 8 10 13 14 15 31")


def nba(data, settings):
    reliability = dict(zip(data.rankers, NBA_RELIABILITY[NBA_GROUPS], strict=True))
    fit = rs.Wand(reliability, concentration_shape=3, concentration_rate=3).fit(data, **settings)
    print(f"\nNBA: {fit.verdict}")
    shares = [(fit.draws["n_clusters"] == count).mean() for count in (1, 2, 3)]
    show("P(1 to 3 clusters)", spaced(shares, ".2f"), "0.00 0.80 0.17")
    rankers = fit.rankers()
    quality = np.bincount(NBA_GROUPS, rankers["quality"]) / np.bincount(NBA_GROUPS)
    show("P(informative), from professionals down", spaced(quality, ".2f"), "1.00 1.00 0.87 0.88 0.34")
    experts = rankers["cluster"][0] - 1
    papers = [
        ("1-10 12 15", "8.88 (1.55)", 6, "Heat Thunder Bulls"),
        ("11 14 17-26 28 32, with 16 undecided", "4.58 (1.29)", 3, "Heat Lakers Celtics"),
    ]
    for cluster, name, paper in zip((experts, 1 - experts), ("professionals'", "other"), papers, strict=True):
        members = rankers.filter(rankers["quality"] > 0.25, cluster=cluster + 1)["ranker"]
        counts = given_two(fit, "n_tiers", cluster)
        show(f"Informative members of the {name} cluster", spaced(members), paper[0])
        show("Its number of tiers: mean (sd)", f"{counts.mean():.2f} ({counts.std():.2f})", paper[1])
        show("Its tiers in the tree", len(tiers(fit, cluster)), paper[2])
        show("Its best three", spaced(list(mean_skills(fit, cluster))[:3]), paper[3])
    order = list(mean_skills(fit, 1 - experts))
    show(
        "Ranks of Thunder and Bulls in the other cluster",
        spaced(order.index(team) + 1 for team in ("Thunder", "Bulls")),
        "11 5",
    )
    print(f"Overall order: {spaced(fit.tables['overall']['item'][:18])}")
    chances = fit.tables["overall_top_k"].filter(k=16)["probability"]
    show(
        "Teams whose chance of the top 16 is from 0.05 to 0.95, Figure 7",
        chances.is_between(0.05, 0.95).sum(),
        "many",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10_000, help="per chain, of four")
    parser.add_argument("--seed", type=int, default=1)
    settings, folder = (
        {**vars(parser.parse_args()), "progress": False},
        Path(os.environ.get("RAYSAMPLERS_DATA", ".")),
    )
    if not all((folder / name).exists() for name in ("roskam.csv", "nba_2011.csv")):
        sys.exit("Set RAYSAMPLERS_DATA to a folder with roskam.csv and nba_2011.csv (docs/reproductions.md).")
    roskam(rs.read(folder / "roskam.csv"), settings)
    nba(rs.read(folder / "nba_2011.csv"), settings)


if __name__ == "__main__":
    main()
