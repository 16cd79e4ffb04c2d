"""The Gibbs sampler behind the engine's contract.

Every move of the roles reads all lists, and they have no smaller summary. So they are kept with the parameters,
and shards have nothing to do.
"""

from dataclasses import dataclass, replace

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Block
from raysamplers.engine.rankerless import RankerlessSampler
from raysamplers.engine.workers import copied
from raysamplers.families.partition_mallows.lists import new_lists, order_of
from raysamplers.families.partition_mallows.state import (
    Chain,
    Lists,
    Parameters,
    Setting,
    Trace,
    new_scratch,
    new_tables,
)
from raysamplers.families.partition_mallows.sweeps import run_sweeps
from raysamplers.kernels.rng import stream_key

_COLDEST = 1e-12  # stands for a heat of 0
_OF_THE_LISTS = ("order", "rank", "gamma", "trust", "moments")  # what the sweeps change


def run(
    setting: Setting,
    lists: Lists,
    state: Arrays,
    key: int,
    first: int,
    slots: np.ndarray,
    draws: Arrays | None = None,
) -> None:
    """See `run_sweeps`. It changes the lists and the state."""
    chain = Chain(*setting, lists, new_scratch(setting.law.n), new_tables(setting, len(lists.row)))
    trace = Trace(**(draws or {name: state[name][None][:0] for name in Trace._fields}))
    run_sweeps(chain, Parameters(*(state[name] for name in Parameters._fields)), key, first, slots, trace)


@dataclass
class GibbsSampler(RankerlessSampler):
    """The sampler for one data set and seed."""

    setting: Setting
    seed: int
    starts: list[Arrays]
    """Good states, which the chains take in turn."""
    layout: Lists
    """Lists for all rankers, of which a chain reads only what never changes."""

    recorded, unsent = Trace._fields, _OF_THE_LISTS
    counters, temperable = ("moves", "moments"), True

    def lists(self, parameters: Arrays) -> Lists:
        """A chain's."""
        own = {name: parameters[name] for name in _OF_THE_LISTS}
        return self.layout._replace(weight=self.layout.weight * self.setting.spec.heat, **own)

    def with_warmup(self, sweeps: int) -> "GibbsSampler":
        return replace(self, setting=self.setting.changed(warmup=sweeps))

    def heated(self, heat: float) -> "GibbsSampler":
        return replace(self, setting=self.setting.changed(heat=max(heat, _COLDEST)))

    def log_weights(self, block: Block, parameters: Arrays, heats: np.ndarray) -> np.ndarray:
        law, spec = self.setting.law, self.setting.spec
        chance = (law.log_factorial[law.n - self.layout.length] - law.log_factorial[law.n]).sum()
        return np.asarray(heats * (parameters["log_likelihood"][0] / spec.heat - chance))

    def start(self, chain: int) -> Arrays:
        return self.start_at(self.starts[chain % len(self.starts)])

    def start_at(self, parameters: Arrays) -> Arrays:
        state = {name: parameters[name] for name in self.starts[0]}
        lists = new_lists(self.setting.entries, order_of(state["role"]))
        return copied(state) | {name: getattr(lists, name) for name in _OF_THE_LISTS}

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        key = stream_key(self.seed, "chain", chain)
        run(self.setting, self.lists(parameters), parameters, key, first_sweep, slots, draws)

    def memory(self, rankers: Rankings) -> float:
        (law, spec, _, nodes), lists = self.setting, rankers.n_rankers
        per_list = 8.0 * (nodes.sums.shape[1] + len(nodes.gamma)) + 100
        return lists * per_list + (0.0 if law.bard else 16.0 * spec.relevant * law.n)
