"""Finds the columns whose rows are ranks, among columns of other numbers such as ages, codes and scales."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from raysamplers.data.layouts import scale
from raysamplers.data.layouts.blocks import ENOUGH, MOST, Block

Columns = tuple[int, ...]
_WIDEST = 500  # wider tables are not searched
_PEELS = 30


def find(
    values: np.ndarray, names: list[int], doubted: np.ndarray, *, any_ranks: bool = False
) -> Block | None:
    """The block among the columns `names`, which hold `values`, or None if there are too few rows to tell.

    Columns marked as `doubted` are left out without a question. With `any_ranks`, ranks may be far apart.
    """
    values = values[np.isfinite(values).any(axis=1)]
    if not 1 < len(names) <= _WIDEST or len(values) < 3:
        return None
    # Zeros alone in a column are blanks. Zeros that stay in one column are no first choice.
    values = np.where((values > 0).any(axis=0), values, np.nan)
    readings = scale.readings(values)[: 3 if (values == 0).any(axis=0).sum() > 1 else 2]
    cores = [core for reading in readings if (core := _Core.best(reading, doubted))]
    if not cores:
        return None
    columns, rival = max(cores, key=lambda core: core.merit).with_rival(doubted, any_ranks)
    return Block([names[at] for at in columns], None if rival is None else [names[at] for at in rival])


def by_doubt(values: np.ndarray, named: list[int], odd: list[int]) -> list[int]:
    """For a table without a clear block: all columns but those of `named` and `odd` that spoil its rankings.

    If no choice gives rankings, the `named` ones go and the `odd` ones stay.
    """
    suspects = named + odd

    def merit(kept: Columns) -> tuple[float, int]:
        rest = np.delete(values, [at for at in suspects if at not in kept], axis=1)
        fit = scale.fit(rest) if rest.shape[1] > 1 else -1.0
        if fit >= 0.5:
            return fit, len(kept)
        return min(fit, 0.0), sum(-1 if at in named else 1 for at in kept)

    tried = [at for at in suspects if at not in named or not are_beyond(values)[at]][-5:]
    choices = (kept for size in range(len(tried) + 1) for kept in combinations(tried, size))
    best = max(choices, key=merit) if suspects else ()
    return [at for at in range(values.shape[1]) if at not in suspects or at in best]


def are_beyond(values: np.ndarray) -> np.ndarray:
    """Which columns hold mostly numbers that are too large to be ranks among all columns."""
    return (values > values.shape[1]).sum(axis=0) > np.maximum(np.isfinite(values).sum(axis=0) / 2, 2)


class _Core:
    """The columns that are rankings in the largest share of rows, and the other sets that were tried."""

    def __init__(self, values: np.ndarray, columns: Columns, tried: set[Columns]) -> None:
        self.values, self.columns, self.tried = values, columns, tried
        block = values[:, columns]
        self.merit = (_strict(block), scale.share(scale.are_rankings(block)), int(np.isfinite(block).sum()))

    @classmethod
    def best(cls, values: np.ndarray, doubted: np.ndarray) -> "_Core | None":
        stated = np.isfinite(values).any(axis=0)
        possible = np.flatnonzero(stated & ~are_beyond(values))
        if _are_strict(values).all() and _is_clear(values):  # as in most files
            return cls(values, tuple(np.flatnonzero(stated).tolist()), set())
        plain = tuple(np.flatnonzero(stated & ~doubted).tolist())
        tried = {plain, tuple(possible.tolist())}
        for pool in (possible, possible[~doubted[possible]]):
            for search in (_runs, _peeled):
                tried.update(tuple(pool[found].tolist()) for found in search(values[:, pool]))
        tried = {columns for columns in tried if len(columns) > 1}
        shares = {columns: _strict(values[:, columns]) for columns in tried if _is_clear(values[:, columns])}
        if max(shares.values(), default=0) < MOST:
            if plain and scale.share(scale.are_rankings(values[:, plain])) >= 0.5:
                return None
            shares = {columns: _tied(values[:, columns]) for columns in tried}
        if max(shares.values(), default=0) < MOST:
            return None
        return cls(values, max(sorted(shares), key=lambda at: (shares[at], len(at))), tried)

    def with_rival(self, doubted: np.ndarray, any_ranks: bool) -> tuple[Columns, Columns | None]:
        """The block, which may hold more than the core, and another that is as likely."""
        values, core = self.values, set(self.columns)
        others = [at for at in np.flatnonzero(np.isfinite(values).any(axis=0)).tolist() if at not in core]
        grown = {tuple(sorted(core | {at})) for at in others}
        wider = [
            columns
            for columns in sorted(self.tried | grown, key=lambda at: (len(at), at))
            if core < set(columns) and _is_plausible(values[:, columns], any_ranks)
        ]
        for columns in reversed(wider):
            extra = [at for at in columns if at not in core]
            block = values[:, columns][np.isfinite(values[:, extra]).any(axis=1)]
            sound = scale.share(scale.are_rankings(block))
            if doubted[extra].all():
                if sound < self.merit[1]:
                    continue
            elif not _come_last(values, self.columns, columns) and (
                sound < MOST or (len(extra) == 1 and len(block) > 2 and _strict(block) < 0.8)
            ):
                return self.columns, columns
            core = set(columns)
            break
        for columns in sorted(self.tried, key=lambda at: (-len(at), at)):
            block = values[:, columns]
            is_twin = len(columns) == len(core) and set(columns) != core and _strict(block) >= self.merit[0]
            is_apart = core.isdisjoint(columns) and _strict(block) >= MOST and _steps(block) >= ENOUGH
            if is_twin or is_apart:
                return tuple(sorted(core)), columns
        return tuple(sorted(core)), None


def _come_last(values: np.ndarray, core: Columns, wider: Columns) -> bool:
    """Whether the further columns are those of items that nobody puts before the core's, and that few tie."""
    further, block = values[:, [at for at in wider if at not in core]], values[:, wider]
    is_ahead = further < np.nan_to_num(values[:, core]).max(axis=1, keepdims=True)
    return not is_ahead.any() and _strict(block) >= 0.5 and bool(scale.are_rankings(block, dense=True).all())


def _are_strict(values: np.ndarray) -> np.ndarray:
    """For each row that is not all NaN, whether it holds 1, 2, ... once each."""
    ranks = np.sort(values[np.isfinite(values).any(axis=1)], axis=1)
    return ((ranks == np.arange(1, ranks.shape[1] + 1)) | np.isnan(ranks)).all(axis=1)


def _strict(values: np.ndarray) -> float:
    return scale.share(_are_strict(values))


def _steps(values: np.ndarray) -> int:
    sizes = np.isfinite(values).sum(axis=1)
    return int((sizes[sizes > 0] - 1)[_are_strict(values)].sum())


def _is_clear(values: np.ndarray) -> bool:
    """Whether the rows that are rankings are no accident. Among three columns or more, accidents are rarer."""
    return _steps(values) >= (ENOUGH / 2 if values.shape[1] > 2 and len(values) > 3 else ENOUGH)


def _tied(values: np.ndarray) -> float:
    """The share of rows that are rankings with ties. Two codes always are, so this needs more evidence."""
    steps = np.maximum(np.isfinite(values).sum(axis=1) - 2, 0).sum()
    return scale.share(scale.are_rankings(values)) if steps >= 2 * ENOUGH else 0.0


def _is_plausible(values: np.ndarray, any_ranks: bool) -> bool:
    """Whether these might all be ranks: with slips, ties or gaps."""
    values = values[np.isfinite(values).any(axis=1)]
    in_range = any_ranks | (np.nanmax(values, axis=1) <= values.shape[1])
    return (
        _strict(values) >= 0.5
        or scale.share(scale.are_rankings(values)) >= 0.8
        or scale.share(in_range & ~scale.have_ties(values)) >= MOST
    )


def _runs(values: np.ndarray) -> Iterator[np.ndarray]:
    """For each last column, the best and the longest run of columns that is a ranking in half of the rows."""
    stated = np.isfinite(values)
    is_rank = (values >= 1) & (values <= values.shape[1]) & (values % 1 == 0)
    ranks = np.where(is_rank, values, 0).astype(np.int64)
    sizes, sums = (np.pad(part.cumsum(axis=1), ((0, 0), (1, 0))) for part in (stated, ranks))
    rows = np.arange(len(values))
    last_seen = np.zeros((len(values), values.shape[1] + 1), np.int64)
    earliest = np.zeros(len(values), np.int64)  # where each row's run can start, to hold no number twice
    for end in range(1, values.shape[1] + 1):
        last_seen[:, 0] = end
        earliest = np.maximum(earliest, last_seen[rows, ranks[:, end - 1]] * stated[:, end - 1])
        last_seen[rows, ranks[:, end - 1]] = end
        size, total = (part[:, [end]] - part[:, :end] for part in (sizes, sums))
        # Distinct whole numbers from 1 have the smallest sum only if they leave no gap.
        sound = (np.arange(end) >= earliest[:, None]) & (2 * total == size * (size + 1)) & (size > 0)
        share = sound.sum(axis=0) / np.maximum((size > 0).sum(axis=0), 1)
        if share.max() >= 0.5:
            yield np.arange(share.argmax(), end)
            yield np.arange((share >= 0.5).argmax(), end)


def _peeled(values: np.ndarray) -> Iterator[np.ndarray]:
    """What is left as the column that most often clashes with the others is taken out, again and again."""
    kept = np.arange(values.shape[1])
    for _ in range(min(len(kept) - 2, _PEELS)):
        block = values[:, kept]
        stated = np.isfinite(block)
        inside = stated & (block >= 1) & (block <= stated.sum(axis=1, keepdims=True))
        cell = np.where(inside, np.nan_to_num(block) * 2, 0).astype(np.int64)  # mean ranks are halves
        cell += np.arange(len(block))[:, None] * (2 * len(kept) + 1)
        clashes = np.where(inside, np.bincount(cell.ravel())[cell] - 1, 2 * stated)
        if not clashes.any():
            return
        kept = np.delete(kept, (clashes.sum(axis=0) / stated.sum(axis=0)).argmax())
        yield kept
