"""The posterior of the lists' strengths and of the effects' law, with every item's own effect summed out.

Among thousands of items a rank all but fixes a score: it is that quantile of all the study's scores. Items are then
independent, and those that nobody listed are one pattern with a count. The parameters are the log odds of the relevant
share, the log of the effects' spread, and the log of each list's strength.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import expit, ndtr, ndtri

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import universe_of

_BAND = 1.2  # ranks within this factor of each other count as tied
_NODES = np.linspace(-2.5, 2.5, 11)  # the logs of the effects, in units of their spread
_MASSES = np.exp(-0.5 * _NODES**2) / np.exp(-0.5 * _NODES**2).sum()
_POINTS = np.linspace(0, 1, 100)  # at which a study's quantiles are tabulated
_MOST_RELEVANT = 0.5
# The mean and the standard deviation of each log's normal prior. That of the share is for a third of a usual list.
_SHARE_SD, _SPREAD, _STRENGTH = 2.0, (math.log(0.35), 0.5), (math.log(2.0), 1.0)


@dataclass(frozen=True)
class Density:
    """A *band* is a run of ranks in one list. Its last holds all that it leaves out."""

    edges: np.ndarray  # (list, band + 1): the share of the universe that is ranked above each
    patterns: sparse.csr_array  # (pattern, list and band): the listed bands of some items
    unlisted: np.ndarray  # per list: its last band's place among those
    lists: np.ndarray  # per list: its count
    counts: np.ndarray  # per pattern: its items
    of_item: np.ndarray  # each listed item's pattern
    prior: np.ndarray  # (2, parameter): means and standard deviations

    @classmethod
    def of(cls, data: Rankings) -> "Density":
        """For top lists. Without a universe, the items are all that there are."""
        entries, total, sizes = data.entries, universe_of(data) or data.n_items, np.diff(data.entries.start)
        row = np.arange(data.n_rows).repeat(sizes)
        level = np.log1p(entries.place) // math.log(_BAND)
        opens = (np.diff(row, prepend=-1) > 0) | (np.diff(level, prepend=-1) > 0)
        bands = np.bincount(row[opens], minlength=data.n_rows)
        band, width = np.cumsum(opens) - 1 - (np.cumsum(bands) - bands)[row], bands.max() + 1
        edges = np.where(np.arange(width + 1) > bands[:, None], total, sizes[:, None])
        edges[row[opens], band[opens]] = entries.place[opens]
        table = sparse.csr_array(
            (np.ones(len(row)), (entries.item, row * width + band)), (data.n_items + 1, data.n_rows * width)
        )
        keys = np.array([own.tobytes() for own in np.split(table.indices, table.indptr[1:-1])], object)
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        counts = np.bincount(pattern, np.append(np.ones(data.n_items), total - data.n_items))
        share = min(np.median(sizes) / 3 / total, 0.1) / _MOST_RELEVANT
        prior = np.array([(math.log(share / (1 - share)), _SHARE_SD), _SPREAD, *[_STRENGTH] * data.n_rows]).T
        unlisted = np.arange(data.n_rows) * width + bands
        return cls(
            edges / total, table[first], unlisted, entries.count.astype(float), counts, pattern[:-1], prior
        )

    @staticmethod
    def effects(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The possible effects, of which the first is none, and their prior probabilities."""
        share = _MOST_RELEVANT * expit(point[0])
        return np.append(0, np.exp(math.exp(point[1]) * _NODES)), np.append(1 - share, share * _MASSES)

    def log_joint(self, point: np.ndarray) -> np.ndarray:
        """(pattern, effect): the log probability of both, less that of the pattern were the lists independent."""
        effect, mass = self.effects(point)
        mean = np.exp(point[2:, None]) * effect
        # Each study's scores have their quantiles where its own mixture has them.
        grid = np.sinh(np.arcsinh(-6) + (np.arcsinh(mean[:, -1:] + 6) - np.arcsinh(-6)) * _POINTS)
        normal = -ndtri(np.clip(ndtr(mean[:, None] - grid[:, :, None]) @ mass, 1e-300, 1 - 1e-16))
        cuts = np.array([np.interp(*own) for own in zip(-ndtri(self.edges), normal, grid, strict=True)])
        cuts[self.edges == 0], cuts[self.edges == 1] = np.inf, -np.inf
        chance = np.maximum(np.diff(ndtr(mean[:, None] - cuts[:, :, None]), axis=1), 1e-200)
        logs = (np.log(chance / (chance @ mass)[:, :, None]) * self.lists[:, None, None]).reshape(
            -1, len(effect)
        )
        absent = logs[self.unlisted]
        return np.asarray(
            self.patterns @ (logs - absent.repeat(chance.shape[1], axis=0))
            + absent.sum(axis=0)
            + np.log(mass)
        )

    def __call__(self, point: np.ndarray) -> float:
        """The log posterior, up to a constant."""
        if np.abs(standard := (point - self.prior[0]) / self.prior[1]).max() > 6:
            return -math.inf
        joint = self.log_joint(point)
        top = joint.max(axis=1)
        return float(
            (self.counts * (top + np.log(np.exp(joint - top[:, None]).sum(axis=1)))).sum()
            - 0.5 * (standard**2).sum()
        )
