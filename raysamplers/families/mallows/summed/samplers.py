"""The summed-out kernels behind the engine's contract. Rankers have no state, so all work is the cluster's."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from raysamplers.engine.contract import Arrays, Block
from raysamplers.engine.rankerless import RankerlessSampler
from raysamplers.families.mallows.sampler import new_clusters
from raysamplers.families.mallows.state import Clusters, Curve, Spec, Trace
from raysamplers.families.mallows.summed import any_answers, few_items, lone_pairs, positions
from raysamplers.kernels.rng import new_stream, stream_key


@dataclass
class SummedSampler(RankerlessSampler):
    """What the summed-out samplers share. Each chain starts from a random order and scale."""

    spec: Spec
    curve: Curve
    seed: int

    recorded = Trace._fields
    counters = ("moves",)

    def __post_init__(self) -> None:
        self.stride = self.spec.stride

    @abstractmethod
    def log_odds(self, parameters: Arrays, others: np.ndarray, c: int = 0) -> np.ndarray:
        """The log posterior odds of some `others` (order, item) against the consensus of cluster c."""

    @abstractmethod
    def _run(self, clusters: Clusters, key: int, first_sweep: int, slots: np.ndarray, trace: Trace) -> None:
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
        key = stream_key(self.seed, "clusters", chain)
        self._run(Clusters(**parameters), key, first_sweep, slots, Trace(**draws))


@dataclass
class FewItemsSampler(SummedSampler):
    """See `few_items`."""

    patterns: few_items.Patterns
    peaks: few_items.Peaks

    def log_odds(self, parameters: Arrays, others: np.ndarray, c: int = 0) -> np.ndarray:
        heights = self.peaks.height[[few_items.number_of(rho) for rho in (parameters["rho"][0], *others)]]
        return heights[1:] - heights[0]

    def _run(self, clusters: Clusters, key: int, first_sweep: int, slots: np.ndarray, trace: Trace) -> None:
        fixed = self.spec, self.curve, self.patterns, self.peaks
        own, trial = (few_items.new_polynomials(self.patterns) for _ in range(2))
        work = own, trial, np.zeros((3, len(self.spec.group)), np.int16), new_stream()
        few_items.run_sweeps(*fixed, clusters, key, first_sweep, slots, trace, *work)


@dataclass
class LonePairsSampler(SummedSampler):
    """See `lone_pairs`."""

    votes: lone_pairs.Votes

    def log_odds(self, parameters: Arrays, others: np.ndarray, c: int = 0) -> np.ndarray:
        (rho,), (alpha,), (mistake,) = (parameters[name] for name in ("rho", "alpha", "mistake"))
        n, odds = len(rho), np.empty(len(others))
        lone_pairs.log_odds(self.votes, np.zeros((n, n)), rho, math.log(alpha / n), mistake, others, odds)
        return odds

    def _run(self, clusters: Clusters, key: int, first_sweep: int, slots: np.ndarray, trace: Trace) -> None:
        n = len(self.spec.group)
        work = np.zeros((n, n)), np.zeros((3, n), np.int16), new_stream()
        lone_pairs.run_sweeps(
            self.spec, self.curve, self.votes, clusters, key, first_sweep, slots, trace, *work
        )


@dataclass
class PositionsSampler(SummedSampler):
    """See `positions`."""

    sets: positions.Sets

    def log_odds(self, parameters: Arrays, others: np.ndarray, c: int = 0) -> np.ndarray:
        rho, odds = parameters["rho"][0], np.empty(len(others))
        x = math.log(parameters["alpha"][0] / len(rho))
        positions.log_odds(self.sets, positions.new_sums(self.sets), self.curve, rho, x, others, odds)
        return odds

    def _run(self, clusters: Clusters, key: int, first_sweep: int, slots: np.ndarray, trace: Trace) -> None:
        work = positions.new_sums(self.sets), np.zeros((3, len(self.spec.group)), np.int16), new_stream()
        positions.run_sweeps(
            self.spec, self.curve, self.sets, clusters, key, first_sweep, slots, trace, *work
        )


@dataclass
class AnyAnswersSampler(SummedSampler):
    """See `any_answers`."""

    summed: any_answers.Summed

    def log_odds(self, parameters: Arrays, others: np.ndarray, c: int = 0) -> np.ndarray:
        (rho,), (alpha,), (mistake,) = (parameters[name] for name in ("rho", "alpha", "mistake"))
        answers = (self.summed, any_answers.new_work(self.summed, len(rho)), self.curve, rho)
        odds = np.empty(len(others))
        any_answers.log_odds(answers, math.log(alpha / len(rho)), mistake, others, odds)
        return odds

    def _run(self, clusters: Clusters, key: int, first_sweep: int, slots: np.ndarray, trace: Trace) -> None:
        n = len(self.spec.group)
        work = any_answers.new_work(self.summed, n), np.zeros((3, n), np.int16), new_stream()
        any_answers.run_sweeps(
            self.spec, self.curve, self.summed, clusters, key, first_sweep, slots, trace, *work
        )
