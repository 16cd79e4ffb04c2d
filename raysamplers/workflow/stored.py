"""Opens a run folder, continues its run, or adds data to it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from raysamplers.data.rankings import Rankings
from raysamplers.engine.backends import Where
from raysamplers.engine.contract import Snapshot
from raysamplers.engine.session import open_session
from raysamplers.errors import InputError
from raysamplers.families.registry import family, names
from raysamplers.fitting import upgrades
from raysamplers.fitting.fit import Fit
from raysamplers.fitting.model import Model
from raysamplers.fitting.runs import Placement, mention_idle_limit, warned
from raysamplers.fitting.sampling import Sampling
from raysamplers.options import TIME_LIMIT, WAIT, seconds
from raysamplers.posterior import storing
from raysamplers.posterior.course import Course
from raysamplers.posterior.folder import Folder, claim, holds_run, open_folder, reopen
from raysamplers.posterior.keeping import Keeper


def resume(
    path: str | Path,
    *,
    draws: int | None = None,
    backend: str = "auto",
    address: str | None = None,
    shards: int | None = None,
    progress: bool = True,
    time_limit: float | None = TIME_LIMIT,
    cpus: int | None = None,
    wait: float | None = WAIT,
) -> Fit:
    """Continues a run from its last checkpoint, to the draws that an unbroken run would give.

    Args:
        path: A run folder.
        draws: A new total for each chain. It fixes the length, and also extends a finished run.
        time_limit: A run that lengthens itself goes on for so many more seconds.
        backend, address, shards, progress, cpus, wait: As in `Model.fit`.
    """
    placement, limit = (
        Placement(Where(backend, address, cpus, wait), shards, progress),
        seconds("time_limit", time_limit),
    )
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
        with open_session(seed, placement.where, progress) as session:
            if stored is not None and course.revision < model.revision and _is_finished(stored, course):
                session.notice(
                    "An earlier version's sampler finished this run, so it stays as it is. Ask for more draws, "
                    "and today's sampler goes on from the stored state."
                )
                return warned(replace(stored, _kept_in=folder.path))
            mention_idle_limit(time_limit, course, session)
            sampling = Sampling(
                model, data, course, session, shards=shards, keeper=Keeper(folder), saved=saved
            )
            return warned(sampling.finish(limit, None if course.rounds is None else stored))


def update(
    path: Path, further: Callable[[Rankings], Rankings], out: Path | None, overwrite: bool, **options: Any
) -> Fit:
    """Writes a run's `update` over it, or to `out`, in one commit. After Ctrl-C, no run is replaced.

    `further` reads the new answers, given the old ones.
    """
    with reopen(path) if out is None else claim(out, overwrite=overwrite) as folder:
        fit = load(path)
        newer = fit.update(further(fit.data), **options)
        if newer.details["stopped"] == "interrupted" and holds_run(folder.path):
            return newer
        storing.write_fit(Folder(folder.path), newer, newer._checkpoint)  # noqa: SLF001
    return replace(newer, _kept_in=folder.path)


def load(path: str | Path) -> Fit:
    """Opens a run folder.

    Args:
        path: A folder that `out=` or `Fit.save` wrote.
    """
    folder = open_folder(path)
    with _damage_named(folder):
        return _stored_fit(folder, _data(folder), storing.read_checkpoint(folder))


def _check_resumable(folder: Folder, model: Model, course: Course, kept: int) -> None:
    if kept > course.schedule.draws:
        raise InputError(
            f"The run in {folder.path} already has {kept:,} draws per chain. "
            "draws is the new total, so ask for more."
        )
    if course.revision > model.revision:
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
    results = storing.read_results(folder)
    settings, course = folder.manifest["settings"], storing.read_course(folder)
    return Fit(_model(folder), data, settings, results, None if saved is None else (saved, course))


def _model(folder: Folder) -> Model:
    stored = folder.manifest["model"]
    if stored["name"] not in names():
        raise InputError(
            f"The run in {folder.path} is of the family {stored['name']!r}, which is not defined. "
            "Import the package that defines it, and then open the run from Python."
        )
    return family(stored["name"])(**stored["options"])
