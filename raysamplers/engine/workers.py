"""The objects that workers hold: whole chains, a node's rankers, or some clusters."""

import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.clock import Stretches
from raysamplers.engine.contract import Arrays, Block, Sampler
from raysamplers.engine.plan import blocks_of


def copied(arrays: Arrays) -> Arrays:
    """A deep, writable copy."""
    return {name: np.array(values, order="C") for name, values in arrays.items()}


def joined(parts: list[Arrays], axis: int = 0) -> Arrays:
    """The parts' arrays joined along an axis, as a writable copy."""
    if len(parts) == 1:
        return copied(parts[0])
    return {name: np.concatenate([part[name] for part in parts], axis) for name in parts[0]}


def dealt(states: list[Arrays], sizes: list[dict[str, int]]) -> Iterator[list[Arrays]]:
    """Each shard's part of every chain's state, given the lengths of the shards' arrays."""
    used: Counter[str] = Counter()
    for own in sizes:
        yield [
            {name: chain[name][used[name] : used[name] + size] for name, size in own.items()}
            for chain in states
        ]
        used.update(own)


def sent(sampler: Sampler, parameters: Arrays) -> Arrays:
    """The parameters that the rankers' half reads."""
    return {name: values for name, values in parameters.items() if name not in sampler.unsent}


def empty_draws(sampler: Sampler, parameters: Arrays, *shape: int) -> Arrays:
    """Room for draws of the recorded parameters."""
    return {
        name: np.zeros(shape + parameters[name].shape, parameters[name].dtype) for name in sampler.recorded
    }


def advanced(
    sampler: Sampler, state: tuple[Block, Arrays, int], first_sweep: int, slots: np.ndarray, pace: Stretches
) -> Arrays:
    """The draws of `Sampler.advance` for a block, its parameters and its chain. It can end early: see `clock.check`."""
    draws = empty_draws(sampler, state[1], int(slots.max(initial=-1)) + 1)
    for stretch in pace.over(len(slots)):
        own = slots[stretch.start : stretch.stop]
        kept = own[own >= 0]
        low, high = (kept[0], kept[-1] + 1) if len(kept) else (0, 0)
        room = {name: values[low:high] for name, values in draws.items()}
        sampler.advance(*state, first_sweep + stretch.start, np.maximum(own - low, -1), room)
    return draws


class Shard:
    """Some of the rankers, in some of the chains."""

    def __init__(self, sampler: Sampler, rankers: Rankings, first: int, starts: dict[int, Arrays]) -> None:
        self.sampler = sampler
        self.parameters = {chain: copied(start) for chain, start in starts.items()}
        observed = sampler.observe(rankers, first)
        self.blocks = {
            chain: sampler.block(observed, chain, start) for chain, start in self.parameters.items()
        }

    def sizes(self) -> dict[str, int]:
        """The length of each state array, by which a saved state is dealt out to the shards."""
        return {name: len(values) for name, values in next(iter(self.blocks.values())).state.items()}

    def load(self, states: list[Arrays]) -> None:
        """Takes over saved states, one per chain."""
        for block, state in zip(self.blocks.values(), states, strict=True):
            block.load(state)

    def states(self) -> list[Arrays]:
        """The rankers' state in each chain."""
        return [copied(block.state) for block in self.blocks.values()]


class Chains(Shard):
    """All of the rankers and clusters, in some of the chains."""

    @cached_property
    def pace(self) -> Stretches:
        return Stretches()

    def advance(self, first_sweep: int, slots: np.ndarray) -> list[Arrays]:
        """Runs one sweep per slot and returns each chain's new draws."""
        return [
            advanced(self.sampler, (self.blocks[chain], parameters, chain), first_sweep, slots, self.pace)
            for chain, parameters in self.parameters.items()
        ]

    def current(self) -> list[Arrays]:
        """Each chain's parameters."""
        return [copied(parameters) for parameters in self.parameters.values()]


class Rankers:
    """One node's rankers in all chains. Its threads take blocks from one queue, and one message serves all."""

    def __init__(
        self, sampler: Sampler, rankers: Rankings, first: int, starts: dict[int, Arrays], threads: int
    ) -> None:
        self.sampler, self.chains, self.seconds = sampler, list(starts), 0.0
        self._map: Any = ThreadPoolExecutor(threads, "raysamplers").map if threads > 1 else map

        starts = {chain: sent(sampler, start) for chain, start in starts.items()}

        def build(rows: range) -> Shard:
            own = rankers if len(rows) == rankers.n_rows else rankers.take(rows)
            return Shard(sampler, own, first + rows.start, starts)

        self.shards = list(self._map(build, blocks_of(sampler.seconds(rankers), threads, len(starts))))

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

    def update(self, sweep: int, groups: list[slice], *parameters: list[Arrays]) -> list[list[list[Arrays]]]:
        """Takes each group of clusters' parameters and returns, for each group and chain, a list of statistics."""
        began, sampler = time.perf_counter(), self.sampler
        whole = [joined([group[chain] for group in parameters]) for chain in self.chains]
        found = self._statistics(whole, sweep)

        def message(chain: int) -> list[list[Arrays]]:
            parts = sampler.combine(found[chain]) if len(self.shards) > 1 else found[chain]
            if sampler.n_clusters == 1:
                return [parts]
            return [[sampler.share(part, group) for part in parts] for group in groups]

        messages = [list(group) for group in zip(*self._map(message, self.chains), strict=True)]
        self.seconds += time.perf_counter() - began
        return messages

    def _statistics(self, parameters: list[Arrays], sweep: int) -> list[list[Arrays]]:
        """The rankers' half: for each chain, the statistics of each block."""
        tasks = [(shard.blocks[chain], parameters[chain]) for shard in self.shards for chain in self.chains]
        # A block may change the parameters that it is given, as one that jumps does.
        found = list(
            self._map(lambda task: task[0].update(copied(sent(self.sampler, task[1])), sweep), tasks)
        )
        return [found[chain :: len(self.chains)] for chain in self.chains]

    def take_seconds(self) -> float:
        """The time spent in sweeps since the last call."""
        seconds, self.seconds = self.seconds, 0.0
        return seconds


class Node(Rankers):
    """All of the rankers and clusters on one node, whose threads share both halves. No messages are needed."""

    def __init__(self, sampler: Sampler, rankers: Rankings, starts: dict[int, Arrays], threads: int) -> None:
        super().__init__(sampler, rankers, 0, starts, threads)
        self.parameters = [copied(start) for start in starts.values()]

    def advance(self, first_sweep: int, slots: np.ndarray) -> list[Arrays]:
        """Runs one sweep per slot and returns each chain's new draws."""
        draws = [empty_draws(self.sampler, own, int(slots.max()) + 1) for own in self.parameters]

        def finish(sweep: int, slot: int, chain: int, statistics: list[Arrays]) -> None:
            self.sampler.update_clusters(self.parameters[chain], statistics, chain, 0, sweep)
            for name, values in draws[chain].items() if slot >= 0 else ():
                values[slot] = self.parameters[chain][name]

        for sweep, slot in enumerate(slots, first_sweep):
            list(
                self._map(partial(finish, sweep, slot), self.chains, self._statistics(self.parameters, sweep))
            )
        return draws

    def current(self) -> list[Arrays]:
        """Each chain's parameters."""
        return [copied(parameters) for parameters in self.parameters]


class Clusters:
    """Some of the clusters, in all chains."""

    def __init__(self, sampler: Sampler, first: int, parameters: list[Arrays]) -> None:
        self.sampler, self.first = sampler, first
        self.parameters = [copied(chain) for chain in parameters]
        self.draws: list[list[Arrays]] = [[] for _ in parameters]

    def update(self, sweep: int, keep: bool, *statistics: list[list[Arrays]]) -> list[Arrays]:
        """Takes each node's statistics and returns every chain's new parameters."""
        for chain, parameters in enumerate(self.parameters):
            shards = [part for node in statistics for part in node[chain]]
            self.sampler.update_clusters(parameters, shards, chain, self.first, sweep)
            if keep:
                self.draws[chain].append(
                    {name: parameters[name][None].copy() for name in self.sampler.recorded}
                )
        return [sent(self.sampler, parameters) for parameters in self.parameters]

    def current(self) -> list[Arrays]:
        """Each chain's parameters."""
        return [copied(parameters) for parameters in self.parameters]

    def take_draws(self) -> list[Arrays]:
        """Each chain's draws since the last call."""
        draws, self.draws = self.draws, [[] for _ in self.draws]
        return [
            joined(kept) if kept else empty_draws(self.sampler, parameters, 0)
            for kept, parameters in zip(draws, self.parameters, strict=True)
        ]
