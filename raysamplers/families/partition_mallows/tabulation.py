"""The whole posterior of a problem with few items, as a table over the states and a grid of phi and the rate."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import same_answers
from raysamplers.families.partition_mallows.patterns import (
    Patterns,
    all_roles,
    count_patterns,
    fill_prior,
    fill_tilts,
    new_patterns,
)
from raysamplers.families.partition_mallows.state import BOUND, Setting
from raysamplers.families.shared.completions import all_rankings, contradiction_table

MOST_ITEMS = 8
_MOST_CELLS, _MOST_STEPS = 6e7, 4e8
_HIGHEST_RATE = 3000.0  # its prior is standard exponential
_NEGLIGIBLE = 40.0  # states this far below the best in log posterior are dropped
# An interval is halved while its mass, times the squared change of log density, is above this.
_ROUGHNESS = 3e-4
_BATCH = 2_000_000  # likelihoods that are held at once


class Table(NamedTuple):
    """The states that matter. Within a cell of the grid the density is taken to be constant."""

    patterns: Patterns
    roles: np.ndarray  # (state, item)
    log_weight: np.ndarray  # per state, without the log-odds of its relevant items
    cumulative: np.ndarray  # (state, cell): the distribution function given the state; the rate runs fastest
    phi_edges: np.ndarray  # two zeros where the model has no such parameter
    rate_edges: np.ndarray
    counts: np.ndarray  # (state, answer, pattern)
    rankers: np.ndarray  # per answer
    answer: np.ndarray  # per row of the data


def tabulate(setting: Setting, data: Rankings) -> Table | None:
    """The table, unless it would be too large."""
    bard, n, spec = setting.law.bard, data.n_items, setting.spec
    if n > MOST_ITEMS:
        return None
    rows, answer = same_answers(data)
    if len(rows) * math.factorial(n) > _MOST_CELLS:
        return None
    rankings = all_rankings(n)
    fits = contradiction_table(data.take(rows).entries, rankings) == 0
    # Answers that are written differently, such as the same pairs in another order, can say the same.
    known: dict[bytes, int] = {}
    first = np.array(
        [known.setdefault(own.tobytes(), at) for at, own in enumerate(np.packbits(fits, axis=1))]
    )
    first, meaning = np.unique(first, return_inverse=True)
    fits, answer = fits[first], meaning[answer]
    patterns, roles = new_patterns(setting.law, spec), all_roles(bard, spec.relevant, n)
    cells = len(roles) * len(fits) * len(patterns.flat) * patterns.distances
    if cells > _MOST_CELLS or len(roles) * fits.sum() > _MOST_STEPS:
        return None
    counts = count_patterns(patterns, roles, rankings, *np.array(np.nonzero(fits)).copy())
    excess = (roles >= 0).sum(axis=1) - spec.relevant
    log_prior = -((excess / spec.relevant_sd) ** 2) / 2 if bard else np.zeros(len(roles))
    edges = _first_edges(BOUND, not bard), _first_edges(_HIGHEST_RATE, spec.hierarchical)
    rankers = np.bincount(answer, data.entries.count).astype(np.int64)
    return _refined(Table(patterns, roles, log_prior, np.zeros(0), *edges, counts, rankers, answer))


def _first_edges(upper: float, present: bool) -> np.ndarray:
    return np.append(0, np.geomspace(0.02, upper, 14)) if present else np.zeros(2)


def _refined(table: Table) -> Table:
    """Takes a table with prior weights, and halves intervals of its grid until it follows the posterior."""
    while True:
        edges = table.phi_edges, table.rate_edges
        density = _log_density(table)
        changes = [_change(density, own, axis) for axis, own in enumerate(edges, 1)]
        log_mass = density + np.log(np.outer(*(np.diff(own) if own[-1] else np.ones(1) for own in edges)))
        top = log_mass.max()
        mass, most = np.exp(log_mass - top), log_mass + sum(changes) - top
        kept = most.max(axis=(1, 2)) > -_NEGLIGIBLE
        table = table._replace(
            roles=table.roles[kept], log_weight=table.log_weight[kept], counts=table.counts[kept]
        )
        share = np.exp(np.minimum(most, 0)) / mass.sum()
        phi, rate = (
            _halved(own, (share * np.minimum(change, 1) ** 2).sum(axis=(0, other)) > _ROUGHNESS)
            for own, change, other in zip(edges, changes, (2, 1), strict=True)
        )
        if len(phi) + len(rate) == sum(map(len, edges)):
            cumulative = mass[kept].reshape(kept.sum(), -1).cumsum(axis=1) + 1e-300
            total = cumulative[:, -1:]
            return table._replace(log_weight=np.log(total[:, 0]), cumulative=cumulative / total)
        table = table._replace(phi_edges=phi, rate_edges=rate)


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def _halved(edges: np.ndarray, rough: np.ndarray) -> np.ndarray:
    return np.sort(np.append(edges, _middles(edges)[rough]))


def _change(density: np.ndarray, edges: np.ndarray, axis: int) -> np.ndarray:
    """How much the log density may change from each cell's middle to its edge, by the steeper slope beside it."""
    if len(edges) == 2:
        return np.zeros_like(density)
    slope = np.abs(np.diff(np.moveaxis(density, axis, -1))) / np.diff(_middles(edges))
    slope = np.concatenate([slope[..., :1], slope, slope[..., -1:]], axis=-1)
    return np.moveaxis(np.maximum(slope[..., 1:], slope[..., :-1]) * np.diff(edges) / 2, -1, axis)


def _log_density(table: Table) -> np.ndarray:
    """(state, phi, rate) at the middles of the cells."""
    patterns, phis, rates = table.patterns, _middles(table.phi_edges), _middles(table.rate_edges)
    nodes = len(patterns.gamma)
    tilts, priors = np.empty((patterns.distances, nodes)), np.empty((len(rates), nodes))
    for rate, prior in zip(rates, priors, strict=True):
        fill_prior(patterns, rate, prior)
    each = np.empty((table.counts.shape[2], len(phis), len(rates)))
    for at, phi in enumerate(phis):
        fill_tilts(patterns, phi, tilts)
        each[:, at] = (patterns.flat[:, None] * tilts).reshape(-1, nodes) @ priors.T
    states, answers, _ = table.counts.shape
    step = max(_BATCH // (answers * max(each[0].size, len(each))), 1)
    values = [
        table.rankers @ np.log(table.counts[first : first + step].astype(float) @ each.reshape(len(each), -1))
        for first in range(0, states, step)
    ]
    return np.concatenate(values).reshape(states, *each.shape[1:]) + table.log_weight[:, None, None] - rates
