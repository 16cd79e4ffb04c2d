"""The chance that a ranker chooses to rate an item, given what else it rated.

This is EASE (Steck, 2019): a ridge regression of each item on all others. It is restricted to the leading singular
vectors of the table of who rated what, so that it needs no table of items by items.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array

from raysamplers.engine.contract import Arrays

_RANK, _POWER_STEPS = 256, 2
_SAMPLE = 5_000_000  # ratings, about
_HELD_OUT, _MOST_HELD_OUT, _PENALTIES = (
    5,
    150,
    12,
)  # one rater in so many, but no more than so many, choose the penalty
_FLOOR = 0.01  # of an item's share of the raters: the least chance, which orders the items where the regression is mute


@dataclass
class Choices:
    """The fitted regression."""

    basis: np.ndarray  # (item, direction): singular vectors, each shrunk by the penalty
    popularity: np.ndarray  # per item: its share of the raters

    def __post_init__(self) -> None:
        self.left = np.maximum(
            1 - np.einsum("id,id->i", self.basis, self.basis), 1e-3
        )  # once an item is left out

    @classmethod
    def among(cls, arrays: Arrays) -> "Choices | None":
        """Those that were `stored`, if any."""
        if "choice_basis" not in arrays:
            return None
        return cls(arrays["choice_basis"].astype(np.float64), arrays["choice_popularity"])

    def stored(self) -> Arrays:
        """For `Results.arrays`."""
        return {"choice_basis": self.basis.astype(np.float16), "choice_popularity": self.popularity}

    def chances(self, rated: csr_array) -> np.ndarray:
        """(ranker, item), for the items that a ranker has not rated. Without any ratings, it is the popularity."""
        floor = _FLOOR * self.popularity
        found = np.clip((rated @ self.basis) @ self.basis.T / self.left, floor, 1)
        return np.where(np.diff(rated.indptr)[:, None] > 0, found, self.popularity).astype(np.float32)


def fit_choices(rated: csr_array) -> Choices:
    """From a table (ranker, item) of ones."""
    raters = np.flatnonzero(np.diff(rated.indptr))
    popularity = (np.bincount(rated.indices, minlength=rated.shape[1]) + 0.5) / (len(raters) + 1)
    sample = rated[raters[:: 1 + rated.nnz // _SAMPLE]].astype(np.float32)
    held = np.arange(sample.shape[0]) % max(_HELD_OUT, sample.shape[0] // _MOST_HELD_OUT) == 1
    penalty = _best_penalty(sample[np.flatnonzero(held)], *_leading(sample[np.flatnonzero(~held)]))
    basis, variance = _leading(sample)
    return Choices(basis * np.sqrt(variance / (variance + penalty)), popularity.astype(np.float32))


def _leading(table: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The right singular vectors, by subspace iteration, and the squares of their singular values."""
    left = np.random.default_rng(0).standard_normal((table.shape[0], min(_RANK, *table.shape)), np.float32)
    for _ in range(_POWER_STEPS):
        left = _orthonormal(table @ _orthonormal(table.T @ left)[0])[0]
    return _orthonormal(table.T @ left)


def _orthonormal(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The left singular vectors that rounding has not spoilt, and the squares of their values."""
    squares, rotation = eigh(np.matmul(matrix.T, matrix, dtype=np.float64))
    kept = squares > 1e-9 * squares[-1]
    return matrix @ (rotation[:, kept] / np.sqrt(squares[kept])).astype(np.float32), squares[kept].astype(
        np.float32
    )


def _best_penalty(held: csr_array, basis: np.ndarray, variance: np.ndarray) -> float:
    """The one under which other raters' items follow best from the rest of theirs. Each rater counts alike."""
    penalties = np.geomspace(1, max(variance.max(), 2), _PENALTIES)
    along, squares, truth, errors = held @ basis, np.square(basis), held.toarray(), []
    for penalty in penalties.astype(np.float32):
        kept = variance / (variance + penalty)
        misses = (truth - along * kept @ basis.T) / (1 - squares @ kept)
        errors.append((np.einsum("ri,ri->r", misses, misses) / np.diff(held.indptr)).sum())
    return float(penalties[np.argmin(errors)])
