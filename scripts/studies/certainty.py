"""Whether a fit's certainty holds on real data: python -m scripts.studies.certainty [--samples 15] [POPULATION ...].

A data set is the population, and its consensus under the same model is the truth. Each sample of its people is fitted
with no options. A claim is that one item comes before another, with a probability of 0.99 or more.
"""

import argparse
import warnings

import numpy as np

import raysamplers as rs
from raysamplers.data.rows import at_most, with_counts
from raysamplers.workflow.choice import choose
from scripts.benchmarks.common import header, public, row

_POPULATION = 3000  # a smaller one is repeated, so that the prior has no say in the truth


# Each with its two sizes of sample.
POPULATIONS = {
    "sushi": (lambda: rs.read(public("sushi.csv")), (100, 500)),
    "ballots": (lambda: rs.read(public("dublin_west.soi")), (100, 500)),
    "pairs": (lambda: rs.read(public("beach.csv")), (30, 100)),
    "best-worst": (lambda: rs.read(public("issues_best_worst.csv")), (25, 75)),
    "ratings": (lambda: rs.read(public("ml-latest-small"), top_items=12), (50, 200)),
    "votes": (lambda: rs.read(public("arena_2024.csv"), top_items=12, ties="drop"), (300, 1500)),
}


def tally(rho: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The claims, the wrong ones, the share of 95% intervals that cover, and their mean number of ranks."""
    claims = (rho[:, :, None] < rho[:, None]).mean(axis=0) >= 0.99
    lower, upper = np.quantile(rho, [0.025, 0.975], axis=0, method="inverted_cdf")
    wrong, covered = claims & (truth[:, None] > truth), (lower <= truth) & (truth <= upper)
    return np.array([claims.sum(), wrong.sum(), covered.mean(), (upper - lower + 1).mean()])


def judged(model: rs.Model, samples: list[rs.Rankings], truth: np.ndarray) -> np.ndarray:
    """(sample, the posterior or what a fit shows, `tally`)."""
    fits = (model.fit(data, seed=seed, progress=False).results for seed, data in enumerate(samples))
    return np.array([[tally(rho[:, 0], truth) for rho in (own.pooled_rho, own.leading_rho)] for own in fits])


def figures(tallies: np.ndarray) -> list[str]:
    claims, wrong = tallies[:, :, :2].sum(axis=0).T
    cover, ranks = tallies[:, :, 2:].mean(axis=0).T
    return [
        f"{claims[at]:,.0f} | {wrong[at] / max(claims[at], 1):.1%} | {cover[at]:.3f} | {ranks[at]:.2f}"
        for at in (0, 1)
    ]


def real(name: str, count: int) -> list[np.ndarray]:
    population, found = POPULATIONS[name][0](), []
    population = population.take(np.flatnonzero(np.diff(population.entries.start)))
    whole = with_counts(population, population.entries.count * -(-_POPULATION // population.n_rankers))
    truths: dict[str, np.ndarray] = {}
    for size in POPULATIONS[name][1]:
        samples = [at_most(whole, size, np.random.default_rng([size, seed])) for seed in range(count)]
        for model in (choose(samples[0]).model, rs.Mallows()):
            if repr(model) not in truths:
                fit = model.fit(
                    at_most(whole, 100_000, np.random.default_rng(0)), 2, 300, 300, seed=1, progress=False
                )
                truths[repr(model)] = fit.results.pooled_rho[:, 0].mean(axis=0).argsort().argsort() + 1
            found.append(judged(model, samples, truths[repr(model)]))
            row(name, size, repr(model), *figures(found[-1]))
    return found


def from_models(count: int) -> None:
    for model in (rs.Mallows(), rs.Mallows("kendall"), rs.Thurstone(), rs.Angle()):
        truth = {
            "mallows": {"alpha": 1},
            "thurstone": {"score": np.linspace(0.5, -0.5, 10)},
            "angle": {"kappa": 2},
        }
        for size in (30, 100):
            made = model.simulate(size * count, 10, seed=size, **truth[model.name])
            samples = [made.data.take(range(at, at + size)) for at in range(0, size * count, size)]
            row("simulated", size, repr(model), *figures(judged(model, samples, made.parameters["rho"][0])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("populations", nargs="*", default=[*POPULATIONS, "simulated"])
    parser.add_argument("--samples", type=int, default=15)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", rs.ConvergenceWarning)
    header("Population", "People", "Model", *["Claims", "Wrong", "Cover", "Ranks"] * 2)
    found = [own for name in asked.populations if name != "simulated" for own in real(name, asked.samples)]
    if found:
        row("all of those", "", "", *figures(np.concatenate(found)))
    if "simulated" in asked.populations:
        from_models(asked.samples)


if __name__ == "__main__":
    main()
