"""Two ways to lay a run out over workers. Both start from a snapshot and can return to one."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from raysamplers.engine import workers
from raysamplers.engine.backends import Backend, Worker
from raysamplers.engine.contract import Arrays, Job, Snapshot
from raysamplers.engine.nodes import Node
from raysamplers.engine.plan import split, teams_of, tree_of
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


class Sharded:
    """Each team of nodes has chains of its own, and splits their rankers. Its root runs the sweeps."""

    longest = WholeChains.longest

    def __init__(
        self, job: Job, snapshot: Snapshot, backend: Backend, shards: int, speeds: dict[str, float]
    ) -> None:
        """`speeds` has each node's for one CPU, as far as it is known. They are measured again, in place."""
        self.backend, self.speeds, chains = backend, speeds, len(snapshot.parameters)
        hired = backend.hire(shards, together=True)
        teams = teams_of([self._power(worker) for worker in hired], chains)
        self.teams = [[hired[at] for at in team] for team in teams]
        self.workers = [worker for team in self.teams for worker in team]
        self.plan = f"{counted(chains, 'chain')} in {counted(sum(it.threads for it in hired), 'shard')}"
        self.plan += f" on {describe(backend, hired)}" + f", as {len(teams)} teams" * (len(teams) > 1)
        shares = list(zip(self.teams, split(np.ones(chains), len(teams)), strict=True))
        backend.gather([future for team, own in shares for future in self._build(job, snapshot, team, own)])
        if snapshot.rankers is not None:
            for team, own in shares:
                self._load(team, snapshot.rankers[own.start : own.stop])
        self._busy: np.ndarray | None = None

    def _power(self, worker: Worker) -> float:
        return worker.threads * self.speeds.get(worker.node, 1.0)

    def _build(self, job: Job, snapshot: Snapshot, team: list[Worker], chains: range) -> Iterator[Any]:
        """Deals out the rankers, and links the nodes."""
        shares = split(job.sampler.seconds(job.rankers), [*map(self._power, team)])
        starts = {chain: snapshot.parameters[chain] for chain in chains}
        for worker, rows in zip(team, shares, strict=True):
            rankers = job.rankers if len(team) == 1 else job.rankers.take(rows)
            yield worker.hold(Node, job.sampler, rankers, rows.start, starts, worker.threads)
            starts = {chain: workers.sent(job.sampler, start) for chain, start in starts.items()}
        for parent, children in tree_of(range(len(team))):
            yield team[parent].submit("adopt", [team[child] for child in children])

    def _load(self, team: list[Worker], states: list[Arrays]) -> None:
        parts = workers.dealt(states, self._ask(team, "sizes"))
        self.backend.gather([worker.submit("load", part) for worker, part in zip(team, parts, strict=True)])

    def advance(self, first_sweep: int, slots: np.ndarray) -> list[Arrays]:
        """Runs one sweep per slot and returns each chain's new draws."""
        draws = self._ask([team[0] for team in self.teams], "advance", first_sweep, slots)
        if self._busy is None:  # the first sweep may have waited for the compiler
            self._busy = np.zeros(len(self._ask(self.workers, "take_seconds")))
        return [chain for team in draws for chain in team]

    def snapshot(self, sweep: int, draws: Arrays) -> Snapshot:
        """The state of the run."""
        parameters = self._ask([team[0] for team in self.teams], "current")
        states = [zip(*self._ask(team, "states"), strict=True) for team in self.teams]
        rankers = [workers.joined(list(parts)) for team in states for parts in team]
        return Snapshot(sweep, [chain for team in parameters for chain in team], rankers, draws)

    def is_uneven(self) -> bool:
        """Whether a sweep would be clearly quicker with the rankers dealt out by the nodes' measured speeds."""
        if self._busy is None:
            return False
        self._busy += self._ask(self.workers, "take_seconds")
        if self._busy.max() < _MEASURED_SECONDS:
            return False
        busy, self._busy = self._busy, np.zeros(len(self.workers))
        work = np.array([self._power(it) / sum(map(self._power, team)) for team in self.teams for it in team])
        rates = work / busy
        if busy.max() < _UNEVEN * work.sum() / rates.sum():
            return False
        speeds = rates / [worker.threads for worker in self.workers]
        self.speeds.update(zip((worker.node for worker in self.workers), speeds / speeds.mean(), strict=True))
        return True

    def _ask(self, whom: Sequence[Worker], method: str, *arguments: Any) -> list[Any]:
        return self.backend.gather([worker.submit(method, *arguments) for worker in whom])
