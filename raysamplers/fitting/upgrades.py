"""Carries runs of earlier versions over: their checkpoints to today's samplers, and their claims to today's rules."""

from dataclasses import replace

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete
from raysamplers.engine.contract import Arrays, Job, Sampler, Schedule, Snapshot
from raysamplers.engine.workers import copied
from raysamplers.posterior.course import Course, Handover
from raysamplers.posterior.diagnostics import ESS_PER_CHAIN
from raysamplers.posterior.family import Family
from raysamplers.posterior.folder import Folder
from raysamplers.posterior.results import Results
from raysamplers.text import counted


def withdraw_claims(folder: Folder, data: Rankings) -> None:
    """Takes back, in the manifest as read, what format 1 called settled without proof.

    Mallows chains on incomplete answers could be held at their common start by their own imputed rankings.
    """
    manifest = folder.manifest
    suspect = manifest["format"] == 1 and manifest["model"]["name"] == "mallows" and "results" in manifest
    if suspect and not is_complete(data).all():
        manifest["results"]["settled"] = False


def is_foreign(model: Family, job: Job, snapshot: Snapshot, course: Course) -> bool:
    """Whether another sampler made the snapshot.

    Families choose their sampler by seeded pilot runs, and other versions of a library can tip that choice.
    """
    if course.revision < model.revision:
        return True
    assert snapshot.rankers is not None
    sampler, lost = job.sampler, set[str]()
    parameters = _merged(sampler.start(0), snapshot.parameters[0], lost)
    fresh = sampler.block(sampler.observe(job.rankers, 0), 0, parameters).state
    _merged(fresh, snapshot.rankers[0], lost)
    return bool(lost) or fresh.keys() != snapshot.rankers[0].keys()


def take_over(model: Family, job: Job, snapshot: Snapshot, course: Course) -> tuple[Job, Course]:
    """Changes an earlier sampler's snapshot, in place, to one that today's can go on from."""
    kept, schedule = snapshot.kept, course.schedule.in_sweeps(job.sampler.stride)
    if course.revision < model.revision:
        job = model.upgrade(job, snapshot, course.revision) or job
    lost, snapshot.ladder = refit(job, snapshot), {}
    restated = schedule.kept(snapshot.sweep) != kept  # a step has another number of sweeps
    if restated:
        snapshot.sweep = schedule.warmup + kept * schedule.thin
    counting_from = course.handover.counting_from if course.handover else 0
    if restated or not kept or lost & set(job.sampler.counters):
        # Counters are read together, and against the number of sweeps, so they all begin again or none does.
        snapshot.end_warmup(job.sampler)
        counting_from = snapshot.sweep
        course = replace(course, schedule=replace(course.schedule, draws=max(schedule.draws, kept + 1)))
    return job, replace(course, handover=Handover(kept, counting_from))


def note(course: Course) -> str:
    """Says that two samplers shared the run."""
    draws = course.handover.draws if course.handover else 0
    share = f"the first {draws:,} draws of each chain, which are kept" if draws else "part of the warm-up"
    return (
        f"An earlier version's sampler made {share}. Today's sampler goes on from the stored state, so a new "
        "fit with this seed gives other draws."
    )


def remark(results: Results, course: Course, schedule: Schedule, snapshot: Snapshot) -> None:
    """Adds to the results what their reader should know about a change of sampler. `schedule` is in sweeps."""
    if course.handover is None:
        return
    if course.handover.rankers:
        results.notes.append(
            f"This run began as a fit of {counted(course.handover.rankers, 'ranker')}. In each chain, "
            f"{course.handover.draws:,} draws are reweighted from less data, and the others were sampled since."
        )
        return
    results.notes.append(note(course))
    before = schedule.kept(course.handover.counting_from)
    if before and (results.membership is not None or results.quality is not None):
        since = snapshot.kept - before
        text = f"What is said of single rankers may rest on only the last {since:,} draws of each chain."
        if since < ESS_PER_CHAIN:
            results.warnings.append(f"{text} Add more with `resume`, or fit again.")
        else:
            results.notes.append(text)


def refit(job: Job, snapshot: Snapshot) -> set[str]:
    """Gives the snapshot exactly today's arrays, and returns the names of those that start afresh."""
    sampler, lost = job.sampler, set[str]()
    assert snapshot.rankers is not None
    observed = sampler.observe(job.rankers, 0)
    for chain, stored in enumerate(snapshot.parameters):
        parameters = snapshot.parameters[chain] = _merged(sampler.start(chain), stored, lost)
        fresh = sampler.block(observed, chain, copied(parameters)).state
        snapshot.rankers[chain] = _merged(fresh, snapshot.rankers[chain], lost)
    snapshot.draws = _merged(_unchanging(sampler, snapshot), snapshot.draws, set())
    return lost


def _unchanging(sampler: Sampler, snapshot: Snapshot) -> Arrays:
    """As many draws as the snapshot has, all equal to their chain's parameters."""
    return {
        name: np.stack([chain[name] for chain in snapshot.parameters])[:, None].repeat(snapshot.kept, axis=1)
        for name in sampler.recorded
    }


def _merged(fresh: Arrays, stored: Arrays, lost: set[str]) -> Arrays:
    """Copies of the fresh arrays, with the stored values where those fit. The others' names go in `lost`."""
    fitting = {name for name in fresh if name in stored and stored[name].shape == fresh[name].shape}
    lost |= fresh.keys() - fitting
    return {
        name: np.array(stored[name] if name in fitting else values, values.dtype, order="C")
        for name, values in fresh.items()
    }
