"""The clusters' half: the items' traits and all that the rankers share, given the rankers' sums."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.thurstone.normals import draw_normal, draw_sd
from raysamplers.families.thurstone.personal.intervals import draw_freely, new_intervals
from raysamplers.families.thurstone.personal.products import FIXED_POINT
from raysamplers.families.thurstone.personal.state import (
    COVARIATES,
    FIXED,
    LINK_SDS,
    LINKS,
    OWN,
    PATTERN,
    RESIDUAL,
    SHRUNK,
    Parameters,
    Spec,
    Statistics,
    weighs_margins,
)
from raysamplers.families.thurstone.terms import ANSWER_SD, LOG_MARGIN
from raysamplers.kernels.casts import u64
from raysamplers.kernels.jit import fused, inline, routine
from raysamplers.kernels.rng import below, categorical, new_stream, normal, restart
from raysamplers.kernels.simd import LANES, filled, load, store, summed, total_of, widen
from raysamplers.kernels.slices import slice_step
from raysamplers.kernels.triangles import packed


class Room(NamedTuple):
    """Scratch space. The first five have a value per item, for the trait in hand."""

    precision: np.ndarray  # of the answers' evidence on it
    pull: np.ndarray  # that precision times the answers' estimate, less `expected`
    expected: np.ndarray  # from the item's features
    weight: np.ndarray
    departure: np.ndarray  # of the trait from its conditional mean, in standard deviations
    traits: np.ndarray  # this and the next have the item on their last axis, so that loops vectorise
    sums: np.ndarray
    intervals: np.ndarray
    totals: np.ndarray  # per trait: the sum of its own parts
    triangle: np.ndarray
    vector: np.ndarray
    before: np.ndarray
    chosen: np.ndarray  # entries of the profile
    rng: np.ndarray


def new_room(parameters: Parameters) -> Room:
    """Scratch space for these parameters."""
    n, traits = parameters.traits.shape
    entries = max(map(len, (parameters.links, parameters.answer_effect, parameters.margins)))
    sums = np.empty((packed(traits) + traits, n), np.float32)
    large = *np.empty((5, n)), np.empty((traits, n)), sums, new_intervals(n)
    small = map(np.zeros, (traits, packed(entries), entries, entries))
    return Room._make([*large, *small, np.zeros(entries, np.int64), new_stream()])


@fused
def cluster_half(
    spec: Spec, parameters: Parameters, sums: Statistics, room: Room, key: int, sweep: int
) -> None:
    """One update of all parameters."""
    widen()
    restart(room.rng, key, sweep, 0)
    if weighs_margins(parameters, sweep):
        _update_margin(parameters, sums, room)
        return
    _update_answer_effects(spec, parameters, sums, room)
    _transpose(parameters.traits, 1.0, room.traits)
    _transpose(sums.items, 1.0 / FIXED_POINT, room.sums)
    for trait in range(parameters.traits.shape[1]):
        _gather(spec, parameters, sums, trait, room)
        if sweep >= spec.held:
            _update_spread(spec, parameters, trait, room)
        _update_effects(spec, parameters, trait, room)
        _update_trait(parameters, trait, spec.relaxation, room)
    for entry in range(spec.features + (sweep < spec.held), len(spec.links)):
        _update_links(spec, parameters, sums, entry, room)
    _shift(spec, parameters, sums, room)


@routine
def _transpose(matrix: np.ndarray, scale: float, out: np.ndarray) -> None:
    for i in range(u64(len(matrix))):
        for k in range(u64(len(out))):
            out[k, i] = scale * matrix[i, k]


@inline
def _update_margin(parameters: Parameters, sums: Statistics, room: Room) -> None:
    """A draw from the grid, which then takes a new place around the margin at random. So none on it is favoured."""
    margins, weights = parameters.margins, room.vector[: len(parameters.margins)]
    for k in range(len(margins)):
        weights[k] = (
            sums.margins[k] / FIXED_POINT
            - 0.5 * ((math.log(margins[k]) - LOG_MARGIN[0]) / LOG_MARGIN[1]) ** 2
        )
    parameters.margin[0] = margins[categorical(room.rng, weights)]
    ratio, place = margins[1] / margins[0], below(room.rng, len(margins))
    for k in range(len(margins)):
        margins[k] = parameters.margin[0] * ratio ** (k - place)
    for k in range(len(parameters.shift)):
        parameters.shift[k] = 0.0


@inline
def _update_answer_effects(spec: Spec, parameters: Parameters, sums: Statistics, room: Room) -> None:
    effects, (n, size) = parameters.answer_effect, parameters.traits.shape
    for a in range(len(effects)):
        total = sums.answers[a, -1]
        for i in range(n):
            for k in range(size):
                total -= sums.crossed[i, k, a] * parameters.traits[i, k]
        room.vector[a] = total / FIXED_POINT
        for b in range(a + 1):
            room.triangle[packed(a) + b] = sums.answers[a, b] / FIXED_POINT + (a == b) / ANSWER_SD**2
    draw_normal(room.triangle, room.vector[: len(effects)], effects, spec.relaxation, room.rng)
    for a in range(len(effects)):
        effects[a] = room.vector[a]


@routine
def _expect(design: np.ndarray, effects: np.ndarray, expected: np.ndarray) -> None:
    n = len(expected)
    for at in range(0, n - LANES + 1, LANES):
        total = filled(0.0)
        for feature in range(len(design)):
            total = total + filled(effects[feature]) * load(design, feature * n + at)
        store(expected, at, total)
    for i in range(n // LANES * LANES, n):
        expected[i] = 0.0
        for feature in range(len(design)):
            expected[i] += effects[feature] * design[feature, i]


@routine
def _gather(spec: Spec, parameters: Parameters, sums: Statistics, trait: int, room: Room) -> None:
    """What the latent scores say of one trait of each item, given its other traits."""
    expected, prior = room.expected, parameters.trait_sd[trait, OWN] ** -2
    size, n = room.traits.shape
    _expect(spec.design, parameters.effects[trait], expected)
    pull, precision, own = room.pull, room.precision, room.traits[trait]
    for i in range(n):
        precision[i], pull[i] = room.sums[packed(trait) + trait, i], room.sums[packed(size) + trait, i]
    for other in range(size):
        products, values = room.sums[packed(max(trait, other)) + min(trait, other)], room.traits[other]
        values = expected if other == trait else values
        for i in range(n):
            pull[i] -= products[i] * values[i]
    for a in range(len(parameters.answer_effect)):
        for i in range(n):
            pull[i] -= sums.crossed[i, trait, a] * parameters.answer_effect[a] / FIXED_POINT
    for i in range(n):
        sharpness = prior + precision[i]
        room.departure[i] = ((own[i] - expected[i]) * sharpness - pull[i]) / math.sqrt(sharpness)


@inline
def _update_spread(spec: Spec, parameters: Parameters, trait: int, room: Room) -> None:
    """The spread of the items' own parts, with those summed out: for rarely seen items they only repeat it."""
    given, now = (room, spec.trait_priors[trait, OWN]), math.log(parameters.trait_sd[trait, OWN])
    width = 0.1 + 2.0 / math.sqrt(len(room.pull))
    moved = slice_step(_spread_density, given, now, _spread_density(given, now), width, room.rng)[0]
    parameters.trait_sd[trait, OWN] = math.exp(moved)


@routine
def _spread_density(given: tuple[Room, np.ndarray], log_sd: float) -> float:
    (room, prior), variance = given, math.exp(2.0 * log_sd)
    total, product = -prior[0] * (2.0 * log_sd + prior[1] ** 2 / variance), 1.0
    for i in range(len(room.pull)):
        widening = 1.0 + variance * room.precision[i]
        total, product = total + variance * room.pull[i] ** 2 / widening, product * widening
        if product > 1e200:
            total, product = total - math.log(product), 1.0
    return 0.5 * (total - math.log(product))


@inline
def _against(values: np.ndarray, weight: np.ndarray, pull: np.ndarray) -> tuple[float, float]:
    """The sums of `weight` times the values squared, and of `pull` times the values."""
    squares, products, whole = filled(0.0), filled(0.0), len(values) // LANES * LANES
    for at in range(0, whole, LANES):
        own = load(values, at)
        squares, products = squares + load(weight, at) * own * own, products + load(pull, at) * own
    square, product = summed(squares), summed(products)
    for i in range(whole, len(values)):
        square, product = square + weight[i] * values[i] * values[i], product + pull[i] * values[i]
    return square, product


@routine
def _update_effects(spec: Spec, parameters: Parameters, trait: int, room: Room) -> None:
    """Each feature's effect on the trait in turn, likewise with the own parts summed out. Rescales `pull`."""
    effects, sd, pull, weight = parameters.effects[trait], parameters.trait_sd[trait], room.pull, room.weight
    for i in range(len(pull)):
        shrinkage = 1.0 / (1.0 + sd[OWN] ** 2 * room.precision[i])
        weight[i], pull[i] = room.precision[i] * shrinkage, pull[i] * shrinkage
    for feature in range(len(effects)):
        values, precision = spec.design[feature], sd[spec.part[feature]] ** -2
        evidence, slope = _against(values, weight, pull)
        slope, root = slope - precision * effects[feature], math.sqrt(precision + evidence)
        change = (slope / root + _relaxed(-slope / root, spec.relaxation, room.rng)) / root
        effects[feature] += change
        for i in range(len(pull)):
            pull[i] -= change * weight[i] * values[i]
    _expect(spec.design, effects, room.expected)
    for part in range(COVARIATES, PATTERN + 1):
        count, squares = 0.0, 0.0
        for feature in range(len(effects)):
            if spec.part[feature] == part:
                count, squares = count + 1.0, squares + effects[feature] ** 2
        sd[part] = draw_sd(spec.trait_priors[trait, part], count, squares, room.rng)


@inline
def _update_trait(parameters: Parameters, trait: int, relaxation: float, room: Room) -> None:
    """The departure is independent of the spread and the effects, so it can be over-relaxed across their update."""
    variance, noise, own = parameters.trait_sd[trait, OWN] ** 2, room.weight, room.traits[trait]
    draw_freely(room.intervals, noise, room.rng)
    for i in range(len(own)):
        unknown = 1.0 / (1.0 + variance * room.precision[i])
        # An item with few answers is bound to no ranker, and over-relaxing would only slow its spread.
        kept = relaxation * math.sqrt(1.0 - unknown)
        departure = kept * room.departure[i] + math.sqrt(1.0 - kept * kept) * noise[i]
        own[i] = variance * room.pull[i] + math.sqrt(variance * unknown) * departure
    room.totals[trait] = total_of(own, len(own))
    for i in range(len(own)):
        own[i] += room.expected[i]


@inline
def _relaxed(standard: float, relaxation: float, rng: np.ndarray) -> float:
    return relaxation * standard + math.sqrt(1.0 - relaxation * relaxation) * normal(rng)


@inline
def _product(sums: Statistics, a: int, b: int) -> float:
    return sums.profiles[max(a, b), min(a, b)] / FIXED_POINT


@routine
def _residual_times(parameters: Parameters, sums: Statistics, entry: int, other: int) -> float:
    """Over the rankers, the sum of an entry's residual times another entry."""
    total = _product(sums, entry, other)
    for earlier in range(entry):
        total -= parameters.links[entry, earlier] * _product(sums, earlier, other)
    return total


@routine
def _update_links(spec: Spec, parameters: Parameters, sums: Statistics, entry: int, room: Room) -> None:
    """The regression that is the prior of one entry of the profiles."""
    links, sd, kinds, size = parameters.links[entry], parameters.profile_sd[entry], spec.links[entry], 0
    for earlier in range(entry):
        if kinds[earlier] != FIXED:
            room.chosen[size], room.before[size] = earlier, links[earlier]
            links[earlier], size = 0.0, size + 1
    for a in range(size):
        room.vector[a] = _residual_times(parameters, sums, entry, room.chosen[a]) / sd[RESIDUAL] ** 2
        for b in range(a + 1):
            room.triangle[packed(a) + b] = _product(sums, room.chosen[a], room.chosen[b]) / sd[RESIDUAL] ** 2
        kind = kinds[room.chosen[a]]
        room.triangle[packed(a) + a] += (sd[LINKS] if kind == SHRUNK else LINK_SDS[kind]) ** -2
    draw_normal(room.triangle, room.vector[:size], room.before[:size], spec.relaxation, room.rng)
    count, squares = 0.0, 0.0
    for a in range(size):
        links[room.chosen[a]] = room.vector[a]
        if kinds[room.chosen[a]] == SHRUNK:
            count, squares = count + 1.0, squares + room.vector[a] ** 2
    sd[LINKS] = draw_sd(spec.profile_priors[entry, LINKS], count, squares, room.rng)
    squares = _residual_times(parameters, sums, entry, entry)
    for earlier in range(entry):
        if links[earlier]:
            squares -= links[earlier] * _residual_times(parameters, sums, entry, earlier)
    rankers = sums.profiles[0, 0] / FIXED_POINT
    sd[RESIDUAL] = draw_sd(spec.profile_priors[entry, RESIDUAL], rankers, max(squares, 0.0), room.rng)


@routine
def _shift(spec: Spec, parameters: Parameters, sums: Statistics, room: Room) -> None:
    """Adds one number to a trait of every item. Latent scores and cut points follow, so only priors object."""
    (n, size), shift = parameters.traits.shape, parameters.shift
    middle = spec.features + size
    for trait in range(size):
        weight, own = parameters.trait_sd[trait, OWN] ** -2, spec.features + trait
        precision, slope = n * weight, room.totals[trait] * weight
        if middle < len(spec.links):
            weight = parameters.profile_sd[middle, RESIDUAL] ** -2
            precision += weight * _product(sums, own, own)
            slope += weight * _residual_times(parameters, sums, middle, own)
            for earlier in range(trait):
                slope += weight * shift[earlier] * _product(sums, own, spec.features + earlier)
        shift[trait] = normal(room.rng) / math.sqrt(precision) - slope / precision
    for i in range(n):
        for trait in range(size):
            parameters.traits[i, trait] = room.traits[trait, i] + shift[trait]
