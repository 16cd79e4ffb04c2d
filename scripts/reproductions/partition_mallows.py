"""Tables 2 to 5 and Figures 2 to 8 of Zhu, Jiang, Liu and Deng (2021), with our figures beside the paper's.

    python scripts/reproductions/partition_mallows.py [--replicates 10] [--all] [--only PART]

With --all, Table 2 also has BARD, and spam=0.1 where half of the rankers are random. The NBA rankings
are read from the folder that RAYSAMPLERS_DATA names.
"""

import argparse
import itertools
import os
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import raysamplers as rs
from raysamplers.engine.contract import Schedule
from raysamplers.engine.loop import Run
from raysamplers.engine.session import local_session

EXAMPLES = Path(__file__).parents[2] / "examples"
ITEMS, RELEVANT = 100, 10
QUIET = {"seed": 1, "progress": False, "resamples": 0}
METHODS = ("map", "fit", "bard", "mc1", "mc2", "mc3")
# Table 2 at 100 items: the recovery distance and coverage of each method, by scenario and number of rankers.
TABLE_2 = {
    ("PM1", 10): [(24.5, 0.95), (15.2, 0.97), (57.1, 0.91), (338.4, 0.36), (163.1, 0.69), (198.6, 0.63)],
    ("PM1", 20): [(2.6, 0.99), (0.3, 1.00), (42.1, 0.95), (466.6, 0.11), (88.9, 0.82), (121.2, 0.78)],
    ("PM2", 10): [(90.0, 0.82), (66.6, 0.86), (115.2, 0.77), (404.3, 0.24), (285.5, 0.47), (307.2, 0.43)],
    ("PM2", 20): [(26.9, 0.94), (2.4, 1.00), (81.5, 0.85), (468.1, 0.11), (217.3, 0.60), (245.2, 0.55)],
    ("HS1", 10): [(24.9, 0.97), (20.6, 0.98), (22.9, 0.99), (334.7, 0.37), (150.9, 0.71), (180.3, 0.66)],
    ("HS1", 20): [(18.7, 0.98), (15.6, 0.98), (22.8, 1.00), (498.8, 0.05), (46.7, 0.92), (64.1, 0.89)],
    ("HS2", 10): [(92.6, 0.83), (74.0, 0.86), (68.7, 0.88), (382.4, 0.27), (228.2, 0.56), (250.2, 0.52)],
    ("HS2", 20): [(24.4, 0.96), (20.0, 0.97), (22.2, 1.00), (500.3, 0.04), (87.5, 0.83), (103.5, 0.80)],
}
PLAYOFFS = {
    "East": ["Bulls", "Heat", "Pacers", "Celtics", "Hawks", "Magic", "Knicks", "76ers"],
    "West": ["Spurs", "Thunder", "Lakers", "Grizzlies", "Clippers", "Nuggets", "Mavericks", "Jazz"],
}
FANTASY = ["Aaron Rodgers", "Andrew Luck", "Ben Roethlisberger", "Drew Brees", "Russell Wilson"]
FANTASY += ["Matt Ryan", "Ryan Tannehill", "Tom Brady", "Eli Manning", "Philip Rivers"]
# Table 5's orders, as places in FANTASY, and its coverages.
TABLE_5 = {
    "partition-mallows": ([1, 0, 7, 3, 2, 6, 4, 9, 8, 5], 0.8),
    "bard": ([1, 0, 7, 3, 2, 6, 4, 9, 8, 5], 0.7),
}


def simulate(scenario: str, rankers: int, seed: int) -> tuple[rs.Rankings, list[str]]:
    """One data set of Section 5.1, and its relevant items in order. Half of the rankers know next to nothing."""
    rng, k = (
        np.random.default_rng([seed, rankers, list(TABLE_2).index((scenario, rankers))]),
        np.arange(1, rankers + 1),
    )
    labels, rho, informed = (
        [f"item_{at + 1}" for at in range(ITEMS)],
        rng.permutation(ITEMS) + 1,
        k > rankers / 2,
    )
    if scenario.startswith("PM"):
        gamma = np.where(informed, (2.5 if scenario == "PM1" else 1.5) + (k - rankers / 2) * 2 / rankers, 0.1)
        model = rs.PartitionMallows(RELEVANT, spam=0)
        data = model.simulate(
            rankers, labels, seed=int(rng.integers(2**31)), gamma=gamma, phi=0.6, rho=rho
        ).data
    else:
        # The means are those of Table 1, which are one step above what the paper's formula gives.
        means = (0.5 if scenario == "HS1" else -0.5) + 2 * k[:, None] / rankers + 0.2 * (RELEVANT + 1 - rho)
        scores = means * informed[:, None] * (rho <= RELEVANT) + rng.normal(size=means.shape)
        data = rs.Rankings.from_ranks((-scores).argsort(axis=1).argsort(axis=1) + 1, labels)
    return data, [labels[at] for at in rho.argsort()[:RELEVANT]]


def posterior_order(model: rs.PartitionMallows | rs.Bard, data: rs.Rankings, seed: int) -> list[str]:
    """The order of `fit(...).tables["relevance"]` from short chains, without the time that diagnostics take."""
    with local_session(seed, 1) as session:
        schedule = Schedule(chains=2, warmup=10, draws=60, thin=1)
        job = model.prepare(data, schedule.warmup, session, schedule.chains)
        results = model.results(data, job, Run(job, schedule, session).finish())
    return results.tables["relevance"]["item"].to_list()


def aggregate(method: str, data: rs.Rankings, seed: int) -> list[str]:
    """One method's order of all items."""
    name, _, spam = method.partition(" ")
    model = (rs.Bard if name == "bard" else rs.PartitionMallows)(RELEVANT, spam=0.1 if spam else 0.0)
    if name == "map":
        return model.map(data, 8, seed, "threads", progress=False).consensus()["item"].to_list()
    if name in ("fit", "bard"):
        return posterior_order(model, data, seed)
    return rs.baseline(data, method)["item"].to_list()


def kendall(order: list[str], truth: list[str]) -> int:
    """The number of pairs of `truth` that `order` reverses."""
    return sum(order.index(a) > order.index(b) for a, b in itertools.combinations(truth, 2))


def recovery(order: list[str], truth: list[str]) -> tuple[float, float]:
    """The recovery distance and the coverage of Section 5.2."""
    missed = len(set(truth) - set(order[: len(truth)]))
    return kendall(order, truth) + missed * (ITEMS + len(truth) + 1) / 2, 1 - missed / len(truth)


def simulations(replicates: int, everything: bool) -> None:
    """Table 2."""
    print(
        f"Table 2: recovery distance and coverage at {ITEMS} items; mean (standard error) of {replicates} replicates"
    )
    print(
        f"{'scenario':9}{'rankers':>8}  {'method':9}{'distance':>14}{'paper':>8}{'coverage':>16}{'paper':>7}"
    )
    for (scenario, rankers), paper in TABLE_2.items():
        methods, found = [method for method in METHODS if everything or method != "bard"], []
        if everything and scenario.startswith("HS"):
            methods[2:2] = ["map spam", "fit spam"]
        for seed in range(replicates):
            data, truth = simulate(scenario, rankers, seed)
            found.append([recovery(aggregate(method, data, seed), truth) for method in methods])
        means, errors = np.mean(found, axis=0), np.std(found, axis=0, ddof=1) / replicates**0.5
        for method, mean, error in zip(methods, means, errors, strict=True):
            distance, coverage = paper[METHODS.index(method.split()[0])]
            print(
                f"{scenario:9}{rankers:8}  {method:9}{f'{mean[0]:.1f} ({error[0]:.1f})':>14}{distance:8.1f}"
                f"{f'{mean[1]:.3f} ({error[1]:.3f})':>16}{coverage:7.2f}",
                flush=True,
            )
    made = (simulate("HS2", 20, seed) for seed in range(replicates))
    borda = np.mean([recovery(aggregate("borda", data, 0), truth)[0] for data, truth in made])
    print(f"On HS2 with 20 rankers, a Borda count has a distance of {borda:.0f} (paper 38)")


def verdicts(replicates: int) -> None:
    """How fits that choose their own length end on Table 2's data, with 10 rankers and ten seconds each."""
    for scenario, spam in (("PM1", 0), ("PM2", 0), ("HS1", 0), ("HS1", 0.1), ("HS2", 0), ("HS2", 0.1)):
        model, made = (
            rs.PartitionMallows(RELEVANT, spam=spam),
            (simulate(scenario, 10, seed) for seed in range(replicates)),
        )
        found = Counter(model.fit(data, time_limit=10, **QUIET).verdict.split(" (")[0] for data, _ in made)
        print(f"{scenario}, spam {spam}: {dict(found)}", flush=True)


def figures(replicates: int) -> None:
    """Table 3, and Figures 2, 3, 5 and 6."""
    rng = np.random.default_rng(1)
    made = rs.PartitionMallows(15, spam=0).simulate(
        20_000, 30, gamma=rng.uniform(0, 2, 20_000), phi=0.4, seed=1
    )
    mean = made.rankings.mean(axis=0)
    print(f"Figure 2: mean ranks at phi 0.4: relevant {mean[:15].round(1)}, background {mean[15:].round(1)}")
    fit = rs.PartitionMallows(RELEVANT, spam=0).fit(simulate("PM1", 10, 0)[0], draws=300, **QUIET)
    print(f"Figure 3: gamma in PM1 {fit.rankers()['quality'].round(1).to_list()} (true 0.1, and 2.7 to 3.5)")
    labels, k = [f"item_{at + 1}" for at in range(ITEMS)], np.arange(1, 11)[:, None]
    means = (k > 5) * 10 * k / (1 + np.exp(0.1 * (np.arange(1, ITEMS + 1) - 70)))
    papers = {10: "34.6 [0.93]", 30: "29.2 [0.98]", 50: "9.3 [1.00]"}
    for spam, (relevant, paper) in itertools.product((0.1, 0), papers.items()):
        found, tops = [], []
        for seed in range(replicates):
            data = rs.Rankings.from_ranks((-rng.normal(means)).argsort(axis=1).argsort(axis=1) + 1, labels)
            order = posterior_order(rs.PartitionMallows(relevant, spam=spam), data, seed)
            found.append(recovery(order, labels[:relevant]))
            tops.append(np.mean([order.index(item) + 1 for item in labels[:10]]))
        print(
            f"Table 3: {relevant} relevant, spam {spam}: {np.mean(found, axis=0).round(2).tolist()} (paper {paper}). "
            f"Figure 5: the true top ten have a mean rank of {np.mean(tops):.1f}"
        )
    for spam, relevant in itertools.product((0.1, 0), (8, 10, 18)):
        made = (simulate("HS1", 10, seed) for seed in range(replicates))
        found = [
            recovery(posterior_order(rs.PartitionMallows(relevant, spam=spam), data, 1), truth)
            for data, truth in made
        ]
        print(f"Figure 6: HS1, {relevant} relevant, spam {spam}: coverage {np.mean(found, axis=0)[1]:.2f}")


def nba() -> None:
    """Table 4."""
    path = Path(os.environ.get("RAYSAMPLERS_DATA", ""), "nba_2011.csv")
    if not path.is_file():
        print("Table 4 is skipped: set RAYSAMPLERS_DATA to a folder that holds nba_2011.csv.")
        return
    print("Table 4: NBA teams against the regular season")
    for model, distances in ((rs.PartitionMallows(16, spam=0), (8, 10)), (rs.Bard(16, spam=0), (14.5, 10.5))):
        fit = model.fit(rs.read(path), **QUIET)
        order = fit.tables["relevance"]["item"].to_list()
        covered = sum(team in order[:16] for teams in PLAYOFFS.values() for team in teams)
        print(f"{model}: {covered} of 16 playoff teams (paper 15). {fit.verdict}")
        quality = fit.rankers()["quality"]
        print(
            f"  Figure 7: mean gamma of professionals {quality[:6].mean():.1f}, of amateurs {quality[6:].mean():.1f}"
        )
        for (conference, teams), paper in zip(PLAYOFFS.items(), distances, strict=True):
            shown = ", ".join(team for team in order if team in teams)
            print(f"  {conference}: Kendall distance {kendall(order, teams)} (paper {paper}): {shown}")


def nfl() -> None:
    """Table 5."""
    print("Table 5: NFL quarterbacks against their fantasy points")
    data = rs.read(EXAMPLES / "nfl_rankings.csv", covariates=EXAMPLES / "nfl_covariates.csv")
    for model in (rs.PartitionMallows(12, spam=0), rs.Bard(12, spam=0)):
        fit, (places, coverage) = model.fit(data, **QUIET), TABLE_5[model.name]
        order, paper = fit.tables["relevance"]["item"].to_list(), [FANTASY[at] for at in places]
        print(
            f"{model}: Kendall distance {kendall(order, FANTASY)} (paper's order {kendall(paper, FANTASY)}), "
            f"coverage {len(set(order[:12]) & set(FANTASY)) / 10} (paper {coverage}). {fit.verdict}"
        )
        print("  ours: ", ", ".join(player for player in order if player in FANTASY))
        print("  paper:", ", ".join(paper))
        best = sorted(
            int(label.removeprefix("expert_")) for label in fit.rankers().top_k(7, by="quality")["ranker"]
        )
        print(
            f"  best seven experts: {best}",
            "" if model.name == "bard" else "(paper [2, 6, 7, 8, 9, 10, 13])",
        )
        positive = (fit.tables["effects"]["probability_positive"] > 0.5).sum()
        print(f"  Figure 8: {positive} effects are probably positive (paper 6)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--only", choices=["simulations", "verdicts", "figures", "nba", "nfl"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", rs.ConvergenceWarning)  # each verdict is printed
    for name, table in {
        "simulations": lambda: simulations(options.replicates, options.all),
        "verdicts": lambda: verdicts(options.replicates),
        "figures": lambda: figures(options.replicates),
        "nba": nba,
        "nfl": nfl,
    }.items():
        if options.only in (None, name):
            table()
            print()
