"""A bounded, evenly thinned set of the rankers' labels.

A block keeps an array (ranker, slot) in its state. Steps count the sweeps after warm-up, from 0. Whenever
the slots are full the spacing doubles, so at least half of them are in use however long a run goes on.
"""

import numpy as np

from raysamplers.kernels.jit import inline

_MOST_SLOTS, _FEWEST_SLOTS = 511, 15
_LABELS_PER_CHAIN = 2_000_000


def slot_count(rankers: int) -> int:
    """How many snapshots a chain has room for, given the rankers of all shards. It is odd."""
    return min(max(_LABELS_PER_CHAIN // rankers, _FEWEST_SLOTS), _MOST_SLOTS) | 1


@inline
def slot_of(step: int, slots: int) -> int:
    """The slot in which to keep this step's labels, or -1. A negative step (warm-up) is never kept."""
    spacing = _spacing(step, slots)
    # The spacing is a power of two and the slots are odd, so the steps in use never share a slot.
    return step % slots if step >= 0 and step % spacing == 0 else -1


def kept_steps(steps: int, slots: int) -> np.ndarray:
    """The steps that are held after `steps` of them. Step s is in slot `s % slots`."""
    return np.arange(0, steps, _spacing(steps - 1, slots))


def gather(kept: list[np.ndarray], steps: int) -> np.ndarray:
    """(sample, ranker) from each chain's array (ranker, slot): chain by chain, oldest first."""
    slots = kept[0].shape[1]
    return np.concatenate([np.ascontiguousarray(chain.T)[kept_steps(steps, slots) % slots] for chain in kept])


@inline
def _spacing(step: int, slots: int) -> int:
    spacing = 1
    while step >= slots * spacing:
        spacing *= 2
    return spacing
