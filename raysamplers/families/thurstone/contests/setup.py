"""Merges pairs into contests, and finds the mode whose curvature guides the sampler."""

import math
from collections.abc import Callable

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse import csgraph
from scipy.special import ndtr

from raysamplers.data.rankings import Rankings
from raysamplers.engine import clock
from raysamplers.families.thurstone.contests.density import Contests, Point, Sparse, evaluate, margin_of
from raysamplers.families.thurstone.contests.mass import Mass, aggregates, colour, mass_of, room_for, whiten
from raysamplers.families.thurstone.contests.moves import OWN, Setting
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.terms import ANSWER_SD, LOG_MARGIN, RANKER_PRIOR, Terms

_NEWTON_STEPS, _GRADIENT_STEPS = 40, 20
_TILE = 2048  # items, whose scores and gradients stay in the processor's cache together
_FEW, _MOST_CUTS = 3, 200  # wins or losses, with which an item is loosely bounded; and unbeaten sets


def merged(
    data: Rankings, terms: Terms, when: np.ndarray | int = 0
) -> tuple[Contests, sparse.csr_array, np.ndarray]:
    """The distinct contests, their leads as (contest, coefficient), and `when` each was, given that for each entry."""
    entries, n = data.entries, data.n_items
    row = np.repeat(np.arange(data.n_rows), np.diff(entries.start))
    turned = data.tied & (entries.item > entries.place)
    keys = np.column_stack(
        [terms.of_rows(data)[row], terms.of_entries(data) * np.where(turned, -1, 1)[:, None] + 0.0]
    )
    frame = pl.DataFrame({
        "tied": np.broadcast_to(data.tied, turned.shape),
        "a": np.where(turned, entries.place, entries.item),
        "b": np.where(turned, entries.item, entries.place),
        "when": np.broadcast_to(when, turned.shape),
    } | {f"key{at}": column for at, column in enumerate(keys.T)})  # fmt: skip
    names = frame.columns
    frame = frame.with_columns(count=entries.count[row]).group_by(names).sum()
    frame = frame.sort("tied", pl.col("b") // _TILE, *names[1:])
    sides, at = np.ascontiguousarray(frame["a", "b"].to_numpy(), np.uint32), np.arange(frame.height)
    who, leads = np.split(frame.to_numpy()[:, 4:-1].astype(np.float64), [len(terms.rankers.columns)], axis=1)
    between = sparse.csr_array(
        (np.tile([1.0, -1.0], frame.height), (np.repeat(at, 2), sides.ravel())), (frame.height, n)
    )
    parts = [between, *(between * column[:, None] for column in who.T), sparse.csr_array(leads)]
    design = sparse.hstack([*parts, sparse.csr_array((frame.height, int(terms.ties)))], format="csr")
    rest = sparse.hstack([sparse.csr_array(between.shape), design[:, n:]], format="csr")
    count = frame["count"].to_numpy().astype(np.float64)
    return (
        Contests(sides, by_rows(rest), count, int((~frame["tied"]).sum())),
        design,
        frame["when"].to_numpy(),
    )


def priors_of(model: ThurstoneOptions, data: Rankings, terms: Terms) -> tuple[np.ndarray, np.ndarray, Point]:
    """`priors` and `group` of a `Setting`, and the point at their means."""
    n, rankers = data.n_items, len(terms.rankers.columns)
    priors = [model.item_prior(data), (model.effect_df, model.effect_scale), *[RANKER_PRIOR] * rankers]
    priors += [(math.inf, ANSWER_SD), (math.inf, LOG_MARGIN[1])]
    group = np.repeat(np.arange(len(priors)), [n, 0, *[n] * rankers, len(terms.answers), terms.ties])
    mean = LOG_MARGIN[0] * (group == len(priors) - 1)
    point = Point(mean.copy(), mean, np.array(priors)[group, 1] ** -2, np.zeros(len(group)))
    return np.array(priors), group, point


def settle(
    model: ThurstoneOptions, data: Rankings, terms: Terms, covariates: np.ndarray, tuning: int
) -> tuple[Setting, Point]:
    """The setting of a run, and the mode. Its prior has the spreads that suit it."""
    (contests, design, _), n, rankers = merged(data, terms), data.n_items, len(terms.rankers.columns)
    priors, group, point = priors_of(model, data, terms)
    held, (df, scale) = _held(contests, n), priors[OWN]
    aggregate = aggregates(held + held.T, 1 + rankers, len(terms.answers) + terms.ties)
    for _ in range(_NEWTON_STEPS):
        clock.check()
        mass, gain = _newton_step(contests, design, point, aggregate)
        # The scores' spread counts only as many of them as the data determines (MacKay, 1992).
        determined, squares = (
            (1 - point.precision / mass.root**2)[:n].sum(),
            np.square(point.values[:n]).sum(),
        )
        precision = (df + determined) / (df * scale**2 + squares)
        if gain < 1e-3 and abs(precision / point.precision[OWN] - 1) < 0.01:
            break
        point.precision[:n] = precision
    sets = _loose_sets(held, point.values[:n], design[:, :n])
    crossing = sparse.csr_array(sets @ design[:, :n].T)
    crossing.eliminate_zeros()
    return Setting(contests, mass, covariates, group, priors, by_rows(sets), by_rows(crossing), tuning), point


def by_rows(matrix: sparse.csr_array) -> Sparse:
    """A matrix as kernels take it."""
    return Sparse(
        matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data.astype(np.float64)
    )


def _held(contests: Contests, n: int) -> sparse.csr_array:
    """(item, item): how often the first beat the second, or tied with it."""
    sides = np.vstack([contests.sides, contests.sides[contests.won :, ::-1]])
    count = np.concatenate([contests.times, contests.times[contests.won :]])
    return sparse.csr_array((count, tuple(sides.T)), (n, n))


def _newton_step(
    contests: Contests, design: sparse.csr_array, point: Point, aggregate: np.ndarray
) -> tuple[Mass, float]:
    """Moves the point uphill by Fisher scoring. Returns the mass where it was, and the gain."""
    height, start = evaluate(contests, point), point.values.copy()
    weight, diagonal = information(contests, design @ start, point)
    mass = mass_of(design, weight, diagonal, aggregate)
    step = _solved(lambda x: design.T @ (weight * (design @ x)) + diagonal * x, mass, point.gradient)
    for halvings in range(40):
        point.values[:] = start + step / 2**halvings
        if (gain := evaluate(contests, point) - height) >= 0:
            return mass, gain
    point.values[:] = start
    return mass, 0.0


def _solved(curvature: Callable[[np.ndarray], np.ndarray], mass: Mass, gradient: np.ndarray) -> np.ndarray:
    """Newton's step, by conjugate gradients. SciPy's would add up in an order that depends on the threads."""
    step, rest, room = np.zeros_like(gradient), gradient.copy(), room_for(mass)
    direction, sizes = np.zeros_like(gradient), [math.inf]
    for _ in range(_GRADIENT_STEPS):
        whiten(mass, guess := rest.copy(), room)
        sizes.append(np.square(guess).sum())
        if sizes[-1] <= 1e-4 * sizes[1]:
            break
        colour(mass, guess, room)
        direction = guess + sizes[-1] / sizes[-2] * direction
        bent = curvature(direction)
        length = sizes[-1] / (direction * bent).sum()
        step, rest = step + length * direction, rest - length * bent
    return step


def information(contests: Contests, lead: np.ndarray, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """The expected curvature in each lead, and what the prior and the margin add to the coefficients' diagonal."""
    margin, lead = margin_of(contests, point.values), np.abs(lead)
    edges = np.array([lead - margin, lead + margin]) / math.sqrt(2)
    (upper, lower), (near, upset) = np.exp(-0.5 * edges**2) / math.sqrt(4 * math.pi), ndtr(-edges)
    common = upper**2 / np.maximum(1 - near, 1e-300) + lower**2 / np.maximum(upset, 1e-300)
    tied, diagonal = (margin > 0) / np.maximum(near - upset, 1e-280), point.precision.copy()
    diagonal[-1] += margin**2 * (contests.times * (common + tied * (upper + lower) ** 2)).sum()
    return contests.times * (common + tied * (upper - lower) ** 2), diagonal


def _loose_sets(graph: sparse.csr_array, score: np.ndarray, between: sparse.csr_array) -> sparse.csr_array:
    """(set, item): groups that never met, unbeaten sets, and items that seldom won or lost, as far as affordable."""
    n = len(score)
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
    return found[np.flatnonzero(cost <= between.shape[0] / 4 + 2000)]
