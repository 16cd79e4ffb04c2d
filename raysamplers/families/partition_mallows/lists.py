"""Turns rankers' answers into the lists that the compiled code reads."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Entries, Kind
from raysamplers.families.partition_mallows.state import Lists, Scratch, new_scratch
from raysamplers.kernels.constraints import compatible_ranking
from raysamplers.kernels.jit import kernel, routine


def own_entries(rankers: Rankings) -> Entries:
    """A writable copy of the entries, so that compiled code meets one type wherever they came from."""
    return Entries(*(np.array(values) for values in rankers.entries))


def latent_rows(entries: Entries) -> np.ndarray:
    """Which rows are neither complete, top-k nor empty."""
    sizes = np.diff(entries.start)
    row = np.repeat(np.arange(len(sizes)), sizes)
    odd = (entries.place != np.arange(len(row)) - entries.start[row]) | (entries.kind[row] != Kind.POSITIONS)
    return np.bincount(row[odd], minlength=len(sizes)) > 0


def stated_lists(entries: Entries, latent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's order and its length, which is 0 where the row is `latent`."""
    sizes = np.diff(entries.start)
    length = np.where(latent, 0, sizes)
    order = np.zeros((len(length), length.max(initial=0)), np.int16)
    order[np.arange(order.shape[1]) < length[:, None]] = entries.item[np.repeat(~latent, sizes)]
    return order, length


def new_lists(entries: Entries, guide: np.ndarray, copies: int = 1, *, shared: bool = True) -> Lists:
    """Every ranker's list, with latent ones as close to the order `guide` as the answers allow.

    If `shared`, a ranker with a latent list gets `copies` of it under one gamma. Otherwise every ranker gets
    that many, each with its own gamma.
    """
    n, latent = len(guide), latent_rows(entries)
    each = np.where(latent | (not shared), copies, 1)
    sizes = entries.count * each
    row = np.repeat(np.arange(len(sizes)), sizes)
    order, rank = _orders_and_ranks(entries, latent, guide.astype(np.int64), new_scratch(n))
    return Lists(
        row=row,
        number=np.arange(len(row)) - (np.cumsum(sizes) - sizes)[row],
        length=np.where(latent, n, np.diff(entries.start))[row],
        latent=latent[row],
        span=each[row] if shared else np.ones_like(row),
        weight=1 / each[row],
        order=order[row],
        rank=rank[row],
        gamma=np.ones(len(row)),
        trust=np.ones(len(row)),
        moments=np.zeros((len(row), 3)),
    )


@kernel
def _orders_and_ranks(entries: Entries, latent: np.ndarray, guide: np.ndarray, work: Scratch) -> tuple:
    shape = len(latent), len(guide)
    order, rank = np.zeros(shape, np.int16), np.full(shape, len(guide), np.int16)
    for row in range(len(latent)):
        start_list(entries, row, latent[row], guide, order[row], rank[row], work)
    return order, rank


@routine
def start_list(
    entries: Entries,
    row: int,
    latent: bool,
    guide: np.ndarray,
    order: np.ndarray,
    rank: np.ndarray,
    work: Scratch,
) -> None:
    """Writes a ranker's list. A `latent` one is as close to the order `guide` as the answers allow."""
    if latent:
        compatible_ranking(entries, row, guide, rank, work.classes, work.constraints)
    else:
        for e in range(entries.start[row], entries.start[row + 1]):
            rank[entries.item[e]] = entries.place[e]
    for item in range(len(guide)):
        if rank[item] < len(guide):
            order[rank[item]] = item


def order_of(role: np.ndarray, within: np.ndarray | None = None) -> np.ndarray:
    """The relevant items and then the background, along the last axis. `within` breaks the ties."""
    key = np.where(role < 0, role.shape[-1], role)
    return np.argsort(key, axis=-1, kind="stable") if within is None else np.lexsort((within, key), axis=-1)
