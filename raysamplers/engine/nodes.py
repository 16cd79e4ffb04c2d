"""A node of a sharded run. Nodes form a tree: parameters go down it, and statistics are added up on the way back."""

import pickle
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.backends import Worker
from raysamplers.engine.contract import Arrays, Sampler
from raysamplers.engine.plan import blocks_of
from raysamplers.engine.workers import Shard, copied, dealt, empty_draws, joined, sent

_ADDED_AT_ONCE = 6  # blocks' statistics, by one thread


class Node:
    """Some rankers in some chains, cut into blocks for the node's threads. The root holds the clusters too."""

    def __init__(
        self, sampler: Sampler, rankers: Rankings, first: int, starts: dict[int, Arrays], threads: int
    ) -> None:
        self.sampler, self.chains, self.seconds = sampler, list(starts), 0.0
        self.parameters = [copied(start) for start in starts.values()]
        self.children: Sequence[Worker] = []
        self._map: Any = ThreadPoolExecutor(threads, "raysamplers").map if threads > 1 else map
        starts = {chain: sent(sampler, start) for chain, start in starts.items()}

        def build(rows: range) -> Shard:
            own = rankers if len(rows) == rankers.n_rows else rankers.take(rows)
            return Shard(sampler, own, first + rows.start, starts)

        self.shards = list(self._map(build, blocks_of(sampler.seconds(rankers), threads, len(starts))))

    def adopt(self, children: Sequence[Worker]) -> None:
        """Their rankers, and those below them, follow this node's in order."""
        self.children = children

    def sizes(self) -> dict[str, int]:
        """See `Shard.sizes`."""
        sizes = [shard.sizes() for shard in self.shards]
        return {name: sum(own[name] for own in sizes) for name in sizes[0]}

    def load(self, states: list[Arrays]) -> None:
        """Takes over saved states, one per chain."""
        for shard, own in zip(self.shards, dealt(states, [it.sizes() for it in self.shards]), strict=True):
            shard.load(own)

    def states(self) -> list[Arrays]:
        """The rankers' state in each chain."""
        return [joined([shard.blocks[chain].state for shard in self.shards]) for chain in self.chains]

    def current(self) -> list[Arrays]:
        """Of the root: each chain's parameters."""
        return [copied(parameters) for parameters in self.parameters]

    def advance(self, first_sweep: int, slots: np.ndarray) -> list[Arrays]:
        """Of the root: runs one sweep of the whole tree per slot, and returns each chain's new draws."""
        draws = [empty_draws(self.sampler, own, int(slots.max()) + 1) for own in self.parameters]

        def finish(sweep: int, slot: int, at: int, statistics: list[Arrays]) -> None:
            self.sampler.update_clusters(self.parameters[at], statistics, self.chains[at], 0, sweep)
            for name, values in draws[at].items() if slot >= 0 else ():
                values[slot] = self.parameters[at][name]

        for sweep, slot in enumerate(slots, first_sweep):
            found = self._statistics(sweep, [sent(self.sampler, own) for own in self.parameters])
            list(self._map(partial(finish, sweep, slot), range(len(found)), found))
        return draws

    def report(self, sweep: int, parameters: bytes) -> bytes:
        """Of any other node: the rankers' half, here and below. Returns a message for each chain.

        Both ways they go pickled, since Ray spends far longer on each small array.
        """

        def message(parts: list[Arrays]) -> list[Arrays]:
            return [*map(self.sampler.to_send, self.sampler.combine(parts) if len(parts) > 1 else parts)]

        return pickle.dumps(list(self._map(message, self._statistics(sweep, pickle.loads(parameters)))), 5)

    def _statistics(self, sweep: int, parameters: list[Arrays]) -> list[list[Arrays]]:
        """For each chain, a list of statistics in the rankers' order."""
        message = pickle.dumps(parameters, 5) if self.children else b""
        asked = [child.submit("report", sweep, message) for child in self.children]
        began, count = time.perf_counter(), len(self.chains)
        tasks = [
            (it.blocks[chain], own)
            for it in self.shards
            for chain, own in zip(self.chains, parameters, strict=True)
        ]
        # A block may change the parameters that it is given, as one that jumps does.
        found = list(self._map(lambda task: task[0].update(copied(task[1]), sweep), tasks))
        parts = [found[at::count] for at in range(count)]
        if len(self.shards) > _ADDED_AT_ONCE:
            firsts = range(0, len(self.shards), _ADDED_AT_ONCE)
            sums = [
                self._map(self.sampler.combine, [own[k : k + _ADDED_AT_ONCE] for k in firsts])
                for own in parts
            ]
            parts = [[part for some in own for part in some] for own in sums]
        self.seconds += time.perf_counter() - began
        for child, reply in zip(self.children, asked, strict=True):
            for own, more in zip(parts, pickle.loads(child.result(reply)), strict=True):
                own += more
        return parts

    def take_seconds(self) -> float:
        """The time spent on this node's own rankers since the last call."""
        seconds, self.seconds = self.seconds, 0.0
        return seconds
