"""Finds the columns whose rows are orders of one set of items, among times, ids and other answers."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from raysamplers.data import words
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.numbers import guess_numbers
from raysamplers.data.layouts import scale
from raysamplers.data.layouts.blocks import MOST, Block, reach

_TEXT, _NUMBER, _TIME = range(3)


class _Is(Enum):
    BACKGROUND, POSITIONS, UNSURE = range(3)


def find(cells: Cells, steps: int = 4, untied: float = 0.5) -> Block | None:
    """The block among these columns, if the share `untied` of its rows are orders, with `steps` steps in all."""
    cells = cells.spread()
    parts = _parts(cells)
    cores = [part for part in parts if part.untied >= untied and part.steps >= steps and part.novelty < 0.5]
    if len(cells) < 4 or not cores:
        return None
    core = max(cores, key=lambda part: (part.kind == _TEXT, part.untied >= MOST, part.steps))
    verdicts = {part: _verdict(part, core) for part in parts if part is not core}
    open_columns = {at for part, verdict in verdicts.items() if verdict != _Is.BACKGROUND for at in part.at}
    first, last = reach(core.at, open_columns)
    kept, doubts = set(core.at), set[int]()
    for part, verdict in verdicts.items():
        is_near = first <= part.at[0] and part.at[-1] <= last
        if verdict != _Is.BACKGROUND and (is_near or len(part.at) > 1):
            (kept if is_near and verdict == _Is.POSITIONS else doubts).update(part.at)
    if len(kept | doubts) < len(cells.columns):  # where there is background, what might be more is in doubt
        kept, doubts = set(core.at), (kept | doubts) - set(core.at)
    if doubts and _are_numbered(cells, sorted(kept | doubts)):
        kept, doubts = kept | doubts, set()
    rival = cells.columns[sorted(kept | doubts)].tolist() if doubts else None
    return Block(cells.columns[sorted(kept)].tolist(), rival)


def _are_numbered(cells: Cells, columns: list[int]) -> bool:
    """Whether the header numbers these columns from 1, and names others otherwise."""
    names = [cells.names[at] for at in cells.columns]
    numbers = words.numbered([names[at] for at in columns])
    return numbers == list(range(1, len(columns) + 1)) and not words.numbered(names)


def are_times(cells: Cells) -> np.ndarray:
    """Which columns hold mostly dates or times of day."""
    cells = cells.spread()
    is_time = cells.texts.str.contains(words.TIME).to_numpy()
    return 2 * is_time[cells.codes].sum(axis=0) > (cells.codes > 0).sum(axis=0)


@dataclass(eq=False)
class _Part:
    """Columns that share their labels, or one that keeps to its own."""

    at: list[int]
    labels: np.ndarray  # 0 for no item
    filled: np.ndarray
    kind: int
    own: int  # the labels that only one column holds
    lengths: np.ndarray
    is_named: bool  # by a header that does more than number the columns

    def __post_init__(self) -> None:
        sizes = (self.labels > 0).sum(axis=1)
        sizes, uses = sizes[sizes > 0], np.unique(self.labels[self.labels > 0], return_counts=True)[1]
        tied = scale.have_ties(np.where(self.labels > 0, self.labels, np.nan))
        self.untied, self.steps = scale.share(~tied), int((sizes - 1)[~tied].sum())
        self.n_labels, self.n_cells = len(uses), int(uses.sum())
        self.novelty = ((uses == 1).sum() + 1) / (self.n_cells + 1)  # the chance of a new label, after Good
        self.is_complete = scale.share(sizes == self.n_labels) >= MOST
        self.is_closed = self.n_labels <= len(self.at)
        ends = np.intersect1d(self.labels[:, 0], self.labels[:, -1])
        self.is_mixed = len(self.at) > 2 and len(sizes) > 7 and (ends > 0).sum() > self.n_labels / 2


def _parts(cells: Cells) -> list[_Part]:
    nothing = cells.among([*words.BLANKS, *words.BALLOT_MARKS, "", "0"])
    labels = np.where(nothing, 0, cells.texts.str.to_lowercase().rank("dense").to_numpy())[cells.codes]
    width, stated = len(cells.columns), labels > 0
    label, column = np.divmod(np.unique((labels * np.int64(width) + np.arange(width))[stated]), width)
    holders = np.bincount(label, minlength=1)
    own = np.bincount(column[holders[label] == 1], minlength=width)
    # A comment may name an item now and then, and is no position for that.
    stray = (own > 1) & (2 * (holders[labels] > 1).sum(axis=0) < stated.sum(axis=0))
    label, column = label[~stray[column]], column[~stray[column]]
    part, before = np.arange(width), None
    while before is None or (part != before).any():
        before, lowest = part.copy(), np.full(len(holders), width)
        np.minimum.at(lowest, label, part[column])
        np.minimum.at(part, column, lowest[label])
    numbers = np.isfinite(guess_numbers(cells, ordinals=False))[cells.codes]
    times, lengths = are_times(cells), cells.texts.str.len_chars().to_numpy()[cells.codes]
    is_named = any(cells.names) and not words.numbered([cells.names[at] for at in cells.columns])
    parts = []
    for at in np.split(np.argsort(part, kind="stable"), np.flatnonzero(np.diff(np.sort(part))) + 1):
        filled = cells.codes[:, at] > 0
        kind = _TIME if times[at].all() else _NUMBER if 2 * numbers[:, at].sum() > filled.sum() else _TEXT
        facts = int(own[at].sum()), lengths[:, at][filled], is_named
        parts.append(_Part(at.tolist(), labels[:, at], filled, kind, *facts))
    return parts


def _verdict(part: _Part, core: _Part) -> _Is:
    """What some columns are that share no labels with the core, or few.

    Rankers who agree strongly also give such columns: all may put the same item first.
    """
    if not part.n_cells:
        return _Is.POSITIONS if part.kind == _TEXT else _Is.BACKGROUND  # only marks for no answer
    earlier, later = (part, core) if part.at[0] < core.at[0] else (core, part)
    if part.kind != core.kind or (len(part.at) > 1 and part.untied < min(MOST, core.untied)):
        return _Is.BACKGROUND
    if len(part.at) > 1:
        follows = earlier.is_closed and (later.is_closed or len(later.at) > len(earlier.at))
        return _Is.POSITIONS if follows and not (part.is_mixed and core.is_mixed) else _Is.UNSURE
    is_inside = core.at[0] < part.at[0] < core.at[-1]
    leaves_gaps = not is_inside and (later.filled[:, 0] & ~earlier.filled[:, -1]).any()
    if leaves_gaps or np.median(part.lengths) > 2 * core.lengths.max() + 10:
        return _Is.BACKGROUND
    if part.n_labels == 1:
        is_likely = part.filled.mean() >= MOST or not core.is_complete or not part.is_named
        return _Is.POSITIONS if is_likely else _Is.UNSURE
    is_linked = part.own < 0.8 * part.n_labels and not core.is_complete
    if is_linked or (core.novelty > 0.1 and not part.is_named):
        return _Is.POSITIONS  # among many items, as genes are
    # Were it a position, its labels would be those of the core, bar the odd newcomer.
    chance = 0.0 if core.is_complete else core.novelty**part.own * len(core.at)
    if chance < 1e-4 and core.novelty < 0.2:
        return _Is.BACKGROUND
    return _Is.POSITIONS if chance > 0.05 else _Is.UNSURE
