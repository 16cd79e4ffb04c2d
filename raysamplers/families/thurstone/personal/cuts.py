"""A ranker's cut points. A rating is the number of them that lie below the latent score."""

import math

import numpy as np

from raysamplers.families.thurstone.personal.intervals import draw_within, find_chances, log_chance, set_ends
from raysamplers.families.thurstone.personal.state import LEAST_LOG_GAP, RESIDUAL, Parameters, Work
from raysamplers.kernels.casts import i64, u32
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, normal, uniform
from raysamplers.kernels.simd import dot, total_of

_NOW, _NEXT = range(2)
_STEP = 3.5  # half the range of a proposal, in standard deviations


@routine
def find_levels(cuts: np.ndarray, level: np.ndarray, work: Work) -> None:
    """Notes the edges of each level, and which cells have it."""
    levels, ends, now, proposed = len(cuts) + 1, work.ends, work.edges[_NOW], work.edges[_NEXT]
    for k in range(levels + 1):
        ends[k] = 0
        now[k] = proposed[k] = -math.inf if k == 0 else math.inf if k == levels else cuts[k - 1]
    for c in range(len(level)):
        ends[u32(level[c])] = c + 1
    for k in range(levels - 1, -1, -1):
        ends[k] = max(ends[k], ends[k + 1])


@routine
def update_gaps(cuts: np.ndarray, middle: int, parameters: Parameters, work: Work) -> None:
    """After `find_levels`: Metropolis steps on the log of each gap, with the latent scores summed out.

    A gap pushes all cut points beyond it away from the middle one. Such steps are nearly independent, and they
    carry along the cut points around a level that the ranker never uses.
    """
    levels, profile, ends = len(cuts) + 1, work.profile, work.ends
    now, proposed, first = work.edges[_NOW], work.edges[_NEXT], len(profile) - levels + 1
    if levels > 2:
        _fit_levels(work, i64(_NOW), i64(0), levels)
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
        _fit_levels(work, i64(_NEXT), low, high)
        for k in range(low, high):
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
def draw_rated(work: Work) -> None:
    """After `find_levels`: each latent score between its rating's cut points."""
    _set_levels(work, i64(_NOW), i64(0), work.fits.shape[1])
    draw_within(work.intervals, work.ends[0], work.mean, work.z, work.rng)


@routine
def stretch(cuts: np.ndarray, middle: int, relaxation: float, parameters: Parameters, work: Work) -> None:
    """After `draw_rated`: stretches the latent scores and the cut points about the scores' average.

    The steps on single gaps change a rater's whole scale slowly, and with it that of all scores. This proposal is
    over-relaxed about a normal that is the same from wherever on the line of stretches it is made.
    """
    z, cells, first = work.z, work.ends[0], len(work.profile) - len(cuts)
    count = float(cells)
    centre = total_of(z, cells) / count
    square = max(dot(z, z, cells) - count * centre * centre, 0.0)
    cross = dot(z, work.mean, cells) - centre * total_of(work.mean, cells)
    # The prior of the gaps is normal in the stretch's log, and that of the middle cut point in the stretch itself.
    slope, curvature = _along_all_gaps(parameters, work, first + 1)
    weight, arm = parameters.profile_sd[first, RESIDUAL] ** -2, cuts[middle] - centre
    square, cross = square + weight * arm * arm, cross + weight * arm * (work.expected[first] - centre)
    best = (cross + math.sqrt(cross * cross + 4.0 * square * count)) / (2.0 * square)
    precision = square * best * best + count + curvature
    mean = math.log(best) - (slope + curvature * math.log(best)) / precision
    step = mean * (1.0 - relaxation) + normal(work.rng) * math.sqrt((1.0 - relaxation**2) / precision)
    factor, narrowest = math.exp(step), math.inf
    cost = (
        0.5 * square * (factor**2 - 1.0)
        - cross * (factor - 1.0)
        + step * (slope + 0.5 * curvature * step - count)
    )
    for entry in range(first + 1, len(work.profile)):
        narrowest = min(narrowest, work.profile[entry] + step)
    if narrowest > LEAST_LOG_GAP and accept(work.rng, cost - 0.5 * precision * step * (step - 2.0 * mean)):
        for c in range(u32(cells)):
            z[c] = centre + factor * (z[c] - centre)
        for k in range(len(cuts)):
            cuts[k] = centre + factor * (cuts[k] - centre)
            work.profile[first + k] += step


@inline
def _along_all_gaps(parameters: Parameters, work: Work, first: int) -> tuple[float, float]:
    """The slope and the curvature of `_gaps_cost` when one number is added to the log of every gap."""
    slope = curvature = 0.0
    for entry in range(first, len(work.profile)):
        residual, change = work.profile[entry] - work.expected[entry], 1.0
        for earlier in range(first, entry):
            link = parameters.links[entry, earlier]
            residual, change = residual - link * work.profile[earlier], change - link
        weight = change / parameters.profile_sd[entry, RESIDUAL] ** 2
        slope, curvature = slope + weight * residual, curvature + weight * change
    return slope, curvature


@routine
def _set_levels(work: Work, which: int, low: int, high: int) -> None:
    ends, edges = work.ends, work.edges[which]
    for k in range(low, high):
        set_ends(work.intervals, ends[k + 1], ends[k], work.mean, edges[k], edges[k + 1])


@routine
def _fit_levels(work: Work, which: int, low: int, high: int) -> None:
    """The log-likelihood of each level from `low` up to `high`, under the current or the proposed cut points."""
    ends, edges = work.ends, work.edges[which]
    _set_levels(work, which, low, high)
    find_chances(work.intervals, ends[high], ends[low])
    for k in range(low, high):
        work.fits[which, k] = log_chance(
            work.intervals, ends[k + 1], ends[k], work.mean, edges[k], edges[k + 1]
        )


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
