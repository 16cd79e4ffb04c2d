"""What each draw records. The factors can be rotated at will, so none of it depends on their axes."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.thurstone.personal.state import Parameters, Spec, Statistics
from raysamplers.families.thurstone.truncated import upper_tail
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.simd import dot


class Readings(NamedTuple):
    """The average is over the rankers of the data."""

    score: np.ndarray  # per item: the average personal score, centred
    effect: np.ndarray  # per item feature: on that score
    taste_sd: np.ndarray  # (1,): how far the personal score of an answered item lies from the average
    witnessed: np.ndarray  # per witness: its lead for one item over another, and the first's expected level
    ranker_effect: np.ndarray  # (ranker covariate, item)
    tastes: np.ndarray  # (trait, trait): their covariance over the rankers


@kernel
def take_readings(spec: Spec, parameters: Parameters, sums: Statistics, out: Readings) -> None:
    """After the clusters' half."""
    traits, first, rankers = parameters.traits, spec.features, sums.profiles[0, 0]
    n, size = traits.shape
    average, centre, typical, level = np.zeros(size), np.zeros(size), np.zeros(size), 0.0
    for i in range(n):
        for k in range(size):
            centre[k] += traits[i, k] / n
            typical[k] += traits[i, k] * spec.share[i]
    for a in range(size):
        average[a] = sums.profiles[first + a, 0] / rankers
        level += average[a] * centre[a]
        for b in range(a + 1):
            covariance = sums.profiles[first + a, first + b] / rankers - average[a] * average[b]
            out.tastes[a, b] = out.tastes[b, a] = covariance
    variance, apart = 0.0, np.empty((size, n))
    for i in range(n):
        total = -level
        for a in range(size):
            total += average[a] * traits[i, a]
        out.score[i] = total
        for k in range(len(out.ranker_effect)):
            out.ranker_effect[k, i] = traits[i, 1 + k]
        root = math.sqrt(spec.share[i])
        for a in range(size):
            apart[a, i] = root * (traits[i, a] - typical[a])
    for a in range(size):
        for b in range(a + 1):
            variance += (1 + (a != b)) * out.tastes[a, b] * dot(apart[a], apart[b], n)
    out.taste_sd[0] = math.sqrt(max(variance, 0.0))
    for feature in range(len(out.effect)):
        out.effect[feature] = 0.0
        for k in range(size):
            out.effect[feature] += average[k] * parameters.effects[k, feature]
    for w in range(len(spec.witnesses)):
        a, b, lead, mean = spec.witnesses[w, 1], spec.witnesses[w, 2], 0.0, 0.0
        for k in range(size):
            lead += sums.witnessed[w, k] * (traits[a, k] - traits[b, k])
            mean += sums.witnessed[w, k] * (traits[a, k] - parameters.shift[k])
        out.witnessed[w, 0], out.witnessed[w, 1] = lead, 0.0
        for cut in sums.witnessed[w, size:]:
            out.witnessed[w, 1] += upper_tail(cut - mean)
