"""The evidence, or marginal likelihood, from tempered ladders that reach from the posterior to the prior.

Each pair of neighbouring rungs gives the ratio of its two normalisers by a geometric bridge (Meng and Wong, 1996).
"""

import itertools
import math
import time
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from raysamplers.data.rankings import Rankings
from raysamplers.data.weights import is_weighted
from raysamplers.engine.contract import Job, Schedule, Snapshot
from raysamplers.engine.ladder import Tempering, gaps, spaced
from raysamplers.engine.loop import Run
from raysamplers.engine.session import Session
from raysamplers.engine.workers import Chains
from raysamplers.errors import InputError
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior.family import Family

_CHAINS, _TUNING, _MELTING, _BATCHES, _DRAWS = 2, 320, 50, 4, 16
_FIRST_RUNGS, _MOST_RUNGS = 10, 1000
_GAP, _WIDEST = 1.0, 1.3  # between rungs: that at which a new ladder aims, and the most that is accepted
_WANTED_ERROR, _MOST_ROUNDS = 0.15, 6
_FEWEST_TRIPS = 4


class Evidence(NamedTuple):
    """The log probability of the data under a model, and how it was found."""

    value: float
    standard_error: float
    temperatures: int
    round_trips: int
    """How often a state rose from the prior to the posterior."""
    warning: str
    """Empty, or a reason to distrust the error."""

    def __str__(self) -> str:
        text = f"Log evidence {self.value:,.2f}, with a standard error of {self.standard_error:.2f}."
        return f"{text} {self.warning}".strip()


def estimate(model: Family, data: Rankings, session: Session, time_limit: float) -> Evidence:
    """Doubles its run until the error is small or time is up."""
    if is_weighted(data):
        raise InputError(
            "Data with sampling weights has no evidence. Choose by the held-out scores of `compare`."
        )
    deadline, heard = time.perf_counter() + time_limit, dict[int, np.ndarray]()
    job = model.prepare_tempered(data, _TUNING, session, _CHAINS)
    run, stride = _tuned(job, session, heard, deadline), job.sampler.stride
    expected = 0.0
    for number in range(1, _MOST_ROUNDS + 1):
        heard.clear()
        first, began = run.last.sweep // stride, time.perf_counter()
        run.lengthen(Schedule(_CHAINS, first, _DRAWS, first // _DRAWS).in_sweeps(stride))
        run.finish(f"Evidence, round {number}")
        value, measured = bridged(first, np.array([heard[step] for step in range(first, 2 * first)]))
        # Few batches give a noisy error, and stopping at the first small one would understate it.
        error, expected = max(measured, expected), measured / math.sqrt(2)
        trips, now = int(run.last.ladder["trips"].sum()), time.perf_counter()
        if (error < _WANTED_ERROR and trips >= _FEWEST_TRIPS) or now + 2 * (now - began) > deadline:
            break
    # An error in the family's normaliser counts once for each ranker.
    doubt = model.results(data, run.job, run.last).details.get("normalizer", {}).get("error", 0.0)
    base, base_error = model.log_base(data, session.seed)
    warning = (
        "Too few states travelled from the prior to the posterior, so the true error may be larger. "
        "Give it a larger time_limit."
    )
    error = math.hypot(error, base_error, doubt * data.n_rankers)
    return Evidence(
        base + value, error, len(run.last.ladder["heats"]), trips, warning * (trips < _FEWEST_TRIPS)
    )


def _tuned(job: Job, session: Session, heard: dict[int, np.ndarray], deadline: float) -> Run:
    """A run at the end of its warm-up, with rungs enough for their exchanges to succeed."""

    def listen(first: int, gains: np.ndarray) -> None:
        heard.update(enumerate(gains, first))

    start, rungs = _from_both_ends(job, session.seed), _FIRST_RUNGS
    schedule = Schedule(_CHAINS, _TUNING - 1, 1, 1).in_sweeps(job.sampler.stride)
    while True:
        tempering = Tempering(rungs, _TUNING, whole=True)
        run = Run(job, schedule, session, saved=start, tempering=tempering, listen=listen)
        ladder = run.finish(f"Tuning {rungs} temperatures").ladder
        length = gaps(ladder).sum()
        if length < _WIDEST * (rungs - 1) or rungs == _MOST_RUNGS or time.perf_counter() > deadline:
            return run
        rungs = min(math.ceil(length / _GAP) + 1, _MOST_RUNGS)
        start.ladder = {"heats": spaced(ladder, rungs, math.inf)}


def _from_both_ends(job: Job, seed: int) -> Snapshot:
    """One chain starts as a fit would and the other in the prior, so that a ladder which lags shows as an error."""
    starts = {chain: job.sampler.start(chain) for chain in range(_CHAINS)}
    cold = Chains(job.sampler, job.rankers, 0, {0: starts[0]})
    melted = Chains(job.sampler.heated(0.0), job.rankers, 0, {stream_key(seed, "melting") >> 40: starts[1]})
    melted.advance(0, np.full(_MELTING * job.sampler.stride, -1))
    return Snapshot(0, cold.current() + melted.current(), cold.states() + melted.states(), {})


def bridged(first: int, gains: np.ndarray) -> tuple[float, float]:
    """The log ratio of the top rung's normaliser to the bottom's, and its error, from gains (step, chain, rung)."""

    def total(steps: slice, chains: slice) -> float:
        found, own, rungs = 0.0, gains[steps, chains], np.arange(gains.shape[2] - 1)
        for parity in range(2):
            means = logsumexp(own[(parity - first - steps.start) % 2 :: 2] / 2, axis=(0, 1))
            found += (means[rungs[parity::2] + 1] - means[rungs[parity::2]]).sum()
        return float(found)

    edges = np.linspace(0, len(gains), _BATCHES + 1).astype(int)
    parts = np.array(
        [
            [total(slice(begin, end), slice(chain, chain + 1)) for begin, end in itertools.pairwise(edges)]
            for chain in range(gains.shape[1])
        ]
    )
    error = max(own.std(ddof=1) / math.sqrt(own.size) for own in (parts, parts.mean(axis=1)))
    return total(slice(0, len(gains)), slice(None)), float(error)
