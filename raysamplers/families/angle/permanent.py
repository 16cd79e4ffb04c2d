"""The permanent of a matrix (rank, item), by Glynn's formula (2010), and the mean ranks under its terms.

It is the mean, over all ways to give the ranks a sign, of the signs' product times each item's signed column sum. The
last rank keeps its sign. The signs of the first few run side by side in *lanes*, and the others follow a Gray code.
"""

from typing import NamedTuple

import numpy as np

from raysamplers.families.angle.vectors import dot
from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import inline, part, routine, trailing_zeros

_SIDE_BY_SIDE = 7  # ranks
_PLAIN, _RANKED = range(2)  # a column's entries as they are, and times their rank


class Sums(NamedTuple):
    """Work space."""

    sign: np.ndarray  # per lane: the product of its signs
    lanes: np.ndarray  # (plain or ranked, item, lane): the signed sums over the first ranks
    rest: np.ndarray  # (plain or ranked, item): those over the others
    before: np.ndarray  # (item, lane): the product over the items before it
    after: np.ndarray  # per lane: that over those after it
    totals: np.ndarray  # (item, lane)


def new_sums(n: int) -> Sums:
    """Work space for n items."""
    width = 1 << min(max(n - 1, 0), _SIDE_BY_SIDE)
    sign = 1.0 - 2.0 * (np.bitwise_count(np.arange(width)) % 2)
    before, totals = np.zeros((2, n + 1, width))
    return Sums(sign, np.zeros((2, n, width)), np.zeros((2, n)), before, np.zeros(width), totals)


@routine
def _begin(factor: np.ndarray, kind: int, sums: Sums) -> None:
    """With every sign of the rest positive."""
    n, first = len(factor), trailing_zeros(len(sums.sign))
    for item in range(n):
        lanes, sums.rest[kind, item] = sums.lanes[kind, item], 0.0
        lanes[0] = 0.0
        for rank in range(n):
            entry = factor[rank, item] * (rank if kind == _RANKED else 1)
            sums.rest[kind, item] += entry
            if rank < first:
                negative = lanes[1 << rank :]
                for lane in range(1 << rank):
                    negative[lane] = lanes[lane] - 2.0 * entry


@inline
def _flip(factor: np.ndarray, step: int, sums: Sums) -> None:
    """Changes the one sign in which this step of the Gray code differs from the last."""
    bit = trailing_zeros(step)
    rank, change = trailing_zeros(len(sums.sign)) + bit, 2.0 if step >> (bit + 1) & 1 else -2.0
    for item in range(len(factor)):
        sums.rest[_PLAIN, item] += change * factor[rank, item]
        sums.rest[_RANKED, item] += change * factor[rank, item] * rank


@routine
def permanent(factor: np.ndarray, sums: Sums) -> float:
    """The sum, over all rankings, of the product of each item's factor at its rank."""
    n, sign, product, total = len(factor), sums.sign, sums.after, sums.totals[0]
    lanes, rest = sums.lanes[_PLAIN], sums.rest[_PLAIN]
    _begin(factor, i64(_PLAIN), sums)
    for lane in range(len(sign)):
        total[lane] = 0.0
    for step in range((1 << n - 1) // len(sign)):
        if step:
            _flip(factor, step, sums)
        for lane in range(len(sign)):
            product[lane] = 1.0 - 2.0 * (step & 1)
        for item in range(n % 3):
            a, x = lanes[item], rest[item]
            for lane in range(len(sign)):
                product[lane] *= a[lane] + x
        for item in range(n % 3, n, 3):  # three items to each load and store of the product
            a, b, c = lanes[item], lanes[item + 1], lanes[item + 2]
            x, y, z = rest[item], rest[item + 1], rest[item + 2]
            for lane in range(len(sign)):
                product[lane] *= (a[lane] + x) * (b[lane] + y) * (c[lane] + z)
        for lane in range(len(sign)):
            total[lane] += product[lane]
    return dot(sign, total) / (1 << n - 1)


@part
def mean_ranks(factor: np.ndarray, sums: Sums, mean: np.ndarray) -> None:
    """Writes each item's mean rank from 0, with rankings weighted by their products."""
    n, sign, before, after = len(factor), sums.sign, sums.before, sums.after
    for kind in range(_RANKED + 1):
        _begin(factor, kind, sums)
    for item in range(n):
        for lane in range(len(sign)):
            sums.totals[item, lane] = 0.0
    for step in range((1 << n - 1) // len(sign)):
        if step:
            _flip(factor, step, sums)
        for lane in range(len(sign)):
            before[0, lane], after[lane] = 1.0, 1.0 - 2.0 * (step & 1)
        for item in range(n - 1):
            plain, x, here, there = (
                sums.lanes[_PLAIN, item],
                sums.rest[_PLAIN, item],
                before[item],
                before[item + 1],
            )
            for lane in range(len(sign)):
                there[lane] = here[lane] * (plain[lane] + x)
        for item in range(n - 1, -1, -1):
            plain, x, here = sums.lanes[_PLAIN, item], sums.rest[_PLAIN, item], before[item]
            ranked, y, total = sums.lanes[_RANKED, item], sums.rest[_RANKED, item], sums.totals[item]
            for lane in range(len(sign)):
                total[lane] += here[lane] * after[lane] * (ranked[lane] + y)
            for lane in range(len(sign)):  # in one loop, these would not vectorise
                after[lane] *= plain[lane] + x
    everything = 0.0
    for item in range(n):
        mean[item] = dot(sign, sums.totals[item])
        everything += mean[item]
    for item in range(n):
        mean[item] *= 0.5 * n * (n - 1) / everything
