"""The arrays that the compiled sampler of personal scores works on.

Ranker j gives item i the latent score z = taste[j] . traits[i] + noise, with noise of variance 1. Trait 0 is the
item's general score. Then come the effects of any ranker covariates, for which the taste is fixed at the covariate,
and then the factors. A *cell* is one latent score. See `terms` for the answer effects and the margin.

A ranker's *profile* lists its features (the first is 1), its taste, and with ratings its middle cut point and the logs
of the gaps between its cut points. The prior of each entry after the features is a regression on the earlier ones.
"""

from typing import NamedTuple

import numpy as np

from raysamplers.families.thurstone.layout import Layout
from raysamplers.families.thurstone.personal.intervals import new_intervals
from raysamplers.families.thurstone.personal.products import Products, new_products
from raysamplers.kernels.jit import inline
from raysamplers.kernels.rng import new_stream
from raysamplers.kernels.triangles import packed

RANKED, RATED, PAIRED = range(3)  # `Answers.form`
FIXED, WIDE, NARROW, SHRUNK = range(4)  # `Spec.links`
OWN, COVARIATES, PATTERN = range(3)  # the parts of a trait, in `Parameters.trait_sd`
RESIDUAL, LINKS = range(2)  # `Parameters.profile_sd`
LINK_SDS = (0.0, 1.0, 0.4, 0.0)  # by kind; that of SHRUNK links is a parameter
LEAST_LOG_GAP = -25.0  # rounding would lose a smaller gap between two cut points


class Spec(NamedTuple):
    """What is fixed during a run. A prior is the degrees of freedom and the scale of an inverse chi-squared."""

    design: np.ndarray  # (item feature, item), with orthogonal rows
    part: np.ndarray  # per item feature: COVARIATES or PATTERN
    share: np.ndarray  # per item: of all cells
    trait_priors: np.ndarray  # (trait, part, 2)
    links: np.ndarray  # (entry, earlier entry) of the profile: the kind of prior on that coefficient
    profile_priors: np.ndarray  # (entry, RESIDUAL or LINKS, 2); infinite degrees of freedom fix the value
    features: int  # of a ranker, and so where its taste begins in the profile
    middle: int  # the index of the middle cut point
    relaxation: float  # see `draw_normal`
    held: int  # sweeps in which some spreads stay as they start, so that each trait finds its part
    witnesses: np.ndarray  # (witness, 3): a row of the data, ascending, and two items


class Parameters(NamedTuple):
    """What the clusters' half updates."""

    traits: np.ndarray  # (item, trait)
    effects: np.ndarray  # (trait, item feature)
    trait_sd: np.ndarray  # (trait, part)
    links: np.ndarray  # (entry, earlier entry)
    profile_sd: np.ndarray  # (entry, RESIDUAL or LINKS)
    answer_effect: np.ndarray  # per answer covariate
    margin: np.ndarray  # (1,), or empty without ties
    margins: np.ndarray  # a grid that holds the margin, on which the rankers' half weighs the pairs
    shift: np.ndarray  # per trait: what was added for every item, which the cut points have yet to follow


class Answers(NamedTuple):
    """Some rows of the data, as cells."""

    form: np.ndarray  # per row
    start: np.ndarray  # per row, and one more
    items: np.ndarray  # those that occur, rising. Work and sums are only for these
    item: np.ndarray  # per cell: its place among them. A pair is its winner and then its loser
    level: (
        np.ndarray
    )  # per cell: its rating's number, from 0 for the lowest. These fall within a row. In a tie, 1
    values: np.ndarray  # (cell, answer covariate)
    features: np.ndarray  # (row, feature)
    layout: Layout  # of the RANKED rows alone
    in_layout: np.ndarray  # per row


class Members(NamedTuple):
    """A shard's rankers in one chain."""

    key: int
    ids: np.ndarray  # per row: its number over all shards
    row: np.ndarray  # per ranker
    start: np.ndarray  # per ranker, and one more: where its z and holder begin
    taste: np.ndarray  # (ranker, trait)
    cuts: np.ndarray  # (ranker, cut point), rising
    z: np.ndarray  # only for RANKED rows; the others' latent scores are drawn afresh in each sweep
    holder: np.ndarray  # the cell that each z belongs to. Unranked items trade places across a ranking's gaps


class Statistics(NamedTuple):
    """Sums in fixed point, held as floats, which add up whole numbers exactly."""

    occurring: np.ndarray  # the items that the next two have rows for, rising
    items: np.ndarray  # per item, over its cells: taste times taste (packed), then taste times z
    crossed: np.ndarray  # (item, trait, answer covariate): taste times covariate
    answers: np.ndarray  # (answer covariate, the same and then z), over all cells
    margins: np.ndarray  # the log-likelihood of each
    profiles: np.ndarray  # (entry, entry), over the rankers
    witnessed: np.ndarray  # per witness: its taste and cut points as they are, from the shard that holds it


class Work(NamedTuple):
    """Scratch space for one thread."""

    rng: np.ndarray
    products: Products
    intervals: np.ndarray
    mean: np.ndarray  # per cell of one ranker
    z: np.ndarray  # likewise
    added: np.ndarray  # likewise: the part of the mean that the answer covariates give
    profile: np.ndarray
    expected: np.ndarray  # per entry of the profile: what the features give
    triangle: np.ndarray
    vector: np.ndarray
    ends: np.ndarray  # per level, and one more: the number of a ranker's cells at this level or above
    edges: np.ndarray  # (current or proposed, level and one more): the cut points between two infinities
    fits: np.ndarray  # (current or proposed, level): the log-likelihood


def new_work(n: int, traits: int, entries: int, levels: int, cells: int, *, summing: bool) -> Work:
    """Scratch space for rankers of up to so many cells."""
    return Work(
        new_stream(),
        new_products(n, traits, entries, cells, summing=summing),
        new_intervals(cells),
        np.zeros(cells),
        np.zeros(cells),
        np.zeros(cells),
        np.zeros(entries),
        np.zeros(entries),
        np.zeros(packed(traits + 1)),
        np.zeros(traits + 1),
        np.zeros(levels + 1, np.int64),
        np.zeros((2, levels + 1)),
        np.zeros((2, levels)),
    )


@inline
def weighs_margins(parameters: Parameters, sweep: int) -> bool:
    """The margin is drawn with the latent scores summed out, so such a sweep cannot also use them for the traits."""
    return len(parameters.margin) > 0 and sweep % 4 == 3
