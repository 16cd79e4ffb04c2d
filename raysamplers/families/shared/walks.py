"""Plans the walks of `kernels.imputing`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raysamplers.kernels.imputing import FREE, Walk
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior.results import Selection


class Pace(NamedTuple):
    """How many sweeps a family's latent state needs."""

    burn_in: int
    """After a fresh start."""
    settling: int
    """After a change of draw. Another sample under the same draw takes one."""
    per_draw: int = 1
    """Samples under one draw."""
    longest: int = 2**62
    """Samples between fresh starts, lest a cluster trap the ranker. Each chain's draws begin with one anyway."""


class Walks:
    """The walks for one `Selection`. A walk's `draw` counts among `self.draws`, which may be fewer."""

    def __init__(self, asked: Selection, pace: Pace, shares: np.ndarray | None = None) -> None:
        """With `shares` (chain or 1, row of the data, cluster), rankers are held in each cluster for that share."""
        chains, draws, self.clusters, self.n = asked.results.draws["rho"].shape
        self.draws = replace(asked, size=min(chains * draws, -(-asked.size // pace.per_draw)))
        samples = np.arange(asked.size)
        self.draw, self.pace, self.shares = samples * self.draws.size // asked.size, pace, shares
        self.chain = self.draws.at[0][self.draw]
        fresh = (np.diff(self.chain, prepend=-1) != 0) | (samples % pace.longest == 0)
        self.sweeps = np.where(fresh, 0, np.where(np.diff(self.draw, prepend=0), pace.settling, 1))

    def of(self, rows: np.ndarray) -> Walk:
        """The walk of the rankers in these rows."""
        labels = np.full((len(rows), len(self.draw)), FREE, np.int16)
        if self.shares is not None:
            for chain, shares in enumerate(self.shares):
                at = np.flatnonzero(self.chain % len(self.shares) == chain)
                limits = np.cumsum(shares[rows, :-1], axis=1)
                labels[:, at] = (limits[:, :, None] < (np.arange(len(at)) + 0.5) / max(len(at), 1)).sum(
                    axis=1
                )
        key, rankings = stream_key(self.draws.seed, "predict"), np.empty((*labels.shape, self.n), np.int16)
        ids = np.array(rows, np.int64)
        return Walk(key, self.clusters, self.pace.burn_in, self.draw, self.sweeps, ids, labels, rankings)
