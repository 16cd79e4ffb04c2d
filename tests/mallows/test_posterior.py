"""The sampler against exact enumeration."""

import numpy as np
import pytest

from raysamplers import Mallows, Rankings
from raysamplers.families.mallows import setup
from tests import naive
from tests.checks import assert_mean
from tests.mallows import enumeration
from tests.mallows.enumeration import always_impute

PRIOR = {"alpha_shape": 2.0, "alpha_rate": 0.5}


@pytest.fixture(autouse=True)
def _imputed(monkeypatch):
    """With so few items a fit would sum the latent rankings out. test_summed.py covers that."""
    always_impute(monkeypatch)


def run(model, data, draws=3000, thin=1):
    return model.fit(data, chains=2, warmup=200, draws=draws, thin=thin, seed=1, progress=False)


def change_spec(monkeypatch, **changes):
    make_spec = setup.make_spec
    monkeypatch.setattr(setup, "make_spec", lambda *arguments: make_spec(*arguments)._replace(**changes))


def check_one_cluster(model, data, thin=1):
    fit, (posterior, mistakes, alphas) = run(model, data, thin=thin), enumeration.one_cluster(model, data)
    ranks = np.arange(data.n_items)
    expected = np.einsum(
        "r,rik->ik", posterior.sum(axis=(0, 1)), naive.permutations(len(ranks))[:, :, None] == ranks
    )
    assert_mean(fit.draws["rho"][:, :, 0, :, None] == ranks + 1, expected, "rank probabilities")
    assert_mean(fit.draws["alpha"], posterior.sum(axis=(0, 2)) @ alphas, "alpha")
    assert_mean(fit.draws["alpha"] ** 2, posterior.sum(axis=(0, 2)) @ alphas**2, "alpha squared")
    if model.mistakes:
        assert_mean(fit.draws["mistake"], posterior.sum(axis=(1, 2)) @ mistakes, "mistake")


@pytest.mark.parametrize("kind", list(enumeration.samples(5)))
@pytest.mark.parametrize("distance", naive.DISTANCES)
def test_every_distance_and_kind_of_data(distance, kind):
    check_one_cluster(Mallows(distance, **PRIOR), enumeration.samples(5)[kind])


@pytest.mark.parametrize("distance", naive.DISTANCES)
def test_mistakes(distance):
    check_one_cluster(Mallows(distance, mistakes=True, **PRIOR), enumeration.cyclic())


@pytest.mark.parametrize("distance", naive.DISTANCES)
def test_a_prior_on_the_consensus(distance):
    model = Mallows(distance, prior_order=list("dbca"), prior_alpha=3.0, **PRIOR)
    check_one_cluster(model, enumeration.samples(4)["top-k"])


@pytest.mark.parametrize("distance", naive.DISTANCES[:4])
def test_without_tables(distance, monkeypatch):
    change_spec(monkeypatch, tabled=False)
    check_one_cluster(Mallows(distance, **PRIOR), enumeration.samples(5)["mixed"])


@pytest.mark.parametrize("distance", naive.DISTANCES[:4])
def test_the_scan_alone(distance, monkeypatch):
    """The random proposals that follow it would hide an error in the scan."""
    change_spec(monkeypatch, proposals=0)
    check_one_cluster(Mallows(distance, **PRIOR), enumeration.samples(5)["complete"])


@pytest.mark.parametrize("kind", ["top-k", "gaps", "ties"])
def test_footrule_without_the_exact_fill_in(kind, monkeypatch):
    change_spec(monkeypatch, exact_up_to=0)
    check_one_cluster(Mallows(**PRIOR), enumeration.samples(5)[kind])


@pytest.mark.parametrize("kind", ["pairs", "ratings", "groups", "cyclic", "prior"])
@pytest.mark.parametrize("distance", ["footrule", "kendall", "ulam"])
@pytest.mark.parametrize("reflections", [0, 1])
def test_the_joint_moves_alone(reflections, distance, kind, monkeypatch):
    """Ordinary moves of the consensus would hide an error in them. A prior of no weight turns off the scan."""
    change_spec(monkeypatch, proposals=0, joint_period=2, reflection_period=reflections)
    data = (
        enumeration.cyclic()
        if kind == "cyclic"
        else enumeration.samples(5).get(kind, enumeration.samples(5)["subset"])
    )
    prior = {"prior_order": data.items, "prior_alpha": 3.0 if kind == "prior" else 1e-9}
    check_one_cluster(
        Mallows(distance, mistakes=kind == "cyclic", **prior, **PRIOR), enumeration.repeated(data, 2), thin=4
    )


def mixture_data(kind):
    items = list("abcd")
    if kind == "complete":
        orders = ["abcd", "abdc", "bacd", "acbd", "dcba", "cdba"]
        return Rankings.from_orders(map(list, orders), items, counts=[5, 1, 1, 1, 1, 1])
    if kind == "top-k":
        return Rankings.from_orders(map(list, ["ab", "a", "abc", "dc", "d"]), items, counts=[16, 2, 1, 3, 1])
    subsets = {"p": ["a", "b", "d"], "q": ["a", {"b", "c"}], "r": ["d", "c", "a"], "s": ["b", "c"]}
    pairs = [("t", "a", "b"), ("t", "b", "d"), ("u", "d", "b"), ("u", "c", "a")]
    return Rankings.concat(
        [
            Rankings.from_orders(subsets, items, "unseen", counts=[4, 2, 1, 1]),
            Rankings.from_pairs(pairs, items),
        ]
    )


@pytest.mark.parametrize("kind", ["complete", "top-k", "unseen"])
@pytest.mark.parametrize("distance", naive.DISTANCES)
def test_two_clusters_of_unequal_weight(distance, kind):
    model, data = Mallows(distance, clusters=2, psi=2.0, alpha_shape=3.0, alpha_rate=1.0), mixture_data(kind)
    enumeration.check_two_clusters(run(model, data, 5000), points=28)


@pytest.mark.parametrize("kind", ["top-k", "unseen"])
def test_two_clusters_with_sweeps_that_sum_every_class(kind, monkeypatch):
    change_spec(monkeypatch, exact_up_to=0, transfer_period=2)
    model = Mallows(clusters=2, psi=2.0, alpha_shape=3.0, alpha_rate=1.0)
    enumeration.check_two_clusters(run(model, mixture_data(kind), 5000), points=28)


def test_opposite_clusters_keep_their_weights():
    rho = np.arange(1, 9)
    sides = [
        Mallows().simulate(size, 8, alpha=5, rho=r, seed=size).data
        for size, r in ((900, rho), (100, rho[::-1]))
    ]
    fit = Mallows(clusters=2).fit(Rankings.concat(sides), seed=1, progress=False)
    np.testing.assert_allclose(fit.draws["tau"].mean(axis=(0, 1)), [0.9, 0.1], atol=0.015)
    assert (fit.rankers()["cluster"].to_numpy() == np.repeat([1, 2], [900, 100])).mean() > 0.98
    assert fit.consensus()["item"].to_list() == fit.data.items + fit.data.items[::-1]


@pytest.mark.parametrize("unranked", ["below", "unseen"])
@pytest.mark.parametrize("distance", naive.DISTANCES)
def test_items_that_nobody_ranked_have_no_order(distance, unranked):
    data = Rankings.from_orders([["a", "b"], ["b", "a"]], list("abcde"), unranked, counts=[190, 10])
    rho = run(Mallows(distance), data, 1000).draws["rho"][:, :, 0]
    assert_mean(rho[..., [2, 3]] < rho[..., [3, 4]], 0.5)
    assert np.ptp((rho[..., 2] < rho[..., 3]).mean(axis=1)) < 0.3
