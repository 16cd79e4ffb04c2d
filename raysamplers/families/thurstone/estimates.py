"""Unbiased estimates of the probability of answers that no grid can take. The noise has variance 1."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.families.thurstone.latent import Cells
from raysamplers.families.thurstone.layout import Layout
from raysamplers.families.thurstone.quadrature import log_normal_cdf
from raysamplers.families.thurstone.ranker_moves import sort_by_score, wander
from raysamplers.families.thurstone.state import USUAL, Choices, MoveWork, new_move_work
from raysamplers.families.thurstone.truncated import normal_above
from raysamplers.kernels.annealing import anneal
from raysamplers.kernels.casts import boolean, i64
from raysamplers.kernels.constraints import Classes, new_classes, random_compatible_ranking
from raysamplers.kernels.jit import routine
from raysamplers.kernels.rng import accept, normal

_PILOTS, _GOOD_PILOT = (32, 256), 0.3  # the runs of ever longer pilots, and the error that passes one
_PILOT_EFFORT = 16  # so many of annealing's runs times steps are worth one pilot's runs
_LONGEST = 2500.0  # the squared length of the scores, beyond which annealing takes no more steps


class Room(NamedTuple):
    """Scratch space for one thread."""

    z: np.ndarray  # per cell
    noise: np.ndarray  # per item
    centred: np.ndarray  # per item: the scores at the end of the path
    heated: Choices  # one cluster, with the scores on the way there
    item: np.ndarray  # per cell
    ranking: np.ndarray
    items: np.ndarray  # 0, 1, 2, ...
    classes: Classes
    sorting: np.ndarray  # for `random_compatible_ranking`
    work: MoveWork


class _Given(NamedTuple):
    entries: Entries
    layout: Layout
    row: int
    tries: int  # rankings from which a run chooses its start
    z: np.ndarray
    item: np.ndarray
    room: Room


def new_room(n: int) -> Room:
    """Scratch space for n items."""
    z, noise, centred = np.zeros((3, n))
    item, ranking, items = np.tile(np.arange(n, dtype=np.int16), (3, 1))
    heated, sorting = Choices(np.zeros((1, n)), np.zeros(1), np.zeros(1)), np.zeros((3, n), np.int32)
    return Room(z, noise, centred, heated, item, ranking, items, new_classes(n), sorting, new_move_work(n, 1))


@routine
def estimate(
    entries: Entries, layout: Layout, row: int, score: np.ndarray, steps: int, runs: int, room: Room
) -> tuple[float, float]:
    """The log of the estimate, and its standard error. `steps` is for scores near zero.

    Annealing follows the scores t * score from t = 0, where all rankings are equally likely. Apart from a constant,
    the log density of the latent scores z is then that at 0 plus t z.score. Its weights vary with the scores' squared
    length, so the steps grow with that. Pairs that a pilot finds easy are drawn directly, however strong the scores.
    """
    at, size = layout.start[row], layout.start[row + 1] - layout.start[row]
    mean, length = 0.0, 0.0
    for k in range(size):
        mean += score[layout.item[at + k]] / size
    for i in layout.item[at : at + size]:
        room.centred[i] = score[i] - mean
        length += room.centred[i] ** 2
    path = int(steps * (1.0 + min(length, _LONGEST)))
    tries = steps * size if layout.paired[row] else 1  # the rankings of other answers are drawn uniformly
    given = _Given(entries, layout, row, tries, room.z[:size], room.item[:size], room)
    if layout.paired[row]:
        for pilot in _PILOTS:
            if _sequential(given, pilot)[1] < _GOOD_PILOT:
                return _sequential(given, pilot * runs * steps // _PILOT_EFFORT)
    value, error = anneal(_begin, _value, _move, given, path, runs)
    # When the steps are too few for the path, the runs' spread understates the error.
    return value - 0.5 * length, max(error, math.sqrt(max(length / _LONGEST - 1.0, 0.0)))


@routine
def _begin(given: _Given) -> float:
    """Sorted noise, in an order that agrees with the answers. Returns its log weight under unconstrained noise.

    The order is one of several tries, chosen by weight. It then carries their mean weight, which varies far less.
    """
    room, at, n = given.room, given.layout.start[given.row], len(given.room.noise)
    rng, order, tried, ranking = room.work.rng, room.work.givers, room.work.takers, room.ranking
    total = -math.inf
    for _ in range(given.tries):
        log_count = random_compatible_ranking(
            given.entries, given.row, rng, tried, room.classes, room.sorting
        )
        total = np.logaddexp(total, log_count)
        if accept(rng, total - log_count):
            for i in range(n):
                ranking[i] = tried[i]
    for i in range(n):
        order[i], room.noise[i] = i, normal(rng)
    sort_by_score(order, room.items, room.noise)
    for k in range(len(given.z)):
        i = given.layout.item[at + k]
        cell = ranking[i] if given.layout.n_loose[given.row] else k  # with gaps, the cells are the positions
        given.item[cell], given.z[cell] = i, room.noise[order[n - 1 - ranking[i]]]
    return total - math.log(given.tries) - math.lgamma(n + 1.0)


@routine
def _value(given: _Given) -> float:
    total = 0.0
    for k in range(len(given.z)):
        total += given.z[k] * given.room.centred[given.item[k]]
    return total


@routine
def _move(given: _Given, heat: float) -> None:
    room, only, level, weights, once = given.room, i64(0), i64(USUAL), boolean(False), i64(1)
    for i in given.item:
        room.heated.score[only, i] = heat * room.centred[i]
    cells = Cells(given.layout, given.row, given.z, given.item)
    wander(cells, room.heated, only, level, weights, once, room.work)


@routine
def _sequential(given: _Given, runs: int) -> tuple[float, float]:
    """Importance sampling alone: annealing without steps."""
    return anneal(_descend, _value, _stay, given, i64(0), runs)


@routine
def _stay(given: _Given, heat: float) -> None:
    """There are no steps to take."""


@routine
def _descend(given: _Given) -> float:
    """Draws each latent score below those that beat it (the GHK simulator). Returns the log chance of that."""
    layout, z, at, log_weight = given.layout, given.z, given.layout.start[given.row], 0.0
    for k in range(len(z)):
        mean, high = given.room.centred[layout.item[at + k]], math.inf
        for arc in layout.arcs[layout.arc_start[at + k] : layout.arc_start[at + k + 1]]:
            if arc >= 0:
                high = min(high, z[arc])
        z[k] = mean - normal_above(given.room.work.rng, mean - high)
        log_weight += log_normal_cdf(high - mean)
    return log_weight
