"""The sums of products over a ranker's cells, which take most of a sweep. They run on SIMD words."""

from typing import NamedTuple

import numpy as np

from raysamplers.kernels.casts import f32, i32, i64, u32
from raysamplers.kernels.jit import inline, loop, routine
from raysamplers.kernels.simd import LANES, filled, load, prefetch, rounded, store, summed, whole_words
from raysamplers.kernels.triangles import packed
from raysamplers.kernels.vectors import aligned

FIXED_POINT = 2.0**24  # sums of reals are whole numbers on this scale, so their order does not matter
_PENDING_POINT, _FULL = 2.0**16, 2**30  # the same for sums in 32 bits, and how large those may grow
_NO_FRACTION = 1.5 * 2.0**52  # adding this rounds a number
_AHEAD = 6  # cells, by which the cache is warned
_CHUNK = 256  # cells, over which single precision adds up


class Products(NamedTuple):
    """Scratch space. Rows are whole words."""

    traits: np.ndarray  # float32 (item, trait and then a 1)
    gathered: np.ndarray  # float32: those rows for one ranker's cells, and then each cell's z
    block: np.ndarray  # float32 (4, trait and so on)
    # int32: what has yet to be added to each item's sums, in half as many cache lines, and then a bound on its size
    pending: np.ndarray
    fixed: np.ndarray  # int32: what a ranker adds to such a row, whatever its z
    scaled: np.ndarray  # float32: and what it adds for each unit of z
    profile: np.ndarray


def new_products(n: int, traits: int, entries: int, cells: int, *, summing: bool) -> Products:
    """For rankers of up to so many cells."""
    width, sums = whole_words(traits + 2), whole_words(packed(traits) + traits + 1)
    return Products(
        aligned(n, width, np.float32),
        aligned(cells, width, np.float32),
        aligned(4, width, np.float32),
        aligned(n * summing, sums, np.int32),
        aligned(1, sums, np.int32)[0],
        aligned(1, sums, np.float32)[0],
        np.zeros(whole_words(entries)),
    )


@routine
def set_traits(products: Products, traits: np.ndarray, items: np.ndarray) -> None:
    """At the start of a sweep: those of the items that occur."""
    for i in range(len(items)):
        for k in range(traits.shape[1]):
            products.traits[i, k] = traits[u32(items[i]), k]
        products.traits[i, traits.shape[1]] = 1.0


@routine
def find_means(
    products: Products, item: np.ndarray, taste: np.ndarray, added: np.ndarray, mean: np.ndarray
) -> None:
    """Each cell's `added` part, plus the taste times its item's traits. Gathers those for `regression_sums`."""
    (traits, gathered, block), width = products[:3], products.traits.shape[1]
    for k in range(width):
        block[0, k] = taste[k] if k < len(taste) else 0.0
    for at in range(0, width, LANES):
        weights, before = load(block, at), mean if at else added
        for c in range(len(item)):
            own = load(traits, i64(item[c]) * width + at)
            store(gathered, c * width + at, own)
            mean[c] = before[c] + summed(own * weights)


@routine
def regression_sums(
    products: Products, cells: int, z: np.ndarray, added: np.ndarray, square: np.ndarray, vector: np.ndarray
) -> None:
    """Over the cells: the traits and a 1, times themselves (packed), and times z less its `added` part."""
    gathered, block, size, width = products.gathered, products.block, len(vector), products.block.shape[1]
    for k in range(len(square)):
        square[k] = 0.0
    for k in range(size):
        vector[k] = 0.0
    for c in range(cells):
        gathered[c, u32(size)] = z[c] - added[c]
    for first in range(0, cells, _CHUNK):
        for a in range(0, size, 4):
            for at in range(0, width, LANES):
                _four_rows(gathered[first : min(first + _CHUNK, cells)], a, at, block)
            for b in range(a, min(a + 4, size)):
                own, found = square[packed(b) :], block[b - a]
                for k in range(b + 1):
                    own[k] += found[k]
                vector[b] += found[size]


@inline
def _four_rows(rows: np.ndarray, a: int, at: int, block: np.ndarray) -> None:
    """One word of each of four rows, from `a` on, of the matrix's transpose times itself."""
    width = rows.shape[1]
    first = second = third = fourth = filled(f32(0.0))
    for c in range(len(rows)):
        own = load(rows, c * width + at)
        first, second = first + own * filled(rows[c, u32(a)]), second + own * filled(rows[c, u32(a + 1)])
        third, fourth = third + own * filled(rows[c, u32(a + 2)]), fourth + own * filled(rows[c, u32(a + 3)])
    for k, word in enumerate((first, second, third, fourth)):
        store(block, k * width + at, word)


@routine
def add_to_items(
    products: Products, item: np.ndarray, taste: np.ndarray, z: np.ndarray, sums: np.ndarray
) -> None:
    """For each cell's item: the taste times itself (packed), and times z. `settle` completes the `sums`."""
    (pending, fixed, scaled), size, width = products[3:6], len(taste), products.pending.shape[1]
    largest, squares, reach = 0.0, packed(size), i32(0)
    for a in range(size):
        largest = max(largest, abs(taste[a]))
    for c in range(len(item)):
        reach = max(reach, i32(min(abs(z[c]), _FULL)))  # the largest of whole numbers vectorises
    # Rounding in single precision may add 200.
    bound = _PENDING_POINT * largest * max(largest, reach + 1.0) + 200.0
    if not bound < _FULL:
        _add_singly(item, taste, z, sums)
        return
    for a in range(size):
        own, scaled[squares + a] = fixed[packed(a) :], taste[a] * _PENDING_POINT
        for b in range(a + 1):
            own[b] = np.rint(taste[a] * taste[b] * _PENDING_POINT)
    fixed[width - 1], plain = bound, squares // LANES * LANES
    for c in range(len(item)):
        i, latent, ahead = i64(item[c]), filled(f32(z[c])), i64(item[u32(min(c + _AHEAD, len(item) - 1))])
        for at in range(0, plain, LANES):
            prefetch(pending, ahead * width + at)
            store(pending, i * width + at, load(pending, i * width + at) + load(fixed, at))
        for at in range(plain, width, LANES):
            prefetch(pending, ahead * width + at)
            more = load(fixed, at) + rounded(load(scaled, at) * latent)
            store(pending, i * width + at, load(pending, i * width + at) + more)
        if pending[u32(i), u32(width - 1)] >= _FULL:
            _settle_item(pending[i], sums[i])


@routine
def add_square(products: Products, profile: np.ndarray, sums: np.ndarray) -> None:
    """Adds a profile times itself to the lower triangle of the `sums`, whose rows are whole words."""
    padded, width = products.profile, sums.shape[1]
    for a in range(len(profile)):
        padded[a] = profile[a]
    for at in range(0, width, LANES):
        own = load(padded, at) * filled(FIXED_POINT)
        for a in range(at, len(profile)):
            whole = own * filled(padded[u32(a)]) + filled(_NO_FRACTION) + filled(-_NO_FRACTION)
            store(sums, a * width + at, load(sums, a * width + at) + whole)


@routine
def _add_singly(item: np.ndarray, taste: np.ndarray, z: np.ndarray, sums: np.ndarray) -> None:
    """For products too large for 32 bits."""
    for c in range(len(item)):
        for a in range(len(taste)):
            sums[item[c], packed(len(taste)) + a] += np.rint(taste[a] * z[c] * FIXED_POINT)
            for b in range(a + 1):
                sums[item[c], packed(a) + b] += np.rint(taste[a] * taste[b] * FIXED_POINT)


@inline
def _settle_item(pending: np.ndarray, sums: np.ndarray) -> None:
    for k in range(len(sums)):
        sums[k] += pending[k] * (FIXED_POINT / _PENDING_POINT)
    for at in range(0, len(pending), LANES):
        store(pending, at, filled(np.int32(0)))


@routine
def settle(products: Products, sums: np.ndarray) -> None:
    """At the end of a sweep."""
    for i in range(len(sums)):
        if products.pending[i, -1]:
            _settle_item(products.pending[i], sums[i])


@loop
def add_rows(total: np.ndarray, places: np.ndarray, rows: np.ndarray) -> None:
    """Adds a block's sums to those rows of the total."""
    for i in range(len(rows)):
        own, more = total[places[i]], rows[i]
        for k in range(len(own)):
            own[k] += more[k]
