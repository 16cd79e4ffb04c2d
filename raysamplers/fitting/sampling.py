"""Samples one run in an open session: a single round of fixed length, or doubling rounds until it converges."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from raysamplers.data import links, weights
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete
from raysamplers.engine import clock
from raysamplers.engine.contract import TUNING, Arrays, Job, Schedule, Snapshot
from raysamplers.engine.ladder import Tempering, describe
from raysamplers.engine.loop import Run
from raysamplers.engine.session import Session
from raysamplers.fitting import endings, pacing, resampling, upgrades
from raysamplers.fitting.fit import Fit
from raysamplers.kernels import notices
from raysamplers.posterior import groupings, members, storing
from raysamplers.posterior.course import TEMPERATURES, Course
from raysamplers.posterior.diagnostics import diagnose
from raysamplers.posterior.family import Family
from raysamplers.posterior.folder import Folder
from raysamplers.posterior.keeping import Keeper
from raysamplers.posterior.probes import probe
from raysamplers.posterior.results import Results
from raysamplers.posterior.verdicts import CONVERGED, SHORT, WARNED, Judgement
from raysamplers.text import duration

_HOPE = 0.85  # a round is started if it would end in time at this share of its expected cost
_BEFORE_WEIGHTING = 0.4  # of the time limit. With sampling weights, the rest is kept for the resamples
_NOTICEABLE, _PROBING = 2.0, 2.0  # seconds: of compiling, and past the limit


class Sampling:
    """A run, from its start or from `saved`. `adopt` fits a snapshot of other data to the job, in place."""

    run: Run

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
        self.model, self.data, self.course, self.saved = model, data, course, saved
        self.counted = weights.as_counts(data)  # what the sampler gets
        self.session, self.keeper, self.adopt, self.shards = session, keeper, adopt, shards
        self.began, self.compiled, self.deadline = clock.now(), clock.compiling(), math.inf
        self.preparing, self.sweeping, self.diagnosing, self.concluding = 0.0, 0.0, 0.0, 0.0
        self.interrupt = threading.Event()
        self.longest = course.schedule.draws  # the longest warm-up that has not proved too dear
        self.best: Fit | None = None  # the last round's fit
        self.plain: Fit | None = None  # the last fit before a turn to tempering

    @property
    def folder(self) -> Folder | None:
        """Where the run is kept for now."""
        return None if self.keeper is None else self.keeper.folder

    def finish(
        self, time_limit: float = math.inf, best: Fit | None = None, *, to_predict: bool = False
    ) -> Fit:
        """Runs rounds until there is a reason to stop. `best` is what an earlier call left in the folder.

        A fit that is only `to_predict` stops once its chains agree and its predictions have converged.
        """
        self.best, limit = best, math.inf if self.course.rounds is None else time_limit
        share = _BEFORE_WEIGHTING if weights.is_weighted(self.data) and not to_predict else 1
        self.deadline, self.session.display.deadline = self.began + share * limit, self.began + limit
        with clock.deferred_interrupt() as self.interrupt:
            try:
                reason = self._rounds(to_predict)
            except KeyboardInterrupt:
                if not hasattr(self, "run"):
                    raise KeyboardInterrupt("Stopped before the first sweep.") from None
                if self.best is None:
                    how = "" if self.folder is None else f" {endings.going_on(self.folder)}"
                    raise KeyboardInterrupt(f"Stopped during warm-up.{how}") from None
                reason = "interrupted"
            assert self.best is not None
            fit = self._end(self.best, reason)
            return fit if to_predict else self.concluded(fit, limit)

    def concluded(self, fit: Fit, time_limit: float) -> Fit:
        """The fit of a run that has ended, with its resamples."""
        began = clock.now()
        last = replace(self.run.last, found=self.found)
        run = resampling.Ended(self.run.job, last, self.run.pace * self.stride, self.concluding)
        newer = resampling.resampled(
            fit, run, self.course, self.session, self.interrupt, self.began + time_limit
        )
        if newer is fit:
            return fit
        newer.details["seconds"] |= {"resampling": clock.now() - began, "total": clock.now() - self.began}
        if self.folder is not None:
            storing.write_fit(self.folder, newer, newer._checkpoint)  # noqa: SLF001
        return newer

    def one_round(self, title: str) -> Fit:
        """Runs to the end of the schedule, whatever the verdict."""
        self._set_up(self.course, self.saved, self.found)
        self.run.finish(title)
        fit = self.fit()
        if self.course.rounds is not None:
            self.course = self.course.after(Judgement(fit.results))
        return self._end(fit, "updated")

    def _rounds(self, to_predict: bool) -> str:
        """Leaves the fit in `best`, and returns why the run stopped."""
        title: str | None = self._begin()
        while title is not None:
            self.run.finish(title, self.interrupt, self._enough)
            if self.run.last.sweep < self.run.schedule.sweeps:
                title = self._cut_short()
                continue
            began = clock.now()
            best = self.best = self.fit()
            if self.course.rounds is not None:
                self.course = self.course.after(Judgement(best.results))
            if to_predict and self._predicts(best):
                return "predictions"
            sampler = self.run.job.sampler
            turning = sampler.temperable and self.course.calls_for_tempering(sampler.patience)
            if not turning and (reason := self.course.reason_to_stop()):
                return reason
            title = self._after(best, turning, clock.now() - began)
        assert self.best is not None
        passed = Judgement(self.best.results).overall().verdict == CONVERGED and not self.course.rounds
        return "interrupted" if self.interrupt.is_set() else "converged" if passed else "time limit"

    def _after(self, fit: Fit, turning: bool, concluding: float) -> str | None:
        """Sets up what follows a whole round, if there is time for it and for `concluding` it."""
        # The next round has as many sweeps as all before it, or as the first had on every rung.
        sweeps = self.run.schedule.sweeps * (TEMPERATURES / self._sweeps.thin if turning else 1)
        end = clock.now() + _HOPE * self.run.pace * sweeps + concluding
        if self.interrupt.is_set() or (self.run.seconds and end > self.deadline):
            return None
        if self.course.hurried:
            return self._restart()
        return self._turn(fit) if turning else self._next_round(fit)

    def _begin(self) -> str | None:
        """Sets up the first round, or the one that was saved, and returns its title."""
        if self.saved is None and self.best is None:
            return self._start_with(self.course.schedule.warmup, self.course)
        self._set_up(self.course, self.saved, self.found)
        return self._title

    def _start_with(self, warmup: int, course: Course) -> str | None:
        """Sets up a first round, if it can be prepared in time. With nothing to fall back on, one always is."""
        last_resort = self.best is None and warmup <= pacing.SHORTEST
        course = course if course.rounds is None else course.restarted(warmup)
        try:
            self._set_up(course, None, {}, math.inf if last_resort else pacing.preparing_until(self.deadline))
        except clock.OutOfTime:
            self.session.backend.dismiss()
            self.longest = warmup // pacing.GROWTH
            return self._start_with(pacing.SHORTEST, course) if self.best is None else self._title
        if self.course.hurried:
            self.session.notice(f"To keep to the time limit, the warm-up has only {warmup:,} steps.")
        return self._title

    def _enough(self, sweep: int) -> bool:
        """Whether the clock ends this round here."""
        pace, answered = self.pacing, self.best is not None or self.run.schedule.kept(sweep) > 0
        if self.course.hurried and pace.too_short(sweep, self.longest):
            return True
        return pace.is_up(sweep) if answered else self.saved is None and pace.too_slow(sweep)

    def _cut_short(self) -> str | None:
        """Deals with a round that ended early. Returns the title of the next, if there is to be one."""
        sweep, stopped = self.run.last.sweep, self.interrupt.is_set()
        if self.run.schedule.kept(sweep) and (stopped or self.course.round == 1):
            again = not stopped and self.course.hurried and not self.pacing.is_up(sweep)
            fit = self.fit(whole=not stopped)
            self.best = fit if self.best is None else _best([fit, self.best])
            return self._restart() if again else None
        if stopped:
            raise KeyboardInterrupt
        if self.best is not None:
            return None
        self.longest = self.course.schedule.warmup // 2
        return self._start_with(
            min(self.pacing.affordable(), max(self.longest, pacing.SHORTEST)), self.course
        )

    def _restart(self) -> str | None:
        """Puts a hurried round on record, and sets up one with a longer warm-up. The tuning cannot be made up later."""
        assert self.best is not None
        now, whole = self.course.schedule.warmup, self.run.last.sweep == self.run.schedule.sweeps
        measured = self.run.seconds or self.deadline == math.inf
        warmup = min(max(self.pacing.affordable() if measured else 0, pacing.GROWTH * now), self.longest)
        if warmup <= now:
            return None
        self._record(self.best, "running")
        title = self._start_with(warmup, self.course)
        return None if whole and self.course.schedule.warmup == now else title

    def _set_up(
        self, course: Course, saved: Snapshot | None, found: Arrays, deadline: float = math.inf
    ) -> None:
        """Nothing changes unless it succeeds. `found` is for the session's searches."""
        model, session, began = self.model, replace(self.session, found=found), clock.now()
        if course.tempered and self.shards is not None and self.shards > 1:
            session.notice(
                "Note: a tempered run spreads its replicas over the workers, so shards has no effect."
            )
        tuning = min(course.first_warmup, TUNING)
        prepare = model.prepare_tempered if course.tempered else model.prepare
        work = partial(prepare, self.counted, tuning, session, course.schedule.chains)
        with session.bar("Preparing"), clock.until(deadline):
            # Actors keep to the deadline by themselves, since only they know how long they have compiled.
            job = clock.attend(
                work, self.interrupt, deadline if session.backend.name == "threads" else math.inf
            )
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
        self.sweeping += self.run.seconds if hasattr(self, "run") else 0.0
        self.run = Run(job, self._sweeps, session, self.shards, saved, save, tempering=tempering)
        self.found, self.pacing = found, pacing.Pacing(self.run, self.stride, self.deadline)
        self.preparing += clock.now() - began
        if self.folder is not None and not self.folder.manifest["files"]:
            storing.write_start(self.folder, model, self.data, self._settings, self.course)

    @property
    def _title(self) -> str:
        return "Sampling" if self.course.rounds is None else f"Round {self.course.round}"

    def fit(self, *, whole: bool = False) -> Fit:
        """The results of the draws so far, with their diagnostics. As a `whole` run, it has only so many draws."""
        with self.session.bar("Working out the results"):
            results, last = self._results(), self.run.last
        settings = self._settings | ({"draws": last.kept} if whole else {})
        return Fit(self.model, self.data, settings, results, (last, self.course))

    def _results(self) -> Results:
        snapshot, began = self.run.last, clock.now()
        results = self.model.results(self.counted, self.run.job, snapshot)
        self.concluding = clock.now() - began
        results.notes[:0] = links.notes(self.data.groups, self.data.items)
        results.details["sweeps"] = snapshot.sweep
        if self.run.job.route:
            results.details["route"] = self.run.job.route
        if self.course.tempered:
            results.details["tempering"] = describe(snapshot.ladder)
        groupings.remark(results, self.data.items)
        members.describe(results, self.data, self.session.seed)
        results.notes += self.model.ignored(self.data, len(results.clusters))
        if self.course.hurried and (len(results.clusters) > 1 or "n_clusters" in results.draws):
            results.warnings.append(
                "The time limit cut short the search for groupings, so a better one may exist."
            )
        upgrades.remark(results, self.course, self._sweeps, snapshot)
        began = clock.now()
        results.diagnostics = diagnose(results, results.labels(self.data))
        self.diagnosing += clock.now() - began
        return results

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

    def _turn(self, fit: Fit) -> str | None:
        """Likewise, where the next is the first round of a tempered run."""
        self.plain = self._record(fit, "running")
        self.session.notice(f"Round {self.course.round}: {fit.verdict}. The run starts again with tempering.")
        try:
            self._set_up(self.course.turned(), None, dict(self.found), self.deadline)
        except clock.OutOfTime:
            return None
        return "Tempered round 1"

    def _end(self, fit: Fit, reason: str) -> Fit:
        if self.plain is not None and reason in ("interrupted", "time limit"):
            fit = _best([fit, self.plain])
        if reason != "interrupted":
            self._probe(fit)
        if (compiled := clock.compiling() - self.compiled) > _NOTICEABLE and notices.count:
            self.session.notice(f"Compiling took {duration(compiled)}, which no time limit counts.")
        return self._record(fit, reason)

    def _probe(self, fit: Fit) -> None:
        needed = fit.results.probes is None and not Judgement(fit.results).mixed()
        if needed and clock.now() < self.deadline + _PROBING:
            began, work = clock.now(), partial(probe, fit, np.flatnonzero(~is_complete(self.data)))
            # Without these, the predictions get the verdict of the worst draws.
            with self.session.bar("Testing the predictions"), suppress(clock.OutOfTime, KeyboardInterrupt):
                fit.results.probes = clock.attend(work, self.interrupt, self.deadline + _PROBING)
            self.diagnosing += clock.now() - began

    def _predicts(self, fit: Fit) -> bool:
        judgement = Judgement(fit.results)
        if judgement.overall().verdict != SHORT:
            return False
        self._probe(fit)
        return judgement.outputs()["predictions"].verdict in (CONVERGED, WARNED)

    def _record(self, fit: Fit, reason: str) -> Fit:
        """The fit with the story of its run and the latest checkpoint, written to the folder if there is one."""
        results, total = fit.results, clock.now() - self.began
        whole = fit.draws["rho"].shape[1] == self.course.schedule.draws and not self.course.hurried
        if self.keeper is not None and (whole or reason not in ("running", "interrupted")):
            self.keeper.move_in()  # a first round that is under way does not replace an earlier run
        results.ending = endings.explain(reason, fit, self.folder, self.run.pace * self.stride)
        if self.course.rounds is not None and (self.plain is None or results is not self.plain.results):
            results.details["rounds"] = [one._asdict() for one in self.course.rounds]
        results.details |= {
            "plan": self.run.plan,
            "seconds": {
                "preparing": self.preparing,
                "sweeps": self.sweeping + self.run.seconds,
                "diagnostics": self.diagnosing,
                "compiling": clock.compiling() - self.compiled,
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
