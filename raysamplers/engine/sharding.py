"""Two ways to lay a run out over workers. Both start from a snapshot and can return to one."""

from collections import Counter
from typing import Any

import numpy as np

from raysamplers.engine import workers
from raysamplers.engine.backends import Backend
from raysamplers.engine.contract import Arrays, Job, Snapshot
from raysamplers.engine.plan import split
from raysamplers.engine.session import describe
from raysamplers.text import counted


class WholeChains:
    """Each worker runs whole chains in compiled code."""

    longest = 1_000_000  # sweeps in one call

    def __init__(self, job: Job, snapshot: Snapshot, backend: Backend) -> None:
        chains = len(snapshot.parameters)
        self.backend, self.workers = backend, backend.hire(min(chains, backend.cpus()))
        self.plan = f"{counted(chains, 'whole chain')} on {describe(backend, self.workers)}"
        ready = []
        for worker, own in zip(self.workers, split(np.ones(chains), len(self.workers)), strict=True):
            starts = {chain: snapshot.parameters[chain] for chain in own}
            ready.append(worker.hold(workers.Chains, job.sampler, job.rankers, 0, starts))
            if snapshot.rankers is not None:
                ready.append(worker.submit("load", [snapshot.rankers[chain] for chain in own]))
        backend.gather(ready)

    def advance(self, first_sweep: int, slots: np.ndarray) -> list[Arrays]:
        """Runs one sweep per slot and returns each chain's new draws."""
        return self._ask("advance", first_sweep, slots)

    def snapshot(self, sweep: int, draws: Arrays) -> Snapshot:
        """The state of the run."""
        return Snapshot(sweep, self._ask("current"), self._ask("states"), draws)

    def _ask(self, method: str, *arguments: Any) -> list[Arrays]:
        replies = self.backend.gather([worker.submit(method, *arguments) for worker in self.workers])
        return [chain for reply in replies for chain in reply]


class Sharded:
    """Ranker workers and cluster workers pass futures to each other; the driver only queues the sweeps."""

    longest = 200

    def __init__(self, job: Job, snapshot: Snapshot, backend: Backend, shards: int) -> None:
        sampler, self.backend = job.sampler, backend
        # A message costs more than most clusters' updates, so there is one cluster worker to two shards at most.
        groups = split(np.ones(sampler.n_clusters), min(sampler.n_clusters, (shards + 1) // 2))
        self.groups = [slice(group.start, group.stop) for group in groups]
        hired = backend.hire(shards, len(groups))
        self.rankers, self.clusters = hired[:shards], hired[shards:]
        self.plan = (
            f"{counted(len(snapshot.parameters), 'chain')} in {counted(shards, 'shard')} on "
            f"{describe(backend, self.rankers)}, with {counted(len(groups), 'cluster worker')}"
        )
        starts, ready = dict(enumerate(snapshot.parameters)), []
        for worker, rows in zip(self.rankers, split(sampler.seconds(job.rankers), shards), strict=True):
            ready.append(worker.hold(workers.Rankers, sampler, job.rankers.take(rows), rows.start, starts))
        for worker, group in zip(self.clusters, self.groups, strict=True):
            own = snapshot.parameters
            if len(groups) > 1:
                own = [{name: values[group] for name, values in chain.items()} for chain in own]
            ready.append(worker.hold(workers.Clusters, sampler, group.start, own))
        backend.gather(ready)
        if snapshot.rankers is not None:
            self._load(snapshot.rankers)
        self.parameters = [worker.submit("current") for worker in self.clusters]

    def _load(self, states: list[Arrays]) -> None:
        used: Counter[str] = Counter()
        ready = []
        for worker, sizes in zip(self.rankers, self._ask(self.rankers, "sizes"), strict=True):
            own = {name: slice(used[name], used[name] + size) for name, size in sizes.items()}
            ready.append(
                worker.submit("load", [{name: chain[name][own[name]] for name in own} for chain in states])
            )
            used.update(sizes)
        self.backend.gather(ready)

    def advance(self, first_sweep: int, slots: np.ndarray) -> list[Arrays]:
        """Runs one sweep per slot and returns each chain's new draws."""
        for sweep, slot in enumerate(slots, first_sweep):
            statistics = [
                worker.submit("update", sweep, self.groups, *self.parameters, parts=len(self.groups))
                for worker in self.rankers
            ]
            self.parameters = [
                worker.submit("update", sweep, bool(slot >= 0), *(shard[group] for shard in statistics))
                for group, worker in enumerate(self.clusters)
            ]
        draws = [worker.submit("take_draws") for worker in self.clusters]
        # A failure anywhere above reaches the last parameters, but not a call that does not depend on them.
        self.backend.gather(self.parameters)
        return self._by_chain(self.backend.gather(draws), axis=1)

    def snapshot(self, sweep: int, draws: Arrays) -> Snapshot:
        """The state of the run."""
        parameters = self._by_chain(self._ask(self.clusters, "current"))
        return Snapshot(sweep, parameters, self._by_chain(self._ask(self.rankers, "states")), draws)

    def _ask(self, whom: Any, method: str) -> list[Any]:
        return self.backend.gather([worker.submit(method) for worker in whom])

    @staticmethod
    def _by_chain(replies: list[list[Arrays]], axis: int = 0) -> list[Arrays]:
        return [workers.joined(list(parts), axis) for parts in zip(*replies, strict=True)]
