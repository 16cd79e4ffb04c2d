"""Raw Thurstone draws and modes, named and tabulated for users."""

from dataclasses import replace

import numpy as np
import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Job, Snapshot
from raysamplers.engine.session import Session
from raysamplers.families.shared import partitions, snapshots
from raysamplers.families.thurstone import search
from raysamplers.families.thurstone.likelihood import EXACT
from raysamplers.families.thurstone.matching import match
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.sampler import Covariates, make_spec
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
    spec, covariates = job.sampler.spec, job.context  # type: ignore[attr-defined]
    chains, kept = snapshot.draws["size"].shape[:2]
    raw = {name: values.reshape(chains * kept, *values.shape[2:]) for name, values in snapshot.draws.items()}
    found = Results({}, {}, notes=notes_on(spec, covariates), settled=True)
    shares = raw["size"] / raw["size"].sum(axis=1, keepdims=True)
    overall = public(
        raw | {name: np.einsum("dc,dci->di", shares, raw[name]) for name in ("score", "effect")}, covariates
    )
    draws = (
        _mixture(model, data, raw, covariates, snapshot, found) if model.mixture else public(raw, covariates)
    )
    clusters = range(1, draws["score"].shape[1] + 1)
    found.tables["overall"] = overall_order(overall["score"], overall["rho"], data.items)
    found.tables["scores"] = intervals(draws["score"], cluster=clusters, item=data.items)
    if covariates.names:
        found.coords["covariate"] = covariates.names
        found.tables["effects"] = effects(draws["effect"], cluster=clusters, covariate=covariates.names)
        if model.mixture:
            found.tables["overall_effects"] = effects(overall["effect"], covariate=covariates.names)
    if model.weights:
        visits = np.sum([chain["levels"] for chain in snapshot.rankers], axis=0)
        chances = visits / visits.sum(axis=1, keepdims=True)
        found.quality = chances @ np.array(WEIGHTS)
        found.tables["weights"] = grid(chances, "probability", ranker=data.labels, weight=pl.Series(WEIGHTS))
    found.draws = {name: values.reshape(chains, kept, *values.shape[1:]) for name, values in draws.items()}
    found.dims = {name: _DIMS.get(name, []) for name in draws}
    found.monitored = [name for name in draws if name != "rho"]  # ranks follow from the scores
    return found


def _mixture(
    model: ThurstoneOptions,
    data: Rankings,
    raw: Arrays,
    covariates: Covariates,
    snapshot: Snapshot,
    found: Results,
) -> Arrays:
    """The draws for the clusters of the point partition. What else concerns the partition goes in `found`."""
    assert snapshot.rankers is not None
    tried, accepted = np.sum([chain["splits"] for chain in snapshot.parameters], axis=0)
    steps = int(tried) // len(snapshot.parameters)
    labels = snapshots.gather([chain["snapshots"] for chain in snapshot.rankers], steps)
    partition = partitions.summarise(labels, data)
    matched, tau = match(raw, partition.labels, snapshot)
    counts = np.count_nonzero(raw["size"], axis=1).astype(np.int16)
    # Every draw's clusters, end to end, for the likelihood.
    found.arrays = {name: raw[name][raw["size"] > 0] for name in ("score", "size")}
    found.membership, found.acceptance["split or merge"] = partition.membership, float(accepted / tried)
    found.tables |= {"cluster_counts": partitions.cluster_counts(counts), **partition.tables}
    partitions.remark(found, counts, tau.shape[1], model.max_clusters, data.n_rankers)
    if np.ptp(counts.reshape(len(snapshot.parameters), -1).mean(axis=1)) > 0.5:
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


def estimate(model: ThurstoneOptions, data: Rankings, starts: int | None, session: Session) -> Modes:
    """See `Family.search`."""
    spec, covariates = make_spec(model, data, 0)
    room = min(model.max_clusters, data.n_rankers) if model.mixture else 1
    starts = starts or (max(search.default_starts(data), 8) if model.mixture else 2)
    found, solutions = search.explore(spec, data, room, starts, _MAP_EFFORT, session), []
    for mode in search.judge(spec, data, found, _MAP_EFFORT, session):
        parameters = {name: np.asarray(own) for name, own in public(mode.parameters, covariates).items()}
        if model.mixture:
            size = mode.parameters["size"]
            parameters |= {"tau": size / size.sum(), "n_clusters": np.array(len(size))}
        solutions.append(replace(mode, parameters=parameters))
    solutions, tables = distinct(solutions), {}
    best = solutions[0].parameters
    clusters = range(1, len(best["score"]) + 1)
    tables["scores"] = grid(best["score"], "mean", cluster=clusters, item=data.items)
    if covariates.names:
        tables["effects"] = grid(best["effect"], "mean", cluster=clusters, covariate=covariates.names)
    given = " given each start's partition" if model.mixture else ""
    note = f"The scores are posterior means{given}, and log_prior is an approximation."
    return Modes(solutions, False, [note, *notes_on(spec, covariates)], tables)
