"""The assignment problem, for use inside compiled loops. From Python, use SciPy's solver."""

import math

import numpy as np

from raysamplers.kernels.jit import routine


def assignment_work(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The two work arrays that `assign` needs."""
    return np.zeros((3, size + 1)), np.zeros((3, size + 1), np.int64)


@routine
def assign(cost: np.ndarray, row_of: np.ndarray, reals: np.ndarray, integers: np.ndarray) -> None:
    """Sets `row_of[column]` to the matching of least total cost, by shortest augmenting paths."""
    size = len(cost)
    row_price, column_price, slack = reals[0], reals[1], reals[2]
    owner, came_from, reached = integers[0], integers[1], integers[2]
    for k in range(size + 1):
        row_price[k], column_price[k], owner[k] = 0.0, 0.0, -1
    for row in range(size):
        for k in range(size + 1):
            slack[k], reached[k] = math.inf, 0
        column = size  # a spare column, from which the new row's path starts
        owner[column] = row
        while owner[column] >= 0:
            reached[column] = 1
            at, step, nearest = owner[column], math.inf, 0
            for k in range(size):
                if not reached[k]:
                    reduced = cost[at, k] - row_price[at] - column_price[k]
                    if reduced < slack[k]:
                        slack[k], came_from[k] = reduced, column
                    if slack[k] < step:
                        step, nearest = slack[k], k
            for k in range(size + 1):
                if reached[k]:
                    row_price[owner[k]] += step
                    column_price[k] -= step
                else:
                    slack[k] -= step
            column = nearest
        while column != size:
            owner[column] = owner[came_from[column]]
            column = came_from[column]
    for k in range(size):
        row_of[k] = owner[k]
