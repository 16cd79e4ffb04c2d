"""The exact posterior for four items and one covariate, by quadrature and enumeration."""

import functools
import itertools
from types import SimpleNamespace

import numpy as np
import polars as pl
from scipy import integrate, special, stats
from scipy.linalg import null_space

from tests import naive

ITEMS = list("abcd")
COVARIATE = np.array([2.0, -1.0, 0.5, 0.0])
PRIORS = {"item_scale": 0.7, "item_df": 10, "effect_scale": 0.5, "effect_df": 10}
CONCENTRATION = {"concentration_shape": 3, "concentration_rate": 3}
WEIGHTS = np.array([0.5, 1, 2])


def with_covariate(data):
    return data.with_covariates(pl.DataFrame({"item": ITEMS, "x": COVARIATE}))


def ranking_chances(score, reach=9, step=0.25):
    """(point, ranking) for scores (point, item), by integrating over the second and third latent scores."""
    y = np.arange(-reach, reach, step, dtype=np.float32) - score[..., None].astype(np.float32)
    density, below = np.exp(-0.5 * y * y) / np.float32(np.sqrt(2 * np.pi)), special.ndtr(y)
    lower = {}
    for c, d in itertools.permutations(range(4), 2):
        f = density[:, c] * below[:, d]
        slope = density[:, c] * density[:, d] - y[:, c] * f
        lower[c, d] = step * (np.cumsum(f, axis=1) - f / 2 - step / 12 * slope)  # Euler-Maclaurin
    orders = np.argsort(naive.permutations(4), axis=1)
    chances = [np.einsum("py,py,py->p", 1 - below[:, a], density[:, b], lower[c, d]) for a, b, c, d in orders]
    return np.maximum(step * np.array(chances, float).T, 0)


@functools.cache
def lattice():
    """An even grid of centred scores, with every ranking's chance under each weight."""
    points = np.array(list(itertools.product(np.arange(-16, 17) * 0.4, repeat=3)))
    score = points[(points**2).sum(axis=1) < 6.5**2] @ null_space(np.ones((1, 4))).T
    return score, np.stack([ranking_chances(np.sqrt(w) * score) for w in WEIGHTS], axis=1)


@functools.cache
def grid(covariate):
    """The prior: nodes for the two variances, and given each node the `mass` and mean `effect` at each score."""
    x, (score, chances) = (COVARIATE - COVARIATE.mean()) / COVARIATE.std(ddof=1), lattice()
    normal, normal_mass = np.polynomial.hermite_e.hermegauss(5)
    spread = 10 / stats.chi2.ppf(special.ndtr(normal), 10)
    effects = zip(0.5**2 * spread, normal_mass, strict=True) if covariate else [(0, 1)]
    nodes = []
    for (own, a), (effect, b) in itertools.product(zip(0.7**2 * spread, normal_mass, strict=True), effects):
        solved = score @ np.linalg.inv(own * np.eye(4) + effect * np.outer(x, x))
        mass = np.exp(-0.5 * (solved * score).sum(axis=1))
        nodes.append((a * b, np.sqrt(own), mass / mass.sum(), effect * solved @ x))
    prior, item_sd, mass, effect = map(np.array, zip(*nodes, strict=True))
    return SimpleNamespace(
        prior=prior, item_sd=item_sd, mass=mass, effect=effect, score=score, chances=chances
    )


def partitions(members):
    if not members:
        yield []
        return
    for rest in partitions(members[1:]):
        yield [[members[0]], *rest]
        for k in range(len(rest)):
            yield [*rest[:k], [members[0], *rest[k]], *rest[k + 1 :]]


def _partition_prior(sizes, power):
    """The Chinese restaurant process, times concentration**power, averaged over the concentration."""

    def density(a):
        return a ** (len(sizes) + power + 2) * np.exp(-3 * a) / special.poch(a, sum(sizes))

    return integrate.quad(density, 0, 40)[0] * special.gamma(sizes).prod()


def posterior(data, weights=False, mixture=False, most=99, clusters=0, people=None):
    """Posterior means. `score` and `effect` are averaged over the rankers; `rankings` is (ranker, ranking).

    With a fixed number of `clusters` they are averaged by the weights, and `people` may list each person's rows.
    """
    nodes, rows = grid(data.covariates is not None), np.repeat(np.arange(data.n_rows), data.entries.count)
    levels, rankers = slice(0, 3) if weights else slice(1, 2), list(range(len(rows)))
    allowed = np.array([naive.violations(data, row) == 0 for row in rows])
    chances = nodes.chances[:, levels]
    by_level = np.moveaxis(chances @ allowed.T, -1, 0)
    if people:
        by_level, rankers = np.array([by_level[own].prod(axis=0) for own in people]), list(range(len(people)))
        rows, allowed = rankers, allowed[rankers]
    likelihood, any_level = by_level.sum(axis=-1), chances.sum(axis=1)
    sums, total = {}, 0
    for partition in partitions(rankers) if mixture or clusters else [[rankers]]:
        if len(partition) > (clusters or most):
            continue
        sizes, masses = (
            [len(part) for part in partition],
            [nodes.mass * likelihood[part].prod(axis=0) for part in partition],
        )
        outer = nodes.prior * np.prod([mass.sum(axis=1) for mass in masses], axis=0)
        found = {
            "item_sd": outer @ nodes.item_sd / outer.sum(),
            "n_clusters": np.arange(1, len(rows) + 1) == len(partition),
            "concentration": _partition_prior(sizes, 1) / _partition_prior(sizes, 0),
            "together": np.zeros((len(rows), len(rows))),
            "score": 0,
            "square": 0,
            "effect": 0,
            "quality": np.zeros(len(rows)),
            "rankings": np.zeros(allowed.shape),
        }
        prior, total_weight = _partition_prior(sizes, 0), len(rows) + clusters
        if clusters:
            every = np.pad(sizes, (0, clusters - len(sizes)))
            prior = special.perm(clusters, len(sizes)) * special.factorial(sizes).prod()
            prior /= special.poch(clusters, len(rows))
            found["square"] = (
                (every == 0).sum() / total_weight * outer @ nodes.mass @ nodes.score**2 / outer.sum()
            )
            found["tau_squared"] = (every + 1) @ (every + 2) / special.poch(total_weight, 2)
        for part, mass in zip(partition, masses, strict=True):
            share = (len(part) + (clusters > 0)) / total_weight
            chance = mass / mass.sum(axis=1, keepdims=True) * (outer / outer.sum())[:, None]
            found["together"][np.ix_(part, part)] = 1
            found["effect"] += (chance * nodes.effect).sum() * share
            chance = chance.sum(axis=0)
            found["score"] += chance @ nodes.score * share
            found["square"] += chance @ nodes.score**2 * share
            for j in part:
                without = chance / np.maximum(likelihood[j], 1e-300)
                found["quality"][j] = without @ by_level[j] @ WEIGHTS[levels]
                found["rankings"][j] = without @ any_level * allowed[j]
                if people:  # the next task has fresh noise
                    found["rankings"][j] = np.einsum("p,pl,plr->r", without, by_level[j], chances)
        mass = outer.sum() * prior
        sums, total = {name: sums.get(name, 0) + mass * value for name, value in found.items()}, total + mass
    means = {name: value / total for name, value in sums.items()}
    return SimpleNamespace(**means, total=total / nodes.prior.sum())
