"""The clusters' half: the items' traits and all that the rankers share, given the rankers' sums."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.thurstone.normals import draw_normal, draw_sd
from raysamplers.families.thurstone.personal.state import (
    COVARIATES,
    FIXED,
    FIXED_POINT,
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
from raysamplers.kernels.jit import inline, loop, routine
from raysamplers.kernels.rng import below, categorical, new_stream, normal, restart
from raysamplers.kernels.slices import slice_step
from raysamplers.kernels.triangles import packed


class Room(NamedTuple):
    """Scratch space. The first five have a value per item, for the trait in hand."""

    precision: np.ndarray  # of the answers' evidence on it
    pull: np.ndarray  # that precision times the answers' estimate, less `expected`
    expected: np.ndarray  # from the item's features
    weight: np.ndarray
    departure: np.ndarray  # of the trait from its conditional mean, in standard deviations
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
    sizes = *[n] * 5, traits, packed(entries), entries, entries
    return Room._make([*map(np.zeros, sizes), np.zeros(entries, np.int64), new_stream()])


@loop
def cluster_half(
    spec: Spec, parameters: Parameters, sums: Statistics, room: Room, key: int, sweep: int
) -> None:
    """One update of all parameters."""
    restart(room.rng, key, sweep, 0)
    if weighs_margins(parameters, sweep):
        _update_margin(parameters, sums, room)
        return
    _update_answer_effects(spec, parameters, sums, room)
    for trait in range(parameters.traits.shape[1]):
        _gather(spec, parameters, sums, trait, room)
        if sweep >= spec.held:
            _update_spread(spec, parameters, trait, room)
        _update_effects(spec, parameters, trait, room)
        _update_trait(parameters, trait, spec.relaxation, room)
    for entry in range(spec.features + (sweep < spec.held), len(spec.links)):
        _update_links(spec, parameters, sums, entry, room)
    _shift(spec, parameters, sums, room)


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
def _gather(spec: Spec, parameters: Parameters, sums: Statistics, trait: int, room: Room) -> None:
    """What the latent scores say of one trait of each item, given its other traits."""
    traits, expected, prior = parameters.traits, room.expected, parameters.trait_sd[trait, OWN] ** -2
    n, size = traits.shape
    for i in range(n):
        expected[i] = 0.0
    for feature in range(len(spec.design)):
        effect, values = parameters.effects[trait, feature], spec.design[feature]
        for i in range(n):
            expected[i] += effect * values[i]
    for i in range(n):
        own = sums.items[i]
        pull, precision = own[packed(size) + trait], own[packed(trait) + trait]
        for other in range(trait):
            pull -= own[packed(trait) + other] * traits[i, other]
        for other in range(trait + 1, size):
            pull -= own[packed(other) + trait] * traits[i, other]
        for a in range(len(parameters.answer_effect)):
            pull -= sums.crossed[i, trait, a] * parameters.answer_effect[a]
        room.precision[i] = precision / FIXED_POINT
        room.pull[i] = (pull - precision * expected[i]) / FIXED_POINT
        sharpness = prior + room.precision[i]
        room.departure[i] = ((traits[i, trait] - expected[i]) * sharpness - room.pull[i]) / math.sqrt(
            sharpness
        )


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


@routine
def _update_effects(spec: Spec, parameters: Parameters, trait: int, room: Room) -> None:
    """Each feature's effect on the trait in turn, likewise with the own parts summed out. Rescales `pull`."""
    effects, sd, pull, weight = parameters.effects[trait], parameters.trait_sd[trait], room.pull, room.weight
    for i in range(len(pull)):
        shrinkage = 1.0 / (1.0 + sd[OWN] ** 2 * room.precision[i])
        weight[i], pull[i] = room.precision[i] * shrinkage, pull[i] * shrinkage
    for feature in range(len(effects)):
        values, precision = spec.design[feature], sd[spec.part[feature]] ** -2
        slope = -precision * effects[feature]
        for i in range(len(pull)):
            precision, slope = precision + weight[i] * values[i] * values[i], slope + pull[i] * values[i]
        root = math.sqrt(precision)
        change = (slope / root + _relaxed(-slope / root, spec.relaxation, room.rng)) / root
        effects[feature] += change
        for i in range(len(pull)):
            pull[i] -= change * weight[i] * values[i]
        for i in range(len(pull)):
            room.expected[i] += change * values[i]
    for part in range(COVARIATES, PATTERN + 1):
        count, squares = 0.0, 0.0
        for feature in range(len(effects)):
            if spec.part[feature] == part:
                count, squares = count + 1.0, squares + effects[feature] ** 2
        sd[part] = draw_sd(spec.trait_priors[trait, part], count, squares, room.rng)


@inline
def _update_trait(parameters: Parameters, trait: int, relaxation: float, room: Room) -> None:
    """The departure is independent of the spread and the effects, so it can be over-relaxed across their update."""
    variance, total = parameters.trait_sd[trait, OWN] ** 2, 0.0
    for i in range(len(room.pull)):
        unknown = 1.0 / (1.0 + variance * room.precision[i])
        # An item with few answers is bound to no ranker, and over-relaxing would only slow its spread.
        departure = _relaxed(room.departure[i], relaxation * math.sqrt(1.0 - unknown), room.rng)
        own = variance * room.pull[i] + math.sqrt(variance * unknown) * departure
        parameters.traits[i, trait], total = room.expected[i] + own, total + own
    room.totals[trait] = total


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
            parameters.traits[i, trait] += shift[trait]
