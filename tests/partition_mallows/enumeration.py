"""The two likelihoods as the paper states them, and posteriors by enumeration and quadrature."""

import functools
import itertools
import math
from collections import Counter

import numpy as np

from tests import naive


def states(n, relevant, bard):
    """Every vector of roles. BARD's have any size but 0 and n."""
    if bard:
        return [role for role in itertools.product((-1, 0), repeat=n) if len(set(role)) == 2]
    return sorted(set(itertools.permutations([*range(relevant), *[-1] * (n - relevant)])))


def statistics(ranking, role, bard):
    """A, log B and the Kendall distance of equations 5 and 18."""
    relevant = [item for item, own in enumerate(role) if own >= 0]
    background = [item for item, own in enumerate(role) if own < 0]
    if bard:
        depths = [1 + sum(ranking[b] < ranking[r] for b in background) for r in relevant]
    else:
        depths = [1 + sum(ranking[r] > ranking[b] for r in relevant) for b in background]
    distance = sum(role[a] < role[b] and ranking[a] > ranking[b] for a in relevant for b in relevant)
    return math.prod(map(math.factorial, Counter(depths).values())), math.log(math.prod(depths)), distance


@functools.cache
def all_statistics(role, bard):
    return np.array([statistics(ranking, role, bard) for ranking in naive.permutations(len(role)).tolist()])


def probabilities(role, bard, gamma, phi, chosen=slice(None)):
    """(..., ranking) probabilities, for arrays of gamma and phi that broadcast."""
    gamma, phi = (np.asarray(values, float)[..., None] for values in np.broadcast_arrays(gamma, phi))
    orders, log_b, distance = all_statistics(tuple(role), bard)[chosen].T
    n1 = sum(own >= 0 for own in role)
    anchors = len(role) - n1 if bard else n1
    c = sum(float(t) ** -gamma for t in range(1, anchors + 2))
    theta = 0 * phi if bard else phi * gamma
    z = math.prod(sum(np.exp(-theta * v) for v in range(t)) for t in range(1, anchors + 1))
    return np.exp(-gamma * log_b - theta * distance) / (orders * c ** (len(role) - anchors) * z)


def nodes(upper, count=40):
    """A quadrature rule on (0, upper) that is dense near 0."""
    x, w = np.polynomial.legendre.leggauss(count)
    return upper * ((x + 1) / 2) ** 2, upper * w * (x + 1) / 2


def posterior(model, data):
    """Posterior means, named as the draws are, with `role` as (item, role) probabilities and `gamma` by row."""
    bard, n, counts = model.name == "bard", data.n_items, data.entries.count
    gamma, gamma_weight = nodes(10)
    phi, phi_weight = (np.zeros(1), np.ones(1)) if bard else nodes(10)
    rate, rate_weight = nodes(25) if model.hierarchical else (np.zeros(1), np.ones(1))
    prior = gamma_weight * np.exp(-rate[:, None] * gamma)
    prior /= prior.sum(axis=1, keepdims=True)
    allowed = [naive.violations(data, row) == 0 for row in range(data.n_rows)]
    x = np.zeros(n) if data.covariates is None else data.covariates["x"].to_numpy()
    x = (x - x.mean()) / (x.std(ddof=1) or 1)
    effect = np.linspace(-8, 8, 161) * model.effect_scale
    odds = model.relevant / (n - model.relevant) * np.exp(effect[:, None] * x)
    total, sums = 0, Counter()
    for role in states(n, model.relevant, bard):
        relevant = np.array(role) >= 0
        by_effect = (odds**relevant / (1 + odds)).prod(axis=1) * np.exp(
            -((effect / model.effect_scale) ** 2) / 2
        )
        each = np.array([probabilities(role, bard, gamma, phi[:, None], own).sum(axis=-1) for own in allowed])
        random = model.spam * np.mean(allowed, axis=1)[:, None, None]
        each *= 1 - model.spam
        margin = random + each @ prior.T  # (row, phi, rate)
        weight = (margin ** counts[:, None, None]).prod(axis=0) * by_effect.sum()
        weight *= np.outer(phi_weight, rate_weight * np.exp(-rate))
        if bard:
            weight *= np.exp(-(((relevant.sum() - model.relevant) / model.relevant_sd) ** 2) / 2)
        total += weight.sum()
        sums["role"] += weight.sum() * (np.array(role)[:, None] == np.arange(1 if bard else model.relevant))
        sums["phi"] += weight.sum(axis=1) @ phi
        sums["gamma_rate"] += weight.sum(axis=0) @ rate
        sums["effect"] += weight.sum() * (by_effect @ effect) / by_effect.sum()
        sums["gamma"] += (weight * ((each * gamma) @ prior.T) / margin).sum(axis=(1, 2))
    means = {name: value / total for name, value in sums.items()}
    return means | {"mean_gamma": means["gamma"] @ counts / counts.sum()}


def strong_posterior(model, data):
    """`role` and `phi` as in `posterior`, for thousands of rankers, but no covariates and no hierarchy."""
    bard, n, every = model.name == "bard", data.n_items, naive.permutations(data.n_items)
    allowed, answer = np.unique(
        [naive.violations(data, row) == 0 for row in range(data.n_rows)], axis=0, return_inverse=True
    )
    counts, allowed = np.bincount(answer, data.entries.count), allowed.astype(float)
    (gamma, gamma_weight), digits = nodes(10, 48), n ** np.arange(n)[::-1]
    phi, phi_weight = (np.zeros(1), np.ones(1)) if bard else nodes(10, 200)

    @functools.cache
    def by_ranking(role):
        each = np.array([gamma_weight / 10 @ probabilities(role, bard, gamma, own) for own in phi])
        return (1 - model.spam) * each.T + model.spam / len(every)

    roles, logs = np.array(states(n, model.relevant, bard)), []
    number = {code: at for at, code in enumerate(every @ digits)}
    for role in roles:
        # Items are alike but for their roles, so one table serves all states of a size.
        order, size = role.argsort(), (role >= 0).sum()
        table = by_ranking(tuple(role[order]))[[number[code] for code in every[:, order] @ digits]]
        prior = size * math.log(model.relevant / (n - model.relevant))
        prior -= ((size - model.relevant) / model.relevant_sd) ** 2 / 2 if bard else 0
        logs.append(counts @ np.log(allowed @ table) + prior)
    weight = np.exp(np.array(logs) - np.max(logs)) * phi_weight
    weight /= weight.sum()
    places = roles[:, :, None] == np.arange(1 if bard else model.relevant)
    return {"role": np.tensordot(weight.sum(axis=1), places, 1), "phi": weight.sum(axis=0) @ phi}
