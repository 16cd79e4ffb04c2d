"""Raw Thurstone draws and modes, named and tabulated for users."""

from dataclasses import replace

import numpy as np
import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Job, Snapshot
from raysamplers.engine.session import Session
from raysamplers.families.shared import partitions, snapshots
from raysamplers.families.shared.mixture.chain import JUMPS, caveats
from raysamplers.families.thurstone import finite, process, search, summed
from raysamplers.families.thurstone.likelihood import EXACT
from raysamplers.families.thurstone.matching import Ends, match
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.sampler import Covariates, ThurstoneSampler, make_spec
from raysamplers.families.thurstone.state import EFFECTS, OWN, WEIGHTS, Spec
from raysamplers.posterior.estimate import Modes, distinct
from raysamplers.posterior.results import Results
from raysamplers.posterior.summaries import effects, grid, intervals, overall_order, ranks_of

_DIMS = {
    "rho": ["cluster", "item"],
    "score": ["cluster", "item"],
    "effect": ["cluster", "covariate"],
    "tau": ["cluster"],
}
_MAP_EFFORT = search.Effort(sweeps=400, averaged=600, budget=1e5, tolerance=EXACT)


def public(raw: Arrays, covariates: Covariates) -> Arrays:
    """The parameters that every variant has, as users see them. Only differences of scores mean anything."""
    named = {
        "rho": ranks_of(raw["score"]),
        "score": raw["score"] - raw["score"].mean(axis=-1, keepdims=True),
        "item_sd": np.sqrt(raw["variance"][..., OWN]),
    }
    if covariates.names:
        named["effect"] = raw["effect"] @ covariates.rotation
        named["effect_sd"] = np.sqrt(raw["variance"][..., EFFECTS])
    return named


def results(model: ThurstoneOptions, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
    """See `Family.results`."""
    assert snapshot.rankers is not None
    spec, covariates, rows = job.sampler.spec, job.context, finite.heard(model, data)  # type: ignore[attr-defined]
    chains, kept = snapshot.draws["score"].shape[:2]
    raw = {name: values.reshape(chains * kept, *values.shape[2:]) for name, values in snapshot.draws.items()}
    found = Results({}, {}, notes=notes_on(spec, covariates), settled=True)
    if model.clusters > 1:
        raw = _finite(job, raw, snapshot, found)
        membership, found.membership = found.membership, np.tile(raw["tau"].mean(axis=0), (data.n_rows, 1))
        found.membership[rows] = membership
        draws, shares = public(raw, covariates) | {"tau": raw["tau"]}, raw["tau"]
    else:
        if model.mixture:
            raw, labels, ends = _labelled(job, raw, snapshot, found, data)
            draws = _mixture(model, data, raw, covariates, labels, ends, found)
        else:
            draws = public(raw, covariates)
        shares = raw["size"] / raw["size"].sum(axis=1, keepdims=True)
    overall = public(
        raw | {name: np.einsum("dc,dci->di", shares, raw[name]) for name in ("score", "effect")}, covariates
    )
    clusters = range(1, draws["score"].shape[1] + 1)
    found.tables["overall"] = overall_order(overall["score"], overall["rho"], data.items)
    found.tables["scores"] = intervals(draws["score"], cluster=clusters, item=data.items)
    if covariates.names:
        found.coords["covariate"] = covariates.names
        found.tables["effects"] = effects(draws["effect"], cluster=clusters, covariate=covariates.names)
        if model.mixed:
            found.tables["overall_effects"] = effects(overall["effect"], covariate=covariates.names)
    if model.weights:
        visits = np.ones((data.n_rows, len(WEIGHTS)))
        visits[rows] = np.sum([chain["levels"] for chain in snapshot.rankers], axis=0)
        chances = visits / visits.sum(axis=1, keepdims=True)
        found.quality = chances @ np.array(WEIGHTS)
        found.tables["weights"] = grid(chances, "probability", ranker=data.labels, weight=pl.Series(WEIGHTS))
    found.draws = {name: values.reshape(chains, kept, *values.shape[1:]) for name, values in draws.items()}
    found.dims = {name: _DIMS.get(name, []) for name in draws}
    found.monitored = [name for name in draws if name != "rho"]  # ranks follow from the scores
    return found


def _finite(job: Job, raw: Arrays, snapshot: Snapshot, found: Results) -> Arrays:
    """The relabelled draws. The memberships of the sampler's rows go in `found`."""
    if isinstance(sampler := job.sampler, summed.SummedSampler):
        raw, jumps = finite.relabelled(raw), [int(chain["jumps"][0]) for chain in snapshot.parameters]
        found.membership = sampler.density.membership(raw["score"], raw["tau"])
        found.acceptance["jump"] = float(np.mean(jumps)) / (JUMPS * (snapshot.sweep - sampler.spec.warmup))
        found.details["search"] = sampler.found.counts()
        found.warnings += caveats(sampler.found.counts(), jumps)
        return raw
    assert isinstance(sampler, ThurstoneSampler)
    raw = finite.relabelled(finite.completed(raw, sampler.spec.design, sampler.seed))
    given = raw["witnessed"], _snapshots(snapshot, found), raw["tau"].shape[1], job.rankers.entries.count
    found.membership = finite.membership(*given)
    return raw


def _snapshots(snapshot: Snapshot, found: Results) -> np.ndarray:
    """Some sweeps' labels, as (sweep, ranker). The share of accepted splits and merges goes in `found`."""
    assert snapshot.rankers is not None
    tried, accepted = np.sum([chain["splits"] for chain in snapshot.parameters], axis=0)
    found.acceptance["split or merge"], steps = (
        float(accepted / tried),
        int(tried) // len(snapshot.parameters),
    )
    return snapshots.gather([chain["snapshots"] for chain in snapshot.rankers], steps)


def _labelled(
    job: Job, raw: Arrays, snapshot: Snapshot, found: Results, data: Rankings
) -> tuple[Arrays, np.ndarray, Ends]:
    """A Dirichlet process's draws with their sizes and witnesses, and the labels of `_snapshots` and of the ends."""
    if isinstance(job.sampler, process.ProcessSampler):
        return job.sampler.labelled(raw, data.entries.count, len(snapshot.parameters))
    chains = zip(snapshot.parameters, snapshot.rankers or [], strict=True)
    if snapshot.pooled:  # each resample had witnesses of its own
        raw = raw | {"witnessed": raw["witnessed"][:, :0]}
    return raw, _snapshots(snapshot, found), [(chain["score"], state["label"]) for chain, state in chains]


def _mixture(
    model: ThurstoneOptions,
    data: Rankings,
    raw: Arrays,
    covariates: Covariates,
    labels: np.ndarray,
    ends: Ends,
    found: Results,
) -> Arrays:
    """The draws for the clusters of the point partition. What else concerns the partition goes in `found`."""
    partition = partitions.summarise(labels, data)
    matched, tau = match(raw, partition.labels, ends)
    counts = np.count_nonzero(raw["size"], axis=1).astype(np.int16)
    # Every draw's clusters, end to end, for the likelihood.
    found.arrays = {name: raw[name][raw["size"] > 0] for name in ("score", "size")}
    found.membership = partition.membership
    found.tables |= {"cluster_counts": partitions.cluster_counts(counts), **partition.tables}
    partitions.remark(found, counts, tau.shape[1], model.max_clusters, data.n_rankers)
    if np.ptp(counts.reshape(len(ends), -1).mean(axis=1)) > 0.5:
        found.notes.append(
            "The chains stay with different numbers of clusters, so those probabilities depend on where they "
            "started. `map` compares the modes."
        )
    chosen = {name: raw[name][np.arange(len(matched))[:, None], matched] for name in ("score", "effect")}
    extra = {"tau": tau, "n_clusters": counts, "concentration": raw["concentration"][:, 0].copy()}
    return public(raw | chosen, covariates) | extra


def notes_on(spec: Spec, covariates: Covariates) -> list[str]:
    """What a reader should know about the item covariates."""
    notes = list(covariates.notes)
    if covariates.names:
        notes.append("An effect is the change in score for one standard deviation of its covariate.")
    if spec.component.any():
        notes.append(
            "The covariates link the items that nobody compared."
            if covariates.names
            else "Item covariates would link the items that nobody compared."
        )
    return notes


def estimate(
    model: ThurstoneOptions,
    data: Rankings,
    starts: int | None,
    session: Session,
    density: summed.ScoreDensity | None,
) -> Modes:
    """See `Family.search`. With a `density` the modes themselves can be found."""
    (spec, covariates), solutions = make_spec(model, data, 0), []
    if density:
        modes = summed.solutions(density, model.clusters, starts, session)
        note = "The scores are the mode with item_sd and effect_sd at their priors' scales."
    else:
        data = data.take(finite.heard(model, data))
        starts = starts or (max(search.default_starts(spec, data), 8) if model.mixed else 2)
        found = search.explore(spec, data, search.room_of(model, data), starts, _MAP_EFFORT, session)
        modes, given = search.judge(spec, data, found, _MAP_EFFORT, session), " given each start's partition"
        note = f"The scores are posterior means{given * model.mixed}, and log_prior is an approximation."
    for mode in modes:
        raw, size = mode.parameters, mode.parameters["size"]
        if (empty := model.clusters - len(size)) > 0:
            raw = raw | {name: np.pad(raw[name], ((0, empty), (0, 0))) for name in ("score", "effect")}
            size = np.pad(size, (0, empty))
        parameters = {name: np.asarray(own) for name, own in public(raw, covariates).items()}
        parameters |= {"tau": size / size.sum()} if model.mixed else {}
        parameters |= {"n_clusters": np.array(len(size))} if model.mixture else {}
        solutions.append(replace(mode, parameters=parameters))
    solutions, tables = distinct(solutions), {}
    best = solutions[0].parameters
    clusters = range(1, len(best["score"]) + 1)
    tables["scores"] = grid(best["score"], "mean", cluster=clusters, item=data.items)
    if covariates.names:
        tables["effects"] = grid(best["effect"], "mean", cluster=clusters, covariate=covariates.names)
    return Modes(solutions, False, [note, *notes_on(spec, covariates)], tables)
