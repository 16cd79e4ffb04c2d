"""The chain loop: stretches of sweeps, checkpoints, recovery from lost workers, and Ctrl-C."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from raysamplers.engine import clock
from raysamplers.engine.contract import Arrays, Job, Schedule, Snapshot
from raysamplers.engine.ladder import Tempering
from raysamplers.engine.plan import check_size, choose_shards
from raysamplers.engine.session import Session
from raysamplers.engine.sharding import Sharded, WholeChains
from raysamplers.engine.tempered import Ladders, Listener
from raysamplers.engine.workers import copied, empty_draws

CHECKPOINT_SECONDS = 30.0
_STRETCH_SECONDS = 0.5  # how long progress and Ctrl-C may have to wait
_CHECKPOINT_SHARE = 0.05  # checkpoints are spaced out further if they would take more of the run than this


class Run:
    """Takes a job from a snapshot to the end of its schedule."""

    def __init__(
        self,
        job: Job,
        schedule: Schedule,
        session: Session,
        shards: int | None = None,
        saved: Snapshot | None = None,
        save: Callable[[Snapshot], None] | None = None,
        *,
        tempering: Tempering | None = None,
        listen: Listener | None = None,
    ) -> None:
        self.tempering, self.listen = tempering, listen
        self.job = replace(job, sampler=job.sampler.with_draws_at(schedule))
        self.schedule, self.session, self.shards, self.save = schedule, session, shards, save
        self.last = saved or Snapshot(
            0, [job.sampler.start(chain) for chain in range(schedule.chains)], None, {}
        )
        check_size(
            job, schedule, self.last.parameters[0], session.backend, tempering.rungs if tempering else 1
        )
        self.draws = self._room()
        for name, values in self.last.draws.items():
            self.draws[name][:, : values.shape[1]] = values
        self.plan, self._speeds = "", dict[str, float]()
        self.seconds = 0.0  # spent in sweeps
        self._steady_seconds, self._steady_sweeps = 0.0, 0

    @property
    def pace(self) -> float:
        """The seconds that a sweep takes, without each layout's first one if there are others."""
        return self._steady_seconds / self._steady_sweeps if self._steady_sweeps else self.seconds

    def finish(
        self,
        title: str = "Sampling",
        interrupt: threading.Event | None = None,
        enough: Callable[[int], bool] = lambda sweep: False,
    ) -> Snapshot:
        """Samples to the end, or until `interrupt` is set or the sweeps so far are `enough`."""
        failures, failed_at, first = 0, -1, self.last.sweep
        with self.session.bar(title, self.schedule.sweeps - first) as show:
            while self.last.sweep < self.schedule.sweeps:
                try:
                    if self._attempt(
                        interrupt or threading.Event(), enough, lambda sweep: show(sweep - first)
                    ):
                        break
                except self.session.backend.lost as error:
                    failures = failures + 1 if self.last.sweep == failed_at else 1
                    failed_at, self.plan = self.last.sweep, ""
                    self.session.recover(error, failures)
        return self.last

    def lengthen(self, schedule: Schedule) -> None:
        """Takes on a schedule whose warm-up is all the sweeps so far. Earlier snapshots stay as they are."""
        last, sampler = self.last, self.job.sampler.with_warmup(schedule.warmup).with_draws_at(schedule)
        assert last.rankers is not None and last.sweep == schedule.warmup
        self.job, self.schedule = replace(self.job, sampler=sampler), schedule
        self.last = replace(
            last, parameters=[*map(copied, last.parameters)], rankers=[*map(copied, last.rankers)], draws={}
        )
        self.last.end_warmup(sampler)
        self.draws = self._room()

    def _room(self) -> Arrays:
        return empty_draws(
            self.job.sampler, self.last.parameters[0], self.schedule.chains, self.schedule.draws
        )

    def _layout(self) -> Ladders | Sharded | WholeChains:
        if self.tempering is not None:
            return Ladders(self.job, self.last, self.session, self.tempering, self.listen)
        backend = self.session.backend
        shards = choose_shards(self.job, self.schedule.chains, backend, self.shards)
        return (
            Sharded(self.job, self.last, backend, shards, self._speeds)
            if shards
            else WholeChains(self.job, self.last, backend)
        )

    def _attempt(
        self, interrupt: threading.Event, enough: Callable[[int], bool], show: Callable[[int], None]
    ) -> bool:
        """Sweeps to the end, or to a checkpoint from which another layout would do better. True if it is the end."""
        # Until the first sweep is over there is nothing to keep, and it may wait long for the compiler.
        layout, total = clock.attend(self._layout, interrupt), self.schedule.sweeps
        least = self.job.sampler.stride if self.tempering else 1  # a ladder stops only between steps
        if layout.plan != self.plan:
            self.session.notice(f"Plan: {layout.plan}; seed {self.session.seed}.")
        self.plan, first = layout.plan, self.last.sweep
        sweep, length, due = first, least, time.monotonic() + CHECKPOINT_SECONDS
        while True:
            sweeps, began = range(sweep, min(sweep + length, total)), clock.now()
            kept = slice(self.schedule.kept(sweeps.start), self.schedule.kept(sweeps.stop))
            advance = partial(layout.advance, sweep, self.schedule.slots(sweeps))
            for chain, draws in enumerate(advance() if sweep > first else clock.attend(advance, interrupt)):
                for name, values in draws.items():
                    self.draws[name][chain, kept] = values
            sweep, now, took = sweeps.stop, time.monotonic(), clock.now() - began
            if sweeps.start > first:
                self._steady_seconds += took
                self._steady_sweeps += len(sweeps)
            if sweeps.start > first or self.session.backend.name == "threads":
                self.seconds += took
            else:
                clock.excuse(took)  # actors do not say how much of it they compiled
            length = min(int(length * _STRETCH_SECONDS / (took + 1e-6)), 8 * length, layout.longest)
            length = max(length // least, 1) * least
            show(sweep)
            ending = sweep == total or interrupt.is_set() or enough(sweep)
            leaving = not ending and self.session.backend.is_draining()
            if ending or leaving or now >= due:
                so_far = {name: values[:, : kept.stop] for name, values in self.draws.items()}
                self.last = layout.snapshot(sweep, so_far)
                if self.save is not None:
                    self.save(self.last)
                due = time.monotonic() + max(CHECKPOINT_SECONDS, (time.monotonic() - now) / _CHECKPOINT_SHARE)
                if ending or self._should_move(layout, leaving):
                    return ending

    def _should_move(self, layout: Ladders | Sharded | WholeChains, leaving: bool) -> bool:
        if leaving:
            reason = "A node is being drained, so the run leaves it."
        elif self.session.backend.has_grown():
            reason = "More CPUs have come, so the run spreads out."
        elif isinstance(layout, Sharded) and layout.is_uneven():
            reason = "The nodes differ in speed, so the rankers are dealt out again."
        else:
            return False
        self.session.notice(reason)
        return True
