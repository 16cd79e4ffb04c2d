"""The table of routes, and the choice of the number of relevant items."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Job
from raysamplers.engine.session import Session
from raysamplers.families.partition_mallows import search
from raysamplers.families.partition_mallows.direct import DirectSampler
from raysamplers.families.partition_mallows.lists import new_lists
from raysamplers.families.partition_mallows.neighbours import contenders
from raysamplers.families.partition_mallows.options import PartitionOptions
from raysamplers.families.partition_mallows.quadrature import new_nodes, nodes_for
from raysamplers.families.partition_mallows.sampler import GibbsSampler
from raysamplers.families.partition_mallows.state import Setting, new_parameters
from raysamplers.families.partition_mallows.tabulation import tabulate
from raysamplers.families.shared.routes import Route, take
from raysamplers.text import counted

_MOST_STATES = 900  # that are worth tabulating


@dataclass(frozen=True)
class Context:
    """What the results need from the set-up."""

    problem: search.Problem
    setting: Setting
    tables: dict[str, pl.DataFrame]
    notes: list[str]
    searched: tuple[np.ndarray, ...] = ()
    """The roles at which the search's short chains ended."""


class _Request(NamedTuple):
    context: Context
    session: Session
    chains: int
    tempered: bool


def set_up(model: PartitionOptions, data: Rankings, warmup: int, session: Session) -> Context:
    """What a fit and a search share."""
    problem = search.Problem.of(model, data, session.seed)
    if isinstance(model.relevant, int):
        return Context(problem, problem.setting(model.relevant, warmup), {}, problem.notes)
    table = pl.DataFrame(session.once("sizes", Arrays, lambda: search.judge_sizes(problem, session)))
    size = int(table["relevant"][table["criterion"].arg_min() or 0])
    tables = {"relevant_candidates": table.with_columns(chosen=pl.col("relevant") == size)}
    note = f"The information criterion chose {counted(size, 'relevant item')}; see the table relevant_candidates."
    return Context(problem, problem.setting(size, warmup), tables, [note, *problem.notes])


def prepare(
    model: PartitionOptions, data: Rankings, warmup: int, session: Session, chains: int, tempered: bool
) -> Job:
    """See `Family.prepare`."""
    return take(
        ROUTES, _Request(set_up(model, data, warmup, session), session, chains, tempered), session.route
    )


def _few_states(request: _Request) -> bool:
    law, spec = request.context.setting[:2]
    return (2**law.n if law.bard else math.perm(law.n, spec.relevant)) <= _MOST_STATES


def _direct(request: _Request) -> Job | None:
    problem, setting = request.context.problem, request.context.setting
    if request.tempered or (table := tabulate(setting, problem.data)) is None:
        return None
    first = new_parameters(setting, np.arange(setting.law.n))
    return Job(DirectSampler(setting.spec, problem.seed, table, first), problem.data, request.context)


def _gibbs(request: _Request) -> Job:
    context, session, chains, _ = request
    problem, setting, items = context.problem, context.setting, np.arange(context.setting.law.n)
    relevant = setting.spec.relevant
    starts, searched = session.once(
        "starts",
        tuple[list[Arrays], list[np.ndarray]],
        lambda: search.starting_points(problem, relevant, session, chains, setting.spec.warmup),
    )
    fresh = new_parameters(setting, items)
    starts = [fresh | {name: start[name] for name in ("role", "phi", "rate", "effects")} for start in starts]
    tasks = [(relevant, chain, starts[chain % len(starts)], setting.spec.warmup) for chain in range(chains)]
    states = starts[:chains] + session.map(search.pilot, problem, tasks, "Finding close contests")
    lists, pairs = (
        new_lists(setting.entries, items),
        contenders(problem.weigher(relevant, setting.spec.warmup), states),
    )
    if len(pairs):
        nodes = new_nodes(setting.law, relevant, nodes_for(lists.length.max()))
        setting = setting.changed(contenders=pairs)._replace(nodes=nodes)
    sampler = GibbsSampler(setting, problem.seed, starts, lists)
    return Job(sampler, problem.data, replace(context, searched=tuple(searched)))


ROUTES = Route("direct", _direct, _few_states), Route("gibbs", _gibbs)
