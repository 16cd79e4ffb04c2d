"""Adds answers to a fit: by reweighting its draws where that is safe and quick, and otherwise by a fresh fit.

Chains that went on from a stale state would agree on it, wherever the new answers had moved the posterior. So a large
change, or one that the diagnostics do not confirm, gets the searches and dispersed starts of any other fit.
"""

from dataclasses import replace
from functools import partial
from os import PathLike

import numpy as np

from raysamplers.data.further import read_like
from raysamplers.data.merging import WHO, Merged, merge
from raysamplers.data.rankings import Rankings
from raysamplers.data.read import FilePath
from raysamplers.data.rows import provenance_of
from raysamplers.data.several import widened
from raysamplers.data.weights import is_weighted
from raysamplers.engine.backends import Where
from raysamplers.engine.contract import Arrays, Job, Snapshot
from raysamplers.engine.session import Session, open_session
from raysamplers.engine.workers import copied
from raysamplers.errors import InputError
from raysamplers.fitting import upgrades
from raysamplers.fitting.fit import Fit
from raysamplers.fitting.runs import Length
from raysamplers.fitting.sampling import Sampling
from raysamplers.options import choice, seconds
from raysamplers.posterior import reweighting
from raysamplers.posterior.course import Course, Handover
from raysamplers.posterior.results import Selection

Checkpoint = tuple[Snapshot, Course]

_MOST_GROWTH = 1.25  # of the rankers since the last whole fit, whose searches still serve
_WEIGHING_SHARE = 0.25  # of the fit's sweeps, roughly, that the weights may cost
_FEWEST_DRAWS, _FEWEST_FRESH = 200, 50
_FRESH_SHARES = (0.05, 0.2, 1.0)  # of the draws, which are sampled anew in turn until the fit converges
_SETTLING_SWEEPS = 30


def update(
    fit: Fit,
    checkpoint: Checkpoint | None,
    data: Rankings | FilePath,
    rankers: str,
    seed: int,
    where: Where,
    progress: bool,
    time_limit: float | None,
) -> Fit:
    """See `Fit.update`."""
    told = data.notes if isinstance(data, Rankings) else ()
    if isinstance(data, str | PathLike):
        data = read_like(fit.data, data)
    if not isinstance(data, Rankings):
        raise InputError(
            f"data must be Rankings or a file's path, not {type(data).__name__}. See raysamplers.read."
        )
    model, limit = fit.model, seconds("time_limit", time_limit)
    old, known = fit.data, set(fit.data.items)
    if "times" in model.uses() and old.covariates is None and "top_items" not in provenance_of(old).given:
        old = widened(old, [*old.items, *(item for item in data.items if item not in known)])
    merged = merge(old, data, choice("rankers", rankers, WHO), model.usable)
    merged = merged._replace(data=model.admitted(merged.data))
    with open_session(seed, where, progress) as session:
        for note in merged.data.notes[len(fit.data.notes) :]:
            if note not in told:
                session.notice(f"Note: {note}")
        if checkpoint is not None and _may_reweigh(fit, *checkpoint, merged):
            if newer := _reweighted(fit, checkpoint, merged, session, limit):
                return newer
            session.notice("Reweighting the draws is not enough, so all of the data is fitted afresh.")
        newer = Sampling(model, merged.data, _afresh(fit, checkpoint), session).finish(limit)
    newer.details["update"] = {"method": "fitted afresh"}
    return newer


def _afresh(fit: Fit, checkpoint: Checkpoint | None) -> Course:
    """The course with which the first fit began. One that turned to tempering starts with it."""
    course = None if checkpoint is None else checkpoint[1]
    chains, warmup, draws, thin = (fit.settings[name] for name in ("chains", "warmup", "draws", "thin"))
    resamples = None if course is None else course.resamples
    if course is not None and course.rounds is not None:
        length = Length(chains, None, None, None, None, course.temperatures, resamples)
    else:
        warmup = warmup if course is None else course.first_warmup
        length = Length(chains, warmup, draws, thin, None, fit.settings.get("temperatures"), resamples)
    return length.course(fit.model, fit.data)


def _may_reweigh(fit: Fit, snapshot: Snapshot, course: Course, merged: Merged) -> bool:
    """Whether the checkpoint is today's and holds the fit's own draws, and the change is small."""
    schedule, searched = course.schedule, (course.handover and course.handover.rankers) or fit.data.n_rankers
    own = all(fit.settings[name] == getattr(schedule, name) for name in ("warmup", "draws", "thin"))
    own &= (
        fit.settings.get("temperatures", 1) == course.rungs
        and snapshot.kept == schedule.draws >= _FEWEST_DRAWS
    )
    small = merged.data.n_rankers + (merged.signs < 0).sum() <= _MOST_GROWTH * searched
    same_rows = merged.data.n_rows == fit.data.n_rows + merged.signs.sum()  # no tasks were taken apart
    return (
        own
        and small
        and same_rows
        and course.revision == fit.model.revision
        and not is_weighted(fit.data)
        and fit.model.reweighs(fit.results)
    )


class _Unsuited(Exception):
    """The family cannot carry its draws over after all."""


def _reweighted(
    fit: Fit, checkpoint: Checkpoint, merged: Merged, session: Session, limit: float
) -> Fit | None:
    """The last of each chain's draws are sampled from all of the data. They give the rankers' state, and a check."""
    (snapshot, course), shape = checkpoint, fit.draws["rho"].shape[:2]
    every = Selection(merged.changes, fit.results, shape[0] * shape[1], session.seed)
    budget = _WEIGHING_SHARE * shape[0] * snapshot.sweep * fit.data.n_rows
    ratios = reweighting.log_ratios(fit.model, every, merged.signs, budget)
    if ratios is None or (chosen := reweighting.resampled(ratios.reshape(shape), session.seed)) is None:
        return None
    if not (course.handover and course.handover.rankers):
        course = replace(course, handover=Handover(0, 0, fit.data.n_rankers, course.schedule.warmup))
    assert course.handover is not None
    course = replace(course, handover=course.handover._replace(draws=shape[1]))

    def adopt(job: Job, saved: Snapshot, course: Course, fresh: int, first: bool) -> Course:
        if first:
            if not fit.model.restate(job, saved, every, merged.signs):
                raise _Unsuited
            saved.draws = {
                name: own[np.arange(shape[0])[:, None], chosen.draws] for name, own in saved.draws.items()
            }
            _take_on_rankers(job, saved, session)
        return _make_room(job, saved, course, fresh)

    for share in _FRESH_SHARES:
        fresh = max(int(share * shape[1]), _FEWEST_FRESH)
        step = partial(adopt, course=course, fresh=fresh, first=share == _FRESH_SHARES[0])
        sampling = Sampling(fit.model, merged.data, course, session, saved=_copy(snapshot), adopt=step)
        try:
            newer = sampling.one_round("Updating")
        except _Unsuited:
            return None
        last = replace(
            newer.results, draws={name: own[:, -fresh:] for name, own in newer.results.draws.items()}
        )
        later = Selection(merged.changes, last, shape[0] * fresh, session.seed)
        if not reweighting.foresaw(ratios, reweighting.log_ratios(fit.model, later, merged.signs, budget)):
            return None
        newer.details["update"] = {"method": "reweighted", "worth": chosen.worth, "pareto_k": chosen.pareto_k}
        if not newer.warnings or (fit.warnings and not newer.results.stuck):
            return sampling.concluded(newer, limit)
        snapshot, course = replace(sampling.run.last, found=sampling.found), sampling.course
    return None


def _copy(snapshot: Snapshot) -> Snapshot:
    parameters, rankers = ([*map(copied, chains or [])] for chains in (snapshot.parameters, snapshot.rankers))
    return replace(snapshot, parameters=parameters, rankers=rankers, draws=copied(snapshot.draws))


def _take_on_rankers(job: Job, snapshot: Snapshot, session: Session) -> None:
    """Gives every ranker a state under each chain's last parameters. A ladder keeps only its heats."""
    snapshot.rankers = [{} for _ in snapshot.parameters]
    upgrades.refit(job, snapshot)
    snapshot.ladder = {name: values for name, values in snapshot.ladder.items() if "/" not in name}
    shared = replace(job, context=None), snapshot.sweep
    snapshot.rankers = session.map(_settled, shared, list(enumerate(snapshot.parameters)), "Adding rankers")


def _settled(shared: tuple[Job, int], task: tuple[int, Arrays]) -> Arrays:
    (job, sweep), (chain, parameters) = shared, task
    # These sweeps take the streams of a chain that no run has.
    block = job.sampler.block(job.sampler.observe(job.rankers, 0), -1 - chain, copied(parameters))
    for later in range(sweep, sweep + _SETTLING_SWEEPS):
        block.update(copied(parameters), later)
    return copied(block.state)


def _make_room(job: Job, snapshot: Snapshot, course: Course, fresh: int) -> Course:
    """Makes each chain's oldest draws warm-up, in place, so that `fresh` ones are still to come."""
    old, stride, handover = course.schedule, job.sampler.stride, course.handover
    assert handover is not None
    schedule = replace(old, warmup=old.warmup + fresh * old.thin)
    snapshot.draws = {name: values[:, fresh:] for name, values in snapshot.draws.items()}
    snapshot.sweep = old.sweeps * stride
    snapshot.end_warmup(job.sampler)
    handover = handover._replace(draws=max(handover.draws - fresh, 0), counting_from=snapshot.sweep)
    return replace(course, schedule=schedule, handover=handover)
