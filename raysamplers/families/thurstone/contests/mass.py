"""The mass matrix, which stands for the posterior's curvature.

Items that met most are gathered into aggregates, as in algebraic multigrid. The curvature between aggregates is kept
whole, and within them only its diagonal. So leagues that hang together loosely move as freely as single items do.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from raysamplers.kernels.casts import u32
from raysamplers.kernels.jit import inline, loop
from raysamplers.kernels.triangles import backward, factorise, forward

_DENSE = 600  # coefficients of aggregates. With no more than that, each item is an aggregate


class Mass(NamedTuple):
    """Scaled by `root`, each aggregate spans a unit vector, and `factor` is the curvature between those."""

    root: np.ndarray  # of the curvature's diagonal
    aggregate: np.ndarray  # per coefficient
    share: np.ndarray  # per coefficient: its part in that unit vector
    factor: np.ndarray  # Cholesky's, packed


def aggregates(met: sparse.csr_array, copies: int, others: int) -> np.ndarray:
    """Each coefficient's aggregate, where every item has `copies` of them. `met` has the games of each pair."""
    of_item = np.arange(met.shape[0])
    while met.shape[0] > max(_DENSE // copies, 1):
        at, games = np.arange(size := met.shape[0]), met.sum(axis=1)
        scale = sparse.diags_array(np.maximum(games, 1) ** -0.5)
        closest = sparse.csr_array((np.ones(size), (at, (met @ scale).argmax(axis=1))), met.shape)
        joined = csgraph.connected_components(closest, directed=False)[1]
        spanning = sparse.csr_array((np.ones(size), (at, joined)))
        met, of_item = sparse.csr_array(spanning.T @ met @ spanning), joined[of_item]
        met = met - sparse.diags_array(met.diagonal())
    own = (of_item + met.shape[0] * np.arange(copies)[:, None]).ravel()
    return np.concatenate([own, own.max() + 1 + np.arange(others)]).astype(np.uint32)


def mass_of(
    design: sparse.csr_array, weight: np.ndarray, diagonal: np.ndarray, aggregate: np.ndarray
) -> Mass:
    """For the curvature that is `design.T @ diag(weight) @ design + diag(diagonal)`."""
    whole = diagonal + (design * design).T @ weight
    length = np.sqrt(np.bincount(aggregate, whole))
    coarse = design @ sparse.csr_array((np.ones(len(whole)), (np.arange(len(whole)), aggregate)))
    matrix = (coarse.T @ (coarse * weight[:, None])).toarray() + np.diag(np.bincount(aggregate, diagonal))
    packed = (matrix / np.outer(length, length))[np.tril_indices(len(length))]
    _factorise(packed, len(length))
    return Mass(np.sqrt(whole), aggregate, np.sqrt(whole) / length[aggregate], packed)


@loop
def _factorise(matrix: np.ndarray, size: int) -> None:
    factorise(matrix, size)


def room_for(mass: Mass) -> np.ndarray:
    """The work space of `whiten` and `colour`."""
    return np.zeros((2, int(mass.aggregate.max()) + 1))


@inline
def _between_aggregates(mass: Mass, vector: np.ndarray, room: np.ndarray, transposed: bool) -> None:
    """Solves with the factor for the part of the vector that the aggregates span."""
    for a in range(room.shape[1]):
        room[0, a] = 0.0
    for k in range(len(vector)):
        room[0, mass.aggregate[k]] += mass.share[k] * vector[k]
    for a in range(room.shape[1]):
        room[1, a] = room[0, a]
    if transposed:
        backward(mass.factor, room[1])
    else:
        forward(mass.factor, room[1])
    for k in range(len(vector)):
        a = u32(mass.aggregate[k])
        vector[k] += mass.share[k] * (room[1, a] - room[0, a])


@loop
def whiten(mass: Mass, gradient: np.ndarray, room: np.ndarray) -> None:
    """To coordinates in which the posterior is nearly a standard normal."""
    for k in range(len(gradient)):
        gradient[k] /= mass.root[k]
    _between_aggregates(mass, gradient, room, False)


@loop
def colour(mass: Mass, step: np.ndarray, room: np.ndarray) -> None:
    """From those coordinates, for a step."""
    _between_aggregates(mass, step, room, True)
    for k in range(len(step)):
        step[k] /= mass.root[k]
