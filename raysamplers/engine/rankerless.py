"""The base for samplers that sum the rankers out, so that a sweep is the clusters' half alone."""

from abc import abstractmethod

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Block, Sampler
from raysamplers.engine.workers import empty_draws


class _NoRankers(Block):
    def __init__(self) -> None:
        self.state = {}

    def update(self, parameters: Arrays, sweep: int) -> Arrays:
        return {}


class RankerlessSampler(Sampler):
    """It holds a summary of the data. Shards have nothing to do, but are allowed."""

    @abstractmethod
    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        """Runs one sweep per slot."""

    def observe(self, rankers: Rankings, first: int) -> None:
        return None

    def block(self, observed: None, chain: int, parameters: Arrays) -> Block:
        return _NoRankers()

    def update_clusters(
        self, parameters: Arrays, statistics: list[Arrays], chain: int, first: int, sweep: int
    ) -> None:
        self.advance(
            _NoRankers(), parameters, chain, sweep, np.zeros(1, np.int64), empty_draws(self, parameters, 1)
        )

    def seconds(self, rankers: Rankings) -> np.ndarray:
        return np.full(rankers.n_rows, 1e-15)

    def memory(self, rankers: Rankings) -> float:
        return 0.0
