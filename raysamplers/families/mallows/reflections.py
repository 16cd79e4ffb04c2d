"""Reflections: two sets of items trade sides in a ranking, and each keeps its own order.

Read off which set holds each of their positions, as in AAB, and write that pattern backwards: BAA. Doing so
twice restores any ranking, so the same reflection can be applied to a consensus and to latent rankings. Swaps,
leaps and exchanges of two blocks are all reflections.
"""

import numpy as np

from raysamplers.kernels.distances import invert
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import subkey, to_uniform

NEITHER, FIRST, SECOND = range(3)  # an item's side
SWAP, LEAP, BLOCKS, GROUPS = range(4)  # the sorts of reflection


@routine
def choose_sides(key: int, sort: int, ranking: np.ndarray, group: np.ndarray, side: np.ndarray) -> None:
    """Fills `side` for a random reflection, which the reflected ranking would choose with the same probability.

    `GROUPS` sets one `group` of items against another, or against all others; with one group it is `BLOCKS`.
    The other sorts take a span of positions, and short spans more often.
    """
    n, first, second = len(ranking), to_uniform(subkey(key, 0)), to_uniform(subkey(key, 1))
    third = to_uniform(subkey(key, 2))
    if sort == GROUPS and not _several(group):
        sort = BLOCKS
    if sort == GROUPS:
        own, other = group[int(first * n)], group[int(second * n)]
        for item in range(n):
            facing = group[item] == other or other == own or third < 0.5
            side[item] = FIRST if group[item] == own else SECOND if facing else NEITHER
        return
    length = min(1 + int(n**first), n)
    low = int(second * (n - length + 1))
    high = low + length
    cut = low + 1 + int(third * (length - 1)) if sort == BLOCKS else low + 1 if third < 0.5 else high - 1
    for item in range(n):
        at = ranking[item]
        chosen = (at == low or at == high - 1) if sort == SWAP else low <= at < high
        side[item] = NEITHER if not chosen else FIRST if at < cut else SECOND


@routine
def _several(group: np.ndarray) -> bool:
    found = False
    for own in group:
        found |= own > 0
    return found


@routine
def reflect(ranking: np.ndarray, side: np.ndarray, image: np.ndarray, order: np.ndarray) -> None:
    """Writes the reflection of `ranking` to `image`. `order` is work space."""
    invert(ranking, order)
    mirror, first, second = len(order), -1, -1
    for p in range(len(order)):
        item = order[p]
        if side[item] != NEITHER:
            mirror = _next(order, side, mirror, -1, side[item], 3 - side[item])
            if side[order[mirror]] == FIRST:
                first = _next(order, side, first, 1, FIRST, FIRST)
                item = order[first]
            else:
                second = _next(order, side, second, 1, SECOND, SECOND)
                item = order[second]
        image[item] = p


@routine
def _next(order: np.ndarray, side: np.ndarray, at: int, step: int, one: int, other: int) -> int:
    """The next position in this direction whose item is on one of two sides."""
    at += step
    while side[order[at]] != one and side[order[at]] != other:
        at += step
    return at


@kernel
def reflections(ranking: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The reflection of one ranking for each row of `sides`."""
    images, order = np.empty(sides.shape, np.int16), np.empty(len(ranking), np.int16)
    for k in range(len(sides)):
        reflect(ranking, sides[k], images[k], order)
    return images
