"""The model written down slowly and directly: its prior, its likelihood, and posteriors by weighting."""

import numpy as np

import raysamplers as rs

ITEMS = list("abcd")


def seat(concentration, members, rng):
    """(sample, member): labels from the Chinese restaurant process, one concentration per sample."""
    labels = np.zeros((len(concentration), members), int)
    for k in range(1, members):
        alone = rng.random(len(labels)) < concentration / (concentration + k)
        labels[:, k] = np.where(alone, k, labels[np.arange(len(labels)), rng.integers(0, k, len(labels))])
    return labels


def prior(model, rankers, n, samples, rng):
    """The concentration, the labels (sample, ranker), and each ranker's skills (sample, ranker, item)."""
    alpha = rng.gamma(model.concentration_shape, 1 / model.concentration_rate, samples)
    labels = seat(alpha * model.cluster_rankers, rankers, rng)
    skill = rng.gamma(model.skill_shape, size=(samples * rankers, n))
    if model.cluster_items:
        gammas = rng.gamma(model.item_concentration_shape, 1 / model.item_concentration_rate, len(skill))
        skill = np.take_along_axis(skill, seat(gammas, n, rng), 1)
    return alpha, labels, np.take_along_axis(skill.reshape(samples, rankers, n), labels[:, :, None], 1)


def likelihood(contests, skill):
    """Equation 2 of the paper for contests (ranked, considered but not ranked), with skills (..., item)."""
    total = np.ones(skill.shape[:-1])
    for ranked, others in contests:
        for stage, winner in enumerate(ranked):
            left = [ITEMS.index(item) for item in ranked[stage:] + others]
            total = total * skill[..., ITEMS.index(winner)] / skill[..., left].sum(axis=-1)
    return total


def distinct(values):
    """How many different values lie along the last axis."""
    return 1 + (np.diff(np.sort(values), axis=-1) != 0).sum(axis=-1)


def every_kind():
    """Data with each kind of answer and a count, and each row's contests."""
    groups = {"ranker": ["groups"] * 4, "item": list("dabc"), "rank": [1, 2, 1, 2], "group": [1, 1, 2, 2]}
    pairs = {"ranker": ["pairs"] * 5, "winner": list("ddcad"), "loser": list("abadb")}
    parts = [
        rs.Rankings.from_orders({"complete": list("abcd"), "top": list("ba")}, ITEMS, counts=[3, 1]),
        rs.Rankings.from_orders({"tied last": ["c", {"a", "b", "d"}]}, ITEMS),
        rs.Rankings.from_orders({"subset": list("dca"), "top of subset": ["d", {"a", "b"}]}, ITEMS, "unseen"),
        rs.Rankings.from_orders({"silent": [], "one item": ["b"]}, ITEMS, "unseen"),
        rs.Rankings.from_pairs(pairs, ITEMS),
        rs.Rankings.from_ranks(groups, ITEMS, "unseen"),
    ]
    contests = [[("abcd", "")], [("ba", "cd")], [("c", "abd")], [("dca", "")], [("d", "ab")], [], []]
    contests += [[(pair, "") for pair in ("da", "db", "ca", "ad", "db")], [("da", ""), ("bc", "")]]
    return rs.Rankings.concat(parts), contests
