"""Starts a new run, with or without a run folder."""

import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from raysamplers.data.rankings import Rankings
from raysamplers.data.weights import is_weighted
from raysamplers.engine.backends import Where
from raysamplers.engine.contract import Schedule
from raysamplers.engine.session import Session, open_session
from raysamplers.errors import ConvergenceWarning, InputError
from raysamplers.fitting.fit import Fit
from raysamplers.fitting.sampling import Sampling
from raysamplers.options import CHAINS, DRAWS, THIN, TIME_LIMIT, WARMUP, seconds, seed_or_fresh, whole
from raysamplers.posterior.course import Course
from raysamplers.posterior.family import Family
from raysamplers.posterior.keeping import keep_new_run


@dataclass(frozen=True)
class Placement:
    """The options that say where a run happens, and have no effect on its draws."""

    where: Where
    shards: int | None
    progress: bool

    def __post_init__(self) -> None:
        if self.shards is not None:
            whole("shards", self.shards)


@dataclass(frozen=True)
class Length:
    """The options that say how long a run is, as the user gave them."""

    chains: int | None
    warmup: int | None
    draws: int | None
    thin: int | None
    time_limit: float | None
    temperatures: int | None
    resamples: int | None = None

    def course(self, model: Family, data: Rankings) -> Course:
        """A run of fixed length if any part of the length is given, and otherwise the first of its rounds."""
        parts = {name: getattr(self, name) for name in ("warmup", "draws", "thin")}
        asked = {name: value for name, value in parts.items() if value is not None}
        chains, draws = (CHAINS, DRAWS) if asked else model.first_round(data)
        usual = {"warmup": WARMUP if asked else draws, "draws": draws, "thin": THIN}
        schedule = Schedule(chains if self.chains is None else self.chains, **usual | asked)
        rungs = None if self.temperatures is None else whole("temperatures", self.temperatures)
        resamples = None if self.resamples is None else whole("resamples", self.resamples, 0)
        if resamples == 0 and is_weighted(data):
            raise InputError(
                "Sampling weights take effect through the resamples, so resamples cannot be 0. Leave it out, or read "
                "the file with the weights' column under ignore (--ignore)."
            )
        return Course(schedule, model.revision, None if asked else (), None, rungs, resamples)


def fit(
    model: Family,
    data: Rankings,
    length: Length,
    seed: int | None,
    placement: Placement,
    out: str | Path | None,
    overwrite: bool,
) -> Fit:
    """A new run."""
    course, limit = length.course(model, data), seconds("time_limit", length.time_limit)
    seed = seed_or_fresh(seed)
    with (
        nullcontext() if out is None else keep_new_run(out, overwrite=overwrite) as keeper,
        open_session(seed, placement.where, placement.progress) as session,
    ):
        mention_idle_limit(length.time_limit, course, session)
        if keeper is not None and keeper.waiting:
            session.notice(
                f"The run in {out} stays until the new one, for now in {keeper.folder.path}, has results."
            )
        sampling = Sampling(model, data, course, session, shards=placement.shards, keeper=keeper)
        return warned(sampling.finish(limit))


def mention_idle_limit(time_limit: float | None, course: Course, session: Session) -> None:
    """Tells the user who gave a time limit to a run of fixed length."""
    if course.rounds is None and time_limit not in (None, TIME_LIMIT):
        session.notice(
            "Note: the run's length is fixed by warmup, draws or thin, so time_limit has no effect."
        )


def warned(result: Fit) -> Fit:
    """The fit, after a `ConvergenceWarning` if it deserves one."""
    if result.warnings:
        warnings.warn(" ".join(result.warnings), ConvergenceWarning, stacklevel=4)
    return result
