"""The vectorised parts of a sweep beside slow, obvious twins."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_ndtr

from raysamplers.families.thurstone.personal import intervals, products
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import new_stream
from raysamplers.kernels.simd import dot, total_of, whole_words


@kernel
def log_chance(room, mean, low, high):
    intervals.set_ends(room, 0, len(mean), mean, low, high)
    intervals.find_chances(room, 0, len(mean))
    return intervals.log_chance(room, 0, len(mean), mean, low, high)


@kernel
def draws(room, mean, low, high, rng):
    z = np.zeros(len(mean))
    intervals.set_ends(room, 0, len(mean), mean, low, high)
    intervals.draw_within(room, len(mean), mean, z, rng)
    return z


@kernel
def normals(room, count, rng):
    z = np.ones(count)
    intervals.draw_freely(room, z, rng)
    return z


@kernel
def summed_in_words(a, b, length):
    return dot(a, b, length), total_of(a, length)


@kernel
def all_sums(room, traits, item, taste, z, added, mean, square, vector, of_items, profile):
    products.set_traits(room, traits, np.arange(len(traits)))
    products.find_means(room, item, taste, added, mean)
    products.regression_sums(room, len(item), z, added, square, vector)
    products.add_to_items(room, item, taste, z, of_items)
    products.settle(room, of_items)
    products.add_square(room, taste, profile)


def test_chances_match_the_formula_in_tails_and_narrow_intervals():
    room = intervals.new_intervals(1)
    for low in [*np.linspace(-4.5, 4.5, 61), 3.999, 4.001, 8, 20]:
        for width in (1e-7, 1e-3, 0.02, 0.7, 9, np.inf):
            near, far = log_ndtr(-low), log_ndtr(-low - width)
            expected = near + np.log(-np.expm1(far - near))
            for ends in ((low, low + width), (-low - width, -low)):
                assert log_chance(room, np.zeros(1), *ends) == pytest.approx(
                    expected, abs=2e-4 if width < 0.1 else 3e-6
                )


def test_the_chances_of_many_cells_multiply():
    mean = np.random.default_rng(1).normal(0, 3, 5001)
    found = log_chance(intervals.new_intervals(5001), mean, 0.5, np.inf)
    assert found == pytest.approx(log_ndtr(mean - 0.5).sum(), abs=0.005)


@pytest.mark.parametrize(
    "ends",
    [
        [(-np.inf, np.inf), (-0.2, 0.5), (-3, 2.5), (1, 1.0001)],
        [(3.9, 4.3), (-np.inf, -3.8), (9, 9.2), (30, np.inf)],
    ],
)
def test_draws_follow_the_truncated_normal(ends):
    room, mean = intervals.new_intervals(100_000), np.full(100_000, 1.5)
    for low, high in ends:
        z = draws(room, mean, low + 1.5, high + 1.5, new_stream(1)) - 1.5
        assert stats.kstest(z, stats.truncnorm(low, high).cdf).pvalue > 1e-3, (low, high)
        assert abs(np.corrcoef(z[1:], z[:-1])[0, 1]) < 4 / np.sqrt(len(z))


def test_free_draws_are_standard_normal():
    z = normals(intervals.new_intervals(100_001), 100_001, new_stream(1))
    assert stats.kstest(z, stats.norm.cdf).pvalue > 1e-3


def test_sums_in_words_take_whole_words_and_the_rest():
    a, b = np.random.default_rng(1).normal(size=(2, 50))
    for n in (0, 15, 16, 17, 49):
        assert summed_in_words(a, b, n) == pytest.approx((a[:n] @ b[:n], a[:n].sum()))


def test_the_far_tails_are_exact():
    room, mean, rng = intervals.new_intervals(10**6), np.zeros(10**6), new_stream(2)
    far = np.concatenate(
        [z[np.abs(z) > 4] for z in (draws(room, mean, -np.inf, np.inf, rng) for _ in range(20))]
    )
    expected = 2e7 * 2 * stats.norm.sf(4)
    assert abs(len(far) - expected) < 4 * np.sqrt(expected) and abs(np.sign(far).mean()) < 4 / np.sqrt(
        expected
    )
    assert stats.kstest(np.abs(far), stats.truncnorm(4, np.inf).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("size", "cells", "scale"),
    [(1, 3, 1), (11, 700, 1), (14, 20, 1), (15, 20, 1), (11, 5000, 20), (31, 300, 200)],
)
def test_sums_of_products_match_matrix_algebra(size, cells, scale):
    """Larger tastes fill the 32-bit sums on the way, and the largest cannot use them at all."""
    rng, lower = np.random.default_rng(size), np.tril_indices(size)
    traits, taste, item = (
        rng.normal(size=(7, size)),
        rng.normal(0, scale, size),
        rng.integers(7, size=cells, dtype="u4"),
    )
    (z, added, mean), square, vector = (
        rng.normal(size=(3, cells)),
        np.ones((size + 1) * (size + 2) // 2),
        np.ones(size + 1),
    )
    of_items, profile = np.zeros((7, len(lower[0]) + size)), np.zeros((size, whole_words(size)))
    room = products.new_products(7, size, size, cells, summing=True)
    all_sums(room, traits, item, taste, z, added, mean, square, vector, of_items, profile)

    design, outer = np.column_stack([traits[item], np.ones(cells)]), np.outer(taste, taste)[lower]
    np.testing.assert_allclose(mean, added + traits[item] @ taste, atol=1e-5 * scale)
    np.testing.assert_allclose(square, (design.T @ design)[np.tril_indices(size + 1)], atol=2e-5 * cells)
    np.testing.assert_allclose(vector, design.T @ (z - added), atol=1e-5 * cells)
    expected = np.eye(7)[item].T @ np.column_stack([np.tile(outer, (cells, 1)), np.outer(z, taste)])
    np.testing.assert_allclose(of_items / products.FIXED_POINT, expected, atol=1e-5 * cells)
    np.testing.assert_allclose(profile[lower] / products.FIXED_POINT, outer, atol=1e-7)
    assert not room.pending.any() and not (of_items % 1).any() and not (profile % 1).any()
