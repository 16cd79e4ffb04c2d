"""Samples one run in an open session: a single round of fixed length, or doubling rounds until it converges."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from raysamplers.data import links
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete
from raysamplers.engine.contract import TUNING, Job, Schedule, Snapshot
from raysamplers.engine.ladder import Tempering, describe
from raysamplers.engine.loop import Run, deferred_interrupt
from raysamplers.engine.session import Session
from raysamplers.fitting import endings, upgrades
from raysamplers.fitting.fit import Fit
from raysamplers.posterior import groupings, members, storing
from raysamplers.posterior.course import TEMPERATURES, Course
from raysamplers.posterior.diagnostics import diagnose
from raysamplers.posterior.family import Family
from raysamplers.posterior.folder import Folder
from raysamplers.posterior.keeping import Keeper
from raysamplers.posterior.probes import probe
from raysamplers.posterior.verdicts import CONVERGED, SHORT, WARNED, Judgement

_HOPE = 0.85  # a round is started if it would end in time at this share of its expected cost


class Sampling:
    """A prepared run, from its start or from `saved`. `adopt` fits a snapshot of other data to the job, in place."""

    def __init__(
        self,
        model: Family,
        data: Rankings,
        course: Course,
        session: Session,
        *,
        shards: int | None = None,
        keeper: Keeper | None = None,
        saved: Snapshot | None = None,
        adopt: Callable[[Job, Snapshot], Course] | None = None,
    ) -> None:
        self.found = dict(saved.found) if saved is not None and course.revision == model.revision else {}
        self.model, self.data, self.keeper = model, data, keeper
        self.session, self.adopt = replace(session, found=self.found), adopt
        self.began, self.diagnosing = time.perf_counter(), 0.0
        self.preparing, self.sweeping, self.shards = 0.0, 0.0, shards
        self.plain: Fit | None = None  # the last fit before a turn to tempering
        self._set_up(course, saved)
        if self.folder is not None and not self.folder.manifest["files"]:
            storing.write_start(self.folder, model, data, self._settings, self.course)

    @property
    def folder(self) -> Folder | None:
        """Where the run is kept for now."""
        return None if self.keeper is None else self.keeper.folder

    def _set_up(self, course: Course, saved: Snapshot | None) -> None:
        model, session, began = self.model, self.session, time.perf_counter()
        if course.tempered and self.shards is not None and self.shards > 1:
            session.notice(
                "Note: a tempered run spreads its replicas over the workers, so shards has no effect."
            )
        tuning = min(course.first_warmup, TUNING)
        prepare = model.prepare_tempered if course.tempered else model.prepare
        job = prepare(self.data, tuning, session, course.schedule.chains)
        if saved is not None and self.adopt is not None:
            course = self.adopt(job, saved)
        elif saved is not None and upgrades.is_foreign(model, job, saved, course):
            job, course = upgrades.take_over(model, job, saved, course)
            session.notice(upgrades.note(course))
        self.course, self.stride = replace(course, revision=model.revision), job.sampler.stride
        counting_from = max(self._sweeps.warmup, course.handover.counting_from if course.handover else 0)
        job = replace(job, sampler=job.sampler.with_warmup(counting_from))
        tempering = Tempering(course.rungs, tuning) if course.tempered else None
        save = None if self.folder is None else self._save
        self.run = Run(job, self._sweeps, session, self.shards, saved, save, tempering=tempering)
        self.preparing += time.perf_counter() - began

    def finish(
        self, time_limit: float = math.inf, best: Fit | None = None, *, to_predict: bool = False
    ) -> Fit:
        """Runs rounds until there is a reason to stop. `best` is what an earlier call left in the folder.

        A fit that is only `to_predict` stops once its chains agree and its predictions have converged.
        """
        deadline, cutoff = self.began + time_limit, math.inf  # the first round to be sampled runs whole
        title = "Sampling" if self.course.rounds is None else f"Round {self.course.round}"
        with deferred_interrupt() as interrupt:
            while True:
                self.run.finish(title, interrupt, cutoff)
                if self.run.last.sweep < self.run.schedule.sweeps:
                    if interrupt.is_set() or best is None:
                        return self._end(self._salvage(best), "interrupted")
                    return self._end(best, "time limit")
                best = self.fit()
                if self.course.rounds is not None:
                    self.course = self.course.after(Judgement(best.results))
                if to_predict and self._predicts(best):
                    return self._end(best, "predictions")
                sampler = self.run.job.sampler
                turning = sampler.temperable and self.course.calls_for_tempering(sampler.patience)
                if not turning and (reason := self.course.reason_to_stop()):
                    return self._end(best, reason)
                if interrupt.is_set():
                    return self._end(best, "interrupted")
                if self.run.seconds:
                    # The next round has as many sweeps as all before it, or as the first had on every rung.
                    cutoff, cost = deadline, self.run.pace * self.run.schedule.sweeps
                    cost *= TEMPERATURES / self._sweeps.thin if turning else 1
                    if time.perf_counter() + _HOPE * cost > deadline:
                        return self._end(best, "time limit")
                title = self._turn(best) if turning else self._next_round(best)

    def one_round(self, title: str) -> Fit:
        """Runs to the end of the schedule, whatever the verdict."""
        self.run.finish(title)
        fit = self.fit()
        if self.course.rounds is not None:
            self.course = self.course.after(Judgement(fit.results))
        return self._end(fit, "updated")

    def fit(self) -> Fit:
        """The results of the draws so far, with their diagnostics."""
        snapshot = self.run.last
        results = self.model.results(self.data, self.run.job, snapshot)
        results.notes[:0] = links.notes(self.data.groups, self.data.items)
        results.details["sweeps"] = snapshot.sweep
        if self.run.job.route:
            results.details["route"] = self.run.job.route
        if self.course.tempered:
            results.details["tempering"] = describe(snapshot.ladder)
        groupings.remark(results, self.data.items)
        members.describe(results, self.data, self.session.seed)
        results.notes += self.model.ignored(self.data, len(results.clusters))
        upgrades.remark(results, self.course, self._sweeps, snapshot)
        began = time.perf_counter()
        results.diagnostics = diagnose(results, results.labels(self.data))
        self.diagnosing += time.perf_counter() - began
        return Fit(self.model, self.data, self._settings, results, (snapshot, self.course))

    @property
    def _settings(self) -> dict[str, int]:
        ladder = {"temperatures": self.course.rungs} if self.course.tempered else {}
        return {**asdict(self.course.schedule), **ladder, "seed": self.session.seed}

    @property
    def _sweeps(self) -> Schedule:
        return self.course.schedule.in_sweeps(self.stride)

    def _save(self, snapshot: Snapshot) -> None:
        assert self.folder is not None
        storing.write_checkpoint(
            self.folder, self._settings, replace(snapshot, found=self.found), self.course
        )

    def _next_round(self, fit: Fit) -> str:
        """Puts the round that has ended on record, sets up the next, and returns its title."""
        self._record(fit, "running")
        short, number = endings.still_short(Judgement(fit.results)), self.course.round
        self.session.notice(
            f"Round {number}: {fit.verdict}. Still short: {short}. Round {number + 1} doubles the length."
        )
        self.course = self.course.doubled()
        self.run.lengthen(self._sweeps)
        return f"Round {number + 1}, for the {short}"

    def _turn(self, fit: Fit) -> str:
        """Likewise, where the next is the first round of a tempered run."""
        self.plain = self._record(fit, "running")
        self.session.notice(f"Round {self.course.round}: {fit.verdict}. The run starts again with tempering.")
        self.sweeping += self.run.seconds
        self._set_up(self.course.turned(), None)
        return "Tempered round 1"

    def _salvage(self, best: Fit | None) -> Fit:
        """After Ctrl-C, the better of the unfinished round and the fit before it."""
        fits = [] if best is None else [best]
        if self.run.schedule.kept(self.run.last.sweep):
            fits.append(self.fit())
        if not fits:
            how = "" if self.folder is None else f" {endings.going_on(self.folder)}"
            raise KeyboardInterrupt(f"Stopped during warm-up.{how}")
        return _best(fits)

    def _end(self, fit: Fit, reason: str) -> Fit:
        if self.plain is not None and reason in ("interrupted", "time limit"):
            fit = _best([fit, self.plain])
        if reason != "interrupted":
            self._probe(fit)
        return self._record(fit, reason)

    def _probe(self, fit: Fit) -> None:
        if fit.results.probes is None and not Judgement(fit.results).mixed():
            began = time.perf_counter()
            fit.results.probes = probe(fit, np.flatnonzero(~is_complete(self.data)))
            self.diagnosing += time.perf_counter() - began

    def _predicts(self, fit: Fit) -> bool:
        judgement = Judgement(fit.results)
        if judgement.overall().verdict != SHORT:
            return False
        self._probe(fit)
        return judgement.outputs()["predictions"].verdict in (CONVERGED, WARNED)

    def _record(self, fit: Fit, reason: str) -> Fit:
        """The fit with the story of its run and the latest checkpoint, written to the folder if there is one."""
        results, total = fit.results, time.perf_counter() - self.began
        if self.keeper is not None and fit.draws["rho"].shape[1] == fit.settings["draws"]:
            self.keeper.move_in()  # part of a first round does not replace an earlier run
        results.ending = endings.explain(reason, fit, self.folder)
        if self.course.rounds is not None and (self.plain is None or results is not self.plain.results):
            results.details["rounds"] = [one._asdict() for one in self.course.rounds]
        results.details |= {
            "plan": self.run.plan,
            "seconds": {
                "preparing": self.preparing,
                "sweeps": self.sweeping + self.run.seconds,
                "diagnostics": self.diagnosing,
                "total": total,
            },
            "stopped": reason,
        }
        checkpoint = replace(self.run.last, found=self.found), self.course
        fit = replace(fit, _checkpoint=checkpoint, _kept_in=None if self.folder is None else self.folder.path)
        if self.folder is not None:
            storing.write_fit(self.folder, fit, checkpoint)
        return fit


def _best(fits: list[Fit]) -> Fit:
    """The one that came nearest to converging."""
    return min(fits, key=lambda fit: Judgement(fit.results).shortfall())
