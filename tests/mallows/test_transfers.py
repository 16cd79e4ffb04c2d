"""Rankers who say little pass between clusters with different alphas, and so leave the weights where they are."""

import numpy as np
import pytest
from scipy.special import softmax

import raysamplers as rs
from raysamplers.engine.session import local_session
from raysamplers.families.mallows import latent, setup, transfers
from raysamplers.families.mallows.sampler import new_clusters
from raysamplers.families.mallows.state import Clusters, new_scratch
from raysamplers.families.shared.routes import forced
from raysamplers.kernels.constraints import classify
from raysamplers.kernels.distances import KENDALL
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import restart
from raysamplers.posterior.results import Selection
from tests import naive
from tests.checks import assert_mean
from tests.mallows import enumeration

QUIET = {"seed": 1, "backend": "threads", "progress": False}
RHO, ALPHA, TAU = np.array([[0, 1, 2, 3, 4], [2, 0, 4, 1, 3]]), np.array([1.0, 7.0]), np.array([0.6, 0.4])


@kernel
def transfer_each(spec, entries, row, rankings, labels, clusters, work):
    """One transfer for each of the states, and nothing else."""
    latent.set_orders(clusters.rho, work)
    for k in range(len(labels)):
        restart(work.rng, 5, k, 0)
        count, ranking = classify(entries, row, work.classes), rankings[k]
        if spec.metric == KENDALL and not transfers.has_gaps(entries, row, count, work):
            labels[k] = transfers.by_insertion(
                spec, np.int64(entries.kind[row]), ranking, labels[k], count, clusters, work
            )
            continue
        labels[k] = c = latent._carry_over(spec, ranking, labels[k], count, k >= 0, clusters, work)
        for p in range(len(ranking)):
            ranking[work.orders[c, work.images[c, p]]] = p


@pytest.mark.parametrize("kind", ["top-k", "gaps", "subset", "ties", "groups", "ratings", "pairs"])
@pytest.mark.parametrize("distance", naive.DISTANCES)
def test_a_transfer_keeps_the_joint_law_of_label_and_ranking(distance, kind):
    model, data, every = rs.Mallows(distance, 2), enumeration.samples(5)[kind], naive.permutations(5)
    with local_session(1) as session:
        sampler = setup.make_sampler(model, data, 0, session)[0]
    alpha = ALPHA / (3 if distance == "spearman" else 1)
    clusters = Clusters(**new_clusters(sampler.curve, RHO, alpha, TAU, 0.0))
    numbers = {order: at for at, order in enumerate(map(tuple, every.tolist()))}
    laws = (
        TAU[:, None]
        * enumeration.ranking_law(model, 5, alpha)[[0, 1], [numbers[tuple(own)] for own in RHO.tolist()]]
    )
    moved = 0
    for row, agrees in enumerate(enumeration.answer_law(data).T[:3]):
        law = (laws * agrees).ravel() / (laws * agrees).sum()
        before, ranking = np.divmod(np.random.default_rng(row).choice(len(law), 20_000, p=law), len(every))
        labels, rankings = before.copy(), every[ranking].astype(np.int16)
        transfer_each(sampler.spec, data.entries, row, rankings, labels, clusters, new_scratch(5, 2, 5))
        after = labels * len(every) + [numbers[tuple(own)] for own in rankings.tolist()]
        seen, expected = np.bincount(after, minlength=len(law)), len(after) * law
        assert not seen[law == 0].any() and (np.abs(seen - expected) < 5 * np.sqrt(expected + 1)).all()
        assert abs(labels.mean() - law[len(every) :].sum()) < 5 * 0.5 / np.sqrt(len(labels))
        moved += (labels != before).sum()
    assert moved > 100


def planted(distance, n, alpha):
    model, truth = rs.Mallows(distance, clusters=2), np.tile(np.arange(1, n + 1), (2, 1))
    made = model.simulate(220, n, alpha=alpha, rho=truth, tau=[0.7, 0.3], seed=1)
    return model, made.data.take(range(100)), made.rankings[100:]


def two_items(rankings, items):
    rng = np.random.default_rng(1)
    pairs = [sorted(rng.choice(len(items), 2, replace=False), key=own.__getitem__) for own in rankings]
    return rs.Rankings.from_orders(
        {f"short {k}": [items[at] for at in pair] for k, pair in enumerate(pairs)}, items, "unseen"
    )


@pytest.mark.parametrize(
    ("distance", "n", "alpha"),
    [
        *(("footrule", n, [2, 12]) for n in (10, 32, 80, 200)),
        *(("kendall", n, [3, 20]) for n in (10, 32, 80, 200)),
        ("spearman", 16, [0.2, 3]),
        ("hamming", 24, [50, 110]),
    ],
)
def test_rankers_who_order_two_items_leave_planted_weights_and_alphas_alone(distance, n, alpha):
    """The known answer is the fit of the others, reweighted by the chance of the short answers at its mean alphas."""
    model, known, hidden = planted(distance, n, alpha)
    short = two_items(hidden, known.items)
    with forced("imputed"):
        alone, both = (
            model.fit(data, chains=2, warmup=400, draws=1200, **QUIET)
            for data in (known, rs.Rankings.concat([known, short]))
        )
    (first, second), means = short.entries.item.reshape(-1, 2).T, alone.draws["alpha"].mean(axis=(0, 1))
    made = [
        rs.Mallows(distance).simulate(2000, n, alpha=own, rho=range(1, n + 1), seed=2).rankings
        for own in means
    ]
    chances = np.array([(own[:, first] < own[:, second]).mean(axis=0) for own in made])
    weights = softmax(np.log(alone.draws["tau"] @ chances).sum(axis=2))
    for name, truth in (("tau", [0.7, 0.3]), ("alpha", alpha)):
        spread, mean = alone.draws[name].std(axis=(0, 1)), both.draws[name].mean(axis=(0, 1))
        assert (np.abs(mean - np.tensordot(weights, alone.draws[name])) < 0.75 * spread).all(), name
        assert (np.abs(mean - truth) < 4 * spread).all(), name
    assert (both.results.membership[100:].min(axis=1) > 0).mean() > 0.6


@pytest.mark.parametrize(
    "answer", [[], ["item_1"], [{"item_1", "item_2"}]], ids=["blank", "one item", "one tie"]
)
def test_rankers_who_say_nothing_change_no_draw_and_have_the_priors_label(answer):
    model, known, _ = planted("kendall", 32, [3, 20])
    silent = rs.Rankings.from_orders({f"silent {k}": answer for k in range(40)}, known.items, "unseen")
    alone, both = (
        model.fit(data, warmup=20, draws=20, **QUIET) for data in (known, rs.Rankings.concat([silent, known]))
    )
    np.testing.assert_array_equal(both.draws["tau"], alone.draws["tau"])
    np.testing.assert_allclose(both.results.membership[40:], alone.results.membership)
    np.testing.assert_allclose(
        both.results.membership[:40] - both.draws["tau"].mean(axis=(0, 1)), 0, atol=1e-9
    )


@pytest.mark.parametrize(
    ("distance", "alpha", "cut"), [("footrule", [2, 12], 900), ("kendall", [3, 20], 950)]
)
def test_a_new_ranker_without_answers_joins_a_loose_and_a_tight_cluster_by_their_weights(
    distance, alpha, cut
):
    model, known, _ = planted(distance, 80, alpha)
    fit = model.fit(known, chains=2, warmup=200, draws=500, **QUIET)
    blank = rs.Rankings.from_orders([[]] * 40, known.items, "unseen")
    imputed = model.imputer(Selection(fit.data, fit.results, 200, 1), False)(blank, np.arange(40))
    loose = np.abs(imputed - np.arange(80)).sum(axis=2) > cut
    assert_mean(loose.mean(axis=1)[None], fit.draws["tau"][:, :, 0].mean())
    # A transfer comes with each draw, which serves four samples, and gives a label that owes nothing to the last.
    changed = np.diff(loose[:, ::4], axis=1).mean(axis=1)
    assert_mean(changed[None], 2 * fit.draws["tau"].mean(axis=(0, 1)).prod())


@pytest.mark.parametrize("transferring", [True, False])
def test_a_fit_warns_if_no_ranker_passed_between_unlike_clusters(transferring, monkeypatch):
    model, known, hidden = planted("hamming", 40, [90 if transferring else 50, 220])
    if not transferring:
        make_spec = setup.make_spec
        monkeypatch.setattr(
            setup, "make_spec", lambda *given: make_spec(*given)._replace(transfer_period=2**40)
        )
    fit = model.fit(
        rs.Rankings.concat([known, two_items(hidden[:5], known.items)]),
        chains=1,
        warmup=100,
        draws=200,
        **QUIET,
    )
    assert any("moved between clusters 1 and 2" in text for text in fit.warnings) != transferring
