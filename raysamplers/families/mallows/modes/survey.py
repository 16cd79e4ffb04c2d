"""Finds the peaks that hold a mixture's posterior, by independent searches that must confirm one another.

With thousands of rankers no chain leaves its set of consensus orders, and given those, the scales and weights are
nearly normal. So a *peak* is a set of orders with its best point, and its mass is Laplace's approximation.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from raysamplers.engine.session import Session
from raysamplers.families.mallows.modes.ballots import RATE, WEIGHT, Ballots, expansion, gains, new_work
from raysamplers.kernels.distances import FOOTRULE, KENDALL, SPEARMAN
from raysamplers.kernels.rng import stream_key

_TOGETHER, _MOST_SEARCHES, _WITNESSES = 4, 24, 3
_NEAR = 3  # places; the moves that a search tries first
# In log posterior mass: a setback that a search accepts on average; how near its best it looks closely; how near
# the best two searches agree; and how far below the best peaks are explored, and kept.
_SETBACK, _PROMISING, _AGREEING, _EXPLORED, _KEPT = 4.0, 15.0, 1.5, 6.0, 10.0
_REFITTED, _MOST_EXPLORED, _MOST_PEAKS = 10, 60, 400
_WORK = 2e7  # lists x clusters x disturbances in one search, which takes some ten seconds


class Peak(NamedTuple):
    """Its clusters are sorted by their orders."""

    rho: np.ndarray
    point: np.ndarray
    mass: float
    root: np.ndarray  # times its transpose, the covariance of the flattened point
    breadth: float = 0.0  # of a summit: roughly the log of the number of probable orders around it


class Survey(NamedTuple):
    """What the searches found."""

    peaks: list[Peak]  # heaviest first
    ends: list[Peak]  # each search's best, likewise
    witnesses: int  # the searches that reached the heaviest peak
    whole: bool  # whether all around the heavy peaks was explored


@functools.cache
def moves(n: int, reach: int) -> np.ndarray:
    """(move, rank): what swaps and leaps of up to `reach` places make of each rank. Each one's inverse is there."""
    found = set()
    for i, j in itertools.permutations(range(n), 2):
        if abs(i - j) <= reach:
            swapped, leapt = list(range(n)), list(range(n))
            swapped[i], swapped[j] = j, i
            leapt.insert(j, leapt.pop(i))
            found |= {tuple(swapped), tuple(leapt)}
    return np.array(sorted(found), np.int16)


def survey(ballots: Ballots, clusters: int, session: Session) -> Survey:
    """Searches until a few have reached the same best peak, and then explores around the heavy ones."""
    shared, peaks, ends = (ballots, clusters, session.seed), dict[bytes, Peak](), list[Peak]()
    witnesses, broads = 0, list[Peak]()
    while witnesses < _WITNESSES and len(ends) < _MOST_SEARCHES:
        for found, broad in session.map(
            _search, shared, range(len(ends), len(ends) + _TOGETHER), "Searching"
        ):
            peaks = {peak.rho.tobytes(): peak for peak in found} | peaks
            ends, broads = _heaviest([*ends, found[0]]), broads + broad
        witnesses = sum(end.mass > ends[0].mass - _AGREEING for end in ends)
        # A vague cluster spreads its mass over more orders than can be listed, each of them light.
        rivals = [peak for peak in broads if peak.mass + peak.breadth > ends[0].mass - _EXPLORED]
        if rivals or sum(peak.mass > ends[0].mass - _EXPLORED for peak in peaks.values()) > _MOST_EXPLORED:
            rivals.sort(key=lambda peak: -peak.mass - peak.breadth)
            return Survey([], [ends[0], *rivals[:1], *ends[1:]], int(witnesses), False)
    explored = set[bytes]()
    while True:
        ranked = _heaviest(list(peaks.values()))
        heavy = [peak for peak in ranked if peak.mass > ranked[0].mass - _EXPLORED]
        waiting = [peak for peak in heavy if peak.rho.tobytes() not in explored]
        batch = waiting[: _MOST_EXPLORED - len(explored)]
        if not batch:
            break
        explored |= {peak.rho.tobytes() for peak in batch}
        for found in session.map(_explore, shared, batch, "Exploring"):
            peaks = {peak.rho.tobytes(): peak for peak in found} | peaks
    kept = [peak for peak in ranked[:_MOST_PEAKS] if peak.mass > ranked[0].mass - _KEPT]
    witnesses = sum(end.mass > ranked[0].mass - _AGREEING for end in ends)
    return Survey(kept, ends, int(witnesses), not waiting)


def _heaviest(peaks: list[Peak]) -> list[Peak]:
    return sorted(peaks, key=lambda peak: -peak.mass)


def _search(shared: tuple[Ballots, int, int], number: int) -> tuple[list[Peak], list[Peak]]:
    """Iterated local search from random ballots, until it stops improving. Gives peaks, and broad summits."""
    ballots, clusters, seed = shared
    climber = _Climber(ballots, stream_key(seed, "survey", number))
    best = now = climber.polished(climber.settled(*climber.scattered(clusters), 0))
    idle = 0
    for _ in range(max(int(_WORK / (len(ballots.counts) * clusters)), 20)):
        trial = climber.settled(*climber.disturbed(now))
        if trial.mass > best.mass - _PROMISING:
            trial = climber.polished(trial)
        now = trial if trial.mass > now.mass - climber.rng.exponential(_SETBACK) else now
        best, idle = (trial, 0) if trial.mass > best.mass + 0.1 else (best, idle + 1)
        if idle > 4 * clusters**2:
            break
    for c in range(clusters):
        climber.polished(climber.settled(*climber.blurred(best, c), c + 1))
    return climber.found(), climber.broad


def _explore(shared: tuple[Ballots, int, int], peak: Peak) -> list[Peak]:
    climber = _Climber(shared[0], 0)
    climber.around(peak, 2 * _REFITTED)
    return climber.found()


class _Climber:
    def __init__(self, ballots: Ballots, key: int) -> None:
        self.ballots, self.work, self.rng = ballots, new_work(ballots), np.random.default_rng(key)
        self.n, self.seen = len(ballots.ranks), dict[bytes, Peak]()
        self.polished_to, self.summits = dict[bytes, Peak](), set[bytes]()
        self.broad = list[Peak]()

    def found(self) -> list[Peak]:
        ranked = _heaviest(list(self.seen.values()))
        return [peak for peak in ranked[:_MOST_PEAKS] if peak.mass > ranked[0].mass - _KEPT]

    def peak(self, rho: np.ndarray, point: np.ndarray) -> Peak:
        """Newton's method from `point`, with curvatures taken as positive so that it always climbs."""
        order = np.lexsort((point[:, RATE], *rho.T[::-1]))
        rho, point = rho[order], point[order]
        if rho.tobytes() in self.seen:
            return self.seen[rho.tobytes()]
        value, step = -math.inf, np.zeros_like(point)
        for _ in range(30):
            reached, slope, bend = expansion(self.ballots, rho, point + step, self.work)
            if not reached >= value:
                step /= 3
                continue
            (curvatures, axes), point, value = np.linalg.eigh(bend), point + step, reached
            curvatures = np.maximum(np.abs(curvatures), 0.1)
            step = (axes @ (slope @ axes / curvatures)).reshape(point.shape)
            if (rise := slope @ step.ravel() / 2) < 0.2:
                point, value = point + step, value + rise
                break
            step /= max(np.abs(step).max(), 1.0)
        peak = Peak(rho, point, value - np.log(curvatures).sum() / 2, axes / np.sqrt(curvatures))
        return self.seen.setdefault(rho.tobytes(), peak)

    def _gains(self, rho: np.ndarray, point: np.ndarray, c: int, reach: int) -> tuple[np.ndarray, np.ndarray]:
        trials = np.ascontiguousarray(moves(self.n, reach)[:, rho[c]])
        return trials, gains(self.ballots, rho, point, c, trials, self.work)

    def settled(self, rho: np.ndarray, point: np.ndarray, first: int) -> Peak:
        """Takes the best near move in each cluster in turn, from `first` on, and refits, until nothing changes."""
        peak = None
        for _ in range(50):
            for c in np.roll(np.arange(len(rho)), -first).tolist():
                trials, gain = self._gains(rho, point, c, _NEAR)
                while gain.max() > 1e-6:
                    rho[c] = trials[gain.argmax()]
                    trials, gain = self._gains(rho, point, c, _NEAR)
            before, peak = peak, self.peak(rho, point)
            if peak is before or peak.rho.tobytes() in self.summits:
                break
            rho, point = peak.rho.copy(), peak.point
        assert peak is not None
        self.summits.add(peak.rho.tobytes())
        return peak

    def around(self, peak: Peak, count: int) -> list[Peak]:
        """The peaks that the most promising moves of any length lead to."""
        tried = [self._gains(peak.rho, peak.point, c, self.n) for c in range(len(peak.rho))]
        gain, found = np.array([own for _, own in tried]), []
        # As if the swaps of neighbours were independent. Were all of them free, every order would be.
        adjacent = np.abs(moves(self.n, self.n) - np.arange(self.n)).sum(axis=1) == 2
        freedom = np.logaddexp(0, np.minimum(gain[:, adjacent], 0)).mean(axis=1) / math.log(2)
        if (breadth := freedom * math.lgamma(self.n + 1)).max() > math.log(_MOST_EXPLORED):
            self.broad.append(peak._replace(breadth=breadth.sum()))
        for at in np.argsort(-gain, axis=None, kind="stable")[:count]:
            (c, move), rho = divmod(at, gain.shape[1]), peak.rho.copy()
            rho[c] = tried[c][0][move]
            found.append(self.peak(rho, peak.point))
        return found

    def polished(self, peak: Peak) -> Peak:
        """Climbs by moves that pay only once the point has followed."""
        if peak.rho.tobytes() not in self.polished_to:
            best = _heaviest(self.around(peak, _REFITTED))[0]
            self.polished_to[peak.rho.tobytes()] = self.polished(best) if best.mass > peak.mass else peak
        return self.polished_to[peak.rho.tobytes()]

    def scattered(self, clusters: int) -> tuple[np.ndarray, np.ndarray]:
        rate = {FOOTRULE: 2 / self.n, KENDALL: 3 / self.n, SPEARMAN: 4 / self.n**2}.get(
            self.ballots.metric, 0.5
        )
        point = np.tile(np.log([rate, self.ballots.psi]), (clusters, 1))
        return np.array([self._some_ballot() for _ in range(clusters)]), point

    def _some_ballot(self) -> np.ndarray:
        count = self.ballots.counts
        ranks = self.ballots.ranks[:, self.rng.choice(len(count), p=count / count.sum())]
        return np.argsort(np.argsort(ranks + self.rng.random(self.n))).astype(np.int16)

    def blurred(self, peak: Peak, c: int) -> tuple[np.ndarray, np.ndarray]:
        """With cluster c made small and vague."""
        rho, point = peak.rho.copy(), peak.point.copy()
        rho[c], point[c] = self.rng.permutation(self.n), point.min(axis=0) - [3, 0.5]
        return rho, point

    def disturbed(self, peak: Peak) -> tuple[np.ndarray, np.ndarray, int]:
        """New orders and a point, and the cluster that should answer first."""
        rho, point, rng, how = peak.rho.copy(), peak.point.copy(), self.rng, self.rng.random()
        c, other = rng.choice(len(rho), 2, replace=False).tolist()
        if how < 0.25:  # start one cluster afresh
            rho[c], point[c] = self._some_ballot(), np.median(point, axis=0) - [0, 0.5]
            return rho, point, c
        if how < 0.55:  # split a cluster, at the expense of another
            point[other, WEIGHT] -= math.log(2)
            rho[c], point[c] = rho[other], point[other]
        for _ in range(1 + rng.integers(2)):
            rho[c] = rng.choice(moves(self.n, _NEAR if rng.random() < 0.5 else self.n))[rho[c]]
        return rho, point, c + 1  # the others adapt before the move can be undone
