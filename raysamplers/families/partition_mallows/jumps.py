"""A move between states of nearly equal probability, for many rankers with complete or top-k lists.

Their gammas suit one state so well that no other can be reached while they stay as they are. This move is
accepted with every gamma summed out, and then draws them all afresh. It opens a sweep. Its outcome depends only
on the parameters and the sweep, so both halves work it out for themselves, and no message carries it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from raysamplers.engine.contract import Arrays
from raysamplers.families.partition_mallows.marginal import weigh_lists
from raysamplers.families.partition_mallows.neighbours import Change, Weigher
from raysamplers.families.partition_mallows.state import Chain, Lists
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import categorical, restart, subkey

EVERY = 4  # sweeps
_FEWEST_RANKERS, _MOST_ENTRIES = 40, 2_000_000
_TRIED, _CLOSE, _MOST_PROPOSALS = 100, 5.0, 4
_BARRIER = 10.0  # below this, the other moves cross often enough
_STREAM = 2  # of a chain's key; a sweep's halves have the two before it


@dataclass(frozen=True)
class Jumps:
    """The swaps and flips that are proposed. Each undoes itself, so a proposal is symmetric."""

    weigher: Weigher
    changes: list[Change]

    @classmethod
    def near(cls, weigher: Weigher, starts: list[Arrays]) -> "Jumps | None":
        """The changes that cost some start little but that its gammas bar, if the data suits the move."""
        entries, found = weigher.marginal.entries, set()
        if (
            not weigher.marginal.exact
            or entries.count.sum() < _FEWEST_RANKERS
            or len(entries.item) > _MOST_ENTRIES
        ):
            return None
        for start in starts:
            floor = weigher.terms(start).sum() - _CLOSE
            for a, b, shift in weigher.changes(start["role"], _TRIED):
                other = start | {"role": Change(a, b).of(start["role"])}
                if (
                    not shift
                    and weigher.terms(other).sum() > floor
                    and _barrier(weigher, start, other) > _BARRIER
                ):
                    found.add(Change(min(a, b), max(a, b)))
        return cls(weigher, sorted(found)) if found else None

    def move(self, parameters: Arrays, key: int, sweep: int) -> bool:
        """Roles | phi, rate, effects, in place, if it is this sweep's turn. Says whether the gammas must follow."""
        if sweep % EVERY:
            return False
        rng, count = np.random.default_rng([key, sweep]), self.weigher.marginal.entries.count
        role, current = parameters["role"], self.weigher.terms(parameters).sum()
        # Rankers with one answer are weighed once, which pays for more proposals.
        for _ in range(min(count.sum() // len(count), _MOST_PROPOSALS)):
            other = self.changes[rng.integers(len(self.changes))].of(role)
            proposed = self.weigher.terms(parameters | {"role": other}).sum()
            # Barker's rule, because under Metropolis's an even number of proposals would cross a tie and return.
            if rng.logistic() < proposed - current:
                role, current = other, proposed
        moved = bool((role != parameters["role"]).any())
        parameters["role"][:] = role
        return moved

    def follow(self, chain: Chain, parameters: Arrays, key: int, sweep: int) -> None:
        """Gammas, trust | the rest (equation 29), at the nodes of the quadrature. The sweep then smooths them."""
        marginal, lists = self.weigher.marginal, chain.lists
        prior, gamma = marginal.log_prior(parameters["rate"][0]), marginal.gamma.copy()
        rows = len(chain.entries.kind)
        values, latent = np.empty((rows, len(prior))), np.zeros(rows, bool)
        weigh_lists(chain.law, chain.entries, latent, parameters["role"], parameters["phi"][0], gamma, values)
        values += prior
        _draw_nodes(lists, chain.first, values, gamma, key, sweep, chain.work.rng)
        # What the last sweep left for the shards to do to their gammas is void.
        parameters["scale"][0] = 1.0
        if len(parameters["gammas"]):
            parameters["gammas"][chain.spec.offsets[chain.first + lists.row] + lists.number] = lists.gamma


def _barrier(weigher: Weigher, state: Arrays, other: Arrays) -> float:
    """The divergence between the gammas' posteriors under two states: what a change costs if they stay."""
    here, there = (log_softmax(weigher.marginal.by_node(own, 0), axis=1) for own in (state, other))
    return float(weigher.marginal.entries.count @ (np.exp(here) * (here - there)).sum(axis=1))


@kernel
def _draw_nodes(
    lists: Lists,
    first: int,
    log_weights: np.ndarray,
    gamma: np.ndarray,
    key: int,
    sweep: int,
    rng: np.ndarray,
) -> None:
    for k in range(len(lists.row)):
        restart(rng, subkey(subkey(key, _STREAM), lists.number[k]), sweep, first + lists.row[k])
        node = categorical(rng, log_weights[lists.row[k]].copy())
        lists.trust[k], lists.gamma[k] = node < len(gamma), gamma[min(node, len(gamma) - 1)]
