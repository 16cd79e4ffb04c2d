"""Tells pairs that were read off one ranking from separate contests."""

import numpy as np

from raysamplers.data.pairs import find_cycles
from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Kind
from raysamplers.errors import InputError

_REPLAYS = 10
_TELLING = 5  # where so many rankers should have a cycle, the chance that none has is under 1%


def refuse_ranked_pairs(data: Rankings) -> None:
    """Refuses pairs without a cycle, if separate contests would have some. A mixture takes that for small clusters."""
    expected = missing_cycles(data)
    if expected >= _TELLING:
        raise InputError(
            "Each ranker's pairs seem to be read off one ranking: nobody's hold a cycle, where separate contests "
            f"would give about {expected:,.0f} rankers one. WAND takes each pair for a separate contest, and would "
            "find too many clusters. Use Thurstone(mixture=True) (--model thurstone --mixture) or Mallows with "
            "clusters, which take a ranker's pairs as parts of one ranking."
        )


def missing_cycles(data: Rankings) -> float:
    """How many rankers would have a cycle if each pair went either way as often as in the data. Zero if any has."""
    entries, n, stated = data.entries, data.n_items, np.diff(data.entries.start)
    paired = entries.kind == Kind.PAIRS
    if not (stated[paired] > 1).any() or len(find_cycles(entries, n, data.tied)[0]):
        return 0.0
    low, high = np.minimum(entries.item, entries.place), np.maximum(entries.item, entries.place)
    pair = np.unique(low.astype(np.int64) * n + high, return_inverse=True)[1]
    weight = np.repeat(entries.count * paired, stated)
    share = np.bincount(pair, weight * (entries.item == low)) / np.maximum(np.bincount(pair, weight), 1)
    rng, total = np.random.default_rng(0), 0  # the verdict is on the data, whatever the fit's seed
    for _ in range(_REPLAYS):
        won = rng.random(len(pair)) < share[pair]
        replay = entries._replace(item=np.where(won, low, high), place=np.where(won, high, low))
        total += int(entries.count[find_cycles(replay, n, data.tied)[0]].sum())
    return total / _REPLAYS
