"""Lays a tempered run out over workers."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from raysamplers.engine.backends import Backend
from raysamplers.engine.contract import STEP_SECONDS, Arrays, Job, Snapshot
from raysamplers.engine.ladder import Tempering, respace, take_note
from raysamplers.engine.plan import split
from raysamplers.engine.replicas import Replicas, Report, State
from raysamplers.engine.session import Session, describe
from raysamplers.engine.workers import copied, joined
from raysamplers.kernels.rng import stream_key
from raysamplers.text import counted

Listener = Callable[[int, np.ndarray], None]
"""It is told a step, and the gains (step, chain, rung) from there on. After a recovery it hears some again."""


class Ladders:
    """Workers hold whole ladders if those fill the CPUs. Otherwise neighbours pass offers to each other as futures."""

    def __init__(
        self, job: Job, snapshot: Snapshot, session: Session, tempering: Tempering, listen: Listener | None
    ) -> None:
        chains, rungs, backend = len(snapshot.parameters), tempering.rungs, session.backend
        self.backend, self.tempering, self.stride = backend, tempering, job.sampler.stride
        self.listen = listen
        stored = tempering.first_ladder(chains) | snapshot.ladder
        self.ladder = copied({name: values for name, values in stored.items() if "/" not in name})
        self.workers = backend.hire(_useful_workers(job, chains, rungs, backend))
        self.plan = f"{counted(chains, 'chain')} at {rungs} temperatures on {describe(backend, self.workers)}"
        parts, states = _parts(chains, rungs, len(self.workers)), _states(snapshot, rungs)
        self.whole_ladders = all(part.start % rungs == 0 for part in parts)
        self.longest = self.stride * (1_000_000 if self.whole_ladders else 200)
        shared = job.sampler, job.rankers, chains, self.ladder["heats"], stream_key(session.seed, "exchanges")
        backend.gather(
            [
                worker.hold(Replicas, *shared, own, states[own.start : own.stop])
                for worker, own in zip(self.workers, parts, strict=True)
            ]
        )

    def advance(self, first_sweep: int, slots: np.ndarray) -> list[Arrays]:
        """Runs one sweep per slot, in whole steps, and returns each chain's new draws."""
        first, steps = first_sweep // self.stride, slots.reshape(-1, self.stride)
        respacings = self.tempering.respacings()
        edges = [
            first,
            *(step for step in respacings if first < step < first + len(steps)),
            first + len(steps),
        ]
        parts = []
        for begin, end in itertools.pairwise(edges):
            parts.append(self._run(begin, steps[begin - first : end - first]))
            if end in respacings:
                respace(self.ladder, whole=self.tempering.whole)
                self._ask("reheat", self.ladder["heats"])
        return [joined([part[chain] for part in parts]) for chain in range(len(self.ladder["came"]))]

    def _run(self, first: int, slots: np.ndarray) -> dict[int, Arrays]:
        # Offers cross between workers only after odd steps, and never between whole ladders.
        ends = [] if self.whole_ladders else range(2 - first % 2, len(slots), 2)
        offers: list[Any] = [[None, None] for _ in self.workers]
        for begin, end in itertools.pairwise([0, *ends, len(slots)]):
            offers = [
                worker.submit("run", first + begin, slots[begin:end], *_beside(offers, k), parts=2)
                for k, worker in enumerate(self.workers)
            ]
        last = first + len(slots) - 1
        reports: list[Report] = self.backend.gather(
            [worker.submit("report", last, *_beside(offers, k)) for k, worker in enumerate(self.workers)]
        )
        gains, exchanged = (
            np.hstack([getattr(report, name) for report in reports]).reshape(-1, *self.ladder["came"].shape)
            for name in ("gains", "exchanged")
        )
        take_note(self.ladder, first, gains, exchanged)
        if self.listen is not None:
            self.listen(first, gains)
        return {chain: draws for report in reports for chain, draws in report.draws.items()}

    def snapshot(self, sweep: int, draws: Arrays) -> Snapshot:
        """The state of the run. The lower rungs' arrays are stacked, chain by chain."""
        states, rungs = [state for own in self._ask("states") for state in own], self.tempering.rungs
        lower = [state._asdict() for k, state in enumerate(states) if k % rungs]
        ladder = copied(self.ladder) | {
            f"{part}/{name}": np.stack([state[part][name] for state in lower])
            for part, arrays in lower[0].items()
            for name in arrays
        }
        top = states[::rungs]
        return Snapshot(sweep, [own.parameters for own in top], [own.rankers for own in top], draws, ladder)

    def _ask(self, method: str, *arguments: Any) -> list[Any]:
        return self.backend.gather([worker.submit(method, *arguments) for worker in self.workers])


def _beside(offers: list[Any], k: int) -> tuple[Any, Any]:
    """The offers to worker k from the one before it and the one after it."""
    return offers[k - 1][1] if k else None, offers[k + 1][0] if k + 1 < len(offers) else None


def _parts(chains: int, rungs: int, workers: int) -> list[range]:
    """Each worker's replicas. Every cut lies just before an even rung."""
    cuts = np.append(np.flatnonzero(np.arange(chains * rungs) % rungs % 2 == 0), chains * rungs)
    return [range(cuts[own.start], cuts[own.stop]) for own in split(np.diff(cuts), workers)]


def _useful_workers(job: Job, chains: int, rungs: int, backend: Backend) -> int:
    """Ladders are cut up only as far as each part's step takes longer than a message."""
    seconds = max(job.sampler.stride * float(job.sampler.seconds(job.rankers).sum()), STEP_SECONDS)
    cut = min(chains * (rungs // 2), int(chains * rungs * seconds / backend.round_trip))
    return backend.cpus(max(cut, chains))


def _states(snapshot: Snapshot, rungs: int) -> list[State]:
    """Every replica's. A ladder without lower states begins with all its rungs in their chain's."""
    rankers = snapshot.rankers or [{} for _ in snapshot.parameters]
    tops = [State(*own) for own in zip(snapshot.parameters, rankers, strict=True)]
    stacked = [
        {
            name.removeprefix(f"{part}/"): values
            for name, values in snapshot.ladder.items()
            if name.startswith(f"{part}/")
        }
        for part in State._fields
    ]
    lower = itertools.count()

    def next_lower() -> State:
        at = next(lower)
        return State(*({name: values[at] for name, values in part.items()} for part in stacked))

    return [next_lower() if rung and stacked[0] else top for top in tops for rung in range(rungs)]
