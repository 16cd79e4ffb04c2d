"""The moves between a mixture's clusters, and the preconditioner that they rest on."""

import itertools
import math

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.special import gammaln, logsumexp, softmax

import raysamplers as rs
from raysamplers.data.rows import with_counts
from raysamplers.families.angle import latent, planning, preconditioner
from raysamplers.families.angle.clusters import Prior
from raysamplers.families.angle.normalizer import log_normalizer, new_table, rank_length
from raysamplers.families.shared.routes import forced
from raysamplers.kernels.constraints import POSITIONS, classify
from raysamplers.kernels.jit import kernel
from tests.angle import naive
from tests.angle.naive import QUIET
from tests.checks import assert_mean
from tests.naive import permutations


def sum_over_partitions(data, clusters, rate, normalizer):
    """The posterior means of the sums of tau^2 and of tau log(kappa), with each cluster's evidence from a grid."""
    directions, logs = naive.sphere(4, 300 * min(data.n_rankers, 25)), np.linspace(-5, 2.5, 50) - np.log(rate)
    kappa, theta = np.repeat(np.exp(logs), len(directions)), np.tile(directions, (len(logs), 1))
    eta, log_prior = kappa[:, None] * theta, np.log(kappa) - rate * kappa
    log_z = naive.log_z(eta) if normalizer == "exact" else log_normalizer(kappa, theta, normalizer)
    rows = np.column_stack(
        [logsumexp(eta @ naive.points(4)[own > 0].T, axis=1) - log_z for own in naive.agreeing(data)]
    )
    evidence, mean = {}, {}
    for own in np.ndindex(*data.entries.count + 1):
        weights = log_prior + rows @ own
        evidence[own] = logsumexp(weights) + gammaln(1 + sum(own)) - gammaln(np.add(own, 1)).sum()
        mean[own] = softmax(weights) @ np.log(kappa)
    deals = [
        [way for way in np.ndindex(*[count + 1] * clusters) if sum(way) == count]
        for count in data.entries.count
    ]
    masses, values, total = [], [], data.n_rankers + clusters
    for deal in itertools.product(*deals):
        members = list(zip(*deal, strict=True))
        shape = 1 + np.sum(members, axis=1)
        masses.append(sum(evidence[own] for own in members))
        values.append(
            [shape @ (shape + 1) / total / (total + 1), shape @ [mean[own] for own in members] / total]
        )
    return softmax(masses) @ values


def label_free(draws):
    return np.stack([(draws["tau"] * own).sum(axis=2) for own in (draws["tau"], np.log(draws["kappa"]))], -1)


def camps(*counts):
    return rs.Rankings.from_orders([list("abcd"), list("bacd"), ["c"]], naive.ITEMS, counts=counts)


@pytest.mark.parametrize(
    ("data", "clusters", "rate", "normalizer"),
    [
        (camps(2, 1, 2), 3, 0.2, "exact"),
        (camps(7, 5, 1), 3, 0.05, "exact"),
        (camps(25, 12, 2), 2, 0.05, "exact"),
        (camps(4, 3, 1), 3, 0.1, "saddlepoint"),
        (camps(3, 2, 1), 2, 0.5, "approximate"),
    ],
    ids=["weak", "firm", "strong", "saddlepoint", "approximate"],
)
def test_a_mixture_that_mostly_splits_and_merges_matches_the_sum_over_partitions(
    data, clusters, rate, normalizer, monkeypatch
):
    usual = planning.plain_plan
    monkeypatch.setattr(
        planning, "plain_plan", lambda *a, **k: usual(*a, **k)._replace(split_merges=6, period=5)
    )
    if normalizer != "exact":  # their errors would feed back through imputed rankings
        data = with_counts(data.take(range(2)), data.entries.count[:2])
    fit = rs.Angle(clusters, normalizer=normalizer, kappa_rate=rate).fit(data, 2, 100, 5000, **QUIET)
    assert_mean(label_free(fit.draws), sum_over_partitions(data, clusters, rate, normalizer))


def test_a_default_mixture_of_strong_data_matches_the_sum_over_partitions():
    data, model = camps(25, 12, 2), rs.Angle(2)
    fit = model.fit(data, **QUIET)
    assert fit.verdict.startswith("Converged"), fit.verdict
    assert_mean(label_free(fit.draws), sum_over_partitions(data, 2, model.kappa_rate, "exact"))


@pytest.mark.parametrize(
    ("data", "clusters", "rate", "length"),
    [
        (camps(2, 1, 2), 3, 0.2, {"draws": 4000}),
        (camps(25, 12, 2), 2, 0.05, {"draws": 8000}),
        (camps(7, 5, 1), 2, 0.1, {"draws": 1500, "temperatures": 3}),
    ],
    ids=["weak", "strong", "tempered"],
)
def test_a_summed_mixture_matches_the_sum_over_partitions(data, clusters, rate, length):
    with forced("summed mixture"):
        fit = rs.Angle(clusters, kappa_rate=rate).fit(data, 2, 200, **length, **QUIET)
    assert_mean(label_free(fit.draws), sum_over_partitions(data, clusters, rate, "exact"))


@kernel
def mapped(prior, size, resultant, affine, table, etas, xs, slopes):
    preconditioner.precondition(prior, size, resultant, affine, table)
    for k in range(len(etas)):
        preconditioner.to_eta(affine, etas[k])
        preconditioner.to_x(affine, xs[k], False)
        preconditioner.to_x(affine, slopes[k], True)


@pytest.mark.parametrize(("n", "kappa"), [(4, 10), (12, 200), (60, 100)])
def test_a_preconditioner_has_the_inverse_transpose_and_volume_that_it_states(n, kappa):
    rankings = rs.Angle().simulate(15, n, kappa=kappa, seed=1).rankings
    basis, affine = null_space(np.ones((1, n))).T, preconditioner.new_preconditioner(n)
    images = np.array([basis] * 3)
    resultant = (rankings - (n + 1) / 2).sum(axis=0) / rank_length(n)
    mapped(Prior(1.0, 0.01, 1.0), 15.0, resultant, affine, new_table(n, "saddlepoint"), *images)
    there, back, transposed = images @ basis.T
    assert abs(there - np.eye(n - 1)).max() > 0.01
    np.testing.assert_allclose(there @ back, np.eye(n - 1), atol=1e-9)
    np.testing.assert_allclose(transposed, there.T, atol=1e-9)
    assert affine.scales[preconditioner.LOG_VOLUME] == pytest.approx(np.linalg.slogdet(there)[1], abs=1e-8)


@pytest.mark.parametrize("rate", [1e-4, 1e-6, 1e-8, 1e-12])
def test_a_preconditioner_keeps_its_volume_at_any_kappa(rate):
    basis, affine = null_space(np.ones((1, 12))).T, preconditioner.new_preconditioner(12)
    images, resultant = np.array([basis] * 3), 15 * (np.arange(12) - 5.5) / rank_length(12)
    mapped(Prior(1.0, rate, 1.0), 15.0, resultant, affine, new_table(12, "saddlepoint"), *images)
    volume = np.linalg.slogdet(images[0] @ basis.T)[1]
    assert affine.scales[preconditioner.LOG_VOLUME] == pytest.approx(volume, abs=1e-3)


@kernel
def redrawn(entries, row, mixture, labels, rankings, work):
    hazards, positions = np.empty((3, 4, 4)), entries.kind[row] == POSITIONS
    classify(entries, row, work.classes)
    for c in range(3):
        latent.fill_hazards(mixture.pull[c], mixture.order[c], hazards[c])
    for k in range(len(labels)):
        for _ in range(4):
            labels[k] = latent.redraw_label(
                positions, mixture, hazards, np.int64(labels[k]), rankings[k], work
            )


@pytest.mark.parametrize("kappa", [2.0, 9.0])
@pytest.mark.parametrize("row", [2, 4, 6, 8, 9], ids=["top", "tied", "subset", "tiers", "pairs"])
def test_redrawing_keeps_the_posterior_of_the_label_and_the_ranking(row, kappa):
    data, rng, size = naive.mixed_answers(), np.random.default_rng(row), 40_000
    theta = np.array([[naive.unit(own) for own in ([0, 1, 2, 5], [0, 3, 1, 2], [1, 0, 4, 3])]])
    draws = {"kappa": kappa * np.array([[1, 0.3, 2]]), "theta": theta, "tau": np.array([[0.2, 0.5, 0.3]])}
    chance = (naive.chances(**draws)[0] * naive.agreeing(data)[row]).ravel()
    before = rng.choice(len(chance), size, p=chance / chance.sum())
    labels, rankings = before // 24, permutations(4)[before % 24].astype(np.int16)
    mixture = latent.Mixture(*(own[0] for own in latent.mixtures(draws, "exact")))
    redrawn(data.entries, row, mixture, labels, rankings, latent.new_work(4, 3))
    after = 24 * labels + (rankings[:, None] == permutations(4)).all(axis=2).argmax(axis=1)
    assert (labels != before // 24).mean() > 0.1
    assert_mean(after[None, :, None] == np.arange(len(chance)), chance / chance.sum())


@kernel
def interleaved(pull, ranking, work, out):
    for k in range(len(out)):
        latent._interleave(pull, 0.7, ranking, work)
        for item in range(len(ranking)):
            out[k, item] = ranking[item]


@pytest.mark.parametrize("strength", [0.5, 3.0])
def test_interleaving_draws_from_all_rankings_that_keep_both_orders(strength):
    work, every, out = latent.new_work(6, 1), permutations(6), np.zeros((20_000, 6), np.int16)
    work.classes.of_item[:], pull = [1, 0, 2, 3, 0, 0], strength * naive.unit([3, 0, 1, 5, 4, 2])
    kept = every[((np.diff(every[:, [0, 2, 3]]) > 0) & (np.diff(every[:, [1, 4, 5]]) > 0)).all(axis=1)]
    interleaved(pull, np.arange(6, dtype=np.int16), work, out)
    assert len(kept) == math.comb(6, 3)
    assert_mean((out[:, None] == kept).all(axis=2)[None], softmax(0.7 * kept @ pull))


def test_steps_that_the_saddlepoint_guides_have_the_posterior_of_exact_slices(monkeypatch):
    data = rs.Angle().simulate(6, 12, kappa=60, seed=1).data
    sliced = rs.Angle(normalizer="exact").fit(data, 2, 200, 2500, **QUIET).draws
    usual = planning.plain_plan
    monkeypatch.setattr(planning, "plain_plan", lambda *a, **k: usual(*a, **k)._replace(period=10**6))
    fit = rs.Angle(normalizer="exact").fit(data, 2, 200, 2500, **QUIET)
    one, other = (naive.features(np.log(own["kappa"]), own["theta"])[:, :, 0] for own in (sliced, fit.draws))
    assert_mean(one - other, 0)
    raw = fit._checkpoint[0].draws
    np.testing.assert_allclose(raw["log_z"], log_normalizer(raw["kappa"], raw["theta"], "exact"), rtol=1e-9)


def test_experts_who_form_rival_groups_converge(examples):
    fit = rs.Angle(3).fit(rs.read(examples / "nfl_rankings.csv"), temperatures=1, **QUIET)
    assert fit.verdict.startswith("Converged") and fit.settings["thin"] <= 8
