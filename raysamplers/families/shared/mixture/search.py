"""Finds the modes that hold a mixture's posterior, by independent searches that must confirm one another.

With thousands of rankers no chain leaves its set of orders, and given those, the point is nearly normal. So a *mode*
is a set of orders with a locally best point, and its mass is Laplace's approximation.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from raysamplers.engine import clock
from raysamplers.engine.session import Session
from raysamplers.families.shared.mixture.density import Density
from raysamplers.families.shared.mixture.posterior import mixed
from raysamplers.kernels.rng import stream_key

MOST_CLUSTERS = 10
FEWEST_RANKERS = 1000  # with fewer, the modes are seldom few enough to list them all
_TOGETHER, _MOST_SEARCHES, _WITNESSES = 4, 24, 3
_NEAR = 3  # places; the moves that a search tries when no swap of neighbours helps
# In log posterior mass: a setback that a search accepts on average; how near its best it looks closely; how near
# the best two searches agree; and how far below the best modes are explored, and kept.
_SETBACK, _PROMISING, _AGREEING, _EXPLORED, _KEPT = 4.0, 15.0, 1.5, 6.0, 10.0
_REFITTED, _MOST_EXPLORED, _MOST_MODES = 10, 60, 400
_WORK = 2e7  # answers x clusters x disturbances in one search, which takes some ten seconds


class Mode(NamedTuple):
    """Its clusters are sorted by their orders."""

    rho: np.ndarray
    point: np.ndarray
    mass: float
    root: np.ndarray  # times its transpose, the covariance of the flattened point
    breadth: float = 0.0  # of a local maximum: roughly the log of the number of probable orders around it


Searches = list[tuple[list[Mode], list[Mode]]]  # each one's heavy modes, heaviest first, and its broad maxima


class Found(NamedTuple):
    """What the searches found."""

    modes: list[Mode]  # heaviest first
    ends: list[Mode]  # each search's best, likewise
    witnesses: int  # the searches that reached the heaviest mode
    searches: int
    whole: bool  # whether all around the heavy modes was explored

    def starts(self) -> list[Mode]:
        """For the chains. A search that ended far below the others would hold its chain, since no jump leads back."""
        return _distinct(end for end in [*self.ends, *self.modes] if end.mass >= self.modes[-1].mass - 1e-3)

    def counts(self) -> dict[str, int]:
        """For `details`."""
        return {"peaks": len(self.modes), "searches": self.searches, "reached_best": self.witnesses}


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
    return np.array(sorted(found), np.int16).reshape(len(found), n)


def find_modes(density: Density, clusters: int, session: Session) -> Found:
    """Searches until a few have reached the same best mode, and then explores around the heavy ones."""
    searches = run_searches(density, clusters, None, session, _too_many)
    modes, ends = _distinct(mode for found, _ in searches for mode in found), _ends(searches)
    if _too_many(searches):
        rivals = _distinct(_vague_rivals(searches))[:_MOST_EXPLORED]
        modes = _heaviest(_distinct([*_heavy(modes), *rivals]))
        return Found(modes, [ends[0], *rivals[:1], *ends[1:]], _witnesses(searches), len(searches), False)
    explored = set[bytes]()
    while True:
        modes = _heaviest(modes)
        heavy = [mode for mode in modes if mode.mass > modes[0].mass - _EXPLORED]
        waiting = [mode for mode in heavy if density.items and mode.rho.tobytes() not in explored]
        if not (batch := waiting[: _MOST_EXPLORED - len(explored)]):
            break
        explored |= {mode.rho.tobytes() for mode in batch}
        modes = _distinct(itertools.chain(modes, *session.map(_explore, density, batch, "Exploring")))
    witnesses = sum(end.mass > modes[0].mass - _AGREEING for end in ends)
    return Found(_heavy(modes), ends, int(witnesses), len(searches), not waiting)


def run_searches(
    density: Density,
    clusters: int,
    count: int | None,
    session: Session,
    hopeless: Callable[[Searches], bool] = lambda searches: False,
) -> Searches:
    """So many searches or, by default, as many as it takes for a few to agree."""
    searches: Searches = []
    while len(searches) < (count or _MOST_SEARCHES):
        numbers = range(len(searches), len(searches) + (count or _TOGETHER))
        searches += session.map(_search, (density, clusters, session.seed), numbers, "Searching")
        if _witnesses(searches) >= _WITNESSES or hopeless(searches):
            break
    return searches


def maximum(density: Density, mode: Mode) -> Mode:
    """The mode, with its point found more closely than a mass needs."""
    return _Climber(density, 0).mode(mode.rho, mode.point, 1e-4)


def _ends(searches: Searches) -> list[Mode]:
    return _heaviest(found[0] for found, _ in searches)


def _witnesses(searches: Searches) -> int:
    ends = _ends(searches)
    return sum(bool(end.mass > ends[0].mass - _AGREEING) for end in ends)


def _vague_rivals(searches: Searches) -> list[Mode]:
    """A vague cluster spreads its mass over more orders than can be listed, each of them light."""
    least = _ends(searches)[0].mass - _EXPLORED
    rivals = [mode for _, broad in searches for mode in broad if mode.mass + mode.breadth > least]
    return sorted(rivals, key=lambda mode: -mode.mass - mode.breadth)


def _too_many(searches: Searches) -> bool:
    least = _ends(searches)[0].mass - _EXPLORED
    heavy = _distinct(mode for found, _ in searches for mode in found if mode.mass > least)
    return len(heavy) > _MOST_EXPLORED or bool(_vague_rivals(searches))


def _heaviest(modes: Iterable[Mode]) -> list[Mode]:
    return sorted(modes, key=lambda mode: -mode.mass)


def _heavy(modes: Iterable[Mode]) -> list[Mode]:
    ranked = _heaviest(modes)
    return [mode for mode in ranked[:_MOST_MODES] if mode.mass > ranked[0].mass - _KEPT]


def _distinct(modes: Iterable[Mode]) -> list[Mode]:
    """The first of each. Orders tell modes apart; without them, the clusters' places do."""
    kept: dict[bytes, list[Mode]] = {}
    for mode in modes:
        alike = kept.setdefault(mode.rho.tobytes(), [])
        if not any(mode.rho.size or _coincide(mode, other) for other in alike):
            alike.append(mode)
    return [mode for alike in kept.values() for mode in alike]


def _coincide(mode: Mode, other: Mode) -> bool:
    nearest = np.square(other.point[:, None] - mode.point).sum(axis=2).argmin(axis=1)
    return bool(np.linalg.norm(np.linalg.solve(other.root, (mode.point[nearest] - other.point).ravel())) < 2)


def _search(shared: tuple[Density, int, int], number: int) -> tuple[list[Mode], list[Mode]]:
    """Iterated local search from random answers, until it stops improving."""
    density, clusters, seed = shared
    climber = _Climber(density, stream_key(seed, "modes", number))
    best = now = climber.polished(climber.settled(*climber.scattered(clusters), 0))
    idle = 0
    # Few rankers raise low barriers, which the chains cross by themselves.
    for _ in range(
        int(max(min(_WORK / (len(density.tally.counts) * clusters), density.tally.rankers / 2), 20))
    ):
        trial = climber.settled(*climber.disturbed(now))
        if trial.mass > best.mass - _PROMISING:
            trial = climber.polished(trial)
        now = trial if trial.mass > now.mass - climber.rng.exponential(_SETBACK) else now
        best, idle = (trial, 0) if trial.mass > best.mass + 0.1 else (best, idle + 1)
        if idle > 4 * clusters**2:
            break
    for c in range(clusters):
        climber.polished(climber.settled(*climber.blurred(best, c), c + 1))
    return _distinct(_heavy(climber.seen.values())), climber.broad


def _explore(density: Density, mode: Mode) -> list[Mode]:
    return _heavy(_Climber(density, 0).around(mode, 2 * _REFITTED))


class _Climber:
    def __init__(self, density: Density, key: int) -> None:
        self.density, self.n, self.rng = density, density.items, np.random.default_rng(key)
        self.seen, self.polished_to = dict[bytes, Mode](), dict[bytes, Mode]()
        self.maxima, self.broad = set[bytes](), list[Mode]()

    def mode(self, rho: np.ndarray, point: np.ndarray, tolerance: float = 0.2) -> Mode:
        """Newton's method from `point`, with curvatures taken as positive so that it always climbs."""
        order = np.lexsort((point[:, 0], *rho.T[::-1]))
        rho, point = rho[order], point[order]
        if (key := (rho if self.n else point).tobytes()) in self.seen:
            return self.seen[key]
        value, step = -math.inf, np.zeros_like(point)
        for _ in range(15 * point.shape[1]):
            reached, slope, bend = self.density.expansion(rho, point + step)
            if not reached >= value:
                step /= 3
                continue
            (curvatures, axes), point, value = np.linalg.eigh(bend), point + step, reached
            curvatures = np.maximum(np.abs(curvatures), 0.1)
            step = (axes @ (slope @ axes / curvatures)).reshape(point.shape)
            if (rise := slope @ step.ravel() / 2) < tolerance:
                point, value = point + step, value + rise
                break
            step /= max(np.abs(step).max(), 1.0)
        self.seen[key] = Mode(rho, point, value - np.log(curvatures).sum() / 2, axes / np.sqrt(curvatures))
        return self.seen[key]

    def _reorder(self, rho: np.ndarray, point: np.ndarray, c: int, reach: int) -> None:
        """Takes cluster c's best move, in place, while one helps. Swaps of neighbours come first, being few."""
        others, now = mixed(self.density.tally, self.density.at(rho, point), point, c)
        tried = 1
        while True:
            trials = np.ascontiguousarray(moves(self.n, tried)[:, rho[c]])
            values = self.density.weigh(point, c, trials, others)
            if values.max() > now + 1e-6:
                rho[c], now, tried = trials[values.argmax()], values.max(), 1
            elif tried == reach:
                return
            else:
                tried = reach

    def settled(self, rho: np.ndarray, point: np.ndarray, first: int) -> Mode:
        """Reorders each cluster in turn, from `first` on, and refits, until nothing changes."""
        clock.check()
        if not self.n:
            return self.mode(rho, point, 0.01)
        mode, reach = None, _NEAR
        for _ in range(50):
            for c in np.roll(np.arange(len(rho)), -first).tolist():
                self._reorder(rho, point, c, reach)
            before, mode = mode, self.mode(rho, point)
            if (mode is before and reach == _NEAR) or mode.rho.tobytes() in self.maxima:
                break
            rho, point, reach = mode.rho.copy(), mode.point, _NEAR if mode is before else 1
        assert mode is not None
        self.maxima.add(mode.rho.tobytes())
        return mode

    def around(self, mode: Mode, count: int) -> list[Mode]:
        """The modes that the most promising moves of any length lead to."""
        every, found = moves(self.n, self.n), []
        trials = np.ascontiguousarray(every[:, mode.rho].swapaxes(0, 1))
        gain = np.array([self.density.gains(mode.rho, mode.point, c, own) for c, own in enumerate(trials)])
        # As if the swaps of neighbours were independent. Were all of them free, every order would be.
        adjacent = np.abs(every - np.arange(self.n)).sum(axis=1) == 2
        freedom = np.logaddexp(0, np.minimum(gain[:, adjacent], 0)).mean(axis=1) / math.log(2)
        if (breadth := freedom * math.lgamma(self.n + 1)).max() > math.log(_MOST_EXPLORED):
            self.broad.append(mode._replace(breadth=breadth.sum()))
        for at in np.argsort(-gain, axis=None, kind="stable")[:count]:
            (c, move), rho = divmod(at, gain.shape[1]), mode.rho.copy()
            rho[c] = trials[c, move]
            found.append(self.mode(rho, mode.point))
        return found

    def polished(self, mode: Mode) -> Mode:
        """Climbs by moves that pay only once the point has followed."""
        if self.n and mode.rho.tobytes() not in self.polished_to:
            best = _heaviest(self.around(mode, _REFITTED))[0]
            self.polished_to[mode.rho.tobytes()] = self.polished(best) if best.mass > mode.mass else mode
        return self.polished_to.get(mode.rho.tobytes(), mode)

    def _around_some_answer(self) -> tuple[np.ndarray, np.ndarray]:
        tally = self.density.tally
        return self.density.around(
            self.rng.choice(len(tally.counts), p=tally.counts / tally.rankers), self.rng
        )

    def scattered(self, clusters: int) -> tuple[np.ndarray, np.ndarray]:
        rho, x = zip(*(self._around_some_answer() for _ in range(clusters)), strict=True)
        return np.array(rho, np.int16), np.column_stack(
            [x, np.full(clusters, math.log(self.density.tally.psi))]
        )

    def blurred(self, mode: Mode, c: int) -> tuple[np.ndarray, np.ndarray]:
        """With cluster c made small and vague."""
        rho, point = mode.rho.copy(), mode.point.copy()
        rho[c] = self.rng.permutation(self.n)
        point[c] = np.append(self.density.vague(point[:, :-1]), point[:, -1].min() - 0.5)
        return rho, point

    def disturbed(self, mode: Mode) -> tuple[np.ndarray, np.ndarray, int]:
        """New orders and a point, and the cluster that should answer first."""
        rho, point, rng, how = mode.rho.copy(), mode.point.copy(), self.rng, self.rng.random()
        c, other = rng.permutation(len(rho))[[0, -1]].tolist()
        fresh, x = self._around_some_answer()
        if how < 0.25:  # start one cluster afresh
            rho[c], point[c] = fresh, np.append(x, np.median(point[:, -1]) - 0.5)
            return rho, point, c
        if how < 0.55:  # split a cluster, and so merge another into the rest
            point[other, -1] -= math.log(2)
            rho[c], point[c] = rho[other], point[other]
        if not self.n:
            point[c, :-1] += rng.random() * (x - point[c, :-1])
        for _ in range((1 + rng.integers(2)) * bool(self.n)):
            rho[c] = rng.choice(moves(self.n, _NEAR if rng.random() < 0.5 else self.n))[rho[c]]
        return rho, point, c + 1  # the others adapt before the move can be undone
