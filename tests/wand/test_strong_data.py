"""Default fits of answers that mostly agree, where the waiting times pin the skills."""

import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize
from scipy.special import softmax
from scipy.stats import multivariate_t

import raysamplers as rs
from raysamplers.data.rows import with_counts
from tests.checks import assert_mean
from tests.wand.reference import ITEMS, distinct, every_kind, likelihood, seat

DEFAULTS = {"seed": 1, "backend": "threads", "progress": False}
PLAIN = rs.Wand(1, cluster_rankers=False, cluster_items=False)
ONE_CLUSTER = rs.Wand(cluster_rankers=False)


def converged(model, data):
    """A default fit that needed no second round."""
    fit = model.fit(data, **DEFAULTS)
    assert fit.verdict.startswith("Converged") and fit.details["sweeps"] == 2000
    return fit


def symmetric(kind, times):
    """Everybody puts a first and d last, and half put b before c."""
    parts = []
    for one, other in ("bc", "cb"):
        if kind == "pairs":
            pairs = {"ranker": [one] * 3, "winner": ["a", one, other], "loser": [one, other, "d"]}
            parts.append(rs.Rankings.from_pairs(pairs, ITEMS))
        elif kind == "groups":
            table = {"ranker": [one] * 4, "item": [one, other, "a", "d"], "rank": [1, 2, 1, 2]}
            parts.append(rs.Rankings.from_ranks(table | {"group": [1, 1, 2, 2]}, ITEMS, "unseen"))
        else:
            stated = {
                "complete": ["a", one, other, "d"],
                "top": ["a", one],
                "subset": ["a", one, other],
                "top of subset": [one, {other, "d"}],
            }[kind]
            parts.append(rs.Rankings.from_orders([stated], ITEMS, "unseen" if "subset" in kind else "below"))
    return with_counts(rs.Rankings.concat(parts), np.full(2, times))


@pytest.mark.parametrize("kind", ["complete", "top", "subset", "top of subset", "groups", "pairs"])
@pytest.mark.parametrize("model", [PLAIN, ONE_CLUSTER, rs.Wand()], ids=["plain", "one cluster", "mixture"])
def test_symmetric_items_have_equal_chances(model, kind):
    data = symmetric(kind, 25 if model.cluster_rankers else 500)
    fit = model.fit(data, **DEFAULTS)
    assert fit.verdict.startswith("Converged")
    # Over the rankers' clusters, b must lead c as often as c leads b. Tied skills do neither.
    skill, size = (fit.results.arrays[name] for name in ("skill", "size"))
    lead = (np.sign(skill[..., 1] - skill[..., 2]) * size).sum(axis=1) / size.sum(axis=1)
    assert_mean(lead[None], 0)
    if not model.cluster_rankers:
        assert_mean(fit.draws["rho"][..., 1] < fit.draws["rho"][..., 2], 0.5)


def one_cluster_posterior(model, contests, counts):
    """Weights and skills: for every partition into tiers, importance sampling of the log skills about their mode."""
    rng, chance = np.random.default_rng(1), model.reliability
    seated = seat(
        rng.gamma(model.item_concentration_shape, 1 / model.item_concentration_rate, 200_000), 4, rng
    )
    partitions, times = np.unique(seated if model.cluster_items else [range(4)], axis=0, return_counts=True)
    logs, skills = [], []
    for labels, prior in zip(partitions, times, strict=True):
        tier = np.unique(labels, return_inverse=True)[1]

        def cost(x, tier=tier):
            skill = np.exp(x[..., tier])
            each = [
                chance * likelihood(own, skill) + (1 - chance) * likelihood(own, np.ones(4))
                for own in contests
            ]
            return -(counts @ np.log(each) + (x - np.exp(x)).sum(axis=-1))

        mode = minimize(cost, np.zeros(tier.max() + 1)).x
        steps = 0.01 * np.eye(len(mode))
        bend = [
            [cost(mode + a + b) - cost(mode + a - b) - cost(mode - a + b) + cost(mode - a - b) for a in steps]
            for b in steps
        ]
        proposal = multivariate_t(mode, 2 * np.linalg.inv(np.array(bend) / 0.02**2), df=6, seed=rng)
        x = proposal.rvs(20_000).reshape(-1, len(mode))
        logs.append(np.log(prior) - cost(x) - proposal.logpdf(x))
        skills.append(np.exp(x[:, tier]))
    return softmax(np.concatenate(logs)), np.concatenate(skills)


@pytest.mark.parametrize("model", [PLAIN, ONE_CLUSTER], ids=["plain", "one cluster"])
def test_repeated_answers_match_the_weighted_prior(model):
    data, contests = every_kind()
    counts = 50 * data.entries.count
    fit = converged(model, with_counts(data, counts))
    assert_matches(fit, *one_cluster_posterior(model, contests, counts))


def assert_matches(fit, weights, skill):
    """Log shares and the number of tiers agree within five errors, of the draws and the weights together."""
    found = fit.draws["skill"][:, :, 0]
    size = round(1 / (weights**2).sum())
    assert size > 2000
    for feature in (
        lambda own: np.log(own / own.sum(axis=-1, keepdims=True)),
        lambda own: distinct(own)[..., None],
    ):
        values, own = feature(skill), feature(found)
        mean = weights @ values
        batches = own.reshape(40, -1, own.shape[-1]).mean(axis=1)
        variance = batches.var(axis=0, ddof=1) / 40 + weights**2 @ (values - mean) ** 2 + 1 / 4000**2
        assert (np.abs(batches.mean(axis=0) - mean) < 5 * np.sqrt(variance)).all()


@pytest.mark.parametrize("model", [PLAIN, rs.Wand(1, cluster_rankers=False)], ids=["plain", "tiers"])
def test_leagues_that_never_meet(model):
    pairs = pl.DataFrame({"winner": list("abcd"), "loser": list("badc"), "count": [1500, 500, 1800, 200]})
    fit = converged(model, rs.Rankings.from_pairs(pairs, ITEMS))
    contests = [[(pair, "")] for pair in ("ab", "ba", "cd", "dc")]
    assert_matches(fit, *one_cluster_posterior(model, contests, pairs["count"].to_numpy()))


def test_unanimous_rankers_give_the_beta_posterior():
    """Of two items, the loser's share is Beta(1, 1 + rankers), so this power of the winner's is uniform."""
    fit = converged(PLAIN, rs.Rankings.from_orders([["a", "b"]], counts=[2000]))
    uniform = (1 - fit.draws["skill"][:, :, 0, 1]) ** 2001
    assert_mean(np.stack([uniform, uniform**2], axis=2), [1 / 2, 1 / 3])


def test_either_half_of_the_rankers_may_be_the_informative_one():
    """Each half repeats its own choice many times, so the posterior has two modes with a deep valley between."""
    pairs = {
        "ranker": [1] * 12 + [2] * 12,
        "winner": list("a" * 12 + "b" * 12),
        "loser": list("b" * 12 + "a" * 12),
    }
    fit = converged(ONE_CLUSTER, with_counts(rs.Rankings.from_pairs(pairs), np.full(2, 50)))
    assert_mean(fit.draws["rho"][:, :, 0, 0] == 1, 0.5)


def test_the_skills_of_many_items_are_monitored():
    data = PLAIN.simulate(5, 120, seed=1).data
    fit = PLAIN.fit(data, chains=2, warmup=5, draws=10, **DEFAULTS)
    assert (fit.diagnostics()["parameter"] == "skill").sum() == 120
