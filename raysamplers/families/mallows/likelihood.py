"""The likelihood of what the rankers actually said, with their labels and latent rankings summed out.

That is exact where completions can be listed, for positions under the footrule, for top-k lists under Kendall,
and for lone pairs under both. Elsewhere it is estimated by annealing, from the uniform law on a ranker's completions.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import are_top_lists
from raysamplers.data.storage import Entries, Kind
from raysamplers.engine.contract import Arrays
from raysamplers.engine.session import local_session
from raysamplers.families.mallows.augment import refresh
from raysamplers.families.mallows.latent import collect_places, fill_in, set_orders
from raysamplers.families.mallows.normalizers.automatic import Normalizer, for_model
from raysamplers.families.mallows.options import MallowsOptions
from raysamplers.families.mallows.sampler import new_clusters
from raysamplers.families.mallows.spec import make_spec
from raysamplers.families.mallows.state import (
    LARGEST_WALK,
    Arcs,
    Clusters,
    Scratch,
    Spec,
    new_scratch,
    slip_cost,
)
from raysamplers.families.mallows.summed import upsets
from raysamplers.families.mallows.summed.top_lists import log_factorials
from raysamplers.families.mallows.sweeps import first_rankings
from raysamplers.families.mallows.units import Units, make_arcs
from raysamplers.families.shared.completions import Sums, log_total, summed
from raysamplers.kernels.annealing import Annealing, anneal, steps_and_runs
from raysamplers.kernels.casts import i64
from raysamplers.kernels.constraints import PAIRS, classify, contradictions, random_compatible_ranking
from raysamplers.kernels.distances import FOOTRULE, KENDALL, distance_matrix, measure
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import restart, shuffle, stream_key
from raysamplers.posterior.family import Weigh
from raysamplers.posterior.results import Selection


def stacked_draws(model: MallowsOptions, draws: Selection) -> tuple[Spec, Normalizer, Clusters]:
    """The model as the kernels take it, and the parameters with the draw as first axis."""
    spec, mistake = make_spec(model, draws.data, 0), draws["mistake"][:, None] if model.mistakes else 0.0
    with local_session(draws.seed) as session:
        normalizer = for_model(spec.metric, draws.data.n_items, model.normalizer, session)
    stacked = new_clusters(normalizer.curve, draws["rho"] - 1, draws["alpha"], draws["tau"], mistake)
    return spec, normalizer, Clusters(**stacked)


def likelihood(model: MallowsOptions, draws: Selection) -> Weigh:
    """See `Family.likelihood`. An estimated normaliser's error is part of every value's."""
    (spec, normalizer, stacked), n = stacked_draws(model, draws), draws.data.n_items
    rates = np.median(stacked.alpha, axis=0) / n
    doubt = 0.0 if normalizer.method == "exact" else normalizer.describe(rates, np.zeros(1))["error"]
    mistake = stacked.mistake[:, 0] if model.mistakes else None

    def weigh(rankers: Rankings, rows: np.ndarray, effort: int) -> tuple[np.ndarray, np.ndarray]:
        entries, how = rankers.entries, (stream_key(draws.seed, "likelihood"), *steps_and_runs(effort, 8 + n))
        values, errors = summed(
            rankers,
            lambda rankings: _of_rankings(spec.metric, stacked, rankings),
            lambda own: _of_answers(
                spec, entries, make_arcs(entries), stacked, Annealing(own, rows[own], *how)
            ),
            mistake,
        )
        return values, np.hypot(errors, doubt)

    return weigh


def log_weights(parameters: Arrays) -> np.ndarray:
    """The logs of the mixture weights."""
    return parameters["log_weight"] - np.logaddexp.reduce(parameters["log_weight"])


def is_exact(spec: Spec, units: Units) -> bool:
    """Whether `log_likelihood` is exact, and quick enough for a search to steer by."""
    return bool(have_sums(spec, units.entries)[units.latent_row].all())


def have_sums(spec: Spec, entries: Entries) -> np.ndarray:
    """The rows whose completions are summed exactly, however many they are."""
    return _is_walkable(spec, entries) | _has_closed_form(spec, entries)


def log_likelihood(
    spec: Spec, units: Units, parameters: Arrays, key: int = 0, steps: int = 0, runs: int = 0
) -> tuple[float, float]:
    """The total over all rankers at one set of parameters, and its standard error."""
    normalised, counts = parameters | {"log_weight": log_weights(parameters)}, units.entries.count
    stacked = Clusters(**{name: values[None] for name, values in normalised.items()})
    known = _of_rankings(spec.metric, stacked, units.known)[:, 0]
    total, rows = known[: len(units.single_row)].sum(), np.unique(units.latent_row)
    if len(units.tally_row):
        total += counts[units.tally_row] @ np.logaddexp.reduceat(known, units.tally_start[:-1])
    if not len(rows):
        return float(total), 0.0
    how = Annealing(rows, rows, key, steps, runs)
    values, errors = _of_answers(spec, units.entries, units.arcs, stacked, how)
    rest, error = Sums(values[:, 0], errors[:, 0]).total(counts[rows])
    return float(total + rest), error


def _of_rankings(metric: int, stacked: Clusters, rankings: np.ndarray) -> np.ndarray:
    """(ranking, draw): the paper's equation 1 for one ranker, mixed over the clusters."""
    draws, count, n = stacked.rho.shape
    logs = distance_matrix(metric, stacked.rho.reshape(-1, n), rankings).reshape(draws, count, len(rankings))
    logs = logs * (-stacked.alpha / n)[:, :, None] + (stacked.log_weight - stacked.log_z)[:, :, None]
    return log_total(logs, 1).T


def _is_walkable(spec: Spec, entries: Entries) -> np.ndarray:
    return (entries.kind == Kind.POSITIONS) & (spec.metric == FOOTRULE and len(spec.group) <= LARGEST_WALK)


def _has_closed_form(spec: Spec, entries: Entries) -> np.ndarray:
    return are_top_lists(entries) & (spec.metric == KENDALL)


def _of_answers(spec: Spec, entries: Entries, arcs: Arcs, stacked: Clusters, how: Annealing) -> Sums:
    """(row, draw) for incomplete answers."""
    (draws, count, n), rows = stacked.rho.shape, how.rows
    values, errors = np.zeros((2, len(rows), draws, count))
    blank = np.diff(entries.start)[rows] == 0
    walked = _is_walkable(spec, entries)[rows] & ~blank
    lone = upsets.is_lone_pair(entries)[rows] & (spec.metric in upsets.METRICS and n <= upsets.MOST_ITEMS)
    closed = _has_closed_form(spec, entries)[rows] & ~blank
    annealed = ~(blank | walked | lone | closed)
    values[blank] = stacked.log_z
    if closed.any():
        rates, unlisted = stacked.alpha / n, n - np.diff(entries.start)[rows[closed]]
        rest = np.moveaxis(log_factorials(n, rates), -1, 0)[unlisted]
        values[closed] = rest - rates * _reversed(entries, rows[closed], stacked.rho)
    if walked.any():
        work, rankings = new_scratch(n, count, n), np.empty((walked.sum(), n), np.int16)
        work.orders[:] = np.arange(n)
        first_rankings(entries, rows[walked], np.zeros(len(rankings), np.int16), rankings, work)
        values[walked] = _walked(entries, rows[walked], rankings, stacked, work)
    if lone.any():
        values[lone] = _lone_pairs(spec, entries, rows[lone], stacked) + stacked.log_z
    if annealed.any():
        how = how._replace(rows=rows[annealed], ids=np.array(how.ids[annealed], np.int64))
        values[annealed], errors[annealed] = _annealed(
            spec, entries, arcs, stacked, how, new_scratch(n, count, 0)
        )
    return Sums(values + stacked.log_weight - stacked.log_z, errors).mixed()


def _lone_pairs(spec: Spec, entries: Entries, rows: np.ndarray, stacked: Clusters) -> np.ndarray:
    """(row, draw, cluster) log probabilities."""
    (winner, loser, decided), n = upsets.sides(entries, rows), stacked.rho.shape[2]
    doubted = (entries.kind[rows] == Kind.PAIRS) * spec.mistakes
    logs = np.empty((len(rows), *stacked.alpha.shape))
    for at in np.ndindex(stacked.alpha.shape):
        won, lost = stacked.rho[at][winner].astype(np.int64), stacked.rho[at][loser].astype(np.int64)
        later, mistake = np.maximum(won, lost), stacked.mistake[at] * doubted
        table = upsets.log_upsets(spec.metric, n, max(stacked.alpha[at] / n, 1e-8))
        upset = table[later * (later - 1) // 2 + np.minimum(won, lost)]
        with np.errstate(divide="ignore"):
            upset = np.logaddexp(upset + np.log1p(-2 * mistake), np.log(mistake))
        logs[:, *at] = np.where(won > lost, upset, np.log1p(-np.exp(upset))) * decided
    return logs


@kernel
def _reversed(entries: Entries, rows: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """(row, draw, cluster): the pairs that a top-k list decides against the consensus. See `top_lists`."""
    found = np.empty((len(rows), *rho.shape[:2]))
    for k in range(len(rows)):
        listed = entries.item[entries.start[rows[k]] : entries.start[rows[k] + 1]]
        for d in range(len(rho)):
            for c in range(rho.shape[1]):
                own, total = rho[d, c], 0
                for at in range(len(listed)):
                    total += own[listed[at]]
                    for earlier in range(at):
                        total -= own[listed[earlier]] < own[listed[at]]
                found[k, d, c] = total
    return found


@kernel
def _walked(
    entries: Entries, rows: np.ndarray, rankings: np.ndarray, stacked: Clusters, work: Scratch
) -> np.ndarray:
    """(row, draw, cluster): the log of the sum, over completions, of exp(-rate * footrule)."""
    draws, count, n = stacked.rho.shape
    sums = np.empty((len(rows), draws, count))
    for d in range(draws):
        set_orders(stacked.rho[d], work)
        for k in range(len(rows)):
            n_classes = classify(entries, rows[k], work.classes)
            collect_places(rankings[k], n_classes, work)
            for c in range(count):
                sums[k, d, c] = fill_in(c, stacked.alpha[d, c] / n, n_classes, False, work)
    return sums


class _Path(NamedTuple):
    """One ranker under one cluster, on the way from random completions to their posterior."""

    metric: int
    entries: Entries
    arcs: Arcs
    row: int
    n_classes: int
    rho: np.ndarray
    order: np.ndarray
    rate: float
    mistake: float  # zero if this ranker's answers cannot hold any
    relative: np.ndarray
    work: Scratch


@kernel
def _annealed(
    spec: Spec, entries: Entries, arcs: Arcs, stacked: Clusters, how: Annealing, work: Scratch
) -> tuple[np.ndarray, np.ndarray]:
    """`_walked` for any distance and answer, with its errors."""
    (draws, count, n), rows = stacked.rho.shape, how.rows
    sums, errors = np.empty((len(rows), draws, count)), np.empty((len(rows), draws, count))
    for d in range(draws):
        set_orders(stacked.rho[d], work)
        for k in range(len(rows)):
            row = rows[k]
            restart(work.rng, how.key, d, how.ids[k])
            n_classes = classify(entries, row, work.classes)
            mistake = stacked.mistake[d, 0] if spec.mistakes and entries.kind[row] == PAIRS else 0.0
            for c in range(count):
                cluster = stacked.rho[d, c], work.orders[c], stacked.alpha[d, c] / n
                path = _Path(
                    spec.metric, entries, arcs, row, n_classes, *cluster, mistake, work.images[c], work
                )
                sums[k, d, c], errors[k, d, c] = anneal(_begin, _value, _move, path, how.steps, how.runs)
    return sums, errors


@routine
def _begin(path: Any) -> float:
    entries, work, ranking = path.entries, path.work, path.work.spare[1]
    if path.mistake:
        for item in range(len(ranking)):
            ranking[item] = item
        shuffle(work.rng, ranking)
        stated = entries.start[path.row + 1] - entries.start[path.row]
        log_weight = math.lgamma(len(ranking) + 1.0) + stated * math.log1p(-path.mistake)
    else:
        log_weight = random_compatible_ranking(
            entries, path.row, work.rng, ranking, work.classes, work.integers
        )
    for item in range(len(ranking)):
        path.relative[ranking[item]] = path.rho[item]
    return log_weight


@routine
def _value(path: Any) -> float:
    value, ranking = -path.rate * measure(path.metric, path.relative, path.work.spare[0]), path.work.spare[1]
    if path.mistake:
        for p in range(len(ranking)):
            ranking[path.order[path.relative[p]]] = p
        value -= slip_cost(path.mistake > 0, path.mistake) * contradictions(path.entries, path.row, ranking)
    return value


@routine
def _move(path: Any, heat: float) -> None:
    metric, entries, arcs, row, n_classes, rho, _, rate, mistake, relative, work = path
    slip = heat * slip_cost(mistake > 0, mistake)
    refresh(metric, entries, arcs, row, n_classes, rho, relative, heat * rate, slip, i64(1), work)
