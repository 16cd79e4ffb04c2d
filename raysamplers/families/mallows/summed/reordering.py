"""Sweeps by random reflections, for a summed-out likelihood over more items than can be listed.

`answers` ends with the consensus. `prepare(answers, x, mistake)` readies them for `gain(answers, proposed)`, the
change in log-likelihood, and `keep(answers)` takes note that the last proposal was accepted.
"""

import math
from typing import Any

from raysamplers.families.mallows.reflections import BLOCKS, GROUPS, LEAP, SWAP, choose_sides, reflect
from raysamplers.families.mallows.state import ACCEPTED, TRIED, record
from raysamplers.families.mallows.summed.scales import (
    Likelihood,
    Stretch,
    log_posterior,
    mistake_at,
    point_of,
    priors_of,
    store_point,
    update_point,
    warming,
)
from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import inline
from raysamplers.kernels.rng import below, bits, restart, uniform

_SORTS = (SWAP, SWAP, SWAP, SWAP, LEAP, LEAP, BLOCKS, GROUPS)


@inline
def reorder(
    log_likelihood: Likelihood, prepare: Any, gain: Any, keep: Any, answers: Any, rankers: float, run: Stretch
) -> None:
    """A sweep offers each two neighbours a swap, makes `spec.proposals` more proposals, and updates the point."""
    spec, clusters, spare, rng, n = run.spec, run.clusters, run.spare, run.rng, len(run.spec.group)
    rho, side, proposed, priors = clusters.rho[0], spare[0], spare[1], priors_of(spec)
    for step in range(len(run.slots)):
        sweep, (x, y) = run.first + step, point_of(priors, clusters)
        restart(rng, run.key, sweep, 0)
        heat = warming(spec, rankers, sweep)
        prepare(answers, x, mistake_at(priors, y))
        for proposal in range(1 - n, spec.proposals):
            sort = SWAP if proposal < 0 else _SORTS[below(rng, len(_SORTS))]
            if proposal < 0:
                for item in range(n):
                    proposed[item] = rho[item] + (rho[item] == -proposal - 1) - (rho[item] == -proposal)
            else:
                choose_sides(i64(bits(rng)), sort, rho, spec.group, side)
                reflect(rho, side, proposed, spare[2])
            # Barker's rule, since Metropolis would make every free swap of the scan and so could cycle.
            taken = uniform(rng) * (1.0 + math.exp(-heat * gain(answers, proposed))) < 1.0
            if taken:
                keep(answers)
                for item in range(n):
                    rho[item] = proposed[item]
            if sort <= LEAP and sweep >= spec.warmup:
                clusters.moves[0, sort, TRIED] += 1
                clusters.moves[0, sort, ACCEPTED] += taken
        target = log_likelihood, answers, priors, heat
        x, y = update_point(target, x, y, log_posterior(target, x, y), run, sweep)
        store_point(target, rankers, x, y, run)
        record(clusters, run.slots[step], run.trace)
