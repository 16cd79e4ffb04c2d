"""What a family tells the search for modes, and what follows from that alone."""

import functools
import itertools
from abc import ABC, abstractmethod

import numpy as np

from raysamplers.families.shared.mixture.posterior import TINY, Tally, information, mixed, responses

_NUDGE = 3e-4  # in x, for derivatives


class Density(ABC):
    """The law of the distinct answers in one cluster. Searches share it between threads, so it keeps no state."""

    tally: Tally
    items: int  # the length of an order; 0 if a cluster is its x alone

    @abstractmethod
    def chances(self, rho: np.ndarray, x: np.ndarray) -> np.ndarray:
        """(row, answer): a kernel around `fill_each`."""

    @abstractmethod
    def log_prior(self, x: np.ndarray) -> float:
        """The family's routine."""

    @abstractmethod
    def around(self, answer: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The order and x of a loose cluster in which this answer is likely."""

    @abstractmethod
    def vague(self, x: np.ndarray) -> np.ndarray:
        """An x at which all answers are nearly alike, given every cluster's."""

    def weigh(self, point: np.ndarray, c: int, trials: np.ndarray, others: np.ndarray) -> np.ndarray:
        """A kernel around `weigh_orders`, if clusters have orders."""
        raise NotImplementedError

    def at(self, rho: np.ndarray, point: np.ndarray) -> np.ndarray:
        """(cluster, answer) probabilities."""
        return self.chances(rho, np.ascontiguousarray(point[:, :-1]))

    def log_likelihood(self, rho: np.ndarray, point: np.ndarray) -> float:
        """Of all the answers."""
        return mixed(self.tally, self.at(rho, point), point, -1)[1]

    def memberships(self, rho: np.ndarray, point: np.ndarray) -> np.ndarray:
        """(cluster, answer) probabilities of the label."""
        shares = (self.at(rho, point) + TINY) * np.exp(point[:, -1:] - point[:, -1].max())
        return np.asarray(shares / shares.sum(axis=0))

    def gains(self, rho: np.ndarray, point: np.ndarray, c: int, trials: np.ndarray) -> np.ndarray:
        """The change in the log posterior if cluster c took each order of `trials`, at the same point."""
        others, now = mixed(self.tally, self.at(rho, point), point, c)
        return self.weigh(point, c, trials, others) - now

    def expansion(self, rho: np.ndarray, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log posterior, with its gradient and minus its Hessian in the flattened point."""
        (count, size), tally, weight = point.shape, self.tally, np.exp(point[:, -1])
        offsets, first, second = _stencil(size - 1)
        x = (point[:, None, :-1] + offsets).reshape(-1, size - 1)
        priors = np.array([self.log_prior(own) for own in x]).reshape(count, -1)
        if not np.isfinite(priors).all():
            return -np.inf, np.zeros(point.size), np.eye(point.size)
        chances = self.chances(rho.repeat(len(offsets), axis=0), x)
        own = chances.reshape(count, len(offsets), -1)
        total, value = mixed(tally, np.ascontiguousarray(own[:, 0]), point, -1)
        sums = weight[:, None] * responses(tally, chances, total).reshape(count, -1)
        # The derivatives of each answer's mixed chance: in x by differences, and in a log weight its own term.
        slopes = np.empty((count, size, len(total)))
        np.subtract(own[:, 1:size], own[:, size : 2 * size - 1], out=slopes[:, :-1])
        slopes[:, :-1] *= weight[:, None, None] / (2 * _NUDGE)
        np.multiply(own[:, 0], weight[:, None], out=slopes[:, -1])
        bend = information(tally, slopes.reshape(point.size, -1), total).reshape(count, size, count, size)
        share, pull = weight / weight.sum(), sums @ first
        free = sums[:, 0] - weight - tally.rankers * share
        for c in range(count):
            bend[c, :-1, c, :-1] -= second @ (sums[c] + priors[c])
            bend[c, :-1, c, -1] -= pull[c]
            bend[c, -1, c, :-1] -= pull[c]
        bend[:, -1, :, -1] -= np.diag(free) + tally.rankers * np.outer(share, share)
        slope = np.column_stack([pull + priors @ first, free + tally.psi])
        value += priors[:, 0].sum() + (tally.psi * point[:, -1] - weight).sum()
        return value, slope.ravel(), bend.reshape(point.size, -1)


@functools.cache
def _stencil(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Offsets of x, and the weights of the values there in the gradient (offset, a) and the Hessian (a, b, offset)."""
    axes, pairs = np.eye(size), list(itertools.combinations(range(size), 2))
    both = [sign * (axes[a] + axes[b]) for a, b in pairs for sign in (1, -1)]
    offsets = np.array([np.zeros(size), *axes, *-axes, *both])
    value = np.eye(len(offsets))
    ahead, behind = value[1 : size + 1], value[size + 1 : 2 * size + 1]
    along = ahead + behind - 2 * value[0]
    second = axes[:, :, None] * along
    for at, (a, b) in enumerate(pairs):
        diagonal = value[2 * (size + at) + 1] + value[2 * (size + at) + 2] - 2 * value[0]
        second[a, b] = second[b, a] = (diagonal - along[a] - along[b]) / 2
    return _NUDGE * offsets, (ahead - behind).T / (2 * _NUDGE), second / _NUDGE**2
