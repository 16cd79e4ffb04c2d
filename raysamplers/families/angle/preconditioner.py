"""Linear coordinates in which a cluster's posterior looks like that under the approximate normaliser.

The latter is easy to draw from, and equally wide in all directions across theta. The true one is not: an item near
either end can go much further out. A preconditioner maps the one's Laplace approximation to the other's. It depends on
the totals alone, so a poor one costs time and biases nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.angle.clusters import Prior, centre_on_zero, laplace
from raysamplers.families.angle.normalizer import (
    Table,
    log_saddlepoint,
    mean_cosine,
    mean_ranking,
    rank_length,
)
from raysamplers.families.angle.saddlepoint import rank_covariance
from raysamplers.families.angle.vectors import dot
from raysamplers.kernels.casts import boolean
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.triangles import backward, factorise, forward, packed

ALONG, ACROSS, LOG_VOLUME = range(3)  # `Preconditioner.scales`; a scale of zero stands for the identity
_FEWEST_MEMBERS = 2.5  # with fewer, the posterior is far from normal, and the identity does better
_NEWTON_STEPS = 8
_CLOSE = 0.5  # the squared distance from the mode, in standard deviations, that is near enough
_LEAST_PRECISION = 1e-10  # below it rounding spoils the factor, and with it the volume


class Preconditioner(NamedTuple):
    """Eta is x, scaled along and across an axis, reflected twice, and multiplied by the factor's inverse."""

    scales: np.ndarray
    axis: np.ndarray
    normals: np.ndarray  # of the two Householder reflections
    factor: np.ndarray  # packed: the Cholesky factor of the posterior's precision
    covariance: np.ndarray  # this and the rest are work space
    mode: np.ndarray
    step: np.ndarray


def new_preconditioner(n: int) -> Preconditioner:
    """The identity, with room to fit one for n items, which costs their cube. With 0 it stays the identity."""
    vectors = np.zeros((2, n))
    arrays = np.zeros(3), np.zeros(n), np.zeros((2, n)), np.zeros(packed(n))
    return Preconditioner(*arrays, np.zeros((n, n)), *vectors)


@inline
def make_identity(affine: Preconditioner) -> None:
    """Makes it the identity."""
    affine.scales[ALONG] = affine.scales[LOG_VOLUME] = 0.0


@part
def precondition(
    prior: Prior, size: float, resultant: np.ndarray, affine: Preconditioner, table: Table
) -> None:
    """For a cluster with these totals. One that says little about theta keeps the identity."""
    n, length, scales, mode = len(resultant), math.sqrt(dot(resultant, resultant)), affine.scales, affine.mode
    kappa = math.exp(laplace(prior, size, length, n)[0])
    make_identity(affine)
    if len(mode) < 3 or size < _FEWEST_MEMBERS or kappa * length < 2 * n:
        return
    cosine = mean_cosine(n - 1, kappa * length)
    for item in range(n):
        affine.axis[item] = resultant[item] / length
        mode[item] = kappa * cosine * affine.axis[item]
    precision = _climb(prior, size, resultant, cosine, affine, table)
    if precision < _LEAST_PRECISION:
        return
    _aim_reflections(affine)
    scales[ALONG], scales[ACROSS] = (
        math.sqrt(dot(mode, mode)) / (kappa * cosine),
        math.sqrt(length / (kappa * cosine)),
    )
    volume = math.log(scales[ALONG]) + (n - 2) * math.log(scales[ACROSS]) + 0.5 * math.log(precision)
    for item in range(n):
        volume -= math.log(affine.factor[packed(item) + item])
    scales[ALONG], scales[LOG_VOLUME] = (scales[ALONG], volume) if abs(volume) < math.inf else (0.0, 0.0)


@inline
def _climb(
    prior: Prior, size: float, resultant: np.ndarray, cosine: float, affine: Preconditioner, table: Table
) -> float:
    """Newton's steps to the mode, under a normal prior as wide as eta seems to be. Returns that prior's precision."""
    n, mode, step, factor = len(resultant), affine.mode, affine.step, affine.factor
    fit, precision = dot(mode, resultant) - size * log_saddlepoint(1.0, mode, table), 1.0
    for _ in range(_NEWTON_STEPS):
        square = dot(mode, mode)
        kappa = math.sqrt(square) / cosine
        precision = max(n - 1.0 - prior.shape + prior.rate * kappa, 1.0) / (kappa * kappa)
        mean_ranking(table, boolean(False), step)
        rank_covariance(table.saddle, affine.covariance)
        for a in range(n):
            step[a] = resultant[a] - size * step[a] - precision * mode[a]
            for b in range(a + 1):
                factor[packed(a) + b] = size * affine.covariance[a, b] / rank_length(n) ** 2 + precision * (
                    a == b
                )
        _make_level(factor, precision, n)
        factorise(factor, n)
        forward(factor, step)
        near = dot(step, step) < _CLOSE
        backward(factor, step)
        centre_on_zero(step)
        before, share = fit - 0.5 * precision * square, min(1.0, 0.5 * math.sqrt(square / dot(step, step)))
        for halving in range(4):
            for item in range(n):
                mode[item] += step[item] * share * (-(0.5**halving) if halving else 1.0)
            if near:
                return precision
            fit = dot(mode, resultant) - size * log_saddlepoint(1.0, mode, table)
            if fit - 0.5 * precision * dot(mode, mode) > before:
                break
    return precision


@inline
def _make_level(matrix: np.ndarray, total: float, n: int) -> None:
    """Makes each row add up to `total` by its diagonal. Adding to all scores is then a direction of its own."""
    for a in range(n):
        matrix[packed(a) + a] = total
        for b in range(a):
            link = matrix[packed(a) + b] = min(matrix[packed(a) + b], 0.0)
            matrix[packed(a) + a] -= link
            matrix[packed(b) + b] -= link


@inline
def _aim_reflections(affine: Preconditioner) -> None:
    """Standardises the mode. The reflections take equal scores to their image, and then the axis to the mode."""
    (first, second), n = (affine.normals[0], affine.normals[1]), len(affine.mode)
    for item in range(n):
        first[item], affine.step[item], second[item] = 1.0, 1.0, affine.axis[item]
    _standardise(affine.factor, affine.mode)
    _standardise(affine.factor, affine.step)
    _aim(first, affine.step)
    _reflect(first, second)
    _aim(second, affine.mode)


@routine
def _aim(normal: np.ndarray, image: np.ndarray) -> None:
    """Replaces a direction by the normal of the reflection that takes it to the `image`'s."""
    own, other = math.sqrt(dot(normal, normal)), math.sqrt(dot(image, image))
    for item in range(len(normal)):
        normal[item] = normal[item] / own - image[item] / other
    length = math.sqrt(dot(normal, normal))
    for item in range(len(normal)):
        normal[item] = normal[item] / length if length > 1e-7 else 0.0


@routine
def _standardise(factor: np.ndarray, vector: np.ndarray) -> None:
    """Multiplies by the factor's transpose."""
    for a in range(len(vector)):
        row, value = factor[packed(a) :], vector[a]
        for b in range(a):
            vector[b] += row[b] * value
        vector[a] = row[a] * value


@routine
def _reflect(normal: np.ndarray, vector: np.ndarray) -> None:
    twice = 2.0 * dot(normal, vector)
    for item in range(len(vector)):
        vector[item] -= twice * normal[item]


@routine
def _stretch(axis: np.ndarray, along: float, across: float, vector: np.ndarray) -> None:
    more = (along - across) * dot(axis, vector)
    for item in range(len(vector)):
        vector[item] = across * vector[item] + more * axis[item]


@routine
def to_eta(affine: Preconditioner, vector: np.ndarray) -> None:
    """From x, in place."""
    if affine.scales[ALONG]:
        _stretch(affine.axis, affine.scales[ALONG], affine.scales[ACROSS], vector)
        _reflect(affine.normals[0], vector)
        _reflect(affine.normals[1], vector)
        backward(affine.factor, vector)
        centre_on_zero(vector)


@routine
def to_x(affine: Preconditioner, vector: np.ndarray, slope: bool) -> None:
    """From eta, in place; or from a `slope` in eta."""
    if affine.scales[ALONG]:
        along, across = affine.scales[ALONG], affine.scales[ACROSS]
        if slope:
            forward(affine.factor, vector)
        else:
            _standardise(affine.factor, vector)
        _reflect(affine.normals[1], vector)
        _reflect(affine.normals[0], vector)
        _stretch(affine.axis, along if slope else 1.0 / along, across if slope else 1.0 / across, vector)
