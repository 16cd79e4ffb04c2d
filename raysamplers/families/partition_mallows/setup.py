"""Builds the sampler for a model and a data set, and chooses the number of relevant items."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Job
from raysamplers.engine.session import Session
from raysamplers.families.partition_mallows import search
from raysamplers.families.partition_mallows.direct import DirectSampler
from raysamplers.families.partition_mallows.jumps import Jumps
from raysamplers.families.partition_mallows.options import PartitionOptions
from raysamplers.families.partition_mallows.tabulation import tabulate
from raysamplers.text import counted


@dataclass(frozen=True)
class Context:
    """What the results need from the set-up."""

    problem: search.Problem
    tables: dict[str, pl.DataFrame]
    notes: list[str]
    scouted: list[np.ndarray]


def set_up(model: PartitionOptions, data: Rankings, session: Session) -> tuple[int, Context]:
    """The number of relevant items, and what a fit and a search share."""
    problem = search.Problem.of(model, data, session.seed)
    if isinstance(model.relevant, int):
        return model.relevant, Context(problem, {}, list(problem.notes), [])
    table = pl.DataFrame(session.once("sizes", Arrays, lambda: search.judge_sizes(problem, session)))
    size = int(table["relevant"][table["criterion"].arg_min() or 0])
    table = table.with_columns(chosen=pl.col("relevant") == size)
    note = f"The information criterion chose {counted(size, 'relevant item')}; see the table relevant_candidates."
    return size, Context(problem, {"relevant_candidates": table}, [note, *problem.notes], [])


def prepare(
    model: PartitionOptions, data: Rankings, warmup: int, session: Session, chains: int, tempered: bool
) -> Job:
    """See `Family.prepare`."""
    size, context = set_up(model, data, session)
    sampler = context.problem.sampler(size, warmup, carrying=True)
    fresh = sampler.parameters(np.arange(data.n_items))
    if not tempered and (table := tabulate(sampler.bard, sampler.spec, data)):
        direct = DirectSampler(sampler.bard, sampler.spec, sampler.has_latents, session.seed, table, fresh)
        return Job(direct, data, context)
    starts, scouted = session.once(
        "starts",
        tuple[list[Arrays], list[np.ndarray]],
        lambda: search.starting_points(context.problem, size, session, chains),
    )
    sampler.starts = [
        fresh | {name: start[name] for name in ("role", "phi", "rate", "effects")} for start in starts
    ]
    sampler.jumps = Jumps.near(context.problem.weigher(size), sampler.starts[:chains])
    return Job(sampler, data, replace(context, scouted=scouted))
