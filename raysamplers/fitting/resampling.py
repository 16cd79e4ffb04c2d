"""Refits a model to bootstrap resamples of the people (BayesBag; Huggins and Miller 2019).

A refit is one short chain. It starts where one of the fit's own ended, with that chain's tuning, and has the fit's
route and the results of its searches. So it is a few autocorrelation times from its own posterior, and compiles
nothing new.
"""

import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from raysamplers.data import weights
from raysamplers.data.rankings import Rankings
from raysamplers.engine import clock
from raysamplers.engine.contract import Arrays, Job, Schedule, Snapshot
from raysamplers.engine.session import Session, local_session
from raysamplers.engine.workers import advanced, copied
from raysamplers.fitting.fit import Fit
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior import members, pooling
from raysamplers.posterior.course import Course
from raysamplers.posterior.family import Family
from raysamplers.posterior.results import spaced
from raysamplers.text import counted

RESAMPLES, WEIGHTED_RESAMPLES, FEWEST = 40, 100, 10
FEWEST_PEOPLE = 10  # with fewer, a resample leaves out too much of what they said
# In steps of the fit's thinning. One that has converged forgets its state in ten of those.
_WARMUP, _WEIGHTED_WARMUP, _DRAWS = 40, 100, 40
_TUNING = 2  # which makes pilot runs as short as they can be
_ALONE = "the certainty shown is the model's alone, which can be too high."


class Ended(NamedTuple):
    """A run, and the seconds that one of its steps and its results took."""

    job: Job
    last: Snapshot
    pace: float
    concluding: float


def resampled(
    fit: Fit, run: Ended, course: Course, session: Session, interrupt: threading.Event, deadline: float
) -> Fit:
    """The fit with as many resamples as it needs and has time for, or with a note that says why it has none."""
    data, weighted = fit.data, weights.is_weighted(fit.data)
    wanted = WEIGHTED_RESAMPLES if weighted else RESAMPLES * (course.rounds is not None)
    if course.resamples is not None:
        wanted = course.resamples
    elif wanted and not weighted and fit.model.is_calibrated(data):
        return fit
    elif wanted and not weighted and (people := weights.respondents(data)) < FEWEST_PEOPLE:
        return _noted(fit, f"With {counted(people, 'ranker')}, resampling would say little, so {_ALONE}")
    if not wanted or fit.results.resampled:
        return fit
    thin, found = course.schedule.thin, list[Refit]()
    length = Schedule(1, (_WEIGHTED_WARMUP if weighted else _WARMUP) * thin, _DRAWS, thin)
    profiles = pooling.profiles(fit.results) if "cluster_covariates" in fit.tables else None
    last = replace(run.last, rankers=None, draws={}, ladder={})
    origin, fewest = (
        Origin(fit.model, data, session.seed, run.job.route, last, length, profiles),
        min(wanted, FEWEST),
    )
    deadline -= 2 * run.concluding
    is_its_own = run.last.kept == fit.draws["rho"].shape[1] and fit.settings["thin"] == thin
    least = fewest * length.sweeps * run.pace / course.schedule.chains / course.rungs
    if is_its_own and not interrupt.is_set() and clock.now() + least < deadline:
        with suppress(clock.OutOfTime, KeyboardInterrupt), clock.until(deadline):
            refits = session.each(refit, origin, range(wanted), "Resampling")
            clock.attend(lambda: found.extend(refits), interrupt, deadline)
    found = found[:]  # in order, so they are just those of a run that asked for so many
    if len(found) >= fewest:
        return _joined(fit, run, found)
    if not weighted:
        return _noted(fit, f"There was no time for resampling, so {_ALONE} `resume` a saved run to add it.")
    text = "There was no time for the resamples, so the weights are only roughly applied, and intervals are too narrow."
    return replace(fit, results=replace(fit.results, warnings=[*fit.results.warnings, text]))


def _noted(fit: Fit, note: str) -> Fit:
    return replace(fit, results=replace(fit.results, notes=list(dict.fromkeys([*fit.notes, note]))))


def _joined(fit: Fit, run: Ended, found: list["Refit"]) -> Fit:
    weighted = weights.is_weighted(fit.data)
    own = fit.model.results(weights.as_counts(fit.data), run.job, _pooled(found, run.last))
    if described := [one.members for one in found if one.members is not None]:
        described_as = members.table(fit.results, fit.data, np.concatenate(described))
    results = pooling.joined(
        fit.results, own, {"cluster_covariates": described_as} if described else {}, weighted
    )
    note = (
        f"The draws pool {counted(len(found), 'refit')} to resamples of the people, drawn by their weights; the "
        f"effective sample size is {weights.effective_size(fit.data):,.0f}."
        if weighted
        else f"Intervals and probabilities shown here pool {counted(len(found), 'refit')} to resamples of the people, "
        "so they hold even if people do not follow the model. Tables have them as resampled_..., "
        "beside the model's own."
    )
    if weighted:
        results.details["effective_sample_size"] = weights.effective_size(fit.data)
    return _noted(replace(fit, results=results, settings=fit.settings | {"resamples": len(found)}), note)


class Refit(NamedTuple):
    """What one resample gave."""

    draws: Arrays  # as the sampler records them, on one axis
    members: np.ndarray | None  # see `members.means`


@dataclass(frozen=True)
class Origin:
    """All that a refit takes from the fit."""

    model: Family
    data: Rankings
    seed: int
    route: str
    last: Snapshot  # only its sweep, parameters and searches
    length: Schedule
    profiles: np.ndarray | None  # of the fit's clusters, if their members are to be described


def refit(origin: Origin, number: int) -> Refit:
    """The draws of one resample."""
    seed, last = stream_key(origin.seed, "resample", number) % 2**31, origin.last
    data, rows = weights.resampled(origin.data, rng := np.random.default_rng(seed))
    with local_session(seed, cpus=1) as session:
        job = origin.model.prepare(
            data, _TUNING, replace(session, found=dict(last.found), route=origin.route), 1
        )
    # Sweeps count on from the fit's, so that no sampler takes these for its tuning.
    length = origin.length.in_sweeps(job.sampler.stride)
    first = -(-(last.sweep + _TUNING * length.thin) // length.thin) * length.thin
    schedule = replace(length, warmup=first + length.warmup)
    sampler = job.sampler.with_warmup(schedule.warmup).with_draws_at(schedule)
    parameters = sampler.start_at(last.parameters[number % len(last.parameters)])
    block = sampler.block(sampler.observe(job.rankers, 0), 0, parameters)
    slots = schedule.slots(range(first, schedule.sweeps))
    draws = advanced(sampler, (block, parameters, 0), first, slots, clock.Stretches())
    if origin.profiles is None:
        return Refit(draws, None)
    chain = {name: values[None] for name, values in draws.items()}
    end = Snapshot(schedule.sweeps, [parameters], [copied(block.state)], chain, unchecked=True)
    own = origin.model.results(data, replace(job, sampler=sampler), end)
    shares = own.shares(data)[:, pooling.matched(pooling.profiles(own), origin.profiles)]
    return Refit(draws, members.means(origin.data, rows, data.entries.count, shares, rng, _DRAWS))


def _pooled(found: list[Refit], last: Snapshot) -> Snapshot:
    """The fit's last snapshot with the refits' draws in place of its own, evenly thinned or repeated.

    Where a resample lacks a parameter, such as the effect of a rare covariate, the fit's own draws stay.
    """
    draws = {}
    for name, own in last.draws.items():
        flat = own.reshape(own.shape[0] * own.shape[1], *own.shape[2:])
        refit, draw = np.divmod(spaced(len(found) * _DRAWS, len(flat)), _DRAWS)
        draws[name] = flat.copy()
        for number, one in enumerate(found):
            if name in one.draws and one.draws[name].shape[1:] == flat.shape[1:]:
                draws[name][refit == number] = one.draws[name][draw[refit == number]]
        draws[name] = draws[name].reshape(own.shape)
    return replace(last, draws=draws, unchecked=True, pooled=True)
