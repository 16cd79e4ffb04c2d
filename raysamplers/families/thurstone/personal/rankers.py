"""The rankers' half: each ranker's cut points, latent scores and taste, given the items' traits."""

import math

import numpy as np

from raysamplers.families.thurstone.latent import Cells, neutral_scores, update_scores
from raysamplers.families.thurstone.normals import draw_normal
from raysamplers.families.thurstone.personal.cuts import draw_rated, find_levels, stretch, update_gaps
from raysamplers.families.thurstone.personal.products import (
    FIXED_POINT,
    add_square,
    add_to_items,
    find_means,
    regression_sums,
    set_traits,
    settle,
)
from raysamplers.families.thurstone.personal.state import (
    LEAST_LOG_GAP,
    PAIRED,
    RANKED,
    RATED,
    RESIDUAL,
    Answers,
    Members,
    Parameters,
    Spec,
    Statistics,
    Work,
    weighs_margins,
)
from raysamplers.families.thurstone.truncated import chance_between, normal_between
from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import fused, inline, loop, routine
from raysamplers.kernels.rng import accept, normal, restart, uniform
from raysamplers.kernels.simd import dot, widen
from raysamplers.kernels.triangles import packed

_ROOT_2 = math.sqrt(2.0)


@loop
def first_scores(answers: Answers, members: Members) -> None:
    """Latent scores that satisfy the ranked answers."""
    for ranker, row in enumerate(members.row):
        own = slice(members.start[ranker], members.start[ranker + 1])
        if answers.form[row] == RANKED:
            holder = members.holder[own]
            neutral_scores(answers.layout, answers.in_layout[row], members.z[own], holder)
            for c in range(len(holder)):
                holder[c] = c


@fused
def ranker_half(
    spec: Spec,
    parameters: Parameters,
    answers: Answers,
    members: Members,
    sums: Statistics,
    work: Work,
    sweep: int,
    turns: int,
) -> None:
    """Updates each ranker `turns` times, and adds it to the `sums` unless those are empty."""
    widen()
    set_traits(work.products, parameters.traits, answers.items)
    for ranker, row in enumerate(members.row):
        if ranker == 0 or members.row[ranker - 1] != row:  # a row's rankers share its stream
            restart(work.rng, members.key, sweep, members.ids[row])
        taste, cuts = members.taste[ranker], members.cuts[ranker]
        cells = slice(answers.start[row], answers.start[row + 1])
        item, values = answers.item[cells], answers.values[cells]
        for c in range(len(item)):
            work.added[c] = 0.0
        for k in range(len(parameters.answer_effect)):
            for c in range(len(item)):
                work.added[c] += values[c, k] * parameters.answer_effect[k]
        _begin_profile(spec, parameters, answers.features[row], taste, cuts, work)
        for turn in range(turns):
            find_means(work.products, item, taste, work.added, work.mean)
            # The gaps cost a third of a turn, so a ranker moves them every other sweep.
            gaps = turn > 0 or (sweep + members.ids[row]) % 2 == 0
            _update_latent(spec, parameters, answers, members, ranker, gaps, work)
            offset = _update_taste(spec, parameters, item, taste, cuts, answers.form[row] == RATED, work)
            for c in range(len(item)):
                work.z[c] -= offset
            for c in range(members.start[ranker], members.start[ranker + 1]):
                members.z[c] -= offset
        if len(sums.items):
            _add(spec, item, taste, cuts, sums, work)
            _add_values(item, values, taste, sums, work)
            _witness(spec, members, ranker, sums)
            if weighs_margins(parameters, sweep) and answers.form[row] == PAIRED:
                find_means(work.products, item, taste, work.added, work.mean)
                _weigh_margins(answers.level[cells], parameters.margins, sums.margins, work)
    settle(work.products, sums.items)


@inline
def _begin_profile(
    spec: Spec, parameters: Parameters, features: np.ndarray, taste: np.ndarray, cuts: np.ndarray, work: Work
) -> None:
    """Fills in the features, the gaps and what the features lead one to expect. The cut points follow `shift`."""
    moved = 0.0
    for k in range(len(taste)):
        moved += parameters.shift[k] * taste[k]
    for k in range(len(cuts)):
        cuts[k] += moved
    for k in range(1, len(cuts)):
        work.profile[spec.features + len(taste) + k] = math.log(
            max(cuts[k] - cuts[k - 1], math.exp(LEAST_LOG_GAP))
        )
    for k in range(spec.features):
        work.profile[k] = features[k]
    for entry in range(spec.features, len(work.profile)):
        work.expected[entry] = dot(parameters.links[entry], work.profile, spec.features)


@inline
def _update_latent(
    spec: Spec,
    parameters: Parameters,
    answers: Answers,
    members: Members,
    ranker: int,
    gaps: bool,
    work: Work,
) -> None:
    """Updates the cut points, with or without their single `gaps`, and leaves each cell's latent score in `work.z`."""
    row, cuts = members.row[ranker], members.cuts[ranker]
    first, end, form = answers.start[row], answers.start[row + 1], answers.form[row]
    if len(cuts):
        level = answers.level[first : end if form == RATED else first]
        find_levels(cuts, level, work)
        if gaps:
            update_gaps(cuts, spec.middle, parameters, work)
        draw_rated(work)
        if len(level) > 1:
            stretch(cuts, spec.middle, spec.relaxation, parameters, work)
    if form == PAIRED:
        _draw_pairs(answers.level[first:end], parameters.margin[0] if len(parameters.margin) else 0.0, work)
    if form == RANKED:
        own = slice(members.start[ranker], members.start[ranker + 1])
        _update_ranked(
            Cells(answers.layout, answers.in_layout[row], members.z[own], members.holder[own]), work
        )


@inline
def _draw_pairs(tied: np.ndarray, margin: float, work: Work) -> None:
    """Each pair has noise of its own. The answer bounds the difference, and says nothing of the sum."""
    for c in range(0, len(tied), 2):
        low, high = _noise_between(work.mean[c] - work.mean[c + 1], margin, tied[c] > 0)
        apart, together = normal_between(work.rng, low, high), normal(work.rng)
        work.z[c] = work.mean[c] + (together + apart) / _ROOT_2
        work.z[c + 1] = work.mean[c + 1] + (together - apart) / _ROOT_2


@inline
def _noise_between(lead: float, margin: float, tied: bool) -> tuple[float, float]:
    """The bounds that a pair's outcome sets on the standardised difference of its noises."""
    edge = (margin - lead) / _ROOT_2
    return ((-margin - lead) / _ROOT_2, edge) if tied else (edge, math.inf)


@inline
def _weigh_margins(tied: np.ndarray, margins: np.ndarray, totals: np.ndarray, work: Work) -> None:
    for c in range(0, len(tied), 2):
        for k in range(len(margins)):
            low, high = _noise_between(work.mean[c] - work.mean[c + 1], margins[k], tied[c] > 0)
            totals[k] += np.rint(math.log(max(chance_between(low, high), 1e-100)) * FIXED_POINT)


@routine
def _update_ranked(cells: Cells, work: Work) -> None:
    z, holder, first = cells.z, cells.item, 0
    while first < len(z):
        end = i64(cells.layout.group_end[cells.layout.start[cells.row] + first])
        _stretch_and_shift(z[first:end], holder[first:end], work)
        first = end
    update_scores(cells, work.mean, 1.0, i64(1), i64(1), work.rng)
    for c in range(len(z)):
        work.z[holder[c]] = z[c]


@inline
def _stretch_and_shift(z: np.ndarray, holder: np.ndarray, work: Work) -> None:
    """Moves that keep one group's order. The shift forgets the old one, so `Parameters.shift` needs no more."""
    size, centre, target, square, cross = len(z), 0.0, 0.0, 0.0, 0.0
    for c in range(size):
        centre, target = centre + z[c] / size, target + work.mean[holder[c]] / size
    for c in range(size):
        square, cross = square + (z[c] - centre) ** 2, cross + (z[c] - centre) * work.mean[holder[c]]
    step = 2.0 * (2.0 * uniform(work.rng) - 1.0) / math.sqrt(size)
    factor = math.exp(step)
    if not accept(work.rng, 0.5 * square * (factor**2 - 1.0) - cross * (factor - 1.0) - (size - 1) * step):
        factor = 1.0
    target += normal(work.rng) / math.sqrt(size)
    for c in range(size):
        z[c] = target + factor * (z[c] - centre)


@routine
def _update_taste(
    spec: Spec,
    parameters: Parameters,
    item: np.ndarray,
    taste: np.ndarray,
    cuts: np.ndarray,
    rated: bool,
    work: Work,
) -> float:
    """A regression of the latent scores on the traits. Returns its intercept, to be taken off the latent scores.

    That keeps every answer true if a rater's cut points move along, at a cost in their prior.
    """
    size, precision, vector = len(taste), work.triangle, work.vector
    regression_sums(work.products, len(item), work.z, work.added, precision, vector)
    for k in range(size):
        weight = parameters.profile_sd[spec.features + k, RESIDUAL] ** -2
        precision[packed(k) + k] += weight
        vector[k] += weight * work.expected[spec.features + k]
    surplus, sd = 0.0, 1.0
    if len(cuts):
        surplus = cuts[spec.middle] - work.expected[spec.features + size]
        sd = parameters.profile_sd[spec.features + size, RESIDUAL]
    if rated or not len(item):
        precision[-1] += sd**-2
        vector[size] += surplus / sd**2
    draw_normal(precision, vector, taste, spec.relaxation * len(item) / (len(item) + 3.0), work.rng)
    for k in range(size):
        taste[k] = vector[k]
    lowered = vector[size] if rated else surplus + sd * normal(work.rng)
    for k in range(len(cuts)):
        cuts[k] -= lowered
    return vector[size]


@routine
def _add(
    spec: Spec, item: np.ndarray, taste: np.ndarray, cuts: np.ndarray, sums: Statistics, work: Work
) -> None:
    size, profile = len(taste), work.profile
    add_to_items(work.products, item, taste, work.z, sums.items)
    for a in range(size):
        profile[spec.features + a] = taste[a]
    if len(cuts):
        profile[spec.features + size] = cuts[spec.middle]
    add_square(work.products, profile, sums.profiles)


@inline
def _add_values(
    item: np.ndarray, values: np.ndarray, taste: np.ndarray, sums: Statistics, work: Work
) -> None:
    for a in range(values.shape[1]):
        for c in range(len(item)):
            value = values[c, a] * FIXED_POINT
            sums.answers[a, -1] += np.rint(value * work.z[c])
            for b in range(a + 1):
                sums.answers[a, b] += np.rint(value * values[c, b])
            for k in range(len(taste)):
                sums.crossed[item[c], k, a] += np.rint(value * taste[k])


@inline
def _witness(spec: Spec, members: Members, ranker: int, sums: Statistics) -> None:
    """The last of a row's rankers stands for the row."""
    for w in range(len(spec.witnesses)):
        if spec.witnesses[w, 0] == members.ids[members.row[ranker]]:
            size = members.taste.shape[1]
            for k in range(sums.witnessed.shape[1]):
                sums.witnessed[w, k] = (
                    members.taste[ranker, k] if k < size else members.cuts[ranker, k - size]
                )
