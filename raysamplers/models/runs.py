"""Fits a model, with or without a run folder, and opens or continues such a folder."""

import shlex
import time
import warnings
from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import TUNING, Schedule, Snapshot
from raysamplers.engine.loop import Run
from raysamplers.engine.plan import check_shards
from raysamplers.engine.session import Session, open_session
from raysamplers.errors import ConvergenceWarning, InputError
from raysamplers.models.base import Model
from raysamplers.models.registry import family
from raysamplers.options import seed_or_fresh, whole
from raysamplers.posterior import storing
from raysamplers.posterior.diagnostics import diagnose
from raysamplers.posterior.fit import Fit, axis_labels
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


def fit(
    model: Model,
    data: Rankings,
    schedule: Schedule,
    seed: int | None,
    where: Placement,
    out: str | Path | None,
    overwrite: bool,
) -> Fit:
    """A new run."""
    model._check(data)
    seed = seed_or_fresh(seed)
    with (
        nullcontext() if out is None else claim(out, overwrite=overwrite) as folder,
        open_session(seed, where.backend, where.address, where.progress) as session,
    ):
        return _warned(sample(model, data, schedule, session, where.shards, folder))


def resume(
    path: str | Path,
    *,
    draws: int | None = None,
    backend: str = "auto",
    address: str | None = None,
    shards: int | None = None,
    progress: bool = True,
) -> Fit:
    """Continues the run in a folder from its last checkpoint, to the draws that an unbroken run would give.

    `draws` sets a new total per chain, which also extends a finished run.
    """
    where = Placement(backend, address, shards, progress)
    with reopen(path) as folder:
        model, settings = _model(folder), dict(folder.manifest["settings"])
        seed, saved = settings.pop("seed"), storing.read_checkpoint(folder)
        schedule = Schedule(**settings | ({} if draws is None else {"draws": draws}))
        kept = 0 if saved is None else next(iter(saved.draws.values())).shape[1]
        if kept > schedule.draws:
            raise InputError(
                f"The run in {path} already has {kept:,} draws per chain. "
                "draws is the new total, so ask for more."
            )
        if folder.manifest["sampler"] != model._revision:
            raise InputError(
                f"The run in {path} was started by raysamplers {folder.manifest['versions']['raysamplers']}, "
                "whose sampler differs from this one. Continue it with that version, or fit again."
            )
        data = storing.read_data(folder)
        with open_session(seed, where.backend, where.address, where.progress) as session:
            return _warned(sample(model, data, schedule, session, shards, folder, saved))


def load(path: str | Path) -> Fit:
    """Opens a run folder."""
    folder = open_folder(path)
    try:
        results, diagnostics = storing.read_results(folder)
        data, snapshot = storing.read_data(folder), storing.read_checkpoint(folder)
        return Fit(_model(folder), data, folder.manifest["settings"], results, diagnostics, snapshot)
    except (KeyError, TypeError) as error:
        raise InputError(f"The manifest in {path} is damaged (at {error}). Restore it from a copy.") from None


def sample(
    model: Model,
    data: Rankings,
    schedule: Schedule,
    session: Session,
    shards: int | None = None,
    folder: Folder | None = None,
    saved: Snapshot | None = None,
) -> Fit:
    """Runs the chains in an open session, from the start or from `saved`."""
    settings, began = {**asdict(schedule), "seed": session.seed}, time.perf_counter()
    check_shards(shards, session.backend)
    job = model._prepare(data, min(schedule.warmup, TUNING), session, schedule.chains)
    schedule = schedule.in_sweeps(job.sampler.stride)
    job = replace(job, sampler=job.sampler.with_warmup(schedule.warmup))
    save = None if folder is None else partial(storing.write_checkpoint, folder, settings)
    run, prepared = Run(job, schedule, session, shards, saved, save), time.perf_counter()
    if folder is not None and not folder.manifest["files"]:
        storing.write_start(folder, model, data, settings)
    snapshot = run.finish()
    kept = schedule.kept(snapshot.sweep)
    how = "save it with fit.save(DIR) and run `raysamplers resume DIR`"
    if folder is not None:
        how = f"run `raysamplers resume {shlex.quote(str(folder.path))}`"
    if not kept:
        raise KeyboardInterrupt("Stopped during warm-up." + ("" if folder is None else f" To go on, {how}."))
    results = model._results(data, job, snapshot)
    results.notes[:0] = data._link_notes()
    if kept < schedule.draws:
        results.warnings.append(f"Stopped early, at {kept:,} of {schedule.draws:,} draws. To go on, {how}.")
    seconds = {"preparing": prepared - began, "sweeps": run.seconds, "total": time.perf_counter() - began}
    results.details |= {"plan": run.plan, "sweeps": snapshot.sweep, "seconds": seconds}
    result = Fit(model, data, settings, results, diagnose(results, axis_labels(data, results)), snapshot)
    if folder is not None:
        storing.write_fit(folder, result)
    return result


def _model(folder: Folder) -> Model:
    stored = folder.manifest["model"]
    return family(stored["name"])(**stored["options"])


def _warned(result: Fit) -> Fit:
    if result.warnings:
        warnings.warn(" ".join(result.warnings), ConvergenceWarning, stacklevel=4)
    return result
