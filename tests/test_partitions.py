import numpy as np
import pytest
from scipy.cluster.hierarchy import is_valid_linkage
from scipy.special import gammaln

import raysamplers as rs
from raysamplers.families.shared import partitions, snapshots
from raysamplers.families.shared.concentration import opening_weight, update_concentration
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import new_stream
from tests.checks import assert_mean

GRID = np.exp(np.linspace(-40, 6, 40_001))


@kernel
def concentrations(rng, clusters, members, shape, rate, out):
    for step in range(1, len(out)):
        out[step] = update_concentration(rng, out[step - 1], clusters, members, shape, rate)


@pytest.mark.parametrize(("clusters", "members", "shape", "rate"), [(1, 1, 0.5, 2.0), (4, 39, 1.0, 1.0)])
def test_concentration_matches_quadrature(clusters, members, shape, rate):
    weights = np.exp(
        (shape + clusters) * np.log(GRID) - rate * GRID + gammaln(GRID) - gammaln(GRID + members)
    )
    draws = np.ones(40_000)
    concentrations(new_stream(1), clusters, members, shape, rate, draws)
    assert_mean(draws[None], np.average(GRID, weights=weights))


def test_opening_weight_is_the_mean_concentration_given_the_tilted_rate():
    weights = GRID ** (2.0 + 3 - 1) * (GRID + 10) * np.exp(-1.7 * GRID)
    assert opening_weight(3, 10, 2.0, 1.7) == pytest.approx(np.average(GRID, weights=weights))


def test_snapshots_stay_even_at_every_length():
    kept = np.full((1, 15), -1)
    assert snapshots.column_of(-3, 15) == -1
    for step in range(300):
        if (column := snapshots.column_of(step, 15)) >= 0:
            kept[0, column] = step
        held = snapshots.gather([kept], step + 1)[:, 0]
        np.testing.assert_array_equal(held, snapshots.kept_steps(step + 1, 15))
        assert min(step + 1, 8) <= len(held) <= 15


def noisy(truth, samples=100):
    """Snapshots of a partition, with a tenth of the labels at random and the names shuffled."""
    rng = np.random.default_rng(1)
    names = np.array([rng.permutation(6) for _ in range(samples)])
    shape = samples, len(truth)
    labels = np.where(rng.random(shape) < 0.1, rng.integers(0, 6, shape), truth)
    return np.take_along_axis(names, labels, 1).astype(np.int16)


@pytest.mark.parametrize("scale", [1, 100])
def test_the_partition_is_found_under_noise_and_renaming(scale):
    truth = np.repeat([2, 0, 1], np.array([8, 20, 12]) * scale)
    labels = noisy(truth)
    found = partitions.summarise(labels, rs.Rankings.from_orders([["a", "b"]] * len(truth)))
    np.testing.assert_array_equal(found.labels, truth)
    np.testing.assert_allclose(found.membership.sum(axis=1), 1)
    leaves = found.tables["ranker_tree_leaves"]
    assert leaves["size"].sum() == len(truth) and leaves.height <= partitions.MOST_LEAVES
    assert is_valid_linkage(found.tables["ranker_tree"].to_numpy())
    if scale == 1:
        expected = (labels[:, :, None] == labels[:, None]).mean(axis=0).ravel()
        np.testing.assert_allclose(found.tables["coclustering"]["probability"], expected)
    else:
        assert "coclustering" not in found.tables


def test_a_row_with_a_count_averages_its_rankers():
    data = rs.Rankings.from_orders([["a", "b"], ["b", "a"]], counts=[4, 1])
    found = partitions.summarise(np.array([[0, 0, 0, 1, 1]] * 3), data)
    np.testing.assert_allclose(found.membership, [[0.75, 0.25], [0, 1]])


def test_one_ranker():
    found = partitions.summarise(np.zeros((1, 1), np.int16), rs.Rankings.from_orders([["a", "b"]]))
    assert found.membership.tolist() == [[1.0]] and found.tables["ranker_tree"].is_empty()


def test_cluster_counts():
    assert partitions.cluster_counts(np.array([[2, 4, 4, 4]])).rows() == [(2, 0.25), (3, 0.0), (4, 0.75)]
