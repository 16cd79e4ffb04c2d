"""The objects that workers hold: whole chains, a shard's rankers, or some clusters."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Sampler


def copied(arrays: Arrays) -> Arrays:
    """A deep, writable copy."""
    return {name: np.array(values, order="C") for name, values in arrays.items()}


def joined(parts: list[Arrays], axis: int = 0) -> Arrays:
    """The parts' arrays joined along an axis, as a writable copy."""
    if len(parts) == 1:
        return copied(parts[0])
    return {name: np.concatenate([part[name] for part in parts], axis) for name in parts[0]}


def empty_draws(sampler: Sampler, parameters: Arrays, *shape: int) -> Arrays:
    """Room for draws of the recorded parameters."""
    return {
        name: np.zeros(shape + parameters[name].shape, parameters[name].dtype) for name in sampler.recorded
    }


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

    def advance(self, first_sweep: int, slots: np.ndarray) -> list[Arrays]:
        """Runs one sweep per slot and returns each chain's new draws."""
        slots, results = np.array(slots), []
        for chain, parameters in self.parameters.items():
            results.append(empty_draws(self.sampler, parameters, int(slots.max()) + 1))
            self.sampler.advance(self.blocks[chain], parameters, chain, first_sweep, slots, results[-1])
        return results

    def current(self) -> list[Arrays]:
        """Each chain's parameters."""
        return [copied(parameters) for parameters in self.parameters.values()]


class Rankers(Shard):
    """One shard in all chains. One message serves every chain, which spreads its cost."""

    def update(self, sweep: int, groups: list[slice], *parameters: list[Arrays]) -> list[list[Arrays]]:
        """Takes each group of clusters' parameters and returns, for each group, every chain's statistics."""
        statistics = [
            block.update(joined([group[chain] for group in parameters]), sweep)
            for chain, block in self.blocks.items()
        ]
        if self.sampler.n_clusters == 1:
            return [statistics]
        return [[self.sampler.share(values, group) for values in statistics] for group in groups]


class Clusters:
    """Some of the clusters, in all chains."""

    def __init__(self, sampler: Sampler, first: int, parameters: list[Arrays]) -> None:
        self.sampler, self.first = sampler, first
        self.parameters = [copied(chain) for chain in parameters]
        self.draws: list[list[Arrays]] = [[] for _ in parameters]

    def update(self, sweep: int, keep: bool, *statistics: list[Arrays]) -> list[Arrays]:
        """Takes each shard's statistics and returns every chain's new parameters."""
        for chain, parameters in enumerate(self.parameters):
            shards = [shard[chain] for shard in statistics]
            self.sampler.update_clusters(parameters, shards, chain, self.first, sweep)
            if keep:
                self.draws[chain].append(
                    {name: parameters[name][None].copy() for name in self.sampler.recorded}
                )
        return self.parameters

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
