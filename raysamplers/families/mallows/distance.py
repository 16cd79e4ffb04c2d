"""`distance`: how far apart two rankings are."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from raysamplers.data.limits import MAX_ITEMS
from raysamplers.errors import InputError
from raysamplers.kernels.distances import distance_matrix
from raysamplers.options import DISTANCES, choice


def distance(a: Any, b: Any, distance: str = "footrule") -> int:
    """The distance between two rankings.

    Args:
        a, b: Each item's rank, from 1, in the same order or as dicts by item.
        distance: "footrule", "spearman", "hamming", "kendall", "cayley" or "ulam".
    """
    metric = DISTANCES.index(choice("distance", distance, DISTANCES))
    if isinstance(a, Mapping) and isinstance(b, Mapping) and a.keys() == b.keys():
        a, b = list(a.values()), [b[item] for item in a]
    first, second = _ranking("a", a), _ranking("b", b)
    if first.shape != second.shape:
        raise InputError(f"a ranks {first.size} items and b ranks {second.size}. Give both the same items.")
    return int(distance_matrix(metric, first, second)[0, 0])


def _ranking(name: str, ranks: Any) -> np.ndarray:
    values = np.asarray(ranks)
    shaped = values.ndim == 1 and values.dtype.kind in "iuf" and len(values) <= MAX_ITEMS
    if not shaped or (np.sort(values) != np.arange(1, len(values) + 1)).any():
        raise InputError(f"{name} must give each item's rank, using every whole number from 1 to n once.")
    return values[None].astype(np.int16) - 1
