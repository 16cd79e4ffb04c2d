"""The joint move: two items trade places in a consensus, and in every member who cannot tell them apart.

Imputed ranks echo the consensus, and with many rankers that echo pins even the order of items that nobody
ranked. Swapping both at once is an involution that leaves those members' distances as they are, so only the
other members decide. It takes three steps, none of which needs an extra message:

1. rankers report the `echo`: the part of each swap's cost that is due to members who would follow it;
2. clusters accept or refuse each swap on the rest of its cost, in place of their ordinary moves;
3. at the start of the next sweep, latent rankings follow the accepted swaps.
"""

import numpy as np

from raysamplers.kernels.distances import KENDALL, swap_change
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import subkey
from raysamplers.models.mallows.state import Scratch, Spec

_PERIOD = 4
_SCALES = 6  # gaps run up to 2, 4, ... 64


@inline
def is_joint(spec: Spec, sweep: int) -> bool:
    """Whether this sweep makes the joint move."""
    return spec.joint and sweep % _PERIOD == 1


@routine
def choose_pairs(metric: int, n: int, sweep: int, starts: np.ndarray) -> tuple[int, int]:
    """Lists disjoint pairs of consensus positions (start, start + gap), and returns their number and the gap.

    They depend on the sweep alone, so all workers agree. Their costs must not interact: for Kendall they are
    neighbours, and for Cayley and Ulam there is only one.
    """
    word = subkey(0, sweep) & (2**62 - 1)
    gap = 1 if metric == KENDALL else 1 + (word >> 8) % min(n - 1, 2 << (word % _SCALES))
    if metric > KENDALL:
        starts[0] = (word >> 32) % (n - gap)
        return 1, gap
    count, offset = 0, (word >> 32) % (2 * gap)
    for p in range(n - gap):
        starts[count] = p
        count += (p + offset) // gap % 2
    return count, gap


@routine
def add_echo(
    metric: int,
    ranking: np.ndarray,
    weight: int,
    order: np.ndarray,
    starts: np.ndarray,
    gap: int,
    echo: np.ndarray,
    work: Scratch,
) -> None:
    """Adds a classified member's share to its cluster's echo."""
    relative, of_item = work.where, work.classes.of_item
    for p in range(len(order)):
        relative[p] = ranking[order[p]]
    for p in starts:
        if of_item[order[p]] == of_item[order[p + gap]]:
            echo[p] += weight * swap_change(metric, relative, np.int64(p), p + gap, work.spare[0])


@routine
def follow(ranking: np.ndarray, order: np.ndarray, swapped: np.ndarray, of_item: np.ndarray) -> None:
    """Makes a classified member follow its cluster's accepted swaps."""
    for p in range(len(order)):
        a, b = order[p], order[p + swapped[p]]
        if swapped[p] > 0 and of_item[a] == of_item[b]:
            ranking[a], ranking[b] = ranking[b], ranking[a]
