"""The probability of a ranker's answers (equation 31), with spam and, unless it is given, gamma summed out.

Complete and top-k lists have a formula, and gamma goes by quadrature. Other answers are sums of that over their
completions, which are listed if they are few and otherwise sampled.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Entries
from raysamplers.engine.contract import Arrays
from raysamplers.families.partition_mallows.imputation import chosen_draws
from raysamplers.families.partition_mallows.lists import latent_rows, own_entries, stated_lists
from raysamplers.families.partition_mallows.marginal import Particles, add_estimates
from raysamplers.families.partition_mallows.options import PartitionOptions
from raysamplers.families.partition_mallows.probability import count_anchors, log_list_afresh, summarise
from raysamplers.families.partition_mallows.quadrature import (
    by_node,
    log_sum,
    new_nodes,
    nodes_at,
    weigh_lists,
)
from raysamplers.families.partition_mallows.state import (
    Draws,
    Given,
    Law,
    Lists,
    Nodes,
    Scratch,
    new_law,
    new_scratch,
)
from raysamplers.families.shared.completions import Sums, log_total, summed
from raysamplers.kernels.casts import boolean
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior.family import Weigh
from raysamplers.posterior.results import Selection

_PARTICLES = 16  # for each answer and node, at an effort of 1
_MOST_EFFORT = 256  # for an answer that many gave
_AT_OWN_GAMMA = 512  # particles for each ranker, where a search ended
_SURPRISE = 1000


def likelihood(model: PartitionOptions, selection: Selection) -> Weigh:
    """See `Family.likelihood`."""
    law = new_law(model.name == "bard", selection.data.n_items)
    key = stream_key(selection.seed, "likelihood")
    under = Under(law, chosen_draws(selection, law.bard), model.spam, key)
    return lambda rankers, rows, effort: under.answers(rankers, rows, np.full(len(rows), _PARTICLES * effort))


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

    def answers(self, rankers: Rankings, ids: np.ndarray, particles: np.ndarray) -> Sums:
        """With gamma summed out. Each row has an id that keys its streams, and its number of particles."""
        latent, sums = latent_rows(rankers.entries), Sums(*np.zeros((2, rankers.n_rows, len(self.draws.phi))))
        law, work = self.law, new_scratch(self.law.n)
        # A longer list pins gamma down more closely.
        nodes = new_nodes(law, self.draws.role[0].max() + 1, 32 + 8 * math.sqrt(law.n))

        def of_lists(*lists: np.ndarray) -> np.ndarray:
            return _over_gamma(law, nodes, lists, self.draws, self.spam, work)

        def of_rankings(rankings: np.ndarray) -> np.ndarray:
            return of_lists(rankings.argsort(axis=1).astype(np.int16), np.full(len(rankings), law.n))

        def estimated(at: np.ndarray) -> Sums:
            own = rows[at]
            return self._estimated(nodes, own_entries(rankers.take(own)), particles[own], ids[own])

        sums.values[~latent] = of_lists(*(own[~latent] for own in stated_lists(rankers.entries, latent)))
        if len(rows := np.flatnonzero(latent)):
            sums.values[rows], sums.errors[rows] = summed(rankers.take(rows), of_rankings, estimated)
        return sums

    def at_mode(self, data: Rankings, lists: Lists, hierarchical: bool) -> tuple[float, float]:
        """The score of `map` and its standard error. Unless `hierarchical`, each ranker has the gamma of its list."""
        if hierarchical:
            counts = data.entries.count
            values, errors = self.answers(
                data, np.arange(len(counts)), _PARTICLES * counts.clip(max=_MOST_EFFORT)
            )
            return Sums(values[:, 0], errors[:, 0]).total(counts)
        values = _at_own_gamma(self.law, self.draws, lists, new_scratch(self.law.n))
        if self.spam:
            values = np.logaddexp(math.log1p(-self.spam) + values, math.log(self.spam) + self._random(lists))
        errors, entries, relevant = np.zeros(values.shape), own_entries(data), self.draws.role[0].max() + 1
        for k in np.flatnonzero(lists.latent):
            node, row = nodes_at(self.law, relevant, lists.gamma[[k]], np.ones(1)), lists.row[k]
            own = entries._replace(start=entries.start[row:], kind=entries.kind[row:])
            values[[k]], errors[[k]] = self._estimated(node, own, np.full(1, _AT_OWN_GAMMA), np.full(1, k))
        return Sums(values[:, 0], errors[:, 0]).total(np.ones(len(values)))

    def misfits(self, lists: Lists) -> list[int]:
        """The rows whose lists are far likelier to be random than to follow a model that does not allow for that."""
        odds = self._random(lists) - _at_own_gamma(self.law, self.draws, lists, new_scratch(self.law.n))
        # Under the model, odds above x have a probability of at most 1 / x.
        surprising = odds[:, 0] > math.log(_SURPRISE * len(odds))
        return [] if self.spam else np.unique(lists.row[surprising]).tolist()

    def _random(self, lists: Lists) -> np.ndarray:
        return self.law.log_factorial[self.law.n - lists.length, None] - self.law.log_factorial[self.law.n]

    def _estimated(self, nodes: Nodes, entries: Entries, particles: np.ndarray, ids: np.ndarray) -> Sums:
        """For the first rows of the entries, one for each id."""
        sums = Sums(*np.empty((2, len(ids), len(self.draws.phi))))
        empty = np.zeros((len(ids), 0), np.int16), np.zeros(len(ids), np.int64)
        for d, (role, phi, rate) in enumerate(zip(*self.draws, strict=True)):
            given = Given(role, phi, rate, self.spam)
            how = Particles(particles, ids, stream_key(self.key, d))
            terms = by_node(self.law, nodes, empty, given)
            sums.errors[:, d] = add_estimates(self.law, nodes, entries, how, given, terms)
            sums.values[:, d] = log_total(terms)
        return sums


@kernel
def _over_gamma(law: Law, nodes: Nodes, lists: tuple, draws: Draws, spam: float, work: Scratch) -> np.ndarray:
    """(list, draw)."""
    values, terms = np.empty((len(lists[1]), len(draws.phi))), np.empty((len(lists[1]), len(nodes.gamma) + 1))
    for d in range(len(draws.phi)):
        given = Given(draws.role[d], draws.phi[d], draws.rate[d], spam, boolean(False), 1.0)
        weigh_lists(law, nodes, lists, given, work, terms)
        for k in range(len(terms)):
            values[k, d] = log_sum(terms[k])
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
