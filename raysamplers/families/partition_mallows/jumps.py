"""A collapsed Metropolis move, for items that contend for a place.

A ranker who agrees with the roles has a high gamma, and high gammas hold the roles in place. So this move is
accepted with every gamma summed out, and then draws them all afresh. `neighbours.contenders` finds the items.
"""

import math

from raysamplers.families.partition_mallows.partition import count_move, list_relevant
from raysamplers.families.partition_mallows.quadrature import log_sum, weigh_lists
from raysamplers.families.partition_mallows.state import JUMP, Chain, Given, Parameters
from raysamplers.kernels.jit import routine
from raysamplers.kernels.rng import below, categorical, uniform


@routine
def jump(chain: Chain, parameters: Parameters, sweep: int) -> None:
    """Roles, gammas, trust | the rest: swaps two items, or flips one in BARD. Either change undoes itself.

    The new gammas lie on the nodes of the quadrature, so the rankers' own moves must come next.
    """
    spec, lists, rng, role = chain.spec, chain.lists, chain.work.rng, parameters.role
    a, b = spec.contenders[below(rng, len(spec.contenders))]
    was_a, was_b = role[a], role[b]
    if a != b and was_a == was_b:
        return
    before = _log_posterior(chain, parameters)
    role[b] = was_a
    role[a] = -1 - was_a if a == b else was_b
    # Barker's rule, because under Metropolis's a tie would be crossed in every sweep, which thinning would hide.
    odds = math.exp(min(_log_posterior(chain, parameters) - before, 500.0))
    accepted = uniform(rng) * (1.0 + odds) < odds
    if accepted:
        gamma = chain.nodes.gamma
        for k in range(len(lists.row)):
            node = categorical(rng, chain.tables.terms[k])
            lists.trust[k], lists.gamma[k] = node < len(gamma), gamma[min(node, len(gamma) - 1)]
    else:
        role[a], role[b] = was_a, was_b
    count_move(chain, parameters, JUMP, sweep, accepted)


@routine
def _log_posterior(chain: Chain, parameters: Parameters) -> float:
    """Of the roles, given the lists, up to a constant. Leaves each list's terms in the tables."""
    law, spec, lists, tables, role = chain.law, chain.spec, chain.lists, chain.tables, parameters.role
    size = list_relevant(not law.bard, role, tables.top)
    if not 0 < size < law.n:
        return -math.inf
    value = -(((size - spec.relevant) / spec.relevant_sd) ** 2) / 2 if law.bard else 0.0
    for j in range(size):
        value += tables.eta[tables.top[j]]
    given = Given(role, parameters.phi[0], parameters.rate[0], spec.spam, spec.greedy, spec.heat)
    weigh_lists(law, chain.nodes, (lists.order, lists.length), given, chain.work, tables.terms)
    for k in range(len(lists.row)):
        value += log_sum(tables.terms[k])
    return value
