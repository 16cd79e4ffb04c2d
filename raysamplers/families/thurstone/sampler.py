"""The Thurstone kernels behind the engine's contract."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from raysamplers.data.design import design_matrix
from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Block, Sampler, added
from raysamplers.engine.workers import copied
from raysamplers.families.shared.blocks import new_record
from raysamplers.families.shared.snapshots import room_for
from raysamplers.families.thurstone import heating, sweeps
from raysamplers.families.thurstone.annealed_blocks import NO_BLOCKS, Blocks, new_annealing
from raysamplers.families.thurstone.layout import Layout, longest, make_layout, most_cells, total_cells
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.state import (
    PSI,
    WEIGHTS,
    Choices,
    Clusters,
    Members,
    Spec,
    Statistics,
    new_statistics,
    new_work,
)
from raysamplers.kernels.rng import stream_key

_SMALL = 5000  # with fewer cells than this, more passes over them cost nothing that a user would notice
_MOST_CARRIES = 4
_RELAXATION = -0.6  # stronger helps the scores' means a little, and slows the mixing of their spread
_SPARSE_RELAXATION = -0.85  # when most latent scores belong to unranked items, the means are the slow part


class Covariates(NamedTuple):
    """What turns the sampler's effects back into the user's."""

    names: list[str]
    rotation: np.ndarray  # the user's effects are the sampler's times this
    notes: list[str]


class Observed(NamedTuple):
    """What the chains of one shard share: see `Members`."""

    layout: Layout
    first: int
    row: np.ndarray
    start: np.ndarray


def make_spec(model: ThurstoneOptions, data: Rankings, warmup: int) -> tuple[Spec, Covariates]:
    """The fixed part of a run. Rotating the covariates leaves the effects' prior as it is."""
    design, names, notes = design_matrix(data)
    basis = np.linalg.eigh(design.T @ design)[1]
    cells = total_cells(data)
    options = model.options()
    options.update(mixture=model.mixed, psi=PSI * (model.clusters > 1), item_scale=model.item_prior(data)[1])
    stated = float(np.diff(data.entries.start) @ data.entries.count)
    spec = Spec(
        design=np.ascontiguousarray(design @ basis),
        component=data.groups.astype(np.int64),
        **{name: value for name, value in options.items() if name in Spec._fields},
        warmup=warmup,
        passes=3 if cells < _SMALL else 1,
        relaxation=_SPARSE_RELAXATION if 2 * stated <= cells else _RELAXATION,
        expand=True,
        joint=False,
        carries=int(min(1 + (cells + _SMALL / 10) // data.n_items**2, _MOST_CARRIES)),
    )
    return spec, Covariates(names, basis.T, notes)


def new_clusters(spec: Spec, score: np.ndarray, size: np.ndarray, witnesses: int = 0) -> Arrays:
    """Parameters with these scores and sizes, and the rest at the priors' scales."""
    return Clusters(
        score=np.array(score, np.float64),
        effect=np.zeros((len(score), spec.design.shape[1])),
        size=np.array(size, np.int64),
        variance=np.array([spec.item_scale, spec.effect_scale]) ** 2,
        concentration=np.array([spec.psi * len(size) or spec.concentration_shape / spec.concentration_rate]),
        warped=np.zeros(len(score), bool),
        knots=np.zeros(score.shape),
        images=np.zeros(score.shape),
        slopes=np.ones((len(score), score.shape[1] + 1)),
        stretch=np.ones(len(score)),
        shift=np.zeros(score.shape),
        witnessed=np.zeros(witnesses, np.int16),
        splits=np.zeros(2, np.int64),
        record=new_record(witnesses),
    )._asdict()


def choices_among(score: np.ndarray, mass: np.ndarray) -> Choices:
    """Clusters with these scores, and prior chances in proportion to `mass`."""
    with np.errstate(divide="ignore"):
        return Choices(score, np.log(mass, dtype=np.float64), np.zeros(len(score)))


class ThurstoneBlock(Block):
    """A shard's latent scores, weights and labels in one chain."""

    def __init__(self, spec: Spec, observed: Observed, key: int, parameters: Arrays) -> None:
        (count, n), rankers, cells = parameters["score"].shape, len(observed.row), int(observed.start[-1])
        self.spec = spec
        self.state = {
            "z": np.zeros(cells),
            "item": np.zeros(cells, np.int16),
            "label": np.zeros(rankers, np.int16),
            "level": np.zeros(rankers, np.int8),
            "levels": np.zeros((len(observed.layout.paired) if spec.weights else 0, len(WEIGHTS)), np.int64),
            "snapshots": np.zeros((rankers, room_for(rankers)) if spec.mixture else (0, 1), np.int16),
        }
        self.members = Members(
            key, observed.layout, observed.first, observed.row, observed.start, **self.state
        )
        self.statistics = new_statistics(count, n, spec.joint)
        self.work = new_work(n, spec.design.shape[1], count, spec.joint, longest(observed.layout))
        choices = choices_among(parameters["score"], parameters["size"])
        sweeps.first_members(self.members, choices, spec.weights, self.work)

    def chain(self, clusters: Clusters) -> sweeps.Chain:
        """This block under these parameters."""
        choices = choices_among(clusters.score, clusters.size)
        return sweeps.Chain(self.spec, self.members, clusters, choices, self.statistics, self.work)

    def update(self, parameters: Arrays, sweep: int) -> Arrays:
        sweeps.ranker_half(self.chain(Clusters(**parameters)), sweep)
        return self.statistics._asdict()


@dataclass
class ThurstoneSampler(Sampler):
    """The Thurstone sampler for one data set and seed. Chains take their parameters from `starts` in turn."""

    spec: Spec
    seed: int
    starts: list[Arrays] = field(default_factory=list)
    stride: int = 1
    annealed: Blocks = NO_BLOCKS

    recorded = sweeps.Trace._fields
    counters = ("splits", "levels", "snapshots")
    temperable, tuned = True, ("record",)

    def __post_init__(self) -> None:
        self.shardable = not self.spec.mixture

    def with_warmup(self, sweeps: int) -> "ThurstoneSampler":
        return replace(self, spec=self.spec._replace(warmup=sweeps))

    def heated(self, heat: float) -> "ThurstoneSampler":
        return replace(self, spec=self.spec._replace(heat=max(heat, heating.COLDEST)))

    def log_weights(self, block: Block, parameters: Arrays, heats: np.ndarray) -> np.ndarray:
        assert isinstance(block, ThurstoneBlock)
        return heating.log_weights(self.spec, block.members, parameters, heats)

    def start(self, chain: int) -> Arrays:
        if self.starts:
            return copied(self.starts[chain % len(self.starts)])
        rng = np.random.default_rng(stream_key(self.seed, "start", chain))
        return new_clusters(self.spec, rng.normal(0, 0.5, (1, len(self.spec.design))), np.ones(1))

    def start_at(self, parameters: Arrays) -> Arrays:
        return super().start_at(parameters) | {"record": new_record(len(self.annealed.neighbours))}

    def observe(self, rankers: Rankings, first: int) -> Observed:
        layout = make_layout(rankers)
        row = np.repeat(np.arange(rankers.n_rows), rankers.entries.count)
        return Observed(layout, first, row, np.concatenate([[0], np.cumsum(np.diff(layout.start)[row])]))

    def block(self, observed: Observed, chain: int, parameters: Arrays) -> ThurstoneBlock:
        return ThurstoneBlock(self.spec, observed, stream_key(self.seed, "rankers", chain), parameters)

    def combine(self, statistics: list[Arrays]) -> list[Arrays]:
        return [added(statistics) | {"slack": np.min([part["slack"] for part in statistics], axis=0)}]

    def update_clusters(
        self, parameters: Arrays, statistics: list[Arrays], chain: int, first: int, sweep: int
    ) -> None:
        total = Statistics(**self.combine(statistics)[0])
        n, covariates = self.spec.design.shape
        work, key = new_work(n, covariates, 1, self.spec.joint), stream_key(self.seed, "clusters", chain)
        sweeps.cluster_half(self.spec, total, Clusters(**parameters), key, sweep, work)

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        assert isinstance(block, ThurstoneBlock)
        clusters, labels = Clusters(**parameters), block.members.label
        if self.spec.mixture:
            clusters.size[:] = np.bincount(labels, minlength=len(clusters.size))
        if self.spec.heat != 1:
            heating.shrink(self.spec, parameters)
        several = self.spec.mixture or len(clusters.size) > 1
        annealing = new_annealing(self.annealed, block.members, len(self.spec.design)) if several else None
        key, own = stream_key(self.seed, "clusters", chain), block.chain(clusters)._replace(spec=self.spec)
        sweeps.run_sweeps(own, key, first_sweep, slots, sweeps.Trace(**draws), annealing)
        if self.spec.heat != 1:
            heating.restore(self.spec, parameters)

    def seconds(self, rankers: Rankings) -> np.ndarray:
        nanoseconds = 150 + most_cells(rankers) * (6 + 8 * self.spec.passes + 6 * self.spec.joint)
        return 1e-9 * nanoseconds * rankers.entries.count

    def memory(self, rankers: Rankings) -> float:
        cells, labels = most_cells(rankers), 2 * room_for(rankers.n_rankers) * self.spec.mixture
        clusters = len(self.starts[0]["size"]) if self.starts else 1
        tables = 32.0 * clusters * rankers.n_items**2 * self.spec.joint
        latent = (10.0 * cells + labels + 40) @ rankers.entries.count
        return float(latent + 8.0 * cells.sum() + 40.0 * rankers.n_rows + tables)
