"""The probability of a ranker's answers (equation 31), with spam and, unless it is given, gamma summed out.

Complete and top-k lists have a formula, and gamma goes by quadrature. Other answers are sums of that over their
completions, which are listed if they are few and otherwise annealed together with gamma.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Entries
from raysamplers.engine.contract import Arrays
from raysamplers.families.partition_mallows.imputation import chosen_draws
from raysamplers.families.partition_mallows.lists import latent_rows, own_entries
from raysamplers.families.partition_mallows.options import PartitionOptions
from raysamplers.families.partition_mallows.probability import (
    count_anchors,
    fill_sums,
    log_list,
    log_list_afresh,
    log_random,
    summarise,
)
from raysamplers.families.partition_mallows.rankers import gamma_from_prior, log_gamma_density, update_latent
from raysamplers.families.partition_mallows.state import (
    BOUND,
    DEPTHS,
    DISTANCE,
    ORDERS,
    SUMMARY,
    Draws,
    Law,
    Lists,
    Scratch,
    gamma_nodes,
    new_law,
    new_scratch,
)
from raysamplers.families.shared.completions import Sums, summed
from raysamplers.kernels.annealing import Annealing, anneal, steps_and_runs
from raysamplers.kernels.constraints import random_compatible_ranking
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import restart, stream_key
from raysamplers.kernels.slices import slice_within
from raysamplers.posterior.family import Weigh
from raysamplers.posterior.results import Selection

_FEWEST_STEPS = 24  # of annealing, at an effort of 1
_MODE_STEPS, _MODE_RUNS = 48, 12  # for each ranker, where a search ended
_NEGLIGIBLE = 40.0  # a node this far below the best adds nothing
_SURPRISE = 1000
_FOLLOWS, _RANDOM = range(2)  # the two ways in which an answer comes about


def likelihood(model: PartitionOptions, selection: Selection) -> Weigh:
    """See `Family.likelihood`."""
    law = new_law(model.name == "bard", selection.data.n_items)
    under = Under(
        law, chosen_draws(selection, law.bard), model.spam, stream_key(selection.seed, "likelihood")
    )

    def weigh(rankers: Rankings, rows: np.ndarray, effort: int) -> Sums:
        steps, runs = steps_and_runs(effort, max(_FEWEST_STEPS, 2 * law.n))
        # Gamma skews the runs' weights, so the usual number of them would understate the error.
        return under.answers(rankers, rows, steps, np.full(len(rows), 2 * runs))

    return weigh


class Under(NamedTuple):
    """The likelihood under some draws. Its results are (row or list, draw)."""

    law: Law
    draws: Draws
    spam: float
    key: int

    @classmethod
    def state(cls, law: Law, state: Arrays, spam: float, key: int = 0) -> "Under":
        """Under one state of a chain."""
        return cls(law, Draws(state["role"][None], state["phi"], state["rate"]), spam, key)

    def answers(self, rankers: Rankings, ids: np.ndarray, steps: int, runs: np.ndarray) -> Sums:
        """With gamma summed out. Each row has an id that keys its streams, and its number of annealing runs."""
        entries = own_entries(rankers)
        latent, sums = latent_rows(entries), Sums(*np.zeros((2, rankers.n_rows, len(self.draws.phi))))
        sums.values[~latent] = self._of_lists(
            entries.item, entries.start[:-1][~latent], np.diff(entries.start)[~latent]
        )
        if len(rows := np.flatnonzero(latent)):

            def annealed(at: np.ndarray) -> Sums:
                how = Annealing(rows[at], ids[rows[at]], self.key, steps, runs[rows[at]])
                return self._annealed(entries, how, np.empty(0))

            sums.values[rows], sums.errors[rows] = summed(rankers.take(rows), self._of_rankings, annealed)
        return sums

    def at_mode(self, data: Rankings, lists: Lists, hierarchical: bool) -> tuple[float, float]:
        """The score of `map` and its standard error. Unless `hierarchical`, each ranker has the gamma of its list."""
        if hierarchical:
            counts = data.entries.count
            values, errors = self.answers(data, np.arange(data.n_rows), _MODE_STEPS, _MODE_RUNS * counts)
        else:
            counts, at = np.ones(len(lists.row)), np.flatnonzero(lists.latent)
            values = self._or_random(
                _at_own_gamma(self.law, self.draws, lists, new_scratch(self.law.n)), lists.length
            )
            errors = np.zeros(values.shape)
            if len(at):
                how = Annealing(lists.row[at], at, self.key, _MODE_STEPS, np.full(len(at), _MODE_RUNS))
                values[at], errors[at] = self._annealed(own_entries(data), how, lists.gamma[at])
        return Sums(values[:, 0], errors[:, 0]).total(counts)

    def misfits(self, lists: Lists) -> list[int]:
        """The rows whose lists are far likelier to be random than to follow a model that does not allow for that."""
        odds = self._random(lists.length) - _at_own_gamma(
            self.law, self.draws, lists, new_scratch(self.law.n)
        )
        # Under the model, odds above x have a probability of at most 1 / x.
        return (
            [] if self.spam else np.unique(lists.row[odds[:, 0] > math.log(_SURPRISE * len(odds))]).tolist()
        )

    def _random(self, length: np.ndarray) -> np.ndarray:
        return self.law.log_factorial[self.law.n - length, None] - self.law.log_factorial[self.law.n]

    def _or_random(self, values: np.ndarray, length: np.ndarray) -> np.ndarray:
        if not self.spam:
            return values
        return np.logaddexp(math.log1p(-self.spam) + values, math.log(self.spam) + self._random(length))

    def _of_lists(self, items: np.ndarray, first: np.ndarray, length: np.ndarray) -> np.ndarray:
        # A longer list pins gamma down more closely.
        gamma, weight = gamma_nodes(round(32 + 8 * math.sqrt(self.law.n)))
        log_prior = log_softmax(np.log(weight) - self.draws.rate[:, None] * gamma, axis=1)
        work = new_scratch(self.law.n)
        values = _over_gamma(self.law, self.draws, (items, first, length), gamma, log_prior, work)
        return self._or_random(values, length)

    def _of_rankings(self, rankings: np.ndarray) -> np.ndarray:
        (count, n), orders = rankings.shape, rankings.argsort(axis=1).astype(np.int32)
        return self._of_lists(orders.ravel(), n * np.arange(count), np.full(count, n))

    def _annealed(self, entries: Entries, how: Annealing, gamma: np.ndarray) -> Sums:
        """`gamma` has a value for each row, or is empty."""
        prior = np.log([1 - self.spam, self.spam] if self.spam else [1.0])
        ways = Sums(*np.zeros((2, len(how.rows), len(self.draws.phi), len(prior))))
        _anneal(self.law, self.draws, entries, how, gamma, new_scratch(self.law.n), ways)
        return Sums(ways.values + prior, ways.errors).mixed()


@kernel
def _over_gamma(
    law: Law, draws: Draws, lists: tuple, gamma: np.ndarray, log_prior: np.ndarray, work: Scratch
) -> np.ndarray:
    """(list, draw). List k is `length[k]` items from `first[k]` on."""
    items, first, length = lists
    values, summary, nodes = np.empty((len(first), len(draws.phi))), work.summary, len(gamma)
    sums, common = np.empty((nodes, law.n + 3)), np.empty(nodes)
    for d in range(len(draws.phi)):
        role, phi = draws.role[d], draws.phi[d]
        anchors = count_anchors(law.bard, role)
        for node in range(nodes):
            fill_sums(law, gamma[node], anchors, sums[node])
        for k in range(len(first)):
            summarise(
                law, items[first[k] : first[k] + length[k]], length[k], role, anchors, work.seen, summary
            )
            # Complete lists differ only in the factors A, B and D of equation 18, so they share the rest.
            slope, top, total = summary[DEPTHS] + phi * summary[DISTANCE], -math.inf, 0.0
            if k == 0 or min(length[k - 1], length[k]) < law.n:
                for node in range(nodes):
                    value = log_list(law, summary, anchors, gamma[node], phi, sums[node])
                    common[node] = log_prior[d, node] + value + summary[ORDERS] + gamma[node] * slope
            for node in range(nodes):
                top = max(top, common[node] - gamma[node] * slope)
            for node in range(nodes):
                term = common[node] - gamma[node] * slope - top
                if term > -_NEGLIGIBLE:
                    total += math.exp(term)
            values[k, d] = top + math.log(total) - summary[ORDERS]
    return values


@kernel
def _at_own_gamma(law: Law, draws: Draws, lists: Lists, work: Scratch) -> np.ndarray:
    """(list, draw). A latent list counts as it stands."""
    values = np.empty((len(lists.row), len(draws.phi)))
    for d in range(len(draws.phi)):
        anchors = count_anchors(law.bard, draws.role[d])
        for k in range(len(values)):
            summarise(law, lists.order[k], lists.length[k], draws.role[d], anchors, work.seen, work.summary)
            values[k, d] = log_list_afresh(
                law, work.summary, anchors, lists.gamma[k], draws.phi[d], work.sums
            )
    return values


class _Latent(NamedTuple):
    """One ranker's list and gamma, as they are annealed. Scalars are arrays of one."""

    order: np.ndarray
    rank: np.ndarray
    summary: np.ndarray  # as one row
    gamma: np.ndarray
    heat: np.ndarray


class _Path(NamedTuple):
    """From the rankings that agree with an answer, and gamma's prior, to their posterior."""

    law: Law
    entries: Entries
    row: int
    way: int
    role: np.ndarray
    phi: float
    rate: float
    fixed: bool  # whether gamma is given
    latent: _Latent
    work: Scratch


@kernel
def _anneal(
    law: Law, draws: Draws, entries: Entries, how: Annealing, gamma: np.ndarray, work: Scratch, ways: Sums
) -> None:
    """Fills (row, draw, way)."""
    rows, ids, key, steps, runs = how
    order, rank, fixed = np.empty(law.n, np.int16), np.empty(law.n, np.int16), len(gamma) > 0
    latent = _Latent(order, rank, np.empty((1, SUMMARY)), np.empty(1), np.empty(1))
    for k in range(len(rows)):
        if fixed:
            latent.gamma[0] = gamma[k]
        for d in range(len(draws.phi)):
            restart(work.rng, key, d, ids[k])
            drawn = draws.role[d], draws.phi[d], draws.rate[d]
            for way in range(ways.values.shape[2]):
                path = _Path(law, entries, rows[k], way, *drawn, fixed, latent, work)
                # A random ranker's completions need only be counted, which takes one step.
                value, error = anneal(_begin, _value, _move, path, steps if way == _FOLLOWS else 1, runs[k])
                ways.values[k, d, way], ways.errors[k, d, way] = value, error


@routine
def _begin(path: _Path) -> float:
    latent, work = path.latent, path.work
    weight = random_compatible_ranking(
        path.entries, path.row, work.rng, latent.rank, work.classes, work.constraints
    )
    for item in range(path.law.n):
        latent.order[latent.rank[item]] = item
    if not path.fixed:
        latent.gamma[0] = gamma_from_prior(work.rng, path.rate)
    return weight


@routine
def _value(path: _Path) -> float:
    law, latent, anchors = path.law, path.latent, count_anchors(path.law.bard, path.role)
    if path.way == _RANDOM:
        return log_random(law, law.n)
    summarise(law, latent.order, law.n, path.role, anchors, path.work.seen, latent.summary[0])
    return log_list_afresh(law, latent.summary[0], anchors, latent.gamma[0], path.phi, path.work.sums)


@routine
def _move(path: _Path, heat: float) -> None:
    """Gamma | list, from the summary that `_value` has just left, and then list | gamma."""
    law, entries, row, _, role, phi, rate, fixed, latent, work = path
    if not fixed:
        latent.heat[0] = heat
        given = law, latent.summary, latent.heat, count_anchors(law.bard, role), phi, rate, work.sums
        latent.gamma[0] = slice_within(log_gamma_density, given, latent.gamma[0], 0.0, BOUND, work.rng)
    update_latent(law, entries, row, (latent.order, latent.rank), (role, latent.gamma[0], phi, heat), work)
