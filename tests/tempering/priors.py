"""Each family's evidence for a few answers about three or four items, as a mean over draws from its prior."""

import numpy as np
from scipy.special import softmax

from tests import naive
from tests.angle import naive as angle
from tests.mallows import enumeration as mallows
from tests.partition_mallows import enumeration as partition

SIZE = 400_000


def from_laws(laws, data):
    """The log evidence and its error, given each draw's probabilities (draw, ranking)."""
    return from_chances(((laws @ mallows.answer_law(data)) ** data.entries.count).prod(axis=1))


def from_chances(chances):
    return np.log(chances.mean()), chances.std() / chances.mean() / np.sqrt(len(chances))


def of_mallows(model, data, rng):
    n, shape = data.n_items, (SIZE, model.clusters)
    distances = naive.all_distances(n, model.distance)[rng.integers(len(naive.permutations(n)), size=shape)]
    alpha = rng.gamma(model.alpha_prior(n)[0], 1 / model.alpha_prior(n)[1], shape)
    tau = rng.dirichlet([model.psi] * model.clusters, SIZE)
    laws = np.einsum("dc,dcr->dr", tau, softmax(-alpha[..., None] / n * distances, axis=2))
    if not model.mistakes:
        return from_laws(laws, data)
    mistakes = (np.arange(200) + 0.5) / 400
    parts = zip(np.split(laws, 200), mistakes, strict=True)
    return from_chances(
        np.concatenate([(own @ mallows.answer_law(data, m)).prod(axis=1) for own, m in parts])
    )


def of_angle(model, data, rng):
    shape = SIZE, model.clusters
    theta = rng.normal(size=(*shape, data.n_items))
    theta -= theta.mean(axis=2, keepdims=True)
    theta /= np.linalg.norm(theta, axis=2, keepdims=True)
    kappa = rng.gamma(model.kappa_shape, 1 / model.kappa_rate, shape)
    return from_laws(
        angle.chances(kappa, theta, rng.dirichlet([model.psi] * shape[1], SIZE)).sum(axis=1), data
    )


def of_partition(model, data, rng):
    """For a fixed number of relevant items, or BARD with a flat prior on it."""
    bard, (gamma, weight), (phi, phi_weight) = model.name == "bard", partition.nodes(10), partition.nodes(10)
    values = []
    for role in partition.states(data.n_items, model.relevant, bard):
        laws = np.einsum("g,pgr->pr", weight / 10, partition.probabilities(role, bard, gamma, phi[:, None]))
        laws = (1 - model.spam) * laws + model.spam / laws.shape[1]
        values.append(
            phi_weight / 10 @ ((laws @ mallows.answer_law(data)) ** data.entries.count).prod(axis=1)
        )
    return np.log(np.mean(values)), 0.0


def seated(rng, concentration, guests):
    """(..., guest): the first guest at each one's table in a Chinese restaurant."""
    table = np.zeros((*concentration.shape, guests), int)
    for k in range(1, guests):
        joined = np.take_along_axis(table, rng.integers(k, size=(*concentration.shape, 1)), -1)[..., 0]
        table[..., k] = np.where(rng.random(concentration.shape) * (k + concentration) < k, joined, k)
    return table


def each_ranker(model, values, clustered, rng):
    """`values` is (draw, ranker, item). In a mixture, rankers take those of their table."""
    concentration = rng.gamma(model.concentration_shape, 1 / model.concentration_rate, len(values))
    return np.take_along_axis(values, seated(rng, concentration, values.shape[1])[..., None] * clustered, 1)


def of_wand(model, data, rng):
    """For complete and top-k lists, one to a row."""
    n, shape, entries = data.n_items, (SIZE, data.n_rows), data.entries
    concentration = rng.gamma(model.item_concentration_shape, 1 / model.item_concentration_rate, shape)
    skill = np.take_along_axis(rng.gamma(model.skill_shape, 1, (*shape, n)), seated(rng, concentration, n), 2)
    skill, chances = each_ranker(model, skill, model.cluster_rankers, rng), np.ones(SIZE)
    for row, listed in enumerate(np.split(entries.item, entries.start[1:-1])):
        left, informed, random = list(range(n)), 1.0, 1.0
        for item in listed:
            informed, random = (
                informed * skill[:, row, item] / skill[:, row, left].sum(axis=1),
                random / len(left),
            )
            left.remove(item)
        chances *= model.reliability * informed + (1 - model.reliability) * random
    return from_chances(chances)


def of_thurstone(model, data, rng):
    """The share of simulated data sets that agree with the answers, for three items."""
    size, found = (SIZE, data.n_rows, 3), []
    allowed, (df, scale) = mallows.answer_law(data), model.item_prior(data)
    for _ in range(5):
        spread = scale * np.sqrt(df / rng.chisquare(df, (SIZE, 1, 1)))
        score = each_ranker(model, spread * rng.normal(size=size), model.mixture, rng)
        weight = rng.choice([0.5, 1, 2], (*size[:2], 1)) if model.weights else 1
        ranks = (-score - rng.normal(size=size) / np.sqrt(weight)).argsort(axis=2).argsort(axis=2)
        number = np.searchsorted(naive.permutations(3) @ [9, 3, 1], ranks @ [9, 3, 1])
        found.append(allowed[number, np.arange(data.n_rows)].prod(axis=1))
    return from_chances(np.concatenate(found))


def of_plackett_luce(model, data, rng):
    skill = rng.gamma(model.shape, 1, (SIZE, data.n_items))[
        :, naive.permutations(data.n_items).argsort(axis=1)
    ]
    return from_laws((skill / skill[..., ::-1].cumsum(axis=2)[..., ::-1]).prod(axis=2), data)
