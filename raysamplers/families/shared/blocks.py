"""Small blocks of rankers who depart from the usual answer in the same way, for moves that take them together.

Which block is picked depends on the answers and on tuning alone, so a move and its undoing pick it equally often.
"""

import math

import numpy as np

from raysamplers.data.mentions import mentions_of
from raysamplers.data.rankings import Rankings
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import below, uniform

# Each kind of move: its block's fewest and most rankers, and the fewest others in the clusters that it goes between.
KINDS = ((1, 1, 0), (1, 1, 3), (2, 2, 0), (2, 4, 3), (3, 4, 0), (5, 12, 0))
LARGEST = KINDS[-1][1]
_SUCCESSES, _TRIES = range(2)  # the last axis of a record
_TAKEN = 0.8  # the chance that the next neighbour in line comes along
_NEAR, _FLOOR = 3.0, 0.005  # a move whose log ratio is above -_NEAR counts as a success


def nearest_neighbours(data: Rankings) -> np.ndarray:
    """(ranker, neighbour), likest first. A row stands for as many rankers as its count."""
    said, profile = mentions_of(data), np.zeros((data.n_rows, data.n_items))
    usual = np.bincount(said.item, said.lead) / np.maximum(np.bincount(said.item), 1)
    np.add.at(profile, (said.row, said.item), said.lead - usual[said.item])
    profile /= np.linalg.norm(profile, axis=1, keepdims=True) + 1e-9
    row = np.repeat(np.arange(data.n_rows), data.entries.count)
    likeness = (profile @ profile.T).round(6)[np.ix_(row, row)]
    np.fill_diagonal(likeness, -np.inf)
    return np.argsort(-likeness, axis=1, kind="stable")[:, : min(2 * LARGEST, len(row) - 1)].copy()


def new_record(rankers: int) -> np.ndarray:
    """(anchor, kind, successes or tries): how the blocks have fared. Each begins as if it had succeeded."""
    return np.full((rankers, len(KINDS), 2), 0.25)


@inline
def _weight(record: np.ndarray, anchor: int, kind: int) -> float:
    """Larger blocks cost more, and seldom succeed."""
    rate = record[anchor, kind, _SUCCESSES] / record[anchor, kind, _TRIES]
    return (rate + _FLOOR) / KINDS[kind][0] ** 2


@routine
def choose_block(
    neighbours: np.ndarray, record: np.ndarray, rng: np.ndarray, block: np.ndarray
) -> tuple[int, int]:
    """Lists a anchor and some of its neighbours. Returns their number, and the block's kind."""
    kinds, total = record.shape[1], 0.0
    for cell in range(len(record) * kinds):
        total += _weight(record, cell // kinds, cell % kinds)
    cell, left = 0, total * uniform(rng) - _weight(record, 0, 0)
    while left > 0.0 and cell + 1 < len(record) * kinds:
        cell += 1
        left -= _weight(record, cell // kinds, cell % kinds)
    block[0], kind, count = cell // kinds, cell % kinds, 1
    wanted = KINDS[kind][0] + below(rng, KINDS[kind][1] - KINDS[kind][0] + 1)
    for other in neighbours[block[0]]:
        if count < wanted and uniform(rng) < _TAKEN:
            block[count], count = other, count + 1
    return count, kind


@inline
def adapt(record: np.ndarray, anchor: int, kind: int, log_ratio: float) -> None:
    """Tunes the choice of blocks by how near a move came to being accepted."""
    record[anchor, kind, _SUCCESSES] += math.exp(0.5 * min(log_ratio + _NEAR, 0.0))
    record[anchor, kind, _TRIES] += 1.0
