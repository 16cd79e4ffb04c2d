"""The Partition-Mallows and BARD kernels behind the engine's contract."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Entries
from raysamplers.engine.contract import Arrays, Block, Sampler
from raysamplers.engine.workers import copied, joined
from raysamplers.families.partition_mallows import sweeps
from raysamplers.families.partition_mallows.jumps import EVERY, Jumps
from raysamplers.families.partition_mallows.lists import new_lists, order_of, own_entries
from raysamplers.families.partition_mallows.state import (
    Chain,
    Lists,
    Parameters,
    Spec,
    Trace,
    new_law,
    new_scratch,
    new_tables,
)
from raysamplers.kernels.rng import stream_key

_UNRECORDED = np.full(1, -1)
_COLDEST = 1e-12  # stands for a heat of 0
_PER_ROW = ("count", "kind", "item", "place", "group")


class PartitionBlock(Block):
    """A shard's lists and gammas in one chain."""

    def __init__(self, chain: Chain, key: int, jumps: Jumps | None) -> None:
        self.chain, self.key, self.jumps = chain, key, jumps
        self.state = {
            name: getattr(chain.lists, name) for name in ("order", "rank", "gamma", "trust", "moments")
        }

    def run(
        self, parameters: Arrays, halves: int, first: int, slots: np.ndarray, draws: Arrays | None = None
    ) -> None:
        """See `run_sweeps`. Only the first of these sweeps may be one that opens with a jump."""
        if self.jumps and self.jumps.move(parameters, self.key, first) and halves & sweeps.RANKERS:
            self.jumps.follow(self.chain, parameters, self.key, first)
        trace = Trace(**(draws or {name: parameters[name][None][:0] for name in Trace._fields}))
        sweeps.run_sweeps(self.chain, Parameters(**parameters), halves, self.key, first, slots, trace)

    def update(self, parameters: Arrays, sweep: int) -> Arrays:
        """The lists have no smaller summary that holds for every partition, so they are the statistics."""
        self.run(parameters, sweeps.RANKERS, sweep, _UNRECORDED)
        entries, lists = self.chain.entries, self.chain.lists
        answers = {name: getattr(entries, name) for name in _PER_ROW} | {"sizes": np.diff(entries.start)}
        return answers | lists._asdict() | {"row": lists.row + self.chain.first}


@dataclass
class PartitionSampler(Sampler):
    """The sampler for one data set and seed."""

    bard: bool
    spec: Spec
    has_latents: bool
    seed: int
    starts: list[Arrays] = field(default_factory=list)
    """Good states, which the chains take in turn."""
    jumps: Jumps | None = None

    recorded = Trace._fields
    counters = ("moves", "moments")
    temperable, tuned = True, ("close_pairs", "closeness")

    def parameters(self, order: np.ndarray) -> Arrays:
        """A state in which the first items of an order are the relevant ones."""
        spec, role = self.spec, np.full(len(order), -1, np.int16)
        role[order[: spec.relevant]] = 0 if self.bard else np.arange(spec.relevant)
        return Parameters(
            role=role,
            phi=np.full(1, 0.0 if self.bard else 0.3),
            rate=np.full(1, float(spec.hierarchical)),
            effects=np.zeros(len(spec.design)),
            mean_gamma=np.ones(1),
            log_likelihood=np.zeros(1),
            moves=np.zeros((3, 2), np.int64),
            close_pairs=np.zeros((8, 2), np.int64),
            closeness=np.full(8, -1e9),
            swaps=np.full((spec.steps * self.has_latents, 2), -1),
            scale=np.ones(1),
            gammas=np.ones(spec.offsets.max(initial=0)),
        )._asdict()

    def assemble(self, entries: Entries, first: int, lists: Lists, key: int) -> PartitionBlock:
        """A block around some lists."""
        # Arrays from Ray are read-only, and would compile every kernel again.
        spec = self.spec._replace(design=self.spec.design.copy(), offsets=self.spec.offsets.copy())
        n = lists.rank.shape[1]
        law = new_law(self.bard, n)
        tables = new_tables(law, spec.relevant, len(lists.row), n)
        return PartitionBlock(
            Chain(law, spec, entries, first, lists, new_scratch(n), tables), key, self.jumps
        )

    def with_warmup(self, sweeps: int) -> "PartitionSampler":
        return replace(self, spec=self.spec._replace(warmup=sweeps))

    def heated(self, heat: float) -> "PartitionSampler":
        return replace(self, spec=self.spec._replace(heat=max(heat, _COLDEST)), jumps=None)

    def log_weights(self, block: Block, parameters: Arrays, heats: np.ndarray) -> np.ndarray:
        assert isinstance(block, PartitionBlock)
        law, lists = block.chain.law, block.chain.lists
        chance = (law.log_factorial[law.n - lists.length] - law.log_factorial[law.n]).sum()
        return np.asarray(heats * (parameters["log_likelihood"][0] / self.spec.heat - chance))

    def start(self, chain: int) -> Arrays:
        return copied(self.starts[chain % len(self.starts)])

    def observe(self, rankers: Rankings, first: int) -> tuple[Entries, int]:
        return own_entries(rankers), first

    def block(self, observed: tuple[Entries, int], chain: int, parameters: Arrays) -> PartitionBlock:
        entries, first = observed
        lists = new_lists(entries, order_of(parameters["role"]))
        lists.weight[:] *= self.spec.heat
        return self.assemble(entries, first, lists, stream_key(self.seed, "chain", chain))

    def update_clusters(
        self, parameters: Arrays, statistics: list[Arrays], chain: int, first: int, sweep: int
    ) -> None:
        whole = joined(statistics)
        entries = Entries(
            start=np.append(0, np.cumsum(whole["sizes"])), **{name: whole[name] for name in _PER_ROW}
        )
        lists = Lists(*(whole[name] for name in Lists._fields))
        block = self.assemble(entries, 0, lists, stream_key(self.seed, "chain", chain))
        block.run(parameters, sweeps.SHARED, sweep, _UNRECORDED)

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        assert isinstance(block, PartitionBlock)
        turns = range(-first_sweep % EVERY, len(slots), EVERY) if self.jumps else ()
        for first, last in itertools.pairwise(sorted({0, *turns, len(slots)})):
            block.run(parameters, sweeps.BOTH, first_sweep + first, slots[first:last], draws)

    def seconds(self, rankers: Rankings) -> np.ndarray:
        # Most of a sweep needs all lists in one place, so this is kept too small for the planner to shard.
        return 1e-15 * rankers.entries.count

    def memory(self, rankers: Rankings) -> float:
        n, relevant = rankers.n_items, self.spec.relevant
        per_list = 8.0 * n + 8.0 * (n if self.bard else relevant) + 220
        return rankers.n_rankers * per_list + (0.0 if self.bard else 16.0 * relevant * n)
