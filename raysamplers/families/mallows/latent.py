"""One sweep for a ranker with an incomplete answer: the cluster and the latent ranking, moved together.

The paper's algorithm 4 draws each given the other.
Imputed ranks resemble the current consensus, so a label drawn given them would hardly ever change.
"""

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.families.mallows.augment import refresh
from raysamplers.families.mallows.fill_in import draw_matching, log_matchings
from raysamplers.families.mallows.state import (
    LARGEST_WALK,
    Arcs,
    Clusters,
    Scratch,
    Spec,
    offset_of,
    rate_of,
    slip_of,
)
from raysamplers.families.mallows.transfers import by_annealing, by_insertion, has_gaps
from raysamplers.kernels.casts import i64, u16, u32, u64
from raysamplers.kernels.constraints import POSITIONS, classify, rewind
from raysamplers.kernels.distances import FOOTRULE, KENDALL, between, invert
from raysamplers.kernels.jit import part, routine
from raysamplers.kernels.rng import categorical


@routine
def set_orders(rho: np.ndarray, work: Scratch) -> None:
    """Tells the work space the current consensus of every cluster."""
    for c in range(len(rho)):
        invert(rho[c], work.orders[c])


@routine
def update_latent(
    spec: Spec,
    entries: Entries,
    arcs: Arcs,
    row: int,
    ranking: np.ndarray,
    label: int,
    may_move: bool,
    transfer: bool,
    passes: int,
    clusters: Clusters,
    work: Scratch,
) -> int:
    """Updates `ranking` and returns the new label. With `transfer`, a cluster with any alpha is within reach."""
    n, n_classes = len(ranking), classify(entries, row, work.classes)
    logits = work.logits[: len(clusters.alpha)]
    summing = transfer and spec.metric == FOOTRULE and n <= LARGEST_WALK  # given the positions of each class
    if summing or is_exact(spec.metric, entries, row, n_classes, spec.exact_up_to, work):
        collect_places(ranking, n_classes, work)
        if may_move:
            for c in range(len(logits)):
                logits[c] = offset_of(spec, clusters, c)
                logits[c] += fill_in(c, rate_of(spec, clusters, c), n_classes, False, work)
            label = categorical(work.rng, logits)
        fill_in(label, rate_of(spec, clusters, label), n_classes, True, work)
    else:
        inserting = transfer and spec.metric == KENDALL and not has_gaps(entries, row, n_classes, work)
        if inserting:
            label = by_insertion(spec, i64(entries.kind[row]), ranking, label, n_classes, clusters, work)
        if may_move:
            label = _carry_over(spec, ranking, label, n_classes, transfer and not inserting, clusters, work)
        else:
            for item in range(n):
                work.images[label, u16(ranking[item])] = clusters.rho[label, item]
        rate, slip = rate_of(spec, clusters, label), slip_of(spec, clusters, label)
        rho, relative = clusters.rho[label], work.images[label]
        if passes > 0:
            refresh(spec.metric, entries, arcs, row, n_classes, rho, relative, rate, slip, passes, work)
    order, relative = work.orders[label], work.images[label]
    for p in range(n):
        ranking[order[u16(relative[p])]] = p
    return label


@part
def _carry_over(
    spec: Spec,
    ranking: np.ndarray,
    label: int,
    n_classes: int,
    anneal: bool,
    clusters: Clusters,
    work: Scratch,
) -> int:
    """Draws a label among the latent ranking's images in each cluster, and leaves that image in `work.images`.

    Within each class, the k-th item in the current consensus hands its position to the k-th item in the
    other. Those maps are bijections and compose, so a Gibbs draw among the images is valid.
    """
    ranks, logits = work.images.view(np.uint16), work.logits[: len(clusters.alpha)]
    for c in range(len(logits)):
        _by_class(work.orders[c], n_classes, ranks[c], work)
    held, order, own = work.held[0], work.orders[label], ranks[label]
    for k in range(len(order)):
        held[k] = ranking[order[own[k]]]
    if anneal:
        by_annealing(spec, label, clusters, work)
    for c in range(len(logits)):
        distance = between(spec.metric, held.view(np.int16), work.images[c], work.spare)
        logits[c] = offset_of(spec, clusters, c) - rate_of(spec, clusters, c) * distance
    label = categorical(work.rng, logits)
    image, chosen = work.images[label], work.held[1]
    for k in range(len(image)):
        chosen[k] = image[k]
    for k in range(len(image)):
        image[held[k]] = chosen[k]
    return label


@routine
def is_exact(metric: int, entries: Entries, row: int, n_classes: int, largest: int, work: Scratch) -> bool:
    """Whether a classified ranker's missing ranks can be summed out, with no class above `largest` items."""
    if metric != FOOTRULE or entries.kind[row] != POSITIONS:
        return False
    size = 0
    for t in range(n_classes):
        size = max(size, work.classes.start[t + 1] - work.classes.start[t])
    return size <= largest


@routine
def collect_places(ranking: np.ndarray, n_classes: int, work: Scratch) -> None:
    """Lists the positions that each class holds, in order."""
    invert(ranking, work.where)
    _by_class(work.where.view(np.uint16), n_classes, work.held[0], work)


@routine
def _by_class(order: np.ndarray, n_classes: int, positions: np.ndarray, work: Scratch) -> None:
    """Lists the positions of an order class by class.

    The unmentioned items, often the most by far, are split off first without a branch or a counter in memory.
    """
    classes, mentioned, free = work.classes, work.spare[1], u64(0)
    for p in range(len(order)):
        positions[free], mentioned[u64(p) - free] = p, p
        free += u64(classes.of_item[order[p]] == 0)
    rewind(classes, n_classes)
    for k in range(len(order) - i64(free)):
        t = classes.of_item[order[u16(mentioned[k])]]
        positions[u32(classes.cursor[t])] = mentioned[k]
        classes.cursor[t] += 1


@routine
def fill_in(c: int, rate: float, n_classes: int, draw: bool, work: Scratch) -> float:
    """log of the sum of exp(-rate * footrule) over a ranker's completions; with `draw`, one is drawn too."""
    places, values, start, total = work.held[0], work.held[1], work.classes.start, 0.0
    _by_class(work.orders[c], n_classes, values, work)
    for t in range(n_classes):
        low, high = start[t], start[t + 1]
        if high - low == 1:
            total -= rate * abs(i64(values[low]) - i64(places[low]))
            work.images[c, places[low]] = values[low]
        elif high > low:
            total += log_matchings(values[low:high], places[low:high], rate, work.walk)
            if draw:
                draw_matching(
                    values[low:high], places[low:high], work.walk, work.rng, work.images[c], work.spare
                )
    return total
