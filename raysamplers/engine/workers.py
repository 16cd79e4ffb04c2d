"""Chains as a worker holds them: whole, or for a shard of the rankers."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.clock import Stretches
from raysamplers.engine.contract import Arrays, Block, Sampler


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
