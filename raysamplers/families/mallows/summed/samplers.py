"""The summed-out kernels behind the engine's contract. Rankers have no state, so all work is the cluster's."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from raysamplers.engine.contract import Arrays, Block
from raysamplers.engine.rankerless import RankerlessSampler
from raysamplers.families.mallows.consensus import new_tables
from raysamplers.families.mallows.normalizers.curves import evaluate
from raysamplers.families.mallows.odds import kendall_changes, prior_odds
from raysamplers.families.mallows.sampler import new_clusters
from raysamplers.families.mallows.state import Clusters, Curve, Spec, Trace, no_statistics
from raysamplers.families.mallows.summed import any_answers, few_items, lone_pairs, positions, top_lists
from raysamplers.families.mallows.summed.scales import Stretch
from raysamplers.kernels.rng import new_stream, stream_key


@dataclass
class SummedSampler(RankerlessSampler):
    """What the summed-out samplers share. Each chain starts from a random order and scale."""

    spec: Spec
    curve: Curve
    seed: int

    recorded = Trace._fields
    counters = ("moves",)
    move_names = ("swap", "leap")  # the rows of `Clusters.moves`

    def __post_init__(self) -> None:
        self.stride = self.spec.stride

    @abstractmethod
    def log_odds(self, parameters: Arrays, others: np.ndarray, c: int = 0) -> np.ndarray:
        """The log posterior odds of some `others` (order, item) against the consensus of cluster c."""

    @abstractmethod
    def _run(self, run: Stretch) -> None:
        """One sweep per slot."""

    def with_warmup(self, sweeps: int) -> Self:
        return replace(self, spec=self.spec._replace(warmup=sweeps))

    def start(self, chain: int) -> Arrays:
        rng, n = np.random.default_rng(stream_key(self.seed, "start", chain)), len(self.spec.group)
        alpha, mistake = rng.lognormal(0.0, 1.0, 1), rng.uniform(0.01, 0.49) * self.spec.mistakes
        return new_clusters(self.curve, rng.permutation(n)[None], alpha, np.ones(1), mistake)

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        key, spare = stream_key(self.seed, "clusters", chain), np.zeros((3, len(self.spec.group)), np.int16)
        run = Clusters(**parameters), key, first_sweep, slots, Trace(**draws), spare, new_stream()
        self._run(Stretch(self.spec, self.curve, *run))


def _odds(log_odds: Callable[..., None], given: tuple, parameters: Arrays, others: np.ndarray) -> np.ndarray:
    """Calls a sampler's `log_odds`, whose answers are `given` and then the consensus."""
    (rho,), (alpha,), (mistake,) = (parameters[name] for name in ("rho", "alpha", "mistake"))
    odds = np.empty(len(others))
    log_odds((*given, rho), math.log(alpha / len(rho)), mistake, others, odds)
    return odds


@dataclass
class FewItemsSampler(SummedSampler):
    """See `few_items`."""

    patterns: few_items.Patterns
    peaks: few_items.Peaks

    def log_odds(self, parameters: Arrays, others: np.ndarray, c: int = 0) -> np.ndarray:
        heights = self.peaks.height[[few_items.number_of(rho) for rho in (parameters["rho"][0], *others)]]
        return heights[1:] - heights[0]

    def _run(self, run: Stretch) -> None:
        own, trial = (few_items.new_polynomials(self.patterns) for _ in range(2))
        few_items.run_sweeps(run, self.patterns, self.peaks, own, trial)


@dataclass
class TopListsSampler(SummedSampler):
    """See `top_lists`."""

    margins: top_lists.Margins

    temperable, tuned = True, ("reach",)

    def heated(self, heat: float) -> Self:
        return replace(self, spec=self.spec._replace(heat=heat))

    def log_weights(self, block: Block, parameters: Arrays, heats: np.ndarray) -> np.ndarray:
        (rho,), rate, margins = parameters["rho"], parameters["alpha"] / len(self.spec.group), self.margins
        base = margins.rankers * (margins.curve.at_zero - evaluate(margins.curve, rate))
        return np.asarray(heats * (base - rate * top_lists.against(margins, rho)))

    def log_odds(self, parameters: Arrays, others: np.ndarray, c: int = 0) -> np.ndarray:
        (rho,), (alpha,) = parameters["rho"], parameters["alpha"]
        changes = kendall_changes(self.margins.lead, np.vstack([rho, others]))[1:] / 2
        return np.asarray(prior_odds(self.spec, rho, others) - alpha / len(rho) * changes)

    def _run(self, run: Stretch) -> None:
        tables = new_tables(len(self.spec.group), 0, tabled=True)._replace(cost=self.margins.lead)
        top_lists.run_sweeps(run, self.margins, no_statistics(self.margins.rankers), tables)


@dataclass
class LonePairsSampler(SummedSampler):
    """See `lone_pairs`."""

    votes: lone_pairs.Votes

    def log_odds(self, parameters: Arrays, others: np.ndarray, c: int = 0) -> np.ndarray:
        return _odds(lone_pairs.log_odds, (self.votes, np.zeros(others.shape[1:] * 2)), parameters, others)

    def _run(self, run: Stretch) -> None:
        lone_pairs.run_sweeps(run, self.votes, np.zeros(self.spec.group.shape * 2))


@dataclass
class PositionsSampler(SummedSampler):
    """See `positions`."""

    sets: positions.Sets

    def log_odds(self, parameters: Arrays, others: np.ndarray, c: int = 0) -> np.ndarray:
        given = self.sets, positions.new_sums(self.sets), self.curve
        return _odds(positions.log_odds, given, parameters, others)

    def _run(self, run: Stretch) -> None:
        positions.run_sweeps(run, self.sets, positions.new_sums(self.sets))


@dataclass
class AnyAnswersSampler(SummedSampler):
    """See `any_answers`."""

    summed: any_answers.Summed

    def log_odds(self, parameters: Arrays, others: np.ndarray, c: int = 0) -> np.ndarray:
        given = self.summed, any_answers.new_work(self.summed, others.shape[1]), self.curve
        return _odds(any_answers.log_odds, given, parameters, others)

    def _run(self, run: Stretch) -> None:
        work = any_answers.new_work(self.summed, len(self.spec.group))
        any_answers.run_sweeps(run, self.summed, work, float(self.summed.graph.rankers.sum()))
