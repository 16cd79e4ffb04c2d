"""Three ways to lay a run out over workers. All start from a snapshot and can return to one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from raysamplers.engine import workers
from raysamplers.engine.backends import Backend, Worker
from raysamplers.engine.contract import Arrays, Job, Snapshot
from raysamplers.engine.plan import split
from raysamplers.engine.session import describe
from raysamplers.text import counted

_MEASURED_SECONDS = 2.0  # of sweeps, before speeds are trusted
_UNEVEN = 1.15


class WholeChains:
    """Each worker runs whole chains in compiled code."""

    longest = 1_000_000  # sweeps in one call

    def __init__(self, job: Job, snapshot: Snapshot, backend: Backend) -> None:
        chains = len(snapshot.parameters)
        self.backend, self.workers = backend, backend.hire(backend.cpus(chains))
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


class OneNode(WholeChains):
    """One worker runs all chains, and its threads share the rankers."""

    def __init__(self, job: Job, snapshot: Snapshot, backend: Backend, worker: Worker) -> None:
        self.backend, self.workers, starts = backend, [worker], dict(enumerate(snapshot.parameters))
        self.plan = _in_shards(snapshot, backend, self.workers)
        backend.gather([worker.hold(workers.Node, job.sampler, job.rankers, starts, worker.threads)])
        if snapshot.rankers is not None:
            backend.gather([worker.submit("load", snapshot.rankers)])


def sharded(
    job: Job, snapshot: Snapshot, backend: Backend, shards: int, speeds: dict[str, float]
) -> "OneNode | Sharded":
    """The layout that splits the rankers over so many CPUs."""
    if backend.nodes(shards) > 1:
        return Sharded(job, snapshot, backend, shards, speeds)
    return OneNode(job, snapshot, backend, backend.hire(shards, together=True)[0])


def _in_shards(snapshot: Snapshot, backend: Backend, hired: Sequence[Worker]) -> str:
    shards = counted(sum(worker.threads for worker in hired), "shard")
    return f"{counted(len(snapshot.parameters), 'chain')} in {shards} on {describe(backend, hired)}"


class Sharded:
    """The nodes' ranker workers and the cluster workers pass futures; the driver only queues the sweeps."""

    longest = 200

    def __init__(
        self,
        job: Job,
        snapshot: Snapshot,
        backend: Backend,
        shards: int,
        speeds: dict[str, float],
    ) -> None:
        """`speeds` has each node's for one CPU, as far as it is known. They are measured again, in place."""
        sampler, self.backend, self.speeds = job.sampler, backend, speeds
        # A message costs more than most clusters' updates, so there is one cluster worker to two shards at most.
        groups = split(np.ones(sampler.n_clusters), min(sampler.n_clusters, (shards + 1) // 2))
        self.groups = [slice(group.start, group.stop) for group in groups]
        hired = backend.hire(shards, len(groups), together=True)
        self.rankers, self.clusters = hired[: -len(groups)], hired[-len(groups) :]
        self.plan = (
            f"{_in_shards(snapshot, backend, self.rankers)}, with {counted(len(groups), 'cluster worker')}"
        )
        starts, ready = dict(enumerate(snapshot.parameters)), []
        self.shares = np.array(
            [worker.threads * self.speeds.get(worker.node, 1.0) for worker in self.rankers]
        )
        for worker, rows in zip(
            self.rankers, split(sampler.seconds(job.rankers), list(self.shares)), strict=True
        ):
            own_rows = job.rankers.take(rows), rows.start
            ready.append(worker.hold(workers.Rankers, sampler, *own_rows, starts, worker.threads))
        for worker, group in zip(self.clusters, self.groups, strict=True):
            own = snapshot.parameters
            if len(groups) > 1:
                own = [{name: values[group] for name, values in chain.items()} for chain in own]
            ready.append(worker.hold(workers.Clusters, sampler, group.start, own))
        backend.gather(ready)
        if snapshot.rankers is not None:
            states = workers.dealt(snapshot.rankers, self._ask(self.rankers, "sizes"))
            backend.gather(
                [worker.submit("load", own) for worker, own in zip(self.rankers, states, strict=True)]
            )
        self._busy: np.ndarray | None = None
        self.parameters = [worker.submit("current") for worker in self.clusters]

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
        if self._busy is None:  # the first sweep may have waited for the compiler
            self._busy = np.zeros(len(self._ask(self.rankers, "take_seconds")))
        return self._by_chain(self.backend.gather(draws), axis=1)

    def snapshot(self, sweep: int, draws: Arrays) -> Snapshot:
        """The state of the run."""
        parameters = self._by_chain(self._ask(self.clusters, "current"))
        return Snapshot(sweep, parameters, self._by_chain(self._ask(self.rankers, "states")), draws)

    def is_uneven(self) -> bool:
        """Whether a sweep would be clearly quicker with the rankers dealt out by the nodes' measured speeds."""
        if self._busy is None:
            return False
        self._busy += self._ask(self.rankers, "take_seconds")
        if self._busy.max() < _MEASURED_SECONDS:
            return False
        busy, self._busy = self._busy, np.zeros(len(self.rankers))
        rates = self.shares / busy
        if busy.max() < _UNEVEN * self.shares.sum() / rates.sum():
            return False
        speeds = rates / [worker.threads for worker in self.rankers]
        self.speeds.update(zip((worker.node for worker in self.rankers), speeds / speeds.mean(), strict=True))
        return True

    def _ask(self, whom: Any, method: str) -> list[Any]:
        return self.backend.gather([worker.submit(method) for worker in whom])

    @staticmethod
    def _by_chain(replies: list[list[Arrays]], axis: int = 0) -> list[Arrays]:
        return [workers.joined(list(parts), axis) for parts in zip(*replies, strict=True)]
