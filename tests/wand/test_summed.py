"""The route that sums the labels out."""

import numpy as np
import pytest
from scipy.special import softmax

import raysamplers as rs
from raysamplers.data.rows import with_counts
from raysamplers.engine.session import local_session
from raysamplers.engine.workers import Chains
from raysamplers.families.shared import routes
from raysamplers.families.shared.partitions import Partition
from raysamplers.families.shared.splits import refine
from raysamplers.families.wand.contests import make_contests
from raysamplers.families.wand.leapfrog import trajectory
from raysamplers.families.wand.sampler import clusters_of
from raysamplers.families.wand.summed import move_atoms
from raysamplers.families.wand.tree import backward, forward, make_tree, new_flows
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import new_stream
from tests.checks import assert_mean, assert_same_draws
from tests.wand.reference import distinct, every_kind, likelihood, prior, seat
from tests.wand.test_posterior import PRIORS, features

SHORT = {"chains": 2, "warmup": 5, "draws": 8, "seed": 1, "backend": "threads", "progress": False}


def first_choices(counts):
    return rs.Rankings.from_orders([["a"], ["b"], ["c"]], counts=counts)


def summed_chain(model, data, tuning):
    with routes.forced("summed labels"), local_session(1, cpus=1) as session:
        sampler = model.prepare(data, tuning, session, 1).sampler
    return Chains(sampler, data, 0, {0: sampler.start(0)})


def test_the_tree_gives_the_likelihood_and_its_slopes():
    (data, contests), rng = every_kind(), np.random.default_rng(1)
    tree = make_tree(make_contests(data, np.ones(data.n_rows)))
    skill, weight, worth = rng.gamma(1, size=(5, 4)), rng.random(5), rng.random(data.n_rows)

    def masses(skill):
        return np.array([weight * likelihood(own, skill) / likelihood(own, np.ones(4)) for own in contests])

    flows = new_flows(tree, 4, 5)
    flows.skill[:, :5], flows.mass[0, :5] = skill.T, weight
    forward(tree, flows, 5)
    np.testing.assert_allclose(flows.mass[tree.last, :5], masses(skill))
    backward(tree, flows, np.bincount(tree.last, worth, len(tree.nodes)), 5)
    np.testing.assert_allclose(flows.mass[0, :5], worth @ masses(skill))
    slopes = [
        worth @ (masses(skill * step) - masses(skill / step)) / 2e-5 for step in np.exp(1e-5 * np.eye(4))
    ]
    np.testing.assert_allclose((flows.won - flows.skill * flows.exposed)[:, :5], slopes, atol=1e-7)


@kernel
def trajectories(reliability, clusters, atoms, path, rng, out):
    for step in range(len(out)):
        trajectory(1.0, reliability, clusters, atoms, np.int64(2), path, np.int64(6), rng)
        for c in range(2):
            out[step, c, 0], out[step, c, 1] = atoms.weight[c], clusters.skill[c, 0]
            out[step, c, 2] = clusters.skill[c, 2]


def test_trajectories_keep_the_law_of_two_atoms():
    """In both, a and b share a tier. The reference draws a Gamma(rankers) total weight, and splits it uniformly."""
    counts, rng = np.array([9, 8, 3]), np.random.default_rng(1)
    chain = summed_chain(rs.Wand(), first_choices(counts), 0)
    state, contests = chain.parameters[0], chain.sampler.answers.contests
    (atoms, path), found = chain.sampler.scratch(state), np.zeros((20_000, 2, 3))
    state["tier"][:2], state["skill"][:2], atoms.weight[:2], atoms.rankers[:] = (
        [0, 0, 1],
        1,
        10,
        contests.rankers,
    )
    trajectories(contests.reliability, clusters_of(state), atoms, path, new_stream(1), found)
    share, skill = rng.dirichlet([1, 1], 400_000), rng.exponential(size=(400_000, 2, 2))
    weight, own = rng.gamma(20, size=(len(share), 1)) * share, skill[..., [0, 0, 1]]
    mixture = (share[..., None] * (0.75 * own / own.sum(axis=2, keepdims=True) + 0.25 / 3)).sum(axis=1)
    chance = (mixture**counts).prod(axis=1) / share.prod(axis=1) * (weight > atoms.floor).all(axis=1)
    drawn = np.dstack([weight - atoms.floor, skill])
    found[..., 0] -= atoms.floor
    assert_mean(
        np.log(found)[None], np.average(np.log(drawn[chance > 0]), axis=0, weights=chance[chance > 0])
    )


@pytest.mark.parametrize(("items", "floor"), [(True, 0.3), (False, 1.0)])
def test_the_moves_alone_give_the_posterior(items, floor):
    """A low floor makes empty atoms common, and now and then leaves no room for them."""
    (data, contests), steps = every_kind(), 12_000
    data, rows = with_counts(data.take(np.array([2, 4, 5, 7])), np.array([2, 1, 2, 1])), [2, 2, 4, 5, 5, 7]
    chances = dict(zip(data.rankers, [0.9, 1, 0.5, 0.8], strict=True))
    model = rs.Wand(chances, cluster_items=items, **PRIORS)
    chain = summed_chain(model, data, 0)
    sampler, block, state = chain.sampler, chain.blocks[0], chain.parameters[0]
    sampler.floor = floor
    clusters, (atoms, path) = clusters_of(state), sampler.scratch(state)
    path = path._replace(leaps=30)  # and so many births and deaths
    alpha, labels, skill = np.zeros(steps), np.zeros((steps, 6), int), np.zeros((steps, 6, 4))
    for step in range(steps):
        move_atoms(sampler.spec, block.members, clusters, atoms, path, step, block.work)
        labels[step] = block.members.label
        alpha[step], skill[step] = state["concentration"][0], state["skill"][labels[step]]
    drawn = prior(model, 6, 4, 150_000, np.random.default_rng(1))
    each = [
        p * likelihood(contests[row], drawn[2][:, j]) + (1 - p) * likelihood(contests[row], np.ones(4))
        for j, (row, p) in enumerate(zip(rows, [0.9, 0.9, 1, 0.5, 0.5, 0.8], strict=True))
    ]
    expected = np.average(features(*drawn), axis=0, weights=np.prod(each, axis=0))
    assert_mean(features(alpha, labels, skill)[None, 200:], expected)


def test_a_thousand_ballots_match_the_weighted_prior():
    """The prior's draws are whole mixtures, by stick-breaking, weighted by the likelihood of the three counts."""
    model, counts = rs.Wand(concentration_shape=4, concentration_rate=4), np.array([480, 310, 210])
    rng, samples, sticks = np.random.default_rng(1), 60_000, 30
    alpha = rng.gamma(4, 1 / 4, samples)
    left = np.cumprod(rng.random((samples, sticks - 1)) ** (1 / alpha[:, None]), axis=1)
    weight = -np.diff(left, prepend=1, append=0)
    tiers = seat(rng.gamma(3, 1 / 3, samples * sticks), 3, rng)
    skill = np.take_along_axis(rng.exponential(size=tiers.shape), tiers, 1).reshape(samples, sticks, 3)
    cells = weight[..., None] * (0.75 * skill / skill.sum(axis=2, keepdims=True) + 0.25 / 3)
    chance = softmax(np.log(cells.sum(axis=1)) @ counts)
    chance, alpha, weight, skill, cells = (
        own[chance > 1e-9] for own in (chance, alpha, weight, skill, cells)
    )
    member = cells / cells.sum(axis=1, keepdims=True)

    def summary(alpha, clusters, share, skill):
        first = skill[..., 0] / np.maximum(skill.sum(axis=2), 1e-30)
        by_cluster = share, distinct(skill), first, first**2
        return np.column_stack([alpha, clusters, *((share * own).sum(axis=1) for own in by_cluster)])

    occupied = (1 - ((1 - member) ** counts).prod(axis=2)).sum(axis=1)
    values = summary(alpha, occupied, member @ counts / 1000, skill)
    expected = chance @ values
    chain = summed_chain(model, first_choices(counts), 100)
    chain.advance(0, np.full(100, -1))
    draws = chain.advance(100, np.arange(1200))[0]
    found = summary(*draws["scalars"].T[[1, 0]], draws["kept_size"] / 1000, draws["kept_skill"])
    batches = found.reshape(40, -1, 6).mean(axis=1)
    error = np.sqrt(batches.var(axis=0, ddof=1) / 40 + chance**2 @ (values - expected) ** 2)
    assert (np.abs(found.mean(axis=0) - expected) < 4 * error).all()
    assert (error < 0.1 * found.std(axis=0)).all() and chain.parameters[0]["log_step"] > -2


@pytest.mark.parametrize("blocs", [1, 2, 3])
def test_blocs_that_one_group_swallowed_are_found(blocs):
    """Each bloc's rankers scatter over three clusters of its own, and a third of all join one more."""
    rng, answer = np.random.default_rng(1), np.repeat(np.arange(24), 40)
    data = with_counts(rs.Wand().simulate(24, 5, seed=1).data, np.full(24, 40))
    labels = (1 + 3 * (answer % blocs) + rng.integers(0, 3, (40, 960))) * (rng.random((40, 960)) > 1 / 3)
    found = refine(Partition(np.zeros(960, int), np.ones((24, 1)), {}), labels, answer, data)
    assert found.membership.shape == (24, blocs)
    assert len(set(zip(found.labels, answer % blocs, strict=True))) == len(set(found.labels)) == blocs


def test_the_route_needs_a_mixture_of_many_rankers_whose_answers_repeat():
    def route(model, data, prepare="prepare"):
        with local_session(1, cpus=1) as session:
            return getattr(model, prepare)(data, 0, session, 1).route

    enough = first_choices([400, 300, 300])
    assert route(rs.Wand(), enough) == "summed labels"
    assert route(rs.Wand(), first_choices([399, 300, 300])) == "gibbs"
    assert (
        route(rs.Wand(cluster_rankers=False), enough)
        == route(rs.Wand(), enough, "prepare_tempered")
        == "gibbs"
    )
    for n, rows, count, expected in [
        (12, 150, 8, "summed labels"),
        (12, 150, 7, "gibbs"),
        (100, 2, 500, "summed labels"),
        (101, 2, 500, "gibbs"),
        (100, 501, 8, "gibbs"),
    ]:
        data = with_counts(rs.Wand().simulate(rows, n, seed=1).data, np.full(rows, count))
        assert route(rs.Wand(), data) == expected


def test_a_run_resumes_with_the_same_draws(tmp_path):
    model, data = rs.Wand(max_clusters=6), first_choices([480, 310, 210])
    model.fit(data, out=tmp_path, **SHORT)
    whole = model.fit(data, **SHORT | {"draws": 30})
    assert whole.details["route"] == "summed labels" and whole.draws["n_clusters"].max() <= 6
    assert_same_draws(whole, rs.resume(tmp_path, draws=30, backend="threads", progress=False))


def test_a_run_of_the_other_route_goes_on(tmp_path):
    with routes.forced("gibbs"):
        first = rs.Wand().fit(first_choices([480, 310, 210]), out=tmp_path, **SHORT)
    fit = rs.resume(tmp_path, draws=20, backend="threads", progress=False)
    assert fit.details["route"] == "summed labels"
    np.testing.assert_array_equal(fit.draws["n_clusters"][:, :8], first.draws["n_clusters"])
