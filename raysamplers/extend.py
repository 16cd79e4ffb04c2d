"""The names that a family outside this package may use, besides `raysamplers.Model`. See docs/architecture.md."""

from raysamplers.data.storage import Entries, Kind
from raysamplers.engine.contract import Arrays, Block, Job, Sampler, Snapshot
from raysamplers.engine.rankerless import RankerlessSampler
from raysamplers.engine.session import Session
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import (
    beta,
    categorical,
    exponential,
    gamma,
    new_stream,
    normal,
    restart,
    stream_key,
    uniform,
)
from raysamplers.posterior.estimate import Modes, Solution
from raysamplers.posterior.family import Generated, Impute, Weigh, option
from raysamplers.posterior.results import Caveat, Results, Selection
from raysamplers.posterior.summaries import ranks_of

__all__ = [
    "Arrays", "Block", "Caveat", "Entries", "Generated", "Impute", "Job", "Kind", "Modes", "RankerlessSampler",
    "Results", "Sampler", "Selection", "Session", "Snapshot", "Solution", "Weigh", "beta", "categorical",
    "exponential", "gamma", "kernel", "new_stream", "normal", "option", "ranks_of", "restart", "routine",
    "stream_key", "uniform",
]  # fmt: skip
