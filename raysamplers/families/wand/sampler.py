"""The WAND kernels behind the engine's contract."""

from dataclasses import dataclass, replace

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Block, Sampler, added
from raysamplers.families.shared.snapshots import room_for
from raysamplers.families.wand import sweeps
from raysamplers.families.wand.atoms import Atoms, new_atoms
from raysamplers.families.wand.contests import Contests, make_contests, sizes
from raysamplers.families.wand.leapfrog import Path, new_path
from raysamplers.families.wand.rankers import log_weights
from raysamplers.families.wand.state import (
    SCALARS,
    Answers,
    Clusters,
    Members,
    Spec,
    Statistics,
    Trace,
    new_work,
)
from raysamplers.families.wand.summed import move_atoms
from raysamplers.families.wand.tree import Tree
from raysamplers.kernels.rng import stream_key

_KEPT_SKILLS, _FEWEST_KEPT = 2500, 10  # per draw; the smallest clusters beyond these are not recorded
_FIRST_TIERS, _FIRST_CLUSTERS = 8, 30
_FEWEST_LEAPS, _MOST_LEAPS = 5, 300  # in a sweep
_FROM_BELOW = 4  # one chain in so many starts with one cluster, so that the chains come from both sides


def clusters_of(parameters: Arrays) -> Clusters:
    """The parameters as the kernels take them."""
    return Clusters(*(parameters[name] for name in Clusters._fields))


class WandBlock(Block):
    """A shard's rankers in one chain."""

    def __init__(
        self, spec: Spec, contests: Contests, answers: Answers, key: int, parameters: Arrays
    ) -> None:
        self.spec, self.contests = spec, contests
        room, n = parameters["skill"].shape
        labelled = int(contests.rankers.sum()) if spec.cluster_rankers else 0
        self.members = Members(
            key=key,
            contests=contests,
            label=(np.arange(labelled) % np.count_nonzero(parameters["size"])).astype(np.int16),
            snapshots=np.zeros((labelled, room_for(labelled) if labelled else 1), np.int16),
            quality=np.zeros(len(contests.rankers)),
            statistics=Statistics(np.zeros((room, n, 3), np.int64), np.zeros(2, np.int64)),
        )
        self.work = new_work(spec, answers, room, n, int(np.diff(contests.start).max(initial=0)))
        self.state = {name: getattr(self.members, name) for name in ("label", "snapshots", "quality")}

    def load(self, state: Arrays) -> None:
        super().load(state)
        self.members.statistics.items[:] = 0  # `clear` skips the clusters that are out of use

    def update(self, parameters: Arrays, sweep: int) -> Arrays:
        sweeps.ranker_half(self.spec, self.members, clusters_of(parameters), sweep, self.work)
        return self.members.statistics._asdict()


@dataclass
class WandSampler(Sampler):
    """The WAND sampler for one data set and seed."""

    spec: Spec
    seed: int
    n_rankers: int
    n_items: int
    room: int
    """The most clusters that there can be."""
    reliability: np.ndarray
    """One value for all, or one per row."""
    repeated: Contests
    """The rankers that a sweep's further passes visit: all of them if there are such passes, or else none."""
    answers: Answers
    spread: float
    """The standard deviation of the log skills at the start."""

    recorded = Trace._fields
    counters = ("snapshots", "quality")
    temperable, tuned = True, ("jumps",)

    def __post_init__(self) -> None:
        self.shardable = not self.spec.cluster_rankers

    def with_warmup(self, sweeps: int) -> "WandSampler":
        return replace(self, spec=self.spec._replace(warmup=sweeps))

    def heated(self, heat: float) -> "WandSampler":
        answers = self.answers._replace(contests=self.answers.contests.heated(heat))
        return replace(self, spec=self.spec._replace(heat=heat), answers=answers)

    def log_weights(self, block: Block, parameters: Arrays, heats: np.ndarray) -> np.ndarray:
        assert isinstance(block, WandBlock)
        return log_weights(block.contests._replace(heat=1.0), block.members.label, parameters["skill"], heats)

    def start(self, chain: int) -> Arrays:
        n, room = self.n_items, self.room + self.spec.cluster_rankers
        rng = np.random.default_rng(stream_key(self.seed, "start", chain))
        tier = rng.permutation(n) % (_FIRST_TIERS if self.spec.cluster_items else n)
        c, kept = np.arange(room), min(self.room, max(_KEPT_SKILLS // n, _FEWEST_KEPT))
        # Spare clusters die out sooner than missing ones grow, but take the longer the more rankers they hold.
        groups = min(max(self.n_rankers // (10 * n), 1), _FIRST_CLUSTERS, self.room // 2 or 1)
        if self.n_rankers > 10 * self.spec.tuning or chain % _FROM_BELOW == _FROM_BELOW - 1:
            groups = 1
        clusters = Clusters(
            skill=np.exp(self.spread * rng.normal(size=(room, n))).take(tier, axis=1),
            tier=np.tile(tier.astype(np.int16), (room, 1)),
            size=np.where(c < groups, (self.n_rankers + groups - 1 - c) // groups, 0),
            item_concentration=np.ones(room),
            concentration=np.ones(1),
            jumps=np.zeros(2),
        )
        trace = Trace(
            np.zeros((kept, n), np.float32), np.zeros(kept, np.int32), np.zeros(kept), np.zeros(len(SCALARS))
        )
        return clusters._asdict() | trace._asdict()

    def start_at(self, parameters: Arrays) -> Arrays:
        """A block deals its rankers out to the first clusters in turn."""
        start, order = super().start_at(parameters), np.argsort(-parameters["size"], kind="stable")
        for name in ("skill", "tier", "item_concentration"):
            start[name] = start[name][order]
        used, c = min(int(np.count_nonzero(parameters["size"])), self.n_rankers), np.arange(len(order))
        start["size"] = np.where(c < used, (self.n_rankers + used - 1 - c) // used, 0)
        return start

    def observe(self, rankers: Rankings, first: int) -> Contests:
        own = self.reliability[first : first + rankers.n_rows] if self.reliability.ndim else self.reliability
        return make_contests(rankers, np.broadcast_to(own, rankers.n_rows), first)

    def block(self, observed: Contests, chain: int, parameters: Arrays) -> WandBlock:
        contests = observed.heated(self.spec.heat)
        return WandBlock(self.spec, contests, self.answers, stream_key(self.seed, "chain", chain), parameters)

    def combine(self, statistics: list[Arrays]) -> list[Arrays]:
        return [added(statistics)]

    def update_clusters(
        self, parameters: Arrays, statistics: list[Arrays], chain: int, first: int, sweep: int
    ) -> None:
        block = self.block(self.repeated, chain, parameters)
        for name, total in block.members.statistics._asdict().items():
            np.sum([shard[name] for shard in statistics], axis=0, out=total)
        trace = Trace(*(parameters[name][None] for name in Trace._fields))
        sweeps.cluster_half(self.spec, block.members, clusters_of(parameters), sweep, trace, block.work)

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        assert isinstance(block, WandBlock)
        clusters, trace = clusters_of(parameters), Trace(**draws)
        sweeps.run_sweeps(self.spec, block.members, clusters, first_sweep, slots, trace, block.work)

    def seconds(self, rankers: Rankings) -> np.ndarray:
        return 1e-9 * (30 + 12 * sizes(rankers))

    def memory(self, rankers: Rankings) -> float:
        labels = (2.0 * room_for(self.n_rankers) + 20) * self.n_rankers * self.spec.cluster_rankers
        return labels + 4.0 * sizes(rankers).sum() + 40.0 * (rankers.n_rows + self.room * self.n_items)


@dataclass
class SummedSampler(WandSampler):
    """For a mixture of many rankers with few distinct answers. The moves of `summed.py` follow each sweep."""

    tree: Tree
    floor: float = 4.0
    """The least weight of an atom. Lighter clusters come and go quickly enough ranker by ranker."""

    temperable = False  # thousands of rankers would need hundreds of rungs

    def start(self, chain: int) -> Arrays:
        return super().start(chain) | {"log_step": np.full(1, -1.0)}

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        assert isinstance(block, WandBlock)
        clusters, (atoms, path) = clusters_of(parameters), self.scratch(parameters)
        for at, sweep in enumerate(range(first_sweep, first_sweep + len(slots))):
            super().advance(block, parameters, chain, sweep, slots[at : at + 1], draws)
            move_atoms(self.spec, block.members, clusters, atoms, path, sweep, block.work)

    def scratch(self, parameters: Arrays) -> tuple[Atoms, Path]:
        """What `move_atoms` works in. Its moves may cost a few times as much as the rest of a sweep."""
        places, nodes = len(parameters["size"]), len(self.tree.nodes)
        leaps = min(max(4 * self.n_rankers // nodes, _FEWEST_LEAPS), _MOST_LEAPS)
        path = new_path(leaps, parameters["log_step"], places, self.n_items, nodes)
        return new_atoms(self.tree, self.answers, places, self.floor), path
