"""The sampler of drifting scores behind the engine's contract, its results, and its forecasts."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.data.times import as_series
from raysamplers.engine.contract import Arrays, Block, Job, Snapshot
from raysamplers.engine.rankerless import RankerlessSampler
from raysamplers.engine.session import Session
from raysamplers.families.thurstone import adjusted
from raysamplers.families.thurstone.contests.density import Point
from raysamplers.families.thurstone.contests.mass import colour, room_for
from raysamplers.families.thurstone.contests.sampler import named_terms
from raysamplers.families.thurstone.drift.moves import Chain, Setting, Work, run_sweeps
from raysamplers.families.thurstone.drift.paths import new_factor
from raysamplers.families.thurstone.drift.setup import Start, settle
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.results import notes_on, public
from raysamplers.families.thurstone.sampler import make_spec
from raysamplers.families.thurstone.terms import tabulated
from raysamplers.kernels.rng import new_stream, stream_key
from raysamplers.posterior.results import Results, Selection
from raysamplers.posterior.scoring import Scorer

_APART = 2.0  # posterior standard deviations between the static mode and a chain's start
_RECORDED = ("constant", "terms", "effect", "sd", "drift", "score")


@dataclass
class DriftSampler(RankerlessSampler):
    """The parameters are a `Chain`, and copies of what is recorded."""

    setting: Setting
    first: Start
    seed: int

    recorded, counters = _RECORDED, ("moments",)

    def with_warmup(self, sweeps: int) -> "DriftSampler":
        return replace(self, setting=self.setting._replace(warmup=sweeps))

    def start(self, chain: int) -> Arrays:
        setting, rng = self.setting, np.random.default_rng(stream_key(self.seed, "start", chain))
        (n, covariates), nodes = setting.covariates.shape, len(setting.paths.gap)
        values = rng.normal(0, _APART, len(setting.group))
        colour(setting.mass, values, room_for(setting.mass))
        state = Chain(
            position=np.append(values + self.first.coefficients, np.zeros(nodes)),
            z=self.first.z.copy(),
            effect=np.zeros(covariates),
            sd=setting.priors[:, 1].copy(),
            drift=rng.normal([-1.5, setting.log_scale], 0.7),
            log_step=np.array([-0.25 * np.log(len(values) + nodes), -1.5, -1.0, -1.0]),
            pull=np.zeros(nodes),
            moments=np.zeros((3, nodes)),
        )
        return state._asdict() | {
            "constant": np.zeros(n),
            "terms": np.zeros(len(values) - n),
            "score": np.zeros(n),
        }

    def start_at(self, parameters: Arrays) -> Arrays:
        """Other answers have other nodes."""
        start = self.start(0) | {name: parameters[name].copy() for name in ("drift", "log_step")}
        start["position"][: len(parameters["constant"])] = parameters["constant"]
        return start

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        setting, state = self.setting, Chain(*(parameters[name] for name in Chain._fields))
        seen = Point(*np.zeros((4, len(state.position) - len(setting.covariates))))
        room = np.zeros((4, len(state.position))), room_for(setting.mass), np.zeros(len(state.z))
        work, ends = (
            Work(new_factor(setting.paths), seen, *room),
            np.cumsum([len(parameters[name]) for name in _RECORDED]),
        )
        found, key = np.zeros((len(draws["score"]), ends[-1])), stream_key(self.seed, "drift", chain)
        run_sweeps((setting, state, work), new_stream(), key, first_sweep, slots, found)
        for name, values in zip(_RECORDED, np.split(found, ends[:-1], axis=1), strict=True):
            draws[name][:] = values
        parameters["constant"][:] = state.position[: len(setting.covariates)]

    def memory(self, rankers: Rankings) -> float:
        return 120.0 * len(self.setting.paths.gap) + 16.0 * len(self.first.z)


def prepare(model: ThurstoneOptions, data: Rankings, tuning: int, session: Session) -> Job:
    """See `Family.prepare`."""
    spec, covariates = make_spec(model, data, tuning)
    sampler = DriftSampler(*settle(model, data, spec.design, tuning), session.seed)
    return Job(sampler, data.take(range(1)), (covariates, notes_on(spec, covariates)))


def results(data: Rankings, job: Job, snapshot: Snapshot) -> Results:
    """See `Family.results`."""
    (covariates, notes), raw, sampler = job.context, snapshot.draws, job.sampler
    assert isinstance(sampler, DriftSampler)
    own = {
        "score": raw["score"][:, :, None],
        "effect": raw["effect"][:, :, None, :-1],
        "variance": raw["sd"] ** 2,
    }
    draws = public(own, covariates) | {
        "constant": raw["constant"] - raw["score"].mean(axis=2, keepdims=True),
        "drift_sd": np.exp(raw["drift"][..., 0]),
        "drift_time": np.exp(raw["drift"][..., 1]),
        "games_effect": raw["effect"][..., -1].copy(),
    }
    found = tabulated(data, draws, named_terms(data, raw["terms"]), covariates.names, [])
    count, total, square = np.sum([chain["moments"] for chain in snapshot.parameters], axis=0)
    start, mean = sampler.setting.paths.start, total / count
    sd, mean = np.sqrt(np.maximum(square / count - mean**2, 0)), mean - mean[start[1:] - 1].mean()
    item, time = np.arange(data.n_items).repeat(np.diff(start)), as_series(data, sampler.first.time)
    found.arrays = {"start": start, "time": sampler.first.time, "mean": mean, "sd": sd}
    columns = {"item": pl.Series(data.items).gather(item), "time": time, "mean": mean}
    found.tables["history"] = pl.DataFrame(columns | {"lower": mean - 1.96 * sd, "upper": mean + 1.96 * sd})
    unit = "days" if time.dtype.is_temporal() else "the units of the data's times"
    last = f"The consensus is that of the last time, {time[-1]}. drift_time is in {unit}."
    found.notes, found.details["order"] = list(dict.fromkeys([last, *notes, *found.notes])), "mean"
    return found


def scorer(asked: Selection) -> Scorer:
    """See `Family.scorer`."""
    return adjusted.scorer(asked)._replace(drift=partial(_at_time, asked))


def _at_time(asked: Selection, item: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """See `Scorer.drift`. The past is known by its means and spreads alone."""
    arrays, now = asked.results.arrays, asked["score"][:, 0, item].T
    first, span = arrays["time"].min(), np.ptp(arrays["time"])
    ahead = np.nan_to_num(time - first - span)
    kept = np.exp(-np.maximum(ahead, 0)[:, None] / asked["drift_time"])
    shift, variance = (
        (1 - kept) * (asked["constant"][:, item].T - now),
        (1 - kept**2) * asked["drift_sd"] ** 2,
    )
    if (past := ahead < 0).any():
        # The items' paths, end to end on one axis.
        start, owner = arrays["start"], item[past]
        along = np.arange(len(start) - 1).repeat(np.diff(start)) * 2 * span + arrays["time"] - first
        at = np.maximum(owner * 2 * span + time[past] - first, along[start[owner]])
        shift[past] = np.interp(at, along, arrays["mean"])[:, None] - now[past]
        variance[past] = np.interp(at, along, arrays["sd"])[:, None] ** 2
    return shift, variance
