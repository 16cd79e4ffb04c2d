"""Features from who rated what. People choose what they rate, so the choice says much about both sides.

The features are the leading singular vectors of the table of who rated what, and the log of each count. They rest on
no rating's value, so the model can treat them as given.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

_MOST_DIRECTIONS, _SPARE, _POWER_STEPS = 24, 8, 6
_RATERS_EACH, _ITEMS_EACH = 15, 4  # for one direction
_UNSEEN = 3.0  # average raters who join each item's audience, which steadies that of a rare item
_SAMPLE = 5_000_000  # ratings, about, that find the directions


class Pattern(NamedTuple):
    """What turns a ranker's rated items into its features. All is empty if the choice of items says nothing."""

    basis: np.ndarray  # (item, direction)
    moments: np.ndarray  # (mean, sd, least or most; feature) of the raw features

    def of_rankers(self, rated: csr_array) -> np.ndarray:
        """(ranker, feature), standardised. A newcomer is held to the range of the data, and a non-rater is average."""
        if not self.moments.size:
            return np.zeros((rated.shape[0], 0))
        mean, sd, least, most = self.moments
        features = (np.clip(_raw(rated, self.basis), least, most) - mean) / sd
        return features * (np.diff(rated.indptr) > 0)[:, None]


def find_pattern(rated: csr_array) -> tuple[Pattern, np.ndarray]:
    """The pattern of a table (ranker, item) of ones, and the items' own features as (item, feature)."""
    n, sizes = rated.shape[1], np.diff(rated.indptr)
    raters = np.flatnonzero(sizes)
    count = min(len(raters) // _RATERS_EACH, n // _ITEMS_EACH, _MOST_DIRECTIONS)
    if not count or (sizes[raters] == n).all():
        return Pattern(np.zeros((n, 0)), np.zeros((4, 0))), np.zeros((n, 0))
    popularity = np.bincount(rated.indices, minlength=n)
    basis = _directions(rated[raters[:: 1 + rated.nnz // _SAMPLE]], popularity, count)
    raw = _raw(rated, basis)[raters]
    spread = np.where(np.ptp(raw, axis=0) > 1e-9, raw.std(axis=0), np.inf)
    pattern = Pattern(basis, np.array([raw.mean(axis=0), spread, raw.min(axis=0), raw.max(axis=0)]))
    audience = rated.T @ pattern.of_rankers(rated) / (popularity + _UNSEEN)[:, None]
    return pattern, np.column_stack([audience, np.log1p(popularity)])


def _raw(rated: csr_array, basis: np.ndarray) -> np.ndarray:
    sizes = np.maximum(np.diff(rated.indptr), 1)
    return np.column_stack([rated @ basis / np.sqrt(sizes)[:, None], np.log(sizes)])


def _directions(rated: csr_array, popularity: np.ndarray, count: int) -> np.ndarray:
    """By subspace iteration on the table, with heavy raters and popular items weighted down."""
    by_item, by_ranker = (popularity[:, None] + 1.0) ** -0.25, 1.0 / np.diff(rated.indptr)[:, None]
    basis = np.random.default_rng(0).standard_normal((len(popularity), count + _SPARE))
    for _ in range(_POWER_STEPS):
        basis = orthogonal(by_item * (rated.T @ (by_ranker * (rated @ (by_item * basis)))))[0]
        basis /= np.sqrt(np.square(basis).sum(axis=0))
    return by_item * basis[:, :count]


def orthogonal(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix rotated to orthogonal columns, longest first and without those of no length, and the rotation.

    `einsum` adds in one order, where a matrix product's may depend on the number of threads.
    """
    lengths, rotation = np.linalg.eigh(np.einsum("ia,ib->ab", matrix, matrix))
    rotation = rotation[:, lengths > 1e-12 * lengths.max(initial=0)][:, ::-1]
    return np.einsum("ia,ab->ib", matrix, rotation), rotation
