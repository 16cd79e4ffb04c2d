"""The posterior odds of other orders against a consensus, for data whose latent rankings are imputed.

A ranker's likelihood under the other order, over that under the consensus, is the mean over imputed rankings of a
ratio of weights. Letting the ranking follow the change makes that ratio one for a ranker to whom the change makes
no difference, so only the others add noise.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.engine.contract import Arrays
from raysamplers.engine.workers import empty_draws
from raysamplers.families.mallows.joint import Following, find_blocked, follows
from raysamplers.families.mallows.reflections import reflect
from raysamplers.families.mallows.sampler import MallowsBlock, MallowsSampler
from raysamplers.families.mallows.state import Scratch, Spec, slip_cost
from raysamplers.kernels.casts import i64
from raysamplers.kernels.constraints import PAIRS, contradictions
from raysamplers.kernels.distances import between, distance_matrix, swap_change
from raysamplers.kernels.jit import kernel

BATCHES = 4
MOST_SUMS = 10_000_000  # answers times orders
_LARGEST_COST = 600.0


class Odds(NamedTuple):
    """Log odds, and an upper bound that allows for their error."""

    value: np.ndarray
    upper: np.ndarray
    hold: np.ndarray | float = 0.0
    """By how much one set of imputations understates the log odds, on average."""


class Imputed(NamedTuple):
    """One cluster's members, and its parameters. The arrays but for `rho` have an element per unit."""

    metric: int
    rho: np.ndarray
    rate: float
    slip: float
    row: np.ndarray
    answer: np.ndarray
    rankings: np.ndarray
    members: np.ndarray


def prior_odds(spec: Spec, rho: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The log prior odds of each of the `others` against `rho`."""
    if not spec.prior_rate:
        return np.zeros(len(others))
    distances = distance_matrix(spec.metric, np.vstack([rho, others]), spec.prior_rho[None])[:, 0]
    return spec.prior_rate * (distances[0] - distances[1:])


def of_complete(
    spec: Spec, block: MallowsBlock, parameters: Arrays, c: int, others: np.ndarray
) -> np.ndarray:
    """The exact log odds of `others` as cluster c's consensus, if all rankings are complete. Labels are summed out."""
    known, counts = block.units.known, block.units.entries.count[block.rows()].astype(np.float64)
    rho, rates = parameters["rho"], parameters["alpha"] / len(spec.group)
    offsets = parameters["log_weight"] - parameters["log_z"]
    logits = offsets[:, None] - rates[:, None] * distance_matrix(spec.metric, rho, known)
    rest = np.logaddexp.reduce(np.delete(logits, c, axis=0))
    now = np.logaddexp(rest, logits[c])

    def change(other: np.ndarray) -> float:
        own = offsets[c] - rates[c] * distance_matrix(spec.metric, other[None], known)[0]
        return float(counts @ (np.maximum(rest, own) + np.log1p(np.exp(-np.abs(rest - own))) - now))

    return prior_odds(spec, rho[c], others) + np.array([change(other) for other in others])


class Imputations:
    """Imputes at fixed parameters from `sweep` on. `answer` numbers the rows' answers: equal ones are pooled."""

    def __init__(
        self,
        sampler: MallowsSampler,
        block: MallowsBlock,
        parameters: Arrays,
        answer: np.ndarray,
        sweep: int = 0,
    ) -> None:
        self.held = replace(sampler, spec=sampler.spec._replace(held=True, joint_period=0, warmup=2**62))
        self.block, self.parameters, self.sweep, self.row = block, parameters, sweep, block.rows()
        self.answer, self.rankers = answer[self.row], np.bincount(answer, block.units.entries.count)

    def impute(self, sweeps: int) -> None:
        """Moves the latent rankings and the labels."""
        nowhere = empty_draws(self.held, self.parameters, 0)
        self.held.advance(self.block, self.parameters, 0, self.sweep, np.full(sweeps, -1), nowhere)
        self.sweep += sweeps

    def of_neighbours(self, c: int, size: int) -> Odds:
        """For each position of cluster c's consensus, the odds of a swap with the next. `size` is a batch's."""
        rho, members, entries = self.parameters["rho"][c], self.block.members, self.block.units.entries
        order, first = np.argsort(rho).astype(np.uint16), np.arange(len(rho) - 1, dtype=np.int16)[:, None]
        prior = (
            prior_odds(self.held.spec, rho, rho + (rho == first) - (rho == first + 1))
            if self.held.spec.prior_rate
            else 0.0
        )
        return self._estimate(
            c,
            size,
            len(rho) - 1,
            prior,
            lambda own, sums: _add_swaps(entries, own, order, members.following, members.work, sums),
        )

    def of_reflections(self, c: int, size: int, sides: np.ndarray, others: np.ndarray) -> Odds:
        """The odds of some reflections of cluster c's consensus."""
        prior = prior_odds(self.held.spec, self.parameters["rho"][c], others)
        entries = self.block.units.entries
        return self._estimate(
            c, size, len(sides), prior, lambda own, sums: _add_reflections(entries, own, sides, others, sums)
        )

    def _estimate(
        self,
        c: int,
        size: int,
        orders: int,
        prior: np.ndarray | float,
        add: Callable[[Imputed, np.ndarray], None],
    ) -> Odds:
        spec, statistics, rho = self.held.spec, self.block.members.statistics, self.parameters["rho"][c]
        rate = self.parameters["alpha"][c] / len(rho)
        slip = slip_cost(spec.mistakes, self.parameters["mistake"][c])
        own = Imputed(
            spec.metric, rho, rate, slip, self.row, self.answer, statistics.rankings, statistics.weights[c]
        )
        total, batches = np.zeros((len(self.rankers), orders)), np.empty((BATCHES, orders))
        for batch in range(BATCHES):
            sums = np.zeros_like(total)
            for _ in range(size):
                self.impute(1)
                add(own, sums)
                if spec.n_clusters > 1:  # to the other clusters' members it makes no difference
                    sums += np.bincount(self.answer, statistics.weights.sum(axis=0) - own.members)[:, None]
            sums /= size * self.rankers[:, None]
            total, batches[batch] = total + sums / BATCHES, self.rankers @ np.log(sums)
        pooled = self.rankers @ np.log(total)
        # The log of a mean is too low, and in one batch about BATCHES times as much so as in all together.
        bias = (pooled - batches.mean(axis=0)) / (BATCHES - 1)
        error = batches.std(axis=0, ddof=1) / math.sqrt(BATCHES)
        return Odds(prior + pooled + bias, prior + pooled + 3 * bias + 4 * error, BATCHES * size * bias)


@kernel
def _add_swaps(
    entries: Entries, own: Imputed, order: np.ndarray, following: Following, work: Scratch, sums: np.ndarray
) -> None:
    """Adds every member's ratios to `sums` (answer, position). A member follows as in the joint swaps."""
    n, lenient, relative = len(order), own.slip < own.rate, work.where
    alternate = np.arange(0, n - 1, 2).astype(np.uint16), np.arange(1, n - 1, 2).astype(np.uint16)
    for unit in range(len(own.members)):
        if own.members[unit] == 0:
            continue
        ranking = own.rankings[unit]
        for at in range(n):
            relative[at] = ranking[order[at]]
        for starts in alternate:
            find_blocked(entries, own.row[unit], ranking, (order, starts, i64(1), lenient), following, work)
            for p in starts:
                a, b = order[p], order[p + 1]
                if follows(a, b, following, work.classes.of_item):
                    cost = own.slip * (following.slips[a] + following.slips[b]) if lenient else 0.0
                else:
                    cost = own.rate * swap_change(own.metric, relative, i64(p), i64(p + 1), work.spare[0])
                ratio = math.exp(-min(max(cost, -_LARGEST_COST), _LARGEST_COST)) if cost else 1.0
                sums[own.answer[unit], p] += own.members[unit] * ratio


@kernel
def _add_reflections(
    entries: Entries, own: Imputed, sides: np.ndarray, others: np.ndarray, sums: np.ndarray
) -> None:
    """Adds every member's ratios to `sums` (answer, order). A weight is summed over a ranking and its image."""
    metric, rate = own.metric, own.rate
    image, spare = np.empty(len(own.rho), np.int16), np.empty((2, len(own.rho)), np.int16)
    for unit in range(len(own.members)):
        if own.members[unit] == 0:
            continue
        ranking, row = own.rankings[unit], own.row[unit]
        distance, wrong = between(metric, ranking, own.rho, spare), contradictions(entries, row, ranking)
        for k in range(len(sides)):
            reflect(ranking, sides[k], image, spare[0])
            here, there = 0.0, rate * (distance - between(metric, ranking, others[k], spare))
            slips = contradictions(entries, row, image) - wrong
            if slips == 0 or (own.slip < math.inf and entries.kind[row] == PAIRS):
                base = rate * distance - (slips * own.slip if slips else 0.0)
                here = np.logaddexp(here, base - rate * between(metric, image, own.rho, spare))
                there = np.logaddexp(there, base - rate * between(metric, image, others[k], spare))
            ratio = math.exp(min(max(there - here, -_LARGEST_COST), _LARGEST_COST))
            sums[own.answer[unit], k] += own.members[unit] * ratio


@kernel
def kendall_changes(before: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """The total distance from each row of `rho`, less that from the first, given who put what `before` what.

    Only a pair with an item that moves can change sides.
    """
    changes, old = np.zeros(len(rho)), rho[0]
    for k in range(len(rho)):
        new = rho[k]
        for a in range(len(old)):
            if new[a] == old[a]:
                continue
            for b in range(len(old)):
                if (new[a] < new[b]) != (old[a] < old[b]) and (new[b] == old[b] or a < b):
                    changes[k] += (before[a, b] - before[b, a]) * (1 if old[a] < old[b] else -1)
    return changes
