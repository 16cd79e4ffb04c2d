"""The chance that a ranker chooses to rate an item, given what else it rated.

This is EASE (Steck, 2019): a ridge regression of each item on all others. It is restricted to the leading singular
vectors of the table of who rated what, so that it needs no table of items by items.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array

from raysamplers.engine.contract import Arrays

_RANK = 256
_SAMPLE = 5_000_000  # ratings, about
_HELD_OUT, _MOST_HELD_OUT = 5, 150  # one rater in so many, but no more than so many, choose the penalty
_PENALTIES, _AS_GOOD = 16, 1.005  # those tried; and the error, over the least, that counts as no worse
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
    rest = sample[np.flatnonzero(~held)]
    left = np.random.default_rng(0).standard_normal((sample.shape[0], min(_RANK, *sample.shape)), np.float32)
    basis, variance = _power_step(rest, _orthonormal(rest.T @ left[~held])[0])
    penalty = _best_penalty(sample[np.flatnonzero(held)], basis, variance)
    # The held-out raters join for a last step. Where raters are few, they bring further directions.
    left[:, : basis.shape[1]] = sample @ basis
    basis, variance = _orthonormal(sample.T @ _orthonormal(left)[0])
    return Choices(basis * np.sqrt(variance / (variance + penalty)), popularity.astype(np.float32))


def _power_step(table: csr_array, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Better right singular vectors, and the squares of their singular values."""
    return _orthonormal(table.T @ _orthonormal(table @ basis)[0])


def _orthonormal(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The left singular vectors that rounding has not spoilt, and the squares of their values."""
    squares, rotation = eigh(np.matmul(matrix.T, matrix, dtype=np.float64))
    kept = squares > 1e-9 * squares[-1]
    return matrix @ (rotation[:, kept] / np.sqrt(squares[kept])).astype(np.float32), squares[kept].astype(
        np.float32
    )


def _best_penalty(held: csr_array, basis: np.ndarray, variance: np.ndarray) -> float:
    """The largest under which other raters' items follow about as well as any from the rest of theirs.

    A larger one is safer, since the raters in the fit would otherwise be told mostly what they have rated already.
    """
    penalties = np.geomspace(1, max(variance.max(), 2), _PENALTIES)
    along, squares, truth, errors = held @ basis, np.square(basis), held.toarray(), []
    for penalty in penalties.astype(np.float32):
        kept = variance / (variance + penalty)
        misses = (truth - along * kept @ basis.T) / (1 - squares @ kept)
        errors.append((np.einsum("ri,ri->r", misses, misses) / np.diff(held.indptr)).sum())
    return float(penalties[np.less_equal(errors, _AS_GOOD * min(errors))].max())
