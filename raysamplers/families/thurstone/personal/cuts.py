"""A ranker's cut points. A rating is the number of them that lie below the latent score."""

import math

import numpy as np

from raysamplers.families.thurstone.personal.state import LEAST_LOG_GAP, RESIDUAL, Parameters, Work
from raysamplers.families.thurstone.truncated import chance_between, normal_between
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, uniform

_NOW, _NEXT = range(2)
_TINY = 1e-140  # the least chance of one rating; two of these can be multiplied
_STEP = 3.5  # half the range of a proposal, in standard deviations


@routine
def update_gaps(cuts: np.ndarray, middle: int, level: np.ndarray, parameters: Parameters, work: Work) -> None:
    """Metropolis steps on the log of each gap, with the latent scores summed out. `work.mean` is for `level`.

    A gap pushes all cut points beyond it away from the middle one. Such steps are nearly independent, and they
    carry along the cut points around a level that the ranker never uses.
    """
    levels, profile, ends = len(cuts) + 1, work.profile, work.ends
    now, proposed, first = work.edges[_NOW], work.edges[_NEXT], len(profile) - levels + 1
    for k in range(levels + 1):
        ends[k] = 0
        now[k] = proposed[k] = -math.inf if k == 0 else math.inf if k == levels else cuts[k - 1]
    for k in level:
        ends[k] += 1
    for k in range(levels - 1, -1, -1):
        ends[k] += ends[k + 1]
        work.fits[_NOW, k] = _log_likelihood(work, now, k) if levels > 2 else 0.0
    prior = _gaps_cost(parameters, work, first + 1)
    for gap in range(1, levels - 1):  # the level between two cut points
        entry, outward = first + gap, 1 if gap > middle else -1
        information = ends[gap] - ends[gap + 1] + parameters.profile_sd[entry, RESIDUAL] ** -2
        before = profile[entry]
        profile[entry] += _STEP * (2.0 * uniform(work.rng) - 1.0) / math.sqrt(information)
        push, new_prior = (
            outward * (math.exp(profile[entry]) - math.exp(before)),
            _gaps_cost(parameters, work, first + 1),
        )
        low, high = (gap, levels) if outward > 0 else (0, gap + 1)
        for k in range(1, levels):
            proposed[k] = now[k] + (push if low < k < high else 0.0)
        cost = new_prior - prior
        for k in range(low, high):
            work.fits[_NEXT, k] = _log_likelihood(work, proposed, k)
            cost += work.fits[_NOW, k] - work.fits[_NEXT, k]
        if profile[entry] > LEAST_LOG_GAP and accept(work.rng, cost):
            prior = new_prior
            for k in range(low, high):
                now[k], work.fits[_NOW, k] = proposed[k], work.fits[_NEXT, k]
        else:
            profile[entry] = before
    for k in range(levels - 1):
        cuts[k] = now[k + 1]


@inline
def draw_rated(level: np.ndarray, work: Work) -> None:
    """After `update_gaps`: each latent score between its rating's cut points."""
    edges = work.edges[_NOW]
    for c in range(len(level)):
        mean = work.mean[c]
        work.z[c] = mean + normal_between(work.rng, edges[level[c]] - mean, edges[level[c] + 1] - mean)


@routine
def _log_likelihood(work: Work, edges: np.ndarray, level: int) -> float:
    total, product, low, high = 0.0, 1.0, edges[level], edges[level + 1]
    for mean in work.mean[work.ends[level + 1] : work.ends[level]]:
        product *= max(chance_between(low - mean, high - mean), _TINY)
        if product < _TINY:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@routine
def _gaps_cost(parameters: Parameters, work: Work, first: int) -> float:
    """Minus the log prior of the gaps, which are the profile's entries from `first` on."""
    total = 0.0
    for entry in range(first, len(work.profile)):
        residual = work.profile[entry] - work.expected[entry]
        for earlier in range(first, entry):
            residual -= parameters.links[entry, earlier] * work.profile[earlier]
        total += 0.5 * (residual / parameters.profile_sd[entry, RESIDUAL]) ** 2
    return total
