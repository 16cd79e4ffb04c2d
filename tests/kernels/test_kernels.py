"""The shared kernels against their slow twins and against SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import raysamplers as rs
from raysamplers.kernels import constraints, distances, jit, lanes, rng
from raysamplers.kernels.jit import kernel
from raysamplers.options import DISTANCES
from tests import naive
from tests.checks import assert_mean
from tests.mallows.enumeration import samples

QUICK = settings(max_examples=40, deadline=None, derandomize=True, database=None)
two_rankings = st.integers(2, 12).flatmap(lambda n: st.tuples(*[st.permutations(range(n))] * 2))


@kernel
def after_move(metric, relative, i, j, leaping):
    spare = np.empty_like(relative)
    now = distances.measure(metric, relative, spare)
    return distances.distance_after(metric, relative, now, i, j, leaping, spare)


@kernel
def draw_all(stream, out):
    for k in range(out.shape[1]):
        rng.restart(stream, 7, 0, k)
        out[0, k], out[1, k], out[2, k] = rng.uniform(stream), rng.normal(stream), rng.gamma(stream, 0.3)
        out[3, k], out[4, k] = rng.beta(stream, 2.0, 5.0), rng.binomial(stream, 10**9, 0.3)
        out[5, k], out[6, k] = lanes.uniform32(np.uint32(1), np.uint32(2), k), rng.binomial(stream, 90, 0.1)
        out[7, k] = rng.accept(stream, 0.8)


@kernel
def exp_and_log(x):
    return lanes.exp32(np.float32(x)), lanes.log32(np.float32(np.exp(x)))


@kernel
def completions(entries, row, stream, classes, work, out, surprises):
    for k in range(len(out)):
        surprises[k] = constraints.random_compatible_ranking(entries, row, stream, out[k], classes, work)


@QUICK
@given(two_rankings)
def test_distances_equal_their_definitions(pair):
    a, b = np.array(pair)
    assert [rs.distance(a + 1, b + 1, name) for name in naive.DISTANCES] == [
        naive.distance(a, b, name) for name in naive.DISTANCES
    ]


def test_ulam_is_taken_on_orders_and_not_on_ranks():
    a, b = [1, 3, 4, 2], [2, 4, 3, 1]  # as orders ADBC and DACB; the rank vectors share a subsequence of one
    assert rs.distance(a, b, "ulam") == 2
    assert rs.distance(dict(zip("ABCD", a, strict=True)), {"D": 1, "A": 2, "C": 3, "B": 4}, "ulam") == 2
    with pytest.raises(rs.InputError, match="every whole number from 1 to n"):
        rs.distance([0, 1], [1, 2])


@QUICK
@given(two_rankings, st.booleans())
def test_the_distance_after_a_move_equals_a_fresh_one(pair, leaping):
    relative, (i, j, *_) = pair
    moved = list(relative)
    if leaping:
        moved.insert(j, moved.pop(i))
    else:
        moved[i], moved[j] = moved[j], moved[i]
    for metric, name in enumerate(DISTANCES):
        expected = naive.distance(range(len(moved)), moved, name)
        assert after_move(metric, np.array(relative, np.int16), i, j, leaping) == expected


def test_random_numbers_have_their_laws():
    out = np.empty((8, 50_000))
    draw_all(rng.new_stream(), out)
    laws = [
        stats.uniform(),
        stats.norm(),
        stats.gamma(0.3),
        stats.beta(2, 5),
        stats.binom(10**9, 0.3),
        stats.uniform(),
    ]
    for values, law in zip(out, laws, strict=False):
        assert stats.kstest(values, law.cdf).pvalue > 1e-4
        assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 5 / np.sqrt(len(values))
    assert_mean((out[6][:, None] == np.arange(20))[None], stats.binom(90, 0.1).pmf(np.arange(20)))
    assert_mean(out[7:], np.exp(-0.8))


def test_single_precision_functions_are_accurate():
    for x in np.linspace(-70, 70, 301, dtype=np.float32).tolist():
        exponential, logarithm = exp_and_log(x)
        assert exponential == pytest.approx(np.exp(x), rel=3e-7 * (1 + abs(x)))
        assert logarithm == pytest.approx(x, abs=3e-7 * (1 + abs(x)))


@pytest.mark.parametrize(("kind", "data"), samples(5).items())
def test_random_completions_are_compatible_and_counted(kind, data):
    for row in range(data.n_rows):
        out, surprises = np.empty((4000, 5), np.int16), np.empty(4000)
        work = np.zeros((3, 5), np.int32)
        completions(data.entries, row, rng.new_stream(row), constraints.new_classes(5), work, out, surprises)
        allowed = naive.permutations(5)[naive.violations(data, row) == 0]
        np.testing.assert_array_equal(np.unique(out, axis=0), allowed)
        assert_mean(np.exp(surprises)[None], len(allowed))


def test_the_cache_stamp_covers_callees_in_other_files():
    from raysamplers.families.mallows import sweeps

    stamps = {files._source_stamp for files in sweeps.run_sweeps._cache._cache_file.files.values()}
    assert stamps == {jit._stamp(jit._ROOT / "families/mallows/sweeps.py")}
    assert jit._ROOT / "families/mallows/rankers.py" in jit._read(jit._ROOT / "families/mallows/sweeps.py")[1]


@kernel
def double_exp(x):
    return lanes.exp64(x)


def test_the_exponential_for_lanes_of_doubles():
    for x in np.linspace(-200, 700, 1001):
        assert double_exp(x) == pytest.approx(np.exp(x), rel=1e-14 * (1 + abs(x)), abs=0)
    assert double_exp(-1e9) == double_exp(-200.0)
