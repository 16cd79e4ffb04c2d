"""What a worker holds in a tempered run: a stretch of the replicas, which count rung by rung and then chain by chain.

States are exchanged, and heats stay put. So counters and tuning stay with their rung, and a worker speaks only to the
two that hold the next replicas.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Sampler
from raysamplers.engine.ladder import partner
from raysamplers.engine.workers import copied, empty_draws, joined

_NEVER = 2**62  # the warm-up of a rung that gives no draws


class State(NamedTuple):
    """A replica's parameters and rankers. Arrays may be missing, which then stay as they are."""

    parameters: Arrays
    rankers: Arrays


class Offer(NamedTuple):
    """A replica's side of an exchange."""

    gain: float
    state: State


class Report(NamedTuple):
    """What happened in some steps."""

    draws: dict[int, Arrays]  # by chain
    gains: np.ndarray  # (step, replica): see `take_note`
    exchanged: np.ndarray


class _Replica:
    def __init__(self, sampler: Sampler, observed: object, stream: int, state: State) -> None:
        self.sampler, self.stream, self.parameters = sampler, stream, copied(state.parameters)
        self.block = sampler.block(observed, stream, self.parameters)
        self.nowhere = empty_draws(sampler, self.parameters, 0)
        if state.rankers:
            self.block.load(self.block.state | state.rankers)

    def state(self, without: tuple[str, ...]) -> State:
        parts = self.parameters, self.block.state
        return State(*({k: v.copy() for k, v in part.items() if k not in without} for part in parts))

    def take(self, state: State) -> None:
        for name, values in state.parameters.items():
            self.parameters[name][...] = values
        self.block.load(self.block.state | state.rankers)


class Replicas:
    """The replicas numbered `own`, from their `states`. `key` is that of the exchanges' random numbers."""

    def __init__(
        self,
        sampler: Sampler,
        rankers: Rankings,
        chains: int,
        heats: np.ndarray,
        key: int,
        own: range,
        states: list[State],
    ) -> None:
        self.sampler, self.observed = sampler, sampler.observe(rankers, 0)
        self.chains, self.rungs, self.key, self.own = chains, len(heats), key, own
        self.staying = (*sampler.counters, *sampler.tuned)
        self._build(heats, states)
        self._draws: dict[int, list[Arrays]] = {k // self.rungs: [] for k in own if k % self.rungs == 0}
        self._gains: list[np.ndarray] = []
        self._exchanged: list[np.ndarray] = []

    def _build(self, heats: np.ndarray, states: list[State]) -> None:
        self.heats, self.replicas = np.array(heats), {}
        for k, state in zip(self.own, states, strict=True):
            chain, rung = divmod(k, self.rungs)
            sampler = self.sampler.with_warmup(_NEVER).heated(float(heats[rung])) if rung else self.sampler
            self.replicas[k] = _Replica(sampler, self.observed, chain + self.chains * rung, state)

    def reheat(self, heats: np.ndarray) -> None:
        """Takes on new heats."""
        self._build(heats, [replica.state(()) for replica in self.replicas.values()])

    def states(self) -> list[State]:
        """Every replica's state. The rankers' counters are left out where there are no draws to count."""
        return [
            State(copied(replica.parameters), replica.state(self.sampler.counters).rankers)
            if k % self.rungs
            else replica.state(())
            for k, replica in self.replicas.items()
        ]

    def run(
        self, first: int, slots: np.ndarray, before: Offer | None, after: Offer | None
    ) -> list[Offer | None]:
        """Takes steps from `first` on; `slots` is (step, sweep). The last is left open, for the neighbours' offers."""
        for step, own in enumerate(slots, first):
            if len(self._gains) > len(self._exchanged):
                self.exchange(step - 1, before, after)
            offers = self.explore(step, own)
        return offers

    def explore(self, step: int, slots: np.ndarray) -> list[Offer | None]:
        """One step of each replica by itself. Returns the offers to the workers before and after this one."""
        slots, gains = np.where(np.asarray(slots) < 0, -1, 0), np.zeros(len(self.own))
        unkept, sweep = np.full(len(slots), -1), step * len(slots)
        for k, replica in self.replicas.items():
            (chain, rung), sampler = divmod(k, self.rungs), replica.sampler
            own, draws = unkept, replica.nowhere
            if rung == 0 and slots[-1] >= 0:
                own, draws = slots, empty_draws(sampler, replica.parameters, 1)
                self._draws[chain].append(draws)
            sampler.advance(replica.block, replica.parameters, replica.stream, sweep, own, draws)
            if (other := partner(rung, step, self.rungs)) != rung:
                here, there = sampler.log_weights(
                    replica.block, replica.parameters, self.heats[[rung, other]]
                )
                gains[k - self.own.start] = there - here
        self._gains.append(gains)
        return [
            Offer(gains[at], self.replicas[k].state(self.staying))
            if self._partner(k, step) == k + way
            else None
            for at, k, way in ((0, self.own[0], -1), (-1, self.own[-1], 1))
        ]

    def exchange(self, step: int, before: Offer | None, after: Offer | None) -> None:
        """Metropolis tests for this step's pairs. Both sides of a pair read the same random number."""
        chances = np.random.default_rng([self.key, step]).random(self.chains * self.rungs)
        gains, first, exchanged = self._gains[-1], self.own.start, np.zeros(len(self.own), bool)
        for k, replica in self.replicas.items():
            other = self._partner(k, step)
            offer = None if other in self.own else before if other < k else after
            gain = gains[k - first] + (gains[other - first] if offer is None else offer.gain)
            exchanged[k - first] = other != k and math.log1p(-chances[min(k, other)]) < gain
            if exchanged[k - first] and offer is not None:
                replica.take(offer.state)
            elif exchanged[k - first] and other > k:
                state = replica.state(self.staying)
                replica.take(self.replicas[other].state(self.staying))
                self.replicas[other].take(state)
        self._exchanged.append(exchanged)

    def report(self, step: int, before: Offer | None, after: Offer | None) -> Report:
        """Closes the open step, and tells what happened since the last report."""
        self.exchange(step, before, after)
        draws = {
            chain: joined(kept or [self.replicas[chain * self.rungs].nowhere])
            for chain, kept in self._draws.items()
        }
        found = Report(draws, np.array(self._gains), np.array(self._exchanged))
        self._draws, self._gains, self._exchanged = {chain: [] for chain in draws}, [], []
        return found

    def _partner(self, k: int, step: int) -> int:
        return k - k % self.rungs + partner(k % self.rungs, step, self.rungs)
