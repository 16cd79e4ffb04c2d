"""Our figures beside those of Li, Yi and Liu, "Bayesian Analysis of Rank Data with Covariates and
Heterogeneous Rankers": Tables 5 to 10 and Figures 1 to 5. Figures 1 and 2 come with Table 6.

    python scripts/reproductions/thurstone.py [--tables 10 5] [--replicates 100]
"""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

import raysamplers as rs
from raysamplers.engine.contract import Schedule
from raysamplers.engine.loop import Run
from raysamplers.engine.session import local_session
from raysamplers.posterior.results import Results

EXAMPLES = Path(__file__).parents[2] / "examples"
VARIANTS = {
    "BARC": rs.Thurstone(),
    "BARCW": rs.Thurstone(weights=True),
    "BARCM": rs.Thurstone(mixture=True),
    "BARCMW": rs.Thurstone(weights=True, mixture=True),
}
# The paper's ranks for the players, in the order of examples/nfl_rankings.csv.
UNWEIGHTED = [*range(1, 16), 20, 17, 16, 19, 18, 21, 22, 23, 24]
WEIGHTED = [*range(1, 16), 19, 17, 18, 16, 20, 21, 22, 23, 24]
# (scenario, noise): Borda's distance, and the ratios to it of BAR and BARC.
TABLE_5 = {
    (1, 5): (0.124, 0.985, 0.651),
    (1, 20): (0.327, 0.996, 0.793),
    (2, 10): (0.200, 0.993, 0.772),
    (3, 5): (0.186, 0.991, 1.007),
}
TABLE_7 = {1: (0.120, 0.101), 4: (0.136, 0.103), 16: (0.203, 0.117)}  # groups: BAR and BARC
TABLE_8 = {1: (0.214, 0.676, 0.579), 2: (0.200, 0.753, 0.651), 3: (0.275, 0.998, 0.943)}
# (items, groups, covariates, rankers), and the paper's Rand index and expected number of clusters.
TABLE_9 = {"I": ((20, 1, 3, 100), (1.000, 3.000)), "II": ((108, 9, 11, 69), (0.999, 3.010))}
Rng = np.random.Generator


def covariates(rng: Rng, n: int, count: int, correlation: float) -> np.ndarray:
    lags = np.abs(np.subtract.outer(range(count), range(count)))
    return rng.standard_normal((n, count)) @ np.linalg.cholesky(correlation**lags).T


def scenario(rng: Rng, number: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Covariates and true scores, as in Section 6.1."""
    effects = np.array({1: [3, 2, -1, -0.5], 2: [3, 2, 1], 3: [0, 0, 0, 0]}[number])
    x = covariates(rng, n, len(effects), 0.2 if number == 1 else 0.5)
    return x, x @ effects + (number > 1) * (x**2).sum(axis=1)


def observe(latent: np.ndarray, x: np.ndarray, groups: int = 1) -> tuple[rs.Rankings, rs.Rankings]:
    """The rankings of latent scores (ranker, item) within equal groups, without and with covariates."""
    items = [f"{item:03}" for item in range(len(x))]
    ranker, item = np.indices(latent.shape).reshape(2, -1)
    rank = (-latent).reshape(len(latent), groups, -1).argsort().argsort().ravel() + 1
    table = pl.DataFrame(
        {"ranker": ranker, "group": item * groups // len(x), "item": np.array(items)[item], "rank": rank}
    )
    data = rs.Rankings.from_ranks(table if groups > 1 else table.drop("group"), items, "unseen")
    return data, data.with_covariates(pl.DataFrame(x).with_columns(item=pl.Series(items)))


def quick_fit(variant: str, data: rs.Rankings, rng: Rng) -> Results:
    """One short chain, which is enough for a posterior mean. `fit` would spend longer on R-hat than on it."""
    model, schedule = VARIANTS[variant], Schedule(chains=1, warmup=200, draws=500, thin=1)
    with local_session(int(rng.integers(2**31)), cpus=1) as session:
        job = model.prepare(data, schedule.warmup, session, schedule.chains)
        return model.results(data, job, Run(job, schedule, session).finish())


def disagreement(a: np.ndarray, b: np.ndarray) -> float:
    """The share of pairs on which two square tables of relations differ."""
    return float((a != b)[np.triu_indices(len(a), 1)].mean())


def error(table: pl.DataFrame, truth: np.ndarray) -> float:
    """The normalised Kendall distance from a table of ranks to the order of the true scores."""
    rank = table.sort("item")["rank"].to_numpy()
    return disagreement(rank[:, None] < rank, truth[:, None] > truth)


def model_error(variant: str, data: rs.Rankings, truth: np.ndarray, rng: Rng) -> float:
    return error(quick_fit(variant, data, rng).tables["overall"], truth)


def report(
    label: str, names: list[str], paper: tuple[float, ...], values: np.ndarray, *, ratios: bool = False
) -> None:
    """Means over the replicates with standard errors. With `ratios`, later columns are over the first."""
    cells = []
    for k, name in enumerate(names):
        mean, spread = values[:, k].mean(), values[:, k]
        if ratios and k:
            mean /= values[:, 0].mean()
            spread = (values[:, k] - mean * values[:, 0]) / values[:, 0].mean()
        cells.append(f"{name} {mean:.3f} ± {spread.std(ddof=1) / len(values) ** 0.5:.3f} [{paper[k]:.3f}]")
    print(f"  {label:<22}{'   '.join(cells)}", flush=True)


def table_10(_: int) -> None:
    data = rs.read(EXAMPLES / "nfl_rankings.csv").with_covariates(
        pl.read_csv(EXAMPLES / "nfl_covariates.csv")
    )
    print("Table 10: NFL quarterbacks")
    for name, model in VARIANTS.items():
        fit = model.fit(data, draws=5000, seed=1, progress=False)
        # The paper keeps the chain in the one-cluster mode, so those draws are the ones to compare.
        score = fit.draws["score"][:, :, 0]
        score = score[fit.draws["n_clusters"] == 1] if model.mixture else np.concatenate(score)
        ours = dict(zip(data.items, (-score.mean(axis=0)).argsort().argsort() + 1, strict=True))
        paper = dict(zip(data.items, WEIGHTED if model.weights else UNWEIGHTED, strict=True))
        differing = [f"{item} {ours[item]} [{rank}]" for item, rank in paper.items() if ours[item] != rank]
        print(f"  {name:<7}{24 - len(differing)} of 24 ranks agree. {', '.join(differing)}")
        if model.mixture:
            print(f"         that is in the draws with one cluster; over all draws: {fit.verdict}")
            best = model.map(data, seed=1, progress=False)
            for row in best.solutions().head(2).iter_rows(named=True):
                clusters = best.consensus(row["solution"])["cluster"].n_unique()
                mass = row["log_likelihood"] + row["log_prior"]
                print(
                    f"         mode {row['solution']}: clusters {clusters} [1], log posterior mass about {mass:.1f}"
                )
        elif model.weights:
            print("         weights", *(f"{weight:.2f}" for weight in fit.rankers()["quality"]))
            print("         [six experts high, the second near 1, the rest near 0.5]")
            effects = fit.tables["effects"].with_columns(
                z=pl.col("mean") / (pl.col("upper") - pl.col("lower"))
            )
            clearest = effects.sort(pl.col("z").abs(), descending=True).head(3).iter_rows(named=True)
            shown = [
                f"{row['covariate']} {row['mean']:.2f} ({row['lower']:.2f}, {row['upper']:.2f})"
                for row in clearest
            ]
            print(f"         clearest effects: {', '.join(shown)} [TD positive, Int negative]")


def table_5(replicates: int) -> None:
    print(f"Table 5: Borda's distance from the truth, and ratios to it; {replicates} replicates")
    for (number, noise), paper in TABLE_5.items():
        rng, rows = np.random.default_rng([5, number, noise]), []
        for _ in range(replicates):
            x, truth = scenario(rng, number, 50)
            both = observe(truth + noise * rng.standard_normal((10, 50)), x)
            rows.append(
                [
                    error(rs.baseline(both[0]), truth),
                    *(model_error("BARC", data, truth, rng) for data in both),
                ]
            )
        report(
            f"scenario {number}, noise {noise}", ["Borda", "BAR", "BARC"], paper, np.array(rows), ratios=True
        )


def table_6(replicates: int) -> None:
    rng, effects = np.random.default_rng(6), []
    for _ in range(replicates):
        x, truth = scenario(rng, 1, 50)
        data = observe(truth + 5 * rng.standard_normal((10, 50)), x)[1]
        effects.append(quick_fit("BARC", data, rng).tables["effects"]["mean"].to_numpy())
    mean = np.mean(effects, axis=0)
    print(
        f"Figure 1: effects in scenario 1, scaled so that the first is 3: {(3 * mean / mean[0]).round(2)} [3 2 -1 -0.5]"
    )
    x, truth = scenario(rng, 2, 50)
    first = quick_fit("BARC", observe(truth + 0.1 * rng.standard_normal((10, 50)), x)[1], rng).draws[
        "effect"
    ][0, :, 0, 0]
    print(
        f"Figure 2: autocorrelation of the first effect at lag 10: {np.corrcoef(first[10:], first[:-10])[0, 1]:.2f}"
    )
    for n, count, paper in ((100, 10, 23.69), (500, 20, 1044.6)):
        x = covariates(rng, n, count, 0.5)
        data = observe(x[:, :3] @ [3, 2, 1] + (x**2).sum(axis=1) + 5 * rng.standard_normal((n, n)), x)[1]
        details = rs.Thurstone().fit(data, 1, 100, 100, seed=1, progress=False, cpus=1).details
        seconds = 100 * details["seconds"]["sweeps"] / details["sweeps"]
        print(f"Table 6: 100 sweeps of {n} items and rankers, {count} covariates: {seconds:.2f} s [{paper}]")


def table_7(replicates: int) -> None:
    print(f"Table 7: distance from the truth with rankings inside groups; {replicates} replicates")
    for groups, paper in TABLE_7.items():
        rng, rows = np.random.default_rng([7, groups]), []
        for _ in range(replicates):
            x, truth = scenario(rng, 2, 80)
            both = observe(truth + 5 * rng.standard_normal((10, 80)), x, groups)
            rows.append([model_error("BARC", data, truth, rng) for data in both])
        report(f"groups: {groups}", ["BAR", "BARC"], paper, np.array(rows))


def table_8(replicates: int) -> None:
    print(f"Table 8: as Table 5, with five good rankers and five poor ones; {replicates} replicates")
    weights = []
    for number, paper in TABLE_8.items():
        rng, rows = np.random.default_rng([8, number]), []
        for _ in range(replicates):
            x, truth = scenario(rng, number, 50)  # the paper says 80 items, but its figures fit 50
            data = observe(truth + np.repeat([5, 40], 5)[:, None] * rng.standard_normal((10, 50)), x)[1]
            fits = [quick_fit(name, data, rng) for name in ("BARC", "BARCW")]
            rows.append(
                [error(rs.baseline(data), truth), *(error(fit.tables["overall"], truth) for fit in fits)]
            )
            weights.append(fits[1].quality)
        report(f"scenario {number}", ["Borda", "BARC", "BARCW"], paper, np.array(rows), ratios=True)
    print(
        f"Figure 3: mean weights of the good and the poor {np.reshape(weights, (-1, 2, 5)).mean(axis=(0, 2)).round(2)}"
    )


def table_9(replicates: int) -> None:
    replicates = max(replicates // 2, 2)
    print(f"Table 9: three clusters of rankers; {replicates} replicates")
    for name, ((n, groups, count, rankers), paper) in TABLE_9.items():
        rng, rows = np.random.default_rng([9, n]), []
        for _ in range(replicates):
            x, truth = covariates(rng, n, count, 0.2), rng.choice(3, rankers, p=[0.5, 0.3, 0.2])
            scores = 2 * rng.standard_normal((3, n)) + rng.standard_normal((3, count)) @ x.T
            data = observe(scores[truth] + rng.standard_normal((rankers, n)), x, groups)[1]
            fit = quick_fit("BARCM", data, rng)
            assert fit.membership is not None
            found = fit.membership.argmax(axis=1)
            rand = 1 - disagreement(found[:, None] == found, truth[:, None] == truth)
            rows.append([rand, fit.draws["n_clusters"].mean()])
        report(f"scenario {name}", ["Rand index", "clusters"], paper, np.array(rows))


def main() -> None:
    tables: dict[int, Callable[[int], None]] = {
        10: table_10,
        5: table_5,
        6: table_6,
        7: table_7,
        8: table_8,
        9: table_9,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, nargs="+", choices=tables, default=list(tables))
    parser.add_argument(
        "--replicates", type=int, default=20, help="the paper has 100; Table 9 takes half as many"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rs.ConvergenceWarning)  # the mixtures' verdicts are printed
    print("Ours ± a standard error, and the paper's in [brackets].")
    for number in arguments.tables:
        tables[number](arguments.replicates)


if __name__ == "__main__":
    main()
