"""Merges pairs into contests, and finds the mode whose curvature guides the sampler."""

import math

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse import csgraph
from scipy.special import ndtr

from raysamplers.data.rankings import Rankings
from raysamplers.families.thurstone.contests.density import (
    LOSSES,
    TIES,
    WINS,
    Contests,
    Point,
    Sparse,
    evaluate,
)
from raysamplers.families.thurstone.contests.moves import OWN, Mass, Setting, colour, prepare_mass, whiten
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.terms import ANSWER_SD, LOG_MARGIN, RANKER_PRIOR, Terms

_DENSE = 800  # coefficients, up to which the whole curvature is used, and not only its diagonal
_NEWTON_STEPS, _DIAGONAL_STEPS = 40, 400
_FEW, _MOST_CUTS = 3, 200  # wins or losses, with which an item is loosely bounded; and unbeaten sets


def merged(data: Rankings, terms: Terms) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """The design and the counts of the distinct contests, and their two items as (side, contest)."""
    entries, n = data.entries, data.n_items
    row = np.repeat(np.arange(data.n_rows), np.diff(entries.start))
    sign = np.where(entries.item < entries.place, 1, -1)
    keys = np.column_stack([terms.of_rows(data)[row], terms.of_entries(data) * sign[:, None] + 0.0])
    frame = pl.DataFrame({f"key{at}": column for at, column in enumerate(keys.T)} | {
        "a": np.minimum(entries.item, entries.place),
        "b": np.maximum(entries.item, entries.place),
        "outcome": np.where(data.tied, TIES, TIES - sign),
        "count": entries.count[row],
    })  # fmt: skip
    tallies = (pl.col("count").filter(pl.col("outcome") == k).sum().alias(f"count{k}") for k in range(3))
    frame = frame.group_by("a", "b", pl.col("^key.*$"), maintain_order=True).agg(tallies)
    sides, keys = frame["a", "b"].to_numpy().T, frame.to_numpy()[:, 2:-3]
    who, leads = np.split(keys.astype(np.float64), [len(terms.rankers.columns)], axis=1)
    at = np.arange(frame.height)
    between = sparse.csr_array(
        (np.repeat([1.0, -1.0], frame.height), (np.tile(at, 2), sides.ravel())), (frame.height, n)
    )
    parts = [between, *(between * column[:, None] for column in who.T), sparse.csr_array(leads)]
    design = sparse.hstack([*parts, sparse.csr_array((frame.height, int(terms.ties)))], format="csr")
    return design, np.ascontiguousarray(frame[:, -3:].to_numpy(), np.float64), sides


def settle(
    model: ThurstoneOptions, data: Rankings, terms: Terms, covariates: np.ndarray, tuning: int
) -> tuple[Setting, Point]:
    """The setting of a run, and the mode. Its prior has the spreads that suit it."""
    (design, counts, sides), n = merged(data, terms), data.n_items
    contests, rankers = Contests(_by_rows(design), counts, terms.ties), len(terms.rankers.columns)
    priors = [
        (model.item_df, model.item_scale),
        (model.effect_df, model.effect_scale),
        *[RANKER_PRIOR] * rankers,
    ]
    priors += [(math.inf, ANSWER_SD), (math.inf, LOG_MARGIN[1])]
    group = np.repeat(np.arange(len(priors)), [n, 0, *[n] * rankers, len(terms.answers), terms.ties])
    mean = LOG_MARGIN[0] * (group == len(priors) - 1)
    point = Point(
        mean.copy(), mean, np.array(priors)[group, 1] ** -2, np.zeros(len(group)), np.zeros(len(counts))
    )
    for _ in range(_NEWTON_STEPS if len(group) <= _DENSE else _DIAGONAL_STEPS):
        # The scores' own scale follows them up, but never down to the spike that a mode would have at zero.
        spread = (model.item_df * model.item_scale**2 + np.square(point.values[:n]).sum()) / (
            model.item_df + n
        )
        point.precision[group == OWN] = 1 / max(spread, model.item_scale**2 / 2)
        mass, gain = _newton_step(contests, design, point)
        if gain < 1e-3:
            break
    sets = _loose_sets(sides, counts, point.values[:n], design[:, :n])
    crossing = sparse.csr_array(sets @ design[:, :n].T)
    crossing.eliminate_zeros()
    return Setting(
        contests, mass, covariates, group, np.array(priors), _by_rows(sets), _by_rows(crossing), tuning
    ), point


def _by_rows(matrix: sparse.csr_array) -> Sparse:
    return Sparse(
        matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data.astype(np.float64)
    )


def _newton_step(contests: Contests, design: sparse.csr_array, point: Point) -> tuple[Mass, float]:
    """Moves the point uphill by Fisher scoring. Returns the curvature where it was, and the gain."""
    height, start = evaluate(contests, point, True), point.values.copy()
    mass, step = _curvature(contests, design, point), point.gradient.copy()
    whiten(mass, step)
    colour(mass, step)
    for halvings in range(40):
        point.values[:] = start + step / 2**halvings
        if (gain := evaluate(contests, point, True) - height) >= 0:
            return mass, gain
    point.values[:] = start
    return mass, 0.0


def _curvature(contests: Contests, design: sparse.csr_array, point: Point) -> Mass:
    """The expected curvature, less what lies between the margin and the rest."""
    margin, lead = math.exp(point.values[-1]) if contests.ties else 0.0, np.abs(point.lead)
    edges = np.array([lead - margin, lead + margin]) / math.sqrt(2)
    (upper, lower), (near, upset) = np.exp(-0.5 * edges**2) / math.sqrt(4 * math.pi), ndtr(-edges)
    weight = contests.counts.sum(axis=1) / np.maximum([1 - near, near - upset, upset], 1e-300)[[0, 2]]
    tied = contests.counts.sum(axis=1) / np.maximum(near - upset, 1e-280) * contests.ties
    common, diagonal = weight[0] * upper**2 + weight[1] * lower**2, point.precision.copy()
    diagonal[-1] += margin**2 * (common + tied * (upper + lower) ** 2).sum()
    weighted = design * (common + tied * (upper - lower) ** 2)[:, None]
    root = np.sqrt(diagonal + (weighted * design).sum(axis=0))
    if len(root) > _DENSE:
        return Mass(root, np.zeros(0))
    matrix = ((design.T @ weighted).toarray() + np.diag(diagonal)) / np.outer(root, root)
    prepare_mass(mass := Mass(root, matrix[np.tril_indices(len(root))]))
    return mass


def _loose_sets(
    sides: np.ndarray, counts: np.ndarray, score: np.ndarray, between: sparse.csr_array
) -> sparse.csr_array:
    """(set, item): groups that never met, unbeaten sets, and items that seldom won or lost, as far as affordable."""
    n, held = len(score), counts[:, [WINS, LOSSES]].T + counts[:, TIES]
    graph = sparse.csr_array((held.ravel(), (sides.ravel(), sides[::-1].ravel())), (n, n))
    graph.eliminate_zeros()
    (_, met), (cycles, cycle) = (
        csgraph.connected_components(graph, connection=kind) for kind in ("weak", "strong")
    )
    sets = [sparse.csr_array((np.ones(n), (met, np.arange(n))))]
    if cycles <= _MOST_CUTS:
        level = (np.bincount(cycle, score) / np.bincount(cycle))[cycle]
        sets.append(sparse.csr_array(1.0 * (level >= np.unique(level)[1:, None])))
    fewest = np.minimum(graph.sum(axis=0), graph.sum(axis=1))
    sets.insert(
        1, sparse.eye_array(n, format="csr")[np.argsort(fewest, kind="stable")[: (fewest <= _FEW).sum()]]
    )
    found = sparse.vstack(sets, format="csr")
    cost = np.cumsum((found @ between.T != 0).sum(axis=1))
    return found[np.flatnonzero(cost <= len(counts) / 4 + 2000)]
