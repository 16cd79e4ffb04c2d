"""A bounded, evenly thinned set of the rankers' labels.

A block keeps an array (ranker, column) in its state. Steps count the sweeps or draws after warm-up, from 0. Whenever
the columns are full the spacing doubles, so at least half of them are in use however long a run goes on.
"""

import numpy as np

from raysamplers.kernels.jit import inline

_LABELS_PER_CHAIN = 2_000_000


def room_for(rankers: int, fewest: int = 15, most: int = 511) -> int:
    """How many snapshots a chain has room for, given the rankers of all shards. It is odd."""
    return min(max(_LABELS_PER_CHAIN // rankers, fewest), most) | 1


@inline
def column_of(step: int, columns: int) -> int:
    """The column in which to keep this step's labels, or -1. A negative step (warm-up) is never kept."""
    spacing = _spacing(step, columns)
    # The spacing is a power of two and the columns are odd, so the steps in use never share a column.
    return step % columns if step >= 0 and step % spacing == 0 else -1


def kept_steps(steps: int, columns: int) -> np.ndarray:
    """The steps that are held after `steps` of them. Step s is in column `s % columns`."""
    return np.arange(0, steps, _spacing(steps - 1, columns))


def gather(kept: list[np.ndarray], steps: int) -> np.ndarray:
    """(sample, ranker) from each chain's array (ranker, column): chain by chain, oldest first."""
    columns = kept[0].shape[1]
    return np.concatenate(
        [np.ascontiguousarray(chain.T)[kept_steps(steps, columns) % columns] for chain in kept]
    )


@inline
def _spacing(step: int, columns: int) -> int:
    spacing = 1
    while step >= columns * spacing:
        spacing *= 2
    return spacing
