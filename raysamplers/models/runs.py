"""Fits a model, with or without a run folder, and opens or continues such a folder."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Schedule, Snapshot
from raysamplers.engine.session import Session, open_session
from raysamplers.errors import ConvergenceWarning, InputError
from raysamplers.models import upgrades
from raysamplers.models.base import Model
from raysamplers.models.registry import family
from raysamplers.models.sampling import Sampling
from raysamplers.options import DRAWS, THIN, TIME_LIMIT, WARMUP, given, seconds, seed_or_fresh, whole
from raysamplers.posterior import storing
from raysamplers.posterior.course import Course
from raysamplers.posterior.fit import Fit
from raysamplers.posterior.folder import Folder, claim, open_folder, reopen


@dataclass(frozen=True)
class Placement:
    """The options that say where a run happens, and have no effect on its draws."""

    backend: str
    address: str | None
    shards: int | None
    progress: bool

    def __post_init__(self) -> None:
        if self.shards is not None:
            whole("shards", self.shards)


@dataclass(frozen=True)
class Length:
    """The options that say how long a run is, as the user gave them."""

    chains: int
    warmup: int | None
    draws: int | None
    thin: int | None
    time_limit: float | None

    def course(self, model: Model) -> Course:
        """A run of fixed length if any part of the length is given, and otherwise the first of its rounds."""
        parts = {name: getattr(self, name) for name in ("warmup", "draws", "thin")}
        asked = {name: value for name, value in parts.items() if given(value)}
        schedule = Schedule(self.chains, **{"warmup": WARMUP, "draws": DRAWS, "thin": THIN} | asked)
        return Course(schedule, model._revision, None if asked else ())


def fit(
    model: Model,
    data: Rankings,
    length: Length,
    seed: int | None,
    where: Placement,
    out: str | Path | None,
    overwrite: bool,
) -> Fit:
    """A new run."""
    course, limit = length.course(model), seconds("time_limit", length.time_limit)
    model._check(data)
    seed = seed_or_fresh(seed)
    with (
        nullcontext() if out is None else claim(out, overwrite=overwrite) as folder,
        open_session(seed, where.backend, where.address, where.progress) as session,
    ):
        _mention_idle_limit(length.time_limit, course, session)
        sampling = Sampling(model, data, course, session, shards=where.shards, folder=folder)
        return _warned(sampling.finish(limit))


def resume(
    path: str | Path,
    *,
    draws: int | None = None,
    backend: str = "auto",
    address: str | None = None,
    shards: int | None = None,
    progress: bool = True,
    time_limit: float | None = TIME_LIMIT,
) -> Fit:
    """Continues the run in a folder from its last checkpoint, to the draws that an unbroken run would give.

    A run that lengthens itself goes on doing so: for one whole round, and then within `time_limit` seconds.
    `draws` sets a new total per chain, which fixes the length and also extends a finished run.
    """
    where, limit = Placement(backend, address, shards, progress), seconds("time_limit", time_limit)
    with reopen(path) as folder:
        with _damage_named(folder):
            model, data, course = _model(folder), _data(folder), storing.read_course(folder)
            saved, seed = storing.read_checkpoint(folder), folder.manifest["settings"]["seed"]
            try:
                stored = _stored_fit(folder, data, saved)
            except InputError:
                stored = None  # results that are missing or damaged are made again from the checkpoint
        if draws is not None:
            course = replace(course, schedule=replace(course.schedule, draws=draws), rounds=None)
        _check_resumable(folder, model, course, 0 if saved is None else saved.kept)
        with open_session(seed, where.backend, where.address, where.progress) as session:
            if stored is not None and course.revision < model._revision and _is_finished(stored, course):
                session.notice(
                    "An earlier version's sampler finished this run, so it stays as it is. Ask for more draws, "
                    "and today's sampler goes on from the stored state."
                )
                return _warned(stored)
            _mention_idle_limit(time_limit, course, session)
            sampling = Sampling(model, data, course, session, shards=shards, folder=folder, saved=saved)
            return _warned(sampling.finish(limit, None if course.rounds is None else stored))


def load(path: str | Path) -> Fit:
    """Opens a run folder."""
    folder = open_folder(path)
    with _damage_named(folder):
        return _stored_fit(folder, _data(folder), storing.read_checkpoint(folder))


def _mention_idle_limit(time_limit: float | None, course: Course, session: Session) -> None:
    if course.rounds is None and given(time_limit):
        session.notice(
            "Note: the run's length is fixed by warmup, draws or thin, so time_limit has no effect."
        )


def _check_resumable(folder: Folder, model: Model, course: Course, kept: int) -> None:
    if kept > course.schedule.draws:
        raise InputError(
            f"The run in {folder.path} already has {kept:,} draws per chain. "
            "draws is the new total, so ask for more."
        )
    if course.revision > model._revision:
        raise InputError(
            f"The run in {folder.path} was made by a newer sampler than this version has. "
            "Upgrade raysamplers to continue it, or fit again."
        )


def _is_finished(stored: Fit, course: Course) -> bool:
    """Whether the stored results are all that the course leads to."""
    schedule = course.schedule
    whole = (stored.draws["rho"].shape[1], stored.settings["thin"]) == (schedule.draws, schedule.thin)
    return whole and course.reason_to_stop() is not None


@contextmanager
def _damage_named(folder: Folder) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError) as error:
        raise InputError(
            f"The manifest in {folder.path} is damaged (at {error}). Restore it from a copy."
        ) from None


def _data(folder: Folder) -> Rankings:
    data = storing.read_data(folder)
    upgrades.withdraw_claims(folder, data)
    return data


def _stored_fit(folder: Folder, data: Rankings, saved: Snapshot | None) -> Fit:
    results, diagnostics = storing.read_results(folder)
    settings, course = folder.manifest["settings"], storing.read_course(folder)
    return Fit(_model(folder), data, settings, results, diagnostics, saved, course)


def _model(folder: Folder) -> Model:
    stored = folder.manifest["model"]
    return family(stored["name"])(**stored["options"])


def _warned(result: Fit) -> Fit:
    if result.warnings:
        warnings.warn(" ".join(result.warnings), ConvergenceWarning, stacklevel=4)
    return result
