"""A chain on the summed-out posterior. It jumps between the surveyed peaks, or else is tempered.

A jump is an independence proposal: a peak by its mass, and a point from a Student law around its own. Local moves reach
what the survey left out. Every move has a Metropolis-Hastings test, so a poor survey costs time and biases nothing.
"""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, log_softmax

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import STEP_SECONDS, Arrays, Block
from raysamplers.engine.workers import copied
from raysamplers.families.mallows.clusters import log_z
from raysamplers.families.mallows.modes.ballots import (
    RATE,
    WEIGHT,
    Ballots,
    Work,
    all_chances,
    fill_chances,
    gains,
    log_likelihood,
    log_posterior,
    mix,
    new_work,
    total_distance,
)
from raysamplers.families.mallows.modes.survey import Peak, Survey, moves
from raysamplers.families.mallows.sampler import new_clusters
from raysamplers.families.mallows.state import (
    ACCEPTED,
    LEAP,
    SWAP,
    TRIED,
    Curve,
    Spec,
    record,
)
from raysamplers.families.mallows.summed.samplers import SummedSampler
from raysamplers.families.mallows.summed.scales import Stretch
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import accept, below, gamma, normal, restart, shuffle, uniform
from raysamplers.posterior.summaries import evenly

_FREEDOM, _JUMPS, _REACH, _JUDGED = 12.0, 2, 2, 50
_TRIES = 4  # proposals in one turn of a cluster
PATIENCE = 2  # with labels summed out a ladder reaches far, so a default fit turns to it early
JUMP, LOCAL = LEAP, SWAP  # their rows in `Clusters.moves`


class Peaks(NamedTuple):
    """The survey's, stacked."""

    rho: np.ndarray
    point: np.ndarray  # flattened
    root: np.ndarray
    inverse: np.ndarray  # of the root
    cumulative: np.ndarray  # of the chances of being proposed
    log_height: np.ndarray  # that of the proposal's density at the peak


NO_PEAKS = Peaks(np.zeros((0, 1, 1), np.int16), np.zeros((0, 1)), *np.zeros((2, 0, 1, 1)), *np.zeros((2, 0)))


def stacked(peaks: list[Peak]) -> Peaks:
    """Light peaks are proposed more often than their mass says, since a chain lingers where that falls short."""
    rho, point, mass, root, _ = (np.array(part) for part in zip(*peaks, strict=True))
    chance = log_softmax(0.8 * mass)
    return Peaks(
        rho,
        point.reshape(len(rho), -1),
        root,
        np.linalg.inv(root),
        np.exp(chance).cumsum(),
        chance - np.linalg.slogdet(root)[1],
    )


def parameters_at(curve: Curve, peak: Peak) -> Arrays:
    """The usual parameters, at a peak."""
    rate, weight = np.exp(peak.point).T
    return new_clusters(curve, peak.rho, rate * peak.rho.shape[1], weight, 0.0)


@dataclass
class BallotSampler(SummedSampler):
    """Each chain starts where another search ended."""

    ballots: Ballots
    answer: np.ndarray  # each row's list
    starts: list[Arrays]
    peaks: Peaks = NO_PEAKS
    survey: dict[str, int] = field(default_factory=dict)
    """How many `peaks` and `searches` there were, and how many of the latter `reached_best`."""

    temperable, patience, move_names = True, PATIENCE, ("swap", "jump")

    @classmethod
    def of(
        cls, spec: Spec, seed: int, ballots: Ballots, answer: np.ndarray, found: Survey
    ) -> "BallotSampler":
        """A search that ended far below the others would hold its chain there, since no jump leads back."""
        curve, kept = ballots.curve, {peak.rho.tobytes() for peak in found.peaks}
        ends = {end.rho.tobytes(): end for end in [*found.ends, *found.peaks] if end.rho.tobytes() in kept}
        starts = [parameters_at(curve, end) for end in ends.values()]
        survey = {"peaks": len(found.peaks), "searches": len(found.ends), "reached_best": found.witnesses}
        return cls(
            spec._replace(proposals=2), curve, seed, ballots, answer, starts, stacked(found.peaks), survey
        )

    def heated(self, heat: float) -> "BallotSampler":
        return replace(self, ballots=self.ballots._replace(heat=heat))

    def log_weights(self, block: Block, parameters: Arrays, heats: np.ndarray) -> np.ndarray:
        value = log_likelihood(self.ballots, parameters["rho"], _point(parameters), new_work(self.ballots))
        return np.asarray(heats * (value - self._log_chance))

    @functools.cached_property
    def _log_chance(self) -> float:
        ranks, n = self.ballots.ranks, len(self.ballots.ranks)
        return float(self.ballots.counts @ (gammaln((ranks == n).sum(axis=0) + 1) - gammaln(n + 1)))

    def start(self, chain: int) -> Arrays:
        return copied(self.starts[chain % len(self.starts)])

    def log_odds(self, parameters: Arrays, others: np.ndarray, c: int = 0) -> np.ndarray:
        trials = np.array(others, np.int16, order="C")
        return gains(self.ballots, parameters["rho"], _point(parameters), c, trials, new_work(self.ballots))

    def memberships(self, draws: Arrays) -> np.ndarray:
        """(chain, row, cluster) probabilities under the raw draws."""
        (chains, kept, count), work = draws["alpha"].shape, new_work(self.ballots)
        shares, used = np.zeros((chains, count, len(self.ballots.counts))), evenly(kept, _JUDGED)
        for chain in range(chains):
            for draw in used:
                own = {name: values[chain, draw] for name, values in draws.items()}
                chances = all_chances(self.ballots, own["rho"], _point(own), work) + 1e-300
                chances *= np.exp(own["log_weight"] - own["log_weight"].max())[:, None]
                shares[chain] += chances / chances.sum(axis=0) / len(used)
        return shares.swapaxes(1, 2)[:, self.answer]

    def memory(self, rankers: Rankings) -> float:
        return 16.0 * (self.spec.n_clusters + 2) * len(self.ballots.counts)

    def _run(self, run: Stretch) -> None:
        near = moves(len(self.spec.group), _REACH) if self.survey else _mostly_near(len(self.spec.group))
        _run_sweeps(run, self.ballots, self.peaks, near, new_work(self.ballots))


@functools.cache
def _mostly_near(n: int) -> np.ndarray:
    """Moves of any length, with the short ones repeated."""
    return np.vstack([moves(n, 1)] * n + [moves(n, 3)] * (n // 4) + [moves(n, n)])


def proposals_in_a_step(ballots: Ballots, clusters: int) -> int:
    """For each cluster, so many that a tempered step does not go mostly on the exchange."""
    seconds = 1e-9 * (ballots.sets[1].sum() + ballots.ranks.size / 4 + 6 * len(ballots.counts) + 500)
    return int(np.clip(2 * STEP_SECONDS / (clusters * seconds), 4, 12 * len(ballots.ranks)))


def _point(parameters: Arrays) -> np.ndarray:
    return np.column_stack(
        [np.log(parameters["alpha"] / parameters["rho"].shape[1]), parameters["log_weight"]]
    )


class _State(NamedTuple):
    rho: np.ndarray
    point: np.ndarray
    chances: np.ndarray  # (cluster, list)


_Room = tuple[_State, np.ndarray, Work, np.ndarray]  # a trial, a value per list, work space and a stream


@kernel
def _run_sweeps(run: Stretch, ballots: Ballots, peaks: Peaks, near: np.ndarray, work: Work) -> None:
    spec, _, clusters, key, first_sweep, slots, trace, _, rng = run
    (count, n), lists = clusters.rho.shape, len(ballots.counts)
    now = _State(clusters.rho, np.empty((count, 2)), np.empty((count, lists)))
    trial = _State(np.empty_like(clusters.rho), np.empty((count, 2)), np.empty((count, lists)))
    mixed, noise, order = np.empty(lists), np.empty(2 * count), np.empty(count, np.int64)
    room, tries = (trial, mixed, work, rng), min(spec.proposals, _TRIES)
    turns = spec.proposals // tries
    for step in range(len(slots)):
        sweep = first_sweep + step
        restart(rng, key, sweep, 0)
        for c in range(count):  # afresh, so that the draws do not depend on where a call begins
            now.point[c, RATE], now.point[c, WEIGHT] = math.log(clusters.alpha[c] / n), clusters.log_weight[c]
            fill_chances(ballots, now.rho[c], now.point[c, RATE], work, now.chances[c])
            order[c] = c
        jumped = moved = 0
        for _ in range(_JUMPS * (len(peaks.rho) > 0)):
            jumped += _jump(ballots, peaks, now, noise, order, room)
        shuffle(rng, order)  # a jump sorts the clusters, so their turns must not follow their labels
        for turn in range(count * turns):
            moved += _move_cluster(ballots, near, now, order[turn % count], tries, room)
        if sweep >= spec.warmup:
            clusters.moves[0, JUMP, TRIED] += _JUMPS * (len(peaks.rho) > 0)
            clusters.moves[0, JUMP, ACCEPTED] += jumped
            clusters.moves[0, LOCAL, TRIED] += count * turns * (tries - 1)
            clusters.moves[0, LOCAL, ACCEPTED] += moved
        mix(now.chances, now.point, -1, mixed)
        for c in range(count):
            log_rate, clusters.log_weight[c] = now.point[c, RATE], now.point[c, WEIGHT]
            clusters.alpha[c] = n * math.exp(log_rate)
            clusters.log_z[c] = log_z(ballots.curve, log_rate, math.exp(log_rate))
            if slots[step] >= 0:
                share, weight = trial.chances[c], math.exp(clusters.log_weight[c])
                for k in range(lists):
                    share[k] = weight * now.chances[c, k] / mixed[k]
                clusters.distance[c] = total_distance(ballots, now.rho[c], log_rate, share, work)
        record(clusters, slots[step], trace)


@routine
def _take(now: _State, trial: _State, c: int) -> None:
    now.point[c, RATE], now.point[c, WEIGHT] = trial.point[c, RATE], trial.point[c, WEIGHT]
    for item in range(now.rho.shape[1]):
        now.rho[c, item] = trial.rho[c, item]
    for k in range(now.chances.shape[1]):
        now.chances[c, k] = trial.chances[c, k]


@routine
def _move_cluster(ballots: Ballots, near: np.ndarray, now: _State, c: int, tries: int, room: _Room) -> int:
    """Symmetric proposals for the cluster's order, and last one for its point. Returns how often the order changed."""
    trial, others, work, rng = room
    mix(now.chances, now.point, c, others)
    value = log_posterior(ballots, now.point, others, math.exp(now.point[c, WEIGHT]), now.chances[c])
    moved, spread = 0, 0.5 * math.log1p(ballots.heat * len(ballots.counts))
    for left in range(tries - 1, -1, -1):
        reordering = left > 0
        move, size = (
            near[below(rng, len(near))],
            0.0 if reordering else math.exp(-uniform(rng) * (1.0 + spread)),
        )
        for item in range(len(move)):
            trial.rho[c, item] = move[now.rho[c, item]] if reordering else now.rho[c, item]
        for other in range(len(now.point)):
            for part in (RATE, WEIGHT):
                trial.point[other, part] = now.point[other, part] + (
                    size * normal(rng) if other == c else 0.0
                )
        fill_chances(ballots, trial.rho[c], trial.point[c, RATE], work, trial.chances[c])
        proposed = log_posterior(
            ballots, trial.point, others, math.exp(trial.point[c, WEIGHT]), trial.chances[c]
        )
        if accept(rng, value - proposed):
            _take(now, trial, c)
            value, moved = proposed, moved + reordering
    return moved


@routine
def _jump(
    ballots: Ballots, peaks: Peaks, now: _State, noise: np.ndarray, order: np.ndarray, room: _Room
) -> bool:
    """Labels mean nothing, so the move is among the states whose clusters are sorted."""
    trial, mixed, work, rng = room
    back = _log_proposal(peaks, now, order, noise)
    if back == -math.inf:
        return False
    p, chosen, spread = 0, uniform(rng), math.sqrt(0.5 * _FREEDOM / gamma(rng, 0.5 * _FREEDOM))
    while p + 1 < len(peaks.rho) and peaks.cumulative[p] < chosen:
        p += 1
    for a in range(len(noise)):
        noise[a] = spread * normal(rng)
    for a in range(len(noise)):
        value = peaks.point[p, a]
        for b in range(len(noise)):
            value += peaks.root[p, a, b] * noise[b]
        trial.point[a // 2, a % 2] = value
    for c in range(len(order)):
        for item in range(trial.rho.shape[1]):
            trial.rho[c, item] = peaks.rho[p, c, item]
    cost = _log_proposal(peaks, trial, order, noise) - back
    for c in range(len(order)):
        if order[c] != c:
            return False
        fill_chances(ballots, trial.rho[c], trial.point[c, RATE], work, trial.chances[c])
    for state, sign in ((now, 1.0), (trial, -1.0)):
        mix(state.chances, state.point, -1, mixed)
        cost += sign * log_posterior(ballots, state.point, mixed, 0.0, mixed)
    if not accept(rng, cost):
        return False
    for c in range(len(order)):
        _take(now, trial, c)
    return True


@routine
def _log_proposal(peaks: Peaks, state: _State, order: np.ndarray, offset: np.ndarray) -> float:
    """The density with which a jump proposes the state, once sorted by order and then rate. Fills `order`."""
    count, n = state.rho.shape
    for c in range(count):
        at = c
        while at > 0 and _precedes(state, c, order[at - 1]):
            order[at], at = order[at - 1], at - 1
        order[at] = c
    for p in range(len(peaks.rho)):
        cell = 0
        while cell < count * n and peaks.rho[p, cell // n, cell % n] == state.rho[order[cell // n], cell % n]:
            cell += 1
        if cell == count * n:
            for a in range(len(offset)):
                offset[a] = state.point[order[a // 2], a % 2] - peaks.point[p, a]
            square = 0.0
            for a in range(len(offset)):
                standard = 0.0
                for b in range(len(offset)):
                    standard += peaks.inverse[p, a, b] * offset[b]
                square += standard * standard
            return peaks.log_height[p] - 0.5 * (_FREEDOM + len(offset)) * math.log1p(square / _FREEDOM)
    return -math.inf


@routine
def _precedes(state: _State, a: int, b: int) -> bool:
    for item in range(state.rho.shape[1]):
        if state.rho[a, item] != state.rho[b, item]:
            return state.rho[a, item] < state.rho[b, item]
    return state.point[a, RATE] < state.point[b, RATE]
