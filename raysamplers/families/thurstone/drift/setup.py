"""Puts dated answers on a grid of times, and finds the weights that guide the sampler."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from raysamplers.data.limits import check_memory
from raysamplers.data.mentions import mentions_of
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import games_of, with_counts
from raysamplers.data.storage import Kind
from raysamplers.data.times import times_of
from raysamplers.families.thurstone.contests import setup as static
from raysamplers.families.thurstone.contests.density import Contests, Sparse
from raysamplers.families.thurstone.contests.mass import mass_of
from raysamplers.families.thurstone.drift.lists import Lists
from raysamplers.families.thurstone.drift.moves import Setting
from raysamplers.families.thurstone.drift.paths import Paths
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.terms import Terms, terms_of

MOST_TIMES, _AGGREGATES = 120, 200
_SCALE_SHARE = 1 / 3  # of the data's span: the median of the time scale's prior


class Start(NamedTuple):
    """Where the chains start from, and each node's time."""

    coefficients: np.ndarray
    z: np.ndarray
    time: np.ndarray


def grid_of(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times or, if they are too many, evenly spaced ones; and each time's nearest."""
    grid, at = np.unique(times, return_inverse=True)
    if len(grid) <= MOST_TIMES:
        return grid, at
    grid = np.linspace(grid[0], grid[-1], MOST_TIMES)
    return grid, np.rint((times - grid[0]) / (grid[1] - grid[0])).astype(np.int64)


def settle(
    model: ThurstoneOptions, data: Rankings, covariates: np.ndarray, tuning: int
) -> tuple[Setting, Start]:
    """The setting of a run."""
    terms, n = terms_of(data), data.n_items
    grid, when = grid_of(times_of(data))
    last = np.arange(n) * len(grid) + len(grid) - 1  # every item has a node at the last time
    priors, group, point = static.priors_of(model, data, terms)
    nothing = static.by_rows(sparse.csr_array((0, 0)))
    contests = Contests(np.zeros((0, 2), np.uint32), nothing, np.zeros(0), 0)
    lists, z = (
        Lists(np.zeros(1, np.int64), np.zeros(1, np.int64), np.zeros(0, np.uint32), nothing),
        np.zeros(0),
    )
    if (data.entries.kind == Kind.PAIRS).all():
        still, point = static.settle(model, data, terms, covariates, tuning)
        contests, design, when = static.merged(data, terms, when)
        keys = contests.sides.astype(np.int64) * len(grid) + when[:, None]
        nodes, weight, mass = (
            np.union1d(keys, last),
            static.information(contests, design @ point.values, point)[0],
            still.mass,
        )
        sides = np.searchsorted(nodes, keys).astype(np.uint32)
        contests = contests._replace(sides=sides, terms=_after(design, n, len(nodes)))
        weight = np.bincount(sides.ravel(), weight.repeat(2), len(nodes))
    else:
        start, tier, item, entry, design = _cells(data, terms)
        nodes = np.union1d(keys := item * len(grid) + when[entry], last)
        lists = Lists(
            start, tier, np.searchsorted(nodes, keys).astype(np.uint32), _after(design, n, len(nodes))
        )
        weight = np.bincount(lists.node, minlength=len(nodes)).astype(np.float64)
        mass = mass_of(design, np.ones(len(item)), point.precision, _aggregates(len(group), terms))
        level = np.arange(len(tier) - 1) - (start[:-1] + start[1:] - 1).repeat(np.diff(start)) / 2
        z = (-3 * level / np.diff(start).repeat(np.diff(start))).repeat(np.diff(tier))
    item, time = nodes // len(grid), grid[nodes % len(grid)]
    steps = np.where(np.diff(item, prepend=-1) > 0, np.inf, np.diff(time, prepend=0))
    gaps, gap, uses = np.unique(steps.astype(np.float32), return_inverse=True, return_counts=True)
    paths = Paths(
        np.searchsorted(item, np.arange(n + 1)),
        gap.astype(np.uint32),
        gaps.astype(np.float64),
        uses,
        weight,
        np.bincount(item, weight) + point.precision[:n],
    )
    scale = math.log(_SCALE_SHARE * (grid[-1] - grid[0]))
    given = (
        _with_games(covariates, games_of(data)),
        group,
        priors,
        point.mean[n:].copy(),
        scale,
        tuning,
        tuning,
    )
    return Setting(contests, lists, paths, mass, *given), Start(point.values, z, time)


def _after(design: sparse.csr_array, n: int, nodes: int) -> Sparse:
    """The design without the constants, in columns that follow those of the nodes."""
    found = static.by_rows(sparse.csr_array(design[:, n:]))
    return found._replace(column=found.column + np.int32(nodes))


def _aggregates(size: int, terms: Terms) -> np.ndarray:
    """Given the latent scores, only the effects of answers are tied to other coefficients, so any gathering will do."""
    alone = len(terms.answers)
    together = np.arange(size - alone) % _AGGREGATES
    return np.concatenate([together, together.max() + 1 + np.arange(alone)]).astype(np.uint32)


def _cells(
    data: Rankings, terms: Terms
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, sparse.csr_array]:
    """`start` and `tier` of `Lists`, and each cell's item, the entry that has its time, and its row of the design."""
    sizes = np.where(data.entries.kind == Kind.POSITIONS, data.n_items, np.diff(data.entries.start))
    check_memory(
        300.0 * sizes @ data.entries.count, "A latent score for every ranker and item", "Leave out drift."
    )
    rows = np.arange(data.n_rows).repeat(data.entries.count)
    each = with_counts(data.take(rows), np.ones(len(rows)))
    said, n = mentions_of(each), data.n_items
    entry = (
        np.where(said.entry < 0, 0, said.entry - each.entries.start[said.row])
        + data.entries.start[rows[said.row]]
    )
    opens = np.diff(said.number, prepend=-1) > 0
    tier = np.flatnonzero(opens | (np.diff(said.lead, prepend=0) != 0))
    own = sparse.csr_array((np.ones(len(entry)), (np.arange(len(entry)), said.item)), (len(entry), n))
    who, added = (
        terms.of_rows(data)[rows[said.row]],
        terms.of_entries(data)[entry] * (said.entry >= 0)[:, None],
    )
    design = sparse.hstack(
        [own, *(own * column[:, None] for column in who.T), sparse.csr_array(added)], format="csr"
    )
    return (
        np.append(np.flatnonzero(opens[tier]), len(tier)),
        np.append(tier, len(entry)),
        said.item,
        entry,
        design,
    )


def _with_games(covariates: np.ndarray, games: np.ndarray) -> np.ndarray:
    """The covariates, and what they leave of the log of each item's number of games."""
    logs = np.log1p(games) - np.log1p(games).mean()
    shared = np.einsum("i,ic->c", logs, covariates) / (np.square(covariates).sum(axis=0) + 1e-300)
    return np.column_stack([covariates, logs - np.einsum("ic,c->i", covariates, shared)])
