"""Builds the sampler for a model and a data set."""

from dataclasses import dataclass, replace

import numpy as np

from raysamplers.data.limits import check_memory
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete, merge_identical
from raysamplers.data.storage import Kind
from raysamplers.engine.contract import TUNING, Arrays, Job, tempered_stride
from raysamplers.engine.session import Session
from raysamplers.families.mallows import search
from raysamplers.families.mallows.coarse import search as coarse
from raysamplers.families.mallows.likelihood import log_weights
from raysamplers.families.mallows.modes.ballots import Ballots, make_ballots
from raysamplers.families.mallows.modes.sampler import (
    PATIENCE,
    BallotSampler,
    parameters_at,
    proposals_in_a_step,
)
from raysamplers.families.mallows.modes.survey import Survey, survey
from raysamplers.families.mallows.normalizers.automatic import Normalizer, automatic, for_model
from raysamplers.families.mallows.options import MallowsOptions
from raysamplers.families.mallows.sampler import MallowsSampler, new_clusters
from raysamplers.families.mallows.search_start import End
from raysamplers.families.mallows.spec import OFTEN, SELDOM, make_spec
from raysamplers.families.mallows.summed.setup import graph_sampler, summed_sampler
from raysamplers.kernels.distances import FOOTRULE, KENDALL

_STEP_SECONDS = 5e-4  # by the cost formula; cheaper sweeps are repeated to fill a step
_LONGEST_STRIDE = 12
_FEW_RANKERS, _LOOSE_RATE = 100, 0.5
_PEAKED_RANKERS, _MOST_LISTS, _MOST_SURVEYED = 1000, 30_000, 10
_FLUID_STEP = 2.0  # ranks: how far an item may move given the latent rankings
_FLUID_STRIDE = 4  # a light sweep barely changes the total distance, so earlier exchanges would gain nothing


@dataclass(frozen=True)
class Context:
    """What the results need besides the draws."""

    merged_row: np.ndarray
    normalizer: Normalizer


def make_sampler(
    model: MallowsOptions, data: Rankings, warmup: int, session: Session
) -> tuple[MallowsSampler, Rankings, Context]:
    """The sampler, without starting values, and the merged rows that it runs on."""
    spec = make_spec(model, data, warmup)
    merged, merged_row = merge_identical(data, fewest=8)  # fewer are quicker one by one
    normalizer = for_model(spec.metric, data.n_items, model.normalizer, session)
    return MallowsSampler(spec, normalizer.curve, session.seed), merged, Context(merged_row, normalizer)


def prepare(
    model: MallowsOptions, data: Rankings, warmup: int, session: Session, chains: int, tempered: bool
) -> Job:
    """The job for `fit`. Chains start from searches, and an estimated normaliser is refined where they ended."""
    sampler, merged, context = make_sampler(model, data, warmup, session)
    stride = int(np.clip(_STEP_SECONDS / search.sweep_seconds(sampler, merged), 1, _LONGEST_STRIDE))
    if model.clusters == 1 and sampler.spec.tabled and is_complete(merged).all():
        stride = 1  # nothing is imputed, so draws are nearly independent already
    seconds = stride * search.sweep_seconds(sampler, merged)
    if tempered:
        stride = tempered_stride(search.sweep_seconds(sampler, merged))
        # After a joint move the number of reversed pairs is not known, so none may end a step.
        stride += -stride % OFTEN * model.mistakes
    elif summed := summed_sampler(
        sampler.spec, sampler.curve, merged, session, seconds, own_normalizer=model.normalizer is None
    ):
        return Job(summed, merged, context)
    check_size(sampler, merged)
    made, peaks = _ballots(model, sampler, merged), list[End]()
    if made and not tempered and warmup >= TUNING and data.n_rankers >= _PEAKED_RANKERS:
        surveyed = session.once("survey", Survey, lambda: survey(made[0], model.clusters, session))
        if surveyed.whole:
            return Job(BallotSampler.of(sampler.spec, session.seed, *made, surveyed), merged, context)
        peaks = [End(parameters_at(sampler.curve, end), end.mass) for end in surveyed.ends]
    peaks = peaks or session.once(
        "starts", list[End], lambda: search.first_parameters(sampler, merged, warmup, chains, session)
    )
    if (
        not tempered
        and any(peak.held for peak in peaks)
        and (summed := graph_sampler(sampler.spec, sampler.curve, merged, session.seed))
    ):
        return Job(summed, merged, context)
    found = [peak.parameters for peak in peaks]
    if context.normalizer.path is not None:
        rates = np.concatenate([start["alpha"] for start in found]) / data.n_items
        refined = automatic(sampler.spec.metric, data.n_items, session, rates, data.n_rankers)
        context = replace(context, normalizer=refined)
    curve = context.normalizer.curve
    starts = [
        new_clusters(curve, start["rho"], start["alpha"], np.exp(start["log_weight"]), start["mistake"][0])
        for start in found
    ]
    if made and tempered:
        spec = sampler.spec._replace(proposals=proposals_in_a_step(made[0], model.clusters))
        return Job(BallotSampler(spec, curve, session.seed, *made, starts), merged, context)
    fluid = _is_fluid(sampler.spec.metric, starts, merged)
    if fluid and tempered:
        stride = max(stride, _FLUID_STRIDE)
    spec = sampler.spec._replace(warmup=warmup * stride, tuning=warmup * stride, stride=stride)
    loose = max(start["alpha"].max() for start in starts) < _LOOSE_RATE * data.n_items
    if spec.joint_period == SELDOM and loose and data.n_rankers < _FEW_RANKERS:
        spec = spec._replace(joint_period=0)  # so faint an echo holds nothing
    elif fluid:
        spec = spec._replace(joint_period=SELDOM, passes=1)
    patience = PATIENCE if made else sampler.patience
    # With so many imputed ranks a default ladder reaches almost nowhere, and would only use up the time.
    temperable = tempered or not (coarse.suits(spec, merged) and fluid)
    return Job(MallowsSampler(spec, curve, session.seed, starts, patience, temperable), merged, context)


def _ballots(
    model: MallowsOptions, sampler: MallowsSampler, data: Rankings
) -> tuple[Ballots, np.ndarray] | None:
    """For a mixture whose labels and unlisted ranks can be summed out."""
    suited = 1 < model.clusters <= _MOST_SURVEYED and not model.normalizer
    made = make_ballots(sampler.spec, sampler.curve, data) if suited else None
    return made if made and len(made[0].counts) <= _MOST_LISTS else None


def _is_fluid(metric: int, starts: list[Arrays], data: Rankings) -> bool:
    """Whether ratings or subsets of many items leave each consensus free to move, whatever is imputed.

    It then moves by a random walk, one step to a sweep, so sweeps should be cheap.
    """
    if metric not in (FOOTRULE, KENDALL) or not (data.entries.kind == Kind.TIERS).all():
        return False
    sizes = [data.n_rankers * np.exp(log_weights(start)) for start in starts]
    steps = [
        data.n_items / start["alpha"] / np.sqrt(size + 1) for start, size in zip(starts, sizes, strict=True)
    ]
    return bool(np.min(steps) > _FLUID_STEP)


def check_size(sampler: MallowsSampler, data: Rankings) -> None:
    """Refuses, before the search allocates anything, data whose latent rankings would not fit."""
    remedy = "Each ranker with an incomplete answer needs a ranking of its own. Use fewer rankers or items."
    check_memory(2 * sampler.memory(data), "This fit", remedy)
