"""A coarse form of the footrule mixture, in which the ranks and every consensus can be summed out.

With many items, their positions in a ranking are nearly independent, and each depends only on the item's *band* of the
consensus. A tier is then the stretch between two cut points, set so that it expects as many items as it has. An item
keeps its chance of each band, given a cluster's members. Taking one member out of those chances is a division, so a
label is drawn without the ranker's own pull on the consensus, which is what holds it in the exact sampler.

Nothing here gives draws. It only says where the exact chains start.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.kernels.casts import f32, i64, u32
from raysamplers.kernels.jit import inline, kernel, routine
from raysamplers.kernels.rng import accept, below, categorical

BANDS, KNOTS = 16, 32
ALPHAS = np.geomspace(0.1, 30, 144)
PERIOD = 5  # sweeps between two refits of the clusters
_LONGEST_STEP = 4  # along ALPHAS
_LEVELLINGS, _FIRST_REFITS = 12, 3
_FLOOR, _TINY = 1e-4, 1e-30  # of a tier's likelihood, and of a band's chance


class Problem(NamedTuple):
    """The answers and the priors."""

    first_tier: np.ndarray  # per ranker, and one more
    first_entry: np.ndarray  # per tier, and one more
    item: np.ndarray
    below: np.ndarray  # float32 (alpha, knot, band): the chance of a position before the knot
    log_prior: np.ndarray  # per alpha
    psi: float


class Cluster(NamedTuple):
    """One cluster; or, with a further first axis, all of them and a last one as work space."""

    chance: np.ndarray  # float32 (item, band), given the members
    likelihood: np.ndarray  # float32 (tier, band): of one item, over that in a random ranking
    tilt: np.ndarray  # per band: a prior under which each expects as many items


class State(NamedTuple):
    """A chain."""

    label: np.ndarray
    level: np.ndarray  # per cluster: an index into ALPHAS
    clusters: Cluster
    rng: np.ndarray


@functools.cache
def position_laws() -> np.ndarray:
    """`Problem.below`: the footrule's weights, scaled so that every position is taken once."""
    fine = 4 * KNOTS
    weights = np.exp(-ALPHAS[:, None, None] * np.abs(np.arange(fine)[:, None] - np.arange(fine)) / fine)
    scale = np.ones((len(ALPHAS), fine))
    for _ in range(25):
        scale = np.sqrt(scale / np.einsum("aij,aj->ai", weights, scale))
    laws = (weights * scale[:, None] * scale[:, :, None]).reshape(len(ALPHAS), KNOTS, 4, BANDS, -1)
    cumulative = laws.sum(axis=2).mean(axis=3).cumsum(axis=1)
    return np.pad(cumulative, ((0, 0), (1, 0), (0, 0))).astype(np.float32)


def new_problem(entries: Entries, alpha_shape: float, alpha_rate: float, psi: float) -> Problem:
    """Each row must be one ranker's single list of tiers. In a sorted order, early rows could rule out a band."""
    begins = np.diff(entries.place, prepend=-1) != 0
    begins[entries.start[:-1][np.diff(entries.start) > 0]] = True
    first_entry = np.append(np.flatnonzero(begins), len(begins))
    tiers = np.searchsorted(first_entry, entries.start), first_entry, entries.item.astype(np.uint32)
    return Problem(*tiers, position_laws(), alpha_shape * np.log(ALPHAS) - alpha_rate * ALPHAS, float(psi))


def new_state(problem: Problem, n: int, label: np.ndarray, level: np.ndarray, rng: np.ndarray) -> State:
    """A chain at these labels and alphas, whose clusters have yet to be fitted."""
    count, tiers = len(level) + 1, len(problem.first_entry) - 1
    chance, tilt = np.full((count, n, BANDS), 1 / BANDS, np.float32), np.full((count, BANDS), 1 / BANDS)
    clusters = Cluster(chance, np.ones((count, tiers, BANDS), np.float32), tilt)
    return State(label.astype(np.int64), level.astype(np.int64), clusters, rng)


@kernel
def advance(problem: Problem, state: State, periods: int) -> np.ndarray:
    """Runs the chain. For each period, gives an estimate of the log posterior mass of the mode that it is in.

    That is the labels' log posterior, less the log of each one's chance given the others. It varies little within a
    mode, and counts a wide mode's breadth. It is too low, and serves only to compare modes.
    """
    count, masses = len(state.level), np.zeros(periods)
    sizes, logits, room = np.zeros(count), np.zeros(count), np.zeros((2, BANDS), np.float32)
    for c in state.label:
        sizes[c] += 1
    for refit in range(_FIRST_REFITS * count):
        _refit(problem, state, refit % count, room)
    for period in range(periods):
        for c in range(count):
            masses[period] += _refit(problem, state, c, room) + math.lgamma(sizes[c] + problem.psi)
        for sweep in range(PERIOD):
            surprise = 0.0
            for ranker in range(len(state.label)):
                surprise += draw_label(problem, state, ranker, sizes, logits, room[0])
            masses[period] += surprise if sweep == 0 else 0.0
    return masses


@routine
def _refit(problem: Problem, state: State, c: int, room: np.ndarray) -> float:
    """Renews a cluster's tilt, cut points and alpha. Returns the log of its members' probability and alpha's prior."""
    (chance, likelihood, tilts), label, spare = state.clusters, state.label, len(state.level)
    now = state.level[c]
    step = (1 + below(state.rng, _LONGEST_STEP)) * (2 * below(state.rng, 2) - 1)
    trial = now + step if 0 <= now + step < len(problem.log_prior) else now
    level_bands(chance[c], tilts[c], room)
    for ranker in range(len(label)):
        cut(problem, ranker, chance[c], problem.below[now], likelihood[c], room)
        if label[ranker] == c:
            cut(problem, ranker, chance[c], problem.below[trial], likelihood[spare], room)
    tried = gather(problem, label, c, tilts[c], likelihood[spare], chance[spare]) + problem.log_prior[trial]
    kept = gather(problem, label, c, tilts[c], likelihood[c], chance[c]) + problem.log_prior[now]
    if accept(state.rng, kept - tried):
        state.level[c] = trial  # it takes effect at the next refit
    return kept


@routine
def level_bands(chance: np.ndarray, tilt: np.ndarray, room: np.ndarray) -> None:
    """Sinkhorn's steps towards equal bands. With a geometric mean of 1 / BANDS, the tilt stands for a uniform prior."""
    scale, expected, mean = room[0], room[1], 0.0
    for band in range(BANDS):
        scale[band] = 1.0
    for _ in range(_LEVELLINGS):
        for band in range(BANDS):
            expected[band] = 1.0  # so that an empty band is not blown up at once
        for item in range(len(chance)):
            share = f32(1.0) / _dot(chance[item], scale)
            for band in range(BANDS):
                expected[band] += chance[item, band] * scale[band] * share
        for band in range(BANDS):
            scale[band] *= (1.0 + len(chance) / BANDS) / expected[band]
    for item in range(len(chance)):
        _absorb(chance[item], scale, _dot(chance[item], scale))
    for band in range(BANDS):
        tilt[band] = min(max(tilt[band] * scale[band], 1e-6), 1e4)
        mean += math.log(tilt[band]) / BANDS
    for band in range(BANDS):
        tilt[band] /= BANDS * math.exp(mean)


@routine
def cut(
    problem: Problem, ranker: int, chance: np.ndarray, law: np.ndarray, out: np.ndarray, room: np.ndarray
) -> None:
    """Places a ranker's cut points in one cluster, and writes the likelihood of each of its tiers."""
    first, end, entry = problem.first_tier[ranker], problem.first_tier[ranker + 1], problem.first_entry
    items, before = room[0], room[1]
    for band in range(BANDS):
        items[band] = before[band] = 0.0
    for item in problem.item[entry[first] : entry[end]]:
        for band in range(BANDS):
            items[band] += chance[item, band]
    knot, low, high = i64(0), 0.0, 0.0
    for tier in range(first, end):
        passed = entry[tier + 1] - entry[first]
        while high < passed and knot < KNOTS:
            knot += 1
            low, high = high, _dot(items, law[knot])
        part = f32(min((passed - low) / max(high - low, 1e-9), 1.0))
        scale = f32((entry[end] - entry[first]) / (entry[tier + 1] - entry[tier]))
        for band in range(BANDS):
            upto = law[knot - 1, band] + part * (law[knot, band] - law[knot - 1, band])
            out[u32(tier), band], before[band] = max((upto - before[band]) * scale, f32(_FLOOR)), upto


@routine
def gather(
    problem: Problem, label: np.ndarray, c: int, tilt: np.ndarray, likelihood: np.ndarray, chance: np.ndarray
) -> float:
    """Fills a cluster's `chance`, and returns its members' log-likelihood with the bands summed out."""
    total = 0.0
    for item in range(len(chance)):
        for band in range(BANDS):
            chance[item, band] = tilt[band]
    for ranker in range(len(label)):
        if label[ranker] == c:
            for tier in range(problem.first_tier[ranker], problem.first_tier[ranker + 1]):
                total += _weigh(problem, tier, likelihood[tier], chance, True)
    return total


@routine
def draw_label(
    problem: Problem, state: State, ranker: int, sizes: np.ndarray, logits: np.ndarray, inverse: np.ndarray
) -> float:
    """A Gibbs draw. Returns minus the log of the old label's chance."""
    (chance, likelihood, _), old = state.clusters, state.label[ranker]
    tiers, surprise = range(problem.first_tier[ranker], problem.first_tier[ranker + 1]), 0.0
    sizes[old] -= 1
    for c in range(len(sizes)):
        logits[c] = math.log(sizes[c] + problem.psi)
    for tier in tiers:
        _invert(likelihood[old, tier], inverse)
        for c in range(len(sizes)):
            value = _weigh(problem, tier, inverse if c == old else likelihood[c, tier], chance[c], False)
            logits[c] += -value if c == old else value
    for c in range(len(sizes)):
        surprise += math.exp(min(logits[c] - logits[old], 700.0))
    new = state.label[ranker] = categorical(state.rng, logits)
    sizes[new] += 1
    if new != old:
        for tier in tiers:
            _invert(likelihood[old, tier], inverse)
            _weigh(problem, tier, inverse, chance[old], True)
            _weigh(problem, tier, likelihood[new, tier], chance[new], True)
    return math.log(surprise)


@inline
def _weigh(problem: Problem, tier: int, factors: np.ndarray, chance: np.ndarray, absorb: bool) -> float:
    """The log of the mean factor of each of a tier's items, in total. With `absorb`, their chances take it in."""
    total, product = 0.0, 1.0
    for item in problem.item[problem.first_entry[tier] : problem.first_entry[tier + 1]]:
        own = chance[item]
        mean = _dot(own, factors)
        product *= mean
        if not 1e-200 < product < 1e200:
            total, product = total + math.log(product), 1.0
        if absorb:
            _absorb(own, factors, mean)
    return total + math.log(product)


@inline
def _absorb(chance: np.ndarray, factors: np.ndarray, mean: float) -> None:
    """A tiny chance becomes zero. Rounded up instead, it would grow large as the members that lowered it leave."""
    scale = f32(1.0) / mean
    for band in range(len(chance)):
        value = chance[band] * factors[band] * scale
        chance[band] = value if value > f32(_TINY) else f32(0.0)


@inline
def _invert(factors: np.ndarray, out: np.ndarray) -> None:
    for band in range(BANDS):
        out[band] = f32(1.0) / factors[band]


@inline
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    even = odd = f32(0.0)
    for band in range(0, BANDS, 2):
        even, odd = even + a[band] * b[band], odd + a[band + 1] * b[band + 1]
    return even + odd
