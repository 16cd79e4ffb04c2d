"""Which items the answers link, directly or through other items."""

import itertools

import numpy as np

from raysamplers.data.storage import Entries, Kind
from raysamplers.text import listed

_CHUNK = 1 << 20  # entries that are looked at together
_GROUPS_NAMED, _ITEMS_NAMED = 4, 3


def linked_groups(entries: Entries, n: int) -> np.ndarray:
    """Each item's group, numbered from 0. Two items share a group if a chain of comparisons joins them."""
    if _places_an_item(entries, n):
        return np.zeros(n, np.int32)
    from scipy.sparse import coo_array, csgraph

    group, count = np.arange(n, dtype=np.int32), n
    cuts = np.searchsorted(entries.start, np.arange(0, entries.start[-1], _CHUNK))
    for rows in itertools.starmap(slice, itertools.pairwise(np.union1d(cuts, len(entries.kind)))):
        first, second = (group[items] for items in _links(entries, rows))
        new = first != second
        graph = coo_array((np.ones(new.sum(), bool), (first[new], second[new])), shape=(count, count))
        count, merged = csgraph.connected_components(graph, directed=False)
        group = merged[group]
        if count == 1:
            break
    return group


def _places_an_item(entries: Entries, n: int) -> bool:
    """Whether some answer states a position, which sets an item against all others unless all of them tie."""
    sizes = np.diff(entries.start)
    stating = (entries.kind == Kind.POSITIONS) & (sizes > 0)
    return bool(((sizes[stating] < n) | (entries.place[entries.start[1:][stating] - 1] > 0)).any())


def _links(entries: Entries, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """One link per entry: a pair's two items, or an item and the last of its list, or an item and itself."""
    start = entries.start[rows.start : rows.stop + 1]
    own, sizes = slice(start[0], start[-1]), np.diff(start)
    item, place = entries.item[own], entries.place[own]
    ends = np.zeros(len(item), bool)
    ends[start[1:][sizes > 0] - start[0] - 1] = True
    if len(entries.group):
        ends[:-1] |= np.diff(entries.group[own]) != 0
    last = np.flatnonzero(ends)
    lengths = np.diff(last, prepend=-1)
    # A list whose last item has none before it is one tier, and compares nothing.
    other = np.where(np.repeat(place[last] > 0, lengths), np.repeat(item[last], lengths), item)
    return item, np.where(np.repeat(entries.kind[rows] == Kind.PAIRS, sizes), place, other)


def members(group: np.ndarray, items: list[str]) -> list[list[str]]:
    """Each group's items, largest group first."""
    found: dict[int, list[str]] = {}
    for item, own in zip(items, group.tolist(), strict=True):
        found.setdefault(own, []).append(item)
    return sorted(found.values(), key=len, reverse=True)


def notes(group: np.ndarray, items: list[str]) -> list[str]:
    """What a result must say if the items fall into several groups."""
    everything, found = members(group, items), []
    several = [own for own in everything if len(own) > 1]
    alone = [own[0] for own in everything if len(own) == 1]
    if len(several) > 1:
        named = [f"({listed(own, _ITEMS_NAMED)})" for own in several[:_GROUPS_NAMED]]
        more = f", and {len(several) - _GROUPS_NAMED:,} more" if len(several) > _GROUPS_NAMED else ""
        found.append(
            f"The items fall into {len(several):,} groups that nobody compared with each other: "
            f"{', '.join(named)}{more}. The order between the groups rests on the model and its prior, "
            "not on any answer."
        )
    if alone:
        ranks = "Its rank rests" if len(alone) == 1 else "Their ranks rest"
        found.append(
            f"Nobody compared {listed(alone)} with any other item. "
            f"{ranks} on the model and its prior, not on any answer."
        )
    return found
