"""The rankers' two steps of a joint move: reporting what it saves, and following it. See `joint`."""

import numpy as np

from raysamplers.families.mallows import joint
from raysamplers.families.mallows.joint import Following
from raysamplers.families.mallows.reflections import reflect
from raysamplers.families.mallows.state import Scratch, Spec, Statistics
from raysamplers.families.mallows.units import Units
from raysamplers.kernels.casts import i64
from raysamplers.kernels.distances import between
from raysamplers.kernels.jit import inline, part


@part
def of_swaps(
    spec: Spec, units: Units, statistics: Statistics, sweep: int, following: Following, work: Scratch
) -> None:
    """Sums the saved distance and the slips of this sweep's swaps."""
    pairs, gap = joint.choose_pairs(spec, sweep, following.starts)
    starts, lenient = following.starts[:pairs], joint.is_lenient(spec, sweep)
    _clear(statistics)
    for group in range(len(units.tally_row) + len(units.latent_row)):
        row, begin, end = _span(units, group)
        marked = False  # a tally's answer gives positions, so its marks hold for all its completions
        for unit in range(begin, end):
            for c in range(spec.n_clusters):
                ranking, weight = statistics.rankings[unit], i64(statistics.weights[c, unit])
                if weight == 0:
                    continue
                offered = work.orders[c], starts, gap, lenient
                sums = statistics.saved[c], statistics.slips[c]
                if not marked:
                    joint.find_blocked(units.entries, row, ranking, offered, following, work)
                marked = True
                joint.add_saved(spec.metric, (ranking, weight), offered, sums, following, work)


@part
def of_reflection(
    spec: Spec,
    units: Units,
    statistics: Statistics,
    rho: np.ndarray,
    sweep: int,
    following: Following,
    work: Scratch,
) -> None:
    """Sums the saved distance and the slips of this sweep's reflection."""
    lenient = joint.is_lenient(spec, sweep)
    _clear(statistics)
    for c in range(spec.n_clusters):
        side, reflected = following.side[c], following.reflected[c]
        joint.choose_reflection(spec, sweep, rho[c], side)
        reflect(rho[c], side, reflected, work.where)
        for group in range(len(units.tally_row) + len(units.latent_row)):
            row, begin, end = _span(units, group)
            for unit in range(begin, end):
                ranking, weight = statistics.rankings[unit], i64(statistics.weights[c, unit])
                if weight == 0:
                    continue
                follows, more = joint.reflect_member(
                    units.entries, row, ranking, side, lenient, following, work
                )
                if follows:
                    saved = between(spec.metric, ranking, reflected, work.spare)
                    saved -= between(spec.metric, following.image, reflected, work.spare)
                    statistics.saved[c, 0] += weight * saved
                    statistics.slips[c, 0] += weight * more


@inline
def _clear(statistics: Statistics) -> None:
    for c in range(len(statistics.saved)):
        for p in range(statistics.saved.shape[1]):
            statistics.saved[c, p] = statistics.slips[c, p] = 0


@inline
def _span(units: Units, group: int) -> tuple[int, int, int]:
    """The row of a tally or, after those, of a latent; and its range of units."""
    latent = group - len(units.tally_row)
    if latent < 0:
        return units.tally_row[group], units.tally_start[group], units.tally_start[group + 1]
    return units.latent_row[latent], len(units.known) + latent, len(units.known) + latent + 1


@part
def follow(
    spec: Spec,
    units: Units,
    latents: tuple[np.ndarray, np.ndarray],
    swapped: np.ndarray,
    sweep: int,
    following: Following,
    work: Scratch,
) -> None:
    """Carries out the moves that were accepted in `sweep`, on the latents' rankings, given their labels.

    Tallies need not follow, since they are dealt afresh.
    """
    (rankings, labels), (pairs, gap) = latents, joint.choose_pairs(spec, sweep, following.starts)
    lenient, swapping = joint.is_lenient(spec, sweep), joint.joint_move(spec, sweep) == joint.SWAPS
    for c in range(len(swapped)):
        moved, order = False, work.orders[c]
        for p in range(len(order)):
            moved |= swapped[c, p] != 0
        for latent in range(len(labels) * moved):
            if labels[latent] != c:
                continue
            ranking, row = rankings[latent], units.latent_row[latent]
            if swapping:
                offered = order, following.starts[:pairs], gap, lenient
                joint.find_blocked(units.entries, row, ranking, offered, following, work)
                joint.follow_swaps(ranking, order, swapped[c], following, work.classes.of_item)
            elif joint.reflect_member(units.entries, row, ranking, swapped[c], lenient, following, work)[0]:
                for item in range(len(ranking)):
                    ranking[item] = following.image[item]
