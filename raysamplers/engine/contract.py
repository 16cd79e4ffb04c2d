"""What the engine asks of a model.

A sweep has two halves. Given the parameters, rankers are independent: a `Block` updates some of them and
returns statistics. Given the statistics, `Sampler.update_clusters` updates the clusters.
The engine decides where the halves run. Draws are the same everywhere provided that

- random streams are keyed by seed, chain, sweep, and the ranker or cluster numbered over all shards;
- statistics are integers (use fixed point for reals), or per-ranker values joined in shard order;
- everything that one sweep hands to the next is in the parameters or in `Block.state`;
- the length of the warm-up decides only when the `counters` begin to count, so that a run can be lengthened.
"""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.options import whole

Arrays = dict[str, np.ndarray]

TUNING = 1000
"""A sampler tunes itself for at most this many steps, however long the warm-up is."""

STEP_SECONDS = 3e-4
"""About the least time for a tempered step, which otherwise goes mostly on the exchange."""
_LONGEST_STRIDE = 32


def tempered_stride(sweep_seconds: float) -> int:
    """The sweeps in a tempered step."""
    return min(math.ceil(STEP_SECONDS / sweep_seconds), _LONGEST_STRIDE)


def added(statistics: list[Arrays]) -> Arrays:
    """The sum of each statistic."""
    total = {name: values.copy() for name, values in statistics[0].items()}
    for part in statistics[1:]:
        for name, values in total.items():
            values += part[name]
    return total


@dataclass(frozen=True)
class Schedule:
    """How long a run is. Sweeps count from 0; after `warmup` of them, every `thin`-th is kept as a draw."""

    chains: int
    warmup: int
    draws: int
    thin: int

    def __post_init__(self) -> None:
        for name in ("chains", "warmup", "draws", "thin"):
            object.__setattr__(self, name, whole(name, getattr(self, name), 0 if name == "warmup" else 1))

    @property
    def sweeps(self) -> int:
        """Sweeps per chain, warm-up included."""
        return self.warmup + self.draws * self.thin

    def in_sweeps(self, stride: int) -> "Schedule":
        """This schedule, taken to count steps of `stride` sweeps each, restated in sweeps."""
        return Schedule(self.chains, self.warmup * stride, self.draws, self.thin * stride)

    def kept(self, sweeps: int) -> int:
        """How many draws the first `sweeps` sweeps give."""
        return max(0, sweeps - self.warmup) // self.thin

    def slots(self, sweeps: range) -> np.ndarray:
        """For each sweep, its index among the draws of this range, or -1 if it is not kept."""
        after = np.arange(sweeps.start, sweeps.stop) + 1 - self.warmup
        keep = (after > 0) & (after % self.thin == 0)
        return np.where(keep, np.cumsum(keep) - 1, -1)


class Block(ABC):
    """One shard's rankers in one chain.

    `state` holds what lasts from sweep to sweep. The first axis of each array runs over the shard's rankers
    (or over whatever the family makes of them), so that the shards' states, joined in order, are the unsharded state.
    """

    state: Arrays

    @abstractmethod
    def update(self, parameters: Arrays, sweep: int) -> Arrays:
        """Updates the rankers and returns statistics, which may be buffers that the next call reuses."""

    def load(self, state: Arrays) -> None:
        """Takes over a saved state. Extend this if anything is derived from the state."""
        for name, values in self.state.items():
            values[...] = state[name]


class Sampler(ABC):
    """One model's updates for one data set and seed. It is sent to every worker, so it holds no rankers."""

    recorded: tuple[str, ...] = ()
    """The parameters that are kept as draws. Their shapes must not change."""

    stride: int = 1
    """Sweeps in each of the steps that `warmup` and `thin` count. More than one suits very cheap sweeps."""

    shardable: bool = True
    """False if a chain's rankers cannot be split; each chain then runs whole on one worker."""

    counters: tuple[str, ...] = ()
    """The parameters and block states that stay zero during warm-up, and then add up or record what happens."""

    temperable: bool = False
    """Whether a default fit may turn to `Family.prepare_tempered` when this sampler's chains disagree."""

    patience: int = 5
    """The rounds after which it then does. These five cost about as much as the first round of a ladder."""

    tuned: tuple[str, ...] = ()
    """The parameters that only tune the moves. Under tempering they stay with their rung."""

    unsent: tuple[str, ...] = ()
    """The parameters that the rankers' half never reads, and that a sharded run need not pass around."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays arrive read-only from Ray, and would compile a second version of every kernel.
        self.__dict__.update(copy.deepcopy(state))

    @abstractmethod
    def start(self, chain: int) -> Arrays:
        """The parameters from which a chain starts, with tuning values and counters."""

    def start_at(self, parameters: Arrays) -> Arrays:
        """A start for other rankers from a chain's parameters. Extend this if some belong to single rankers."""
        fresh = self.start(0)
        for name in fresh.keys() & parameters.keys() - set(self.counters):
            if fresh[name].shape == parameters[name].shape:
                fresh[name] = np.array(parameters[name], fresh[name].dtype, order="C")
        return fresh

    @abstractmethod
    def observe(self, rankers: Rankings, first: int) -> Any:
        """Whatever all chains' blocks share and only read. `first` is the shard's first row in the data."""

    @abstractmethod
    def block(self, observed: Any, chain: int, parameters: Arrays) -> Block:
        """A shard's rankers at the start of a chain."""

    @abstractmethod
    def update_clusters(
        self, parameters: Arrays, statistics: list[Arrays], chain: int, first: int, sweep: int
    ) -> None:
        """Updates in place the parameters, given every shard's statistics, which may be read-only.

        `first` is the number of the first cluster, for its stream.
        """

    def with_warmup(self, sweeps: int) -> "Sampler":
        """This sampler, with a warm-up of at least the length that it was built for. Tuning ends as before."""
        return self

    def with_draws_at(self, schedule: Schedule) -> "Sampler":
        """This sampler, told which sweeps give draws, for a counter that must record at the same ones."""
        return self

    def heated(self, heat: float) -> "Sampler":
        """This sampler for a target between the prior, at a heat of 0, and the posterior, at 1. Its state is alike."""
        raise NotImplementedError

    def log_weights(self, block: Block, parameters: Arrays, heats: np.ndarray) -> np.ndarray:
        """The log of that target's unnormalised density at each heat, less that at a heat of 0, after a step."""
        raise NotImplementedError

    def end_warmup(self, parameters: Arrays, rankers: Arrays) -> None:
        """Changes one chain, in place, to what it would be had all its sweeps so far been warm-up."""
        for arrays in (parameters, rankers):
            for name in arrays.keys() & self.counters:
                arrays[name][...] = 0

    def combine(self, statistics: list[Arrays]) -> list[Arrays]:
        """A shorter list that stands for these blocks' statistics in `update_clusters`. It is what a node sends."""
        return statistics

    def to_send(self, statistics: Arrays) -> Arrays:
        """Statistics in a smaller form for another node. There they follow that node's own in any list."""
        return statistics

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        """Runs one sweep per slot on an unsharded chain, and records it in `draws` if its slot is not -1.

        Replace this with a compiled loop over the same two halves: here each sweep pays for Python.
        """
        for sweep, slot in enumerate(slots, first_sweep):
            self.update_clusters(parameters, [block.update(parameters, sweep)], chain, 0, sweep)
            if slot >= 0:
                for name in self.recorded:
                    draws[name][slot] = parameters[name]

    def seconds(self, rankers: Rankings) -> np.ndarray:
        """A rough time for each row's update. It balances the shards and says whether they are worth it."""
        return np.full(rankers.n_rows, 2e-8 * rankers.n_items)

    def memory(self, rankers: Rankings) -> float:
        """Roughly the bytes that one chain's rankers and statistics take."""
        return 8.0 * rankers.n_rows * rankers.n_items


@dataclass(frozen=True)
class Job:
    """A sampler and the rows that it runs on. They may differ from the user's, for example by merging."""

    sampler: Sampler
    rankers: Rankings
    context: Any = None
    """Anything that the model needs again when it turns draws into results. It stays on the driver."""

    route: str = ""
    """Which of the family's samplers this is, for `details["route"]`."""


@dataclass
class Snapshot:
    """Everything about a run after `sweep` sweeps. Lists have one element per chain."""

    sweep: int
    parameters: list[Arrays]
    rankers: list[Arrays] | None  # None before the first sweep
    draws: Arrays  # (chain, draw, ...)
    ladder: Arrays = field(default_factory=dict)  # of a tempered run: the heats, and the lower rungs' states
    found: Arrays = field(default_factory=dict)  # see `Session.once`
    unchecked: bool = False  # whether its results are wanted without the family's own checks
    pooled: bool = False  # whether the draws are of resamples, and so do not go with the rankers' state

    @property
    def kept(self) -> int:
        """The draws per chain."""
        return next((values.shape[1] for values in self.draws.values()), 0)

    def end_warmup(self, sampler: Sampler) -> None:
        """Clears every chain's counters, in place."""
        for parameters, rankers in zip(self.parameters, self.rankers or [], strict=True):
            sampler.end_warmup(parameters, rankers)
