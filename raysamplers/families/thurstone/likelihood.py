"""The probability of a ranker's answers (Section 3.3), with its latent scores, weight and cluster summed out.

A weight w is the same as scores times sqrt(w), so a ranker's likelihood is a mixture of *components* with noise 1.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, softmax

from raysamplers.data.design import design_matrix
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import same_answers
from raysamplers.data.storage import Entries
from raysamplers.data.tasks import one_task_each, repeating
from raysamplers.families.shared.completions import Sums
from raysamplers.families.thurstone.estimates import Room, estimate, new_room
from raysamplers.families.thurstone.layout import Layout, make_layout
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.quadrature import likeliest, log_chain, log_normal_cdf
from raysamplers.families.thurstone.ranker_moves import sort_by_score
from raysamplers.families.thurstone.state import WEIGHTS
from raysamplers.kernels.annealing import steps_and_runs
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import restart, stream_key
from raysamplers.posterior.family import Weigh
from raysamplers.posterior.results import Selection

EXACT = 1e-6  # a smaller error is reported as zero
_UNOPENED = 4  # clusters that share what a Dirichlet process leaves to those that nobody is in
_NEGLIGIBLE = 20.0  # a component is skipped if its log is sure to be this far below the others' sum
_WORST_GRID = 0.1  # a grid with a larger error gives way to an estimate
_STEPS = 4


class Mixtures(NamedTuple):
    """The clusters of some draws."""

    ids: np.ndarray  # per draw: keys its streams
    share: np.ndarray  # (draw, cluster), adding up to 1
    score: np.ndarray  # (draw, cluster, item)


class _Settings(NamedTuple):
    scales: np.ndarray  # the roots of the weights that a ranker may have
    key: int
    tolerance: float
    effort: int
    steps: int
    runs: int


def likelihood(model: ThurstoneOptions, draws: Selection) -> Weigh:
    """See `Family.likelihood`."""
    found = mixtures(model, draws)
    return lambda rankers, rows, effort: weigh(rankers, rows, found, model.weights, draws.seed, effort)


def mixtures(model: ThurstoneOptions, draws: Selection) -> Mixtures:
    """For each draw, the distribution from which the rankers take their scores.

    Given the partition, a Dirichlet process puts Dirichlet(sizes, concentration) shares on its clusters and on a
    remainder, which is again such a process. Given a draw of all that the rankers are independent, as LOO needs.
    """
    results, data = draws.results, draws.data
    ids = np.ravel_multi_index(draws.at, results.draws["rho"].shape[:2])
    if not model.mixture:
        share = draws["tau"] if model.mixed else np.ones((draws.size, 1))
        return Mixtures(ids, share.astype(np.float64), draws["score"].astype(np.float64))
    counts, design = draws["n_clusters"], design_matrix(data)[0]
    if "size" in results.arrays:
        ends = np.cumsum(results.draws["n_clusters"], dtype=np.int64)[ids]
        own = [slice(end - count, end) for end, count in zip(ends, counts, strict=True)]
        sizes, scores = ([results.arrays[name][at] for at in own] for name in ("size", "score"))
    else:  # an earlier version stored only the reported clusters
        sizes, scores = list(draws["tau"] * data.n_rankers), list(draws["score"])
    share = np.zeros((draws.size, max(map(len, sizes)) + _UNOPENED))
    score, key = np.zeros((*share.shape, data.n_items)), stream_key(draws.seed, "mixtures")
    item_sd, concentration = draws["item_sd"], draws["concentration"]
    effect_sd = draws["effect_sd"] if design.shape[1] else np.zeros(draws.size)
    for d, size in enumerate(sizes):
        rng = np.random.default_rng([key, ids[d]])
        share[d, : len(size)], score[d, : len(size)] = rng.gamma(size), scores[d]
        if counts[d] < model.max_clusters:
            # Breaks the stick, and leaves all that remains of it to the last cluster.
            left = np.cumprod([rng.gamma(concentration[d]), *rng.beta(concentration[d], 1, _UNOPENED - 1)])
            share[d, -_UNOPENED:] = -np.diff(left, append=0)
            effect = rng.normal(0, effect_sd[d], (_UNOPENED, design.shape[1]))
            score[d, -_UNOPENED:] = rng.normal(effect @ design.T, item_sd[d])
    return Mixtures(ids, share / share.sum(axis=1, keepdims=True), score)


def weigh(
    rankers: Rankings,
    rows: np.ndarray,
    found: Mixtures,
    weights: bool,
    seed: int,
    effort: int,
    tolerance: float = EXACT,
) -> Sums:
    """(row, draw) log-likelihoods. Grids are refined until their error is below `tolerance`."""
    scales, key = np.sqrt(WEIGHTS if weights else [1.0]), stream_key(seed, "likelihood")
    if (tasks := repeating(rankers)).any():
        sums, (people, others) = (
            np.zeros((2, len(rows), len(found.ids))),
            map(np.flatnonzero, (tasks, ~tasks)),
        )
        sums[:, people] = _weigh_tasks(rankers.take(people), found, scales, (seed, effort, tolerance))
        if len(others):
            sums[:, others] = weigh(
                rankers.take(others), rows[others], found, weights, seed, effort, tolerance
            )
        return Sums(*sums)
    # The error comes from the runs' spread, and fewer than 8 would tell little of it.
    settings = _Settings(scales, key, tolerance, int(effort), *steps_and_runs(4 * effort, _STEPS))
    ids, room = np.array(rows, np.int64), new_room(rankers.n_items)
    values, errors = _weigh(rankers.entries, make_layout(rankers), ids, found, settings, room)
    return Sums(values, np.where(errors < EXACT, 0.0, errors))


def _weigh_tasks(people: Rankings, found: Mixtures, scales: np.ndarray, how: tuple[int, int, float]) -> Sums:
    """Within a component, a person's tasks are independent. Each distinct task is weighed once."""
    tasks, entries, (draws, _, n) = one_task_each(people), people.entries, found.score.shape
    person = np.repeat(np.arange(people.n_rows), np.diff(entries.start))
    (first, task), owner = same_answers(tasks), np.unique([person, entries.group], axis=1)[0]
    gave = sparse.csr_array((np.ones(len(task)), (owner, task)))
    score = (found.score[:, :, None] * scales[:, None]).reshape(-1, 1, n)
    each = Mixtures(found.ids.repeat(len(score) // draws), np.ones((len(score), 1)), score)
    sums = weigh(tasks.take(first), np.zeros_like(first), each, False, *how)
    values, errors = ((gave @ own).reshape(people.n_rows, draws, -1) for own in sums)
    values += np.log(found.share.repeat(len(scales), axis=1) / len(scales))
    return Sums(logsumexp(values, axis=2), (softmax(values, axis=2) * errors).sum(axis=2))


@kernel
def _weigh(
    entries: Entries, layout: Layout, ids: np.ndarray, found: Mixtures, settings: _Settings, room: Room
) -> tuple[np.ndarray, np.ndarray]:
    """Adds up the components, from the most promising one down to those that cannot matter."""
    draws, clusters, n = found.score.shape
    values, errors = np.zeros((len(ids), draws)), np.zeros((len(ids), draws))
    levels, score, lined, mode = len(settings.scales), np.empty(n), np.empty(n), np.empty(n)
    bounds = np.empty(clusters * levels)
    for row in range(len(ids)):
        for draw in range(len(found.ids)):
            restart(room.work.rng, settings.key, found.ids[draw], ids[row])
            for k in range(len(bounds)):
                bounds[k] = _component(found, settings.scales, draw, k, score)
                if len(bounds) > 1 and bounds[k] > -math.inf:
                    bounds[k] += _bound(layout, row, score, lined, mode, room)
            total, variance = -math.inf, 0.0
            while bounds.max() > total - _NEGLIGIBLE:
                chosen = int(bounds.argmax())
                bounds[chosen], log_share = -math.inf, _component(found, settings.scales, draw, chosen, score)
                value, error = _by_grid(layout, row, score, lined, settings, room)
                if not error < _WORST_GRID:
                    value, error = estimate(entries, layout, row, score, settings.steps, settings.runs, room)
                before, total = total, np.logaddexp(total, log_share + value)
                variance *= math.exp(2.0 * (before - total))
                variance += (error * math.exp(log_share + value - total)) ** 2
            values[row, draw], errors[row, draw] = total, math.sqrt(variance)
    return values, errors


@routine
def _component(found: Mixtures, scales: np.ndarray, draw: int, k: int, score: np.ndarray) -> float:
    """Fills in a component's scores, and returns its log share."""
    c, level = divmod(k, len(scales))
    for i in range(len(score)):
        score[i] = scales[level] * found.score[draw, c, i]
    return math.log(found.share[draw, c] / len(scales))


@routine
def _line_up(layout: Layout, row: int, score: np.ndarray, lined: np.ndarray, room: Room) -> None:
    """Fills `lined` with the cells' scores in their likeliest order: falling within a tier, and across the gaps."""
    at, size = layout.start[row], layout.start[row + 1] - layout.start[row]
    loose, cells, first = layout.loose[at : at + layout.n_loose[row]], room.work.givers, 0
    while first < size:
        end = layout.tier_end[at + first]
        for k in range(first, end):
            cells[k] = k
        sort_by_score(cells[first:end], layout.item[at:], score)
        for k in range(first, end):
            lined[k] = score[layout.item[at + cells[first + end - 1 - k]]]
        first = end
    for k in range(len(loose)):
        cells[k] = loose[k]
    sort_by_score(cells[: len(loose)], layout.item[at:], score)
    for k in range(len(loose)):
        lined[loose[k]] = score[layout.item[at + cells[len(loose) - 1 - k]]]


@routine
def _bound(
    layout: Layout, row: int, score: np.ndarray, lined: np.ndarray, mode: np.ndarray, room: Room
) -> float:
    """An upper bound on a component's log probability."""
    at, size, bound, first = layout.start[row], layout.start[row + 1] - layout.start[row], 0.0, 0
    if layout.paired[row]:
        for k in range(size):
            for arc in layout.arcs[layout.arc_start[at + k] : layout.arc_start[at + k + 1]]:
                if arc >= 0:
                    lead = score[layout.item[at + arc]] - score[layout.item[at + k]]
                    bound = min(bound, log_normal_cdf(lead / math.sqrt(2.0)))
        return bound
    _line_up(layout, row, score, lined, room)
    while first < size:
        end = layout.group_end[at + first]
        bound, first = bound - likeliest(lined[first:end], mode), end
    # Each way to fill the gaps is a convex set.
    return min(bound + math.lgamma(layout.n_loose[row] + 1.0), 0.0)


@kernel
def _by_grid(
    layout: Layout, row: int, score: np.ndarray, lined: np.ndarray, settings: _Settings, room: Room
) -> tuple[float, float]:
    """A component's log probability, as a sum over independent groups, and its error: infinite if no grid serves."""
    at, size = layout.start[row], layout.start[row + 1] - layout.start[row]
    if layout.paired[row] and size == 2:
        return log_normal_cdf((score[layout.item[at]] - score[layout.item[at + 1]]) / math.sqrt(2.0)), 0.0
    if (layout.paired[row] and size > 0) or layout.n_loose[row] > 0:
        return 0.0, math.inf
    _line_up(layout, row, score, lined, room)
    total, errors, first, tier_start = 0.0, 0.0, 0, np.empty(size + 1, np.int64)
    while first < size:
        end, tiers, tier_start[0] = layout.group_end[at + first], 0, 0
        while first + tier_start[tiers] < end:
            tier_start[tiers + 1] = layout.tier_end[at + first + tier_start[tiers]] - first
            tiers += 1
        if tiers > 1:
            tolerance = settings.tolerance * (end - first) / size
            value, error = log_chain(lined[first:end], tier_start[: tiers + 1], tolerance, settings.effort)
            total, errors = total + value, errors + error
        first = end
    return total, errors
