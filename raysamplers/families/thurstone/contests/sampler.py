"""The sampler of contests behind the engine's contract, and its results."""

from dataclasses import dataclass

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Block, Job, Snapshot
from raysamplers.engine.rankerless import RankerlessSampler
from raysamplers.engine.session import Session
from raysamplers.families.thurstone.contests.density import Point, evaluate
from raysamplers.families.thurstone.contests.mass import colour, room_for
from raysamplers.families.thurstone.contests.moves import OWN, Chain, Setting, run_sweeps
from raysamplers.families.thurstone.contests.setup import settle
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.results import notes_on, public
from raysamplers.families.thurstone.sampler import make_spec
from raysamplers.families.thurstone.terms import tabulated, terms_of
from raysamplers.kernels.rng import new_stream, stream_key
from raysamplers.posterior.estimate import Modes, Solution
from raysamplers.posterior.results import Results
from raysamplers.posterior.summaries import grid, ranks_of

_APART = 2.0  # posterior standard deviations between the mode and a chain's start


@dataclass
class ContestSampler(RankerlessSampler):
    """`score`, `effect` and `variance` are as in `ThurstoneSampler`, so that one can go on from the other's run."""

    setting: Setting
    mode: Point
    seed: int

    recorded = ("score", "effect", "variance", "terms")

    def start(self, chain: int) -> Arrays:
        setting, (n, covariates) = self.setting, self.setting.covariates.shape
        values = np.random.default_rng(stream_key(self.seed, "start", chain)).normal(
            0, _APART, len(setting.group)
        )
        colour(setting.mass, values, room_for(setting.mass))
        values += self.mode.values
        return {
            "score": values[None, :n].copy(),
            "terms": values[n:].copy(),
            "effect": np.zeros((1, covariates)),
            "variance": np.array([1 / self.mode.precision[OWN], setting.priors[1, 1] ** 2]),
            "sd": setting.priors[:, 1].copy(),
            "log_step": np.array([-0.25 * np.log(len(values))]),
        }

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        values, sd = np.concatenate([parameters["score"][0], parameters["terms"]]), parameters["sd"]
        if not np.array_equal(sd[:2] ** 2, parameters["variance"]):  # at a start
            sd[:2] = np.sqrt(parameters["variance"])
        point = Point(values, *(own.copy() for own in self.mode[1:]))
        state, n = (
            Chain(point, parameters["effect"][0], sd, parameters["log_step"]),
            parameters["score"].shape[1],
        )
        found = np.zeros((len(draws["score"]), len(values) + len(state.effect) + len(sd)))
        run_sweeps(
            self.setting,
            state,
            new_stream(),
            stream_key(self.seed, "contests", chain),
            first_sweep,
            slots,
            found,
        )
        parameters["score"][0], parameters["terms"][:], parameters["variance"][:] = (
            values[:n],
            values[n:],
            sd[:2] ** 2,
        )
        parts = np.split(found, np.cumsum([n, len(values) - n, len(state.effect), 2]), axis=1)
        draws["score"][:, 0], draws["terms"][:], draws["effect"][:, 0], draws["variance"][:] = (
            *parts[:3],
            parts[3] ** 2,
        )


def prepare(model: ThurstoneOptions, data: Rankings, tuning: int, session: Session) -> Job:
    """See `Family.prepare`. The workers get no more of the data than its contests."""
    spec, covariates = make_spec(model, data, tuning)
    setting, mode = settle(model, data, terms_of(data), spec.design, tuning)
    return Job(
        ContestSampler(setting, mode, session.seed),
        data.take(range(1)),
        (covariates, notes_on(spec, covariates)),
    )


def results(data: Rankings, job: Job, snapshot: Snapshot) -> Results:
    """See `Family.results`."""
    (covariates, notes), raw = job.context, snapshot.draws
    found = tabulated(data, public(raw, covariates), named_terms(data, raw["terms"]), covariates.names, [])
    found.notes = list(dict.fromkeys([*notes, *found.notes]))
    return found


def estimate(model: ThurstoneOptions, data: Rankings) -> Modes:
    """See `Family.search`. The posterior has one mode."""
    terms, n = terms_of(data), data.n_items
    setting, mode = settle(model, data, terms, np.zeros((n, 0)), 0)
    log_prior = -0.5 * float((mode.precision * (mode.values - mode.mean) ** 2).sum())
    score, raw = mode.values[None, :n] - mode.values[:n].mean(), named_terms(data, mode.values[n:])
    parameters = {"rho": ranks_of(score), "score": score}
    parameters |= {"margin": raw["margin"].reshape(())} if terms.ties else {}
    parameters |= {"answer_effect": raw["answer_effect"] / terms.answer_sd} if terms.answers else {}
    notes = ["This is the mode with one normal prior on all scores. Item covariates play no part in it."]
    best = Solution(parameters, evaluate(setting.contests, mode) - log_prior, log_prior)
    return Modes([best], False, notes, {"scores": grid(score, "mean", cluster=range(1, 2), item=data.items)})


def named_terms(data: Rankings, values: np.ndarray) -> Arrays:
    """The coefficients after the scores, by name."""
    terms = terms_of(data)
    shape = len(terms.rankers.columns), data.n_items
    rankers, answers, margin = np.split(values, np.cumsum([shape[0] * shape[1], len(terms.answers)]), axis=-1)
    return {
        "ranker_effect": rankers.reshape(*values.shape[:-1], *shape),
        "answer_effect": answers,
        "margin": np.exp(margin),
    }
