"""Raw Mallows draws and modes, aligned and named for users."""

from dataclasses import replace

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Job, Snapshot
from raysamplers.engine.session import Session
from raysamplers.families.mallows import search, setup, unvisited
from raysamplers.families.mallows.ballots.sampler import JUMP, BallotSampler
from raysamplers.families.mallows.membership import memberships, profiles, sealed
from raysamplers.families.mallows.options import MallowsOptions
from raysamplers.families.mallows.sampler import MallowsSampler
from raysamplers.families.mallows.state import ACCEPTED, TRIED
from raysamplers.families.mallows.summed.samplers import SummedSampler
from raysamplers.families.mallows.units import sort_rows
from raysamplers.families.shared.labels import relabel, reordered
from raysamplers.families.shared.mixture.chain import caveats
from raysamplers.families.shared.mixture.search import FEWEST_RANKERS
from raysamplers.posterior.estimate import Modes
from raysamplers.posterior.results import Caveat, Results

_DIMS = {"alpha": ["cluster"], "tau": ["cluster"], "rho": ["cluster", "item"]}
_WORRYING_SHIFT = 0.3


def public(raw: Arrays, mistakes: bool) -> Arrays:
    """The parameters as users see them. The cluster is the last axis but for rho's items."""
    tau = np.exp(raw["log_weight"] - raw["log_weight"].max(axis=-1, keepdims=True))
    named = {
        "alpha": raw["alpha"].copy(),
        "tau": tau / tau.sum(axis=-1, keepdims=True),
        "rho": raw["rho"] + 1,
    }
    return named | ({"mistake": raw["mistake"][..., 0].copy()} if mistakes else {})


def results(model: MallowsOptions, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
    """See `Family.results`."""
    raw, membership, arrays, warnings = snapshot.draws, None, {}, []
    moves = np.sum([parameters["moves"] for parameters in snapshot.parameters], axis=(0, 1))
    sampler = job.sampler
    assert isinstance(sampler, MallowsSampler | SummedSampler)
    sorts = zip(sampler.move_names, moves, strict=True)
    acceptance = {
        name: float(own[ACCEPTED] / max(own[TRIED], 1)) for name, own in sorts if own[TRIED] or name != "jump"
    }
    if model.clusters > 1:
        assert isinstance(sampler, MallowsSampler | BallotSampler)
        spec, tau = sampler.spec, public(raw, False)["tau"]
        order = relabel(profiles(sampler.curve, raw["rho"], raw["alpha"], tau), tau)
        raw = reordered(raw, order)
    if model.clusters > 1 and not snapshot.pooled:
        assert isinstance(sampler, MallowsSampler | BallotSampler) and snapshot.rankers is not None
        if isinstance(sampler, BallotSampler):
            shares = sampler.memberships(raw)
        else:
            shares = memberships(sampler, job.rankers, raw, order, snapshot)
            warnings = sealed(sampler, job.rankers, raw["alpha"].mean(axis=(0, 1)), shares, snapshot)
            if tracked := int(job.rankers.entries.count @ ~sort_rows(job.rankers)[1]):
                switches = np.mean([chain["switches"].sum() for chain in snapshot.rankers])
                acceptance["labels"] = float(
                    switches * spec.stride / max(snapshot.sweep - spec.warmup, 1) / tracked
                )
        prior = public(raw, False)["tau"].mean(axis=1, keepdims=True)  # of those who say nothing
        shares = np.concatenate([shares, prior], axis=1)[:, job.context.merged_row]
        membership, arrays = shares.mean(axis=0), {"membership": shares.astype(np.float32)}
    draws = public(raw, model.mistakes) | {"distance": raw["distance"].sum(axis=2)}
    sizes = draws["tau"].mean(axis=(0, 1)) * job.rankers.n_rankers
    normalizer = job.context.normalizer.describe(np.median(draws["alpha"], axis=(0, 1)) / data.n_items, sizes)
    found = Results(
        draws, {name: _DIMS.get(name, []) for name in draws}, membership, arrays=arrays, acceptance=acceptance
    )
    found.details["normalizer"] = normalizer
    found.warnings += warnings
    found.stuck = [] if snapshot.unchecked else unvisited.check(job, draws, snapshot.sweep)
    found.settled = not found.stuck
    if isinstance(sampler, BallotSampler) and sampler.search:
        found.details["survey"] = dict(sampler.search)
        found.warnings += caveats(
            sampler.search, [own["moves"][0, JUMP, ACCEPTED] for own in snapshot.parameters]
        )
    if normalizer["method"] != "exact":
        found.notes.append(f"Normaliser: {normalizer['method']}.")
    if normalizer["alpha_shift"] > _WORRYING_SHIFT:
        remedy = (
            "Leave out normalizer, or give it more samples."
            if model.normalizer
            else "The footrule and Kendall distances are exact at any size."
        )
        text = (
            f"The estimated normaliser's error can move alpha by {normalizer['alpha_shift']:.1f} posterior standard "
            f"deviations; the consensus is hardly affected. {remedy}"
        )
        found.warnings.append(Caveat(text, "clusters", "parameters"))
    return found


def estimate(model: MallowsOptions, data: Rankings, starts: int | None, session: Session) -> Modes:
    """See `Family.search`."""
    problem = setup.Problem(model, data, 0, session, 1, False)
    sampler, merged, context = problem.imputing, problem.data, problem.context
    if merged.n_rankers >= FEWEST_RANKERS and not search.is_assignment(sampler, merged) and problem.ballots:
        solutions, notes = search.among_modes(sampler.spec, problem.ballots, starts, session), list[str]()
    else:
        setup.check_size(sampler, merged)
        solutions, notes = search.search(sampler, merged, starts, session)
    if context.normalizer.method != "exact":
        notes.append(
            f"The normaliser is estimated ({context.normalizer.method}), and with it the log-likelihood."
        )
    shown = []
    for solution in solutions:
        raw, error = solution.parameters, solution.standard_error
        if context.normalizer.method != "exact":
            each = context.normalizer.describe(raw["alpha"] / data.n_items, np.zeros(1))["error"]
            error = np.hypot(error, each * data.n_rankers)
        heaviest = np.argsort(-raw["log_weight"], kind="stable")
        parameters = public({name: values[heaviest] for name, values in raw.items()}, model.mistakes)
        shown.append(replace(solution, parameters=parameters, standard_error=float(error)))
    return Modes(shown, search.is_assignment(sampler, merged), notes)
