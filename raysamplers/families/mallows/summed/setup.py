"""Builds the samplers of one cluster that sum the latent rankings out. Each is None for data that it cannot serve."""

import functools

import numpy as np
import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import are_top_lists, is_complete, same_answers
from raysamplers.data.storage import Kind
from raysamplers.engine.session import Session
from raysamplers.families.mallows.state import Curve, Spec
from raysamplers.families.mallows.summed import (
    any_answers,
    few_items,
    lone_pairs,
    positions,
    top_lists,
    upsets,
)
from raysamplers.families.mallows.summed.samplers import (
    AnyAnswersSampler,
    FewItemsSampler,
    LonePairsSampler,
    PositionsSampler,
    SummedSampler,
    TopListsSampler,
)
from raysamplers.families.shared.answer_graph import build_graph, distinct_answers
from raysamplers.families.shared.completions import all_rankings, contradiction_table
from raysamplers.kernels.casts import u64
from raysamplers.kernels.distances import FOOTRULE, KENDALL, SPEARMAN, distance_matrix

_FEW_ITEMS = 7
_RANKERS_FOR_THE_MOST = 200  # with fewer, imputing seven items is quicker and mixes well
_RANKERS_TO_UNDERFLOW = 100_000  # so many can hold alpha where a dissenter's probability underflows
_MOST_ANSWERS = 20_000
_SUMS_PER_RANKER = 8  # with more sums in a scan than this, imputing is quicker
_MOST_EDGES, _SPARE_EDGES, _EDGE_SECONDS = 600_000, 30_000, 1e-9
_MOST_DOUBTED = 80  # with more pairs, an answer's weight in the graph would often underflow
_SPARE_SUMS = 200
_CELLS_PER_VOTE = 30  # with a larger table than this, imputing is quicker
_ANY_ORDER = 0.02  # the share of jumps that go to an order at random
_LONGEST_STRIDE = 16


def listing_pays(data: Rankings) -> bool:
    """Whether `few_items_sampler` is quicker than imputing."""
    return data.n_items < _FEW_ITEMS or data.n_rankers >= _RANKERS_FOR_THE_MOST


def matching_pays(data: Rankings) -> bool:
    """Likewise `positions_sampler`."""
    imputed = data.entries.count @ ~is_complete(data)
    return _gives_positions(data) and len(make_sets(data).items) * data.n_items <= _SUMS_PER_RANKER * imputed


def upsets_pay(data: Rankings) -> bool:
    """Likewise `lone_pairs_sampler`."""
    return data.n_items**2 <= _CELLS_PER_VOTE * data.n_rankers


def top_lists_sampler(spec: Spec, curve: Curve, data: Rankings, session: Session) -> TopListsSampler | None:
    """For top-k lists under Kendall."""
    n = data.n_items
    if spec.metric != KENDALL or n > top_lists.MOST_ITEMS or not are_top_lists(data.entries).all():
        return None
    spec = spec._replace(tabled=True, joint_period=0, proposals=32 * n)
    return TopListsSampler(spec, curve, session.seed, top_lists.make_margins(data))


def graph_sampler(
    spec: Spec, curve: Curve, data: Rankings, session: Session, seconds: float = np.inf
) -> SummedSampler | None:
    """The most general sampler without latent rankings, if a sweep of it takes no more than about `seconds`."""
    n, entries = data.n_items, data.entries
    most = min(seconds / (_EDGE_SECONDS * (1.5 * n + (20 if spec.mistakes else 8))), _MOST_EDGES)
    if spec.metric > KENDALL or spec.prior_rate or n << n - 1 > most or len(same_answers(data)[0]) > most / n:
        return None
    if spec.mistakes and np.diff(entries.start).max() > _MOST_DOUBTED:
        return None
    graph = build_graph(distinct_answers(data, mistakes=spec.mistakes), n, most)
    if graph is None:
        return None
    stated = float(entries.count @ (np.diff(entries.start) * (entries.kind == Kind.PAIRS))) * spec.mistakes
    summed = any_answers.Summed(
        spec.metric, any_answers.keyed_by_sets(graph, n) if spec.metric == KENDALL else graph, stated
    )
    proposals = int(np.clip(_SPARE_EDGES // len(graph.cell), n // 2, 4 * n))
    return AnyAnswersSampler(spec._replace(proposals=proposals), curve, session.seed, summed)


def few_items_sampler(spec: Spec, curve: Curve, data: Rankings, session: Session) -> FewItemsSampler | None:
    """For any answers on so few items that every order can be listed."""
    if data.n_items > _FEW_ITEMS:
        return None
    if spec.metric == SPEARMAN and data.n_items == _FEW_ITEMS and data.n_rankers > _RANKERS_TO_UNDERFLOW:
        return None
    first, answer = same_answers(data)
    if len(first) > _MOST_ANSWERS:
        return None
    patterns = make_patterns(spec, data.take(first), np.bincount(answer, data.entries.count))
    peaks = few_items.Peaks(*np.zeros((5, len(patterns.every))))
    few_items.find_peaks(spec, patterns, curve, few_items.new_polynomials(patterns), peaks)
    mass = np.exp(peaks.height - peaks.height.max())
    peaks.chance[:] = (1 - _ANY_ORDER) * mass / mass.sum() + _ANY_ORDER / len(mass)
    peaks.cumulative[:] = np.cumsum(peaks.chance)
    # Many rankers with few answers make the ridge between alpha and mistakes narrow, and sweeps cheap.
    stride = int(np.clip(spec.mistakes * data.n_rankers / (len(patterns.reversed) + 20), 1, _LONGEST_STRIDE))
    spec = spec._replace(warmup=spec.warmup * stride, tuning=spec.tuning * stride, stride=stride)
    return FewItemsSampler(spec, curve, session.seed, patterns, peaks)


def make_patterns(spec: Spec, answers: Rankings, rankers: np.ndarray) -> few_items.Patterns:
    """The patterns of some distinct answers, each given by this many rankers."""
    entries, (every, level, divisor) = answers.entries, _levels(spec.metric, answers.n_items)
    wrong, lenient = contradiction_table(entries, every), (entries.kind == Kind.PAIRS) & spec.mistakes
    # Counting from an answer's fewest mistakes keeps its probability within floating point, however long it is.
    fewest = wrong.min(axis=1) * lenient
    wrong -= fewest[:, None]
    ordered = np.sort(wrong * lenient[:, None], axis=1)
    owner, at = np.nonzero(np.diff(ordered, axis=1, prepend=-1))
    reversed_, start = ordered[owner, at], np.searchsorted(owner, np.arange(len(wrong) + 1))
    # Ranking r is bit r // words of word r % words, so that successive rankings can be set independently.
    words = -(-len(every) // 64)
    bits = np.zeros((words, len(owner)), np.uint64)
    for bit, first in enumerate(range(0, len(every), words)):
        fits = (wrong[:, first : first + words][owner] == reversed_[:, None]).T
        bits[: len(fits)] |= fits.astype(np.uint64) << u64(bit)
    stated = float(rankers @ (np.diff(entries.start) * lenient))
    log_prior = -spec.prior_rate * divisor * level[few_items.number_of(spec.prior_rho)]
    return few_items.Patterns(
        bits, reversed_, start, rankers, stated, float(rankers @ fewest), every, level, divisor, log_prior
    )


@functools.lru_cache(4)
def _levels(metric: int, n: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Every ranking, and their distances over a common divisor."""
    every, divisor = all_rankings(n), 2 if metric <= SPEARMAN else 1
    parts = np.array_split(every, n)
    level = np.concatenate(
        [(distance_matrix(metric, part, every) // divisor).astype(np.uint8) for part in parts]
    )
    return every, level, float(divisor)


def _gives_positions(data: Rankings) -> bool:
    return data.n_items <= positions.MOST_ITEMS and bool((data.entries.kind == Kind.POSITIONS).all())


def positions_sampler(spec: Spec, curve: Curve, data: Rankings, session: Session) -> PositionsSampler | None:
    """For top-k lists, gaps and ties under the footrule."""
    if spec.metric != FOOTRULE or spec.prior_rate or not _gives_positions(data):
        return None
    n, sets = data.n_items, make_sets(data)
    # Where sums are few, the order of the items that nobody ranked is the slow part, and proposals are cheap.
    proposals = int(np.clip(_SPARE_SUMS // len(sets.items), n // 2, 8 * n))
    return PositionsSampler(spec._replace(proposals=proposals), curve, session.seed, sets)


def make_sets(data: Rankings) -> positions.Sets:
    """The classes of answers that give positions."""
    n, entries = data.n_items, data.entries
    row = np.repeat(np.arange(data.n_rows), np.diff(entries.start))
    first = np.flatnonzero((np.diff(row, prepend=-1) != 0) | (np.diff(entries.place, prepend=-1) != 0))
    size = np.diff(first, append=len(row))
    stated = (
        np.add.reduceat(1 << entries.item.astype(np.int64), first),
        (1 << size) - 1 << entries.place[first],
    )
    blank = np.full((2, data.n_rows), (1 << n) - 1)
    for own, taken in zip(blank, stated, strict=True):
        np.subtract.at(own, row[first], taken)
    classes = pl.DataFrame(np.hstack([stated, blank]), ["items", "positions"], orient="col")
    classes = classes.with_columns(
        rankers=np.append(entries.count[row[first]], entries.count).astype(np.float64)
    )
    classes = (
        classes.group_by("items", "positions").sum().filter(pl.col("items") > 0).sort("items", "positions")
    )
    items, places, rankers = (np.array(column) for column in classes)
    alone, known = np.bitwise_count(items) == 1, np.zeros((n, n))
    known[np.bitwise_count(items[alone] - 1), np.bitwise_count(places[alone] - 1)] = rankers[alone]
    cost = known @ np.abs(np.arange(n)[:, None] - np.arange(n))
    return positions.Sets(items[~alone], places[~alone], rankers[~alone], cost, float(data.n_rankers))


def lone_pairs_sampler(spec: Spec, curve: Curve, data: Rankings, session: Session) -> LonePairsSampler | None:
    """For one pair a ranker."""
    n = data.n_items
    # Two items in order are a lone pair as well, but only pairs can hold mistakes.
    lone = upsets.is_lone_pair(data.entries) & ((data.entries.kind == Kind.PAIRS) | (not spec.mistakes))
    if spec.metric not in upsets.METRICS or spec.prior_rate or n > upsets.MOST_ITEMS or not lone.all():
        return None
    votes = make_votes(spec, curve, data, session)
    return LonePairsSampler(spec._replace(proposals=8 * n), curve, session.seed, votes)


def make_votes(spec: Spec, curve: Curve, data: Rankings, session: Session) -> lone_pairs.Votes:
    """The totals of lone pairs, and the table of upsets."""
    n, entries = data.n_items, data.entries
    rows = np.flatnonzero(np.diff(entries.start))
    winner, loser, decided = upsets.sides(entries, rows)
    wins = np.bincount(winner * n + loser, entries.count[rows] * decided, n * n).reshape(n, n)
    item, other = np.nonzero(wins + wins.T)
    knots = np.arange(curve.knots[0], curve.knots[-1], lone_pairs.SPACING)
    table = np.column_stack(session.map(_column, (spec.metric, n), np.exp(knots).tolist(), "Pair table"))
    start = np.searchsorted(item, np.arange(n + 1))
    won, lost = wins[item, other], wins[other, item]
    return lone_pairs.Votes(start, other.copy(), won, lost, float(data.n_rankers), float(knots[0]), table)


def _column(problem: tuple[int, int], rate: float) -> np.ndarray:
    return upsets.log_upsets(*problem, rate)
